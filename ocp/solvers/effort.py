"""The limits on one solve, Ctrl-C, and progress: what every method and solver shares."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ocp.errors import Interrupted, SolveError
from ocp.solvers.answer import Status
from ocp.support.checks import number

USUAL_ITERATIONS = 3000


@dataclass
class Effort:
    """The limits on one call of solve(), and the work done so far. Times are in seconds."""

    time_limit: float = math.inf
    max_iterations: int = USUAL_ITERATIONS
    verbose: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)  # for IPOPT
    iterations: int = 0
    build_time: float = 0.0
    interrupted: bool = False
    began: float = field(default_factory=time.perf_counter)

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
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C asks the solver to stop after its iteration; a second acts as usual."""
        usual = signal.default_int_handler
        if not can_hear_ctrl_c() or signal.getsignal(signal.SIGINT) is not usual:
            yield
            return

        def interrupt(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, usual)

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)


def can_hear_ctrl_c() -> bool:
    return threading.current_thread() is threading.main_thread()


def read_time_limit(seconds: float | None) -> float:
    return math.inf if seconds is None else number(seconds, "`time_limit`", above=0)


def stopped(status: str, message: str, last_iterate: Any = None) -> SolveError:
    """The error for a solve that ended so."""
    kind = Interrupted if status == "interrupted" else SolveError
    return kind(message, status, last_iterate)
