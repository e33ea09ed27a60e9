"""What a solution method is given, and what it must offer."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from ocp.formulation import Formulation
    from ocp.scenario import Scenario, Signals
    from ocp.solution import Solution
    from ocp.trajectory import Trajectory

__all__: list[str] = []


@dataclass(frozen=True)
class Guess:
    """Where to start: an earlier `run`, overridden by `signals` for single variables."""

    signals: Signals = field(default_factory=dict)
    run: Trajectory | None = None


class Method(Protocol):
    """A way to solve problems."""

    def _solve(self, formulation: Formulation, scenario: Scenario, guess: Guess) -> Solution: ...
