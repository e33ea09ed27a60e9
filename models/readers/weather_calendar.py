"""Lays the rows of a building-simulation weather file on a calendar."""

import calendar
import datetime as dt
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError
from ocp.support.checks import Array

RADIATION = ("ghi", "dni", "dhi")
DEFAULT_YEAR = 2001
MOST_ROWS = 5_000_000
DAY = pd.Timedelta(days=1)


@dataclass
class Records:
    """One row an interval: radiation is its mean, and all else is a sample at its END.

    `rows` is indexed by the intervals' starts in the standard time of `zone`. `opening` holds the samples
    at the very first start, if the file has them.
    """

    name: str
    rows: pd.DataFrame
    step: pd.Timedelta
    zone: dt.timezone
    site: dict[str, Any] = field(default_factory=dict)
    typical: bool = False
    opening: pd.Series | None = None

    @property
    def spliced(self) -> bool:
        """Whether the months come from different years."""
        times = self.rows.index
        new_year = (times.month[:-1] == 12) & (times.month[1:] == 1)
        return bool((np.diff(times.year) != new_year).any())


def lay_out(records: Records, years: list[int] | None, zone: Any) -> pd.DataFrame:
    """Samples at their times and means from their starts, on an even grid, with NaN where rows are absent."""
    rows, step = records.rows, records.step
    if records.spliced:
        years = years or [DEFAULT_YEAR]
    elif years and not records.typical and set(years) == set(rows.index.year):
        years = None
    if years is None:
        _refuse_repeats(records, rows.index.to_numpy(), "")
        grid = even_grid(rows.index.min() - step, rows.index.max() + step, step, records.name)
        positions = rows.index.get_indexer(grid)
    else:
        keys = _time_of_year(rows.index)
        advice = "" if records.spliced else " A file of several years keeps its own: leave out `year`."
        _refuse_repeats(records, keys, advice)
        # The years are those of the user's zone, whose midnight need not be the file's.
        first, last = (
            pd.Timestamp(year, 1, 1, tz=zone).tz_convert(records.zone).tz_localize(None)
            for year in (years[0], years[-1] + 1)
        )
        grid = even_grid(first.floor(step) - step, last.ceil(step), step, records.name)
        wanted = _time_of_year(grid)
        if not ((rows.index.month == 2) & (rows.index.day == 29)).any():
            wanted = wanted - 86400 * ((grid.month == 2) & (grid.day == 29))
        positions = pd.Index(keys).get_indexer(wanted)
    present = np.flatnonzero(positions[1:-1] >= 0) + 1
    if not present.size:
        raise DataError(f"{records.name} holds no day of {years}. Choose a leap year with `year`.")
    span = slice(present[0] - 1, present[-1] + 2)
    table = rows.reset_index(drop=True).reindex(positions[span]).set_axis(grid[span])
    samples = [name for name in table if name not in RADIATION]
    frame = table.copy()
    frame[samples] = table[samples].shift(1)
    frame = frame.iloc[1:].copy()
    if positions[present[0]] == 0 or positions[present[0] - 1] < 0:
        # No file has a sample at its first midnight; like Modelica, take the one that follows.
        own = records.opening is not None and positions[present[0]] == 0
        opening: Any = records.opening if own else table.iloc[1]
        frame.loc[frame.index[0], samples] = opening[samples]
    return frame.tz_localize(records.zone).tz_convert(zone)


def even_grid(first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta, name: str) -> pd.DatetimeIndex:
    """Every step from `first` to `last`, unless that would exhaust the memory."""
    if (last - first) / step > MOST_ROWS:
        raise DataError(
            f"{name} would run from {first} to {last} in steps of {step.total_seconds():g} s, which is more "
            f"than the limit of {MOST_ROWS:,} rows. Check its first and last dates."
        )
    return pd.date_range(first, last, freq=step).as_unit("ns")


def _time_of_year(times: pd.DatetimeIndex) -> Array:
    """Seconds into a leap year with the same month, day and time, so that March never shifts."""
    skipped = np.array([not calendar.isleap(year) for year in times.year]) & (times.month > 2)
    seconds = 3600 * times.hour + 60 * times.minute + times.second
    return np.asarray(86400 * (times.day_of_year + skipped) + seconds, dtype=np.int64)


def _refuse_repeats(records: Records, keys: Array, advice: str) -> None:
    for position in np.flatnonzero(pd.Index(keys).duplicated())[:1]:
        start = records.rows.index[position]
        raise DataError(f"{records.name} has the interval from {start:%d %B %H:%M} twice.{advice}")
