"""The answer, and the work for it, do not depend on the units."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import ocp


def building(energy, time, zero, limited):
    """A day of heating; one kWh is `energy`, one hour is `time`, and 0 °C is `zero`."""
    power = energy / time
    m = ocp.Model()
    air, wall = m.state("air", start=zero + 20.5), m.state("wall", start=zero + 18)
    heat = m.control("heat", min=0, max=9 * power if limited else None)
    outdoor, price = m.input("outdoor"), m.input("price")
    m.equation(1.5 * energy * m.der(air) == heat + 2 * power * (wall - air))
    m.equation(20 * energy * m.der(wall) == 2 * power * (air - wall) + 0.25 * power * (outdoor - wall))
    hours = np.arange(25.0)
    inputs = {
        "outdoor": pd.Series(zero + 3 - 4 * np.cos(hours * np.pi / 12), hours * time),
        "price": ocp.held(
            pd.Series(np.where((hours >= 16) & (hours < 21), 0.4, 0.15) / energy, hours * time)
        ),
    }
    p = ocp.Problem(m, 24 * time, inputs)
    p.subject_to([air >= zero + 20, air <= zero + 23], name="comfort")
    p.minimize(p.integral(price * heat * (1 + 0.02 * heat / power)))
    return p


@pytest.mark.parametrize("limited", [True, False])
@pytest.mark.parametrize("method", [ocp.Radau(48), None], ids=["fixed", "default"])
def test_si_and_engineering_units_give_the_same_plan(method, limited):
    handy, si = building(1, 1, 0, limited).solve(method), building(3.6e6, 3600, 273.15, limited).solve(method)
    hours = np.arange(0.25, 24, 0.5)
    exact = method is not None
    assert si.objective == pytest.approx(handy.objective, rel=1e-8 if exact else 1e-3)
    np.testing.assert_allclose(
        si.at("air", 3600 * hours) - 273.15, handy.at("air", hours), atol=1e-4 if exact else 0.03
    )
    assert si.shadow_price("comfort") == pytest.approx(
        handy.shadow_price("comfort"), rel=1e-5 if exact else 0.02
    )
    assert 2 / 3 <= si.stats.iterations / handy.stats.iterations <= 3 / 2 or not exact


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
@pytest.mark.parametrize("bound", [None, 10, 1e9])
def test_magnitudes_that_only_a_constraint_reveals(integrator, size, bound):
    m, x, u = integrator(**({} if bound is None else {"min": -bound * size, "max": bound * size}))
    p = ocp.Problem(m, 1)
    p.subject_to([p.final(x) >= size, u <= 3 * size * m.time + 0.25 * size])
    p.minimize(p.integral(u**2))
    # u follows its limit up to the level c at which c - (c - 1/4)² / 6 = 1.
    level = 3.25 - np.sqrt(4.5)
    reached = (level - 0.25) / 3
    optimum = (level**3 - 0.25**3) / 9 + level**2 * (1 - reached)
    assert p.solve(ocp.Radau(60)).objective / size**2 == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_random_stable_linear_quadratic_problems_against_riccati(seed):
    rng = np.random.default_rng(seed)
    n, k, length = rng.integers(1, 6), rng.integers(1, 4), rng.uniform(0.5, 8)
    a, b, root, start = (
        rng.normal(size=(n, n)),
        rng.normal(size=(n, k)),
        rng.normal(size=(n, n)),
        rng.normal(size=n),
    )
    a -= (np.linalg.eigvals(a).real.max() + rng.uniform(0.1, 2)) * np.eye(n)
    q, r, end = root @ root.T, np.diag(rng.uniform(0.1, 2, k)), np.diag(rng.uniform(0, 2, n))

    def riccati(_, flat):
        s = flat.reshape(n, n)
        return (a.T @ s + s @ a - s @ b @ np.linalg.solve(r, b.T @ s) + q).ravel()

    s = solve_ivp(riccati, (0, length), end.ravel(), rtol=1e-11, atol=1e-12).y[:, -1].reshape(n, n)

    # The same problem in random units.
    x_unit, u_unit, t_unit = (
        10 ** rng.uniform(-4, 6, n),
        10 ** rng.uniform(-4, 6, k),
        10 ** rng.uniform(-2, 4),
    )
    m = ocp.Model()
    x, u = m.state("x", size=n, start=start * x_unit) / x_unit, m.control("u", size=k) / u_unit
    m.equation(t_unit * m.der(x) == a @ x + b @ u)
    p = ocp.Problem(m, length * t_unit)
    p.minimize(p.integral(x.T @ q @ x + u.T @ r @ u) / t_unit + p.final(x.T @ end @ x))
    solution = p.solve(ocp.Radau(tolerance=1e-6))
    assert solution.objective == pytest.approx(start @ s @ start, rel=1e-6)
    costate = np.ravel(solution.costate("x").iloc[0]) * x_unit
    np.testing.assert_allclose(costate, 2 * s @ start, atol=1e-5 * np.abs(s @ start).max())


@pytest.mark.parametrize("most", [1e7, 1e9, 1e12, 1e20])
def test_a_vast_bound_that_stands_for_none(most):
    m = ocp.Model()
    stored, power = m.state("stored", start=0, min=0, max=10), m.control("power", min=-5, max=5)
    grid, shed = m.control("grid", min=0, max=most), m.control("shed", min=0, max=most)
    m.equation(m.der(stored) == power)
    p = ocp.Problem(m, 24, {m.input("price"): ocp.held(pd.Series([0.1, 0.4], [0, 12]))})
    p.subject_to(grid + shed >= 1 + power)
    p.minimize(p.integral(m["price"] * grid + 10 * shed))
    assert p.solve().objective == pytest.approx(22 * 0.1 + 2 * 0.4, rel=1e-5)


@pytest.mark.parametrize("method", [ocp.Radau(24, controls="constant"), None], ids=["fixed", "default"])
@pytest.mark.parametrize("price", [1e3, 1e6, 1e9])
def test_a_huge_soft_price_does_not_drown_the_cost(integrator, price, method):
    m, x, u = integrator(start=0.5, min=-1, max=1)
    p = ocp.Problem(m, 24, {m.input("price"): ocp.held(pd.Series([0.1, 0.4], [0, 12]))})
    p.subject_to([x >= 0, x <= 3], soft=price)
    p.minimize(cost := p.integral(m["price"] * (2 + u)))
    assert p.solve(method)[cost] == pytest.approx(12 + 2.5 * 0.1 - 3 * 0.4, rel=1e-4)
