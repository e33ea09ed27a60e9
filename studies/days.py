"""The days that a study covers: `--start`, and those days of a weather file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ocp import DataError, models

DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Days:
    """So many days from the midnight `first`, if they have a date. Its year counts only if `actual`."""

    count: int
    first: pd.Timestamp | None = None
    actual: bool = False

    @property
    def span(self) -> pd.Timedelta:
        return self.count * DAY

    def describe_first(self) -> str:
        if self.first is None:
            return "its first day"
        return f"{self.first.day} {self.first:%B}{f' {self.first.year}' * self.actual} in {self.first.tz}"


def read_date(start: str) -> pd.Timestamp:
    """Only with the year first: 03/04/2025 could be either of two days."""
    try:
        if found := re.fullmatch(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[ T]00:00(?::00)?)?", start.strip()):
            return pd.Timestamp(*map(int, found.groups()))
    except ValueError:
        pass
    raise DataError(f"The study starts at midnight, so --start is a date such as 2025-07-19; got {start!r}.")


def weather_days(
    path: Path, name: str, start: str | None, count: int, usual: tuple[int, int], timezone: str | None = None
) -> tuple[pd.DataFrame, Days]:
    """A whole weather file, and its days from `--start`, or else from the `usual` month and day."""
    day = read_date(start) if start else None
    data = models.read_weather(path, timezone=timezone)
    typical = data.attrs["typical"]
    if typical:
        if day and (day.month, day.day) == (2, 29):
            raise DataError(f"The typical year of {name} has no 29 February. Choose another --start.")
        data = models.read_weather(path, year=[2001, 2002], timezone=timezone)
        day = day and day.replace(year=2001)
    return data, Days(count, _first_day(data.index, day, count, usual, name, typical), not typical)


def _first_day(
    index: pd.DatetimeIndex,
    day: pd.Timestamp | None,
    count: int,
    usual: tuple[int, int],
    name: str,
    typical: bool,
) -> pd.Timestamp:
    """The day asked for; by default the `usual` month and day, or else the file's first."""
    days = pd.date_range(*index[[0, -1]].tz_localize(None).normalize())
    starts = days.tz_localize(index.tz, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")
    fit = (starts >= index[0]) & (starts + count * DAY <= index[-1])
    if not fit.any():
        raise DataError(
            f"{name} runs from {index[0]} to {index[-1]}, and the study needs {24 * count} h from a midnight."
        )
    days, starts = days[fit], starts[fit]
    if day is None:
        return starts[np.argmax((days.month == usual[0]) & (days.day == usual[1]))]
    if day not in days:
        kind = "only part of a typical year" if typical else "actual weather, so the year counts"
        raise DataError(
            f"{name} holds {kind}: --start must be from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}; got "
            f"{day.date()}."
        )
    return starts[days.get_loc(day)]
