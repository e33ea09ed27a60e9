"""The study's weather: six days of any weather file, or a file in the authors' layout."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ocp import DataError, models
from ocp.studies.days import Days, WeatherDays
from ocp.studies.district.published import HOURS

KELVIN = 273.15
DAYS = HOURS // 24
UNDATED = Days(DAYS)
COLUMNS = {
    "T_amb": "outdoor_c",
    "T_gnd": "ground_c",
    "sRadE": "east_w_m2",
    "sRadN": "north_w_m2",
    "sRadS": "south_w_m2",
    "sRadW": "west_w_m2",
}
AZIMUTHS = {"north": 0, "east": 90, "south": 180, "west": 270}
USUAL_START = (7, 19)
GROUND_K = 293.9
SKY: dict[str, Any] = {"sky": "isotropic", "albedo": 0.25}  # pvlib's defaults
# Means over the horizon, in the order of COLUMNS, by which the authors' Sacramento file is recognised.
PAPER_MEANS = (22.4806, 20.735, 262.698, 146.05, 197.68, 265.512)


@dataclass(frozen=True)
class Weather:
    """Samples in °C and W/m² on each façade, by seconds from midnight of the first day."""

    frame: pd.DataFrame
    source: str
    days: Days = UNDATED

    @property
    def is_the_papers(self) -> bool:
        times = np.linspace(0, HOURS * 3600, 1000)
        means = [np.interp(times, self.frame.index, self.frame[name]).mean() for name in COLUMNS.values()]
        return bool(np.allclose(means, PAPER_MEANS, rtol=1e-4))


def choose_weather(
    path: Path | None, start: str | None, timezone: str | None = None, site: Sequence[float] | None = None
) -> Weather:
    """The weather that the command's flags ask for."""
    if path is None:
        if site:
            raise DataError("--site says where a weather file is from, so it needs --weather.")
        return typical_weather(start, timezone)
    if not _has_facades(path):
        return _six_days(path, path.name, start, timezone, site)
    if start or site:
        raise DataError(f"{path.name} has façade irradiance and no dates, so leave out --start and --site.")
    return read_facade_file(path)


def typical_weather(start: str | None = None, timezone: str | None = None) -> Weather:
    """Six days of the typical year of Greensboro, North Carolina. The year of `start` is ignored."""
    with resources.as_file(resources.files("pvlib") / "data" / "723170TYA.CSV") as path:
        return _six_days(path, "Greensboro, NC (NREL TMY3, as shipped with pvlib)", start, timezone, None)


def _six_days(
    path: Path, name: str, start: str | None, timezone: str | None, site: Sequence[float] | None
) -> Weather:
    file = WeatherDays(path, start, DAYS, USUAL_START, timezone, site, name=name)
    rows, days, spacing = file.rows, file.days, max(60.0, min(file.step_s / 2, 1800.0))
    times = np.linspace(0, HOURS * 3600, round(HOURS * 3600 / spacing) + 1)
    columns = {
        "outdoor_c": file.joined(rows["temp_air"], times, "temperature"),
        "ground_c": GROUND_K - KELVIN,
    }
    # Steps would force an element an hour, whatever --elements says.
    for facade, azimuth in AZIMUTHS.items():
        columns[f"{facade}_w_m2"] = file.joined(
            file.plane(90, azimuth, **SKY).clip(lower=0), times, "radiation"
        )
    frame = pd.DataFrame(columns, index=times)
    split = "" if rows.filter(["dni", "dhi"]).notna().any(axis=None) else "Erbs' share of diffuse light, "
    source = (
        f"{file.source}, {HOURS} h from "
        f"{days.describe_first()}; assumed: ground at {GROUND_K} K, "
        f"{split}isotropic sky, albedo {SKY['albedo']}"
    )
    return Weather(frame, source, days)


def _has_facades(path: Path) -> bool:
    try:
        heads = models.read_table(path, header=COLUMNS).columns
    except DataError:  # it is no plain table, and read_weather will say if it is nothing else
        return False
    return any(re.search(r"\b(t_gnd|srad[nesw])\b", head, re.I) for head in heads)


def read_facade_file(path: Path) -> Weather:
    """A CSV file with `Time` in seconds, `T_amb` and `T_gnd` in kelvin, and `sRadN`... in W/m²."""
    table = models.read_table(path, header=COLUMNS)
    heads = {head.lower(): head for head in table.columns}
    if missing := [name for name in ("Time", *COLUMNS) if name.lower() not in heads]:
        raise DataError(
            f"{path.name} lacks the column {missing[0]!r}. The study reads a CSV file with seconds in "
            "'Time', kelvin in 'T_amb' and 'T_gnd', and W/m² in 'sRadN', 'sRadE', 'sRadS' and 'sRadW'."
        )
    numbers = pd.DataFrame({name: table.numbers(heads[name.lower()]) for name in ("Time", *COLUMNS)})
    for row, column in np.argwhere(~np.isfinite(numbers.to_numpy()))[:1]:
        raise DataError(
            f"{table.place(row)}: {numbers.columns[column]!r} in data row {row + 1} is no number."
        )
    if np.ptp(numbers["Time"]) < HOURS * 3600:
        hours = np.ptp(numbers["Time"]) / 3600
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
