"""A sparse program and who solves it. It knows nothing of time. May import: errors, support, symbolic."""

from ocp.solvers.answer import COARSE, Answer
from ocp.solvers.assembly import Assembly, Scaling
from ocp.solvers.effort import KEPT, USUAL_ITERATIONS, Effort, read_time_limit, stopped, within
from ocp.solvers.highs import Linear, Settings
from ocp.solvers.ipopt import Ipopt, Start
from ocp.solvers.linear import completed_scales, solve_linear
from ocp.solvers.presolve import Bounds, Elimination, Presolved
from ocp.solvers.program import OBJECTIVE, Entries, Label, Program, Stencil
from ocp.solvers.simplex import Simplex
