"""Solves one window, as stated if possible and else with its limits softened."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.errors import Interrupted, ModelError, SolveError
from ocp.methods import Guess, Method, Planner, choose_method
from ocp.mpc.softening import Softening
from ocp.results import Solution
from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array

MOST_KEPT = 8
FINAL = ("time limit", "iteration limit", "unbounded")
STALE = (100, 3)  # by how much the stake may fall or rise before the prices of misses are set anew


class _Built(NamedTuple):
    formulation: Formulation
    planner: Planner
    stake: float


def cause_of(error: SolveError) -> str:
    """The message, without its advice on an error that a controller's user never sees."""
    return str(error).partition("The error's last_iterate")[0]


class Planning:
    """Keeps what the method has built for each formulation."""

    def __init__(self, method: Method | None, origin: float, step: float, longest: float) -> None:
        self._method, self._origin, self._step, self._longest = method, origin, step, longest
        self._built: dict[tuple[Formulation, bool], _Built] = {}
        self._is_fenced = False

    def choose(self, whole: Callable[[], Formulation], window: Scenario) -> None:
        """Unless a method was given, take one that suits every term, however far ahead."""
        self._method = self._method or choose_method(whole(), window)

    def step_end(self, time: float) -> float:
        """The next time on the controller's grid."""
        return float(self._origin + self._step * (np.floor((time - self._origin) / self._step + 1e-6) + 1))

    def plan(self, formulation: Formulation, window: Scenario, guess: Guess) -> tuple[Solution, str, str]:
        """A plan, its status and a note on it."""
        try:
            built = self._built.get((formulation, False)) or self._build(formulation, window)
            solution, caveat = self._run(built, window, guess)
            return solution, "solved", caveat
        except SolveError as error:
            if isinstance(error, Interrupted) or error.reason in FINAL:
                raise
            cause = cause_of(error)
        solution, caveat = self._softened(formulation, window, guess)
        return solution, "softened", f"{cause} {caveat}".strip()

    def _softened(self, formulation: Formulation, window: Scenario, guess: Guess) -> tuple[Solution, str]:
        softening, built = Softening(formulation, window), self._built.get((formulation, True))
        try:
            if not (built and built.stake / STALE[0] < softening.stake < built.stake * STALE[1]):
                built = self._build(formulation, window, softening)
            return self._run(built, replace(window, dae=built.formulation.dae), guess)
        except ModelError as error:
            if self._is_fenced:
                raise SolveError(f"The method cannot take the softened problem. {error}") from error
        # The method took the problem as stated, so it may be the bounds that it misses.
        self._is_fenced = True
        self._built.pop((formulation, True), None)
        return self._softened(formulation, window, guess)

    def _build(self, stated: Formulation, window: Scenario, softening: Softening | None = None) -> _Built:
        assert self._method
        if len(self._built) >= MOST_KEPT:
            del self._built[next(iter(self._built))]
        own = softening.formulation(self._is_fenced) if softening else stated
        planner = self._method._planner(own, replace(window, dae=own.dae))
        built = self._built[stated, bool(softening)] = _Built(
            own, planner, softening.stake if softening else 0
        )
        return built

    def _run(self, built: _Built, window: Scenario, guess: Guess) -> tuple[Solution, str]:
        assert self._method
        spacing = self._method._spacing(self._longest, window.horizon.unit)
        return built.planner(window, self._edges(window, spacing), guess)

    def _edges(self, window: Scenario, spacing: float | None) -> Array:
        """The step that will be applied, and then the method's own steps, or else the controller's."""
        start, end, spacing = window.horizon.start, window.horizon.end, spacing or self._step
        first, last = np.floor((np.array([start, end]) - self._origin) / spacing)
        later, close = self._origin + spacing * np.arange(first, last + 1), 1e-6 * self._step
        inner = np.append(self.step_end(start), later[later > self.step_end(start) + close])
        return np.concatenate([[start], inner[inner < end - close], [end]])
