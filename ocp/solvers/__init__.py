"""A sparse program and who solves it. It knows nothing of time. May import: errors, support, symbolic."""

from ocp.solvers.assembly import Assembly, Scaling
from ocp.solvers.highs import Answer, solve_linear
from ocp.solvers.ipopt import USUAL_ITERATIONS, Effort, Ipopt, Iterate
from ocp.solvers.presolve import Elimination, Presolved
from ocp.solvers.program import OBJECTIVE, Assumptions, Entries, Label, Program, Stencil
from ocp.solvers.simplex import Simplex
