"""The span of time of a problem, and the link between timestamps and the clock."""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError, warn
from ocp.support.checks import Array, is_number, number, spellchecked

SAME_INSTANT = 1e-11  # of the horizon
SHORTEST_SPAN = 4  # resolutions, so that a time can be nudged inwards from either end
TYPED_ERROR = 100  # resolutions
DURATIONS = (datetime.timedelta, np.timedelta64)

Duration: TypeAlias = float | str | datetime.timedelta | np.timedelta64
"""A number in the clock's units, or a duration such as "15min" if the clock counts seconds."""
Time: TypeAlias = Duration | datetime.date | np.datetime64
"""A number on the clock, a duration since the start, or a timestamp."""
Span: TypeAlias = Sequence[Time]
"""A pair (from, to)."""


class Free:
    """A horizon from time 0 whose length the optimiser chooses, in the clock's units.

    `max` is needed when an input varies in time, and the input must reach that far.
    """

    @spellchecked
    def __init__(self, guess: float, min: float = 0.0, max: float = math.inf) -> None:
        self.min = number(min, "The min of a free horizon", least=0)
        self.max = max if max == math.inf else number(max, "The max of a free horizon", above=self.min)
        self.guess = number(guess, "The guess of a free horizon", above=0, least=self.min, most=self.max)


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
        """Read a length, a pair of numbers or timestamps, or a `Free`."""
        if isinstance(horizon, Free):
            return cls(0.0, horizon.guess, free=horizon, unit=time_unit)
        if isinstance(horizon, (str, *DURATIONS)):
            result = cls(0.0, _seconds(horizon), unit="s")
        elif is_number(horizon):
            result = cls(0.0, number(horizon, "The horizon", above=0), unit=time_unit)
            if time_unit == "s" and horizon <= 168:
                warn(
                    f"This model counts time in seconds, so horizon={horizon:g} is {horizon:g} seconds. "
                    f'Write "{horizon:g}h" for hours, or "{horizon:g}s" to confirm.'
                )
        elif not (isinstance(horizon, tuple | list) and len(horizon) == 2):
            raise ModelError(
                f"The horizon must be a length, a pair (start, end) or ocp.Free(...); got {horizon!r:.60}."
            )
        elif all(map(is_number, horizon)):
            start, end = (number(value, "Each end of the horizon") for value in horizon)
            result = cls(start, end, unit=time_unit)
        else:
            clock = cls(0.0, 0.0, _timestamp(horizon[0], "The horizon's start"), unit="s")
            last = horizon[1] if isinstance(horizon[1], str) else _timestamp(horizon[1], "The horizon's end")
            result = replace(clock, end=clock.to_clock(last, "The horizon's end"))
        if not result.end > result.start:
            raise ModelError(f"The horizon must end after it starts; got {horizon!r}.")
        if time_unit and result.unit != time_unit:
            raise ModelError(
                f"This horizon puts the clock in seconds, but the model counts time in {time_unit!r}. "
                "Give the horizon in numbers."
            )
        return result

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

    def even_edges(self, length: float) -> Array:
        """The boundaries of steps of this length; the last step may be shorter."""
        count = max(math.ceil(self.length / length - 1e-9), 1)
        return np.append(self.start + length * np.arange(count), self.end)

    def part(self, start: float, end: float) -> Horizon:
        """A window on the same clock."""
        return replace(self, start=float(start), end=float(end), whole_length=self.length)

    def during(self, span: Span) -> Horizon:
        """The part that a user's argument of this name gives."""
        if not (isinstance(span, tuple | list) and len(span) == 2):
            raise ModelError(f"`during` must be a pair (from, to); got {span!r:.60}.")
        start, end = self.within(list(span), "An end of `during`")
        if not end > start:
            raise ModelError(f"`during` must end after it starts; got {span!r}.")
        return self.part(start, end)

    def ending(self, end: float) -> Horizon:
        """The fixed horizon that a free one became."""
        return replace(self, end=end, free=None)

    def to_clock(self, time: Any, what: str) -> float:
        """A number, a duration since the start or a timestamp, on the clock."""
        if is_number(time):
            return number(time, what)
        if isinstance(time, DURATIONS):
            return float(self.index_to_clock(pd.TimedeltaIndex([time]), what)[0])
        stamp = _timestamp(time, what)
        if isinstance(time, str) and stamp.tz is None and self.origin is not None and self.origin.tz:
            stamp = stamp.tz_localize(self.origin.tz, ambiguous="NaT", nonexistent="NaT")
            if pd.isna(stamp):
                raise DataError(f"{what}, {time!r}, falls in a change of the clocks. Give its UTC offset.")
        return float(self.index_to_clock(pd.DatetimeIndex([stamp]), what)[0])

    def placed(self, time: Any) -> Any:
        """A time that a simulation gave to its controller, as a timestamp if both clocks have them."""
        if isinstance(time, ClockTime) and time.horizon.origin is not None and self.origin is not None:
            return time.horizon.from_clock(time)
        return time

    def index_to_clock(self, index: pd.Index, what: str) -> Array:
        """The times of a pandas index, on the clock."""
        if isinstance(index, pd.TimedeltaIndex):
            if self.unit not in ("", "s"):
                raise DataError(
                    f"{what} is given in durations, but the clock counts {self.unit!r}. Use numbers."
                )
            return self.start + index.total_seconds().to_numpy()
        if isinstance(index, pd.DatetimeIndex):
            if self.origin is None:
                raise DataError(
                    f"{what} has timestamps, but the horizon has none. Give horizon=(start, end)."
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
        if isinstance(times, pd.DatetimeIndex) and len(times) and not times.hasnans:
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
        elapsed = pd.to_timedelta(np.round(times * 1e6).astype("int64"), unit="us")
        return pd.DatetimeIndex(self.origin + elapsed, name="time")

    def from_clock(self, time: float) -> Any:
        return float(time) if self.origin is None else self.index(np.array([time]))[0]

    def describe(self, time: float) -> str:
        """A time in words."""
        if self.origin is None:
            return f"t = {time:.8g} {self.unit}".rstrip()
        return str(self.from_clock(round(time)))


def resolution(start: float, end: float) -> float:
    """The smallest difference of times that counts on this span."""
    return SAME_INSTANT * (end - start) + 8 * math.ulp(max(abs(start), abs(end)))


def length_of(length: Any, unit: str) -> float:
    """A number in the clock's units, or a duration such as "5min" if the clock counts seconds."""
    if is_number(length):
        return float(length)
    if unit != "s":
        raise ModelError(f"The clock does not count seconds, so {length!r} must be a number in its units.")
    return _seconds(length)


def is_several(times: Any) -> bool:
    """Whether this is a list of times, and not one."""
    return bool(np.ndim(times))


def _timestamp(value: Any, what: str) -> pd.Timestamp:
    try:
        stamp = pd.NaT if is_number(value) else pd.Timestamp(value)
    except (TypeError, ValueError):
        stamp = pd.NaT
    if pd.isna(stamp):
        raise ModelError(f"{what} must be a timestamp such as '2025-07-19 14:00'; got {value!r:.60}.")
    return stamp


def _seconds(duration: Any) -> float:
    try:
        if isinstance(duration, str) and not any(letter.isalpha() for letter in duration):
            raise ValueError
        return float(pd.Timedelta(duration).total_seconds())
    except (TypeError, ValueError):
        raise ModelError(f'A length of time reads like "24h" or "90min"; got {duration!r}.') from None


class ClockTime(float):
    """A number that remembers on whose clock it is."""

    horizon: Horizon

    @classmethod
    def on(cls, horizon: Horizon, time: float) -> ClockTime:
        own = cls(time)
        own.horizon = horizon
        return own
