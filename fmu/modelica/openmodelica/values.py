"""Values while flat Modelica is evaluated.

A scalar is a CasADi expression, a text or an external object; a record is a mapping; and an array is a NumPy
array of these.
"""

import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocp.fmu.modelica.openmodelica.tokens import IDENTIFIER
from ocp.fmu.modelica.operators import Unsupported
from ocp.support.checks import Array

Value = Any
Step = str | tuple[str, ...]  # a name, or subscripts as they are written
ZERO, ONE = ca.SX(0), ca.SX(1)
# Stands for the part of a text that varies. Such a text is good for a message only.
VARYING = "\ufffd"
STEPS = re.compile(rf"({IDENTIFIER})|\[([^\]]*)\]")


class Lost:
    """A value that the flat text omits. It may be replaced, but not used."""


def usable(value: Value) -> Value:
    if isinstance(value, Lost):
        raise Unsupported("a modifier of a record in a function, which OpenModelica's flat text omits")
    return value


@functools.lru_cache(maxsize=4096)
def constant(number: float) -> ca.SX:
    return ca.SX(number)


def steps(name: str) -> list[Step]:
    """`a[1].b` as "a", ("1",), "b"."""
    return [part or tuple(at.replace(" ", "").split(",")) for part, at in STEPS.findall(name)]


def array_of(items: Sequence[Value], shape: tuple[int, ...] | None = None) -> Array:
    """An array whose first axis, or whose first axes of this shape, run over the items."""
    shape = (len(items),) if shape is None else shape
    if items and isinstance(items[0], np.ndarray):
        if len({item.shape for item in items}) > 1:
            raise Unsupported("an array whose rows differ in size")
        return np.stack(items).reshape(shape + items[0].shape)
    result = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        result[index] = item
    return result.reshape(shape)


def boxed(value: Value) -> Array:
    """A scalar as an array without axes, which is how the operators take it."""
    return value if isinstance(value, np.ndarray) else array_of([value], ())


def unboxed(value: Array) -> Value:
    return value if value.ndim else value.item()


def mapped(function: Callable[[Value], Value], value: Value) -> Value:
    """Apply a function to each scalar."""
    if isinstance(value, np.ndarray):
        return array_of([mapped(function, entry) for entry in value.flat], value.shape)
    if isinstance(value, Mapping):
        return {name: mapped(function, entry) for name, entry in value.items()}
    return function(value)


def scalars(value: Value) -> Iterator[Value]:
    if isinstance(value, np.ndarray | Mapping):
        for entry in value.flat if isinstance(value, np.ndarray) else value.values():
            yield from scalars(entry)
    else:
        yield value


def paired(left: Value, right: Value) -> Iterator[tuple[Value, Value]]:
    """The scalars that an equation sets equal. The flat text leaves out a record's empty arrays."""
    if isinstance(left, Mapping) and isinstance(right, Mapping):
        for name in {**dict.fromkeys(left), **dict.fromkeys(right)}:
            yield from paired(left.get(name, array_of([])), right.get(name, array_of([])))
    elif isinstance(left, np.ndarray | Mapping) or isinstance(right, np.ndarray | Mapping):
        if not any(True for side in (left, right) for _ in scalars(side)):
            return
        if boxed(left).shape != boxed(right).shape or not boxed(left).ndim:
            raise Unsupported("an equation whose sides differ in size")
        for pair in zip(left.flat, right.flat, strict=True):
            yield from paired(*pair)
    else:
        yield usable(left), usable(right)


def either(condition: ca.SX, first: Value, second: Value) -> Value:
    """The first value where a condition holds, and the second elsewhere."""
    if first is second:
        return first
    if isinstance(first, ca.SX) and isinstance(second, ca.SX):
        return first if ca.is_equal(first, second, 1) else ca.if_else(condition, first, second)
    if isinstance(first, str) and isinstance(second, str):
        return first if first == second else VARYING
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return {name: either(condition, first[name], second[name]) for name in first if name in second}
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray) and first.shape == second.shape:
        pairs = zip(first.flat, second.flat, strict=True)
        return array_of([either(condition, *pair) for pair in pairs], first.shape)
    raise Unsupported("a condition that varies and chooses between arrays of two sizes, or between tables")


def both(first: ca.SX, second: ca.SX) -> ca.SX:
    """`first and second`. CasADi would keep a constant operand."""
    for known, other in ((first, second), (second, first)):
        if known.is_constant():
            return ZERO if known.is_zero() else other
    return ca.logic_and(first, second)


def one_of(first: ca.SX, second: ca.SX) -> ca.SX:
    """`first or second`."""
    for known, other in ((first, second), (second, first)):
        if known.is_constant():
            return other if known.is_zero() else ONE
    return ca.logic_or(first, second)


def member(value: Value, path: Sequence[Step]) -> Value:
    """The part of a value that a name's further steps lead to."""
    for step in path:
        if isinstance(step, tuple):
            value = entry(value, [int(at) for at in step])
        elif isinstance(value, np.ndarray):
            value = array_of([member(item, [step]) for item in value.flat], value.shape)
        else:
            value = usable(usable(value).get(step, array_of([])))
    return value


def entry(value: Array, subscripts: Sequence[int | list[int] | None]) -> Value:
    """A part of an array. Subscripts count from one, a list takes several, and None takes all."""
    for axis, at in reversed(list(enumerate(subscripts))):
        if at is None:
            continue
        if any(not 1 <= index <= value.shape[axis] for index in ([at] if isinstance(at, int) else at)):
            raise Unsupported(f"the subscript {at} outside 1:{value.shape[axis]}")
        value = value[(slice(None),) * axis + (at - 1 if isinstance(at, int) else np.array(at, int) - 1,)]
    return value
