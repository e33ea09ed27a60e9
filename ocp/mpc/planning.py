"""Solves one window, as stated if possible and else with its limits softened."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ocp.errors import Interrupted, ModelError, SolveError
from ocp.methods import Guess, Method, Task, Window, choose_method, solved
from ocp.mpc.softening import Softening
from ocp.results import Solution, caveat_of
from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array

MOST_KEPT = 8
FINAL = ("time limit", "iteration limit", "unbounded")
STALE = (100, 3)  # by how much the stake may fall or rise before the prices of misses are set anew


class Planned(NamedTuple):
    solution: Solution
    status: str
    note: str


class _Built(NamedTuple):
    formulation: Formulation
    kept: WeakKeyDictionary[Method, Any]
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
        if self._method is None:
            self._method = choose_method(whole(), window)

    def step_end(self, time: float) -> float:
        """The next time on the controller's grid."""
        return float(self._origin + self._step * (np.floor((time - self._origin) / self._step + 1e-6) + 1))

    def plan(self, formulation: Formulation, window: Scenario, guess: Guess) -> Planned:
        try:
            built = self._built.get((formulation, False)) or self._build(formulation)
            solution = self._run(built, window, guess)
            return Planned(solution, "solved", caveat_of(solution))
        except SolveError as error:
            if isinstance(error, Interrupted) or error.reason in FINAL:
                raise
            cause = cause_of(error)
        solution = self._softened(formulation, window, guess)
        return Planned(solution, "softened", f"{cause} {caveat_of(solution)}".strip())

    def _softened(self, formulation: Formulation, window: Scenario, guess: Guess) -> Solution:
        softening = Softening(formulation, window)
        built = self._built.get((formulation, True))
        try:
            if not (built and built.stake / STALE[0] < softening.stake < built.stake * STALE[1]):
                built = self._build(formulation, softening)
            return self._run(built, replace(window, dae=built.formulation.dae), guess)
        except ModelError as error:
            if self._is_fenced:
                raise SolveError(f"The method cannot take the softened problem. {error}") from error
        # The method took the problem as stated, so it may be the bounds that it misses.
        self._is_fenced = True
        self._built.pop((formulation, True), None)
        return self._softened(formulation, window, guess)

    def _build(self, stated: Formulation, softening: Softening | None = None) -> _Built:
        if len(self._built) >= MOST_KEPT:
            del self._built[next(iter(self._built))]
        own = softening.formulation(self._is_fenced) if softening else stated
        stake = softening.stake if softening else 0
        built = self._built[stated, bool(softening)] = _Built(own, WeakKeyDictionary(), stake)
        return built

    def _run(self, built: _Built, window: Scenario, guess: Guess) -> Solution:
        assert self._method is not None
        steps = Window(self._longest, partial(self._edges, window), built.kept)
        return solved(Task(self._method, built.formulation, window, guess, steps))

    def _edges(self, window: Scenario, spacing: float | None) -> Array:
        """The step that will be applied, and then the method's own steps, or else the controller's."""
        start = window.horizon.start
        end = window.horizon.end
        spacing = spacing or self._step
        first, last = np.floor((np.array([start, end]) - self._origin) / spacing)
        later = self._origin + spacing * np.arange(first, last + 1)
        close = 1e-6 * self._step
        inner = np.append(self.step_end(start), later[later > self.step_end(start) + close])
        return np.concatenate([[start], inner[inner < end - close], [end]])
