"""Derivatives by differences, along many arguments at once where no result depends on two of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.support.checks import Array

# From rows of arguments to rows of results, with NaN for a failure. The first row is the point itself.
BatchFunction = Callable[[Array], Array]
CENTRAL_STEP = 6e-6  # the cube root of the rounding error
CURVATURE_STEP = 2e-5  # noisier than the best for a smooth function, but it straddles fewer kinks


class Ranges(NamedTuple):
    """Each argument's typical size, and the bounds that no difference crosses."""

    typical: Array
    lower: Array
    upper: Array

    def sizes(self, at: Array) -> Array:
        return np.maximum(np.abs(at), self.typical)

    def part(self, indices: Array) -> Ranges:
        return Ranges(self.typical[indices], self.lower[indices], self.upper[indices])


class Colouring:
    """Groups the columns of a `pattern` such that no two of a group share a row (Curtis, Powell and Reid).

    `seeds` has a row for each group, with ones at its columns. `rows` and `columns` list the pattern's
    entries column by column, as CasADi does, and `colours` the group of each entry.
    """

    def __init__(self, pattern: Array) -> None:
        self.columns, self.rows = np.nonzero(pattern.T)
        colour_of = np.full(pattern.shape[1], -1)
        taken = np.zeros((0, pattern.shape[0]), dtype=bool)  # the rows that each group reaches
        for column in np.unique(self.columns).tolist():
            fitting = np.flatnonzero(~taken[:, pattern[:, column]].any(axis=1))
            if not fitting.size:
                taken = np.vstack([taken, np.zeros(pattern.shape[0], dtype=bool)])
            colour_of[column] = fitting[0] if fitting.size else len(taken) - 1
            taken[colour_of[column]] |= pattern[:, column]
        self.colours = colour_of[self.columns]
        self.seeds = 1.0 * (colour_of == np.arange(len(taken))[:, None])


class Slopes:
    """The entries of a Jacobian by central differences; beside a bound or a failure, from one side."""

    def __init__(self, pattern: Array, ranges: Ranges) -> None:
        self.colouring, self._ranges = Colouring(pattern), ranges
        groups, rows, colours = len(self.colouring.seeds), self.colouring.rows, self.colouring.colours
        self._near = (1 + colours) * pattern.shape[0] + rows
        self._far = self._near + groups * pattern.shape[0]

    def __call__(self, function: BatchFunction, at: Array, step: float = CENTRAL_STEP) -> Array:
        ranges = self._ranges
        size = step * ranges.sizes(at)
        near = np.where(at + 2 * size <= ranges.upper, size, -size)
        is_central = (ranges.lower <= at - size) & (at + size <= ranges.upper)
        slopes = self._through(function, at, near, np.where(is_central, -near, 2 * near))
        for side in (near, -near) if np.isnan(slopes).any() else ():
            slopes = np.where(np.isnan(slopes), self._through(function, at, side, 2 * side), slopes)
        return slopes

    def _through(self, function: BatchFunction, at: Array, near: Array, far: Array) -> Array:
        """The slopes of the parabolas through the point and two others at these distances."""
        seeds, columns = self.colouring.seeds, self.colouring.columns
        values = function(np.concatenate([at[None], at + seeds * near, at + seeds * far]))
        rises, a, b = (values - values[0]).ravel(), near[columns], far[columns]
        return (rises[self._near] * (b / a) - rises[self._far] * (a / b)) / (b - a)


class Curvatures:
    """Second derivatives by forward differences, among the entries of a Jacobian that are `curved`.

    Each is of the result at `rows` by the arguments at `firsts` and `seconds`, in CasADi's order.
    """

    def __init__(self, curved: Array, ranges: Ranges) -> None:
        colouring, self._ranges = Colouring(curved), ranges
        groups, width = len(colouring.seeds), curved.shape[0]
        entry, other = np.nonzero(colouring.rows[:, None] == colouring.rows)
        order = np.lexsort((entry, colouring.columns[other]))
        entry, other = entry[order], other[order]
        self.rows = colouring.rows[entry]
        self.firsts, self.seconds = colouring.columns[entry], colouring.columns[other]
        low, high = np.sort([colouring.colours[entry], colouring.colours[other]], axis=0)
        pairs, pair = np.unique(low * groups + high, return_inverse=True)
        both = colouring.seeds[pairs // max(groups, 1)] + colouring.seeds[pairs % max(groups, 1)]
        self._seeds = np.vstack([np.zeros(curved.shape[1]), colouring.seeds, both])
        self._first, self._second, self._both = (
            row * width + self.rows for row in (1 + low, 1 + high, 1 + groups + pair)
        )

    def __call__(self, function: BatchFunction, at: Array) -> Array:
        size = CURVATURE_STEP * self._ranges.sizes(at)
        steps = np.where(at + 2 * size <= self._ranges.upper, size, -size)
        values = function(at + self._seeds * steps)
        rises = (values - values[0]).ravel()
        bend = rises[self._both] - rises[self._first] - rises[self._second]
        # One that cannot be found only slows the optimiser, where NaN would stop it.
        return np.where(np.isfinite(bend), bend, 0) / (steps[self.firsts] * steps[self.seconds])
