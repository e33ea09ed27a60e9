"""The creation and the end of one instance of an FMU."""

import ctypes
import os
from collections.abc import Callable
from typing import Any

from ocp.fmu.messages import CATEGORIES, DISCARD, FATAL, OK, WARNING, Log, fmi2_callbacks
from ocp.fmu.source import Source


class Handle:
    """`fmu` is FMPy's object. `status` is the worst that a call has returned since it last made progress."""

    def __init__(self, source: Source, log: Log) -> None:
        self._source, self._log, self._process = source, log, os.getpid()
        self.fmu = fmu = source.borrow(log)
        self.take_turn()
        self.status, self.is_initialised = OK, False
        try:
            if source.is_3:
                fmu.instantiate(logMessage=lambda _, status, category, message: log.hear(status, message))
            else:
                fmu.instantiate(callbacks=fmi2_callbacks(log))
        except BaseException:
            source.give_back(fmu, log)
            raise
        self.component = ctypes.c_void_p(fmu.component)
        declared = [category.name for category in source.archive.description.logCategories]
        if wanted := [name.encode() for name in CATEGORIES if name in declared]:
            names = (ctypes.c_char_p * len(wanted))(*wanted)
            self.function("SetDebugLogging")(self.component, True, ctypes.c_size_t(len(wanted)), names)

    def take_turn(self) -> None:
        """What the binary says from now on is this instance's."""
        self._source.caller = self._log

    def function(self, name: str) -> Callable[..., Any]:
        """One of the FMU's C functions, without FMPy's checks. It takes ctypes' values."""
        function: Callable[..., Any] = self.fmu.dll[f"fmi{self._source.archive.version}{name}"]
        return function

    def bears(self, status: int) -> bool:
        """Take note of a status that is not OK, and say whether the call has worked all the same."""
        if status == WARNING:
            self._log.has_warning_status = True
            return True
        self.status = max(self.status, status)
        self._log.note_failure()
        return False

    def end(self) -> None:
        """Terminate and free, as far as the standard allows: after an error only the latter."""
        if os.getpid() != self._process or self.status >= FATAL:  # a forked copy must not end the original
            return
        self.take_turn()
        may_terminate = self.is_initialised and self.status <= DISCARD
        if may_terminate and self.function("Terminate")(self.component) > WARNING:
            self._log.hear(WARNING, b"it failed to terminate")
        self.function("FreeInstance")(self.component)
        self._source.give_back(self.fmu, self._log)
