"""Conditions that are rewritten as corners must keep their values."""

import casadi as ca
import numpy as np
import pytest

from ocp.symbolic.conditions import COMPARISONS, as_corners
from ocp.symbolic.linearity import has_operation

X, K = ca.SX.sym("x"), ca.SX.sym("k")
FAR = (X - 2e5) / 0.1


@pytest.mark.parametrize(
    ("expr", "is_corner"),
    [
        (ca.if_else(X > 5, X, 5), True),
        (ca.if_else(X < 0, -K * X, 2 * X), True),
        (ca.if_else(X * X > 4, X * X - 4, 0) * K, True),
        (ca.sign(X) * X, True),
        (ca.if_else(X > 5, X, 0), False),
        (ca.if_else(FAR > 1, FAR, 0), False),
        (ca.if_else(X > 0, ca.fmin(X, 1e6), 0), False),
        (ca.if_else(X > 0, X * X, 0), False),
    ],
    ids=str,
)
def test_only_a_true_corner_is_rewritten(expr, is_corner):
    new = as_corners(expr, lambda node: ca.depends_on(node, X))
    assert has_operation(new, [*COMPARISONS, ca.OP_SIGN]) != is_corner
    both = ca.Function("both", [X, K], [expr, new])
    old_values, new_values = both(np.array([[-1e7, -3, 0, 1, 5, 7, 2e5 + 1, 1e7]]), 3)
    assert np.array(new_values) == pytest.approx(np.array(old_values), rel=1e-12, abs=1e-12)
