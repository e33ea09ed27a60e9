"""Look-up tables as expressions, which hold both a smooth reading and one by straight lines."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, Literal

import casadi as ca
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ocp.errors import ModelError
from ocp.support.checks import Array, choice, spellchecked
from ocp.symbolic.expressions import Evaluator, entries, expression, stack
from ocp.symbolic.hermite import hermite_basis, hermite_coefficients
from ocp.symbolic.linearity import Test
from ocp.symbolic.rewriting import rewritten

MOST_TERMS = 50_000  # values, doubled for each variable
# A comparison with this is never true. It marks where a method may take the other branch.
NEVER = -(2.0**1000)


class Table:
    """What `table` returns. Call it with one number, array, series or expression for each variable."""

    def __init__(self, axes: list[Array], values: Array, extends: bool) -> None:
        self._axes, self._values, self._extends = axes, values, extends
        self._symbols = ca.SX.sym("x", len(axes))
        given = entries(self._symbols)
        smooth = _contracted(
            hermite_coefficients(axes, values, extends),
            [hermite_basis(axis, x, extends) for axis, x in zip(axes, given, strict=True)],
        )
        straight = straight_lines(axes, values, given, extends)
        marked = ca.if_else(functools.reduce(ca.logic_or, map(_mark, given)), straight, smooth)
        self._expression = ca.Function("table", [self._symbols], [marked])
        self._numbers = Evaluator(self._symbols, ca.densify(smooth))

    def __call__(self, *arguments: Any) -> Any:
        if len(arguments) != len(self._axes):
            raise ModelError(f"This table takes {len(self._axes)} argument(s); got {len(arguments)}.")
        if not any(isinstance(argument, ca.SX) for argument in arguments):
            return self._at_numbers(arguments)
        columns = [expression(argument, "An argument of a table") for argument in arguments]
        size = max(column.numel() for column in columns)
        if any(column.numel() not in (1, size) for column in columns):
            raise ModelError("The arguments of a table must have the same size, or be scalars.")
        rows = (stack(column[entry % column.numel()] for column in columns) for entry in range(size))
        return stack(self._expression(row) for row in rows)

    def __repr__(self) -> str:
        spans = (f"{len(axis)} points from {axis[0]:g} to {axis[-1]:g}" for axis in self._axes)
        return f"table({' by '.join(spans)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self._axes, self._values, self._extends)

    def _at_numbers(self, arguments: Sequence[Any]) -> Any:
        series = [argument for argument in arguments if isinstance(argument, pd.Series)]
        if not all(other.index.equals(series[0].index) for other in series):
            raise ModelError("The series given to a table must have the same index.")
        try:
            columns = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
        except (TypeError, ValueError):
            raise ModelError(
                f"A table takes numbers or expressions of one shape; got {arguments!r:.60}."
            ) from None
        points = np.stack(columns, axis=-1).reshape(-1, len(columns))
        values = np.where(np.isnan(points).any(axis=1), np.nan, self._numbers(points)[:, 0])
        if series:  # arithmetic keeps the mark of a held series
            return (0 * series[0].rename(None)).fillna(0) + values
        return values.reshape(columns[0].shape) if columns[0].ndim else float(values[0])


def takes_one(function: object) -> bool:
    """Whether it is a table in one variable."""
    return isinstance(function, Table) and len(function._axes) == 1


@spellchecked
def table(
    points: ArrayLike | Sequence[ArrayLike], values: ArrayLike, *, outside: Literal["flat", "linear"] = "flat"
) -> Table:
    """A look-up table, to be called on expressions or numbers.

    `points` is a list of numbers, or one such list for each variable, and `values` has an axis for each
    list. Between the points it is a smooth cubic that keeps the data's shape: it rises and falls where they
    do, and never overshoots. `MixedInteger` reads it by straight lines wherever it depends on the plan.
    `outside` its points it is "flat", or "linear" with the slope of the outermost two.
    """
    extends = choice(outside, "`outside`", ("flat", "linear")) == "linear"
    try:
        is_nested = np.ndim(next(iter(points))) > 0  # type: ignore[arg-type]
        axes = [np.array(axis, dtype=float) for axis in (points if is_nested else [points])]  # type: ignore[union-attr]
        data = np.array(values, dtype=float)
    except (TypeError, ValueError, StopIteration):
        raise ModelError(
            "A table takes a list of numbers, or a list of such lists, and an array of numbers as its values."
        ) from None
    shape = tuple(axis.size for axis in axes)
    if data.shape != shape or any(axis.ndim != 1 for axis in axes):
        raise ModelError(
            f"A table on {' by '.join(map(str, shape))} points needs values of shape {shape}; got "
            f"{data.shape}."
        )
    if not all(np.isfinite(part).all() for part in (*axes, data)):
        raise ModelError(
            "A point or a value of the table is missing or infinite. Fill it in, or leave it out."
        )
    if data.size * 2 ** len(axes) > MOST_TERMS:
        raise ModelError(
            f"This table takes up to {MOST_TERMS >> len(axes):,} values; got {data.size:,}. Thin it out."
        )
    for place, axis in enumerate(axes):
        order = np.argsort(axis)
        axes[place] = axis[order]
        data = data.take(order, place)
        if len(axis) < 2 or not np.diff(axes[place]).all():
            raise ModelError(
                f"A table needs two or more points, none of them twice; got {axis.tolist()!r:.80}."
            )
    return Table(axes, data, extends)


def straight_lines(axes: list[Array], values: Array, at: list[ca.SX], extends: bool) -> ca.SX:
    """Multilinear interpolation. Within the points, a method may read it on triangles instead."""
    shares = []
    for place, (axis, x) in enumerate(zip(axes, at, strict=True)):
        values = np.diff(values, axis=place, prepend=0)
        ramps = [ca.fmax(0, x - point) for point in axis.tolist()]
        if extends:
            ramps[0], ramps[-1] = x - axis[0], 0
        rises = [low - high for low, high in itertools.pairwise(ramps)]
        shares.append(
            [None, *(rise / width for rise, width in zip(rises, np.diff(axis).tolist(), strict=True))]
        )

    def product(first: ca.SX, second: ca.SX) -> ca.SX:
        if extends:
            return first * second
        return ca.if_else(ca.logic_and(_mark(first), _mark(second)), ca.fmin(first, second), first * second)

    total = ca.SX(0)
    for corner in zip(*np.nonzero(values), strict=True):
        factors = [own[index] for own, index in zip(shares, corner, strict=True) if index]
        total += float(values[corner]) * (functools.reduce(product, factors) if factors else 1)
    return total


def is_mark(node: ca.SX) -> bool:
    """Whether a node is the condition that chooses between a table's readings."""
    return bool(node.op() == ca.OP_LT and node.dep(1).is_constant() and float(node.dep(1)) == NEVER)


def tables_read(expr: ca.SX, is_straight: Test) -> ca.SX:
    """With each table read by straight lines if an argument passes the test, and else smoothly."""
    return rewritten(expr, is_mark, lambda _, parts: ca.SX(float(is_straight(parts[0]))))


def _mark(argument: ca.SX) -> ca.SX:
    return argument < NEVER


def _contracted(coefficients: Array, bases: list[ca.SX]) -> ca.SX:
    result = ca.SX(ca.DM(coefficients.ravel()))
    for basis in reversed(bases):
        result = ca.reshape(result, basis.numel(), -1).T @ basis
    return result
