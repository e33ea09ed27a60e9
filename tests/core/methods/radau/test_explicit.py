"""Algebraic variables that are substituted out of the program change no answer."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp.methods.radau.transcription import explicit


def eliminated(solution):
    collocation = solution._solve_again.args[0].collocation
    return {collocation.dae.names[index] for index in collocation.layout.explicit.indices}


def chained(horizon):
    m = ocp.Model()
    x, u = m.state("x", start=0.2), m.control("u", min=-2, max=2)
    w, k = m.input("w"), m.parameter("k", 1)
    rate, total, known, squared, root, scaled = map(
        m.algebraic, ["rate", "total", "known", "squared", "root", "scaled"]
    )
    capped = m.algebraic("capped", max=0.7)
    m.equation(
        [2 * total == 2 * rate + root + known, m.der(x) == rate, rate == w * u - k * x, known == w / 2]
    )
    m.equation([root + root**3 == x, squared == x - 1, capped == x + u / 10, k * scaled == x])
    p = ocp.Problem(m, horizon, {"w": pd.Series([1, 2, 1.5], [0, 1, 3])})
    p.subject_to(total <= 1.35, name="total")
    p.subject_to(rate >= 0.05, soft=0.3)
    p.subject_to(p.at(total, 0.33) <= 0.95, name="sample")
    p.minimize(p.integral(0.05 * u**2 + squared**2 + scaled / 10) + 0.1 * p.peak(rate) + p.final(total) / 100)
    return p


@pytest.mark.parametrize("horizon", [2, ocp.Free(guess=2, min=1.5, max=3)], ids=["fixed", "free"])
@pytest.mark.parametrize("controls", ["polynomial", "constant"])
def test_the_answer_is_that_of_the_whole_program(horizon, controls, monkeypatch):
    answers = []
    for gone in ({"rate", "total", "known"}, set()):
        first = chained(horizon).solve(ocp.Radau(8, controls=controls))
        assert eliminated(first) == gone and min(map(first.shadow_price, ["total", "sample"])) > 1e-3
        found = []
        for solution in (first, first.resolve(inputs={"w": 1.2}), first.resolve(parameters={"k": 1.1})):
            found += [solution.objective, *map(solution.shadow_price, ["total", "sample", "capped.max"])]
            found += [*solution.to_frame().to_numpy().ravel(), *solution.costate("x")]
        answers.append(found)
        monkeypatch.setattr(explicit, "_solve", lambda _: {})
    np.testing.assert_allclose(*answers, atol=2e-6)


def test_a_demand_charge_on_an_explicit_algebraic():
    m = ocp.Model()
    battery = m.add(ocp.models.Battery(capacity_kwh=10, max_power_kw=5, start_soc=0.5))
    grid = m.algebraic("grid")
    m.equation(grid == m.input("load") + battery.power_kw)
    hours = pd.date_range("2026-01-05", periods=5, freq="h", tz="UTC")
    p = ocp.Problem(m, (hours[0], hours[-1]), {"load": ocp.held(pd.Series([1, 6, 3, 2, 2], hours))})
    p.subject_to(p.final(battery.soc) >= 0.5)
    p.minimize(p.peak(grid, over=list(pairwise(hours))))
    solution = p.solve(ocp.Radau(4, controls="constant"))
    assert eliminated(solution) == {"grid"}
    assert solution["grid"].to_numpy() == approx(3, abs=1e-6)  # the mean load


def test_a_sum_that_many_read_stays():
    m = ocp.Model()
    x, mean, u = m.state("x", size=12, start=1), m.algebraic("mean"), m.control("u", min=0, max=1)
    m.equation([mean == sum(x[i] for i in range(12)) / 12, m.der(x) == u - mean])
    p = ocp.Problem(m, 1)
    p.minimize(p.final(x[0]))
    solution = p.solve(ocp.Radau(10))
    assert eliminated(solution) == set() and solution.objective == approx(np.exp(-1), abs=1e-7)
