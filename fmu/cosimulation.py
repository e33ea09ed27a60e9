"""A Co-Simulation FMU as a part of a model."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ocp.errors import ModelError
from ocp.fmu.callbacks import opaque, sparsity, stand_in
from ocp.fmu.instance import Instance
from ocp.fmu.messages import Log
from ocp.fmu.part import Part
from ocp.fmu.source import Source
from ocp.statement import HEARD, Beginning, ExternalRun, Purpose, SteppedRun
from ocp.support.checks import Array
from ocp.symbolic import Opaque

DEFAULT_STEPS = 480
MOST_STEPS = 1_000_000
REFINEMENT = 4
NUDGE = 1e-6  # of a step
ON_GRID = 1e-4  # of a step: a time this near to a step's end is that end


class CoSimulation(Part):
    """`step_s` is the communication step; without it, a variable one is a fixed share of the horizon."""

    is_stepped = True

    def __init__(self, source: Source, step_s: float | None) -> None:
        super().__init__(source)
        interface = source.interface
        is_fixed = not interface.canHandleVariableCommunicationStepSize
        if is_fixed and step_s is None:
            experiment = source.archive.description.defaultExperiment
            step_s = interface.fixedInternalStepSize or (experiment and experiment.stepSize)
            if not step_s:
                raise ModelError(
                    f"{source.archive.path.name} takes steps of one length only, and names none. Give step_s."
                )
        self.step_s = step_s and float(step_s)
        self.fixed_step = self.step_s if is_fixed else None
        self.stand_in = stand_in(_independent(source))

    def new_run(self, purpose: Purpose) -> ExternalRun:
        return _Run(self, purpose)


class _Run(SteppedRun):
    """Real outputs are straight lines over each step, and others have the value that they reach at its end.

    In a user's own simulation, a twin takes half steps for comparison.
    """

    def __init__(self, part: CoSimulation, purpose: Purpose) -> None:
        self._part, self._source, self._purpose = part, part.source, purpose
        self._is_fixed, self._is_whole = bool(part.fixed_step), part.source.signature.discrete_results
        self._instances: list[Instance] = []
        self._log = Log()
        self._ends: list[list[Array]] = []
        unknown = np.full(self._source.signature.width, np.nan)
        self._line = 0.0, unknown, unknown

    @cached_property
    def opaque(self) -> Opaque:
        def outputs(at: Array) -> Array:
            start, first, slopes = self._line
            return first + (at[0] - start) * slopes

        return opaque(outputs, sparsity(_independent(self._source)))

    def begin(self, beginning: Beginning) -> Array:
        self.close()
        self._start, self._end = float(beginning.arguments[0]), beginning.end
        self.next_time, length = self._start, self._end - self._start
        self._step = self._part.step_s or length / DEFAULT_STEPS
        if self._is_fixed:  # its last step may reach beyond the horizon
            last = self._start + self._step * np.ceil(length / self._step - ON_GRID)
            beginning = replace(
                beginning, end=last if abs(last - self._end) > NUDGE * self._step else self._end
            )
        elif self._purpose == "replay":
            self._step /= REFINEMENT
        if length / self._step > MOST_STEPS:
            advice = "Shorten the horizon" if self._is_fixed else "Raise step_s"
            raise ModelError(
                f"Steps of {self._step:g} s would be more than the limit of {MOST_STEPS:,}. {advice}."
            )
        self._beginning, self._log = beginning, Log(self._purpose in HEARD)
        self._instances = [Instance(self._source, beginning, self._log)]
        first = self._outputs(self._instances[0])
        self._line = self._start, first, np.zeros_like(first)
        return np.empty(0)

    def close(self) -> None:
        # The run itself ends last, so that a file which both write on terminating is the run's.
        while self._instances:
            self._instances.pop().close()

    def end_of_step(self, time: float, until: float) -> float:
        end = self._start + self._step * (np.floor((time - self._start) / self._step + ON_GRID) + 1)
        if self._is_fixed and until < min(end - ON_GRID * self._step, self._end):
            raise ModelError(
                f"{self._source.name} takes its inputs only every {self._step:g} s, and would miss "
                f"the jump or controller call at t = {until:.8g} s. Put these on multiples of its step, "
                f"counted from the start at t = {self._start:.8g} s."
            )
        return float(end if self._is_fixed or end < until - ON_GRID * self._step else until)

    def step(self, arguments: Array, end: float) -> tuple[Array, Array]:
        start, instance = self.next_time, self._instances[0]
        if start == self._start and self._purpose == "simulation" and not self._is_fixed:
            self._instances.append(Instance(self._source, self._beginning, self._log))
        changed = (arguments[1:] != instance.arguments[1:]).any()
        self._put(instance, arguments)
        # An output that follows an input directly shows the new value only after a step, however short.
        split = start + NUDGE * (end - start) if changed and not self._is_fixed else start
        first = self._advance(instance, start, split) if split > start else instance.results.copy()
        last = self._advance(instance, split, end)
        for twin in self._instances[1:]:
            self._put(twin, arguments)
            self._advance(twin, start, (start + end) / 2)
            self._ends.append([last, self._advance(twin, (start + end) / 2, end)])
        first = np.where(self._is_whole, last, first)
        self._line, self.next_time = (start, first, (last - first) / (end - start)), end
        return first, last

    def doubts(self) -> list[str]:
        doubts = self._log.news()
        if not self._ends or self._is_whole.all():
            return doubts
        whole, halved = np.array(self._ends)[:, :, ~self._is_whole].transpose(1, 0, 2)
        size = np.maximum(np.ptp(halved, axis=0), 0.01 * np.abs(halved).max(axis=0)) + 1e-300
        if (error := float((np.abs(whole - halved) / size).max())) > 1e-3:
            doubts.append(
                f"halving the step of {self._step:.4g} s changes an output by {error:.2%} of its range. "
                "Load it with a shorter step_s."
            )
        return doubts

    def _put(self, instance: Instance, arguments: Array) -> None:
        if not instance.put(arguments):
            raise instance.failure("to take its inputs")
        if self._source.signature.discrete_inputs:
            with instance.reporting("to take its inputs"):
                instance.put_discrete()

    def _advance(self, instance: Instance, start: float, end: float) -> Array:
        instance.do_step(start, self._step if self._is_fixed else end - start)
        return self._outputs(instance)

    @staticmethod
    def _outputs(instance: Instance) -> Array:
        if not instance.access.read():
            raise instance.failure("to give its outputs")
        if not np.isfinite(instance.results).all():
            raise instance.failure("to give its outputs", "they are not finite numbers")
        return instance.results.copy()


def _independent(source: Source) -> Array:
    return np.zeros((source.signature.width, source.signature.size), dtype=bool)
