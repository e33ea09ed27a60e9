"""Tables, conditions and roundings of what a plan decides, against closed forms."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.interpolate import PchipInterpolator

import ocp

DEGREES, COPS = [30, 40, 50, 60, 70], [4.5, 3.8, 3.0, 2.4, 2.0]
STRAIGHT = lambda t: np.interp(t, DEGREES, COPS)  # noqa: E731
CURVES = {
    "table": (ocp.table(DEGREES, COPS), PchipInterpolator(DEGREES, COPS)),
    "interpolant": (ca.interpolant("cop", "linear", [DEGREES], COPS), STRAIGHT),
    "in two variables": (
        lambda t: ca.interpolant("cop", "linear", [DEGREES, [0, 1]], COPS + COPS)(ca.vertcat(t, 0.5)),
        STRAIGHT,
    ),
    "pw_lin": (lambda t: ca.pw_lin(t, ca.DM(DEGREES), ca.DM(COPS)), STRAIGHT),
}


@pytest.mark.parametrize("kind", CURVES)
def test_a_cop_by_the_tanks_temperature(kind):
    cop, reference = CURVES[kind]
    m = ocp.Model(time_unit="h")
    tank, power = m.state("tank", start=35), m.control("power", min=0, max=2)
    m.equation(0.5 * m.der(tank) == cop(tank) * power)
    p = ocp.Problem(m, 6)
    p.subject_to(p.final(tank) >= 55)
    p.minimize(p.integral(power))
    solution = p.solve()
    assert solution.objective == pytest.approx(quad(lambda t: 0.5 / reference(t), 35, 55)[0], rel=2e-3)
    assert solution.verify().ok


def boiler(fuel_of):
    """It must give 3 kWh in 2 hours."""
    m = ocp.Model(time_unit="h")
    fuel = m.control("fuel", min=0, max=4)
    m.equation(m.der(m.state("heat", start=0)) == m.output("output", fuel_of(fuel)))
    p = ocp.Problem(m, 2)
    p.subject_to(p.final("heat") >= 3)
    p.minimize(p.integral(fuel))
    return p


def test_mixed_integer_reads_a_table_by_straight_lines_and_shows_it_so():
    solution = boiler(ocp.table([0, 1, 3, 4], [0, 0.2, 2.4, 2.6])).solve(ocp.MixedInteger(2))
    assert solution.objective == pytest.approx(3 + 1 + 0.4 / 1.1)
    assert solution.integral("output") == pytest.approx(3)
    assert solution.verify().ok


def test_mixed_integer_takes_a_table_of_two_unknowns():
    m = ocp.Model()
    a, b = m.control("a", min=0, max=2), m.control("b", min=0, max=2)
    p = ocp.Problem(m, 1)
    p.minimize(p.integral(ocp.table([[0, 1, 2], [0, 1, 2]], [[3, 4, 2], [5, 6, 1], [2, 0.5, 4]])(a, b)))
    solution = p.solve(ocp.MixedInteger(1))
    assert (solution.objective, solution.at(a, 1), solution.at(b, 1)) == pytest.approx((0.5, 2, 1))


IMPORTS = {
    "if_else": lambda grid, price: price * ca.if_else(grid > 0, grid, 0),
    "reversed": lambda grid, price: ca.if_else(grid <= 0, 0, price * grid),
    "mask": lambda grid, price: price * (grid > 0) * grid,
    "price": lambda grid, price: ca.if_else(grid >= 0, price, 0.01) * grid,
    "sign": lambda grid, price: price * (grid + ca.sign(grid) * grid) / 2,
}


@pytest.mark.parametrize("method", [None, ocp.Radau(), ocp.MixedInteger(2)], ids=repr)
@pytest.mark.parametrize("form", IMPORTS)
def test_a_corner_written_as_a_condition(form, method):
    m = ocp.Model(time_unit="h")
    charge = m.control("charge", min=-5, max=5)
    m.equation(m.der(m.state("stored", start=0, min=0, max=5)) == charge)
    p = ocp.Problem(m, 12, {m.input("price"): ocp.held(pd.Series([0.1, 0.5], [0, 6]))})
    p.minimize(p.integral(IMPORTS[form](0.5 + charge, m["price"])))
    assert p.solve(method).objective == pytest.approx(0.6, rel=1e-3)


def fined_room(electricity=lambda heat, room: heat):
    m = ocp.Model(time_unit="h")
    room, heat = m.state("room", start=20), m.control("heat", min=0, max=6)
    m.equation(4 * m.der(room) == heat - 0.2 * room)
    p = ocp.Problem(m, 24)
    p.minimize(p.integral(0.1 * electricity(heat, room) + ca.if_else(room < 20, 10, 0)))
    return p


@pytest.mark.parametrize("method", [None, ocp.Radau(), ocp.MixedInteger(12)], ids=repr)
def test_a_fine_for_each_cold_hour_is_avoided(method):
    solution = fined_room().solve(method)
    assert solution.objective == pytest.approx(9.6, rel=1e-3)
    assert solution.verify().ok


def test_the_fine_is_avoided_in_a_nonlinear_problem_too():
    assert fined_room(lambda heat, room: heat * room / 20).solve().objective == pytest.approx(9.6, rel=1e-3)


@pytest.mark.parametrize("method", [None, ocp.Radau()], ids=repr)
def test_a_controller_avoids_the_fine(method):
    run = ocp.MPC(fined_room(), method, step=4, horizon=8).simulate()
    assert run["room"].iloc[1:].min() >= 20
    assert run.integral("heat") == pytest.approx(96, rel=5e-3)


@pytest.mark.parametrize("method", [None, ocp.Radau(), ocp.MixedInteger(12)], ids=repr)
def test_a_limit_that_steps_down_with_the_charge(method):
    m = ocp.Model(time_unit="h")
    soc, power = m.state("soc", start=0.2, min=0, max=1), m.control("power", min=0, max=8)
    m.equation(10 * m.der(soc) == power)
    p = ocp.Problem(m, 1.2)
    p.subject_to(power <= ca.if_else(soc < 0.6, 8, ca.if_else(soc < 0.9, 6, 2.5)))
    p.maximize(p.final(soc))
    solution = p.solve(method)
    assert solution.objective == pytest.approx(0.95, rel=3e-3)
    assert solution.verify().ok


def test_an_efficiency_that_steps_with_the_state():
    m = ocp.Model()
    x, u = m.state("x", start=0), m.control("u", min=0, max=1)
    m.equation(m.der(x) == ca.if_else(x < 1, 1, 0.5) * u)
    p = ocp.Problem(m, 4)
    p.subject_to(p.final(x) >= 2)
    p.minimize(p.integral(u**2))
    assert p.solve().objective == pytest.approx(9 / 4, rel=3e-3)


def fan():
    m = ocp.Model()
    stage = ca.floor(m.control("stage", min=0, max=3))
    m.equation(m.der(m.state("air", start=0)) == stage)
    return ocp.Problem(m, 4), stage


def test_a_rounding_goes_to_a_method_that_sees_it_or_is_named():
    p, stage = fan()
    p.minimize((p.final("air") - 10) ** 2 + 0.01 * p.integral(stage**2))
    assert p.solve().objective == pytest.approx(0.26, rel=0.01)
    with pytest.warns(ocp.ResultWarning, match="floor"):
        p.solve(ocp.Radau())


def test_mixed_integer_rounds():
    p, stage = fan()
    p.subject_to(p.final("air") >= 10.5)
    p.minimize(p.integral(stage + 0.01 * p.model["stage"]))
    assert p.solve(ocp.MixedInteger(4)).objective == pytest.approx(11.11, rel=1e-5)


def test_a_fee_for_running_at_all_is_seen_or_named():
    p = boiler(lambda fuel: fuel)
    fuel = p.model["fuel"]
    p.minimize(p.integral(fuel + ca.if_else(fuel > 0, 2, 0)))
    assert p.solve().objective == pytest.approx(3 + 2 * 0.75, rel=1e-3)
    with pytest.warns(ocp.ResultWarning, match="if_else"):
        p.solve(ocp.Radau())


def test_a_branch_that_only_guards_a_root_is_no_jump():
    m = ocp.Model()
    level, inflow = m.state("level", start=1), m.control("inflow", min=0, max=3)
    m.equation(m.der(level) == inflow - ca.if_else(level > 0, ca.sqrt(level), 0))
    p = ocp.Problem(m, 1)
    p.minimize(p.integral((level - 1) ** 2 + (inflow - 1) ** 2) + 1)
    assert p.solve().objective == pytest.approx(1)


@pytest.mark.parametrize("method", [None, ocp.Radau(4), ocp.MixedInteger(4)], ids=repr)
@pytest.mark.parametrize(
    "switched", [lambda on, level: on * level, lambda on, level: ca.if_else(on, level, 0)]
)
def test_a_level_that_is_switched(method, switched):
    m = ocp.Model()
    on = m.control("on", binary=True)
    heat = switched(on, m.control("level", min=2, max=3))
    m.equation(m.der(m.state("stored", start=0)) == heat)
    p = ocp.Problem(m, 4, {m.input("price"): ocp.held(pd.Series([3.0, 1, 4, 2]))})
    p.subject_to(p.final("stored") >= 6)
    p.minimize(p.integral(m["price"] * heat + ca.if_else(on > 0.5, 0.1, 0)))
    assert p.solve(method).objective == pytest.approx(9.2, rel=1e-3)


def choosing(cost, least=0, most=10, limit=None):
    m = ocp.Model()
    u = m.control("u", min=least, max=most)
    p = ocp.Problem(m, 1)
    if limit:
        p.subject_to(limit(u))
    p.minimize(p.integral(cost(u)))
    return p.solve().objective


def test_a_plan_does_not_stay_on_a_flat_part():
    slope = ocp.table([7, 8, 9], [3, 2, 1])
    assert choosing(slope) == pytest.approx(1, abs=1e-3)
    assert choosing(lambda u: slope(u) ** 2) == pytest.approx(1, abs=1e-3)


def test_the_deepest_valley_is_found():
    assert choosing(ocp.table([0, 1, 3, 5, 10], [4, 0, 5, 1, 6])) == pytest.approx(0, abs=1e-3)
    assert choosing(lambda u: u, -3, 3, lambda u: ca.fabs(u + 2) >= 0.5) == pytest.approx(-3, abs=1e-3)


def test_a_remainder():
    assert choosing(lambda u: ca.fmod(u, 3) - 0.1 * u, 1, 8) == pytest.approx(-0.6, abs=1e-3)


def test_a_vast_bound_does_not_hide_small_values():
    cost = choosing(lambda u: ca.if_else(u > 0, 1, 0) + ca.fabs(u - 5), most=1e5)
    assert cost == pytest.approx(1, abs=1e-3)
