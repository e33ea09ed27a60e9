"""The controller that users call."""

from __future__ import annotations

import logging
import math
import time as clock
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import Interrupted, ModelError, SolveError, warn
from ocp.methods import Guess, Method, check_method
from ocp.mpc.closed_loop import plant_scenario, sensors
from ocp.mpc.outlook import Event, Forecast, Outlook
from ocp.mpc.planning import Planning, cause_of
from ocp.mpc.statement import Statement
from ocp.mpc.tracking import Moment, Tracking
from ocp.problem import Problem, guess_of, specification_of
from ocp.results import Solution, derivative_doubts, plan_of
from ocp.signals import Duration, Horizon, Piecewise, Span, Time, read_part
from ocp.simulation import Controller, Simulation, run_controlled
from ocp.statement import ByName, Inputs, Model, Scenario, Signals, named
from ocp.support.checks import Array, number, spellchecked, vector
from ocp.support.interrupts import heeding_ctrl_c
from ocp.support.settled import Settled
from ocp.symbolic import Quantity

JITTER = 0.02  # of a step
COLUMNS = ["status", "objective", "iterations", "solve_time", "estimated", "note"]


class MPC(Settled):
    """A controller that solves a problem again at each `step`, from the measured state.

    State the problem over the whole time of operation, with whole series. Each solve looks `horizon` ahead,
    or else to the problem's end. Both lengths are in the clock's units, or durations such as "15min".
    `forecast(now, until)` returns a dictionary of inputs that replace the problem's within that window.
    `fallback` gives the controls for when there is no plan at all; by default, the nearest to zero.

    `plan` is the latest plan, and `log` has a row for each step, whose `status` is "solved", "softened",
    "old forecast", "previous plan" or "fallback".
    """

    @spellchecked
    @heeding_ctrl_c()
    def __init__(
        self,
        problem: Problem,
        method: Method | None = None,
        *,
        step: Duration,
        horizon: Duration | None = None,
        forecast: Forecast | None = None,
        fallback: ByName | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ModelError(f"MPC takes an ocp.Problem; got {problem!r:.60}.")
        check_method(method)
        stated = specification_of(problem)
        self._statement = Statement(stated)
        self._model = problem.model
        self._horizon = span = stated.horizon
        self._dae = dae = self._statement.dae
        self._step = number(
            span.read_length(step, "`step`"), "`step`", least=span.length / 1e7, most=span.length
        )
        self._ahead = math.inf
        if horizon is not None:
            self._ahead = number(span.read_length(horizon, "`horizon`"), "`horizon`", least=self._step)
        self._planning = Planning(method, span.start, self._step, min(self._ahead, span.length))
        self._outlook = Outlook(stated, dae, forecast)
        windows = dict(stated.windows)
        nothing = Piecewise.constant(span.start, span.end, 0.0)
        inputs = {name: [nothing] * size for name, size in self._outlook.missing.items()}
        inputs |= self._outlook.given
        tracked = self._statement.tracked
        unused = {v.name: nothing for part in tracked for v in (part.share, part.earlier) if v}
        whole = Scenario(self._statement.whole_dae, span, inputs, dae.value, windows | unused)
        stated.check_times(whole, is_final=forecast is None)
        self._tracking = Tracking(self._statement, whole, self._outlook, windows)
        self._actuators = self._tracking.actuators
        self._fallback = np.clip(0.0, dae.lower, dae.upper)
        for name, value in named(fallback, "fallback").items():
            at = dae.indices(name, self._actuators, "a control")
            self._fallback[at] = values = vector(value, len(at), f"The fallback of {str(name)!r}")
            is_fraction = at[0] in dae.switching and (values % 1).any()
            if is_fraction or (values != np.clip(values, dae.lower[at], dae.upper[at])).any():
                raise ModelError(
                    f"The fallback of {str(name)!r} is no value that it can take; got {value!r}."
                )
        self._guess = guess_of(problem)
        self._stated, self._is_outdated = stated, stated.watch()
        self.reset()

    def reset(self) -> None:
        """Forget all steps, as before a new run. Announced events stay."""
        self.plan: Solution | None = None
        self._outlook.forget()
        self._latest: Moment | None = None
        self._before: Moment | None = None
        self._rows: list[tuple[Any, ...]] = []
        self._times: list[float] = []

    @property
    def log(self) -> pd.DataFrame:
        """Each step's status, objective, iterations, seconds, estimated states and note."""
        return pd.DataFrame(self._rows, self._horizon.index(np.array(self._times)), COLUMNS)

    @spellchecked
    def announce(self, inputs: Inputs, *, during: Span, at: Time | None = None) -> None:
        """Give some inputs other values `during` a span (from, to), such as a price for an event.

        The controller knows of it from its next step on, or not before the time `at`.
        """
        span = read_part(during, self._horizon)
        self._horizon.doubt_seconds(at, "`at`")
        known_at = -math.inf if at is None else self._horizon.to_clock(at, "`at`")
        self._outlook.events.append(Event(self._outlook.read(inputs, span), known_at))

    @heeding_ctrl_c()
    def step(self, time: Time, measured_state: ByName | pd.Series) -> dict[str, Any]:
        """The controls to hold from `time` until the next step, by name.

        `measured_state` is a dictionary by name. A state that it lacks, or that is NaN, is estimated by the
        model. It may also hold what an input or a control really was, on average, since the last step.
        A second call for the same time corrects the first.
        """
        began = clock.perf_counter()
        dae = self._dae
        now = self._on_grid(time)
        if self._is_outdated():
            self._is_outdated = self._stated.watch()
            warn(
                "The problem or its model has changed since this controller was made, and it goes on with "
                "them as they were. Make a new MPC. For a limit that changes in operation, state it with an "
                "input, and set that with announce() or `forecast`."
            )
        measured = self._tracking.read(measured_state)
        before = self._latest
        if before and before.time == now:
            measured = np.where(np.isnan(measured), before.measured, measured)
            before = self._before
        window = self._horizon.part(now, min(now + self._ahead, self._horizon.end))
        step_end = min(self._planning.step_end(now), self._horizon.end)
        # The step that has ended is followed first, on the forecast that it was planned with.
        moment = before and self._tracking.following(before, now, measured)
        inputs, window, failure = self._outlook.expected(window, step_end)
        moment = moment or self._tracking.first(window, inputs, measured)
        status, note = ("", "") if inputs is None else self._solve(moment, window, inputs)
        if status and self.plan:
            status = "old forecast" if failure else status
            planned = self.plan.trajectory.table[0, dae.x]
            moment = replace(moment, states=np.where(np.isnan(moment.states), planned, moment.states))
        elif self.plan and self.plan.trajectory.horizon.end >= step_end - window.resolution:
            status = "previous plan"
        controls = self._controls(moment, step_end, self.plan if status else None)
        is_set = np.isnan(moment.states) | (dae.is_ramped & (not status))
        self._before = before
        states = np.where(is_set, controls[dae.x], moment.states)
        self._latest = replace(moment, states=states, applied=controls)
        estimated = [dae.names[index] for index in dae.x[np.isnan(measured[dae.x]) & ~dae.is_ramped]]
        note = " ".join(f"{moment.note} {failure} {note}".split())
        self._write(now, status or "fallback", clock.perf_counter() - began, ", ".join(estimated), note)
        return dae.by_name(self._actuators, controls[self._actuators])

    @spellchecked
    @heeding_ctrl_c()
    def simulate(
        self,
        plant: Model | None = None,
        inputs: Inputs | None = None,
        *,
        until: Time | None = None,
        measure: Controller | Mapping[Any, Quantity] | None = None,
        controls: Mapping[str, str] | None = None,
        parameters: ByName | None = None,
        start: ByName | None = None,
    ) -> Simulation:
        """Reset, and control a `plant` from the problem's start `until` a time; by default its own model.

        The plant gets `inputs`, and else the problem's of the same names. States and controls go by the same
        names too, unless `measure` maps states to the plant's names or expressions, or is a function
        `measure(time, values)` that returns them, and `controls` maps the controls' names to the plant's.
        `parameters` and `start` replace the plant's own, as in `ocp.simulate`.
        """
        end = self._horizon.end if until is None else self._horizon.read_times([until], "`until`")[0]
        if not end > self._horizon.start:
            raise ModelError("`until` must lie after the problem's start.")
        span = self._horizon.part(self._horizon.start, end)
        plant = self._model if plant is None else plant
        scenario, given = plant_scenario(plant, span, inputs, self._outlook, parameters, start)
        renamed = dict(named(controls, "controls"))
        for name in renamed:
            self._dae.indices(name, self._actuators, "a control")
        sense = sensors(measure, self._dae, plant)

        def controller(time: float, values: Mapping[Any, Any]) -> dict[Any, Any]:
            chosen = self.step(time, sense(time, values))
            return {renamed.get(name, name): value for name, value in chosen.items()}

        self.reset()
        with self._outlook.observing(given):
            run = run_controlled(scenario, controller, self._step)
        statuses = self.log["status"]
        if failed := int(statuses.isin(["old forecast", "previous plan", "fallback"]).sum()):
            warn(f"{failed} of {len(statuses)} steps had no fresh forecast or plan. The `log` says why.")
        return run

    def _on_grid(self, time: Any) -> float:
        horizon = self._horizon
        now = horizon.to_clock(horizon.placed(time), "The time of a step")
        horizon.doubt_seconds(time, "the time of a step", below=self._step / 2)
        nearest = horizon.start + self._step * round((now - horizon.start) / self._step)
        now = nearest if abs(now - nearest) <= JITTER * self._step else now
        if not horizon.start <= now < horizon.end - 1e-6 * self._step:
            raise ModelError(
                f"A step at {horizon.describe(now)} is outside the problem's horizon, from "
                f"{horizon.describe(horizon.start)} to {horizon.describe(horizon.end)}. State the problem "
                "over the whole time of operation, and give MPC the `horizon` to look ahead."
            )
        if self._latest and now < self._latest.time:
            raise ModelError(
                f"The step at {horizon.describe(now)} comes before the last. To begin again, call reset()."
            )
        return now

    def _solve(self, moment: Moment, window: Horizon, inputs: Signals) -> tuple[str, str]:
        """Replace the plan, and return the status and a note; no status if that failed."""
        scenario = self._tracking.scenario(moment, window, inputs)
        formulation = self._statement.formulation(moment.record.phases(scenario))
        self._planning.choose(self._statement.whole, scenario)
        is_first = self.plan is None
        guess = Guess(run=self.plan.trajectory) if self.plan else self._guess
        try:
            self.plan, status, note = self._planning.plan(formulation, scenario, guess)
        except Interrupted:
            raise
        except SolveError as error:
            return "", cause_of(error)
        else:
            self._pass_on(scenario, derivative_doubts(plan_of(self.plan)) if is_first else [])
        finally:
            scenario.release()
        return status, note

    def _pass_on(self, scenario: Scenario, doubts: list[str]) -> None:
        """Warn of these doubts, and of what the model's FMUs have newly warned of."""
        for part, binding in zip(self._dae.externals, scenario.bindings, strict=True):
            doubts += [f"In {part.name!r} of the controller's model, {text}" for text in binding.doubts()]
        for doubt in doubts:
            warn(doubt)

    def _controls(self, moment: Moment, until: float, plan: Solution | None) -> Array:
        """A point that holds a plan's means over the step, or else the fallback."""
        dae = self._dae
        controls = self._fallback.copy()
        binary = list(self._dae.switching)
        if plan:
            controls[dae.moving] = plan.trajectory.path.mean(moment.time, until)
            controls[binary] = np.round(controls[binary])
        for index, rule in moment.record.switching.items():
            if rule.free_from(moment.time) > moment.time or not rule.max_switches:
                controls[index] = rule.was_on
        return np.clip(controls, dae.lower, dae.upper)

    def _write(self, now: float, status: str, seconds: float, estimated: str, note: str) -> None:
        if status != (self._rows[-1][0] if self._rows else "solved"):
            level = logging.INFO if status == "solved" else logging.WARNING
            when = self._horizon.describe(now)
            logging.getLogger("ocp").log(level, "MPC from %s on: %s. %s", when, status, note)
        plan = self.plan if status in ("solved", "softened", "old forecast") else None
        figures = (plan.objective, plan.stats.iterations) if plan else (np.nan, 0)
        self._times.append(now)
        self._rows.append((status, *figures, seconds, estimated, note))
