"""Solves one window, as stated if possible and else with its limits softened."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.checks import Array
from ocp.errors import Interrupted, SolveError
from ocp.formulation import Formulation
from ocp.methods import Guess, Method, Planner
from ocp.methods.choice import choose_method
from ocp.mpc.softening import softened
from ocp.scenario import Scenario
from ocp.solution import Solution

MOST_KEPT = 8


def cause_of(error: SolveError) -> str:
    """The message, without its advice on an error that a controller's user never sees."""
    return str(error).partition("The error's last_iterate")[0]


class Planning:
    """Keeps what the method has built for each formulation."""

    def __init__(self, method: Method | None, origin: float, step: float, longest: float) -> None:
        self._method, self._origin, self._step, self._longest = method, origin, step, longest
        self._planners: dict[tuple[Formulation, bool], tuple[Formulation, Planner]] = {}

    def step_end(self, time: float) -> float:
        """The next time on the controller's grid."""
        return float(self._origin + self._step * (np.floor((time - self._origin) / self._step + 1e-6) + 1))

    def plan(self, formulation: Formulation, window: Scenario, guess: Guess) -> tuple[Solution, str, str]:
        """A plan, its status and a note on it."""
        try:
            solution, caveat = self._solved(formulation, False, window, guess)
            return solution, "solved", caveat
        except SolveError as error:
            if isinstance(error, Interrupted) or error.reason in (
                "time limit",
                "iteration limit",
                "unbounded",
            ):
                raise
            cause = cause_of(error)
        solution, caveat = self._solved(formulation, True, window, guess)
        return solution, "softened", f"{cause} {caveat}".strip()

    def _solved(
        self, formulation: Formulation, is_soft: bool, window: Scenario, guess: Guess
    ) -> tuple[Solution, str]:
        self._method = method = self._method or choose_method(formulation, window)
        if (formulation, is_soft) not in self._planners:
            if len(self._planners) >= MOST_KEPT:
                del self._planners[next(iter(self._planners))]
            own = softened(formulation, window) if is_soft else formulation
            self._planners[formulation, is_soft] = own, method._planner(own, replace(window, dae=own.dae))
        own, planner = self._planners[formulation, is_soft]
        window = replace(window, dae=own.dae) if is_soft else window
        return planner(
            window, self._edges(window, method._spacing(self._longest, window.horizon.unit)), guess
        )

    def _edges(self, window: Scenario, spacing: float | None) -> Array:
        """The step that will be applied, and then the method's own steps, or else the controller's."""
        start, end, spacing = window.horizon.start, window.horizon.end, spacing or self._step
        first, last = np.floor((np.array([start, end]) - self._origin) / spacing)
        later, close = self._origin + spacing * np.arange(first, last + 1), 1e-6 * self._step
        inner = np.append(self.step_end(start), later[later > self.step_end(start) + close])
        return np.concatenate([[start], inner[inner < end - close], [end]])
