"""Arrays of affine functions of a program's columns, on which a model's expressions can be run."""

from __future__ import annotations

from typing import Any

import numpy as np

from ocp.support.checks import Array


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


class Truth(Affine):
    """One that is always zero or one."""

    def negated(self) -> Truth:
        opposite = 1 - self
        return Truth(opposite.terms, opposite.constant)
