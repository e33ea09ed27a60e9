"""What a solution method is given, and what it must offer."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from ocp.results import Solution
    from ocp.simulation import Trajectory
    from ocp.statement import Formulation, Scenario, Signals
    from ocp.support.checks import Array


@dataclass(frozen=True)
class Guess:
    """Where to start: an earlier `run`, overridden by `signals` for single variables."""

    signals: Signals = field(default_factory=dict)
    run: Trajectory | None = None


class Planner(Protocol):
    """Solves one window with the controls held between the `edges`, unchecked; gives a plan and a caveat."""

    def __call__(self, scenario: Scenario, edges: Array, guess: Guess, /) -> tuple[Solution, str]: ...


class Method(Protocol):
    """A way to solve problems."""

    def _solve(self, formulation: Formulation, scenario: Scenario, guess: Guess) -> Solution: ...

    def _planner(self, formulation: Formulation, scenario: Scenario) -> Planner:
        """What MPC calls for each window of a problem. It may keep whatever it builds."""

    def _spacing(self, length: float, unit: str) -> float | None:
        """The length of a step on a horizon this long, if the user has asked for one."""
