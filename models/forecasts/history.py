"""Measurements on a regular grid, and the local days that they fall in."""

from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.signals import as_duration, as_time_of_day, read_timestamp
from ocp.support.checks import Array

# Instants and lengths are whole nanoseconds, so that "has ended by" is never a matter of rounding.
HOUR = 3600 * 10**9
DAY = 24 * HOUR


class History:
    """The measured `values` of the intervals of length `step` from `starts`; gaps have no entry.

    A date is a count of days since 1970 on the local calendar.
    """

    def __init__(self, series: pd.Series, what: str, minimum: float | None = None) -> None:
        self.what, self.minimum = what, minimum
        starts, values = _read(series, what)
        if len(starts) < 2:
            raise DataError(f"{what} needs at least two rows to show its interval; got {len(starts)}.")
        lengths, counts = np.unique(np.diff(starts), return_counts=True)
        self.step, self.zone = int(lengths[counts.argmax()]), series.index.tz
        if DAY % self.step:
            raise DataError(
                f"{what} has intervals of {pd.Timedelta(self.step)}, which do not divide a day. "
                'Resample it, for example with series.resample("15min").mean().'
            )
        self._anchor = int(starts[np.argmax(np.diff(starts) == self.step)])
        self.starts, self.values = self._measured(starts, values, what)

    def add(self, series: pd.Series) -> Array:
        """Take in measurements, which replace those of the same times, and return their starts."""
        what = "The update"
        starts, values = _read(series, what)
        self._check_zone(series.index.tz, what)
        starts, values = self._measured(starts, values, what)
        kept = ~np.isin(self.starts, starts)
        merged = np.append(self.starts[kept], starts)
        order = np.argsort(merged, kind="stable")
        self.starts, self.values = merged[order], np.append(self.values[kept], values)[order]
        return starts

    def ended(self, start: int, end: int) -> tuple[Array, Array]:
        """The starts and values of the measured intervals that lie wholly between two instants."""
        first = np.searchsorted(self.starts, start)
        last = np.searchsorted(self.starts, end - self.step, "right")
        return self.starts[first:last], self.values[first:last]

    def floor(self, instant: int) -> int:
        """The start of the interval that holds an instant."""
        return instant - (instant - self._anchor) % self.step

    def grid(self, start: int, end: int) -> Array:
        """The starts of the intervals that cover a span."""
        first = self.floor(start)
        return first + self.step * np.arange(-((first - end) // self.step), dtype="int64")

    def index(self, instants: Array) -> pd.DatetimeIndex:
        """Instants as the user sees them."""
        index = pd.DatetimeIndex(instants.view("datetime64[ns]"), name="time")
        return index if self.zone is None else index.tz_localize("UTC").tz_convert(self.zone)

    def stamp(self, instant: int) -> pd.Timestamp:
        return pd.Timestamp(instant, tz=self.zone)

    def wall(self, instants: Array) -> Array:
        """What the local clock shows at these instants."""
        return self.index(instants).tz_localize(None).asi8

    def date(self, instant: int) -> int:
        return int(self.stamp(instant).tz_localize(None).value // DAY)

    def midnight(self, date: int) -> int:
        """The first instant of a date, also where the clocks skip or repeat 00:00."""
        stamp = pd.Timestamp(date * DAY)
        return int(stamp.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward").value)

    def read_instant(self, time: Any, what: str) -> int:
        """A user's time. Text without an offset is on the history's clock."""
        stamp = _timestamp(time, what)
        if isinstance(time, str) and stamp.tz is None:
            stamp = stamp.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
            if pd.isna(stamp):
                raise DataError(f"{what}, {time!r}, falls in a change of the clocks. Give its UTC offset.")
        self._check_zone(stamp.tz, f"{what}, {stamp},")
        return int(stamp.value)

    def read_date(self, day: Any, what: str) -> int:
        """A user's date, or the local date of a user's time."""
        stamp = _timestamp(day, what)
        return int(stamp.value // DAY) if stamp.tz is None else self.date(self.read_instant(stamp, what))

    def _check_zone(self, zone: Any, what: str) -> None:
        if (zone is None) != (self.zone is None):
            raise DataError(
                f"{what} has {'no' if zone is None else 'a'} time zone, unlike {self.what.lower()}. "
                "Use tz_localize to say which zone is meant."
            )

    def _measured(self, starts: Array, values: Array, what: str) -> tuple[Array, Array]:
        for at in np.flatnonzero((starts - self._anchor) % self.step)[:1]:
            raise DataError(
                f"{what} needs regular times, but {self.stamp(starts[at])} is off the grid of "
                f"{pd.Timedelta(self.step)} from {self.stamp(self._anchor)}. Resample it."
            )
        for at in np.flatnonzero(np.isinf(values))[:1]:
            raise DataError(f"{what} is infinite at {self.stamp(starts[at])}. Mark a gap with NaN.")
        for at in np.flatnonzero(values < (-np.inf if self.minimum is None else self.minimum))[:1]:
            raise DataError(
                f"{what} is {values[at]:g} at {self.stamp(starts[at])}, below minimum={self.minimum:g}. "
                "Pass minimum=None if it may be, as a net load may; otherwise correct the value."
            )
        return starts[~np.isnan(values)], values[~np.isnan(values)]


def read_length(length: Any, what: str) -> int:
    """A user's length of time, zero or more."""
    duration = as_duration(length)
    if duration is None or duration.value < 0:
        raise ModelError(f'{what} must be a length of time such as "24h" or "30min"; got {length!r:.60}.')
    return int(duration.value)


def _timestamp(time: Any, what: str) -> pd.Timestamp:
    # A time of day alone would be taken for today's.
    return read_timestamp(None if as_time_of_day(time) else time, what).as_unit("ns")


def _read(series: pd.Series, what: str) -> tuple[Array, Array]:
    if not isinstance(series, pd.Series):
        raise DataError(f"{what} must be a pandas series; got a {type(series).__name__}.")
    if not isinstance(series.index, pd.DatetimeIndex) or series.index.hasnans:
        raise DataError(f"{what} needs a timestamp for every row. Index it with pandas.to_datetime(...).")
    starts = series.index.as_unit("ns").asi8
    for at in np.flatnonzero(np.diff(starts) <= 0)[:1] + 1:
        fault = "appears twice" if starts[at] in starts[:at] else "is out of order"
        raise DataError(f"{what} needs increasing times, but {series.index[at]} {fault}.")
    try:
        return starts, series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must hold numbers: {error}.") from None
