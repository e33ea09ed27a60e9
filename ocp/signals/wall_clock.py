"""The link between the clock of a problem and the clock on the wall, which jumps twice a year."""

import numpy as np
import pandas as pd

from ocp.signals.times import DAY, HOUR
from ocp.support.checks import Array


class WallClock:
    """Local time over a span of the clock, and for two days on either side."""

    def __init__(self, origin: pd.Timestamp, start: float, end: float) -> None:
        """`origin` is the timestamp of time 0, in the wall's zone."""
        self.origin, self._start, self._end = origin, start, end
        self._midnight = origin.tz_localize(None).normalize()
        # Whole seconds of UTC, on which every change of the clocks falls.
        first = start - 2 * DAY - origin.value % 10**9 / 1e9
        probes = first + DAY * np.arange(np.ceil((end - start) / DAY) + 6)
        leads = self._leads_at(probes)
        changed = np.flatnonzero(np.abs(np.diff(leads)) > 0.5)
        changes = [self._change_after(probes[day]) for day in changed]
        self._bounds = np.array([probes[0], *changes, probes[-1]])
        self._leads = leads[np.append(0, changed + 1)]

    def read(self, times: Array) -> pd.DatetimeIndex:
        """What the wall shows at these clock times."""
        seconds = times + self._leads[np.searchsorted(self._bounds, times, "right") - 1]
        return self._midnight + elapsed(seconds)

    def seconds_of_day(self, times: Array) -> Array:
        wall = self.read(times)
        return (wall - wall.normalize()).total_seconds().to_numpy()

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
        covered = np.diff(np.clip(edges, self._start, self._end))
        sums = pd.DataFrame({"covered": covered, "whole": np.diff(edges)}).groupby(dates).sum()
        return sums["covered"] / sums["whole"]

    def _leads_at(self, times: Array) -> Array:
        """How far the wall, in seconds since the first midnight, is ahead of the clock."""
        wall = (self.origin + elapsed(times)).tz_localize(None)
        return np.round((wall - self._midnight).total_seconds().to_numpy() - times, 6)

    def _change_after(self, time: float) -> float:
        for step in (HOUR, 60.0, 1.0):
            leads = self._leads_at(time + step * np.arange(61))
            time += step * (int(np.argmax(np.abs(leads - leads[0]) > 0.5)) - 1)
        return time + 1


def elapsed(seconds: Array) -> pd.TimedeltaIndex:
    return pd.to_timedelta(np.round(seconds * 1e6).astype("int64"), unit="us")
