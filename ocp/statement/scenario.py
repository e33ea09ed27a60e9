"""The numbers that a model runs on: its horizon, inputs, parameters and start."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.signals import Horizon, Piecewise, Sampled, Signal, approximate, merge_times, read_signals
from ocp.statement.dae import Dae
from ocp.statement.declarations import Variable
from ocp.statement.external import Beginning, Binding
from ocp.statement.switching import Switching
from ocp.support.checks import Array, Numbers, listing, suggestion, vector
from ocp.symbolic import Evaluator, refuse_nan

Signals = dict[str, list[Piecewise]]
# The keys are names or symbols. A mapping's key type must match exactly, so no union would fit both.
Inputs: TypeAlias = Mapping[Any, Signal | Sequence[Signal] | Array | pd.DataFrame] | pd.DataFrame
"""A signal for each input, and for a vector a list or a frame of them."""
ByName: TypeAlias = Mapping[Any, Numbers]
"""Values of variables."""


def read_inputs(inputs: Any, variables: list[Variable], horizon: Horizon) -> Signals:
    """The signals in a user's dictionary or frame, by the name of one of `variables`."""
    by_name = {variable.name: variable for variable in variables}
    signals = {}
    for key, value in named(inputs, "inputs").items():
        name = next((v.name for v in variables if _same(v.symbol, key)), key)
        if name not in by_name:
            raise ModelError(f"The model has no input {name!r}. {suggestion(name, by_name)}")
        signals[name] = read_signals(value, by_name[name].size, horizon, f"Input {name!r}")
    return signals


def named(values: Any, what: str) -> Mapping[Any, Any]:
    """A user's dictionary, or a frame's columns."""
    if isinstance(values, pd.DataFrame):
        return dict(values.items())
    if not (values is None or isinstance(values, Mapping)):
        raise ModelError(
            f"`{what}` must be a dictionary from names to values; got a {type(values).__name__}."
        )
    return values or {}


