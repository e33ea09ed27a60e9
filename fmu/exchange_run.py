"""One simulation of a Model Exchange FMU, with its events."""

from __future__ import annotations

import numpy as np

from ocp.checks import Array
from ocp.external import ExternalRun
from ocp.fmu.differences import Callback, Differences, VectorFunction, differentiable, slope_callback
from ocp.fmu.instance import Instance, Source


class _RoughJacobian:
    """The integrator asks for the Jacobian often, and needs it only roughly."""

    def __init__(self, differences: Differences, function: VectorFunction) -> None:
        self._differences, self._function = differences, function
        self._at = self._slopes = np.empty(0)
        self._uses_left = 0

    def __call__(self, at: Array) -> Array:
        near = 1e-3 * np.maximum(np.abs(at), self._differences.typical)
        if not self._uses_left or (np.abs(at - self._at) > near)[1:].any():
            self._at, self._slopes = at.copy(), self._differences.jacobian(self._function, at)
            self._uses_left = 10 * len(self._differences.columns) + 1
        self._uses_left -= 1
        return self._slopes

    def forget(self) -> None:
        self._uses_left = 0


class ExchangeRun(ExternalRun):
    """One instance, driven through its events as the FMI standard prescribes."""

    def __init__(self, source: Source, arguments: Array, steps: Differences, pattern: Array) -> None:
        self._signature = source.signature
        self._instance = instance = Instance(source, arguments)
        self._completed = arguments[0]
        self._note_mode()
        failed = np.full(source.signature.width, np.nan)

        def evaluate(at: Array) -> Array:
            return instance.results.copy() if instance.put(at) and instance.read() else failed

        pattern = pattern.copy()
        pattern[:, 0] = pattern[:, source.signature.p] = False
        moving = Differences(steps.typical, steps.lower, steps.upper, np.flatnonzero(pattern.any(axis=0)))
        self._jacobian = jacobian = _RoughJacobian(moving, evaluate)
        slopes = slope_callback(jacobian, pattern)
        self.opaque = differentiable(Callback(evaluate, pattern), slopes, pattern, np.empty(0), moving)

    def level(self, arguments: Array) -> float:
        if not self._sides.size:
            return -1.0
        self._instance.put(arguments)
        indicators = self._instance.read_indicators()
        return float(np.where(self._sides, -indicators, indicators - 1e-300).max())

    def update(self, arguments: Array) -> tuple[str, Array] | None:
        instance, time = self._instance, arguments[0]
        is_due = time >= self.next_time - 1e-10 * abs(time) - 1e-15
        if is_due:
            arguments[0] = max(time, self.next_time)
        kind = "time" if is_due else "state" if self.level(arguments) >= 0 else None
        instance.put(arguments)
        asks = False
        if time > self._completed:
            with instance.reporting("to complete a step"):
                asks, ends = instance.fmu.completedIntegratorStep()
                if ends:
                    raise RuntimeError("it asks to end the simulation")
            self._completed = time
        if not (kind or asks or (arguments[self._signature.discrete] != self._settings).any()):
            return None
        instance.handle_event()
        self._note_mode()
        self._jacobian.forget()
        return kind or "", instance.states()

    def _note_mode(self) -> None:
        instance = self._instance
        self._sides, self._settings = (
            instance.read_indicators() > 0,
            instance.arguments[self._signature.discrete],
        )
        self.next_time = instance.next_event
