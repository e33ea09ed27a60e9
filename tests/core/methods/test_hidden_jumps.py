"""Jumps and valleys that show only at some times, on one side or off a grid. Synthetic, with closed forms."""

import casadi as ca
import pandas as pd
import pytest

import ocp
from ocp import models


def filling(most):
    m = ocp.Model(time_unit="h")
    u, x = m.control("u", min=0, max=most), m.state("x", start=0)
    m.equation(m.der(x) == u)
    return m, u, x


@pytest.mark.parametrize("gate", ["input", "time", "threshold", "two inputs"])
def test_a_fine_that_applies_for_one_hour_of_a_week(gate):
    m, u, _ = filling(5)
    series = ocp.held(pd.Series([1.0, 2, 1, 1], [0, 18, 19, 168]))
    first, second = m.input("first"), m.input("second")
    applies = {
        "input": first - 1,
        "time": (m.time > 18) * (m.time < 19),
        "threshold": first > 1.5,
        "two inputs": (first - 1) * second,
    }[gate]
    p = ocp.Problem(m, 168, {first: series, second: ocp.held(pd.Series([0.0, 1, 0, 0], [0, 17, 20, 168]))})
    p.minimize(p.integral(0.1 * (5 - u) + applies * ca.if_else(u > 2, 10, 0)))
    assert p.solve().objective == pytest.approx(0.3, rel=1e-3)


@pytest.mark.parametrize(("form", "needed"), [("gain", 6), ("window", 2)])
def test_a_fine_on_what_is_drawn_from_the_whole_plan(form, needed):
    m, u, x = filling(10)
    p = ocp.Problem(m, 10)
    reached = p.final(x) - p.initial(x) if form == "gain" else p.integral(u * (m.time > 9.7))
    p.minimize(p.integral(0.1 * u) + ca.if_else(reached >= needed, 0, 50))
    assert p.solve().objective == pytest.approx(0.1 * needed, rel=1e-3)


def stepped_limit(highest):
    """Filling to 8 takes 0.8 h and costs 8.08. It earns 9 an hour for the other 9.2 h."""
    m = ocp.Model(time_unit="h")
    u, v = (m.control(name, min=0, max=10) for name in "uv")
    x = m.state("x", start=0, max=highest, min=highest and 0)
    m.equation(m.der(x) == u)
    p = ocp.Problem(m, 10)
    p.subject_to(v <= ca.if_else(x > 8, 10, 1))
    p.minimize(p.integral(u + 1e-3 * u**2 - v))
    return p


def test_the_far_side_of_a_limit_is_found_or_warned_of():
    with pytest.warns(ocp.ResultWarning, match="cannot see past the jump"):
        stepped_limit(10).solve(ocp.Radau(20))
    assert stepped_limit(10).solve().objective == pytest.approx(8.08 - 10 - 82.8, rel=1e-3)


def test_the_time_of_a_crossing_is_found_or_warned_of():
    with pytest.warns(ocp.ResultWarning, match="fixed mesh may hold that crossing"):
        stepped_limit(None).solve(ocp.Radau(20))
    assert stepped_limit(None).solve(ocp.Radau()).objective == pytest.approx(8.08 - 10 - 82.8, rel=1e-3)


def test_a_grid_meets_each_step_of_a_rounded_control():
    m, u, _ = filling(100)
    p = ocp.Problem(m, 4)
    p.minimize(p.integral(1 + (ca.floor(u) - 12) ** 2))
    assert p.solve(ocp.DynamicProgramming(4)).objective == pytest.approx(4)


def test_too_many_steps_for_a_grid_are_warned_of_and_the_advice_works():
    m, u, _ = filling(1000)
    p = ocp.Problem(m, 4)
    p.minimize(p.integral(1 + (ca.floor(u) - 13) ** 2))
    with pytest.warns(ocp.ResultWarning, match=r"grid=\{'u': 2001\}"):
        p.solve(ocp.DynamicProgramming(2))
    assert p.solve(ocp.DynamicProgramming(2, grid={"u": 2001})).objective == pytest.approx(4)


def test_the_deeper_valley_of_a_table_in_a_nonlinear_problem():
    m, u, _ = filling(5)
    p = ocp.Problem(m, 1)
    p.minimize(p.integral(ocp.table(range(6), [3, 2, 1, 2, 3, 0.2])(u) + 0.001 * u**2))
    assert p.solve().objective == pytest.approx(0.225, rel=1e-3)


def test_a_threshold_far_below_a_bound():
    m, _, x = filling(1e5)
    p = ocp.Problem(m, 24)
    p.subject_to(p.final(x) >= 5)
    p.minimize(p.final(x) + ca.if_else(p.final(x) > 3, 1, 0))
    assert p.solve(ocp.MixedInteger(24)).objective == pytest.approx(6)


@pytest.mark.parametrize("method", [ocp.MixedInteger(6), ocp.DynamicProgramming(6)], ids=repr)
def test_fewer_than_three_starts_are_at_most_two(method):
    """The three cheapest hours cost 3.1 and lie apart. With two starts it is 1 + 0.9 + 2."""
    m = ocp.Model(time_unit="h")
    on, price = m.control("on", binary=True), m.input("price")
    p = ocp.Problem(m, 6, {price: ocp.held(pd.Series([1, 3, 1.2, 2.8, 0.9, 2], range(6)))})
    p.subject_to([p.integral(on) >= 3, p.starts(on) < 3])
    p.minimize(p.integral(price * on))
    assert p.solve(method).objective == pytest.approx(3.9)


