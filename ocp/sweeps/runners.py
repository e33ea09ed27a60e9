"""Hands the cases of a sweep to local processes, an executor or a dask cluster, and collects them."""

import os
import queue
import re
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from typing import Any, Protocol

import cloudpickle
import loky

from ocp.errors import ModelError
from ocp.support.checks import whole_number
from ocp.sweeps.task import Outcome, describe, pickling_cause, run_case, run_pickled_case, unpickled

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
Record = Callable[[int, Outcome], None]


class Submitter(Protocol):
    """A `concurrent.futures` executor, or a dask client."""

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Any: ...


class Runner:
    """Runs cases on the user's executor, which it never shuts down."""

    def __init__(self, executor: Any, at_once: int = sys.maxsize) -> None:
        self.executor = executor
        self.at_once = at_once
        self.pickles = not isinstance(executor, ThreadPoolExecutor)
        self.running: dict[int, Any] = {}

    def load(self, fn: Any, calls: Sequence[Any], names: Sequence[Any]) -> None:
        """Take the work, and refuse it before anything runs if it cannot travel."""
        self.fn, self.calls = fn, calls
        if self.pickles:
            self.fn = _pickled(fn, "The function, or a variable that it uses,")
            # These bytes are not kept: cases often share one large frame.
            for name, call in zip(names, calls, strict=True):
                _pickled(call, f"Case {name!r}")

    def run(self, record: Record) -> None:
        """Report each case's outcome as it ends."""
        try:
            self.run_all(record)
        except KeyboardInterrupt:
            self._collect(self._done(), record)
            raise
        finally:
            self.close()

    def run_all(self, record: Record) -> None:
        self._run_some(range(len(self.calls)), self.at_once, record)

    def _run_some(self, positions: Iterable[int], at_once: int, record: Record) -> None:
        waiting = deque(positions)
        ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        while waiting or self.running:
            if waiting and len(self.running) < at_once:
                position = waiting.popleft()
                try:
                    self.running[position] = self.submit(position)
                except Exception as error:
                    record(position, Outcome(error=self.explain(position, error)))
                else:
                    self.running[position].add_done_callback(lambda _, at=position: ended.put(at))
                continue
            try:
                ready = [ended.get(timeout=0.5)]
            except queue.Empty:
                # A dask client that was closed may never call back.
                ready = self._done()
            self._collect(ready, record)

    def _done(self) -> list[int]:
        return [position for position, future in self.running.items() if future.done()]

    def _collect(self, positions: list[int], record: Record) -> None:
        for position in positions:
            if position not in self.running:
                continue
            try:
                outcome = self.running[position].result()
                outcome = unpickled(outcome) if self.pickles else outcome
            except KeyboardInterrupt:
                del self.running[position]
                raise
            except Exception as error:
                outcome = Outcome(error=self.explain(position, error))
            record(position, outcome)
            del self.running[position]

    def task(self, position: int) -> tuple[Any, ...]:
        if self.pickles:
            return run_pickled_case, self.fn, cloudpickle.dumps(self.calls[position])
        return run_case, self.fn, self.calls[position]

    def submit(self, position: int) -> Any:
        return self.executor.submit(*self.task(position))

    def explain(self, position: int, error: Exception) -> str:
        """Words for a failure of the executor, not of the function."""
        if isinstance(error, BrokenExecutor):
            return (
                f"{type(error).__name__}: The executor broke before this case finished, perhaps through "
                "another case. Run it again; without `executor`, a dead worker costs only its own case."
            )
        return describe(error)

    def close(self) -> None:
        # Last first, or the executor would start the cases that are about to be cancelled.
        for future in reversed(self.running.values()):
            future.cancel()


class LocalRunner(Runner):
    """Gives each worker a pool of its own, since a death breaks a whole pool and hides who caused it."""

    def __init__(self, workers: int) -> None:
        super().__init__(None, workers)
        self.pools: dict[int, Any] = {}  # by the case that each took last

    def submit(self, position: int) -> Any:
        idle = next((last for last in self.pools if last not in self.running), None)
        if idle is not None:
            self.pools[position] = self.pools.pop(idle)
            try:
                return self.pools[position].submit(*self.task(position))
            except BrokenExecutor:
                self.pools[position].shutdown(kill_workers=True)
        self.pools[position] = loky.ProcessPoolExecutor(
            1, initializer=_prepare_worker, initargs=(os.getpid(),), env=ONE_THREAD
        )
        return self.pools[position].submit(*self.task(position))

    def explain(self, position: int, error: Exception) -> str:
        if not isinstance(error, BrokenExecutor):
            return describe(error)
        code = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
        return (
            f"WorkerDied: The process ended{f' with {code[1]}' if code else ''} while it ran this case. "
            "Compiled code may have crashed, or memory run out: try the case alone, or fewer workers."
        )

    def close(self) -> None:
        # Idle workers leave in good order, to flush their output and remove their temporary files.
        how = {"kill_workers": bool(self.running)}
        closers = [threading.Thread(target=pool.shutdown, kwargs=how) for pool in self.pools.values()]
        for closer in closers:
            closer.start()
        for closer in closers:
            closer.join()


class DaskRunner(Runner):
    """Uses the client's own futures: those of its executor can hang if a worker dies with a result."""

    def __init__(self, client: Any, options: dict[str, Any]) -> None:
        super().__init__(client)
        # Equal cases may be random draws, which dask would otherwise compute only once.
        self.options = {**options, "pure": False}
        self.suspects: list[int] = []

    def submit(self, position: int) -> Any:
        return self.executor.submit(*self.task(position), **self.options)

    def explain(self, position: int, error: Exception) -> str:
        if isinstance(error, sys.modules["distributed"].KilledWorker):
            self.suspects.append(position)
        return describe(error)

    def run_all(self, record: Record) -> None:
        super().run_all(record)
        # Dask blames every case that a dead worker held. Alone, only the guilty ones fail again.
        if len(self.suspects) > 1:
            self._run_some(sorted(self.suspects), 1, record)


def runner_for(executor: Any, workers: Any) -> Runner:
    if executor is None:
        return LocalRunner(loky.cpu_count() if workers is None else whole_number(workers, "workers", 1, 4096))
    if workers is not None:
        raise ModelError("workers counts local processes, and an executor has its own. Give one of the two.")
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise ModelError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), or a dask "
            f"Client; got {executor!r:.80}. For a number of local processes, use workers=."
        )
    if dask := sys.modules.get("distributed"):
        if isinstance(executor, dask.Client):
            return DaskRunner(executor, {})
        if isinstance(getattr(executor, "_client", None), dask.Client):
            return DaskRunner(executor._client, getattr(executor, "_kwargs", {}))
    return Runner(executor)


def _pickled(value: Any, what: str) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as failure:
        raise ModelError(
            f"{what} cannot be sent to a worker ({pickling_cause(failure)}). Build models and open files "
            "inside the function, and pass it numbers, text or frames."
        ) from None


def _prepare_worker(parent: int) -> None:
    # A terminal sends Ctrl-C to the workers too, but it is the parent that ends them.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=leave_with_parent, daemon=True).start()
