"""A controller that follows an appliance's plan, leaves it when it must, and brings it back."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import ModelError
from ocp.models.appliances.outlook import SAME_TIME_S, Outlook, check_plan
from ocp.problem import horizon_of
from ocp.signals import Duration, Horizon, Time, length_of, read_part
from ocp.simulation import Result
from ocp.statement import Model
from ocp.support.checks import Array, choice, number, spellchecked
from ocp.support.settled import Settled
from ocp.symbolic import TIME

MARGIN_K = 0.01  # for a peak that falls between two steps of the prediction
ON_PLAN_K = 1e-3


@dataclass
class _Departure:
    cause: str
    start: float
    end: float
    recovery_s: float = math.nan


class Supervisor(Settled):
    """A controller for `simulate` that runs an on/off appliance by a `plan`, a solution or a simulation.

    It leaves the plan for `events`, each `(from, to, "shed" or "add")`, and when a disturbance takes the
    temperature more than `tolerance_k` from the plan's. It then steers back, and has recovered once
    following the plan would keep it within half that tolerance for `look_ahead`. It switches early enough
    to stay within `comfort_c`, a pair in °C, as far as the plan's model and inputs foresee, and keeps
    `min_on` and `min_off`.

    It reads all of the plan's states by name, every `step` and at the plan's switches, so `simulate`
    needs no step. The simulation must have the plan's clock: with timestamps, the same start.
    """

    @spellchecked
    def __init__(
        self,
        plan: Result,
        appliance: Model,
        *,
        comfort_c: Sequence[float],
        events: Sequence[tuple[Time, Time, str]] = (),
        tolerance_k: float = 0.3,
        step: Duration = "10s",
        look_ahead: Duration = "15min",
    ) -> None:
        check_plan(plan)
        self._horizon = horizon_of(plan)
        self._events = _read_events(events, self._horizon)
        marks = [time for event in self._events for time in (event.start, event.end)]
        self._outlook = outlook = Outlook(plan, appliance, comfort_c, step, marks)
        self._tolerance = number(tolerance_k, "tolerance_k", above=0)
        self._look_ahead = number(length_of(look_ahead, "s"), "`look_ahead`, in seconds,", above=0)
        coldest, warmest = outlook.planned_c.min(), outlook.planned_c.max()
        if coldest < outlook.low_c - MARGIN_K or warmest > outlook.high_c + MARGIN_K:
            raise ModelError(
                f"The plan runs from {coldest:.2f} to {warmest:.2f} °C, so comfort_c must hold at least "
                f"that; got {comfort_c}."
            )
        switches = np.flatnonzero(np.diff(outlook.planned_on)) + 1
        timed = outlook.index(np.array([*outlook.ticks, *marks, outlook.times[-1]]))
        self._calls = np.union1d(timed, switches)
        self._is_tight = min(coldest - outlook.low_c, outlook.high_c - warmest) < 2 * self._tolerance
        # By the way the temperature moves: the edge to keep from, and where an event may go on again.
        self._edge_c = {1: outlook.high_c - MARGIN_K, -1: outlook.low_c + MARGIN_K}
        self._relieved_c = {
            1: outlook.high_c - max((outlook.high_c - warmest) / 2, self._tolerance),
            -1: outlook.low_c + max((coldest - outlook.low_c) / 2, self._tolerance),
        }
        off, on = (self._errors(0, outlook.states[0], value, len(outlook.times)).sum() for value in (0, 1))
        self._way = (-1, 1) if on > off else (1, -1)  # when off, and when on
        self.reset()

    @property
    def departures(self) -> pd.DataFrame:
        """A row for each time that the last simulation left the plan.

        `cause` is "shed", "add" or "disturbance". `start` and `end` are an event's, or both the moment at
        which a disturbance was noticed. `recovery_s` counts the seconds from `end` until the plan was
        resumed; it is NaN if the next event or the simulation's end came first.
        """
        frame = pd.DataFrame(map(vars, self._departures), columns=["cause", "start", "end", "recovery_s"])
        times = {name: self._horizon.index(frame[name].to_numpy(float)) for name in ("start", "end")}
        return frame.assign(**times).astype({"recovery_s": float})

    def reset(self) -> None:
        """Forget the last run, as at the start of each simulation."""
        self._departures: list[_Departure] = []
        self._event: _Departure | None = None
        self._due, self._switched = -math.inf, -math.inf
        self._on, self._is_away, self._is_relieving = 0, False, False

    def trigger(self, values: Mapping[Any, Any]) -> float:
        """Negative until the next decision is due."""
        return float(values[TIME] - self._due)

    def __call__(self, time: float, values: Mapping[Any, Any]) -> dict[str, float]:
        """The control to apply from `time` on."""
        outlook = self._outlook
        times, names = outlook.times, outlook.dae.names
        if not times[0] - SAME_TIME_S <= time <= times[-1] + SAME_TIME_S:
            raise ModelError(
                f"The supervisor's plan runs from {self._horizon.describe(times[0])} to "
                f"{self._horizon.describe(times[-1])}. Simulate within that span."
            )
        now = int(np.searchsorted(times, time + SAME_TIME_S)) - 1
        if now == len(times) - 1:
            self._due = times[-1] + 1e3 * SAME_TIME_S
        elif time >= self._due - SAME_TIME_S:
            if self._due == -math.inf:
                self._on = int(outlook.planned_on[now - 1] if now else outlook.rules.was_on)
                self._switched = outlook.last_switches()[now]
            following = int(self._calls[np.searchsorted(self._calls, now, "right")])
            self._due = times[following]
            self._decide(now, following, np.array([values[names[index]] for index in outlook.dae.x]))
        return {names[outlook.control]: float(self._on)}

    def _decide(self, now: int, following: int, state: Array) -> None:
        outlook, time = self._outlook, self._outlook.times[now]
        temperature = outlook.temperature(now, state)
        error = abs(temperature - outlook.planned_c[now])
        self._note_departure(now, state, error)
        if time + SAME_TIME_S < self._switched + outlook.rules.dwell(self._on):
            return
        # For each choice, the count of steps until it could be changed again.
        held = [
            max(following, outlook.index(time + outlook.rules.dwell(on) * (on != self._on))) - now
            for on in (0, 1)
        ]
        if self._event:
            asked = int(self._event.cause == "add")
            way = self._way[asked]
            self._is_relieving &= bool(way * (temperature - self._relieved_c[way]) > 0)
            wanted = 1 - asked if self._is_relieving else asked
        elif self._is_away:
            # The temperature alone would mislead: an evaporator goes on cooling after the switch.
            wanted = min((0, 1), key=lambda on: np.square(self._errors(now, state, on, held[on])).sum())
        else:
            wanted = int(outlook.planned_on[now])
        is_exposed = self._is_away or (self._is_tight and error > ON_PLAN_K)
        if is_exposed and self._leaves_band(now, state, wanted, held[wanted]):
            wanted, self._is_relieving = 1 - wanted, True
        if wanted != self._on:
            self._on, self._switched = wanted, time

    def _note_departure(self, now: int, state: Array, error: float) -> None:
        time = self._outlook.times[now]
        event = next((e for e in self._events if e.start <= time + SAME_TIME_S < e.end), None)
        if event and event is not self._event:
            self._departures.append(_Departure(event.cause, event.start, event.end))
            self._is_away, self._is_relieving = True, False
        elif not event and not self._is_away and error > self._tolerance:
            self._departures.append(_Departure("disturbance", time, time))
            self._is_away = True
        elif not event and self._is_away and error <= self._tolerance / 2:
            self._is_away = np.abs(self._errors(now, state, 0, 0)).max() > self._tolerance / 2
            if not self._is_away:
                self._departures[-1].recovery_s = max(time - self._departures[-1].end, 0.0)
        self._event = event

    def _errors(self, now: int, state: Array, on: int, steps: int) -> Array:
        """The distance in K from the plan's temperature, with `on` for so many steps and then the plan."""
        outlook = self._outlook
        last = max(outlook.index(outlook.times[now] + self._look_ahead), now + 1)
        controls = outlook.planned_on[now:last].copy()
        controls[:steps] = on
        temperatures = np.concatenate([piece for _, piece in outlook.ahead(now, state, controls)])
        return temperatures - outlook.planned_c[now + 1 : last + 1]

    def _leaves_band(self, now: int, state: Array, on: int, steps: int) -> bool:
        """Whether, after `on` for so many steps, even the opposite would come too late."""
        outlook, way = self._outlook, self._way[on]
        controls = np.full(len(outlook.times), 1 - on)
        controls[:steps] = on
        for first, temperatures in outlook.ahead(now, state, controls):
            if (way * (temperatures - self._edge_c[way])).max() > 0:
                return True
            last = first + len(temperatures) - 1
            has_turned = last > now + steps and way * np.diff(temperatures[-2:]).sum() < 0
            # From the safe side of the plan's temperature, the plan itself holds the band.
            if has_turned and way * (temperatures[-1] - outlook.planned_c[last]) <= 0:
                break
        return False


def _read_events(events: Any, horizon: Horizon) -> list[_Departure]:
    is_list = isinstance(events, list | tuple)
    if not (is_list and all(isinstance(event, list | tuple) and len(event) == 3 for event in events)):
        raise ModelError(f'`events` must be a list of (from, to, "shed" or "add"); got {events!r:.60}.')
    read = []
    for start, end, cause in events:
        span = read_part((start, end), horizon, "An event")
        read.append(_Departure(choice(cause, "An event's kind", ("shed", "add")), span.start, span.end))
    read.sort(key=lambda event: event.start)
    for earlier, later in pairwise(read):
        if later.start < earlier.end:
            raise ModelError(f"Two events overlap at {horizon.describe(later.start)}.")
    return read
