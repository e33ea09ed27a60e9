"""EPW, TMY3 and Modelica .mos files.

pvlib's readers are not used: they give sub-hourly rows the same time, and leave missing-value codes in.
"""

import csv
import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError
from ocp.models.readers.weather_calendar import DAY, DEFAULT_YEAR, RADIATION, Records
from ocp.support.checks import Array

# Each column's position in an EPW row, and the value from which on it means "missing".
EPW_FIELDS = {
    "temp_air": (6, 99.9),
    "temp_dew": (7, 99.9),
    "relative_humidity": (8, 999),
    "pressure": (9, 999_999),
    "ghi": (13, 9999),
    "dni": (14, 9999),
    "dhi": (15, 9999),
    "wind_direction": (20, 999),
    "wind_speed": (21, 999),
}
MOS_SHIFT = 5  # one column of seconds stands for EPW's first six
TMY3_HEADS = {
    "temp_air": "drybulb(",
    "temp_dew": "dewpoint(",
    "relative_humidity": "rhum(",
    "pressure": "pressure(",
    "ghi": "ghi(",
    "dni": "dni(",
    "dhi": "dhi(",
    "wind_direction": "wdir(",
    "wind_speed": "wspd(",
}
TMY3_CLOCK = ("date(mm/dd/yyyy)", "time(hh:mm)")
TMY3_MISSING = -9900
TYPICAL_SOURCES = re.compile(r"TMY|IWEC|CWEC|SWEC|TRY|RMY|CSWD|SWERA|WYEC|CTZ|IGDG|ISHRAE|MN\d")
HOUR = pd.Timedelta(hours=1)


class Fields:
    """Rows of text that know their line numbers."""

    def __init__(self, name: str, lines: list[str], first: int, separator: str | None, width: int) -> None:
        self.name, self.rows, self.lines = name, [], []
        for number, line in enumerate(lines[first:], first + 1):
            cells = line.replace('"', "").split(separator)
            if any(cell.strip() for cell in cells) and not line.lstrip().startswith("#"):
                self.rows.append(cells)
                self.lines.append(number)
        if not self.rows:
            raise DataError(f"{name} has a header but no rows of weather.")
        # Beside decimal points, a comma would group thousands.
        self.decimal = "." if any("." in cell for cell in self.rows[0][2:]) else ","
        # A row that is cut short may end in half a number, and a longer one has its columns shifted.
        counts = pd.Series([len(cells) for cells in self.rows])
        usual = int(counts.mode().max())
        filled = usual if len(self.rows) < 2 else min(usual, width + 1)
        self.refuse(
            counts.to_numpy() < max(width, filled), f"has too few fields; expected {max(usual, width)}"
        )
        extra = [any(cell.strip() for cell in cells[usual:]) for cells in self.rows]
        self.refuse(np.array(extra) & (usual >= 35 or separator is None), f"has more than {usual} fields")

    def text(self, position: int) -> pd.Series:
        return pd.Series(
            [cells[position].strip().replace(self.decimal, ".") for cells in self.rows], dtype=object
        )

    def numbers(self, position: int, what: str) -> Array:
        text = self.text(position)
        values = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
        blank = text.str.lower().isin(["", "nan"]).to_numpy()
        for row in np.flatnonzero(~np.isfinite(values) & ~blank)[:1]:
            raise DataError(
                f"{self.name}, line {self.lines[row]}: {what} is {text[row]!r:.40}, not a number."
            )
        return values

    def refuse(self, wrong: Any, fault: str) -> None:
        for row in np.flatnonzero(wrong)[:1]:
            start = ",".join(self.rows[row][:5])
            raise DataError(f"{self.name}, line {self.lines[row]} ({start:.40}...) {fault}.")


