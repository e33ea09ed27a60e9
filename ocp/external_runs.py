"""Keeps a model's external parts in step with a simulation."""

from __future__ import annotations

import copy

import numpy as np

from ocp.calls import replace_calls
from ocp.checks import Array
from ocp.dae import Dae
from ocp.errors import warn
from ocp.external import Event, Purpose, SteppedRun
from ocp.piecewise import Piecewise
from ocp.scenario import Scenario


class ExternalRuns:
    """`dae` is the model with the running instances in place of the optimiser's functions."""

    def __init__(
        self, scenario: Scenario, signals: dict[int, Piecewise], point: Array, purpose: Purpose
    ) -> None:
        dae, self._horizon = scenario.dae, scenario.horizon
        self._calls, self._time = dae.externals, dae.time
        self._varying = {index: signal for index, signal in signals.items() if signal.degree}
        self._arguments = dae.external_arguments
        self._states = [dae.indices(call.states, dae.x, "a state") for call in self._calls]
        self.runs = [
            call.external.start_run(arguments(point[None])[0], self._horizon.end, purpose)
            for call, arguments in zip(self._calls, self._arguments, strict=True)
        ]
        self._purpose = purpose
        self._largest: dict[str, Array] = {}
        self._lagging: dict[str, float] = {}
        self.events: list[Event] = []
        self.watches = any(call.external.has_events for call in self._calls)
        self.dae = self._running(dae) if self.runs else dae

    @property
    def next_time(self) -> float:
        return min((run.next_time for run in self.runs), default=np.inf)

    def level(self, point: Array) -> float:
        """Negative until a state event is due."""
        return max(run.level(at(point[None])[0]) for run, at in zip(self.runs, self._arguments, strict=True))

    def update(self, point: Array) -> bool:
        """Handle the events that are due at this point, which may reset its states.

        Says if there were any.
        """
        fired = False
        for call, run, arguments, states in zip(
            self._calls, self.runs, self._arguments, self._states, strict=True
        ):
            if event := run.update(arguments(point[None])[0]):
                fired, point[states] = True, event[1]
                if event[0] and point[self._time] > self._horizon.start + self._horizon.resolution:
                    self.events.append(
                        Event(self._horizon.from_clock(point[self._time]), call.name, event[0])
                    )
        return fired

    def step(self, point: Array, until: float) -> bool:
        """Let the parts that integrate themselves take their next step, if it is due. Says if any did."""
        time, stepped = point[self._time], False
        for run, at in zip(self.runs, self._arguments, strict=True):
            if isinstance(run, SteppedRun) and run.next_time <= time + 4 * self._horizon.resolution:
                # What is known in advance is held at its value in the middle of the step.
                end, held, stepped = run.end_of_step(time, until), point.copy(), True
                for index, signal in self._varying.items():
                    held[index] = signal(np.array([(time + min(end, until)) / 2]))[0, 0]
                run.step(at(held[None])[0], end)
        return stepped

    def note_lag(self, before: Array, after: Array) -> None:
        """Notice if starting a step changed the very inputs that it was started with."""
        for call, at in zip(self._calls, self._arguments, strict=True):
            if call.external.is_stepped:
                old, new = at(np.array([before, after]))
                size = self._largest[call.name] = np.maximum(
                    self._largest.get(call.name, 0), np.maximum(abs(old), abs(new))
                )
                if (np.abs(new - old) > 1e-2 * size).any():
                    self._lagging.setdefault(call.name, after[self._time])

    def finish(self) -> None:
        for name, time in self._lagging.items() if self._purpose != "trial" else ():
            warn(
                f"From {self._horizon.describe(time)} on, "
                f"an input of {name!r} follows a Co-Simulation output "
                "that itself follows an input directly. That link lags by a step, and a loop of them can "
                "diverge. Put a state in between, or use Model Exchange."
            )
        for call, run in zip(self._calls, self.runs, strict=True):
            if isinstance(run, SteppedRun) and (doubt := run.doubt()):
                warn(f"In {call.name!r}, {doubt}")

    def _running(self, dae: Dae) -> Dae:
        live = {
            id(call.external.opaque): run.opaque for call, run in zip(self._calls, self.runs, strict=True)
        }
        other = copy.copy(dae)
        vars(other).pop("newton", None)
        other.ode, other.algebraic = (
            replace_calls(expr, lambda opaque, arguments: live.get(id(opaque), opaque)(arguments))
            for expr in (dae.ode, dae.algebraic)
        )
        return other
