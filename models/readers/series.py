"""Reads one column of a CSV file or a spreadsheet as a series over time."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError
from ocp.models.readers import intervals, units
from ocp.models.readers.numerals import is_numeral
from ocp.models.readers.screening import looks_like_a_total, without_codes
from ocp.models.readers.selection import chosen_rows
from ocp.models.readers.stamps import Stamps, read_stamps
from ocp.models.readers.table import Table, read_export
from ocp.models.readers.time_columns import time_columns
from ocp.models.tariffs.wall_clock import Zone
from ocp.signals import Duration, interpolated, length_of
from ocp.support.checks import Array, choice, listing, number, spellchecked
from ocp.support.files import FilePath

HOUR = pd.Timedelta(hours=1)


@spellchecked
def read_series(
    path: FilePath,
    *,
    column: str | None = None,
    rows: Mapping[str, Any] | None = None,
    time_column: str | Sequence[str] | None = None,
    timezone: Zone | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    stamped: str | None = None,
    interval: Duration | None = None,
    unit: str | None = None,
) -> pd.Series:
    """One column of a CSV or xlsx file, such as a meter's export. Power and energy come back in kW.

    The series is held, and stamped at each interval's start, unless `stamped="instant"`. Empty cells and
    missing rows become NaN, as do codes such as -9999. Whatever the file leaves in doubt raises a
    `DataError` that names the option.

    Parameters
    ----------
    column, time_column
        Names in the header, needed if there are several. `time_column` may be a list: the date and the time
        of day, or the start and the end. Plain numbers as times give a numeric index.
    rows
        Which rows to read, by a value or a list of values for each column: `{"Register": "Import"}`.
    timezone
        Such as "Europe/Amsterdam" or "UTC+10:00". Times without a zone are in it; others are converted to it.
    day_first, decimal, sheet
        Whether 01/02/2025 is in February; "." or ","; a sheet's name, or its position from 0.
    stamped
        What a row's time means. "start" or "end": of the interval that the value covers; the default is
        "start", unless the header says "end". "instant": a sample, to be interpolated. "register": a reading
        of a meter's running total, whose rise over each interval is returned.
    interval
        Each row's length, such as "15min". By default it follows from the times.
    unit
        The file's unit, by default from the header: "W", "kW" or "MW", or for energy in each interval "Wh",
        "kWh" or "MWh". "other" keeps the numbers as they are written, and `attrs["never_falls"]` then
        says whether they look like a running total.
    """
    if stamped is not None:
        choice(stamped, "stamped", ("start", "end", "instant", "register"))
    if unit is not None:
        choice(unit, "unit", [*units.KILO, "other"])
    table = chosen_rows(read_export(path, sheet, decimal), rows)
    ending = None if stamped is None else stamped == "end"
    stamps = _numeric_stamps(table, time_column, timezone, stamped == "end") or read_stamps(
        table, time_column=time_column, timezone=timezone, day_first=day_first, ending=ending, selectable=True
    )
    column = _value_column(table, column, stamps.columns)
    values = table.numbers(column)[stamps.rows]
    if unit != "other":
        values = without_codes(values)
    if np.isnan(values).all():
        raise DataError(f"{table.name} has no numbers in column {column!r}. Choose another with column=.")
    if unit is None and not (stamped == "instant" and re.search("energ", column, re.I)):
        unit = units.meter_unit(table, column, alone=numeric_columns(table, stamps.columns) == [column])
    energy = unit in units.KILO and str(unit).endswith("h")
    what = f"{table.name}, column {column!r},"
    if stamped == "instant":
        if stamps.ends is not None:
            raise DataError(
                f"{what} has a value for each interval, not samples. Leave out stamped='instant'."
            )
        if unit in units.KILO and not energy:
            values, column = values * units.KILO[unit], units.in_kilowatts(column)
        return interpolated(intervals.sampled_series(stamps.index, values, column, _length(interval, stamps)))
    starts, ends = row_spans(table, stamps, interval)
    if stamped == "register":
        starts, ends, values = _rises(table, stamps, values, what)
    elif stamped is None and energy:
        _check_not_a_total(stamps, values, what)
    if energy:
        if not isinstance(starts, pd.DatetimeIndex):
            raise DataError(f"{what} is in {unit}, but its times have no unit to give kW. Pass unit='other'.")
        values = values / ((ends - starts) / HOUR).to_numpy()
    if unit in units.KILO:
        values, column = values * units.KILO[unit], units.in_kilowatts(column)
    series = intervals.held_series(starts, ends, values, column, rate=unit in units.KILO)
    if unit == "other":
        series.attrs["never_falls"] = looks_like_a_total(values)
    return series


def row_spans(table: Table, stamps: Stamps, interval: Any) -> tuple[pd.Index, pd.Index]:
    """The start and the end of each row's interval."""
    if stamps.doubtful:
        raise DataError(
            f"{table.name} runs from {stamps.index[0]} to {stamps.index[-1]} and closes its days at 24:00 or "
            "midnight, so each time may be the end of its interval. Pass stamped='end' or stamped='start'."
        )
    if stamps.ends is None:
        length = _length(interval, stamps)
        return intervals.spans(stamps.index, ending=stamps.ending, length=length, name=table.name)
    return stamps.index, intervals.closed(stamps.index, stamps.ends, lambda at: table.place(stamps.rows[at]))