def read_records(name: str, lines: list[str]) -> Records | None:
    """The file's rows if it is in one of the three formats, which is told from its content."""
    for position, line in enumerate(lines[:60]):
        if re.match(r"\s*(double|float)\s+\w+\s*\(", line):
            return _mos(name, lines, position)
        if all(head in _plain(line[:10_000]) for head in TMY3_CLOCK):
            return _tmy3(name, lines, position, max(",;\t|", key=line.count))
        if found := re.match(r'[\s"]*DATA PERIODS[ "]*([,;\t|])', line, re.I):
            return _epw(name, lines, position, found[1])
    if name.lower().endswith((".epw", ".mos")):
        wanted = "DATA PERIODS" if name.lower().endswith(".epw") else "double tab1(rows,columns)"
        raise DataError(f"{name} is not what its ending says: its header lacks the line {wanted!r}.")
    return None


def _epw(name: str, lines: list[str], header: int, separator: str) -> Records:
    zone, site, location = _location(name, lines[:header], separator)
    fields = Fields(name, lines, header + 1, separator, 22)
    clock = pd.DataFrame(
        {what: fields.numbers(at, what) for at, what in enumerate(("year", "month", "day", "hour", "minute"))}
    )
    fields.refuse(~clock["hour"].isin(range(1, 25)), "has no hour from 1 to 24, which EPW requires")
    undated = not clock["year"].between(1700, 2200).all()
    if undated:  # some typical years carry a year of 0, or of two digits
        leap = ((clock["month"] == 2) & (clock["day"] == 29)).any()
        clock["year"] = 2004 if leap else DEFAULT_YEAR
    days = pd.to_datetime(clock[["year", "month", "day"]].fillna(0), errors="coerce")
    fields.refuse(days.isna(), "has no valid year, month and day")
    hours = days + pd.to_timedelta(clock["hour"] - 1, unit="h")
    fields.refuse(pd.concat([hours, clock["minute"]], axis=1).duplicated(), "repeats an earlier time")
    # Files number an hour's minutes as 30, 60 or as 0, 30; either way its rows share it out in order.
    groups = hours.groupby(hours)
    counts = groups.transform("size")
    count = int(counts.mode().max())
    fields.refuse(counts != count, f"is in an hour without the {count} row(s) that the others have")
    fields.refuse([3600 % count], f"is in an hour of {count} rows, which do not divide it evenly")
    starts = pd.DatetimeIndex(hours + groups.cumcount() * (HOUR / count))
    typical = undated or bool(TYPICAL_SOURCES.search(" ".join(location[4:-5])))
    return Records(name, _epw_columns(fields, 0).set_axis(starts), HOUR / count, zone, site, typical)


def _mos(name: str, lines: list[str], header: int) -> Records:
    zone, site, _ = _location(name, [line.lstrip("# ") for line in lines[:60]], ",")
    body = [line if line.startswith("#") else re.sub("[,;]", " ", line) for line in lines]
    fields = Fields(name, body, header + 1, None, 22 - MOS_SHIFT)
    declared = re.search(r"\(\s*(\d+)", lines[header])
    if declared and int(declared[1]) != len(fields.rows):
        raise DataError(
            f"{name} declares {declared[1]} rows in line {header + 1}, but has {len(fields.rows)}."
        )
    seconds = np.round(fields.numbers(0, "the time"))
    fields.refuse(~(np.abs(seconds) < 1e9), "has no time in seconds from the start of the year")
    fields.refuse([len(seconds) < 2], "is the only row")
    gaps = np.diff(seconds)
    fields.refuse(np.append(False, gaps <= 0), "does not come after the row before it")
    step = pd.Timedelta(seconds=float(pd.Series(gaps).mode().min()))
    uneven = (seconds % step.total_seconds() != 0) | (86400 % step.total_seconds() != 0)
    fields.refuse(uneven, f"is off the file's step of {step.total_seconds():g} s")
    ends = pd.to_timedelta(seconds, unit="s")
    days = 366 if ends[0] <= step and 365 * DAY < ends[-1] <= 366 * DAY else 365
    rows = _epw_columns(fields, MOS_SHIFT)
    rows = rows.set_axis(pd.Timestamp(2004 if days == 366 else DEFAULT_YEAR, 1, 1) + ends - step)
    opening = None
    if seconds[0] % 86400 == 0:
        # This row only opens the table. Modelica repeats the year, so it closes one that lacks its last row.
        opening, rows = rows.iloc[0], rows.iloc[1:]
        if ends[-1] + step - ends[0] == days * DAY:
            rows = pd.concat([rows, opening.to_frame(rows.index[-1] + step).T])
    return Records(name, rows, step, zone, site, True, opening)


