"""The link between a horizon's clock and the clock on the wall, which jumps twice a year."""

import datetime
import zoneinfo
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.signals import Horizon
from ocp.support.checks import Array

HOUR, DAY = 3600.0, 86400.0
Zone: TypeAlias = str | datetime.tzinfo


def read_timezone(timezone: Any) -> datetime.tzinfo | None:
    """A zone from its name."""
    if timezone is None or isinstance(timezone, datetime.tzinfo):
        return timezone
    try:
        return zoneinfo.ZoneInfo(timezone)
    except (KeyError, OSError, TypeError, ValueError):
        raise ModelError(f"timezone must be a name such as 'Europe/Amsterdam'; got {timezone!r}.") from None


class WallClock:
    """Local time on a horizon with timestamps, and for two days on either side."""

    def __init__(self, horizon: Horizon, timezone: datetime.tzinfo | None) -> None:
        origin = horizon.origin
        if origin is None:
            raise ModelError(
                "This tariff depends on the date or the hour, but the horizon has no timestamps. "
                "Give it as horizon=(start, end)."
            )
        if timezone is not None and origin.tz is None:
            raise DataError(
                f"The tariff's hours are in {timezone}, but the times from {origin} have no time zone. Use "
                "tz_localize to say which is meant, or leave out `timezone` if they are the tariff's own."
            )
        self._horizon, self._origin, self.zone = horizon, origin, timezone or origin.tz
        self._midnight = self._local(origin).tz_localize(None).normalize()
        # Whole seconds of UTC, on which every change of the clocks falls.
        first = horizon.start - 2 * DAY - origin.value % 10**9 / 1e9
        probes = first + DAY * np.arange(np.ceil(horizon.length / DAY) + 6)
        leads = self._leads_at(probes)
        changed = np.flatnonzero(np.abs(np.diff(leads)) > 0.5)
        changes = [self._change_after(probes[day]) for day in changed]
        self._bounds = np.array([probes[0], *changes, probes[-1]])
        self._leads = leads[np.append(0, changed + 1)]

    def read(self, times: Array) -> pd.DatetimeIndex:
        """What the wall shows at these clock times."""
        seconds = times + self._leads[np.searchsorted(self._bounds, times, "right") - 1]
        return self._midnight + pd.to_timedelta(np.round(seconds * 1e6).astype("int64"), unit="us")

    def marks(self, seconds_of_day: Array) -> Array:
        """The clock times at which the wall shows one of these times of day, or jumps."""
        found = [self._bounds[1:-1]]
        for low, high, lead in zip(self._bounds[:-1], self._bounds[1:], self._leads, strict=True):
            days = np.arange((low + lead) // DAY, (high + lead) // DAY + 1)
            times = (DAY * days[:, None] + seconds_of_day).ravel() - lead
            found.append(times[(times > low + 1e-3) & (times < high - 1e-3)])
        return np.sort(np.concatenate(found))

    def days(self) -> pd.Series:
        """The share of each calendar day that the horizon covers. A day of 23 or 25 hours is one day."""
        edges = self.marks(np.zeros(1))
        dates = self.read((edges[:-1] + edges[1:]) / 2).normalize()
        covered = np.diff(np.clip(edges, self._horizon.start, self._horizon.end))
        sums = pd.DataFrame({"covered": covered, "whole": np.diff(edges)}).groupby(dates).sum()
        return sums["covered"] / sums["whole"]

    def clock_time(self, time: Any, what: str) -> float:
        """A timestamp on the clock. Text without an offset is read in the tariff's zone."""
        return Horizon(0.0, 0.0, self._local(self._origin), unit="s").to_clock(time, what)

    def _local(self, times: Any) -> Any:
        return times if self.zone is None else times.tz_convert(self.zone)

    def _leads_at(self, times: Array) -> Array:
        """How far the wall, in seconds since the first midnight, is ahead of the clock."""
        wall = self._local(self._horizon.index(times)).tz_localize(None)
        return np.round((wall - self._midnight).total_seconds().to_numpy() - times, 6)

    def _change_after(self, time: float) -> float:
        for step in (HOUR, 60.0, 1.0):
            leads = self._leads_at(time + step * np.arange(61))
            time += step * (int(np.argmax(np.abs(leads - leads[0]) > 0.5)) - 1)
        return time + 1
