"""What the stepped methods share: their steps, and the check of each plan in simulation."""

from __future__ import annotations

import math
import reprlib
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import ModelError, SolveError
from ocp.methods.interface import Method, Task, origin_for, parts_of
from ocp.methods.rough.survey import Survey
from ocp.methods.rough.tidying import tidied
from ocp.methods.start import Guess, check_start, given_signals
from ocp.methods.stepping.plan import SteppedPlan
from ocp.methods.stepping.stages import Stages, carried_start
from ocp.methods.stepping.terms import Terms
from ocp.methods.steps import Steps, read_steps, step_edges
from ocp.methods.ties import tie_caveat
from ocp.methods.vast import vast_controls
from ocp.results import Origin, Plan, Solution, Stats, faults_beside_objective, faults_of, verify
from ocp.simulation import Controller
from ocp.solvers import Effort
from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array, choice, listing
from ocp.support.settled import Settled

USUAL_STEPS = 96
PARTS = (1, 2, 4, 16)
MISLED = 0.01  # of the objective
ACROSS_A_JUMP = (
    "The search misjudged a cost that jumps, so a better plan may exist. Use shorter steps, and narrow any "
    "vast bound."
)
BARELY = 0.1  # of a control's range


@dataclass(frozen=True)
class Found:
    """A method's answer: the start of what is carried, and the controls, one row a step."""

    start: Array
    controls: Array
    iterations: int
    total: float  # the objective as it is minimised
    bound: float | None = None
    caveat: str = ""
    policy: Callable[[], Controller] | None = None


class Search(NamedTuple):
    """`guess` has a row for each step, with NaN where nothing was guessed.

    In MPC, a method may leave in `recent` what it can use for the next window. It hands `keep` each plan
    that is its best so far, in case of Ctrl-C.
    """

    stages: Stages
    guess: Array
    effort: Effort
    recent: list[Any] | None
    keep: Callable[[Found], None]


class Attempt(NamedTuple):
    stages: Stages
    found: Found
    plan: Plan

    @classmethod
    def of(cls, stages: Stages, found: Found) -> Attempt:
        objective = stages.terms.formulation.sign * float(found.total)
        return cls(stages, found, SteppedPlan(stages, found.start, found.controls, objective))


def coarse_controls(stages: Stages, controls: Array, among: Array) -> str:
    """A caveat for a search that spreads its trials between the bounds of the controls `among`."""
    dae = stages.dae
    used = np.abs(controls).max(axis=0)
    is_barely_used = used < BARELY * (dae.upper - dae.lower)[dae.u]
    vast = np.intersect1d(vast_controls(stages.scenario), np.intersect1d(among, dae.u[is_barely_used]))
    if not vast.size:
        return ""
    return (
        f"The magnitudes differ widely: the bounds of {listing(dae.names[index] for index in vast)} are so "
        "vast that hardly any useful value was tried. Narrow them."
    )


def _checked(attempt: Attempt) -> tuple[Attempt, list[str]]:
    """Its faults in simulation. No quadrature gets a cost right that jumps, so that is taken from there."""
    stages, found, plan = attempt
    report = verify(plan)
    faults = faults_of(report)
    if stages.parts == 1 or not faults or faults_beside_objective(report):
        return attempt, faults
    if not (np.isfinite(report.objective) and Survey(tidied(plan.formulation), stages.scenario).jumps):
        return attempt, faults
    is_misled = (
        plan.formulation.sign * (report.objective - plan.objective) > 0 and report.objective_error > MISLED
    )
    found = replace(found, bound=None, caveat=f"{found.caveat} {ACROSS_A_JUMP if is_misled else ''}".strip())
    return Attempt(stages, found, plan.restated(plan.formulation, report.objective)), []


