"""Derivatives through calls that CasADi cannot look into,
against those of the same expression in the open.
"""

import casadi as ca
import numpy as np
import pytest

from ocp.symbolic import calls

AT = [0.3, 0.7, 1.1]


def hidden(function, order=2):
    at = ca.SX.sym("at", function.numel_in(0))
    slopes = ca.jacobian(function(at), at)
    if not order or not slopes.nnz():
        return calls.Opaque(function)
    nonzeros = ca.Function("slopes", [at], [ca.vertcat(*slopes.nonzeros())])
    return calls.Opaque(function, slopes.sparsity(), hidden(nonzeros, order - 1))


@pytest.mark.parametrize(
    "inner", [lambda a: [a[0] * ca.sin(a[1]), a[2] ** 3], lambda a: [4, a[0] * a[2]], lambda a: [1, 2]]
)
def test_jacobian_and_hessian(inner):
    x = ca.SX.sym("x", 3)
    function = ca.Function("inner", [x], [ca.vertcat(*map(ca.SX, inner(x)))])
    opaque = hidden(function)

    def outer(call):
        first = call(x * x[0])
        return x[:2] - first * call(ca.vertcat(first, x[1]))

    def value(expr):
        return ca.Function("value", [x], [expr])(AT).full()

    expected = value(ca.jacobian(outer(function), x))
    np.testing.assert_allclose(value(calls.jacobian(outer(opaque), x)), expected, atol=1e-12)
    np.testing.assert_allclose(value(ca.jacobian(outer(opaque), x)), expected, atol=1e-12)  # as IDAS takes it
    np.testing.assert_allclose(
        value(calls.hessian(ca.sumsqr(outer(opaque)), x)),
        value(ca.hessian(ca.sumsqr(outer(function)), x)[0]),
        atol=1e-12,
    )
