"""Checks of users' arguments, with messages that name the culprit."""

import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ocp.errors import MisuseError, ModelError

Array = NDArray[Any]
Numbers: TypeAlias = float | Sequence[float] | Array
"""A number for each entry of a variable, or one for all."""
P = ParamSpec("P")
R = TypeVar("R")


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote the first few names for a message."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more if quoted else "none"


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known names, or lists them."""
    known = list(known)
    near = [other for other in known if other.endswith(f".{name}") or other.lower() == str(name).lower()]
    near = near or difflib.get_close_matches(str(name), known, n=1)
    return f"Did you mean {listing(near)}?" if near else f"Known names: {listing(known, 12)}."


def spellchecked(function: Callable[P, R]) -> Callable[P, R]:
    """Answer a misspelt keyword with the nearest real one."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in known:
                owner = type(args[0]).__name__ if function.__name__ == "__init__" else function.__qualname__
                raise MisuseError(f"{owner} has no option {name!r}. {suggestion(name, known)}")
        return function(*args, **kwargs)

    return checked


def is_number(value: object) -> bool:
    """Whether this is one real number, and not a truth value or a NumPy duration."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def finite(values: Array) -> Array:
    """With zero in place of NaN and infinities."""
    return np.nan_to_num(values, posinf=0, neginf=0)


def number(
    value: Any, what: str, *, above: float = -math.inf, least: float = -math.inf, most: float = math.inf
) -> float:
    """A finite number in the given range."""
    if is_number(value) and math.isfinite(value) and value > above and least <= value <= most:
        return float(value)
    limits = (("above", above), ("at least", least), ("at most", most))
    wanted = " and ".join(f"{words} {limit:g}" for words, limit in limits if math.isfinite(limit))
    raise ModelError(f"{what} must be a finite number{', ' if wanted else ''}{wanted}; got {value!r}.")


def whole_number(value: Any, what: str, least: int, most: int) -> int:
    """An integer from `least` to `most`."""
    if is_number(value) and isinstance(value, numbers.Integral) and least <= int(value) <= most:
        return int(value)
    raise ModelError(f"{what} must be a whole number from {least} to {most:,}; got {value!r}.")


def choice(value: Any, what: str, allowed: Iterable[str]) -> str:
    """One of the allowed words."""
    allowed = list(allowed)
    if isinstance(value, str) and value in allowed:
        return value
    raise ModelError(f"{what} must be one of {listing(allowed)}; got {value!r}.")


def vector(value: Any, size: int, what: str, *, finite: bool = True) -> Array:
    """`size` numbers; one number stands for all."""
    try:
        if isinstance(value, str) or hasattr(value, "is_symbolic"):
            raise TypeError
        values = np.array(value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be a number or a list of numbers; got {value!r:.80}.") from None
    if values.size not in (1, size):
        hint = " For values over time, use an input: m.input(name)." if hasattr(value, "attrs") else ""
        raise ModelError(f"{what} has {values.size} values; expected {size}.{hint}")
    if np.isnan(values).any() or (finite and np.isinf(values).any()):
        raise ModelError(f"{what} is {'NaN' if np.isnan(values).any() else 'infinite'}; expected a number.")
    return np.broadcast_to(values, size).copy()
