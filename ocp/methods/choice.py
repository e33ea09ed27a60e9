"""Picks a method for a problem that names none."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.errors import Interrupted, SolveError
from ocp.methods.dynamic.method import ON_OFF_STEPS, DynamicProgramming
from ocp.methods.genetic.method import Genetic
from ocp.methods.interface import Method, Task
from ocp.methods.mixed_integer.method import MixedInteger, nonlinear_part
from ocp.methods.radau.method import Radau
from ocp.methods.shooting import Shooting
from ocp.methods.stepping.stages import carried_start
from ocp.methods.stepping.terms import Terms
from ocp.results import Solution, adopted, origin_of, plan_of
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
        except SolveError as error:
            if error.reason not in ("infeasible", "time limit"):
                raise
            logging.getLogger("ocp").info("That found no plan, so %r tries.", self._second)
        return self._second.solve(task)


def _choice(formulation: Formulation, scenario: Scenario) -> tuple[Method, str]:
    dae = formulation.dae
    if dae.is_stepped:
        return Shooting(), "the model holds a Co-Simulation FMU"
    if not (dae.switching or formulation.setpoints) or scenario.horizon.free:
        return Radau(), "the controls are continuous"
    terms = Terms(formulation, ~np.isnan(carried_start(scenario)))
    is_linear = not nonlinear_part(terms)
    if formulation.setpoints:
        return MixedInteger() if is_linear else Genetic(), "a control follows set-points"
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
    if is_linear:
        return _OrElse(MixedInteger(), Radau()), "the problem is linear, with on/off controls"
    return Radau(), "the problem is nonlinear, with on/off controls"
