"""A plan, and its check in simulation.

May import: errors, support, signals, symbolic, statement, simulation.
"""

from ocp.results.external_checks import derivative_doubts
from ocp.results.plan import Plan
from ocp.results.solution import (
    Origin,
    Sensitivities,
    Solution,
    Stats,
    adopted,
    announced,
    caveat_of,
    origin_of,
    plan_of,
)
from ocp.results.verification import (
    DEFAULT_TOLERANCE,
    Verification,
    Violation,
    faults_beside_objective,
    faults_of,
    verify,
)
from ocp.results.yardstick import Yardstick
