"""A chance between the nodes leaves no trace in the plan, and refinement must find it all the same."""

import math

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import ocp

HOURS = np.arange(0, 168.01, 0.25)
DIPS = [101, 333, 500]


def with_dips(usual, lowest):
    values = np.full(len(HOURS), float(usual))
    values[DIPS] = lowest
    return pd.Series(values, HOURS)


def heater(signal):
    m = ocp.Model(time_unit="h")
    heat = m.state("heat", start=0)
    power = m.control("power", min=0, max=1)
    m.equation(m.der(heat) == power)
    return ocp.Problem(m, 168, {m.input("signal"): signal}), power, m["signal"]


@pytest.mark.parametrize("as_function", [False, True])
def test_short_dips_of_an_interpolated_price_are_used(as_function):
    dips = with_dips(0.2, -2)
    p, power, price = heater((lambda hour: np.interp(hour, HOURS, dips)) if as_function else dips)
    p.minimize(10 + p.integral(price * power))
    triangle = 2 * 0.25 * 2 / 2.2
    assert p.solve().objective == pytest.approx(10 - 3 * triangle, rel=1e-3)


def test_short_dips_of_a_load_make_room_under_a_limit():
    p, power, load = heater(with_dips(1, 0.2))
    p.subject_to(power + load <= 1.1)
    p.maximize(p.integral(power))
    assert p.solve().objective == pytest.approx(16.8 + 3 * 0.8 * 0.25, rel=1e-3)


def test_an_input_that_is_merely_added_needs_no_element_for_each_sample():
    noise = pd.Series(np.random.default_rng(0).uniform(0, 1e-3, len(HOURS)), HOURS)
    p, power, load = heater(noise)
    p.subject_to(power + load <= 5)
    p.minimize(p.integral((power - 0.5) ** 2 + load + 1))
    assert p.solve().stats.elements < 100


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
def test_a_burst_at_the_tip_of_a_price_is_found(tolerance):
    """The price is negative for a twentieth of an element, and the nodes see the whole of its shape."""
    m = ocp.Model()
    power = m.control("power", min=0, max=1)
    m.equation(m.der(m.state("heat", start=0)) == power)
    p = ocp.Problem(m, 40)
    p.minimize(p.integral((39.95 - m.time) * power) + 0.1)
    solution = p.solve(ocp.Radau(tolerance=tolerance))
    assert solution.objective == pytest.approx(0.1 - 0.05**2 / 2, rel=tolerance)


PULSES = {
    "triangle": (lambda t: ca.fmax(0, 1 - ca.fabs(t)), 1),
    "bell": (lambda t: ca.exp(-(t**2)), math.sqrt(math.pi)),
    "two steps": (lambda t: ca.tanh(5 * t + 5) - ca.tanh(5 * t - 5), 4),
    "lorentzian": (lambda t: 1 / (1 + t**2), math.pi),
}


@pytest.mark.parametrize("shape", PULSES)
def test_a_narrow_pulse_written_with_time_is_simulated_and_planned_for(shape):
    pulse, area = PULSES[shape]
    width = 1e-3
    m = ocp.Model()
    x = m.state("x", start=0)
    u = m.control("u", min=0, max=1)
    m.equation(m.der(x) == u + pulse((m.time - 7.3137) / width) / width / area)
    assert ocp.simulate(m, 24, {"u": 0})["x"].iloc[-1] == pytest.approx(1, rel=1e-4)
    p = ocp.Problem(m, 24)
    p.subject_to(p.final(x) >= 3)
    p.minimize(p.integral(u**2))
    assert p.solve().objective == pytest.approx(4 / 24, rel=1e-3)
