"""Arrays of affine functions of a program's columns, on which a model's expressions can be run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ocp.support.checks import Array
from ocp.symbolic import NUMPY, Operations


class Affine:
    """`constant + sum(weights * column values)` over its terms, which are pairs of arrays that broadcast."""

    __array_ufunc__ = None  # so that NumPy leaves mixed arithmetic to this class

    def __init__(self, terms: dict[int, tuple[Array, Any]], constant: Any = 0.0) -> None:
        self.terms, self.constant = terms, constant  # terms go by the identity of their columns

    @classmethod
    def of(cls, columns: Array, weights: Any = 1.0) -> Affine:
        return cls({id(columns): (columns, weights)})

    @classmethod
    def made(cls, value: Any) -> Affine:
        return value if isinstance(value, Affine) else cls({}, value)

    def __add__(self, other: Any) -> Affine:
        other = Affine.made(other)
        terms = dict(self.terms)
        for key, (columns, weights) in other.terms.items():
            terms[key] = columns, terms[key][1] + weights if key in terms else weights
        return Affine(terms, self.constant + other.constant)

    def __mul__(self, factor: Any) -> Affine:
        terms = {key: (columns, weights * factor) for key, (columns, weights) in self.terms.items()}
        return Affine(terms, self.constant * factor)

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Any) -> Affine:
        return self + -other

    def __rsub__(self, other: Any) -> Affine:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    @property
    def shape(self) -> tuple[int, ...]:
        parts = [part for term in self.terms.values() for part in term]
        return np.broadcast_shapes(np.shape(self.constant), *map(np.shape, parts))

    def table(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The columns and the weights, with the terms on the first axis; the last is the constant."""
        columns = np.zeros((len(self.terms) + 1, *shape), dtype=int)
        weights = np.empty(columns.shape)
        for place, term in enumerate(self.terms.values()):
            columns[place], weights[place] = term
        weights[-1] = self.constant
        return columns, weights


def operations(maximum: Callable[[Affine, Affine], Affine]) -> Operations:
    """What `Vectorised` needs to run a piecewise linear expression; `maximum` makes each kink."""
    on_affine: Operations = {
        ca.OP_ADD: lambda a, b: a + b,
        ca.OP_SUB: lambda a, b: a - b,
        ca.OP_MUL: lambda a, b: a * b,
        ca.OP_DIV: lambda a, b: a * np.divide(1, b),
        ca.OP_NEG: lambda a: -a,
        ca.OP_TWICE: lambda a: 2 * a,
        ca.OP_IF_ELSE_ZERO: lambda test, a: a * (1.0 * (test != 0)),
        ca.OP_FMAX: lambda a, b: maximum(Affine.made(a), Affine.made(b)),
        ca.OP_FMIN: lambda a, b: -maximum(-Affine.made(a), -Affine.made(b)),
        ca.OP_FABS: lambda a: maximum(a, -a),
    }

    def either(code: int) -> Callable[..., Any]:
        def run(*values: Any) -> Any:
            is_affine = any(isinstance(value, Affine) for value in values)
            return on_affine[code](*values) if is_affine else NUMPY[code](*values)

        return run

    return {**NUMPY, **{code: either(code) for code in on_affine}}
