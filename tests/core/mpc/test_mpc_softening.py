"""From a measurement outside its limits, a controller steers back, whatever the problem's form."""

import casadi as ca
import pandas as pd
import pytest
from pytest import approx

import ocp

METHODS = pytest.mark.parametrize("method", [None, ocp.MixedInteger()], ids=["default", "linear"])


def room(watts=1, inputs=None, **control):
    """It loses 3.6 kW at 20 °C."""
    m = ocp.Model(time_unit="h")
    air, allowed = m.state("air", start=19.9, min=20, max=22), m.input("allowed")
    heat = m.control(
        "heat", **{name: allowed if value == "input" else value for name, value in control.items()}
    )
    kw = 6 * heat if control.get("binary") else heat / watts
    m.equation(4 * m.der(air) == kw - 0.2 * (air - 2))
    m.input("price")
    return ocp.Problem(m, 12, {"allowed": 6, "price": 0.3} | (inputs or {})), air, heat


@METHODS
@pytest.mark.parametrize(("watts", "most"), [(1, None), (1e6, None), (1, "input")])
def test_heat_that_is_off_by_default_still_counts(method, watts, most):
    p, _, heat = room(watts, min=0, max=most)
    p.minimize(p.integral(0.3 * heat))
    run = ocp.MPC(p, method, step=1, horizon=4).simulate(until=4)
    assert run.at("air", 4) == approx(20, abs=0.01) and run.at("heat", 3.5) / watts == approx(3.6, abs=0.1)


def test_a_cost_that_is_flat_at_the_default_still_counts():
    p, _, heat = room(min=-6, max=6)
    p.minimize(p.integral(heat**2))
    assert ocp.MPC(p, step=1, horizon=4).simulate(until=2).at("air", 2) > 19.999


@METHODS
def test_the_price_of_a_miss_follows_that_of_energy(method):
    p, _, heat = room(inputs={"price": ocp.held(pd.Series([1e-7, 0.3, 0.3], [0, 4, 8]))}, min=0, max=6)
    p.minimize(p.integral(heat * p.model["price"]))
    controller = ocp.MPC(p, method, step=1, horizon=3)
    controller.step(0, {"air": 19.9})
    assert controller.step(6, {"air": 19})["heat"] == approx(6, abs=1e-4)


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_switch_keeps_its_moving_bound(allowed):
    p, _, heat = room(binary=True, max="input", inputs={"allowed": allowed})
    p.minimize(p.integral(heat))
    controller = ocp.MPC(p, step=1, horizon=6)
    assert controller.step(0, {"air": 19.9}) == {"heat": allowed}
    assert controller.log["status"].tolist() == ["softened"]


def test_a_control_with_a_limited_rate_needs_no_start():
    p, _, heat = room(min=0, max=6)
    p.subject_to(ca.fabs(p.model.der(heat)) <= 1)
    p.minimize(p.integral(heat))
    assert ocp.MPC(p, step=1, horizon=6).step(0, {"air": 18})["heat"] == approx(6, abs=1e-3)


def test_a_kink_that_needs_bounds_keeps_some():
    p, air, heat = room(binary=True)
    p.minimize(p.integral(heat + ca.fmin(ca.fmax(21 - air, 0), 0.5)))
    controller = ocp.MPC(p, ocp.MixedInteger(), step=1, horizon=4)
    assert controller.step(0, {"air": 19.9}) == {"heat": 1}
    assert controller.log["status"].tolist() == ["softened"]
