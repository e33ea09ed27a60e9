import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp


def test_a_violation_between_the_nodes_is_found():
    m = ocp.Model()
    x, v = m.state("x", start=0), m.state("v", start=1)
    m.equation([m.der(x) == v, m.der(v) == -2])  # x = t - t² peaks at 0.25, between nodes at 1/3 and 1
    p = ocp.Problem(m, 1)
    p.subject_to(x <= 0.23, name="ceiling")
    p.subject_to(v <= 2, name="speed")
    report = p.solve(ocp.Radau(1, points=2)).verify()
    assert (report.violations["ceiling"].amount, report.violations["ceiling"].time) == approx((0.02, 0.5))
    assert (report.violations["speed"].amount, report.violations["speed"].time) == (0, None)
    assert not report.ok and not report
    assert "'ceiling' is violated by 0.02 at t = 0.5" in str(report)
    with pytest.raises(ocp.InfeasibleError):
        p.solve()


def test_an_input_that_the_mesh_misses_shows_in_the_objective(integrator):
    m, _, u = integrator(min=1, max=2)
    spike = pd.Series([1, 1, 101, 1, 1], [0, 0.3, 0.31, 0.32, 1])
    p = ocp.Problem(m, 1, {m.input("price"): spike})
    p.minimize(p.integral(m["price"] * u))
    coarse = p.solve(ocp.Radau(1))
    assert (coarse.objective, coarse.verify().objective, coarse.verify().objective_error) == approx(
        (1, 2, 0.5)
    )
    assert p.solve().objective == approx(2, rel=1e-3)


def test_a_missed_end_point_is_reported():
    m = ocp.Model()
    x, u = m.state("x", start=0), m.control("u")
    m.equation(m.der(x) == u - x)
    p = ocp.Problem(m, 1)
    p.subject_to(p.final(x) == 1, name="goal")
    report = p.solve(ocp.Radau(1, points=1)).verify()  # one backward Euler step asks for u = 2
    assert report.violations["goal"].amount == approx(2 * (1 - np.exp(-1)) - 1)
    assert not report.ok


def test_a_polynomial_control_overshoots_on_a_fixed_mesh_only(integrator):
    m, _, u = integrator(min=-1, max=1)
    p = ocp.Problem(m, 1)
    p.minimize(p.integral((m.time - 0.41) * u))
    fixed, refined = p.solve(ocp.Radau(4)), p.solve()
    assert fixed.verify().violations["u.max"].amount > 0.1
    assert fixed["u"].abs().max() <= 1 + 1e-9
    assert refined.verify().violations["u.max"].amount < 1e-8
    assert refined.objective == approx(-(0.41**2 + 0.59**2) / 2, rel=1e-3)


def test_an_optimum_of_zero_passes(integrator):
    m, x, u = integrator(min=0)
    p = ocp.Problem(m, 1)
    p.subject_to(p.final(x) == p.initial(x))
    p.minimize(p.integral(u))
    assert p.solve().verify().ok
