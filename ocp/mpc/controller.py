"""The controller that users call."""

from __future__ import annotations

import logging
import math
import time as clock
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ocp.checks import Array, listing, number, spellchecked, vector
from ocp.errors import DataError, Interrupted, ModelError, SolveError
from ocp.formulation import Functionals
from ocp.horizon import Horizon, length_of
from ocp.methods import Method
from ocp.methods.choice import check_method
from ocp.methods.stepping.stages import carried_start
from ocp.model import Model
from ocp.mpc.closed_loop import close_loop
from ocp.mpc.outlook import Event, Forecast, Outlook, cut
from ocp.mpc.planning import Planning
from ocp.mpc.record import Record
from ocp.mpc.statement import Statement
from ocp.piecewise import Piecewise
from ocp.problem import Problem
from ocp.scenario import Scenario, Signals, named
from ocp.simulation import Simulation, integrate, start_point
from ocp.solution import Solution

JITTER = 0.02  # of a step
COLUMNS = ["status", "objective", "iterations", "solve_time", "estimated", "note"]


@dataclass(frozen=True)
class Applied:
    """The last step: when it began, from which states, under which controls and expected inputs."""

    time: float
    states: Array
    controls: Array
    inputs: Signals


class MPC:
    """A controller that solves a problem again at each `step`, from the measured state.

    State the problem over the whole time of operation, with whole series. Each solve looks `horizon` ahead,
    or else to the problem's end. Both lengths are in the clock's units, or durations such as "15min".
    `forecast(now, until)` returns a dictionary of inputs that replace the problem's within that window.
    `fallback` gives the controls for when there is no plan at all; by default, the nearest to zero.

    `plan` is the latest plan, and `log` has a row for each step, whose `status` is "solved", "softened",
    "previous plan" or "fallback".
    """

    @spellchecked
    def __init__(
        self,
        problem: Problem,
        method: Method | None = None,
        *,
        step: Any,
        horizon: Any = None,
        forecast: Forecast | None = None,
        fallback: Mapping[Any, Any] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ModelError(f"MPC takes an ocp.Problem; got {problem!r:.60}.")
        check_method(method)
        self._statement, self._model = Statement(problem), problem.model
        self._horizon = span = problem._horizon
        self._dae = dae = self._statement.dae
        self._step = number(length_of(step, span.unit), "`step`", least=span.length / 1e7, most=span.length)
        self._ahead = (
            math.inf
            if horizon is None
            else number(length_of(horizon, span.unit), "`horizon`", least=self._step)
        )
        self._planning = Planning(method, span.start, self._step, min(self._ahead, span.length))
        self._outlook = Outlook(problem, dae, forecast)
        self._windows = {variable.name: window for variable, window in problem._windows}
        nothing = Piecewise.constant(span.start, span.end, 0.0)
        inputs = self._outlook.given | {
            name: [nothing] * size for name, size in self._outlook.missing.items()
        }
        unused = {
            v.name: nothing for part in self._statement.tracked for v in (part.share, part.earlier) if v
        }
        self._whole = Scenario(self._statement.whole_dae, span, inputs, dae.value, self._windows | unused)
        actuators = [
            v for v in dae.variables if v.name in {d.name for d in dae.declared if d.kind == "control"}
        ]
        self._actuators = np.concatenate(
            [np.empty(0, int), *(dae.indices(v.name, dae.moving, "") for v in actuators)]
        )
        if not actuators:
            raise ModelError("MPC needs a model with a control.")
        self._fallback = np.clip(0.0, dae.lower, dae.upper)
        for name, value in named(fallback, "fallback").items():
            at = dae.indices(name, self._actuators, "a control")
            self._fallback[at] = values = vector(value, len(at), f"The fallback of {str(name)!r}")
            if (values != np.clip(values, dae.lower[at], dae.upper[at])).any() or (
                at[0] in dae.switching and (values % 1).any()
            ):
                raise ModelError(
                    f"The fallback of {str(name)!r} is no value that it can take; got {value!r}."
                )
        self._guess = problem._guess
        self.reset()

    def reset(self) -> None:
        """Forget all steps, as before a new run. Events announced with `at` stay."""
        self.plan: Solution | None = None
        self._record = Record(self._statement, self._whole)
        self._applied: Applied | None = None
        self._rows: list[tuple[Any, ...]] = []
        self._times: list[float] = []

    @property
    def log(self) -> pd.DataFrame:
        """Each step's status, objective, iterations, seconds, estimated states and note."""
        return pd.DataFrame(self._rows, self._horizon.index(np.array(self._times)), COLUMNS)

    @spellchecked
    def announce(self, inputs: Any, *, during: Any, at: Any = None) -> None:
        """Give some inputs other values `during` a span (from, to), such as a price for an event.

        The controller knows of it from its next step on, or not before the time `at`.
        """
        if not (isinstance(during, tuple | list) and len(during) == 2):
            raise ModelError(f"`during` must be a pair (from, to); got {during!r:.60}.")
        start, end = self._horizon.within(list(during), "An end of `during`")
        if not end > start:
            raise ModelError(f"`during` must end after it starts; got {during!r}.")
        known_at = self._applied.time if self._applied else self._horizon.start
        known_at = known_at if at is None else self._horizon.to_clock(at, "`at`")
        self._outlook.events.append(Event(self._outlook.read(inputs, self._span(start, end)), known_at))

    def step(self, time: Any, measured_state: Any) -> dict[str, Any]:
        """The controls to hold from `time` until the next step, by name.

        `measured_state` is a dictionary by name. A state that it lacks, or that is NaN, is estimated by the
        model. It may also hold what an input or a control really was, on average, since the last step.
        """
        began, dae, now = clock.perf_counter(), self._dae, self._on_grid(time)
        measured = self._read(measured_state)
        window = self._span(now, min(now + self._ahead, self._horizon.end))
        try:
            inputs, failure = self._outlook.expected(window), ""
        except DataError as error:
            inputs, failure = (
                cut(self._applied.inputs if self._applied else self._whole.inputs, window),
                str(error),
            )
        states = self._states(window, inputs, measured)
        status, note = ("", failure) if failure else self._solve(window, inputs, states)
        step_end, controls = min(self._planning.step_end(now), window.end), self._fallback.copy()
        if self.plan is not None and (status or self.plan._horizon.end >= step_end - window.resolution):
            status = status or "previous plan"
            controls[dae.moving] = self.plan._path.mean(now, step_end)
            controls[list(dae.switching)] = np.round(
                self.plan._points(np.array([now]), after=True)[0, list(dae.switching)]
            )
        for index, rule in self._record.switching.items():
            if rule.free_from(now) > now or not rule.max_switches:
                controls[index] = rule.was_on
        controls = np.clip(controls, dae.lower, dae.upper)
        if status in ("solved", "softened") and self.plan is not None:
            states = np.where(np.isnan(states), self.plan._table[0, dae.x], states)
        self._applied = Applied(now, np.where(np.isnan(states), controls[dae.x], states), controls, inputs)
        estimated = [dae.names[i] for i in np.setdiff1d(dae.x[np.isnan(measured[dae.x])], self._actuators)]
        self._write(now, status or "fallback", clock.perf_counter() - began, ", ".join(estimated), note)
        return dae.by_name(self._actuators, controls[self._actuators])

    @spellchecked
    def simulate(
        self,
        plant: Model | None = None,
        inputs: Any = None,
        *,
        until: Any = None,
        measure: Any = None,
        controls: Mapping[str, str] | None = None,
        parameters: Any = None,
        start: Any = None,
    ) -> Simulation:
        """Reset, and control a `plant` from the problem's start `until` a time; by default its own model.

        The plant gets `inputs`, and else the problem's of the same names. States and controls go by the same
        names too, unless `measure` maps states to the plant's names or expressions, or is a function
        `measure(time, values)` that returns them, and `controls` maps the controls' names to the plant's.
        `parameters` and `start` replace the plant's own, as in `ocp.simulate`.
        """
        end = self._horizon.end if until is None else self._horizon.within(until, "`until`")[0]
        if not end > self._horizon.start:
            raise ModelError("`until` must lie after the problem's start.")
        span = self._span(self._horizon.start, end)
        return close_loop(
            self, self._model if plant is None else plant, span, inputs, measure, controls, parameters, start
        )

    def _span(self, start: float, end: float) -> Horizon:
        return replace(self._horizon, start=float(start), end=float(end))

    def _on_grid(self, time: Any) -> float:
        horizon = self._horizon
        now = horizon.to_clock(time, "The time of a step")
        nearest = horizon.start + self._step * round((now - horizon.start) / self._step)
        now = nearest if abs(now - nearest) <= JITTER * self._step else now
        if not horizon.start <= now < horizon.end - 1e-6 * self._step:
            raise ModelError(
                f"A step at {horizon.describe(now)} is outside the problem's horizon, from "
                f"{horizon.describe(horizon.start)} to {horizon.describe(horizon.end)}. State the problem "
                "over the whole time of operation, and give MPC the `horizon` to look ahead."
            )
        if self._applied and now < self._applied.time:
            raise ModelError(
                f"The step at {horizon.describe(now)} comes before the last. To begin again, call reset()."
            )
        return now

    def _read(self, given: Any) -> Array:
        """A point, with NaN for all that was not measured."""
        dae, point = self._dae, np.full(self._dae.size, np.nan)
        for name, value in named(
            dict(given) if isinstance(given, pd.Series) else given, "measured_state"
        ).items():
            at = dae.indices(name, np.concatenate([dae.x, dae.u, dae.w]), "a state, a control or an input")
            try:
                values = np.broadcast_to(np.array(value, dtype=float).ravel(), len(at))
            except (TypeError, ValueError):
                raise ModelError(
                    f"The measurement of {str(name)!r} must be {len(at)} number(s); got {value!r:.60}."
                ) from None
            point[at] = np.where(np.isfinite(values), values, np.nan)
        return point

    def _states(self, window: Horizon, inputs: Signals, measured: Array) -> Array:
        """The measured states, completed by the model. The record takes in the step that has ended."""
        dae, last, states = self._dae, self._applied, measured[self._dae.x]
        if last is None:
            first = replace(self._whole, horizon=window, inputs=inputs, windows=self._cut_windows(window))
            if np.isnan(states).any() and window.start == self._horizon.start:
                states = np.where(np.isnan(states), carried_start(first), states)
            if lacking := [dae.names[i] for i in np.setdiff1d(dae.x[np.isnan(states)], self._actuators)]:
                raise ModelError(f"The first step needs a measurement of {listing(lacking)}.")
            point = first.points(np.array([window.start]), after=True)[0]
            point[dae.x] = states
            self._record.begin(point)
            return states
        controls = np.where(np.isnan(measured), last.controls, measured)
        if window.start == last.time:
            return np.where(np.isnan(states), last.states, states)
        self._record.switch(controls[dae.u], last.time, window.start)
        if not (np.isnan(states).any() or self._record.is_open):
            return states
        span = self._span(last.time, window.start)
        values = dae.value.copy()
        values[dae.x] = last.states
        ended = Scenario(dae, span, self._outlook.actual(span, last.inputs), values, self._cut_windows(span))
        known = [*dae.u.tolist(), *dae.w[~np.isnan(measured[dae.w])].tolist()]
        signals = ended.signals | {
            index: Piecewise.constant(span.start, span.end, controls[index]) for index in known
        }
        vars(ended)["signals"] = {index: signals[index] for index in ended.signals}
        try:
            run = integrate(ended, signals, start_point(ended, signals), dae.nominal, Functionals(), "guess")
        except SolveError as error:
            logging.getLogger("ocp").warning("MPC could not follow the last step in its model: %s", error)
            return np.where(np.isnan(states), last.states, states)
        self._record.add(run)
        return np.where(np.isnan(states), run._table[-1, dae.x], states)

    def _cut_windows(self, span: Horizon) -> dict[str, Any]:
        own = {
            name: w.within(span.start, span.end) if isinstance(w, Piecewise) else w
            for name, w in self._windows.items()
        }
        return own | self._record.span_signals(span)

    def _solve(self, window: Horizon, inputs: Signals, states: Array) -> tuple[str, str]:
        """Replace the plan, and return the status and a note; no status if that failed."""
        dae, record, values = self._dae, self._record, self._dae.value.copy()
        values[dae.x], values[self._statement.slots] = states, np.nan_to_num(record.values)
        scenario = Scenario(dae, window, inputs, values, self._cut_windows(window), record.switching)
        guess = self._guess if self.plan is None else replace(self._guess, signals={}, run=self.plan)
        try:
            self.plan, status, note = self._planning.plan(
                self._statement.formulation(record.phases(scenario)), scenario, guess
            )
        except Interrupted:
            raise
        except SolveError as error:
            return "", " ".join(str(error).split())
        return status, note

    def _write(self, now: float, status: str, seconds: float, estimated: str, note: str) -> None:
        if status != (self._rows[-1][0] if self._rows else "solved"):
            level = logging.INFO if status == "solved" else logging.WARNING
            logging.getLogger("ocp").log(
                level, "MPC from %s on: %s. %s", self._horizon.describe(now), status, note
            )
        plan = self.plan if status in ("solved", "softened") else None
        figures = (plan.objective, plan.stats.iterations) if plan else (np.nan, 0)
        self._times.append(now)
        self._rows.append((status, *figures, seconds, estimated, note))
