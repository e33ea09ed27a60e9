"""The span of time of a problem, and the link between timestamps and the clock."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError, warn
from ocp.signals.times import (
    DAY,
    HOUR,
    SECONDS_IN,
    Duration,
    OfDay,
    Span,
    as_duration,
    is_several,
    length_of,
    read_time,
    seconds_in,
)
from ocp.signals.wall_clock import WallClock, elapsed
from ocp.support.checks import Array, is_number, number, spellchecked

SAME_INSTANT = 1e-11  # of the horizon
SHORTEST_SPAN = 4  # resolutions, so that a time can be nudged inwards from either end
TYPED_ERROR = 100  # resolutions
HOURS_A_WEEK = 168


class Free:
    """A horizon from time 0 whose length the optimiser chooses: numbers on the clock, or durations ("2h").

    `max` is needed when an input varies in time, and the input must reach that far.
    """

    @spellchecked
    def __init__(self, guess: Duration, min: Duration = 0.0, max: Duration = math.inf) -> None:
        stated = [
            length for length in (guess, min, max) if not (is_number(length) and length in (0, math.inf))
        ]
        self.is_in_seconds = not all(map(is_number, stated))
        if self.is_in_seconds and any(map(is_number, stated)):
            raise ModelError(
                "Give the guess, min and max of a free horizon all as numbers, or all as durations."
            )
        longest = length_of(max, "s")
        self.min = number(length_of(min, "s"), "The min of a free horizon", least=0)
        self.max = (
            longest if longest == math.inf else number(longest, "The max of a free horizon", above=self.min)
        )
        what = "The guess of a free horizon"
        self.guess = number(length_of(guess, "s"), what, above=0, least=self.min, most=self.max)


HorizonLike: TypeAlias = Duration | Span | Free
"""A length, a pair (start, end) of numbers or of timestamps, or a free length."""


@dataclass(frozen=True)
class Horizon:
    """From `start` to `end` on the clock; `origin` is the timestamp of time 0, if there is one."""

    start: float
    end: float
    origin: pd.Timestamp | None = None
    free: Free | None = None
    unit: str = ""
    whole_length: float | None = None  # of the horizon that this is a part of

    @classmethod
    def parse(cls, horizon: Any, time_unit: str = "") -> Horizon:
        """Read a length, a pair of times, or a `Free`."""
        if isinstance(horizon, Free):
            result = cls._free(horizon, time_unit)
        elif is_number(horizon):
            result = cls(0.0, number(horizon, "The horizon", above=0), unit=time_unit)
        elif as_duration(horizon) is not None or isinstance(horizon, str):
            result = cls(0.0, length_of(horizon, time_unit or "s"), unit=time_unit or "s")
        elif isinstance(horizon, tuple | list) and len(horizon) == 2:
            result = cls._between(*horizon, time_unit=time_unit)
        else:
            raise ModelError(
                f"The horizon must be a length, a pair (start, end) or ocp.Free(...); got {horizon!r:.60}."
            )
        if not result.end > result.start:
            raise ModelError(f"The horizon must end after it starts; got {horizon!r}.")
        is_bare = not horizon.is_in_seconds if isinstance(horizon, Free) else is_number(horizon)
        if isinstance(horizon, tuple | list):  # an end that comes from data is taken at its word
            is_bare = type(horizon[1]) in (int, float)
        if is_bare and time_unit == "s" and result.end <= HOURS_A_WEEK:
            warn(
                f"This model counts time in seconds, so {result.end:g} in the horizon is {result.end:g} "
                "seconds. " + _unit_advice(result.end, is_one=is_number(horizon))
            )
        return result

    @classmethod
    def _free(cls, free: Free, unit: str) -> Horizon:
        if free.is_in_seconds:
            unit = unit or "s"
            per_unit = seconds_in(unit, "a duration")
            free = Free(free.guess / per_unit, free.min / per_unit, free.max / per_unit)
        return cls(0.0, free.guess, free=free, unit=unit)

    @classmethod
    def _between(cls, first: Any, last: Any, *, time_unit: str) -> Horizon:
        start, end = read_time(first, "The horizon's start"), read_time(last, "The horizon's end")
        if isinstance(start, float) and isinstance(end, float):
            return cls(start, end, unit=time_unit)
        if isinstance(start, float | pd.Timedelta):
            unit = time_unit or "s"
            result = cls(length_of(first, unit), length_of(last, unit), unit=unit)
            result.doubt_seconds([first, last], "the horizon")
            return result
        if time_unit not in ("", "s"):
            raise ModelError(
                f"Timestamps put the clock in seconds, but the model counts time in {time_unit!r}. "
                "Give the horizon and the times of all series in numbers, or make the model count seconds."
            )
        if isinstance(start, OfDay):
            start = pd.Timestamp.today().normalize() + pd.Timedelta(seconds=start.seconds)
        clock = cls(0.0, 2 * DAY, start, unit="s")
        if isinstance(end, OfDay):
            return clock.ending(next(time for time in clock.daily(end, last).tolist() if time > 0))
        if isinstance(end, float):
            raise ModelError(
                f'After a timestamp, the horizon needs another, or a duration such as "24h"; got {last!r}.'
            )
        return clock.ending(clock.to_clock(last, "The horizon's end"))

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def latest(self) -> float:
        """How far the inputs must reach."""
        return self.free.max if self.free else self.end

    @property
    def resolution(self) -> float:
        """Times closer than this are one instant."""
        return resolution(self.start, self.end)

    @property
    def shortest_span(self) -> float:
        """Edges closer than this are merged."""
        return SHORTEST_SPAN * self.resolution

    @property
    def leeway(self) -> float:
        """How far a time that a user has worked out may be from the edge that is meant."""
        return TYPED_ERROR * self.resolution

    @property
    def one_day_advice(self) -> str:
        """For a time of day that does not come just once."""
        dated = "" if self.origin is None else ", or a timestamp with its UTC offset"
        return f"Give a duration since the start, such as '31h'{dated}."

    def even_edges(self, length: float) -> Array:
        """The boundaries of steps of this length; the last step may be shorter."""
        count = max(math.ceil(self.length / length - 1e-9), 1)
        return np.append(self.start + length * np.arange(count), self.end)

    def part(self, start: float, end: float) -> Horizon:
        """A window on the same clock."""
        return replace(self, start=float(start), end=float(end), whole_length=self.length)

    def ending(self, end: float) -> Horizon:
        """The fixed horizon that a free one became."""
        return replace(self, end=end, free=None)

    def to_clock(self, time: Any, what: str) -> float:
        """A number, a duration since the start, a timestamp or a time of day, on the clock."""
        found = read_time(time, what)
        if isinstance(found, float):
            return found
        if isinstance(found, pd.Timedelta):
            clock = float(self.index_to_clock(pd.TimedeltaIndex([found]), what)[0])
            if self.whole_length is None and 0 < self.start <= clock - self.start <= self.end:
                warn(
                    f"{what}, {time!r}, counts from the horizon's start, and so is {self.describe(clock)}. "
                    "Give a number on the clock to be clear."
                )
            return clock
        if isinstance(found, OfDay):
            times = self.daily(found, time)
            if len(times) != 1:
                raise ModelError(
                    f"{what}, {time!r}, comes {len(times)} times within the horizon. {self.one_day_advice}"
                )
            return float(times[0])
        if isinstance(time, str) and found.tz is None and self.origin is not None and self.origin.tz:
            found = found.tz_localize(self.origin.tz, ambiguous="NaT", nonexistent="NaT")
            if pd.isna(found):
                raise DataError(f"{what}, {time!r}, falls in a change of the clocks. Give its UTC offset.")
        return float(self.index_to_clock(pd.DatetimeIndex([found]), what)[0])

    def wall(self, given: object) -> tuple[WallClock, float]:
        """The wall clock, with midnight at time 0 if there are no timestamps; and the seconds in a unit."""
        per_unit = seconds_in(self.unit, given)
        if math.isinf(self.latest):
            raise ModelError(
                f"{given!r:.60} comes each day, so the free horizon needs a limit: ocp.Free(..., max=...)."
            )
        origin = pd.Timestamp(0) if self.origin is None else self.origin
        return WallClock(origin, self.start * per_unit, self.latest * per_unit), per_unit

    def daily(self, of_day: OfDay, given: object) -> Array:
        """The times within the horizon at which the wall shows this. "24:00" is never its start."""
        wall, per_unit = self.wall(given)
        seconds = wall.marks(np.array([of_day.seconds % DAY]))
        times = seconds[np.abs(wall.seconds_of_day(seconds) - of_day.seconds % DAY) < 0.5] / per_unit
        earliest = self.start + (self.resolution if of_day.seconds == DAY else -self.resolution)
        return times[(times >= earliest) & (times <= self.latest + self.resolution)]

    def doubt_seconds(self, given: Any, what: str, below: float = math.inf) -> None:
        """Warn of bare numbers that are next to nothing as seconds, and would fit the horizon as hours."""
        if self.unit != "s" or self.length < HOUR or isinstance(given, ClockTime):
            return
        bare = [
            each for each in np.array(given, dtype=object).ravel().tolist() if is_number(each) and each > 0
        ]
        if not bare:
            return
        least, most = min(bare), max(bare)
        end = self.end + self.resolution
        # The last of them may lie a little beyond the horizon, as in a night from 22 to 30, or many days.
        fits = most * HOUR <= end + DAY or (len(bare) > 2 and most < self.length / 100)
        if most < below and fits and self.start < most * HOUR and least * HOUR <= end:
            advice = _unit_advice(most, is_one=len(bare) == 1)
            warn(f"The clock counts seconds, so {most:g} in {what} is {most:g} seconds. {advice}")

    def read_length(self, length: Any, what: str) -> float:
        """A user's step or dwell time on the clock. A minute or more is taken at its word."""
        self.doubt_seconds(length, what, below=60)
        return length_of(length, self.unit)

    def read_times(self, times: Any, what: str) -> Array:
        """Like `within`, for what a user has typed."""
        clock = self.within(times, what)
        self.doubt_seconds(times, what[0].lower() + what[1:])
        return clock

    def placed(self, time: Any) -> Any:
        """A time that a simulation gave to its controller, as a timestamp if both clocks have them."""
        if isinstance(time, ClockTime) and time.horizon.origin is not None and self.origin is not None:
            return time.horizon.from_clock(time)
        return time

    def index_to_clock(self, index: pd.Index, what: str) -> Array:
        """The times of a pandas index, on the clock."""
        if isinstance(index, pd.TimedeltaIndex):
            if self.unit and self.unit not in SECONDS_IN:
                raise DataError(
                    f"{what} is given in durations, but the clock counts {self.unit!r}. Use numbers."
                )
            return self.start + index.total_seconds().to_numpy() / SECONDS_IN[self.unit or "s"]
        if isinstance(index, pd.DatetimeIndex):
            if self.origin is None:
                raise DataError(
                    f"{what} has timestamps, but the horizon has none. Give horizon=(start, end) as "
                    "timestamps, which puts the clock in seconds."
                )
            if (index.tz is None) != (self.origin.tz is None):
                zoned, naive = ("the horizon", "it") if index.tz is None else ("it", "the horizon")
                raise DataError(
                    f"{what} ({index[0]}) cannot be placed on the horizon from {self.origin}: {zoned} has a "
                    f"time zone and {naive} has none. Use tz_localize to say which zone is meant."
                )
            return (index - self.origin).total_seconds().to_numpy()
        if not pd.api.types.is_numeric_dtype(index):
            raise DataError(f"{what} must be indexed by numbers or timestamps; got {index[0]!r}.")
        if self.origin is not None:
            raise DataError(
                f"{what} is indexed by numbers, but the horizon has timestamps. Index it by time."
            )
        return index.to_numpy(dtype=float)

    def within(self, times: Any, what: str) -> Array:
        """One time or several, on the clock, checked to lie in the horizon."""
        if isinstance(times, np.ndarray) and times.dtype == float and np.isfinite(times).all():
            clock = np.atleast_1d(times)
        elif isinstance(times, pd.DatetimeIndex) and len(times) and not times.hasnans:
            clock = self.index_to_clock(times, what)
        else:
            each = times if is_several(times) else [times]
            clock = np.array([self.to_clock(time, what) for time in each])
        outside = (clock < self.start - self.resolution) | (clock > self.latest + self.resolution)
        if outside.any():
            raise ModelError(
                f"{what}, {self.describe(clock[outside][0])}, is outside the horizon, which runs from "
                f"{self.describe(self.start)} to {self.describe(self.latest)}."
            )
        return np.clip(clock, self.start, self.latest)

    def index(self, times: Array) -> pd.Index:
        """Clock times as the user sees them."""
        if self.origin is None:
            return pd.Index(times, name="time")
        return pd.DatetimeIndex(self.origin + elapsed(times), name="time")

    def from_clock(self, time: float) -> Any:
        return float(time) if self.origin is None else self.index(np.array([time]))[0]

    def describe(self, time: float) -> str:
        """A time in words."""
        if self.origin is None:
            return f"t = {time:.8g} {self.unit}".rstrip()
        return str(self.from_clock(round(time)))


def _unit_advice(seconds: float, *, is_one: bool) -> str:
    others = "" if is_one else " Give the other times their unit too."
    return f'Write "{seconds:g}h" for hours, or "{seconds:g}s" to confirm.{others}'


def resolution(start: float, end: float) -> float:
    """The smallest difference of times that counts on this span."""
    return SAME_INSTANT * (end - start) + 8 * math.ulp(max(abs(start), abs(end)))


class ClockTime(float):
    """A number that remembers on whose clock it is."""

    horizon: Horizon

    @classmethod
    def on(cls, horizon: Horizon, time: float) -> ClockTime:
        own = cls(time)
        own.horizon = horizon
        return own
