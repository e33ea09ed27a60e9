"""OMIE's daily files of Iberian day-ahead prices (marginalpdbc)."""

import datetime
import itertools
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError
from ocp.models.readers.layout import split
from ocp.models.readers.numerals import is_numeral
from ocp.models.readers.table import Table
from ocp.support.checks import Array

CLOCK = "Europe/Madrid"  # for Portugal too
COLUMNS = ["year", "month", "day", "period", "PT", "ES"]
ZONES = {"es": "ES", "spain": "ES", "españa": "ES", "pt": "PT", "portugal": "PT"}
FIRST_QUARTER_HOURS = datetime.date(2025, 10, 1)


def is_omie(lines: list[str]) -> bool:
    """Whether a line near the top is the format's name."""
    return any(line.strip(' \t";,|').upper() in ("MARGINALPDBC", "MARGINALPDBCPT") for line in lines[:10])


def read_omie(
    lines: list[str], name: str, zone: str | None, decimal: str | None
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex, Array]:
    """The periods' starts and ends, and their prices per MWh."""
    rows, _ = split(lines, name)
    finished = any(cells == ["*"] for _, cells in rows)
    rows = [(line, cells) for line, cells in rows if any(map(is_numeral, cells))]
    if not rows:
        raise DataError(f"{name} is an OMIE file without prices. Download it again.")
    for line, cells in rows:
        if len(cells) != len(COLUMNS) or not all(cell.isdecimal() and len(cell) < 5 for cell in cells[:4]):
            raise DataError(
                f"{name}, line {line}, should be year;month;day;period;Portugal;Spain, but is "
                f"{lines[line - 1]!r:.80}."
            )
    frame = pd.DataFrame([cells for _, cells in rows], [line for line, _ in rows], COLUMNS, dtype=object)
    table = Table(name, frame, [], ";", decimal)
    edges = [
        _periods(name, day, [(line, int(cells[3])) for line, cells in group], finished)
        for day, group in itertools.groupby(rows, lambda row: tuple(map(int, row[1][:3])))
    ]
    starts, ends = (edges[0][part].append([day[part] for day in edges[1:]]) for part in np.s_[:-1, 1:])
    return starts, ends, _prices(table, zone, starts)


def _periods(name: str, day: Any, periods: list[tuple[int, int]], finished: bool) -> pd.DatetimeIndex:
    """The edges of one day's periods, which are counted from midnight in elapsed time."""
    try:
        date = datetime.date(*day)
        start, end = (
            pd.Timestamp(date + datetime.timedelta(days), tz=CLOCK).as_unit("ns") for days in (0, 1)
        )
    except (ValueError, OverflowError):
        raise DataError(f"{name}, line {periods[0][0]}: {';'.join(map(str, day))} is no date.") from None
    for expected, (line, period) in enumerate(periods, 1):
        if period != expected:
            raise DataError(
                f"{name}, line {line}, has period {period} of {date}; expected period {expected}."
            )
    hours = round((end - start) / pd.Timedelta(hours=1))
    # A file of quarter-hours that is cut off after 24 rows would pass for one of hours.
    cut = len(periods) == hours and date >= FIRST_QUARTER_HOURS and not finished
    if cut or len(periods) not in (hours, 4 * hours):
        raise DataError(
            f"{name} has {len(periods)} periods for {date}, a day of {hours} hours; expected {hours} or "
            f"{4 * hours}, then a line with '*'. Download the file again."
        )
    return pd.date_range(start, end, freq="h" if len(periods) == hours else "15min", name="time")


def _prices(table: Table, zone: str | None, starts: pd.DatetimeIndex) -> Array:
    if zone is not None:
        if zone.lower() not in ZONES:
            raise DataError(f"{table.name} has no zone {zone!r}. Pass zone='ES' or zone='PT'.")
        return table.numbers(ZONES[zone.lower()])
    spain, portugal = table.numbers("ES"), table.numbers("PT")
    for row in np.flatnonzero(~np.isclose(spain, portugal, rtol=0, atol=0, equal_nan=True))[:1]:
        raise DataError(
            f"{table.place(row)}: at {starts[row]} Spain's price is {spain[row]:g} and Portugal's is "
            f"{portugal[row]:g}. Pass zone='ES' or zone='PT'."
        )
    return spain