def _tmy3(name: str, lines: list[str], header: int, separator: str) -> Records:
    above = [cells for cells in (_cells(line, separator) for line in lines[:header]) if len(cells) >= 7]
    if not above:
        raise DataError(f"{name} lacks TMY3's first line, with the station, its time zone and its position.")
    offset, latitude, longitude, altitude = above[-1][-4:]
    zone, site = read_site(name, latitude, longitude, offset, altitude)
    heads = [_plain(head) for head in _cells(lines[header], separator)]
    positions = {
        column: position
        for column, start in TMY3_HEADS.items()
        for position, head in enumerate(heads)
        if head.startswith(start)
    }
    if not positions or not set(TMY3_CLOCK) <= set(heads):
        raise DataError(f"{name}, line {header + 1}, lacks TMY3's columns, such as 'Dry-bulb (C)'.")
    date, time = map(heads.index, TMY3_CLOCK)
    fields = Fields(name, lines, header + 1, separator, max(date, time, *positions.values()) + 1)
    days = pd.to_datetime(fields.text(date), format="%m/%d/%Y", errors="coerce")
    fields.refuse(days.isna(), "has no date of the form MM/DD/YYYY")
    hours = pd.to_numeric(fields.text(time).str.extract(r"^(\d\d?):00(?::00)?$")[0])
    fields.refuse(~hours.between(0, 24), "has no whole hour such as 13:00")
    starts = pd.DatetimeIndex(days + pd.to_timedelta(hours - 1, unit="h"))
    rows = pd.DataFrame({column: fields.numbers(at, column) for column, at in positions.items()}, starts)
    rows = rows.mask(rows <= TMY3_MISSING)
    if "pressure" in rows:
        rows["pressure"] *= 100  # from mbar
    return Records(name, rows, HOUR, zone, site, True)


def _epw_columns(fields: Fields, shift: int) -> pd.DataFrame:
    columns = {}
    for column, (position, missing) in EPW_FIELDS.items():
        values = fields.numbers(position - shift, column)
        absent = values >= missing
        if column == "wind_direction":  # .mos files add whole turns to keep it continuous
            absent, values = values == missing, values % 360
        elif column in RADIATION or column in ("wind_speed", "relative_humidity", "pressure"):
            absent |= values <= -99
        columns[column] = np.where(absent, np.nan, values)
    return pd.DataFrame(columns)


def _location(name: str, lines: list[str], separator: str) -> tuple[dt.timezone, dict[str, Any], list[str]]:
    for line in lines:
        cells = _cells(line, separator)
        if len(cells) >= 10 and cells[0].upper() == "LOCATION":
            # A comma in the place's name moves the numbers along.
            numbers = cells[6:10] if len(cells) == 10 else cells[-4:]
            return *read_site(name, *numbers), cells
    raise DataError(f"{name} lacks a LOCATION line that ends in latitude, longitude, time zone and altitude.")


def read_site(
    name: str, latitude: str, longitude: str, offset_h: str, altitude: str
) -> tuple[dt.timezone, dict[str, Any]]:
    """A header's fixed offset from UTC, and its position in degrees and metres."""
    site = {}
    for what, text, most in (
        ("latitude", latitude, 90),
        ("longitude", longitude, 180),
        ("time zone", offset_h, 14),
        ("altitude", altitude, np.inf),
    ):
        site[what] = float(pd.to_numeric(text.replace(",", "."), errors="coerce"))
        if what != "altitude" and not abs(site[what]) <= most:
            raise DataError(f"{name}: the header's {what} is {text!r:.40}; expected -{most} to {most}.")
    zone = dt.timezone(dt.timedelta(minutes=round(60 * site.pop("time zone"))))
    return zone, {what: value for what, value in site.items() if np.isfinite(value)}


def _plain(head: str) -> str:
    return re.sub(r"[\s_-]", "", head.lower())


def _cells(line: str, separator: str) -> list[str]:
    cells = [cell.strip() for cell in next(csv.reader([line[:10_000]], delimiter=separator), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells
