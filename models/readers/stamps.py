"""Finds a table's times and reads them as an increasing index."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.readers import clocks, dates
from ocp.models.readers.clocks import DAY, NO_TIME, TICK
from ocp.models.readers.dates import Moment
from ocp.models.readers.numerals import is_numeral
from ocp.models.readers.selection import choice_between
from ocp.models.readers.table import Table
from ocp.models.readers.time_columns import names_end, written_times
from ocp.support.checks import Array


@dataclass(frozen=True, eq=False)
class Stamps:
    """A table's times. `table.numbers(column)[stamps.rows]` are the values at `stamps.index`.

    `index` increases strictly. `ends` are the intervals' ends if the file gives them. `columns` are those
    that were read as times. `ending` says that `index` holds the intervals' ends, not their starts;
    `doubtful`, that the times look like ends although nobody said so.
    """

    index: pd.DatetimeIndex
    rows: Array
    ends: pd.DatetimeIndex | None
    columns: list[str]
    ending: bool
    doubtful: bool = False


def read_stamps(
    table: Table,
    *,
    time_column: str | Sequence[str] | None = None,
    timezone: Any = None,
    day_first: bool | None = None,
    ending: bool | None = False,
    selectable: bool = False,
) -> Stamps:
    """The table's times, with the positions of their rows: some are dropped, and the order may be reversed.

    Times with offsets, or under a header that names a zone, are converted to `timezone`; without one they
    keep their zone or their one offset, or else become UTC. Other times are taken to be in `timezone`, and
    stay naive without it. `ending` says that a lone time is an interval's end, which matters at a change of
    the clocks; None takes that from the column's name. Times are never shifted here. `selectable` says that
    the caller takes `rows=`, so that an error may suggest it.
    """
    zone = clocks.zone_of(timezone)
    if day_first not in (None, True, False):
        raise ModelError(f"day_first must be True or False; got {day_first!r}.")
    columns, starts, ends = written_times(table, time_column)
    if all(start.zone for start in starts):  # their own offsets leave no abbreviation in doubt
        named = clocks.zone_named_in(" ".join(columns)) or clocks.zone_stated_in(table)
    else:
        named = clocks.zone_of_file(table, columns, zone)
    if day_first is None:
        day_first = _day_first(table, starts, ends or [])
    wall, offsets = _wall(table, starts, day_first)
    said = any(map(names_end, columns))
    doubtful = ending is None and not said and _look_like_ends(starts, wall)
    ending = ends is None and (said if ending is None else ending)
    clock = named or zone
    _check_zoned_alike(table, starts, offsets, clock)
    known = _instants(wall, offsets)
    rows = np.arange(len(wall))
    steps = np.diff(wall if np.isnat(known).any() else known)
    if (steps < 0 * TICK).sum() > (steps > 0 * TICK).sum():
        rows = rows[::-1]

    def placed(nudge: np.timedelta64) -> tuple[Array, Array]:
        if clock is None:
            return rows, (wall if np.isnat(known).all() else known)[rows]
        times = clocks.localize(
            wall[rows] - nudge, known[rows] - nudge, clock, lambda at: table.place(rows[at])
        )
        for row in rows[np.isnat(times)]:
            if any(map(is_numeral, table.cells.iloc[row].drop(columns))):
                raise clocks.skipped_error(table.place(row), wall[row], clock)
        return rows[~np.isnat(times)], times[~np.isnat(times)] + nudge

    shown = zone or named or _own_zone(offsets)
    try:
        kept, times = placed(0 * TICK)
        _check_order(table, kept, _index(times, shown), selectable)
    except DataError:
        if not ending:
            raise
        # Some meters stamp the interval that ends as the clocks change with the old time.
        kept, times = placed(TICK)
        _check_order(table, kept, _index(times, shown), selectable)
    if ends is None:
        return Stamps(_index(times, shown), kept, None, columns, ending, doubtful)
    dated = [
        end if end.date else end._replace(date=start.date) for start, end in zip(starts, ends, strict=True)
    ]
    end_wall, end_offsets = _wall(table, dated, day_first)
    if clock is None:
        end_wall = _instants(end_wall, np.nan_to_num(np.where(np.isnan(end_offsets), offsets, end_offsets)))
    walls = [end_wall[kept]] if ends[0].date else [end_wall[kept], end_wall[kept] + DAY]
    finish = clocks.first_after(times, walls, clock)
    if clock is not None and ends[0].date:
        finish = np.where(np.isnan(end_offsets[kept]), finish, _instants(end_wall, end_offsets)[kept])
    for at in np.flatnonzero(~(finish > times))[:1]:
        raise DataError(f"{table.place(kept[at])}: the interval does not end after it starts. Correct it.")
    return Stamps(_index(times, shown), kept, _index(finish, shown), columns, False)


def _day_first(table: Table, starts: list[Moment], ends: list[Moment]) -> bool:
    written = [moment.date for moment in starts + ends]
    pairs = {date: pair for date in dict.fromkeys(written) if (pair := dates.year_last(date))}
    for date in pairs:
        if re.fullmatch(r"\d\d-\d\d-\d\d", date):
            raise DataError(
                f"{table.place(written.index(date) % len(starts))}: the year of {date!r} may be first or "
                "last. If it is last, pass day_first=True or False; if it is first, write its four digits."
            )
    for first, second in pairs.values():
        if max(first, second) > 12:
            return first > 12
    for date, (first, second) in pairs.items():
        # No country writes the month first with dots.
        if first != second and "." not in date:
            raise DataError(
                f"{table.place(written.index(date) % len(starts))}: {date!r} may have the day or the month "
                "first, and no date in the file settles it. Pass day_first=True or day_first=False."
            )
    return True


def _wall(table: Table, moments: list[Moment], day_first: bool) -> tuple[Array, Array]:
    """The times as written, and their offsets in seconds or NaN."""

    def each(part: int, read: Callable[[str], float], fault: str) -> Array:
        texts = [moment[part] for moment in moments]
        values = {}
        for text in dict.fromkeys(texts):
            try:
                values[text] = read(text)
            except ValueError:
                order = f" with day_first={day_first}" if part == 0 and dates.year_last(text) else ""
                raise DataError(f"{table.place(texts.index(text))}: {text!r} is no {fault}{order}.") from None
        return np.array([values[text] for text in texts])

    days = each(0, lambda text: dates.day_of(text, day_first), "date")
    wall = (days * 86400 * 10**6 + each(1, dates.microseconds_of, "time of day")).astype("datetime64[us]")
    offsets = each(2, dates.offset_of, "offset")
    for row in np.flatnonzero(np.abs(offsets) > 14 * 3600)[:1]:
        raise DataError(f"{table.place(row)}: {moments[row].zone!r} is no offset from UTC.")
    return wall, offsets


def _instants(wall: Array, offsets: Array) -> Array:
    return np.where(np.isnan(offsets), NO_TIME, wall - np.nan_to_num(offsets).astype("timedelta64[s]"))


def _check_zoned_alike(table: Table, starts: list[Moment], offsets: Array, clock: Any) -> None:
    naive = np.isnan(offsets)
    if naive.all() or not naive.any():
        return
    # ENTSO-E labels only the times around a change of the clocks.
    if clock is not None and all(starts[row].zone.upper() in dates.LABELS for row in np.flatnonzero(~naive)):
        return
    row = int(np.argmax(naive != naive[0]))
    this, first = (f"{starts[at].date} {starts[at].clock}{starts[at].zone}" for at in (row, 0))
    raise DataError(
        f"{table.place(row)}: times with and without a time zone are mixed: {this!r} here and {first!r} "
        f"on line {table.cells.index[0]}. Give every time its offset, or none."
    )


def _look_like_ends(starts: list[Moment], wall: Array) -> bool:
    """Whether the days run from one step after midnight to midnight, or close at 24:00."""
    times = pd.DatetimeIndex(np.unique(wall))
    late = len(times) > 3 and times[0] - times[0].normalize() == times[1] - times[0]
    return (late and times[-1] == times[-1].normalize()) or any(start.clock[:2] == "24" for start in starts)


def _own_zone(offsets: Array) -> datetime.tzinfo | None:
    if np.isnan(offsets).all():
        return None
    return datetime.timezone(datetime.timedelta(seconds=0 if np.ptp(offsets) else offsets[0]))


def _index(times: Array, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(times, name="time").as_unit(pd.date_range("2000", periods=1).unit)
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def _check_order(table: Table, rows: Array, index: pd.DatetimeIndex, selectable: bool) -> None:
    if not len(index):
        raise DataError(f"{table.name} has no rows outside the hour that the clocks skip.")
    for at in np.flatnonzero(index.duplicated())[:1]:
        earlier = rows[np.argmax(index == index[at])]
        hint = "Keep one row for each time."
        if index.tz is None:
            hint += " If the clocks went back then, pass the zone, such as timezone='Europe/Amsterdam'."
        if (index == index.normalize()).all():
            hint = "Write the time of day as HH:MM, beside the date or in a column of its own."
        if selectable:
            hint = choice_between(table, earlier, rows[at]) or hint
        raise DataError(
            f"{table.place(rows[at])}: {index[at]} appears twice, first on line "
            f"{table.cells.index[earlier]}. {hint}"
        )
    for at in np.flatnonzero(index[1:] < index[:-1])[:1] + 1:
        raise DataError(
            f"{table.place(rows[at])}: {index[at]} is out of order, after {index[at - 1]}. Sort the rows by "
            "time; if day and month are swapped, pass day_first=."
        )
