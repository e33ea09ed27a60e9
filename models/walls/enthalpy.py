"""A material's temperature as a smooth, explicit function of its enthalpy."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from ocp.support.checks import Array

ROUNDING_K = 0.1  # the most by which rounding a corner moves the temperature
THINNING_K = 0.02  # the most by which straight pieces miss a table
PARTS = 16  # of a table's interval, among whose ends the corners are chosen
CORNER_HEIGHT = 3 / 16  # of `_ramp` at zero


class EnthalpyCurve:
    """Straight pieces with rounded corners, from enthalpy in J/kg to °C and to latent heat in J/kg.

    With enthalpy as the state, no step can skip latent heat. And the slope in this direction is bounded, so
    a narrow melting range makes a plateau where the other direction has a cliff.

    `table` holds rising pairs (°C, J/(kg K)), and `ranges` triples (from °C, to °C, J/kg). The enthalpy is
    zero at 0 °C.
    """

    def __init__(
        self, table: Sequence[tuple[float, float]], ranges: Sequence[tuple[float, float, float]]
    ) -> None:
        known, capacities = np.array(table).T
        # Ranges that touch must share a corner, although their ends may differ in the last digit.
        spans = [(round(low, 10), round(high, 10), latent) for low, high, latent in ranges]
        edges = [edge for low, high, _ in spans for edge in (low, high)]
        parts = [np.linspace(low, high, PARTS + 1).round(10) for low, high in pairwise(known)]
        grid = np.unique(np.concatenate([edges, *parts]))
        capacity = np.interp(grid, known, capacities)
        # As in calorimetry, what rises above the line between a table's ends counts as latent.
        peaks = np.maximum(capacity - np.interp(grid, known[[0, -1]], capacities[[0, -1]]), 0)
        molten = sum(latent * np.clip((grid - low) / (high - low), 0, 1) for low, high, latent in spans)
        enthalpy, latent = _integral(grid, capacity) + molten, _integral(grid, peaks.round(6)) + molten

        fixed = np.unique([0, len(grid) - 1, *np.searchsorted(grid, edges)]).tolist()
        kept = [0, *(i for pair in pairwise(fixed) for i in _corners(enthalpy, grid, *pair))]
        self._corners, self._first_c = enthalpy[kept], float(grid[0])
        steps, rises = np.diff(self._corners), np.diff(grid[kept])
        self._slopes = np.concatenate([1 / capacities[:1], rises / steps, 1 / capacities[-1:]])
        self._latent_slopes = np.pad(np.diff(latent[kept]) / steps, 1)
        # Roundings never overlap, so the curve keeps rising; and each is narrower than its melting range.
        room = np.pad(rises, 1, constant_values=np.inf)
        room = np.minimum(room[:-1], room[1:]) / 2 / np.maximum(self._slopes[:-1], self._slopes[1:])
        with np.errstate(divide="ignore"):
            self._widths = np.minimum(room, ROUNDING_K / CORNER_HEIGHT / np.abs(np.diff(self._slopes)))

        self.latent_j_per_kg = float(latent[-1])
        self.sensible_j_per_kg_k = float(capacities[[0, -1]].max())
        self._origin = 0.0
        self._origin = self.enthalpy(0.0)

    def temperature(self, enthalpy: Any) -> Any:
        """In °C, for a column of enthalpies."""
        return self._first_c + self._along(self._slopes, enthalpy)

    def latent(self, enthalpy: Any) -> Any:
        """The part of each enthalpy that has gone into melting."""
        return self._along(self._latent_slopes, enthalpy)

    def enthalpy(self, temperature_c: float) -> float:
        """The inverse of `temperature`, for a number."""
        from scipy.optimize import brentq

        reach = self._corners[-1] + (abs(temperature_c - self._first_c) + 1) / self._slopes[[0, -1]].min()
        low, high = -reach - self._origin, reach - self._origin
        return float(brentq(lambda h: float(self.temperature(ca.DM(h))) - temperature_c, low, high))

    def _along(self, slopes: Array, enthalpy: Any) -> Any:
        enthalpy = enthalpy + self._origin
        bends = zip(np.diff(slopes).tolist(), self._corners.tolist(), self._widths.tolist(), strict=True)
        ramps = (bend * width * _ramp((enthalpy - corner) / width) for bend, corner, width in bends if bend)
        return float(slopes[0]) * enthalpy + sum(ramps)


def _ramp(x: Any) -> Any:
    """max(x, 0), rounded between -1 and 1 so that two derivatives are continuous."""
    near = ca.fmin(ca.fmax(x, -1), 1)
    return ca.if_else(x > 1, x, (1 + near) ** 3 * (3 - near) / 16)


def _integral(x: Array, y: Array) -> Array:
    return np.append(0, np.cumsum(np.diff(x) * (y[:-1] + y[1:]) / 2))


def _corners(x: Array, y: Array, first: int, last: int) -> list[int]:
    """The points after `first` that straight pieces need to follow a curve, by Douglas and Peucker."""
    missed = np.abs(y[first:last] - np.interp(x[first:last], x[[first, last]], y[[first, last]]))
    if missed.max() <= THINNING_K:
        return [last]
    worst = first + int(missed.argmax())
    return _corners(x, y, first, worst) + _corners(x, y, worst, last)
