"""A plan, and its check in simulation.

May import: errors, support, signals, symbolic, statement, simulation.
"""

from ocp.results.external_checks import derivative_doubts
from ocp.results.solution import Sensitivities, Solution, Stats
from ocp.results.verification import DEFAULT_TOLERANCE, Yardstick
