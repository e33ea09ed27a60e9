"""Published problems with their published optima."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import quad

import ocp


def scalar_lq():
    m = ocp.Model()
    x, u = m.state("x", start=1), m.control("u")
    m.equation(m.der(x) == 0.5 * x + u)
    p = ocp.Problem(m, 1)
    p.minimize(p.integral(0.625 * x**2 + 0.5 * x * u + 0.5 * u**2))
    return p


def bryson_denham():
    m = ocp.Model()
    x, v, u = m.state("x", start=0), m.state("v", start=1), m.control("u")
    m.equation([m.der(x) == v, m.der(v) == u])
    p = ocp.Problem(m, 1)
    p.subject_to(x <= 0.1, name="wall")
    p.subject_to(p.final(x) == 0)
    p.subject_to(p.final(v) == -1)
    p.minimize(p.integral(u**2 / 2))
    return p


def brachistochrone():
    m = ocp.Model()
    x, y, v = (m.state(name, start=0, min=0, max=10) for name in "xyv")
    u = m.control("u")
    m.equation([m.der(x) == v * ca.cos(u), m.der(y) == v * ca.sin(u), m.der(v) == 32.174 * ca.sin(u)])
    p = ocp.Problem(m, ocp.Free(guess=1))
    p.subject_to(p.final(x) == 1)
    p.minimize(p.duration)
    return p


def van_der_pol():
    m = ocp.Model()
    a, b, u = m.state("a", start=0), m.state("b", start=1), m.control("u", max=0.75)
    m.equation([m.der(a) == (1 - b**2) * a - b + u, m.der(b) == a])
    p = ocp.Problem(m, 20)
    p.minimize(p.integral(a**2 + b**2 + u**2))
    return p


def hypersensitive(length=10):
    m = ocp.Model()
    x, u = m.state("x", start=1), m.control("u")
    m.equation(m.der(x) == -(x**3) + u)
    p = ocp.Problem(m, length)
    p.subject_to(p.final(x) == 1.5)
    p.minimize(p.integral(x**2 + u**2))
    return p


def goddard():
    m = ocp.Model()
    h, v = m.state("h", start=1, min=1), m.state("v", start=0, min=0)
    mass, thrust = m.state("mass", start=1, min=0.6, max=1), m.control("thrust", min=0, max=3.5)
    drag = 310 * v**2 * ca.exp(-500 * (h - 1))
    m.equation([m.der(h) == v, m.der(v) == (thrust - drag) / mass - 1 / h**2, m.der(mass) == -thrust / 0.5])
    p = ocp.Problem(m, ocp.Free(guess=0.2))
    p.subject_to(p.final(mass) == 0.6)
    p.maximize(p.final(h))
    return p


def fishing():
    m = ocp.Model()
    prey, hunter, w = m.state("prey", start=0.5), m.state("hunter", start=0.7), m.control("w", min=0, max=1)
    m.equation(m.der(prey) == prey - prey * hunter - 0.4 * prey * w)
    m.equation(m.der(hunter) == -hunter + prey * hunter - 0.2 * hunter * w)
    p = ocp.Problem(m, 12)
    p.minimize(p.integral((prey - 1) ** 2 + (hunter - 1) ** 2))
    return p


@pytest.mark.parametrize(
    ("build", "method", "optimum", "tolerance"),
    [
        (scalar_lq, {"elements": 20}, np.tanh(1) / 2, 1e-9),
        (bryson_denham, {"elements": 100}, 40 / 9, 1e-8),
        (brachistochrone, {"elements": 30}, np.sqrt(np.pi / 32.174), 1e-8),
        (van_der_pol, {"elements": 50}, 3.1761958033, 1e-6),  # JModelica's test suite, on its own mesh
        (hypersensitive, {"elements": 200}, 6.7239254, 1e-5),  # Rao and Mease
        (goddard, {"elements": 200, "controls": "constant"}, 1.01283, 2e-5),  # COPS 3
        (fishing, {"elements": 240, "controls": "constant"}, 1.34408, 1e-4),  # mintOC, relaxed
    ],
)
def test_on_the_published_mesh(build, method, optimum, tolerance):
    assert build().solve(ocp.Radau(**method)).objective == pytest.approx(optimum, rel=tolerance)


@pytest.mark.parametrize("tolerance", [None, 1e-6])
@pytest.mark.parametrize(
    ("build", "optimum", "known_to"),
    [
        (scalar_lq, np.tanh(1) / 2, 0),
        (bryson_denham, 40 / 9, 0),
        (brachistochrone, np.sqrt(np.pi / 32.174), 0),
        (van_der_pol, 3.174984, 1e-6),
        (hypersensitive, 6.7239254, 0),
        (goddard, 1.01283, 1e-5),
        (fishing, 1.34408, 4e-6),
    ],
)
def test_with_a_refined_mesh(build, optimum, known_to, tolerance):
    solution = build().solve(ocp.Radau(tolerance=tolerance))
    assert solution.objective == pytest.approx(optimum, rel=(tolerance or 1e-3) + known_to)
    assert solution.verify(tolerance or 1e-3).ok


@pytest.mark.parametrize("method", [ocp.Radau(200, controls="constant"), None])
def test_goddard_gains_the_published_height(method):
    p = goddard()
    solution = p.solve(method)
    assert solution.objective - 1 == pytest.approx(0.01283, rel=1e-3)
    assert solution[p.duration] == pytest.approx(0.19885, rel=1e-3)


def test_a_singular_arc_does_not_chatter():
    thrust = goddard().solve()["thrust"].loc[0.035:0.06]
    assert thrust.between(1.5, 2.6).all()
    assert thrust.diff().abs().max() < 0.3


@pytest.mark.parametrize("tolerance", [None, 1e-6])
def test_hypersensitive_over_a_long_horizon(tolerance):
    leave = quad(lambda x: 2 * x * (np.sqrt(1 + x**4) - x**2), 0, 1)[0]
    arrive = quad(lambda x: 2 * x * (np.sqrt(1 + x**4) + x**2), 0, 1.5)[0]
    solution = hypersensitive(10_000).solve(ocp.Radau(tolerance=tolerance))
    assert solution.objective == pytest.approx(leave + arrive, rel=tolerance or 1e-3)
    assert solution.stats.elements < 400


def test_costate_and_control_match_the_closed_form():
    solution = scalar_lq().solve(ocp.Radau(40))
    t = solution["x"].index.to_numpy()
    x, costate = np.cosh(1 - t) / np.cosh(1), np.sinh(1 - t) / np.cosh(1)
    np.testing.assert_allclose(solution["x"], x, atol=1e-8)
    np.testing.assert_allclose(solution.costate("x"), costate, atol=1e-6)
    np.testing.assert_allclose(solution["u"], -costate - x / 2, atol=1e-5)


def test_shadow_price_matches_the_closed_form():
    # J = 4 / (9 l), so a wall further off saves 4 / (9 l²) for each unit.
    assert bryson_denham().solve(ocp.Radau(100)).shadow_price("wall") == pytest.approx(400 / 9, rel=1e-5)


@pytest.mark.parametrize(("points", "coarse"), [(1, 64), (2, 16), (3, 8), (4, 4)])
def test_order_at_the_element_ends(points, coarse):
    """min ∫ x² + u², der(x) = u from 1 has x = cosh(T - t) / cosh(T)."""
    m = ocp.Model()
    x, u = m.state("x", start=1), m.control("u")
    m.equation(m.der(x) == u)
    p = ocp.Problem(m, 2)
    p.minimize(p.integral(x**2 + u**2))

    def error(elements):
        ends = np.linspace(0, 2, elements + 1)
        return np.abs(p.solve(ocp.Radau(elements, points)).at(x, ends) - np.cosh(2 - ends) / np.cosh(2)).max()

    assert np.log2(error(coarse) / error(2 * coarse)) == pytest.approx(2 * points - 1, abs=0.15)


@pytest.mark.parametrize("points", range(5, 10))
def test_many_points_on_one_element(points):
    assert scalar_lq().solve(ocp.Radau(1, points)).objective == pytest.approx(np.tanh(1) / 2, rel=1e-8)
