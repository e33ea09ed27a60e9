"""Modelica's built-in functions, and those that OpenModelica adds for stream connectors."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from ocp.fmu.modelica.openmodelica.context import Context
from ocp.fmu.modelica.openmodelica.record_modifiers import LOST
from ocp.fmu.modelica.openmodelica.values import (
    VARYING,
    ZERO,
    Lost,
    Value,
    both,
    boxed,
    constant,
    mapped,
    unboxed,
)
from ocp.fmu.modelica.operators import BUILTINS, Operation, Unsupported, each

UNCHANGED = {"noEvent", "unbox", "Integer", "pure"}
# The arguments from this position on give a size.
SIZES_FROM = {"fill": 1, "zeros": 0, "ones": 0, "identity": 0, "linspace": 2, "size": 1}
ON_ARRAYS: dict[str, Operation] = {
    **BUILTINS,
    "outerProduct": BUILTINS["outer_product"],
    "semiLinear": each(lambda x, positive, negative: x * ca.if_else(x >= 0, positive, negative)),
    "$OMC$PositiveMax": each(ca.fmax),
    "$OMC$inStreamDiv": lambda mixture, _fallback: mixture,
    "cat": lambda axis, *parts: np.concatenate(parts, int(axis.item()) - 1),
    "promote": lambda value, rank: value.reshape(value.shape + (1,) * (int(rank.item()) - value.ndim)),
    "scalar": lambda value: value.reshape(()),
    "matrix": lambda value: value.reshape((*value.shape, 1, 1)[:2]),
    "ndims": lambda value: boxed(constant(value.ndim)),
    "symmetric": lambda value: np.where(np.triu(np.ones(value.shape, bool)), value, value.T),
}
# What these give is known only on the instants of events.
ON_EVENTS: dict[str, Callable[..., Value]] = {
    "pre": lambda context, value: mapped(context.previous, value),
    "edge": lambda context, value: mapped(lambda x: both(x, ca.logic_not(context.previous(x))), value),
    "change": lambda context, value: mapped(lambda x: x != context.previous(x), value),
    "initial": lambda context: context.events.initial,
    "terminal": lambda _context: ZERO,
    "sample": lambda context, *arguments: context.sample(*arguments[-2:]),
}


def built_in(context: Context, name: str, arguments: list[Value]) -> Value:
    """The value of a function that the flat text calls and does not define."""
    if name in UNCHANGED:
        return arguments[0]
    if name == LOST:
        return Lost()
    if name == "der":
        return mapped(context.system.derivative, arguments[0])
    if name in ON_EVENTS:
        return ON_EVENTS[name](context, *arguments)
    if name == "String":
        return _as_text(*arguments)
    if name.endswith("uriToFilename"):
        return str(context.resources.path(context.text(arguments[0], "a file's name")))
    if name not in ON_ARRAYS:
        raise Unsupported(f"{name}()")
    first = SIZES_FROM.get(name, len(arguments))
    sizes = [constant(context.number(size, "a size")) for size in arguments[first:]]
    return unboxed(ON_ARRAYS[name](*map(boxed, arguments[:first] + sizes)))


def _as_text(value: Value, *_format: Value) -> str:
    """Whole numbers become parts of names. Other numbers serve only in messages."""
    if isinstance(value, str):
        return value
    return str(int(value)) if value.is_constant() and float(value).is_integer() else VARYING
