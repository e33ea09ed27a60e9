"""The days that a study covers: `--start`, and those days of a weather file."""

import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ocp
from ocp import DataError, models

DAY = pd.Timedelta(days=1)
MOST_HOURS_FROM_SUN = 3.5


class FarFromSunError(DataError):
    """The clock cannot be that of the weather's site."""


@dataclass(frozen=True)
class Days:
    """So many days from the midnight `first`, if they have a date. Its year counts only if `actual`.

    They are not `of_weather` if a study keeps its synthetic weather, which has no place or date.
    """

    count: int
    first: pd.Timestamp | None = None
    actual: bool = False
    of_weather: bool = True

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


def read_zone(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, OSError, ValueError):
        raise DataError(f"--timezone must be a name such as 'Europe/Amsterdam'; got {name!r}.") from None


class WeatherDays:
    """The days of a weather file from `--start`, or else from the `usual` month and day.

    `rows` are those days with one more row on either side, at `seconds` from the first midnight. `site` is
    the latitude and the longitude, from `--site` or the file, if either says.
    """

    def __init__(
        self,
        path: Path,
        start: str | None,
        count: int,
        usual: tuple[int, int],
        timezone: str | None = None,
        site: Sequence[float] | None = None,
        *,
        name: str | None = None,
        needs: Sequence[str] = ("temp_air", "ghi"),
    ) -> None:
        self.name = name = name or path.name
        day = read_date(start) if start else None
        data = models.read_weather(path, timezone=timezone, site=site)
        typical = data.attrs["typical"]
        if typical:
            if day and (day.month, day.day) == (2, 29):
                raise DataError(f"The typical year of {name} has no 29 February. Choose another --start.")
            data = models.read_weather(path, year=[2001, 2002], timezone=timezone, site=site)
            day = day and day.replace(year=2001)
        if missing := [column for column in needs if column not in data]:
            raise DataError(f"{name} has no column {missing[0]!r}; the study needs {' and '.join(needs)}.")
        self.site = (data.attrs["latitude"], data.attrs["longitude"]) if "latitude" in data.attrs else None
        self.whole, self.first = data, _first_day(data.index, day, count, usual, name, typical)
        self.days, step = Days(count, self.first, not typical), data.index[1] - data.index[0]
        offset_h = self.first.utcoffset().total_seconds() / 3600
        ahead = (offset_h - self.site[1] / 15 + 12) % 24 - 12 if self.site else 0
        if abs(ahead) > MOST_HOURS_FROM_SUN:
            raise FarFromSunError(
                f"{name} is in {self.first.tz}, {abs(ahead):.0f} h from the sun at its site, and prices "
                "follow the local clock. Give the local zone with --timezone."
            )
        self.rows = data.loc[self.first - step : self.first + self.days.span + step]
        self.step_s = step.total_seconds()
        self.seconds = np.asarray((self.rows.index - self.first).total_seconds())
        self.source = f"{'typical year' if typical else 'actual weather'} of {name}"

    def plane(self, tilt_deg: float, azimuth_deg: float | None = None, **sky: Any) -> pd.Series:
        """The irradiance in W/m² on a plane, which by default faces the equator."""
        if self.site is None:
            raise DataError(f"{self.name} names no site. Give --site LAT LON, in degrees north and east.")
        latitude, longitude = self.site
        azimuth_deg = 180 * (latitude >= 0) if azimuth_deg is None else azimuth_deg
        place = {"latitude": latitude, "longitude": longitude}
        return models.plane_irradiance(self.rows, tilt_deg=tilt_deg, azimuth_deg=azimuth_deg, **place | sky)

    def joined(self, series: pd.Series, times: np.ndarray, what: str) -> np.ndarray:
        """A series over `rows` at these seconds, on straight lines; means are joined at their middles."""
        at, known = self.seconds + ocp.is_held(series) * self.step_s / 2, series.notna().to_numpy()
        self._refuse_gaps(self.seconds[~known & (at > -self.step_s / 2) & (at <= times[-1])], what)
        return np.interp(times, at[known], series[known])

    def sampled(self, series: pd.Series, times: np.ndarray, what: str) -> np.ndarray:
        """The same, but a mean holds over its interval."""
        if not ocp.is_held(series):
            return self.joined(series, times, what)
        rows = (
            np.searchsorted(self.seconds, np.minimum(times, self.days.span.total_seconds() - 1), "right") - 1
        )
        values = series.to_numpy(float)[rows]
        self._refuse_gaps(self.seconds[rows[np.isnan(values)]], what)
        return values

    def _refuse_gaps(self, seconds: np.ndarray, what: str) -> None:
        for gap in seconds[:1]:
            when = self.first + pd.Timedelta(seconds=gap)
            raise DataError(f"{self.name} has no {what} at {when}. Choose other days with --start.")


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
