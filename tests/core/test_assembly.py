"""The assembled derivatives against CasADi's own differentiation of the whole program."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import ocp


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
    assembly = p.solve(method)._solve_again.args[0].collocation.assembly

    rng = np.random.default_rng(0)
    scaled, parameters = assembly.nlp.mx_in()
    multipliers = rng.normal(size=assembly.nlp.nnz_out(1))
    f, g = assembly.nlp(scaled, parameters)
    hessian = ca.triu(ca.hessian(0.7 * f + ca.dot(multipliers, g), scaled)[0])
    whole = ca.Function(
        "whole", [scaled, parameters], [ca.gradient(f, scaled), ca.jacobian(g, scaled), hessian]
    )
    at = rng.uniform(0.5, 1, scaled.numel()), rng.uniform(0.5, 1, parameters.numel())
    ours = (
        assembly.derivatives["grad_f"](*at)[1],
        assembly.derivatives["jac_g"](*at)[1],
        assembly.derivatives["hess_lag"](*at, 0.7, multipliers),
    )
    for assembled, expected in zip(ours, whole(*at), strict=True):
        np.testing.assert_allclose(assembled.full(), expected.full(), rtol=1e-9, atol=1e-9)
