"""Finds a NaN that arises from the inputs' values, and that no result would show."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.support.checks import Array
from ocp.symbolic.vectorised import NUMPY, Vectorised

PARTIAL = (ca.OP_SQRT, ca.OP_LOG, ca.OP_LOG1P, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_ASIN, ca.OP_ACOS)


class _Traced(NamedTuple):
    values: Array | float | None  # None if they depend on an unknown
    is_nan: Any = False
    is_hidden: Any = False


def swallowed_nans(expr: ca.SX, symbols: ca.SX, is_known: Array, points: Array) -> Array:
    """Marks the points at which known values give a NaN that a comparison, fmax or fmin then hides."""
    hidden = np.zeros(len(points), dtype=bool)
    code = Vectorised([symbols], expr)
    if not code.is_supported:
        return hidden

    def rule(operation: int) -> Callable[..., _Traced]:
        def trace(*given: Any) -> _Traced:
            parts = [part if isinstance(part, _Traced) else _Traced(part) for part in given]
            is_nan = reduce(np.logical_or, (part.is_nan for part in parts))
            is_hidden = reduce(np.logical_or, (part.is_hidden for part in parts))
            if operation == ca.OP_IF_ELSE_ZERO:  # a branch that is not taken may hold anything
                test, branch = parts
                is_taken = test.values is not None and test.values != 0
                is_nan, is_hidden = is_taken & branch.is_nan, test.is_hidden | (is_taken & branch.is_hidden)
            elif operation in (ca.OP_FMAX, ca.OP_FMIN, ca.OP_LT, ca.OP_LE):
                is_hidden = is_hidden | is_nan
            if any(part.values is None for part in parts):
                return _Traced(None, is_nan, is_hidden)
            values = NUMPY[operation](*(part.values for part in parts))
            return _Traced(values, np.isnan(values), is_hidden)

        return trace

    inputs = [_Traced(column if known else None) for column, known in zip(points.T, is_known, strict=True)]
    with np.errstate(all="ignore"):
        for result in code(inputs, operations={operation: rule(operation) for operation in NUMPY}):
            hidden |= getattr(result, "is_hidden", False)
    return hidden
