"""From a problem to a program or a search.

May import: errors, support, signals, symbolic, statement, simulation, results, solvers.
"""

from ocp.methods.choice import choose_method
from ocp.methods.dynamic.method import DynamicProgramming
from ocp.methods.genetic.method import Genetic
from ocp.methods.interface import Method, Task, Window, check_method, solved
from ocp.methods.mesh import Mesh
from ocp.methods.mixed_integer.method import MixedInteger
from ocp.methods.radau.method import Radau, RadauOnSteps
from ocp.methods.radau.solving.scaling import symbol_scales
from ocp.methods.shooting import Shooting
from ocp.methods.start import Guess, given_signals
from ocp.methods.stepping.stages import carried_start
from ocp.methods.steps import Steps, read_steps, step_edges
