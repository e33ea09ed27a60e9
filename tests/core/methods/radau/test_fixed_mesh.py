"""Controls between the nodes of a mesh that is not refined."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp

TIMES = np.linspace(0, 1, 2001)


def braking(**bounds):
    """The quickest way to rest takes 0.3 + 2 sqrt(1.045), with one switch."""
    m = ocp.Model()
    x, v = m.state("x", start=1), m.state("v", start=0.3)
    most = m.parameter("most", 1) if bounds.get("varying") else 1
    u = m.control("u", min=-most, max=most)
    m.equation([m.der(x) == v, m.der(v) == u])
    p = ocp.Problem(m, ocp.Free(2, min=0.1))
    p.subject_to([p.final(x) == 0, p.final(v) == 0])
    p.minimize(p.duration)
    return p


@pytest.mark.parametrize("varying", [False, True])
def test_an_overshoot_is_named_and_the_advice_works(varying):
    with pytest.warns(ocp.ResultWarning, match="'u' leaves its bounds.*controls=\"bounded\""):
        loose = braking(varying=varying).solve(ocp.Radau(20))
    bounded = braking(varying=varying).solve(ocp.Radau(20, controls="bounded"))
    assert loose.at("u", TIMES * loose.objective).abs().max() > 1.02
    assert bounded.at("u", TIMES * bounded.objective).abs().max() < 1 + 1e-7
    assert bounded.objective == approx(0.3 + 2 * np.sqrt(1.045), rel=1e-3) and bounded.stats.elements == 20


def test_bounded_controls_lose_no_accuracy_inside_their_bounds(integrator):
    m, x, u = integrator(start=1, min=-5, max=5)
    p = ocp.Problem(m, 1)
    p.minimize(p.integral(x**2 + u**2))
    assert p.solve(ocp.Radau(10, controls="bounded")).objective == approx(np.tanh(1), abs=1e-9)


@pytest.mark.parametrize("through_an_algebraic", [False, True])
def test_an_equality_between_held_controls(through_an_algebraic):
    m = ocp.Model()
    x, a, b = m.state("x", start=0), m.control("a", min=0, max=2), m.control("b", min=0, max=2)
    m.equation(m.der(x) == a - b)
    total = m.algebraic("total", guess=1, min=0) if through_an_algebraic else a + b
    if through_an_algebraic:
        m.equation(total**2 == (a + b) ** 2)
    p = ocp.Problem(m, 1, {m.input("demand"): ocp.held(pd.Series([1, 0.5], [0, 0.5]))})
    p.subject_to(total == m["demand"])
    p.minimize((p.final(x) - 2) ** 2)
    assert p.solve(ocp.Radau(20, controls="constant")).objective == approx(1.25**2)
    assert ocp.MPC(p, ocp.Radau(), step=0.25).simulate().at(x, 1) == approx(0.75)


def test_a_control_that_passes_a_soft_limit_unpriced(integrator):
    m, speed, u = integrator()
    m.equation(m.der(m.state("place", start=0)) == speed)
    p = ocp.Problem(m, 2)
    p.subject_to([u <= 1, u >= -1], soft=100)
    p.subject_to(p.final(speed) == 0)
    p.maximize(p.final("place"))
    with pytest.warns(ocp.ResultWarning, match='controls="constant"'):
        p.solve(ocp.Radau(7, controls="bounded"))
    assert p.solve(ocp.Radau(8, controls="constant")).objective == approx(1, abs=1e-6)
