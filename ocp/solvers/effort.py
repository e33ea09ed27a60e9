"""The limits on one solve, Ctrl-C, and progress: what every method and solver shares."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from ocp.errors import Interrupted, LastIterate, SolveError
from ocp.solvers.answer import Status
from ocp.support.checks import number
from ocp.support.interrupts import heeding_ctrl_c, is_interrupted

USUAL_ITERATIONS = 3000
LEAST_S = 1e-3
KEPT = "The error's last_iterate is not a solution, but p.guess(error.last_iterate) goes on from it."

_deadline = ContextVar("deadline", default=math.inf)


@dataclass
class Effort:
    """The limits on one call of solve(), and the work done so far. Times are in seconds."""

    time_limit: float = math.inf
    max_iterations: int = USUAL_ITERATIONS
    verbose: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)  # for IPOPT
    iterations: int = 0
    patience: float = math.inf  # the count of iterations from which no finer mesh is tried
    build_time: float = 0.0
    began: float = field(default_factory=time.perf_counter)
    _best: Callable[[], LastIterate] | None = None
    _rank: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        self.time_limit = min(self.time_limit, max(_deadline.get() - self.began, LEAST_S))

    @property
    def interrupted(self) -> bool:
        return is_interrupted()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def is_tuned(self) -> bool:
        return bool(self.options) or self.verbose or self.max_iterations != USUAL_ITERATIONS

    @property
    def remaining(self) -> float:
        return max(self.time_limit - self.elapsed, 0.0)

    @property
    def stop_reason(self) -> Status | None:
        if self.interrupted:
            return "interrupted"
        return None if self.remaining else "time limit"

    def check(self, what: str) -> None:
        """Raise if the work must stop."""
        if reason := self.stop_reason:
            raise stopped(reason, f"{what} was stopped: {reason}.")

    def report(self, progress: str) -> None:
        if self.verbose:
            print(progress)

    @contextlib.contextmanager
    def building(self) -> Iterator[None]:
        """Counts the time within as `build_time`."""
        began = time.perf_counter()
        yield
        self.build_time += time.perf_counter() - began

    @contextlib.contextmanager
    def limited_to(self, iterations: int) -> Iterator[None]:
        """Solvers that are made within get no more than so many iterations a run."""
        usual = self.max_iterations
        self.max_iterations = min(usual, iterations)
        try:
            yield
        finally:
            self.max_iterations = usual

    def keep(self, best: Callable[[], LastIterate], *rank: float) -> None:
        """Offer a way to make the best plan so far. If both have a `rank`, the lower of the two stays."""
        if not (rank and self._rank) or rank < self._rank:
            self._best = best
            self._rank = rank

    @contextlib.contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Ctrl-C ends the block in `Interrupted`, with the plan that was kept or else the solver's own."""
        try:
            with heeding_ctrl_c():
                yield
        except KeyboardInterrupt as error:
            if isinstance(error, Interrupted) and not self._best:
                raise
            message = f"The solve was interrupted after {self.elapsed:.3g} s."
            if self._best:
                raise stopped("interrupted", f"{message} {KEPT}", self._best()) from None
            raise stopped("interrupted", message) from None


@contextlib.contextmanager
def within(seconds: float) -> Iterator[None]:
    """No solve in this block runs past so many seconds from now, whatever its own limit."""
    token = _deadline.set(min(_deadline.get(), time.perf_counter() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def read_time_limit(seconds: float | None) -> float:
    return math.inf if seconds is None else number(seconds, "`time_limit`", above=0)


def stopped(status: str, message: str, last_iterate: LastIterate = None) -> SolveError:
    """The error for a solve that ended so."""
    kind = Interrupted if status == "interrupted" else SolveError
    return kind(message, status, last_iterate)
