"""Scripts as a newcomer writes them, which must be right or warned of."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import ocp


def filling(hours, inputs=(), unit="h", least=0):
    m = ocp.Model(time_unit=unit)
    u = m.control("u", min=least, max=1)
    m.equation(m.der(m.state("x", start=0)) == u)
    return ocp.Problem(m, hours, {m.input(name): value for name, value in dict(inputs).items()}), m, u


def test_a_daily_price_written_with_time_is_not_aliased():
    p, m, u = filling(40 * 24)
    p.minimize(p.integral((0.8 + ca.sin(2 * np.pi * m.time / 24)) * u))
    half = np.arccos(0.8)
    assert p.solve().objective == pytest.approx(40 * 24 / np.pi * (0.8 * half - np.sin(half)), rel=1e-3)


@pytest.mark.parametrize("fee", [0, 1e4])
def test_neither_a_spike_nor_a_fixed_fee_hides_the_small_dips_of_a_price(fee):
    hours = np.arange(97) / 4
    price = np.random.default_rng(0).normal(6, 4, len(hours))
    price[70] = 2000
    p, m, u = filling(24, {"price": pd.Series(price, hours)})
    p.minimize(p.integral(m["price"] * u) + fee)
    right = 24 * np.interp(np.linspace(0, 24, 200_001), hours, price).clip(max=0).mean()
    assert p.solve().objective - fee == pytest.approx(right, rel=1e-3)


def test_a_controller_reads_a_price_that_bends_within_its_steps():
    price = np.random.default_rng(0).normal(0.3, 0.08, 73)
    p, m, u = filling(6, {"price": pd.Series(price, np.arange(73) / 12)}, least=-1)
    p.subject_to([m["x"] >= -1, m["x"] <= 1])
    p.minimize(p.integral(m["price"] * u))
    hourly = ((price[1:] + price[:-1]) / 2).reshape(6, 12).mean(axis=1)
    right = linprog(hourly, np.vstack([np.tri(6), -np.tri(6)]), np.ones(12), bounds=(-1, 1)).fun
    assert ocp.MPC(p, step=1).simulate().integral(m["price"] * u) == pytest.approx(right)


def test_a_controller_minds_the_nearer_of_two_peaks():
    p, _, u = filling(8)
    p.minimize(100 * ca.fmax(p.peak(u, when=(0, 4)), p.peak(u, when=(6, 8))) - p.integral(u))
    assert ocp.MPC(p, step=1, horizon=3).simulate().integral(u) == pytest.approx(2, abs=1e-5)


def test_a_controller_says_when_it_must_leave_out_a_cost_within_reach():
    p, _, u = filling(8)
    p.minimize((p.integral(u) + p.at(u, 7) - 2) ** 2)
    with pytest.warns(ocp.ResultWarning, match="beyond the controller's window"):
        ocp.MPC(p, step=1, horizon=3).step(0, {"x": 0})


def test_a_sum_of_results_is_doubted_whichever_term_comes_first():
    p, m, u = filling(4, {"load": pd.Series([0, 2, 0.0], [0, 1, 4])})
    p.minimize(p.integral((m["load"] - 1) * u))
    plan = p.solve(ocp.MixedInteger(4))
    ocp.simulate(m, 4, {"u": 0, "load": 1000 * plan["load"] + 5})
    with pytest.warns(ocp.ResultWarning, match="comes from a result"):
        ocp.simulate(m, 4, {"u": 0, "load": plan["load"] + plan["u"]})


@pytest.mark.parametrize("form", ["pairs", "function", "condition"])
def test_hours_on_a_clock_in_seconds_are_doubted(form):
    p, m, u = filling("24h", unit="s")
    when = {
        "pairs": [(8 + 24 * day, 18 + 24 * day) for day in range(7)],
        "function": lambda t: 8 <= t < 18,
        "condition": ca.logic_and(m.time >= 8, m.time <= 18),
    }[form]

    def solve():
        p.subject_to(u >= 1, when=when)
        p.solve(ocp.Radau(4, controls="constant"))

    with pytest.warns(ocp.ResultWarning, match="counts seconds"):
        solve()


@pytest.mark.parametrize("size", [ca.fabs, lambda u: u**2])
def test_an_overshoot_of_a_limit_in_other_words_is_named(size):
    m = ocp.Model()
    u = m.control("u")
    m.equation(m.der(m.state("x", start=0)) == u)
    p = ocp.Problem(m, 8)
    p.subject_to(size(u) <= 1)
    p.minimize(p.integral((m.time - 3.4) * u))
    with pytest.warns(ocp.ResultWarning, match="'u' leaves its bounds.*constant"):
        p.solve(ocp.Radau(8))
    assert p.solve(ocp.Radau(8, controls="constant")).verify().ok


def test_a_nan_that_the_inputs_cause_is_not_passed_over():
    def problem(floor):
        p, m, u = filling(3, {"c": ocp.held(pd.Series([1.0, 4, 5]))})
        p.subject_to(u >= ca.fmax(floor(m["c"] - 3.5), 0.1))
        p.minimize(p.integral(u))
        return p

    with pytest.warns(ocp.ResultWarning, match="NaN"):
        problem(ca.log).solve()
    guarded = problem(lambda c: ca.if_else(c > 0, ca.log(c), 0))
    assert guarded.solve().objective == pytest.approx(0.2 + np.log(1.5))


def test_a_nan_in_a_window_is_refused():
    p, m, u = filling(3, {"c": 5})
    p.subject_to(u >= 1, when=ca.logic_or(m["c"] > np.nan, m["c"] > 4.5))
    with pytest.raises(ocp.ModelError, match="NaN"):
        p.solve()
