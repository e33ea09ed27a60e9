"""The values of the states and the controls that dynamic programming looks at."""

import copy
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from scipy import sparse

from ocp.errors import ModelError
from ocp.statement import Dae
from ocp.support.checks import Array, is_number, vector, whole_number

MOST_VALUES = 10**7
MOST_BYTES = 2e9
MATRIX_PAYS = 500
USUAL_POINTS = 2200
USUAL_POINTS_ON_OFF = 400
QUICK_PAIRS = 50_000  # of a point and an option
MOST_OPTIONS = 500
USUAL_OPTIONS = (1, 21, 81, 125)


def read_grid(grid: Any) -> Any:
    """Check a count, or a dictionary of counts and lists of values."""
    if not isinstance(grid, Mapping):
        return None if grid is None else whole_number(grid, "`grid`", 2, MOST_VALUES)
    checked: dict[Any, Any] = {}
    for name, given in grid.items():
        what = f"The grid of {str(name)!r}"
        if is_number(given):
            checked[name] = whole_number(given, what, 2, MOST_VALUES)
        elif len(values := np.unique(vector(given, np.size(given), what))) < 2:
            raise ModelError(f"{what} needs at least two values.")
        else:
            checked[name] = values
    return checked


class Sizes:
    """A count or the values themselves for each of the `carried` and for each control.

    Controls that are rounded get the count that is `wanted`, if the user gave none and it is affordable.
    """

    def __init__(self, grid: Any, dae: Dae, carried: Array, wanted: Mapping[int, int] | None = None) -> None:
        self._dae, self._carried = dae, carried
        continuous = len(dae.u) - len(dae.switching)
        points = USUAL_POINTS if continuous else USUAL_POINTS_ON_OFF
        per_state = min(max(int(points ** (1 / max(len(carried), 1))), 3), 101)
        per_control = max(round(USUAL_OPTIONS[min(continuous, 3)] ** (1 / max(continuous, 1))), 3)
        self._given: dict[int, Any] = dict.fromkeys(carried.tolist(), grid if is_number(grid) else per_state)
        self._given |= dict.fromkeys(dae.u.tolist(), grid if is_number(grid) else per_control)
        for index, count in (wanted or {}).items() if not is_number(grid) else ():
            self._given[index] = max(per_control, min(count, int(MOST_OPTIONS ** (1 / continuous))))
        among = np.setdiff1d(list(self._given), list(dae.switching))
        for name, given in grid.items() if isinstance(grid, dict) else ():
            indices = dae.indices(name, among, "a state or a continuous control")
            self._given.update(dict.fromkeys(indices.tolist(), given))
        for index in dae.switching:
            self._given[index] = int(dae.upper[index] - dae.lower[index]) + 1

    def thinned(self) -> Self | None:
        """Coarser counts for a first pass that others will refine, if these would take long."""
        if self.points * self.options <= QUICK_PAIRS:
            return None
        other = copy.copy(self)
        shrunk = (QUICK_PAIRS / (self.points * self.options)) ** (1 / max(len(self._carried), 1))
        other._given = self._given | {
            index: max(int(shrunk * self._given[index]), 3)
            for index in np.intersect1d(self.counted, self._carried).tolist()
        }
        return other

    @property
    def points(self) -> int:
        return math.prod(map(self.count, self._carried.tolist()))

    @property
    def options(self) -> int:
        return math.prod(map(self.count, self._dae.u.tolist()))

    @property
    def counted(self) -> Array:
        """The symbols whose values are spread evenly."""
        return np.array([index for index, given in self._given.items() if is_number(given)], dtype=int)

    def check_memory(self, steps: int, paths: int, rows: int) -> None:
        """Refuse before anything is allocated. `rows` counts the values that a step watches."""
        states = len(self._carried)
        in_step = 8 * (8 * (states + rows + len(self._dae.u)) + 3 * 2 ** min(states, 60))
        needed = (self.points + 2 * paths) * (self.options * in_step + 16 * steps)
        if needed > MOST_BYTES:
            over = f", {paths:,} paths and {steps:,} steps," if steps > 1 else ""
            raise ModelError(
                f"{_big(self.points)} grid points for {states} states, with {_big(self.options)} choices of "
                f"the controls{over} would take at least {_big(needed // 10**9)} GB, "
                f"and the limit is {MOST_BYTES / 1e9:g}. Use a coarser `grid` or fewer states, or "
                "ocp.MixedInteger or ocp.Radau."
            )

    def is_ranged(self, index: int) -> bool:
        """Whether the ends of a symbol's grid are known."""
        width = self._dae.upper[index] - self._dae.lower[index]
        return not is_number(self._given[index]) or math.isfinite(width)

    def axis(self, index: int, low: float = np.nan, high: float = np.nan) -> Array:
        """A symbol's values: as given, or else between its bounds, or else from `low` to `high`."""
        dae = self._dae
        given = self._given[index]
        if not is_number(given):
            if index in dae.u and not dae.lower[index] <= given[0] <= given[-1] <= dae.upper[index]:
                raise ModelError(f"The grid of {dae.names[index]!r} goes beyond its min or max.")
            return given
        if self.is_ranged(index):
            low = dae.lower[index]
            high = dae.upper[index]
        elif np.isnan(low):
            raise ModelError(
                f"Dynamic programming needs a constant min and max for {dae.names[index]!r}, or its values, "
                f"as in grid={{{dae.names[index]!r}: [0, 1, 2]}}."
            )
        values = np.linspace(low, high, given)
        if index in dae.switching:
            return values.round()
        if index in dae.u and low < 0 < high and given > 2:  # doing nothing must be a choice
            values[1 + np.abs(values[1:-1]).argmin()] = 0
        return np.unique(values)

    def count(self, index: int) -> int:
        given = self._given[index]
        return int(given) if is_number(given) else len(given)