class SteppedMethod(Settled, Method):
    """A method that holds the controls over steps."""

    _time_limit = math.inf

    def __init__(self, steps: Steps | None, scheme: str, **options: Any) -> None:
        self._steps = read_steps(steps)
        self._euler = choice(scheme, "`scheme`", ("exact", "euler")) == "euler"
        options |= {"scheme": scheme} if self._euler else {}
        self._shown = [f"{key}={reprlib.repr(value)}" for key, value in options.items() if value is not None]

    def __repr__(self) -> str:
        return self._describe(self._steps)

    def _describe(self, steps: Any) -> str:
        count = len(steps) - 1 if isinstance(steps, list) else steps
        given = self._shown if steps is None else [f"steps={count!r}", *self._shown]
        return f"{type(self).__name__}({', '.join(given)})"

    def _usual_steps(self, formulation: Formulation) -> int:
        return USUAL_STEPS

    def _check_reach(self, terms: Terms) -> None:
        """Raise `ModelError` for a problem that the method cannot take."""

    def _judged(self, plan: Plan, given: Scenario) -> Plan:
        """The plan for the formulation on which it is to be checked."""
        return plan

    @abstractmethod
    def _search(self, search: Search) -> Found:
        """Find a plan, or raise."""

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

    def solve(self, task: Task) -> Solution:
        effort = Effort(self._time_limit)
        with effort.catching_ctrl_c():
            return self._solve(task, effort)

    def _solve(self, task: Task, effort: Effort) -> Solution:
        formulation, scenario = parts_of(task)
        guess = task.guess
        if task.window:
            terms, recent = task.window.kept(self, lambda: (self._read(formulation, scenario), list[Any]()))
            steps = task.window.steps(self._steps, scenario.horizon)
            attempt = self._attempt(terms, scenario, steps, guess, effort, recent=recent)
            return self._delivered(attempt, effort, Origin(self, scenario))
        terms = self._read(formulation, scenario)
        steps = step_edges(self._steps, self._usual_steps(formulation), formulation, scenario)
        # Look ever closer within the steps, until a simulation agrees.
        for parts in PARTS:
            attempt = self._attempt(terms, scenario, steps, guess, effort, parts)
            faults: list[str] = []
            if not self._euler:
                attempt, faults = _checked(attempt)
            if not faults:
                return self._delivered(attempt, effort, origin_for(task, self, attempt.plan))
            guess = Guess(run=attempt.plan)
        raise SolveError(
            f"The plan that was found fails in simulation: {'; '.join(faults)}. Use shorter steps, and "
            "narrow any vast bound.",
            last_iterate=self._delivered(attempt, effort),
        )

    def _attempt(
        self,
        terms: Terms,
        scenario: Scenario,
        steps: Array,
        guess: Guess,
        effort: Effort,
        parts: int = 1,
        recent: list[Any] | None = None,
    ) -> Attempt:
        """One solve, unchecked."""
        dae = terms.dae
        with effort.building():
            start = carried_start(scenario)
            values = scenario.values.copy()
            values[dae.x] = start[: len(dae.x)]
            started = replace(scenario, values=values) if dae.initial.numel() else scenario
            check_start(terms.formulation, started)
            stages = Stages(terms, scenario, steps, start, self._euler, parts)
            guessed = np.full((len(steps) - 1, len(dae.u)), np.nan)
            for index, signal in given_signals(scenario, guess).items():
                if index in dae.u:
                    guessed[:, index - dae.u[0]] = signal((steps[:-1] + steps[1:]) / 2)[:, 0]

        def keep(found: Found) -> None:
            effort.keep(lambda: self._delivered(Attempt.of(stages, found), effort))

        with np.errstate(all="ignore"):
            found = self._search(Search(stages, guessed, effort, recent, keep))
        keep(found)
        attempt = Attempt.of(stages, found)
        return attempt._replace(plan=self._judged(attempt.plan, scenario))

    def _delivered(self, attempt: Attempt, effort: Effort, origin: Origin | None = None) -> Solution:
        stages, found, plan = attempt
        bound = None if found.bound is None else plan.formulation.sign * found.bound
        stats = Stats(
            variables=found.controls.size + int(np.isnan(stages.start).sum()),
            constraints=int(stages.is_open[:, : len(stages.terms.limits)].sum()) + len(stages.terms.closing),
            elements=stages.timeline.count,
            iterations=found.iterations,
            build_time=effort.build_time,
            solve_time=effort.elapsed - effort.build_time,
            method=self._describe(stages.timeline.count),
            bound=bound,
            gap=plan.gap(bound),
        )
        caveat = " ".join(filter(None, [found.caveat, stages.flow.caveat, tie_caveat(plan.formulation)]))
        return Solution(plan, stats, caveat=caveat, origin=origin, make_policy=found.policy)
