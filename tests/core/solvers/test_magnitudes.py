"""Real costs beside huge prices, vast bounds and tiny units."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp

# Two units must be stored by t = 4, at up to one an hour: the two cheapest hours cost 0.1 + 0.2.
PRICES = [0.4, 0.1, 0.3, 0.2]
CHEAPEST = 0.3


def store(soft=None, unit=1.0, most=1.0, roof=10.0, binary=False, unavoidable=False):
    m = ocp.Model()
    level = m.state("level", start=unit, min=-roof * unit, max=roof * unit)
    u = m.control("u", binary=True) if binary else m.control("u", min=0, max=most)
    price = m.input("price")
    m.equation(m.der(level) == unit * u)
    p = ocp.Problem(m, 4, {price: ocp.held(pd.Series(PRICES))})
    p.subject_to(p.final(level) >= 3 * unit, soft=soft and soft / unit)
    if most > 1:
        p.subject_to(u + 1e-9 * level / unit <= 1)
    if unavoidable:
        p.subject_to(p.at(level, 1) >= 5 * unit, soft=soft / unit)
    p.minimize(p.integral(price * u))
    return p


HARD_CASES = [{"soft": 1e12}, {"soft": 1e18}, {"soft": 1e3, "unit": 1e-9}, {"most": 1e12, "roof": 1e12}]


@pytest.mark.parametrize("case", [*HARD_CASES, {"soft": 1e12, "binary": True}], ids=str)
def test_mixed_integer_proves_the_cheapest_plan(case):
    solution = store(**case).solve(ocp.MixedInteger(4))
    assert [solution.objective, solution.stats.bound] == approx([CHEAPEST] * 2, rel=1e-6)


@pytest.mark.parametrize("case", HARD_CASES, ids=str)
def test_mpc_finds_the_cheapest_plan(case):
    controller = ocp.MPC(store(**case), horizon=4, step=1)
    unit = case.get("unit", 1)
    controller.step(0, {"level": unit})
    controller.step(1, {"level": unit})
    assert controller.plan.at("u", [1.5, 2.5, 3.5]).to_numpy() == approx([1, 0, 1], abs=1e-5)


@pytest.mark.parametrize("case", [{"soft": 1e12}, {"most": 1e12, "roof": 1e12}], ids=str)
def test_shooting_finds_the_cheapest_plan(case):
    assert store(**case).solve(ocp.Shooting(4)).objective == approx(CHEAPEST, rel=1e-3)


def test_a_price_that_must_be_paid_does_not_hide_the_other_costs():
    problem = store(soft=1e12, unavoidable=True)
    solution = problem.solve(ocp.MixedInteger(4))
    assert solution.at("u", np.arange(4) + 0.5).to_numpy() == approx([1, 1, 0, 0], abs=1e-6)


def test_a_relaxation_whose_costs_drown_gives_no_bound():
    with pytest.warns(ocp.ResultWarning, match="magnitudes differ"):
        solution = store(soft=1e12, unavoidable=True, binary=True).solve(ocp.Radau(4))
    assert solution.stats.bound is None


def test_a_grid_between_vast_bounds_is_warned_of():
    with pytest.warns(ocp.ResultWarning, match="bounds of 'u'"):
        store(soft=10, most=1e9).solve(ocp.DynamicProgramming(4))
