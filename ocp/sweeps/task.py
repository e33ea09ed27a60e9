"""One case of a sweep, as a worker runs it. Every worker imports this, so it loads nothing heavy."""

import pickle
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle

from ocp.errors import ResultWarning


@dataclass(frozen=True)
class Outcome:
    """What became of a case: `value` counts only if there is no `error`."""

    value: Any = None
    error: str | None = None
    doubts: tuple[str, ...] = ()


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


class Listener:
    """Gives each thread its own ResultWarnings.

    Warning filters belong to the whole process, so cases that overlap share one change to them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard: dict[int, list[str]] = {}
        self._restore = ExitStack()

    @contextmanager
    def listening(self, heard: list[str]) -> Iterator[None]:
        thread = threading.get_ident()
        with self._lock:
            if not self._heard:
                self._install()
            outer = self._heard.get(thread)
            self._heard[thread] = heard
        try:
            yield
        finally:
            with self._lock:
                if outer is None:
                    del self._heard[thread]
                else:
                    self._heard[thread] = outer
                if not self._heard:
                    self._restore.close()

    def _install(self) -> None:
        self._restore.enter_context(warnings.catch_warnings())
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            heard = self._heard.get(threading.get_ident())
            if heard is not None and issubclass(category, ResultWarning):
                heard.append(str(message))
            else:
                usual(message, category, *where, **more)

        warnings.simplefilter("always", ResultWarning)
        warnings.showwarning = show


LISTENER = Listener()


def run_case(fn: Any, call: Any) -> Outcome:
    """Call `fn` with a pair of positional and keyword arguments. Only Ctrl-C gets out."""
    heard: list[str] = []
    value = error = None
    try:
        with LISTENER.listening(heard):
            value = fn(*call[0], **call[1])
    except KeyboardInterrupt:
        raise
    except BaseException as failure:
        error = describe(failure)
    return Outcome(value, error, tuple(dict.fromkeys(heard)))


def run_pickled_case(fn: bytes, call: bytes) -> Outcome:
    """`run_case` in another process. The executor sees only bytes, so no odd object can break it."""
    try:
        loaded = pickle.loads(fn), pickle.loads(call)
    except Exception as failure:
        return Outcome(error=f"{describe(failure)}. The worker could not load the function or its case.")
    outcome = run_case(*loaded)
    try:
        return Outcome(cloudpickle.dumps(outcome.value), outcome.error, outcome.doubts)
    except Exception as failure:
        error = (
            f"PicklingError: The result cannot leave its worker ({pickling_cause(failure)}). Return numbers, "
            "frames, solutions or simulations, and no model, problem or symbol."
        )
        return Outcome(error=error, doubts=outcome.doubts)


def unpickled(outcome: Outcome) -> Outcome:
    """What `run_pickled_case` sent, with its value restored."""
    return outcome if outcome.error else Outcome(pickle.loads(outcome.value), None, outcome.doubts)


def pickling_cause(failure: Exception) -> str:
    # CasADi's own advice, to open a pickling context, is of no use to the caller of a sweep.
    return "it holds CasADi symbols" if "casadi context" in str(failure) else describe(failure)
