"""Runs users' controllers during a simulation."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ocp.errors import ModelError
from ocp.signals import ClockTime, Duration, length_of
from ocp.statement import Scenario
from ocp.support.checks import Array, listing, number, vector
from ocp.symbolic import Evaluator

Controller = Callable[[float, Mapping[Any, Any]], Mapping[Any, Any]]
Controllers = Controller | Sequence[Controller] | None
MOST_READERS = 1000
USUAL_CALLS = 1000
MOST_CALLS = 1_000_000


class ControlLoop:
    """Sets the controls that no input gives.

    A controller is called as `controller(time, values)`. One with a method `trigger(values)` is also called
    at the instant that this rises to zero. One with a method `reset()` has it called before the run.
    `calls` are the times, after the start, at which the clock calls them.
    """

    def __init__(self, scenario: Scenario, controller: Controllers, step: Duration | None) -> None:
        self._dae, self._horizon = scenario.dae, scenario.horizon
        given: Any = [] if controller is None else controller
        self._controllers: list[Controller] = list(given) if isinstance(given, list | tuple) else [given]
        for entry in self._controllers:
            if not callable(entry):
                raise ModelError(f"A controller must be a function of (time, values); got {entry!r:.60}.")
            if hasattr(entry, "reset"):
                entry.reset()
        self._triggers = [entry.trigger for entry in self._controllers if hasattr(entry, "trigger")]
        self.has_controllers = bool(self._controllers)
        self.has_triggers = bool(self._triggers)
        self.open = np.setdiff1d(self._dae.u, list(scenario.signals))
        self._readers: dict[str | int, tuple[Any, Evaluator]] = {}
        self._targets: dict[str, Array] = {}
        self._unset = set(self.open.tolist())
        self.calls = np.empty(0)
        if step is not None or len(self._triggers) < len(self._controllers):
            span = self._horizon
            interval = span.length / USUAL_CALLS if step is None else length_of(step, span.unit)
            number(interval, "The controller's step", least=span.length / MOST_CALLS)
            self.calls = span.start + interval * np.arange(1, np.ceil(span.length / interval))

    def act(self, point: Array, complete: Callable[[], Array] | None = None) -> Array:
        """The point with the controls that the controllers now choose.

        They read from `complete()` instead, if it is given. It is called only if they read anything.
        """
        time = ClockTime.on(self._horizon, point[self._dae.time])
        values = _Values(self, complete or (lambda: point))
        result = point.copy()
        for controller in self._controllers:
            answer = controller(time, values)
            if not isinstance(answer, Mapping):
                raise ModelError(
                    f"A controller must return a dictionary like {{'u': 1.0}}; got {answer!r:.60}."
                )
            for name, value in answer.items():
                indices = self._target(name)
                what = f"The controller's value for {str(name)!r} at {self._horizon.describe(time)}"
                result[indices] = vector(value, len(indices), what)
                self._unset.difference_update(indices.tolist())
        if self._unset:
            raise ModelError(
                f"Nothing sets the control {listing(self._dae.names[i] for i in sorted(self._unset))}. "
                "Give it a value in `inputs`, or pass a controller that returns it."
            )
        return result

    def read(self, name: Any, point: Array) -> Any:
        key = name if isinstance(name, str) else id(name)
        if key not in self._readers:
            if len(self._readers) > MOST_READERS:  # a controller may build a new expression at each call
                self._readers.clear()
            # The name is kept so that its identity is not used again.
            self._readers[key] = name, self._dae.evaluator(self._dae.reduce(self._dae.lookup(name)))
        values = self._readers[key][1](point[None])[0]
        return float(values[0]) if values.size == 1 else values

    def level(self, point: Array) -> float:
        """Negative until a trigger fires."""
        values = _Values(self, lambda: point)
        return float(max((trigger(values) for trigger in self._triggers), default=-1.0))

    def _target(self, name: Any) -> Array:
        if not isinstance(name, str):
            return self._dae.indices(name, self.open, "a control without a value in `inputs`")
        if name not in self._targets:
            self._targets[name] = self._target(self._dae.lookup(name))
        return self._targets[name]


class _Values(Mapping[Any, Any]):
    """The model's variables at one instant, by name or expression."""

    def __init__(self, loop: ControlLoop, point: Callable[[], Array]) -> None:
        self._loop, self._point = loop, point

    def __getitem__(self, name: Any) -> Any:
        return self._loop.read(name, self._point())

    def __iter__(self) -> Iterator[str]:
        return (variable.name for variable in self._loop._dae.declared)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in set(self)

    def __len__(self) -> int:
        return len(self._loop._dae.declared)
