"""Piecewise polynomials: the one form in which inputs, plans and simulations are kept."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.polynomial import chebyshev, legendre

from ocp.signals.horizon import SHORTEST_SPAN, resolution
from ocp.support.checks import Array


@dataclass(frozen=True)
class Piecewise:
    """A vector function of time; `coefficients[piece, order, entry]` are Chebyshev's, on each piece.

    `following` is the value of a user's step that begins just where these end, if there is one.
    """

    edges: Array
    coefficients: Array
    following: float = np.nan

    @classmethod
    def through(cls, edges: Array, fractions: Array, values: Array) -> Piecewise:
        """The polynomials through `values[piece, node, entry]`, at these fractions of each piece."""
        return cls(edges, fitting_matrix(fractions) @ values)

    @classmethod
    def from_starts(cls, edges: Array, fractions: Array, values: Array) -> Piecewise:
        """Like `through`, but measured from each piece's start, so that what is constant stays exactly so."""
        fitted = cls.through(edges, fractions, values - values[:, :1])
        fitted.coefficients[:, 0] += values[:, 0]
        return fitted

    @classmethod
    def joining(cls, edges: Array, values: Array) -> Piecewise:
        """Straight lines through a row of values at each edge."""
        return cls.through(edges, np.array([0.0, 1.0]), np.stack([values[:-1], values[1:]], axis=1))

    @classmethod
    def constant(cls, start: float, end: float, values: float | Array) -> Piecewise:
        return cls(np.array([start, end]), np.reshape(np.asarray(values, dtype=float), (1, 1, -1)))

    @property
    def degree(self) -> int:
        return int(self.coefficients.shape[1] - 1)

    def __call__(self, times: Array, after: bool | Array = False) -> Array:
        """One row of values for each time. On an edge it is the value just before, unless `after`."""
        if not self.degree and len(self.edges) == 2:
            return np.repeat(self.coefficients[0], len(times), axis=0)
        piece, fraction = locate(self.edges, times, after)
        values = self.coefficients[piece, 0]
        position = 2 * fraction[:, None] - 1
        before = np.ones(position.shape)
        basis = position
        for order in range(1, self.degree + 1):
            values += basis * self.coefficients[piece, order]
            before, basis = basis, 2 * position * basis - before
        return values

    def entries(self, indices: Array | Sequence[int]) -> Piecewise:
        return Piecewise(self.edges, self.coefficients[:, :, indices])

    def within(self, start: float, end: float) -> Piecewise:
        """The pieces that a span needs. Steps are cut to it, or stretched; other pieces may reach beyond."""
        (first, last), _ = locate(self.edges, np.array([start, end]), np.array([True, False]))
        edges = self.edges[first : max(first, last) + 2].copy()
        if not self.degree:
            edges[[0, -1]] = start, end
        return Piecewise(edges, self.coefficients[first : first + len(edges) - 1])

    def replaced(self, other: Piecewise) -> Piecewise:
        """With the other's values wherever it has any."""
        if other.edges[0] >= self.edges[-1] or other.edges[-1] <= self.edges[0]:
            return self
        edges = merge_times(self.edges[0], self.edges[-1], other.edges, self.edges)
        fractions = inner_fractions(max(self.degree, other.degree))
        times = spread_over(edges, fractions).ravel()
        is_other = (times > other.edges[0]) & (times < other.edges[-1])
        values = np.where(is_other[:, None], other(times), self(times))
        return Piecewise.through(edges, fractions, values.reshape(len(edges) - 1, len(fractions), -1))

    def derivative(self) -> Piecewise:
        slopes = chebyshev.chebder(self.coefficients, scl=2, axis=1)
        return Piecewise(self.edges, slopes / np.diff(self.edges)[:, None, None])

    def mean(self, start: float, end: float) -> Array:
        """Of each entry, over a span."""
        edges = merge_times(start, end, self.edges)
        nodes, weights = legendre.leggauss(self.degree // 2 + 1)
        values = self(spread_over(edges, (nodes + 1) / 2).ravel())
        area = np.outer(np.diff(edges), weights).ravel() @ (values - values[0])
        return values[0] + area / (2 * (end - start))

    @cached_property
    def jumps(self) -> Array:
        """The inner edges at which the value jumps."""
        ends = self.coefficients.sum(axis=1)
        starts = (-1.0) ** np.arange(self.degree + 1) @ self.coefficients
        noise = 1e-7 * np.abs(self.coefficients).max(axis=(0, 1)) if self.degree else 0
        return self.edges[1:-1][(np.abs(starts[1:] - ends[:-1]) > noise).any(axis=1)]

    def symbolic(self, time: ca.SX) -> ca.SX:
        """The first entry as an expression of a time that is not known yet."""
        now = ca.MX.sym("time")
        edges = ca.MX(ca.DM(self.edges))
        piece = ca.low(edges, now - resolution(self.edges[0], self.edges[-1]))
        position = 2 * (now - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
        orders = [ca.MX(ca.DM(column))[piece] for column in self.coefficients[:, :, 0].T]
        value = chebyshev_sum(orders, position)
        return ca.Function("signal", [now], [value], {"never_inline": True})(time)


def chebyshev_sum(coefficients: Sequence[ca.SX], position: ca.SX) -> ca.SX:
    """Clenshaw's recurrence, on symbols; `position` runs from -1 to 1."""
    last, before = 0, 0
    for coefficient in coefficients[:0:-1]:
        last, before = coefficient + 2 * position * last - before, last
    return coefficients[0] + position * last - before


def locate(edges: Array, times: Array, after: bool | Array = False) -> tuple[Array, Array]:
    """The piece that holds each time, and the fraction of it that has passed."""
    nudge = resolution(edges[0], edges[-1]) * np.where(after, 1, -1)
    piece = np.searchsorted(edges[1:-1], times + nudge)
    fraction = (times - edges[piece]) / (edges[piece + 1] - edges[piece])
    return piece, np.minimum(np.maximum(fraction, 0), 1)


def fitting_matrix(fractions: Array) -> Array:
    """Turns values at these fractions of a piece into Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(2 * fractions - 1, len(fractions) - 1))


def integration_matrix(fractions: Array) -> Array:
    """Turns values at these fractions of a piece of length one into integrals from its start to each."""
    integrals = chebyshev.chebint(fitting_matrix(fractions), lbnd=-1, scl=0.5)
    return chebyshev.chebvander(2 * fractions - 1, len(fractions)) @ integrals


def lobatto(count: int) -> Array:
    """Chebyshev points from 0 to 1, ends included."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def inner_fractions(degree: int) -> Array:
    """Enough fractions to fit a polynomial of this degree, all clear of a jump at either end."""
    return (lobatto(degree + 1) if degree else np.zeros(1)) * 0.9 + 0.05


def spread_over(edges: Array, fractions: Array) -> Array:
    """The times at these fractions of each piece, one row a piece."""
    return edges[:-1, None] * (1 - fractions) + edges[1:, None] * fractions


def sides_of(edges: Array, fractions: Array) -> tuple[Array, Array]:
    """Those times in a row, and for each whether a value there is the one after a jump."""
    return spread_over(edges, fractions).ravel(), np.tile(fractions < 0.5, len(edges) - 1)


def sum_between(edges: Array, times: Array, rows: Array) -> Array:
    """The sum of the rows whose times lie between each two edges."""
    sums = np.zeros((len(edges) + 1, rows.shape[1]))
    np.add.at(sums, np.searchsorted(edges, times), rows)
    return sums[1:-1]


def merge_times(start: float, end: float, *groups: Array) -> Array:
    """Sorted edges from `start` to `end`. Of times that are nearly equal, the earlier group's is kept."""
    edges = np.array([start, end])
    close = SHORTEST_SPAN * resolution(start, end)
    for group in groups:
        times = np.unique(group[(group > start) & (group < end)])
        times = times[np.diff(times, prepend=start) > close]
        above = np.searchsorted(edges, times)
        edges = np.union1d(edges, times[np.minimum(edges[above] - times, times - edges[above - 1]) > close])
    return edges
