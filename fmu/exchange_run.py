"""One simulation of a Model Exchange FMU, with its events."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ocp.fmu.callbacks import once_differentiable
from ocp.fmu.differences import Slopes
from ocp.fmu.instance import Instance, started
from ocp.fmu.messages import Log
from ocp.statement import HEARD, Beginning, ContinuousRun, Purpose
from ocp.support.checks import Array
from ocp.symbolic import Opaque

if TYPE_CHECKING:
    from ocp.fmu.exchange import Exchange

NEAR = 1e-3  # of an argument's size: so far, a Jacobian is good enough for an integrator
USES_A_JACOBIAN = 50
JUMP = 1e-9  # of an input's size


class ExchangeRun(ContinuousRun):
    """One instance, driven through its events as the FMI standard prescribes."""

    def __init__(self, exchange: Exchange, purpose: Purpose) -> None:
        self._is_heard = purpose in HEARD
        self._exchange, self._signature = exchange, exchange.source.signature
        self._instance: Instance | None = None
        self._log, self._uses_left = Log(), 0

    @cached_property
    def opaque(self) -> Opaque:
        return once_differentiable(lambda at: self._evaluate(at[None])[0], self._pattern, self._rough_slopes)

    def begin(self, beginning: Beginning) -> Array:
        self.close()
        self._log, self._uses_left = Log(self._is_heard), 0
        self._instance = instance = started(self._exchange.source, beginning, self._log)
        self._exchange.note_events(instance)
        self.arguments, self.results, self._access = instance.arguments, instance.results, instance.access
        self._note_mode(instance)
        self._wants_event, self._inputs = False, self.arguments[self._signature.u].copy()
        self._ranges = self._exchange.ranges(self.arguments)
        return instance.first_states

    def close(self) -> None:
        if self._instance:
            self._instance.close()
        self._instance = None

    def doubts(self) -> list[str]:
        return self._log.news()

    def last_words(self) -> str:
        return self._log.last_words

    def compute(self, rates: bool = True, outputs: bool = True) -> bool:
        return self._access.put() and self._access.read(rates, outputs)

    def skip_to(self, arguments: Array) -> None:
        instance = self._running
        while instance.next_event < arguments[0]:
            instance.handle_scheduled(arguments)
            self._note_mode(instance)

    def accept(self, arguments: Array) -> bool:
        instance, access = self._running, self._access
        for row in arguments:
            self.arguments[:] = row
            access.put()
            access.read(outputs=False)  # some FMUs store what they last computed, without a fresh look
            self._wants_event |= instance.complete_step()
        self._inputs = arguments[-1, self._signature.u] if len(arguments) else self._inputs
        return self._wants_event

    def levels(self, arguments: Array) -> Array:
        if not self._sides.size:
            return np.full(len(arguments), -1.0)
        access, indicators = self._access, np.empty((len(arguments), self._sides.size))
        for row, at in enumerate(arguments):
            self.arguments[:] = at
            if not (access.put() and access.read_indicators()):
                raise self._running.failure("to compute its event indicators")
            indicators[row] = access.indicators
        return np.where(self._sides, -indicators, indicators - 1e-300).max(axis=1)

    def update(self, arguments: Array) -> tuple[str, Array] | None:
        instance, time, inputs = self._running, arguments[0], arguments[self._signature.u]
        is_due = time >= self.next_time - 1e-10 * abs(time) - 1e-15
        if is_due:
            arguments[0] = max(time, self.next_time)
        kind = (
            "time" if is_due else "state" if self._sides.size and self.levels(arguments[None])[0] >= 0 else ""
        )
        has_jumped = (np.abs(inputs - self._inputs) > JUMP * np.abs(inputs)).any()
        is_reset = (arguments[self._signature.discrete] != self._settings).any()
        if not (kind or self._wants_event or has_jumped or is_reset):
            return None
        instance.put(arguments)
        instance.handle_event()
        states = self.arguments[self._signature.x] = instance.states()
        self._note_mode(instance)
        self._wants_event, self._inputs, self._uses_left = False, inputs, 0
        return kind, states

    @property
    def _running(self) -> Instance:
        assert self._instance, "the run has not begun"
        return self._instance

    @cached_property
    def _pattern(self) -> Array:
        pattern = self._exchange.pattern.copy()
        pattern[:, self._signature.u] = True
        pattern[:, self._signature.discrete] = pattern[self._signature.discrete_results] = False
        return pattern

    def _evaluate(self, points: Array) -> Array:
        results = np.full((len(points), self._signature.width), np.nan)
        for row, at in enumerate(points if self._instance else ()):
            self.arguments[:] = at
            if self.compute():
                results[row] = self.results
        return results

    def _rough_slopes(self, at: Array) -> Array:
        """An integrator asks for the Jacobian often, and needs it only roughly."""
        if not self._instance:
            return np.full(self._pattern.sum(), np.nan)
        if not self._uses_left or (np.abs(at - self._at) > NEAR * self._ranges.sizes(at))[1:].any():
            self._at: Array = at.copy()
            self._slopes, self._uses_left = self._differences(self._evaluate, at), USES_A_JACOBIAN
        self._uses_left -= 1
        return self._slopes

    @cached_property
    def _differences(self) -> Slopes:
        return Slopes(self._pattern, self._ranges)

    def _note_mode(self, instance: Instance) -> None:
        self._sides, self.next_time = instance.sides(), instance.next_event
        self._settings = instance.arguments[self._signature.discrete]
