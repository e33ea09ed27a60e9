"""The errors and the warning that the toolkit raises. May import: nothing."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

# An `ocp.Solution` or None. All layers raise these errors, so this file can import none of them.
LastIterate: TypeAlias = Any


class Error(Exception):
    """Base of every error that the toolkit raises."""


class ModelError(Error):
    """A model, a problem or an option is stated wrongly."""


class DataError(Error):
    """An input series or file cannot be used."""


class SolveError(Error):
    """A solve or a simulation failed.

    `reason` is one of "infeasible", "unbounded", "iteration limit", "time limit", "interrupted",
    "not a number" and "failed". `last_iterate` reads like a solution but is not one; it is None
    when nothing was computed.
    """

    def __init__(self, message: str, reason: str = "failed", last_iterate: LastIterate = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.last_iterate = last_iterate

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.args, vars(self)


@dataclass(frozen=True)
class Conflict:
    """One constraint's part in an infeasible problem.

    `amount` is the most by which the closest plan misses it, in the constraint's own units, or 0 for
    a limit that holds but stands in the way. `time` is when, or None if it has no time.
    """

    name: str
    amount: float
    time: Any


class InfeasibleError(SolveError):
    """No plan was found that meets the constraints; `conflicts` lists those to blame."""

    def __init__(
        self, message: str, conflicts: Sequence[Conflict] = (), last_iterate: LastIterate = None
    ) -> None:
        super().__init__(message, "infeasible", last_iterate)
        self.conflicts = list(conflicts)


class Interrupted(SolveError, KeyboardInterrupt):
    """Ctrl-C ended a solve."""


class MisuseError(ModelError, TypeError):
    """A keyword is misspelt, or an object is used in a way that Python itself might refuse."""


class ResultWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Issue a `ResultWarning` that points at the user's line, however deep the call."""
    frame = sys._getframe()
    level = 1
    inner = ("ocp", "contextlib", "functools")  # the last two wrap the toolkit's functions
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in inner:
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, ResultWarning, stacklevel=level)
