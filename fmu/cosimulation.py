"""A Co-Simulation FMU as a part of a model."""

from __future__ import annotations

import numpy as np

from ocp.calls import Opaque
from ocp.checks import Array
from ocp.errors import ModelError
from ocp.external import External, ExternalRun, Purpose, SteppedRun
from ocp.fmu.differences import Callback
from ocp.fmu.instance import Instance, Source

DEFAULT_STEPS = 480
MOST_STEPS = 1_000_000
REFINEMENT = 4
NUDGE = 1e-6  # of a step


class CoSimulation(External):
    """`step_s` is the communication step; without it, a variable one is a fixed share of the horizon."""

    is_stepped = True

    def __init__(self, source: Source, at: Array, step_s: float | None) -> None:
        self._source, interface = source, source.interface
        self._is_fixed = not interface.canHandleVariableCommunicationStepSize
        if self._is_fixed and step_s is None:
            experiment = source.archive.description.defaultExperiment
            step_s = interface.fixedInternalStepSize or (experiment and experiment.stepSize)
            if not step_s:
                raise ModelError(
                    f"{source.archive.path.name} takes steps of one length only, and names none. Give step_s."
                )
        self._step = step_s and float(step_s)
        self.fixed_step = self._step if self._is_fixed else None
        first = Instance(source, at)
        first.read()
        self.first_outputs = first.results.copy()
        # Outside a simulation there is nothing to ask; these stand in where a guess is needed.
        self.opaque = Opaque(Callback(lambda _: self.first_outputs, _independent(source)))

    def start_run(self, arguments: Array, end: float, purpose: Purpose) -> ExternalRun:
        step = self._step or (end - arguments[0]) / DEFAULT_STEPS
        step /= REFINEMENT if purpose == "replay" and not self._is_fixed else 1
        if (end - arguments[0]) / step > MOST_STEPS:
            raise ModelError(
                f"Steps of {step:g} s would be more than the limit of {MOST_STEPS:,}. Raise step_s."
            )
        return _Run(
            self._source, arguments, end, step, self._is_fixed, purpose == "simulation" and not self._is_fixed
        )


class _Run(SteppedRun):
    """Outputs are straight lines over each step. If `checked`, a twin takes half steps for comparison."""

    def __init__(
        self, source: Source, arguments: Array, end: float, step: float, is_fixed: bool, checked: bool
    ) -> None:
        self._source, self._step, self._is_fixed, self._start = source, step, is_fixed, arguments[0]
        self._instance, self._twin = (
            Instance(source, arguments),
            Instance(source, arguments) if checked else None,
        )
        self.next_time, self._clock = arguments[0], arguments[0]
        first = self._outputs(self._instance)
        self._line = line = [arguments[0], first, np.zeros_like(first)]
        self._end = end
        self._ends: list[tuple[Array, Array]] = []
        self.opaque = Opaque(Callback(lambda at: line[1] + (at[0] - line[0]) * line[2], _independent(source)))

    def end_of_step(self, time: float, until: float) -> float:
        end = self._start + self._step * (np.floor((time - self._start) / self._step + 1e-4) + 1)
        if self._is_fixed and until < min(end - 1e-4 * self._step, self._end):
            raise ModelError(
                f"{self._source.archive.path.name} takes its inputs only every {self._step:g} s, "
                "and would miss "
                f"the jump or controller call at t = {until:.8g} s. Put these on multiples of its step."
            )
        return float(end if self._is_fixed or end < until - 1e-4 * self._step else until)

    def step(self, arguments: Array, end: float) -> tuple[Array, Array]:
        instance, start = self._instance, self._clock
        changed = (arguments[1:] != instance.arguments[1:]).any()
        self._put(instance, arguments)
        # An output that follows an input directly shows the new value only after a step, however short.
        split = start + NUDGE * (end - start) if changed and not self._is_fixed else start
        first = self._advance(instance, start, split) if split > start else instance.results.copy()
        last = self._advance(instance, split, end)
        if self._twin:
            self._put(self._twin, arguments)
            self._advance(self._twin, start, (start + end) / 2)
            self._ends.append((last, self._advance(self._twin, (start + end) / 2, end)))
        self._line[:] = start, first, (last - first) / (end - start)
        self.next_time = self._clock = end
        return first, last

    def doubt(self) -> str:
        if not self._ends or not self._source.signature.width:
            return ""
        whole, halved = np.array(self._ends).transpose(1, 0, 2)
        size = np.maximum(np.ptp(halved, axis=0), 0.01 * np.abs(halved).max(axis=0)) + 1e-300
        error = float((np.abs(whole - halved) / size).max())
        if error <= 1e-3:
            return ""
        return (
            f"halving the step of {self._step:.4g} s changes an output by {error:.2%} of its range. "
            "Load it with a shorter step_s."
        )

    def _put(self, instance: Instance, arguments: Array) -> None:
        with instance.reporting("to take its inputs"):
            if not instance.put(arguments):
                raise RuntimeError("it returned an error")
            instance.put_discrete()

    def _advance(self, instance: Instance, start: float, end: float) -> Array:
        with instance.reporting("to take a step"):
            outcome = instance.fmu.doStep(start, self._step if self._is_fixed else end - start)
            if isinstance(outcome, tuple) and outcome[1]:
                raise RuntimeError("it asks to end the simulation")
        return self._outputs(instance)

    @staticmethod
    def _outputs(instance: Instance) -> Array:
        with instance.reporting("to give its outputs"):
            if not (instance.read() and np.isfinite(instance.results).all()):
                raise RuntimeError("they are not finite numbers")
        return instance.results.copy()


def _independent(source: Source) -> Array:
    return np.zeros((source.signature.width, source.signature.size), dtype=bool)
