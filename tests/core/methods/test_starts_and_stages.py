"""Counts of starts, integer controls and modes, against enumeration."""

import itertools

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import ocp

PRICES = np.array([1, 5, 2, 6, 1, 7, 7, 2.0])
STEPS = len(PRICES)
METHODS = [ocp.MixedInteger(STEPS), ocp.DynamicProgramming(STEPS), ocp.Genetic(STEPS), ocp.Radau(STEPS)]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)


def filling(need, **options):
    m = ocp.Model(time_unit="h")
    stored = m.state("stored", start=0, min=0, max=30)
    control = m.control("u", **options)
    m.equation(m.der(stored) == ca.dot(ca.DM(range(1, control.numel() + 1)), control))
    p = ocp.Problem(m, STEPS, {m.input("price"): ocp.held(pd.Series(PRICES, range(STEPS)))})
    p.subject_to(p.final(stored) >= need)
    return p, control, m["price"]


def cheapest(start_cost=0, allowed=range(9), was_on=False):
    plans = np.array([plan for plan in itertools.product([0, 1], repeat=STEPS) if sum(plan) >= 4])
    starts = (np.diff(plans, prepend=int(was_on)) > 0).sum(axis=1)
    return (plans @ PRICES + start_cost * starts)[np.isin(starts, allowed)].min()


@each_method
@pytest.mark.parametrize(("start_cost", "was_on"), [(1, False), (3.5, False), (6, True)])
def test_starts_are_priced(method, start_cost, was_on):
    p, on, price = filling(4, binary=True, was_on=was_on)
    p.minimize(p.integral(price * on) + start_cost * p.starts(on))
    solution = p.solve(method)
    assert solution.objective == pytest.approx(cheapest(start_cost, was_on=was_on))
    assert solution.integral(price * on) + start_cost * solution.starts(on) == pytest.approx(
        solution.objective
    )
    assert solution.verify().ok


@each_method
@pytest.mark.parametrize("most", [1, 2])
def test_starts_are_limited(method, most):
    p, on, price = filling(4, binary=True)
    p.subject_to(p.starts("u") <= most)
    p.minimize(p.integral(price * on))
    assert p.solve(method).objective == pytest.approx(cheapest(allowed=range(most + 1)))


@pytest.mark.parametrize("method", [None, ocp.MixedInteger(), ocp.Radau()], ids=repr)
def test_a_controller_remembers_the_starts_so_far(method):
    p, on, price = filling(4, binary=True)
    p.subject_to(p.starts(on) <= 2)
    p.minimize(p.integral(price * on) + p.starts(on))
    run = ocp.MPC(p, method, step=1).simulate()
    assert run.integral(price * on) + run.starts(on) == pytest.approx(cheapest(1, range(3)))


def test_only_an_on_off_control_has_starts():
    p, power, _ = filling(4, min=0, max=1)
    p.minimize(p.starts(power))
    with pytest.raises(ocp.ModelError, match="binary=True"):
        p.solve()


def best_of(choices, need, cost):
    """By recursion on the amount stored."""
    best = {0: 0.0}
    for price in PRICES:
        reached = {}
        for (stored, paid), choice in itertools.product(best.items(), choices):
            reached[stored + choice] = min(reached.get(stored + choice, np.inf), paid + price * cost(choice))
        best = reached
    return min(paid for stored, paid in best.items() if stored >= need)


@each_method
def test_stages_are_whole_numbers(method):
    p, stage, price = filling(10.5, integer=True, min=0, max=3)
    p.minimize(p.integral(price * stage**2))
    solution = p.solve(method)
    assert solution.objective == pytest.approx(best_of(range(4), 10.5, np.square), rel=0.03)
    assert set(solution["u"].round(9)) <= {0, 1, 2, 3}


@each_method
def test_one_mode_out_of_several(method):
    costs = [1, 1.5, 4]
    p, mode, price = filling(14, binary=True, size=3)
    p.subject_to(ca.sum1(mode) == 1)
    p.minimize(p.integral(price * ca.dot(ca.DM(costs), mode)))
    assert p.solve(method).objective == pytest.approx(
        best_of([1, 2, 3], 14, lambda n: costs[n - 1]), rel=0.03
    )


@pytest.mark.parametrize("bounds", [{}, {"min": 0}, {"min": 0, "max": 2.5}])
def test_stages_need_whole_bounds(bounds):
    with pytest.raises(ocp.ModelError, match="whole number"):
        ocp.Model().control("stage", integer=True, **bounds)
