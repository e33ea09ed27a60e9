"""Reads electricity prices from OMIE, ENTSO-E, SMARD and plain files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.readers import intervals, omie, units
from ocp.models.readers.clocks import zone_of
from ocp.models.readers.price_columns import price_column, rows_of_zone, zone_key
from ocp.models.readers.selection import chosen_rows
from ocp.models.readers.series import row_spans
from ocp.models.readers.stamps import read_stamps
from ocp.models.readers.table import Table, is_spreadsheet, read_export, read_lines
from ocp.models.tariffs.wall_clock import Zone
from ocp.signals import Duration
from ocp.support.checks import Array, choice, spellchecked
from ocp.support.files import FilePath

_SMARD = re.compile(
    r"Originalauflösung|Berechnete Auflösung|(Original|Calculated) resolution|/Luxembo?urg ?\[", re.I
)


@dataclass(frozen=True, eq=False)
class _Part:
    """One file's prices per kWh, and what it says of their zone and currency."""

    name: str
    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    values: Array
    zone: str | None
    currency: str | None


@spellchecked
def read_prices(
    path: FilePath | Iterable[FilePath],
    *,
    zone: str | None = None,
    unit: str | None = None,
    timezone: Zone | None = None,
    sequence: int | None = None,
    column: str | None = None,
    rows: Mapping[str, Any] | None = None,
    time_column: str | Sequence[str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    stamped: str | None = None,
    interval: Duration | None = None,
) -> pd.Series:
    """Prices per kWh, in the file's currency, as a held series with a time zone.

    `path` is an OMIE daily file, an export from ENTSO-E or SMARD, a plain CSV or xlsx file, or a list of
    files to be joined. Unpublished prices, missing rows and missing days become NaN.

    Parameters
    ----------
    zone
        The bidding zone, such as "ES", "DE-LU" or "Netherlands"; needed if the file's zones differ.
    unit
        The file's unit, such as "EUR/MWh", "ct/kWh" or "kWh"; by default from the header.
    timezone
        The result's zone, by default the market's. It is also the zone of a plain file's times, if neither
        they nor the header give one.
    sequence
        The auction's number, where an ENTSO-E export lists several.
    column, rows, time_column, day_first, decimal, sheet, stamped, interval
        As for `read_series`; `stamped` is "start" or "end".
    """
    clock = zone_of(timezone)
    if zone is not None and not isinstance(zone, str):
        raise ModelError(f"zone must be a name such as 'ES' or 'DE-LU'; got {zone!r:.60}.")
    if unit is not None and not (isinstance(unit, str) and units.price_factor(unit)):
        raise ModelError(f"unit must read like 'EUR/MWh', 'EUR/kWh' or 'ct/kWh'; got {unit!r:.60}.")
    if stamped is not None:
        choice(stamped, "stamped", ("start", "end"))

    def read(file: Any) -> _Part:
        if not is_spreadsheet(file) and omie.is_omie(lines := read_lines(file)):
            name = Path(file).name
            if (unit and units.price_factor(unit) != 1e-3) or stamped == "end" or column or rows:
                raise DataError(
                    f"{name} is an OMIE file, per MWh by period. Leave out unit=, stamped=, column=, rows=."
                )
            starts, ends, values = omie.read_omie(lines, name, zone, decimal)
            return _Part(name, starts, ends, values / 1000, None, "EUR")
        table = chosen_rows(read_export(file, sheet, decimal), rows)
        table, label = rows_of_zone(table, zone, sequence)
        chosen = price_column(table, None if label else zone, column)
        entsoe = any(name.upper().startswith("MTU") for name in table.columns)
        stamps = read_stamps(
            table,
            time_column=time_column,
            timezone="Europe/Berlin" if any(map(_SMARD.search, table.columns)) else clock,
            day_first=True if entsoe and day_first is None else day_first,
            ending=None if stamped is None else stamped == "end",
            selectable=True,
        )
        if stamps.index.tz is None:
            raise DataError(
                f"{table.name} does not say in which time zone {stamps.index[0]} is. Pass it, such as "
                "timezone='Europe/Amsterdam' or timezone='UTC'."
            )
        stated = unit or _stated_unit(table, chosen)
        values = table.numbers(chosen)[stamps.rows] / round(1 / (units.price_factor(stated) or 1))
        return _Part(
            table.name, *row_spans(table, stamps, interval), values, label, units.currency_of(stated)
        )

    several = isinstance(path, Iterable) and not isinstance(path, str | bytes | os.PathLike | pd.DataFrame)
    files: Any = path if several and not hasattr(path, "read") else [path]
    series = _joined([read(file) for file in files])
    return series if clock is None else series.tz_convert(clock)


def _stated_unit(table: Table, column: str) -> str:
    for texts in ([column], units.stated_units(table), table.title_lines):
        found = [text for text in texts if units.price_factor(text)]
        if len({units.price_factor(text) for text in found}) == 1:
            return found[0]
    raise DataError(
        f"{table.name} does not say whether column {column!r} is per MWh or per kWh. Pass unit='EUR/MWh', "
        "'EUR/kWh' or 'ct/kWh', or the same in another currency."
    )


def _joined(parts: list[_Part]) -> pd.Series:
    if not parts:
        raise DataError("read_prices got an empty list of files. Check the folder and the pattern.")
    for kind in ("zone", "currency"):
        stated = {zone_key(text): f"{p.name} ({text})" for p in parts if (text := getattr(p, kind))}
        if len(stated) > 1:
            raise DataError(f"{' and '.join(stated.values())} differ in {kind}. Read them separately.")
    clock = parts[0].starts.tz
    starts, ends = (
        indexes[0].tz_convert(clock).append([index.tz_convert(clock) for index in indexes[1:]])
        for indexes in ([part.starts for part in parts], [part.ends for part in parts])
    )
    order = starts.argsort(kind="stable")
    starts, ends, values = starts[order], ends[order], np.concatenate([p.values for p in parts])[order]
    names = np.repeat([part.name for part in parts], [len(part.values) for part in parts])[order]
    for at in np.flatnonzero(ends[:-1] > starts[1:])[:1]:
        raise DataError(
            f"The price at {starts[at + 1]} appears twice, in {names[at]} and in {names[at + 1]}. "
            "Give each period once."
        )
    if np.isnan(values).all():
        raise DataError(
            f"{parts[0].name} has no published price from {starts[0]} to {ends[-1]} for this zone."
        )
    series = intervals.held_series(starts, ends, values, "price", rate=True)
    if currency := next((part.currency for part in parts if part.currency), None):
        series.attrs["currency"] = currency
    return series
