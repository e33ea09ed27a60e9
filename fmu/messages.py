"""Collects what an FMU logs, so that the user hears each thing once."""

from __future__ import annotations

import ctypes
import itertools
import re
import weakref
from typing import Any

import fmpy
from fmpy import fmi2
from fmpy.logging import addLoggerProxy

OK, WARNING, DISCARD, ERROR, FATAL = range(5)  # the statuses of FMI
# The standard's categories for all that is worse than OK. Many FMUs are silent unless these are switched on.
CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")
MOST_KINDS = 20
MOST_EXAMPLES = 3
NUMBER = re.compile(r"[-+]?\d+\.?\d*(e[-+]?\d+)?")

_keys = itertools.count(1)
_logs: weakref.WeakValueDictionary[int, Log] = weakref.WeakValueDictionary()


class Log:
    """Messages that differ only in their numbers are of one kind, and are passed on together.

    A log `is_heard` if its warnings are sure to be passed on.
    """

    def __init__(self, is_heard: bool = False) -> None:
        self.is_heard = is_heard
        self.key = next(_keys)
        self.last_words = ""  # of the latest call that failed
        self.has_warning_status = False
        self._kinds: dict[str, list[str]] = {}
        self._errors: list[str] = []
        self._told: set[str] = set()
        _logs[self.key] = self

    def hear(self, status: int, message: bytes | None) -> None:
        text = " ".join((message or b"").decode(errors="replace").split())
        if text and status == WARNING:
            self._keep(text)
        elif text and status > WARNING:
            self._errors = [*self._errors[-1:], text]

    def note_failure(self) -> None:
        """The errors just logged explain a call that failed, which its caller deals with."""
        if self._errors:
            self.last_words, self._errors = " ".join(self._errors), []

    def news(self) -> list[str]:
        """The warnings not passed on before, and the errors that were logged by calls that went well."""
        for text in self._errors:
            self._keep(text)
        if self.has_warning_status and not self._kinds:
            self._keep("a call returned the status Warning, with no message")
        fresh = [texts for kind, texts in self._kinds.items() if kind not in self._told]
        self._told.update(self._kinds)
        return [f"the FMU warns: {_together(texts)}" for texts in fresh]

    def _keep(self, text: str) -> None:
        kind = NUMBER.sub("#", text)
        if kind not in self._kinds and len(self._kinds) >= MOST_KINDS:
            kind = text = f"there were more than these {MOST_KINDS} kinds of message"
        texts = self._kinds.setdefault(kind, [])
        if text not in texts and len(texts) <= MOST_EXAMPLES:
            texts.append(text)


def fmi2_callbacks(log: Log) -> Any:
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger, callbacks.componentEnvironment = _FMI2_LOGGER, log.key
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free)
    addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


def _together(texts: list[str]) -> str:
    shown = " | ".join(texts[:MOST_EXAMPLES])
    return f"{shown} | and more like these" if len(texts) > MOST_EXAMPLES else shown


def _route(key: int | None, name: bytes, status: int, category: bytes, message: bytes) -> None:
    if log := _logs.get(key or 0):
        log.hear(status, message)
    else:  # an instance that the user made through FMPy
        fmi2.printLogMessage(key, name, status, category, message)


# FMPy's proxy, which formats the messages, has room for only one logger in the whole process.
_FMI2_LOGGER = fmi2.fmi2CallbackLoggerTYPE(_route)