@dataclass(frozen=True)
class Scenario:
    """`values` is laid out like a point; it holds the parameters and the starts, NaN for a free one.

    External parts compute their own starts, but for those at `given_starts`, and also take `inner_starts`.
    An optimiser's scenario has `bindings` of them, which `rebind` makes anew. If it `resumes`, the parts
    began as those say, before this horizon.
    """

    dae: Dae
    horizon: Horizon
    inputs: Signals
    values: Array
    windows: dict[str, Piecewise | ca.SX] = field(default_factory=dict)
    carried_over: dict[int, Switching] = field(default_factory=dict)  # in place of the model's rules
    given_starts: frozenset[int] = frozenset()
    inner_starts: Mapping[str, Any] = field(default_factory=dict)
    bindings: tuple[Binding, ...] = ()
    rebind: Callable[[Scenario], Scenario] | None = None
    resumes: bool = False

    def __post_init__(self) -> None:
        needed = [v.name for v in self.dae.variables if v.kind == "input" and v.name not in self.windows]
        derived = {variable.name for variable in self.dae.variables if variable.source or variable.slope_of}
        if missing := [name for name in needed if name not in self.inputs and name not in derived]:
            raise ModelError(f"No value was given for the input {listing(missing)}. Pass it in `inputs`.")
        if unused := [name for name in self.inputs if name not in {v.name for v in self.dae.variables}]:
            raise ModelError(
                f"The input {listing(unused)} is connected to an expression, so it takes no value."
            )
        for required in self.dae.requirements:
            if self.dae.evaluator(required.left != required.right)(self.values[None]).any():
                raise ModelError(required.name)

    def changed(self, inputs: Any = None, parameters: Any = None, start: Any = None) -> Scenario:
        """A copy with some inputs, parameters or starts replaced by a user's."""
        dae = self.dae
        values = self.values.copy()
        given_starts = set(self.given_starts)
        inner_starts = dict(self.inner_starts)
        for name, value in named(parameters, "parameters").items():
            indices = dae.indices(name, dae.p, "a parameter")
            values[indices] = vector(value, len(indices), f"The value for {str(name)!r} in `parameters`")
        for name, value in named(start, "start").items():
            if inner := dae.inner_variable(name):
                part, own_name = inner
                part.external.check_inner_start(own_name, value)
                inner_starts[name] = value
                continue
            indices = dae.indices(name, dae.x, "a state")
            values[indices] = vector(value, len(indices), f"The value for {str(name)!r} in `start`")
            given_starts.update(indices.tolist())
        known = [v for v in dae.variables if v.kind == "input" and not (v.name in self.windows or v.slope_of)]
        other = replace(
            self,
            inputs=self.inputs | read_inputs(inputs, known, self.horizon),
            values=values,
            given_starts=frozenset(given_starts),
            inner_starts=inner_starts,
        )
        return self.rebind(other) if self.rebind else other

    def on(self, dae: Dae) -> Scenario:
        """The same numbers, for a model that has been rewritten on the same symbols."""
        if dae is self.dae:
            return self
        other = replace(self, dae=dae)
        vars(other)["signals"] = self.signals
        return other

    def release(self) -> None:
        """End the instances that the bindings hold. They start again if they are needed again."""
        for binding in self.bindings:
            binding.close()

    def reread(self) -> Scenario:
        """For a check: with each function as that reads it, where the optimiser's reading was wrong."""
        sampled = {i: signal.reread for i, signal in self.signals.items() if isinstance(signal, Sampled)}
        if not any(wrong.size for _, wrong in sampled.values()):
            return self
        other = copy.copy(self)
        for name in ("jumps", "knots"):
            vars(other).pop(name, None)
        vars(other)["signals"] = self.signals | {index: signal for index, (signal, _) in sampled.items()}
        return other

    def first_point(self, guess: Array | None = None) -> Array:
        """What is known of the start, completed by a `guess` or else by the model's own."""
        dae = self.dae
        point = self.points(np.array([self.horizon.start]), after=True)[0]
        guess = dae.default_point if guess is None else guess
        point[dae.moving] = np.where(np.isnan(self.values), guess, self.values)[dae.moving]
        return point

    @cached_property
    def own_starts(self) -> list[Array]:
        """For each external part, the indices of the states whose start is left to it."""
        each = zip(self.dae.externals, self.dae.external_states, strict=True)
        return [states[part.own_starts & ~np.isin(states, list(self.given_starts))] for part, states in each]

    def beginning(self, index: int, arguments: Array) -> Beginning:
        """What an external part is told before it initialises, given its first arguments."""
        dae = self.dae
        arguments = arguments.copy()
        arguments[0] = self.horizon.start
        arguments[1 + np.flatnonzero(np.isin(dae.external_states[index], self.own_starts[index]))] = np.nan
        inner = {
            found[1]: value
            for name, value in self.inner_starts.items()
            if (found := dae.inner_variable(name)) and found[0] is dae.externals[index]
        }
        return Beginning(arguments, self.horizon.latest, inner)

    @cached_property
    def signals(self) -> dict[int, Piecewise]:
        """Each signal, by its index in a point."""
        signals: dict[int, Piecewise] = {}
        left_open = [v for v in self.dae.variables if v.name not in self.inputs]
        derived = {v.name: [v.source(self.horizon)] for v in left_open if v.source}
        for name, parts in (derived | self.inputs).items():
            indices = self.dae.indices(name, np.arange(self.dae.size), "an input")
            signals.update(zip(indices.tolist(), parts, strict=True))
        for variable in self.dae.variables:
            if variable.slope_of:
                own, of = (
                    self.dae.indices(name, self.dae.w, "an input")
                    for name in (variable.name, variable.slope_of)
                )
                signals |= {
                    index: self._slope(signals[other], other)
                    for index, other in zip(own.tolist(), of.tolist(), strict=True)
                }
        index_of = self.dae.names.index
        windows = {index_of(name): self._window(name, given, signals) for name, given in self.windows.items()}
        return signals | windows

    @cached_property
    def switching(self) -> dict[int, Switching]:
        """The rules of each on/off control, on the clock."""
        rules = {index: rule.on_clock(self.horizon.unit) for index, rule in self.dae.switching.items()}
        return rules | self.carried_over

    @cached_property
    def jumps(self) -> Array:
        """The times at which a signal or an equation jumps, or an external part has scheduled an event."""
        horizon = self.horizon
        times = [signal.jumps for signal in self.signals.values()]
        if not horizon.free:
            times += [binding.time_events(horizon.start, horizon.end) for binding in self.bindings]
        return np.concatenate([self.step_times, *times])

    @cached_property
    def step_times(self) -> Array:
        """The times at which a condition on time itself changes."""
        return self._changes(self.dae.steps, self.bend_times)

    @cached_property
    def bend_times(self) -> Array:
        """Where functions of time bend sharply. Without these, a narrow pulse could be stepped over."""
        try:
            # The peak of a narrow pulse shows where to look for its feet.
            return self._changes(self.dae.bends, self._changes(self.dae.bends, np.empty(0)))
        except DataError:  # so many that none stands out
            return np.empty(0)

    def _changes(self, terms: list[ca.SX], knots: Array) -> Array:
        horizon = self.horizon
        times = [np.empty(0)]
        end = horizon.latest if np.isfinite(horizon.latest) else 10 * horizon.end
        for term in terms:
            sample = partial(self._sample, self.dae.evaluator(term), {})
            what = f"The term {self.dae.text(term)}"
            times.append(approximate(sample, horizon.start, end, what, knots).jumps)
        return np.unique(np.concatenate(times))

    @cached_property
    def knots(self) -> Array:
        """The times between which all signals are smooth."""
        return np.unique(np.concatenate([self.bend_times, *(s.edges[1:-1] for s in self.signals.values())]))

    @property
    def probe_times(self) -> Array:
        """Times [s] that meet every piece of the inputs, and every hundredth of the horizon."""
        horizon = self.horizon
        edges = merge_times(horizon.start, horizon.end, self.knots, horizon.even_edges(horizon.length / 100))
        return (edges[:-1] + edges[1:]) / 2

    @property
    def nudge(self) -> float:
        """How far the clock must be moved for a condition on time to be on one side of its step."""
        return self.horizon.resolution if self.dae.steps else 0.0

    def points(self, times: Array, after: bool | Array = False) -> Array:
        """A point for each time, with all that is known in advance, and zero elsewhere."""
        points = self._points(times, after, self.signals)
        if self.dae.steps:  # on a step, the clock itself must be on the side that is asked for
            points[:, self.dae.time] += np.where(after | (times <= self.horizon.start), 1, -1) * self.nudge
        return points

    def _slope(self, signal: Piecewise, index: int) -> Piecewise:
        jumps = signal.jumps[(signal.jumps > self.horizon.start) & (signal.jumps < self.horizon.latest)]
        if len(jumps):
            name = self.dae.names[index]
            advice = "Pass its series through ocp.interpolated(...)."
            if name.partition("[")[0] not in self.inputs:
                advice = (
                    "It follows a timetable, so limit the rate of the control behind it, such as a set-point."
                )
            raise DataError(
                f"der() needs the slope of the input {name!r}, but that jumps at "
                f"{self.horizon.describe(jumps[0])}. {advice}"
            )
        return signal.derivative()

    def _sample(self, evaluate: Evaluator, signals: dict[int, Piecewise], times: Array) -> Array:
        return evaluate(self._points(times, False, signals))[:, 0]

    def _points(self, times: Array, after: bool | Array, signals: dict[int, Piecewise]) -> Array:
        dae = self.dae
        points = np.zeros((len(times), dae.size))
        points[:, dae.p] = self.values[dae.p]
        points[:, dae.time] = times
        points[:, dae.duration] = self.horizon.whole_length or self.horizon.length
        for index, signal in signals.items():
            points[:, index] = signal(times, after)[:, 0]
        return points

    def _window(self, name: str, window: Piecewise | ca.SX, signals: dict[int, Piecewise]) -> Piecewise:
        if isinstance(window, Piecewise):
            return window
        dae, horizon = self.dae, self.horizon
        condition = dae.reduce(window)
        if not condition.is_scalar() or dae.uses(condition, np.concatenate([dae.moving, dae.free])):
            raise ModelError(f"The {name} must be one condition on inputs, fixed parameters and time only.")
        if not np.isfinite(horizon.latest):
            raise ModelError(f"The {name} needs a limit on the free horizon: ocp.Free(..., max=...).")
        refuse_nan([condition], lambda _: f"the {name}")
        holds = dae.evaluator(condition != 0)
        used = {index: signals[index] for index in dae.used(condition).tolist() if index in signals}
        knots = np.concatenate([np.empty(0), *(signal.edges for signal in used.values())])

        # Signals snap to their edges within one resolution, so the search must keep a wider berth.
        sample = partial(self._sample, holds, used)
        return Sampled.of(sample, horizon.start, horizon.latest, f"The {name}", knots, berth=2)


def _same(symbol: ca.SX, other: Any) -> bool:
    return isinstance(other, ca.SX) and symbol.shape == other.shape and bool(ca.is_equal(symbol, other))
