"""What would exhaust the memory is refused before it is made."""

import numpy as np
import pandas as pd
import pytest

import ocp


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
        (lambda: many(200), ocp.Genetic(200_000), "250,000,000"),
        (lambda: many(200), ocp.Genetic(2, population=10**6), "250,000,000"),
        (lambda: many(200), Own(), "250,000,000"),
        (lambda: many(1, 200), Own(), "1,000,000"),
        (lambda: many(1, binary=True, min_on=0.5), ocp.MixedInteger(50_000), "50,000,000"),
    ],
)
def test_a_method_names_the_limit(problem, method, limit):
    with pytest.raises(ocp.ModelError, match=limit):
        problem()[1].solve(method)


def test_a_simulation_names_the_limit():
    samples = pd.Series(np.arange(200_001) % 2, np.linspace(0, 1, 200_001))
    with pytest.raises(ocp.ModelError, match="the limit is 250,000,000"):
        ocp.simulate(many(200)[0], 1, {"u": samples})
