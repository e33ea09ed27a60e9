"""The Standard Library's tables, interpolated and extrapolated as its documentation says."""

import enum
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from ocp.errors import DataError
from ocp.fmu.modelica.operators import Unsupported
from ocp.support.checks import Array

# In an equation, every row of a table costs operations at every evaluation.
MOST_SYMBOLIC_ROWS = 2000


class Smoothness(enum.IntEnum):
    LINEAR = 1
    AKIMA = 2
    CONSTANT = 3
    FRITSCH_BUTLAND = 4
    STEFFEN = 5
    MODIFIED_AKIMA = 6


class Extrapolation(enum.IntEnum):
    HOLD = 1
    LAST_TWO_POINTS = 2
    PERIODIC = 3
    NONE = 4


@dataclass(frozen=True, eq=False)
class Curve:
    """One column `y` over `x`. An `x` that is repeated is a jump. The value is zero before `first`."""

    name: str
    x: Array
    y: Array
    smoothness: Smoothness
    extrapolation: Extrapolation
    first: float = -np.inf
    is_from_file: bool = False

    def __call__(self, at: Array) -> Array:
        low, high = self.x[0], self.x[-1]
        is_on = at >= self.first
        if self.is_limited:
            slack = 1e-9 * (high - low)
            for beyond in at[is_on & ((at < low - slack) | (at > high + slack))][:1]:
                raise DataError(
                    f"The table {self.name!r} covers {low:g} to {high:g} and forbids extrapolation, but is "
                    f"needed at {beyond:g}."
                )
        if self._period:
            at = np.where((at < low) | (at > high), low + (at - low) % self._period, at)
        origin, *coefficients = self._pieces[np.searchsorted(self.x, at, side="right")].T
        return np.where(is_on, _polynomial(coefficients, at - origin), 0.0)

    @property
    def is_limited(self) -> bool:
        """Whether an argument outside the table is an error."""
        return self.extrapolation == Extrapolation.NONE and len(self.x) > 1

    @property
    def degree(self) -> int:
        return int(np.flatnonzero(self._pieces[:, 1:].any(axis=0)).max(initial=0))

    def symbolic(self, at: ca.SX) -> ca.SX:
        """The value as an expression."""
        if at.is_constant():
            return ca.SX(self(np.array([float(at)]))[0])
        if len(self.x) > MOST_SYMBOLIC_ROWS:
            raise Unsupported(f"the table {self.name!r}, of over {MOST_SYMBOLIC_ROWS} rows, on a variable")
        is_on, low = at >= self.first, self.x[0]
        if self._period:
            at = ca.if_else(at == self.x[-1], at, at - self._period * ca.floor((at - low) / self._period))
        rows = self._pieces[:, : self.degree + 2]
        chosen = ca.SX(rows[0])
        for edge, row in zip(self.x, rows[1:], strict=True):
            chosen = ca.if_else(at >= edge, ca.SX(row), chosen)
        origin, *coefficients = ca.vertsplit(chosen)
        value = _polynomial(coefficients, at - origin)
        return ca.if_else(is_on, value, 0) if np.isfinite(self.first) else value

    def breaks(self, low: float, high: float) -> Array:
        """Where one polynomial gives way to the next, within a range."""
        points = self.x
        if self._period:
            first, last = (np.floor((end - self.x[0]) / self._period) for end in (low, high))
            points = (np.arange(first, last + 1)[:, None] * self._period + self.x).ravel()
        points = np.append(points, self.first)
        return points[(points > low) & (points < high)]

    @property
    def _period(self) -> float:
        return float(self.x[-1] - self.x[0]) if self.extrapolation == Extrapolation.PERIODIC else 0.0

    @cached_property
    def _pieces(self) -> Array:
        """A cubic's origin and coefficients, for before the table, each interval and after the table."""
        x, y = self.x, self.y
        pieces = np.zeros((len(x) + 1, 5))
        pieces[:, 0], pieces[:, 1] = np.append(x[0], x), np.append(y[0], y)
        if len(x) == 1:
            return pieces
        width = np.diff(x)
        rise = np.divide(np.diff(y), width, out=np.zeros(len(width)), where=width > 0)
        ends = rise[[0, -1]]
        if self.smoothness in (Smoothness.LINEAR, Smoothness.CONSTANT) or len(x) == 2:
            pieces[1:-1, 2] = 0 if self.smoothness == Smoothness.CONSTANT else rise
        else:
            slope = _slopes(self.smoothness, width, rise)
            left, right, ends = slope[:-1], slope[1:], slope[[0, -1]]
            pieces[1:-1, 2] = left
            pieces[1:-1, 3] = (3 * rise - 2 * left - right) / width
            pieces[1:-1, 4] = (left + right - 2 * rise) / width**2
        if self.extrapolation != Extrapolation.HOLD:
            pieces[[0, -1], 2] = ends
        return pieces


