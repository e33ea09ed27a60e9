"""What would exhaust the memory is refused before it is made."""

import numpy as np
import pandas as pd
import pytest

import ocp

MEMORY = "would exhaust the memory: that takes about .* GB, and the limit is the 8.00 GB"


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setattr("ocp.support.memory._free_bytes", lambda: 8e9)


def many(states, controls=1, **control):
    m = ocp.Model()
    x = m.state("x", size=states, start=1, min=0)
    u = m.control("u", size=controls, **(control or {"min": 0, "max": 1}))
    m.equation(m.der(x) == u[0] - (x**3 if states > 1 else x))
    p = ocp.Problem(m, 1)
    p.minimize(p.integral(u[0]))
    return m, p


class Own:
    def solve(self, task):
        task.plans(200_000)


@pytest.mark.parametrize(
    ("problem", "method", "limit"),
    [
        (lambda: many(200), ocp.Genetic(200_000), MEMORY),
        (lambda: many(200), ocp.Genetic(2, population=10**6), MEMORY),
        (lambda: many(200), Own(), MEMORY),
        (lambda: many(1, 200), Own(), "1,000,000"),
        (lambda: many(1, binary=True, min_on=0.5), ocp.MixedInteger(50_000), MEMORY),
    ],
)
def test_a_method_names_the_limit(problem, method, limit):
    with pytest.raises(ocp.ModelError, match=limit):
        problem()[1].solve(method)


def test_a_simulation_names_the_limit():
    samples = pd.Series(np.arange(200_001) % 2, np.linspace(0, 1, 200_001))
    with pytest.raises(ocp.ModelError, match=MEMORY):
        ocp.simulate(many(200)[0], 1, {"u": samples})
