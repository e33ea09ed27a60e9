"""Methods from outside the package, which know only the public names."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog

import ocp


class Enumerate(ocp.Method):
    """Tries every plan whose values are at their bounds."""

    def __init__(self, steps=None):
        self.steps = steps

    def solve(self, task):
        plans = task.plans(self.steps)
        corners = itertools.product(*zip(plans.lower, plans.upper, strict=True))
        scores = {corner: plans.score(corner) for corner in corners}
        feasible = [corner for corner, score in scores.items() if (score.excess <= 1e-6).all()]
        return plans.solution(min(feasible or scores, key=lambda corner: scores[corner].cost))


class Linear:
    """No subclass. Reads a linear problem off its scores, and solves that."""

    def __init__(self, steps=None):
        self.steps = steps

    def solve(self, task):
        plans = task.plans(self.steps)
        zero = plans.score(np.zeros(len(plans.names)))
        units = [plans.score(unit) for unit in np.eye(len(plans.names))]
        rows = np.column_stack([unit.excess - zero.excess for unit in units])
        bounds = np.column_stack([plans.lower, plans.upper])
        found = linprog([unit.cost - zero.cost for unit in units], rows, 1e-9 - zero.excess, bounds=bounds)
        if not found.success:
            raise ocp.InfeasibleError(found.message)
        return plans.solution(found.x)


class Gives:
    def __init__(self, values, steps=4):
        self.values, self.steps = values, steps

    def solve(self, task):
        return task.plans(self.steps).solution(self.values)


def store(prices=(3, 1, 4, 2), need=1.5, **control):
    """Buy `need` at up to one an hour: in the cheapest hours."""
    m = ocp.Model()
    x, u = m.state("x", start=0), m.control("u", **control or {"min": 0, "max": 1})
    m.equation(m.der(x) == u)
    p = ocp.Problem(m, len(prices), {m.input("price"): ocp.held(pd.Series(prices))})
    p.subject_to(p.final(x) >= m.parameter("need", need), name="need")
    p.minimize(p.integral(m["price"] * u))
    return p


def test_solve_and_resolve():
    solution = store().solve(Linear(4))
    assert solution.objective == approx(1 + 0.5 * 2) and solution.verify().ok
    assert (solution.stats.method, solution.stats.elements, solution.stats.iterations) == ("Linear", 4, 5)
    assert solution.resolve(parameters={"need": 2.5}).objective == approx(1 + 2 + 0.5 * 3)


def test_a_maximum_is_scored_as_a_cost():
    p = store()
    p.maximize(p.integral((p.model["price"] - 2.5) * p.model["u"]))
    assert p.solve(Enumerate(4)).objective == approx(0.5 + 1.5)


def test_free_values_follow_the_controls(integrator):
    m, x, u = integrator(start=None, min=0, max=1)
    size = m.parameter("size", 1, free=True, min=0, max=9)
    p = ocp.Problem(m, 2)
    p.subject_to([p.initial(x) == 1, p.final(x) >= 2, x <= size])
    p.minimize(size + p.integral(m.time * u))
    solution = p.solve(Linear(2))
    assert [solution["size"], solution.at(x, 0), solution.objective] == approx([2, 1, 2.5], abs=1e-6)


def test_rules_on_switching_are_part_of_the_score():
    assert store(need=2, binary=True).solve(Enumerate(4)).objective == approx(1 + 2)
    assert store(need=2, binary=True, max_switches=2).solve(Enumerate(4)).objective == approx(3 + 1)


def test_a_limit_counts_only_in_its_window():
    p = store()
    p.subject_to(p.model["u"] <= 0.25, when=(1, 2))
    assert p.solve(Linear(4)).objective == approx(0.25 * 1 + 2 + 0.25 * 3)


def test_compare_runs_it_beside_ours():
    with pytest.warns(ocp.ResultWarning, match="Gives found no plan"):
        table = ocp.compare(store(), [Linear(4), Enumerate(4), ocp.MixedInteger(4), Gives(0)]).table
    assert table["objective"].tolist() == approx([2, 3, 2, math.nan], nan_ok=True)
    assert "'need' is violated by 1.5" in table["note"]["Gives"]


@pytest.mark.parametrize("steps", [None, 4])
def test_mpc_runs_it(steps):
    controller = ocp.MPC(store(), Linear(steps), step=1)
    run = controller.simulate()
    assert run.means("u", 1).tolist() == approx([0, 1, 0, 0.5], abs=1e-6)
    assert set(controller.log["status"]) == {"solved"}


def test_mpc_softens_what_it_cannot_meet():
    controller = ocp.MPC(store(need=9), Enumerate(), step=1, horizon=2)
    assert controller.step(0, {"x": 0}) == {"u": 1} and controller.log["status"].iloc[0] == "softened"


def test_a_task_can_be_passed_on():
    class Best:
        def solve(self, task):
            return min((m.solve(task) for m in (Enumerate(4), ocp.Radau(4))), key=lambda s: s.objective)

    assert store().solve(Best()).shadow_price("need") == approx(2, abs=1e-6)
    assert ocp.MPC(store(), Best(), step=1).simulate().integral("u") == approx(1.5, abs=1e-6)


@pytest.mark.parametrize(
    ("values", "control", "culprit"),
    [
        ([0, 1, 0, 0], {}, "need"),
        ([0, 1.5, 0, 0], {}, "u.max"),
        ([0, 1, 0, 0.5], {"binary": True}, "u.binary"),
        ([1, 0, 1, 0], {"binary": True, "min_on": 2}, "u.min_on"),
    ],
)
def test_a_plan_that_breaks_a_limit_is_no_solution(values, control, culprit):
    with pytest.raises(ocp.InfeasibleError, match="fails in simulation") as caught:
        store(**control).solve(Gives(values))
    assert [conflict.name for conflict in caught.value.conflicts] == [culprit]
    assert caught.value.last_iterate.means("u", 1).tolist() == approx(values)


@pytest.mark.parametrize(("values", "message"), [([1, 1], "2 values; expected 4"), (math.nan, "is NaN")])
def test_values_that_are_no_plan(values, message):
    with pytest.raises(ocp.ModelError, match=message):
        store().solve(Gives(values))


@pytest.mark.parametrize("answer", [lambda: None, lambda: store(need=1).solve(ocp.Radau(4))])
def test_an_answer_to_something_else_is_refused(answer):
    class Strays:
        def solve(self, task):
            return answer()

    with pytest.raises(ocp.ModelError, match="must return a solution of that task"):
        store().solve(Strays())


def test_a_constraints_name_does_not_decide_its_kind(integrator):
    m, x, _ = integrator(min=0, max=5)
    p = ocp.Problem(m, 1)
    p.subject_to(p.final(x) <= 1, name="initial equation of the tank")
    p.maximize(p.final(x))
    assert [p.solve(method(2)).objective for method in (ocp.Shooting, Linear)] == approx([1, 1], abs=1e-6)


def test_a_last_iterate_or_an_earlier_solution_is_refused():
    class Stubborn:
        kept = None

        def solve(self, task):
            try:
                self.kept = self.kept or ocp.Radau(4).solve(task)
            except ocp.SolveError as error:
                return error.last_iterate
            return self.kept

    with pytest.raises(ocp.ModelError, match="last iterate"):
        store(need=9).solve(Stubborn())
    with pytest.raises(ocp.ModelError, match="no earlier one"):
        store().solve(Stubborn()).resolve(inputs={"price": 10})


def test_resolve_asks_the_method_that_passed_its_task_on():
    class FallsBack:
        def solve(self, task):
            try:
                return Gives([0, 1, 0, 0.5]).solve(task)
            except ocp.SolveError:
                return ocp.Radau(4).solve(task)

    assert store().solve(FallsBack()).resolve(parameters={"need": 2}).objective == approx(3, abs=1e-6)


def test_what_is_a_method():
    assert isinstance(Linear(), ocp.Method) and isinstance(ocp.Genetic(), ocp.Method)
    with pytest.raises(ocp.ModelError, match=r"problem\.solve\(method\)"):
        ocp.Radau().solve(store())
