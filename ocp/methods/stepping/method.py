"""What the stepped methods share: their steps, and the check of each plan in simulation."""

from __future__ import annotations

import reprlib
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ocp.errors import Interrupted, ModelError, SolveError, warn
from ocp.methods.interface import Guess, Planner
from ocp.methods.start import check_start, given_signals
from ocp.methods.stepping.plan import SteppedSolution
from ocp.methods.stepping.stages import Stages, carried_start
from ocp.methods.stepping.terms import Terms
from ocp.methods.stepping.timeline import read_steps, spacing, step_edges
from ocp.results import Solution, Stats
from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array, choice

USUAL_STEPS = 96
PARTS = (1, 2, 4, 16)


@dataclass(frozen=True)
class Found:
    """A method's answer: the start of what is carried, and the controls, one row a step."""

    start: Array
    controls: Array
    iterations: int
    total: float  # the objective as it is minimised
    bound: float | None = None
    caveat: str = ""
    policy: Any = None


class SteppedMethod(ABC):
    """A method that holds the controls over steps."""

    def __init__(self, steps: Any, scheme: str, **options: Any) -> None:
        self._steps = read_steps(steps)
        self._euler = choice(scheme, "`scheme`", ("exact", "euler")) == "euler"
        options |= {"scheme": scheme} if self._euler else {}
        self._shown = [
            f"{name}={reprlib.repr(value)}" for name, value in options.items() if value is not None
        ]

    def __repr__(self) -> str:
        return self._describe(self._steps)

    def _describe(self, steps: Any) -> str:
        given = [f"steps={len(steps) - 1 if isinstance(steps, list) else steps!r}"] * (
            steps is not None
        ) + self._shown
        return f"{type(self).__name__}({', '.join(given)})"

    def _usual_steps(self, formulation: Formulation) -> int:
        return USUAL_STEPS

    @abstractmethod
    def _check_reach(self, terms: Terms) -> None:
        """Raise `ModelError` for a problem that the method cannot take."""

    @abstractmethod
    def _search(self, stages: Stages, guess: Array, spent: float) -> Found:
        """Find a plan, or raise. `guess` has a row for each step, with NaN where nothing was guessed.

        Earlier passes have `spent` so many seconds of the time limit.
        """

    def _read(self, formulation: Formulation, scenario: Scenario) -> Terms:
        name = type(self).__name__
        if scenario.horizon.free:
            raise ModelError(f"{name} needs a fixed horizon. For a free one, use ocp.Radau.")
        for call in formulation.dae.externals:
            if call.external.is_stepped or call.external.has_events:
                raise ModelError(f"{name} cannot run {call.name!r}, a Co-Simulation FMU or one with events.")
        for step in formulation.dae.steps:
            if formulation.dae.uses(step, formulation.dae.free):
                raise ModelError(f"{name} cannot move the switch {formulation.dae.text(step)}.")
        terms = Terms(formulation, ~np.isnan(carried_start(scenario)))
        self._check_reach(terms)
        return terms

    def _solve(self, formulation: Formulation, scenario: Scenario, guess: Guess) -> Solution:
        began = time.perf_counter()
        terms = self._read(formulation, scenario)
        return self._solve_checked(terms, scenario, guess, began)

    def _solve_checked(self, terms: Terms, scenario: Scenario, guess: Guess, began: float) -> Solution:
        """Look ever closer within the steps, until a simulation agrees."""
        steps = step_edges(self._steps, self._usual_steps(terms.formulation), terms.formulation, scenario)
        for parts in PARTS:
            solution, caveat = self._plan(terms, scenario, steps, guess, parts, time.perf_counter() - began)
            faults = [] if self._euler else solution.verify()._faults()
            if not faults:
                break
            guess = Guess(run=solution)
        else:
            raise SolveError(
                f"The plan that was found fails in simulation: {'; '.join(faults[:3])}. Use shorter steps.",
                last_iterate=solution,
            )
        spent = time.perf_counter() - began - solution.stats.build_time
        solution.stats = replace(solution.stats, solve_time=spent)
        solution._solve_again = partial(self._solve_again, solution, scenario)
        solution._vouch()
        if caveat:
            warn(caveat)
        return solution

    def _planner(self, formulation: Formulation, scenario: Scenario) -> Planner:
        return partial(self._plan, self._read(formulation, scenario))

    def _spacing(self, length: float, unit: str) -> float | None:
        return spacing(self._steps, length, unit)

    def _solve_again(
        self, last: Solution, scenario: Scenario, inputs: Any, parameters: Any, start: Any
    ) -> Solution:
        return self._solve(last._formulation, scenario.changed(inputs, parameters, start), Guess(run=last))

    def _plan(
        self, terms: Terms, scenario: Scenario, steps: Array, guess: Guess, parts: int = 1, spent: float = 0.0
    ) -> tuple[Solution, str]:
        """One solve, unchecked, and what the user should hear of it."""
        began, dae = time.perf_counter(), terms.dae
        start = carried_start(scenario)
        values = scenario.values.copy()
        values[dae.x] = start[: len(dae.x)]
        check_start(terms.formulation, replace(scenario, values=values) if dae.initial.numel() else scenario)
        stages = Stages(terms, scenario, steps, start, self._euler, parts)
        guessed, middles = np.full((len(steps) - 1, len(dae.u)), np.nan), (steps[:-1] + steps[1:]) / 2
        for index, signal in given_signals(scenario, guess).items():
            if index in dae.u:
                guessed[:, index - dae.u[0]] = signal(middles)[:, 0]
        built = time.perf_counter()
        try:
            with np.errstate(all="ignore"):
                found = self._search(stages, guessed, spent)
        except Interrupted:
            raise
        except KeyboardInterrupt:
            raise Interrupted("The solve was interrupted.", "interrupted") from None
        stats = Stats(
            variables=found.controls.size + int(np.isnan(start).sum()),
            constraints=int(stages.is_open[:, : len(terms.limits)].sum()) + len(terms.closing),
            elements=len(steps) - 1,
            iterations=found.iterations,
            build_time=built - began,
            solve_time=time.perf_counter() - built,
            method=self._describe(len(steps) - 1),
        )
        solution = SteppedSolution(stages, found.start, found.controls, stats)
        solution.objective = terms.formulation.sign * float(found.total)
        solution._make_policy = found.policy
        if found.bound is not None:
            solution._state_bound(terms.formulation.sign * found.bound)
        return solution, found.caveat
