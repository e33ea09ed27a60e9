"""Keeps a model's external parts in step with a simulation."""

import copy
from contextlib import ExitStack
from functools import cached_property
from typing import NamedTuple, Self

import casadi as ca
import numpy as np

from ocp.signals import Piecewise
from ocp.simulation.external.start import JointStart
from ocp.statement import ContinuousRun, Dae, Event, Purpose, Scenario, SteppedRun
from ocp.support.checks import Array
from ocp.symbolic import Opaque, replace_calls


class Witness(NamedTuple):
    """A point of a simulation, and the results that a part gave there."""

    point: Array
    results: Array


class ExternalRuns:
    """The runs of one simulation. Leaving its `with` block ends them, whatever has happened."""

    def __init__(self, scenario: Scenario, signals: dict[int, Piecewise], purpose: Purpose) -> None:
        self._scenario, self._dae, self._horizon = scenario, scenario.dae, scenario.horizon
        self._parts, self._arguments = scenario.dae.externals, scenario.dae.external_arguments
        self._signals = signals
        self.runs = [part.external.new_run(purpose) for part in self._parts]
        self.start = JointStart(scenario, self.runs, lambda: self.dae)
        self._continuous = {i: run for i, run in enumerate(self.runs) if isinstance(run, ContinuousRun)}
        self._purpose = purpose
        self._largest: dict[str, Array] = {}
        self._lagging: dict[str, float] = {}
        self.events: list[Event] = []
        self.witnesses: list[list[Witness]] = [[] for _ in self.runs]  # only a replay takes any

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with ExitStack() as closing:
            for run in self.runs:
                closing.callback(run.close)

    @cached_property
    def dae(self) -> Dae:
        """The model with the runs in place of the optimiser's functions."""
        dae = self._dae
        if not self.runs:
            return dae
        places = {id(part.opaque): index for index, part in enumerate(self._parts)}

        def running(opaque: Opaque, _: ca.SX) -> ca.SX:
            index = places[id(opaque)]
            return self.runs[index].opaque(replace_calls(self._parts[index].arguments, running))

        other = copy.copy(dae)
        vars(other).pop("newton", None)
        other.ode, other.algebraic, other.initial = (
            replace_calls(expr, running) for expr in (dae.ode, dae.algebraic, dae.stated_initial)
        )
        return other

    @property
    def next_time(self) -> float:
        return min((run.next_time for run in self.runs), default=np.inf)

    @property
    def watches(self) -> bool:
        """Whether a part may have state events."""
        return any(part.external.has_events for part in self._parts)

    def begin(self, point: Array, solves_initial: bool = False) -> Array:
        """Start the runs at a point, and return it with the states that they begin with.

        If it `solves_initial`, the model's initial equations decide the free starts too.
        """
        if not self.runs:
            return point
        if not self._scenario.resumes:
            return self.start(point, solves_initial)
        for index, run in self._continuous.items():
            run.begin(self._scenario.bindings[index].beginning)
            run.skip_to(self._arguments[index](point[None])[0])
        return point

    def levels(self, points: Array) -> Array:
        """For each point, a number that is negative until a state event is due."""
        each = [run.levels(self._arguments[index](points)) for index, run in self._continuous.items()]
        return np.max(each, axis=0)

    def accept(self, points: Array) -> bool:
        """Tell the runs that the simulation has passed through these points. Says if one wants an event."""
        is_wanted = False
        for index, run in self._continuous.items():
            arguments = self._arguments[index](points)
            if self._purpose == "replay":
                run.arguments[:] = arguments[0]
                if run.compute():
                    self.witnesses[index].append(Witness(points[0], run.results.copy()))
            is_wanted |= run.accept(arguments)
        return is_wanted

    def update(self, point: Array) -> bool:
        """Handle the events that are due at this point, which may reset its states.

        Says if there were any.
        """
        fired = False
        time = point[self._dae.time]
        for index, run in self._continuous.items():
            if event := run.update(self._arguments[index](point[None])[0]):
                kind, point[self._dae.external_states[index]] = event
                fired = True
                if kind and time > self._horizon.start + self._horizon.resolution:
                    self.events.append(Event(self._horizon.from_clock(time), self._parts[index].name, kind))
        return fired

    def step(self, point: Array, until: float) -> bool:
        """Let the parts that integrate themselves take their next step, if it is due. Says if any did."""
        time = point[self._dae.time]
        stepped = False
        for run, at in zip(self.runs, self._arguments, strict=True):
            if isinstance(run, SteppedRun) and run.next_time <= time + self._horizon.shortest_span:
                end = run.end_of_step(time, until)
                run.step(at(self.held(point[None], np.array([min(end, until)])))[0], end)
                stepped = True
        return stepped

    def held(self, points: Array, ends: Array) -> Array:
        """The points at which steps begin, with each signal at its value halfway to these ends."""
        points = points.copy()
        for index, signal in self._signals.items():
            points[:, index] = signal((points[:, self._dae.time] + ends) / 2)[:, 0]
        return points

    def note_lag(self, before: Array, after: Array) -> None:
        """Notice if starting a step changed the very inputs that it was started with."""
        for part, at in zip(self._parts, self._arguments, strict=True):
            if part.external.is_stepped:
                old, new = at(np.array([before, after]))
                larger = np.maximum(abs(old), abs(new))
                size = self._largest[part.name] = np.maximum(self._largest.get(part.name, 0), larger)
                if (np.abs(new - old) > 1e-2 * size).any():
                    self._lagging.setdefault(part.name, after[self._dae.time])

    def last_words(self) -> str:
        """What the parts said when they last failed, in sentences that can follow an error's."""
        said = {self._parts[index].name: run.last_words() for index, run in self._continuous.items()}
        return "".join(f" {name!r} says: {words}" for name, words in said.items() if words)

    def doubts(self) -> list[str]:
        """What the user should hear, once the runs have ended."""
        lags = [
            f"From {self._horizon.describe(time)} on, an input of {name!r} follows a Co-Simulation output "
            "that itself follows an input directly. That link lags by a step, and a loop of them can "
            "diverge. Put a state in between, or use Model Exchange."
            for name, time in self._lagging.items()
        ]
        each = zip(self._parts, self.runs, strict=True)
        return lags + [f"In {part.name!r}, {doubt}" for part, run in each for doubt in run.doubts()]
