"""Costs that are not convex, stores of free size and nonlinear on/off plans, against sums done by hand."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import ocp
from ocp import models


def arbitrage(square=0.0):
    """Importing costs 1 and exporting earns 2, so it pays to fill a store and empty it again."""
    m = ocp.Model(time_unit="h")
    power = m.control("power", min=-1, max=1)
    m.equation(m.der(m.state("stored", start=0, min=0, max=5)) == power)
    p = ocp.Problem(m, 4)
    p.minimize(models.energy_cost(p, power, 1, export_price=2) + square * p.integral(m["stored"] ** 2))
    return p


def test_a_linear_problem_whose_exports_earn_more_goes_to_mixed_integer():
    solution = arbitrage().solve()
    assert solution.objective == pytest.approx(-2, rel=1e-3)
    assert solution.stats.method.startswith("MixedInteger")


def test_a_nonlinear_one_gets_a_bound_and_a_warning():
    with pytest.warns(ocp.ResultWarning, match="not convex"):
        solution = arbitrage(square=1e-3).solve(ocp.Radau(1, controls="constant"))
    assert solution.stats.bound == pytest.approx(-2, rel=1e-3)


def test_a_battery_that_would_burn_energy_goes_to_mixed_integer():
    battery = models.Battery(capacity_kwh=1, max_power_kw=1, charge_efficiency=0.5, start_soc=1)
    p = ocp.Problem(battery, "90min")
    p.minimize(models.energy_cost(p, battery.power_kw, -1))
    assert p.solve().objective == pytest.approx(-0.5, rel=1e-3)  # it gives for a third of the time


def sizing(price_per_kwh, **options):
    m = ocp.Model()
    size = m.parameter("size", 5, free=True, min=0, max=30)
    battery = m.add(models.Battery(capacity_kwh=size, **{"max_power_kw": 5, "start_soc": 0} | options))
    p = ocp.Problem(m, "24h", {m.input("price"): ocp.held(pd.Series([0.1, 0.4], [0, 43200]))})
    p.subject_to(p.final(battery.soc) >= p.initial(battery.soc))
    p.minimize(models.energy_cost(p, 1 + battery.power_kw, "price", export_price=0) + price_per_kwh * size)
    return p


@pytest.mark.parametrize("method", [None, ocp.MixedInteger("1h")], ids=repr)
@pytest.mark.parametrize(
    ("price", "options", "size", "cost"),
    [
        (0.1, {}, 12, 3.6),
        (0.1, {"start_soc": 0.5}, 24, 4.8),
        (0.1, {"start_soc": None, "min_soc": 0.2}, 15, 3.9),
        (0.1, {"charge_efficiency": 0.8}, 12, 3.9),
        (0.5, {}, 0, 6),
        (0.5, {"start_soc": 0.5, "charge_efficiency": 0.8}, 0, 6),
    ],
)
def test_a_battery_is_sized(method, price, options, size, cost):
    solution = sizing(price, **options).solve(method)
    assert (solution.objective, solution["size"]) == pytest.approx((cost, size), abs=1e-4)
    assert solution.verify().ok and np.isfinite(solution["battery.soc"]).all()


@pytest.mark.parametrize("method", [None, ocp.MixedInteger("1h")], ids=repr)
@pytest.mark.parametrize(("price_per_l", "litres"), [(0.001, 12 * 3600 / 4.18 / 20), (1, 0)])
def test_a_cyclic_tank_is_sized(method, price_per_l, litres):
    m = ocp.Model()
    volume = m.parameter("volume", 200, free=True, min=0, max=2000)
    settings = {
        "loss_w_per_k": 0,
        "ambient_c": 20,
        "min_c": 40,
        "max_c": 60,
        "heater_kw": 3,
        "heat_out_kw": 1,
    }
    tank = m.add(models.ThermalStorage(volume_l=volume, start_c="cyclic", **settings))
    p = ocp.Problem(m, "24h", {m.input("price"): ocp.held(pd.Series([0.1, 0.4], [0, 43200]))})
    p.minimize(models.energy_cost(p, tank.power_kw, "price") + price_per_l * volume)
    assert p.solve(method)["volume"] == pytest.approx(litres, abs=0.5)


def best_by_recursion(prices, start_cost):
    """Bellman's, on the tank's temperature and whether the pump ran, in steps of half an hour."""
    grid, heat = np.linspace(40, 60, 801), np.r_[0, np.linspace(1.8, 6, 22)]
    after = grid[:, None] + (heat - 1) / 1.2
    values = [np.where(grid >= 48, 0, 1e3)] * 2
    for price in prices[::-1]:
        off, on = (np.interp(after, grid, value, left=1e3, right=1e3) for value in values)
        total = price * heat / 2 / (6.5 - 0.035 * (grid[:, None] + after)) + np.where(heat > 0, on, off)
        values = [(total + start_cost * (heat > 0)).min(axis=1), total.min(axis=1)]
    return np.interp(48, grid, values[0])


@pytest.mark.parametrize("as_product", [False, True])
def test_a_start_cost_counts_where_the_cop_is_not_linear(as_product):
    prices = 0.2 + 0.1 * np.sin(np.arange(48) * np.pi / 24 - np.pi)
    m = ocp.Model(time_unit="h")
    tank, on = m.state("tank", start=48, min=40, max=60), m.control("on", binary=True)
    heat = (
        on * m.control("level", min=1.8, max=6) if as_product else m.control("heat", min=1.8 * on, max=6 * on)
    )
    m.equation(0.6 * m.der(tank) == heat - 1)
    p = ocp.Problem(m, 24, {m.input("price"): ocp.held(pd.Series(prices, np.arange(48) / 2))})
    p.subject_to(p.final(tank) >= 48)
    p.minimize(p.integral(m["price"] * heat / (6.5 - 0.07 * tank)) + 0.1 * p.starts(on))
    solution = p.solve(ocp.Radau(48))
    best = best_by_recursion(prices, 0.1)
    assert solution.objective == pytest.approx(best, rel=0.02)
    assert solution.stats.bound <= best


def test_dynamic_programming_refuses_to_compare_many_samples():
    m = ocp.Model()
    on = m.control("on", binary=True)
    m.equation(m.der(m.state("x", start=0)) == on)
    p = ocp.Problem(m, 96)
    p.minimize(ca.sum1(ca.fmax(0, ca.diff(p.at(on, np.arange(96) + 0.5)))))
    with pytest.raises(ocp.ModelError, match=r"p\.starts"):
        p.solve(ocp.DynamicProgramming(96))


def test_a_controller_notices_when_a_later_window_is_not_convex():
    m = ocp.Model(time_unit="h")
    power = m.control("power", min=-3, max=1)
    m.equation(m.der(m.state("drawn", start=0)) == power)
    p = ocp.Problem(m, 3, {m.input("price"): ocp.held(pd.Series([1, 1, -1.0]))})
    p.minimize(models.energy_cost(p, power, "price", export_price=0.1))
    run = ocp.MPC(p, step=1, horizon=1).simulate()
    assert run.means(power, 1).to_numpy() == pytest.approx([-3, -3, 1], abs=1e-5)
