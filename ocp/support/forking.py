"""Hands work to copies of this process.

Threads would not do: FMPy's calls hold the interpreter, many FMUs keep their work in global variables, and a
thread cannot be stopped.
"""

import contextlib
import mmap
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing import Pipe
from typing import TypeVar

import numpy as np

from ocp.support.checks import Array
from ocp.support.interrupts import LISTENS_EVERY_S, is_interrupted

Report = TypeVar("Report")
WORTH_A_FORK_S = 0.02  # of work for each core


class Forked:
    """A function from rows to rows of `width`, on up to `cores` once it has proved slow."""

    def __init__(self, function: Callable[[Array], Array], width: int, cores: int) -> None:
        self._function, self._width, self._cores = function, width, cores
        self._seconds_a_row = 0.0

    def __call__(self, rows: Array) -> Array:
        count = min(self._cores, len(rows), int(self._seconds_a_row * len(rows) / WORTH_A_FORK_S))
        if count < 2 or not self._width:
            return self._timed(rows)
        found = np.frombuffer(mmap.mmap(-1, 8 * len(rows) * self._width)).reshape(len(rows), -1)
        own, *others = np.array_split(np.arange(len(rows)), count)
        running: list[int | None] = []
        try:
            for share in others:
                running.append(self._fork(rows, found, share))
            found[own] = self._timed(rows[own])
            for share in others:
                succeeded = running[0] is not None and os.waitpid(running[0], 0)[1] == 0
                del running[0]
                if not succeeded:  # done again here, where its error can be raised
                    found[share] = self._function(rows[share])
        finally:
            for process in filter(None, running):
                _end(process)
        return found.copy()

    def _timed(self, rows: Array) -> Array:
        began = time.perf_counter()
        found = self._function(rows)
        self._seconds_a_row = (time.perf_counter() - began) / max(len(rows), 1)
        return found

    def _fork(self, rows: Array, found: Array, share: Array) -> int | None:
        try:
            process = os.fork()
        except OSError:
            return None
        if not process:
            try:
                found[share] = self._function(rows[share])
                os._exit(0)
            finally:
                os._exit(1)
        return process


def last_report(work: Callable[[Callable[[Report], None]], None]) -> Report | None:
    """Run `work(report)` in a copy until it ends, dies or is interrupted. May raise `OSError`."""
    last = None
    parent = os.getpid()
    reader, writer = Pipe(duplex=False)
    with reader, writer:
        process = os.fork()
        if not process:
            try:
                signal.signal(signal.SIGINT, signal.SIG_IGN)
                reader.close()
                threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
                work(writer.send)
                writer.close()
            finally:
                os._exit(0)
        try:
            writer.close()
            with contextlib.suppress(EOFError):
                while not is_interrupted():
                    if reader.poll(LISTENS_EVERY_S):
                        last = reader.recv()
        finally:
            _end(process)
    return last


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(LISTENS_EVERY_S)
    os._exit(1)


def _end(process: int) -> None:
    with contextlib.suppress(ProcessLookupError, ChildProcessError):  # it has been waited for
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)
