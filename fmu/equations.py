"""An FMU's equations as a plain function of time, states, inputs and parameters, through FMPy."""

from __future__ import annotations

from collections import OrderedDict

import numpy as np

from ocp.checks import Array
from ocp.errors import SolveError
from ocp.fmu.differences import CENTRAL_STEP, Differences
from ocp.fmu.instance import Instance, Source

MOST_TIME_EVENTS = 2000


class Equations:
    """Evaluates at any point in any order, in the mode that the point itself calls for.

    A parameter can be set only before initialisation, so each set of values has an instance of its own.
    """

    def __init__(self, source: Source, differences: Differences, loaded: Array, free: int) -> None:
        self._loaded = loaded
        self._source, self._signature, self._differences = source, source.signature, differences
        self._switchers: OrderedDict[bytes, _Switcher] = OrderedDict()
        self._room = (free + 1) * (2 * free + 2) + 2
        self._failed = np.full(source.signature.width, np.nan)

    def __call__(self, at: Array, switch: bool = True) -> Array:
        """The derivatives and outputs, or NaN if the FMU fails there."""
        key = at[self._signature.p].tobytes()
        try:
            if key not in self._switchers:
                self._switchers[key], switch = _Switcher(self._source, self.startable(at)), True
                if len(self._switchers) > self._room:
                    self._switchers.popitem(last=False)
            self._switchers.move_to_end(key)
            return self._switchers[key].evaluate(at, switch)
        except SolveError:
            self._switchers.pop(key, None)  # after an error, an instance may not be used again
            return self._failed

    def jacobian(self, at: Array, step: float = CENTRAL_STEP) -> Array:
        """Differences within the mode at `at`."""
        own = at[self._signature.p].tobytes()
        self(at)
        return self._differences.jacobian(
            lambda near: self(near, near[self._signature.p].tobytes() != own), at, step
        )

    def time_events(self, at: Array, end: float) -> Array:
        """The scheduled events up to `end`, or none if they are too many to put on a mesh."""
        instance, times, at = Instance(self._source, self.startable(at)), [], at.copy()
        while instance.next_event < end:
            at[0] = instance.next_event
            times.append(at[0])
            instance.put(at)
            instance.handle_event()
            if len(times) > MOST_TIME_EVENTS:
                return np.empty(0)
        return np.array(times)

    def startable(self, at: Array) -> Array:
        """The point with the inputs as loaded: an FMU that starts in a steady state cannot start with any."""
        at = at.copy()
        at[self._signature.u] = self._loaded[self._signature.u]
        return at


class _Switcher:
    """An instance that follows its points through their events, and starts over to go back in time."""

    def __init__(self, source: Source, at: Array) -> None:
        self._source, self._discrete = source, np.flatnonzero(source.signature.discrete)
        self._first = at
        self._start(min(at[0], 0.0))

    def evaluate(self, at: Array, switch: bool) -> Array:
        if switch:
            self._reach(at)
        instance = self._instance
        taken = instance.put(at)
        if switch and (self._sides.size or self._discrete.size) and self._mode_differs(at):
            instance.handle_event()
            taken = instance.put(at)
            self._note_mode()
        if not (taken and instance.read()):
            raise SolveError("The FMU cannot be evaluated here.")
        return instance.results.copy()

    def _start(self, time: float) -> None:
        self._instance, self._last_event = Instance(self._source, np.append(time, self._first[1:])), -np.inf
        self._started = time
        self._note_mode()

    def _reach(self, at: Array) -> None:
        """Handle the time events before the point. One at its very time has not happened yet."""
        before = at[0] - 1e-10 * abs(at[0])
        if before < self._last_event or at[0] < self._started:
            self._start(min(at[0], 0.0))
        while self._instance.next_event < before:
            if self._instance.next_event <= self._last_event:
                raise SolveError("The FMU schedules an event that has passed.")
            self._last_event = self._instance.next_event
            self._instance.put(np.append(self._last_event, at[1:]))
            self._instance.handle_event()
            self._note_mode()

    def _mode_differs(self, at: Array) -> bool:
        crossed = ((self._instance.read_indicators() > 0) != self._sides).any()
        return bool(crossed or (at[self._discrete] != self._settings).any())

    def _note_mode(self) -> None:
        self._sides, self._settings = (
            self._instance.read_indicators() > 0,
            self._instance.arguments[self._discrete],
        )
