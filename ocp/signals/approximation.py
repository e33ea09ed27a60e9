"""Turns a Python function of time into a piecewise polynomial, and finds its jumps and kinks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ocp.errors import DataError
from ocp.signals.horizon import SHORTEST_SPAN, resolution
from ocp.signals.piecewise import Piecewise, fitting_matrix, lobatto, merge_times
from ocp.support.checks import Array

FIRST_PIECES = 360
MOST_SAMPLES = 2_000_000
ACCURACY = 1e-10
CHECKS = 20_000
OFF_THE_GRID = (5**0.5 - 1) / 2  # no round time falls on a check
DISAGREEMENT = 1e-6
FRACTIONS = lobatto(9)
TO_COEFFICIENTS = fitting_matrix(FRACTIONS)


@dataclass(frozen=True, kw_only=True)
class Sampled(Piecewise):
    """A function that was read by sampling. A check reads it again, at `CHECKS` times of its own."""

    sample: Callable[[Array], Array]
    what: str
    berth: float

    @classmethod
    def of(
        cls,
        sample: Callable[[Array], Array],
        start: float,
        end: float,
        what: str,
        knots: Array | None = None,
        berth: float = 1 / 16,
    ) -> Self:
        fitted = approximate(sample, start, end, what, knots, berth)
        return cls(fitted.edges, fitted.coefficients, sample=sample, what=what, berth=berth)

    @property
    def spacing(self) -> float:
        """No pulse that is longer than this escapes the check."""
        return float(np.ptp(self.edges) / CHECKS)

    @cached_property
    def reread(self) -> tuple[Piecewise, Array]:
        """The function as the check finds it, and the times at which the first reading was wrong."""
        start, end = self.edges[[0, -1]]
        times = start + self.spacing * (np.arange(CHECKS) + OFF_THE_GRID)
        values = self.sample(times)
        sides = np.hstack([self(times), self(times, after=True)])
        is_wrong = np.abs(sides - values[:, None]).min(axis=1) > DISAGREEMENT * np.abs(values).max()
        if not is_wrong.any():
            return self, np.empty(0)
        knots = np.concatenate([self.edges, times[is_wrong]])
        return approximate(self.sample, start, end, self.what, knots, self.berth), times[is_wrong]


def approximate(
    function: Callable[[Array], Array],
    start: float,
    end: float,
    what: str,
    knots: Array | None = None,
    berth: float = 1 / 16,
) -> Piecewise:
    """Fit `function`, which takes an array of times. A pulse between all the first samples is missed.

    `knots` are times at which it may break. Samples keep `berth` resolutions away from each edge.
    """

    def fitted(count: int) -> Piecewise:
        even = np.linspace(start, end, count + 1)
        edges = merge_times(start, end, np.empty(0) if knots is None else knots, even)
        return _fit(_Fitter(function, resolution(start, end), what), edges, berth)

    # Where there are jumps there may be more between the samples, as with a daily hour over a year.
    count = FIRST_PIECES
    result = fitted(FIRST_PIECES)
    while result.jumps.size and (finer := fitted(count := 3 * count + 1)).jumps.size > result.jumps.size:
        result = finer
    return result


def _fit(fitter: _Fitter, edges: Array, berth: float) -> Piecewise:
    low = edges[:-1]
    high = edges[1:]
    starts = []
    pieces = []
    while low.size:
        coefficients, good = fitter.fit(low, high, berth)
        good |= high - low < 16 * fitter.resolution
        starts.append(low[good])
        pieces.append(coefficients[good])
        low = low[~good]
        high = high[~good]
        cut = fitter.find_break(low, high)
        low = np.append(low, cut)
        high = np.append(cut, high)
    order = np.argsort(np.concatenate(starts))
    return _simplified(np.append(np.concatenate(starts)[order], edges[-1]), np.concatenate(pieces)[order])


class _Fitter:
    def __init__(self, function: Callable[[Array], Array], resolution: float, what: str) -> None:
        self.function, self.resolution, self.what = function, resolution, what
        self.samples, self.magnitude = 0, 0.0

    def fit(self, low: Array, high: Array, berth: float) -> tuple[Array, Array]:
        """Each span's coefficients, and whether they fit. The berth keeps a jump at either end out."""
        self.samples += low.size * FRACTIONS.size
        if self.samples > MOST_SAMPLES:
            raise DataError(f"{self.what} is too rough to be given as a function. Pass a pandas series.")
        rounding = 2 * np.spacing(np.abs([low, high]).max(initial=0))
        margin = max(berth * self.resolution, rounding) if berth else 0
        # All samples move inwards: were it the outer two alone, a steep line would never look straight.
        times = (low + margin)[:, None] + (high - low - 2 * margin)[:, None] * FRACTIONS
        values = self.function(times.ravel()).reshape(times.shape)
        self.magnitude = max(self.magnitude, np.abs(values).max(initial=0))
        coefficients = (values - values[:, [0]]) @ TO_COEFFICIENTS.T
        coefficients[:, 0] += values[:, 0]
        return coefficients, np.abs(coefficients[:, -2:]).max(axis=1) <= ACCURACY * self.magnitude

    def find_break(self, low: Array, high: Array) -> Array:
        """Where to cut each span: bisect towards the trouble while it lies in one half only."""
        first = low
        last = high
        low = low.copy()
        high = high.copy()
        active = np.arange(len(low))
        finest = max(self.resolution / 16, 2 * np.spacing(np.abs([low, high]).max(initial=0)))
        while active.size:
            middle = (low[active] + high[active]) / 2
            left = self.fit(low[active], middle, 0)[1]
            right = self.fit(middle, high[active], 0)[1]
            low[active[left & ~right]] = middle[left & ~right]
            high[active[right & ~left]] = middle[right & ~left]
            active = active[(left != right) & (high[active] - low[active] > finest)]
        cut = (low + high) / 2
        is_at_an_end = np.minimum(cut - first, last - cut) < SHORTEST_SPAN * self.resolution
        return np.where(is_at_an_end, (first + last) / 2, cut)


def _simplified(edges: Array, coefficients: Array) -> Piecewise:
    """A function made of steps keeps only its jumps."""
    if coefficients[:, 1:].any():
        return Piecewise(edges, coefficients[:, :, None])
    changes = np.append(True, np.diff(coefficients[:, 0]) != 0)
    return Piecewise(np.append(edges[:-1][changes], edges[-1]), coefficients[changes, :1, None])
