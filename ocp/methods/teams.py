"""Methods that `p.solve()` puts together from several."""

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ocp.errors import Interrupted, ModelError, SolveError
from ocp.methods.interface import Method, Task
from ocp.methods.mixed_integer.method import MixedInteger, is_linear
from ocp.methods.mixed_integer.reach import with_straight_tables
from ocp.methods.mixed_integer.sizing import has_empty_store
from ocp.methods.radau.method import Radau
from ocp.methods.start import Guess
from ocp.results import DEFAULT_TOLERANCE, Solution, Stats, adopted, caveat_of, origin_of, plan_of
from ocp.solvers import Effort
from ocp.statement import Formulation

FEW_STEPS = 48
SCOUTING_S = 3.0
EXACT_S = 15.0
VANISHING = "The model divides by a size that may be zero. Give that parameter a min above zero."


class ForContinuous(MixedInteger):
    """On fewer steps. Where it pays to go back and forth, many steps make many plans that are all alike."""

    def __init__(self, seconds: float = EXACT_S) -> None:
        super().__init__(gap=DEFAULT_TOLERANCE, time_limit=seconds)

    def _usual_steps(self, formulation: Formulation) -> int:
        return FEW_STEPS

    def _describe(self, steps: object) -> str:
        return MixedInteger()._describe(steps)


class OrElse(Method):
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
        return _answer_of(self, best, stats)

    def _either(self, task: Task) -> Solution:
        try:
            return self._first.solve(task)
        except (ModelError, SolveError) as error:
            if isinstance(error, SolveError) and error.reason in ("interrupted", "unbounded", "not a number"):
                raise
            logging.getLogger("ocp").info("That found no plan, so %r tries.", self._second)
            with contextlib.suppress(ModelError):  # the second cannot take it
                return self._second.solve(task)
            raise


class RadauFirst(Method):
    """Collocation. In a linear problem, MixedInteger follows if that fails, or leaves a gap to its bound.

    If corners or tables give it several valleys, MixedInteger also scouts for the deepest.
    """

    def __init__(self, has_valleys: bool) -> None:
        self._radau = Radau()
        self._exact = ForContinuous()
        self._has_valleys = has_valleys

    def __repr__(self) -> str:
        return repr(self._radau)

    def solve(self, task: Task) -> Solution:
        # IPOPT stalls as a size that the model divides by goes to zero.
        is_empty = partial(has_empty_store, task.formulation.dae, task.scenario.values)
        second = self._second(task) if is_empty(task.formulation.dae.lower) else None
        if second and is_empty(plan_of(second).scenario.values):
            return _answer_of(self, second, second.stats)
        try:
            first = self._radau.solve(task)
        except SolveError as error:
            if error.reason in ("interrupted", "infeasible", "unbounded") or not (
                second := self._second(task)
            ):
                if error.reason != "interrupted" and is_empty(task.formulation.dae.lower):
                    error.args = (f"{error}\n{VANISHING}", *error.args[1:])
                raise
            return _answer_of(self, second, second.stats)
        if self._has_valleys and not task.window:
            first = self._deepest(task, first)
        if caveat_of(first) and (second := self._second(task)):
            loss = task.formulation.sign * (second.objective - first.objective)
            if loss <= DEFAULT_TOLERANCE * abs(first.objective):
                return _answer_of(self, second, second.stats)
        return _answer_of(self, first, first.stats)

    def _deepest(self, task: Task, first: Solution) -> Solution:
        sign = task.formulation.sign
        enough = sign * first.objective - DEFAULT_TOLERANCE * abs(first.objective)
        try:
            if is_linear(with_straight_tables(task.formulation), task.scenario):
                scout = ForContinuous(SCOUTING_S).solve(task)
                if sign * scout.objective < enough:
                    other = self._radau.solve(replace(task, guess=Guess(run=plan_of(scout))))
                    if sign * other.objective < enough:
                        return other
                    if plan_of(scout).dae is task.formulation.dae:  # it has straightened no table
                        return scout
        except Interrupted:
            raise
        except (ModelError, SolveError):
            pass  # the first will do
        return first

    def _second(self, task: Task) -> Solution | None:
        try:
            return self._exact.solve(task) if is_linear(task.formulation, task.scenario) else None
        except Interrupted:
            raise
        except (ModelError, SolveError):
            return None


def _answer_of(team: Method, solution: Solution, stats: Stats) -> Solution:
    """A member's solution as the team's own. `resolve` goes on from what that member built."""
    origin = origin_of(solution)
    assert origin
    return adopted(solution, stats, origin._replace(method=team))
