"""Reads any weather file as a frame whose times mean the same."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.readers.clocks import zone_of
from ocp.models.readers.table import is_spreadsheet, read_export, read_lines
from ocp.models.readers.weather_calendar import RADIATION, lay_out
from ocp.models.readers.weather_columns import by_name
from ocp.models.readers.weather_formats import read_records
from ocp.models.readers.weather_table import longest_block, read_timed
from ocp.models.solar import check_clock, sunlit_middles
from ocp.models.tariffs.wall_clock import Zone
from ocp.signals import SAMPLING
from ocp.support.checks import choice, number, spellchecked, whole_number
from ocp.support.files import FilePath


@spellchecked
def read_weather(
    path: FilePath,
    *,
    year: int | Iterable[int] | None = None,
    timezone: Zone | None = None,
    site: Sequence[float] | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    radiation: str | None = None,
    time_column: str | Sequence[str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """An EPW, TMY3, Modelica .mos, Open-Meteo, CSV or xlsx file of up to 50 MB, with a zoned index.

    The columns, as far as the file has them, are `temp_air` and `temp_dew` in °C, `relative_humidity` in %,
    `pressure` in Pa, `ghi`, `dni` and `dhi` in W/m², `wind_direction` in degrees from north and `wind_speed`
    in m/s. Radiation is the mean from its time to the next and reaches a problem held; the rest are samples
    and are interpolated, except the wind's direction. Missing values and rows are NaN. `attrs` has
    `latitude`, `longitude` and `altitude` if the file does, and `typical`, true for a typical year.

    `year` places an EPW, TMY3 or .mos file on that year, or on several, as in `[2025, 2026]`. By default a
    file of one year keeps it, and any other is put on 2001. Where the file lacks 29 February, the 28th is
    repeated. `timezone` is the zone of the result, and of the file's times if it names none. `site` is
    the latitude and the longitude, in degrees north and east, in place of the file's.

    The other options are for tables. `columns` and `units` map the names above to a header and to a unit.
    `radiation` says what a row's time is to its radiation: the "start" (the default for plain CSV) or the
    "end" of the interval it is the mean of, or an "instant". `time_column`, `day_first`, `decimal` and
    `sheet` are as for `read_series`.
    """
    zone, years = zone_of(timezone), _years(year)
    if radiation is not None:
        choice(radiation, "`radiation`", ("start", "end", "instant"))
    lines, name = [] if is_spreadsheet(path) else read_lines(path), Path(path).name
    times = {"time_column": time_column, "day_first": day_first}
    if records := read_records(name, lines):
        options = {"columns": columns, "units": units, "radiation": radiation, "decimal": decimal, **times}
        for option, value in (options | {"sheet": sheet}).items():
            if value is not None:
                raise ModelError(f"The format of {name} fixes its columns and times. Leave out `{option}`.")
        frame = lay_out(records, years, zone or records.zone)
        place, means, typical = records.site, list(RADIATION), records.typical or records.spliced
    else:
        table = longest_block(name, lines, decimal) or read_export(path, sheet, decimal)
        frame, place, means = read_timed(
            table, zone, by_name(columns, "columns"), by_name(units, "units"), radiation, **times
        )
        typical = False
        if years and not set(years) <= set(frame.index.year):
            raise DataError(
                f"{name} holds actual weather from {frame.index[0]} to {frame.index[-1]}, which cannot be "
                f"moved to {year}. Leave out `year`."
            )
    frame.index = frame.index.as_unit(pd.date_range("2000", periods=1).unit).rename("time")
    means = [column for column in means if column in frame]
    if site is not None:
        if np.shape(site) != (2,):
            raise ModelError(f"`site` must be a pair (latitude, longitude); got {site!r:.60}.")
        place = place | {
            "latitude": number(site[0], "The latitude in `site`", least=-90, most=90),
            "longitude": number(site[1], "The longitude in `site`", least=-180, most=180),
        }
    if place:
        _close_in_the_dark(frame, means, place)
    # A line from 350° to 10° would swing the wind through south.
    steps = [*means, "wind_direction"]
    sampling = {column: "held" if column in steps else "interpolated" for column in frame}
    frame = frame.copy()  # pandas 2 keeps the columns that it has handed out, with their old attrs
    frame.attrs = {**place, "typical": typical, SAMPLING: sampling}
    if place and "ghi" in frame:
        source = "in its header" if site is None else "of the site (east is positive)"
        check_clock(frame["ghi"], place["longitude"], name, f"the time zone and the longitude {source}")
    return frame


def _years(year: Any) -> list[int] | None:
    if year is None:
        return None
    several = isinstance(year, Iterable) and not isinstance(year, str)
    years = [whole_number(one, "`year`", 1700, 2200) for one in (year if several else [year])]
    if not years or years != sorted(years):
        raise ModelError(f"`year` must be a year, or years in order such as [2025, 2026]; got {year!r:.60}.")
    return list(range(years[0], years[-1] + 1))


def _close_in_the_dark(frame: pd.DataFrame, means: list[str], site: dict[str, Any]) -> None:
    """The last row may be there for its samples only. At night its radiation is known all the same."""
    unknown = [column for column in means if frame[column].iloc[-2:].isna().tolist() == [False, True]]
    if unknown and frame.index[-1] - frame.index[-2] <= pd.Timedelta(hours=3):
        _, sunlit = sunlit_middles(frame.index[-2:], site["latitude"], site["longitude"])
        if not sunlit[-1]:
            frame.loc[frame.index[-1], unknown] = 0.0
