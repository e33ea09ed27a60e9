"""Weather in a table with timestamps: Open-Meteo's exports and plain CSV."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.readers.clocks import zone_of
from ocp.models.readers.layout import arrange, split
from ocp.models.readers.stamps import read_stamps
from ocp.models.readers.table import Table
from ocp.models.readers.weather_calendar import RADIATION, even_grid
from ocp.models.readers.weather_columns import find_columns, read_column
from ocp.models.readers.weather_formats import read_site

OPEN_METEO_MEANS = ("shortwave_radiation", "direct_normal_irradiance", "diffuse_radiation")


def longest_block(name: str, lines: list[str], decimal: str | None) -> Table | None:
    """Of an Open-Meteo file with current, hourly and daily tables, the one with the most rows."""
    if not lines or "utc_offset_seconds" not in lines[0]:
        return None
    heads = [position for position, line in enumerate(lines) if line.startswith("time,")]
    if len(heads) < 2:
        return None
    first, last = max(zip(heads, [*heads[1:], len(lines)], strict=True), key=lambda pair: pair[1] - pair[0])
    kept = [line if at < heads[0] or first <= at < last else "" for at, line in enumerate(lines)]
    _, columns, body = arrange(split(kept, name)[0], name)
    cells = pd.DataFrame([row for _, row in body], [line for line, _ in body], dtype=object)
    cells = cells.reindex(columns=range(len(columns))).astype(object).set_axis(columns, axis=1)
    return Table(name, cells.where(cells.notna(), ""), lines[:2], ",", decimal)


def read_timed(
    table: Table,
    zone: Any,
    columns: Mapping[str, str],
    units: Mapping[str, str],
    radiation: str | None,
    **times: Any,
) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    """The frame on an even grid, the site, and the columns that are means from their times on."""
    clock, shown, site, source = _preamble(table)
    chosen = find_columns(table, columns)
    for name in units:
        if name not in chosen:
            raise ModelError(f"`units` names {name!r}, which {table.name} lacks. Name it in `columns` too.")
    ending = None if radiation is None else radiation == "end"
    stamps = read_stamps(table, timezone=clock or zone, ending=ending, **times)
    if stamps.index.tz is None:
        raise DataError(
            f"{table.name} does not say which time zone its times are in. Pass it, such as "
            "timezone='Europe/Lisbon', or timezone='UTC+01:00' for a clock that never changes."
        )
    index = stamps.index.tz_convert("UTC").as_unit("ns")
    if len(index) < 2:
        raise DataError(f"{table.name} has only one row of weather; it needs at least two.")
    gaps = pd.Series(index[1:] - index[:-1])
    step = gaps.mode().min()
    if step >= pd.Timedelta(hours=23):
        raise DataError(f"{table.name} has one row in {step}. Export hourly weather, or finer.")
    for position in np.flatnonzero(gaps % step != pd.Timedelta(0))[:1] + 1:
        raise DataError(
            f"{table.place(stamps.rows[position])}: {stamps.index[position]} is off the file's step of "
            f"{step.total_seconds():g} s, so gaps cannot be told from steps. Resample the file evenly."
        )
    values = {
        name: read_column(table, name, column, units.get(name), step.total_seconds())[stamps.rows]
        for name, column in chosen.items()
    }
    usual = "start" if stamps.ends is not None else "end" if stamps.ending else source
    kinds = {name: radiation or _stamping(chosen[name], usual) for name in RADIATION if name in chosen}
    frame = pd.DataFrame(values, index)
    before = [name for name, kind in kinds.items() if kind == "end"]
    # The first row's light fell before its time, and gets a row of its own unless there was none.
    lead = step * int(bool(before and ((frame[before].iloc[0] > 0).any() or len(before) == len(chosen))))
    frame = frame.reindex(even_grid(index[0] - lead, index[-1], step, table.name))
    for name in before:
        frame[name] = frame[name].shift(-1)
    means = [name for name, kind in kinds.items() if kind != "instant"]
    return frame.tz_convert(zone or shown or stamps.index.tz), site, means


def _stamping(column: str, usual: str) -> str:
    if "instant" in column.lower():
        return "instant"
    return "end" if column.lower().startswith(OPEN_METEO_MEANS) else usual


def _preamble(table: Table) -> tuple[Any, Any, dict[str, Any], str]:
    """The file's clock, the zone it names, the site, and what its radiation's times mean."""
    rows = [[cell.strip() for cell in line.split(table.separator or ",")] for line in table.title_lines]
    facts = {name.lower(): str(table.cells[name].iloc[0]) for name in table.columns}
    for position, row in enumerate(rows[:-1]):
        if {"latitude", "utc_offset_seconds"} & set(map(str.lower, row)):
            if "location_id" in row and len(rows) > position + 2:
                raise DataError(f"{table.name} holds several locations. Export one at a time.")
            facts |= dict(zip(map(str.lower, row), rows[position + 1], strict=False))
    if not ({"latitude", "longitude"} <= set(facts) or "utc_offset_seconds" in facts):
        return None, None, {}, "start"
    # Open-Meteo keeps one offset throughout, even where the zone that it names changes its clocks.
    seconds = facts.get("utc_offset_seconds")
    nsrdb = "location id" in facts and "time zone" in facts
    offset = facts["time zone"] if nsrdb else seconds and str(pd.to_numeric(seconds, errors="coerce") / 3600)
    latitude, longitude, elevation = (facts.get(key, "") for key in ("latitude", "longitude", "elevation"))
    clock, site = read_site(table.name, latitude, longitude, offset or "0", elevation)
    if not offset:
        return None, None, site, "start"
    named = facts.get("timezone", "")
    try:
        shown = zone_of(named) if re.fullmatch(r"\w+/[\w/-]+", named) else None
    except ModelError:
        shown = None  # the offset has already fixed the instants
    return clock, shown, site, "instant" if nsrdb else "end"
