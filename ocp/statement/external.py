"""What the core asks of a part of a model that is compiled code, such as an FMU.

A part's arguments are the time, its states, its inputs and its parameters. Its results are the states'
derivatives and then its outputs. Since it may remember how it began, it is never run without a `Beginning`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np

from ocp.support.checks import Array
from ocp.symbolic import Opaque

# A rough first guess, one of an optimiser's many runs, a user's own, or the check of a plan.
Purpose = Literal["guess", "trial", "simulation", "replay"]
HEARD: tuple[Purpose, ...] = ("simulation", "replay")  # the runs whose doubts reach the user


@dataclass(frozen=True)
class Event:
    """A switch inside an FMU. `kind` is "state" if a variable crossed a threshold, and else "time"."""

    time: Any
    component: str
    kind: str


@dataclass(frozen=True)
class Beginning:
    """All that a part is told before it initialises.

    `arguments` are those of the first instant, with NaN for a state whose start is left to the part. `end` is
    infinite if it is not known. `inner_starts` are start values, by name, of variables that are no arguments.
    """

    arguments: Array
    end: float
    inner_starts: Mapping[str, Any] = field(default_factory=dict)


class ExternalRun(ABC):
    """One simulation of an external part. Unlike the optimiser's view of it, this one has a memory."""

    next_time: float = np.inf  # the simulation must stop here, and call `update`

    @property
    @abstractmethod
    def opaque(self) -> Opaque:
        """From arguments to results, as things stand in this run."""

    @abstractmethod
    def begin(self, beginning: Beginning) -> Array:
        """Start, in place of any earlier start, and return the first states."""

    @abstractmethod
    def close(self) -> None:
        """End the run and release what it holds."""

    @abstractmethod
    def doubts(self) -> list[str]:
        """What the user should hear about the finished run."""


class ContinuousRun(ExternalRun):
    """A run of a part whose states the simulator integrates. `compute` reads `arguments` into `results`."""

    arguments: Array
    results: Array

    @abstractmethod
    def compute(self, rates: bool = True, outputs: bool = True) -> bool:
        """Refresh these parts of `results`, and say whether the part could compute them."""

    @abstractmethod
    def skip_to(self, arguments: Array) -> None:
        """Go on from a later time than the beginning's, past the events scheduled before it."""

    @abstractmethod
    def accept(self, arguments: Array) -> bool:
        """Hear that the run has passed through these rows, and say whether `update` is wanted at once."""

    @abstractmethod
    def update(self, arguments: Array) -> tuple[str, Array] | None:
        """If an event is due at this point, handle it, and return its kind and the new states."""

    @abstractmethod
    def levels(self, arguments: Array) -> Array:
        """For each row, a number that is negative until a state event is due."""

    @abstractmethod
    def last_words(self) -> str:
        """What the part said when it last failed."""


class SteppedRun(ExternalRun):
    """A run of a part that integrates itself, in steps over which its inputs are held."""

    @abstractmethod
    def end_of_step(self, time: float, until: float) -> float:
        """When a step from `time` ends, given that the inputs jump at `until`."""

    @abstractmethod
    def step(self, arguments: Array, end: float) -> tuple[Array, Array]:
        """Advance to `end`, and return the outputs just after the arguments' time and at `end`."""


class Finding(NamedTuple):
    """The `row` of a table at which something is amiss, and what."""

    row: int
    text: str


class Binding(ABC):
    """A part's equations for one beginning. A view's functions compute these when they are given `key`."""

    key: int
    beginning: Beginning

    @abstractmethod
    def time_events(self, start: float, end: float) -> Array:
        """The times of the events that are scheduled in this span."""

    @abstractmethod
    def audit(self, given: Array) -> Finding | None:
        """Check the view's derivatives at these rows of its arguments."""

    @abstractmethod
    def doubts(self) -> list[str]:
        """The warnings that the part has given since this was last asked."""

    @abstractmethod
    def close(self) -> None:
        """Release what it holds. It starts again if it is needed again."""


class View(ABC):
    """A part as the optimiser of one problem sees it: a function that can be called in any order.

    `opaque` gives the results from the arguments at `columns`, then the first values of those at
    `remembered`, and then a binding's key. From the same, `start` gives the first states, of which those
    marked in `moving_starts` follow what the optimiser chooses. `first_states` are NaN if not yet known.
    """

    opaque: Opaque
    columns: Array
    remembered: Array
    first_arguments: Array
    first_states: Array
    start: Opaque | None
    moving_starts: Array

    @abstractmethod
    def bind(self, beginning: Beginning) -> Binding:
        """The equations that hold after this beginning."""


class External(ABC):
    """`stand_in` has the shape and the dependencies of the part's function, but computes nothing."""

    stand_in: Opaque
    is_stepped = False
    has_events = False  # may come to light only once it has run
    cores = 1  # how many copies of the process may evaluate it at once
    fixed_step: float | None = None  # if it takes its inputs only at multiples of this
    inner_variables: Collection[str] = ()  # those that take a start value, and are no arguments

    @abstractmethod
    def new_run(self, purpose: Purpose) -> ExternalRun:
        """A simulation that has yet to begin."""

    @abstractmethod
    def check_inner_start(self, name: str, value: Any) -> None:
        """Raise `ModelError` unless one of the `inner_variables` can take this value."""

    def view(self, varied: Array, chosen: Array, beginning: Beginning | None) -> View:
        """A view with slopes by the arguments marked in `varied`.

        The optimiser also chooses the first values of those marked in `chosen`. The part is examined near
        the `beginning`; without one, it is taken at its word.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Call:
    """An external part's place in a model: what it is given, and the symbols of its states and outputs.

    `own_starts` marks the states whose start is left to the part. `optional` marks the outputs that the
    optimiser may do without, unless something uses them.
    """

    name: str
    external: External
    arguments: ca.SX
    states: ca.SX
    rates: ca.SX
    outputs: ca.SX
    own_starts: Array
    optional: Array
