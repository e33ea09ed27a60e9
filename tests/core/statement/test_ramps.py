"""Ramp limits on any expression, against closed forms."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import ocp
from ocp import models

RISE = pd.Series([0.0, 0.0, 4.0, 4.0], [0, 1.5, 2.5, 4])
STEP = ocp.held(pd.Series([0.0, 4.0], [0, 2]))


def smoothing(pv, through=lambda m, export: export):
    m = ocp.Model(time_unit="h")
    charge = m.control("charge", min=-5, max=5)
    m.equation(m.der(m.state("stored", start=5, min=0, max=10)) == charge)
    export = through(m, m.input("pv") - charge)
    p = ocp.Problem(m, 4, {"pv": pv})
    p.subject_to(ca.fabs(m.der(export)) <= 2)
    p.minimize(p.integral(charge**2))
    return p


def algebraic(m, export):
    m.equation(2 * m.algebraic("export") == 2 * export)
    return m["export"]


def connected(m, export):
    m.connect(m.input("export"), export)
    return m["export"]


@pytest.mark.parametrize("through", [lambda m, export: export, algebraic, connected])
def test_a_battery_smooths_an_input(through):
    solution = smoothing(RISE, through).solve()
    assert solution.objective == pytest.approx(2 / 3, rel=2e-3)
    assert solution.verify().ok


def test_it_jumps_with_an_input_that_is_held():
    assert smoothing(STEP).solve().objective == pytest.approx(2 * 4 / 3, rel=2e-3)


def test_a_jump_that_nothing_can_offset_is_refused_with_advice_that_works():
    with pytest.raises(ocp.DataError, match=r"'pv'.*ocp\.interpolated"):
        smoothing(STEP, algebraic).solve()
    assert smoothing(ocp.interpolated(pd.Series([0.0, 4, 4], [0, 2, 4])), algebraic).solve().objective < 1e-6


@pytest.mark.parametrize("method", [None, ocp.MixedInteger(16)], ids=repr)
def test_a_lossy_battery_smooths_a_house(method):
    battery = models.Battery(capacity_kwh=10, max_power_kw=5, charge_efficiency=0.9)
    house = models.Household([battery, models.Load()])
    p = ocp.Problem(house, "4h", {"load.power_kw": RISE.set_axis(3600 * RISE.index)})
    p.subject_to(ca.fabs(house.der(house.power_kw)) <= 2 / 3600)
    p.minimize(p.integral(battery.charge_kw + battery.discharge_kw) / 3600)
    solution = p.solve(method)
    assert solution.objective == pytest.approx(1, rel=2e-3)
    assert solution.verify().ok


def unit():
    m = ocp.Model(time_unit="h")
    on, power = m.control("on", binary=True), m.control("power", min=0, max=10)
    p = ocp.Problem(m, 6, {m.input("margin"): ocp.held(pd.Series([-5.0, 1, 1], [0, 2, 4]))})
    p.subject_to([power >= 4 * on, power <= 10 * on])
    p.subject_to(ca.fabs(m.der(power)) <= 3)
    p.subject_to(p.initial(power) == 0)
    p.maximize(p.integral(m["margin"] * power))
    return p


@pytest.mark.parametrize("method", [None, ocp.MixedInteger(6), ocp.Radau(6)], ids=repr)
def test_a_unit_starts_at_its_minimum_load_and_ramps_from_there(method):
    solution = unit().solve(method)
    assert solution.objective == pytest.approx(2 * 7 + 2 * 10, rel=1e-3)
    assert solution.at("power", [1, 2.5, 5]).to_numpy() == pytest.approx([0, 5.5, 10], abs=0.01)


def test_a_controller_gives_the_means_of_such_a_ramp():
    run = ocp.MPC(unit(), step=1).simulate()
    assert run.means("power", 1).to_numpy() == pytest.approx([0, 0, 5.5, 8.5, 10, 10], abs=0.01)


def test_the_slope_of_an_input_in_an_equation():
    m = ocp.Model()
    m.equation(m.der(m.state("x", start=0)) == m.der(m.input("w")) ** 2)
    assert ocp.simulate(m, np.pi, {"w": np.sin}).at("x", np.pi) == pytest.approx(np.pi / 2, rel=1e-5)


@pytest.mark.parametrize(
    "floors",
    [
        lambda power, on: [power >= 4 - 10 * (1 - on)],
        lambda power, on: [on * (power - 4) >= 0],
        lambda power, on: [power >= 2 * on, power >= 4 * on],
    ],
)
def test_a_minimum_load_in_other_words(floors):
    m = ocp.Model(time_unit="h")
    on, power = m.control("on", binary=True), m.control("power", min=0, max=10)
    p = ocp.Problem(m, 3)
    p.subject_to([*floors(power, on), power <= 10 * on, ca.fabs(m.der(power)) <= 3, p.initial(power) == 0])
    p.maximize(p.integral(power))
    assert p.solve(ocp.MixedInteger(3)).objective == pytest.approx(5.5 + 8.5)
