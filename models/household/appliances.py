"""Loads that may be moved, and loads that may be dropped."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError, warn
from ocp.models.component import Amount, Component, quantity
from ocp.models.household.runs import Runs
from ocp.models.household.windows import DailyWindows, time_of_day, within
from ocp.models.objectives import energy_cost
from ocp.models.tariffs.periods import Days, Hours, TimeOfDay, _listed, _second_of_day
from ocp.models.tariffs.wall_clock import Zone
from ocp.problem import Problem
from ocp.signals import DAY, Duration, Horizon, Piecewise, length_of
from ocp.simulation import Result
from ocp.statement import timetable
from ocp.support.checks import Array, is_number, number, spellchecked
from ocp.symbolic import Expression


class FlexibleLoad(Component):
    """A load that is on or off, and whose owner minds each kWh by which it departs from a habit."""

    def _draw(self, power_kw: Any, on: ca.SX, preferred: ca.SX, discomfort_per_kwh: Any) -> None:
        price = quantity(discomfort_per_kwh, "discomfort_per_kwh", least=0)
        power = quantity(power_kw, "power_kw", above=0)
        self.on = on
        self.power_kw = self.output("power_kw", power * on, unit="kW")
        self.preferred_kw = self.output("preferred_kw", power * preferred, unit="kW")
        # |on - preferred|, which is linear since both are 0 or 1.
        self._discomfort_per_h = price * power * (on * (1 - 2 * preferred) + preferred)

    def discomfort_cost(self, over: Problem | Result) -> Amount:
        """The price of departing from `preferred_kw`: an expression for a problem, a number for a result."""
        return energy_cost(over, self._discomfort_per_h, 1)


class Appliance(FlexibleLoad):
    """A machine that draws `power_kw` for an unbroken `duration`, such as "90min", once in each window.

    `hours` is a daily window on the wall clock, such as (17, 23), (22, 6) or ("7:30", "9:00"), or a list
    for several runs a day. `days` are those on which a window opens; they and `timezone` are as for a
    tariff. A horizon without timestamps has midnight at time 0. A run is due in each window that closes
    within the horizon and has room for it there.

    `preferred_start` is a time of day for each window, by default its opening. `discomfort_per_kwh` prices
    the distance between `power_kw` and `preferred_kw`, so a run that is moved wholly pays for its energy
    twice. `on` is 0 or 1, and `done` counts the runs. A method's steps must divide the duration, as the
    default ones do.
    """

    @spellchecked
    def __init__(
        self,
        *,
        power_kw: Expression,
        duration: Duration,
        hours: Hours,
        preferred_start: TimeOfDay | Sequence[TimeOfDay] | None = None,
        discomfort_per_kwh: Expression = 0.0,
        days: Days | None = None,
        timezone: Zone | None = None,
        name: str = "appliance",
    ) -> None:
        super().__init__(name, time_unit="s")
        self._duration = _read_duration(duration, name)
        self._windows = DailyWindows(name, hours, days, timezone)
        self._seconds = np.column_stack([self._windows.spans, self._read_starts(preferred_start)])
        if self._windows.may_touch:
            # One control could stay on from a window into the next, and finish that one's run later.
            (odd, odd_done), (even, even_done) = self._turns("odd_", 2, 0), self._turns("even_", 2, 1)
            on, self.done = self.output("on", odd + even), self.output("done", odd_done + even_done)
        else:
            on, self.done = self._turns("", 1, 0)
        timetable(self, "slot", self._slots)
        preferred = timetable(self, "preferred", lambda horizon: self._runs(horizon).preferred())
        self._draw(power_kw, on, preferred, discomfort_per_kwh)

    def _turns(self, prefix: str, count: int, first: int) -> tuple[ca.SX, ca.SX]:
        """A control that serves one in `count` windows, and the runs that it has done."""

        def signal(name: str, make: Callable[[Runs], Piecewise]) -> ca.SX:
            return timetable(self, prefix + name, lambda span: make(self._runs(span).every(count, first)))

        least, most = signal("least_done", Runs.least_done), signal("most_done", Runs.most_done)
        on = self.control(
            f"{prefix}on", binary=True, min_on=self._duration, max=signal("allowed", Runs.allowed)
        )
        done = self.state(f"{prefix}done", start=0, min=least, max=most, nominal=1)
        self.equation(self._duration * self.der(done) == on, name=f"{prefix}progress")
        return on, done

    def _runs(self, horizon: Horizon) -> Runs:
        times = self._windows.on(horizon, self._seconds)
        for opens, closes, _ in times[times[:, 1] - times[:, 0] < self._duration - horizon.resolution]:
            if horizon.start <= opens and closes <= horizon.end:
                raise ModelError(
                    f"The change of the clocks leaves {self.name!r} too little time for its run from "
                    f"{horizon.describe(opens)}. Widen its `hours`."
                )
        return Runs.due(horizon, self._duration, times)

    def _slots(self, horizon: Horizon) -> Piecewise:
        runs = self._runs(horizon)
        opens, closes = self._windows.on(horizon, self._windows.spans).T
        is_split = (opens < horizon.end) & (closes > horizon.end + horizon.resolution)
        if not len(runs.times) and ((opens < horizon.end) & (closes > horizon.start)).any():
            warn(
                f"{self.name!r} will not run: none of its windows both closes within the horizon and has "
                "room for a run there. Lengthen the horizon, or start it at another time of day."
            )
        elif (is_split & (closes - horizon.end < self._duration - horizon.resolution)).any():
            warn(
                f"{self.name!r} skips the window that is open at the horizon's end, and too little of it is "
                "left for a run in the next horizon. End the horizon at another time of day."
            )
        return runs.slots()

    def _read_starts(self, given: Any) -> Array:
        """In seconds from the midnight before each window opens."""
        opens, closes = self._windows.spans.T
        starts = opens if given is None else np.array([_second_of_day(start) for start in _listed(given)])
        if len(starts) != len(opens):
            raise ModelError(
                f"{self.name!r} needs one `preferred_start` for each window, {len(opens)} in all; got "
                f"{given!r}."
            )
        starts = opens + (starts - opens) % DAY
        for low, high, start in zip(opens, closes, starts, strict=True):
            if start + self._duration > high:
                raise ModelError(
                    f"{self.name!r} runs for {self._duration / 60:g} min, which from {time_of_day(start)} "
                    f"does not fit into its window from {time_of_day(low)} to {time_of_day(high)}."
                )
        return starts


class DroppableLoad(FlexibleLoad):
    """A load of `power_kw` that is wanted during `hours`, but may be switched off and is not made up for.

    Each kWh that is dropped costs `discomfort_per_kwh`. `hours`, `days` and `timezone` are as for an
    `Appliance`. The control is `on`, and `preferred_kw` is what was wanted.
    """

    @spellchecked
    def __init__(
        self,
        *,
        power_kw: Expression,
        discomfort_per_kwh: Expression,
        hours: Hours = (0, 24),
        days: Days | None = None,
        timezone: Zone | None = None,
        name: str = "droppable",
    ) -> None:
        super().__init__(name, time_unit="s")
        windows = DailyWindows(name, hours, days, timezone)
        wanted = timetable(self, "preferred", lambda span: within(span, windows.on(span, windows.spans)))
        self._draw(power_kw, self.control("on", binary=True, max=wanted), wanted, discomfort_per_kwh)


def _read_duration(duration: Any, name: str) -> float:
    # A bare 2 would be two seconds, beside `hours` that are hours.
    seconds = 0.0 if is_number(duration) else length_of(duration, "s")
    if not seconds > 0 or seconds % 60:
        raise ModelError(
            f'The `duration` of {name!r} must be whole minutes, written like "90min" or "2h"; got '
            f"{duration!r}."
        )
    return number(seconds, f"The `duration` of {name!r}, in seconds,", most=DAY)
