"""Modelica's operators and built-in functions, on NumPy arrays of CasADi scalars."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import casadi as ca
import numpy as np

from ocp.support.checks import Array

Operation = Callable[..., Array]


class Unsupported(Exception):
    """Names a construct; the caller adds its place in the text."""


def array(scalars: Iterable[Any], shape: tuple[int, ...] = ()) -> Array:
    """An array of these scalars, row by row. NumPy's own constructor would try to make numbers of them."""
    scalars = list(scalars)
    result = np.empty(len(scalars), dtype=object)
    for index, scalar in enumerate(scalars):
        result[index] = scalar if isinstance(scalar, ca.SX) else ca.SX(float(scalar))
    return result.reshape(shape)


def whole(value: Array) -> int:
    """A subscript or a size, which must be known now."""
    scalar = value.item()
    if not scalar.is_constant():
        raise Unsupported("a subscript, size or range that is not constant")
    return round(float(scalar))


def each(function: Callable[..., Any]) -> Operation:
    """Apply a function of scalars entry by entry; a scalar goes with every entry."""

    def apply(*values: Array) -> Array:
        shapes = {value.shape for value in values if value.ndim}
        if len(shapes) > 1:
            raise Unsupported("an operation on arrays of different sizes")
        shape = shapes.pop() if shapes else ()
        columns = (np.broadcast_to(value, shape).flat for value in values)
        return array((function(*scalars) for scalars in zip(*columns, strict=True)), shape)

    return apply


def span(start: Array, step: Array, stop: Array) -> Array:
    """The range `start:step:stop`."""
    count = max(0, 1 + whole(array([ca.floor((stop.item() - start.item()) / step.item() + 1e-12)])))
    return array((start.item() + index * step.item() for index in range(count)), (count,))


def _truncated(x: ca.SX) -> ca.SX:
    return ca.sign(x) * ca.floor(ca.fabs(x))


def _multiply(a: Array, b: Array) -> Array:
    if not (a.ndim and b.ndim):
        return each(operator.mul)(a, b)
    rows, columns = np.atleast_2d(a), np.atleast_2d(b.T)
    sums = (sum(x * y for x, y in zip(row, column, strict=True)) for row in rows for column in columns)
    return array(sums, a.shape[:-1] + b.shape[1:])


def _power(base: Array, exponent: Array) -> Array:
    if not base.ndim:
        return each(operator.pow)(base, exponent)
    if whole(exponent) < 0:
        raise Unsupported("a negative power of a matrix")
    return functools.reduce(_multiply, [base] * whole(exponent), _numbers(np.eye(len(base))))


def _numbers(values: Array) -> Array:
    return array(values.flat, values.shape)


def _extreme(function: Callable[..., Any]) -> Operation:
    def apply(*values: Array) -> Array:
        if len(values) == 2:
            return each(function)(*values)
        if not values[0].size:
            raise Unsupported("min() or max() of an empty array")
        return array([functools.reduce(function, values[0].flat)])

    return apply


def _fill(value: Array, *sizes: Array) -> Array:
    return np.broadcast_to(value, (*map(whole, sizes), *value.shape))


def _size(value: Array, axis: Array | None = None) -> Array:
    return array(value.shape, (value.ndim,)) if axis is None else array([value.shape[whole(axis) - 1]])


def _joined(axis: int) -> Operation:
    """The brackets [a; b] and [a, b], in which a vector is a column."""

    def apply(*values: Array) -> Array:
        rank = max(2, *(value.ndim for value in values))
        return np.concatenate([v.reshape(v.shape + (1,) * (rank - v.ndim)) for v in values], axis)

    return apply


def _linspace(first: Array, last: Array, count: Array) -> Array:
    a, b, n = first.item(), last.item(), whole(count)
    return array((a + (b - a) * index / (n - 1) for index in range(n)), (n,))


def _skew(value: Array) -> Array:
    x, y, z = value.flat
    return array([0, -z, y, z, 0, -x, -y, x, 0], (3, 3))


def _diagonal(value: Array) -> Array:
    size = len(value)
    return array((value[i] if i == j else 0 for i in range(size) for j in range(size)), (size, size))


UNARY: dict[str, Operation] = {"plus": lambda x: x, "negate": each(operator.neg), "not": each(ca.logic_not)}
BINARY: dict[str, Operation] = {
    "add": each(operator.add),
    "subtract": each(operator.sub),
    "multiply": _multiply,
    "divide": each(operator.truediv),
    "power": _power,
    "elementwise_add": each(operator.add),
    "elementwise_subtract": each(operator.sub),
    "elementwise_multiply": each(operator.mul),
    "elementwise_divide": each(operator.truediv),
    "elementwise_power": each(operator.pow),
    "equal": each(operator.eq),
    "not_equal": each(operator.ne),
    "less": each(operator.lt),
    "less_equal": each(operator.le),
    "greater": each(operator.gt),
    "greater_equal": each(operator.ge),
    "and": each(ca.logic_and),
    "or": each(ca.logic_or),
}
SAME_IN_CASADI = "sign sqrt floor ceil sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10"
BUILTINS: dict[str, Operation] = {
    **{name: each(getattr(ca, name)) for name in SAME_IN_CASADI.split()},
    "abs": each(ca.fabs),
    "integer": each(ca.floor),
    "div": each(lambda x, y: _truncated(x / y)),
    "mod": each(lambda x, y: x - ca.floor(x / y) * y),
    "rem": each(lambda x, y: x - _truncated(x / y) * y),
    "no_event": lambda value: value,
    "smooth": lambda _order, value: value,
    "homotopy": lambda actual, _simplified: actual,
    "min": _extreme(ca.fmin),
    "max": _extreme(ca.fmax),
    "sum": lambda value: array([sum(value.flat)]),
    "product": lambda value: array([functools.reduce(operator.mul, value.flat, 1)]),
    "size": _size,
    "fill": _fill,
    "zeros": functools.partial(_fill, array([0])),
    "ones": functools.partial(_fill, array([1])),
    "identity": lambda size: _numbers(np.eye(whole(size))),
    "linspace": _linspace,
    "diagonal": _diagonal,
    "vector": lambda value: value.reshape(-1),
    "transpose": lambda value: np.swapaxes(value, 0, 1),
    "outer_product": lambda a, b: _multiply(a[:, None], b[None]),
    "skew": _skew,
    "cross": lambda a, b: _multiply(_skew(a), b),
    "promoted_cat1": _joined(0),
    "promoted_cat2": _joined(1),
}
