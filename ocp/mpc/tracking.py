"""Follows the plant from step to step in the controller's own model."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError, SolveError
from ocp.methods import carried_start
from ocp.mpc.outlook import Outlook
from ocp.mpc.record import Record
from ocp.mpc.statement import Statement
from ocp.signals import Horizon, Piecewise
from ocp.simulation import bound, integrate, start_point
from ocp.statement import Functionals, Scenario, Signals, named
from ocp.support.checks import Array, listing
from ocp.symbolic import stack


@dataclass(frozen=True)
class Moment:
    """A step's time, what was `measured` (a point, with NaN), the states and the record up to then.

    `applied` is a point that holds the controls given for the step. `note` says what could not be followed.
    """

    time: float
    measured: Array
    states: Array
    record: Record
    note: str = ""
    applied: Array | None = None


class Tracking:
    """`actuators` are the model's controls, of which one with a limited rate is a state here."""

    def __init__(
        self, statement: Statement, whole: Scenario, outlook: Outlook, windows: dict[str, Any]
    ) -> None:
        self._statement, self._whole, self._outlook, self._windows = statement, whole, outlook, windows
        self._dae = dae = statement.dae
        controls = {variable.name for variable in dae.declared if variable.kind == "control"}
        names = [variable.name for variable in dae.variables if variable.name in controls]
        if not names:
            raise ModelError("MPC needs a model with a control.")
        self.actuators = np.concatenate([dae.indices(name, dae.moving, "") for name in names])
        self._begun: Scenario | None = None  # the first window with inputs, in which the model's FMUs began

    def read(self, given: Any) -> Array:
        """A point, with NaN for all that was not measured."""
        dae = self._dae
        point = np.full(self._dae.size, np.nan)
        given = dict(given) if isinstance(given, pd.Series) else given
        for name, value in named(given, "measured_state").items():
            at = dae.indices(name, np.concatenate([dae.x, dae.u, dae.w]), "a state, a control or an input")
            try:
                values = np.broadcast_to(np.array(value, dtype=float).ravel(), len(at))
            except (TypeError, ValueError):
                raise ModelError(
                    f"The measurement of {str(name)!r} must be {len(at)} number(s); got {value!r:.60}."
                ) from None
            point[at] = np.where(np.isfinite(values), values, np.nan)
        return point

    def first(self, window: Horizon, inputs: Signals | None, measured: Array) -> Moment:
        """The model's own start completes the measurements, but only at the problem's start."""
        dae = self._dae
        states = measured[self._dae.x]
        record = Record(self._statement, self._whole)
        signals = inputs or self._whole.inputs
        scenario = replace(self._whole, horizon=window, inputs=signals, windows=self._cut(window, record))
        self._begun = None
        if dae.externals and inputs is not None:
            scenario = self._begin(scenario, states)
        if np.isnan(states).any() and window.start == self._whole.horizon.start:
            states = np.where(np.isnan(states), carried_start(scenario), states)
        if lacking := [dae.names[index] for index in dae.x[np.isnan(states) & ~dae.is_ramped]]:
            raise ModelError(f"The first step needs a measurement of {listing(lacking)}.")
        point = scenario.points(np.array([window.start]), after=True)[0]
        point[dae.x] = states
        return Moment(window.start, measured, states, record, record.begin(window.start, point))

    def following(self, last: Moment, now: float, measured: Array) -> Moment:
        """The measured states, completed by the model, and the record with the step that has ended."""
        assert last.applied is not None
        dae = self._dae
        record = copy.copy(last.record)
        span = self._whole.horizon.part(last.time, now)
        actual = np.where(np.isnan(measured), last.applied, measured)
        # What is measured of a ramp is its mean, which lies halfway.
        ends = np.clip(2 * measured[dae.x] - last.states, dae.lower[dae.x], dae.upper[dae.x])
        states = np.where(dae.is_ramped, ends, measured[dae.x])
        record.switch(actual[dae.u], last.time, now)
        if self._begun and self._begun.horizon.start == last.time:  # its first controls were only guessed
            self._begun = bound(self._begun, {dae.names[index]: actual[index] for index in dae.u.tolist()})
        if not (np.isnan(states).any() or record.is_open):
            return Moment(now, measured, states, record)
        values = dae.value.copy()
        held = [*dae.u.tolist(), *dae.w[~np.isnan(measured[dae.w])].tolist()]
        values[dae.x] = last.states
        try:
            ended = Scenario(dae, span, self._outlook.actual(span), values, self._cut(span, record))
            ended = self._resumed(ended)
            constants = {index: Piecewise.constant(last.time, now, actual[index]) for index in held}
            signals = ended.signals | constants
            vars(ended)["signals"] = {index: signals[index] for index in ended.signals}
            run = integrate(ended, signals, start_point(ended, signals), dae.nominal, Functionals(), "guess")
        except (DataError, SolveError) as error:
            note = f"The model could not follow the last step, so its estimates stand still: {error}"
            return Moment(now, measured, np.where(np.isnan(states), last.states, states), record, note)
        record.add(run)
        states = np.where(np.isnan(states), run.table[-1, dae.x], states)
        record.correct(run, states)
        return Moment(now, measured, states, record)

    def scenario(self, moment: Moment, window: Horizon, inputs: Signals) -> Scenario:
        dae = self._dae
        record = moment.record
        values = self._dae.value.copy()
        values[dae.x] = moment.states
        values[self._statement.slots] = np.nan_to_num(record.values)
        values[self._statement.covered] = window.end - record.began
        windows = self._cut(window, record)
        return self._resumed(Scenario(dae, window, inputs, values, windows, record.switching))

    def _begin(self, scenario: Scenario, states: Array) -> Scenario:
        """Start the model's FMUs, for all the time that is left. `states` are NaN where none is known."""
        dae = self._dae
        values = scenario.values.copy()
        known = dae.x[~np.isnan(states)]
        values[known] = states[~np.isnan(states)]
        rest = self._whole.horizon.part(scenario.horizon.start, self._whole.horizon.end)
        whole = replace(scenario, horizon=rest, values=values, given_starts=frozenset(known.tolist()))
        self._begun = bound(whole, {})
        return replace(self._begun, horizon=scenario.horizon)

    def _resumed(self, scenario: Scenario) -> Scenario:
        """With FMUs that go on from their beginning, since they may remember it."""
        dae = self._dae
        if not dae.externals:
            return scenario
        if not self._begun:
            self._begin(scenario, scenario.values[dae.x])
        assert self._begun
        values = scenario.values.copy()
        keys = dae.used(stack(part.key for part in dae.externals))
        values[keys] = self._begun.values[keys]
        return replace(scenario, values=values, bindings=self._begun.bindings, resumes=True)

    def _cut(self, span: Horizon, record: Record) -> dict[str, Any]:
        known = {name: w for name, w in self._windows.items() if isinstance(w, Piecewise)}
        own = self._windows | {name: w.within(span.start, span.end) for name, w in known.items()}
        return own | record.span_signals(span)
