"""With their defaults, DP and GA come close to what branch and bound proves, or to a published optimum."""

import importlib

import pytest

import ocp


@pytest.fixture
def rivals(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "benchmarks")
    return importlib.import_module("rivals")


def excess(problem, method, exact=None):
    return problem.solve(method).objective / problem.solve(exact or ocp.MixedInteger()).objective - 1


def test_dp_on_the_house(rivals):
    assert -1e-4 < excess(rivals.house(), ocp.DynamicProgramming()) < 0.005


@pytest.mark.parametrize(("seed", "per_kw"), [(0, 1), (1, 5)])
def test_dp_under_a_demand_charge(rivals, seed, per_kw):
    assert -1e-4 < excess(rivals.demand_charge(seed, per_kw), ocp.DynamicProgramming()) < 0.01


def test_dp_on_fishing(rivals):
    found = rivals.fishing().solve(ocp.DynamicProgramming(120)).objective
    assert rivals.FISHING_BOUND < found < 1.01 * rivals.FISHING_BOUND


@pytest.mark.slow
def test_dp_with_long_dwell_times(rivals):
    """Its minutes may beat the optimum on ten."""
    assert abs(excess(rivals.long_dwell(180), ocp.DynamicProgramming(), ocp.MixedInteger(144))) < 0.02


def test_a_given_grid_is_refined_only_on_request(rivals):
    problem = rivals.demand_charge()
    coarse = problem.solve(ocp.DynamicProgramming(24, grid=11))
    assert set(coarse["battery.power_kw"].round(9)) <= set(range(-5, 6))
    assert problem.solve(ocp.DynamicProgramming(24, grid=11, passes=40)).objective < 0.99 * coarse.objective


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_ga_on_the_house(rivals, seed):
    assert -1e-4 < excess(rivals.house(), ocp.Genetic(seed=seed)) < 0.02


def test_a_policy_that_falls_far_behind_the_plan_is_warned_of():
    m = ocp.Model()
    x, u = m.state("x", start=1), m.control("u", min=-3, max=3)
    m.equation(m.der(x) == x + u)
    p = ocp.Problem(m, 10)
    p.minimize(p.integral(x**2 + u**2))
    sol = p.solve(ocp.DynamicProgramming(50))
    assert sol.objective == pytest.approx(1 + 2**0.5, rel=0.01)
    with pytest.warns(ocp.ResultWarning, match="policy comes from the first grid"):
        assert sol.policy