class Grid:
    """All combinations of the values on some axes, as the columns of `points`."""

    def __init__(self, axes: list[Array]) -> None:
        self.axes = axes
        self.points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1 if axes else 1)
        self._strides = [math.prod(len(axis) for axis in axes[place + 1 :]) for place in range(len(axes))]
        moving = [(0, stride) for axis, stride in zip(axes, self._strides, strict=True) if len(axis) > 1]
        self._corners = np.array([sum(corner) for corner in itertools.product(*moving)], dtype=int)
        self._is_even = [len(axis) > 1 and np.ptp(np.diff(axis)) < 1e-9 * np.ptp(axis) for axis in axes]

    @property
    def cells(self) -> Array:
        """The mean spacing on each axis."""
        return np.array([np.ptp(axis) / max(len(axis) - 1, 1) for axis in self.axes])

    def nearest(self, point: Array) -> Array:
        """The point, moved into the grid's box."""
        return np.clip(point, [axis[0] for axis in self.axes], [axis[-1] for axis in self.axes])

    def lookup(self, at: Array, is_reused: bool = False) -> Callable[[Array], Array]:
        """A function that interpolates one value a grid point at these points, multilinearly."""
        first, shares = self._located(at)
        if is_reused and at.shape[1] > MATRIX_PAYS:
            weights = np.ones((1, at.shape[1]))
            for share in reversed(shares):
                weights = np.concatenate([weights * (1 - share), weights * share])
            columns = (first[:, None] + self._corners).astype(np.int32).ravel()
            starts = np.arange(0, weights.size + 1, len(weights), dtype=np.int32)
            shape = len(first), self.points.shape[1]
            return sparse.csr_matrix((weights.T.ravel(), columns, starts), shape).dot
        corners = self._corners[:, None] + first

        def interpolate(values: Array) -> Array:
            result = values.take(corners)
            for share in shares:
                low = result[: len(result) // 2]
                high = result[len(result) // 2 :]
                result = low + share * (high - low)
            return result[0]

        return interpolate

    def _located(self, at: Array) -> tuple[Array, list[Array]]:
        """Each cell's first corner, and the shares along it. They extrapolate by up to one cell."""
        first = np.zeros(at.shape[1], dtype=int)
        shares = []
        for axis, stride, is_even, values in zip(self.axes, self._strides, self._is_even, at, strict=True):
            if len(axis) == 1:
                continue
            if is_even:
                place = np.fmin(np.fmax((values - axis[0]) * (1 / (axis[1] - axis[0])), -1), len(axis))
            else:
                wider = np.concatenate([[2 * axis[0] - axis[1]], axis, [2 * axis[-1] - axis[-2]]])
                place = np.interp(np.nan_to_num(values), wider, np.arange(-1, len(axis) + 1))
            cell = np.minimum(place.astype(int), len(axis) - 2)
            np.maximum(cell, 0, out=cell)
            first += stride * cell
            shares.append(place - cell)
        return first, shares


def _big(count: float) -> str:
    return f"{count:,.0f}" if count < 1e12 else f"about 1e{len(str(int(count))) - 1}"
