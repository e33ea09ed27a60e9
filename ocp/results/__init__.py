"""A plan, and its check in simulation.

May import: errors, support, signals, symbolic, statement, simulation.
"""

from ocp.results.external_checks import derivative_doubts
from ocp.results.plan import Plan
from ocp.results.solution import (
    Sensitivities,
    Solution,
    SolveAgain,
    Stats,
    announced,
    caveat_of,
    plan_of,
    with_stats,
)
from ocp.results.verification import DEFAULT_TOLERANCE, faults_of, verify
from ocp.results.yardstick import Yardstick
