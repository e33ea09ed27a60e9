"""Rate limits on expressions that jump, or whose units start at a minimum load. Synthetic."""

import casadi as ca
import pandas as pd
import pytest

import ocp


def held(values, times):
    return ocp.held(pd.Series(values, times, dtype=float))


@pytest.mark.parametrize("compared", ["time", "outside", "clock"])
def test_a_control_offsets_the_jump_of_a_condition(compared):
    """Against a step of 4 at 2 per hour, c climbs to 2, drops to -2 and climbs back: 2 * 4/3."""
    m = ocp.Model(time_unit="h")
    c, outside, clock = m.control("c", min=-5, max=5), m.input("outside"), m.state("clock", start=0)
    m.equation(m.der(clock) == 1)
    load = ca.if_else((m.time if compared == "time" else m[compared]) > 2, 4, 0)
    p = ocp.Problem(m, 4, {outside: lambda t: t})
    p.subject_to(ca.fabs(m.der(load + c)) <= 2)
    p.minimize(p.integral(c**2))
    assert p.solve().objective == pytest.approx(8 / 3, rel=2e-3)


def test_a_jump_that_nothing_offsets_is_warned_of():
    m = ocp.Model(time_unit="h")
    x = m.state("x", start=0)
    m.equation(m.der(x) == m.control("u", min=-5, max=5))
    p = ocp.Problem(m, 4)
    p.subject_to(m.der(x + ca.if_else(m.time > 2, 4, 0)) <= 1)
    p.maximize(p.final(x))
    with pytest.warns(ocp.ResultWarning, match="counts that as no change"):
        p.solve(ocp.Radau(4))


@pytest.mark.parametrize("order", [("cheap", "dear"), ("dear", "cheap")])
def test_any_control_of_a_sum_may_take_a_jump(order):
    m = ocp.Model(time_unit="h")
    load = m.input("load")
    for name in order:
        m.control(name, min=0, max=4)
    net = load - m["cheap"] - m["dear"]
    p = ocp.Problem(m, 4, {load: held([0, 4, 0, 4], [0, 1, 2, 3])})
    p.subject_to([ca.fabs(m.der(net)) <= 0.01, net <= 0])
    p.minimize(p.integral(10 * m["dear"] + m["cheap"]))
    assert p.solve(ocp.MixedInteger(4)).objective == pytest.approx(8)


def unit(form):
    """A model, the power of a unit that is off or gives 4 to 10, and its limits."""
    m = ocp.Model(time_unit="h")
    on = m.control("on", binary=True)
    if form == "product":
        return m, on * m.control("level", min=4, max=10), []
    if form == "extra":
        extra = m.control("extra", min=0, max=6)
        return m, 4 * on + extra, [extra <= 6 * on]
    if form == "two parts":
        power = m.control("first", min=0, max=5) + m.control("second", min=0, max=5)
        return m, power, [power >= 4 * on, power <= 10 * on]
    power = m.control("power", min=0, max=10)
    if form == "output":
        m.output("headroom", power - 4 * on, min=0)
        return m, power, [power <= 10 * on]
    if form == "algebraic":
        heat = m.algebraic("heat")
        m.equation(heat == 2 * power)
        return m, power, [heat >= 8 * on, heat <= 20 * on]
    return m, power, [ca.fabs(power - 7 * on) <= 3 * on]


@pytest.mark.parametrize("form", ["product", "extra", "two parts", "output", "algebraic", "magnitude"])
def test_a_unit_starts_at_its_minimum_load_however_that_is_written(form):
    """Off for the first hour, then from 4 to 10 in six hours, and five more at 10."""
    m, power, limits = unit(form)
    p = ocp.Problem(m, 12)
    p.subject_to([*limits, ca.fabs(m.der(power)) <= 1, p.initial(m["on"]) == 0])
    p.maximize(p.integral(power))
    assert p.solve(ocp.MixedInteger(12)).objective == pytest.approx(42 + 50)


@pytest.mark.parametrize("form", ["cost", "export"])
def test_what_only_looks_like_a_minimum_load_allows_no_jump(form):
    m = ocp.Model(time_unit="h")
    on, power = m.control("on", binary=True), m.control("power", min=-10 * (form == "export"), max=10)
    p = ocp.Problem(m, 4)
    p.subject_to([ca.fabs(m.der(power)) <= 1, p.initial(power) == 0, p.initial(on) == 0])
    if form == "export":
        p.subject_to(power + 1 + 3 * on >= 0)
    p.minimize(p.integral(0.5 * on - power if form == "cost" else 0.01 * on + power))
    sol = p.solve(ocp.MixedInteger(4))
    assert abs(sol.integral(power)) == pytest.approx(8)


def test_a_held_control_tied_to_a_ramp_is_warned_of_and_the_advice_works():
    def solved(is_algebraic):
        m = ocp.Model(time_unit="h")
        power = m.control("power", min=0, max=10)
        heat = m.algebraic("heat") if is_algebraic else m.control("heat", min=0, max=30)
        if is_algebraic:
            m.equation(heat == 3 * power)
        p = ocp.Problem(m, 4)
        p.subject_to(
            [m.der(power) <= 1, p.initial(power) == 0, *([] if is_algebraic else [heat == 3 * power])]
        )
        p.maximize(p.integral(heat))
        return p.solve(ocp.MixedInteger(4))

    with pytest.warns(ocp.ResultWarning, match=r"Declare 'heat' with algebraic\(\)"):
        solved(False)
    assert solved(True).objective == pytest.approx(24)


@pytest.mark.parametrize("two_way", [False, True])
def test_a_generator_of_negative_power_starts_at_its_minimum(two_way):
    m = ocp.Model(time_unit="h")
    on, power = m.control("on", binary=True), m.control("power", min=-10, max=10 * two_way)
    pumping = m.control("pumping", binary=True) if two_way else 0
    p = ocp.Problem(m, 12)
    p.subject_to([power <= 10 * pumping - 4 * on, power >= 4 * pumping - 10 * on, on + pumping <= 1])
    p.subject_to([ca.fabs(m.der(power)) <= 1, p.initial(on) == 0, p.initial(power) == 0])
    p.minimize(p.integral(power))
    assert p.solve(ocp.MixedInteger(12)).objective == pytest.approx(-42 - 50)


@pytest.mark.parametrize("form", ["never off", "in a window"])
def test_a_floor_that_is_no_minimum_load_allows_no_jump(form):
    m = ocp.Model(time_unit="h")
    flag, power = m.control("flag", binary=True), m.control("power", min=0, max=10)
    p = ocp.Problem(m, 4)
    p.subject_to(power >= 3 * flag, when=(3.5, 4) if form == "in a window" else None)
    p.subject_to([ca.fabs(m.der(power)) <= 1, p.initial(power) == 0])
    if form == "in a window":
        p.subject_to(power <= 10 * flag)
    p.maximize(p.integral(power))
    assert p.solve(ocp.MixedInteger(4)).objective == pytest.approx(8)
