"""Makes the symbols that users get, and stops three uses of them that CasADi would let pass in silence.

CasADi turns a symbol into NaN for `math.pow`, turns a series into a vector, and keeps any attribute that is
set on a symbol. By the time an expression reaches a model no trace may be left: `fmax(0, nan)` is plain 0. So
the checks sit on CasADi itself. They act only on expressions of symbols that were made here.
"""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import casadi as ca
import pandas as pd

from ocp.errors import MisuseError

OPERATORS = ("add", "sub", "mul", "truediv", "pow", "le", "lt", "ge", "gt", "eq")
SETTINGS = (
    "min", "max", "start", "value", "guess", "nominal", "lb", "ub", "lower", "upper", "bounds", "fixed",
    "free", "binary", "min_on", "min_off", "max_switches", "was_on", "unchanged_for",
)  # fmt: skip
USE_AN_INPUT = (
    "For values that vary in time, declare m.input(name), use that symbol, and pass the series in `inputs`."
)

_own: weakref.WeakValueDictionary[int, ca.SX] = weakref.WeakValueDictionary()  # by the hash of each entry
_varying: weakref.WeakValueDictionary[int, ca.SX] = weakref.WeakValueDictionary()


def new_symbol(name: str, size: int = 1, varies: bool = False) -> ca.SX:
    """A column of symbols. Those that stand for functions of time are marked by `varies`."""
    # CasADi would read a leading bracket as a list of names.
    symbol = ca.SX.sym(f" {name}" if name.startswith("[") else name, size)
    for entry in symbol.nonzeros():
        _own[entry.element_hash()] = symbol
        if varies:
            _varying[entry.element_hash()] = symbol
    return symbol


def _first_of(expr: ca.SX, among: weakref.WeakValueDictionary[int, ca.SX]) -> str | None:
    return next((symbol.name().strip() for symbol in ca.symvar(expr) if symbol.element_hash() in among), None)


def _float_guarded(convert: Callable[[ca.SX], float]) -> Callable[[ca.SX], float]:
    def guarded(expr: ca.SX) -> float:
        value = convert(expr)
        if value != value and (name := _first_of(expr, _own)):
            raise MisuseError(
                f"{name!r} is a symbol, so float(), the math module and arrays of floats cannot take it. Use "
                "CasADi's functions, as in casadi.exp(x), and x ** 1.25 for math.pow. For its value, read a "
                "solution: sol[x]."
            )
        return value

    return guarded


def _series_guarded(operation: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(operation)
    def guarded(first: Any, second: Any) -> Any:
        if type(second) is pd.Series:
            _refuse_series(first, second)
        elif type(first) is pd.Series:
            _refuse_series(second, first)
        return operation(first, second)

    return guarded


def _refuse_series(expr: Any, series: pd.Series) -> None:
    is_suspect = isinstance(expr, ca.SX) and expr.is_scalar() and _is_over_time(series)
    if is_suspect and (name := _first_of(expr, _varying)):
        raise MisuseError(f"A series cannot be combined with {name!r}. {USE_AN_INPUT}")


def _iteration_guarded(iterate: Callable[[ca.SX], Any]) -> Callable[[ca.SX], Any]:
    """This is what pandas tries, and CasADi refuses, when the series stands on the left."""

    def guarded(expr: ca.SX) -> Any:
        if name := _first_of(expr, _varying):
            raise MisuseError(
                f"An expression of {name!r} cannot be looped over, or combined with a series. {USE_AN_INPUT} "
                "For the entries of a vector, use casadi.vertsplit."
            )
        return iterate(expr)

    return guarded


def _is_over_time(series: pd.Series) -> bool:
    """A series by names, or by position and unmarked, may be meant as a vector."""
    is_timed = series.index.dtype.kind in "mMf" or bool(series.attrs)
    is_numbered = series.index.dtype.kind in "iu" and not series.index.equals(pd.RangeIndex(len(series)))
    return len(series) > 1 and (is_timed or is_numbered)


class _Setting:
    """An attribute that other modelling tools act on."""

    def __init__(self, name: str) -> None:
        self._name, self._method = name, getattr(ca.SX, name, None)

    def __get__(self, expr: ca.SX | None, owner: type) -> Any:
        if expr is not None and self._name in vars(expr):
            return vars(expr)[self._name]
        if self._method is None:
            raise AttributeError(f"'SX' object has no attribute {self._name!r}")
        return self._method.__get__(expr, owner)

    def __set__(self, expr: ca.SX, value: Any) -> None:
        if name := _first_of(expr, _own):
            raise MisuseError(
                f"Setting `{self._name}` on {name!r} would have no effect. Give such options "
                "where it is declared, add a limit with p.subject_to(...), or change a start or a parameter "
                "with sol.resolve(start=..., parameters=...)."
            )
        vars(expr)[self._name] = value


ca.SX.__float__ = _float_guarded(ca.SX.__float__)
ca.SX.__iter__ = _iteration_guarded(ca.SX.__iter__)
ca.fmax, ca.fmin = _series_guarded(ca.fmax), _series_guarded(ca.fmin)
for _name in OPERATORS:
    setattr(ca.SX, f"__{_name}__", _series_guarded(getattr(ca.SX, f"__{_name}__")))
for _name in SETTINGS:
    setattr(ca.SX, _name, _Setting(_name))
