import casadi as ca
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


def pulsed(integrator, length):
    m, x, u = integrator(min=-1, max=1)
    m.equation(m.der(drawn := m.state("drawn", start=0)) == m.input("draw"))
    p = ocp.Problem(m, 86400, {"draw": lambda time: 0.5 if 20_000.5 <= time < 20_000.5 + length else 0.0})
    p.subject_to(x + drawn <= 0.1, name="cap")
    p.minimize(p.integral(u**2))
    return p


def test_the_check_reads_a_function_itself(integrator):
    with pytest.warns(ocp.ResultWarning, match="missed a pulse of input 'draw'"):
        report = pulsed(integrator, 5).solve().verify()
    assert not report.ok and report.simulation.at("drawn", 86400) == approx(2.5)


def test_the_check_says_how_finely_it_read(integrator):
    report = pulsed(integrator, 0.1).solve().verify()
    assert "input 'draw' was checked every 4.3; a shorter pulse may be missed" in str(report)


@pytest.mark.parametrize(
    ("elements", "verdict"), [(4, "FAILED"), (12, "but a state drifts"), (60, "0.001\n")]
)
def test_a_state_that_drifts_is_never_just_passed(integrator, elements, verdict):
    m, _, u = integrator(min=0, max=1)
    m.equation(m.der(m.state("aside", start=0)) == ca.sin(20 * m.time))
    p = ocp.Problem(m, 1)
    p.minimize(p.integral(1 + u))
    report = p.solve(ocp.Radau(elements)).verify()
    assert verdict in str(report) and ("'aside' departs from the plan" in str(report)) == (elements < 60)