def test_a_strict_limit_on_stages():
    m = ocp.Model(time_unit="h")
    stage, u = m.control("stage", integer=True, min=0, max=5), m.control("u", min=0, max=5)
    p = ocp.Problem(m, 1)
    p.subject_to([2 * stage < 6, u < 3])
    p.maximize(p.integral(stage + u))
    assert p.solve(ocp.MixedInteger(1)).objective == pytest.approx(2 + 3)


def test_a_size_of_zero_pays_no_fixed_cost():
    """A battery of 6 kWh would save 1.8 - 0.6, which is less than the 2 that it costs to install."""
    m = ocp.Model()
    size = m.parameter("size", 5, free=True, min=0, max=30)
    battery = m.add(models.Battery(capacity_kwh=size, max_power_kw=5, start_soc=0))
    p = ocp.Problem(m, "12h", {m.input("price"): ocp.held(pd.Series([0.1, 0.4], [0, 21600]))})
    bill = models.energy_cost(p, 1 + battery.power_kw, "price", export_price=0)
    p.minimize(bill + 0.1 * size + ca.if_else(size > 0, 2, 0))
    sol = p.solve()
    assert sol.objective == pytest.approx(3) and sol.verify()


def test_a_tank_with_a_fixed_loss_may_vanish():
    """Without a tank, 2.04 kW of heat at a COP of 2 cost 1.02 * 12 * (0.1 + 0.4)."""
    m = ocp.Model()
    volume = m.parameter("volume", 300, free=True, min=0, max=3000)
    pump = models.HeatPump(capacity_kw=6, cop=2)
    temperatures = {"ambient_c": 20, "start_c": 40, "min_c": 40, "max_c": 60}
    tank = models.ThermalStorage(
        volume_l=volume, loss_w_per_k=2, heat_in_kw=pump.heat_kw, heat_out_kw=2, **temperatures
    )
    house = m.add(models.Household([pump, tank]))
    p = ocp.Problem(m, "24h", {m.input("price"): ocp.held(pd.Series([0.1, 0.4], [0, 43200]))})
    p.minimize(models.energy_cost(p, house.power_kw, "price") + 0.01 * volume)
    assert p.solve().objective == pytest.approx(6.12, rel=1e-4)


def test_resolve_follows_prices_into_a_cost_that_is_not_convex():
    def problem(night):
        battery = models.Battery(capacity_kwh=2, max_power_kw=2)
        m = models.Household([battery, models.Load(0.5)])
        p = ocp.Problem(m, "4h", {m.input("price"): ocp.held(pd.Series([night, 0.3], [0, 7200]))})
        p.subject_to(p.final(battery.soc) >= 0.5)
        p.minimize(models.energy_cost(p, m.power_kw, "price", export_price=0.15))
        return p

    # At night it charges for 1.25 h and exports for 0.75 h, and by day it covers the load.
    again = problem(0.2).solve().resolve(inputs={"price": ocp.held(pd.Series([0.05, 0.3], [0, 7200]))})
    assert again.objective == pytest.approx(1.25 * 2.5 * 0.05 - 0.75 * 1.5 * 0.15)


def test_a_fine_on_two_thresholds_at_once():
    """Either state may rise to 100 if the other stops at 80."""
    m = ocp.Model(time_unit="h")
    states = [m.state(name, start=20, min=0, max=100) for name in "xy"]
    for state, name in zip(states, "uv", strict=True):
        m.equation(m.der(state) == m.control(name, min=0, max=100))
    p = ocp.Problem(m, 1)
    x, y = map(p.final, states)
    p.maximize(x + y - ca.if_else(ca.logic_and(x > 80, y > 80), 50, 0))
    assert p.solve().objective == pytest.approx(180, rel=1e-3)


def test_a_curved_branch_hides_no_valley():
    """The best output per fuel is at the root of 11."""
    m, u, x = filling(4)
    p = ocp.Problem(m, 10)
    p.subject_to(p.final(x) >= 15)
    p.minimize(p.integral(ca.if_else(u > 1, 1 + 0.1 * (u - 1) ** 2, u)))
    assert p.solve().objective == pytest.approx(15 * (1 + 0.1 * (11**0.5 - 1) ** 2) / 11**0.5, rel=2e-3)


def test_a_concave_price_of_a_size_is_warned_of():
    m = ocp.Model()
    size = m.parameter("size", 5, free=True, min=0, max=30)
    battery = m.add(models.Battery(capacity_kwh=size, max_power_kw=5, start_soc=0))
    p = ocp.Problem(m, "24h", {m.input("price"): ocp.held(pd.Series([0.1, 0.4], [0, 43200]))})
    p.minimize(models.energy_cost(p, 1 + battery.power_kw, "price", export_price=0) + 1.2 * ca.sqrt(size))
    with pytest.warns(ocp.ResultWarning, match="concave in 'size'"):
        p.solve()


def test_a_bonus_for_ending_within_a_band():
    """Reaching 7 in two hours costs 0.1 * 49 / 2."""
    m, u, x = filling(10)
    p = ocp.Problem(m, 2)
    last = p.final(x)
    p.minimize(0.1 * p.integral(u**2) - ca.if_else(ca.logic_and(last > 7, last < 7.5), 5, 0))
    with pytest.warns(ocp.ResultWarning, match="cannot see past the jump"):
        p.solve(ocp.Radau())
    assert p.solve().objective == pytest.approx(2.45 - 5, rel=0.01)
