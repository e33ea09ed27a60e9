"""Picks a method for a problem that names none."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.errors import Interrupted, ModelError, SolveError
from ocp.methods.dynamic.method import ON_OFF_STEPS, DynamicProgramming
from ocp.methods.genetic.method import Genetic
from ocp.methods.interface import Method, Task
from ocp.methods.mixed_integer.method import MixedInteger, is_linear
from ocp.methods.mixed_integer.sizing import has_empty_store
from ocp.methods.radau.method import Radau
from ocp.methods.rough.convexity import Convexity
from ocp.methods.rough.survey import Survey
from ocp.methods.rough.tidying import tidied
from ocp.methods.shooting import Shooting
from ocp.methods.stepping.stages import carried_start
from ocp.methods.stepping.terms import Terms
from ocp.results import DEFAULT_TOLERANCE, Solution, adopted, caveat_of, origin_of, plan_of
from ocp.solvers import Effort
from ocp.statement import Formulation, Scenario
from ocp.support.interrupts import heeding_ctrl_c

FEW_STATES = 3
FEW_SWITCHES = 2
FEWER_STEPS = (96, 288)


@heeding_ctrl_c()
def choose_method(formulation: Formulation, scenario: Scenario) -> Method:
    method, why = _choice(formulation, scenario)
    logging.getLogger("ocp").info("Solving by %r: %s.", method, why)
    return method


class _OrElse(Method):
    """A method with a second to fall back on, since its default steps may be too long for a narrow band.

    The `rivals` run too: dwell times of many steps crowd the search, so fewer steps can do better.
    """

    def __init__(self, first: Method, second: Method, rivals: Sequence[Method] = ()) -> None:
        self._first, self._second, self._rivals = first, second, rivals

    def __repr__(self) -> str:
        return repr(self._first)

    def solve(self, task: Task) -> Solution:
        if task.window:
            return self._first.solve(task)
        effort = Effort()
        found = []

        def keep(solution: Solution) -> None:
            unfinished = partial(Solution, plan_of(solution), solution.stats)
            effort.keep(unfinished, task.formulation.sign * solution.objective)

        with effort.catching_ctrl_c():
            for solve in (*(rival.solve for rival in self._rivals), self._either):
                try:
                    found.append(solve(task))
                    keep(found[-1])
                except Interrupted as error:
                    if error.last_iterate is not None:
                        keep(error.last_iterate)
                    raise
                except SolveError as error:
                    failure = error
        if not found:
            raise failure
        best = min(found, key=lambda solution: task.formulation.sign * solution.objective)
        stats = replace(best.stats, solve_time=effort.elapsed - best.stats.build_time)
        origin = origin_of(best)
        assert origin
        return adopted(best, stats, origin._replace(method=self))  # resolve goes on with the winner

    def _either(self, task: Task) -> Solution:
        try:
            return self._first.solve(task)
        except (ModelError, SolveError) as error:
            if isinstance(error, SolveError) and error.reason in ("interrupted", "unbounded", "not a number"):
                raise
            logging.getLogger("ocp").info("That found no plan, so %r tries.", self._second)
        return self._second.solve(task)


class _RadauFirst(Method):
    """Collocation. In a linear problem, MixedInteger follows if that fails, or leaves a gap to its bound."""

    def __init__(self) -> None:
        self._radau = Radau()
        self._exact = MixedInteger(gap=DEFAULT_TOLERANCE)

    def __repr__(self) -> str:
        return repr(self._radau)

    def solve(self, task: Task) -> Solution:
        # IPOPT stalls as a size that the model divides by goes to zero.
        is_empty = partial(has_empty_store, task.formulation.dae, task.scenario.values)
        second = self._second(task) if is_empty(task.formulation.dae.lower) else None
        if second and is_empty(plan_of(second).scenario.values):
            return self._own(second)
        try:
            first = self._radau.solve(task)
        except SolveError as error:
            if error.reason in ("interrupted", "infeasible", "unbounded") or not (
                second := self._second(task)
            ):
                raise
            return self._own(second)
        if caveat_of(first) and (second := self._second(task)):
            loss = task.formulation.sign * (second.objective - first.objective)
            if loss <= DEFAULT_TOLERANCE * abs(first.objective):
                return self._own(second)
        return self._own(first)

    def _second(self, task: Task) -> Solution | None:
        try:
            return self._exact.solve(task) if is_linear(task.formulation, task.scenario) else None
        except Interrupted:
            raise
        except (ModelError, SolveError):
            return None

    def _own(self, solution: Solution) -> Solution:
        origin = origin_of(solution)
        assert origin
        return adopted(solution, solution.stats, origin._replace(method=self))


def _for_continuous_controls(formulation: Formulation, scenario: Scenario) -> tuple[Method, str]:
    dae = formulation.dae
    if dae.externals:
        return Radau(), "the controls are continuous"
    survey = Survey(tidied(formulation), scenario)
    convexity = Convexity(survey.formulation)
    if survey.jumps or convexity.concave(scenario):
        if is_linear(formulation, scenario):
            exact = MixedInteger(gap=DEFAULT_TOLERANCE)
            return _OrElse(exact, Radau()), "the problem is linear piece by piece, but not convex"
        if survey.blind and len(dae.x) + len(dae.free) <= FEW_STATES and len(dae.u) <= FEW_SWITCHES:
            return _OrElse(DynamicProgramming(), Radau()), "a small problem rounds what it chooses"
    # A controller's later windows may hold other prices.
    is_plain = convexity.is_sure and not (dae.exclusions or dae.free.size)
    return Radau() if is_plain else _RadauFirst(), "the controls are continuous"


def _choice(formulation: Formulation, scenario: Scenario) -> tuple[Method, str]:
    dae = formulation.dae
    if dae.is_stepped:
        return Shooting(), "the model holds a Co-Simulation FMU"
    if scenario.horizon.free:
        return Radau(), "the horizon is free"
    if not (dae.switching or formulation.setpoints):
        return _for_continuous_controls(formulation, scenario)
    terms = Terms(formulation, ~np.isnan(carried_start(scenario)))
    linear = is_linear(formulation, scenario)
    if formulation.setpoints:
        return MixedInteger() if linear else Genetic(), "a control follows set-points"
    # Branch and bound is slow to hold a band by switching, and a grid is poor at sums and equalities.
    is_small = 0 < len(dae.x) <= FEW_STATES and len(dae.u) == len(dae.switching) <= FEW_SWITCHES
    is_plain = terms.known_start.all() and len(terms.tallies) == len(terms.peaks)
    stated = [row.constraint for row in terms.limits if row.constraint]
    has_equality = any(constraint.equal and constraint.kind != "initial" for constraint in stated)
    if is_small and is_plain and not has_equality and terms.symbols.is_linear:
        first = DynamicProgramming()
        second = DynamicProgramming(4 * ON_OFF_STEPS)
        why = "a few linear states are driven by on/off controls alone"
        if any(rule.has_memory for rule in scenario.switching.values()):
            return _OrElse(first, second, [DynamicProgramming(steps) for steps in FEWER_STEPS]), why
        return _OrElse(first, second), why
    if linear:
        return _OrElse(MixedInteger(), Radau()), "the problem is linear, with on/off controls"
    return Radau(), "the problem is nonlinear, with on/off controls"