@dataclass(frozen=True)
class Surface:
    """`values` over the first input `rows` and the second input `columns`."""

    name: str
    rows: Array
    columns: Array
    values: Array
    smoothness: Smoothness
    extrapolation: Extrapolation

    def symbolic(self, first: ca.SX, second: ca.SX) -> ca.SX:
        is_spline = self.smoothness not in (Smoothness.LINEAR, Smoothness.CONSTANT)
        if is_spline and self.values.size > 4:
            raise Unsupported(f"spline interpolation in the two-dimensional table {self.name!r}")
        value = self._blended(first, second, self.smoothness)
        if self.smoothness == Smoothness.CONSTANT and self.extrapolation == Extrapolation.LAST_TWO_POINTS:
            return ca.if_else(
                self.covers(first, second), value, self._blended(first, second, Smoothness.LINEAR)
            )
        return value

    def covers(self, first: ca.SX, second: ca.SX) -> ca.SX:
        sides = [(axis, at) for axis, at in ((self.rows, first), (self.columns, second)) if len(axis) > 1]
        return ca.logic_all(ca.vertcat(ca.SX(1), *(within(at, axis) for axis, at in sides)))

    def _blended(self, first: ca.SX, second: ca.SX, smoothness: Smoothness) -> ca.SX:
        def weights(axis: Array, at: ca.SX) -> ca.SX:
            curves = (
                Curve(self.name, axis, unit, smoothness, self.extrapolation) for unit in np.eye(len(axis))
            )
            return ca.vertcat(*(curve.symbolic(at) for curve in curves))

        return ca.bilin(ca.SX(self.values), weights(self.rows, first), weights(self.columns, second))


def within(at: ca.SX, axis: Array) -> ca.SX:
    return ca.logic_and(at >= axis[0], at <= axis[-1])


def _polynomial(coefficients: list[Array], at: Array) -> Array:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = coefficient + at * value
    return value


def _slopes(smoothness: Smoothness, width: Array, rise: Array) -> Array:
    """The slope at each point, from the intervals' widths and mean slopes.

    SciPy's splines treat the ends and flat stretches otherwise than the Standard Library does.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        if smoothness in (Smoothness.AKIMA, Smoothness.MODIFIED_AKIMA):
            before = rise[0] + (rise[0] - rise[1]) * np.array([2, 1])
            after = rise[-1] + (rise[-1] - rise[-2]) * np.array([1, 2])
            rise = np.concatenate([before, rise, after])
            change = np.abs(np.diff(rise))
            if smoothness == Smoothness.MODIFIED_AKIMA:
                change += np.abs(rise[1:] + rise[:-1]) / 2
            total = change[:-2] + change[2:]
            share = np.where(total > 0, change[:-2] / total, 0.5)
            return (1 - share) * rise[1:-2] + share * rise[2:-1]
        left, right, behind, ahead = rise[:-1], rise[1:], width[:-1], width[1:]
        if smoothness == Smoothness.FRITSCH_BUTLAND:
            inner = 3 * (behind + ahead) / ((behind + 2 * ahead) / left + (2 * behind + ahead) / right)
        else:
            parabola = (left * ahead + right * behind) / (behind + ahead)
            inner = np.sign(left) * np.minimum(np.abs(parabola), 2 * np.minimum(np.abs(left), np.abs(right)))
        return np.concatenate([rise[:1], np.where(left * right > 0, inner, 0), rise[-1:]])
