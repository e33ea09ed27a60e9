"""Daily windows on the wall clock, laid out on a horizon."""

from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.tariffs.periods import _days, _pairs, _second_of_day
from ocp.models.tariffs.wall_clock import read_timezone
from ocp.signals import DAY, HOUR, Horizon, Piecewise, merge_times
from ocp.support.checks import Array


class DailyWindows:
    """`spans` are in seconds from the midnight before each opens, so one may close after 24 h."""

    def __init__(self, owner: str, hours: Any, days: Any, timezone: Any, argument: str = "hours") -> None:
        self._owner, self._days, self._zone = owner, _days(days), read_timezone(timezone)
        spans = []
        for pair in _pairs(hours, f"`{argument}` of {owner!r}", "(17, 23)"):
            opens, closes = map(_second_of_day, pair)
            spans.append((opens % DAY, opens % DAY + ((closes - opens) % DAY or DAY)))
        if not spans:
            raise ModelError(
                f"`{argument}` of {owner!r} is empty; expected a pair such as (17, 23), or a list."
            )
        self.spans = np.array(spans)
        opening, closing = self.spans[np.argsort(self.spans[:, 0])].T
        pauses = np.append(opening[1:], opening[0] + DAY) - closing
        if (pauses < 0).any():
            raise ModelError(
                f"The `{argument}` of {owner!r} overlap: {hours!r}. Give each its own component."
            )
        # The hour that spring skips can close a short pause.
        self.may_touch = bool((pauses <= HOUR).any())

    def on(self, horizon: Horizon, seconds: Array) -> Array:
        """The clock times of `seconds[window, k]` on each day near the horizon: a row a window, in order."""
        if horizon.free:
            raise ModelError(f"{self._owner!r} follows the time of day, so it needs a fixed horizon.")
        origin = self._origin(horizon)
        days = np.arange(horizon.start // DAY - 2, horizon.end // DAY + 3)
        if origin is None:
            times = DAY * days[:, None, None] + seconds
        else:
            midnight = origin.tz_localize(None).normalize()
            days = days[np.isin((midnight.dayofweek + days) % 7, self._days)]
            wall = midnight + pd.to_timedelta((DAY * days[:, None, None] + seconds).ravel(), unit="s")
            first = np.ones(len(wall), dtype=bool)
            stamps = wall.tz_localize(origin.tz, ambiguous=first, nonexistent="shift_forward")
            times = (stamps - origin).total_seconds().to_numpy()
        rows = times.reshape(-1, seconds.shape[1])
        return rows[np.argsort(rows[:, 0], kind="stable")]

    def _origin(self, horizon: Horizon) -> pd.Timestamp | None:
        origin = horizon.origin
        if origin is None and (self._zone or len(self._days) < 7):
            raise ModelError(
                f"{self._owner!r} has `days` or a `timezone`, but the horizon has no timestamps. Give it as "
                "horizon=(start, end)."
            )
        if origin is None or self._zone is None:
            return origin
        if origin.tz is None:
            raise DataError(
                f"The hours of {self._owner!r} are in {self._zone}, but the times from {origin} have no time "
                "zone. Use tz_localize to say which is meant, or leave out `timezone`."
            )
        return origin.tz_convert(self._zone)


def within(horizon: Horizon, spans: Array) -> Piecewise:
    """1 within these spans of the clock, and 0 elsewhere."""
    edges = merge_times(horizon.start, horizon.end, spans.ravel())
    middles = (edges[:-1, None] + edges[1:, None]) / 2
    inside = ((spans[:, 0] < middles) & (middles < spans[:, 1])).any(axis=1)
    return Piecewise(edges, inside.astype(float)[:, None, None])


def time_of_day(second: float) -> str:
    return f"{second % DAY // HOUR:.0f}:{second % HOUR // 60:02.0f}"