def numeric_columns(table: Table, times: Sequence[str]) -> list[str]:
    """The columns that hold any number, apart from the times."""
    others = [column for column in table.columns if column not in times]
    return [column for column in others if any(map(_is_quantity, table.cells[column].unique()))]


def _is_quantity(cell: Any) -> bool:
    # "1.2 kWh" is refused later, but must not lose the choice to a column of meter numbers.
    return is_numeral(cell) or bool(re.fullmatch(r"[€£$]?-?[\d.,]+ ?[^\d\s]{0,8}", str(cell)))


def _length(interval: Any, stamps: Stamps) -> float | None:
    """In seconds with timestamps, and otherwise in the times' own unit."""
    if interval is None:
        return None
    dated = isinstance(stamps.index, pd.DatetimeIndex)
    # A bare number could be seconds or minutes.
    length = length_of(str(interval), "s") if dated else length_of(interval, "")
    return number(length, "interval", above=0)


def _value_column(table: Table, column: str | None, times: list[str]) -> str:
    if column is not None:
        return table.find(column)
    found = numeric_columns(table, times) or [other for other in table.columns if other not in times]
    if len(found) == 1:
        return found[0]
    if not found:
        raise DataError(f"{table.name} has times, but no column of values.")
    raise DataError(f"{table.name} has values in the columns {listing(found, 20)}. Choose one with column=.")


def _numeric_stamps(table: Table, time_column: Any, timezone: Any, ending: bool) -> Stamps | None:
    """Times that are plain numbers, as in a result whose horizon has no timestamps."""
    dated = time_columns(table)
    if time_column is None:
        time_column = table.columns[0]
        if dated or not re.match(r"(time|t|seconds)(\W|_|$)", time_column, re.I):
            return None
    if not isinstance(time_column, str):
        return None
    name = table.find(time_column, "time_column")
    if name in dated or not is_numeral(table.cells[name].iloc[0]):
        return None
    if timezone is not None:
        raise DataError(f"{table.name} has plain numbers as times in column {name!r}. Leave out timezone=.")
    times = table.numbers(name)
    for row in np.flatnonzero(~(np.diff(times, prepend=-np.inf) > 0))[:1]:
        fault = "appears twice" if times[row] == times[row - 1] else "is missing or out of order"
        raise DataError(f"{table.place(row)}: the time {times[row]:g} {fault}. Correct or delete the row.")
    return Stamps(pd.Index(times, name="time"), np.arange(len(times)), None, [name], ending)


def _rises(table: Table, stamps: Stamps, readings: Array, what: str) -> tuple[pd.Index, pd.Index, Array]:
    """The intervals between a register's readings; one that spans missing rows has no value."""
    if stamps.ends is not None or len(readings) < 2:
        raise DataError(f"{what} needs two or more readings, each at one time. Name it with time_column=.")
    present = np.flatnonzero(~np.isnan(readings))
    for at in present[1:][np.diff(readings[present]) < 0][:1]:
        raise DataError(
            f"{table.place(stamps.rows[at])}: the running total falls to {readings[at]:g} at "
            f"{stamps.index[at]}. If the meter was reset or replaced, read the two parts separately; "
            "if the reading is a dropout, leave its cell empty."
        )
    _, usual = intervals.spans(stamps.index, ending=False, length=None, name=table.name)
    ends = usual[:-1]
    return stamps.index[:-1], ends, np.where(ends == stamps.index[1:], np.diff(readings), np.nan)


def _check_not_a_total(stamps: Stamps, values: Array, what: str) -> None:
    if looks_like_a_total(values):
        raise DataError(
            f"{what} never falls, dropouts and resets aside, so it may be a running total. Pass "
            "stamped='register' if it is, or stamped='start' or 'end' if it is each interval's energy."
        )
    if stamps.ends is None and not intervals.is_regular(stamps.index):
        raise DataError(
            f"{what} is an energy at uneven times. Pass stamped='instant' if it is a stored amount, "
            "'register' for a running total, or 'start' or 'end' if it is each interval's energy."
        )
