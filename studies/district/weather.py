"""The study's weather: a file in the authors' layout, or the typical year that pvlib ships."""

from __future__ import annotations

import io
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ocp import DataError, models
from ocp.checks import listing
from ocp.studies.district.cases import KELVIN
from ocp.studies.district.published import HOURS

COLUMNS = {
    "T_amb": "outdoor_c",
    "T_gnd": "ground_c",
    "sRadE": "east_w_m2",
    "sRadN": "north_w_m2",
    "sRadS": "south_w_m2",
    "sRadW": "west_w_m2",
}
AZIMUTHS = {"north": 0, "east": 90, "south": 180, "west": 270}
DEFAULT_START = "2001-07-19"
GROUND_K = 293.9
SKY: dict[str, Any] = {"sky": "isotropic", "albedo": 0.25}  # pvlib's defaults
LARGEST_FILE_MB = 50
# Means over the horizon, in the order of COLUMNS, by which the authors' Sacramento file is recognised.
PAPER_MEANS = (22.4806, 20.735, 262.698, 146.05, 197.68, 265.512)


@dataclass(frozen=True)
class Weather:
    """Samples in °C and W/m² on each façade, by seconds from midnight of the first day."""

    frame: pd.DataFrame
    source: str

    @property
    def is_the_papers(self) -> bool:
        times = np.linspace(0, HOURS * 3600, 1000)
        means = [np.interp(times, self.frame.index, self.frame[name]).mean() for name in COLUMNS.values()]
        return bool(np.allclose(means, PAPER_MEANS, rtol=1e-4))


def typical_weather(start: str | None = None) -> Weather:
    """Six days of the typical year of Greensboro, North Carolina. The year of `start` is ignored."""
    import pvlib

    try:
        first = pd.Timestamp(start or DEFAULT_START).replace(year=2001)
    except ValueError:
        raise DataError(
            f"The start must be a day of a common year, such as 2025-07-19; got {start!r}."
        ) from None
    if first != first.normalize() or first.tz:
        raise DataError(f"The study starts at midnight, so give only a date; got {start!r}.")
    with resources.as_file(resources.files("pvlib") / "data" / "723170TYA.CSV") as path:
        year, place = pvlib.iotools.read_tmy3(path, coerce_year=2001, map_variables=True)
    # Row k has the temperature at hour k + 1, and the mean radiation of the hour before that.
    hours = np.arange(-1, HOURS + 2)
    rows = year.iloc[(24 * (first.dayofyear - 1) + hours - 1) % len(year)]
    middles = rows.set_axis(rows.index - pd.Timedelta("30min"))
    halves = np.arange(2 * HOURS + 1) / 2
    columns = {"outdoor_c": np.interp(halves, hours, rows["temp_air"]), "ground_c": GROUND_K - KELVIN}
    for facade, azimuth in AZIMUTHS.items():
        light = models.plane_irradiance(
            middles,
            tilt_deg=90,
            azimuth_deg=azimuth,
            latitude=place["latitude"],
            longitude=place["longitude"],
            **SKY,
        )
        columns[f"{facade}_w_m2"] = np.interp(halves, hours - 0.5, light)
    source = (
        f"typical year (NREL TMY3) of Greensboro, NC, as shipped with pvlib, {HOURS} h from {first.day} "
        f"{first:%B}; assumed: ground at {GROUND_K} K, isotropic sky, albedo {SKY['albedo']}"
    )
    return Weather(pd.DataFrame(columns, index=3600 * halves), source)


def read_facade_file(path: Path) -> Weather:
    """A CSV file with `Time` in seconds, `T_amb` and `T_gnd` in kelvin, and `sRadN`... in W/m²."""
    table = _read_table(path)
    if missing := [name for name in ("Time", *COLUMNS) if name not in table]:
        raise DataError(
            f"{path.name} lacks the column {listing(missing)}. The study reads a CSV file with seconds in "
            "'Time', kelvin in 'T_amb' and 'T_gnd', and W/m² in 'sRadN', 'sRadE', 'sRadS' and 'sRadW'."
        )
    numbers = table[["Time", *COLUMNS]].apply(pd.to_numeric, errors="coerce")
    for row, column in np.argwhere(~np.isfinite(numbers.to_numpy(dtype=float)))[:1]:
        name = numbers.columns[column]
        raise DataError(
            f"{path.name}: {name!r} in data row {row + 1} is {table[name].iloc[row]!r}, not a number."
        )
    if numbers.empty or np.ptp(numbers["Time"]) < HOURS * 3600:
        hours = 0 if numbers.empty else np.ptp(numbers["Time"]) / 3600
        raise DataError(
            f"{path.name} covers {hours:.4g} h, and the study needs {HOURS} h. 'Time' is in seconds."
        )
    for row in np.flatnonzero(np.diff(numbers["Time"]) <= 0)[:1]:
        raise DataError(f"{path.name}: 'Time' must increase, but does not in data row {row + 2}.")
    if numbers["Time"].iloc[0] % 86400:
        raise DataError(
            f"{path.name} must start at midnight, as the prices do: 'Time' a multiple of 86400 s."
        )
    for name in ("T_amb", "T_gnd"):
        if not numbers[name].between(180, 340).all():
            raise DataError(f"{path.name}: {name!r} must be in kelvin; its mean is {numbers[name].mean():g}.")
    frame = numbers.set_index(numbers["Time"] - numbers["Time"].iloc[0])[list(COLUMNS)].rename(
        columns=COLUMNS
    )
    frame[["outdoor_c", "ground_c"]] -= KELVIN
    return Weather(frame, f"{path.name}, its first {HOURS} h")


def _read_table(path: Path) -> pd.DataFrame:
    """The cells as text, from the line that names 'Time', whatever the separator and the encoding."""
    try:
        if path.stat().st_size > LARGEST_FILE_MB * 1e6:
            raise DataError(f"{path.name} is larger than the limit of {LARGEST_FILE_MB} MB.")
        raw = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read the weather file {path}: {error.strerror}.") from None
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    lines = text.splitlines()
    first = next((index for index, line in enumerate(lines) if "t_amb" in line.lower()), None)
    if first is None:
        return pd.DataFrame()
    separator = max(",;\t|", key=lines[first].count)
    try:
        body = io.StringIO("\n".join(lines[first:]))
        table = pd.read_csv(body, sep=separator, dtype=str, skipinitialspace=True, index_col=False)
    except pd.errors.ParserError as error:
        raise DataError(f"{path.name} is not a regular table: {error}") from None
    spelling = {name.lower(): name for name in ("Time", *COLUMNS)}
    table = table.rename(columns=lambda name: spelling.get(name.strip().lower(), name)).dropna(how="all")
    return table if separator == "," else table.replace(",", ".", regex=True)
