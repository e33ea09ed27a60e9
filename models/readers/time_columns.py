"""Chooses the columns that hold a table's times, and joins them into one moment for each row."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

from ocp.errors import DataError
from ocp.models.readers.clocks import zone_named_in
from ocp.models.readers.dates import Moment, moments, text_of
from ocp.models.readers.numerals import value_of
from ocp.models.readers.table import Table
from ocp.support.checks import listing

Written = tuple[list[str], list[Moment], list[Moment] | None]

_END = {"end", "ending", "to", "until", "stop", "bis", "ende", "tot", "eind", "fin", "hasta", "till", "fine"}
_PARTS = ("year", "month", "day", "hour", "minute")


def names_end(column: str) -> bool:
    """Whether a column's name says that it holds the ends of intervals."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", column).lower())
    return any(word in _END or re.fullmatch("(end|eind)(time|date|zeit|datum|tijd)", word) for word in words)


def time_columns(table: Table) -> dict[str, str]:
    """The columns that hold times, each as "date", "clock" or "both"."""
    kinds = {}
    for column in table.columns:
        texts = [text for text in _texts(table, column, 200) if text]
        found = [both[0] for both in map(moments, texts) if both]
        if 2 * len(found) < max(len(texts), 1):
            continue
        if not any(moment.date for moment in found):
            kinds[column] = "clock"
        else:
            timed = any(moment.clock.strip("0:") or moment.zone for moment in found)
            kinds[column] = "both" if timed else "date"
    return kinds


def written_times(table: Table, time_column: str | Sequence[str] | None) -> Written:
    """The columns used, each row's time, and its interval's end if there is one."""
    kinds = time_columns(table)
    if time_column is not None:
        asked = time_column if isinstance(time_column, list | tuple) else [time_column]
        chosen = [table.find(column, "time_column") for column in asked]
        if len(chosen) == 1 and kinds.get(chosen[0]) in ("date", "clock"):
            # A date and a time of day are each only half of the answer.
            other = "clock" if kinds[chosen[0]] == "date" else "date"
            chosen += [column for column, kind in kinds.items() if kind == other][:1]
        kinds = {column: kinds.get(column, "both") for column in chosen}
    elif not kinds and (parts := _from_parts(table)):
        return parts
    days = sorted((column for column, kind in kinds.items() if kind != "clock"), key=names_end)
    hours = sorted((column for column, kind in kinds.items() if kind == "clock"), key=names_end)
    if full := [column for column in days if kinds[column] == "both"]:
        days, hours = full, [column for column in hours if names_end(column)]
    if not days:
        raise DataError(
            f"{table.name} has no column of times such as 2025-07-19 14:00 among {listing(table.columns)}. "
            "Name it with time_column=."
        )
    days, hours = (_start_and_end(table, group, time_column is not None) for group in (days, hours))
    cells = {column: _moments(table, column, column in days) for column in days + hours}

    def joined(day: str, hour: str | None, side: int) -> list[Moment]:
        if hour is None:
            return [found[side] for found in cells[day]]
        pairs = zip(cells[day], cells[hour], strict=True)
        return [clock[side]._replace(date=date[0].date) for date, clock in pairs]

    starts = joined(days[0], hours[0] if hours and not full else None, 0)
    ends = None
    if len(days) == 2:
        ends = joined(days[1], hours[-1] if hours else None, 0)
    elif len(hours) == 2 or (hours and full):
        ends = [found[0] for found in cells[hours[-1]]]
    elif all(len(found) == 2 for found in cells[(hours or days)[0]]):
        ends = [found[1] for found in cells[(hours or days)[0]]]
    return days + hours, starts, ends


def _start_and_end(table: Table, columns: list[str], asked: bool) -> list[str]:
    """Of several columns of one kind, the start and perhaps the end."""
    if len(columns) < 2:
        return columns
    if len(columns) == 2:
        first, second = (_texts(table, column, 4) for column in columns)
        follows = len(first) > 1 and (first[1:] == second[:-1] or first[:-1] == second[1:])
        if asked or follows or (names_end(columns[1]) and not names_end(columns[0])):
            return columns
    # The same times are often given in UTC and in local time.
    universal = [column for column in columns if str(zone_named_in(column)) == "UTC"]
    if 0 < len(universal) < len(columns):
        return _start_and_end(table, universal, asked)
    raise DataError(f"{table.name} has times in the columns {listing(columns)}. Choose with time_column=.")


def _moments(table: Table, column: str, dated: bool) -> list[tuple[Moment, ...]]:
    texts = _texts(table, column)
    found = {text: moments(text) for text in dict.fromkeys(texts)}
    # In "2025-07-19 00:00-00:15" the tail is no offset: it differs from row to row.
    read = [both[0] for both in found.values() if both]
    tails = {moment.zone for moment in read}
    chained = len(read) == 2 == len(tails) and read[0].zone[1:] == read[1].clock
    if (len(tails) > 2 or chained) and all(re.fullmatch(r"-\d\d:\d\d", tail) for tail in tails):
        found = {text: moments(" - ".join(text.rsplit("-", 1))) for text in found}
    for text, both in found.items():
        if not both or (dated and not both[0].date):
            example = "2025-07-19 14:00" if dated else "14:00"
            raise DataError(
                f"{table.place(texts.index(text))}: {text!r:.60} in column {column!r} is not a time such as "
                f"{example}. Correct or delete the row, or name another column with time_column=."
            )
    return [found[text] for text in texts]


def _texts(table: Table, column: str, most: int | None = None) -> list[str]:
    cells = table.cells[column].iloc[:most].tolist()
    if re.search("date|datum|fecha|stamp|epoch|unix|^time$", column, re.I):
        # Under "time", 45000 may well be seconds, unless the rows are less than 1 apart.
        first = [value_of(cell, ".") or value_of(cell, ",") or 0.0 for cell in cells[:2]]
        in_days = column.lower() != "time" or 0 < abs(first[-1] - first[0]) < 1
        return [_counted(cell, in_days) or text_of(cell) for cell in cells]
    return [text_of(cell) for cell in cells]


def _counted(cell: Any, may_count_days: bool) -> str | None:
    """A date written as a number: Unix seconds or milliseconds, 20250719, or a spreadsheet's days."""
    if isinstance(cell, str) and ":" in cell:
        return None
    count = value_of(cell, ".") or value_of(cell, ",") or 0.0
    if 1e9 < count < 4e9 or 1e12 < count < 4e12:
        seconds = count if count < 4e9 else count / 1000
        return datetime.datetime.fromtimestamp(seconds, datetime.UTC).isoformat()
    if may_count_days and 30_000 < count < 60_000:
        return text_of(datetime.datetime(1899, 12, 30) + datetime.timedelta(days=count))
    compact = re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", str(cell)) if may_count_days else None
    return "-".join(compact.groups()) if compact else None


def _from_parts(table: Table) -> Written | None:
    named = {column.lower(): column for column in table.columns}
    if not all(part in named for part in _PARTS[:4]):
        return None
    columns = [named[part] for part in _PARTS if part in named]
    rows = zip(*map(table.numbers, columns), strict=True)
    written = [
        Moment(f"{year:.0f}-{month:.0f}-{day:.0f}", f"{hour // 1:.0f}:{hour % 1 * 60 + sum(minute):.0f}", "")
        for year, month, day, hour, *minute in rows
    ]
    for row, moment in enumerate(written):
        if "nan" in moment.date + moment.clock:
            raise DataError(f"{table.place(row)}: a part of the time is missing. Correct or delete the row.")
    return columns, written, None
