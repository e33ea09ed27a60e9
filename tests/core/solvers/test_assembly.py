"""The derivatives that IPOPT gets against differences, and the presolved program against the whole one."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.solvers import presolve


@pytest.mark.parametrize("method", [ocp.Radau(3), ocp.Radau(3, tolerance=0.1)], ids=["fixed", "refined"])
def test_assembled_derivatives(method):
    m = ocp.Model()
    x, y, u = m.state("x", start=1), m.algebraic("y"), m.control("u", min=-2, max=2)
    k, w = m.parameter("k", 1, free=True, min=0.5, max=2), m.input("w")
    m.equation([m.der(x) == u * w - k * y, y + y**3 == x * ca.cos(u / 4)])
    p = ocp.Problem(m, ocp.Free(guess=1.5, min=1, max=2), {"w": pd.Series([1, 2], [0, 2])})
    p.subject_to(x * u <= 3)
    p.subject_to(x >= 0.9, soft=1)
    p.minimize(
        p.integral(u**2 + ca.fabs(x - 2)) + p.integral(y) ** 2 + p.at(y, 0.3) * p.final(x) + p.peak(u * y)
    )
    optimum = p.solve(method)._solve_again.args[0]
    scaled, rng = optimum.collocation._ipopt._scaled, np.random.default_rng(0)
    height, width = scaled.derivatives["jac_g"].size_out(1)
    at, weights = rng.uniform(0.1, 0.3, width), rng.normal(size=height + 1)

    def slopes(x):
        return np.vstack(
            [scaled.derivatives["grad_f"](x, [])[1].full().T, scaled.derivatives["jac_g"](x, [])[1].full()]
        )

    def differenced(function):
        return (
            np.column_stack([function(at + step) - function(at - step) for step in 1e-5 * np.eye(width)])
            / 2e-5
        )

    np.testing.assert_allclose(slopes(at), differenced(scaled.values), rtol=1e-7, atol=1e-7)
    hessian = scaled.derivatives["hess_lag"](at, [], weights[0], weights[1:]).full()
    np.testing.assert_allclose(
        hessian, np.triu(differenced(lambda x: weights @ slopes(x))), rtol=1e-7, atol=1e-7
    )


def oscillating(start):
    """Linear states with a complex pair and a real mode, read by limits, beside a nonlinear one."""
    m = ocp.Model()
    x, y, u = m.state("x", size=3, start=start), m.state("y", start=0, min=-1), m.control("u", min=-2, max=2)
    system = ca.DM([[-0.2, 2, 0], [-2, -0.1, 1e-3], [300, 0, -5]]) * m.parameter("speed", 1)
    m.equation([m.der(x) == system @ x + ca.vertcat(0, u + y, m.input("w")), m.der(y) == u - y - y**3])
    p = ocp.Problem(m, 6, {"w": ocp.held(pd.Series([1.0, -2.0, 0.5], [0, 1.3, 4]))})
    p.subject_to(x[0] + x[2] / 100 <= 0.9, name="high")
    p.subject_to(-2 * (x[0] + x[2] / 100) <= 0.6, name="low")
    p.subject_to(p.at(x[1], 2.5) >= 0.1, name="sample")
    if start is None:
        p.subject_to(p.final(x) == p.initial(x), name="periodic")
    p.minimize(p.integral(0.1 * u**2) + p.integral(x[0] * m["w"]) + p.final(x[1]))
    return p


@pytest.mark.parametrize("start", [[0.1, 0, 1], None], ids=["fixed", "periodic"])
@pytest.mark.parametrize("controls", ["polynomial", "constant"])
def test_presolving_changes_no_answer(start, controls, monkeypatch):
    answers = []
    for threshold in (0, 10**9):
        monkeypatch.setattr(presolve, "WORTH_IT", threshold)
        first = oscillating(start).solve(ocp.Radau(14, controls=controls))
        collocation = first._solve_again.args[0].collocation
        height, width = np.subtract(collocation.program.shape, collocation._presolved.linear.shape)
        assert (height > width > 100) == (threshold == 0)
        found = []
        for solution in (first, first.resolve(inputs={"w": 1}), first.resolve(parameters={"speed": 1.2})):
            prices = [solution.shadow_price(name) for name in ("high", "low", "sample", "u.max")]
            found += [
                [solution.objective],
                prices,
                solution["x"].to_numpy().ravel(),
                solution.costate("x").to_numpy().ravel(),
            ]
        assert first.shadow_price("high") > 0.01 and first.shadow_price("low") > 0.01
        answers.append(np.concatenate(found))
    np.testing.assert_allclose(*answers, atol=2e-6)


def test_a_coefficient_that_varies_in_time_is_not_condensed(monkeypatch):
    monkeypatch.setattr(presolve, "WORTH_IT", 0)
    m = ocp.Model()
    x = m.state("x", start=1)
    m.equation(m.der(x) == -m.time * x + m.control("u", min=0, max=1))
    p = ocp.Problem(m, 2)
    p.minimize(p.final(x))
    assert p.solve(ocp.Radau(20)).objective == pytest.approx(np.exp(-2), rel=1e-6)


def test_a_dense_model_on_too_many_elements_is_refused():
    m = ocp.Model()
    x = m.state("x", size=100, start=0)
    m.equation(m.der(x) == m.control("u") - ca.sum1(x) - x)
    with pytest.raises(ocp.ModelError, match="nonzero derivatives"):
        ocp.Problem(m, 1).solve(ocp.Radau(8760))
