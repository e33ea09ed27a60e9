"""What the core asks of a part of a model that is compiled code, such as an FMU."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import casadi as ca
import numpy as np

from ocp.calls import Opaque
from ocp.checks import Array

# A rough first guess, one of an optimiser's many runs, a user's own, or the check of a plan.
Purpose = Literal["guess", "trial", "simulation", "replay"]


@dataclass(frozen=True)
class Event:
    """A switch inside an FMU. `kind` is "state" if a variable crossed a threshold, and else "time"."""

    time: Any
    component: str
    kind: str


class ExternalRun:
    """One simulation of an external part. Unlike the optimiser's view of it, this one has a memory."""

    opaque: Opaque
    next_time: float = np.inf  # the simulation must stop here, and call `update`

    def update(self, arguments: Array) -> tuple[str, Array] | None:
        """Accept a point. If an event is due there, handle it, and return its kind and the new states."""
        return None

    def level(self, arguments: Array) -> float:
        """Negative until a state event is due."""
        return -1.0


class SteppedRun(ExternalRun, ABC):
    """A run of a part that integrates itself, in steps over which its inputs are held."""

    @abstractmethod
    def end_of_step(self, time: float, until: float) -> float:
        """When a step from `time` ends, given that the inputs jump at `until`."""

    @abstractmethod
    def step(self, arguments: Array, end: float) -> tuple[Array, Array]:
        """Advance to `end`, and return the outputs just after the arguments' time and at `end`."""

    def doubt(self) -> str:
        """What the user should hear about the finished run."""
        return ""


class External(ABC):
    """`opaque` maps (time, states, inputs, parameters) to derivatives and outputs, with no memory."""

    opaque: Opaque
    is_stepped = False
    has_events = False
    cores = 1  # how many copies of the process may evaluate it at once
    fixed_step: float | None = None  # if it takes its inputs only at multiples of this

    @abstractmethod
    def start_run(self, arguments: Array, end: float, purpose: Purpose) -> ExternalRun:
        """Start a simulation that lasts until `end`."""

    def time_events(self, arguments: Array, end: float) -> Array:
        """The times of the events that are scheduled from the arguments' time on."""
        return np.empty(0)

    def audit(self, arguments: Array) -> tuple[int, str, bool] | None:
        """The first row at which `opaque` cannot be trusted, why, and whether it is surely wrong."""
        return None


@dataclass(frozen=True)
class Call:
    """An external part's place in a model: what it is given, and the symbols of its states and outputs."""

    name: str
    external: External
    arguments: ca.SX
    states: ca.SX
    outputs: ca.SX
