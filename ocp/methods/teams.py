"""Methods that `p.solve()` puts together from several."""

import contextlib
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from ocp.errors import Interrupted, ModelError, SolveError
from ocp.methods.dynamic.method import DynamicProgramming
from ocp.methods.interface import Method, Task, origin_for
from ocp.methods.mixed_integer.method import MixedInteger, is_linear
from ocp.methods.mixed_integer.reach import with_straight_tables
from ocp.methods.mixed_integer.sizing import has_empty_store, with_least_sizes
from ocp.methods.radau.method import Radau
from ocp.methods.start import Guess
from ocp.results import DEFAULT_TOLERANCE, Origin, Solution, Stats, adopted, caveat_of, origin_of, plan_of
from ocp.solvers import Effort
from ocp.statement import Dae, Formulation
from ocp.support.checks import listing

FEW_STEPS = 48
FEW_STATES = 3
FEW_CONTROLS = 2
SCOUTING_STEPS = 24
SCOUTING_S = 3.0
EXACT_S = 15.0
CONCAVE = (
    "The cost is concave in {}, so this local optimum may be far from the best, and no bound is known. "
    "Compare with solves from other guesses, or state that cost as an ocp.table for ocp.MixedInteger."
)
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

    If corners or tables give it several valleys, MixedInteger or a grid also scouts for the deepest.
    Where neither can, and the cost is concave in what is `bent_down`, there is a warning.
    """

    def __init__(self, has_valleys: bool, bent_down: Sequence[str]) -> None:
        self._bent_down = bent_down
        self._radau = Radau()
        self._exact = ForContinuous()
        self._has_valleys = has_valleys

    def __repr__(self) -> str:
        return repr(self._radau)

    def solve(self, task: Task) -> Solution:
        return self._completed(task, partial(self._radau.solve, task))

    def _completed(self, task: Task, by_radau: Callable[[], Solution]) -> Solution:
        exact = cache(partial(self._second, task))
        # IPOPT stalls as a size that the model divides by goes to zero.
        is_empty = partial(has_empty_store, task.formulation.dae, task.scenario.values)
        may_vanish = is_empty(task.formulation.dae.lower)
        if may_vanish and (second := exact()) and is_empty(plan_of(second).scenario.values):
            return _anew(self, task, second)
        try:
            first = by_radau()
        except SolveError as error:
            is_final = error.reason in ("interrupted", "infeasible", "unbounded")
            if not is_final and (other := exact() or (self._nearly_empty(task) if may_vanish else None)):
                return _anew(self, task, other)
            if error.reason != "interrupted" and may_vanish:
                error.args = (f"{error}\n{VANISHING}", *error.args[1:])
            raise
        if self._has_valleys and not task.window:
            scout = self._scout(task)
            if scout and (deeper := _scouted(task, first, scout)):
                first = _anew(self, task, deeper)
            elif self._bent_down and (not scout or task.formulation.dae.free.size):
                first = adopted(
                    first, first.stats, origin_of(first), CONCAVE.format(listing(self._bent_down))
                )
        if caveat_of(first) and (second := exact()):
            loss = task.formulation.sign * (second.objective - first.objective)
            if loss <= DEFAULT_TOLERANCE * abs(first.objective):
                return _anew(self, task, second)
        return self._continuing(task, first)

    def _continuing(self, task: Task, first: Solution) -> Solution:
        """`resolve` goes on from what Radau has built, and is then completed like any solve."""
        origin = origin_of(first)
        assert origin
        if not (resolve := origin.again) or origin.method is self:
            return _answer_of(self, first, first.stats)

        def again(*changes: Any) -> Solution:
            changed = replace(task, scenario=task.scenario.changed(*changes), guess=Guess(run=plan_of(first)))
            return self._completed(changed, partial(resolve, *changes))

        return adopted(first, first.stats, Origin(self, origin.scenario, again))

    def _nearly_empty(self, task: Task) -> Solution | None:
        """With each size kept just above zero."""
        lifted = with_least_sizes(task.formulation, task.scenario.values)
        scenario = task.scenario.on(lifted.dae)
        try:
            return self._radau.solve(replace(task, formulation=lifted, scenario=scenario))
        except Interrupted:
            raise
        except SolveError:
            return None

    def _scout(self, task: Task) -> Method | None:
        dae = task.formulation.dae
        if is_linear(with_straight_tables(task.formulation), task.scenario):
            return ForContinuous(SCOUTING_S)
        return DynamicProgramming(SCOUTING_STEPS, passes=1) if is_small(dae) and not dae.z.size else None

    def _second(self, task: Task) -> Solution | None:
        try:
            return self._exact.solve(task) if is_linear(task.formulation, task.scenario) else None
        except Interrupted:
            raise
        except (ModelError, SolveError):
            return None


class Scouted(Method):
    """Collocation, which cannot weigh the sides of a jump. Where it says so, a grid scouts for it."""

    def __init__(self) -> None:
        self._grid = DynamicProgramming(passes=1)
        self._either = OrElse(Radau(), DynamicProgramming())

    def __repr__(self) -> str:
        return repr(self._either)

    def solve(self, task: Task) -> Solution:
        first = self._either.solve(task)
        better = _scouted(task, first, self._grid) if caveat_of(first) and not task.window else None
        return _anew(self, task, better or first)


def is_small(dae: Dae) -> bool:
    """Whether a grid can cover its states and controls."""
    return len(dae.x) + len(dae.free) <= FEW_STATES and len(dae.u) <= FEW_CONTROLS


def _scouted(task: Task, first: Solution, method: Method) -> Solution | None:
    """If a method that sees all valleys beats the `first` plan, its plan or collocation's from there."""
    sign = task.formulation.sign
    enough = sign * first.objective - DEFAULT_TOLERANCE * abs(first.objective)
    found = []
    try:
        scout = method.solve(task)
        if sign * scout.objective >= enough:
            return None
        if not plan_of(scout).dae.has_straight_tables:
            found.append(scout)
        polished = Radau().solve(replace(task, guess=Guess(run=plan_of(scout))))
        if sign * polished.objective < enough and polished.verify():
            found.insert(0, polished)
    except Interrupted:
        raise
    except (ModelError, SolveError):
        pass  # what has been found will do
    return min(found, key=lambda solution: sign * solution.objective, default=None)


def _anew(team: Method, task: Task, solution: Solution) -> Solution:
    """A member's solution as the team's own. `resolve` gives the whole team another turn."""
    origin = Origin(team, task.scenario) if task.window else origin_for(task, team, plan_of(solution))
    return adopted(solution, solution.stats, origin)


def _answer_of(team: Method, solution: Solution, stats: Stats) -> Solution:
    """A member's solution as the team's own. `resolve` goes on from what that member built."""
    origin = origin_of(solution)
    assert origin
    return adopted(solution, stats, origin._replace(method=team))
