"""The study's inputs: the user's files, or else what is assumed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ocp import DataError, ModelError, models
from ocp.studies.days import DAY, Days, WeatherDays
from ocp.studies.household import assumed, day, published
from ocp.studies.prices import read_price_files

USUAL_START = (1, 14)
SOURCES = {
    "weather": (
        f"synthetic: {assumed.OUTDOOR_MEAN_C} ± {assumed.OUTDOOR_SWING_K:g} °C and "
        f"{assumed.NOON_SUN_W_M2:g} W/m² at noon; the mean is calibrated to the paper's heater hours with "
        "plain mortar"
    ),
    "heat capacity": (
        f"assumed: {assumed.LATENT_J_PER_KG / 1000:g} kJ per kg of phase-change material, over "
        f"{assumed.MELTING_RANGE_K:g} K around the paper's melting points"
    ),
    "critical load": "assumed: constant in each period, and calibrated to the paper's base case",
    "real-time prices": "assumed: an hourly curve whose mean is the fixed price",
}


def sol_air(outdoor_c: pd.Series, sun_w_m2: pd.Series) -> pd.Series:
    return models.sol_air_temperature(
        outdoor_c,
        sun_w_m2,
        absorptance=assumed.ABSORPTANCE,
        film_w_per_m2_k=published.OUTSIDE_FILM_W_PER_M2_K,
    )


@dataclass(frozen=True)
class Inputs:
    """`sol_air_c` is by seconds of all three days; the load and the prices are held over the billed one.

    `curves` are specific heats by mortar, and `own` describes whatever the user gave.
    """

    sol_air_c: pd.Series = field(default_factory=lambda: sol_air(*assumed.weather()))
    critical_kw: pd.Series = field(default_factory=lambda: day.steps(assumed.critical_load_kw()))
    prices: pd.Series = field(default_factory=lambda: day.steps(assumed.prices()))
    curves: dict[str, pd.Series] = field(default_factory=dict)
    connection_kw: float = assumed.CONNECTION_KW
    own: dict[str, str] = field(default_factory=dict)

    @property
    def sources(self) -> dict[str, str]:
        return SOURCES | {"connection": f"assumed: {self.connection_kw:g} kW"} | self.own

    @property
    def is_like_the_papers(self) -> bool:
        """Whether the heater hours and Tables 6 and 7 rest on the calibrated inputs."""
        return not self.own.keys() & {"weather", "critical load"}

    @property
    def step_s(self) -> float:
        """An hour, as in the paper, unless prices change more often."""
        return 900.0 if (day.hours_of(self.prices.index) % 1).any() else 3600.0


def with_weather(
    inputs: Inputs, path: Path, start: str | None, timezone: str | None, site: Sequence[float] | None
) -> tuple[Inputs, Days]:
    """Three days of a weather file, and the second of them. As in the paper, all walls face the noon sun."""
    file = WeatherDays(path, start, published.DAYS, USUAL_START, timezone, site)
    first, days, sun = file.first, file.days, file.plane(90)
    if first.utcoffset() != (first + 2 * DAY).utcoffset():
        raise DataError(f"The clocks change within two days of {first.date()}. Choose another --start.")
    times = np.arange(0, days.span.total_seconds() + 1, 1800)
    source = f"{file.source}, three days from {days.describe_first()}; assumed: every wall faces the equator"
    parts = (file.rows["temp_air"], "temperature"), (sun, "radiation")
    outside = sol_air(*(pd.Series(file.joined(series, times, what), times) for series, what in parts))
    billed = Days(1, first + DAY, days.actual)
    return replace(inputs, sol_air_c=outside, own=inputs.own | {"weather": source}), billed


def with_prices(
    inputs: Inputs, paths: Sequence[Path], billed: Days, zone: str | None, timezone: str | None
) -> Inputs:
    prices = read_price_files(paths, billed, zone, timezone)
    source = prices.source.replace("the weather's first day", "the billed day")
    if prices.currency not in ("EUR", "€"):
        source += "; taken as €, the currency of wear and discomfort"
    return replace(inputs, prices=day.steps(prices.series), own=inputs.own | {"real-time prices": source})


def with_load(inputs: Inputs, path: Path, billed: Days, **options: Any) -> Inputs:
    """One day of a meter file: the billed date, or that date in the nearest year, or else the first."""
    series = models.read_series(path, **options)
    if not isinstance(series.index, pd.DatetimeIndex) or len(series) < 2:
        raise DataError(f"{path.name} needs dates and times, and a whole day of readings.")
    wall = series.index.tz_localize(None)
    dates = pd.date_range(wall[0].ceil("D"), (wall[-1] + (wall[-1] - wall[-2])).floor("D") - DAY)
    if dates.empty:
        raise DataError(f"{path.name} runs from {wall[0]} to {wall[-1]}; the study needs a whole day.")
    wanted = billed.first or day.MIDNIGHT
    same = dates[(dates.month == wanted.month) & (dates.day == wanted.day)]
    date = min(same, key=lambda date: abs(date.year - wanted.year), default=dates[0])
    rows = slice(np.flatnonzero(wall <= date)[-1], np.flatnonzero(wall < date + DAY)[-1] + 1)
    load = pd.Series(series.to_numpy()[rows], np.maximum((wall[rows] - date).total_seconds(), 0))
    advice = (
        "Choose another --start: the load is that of the day after it, or the file's first if it lacks that."
    )
    if not (np.diff(load.index) > 0).all():
        raise DataError(f"The clocks change on {date.date()} in {path.name}. {advice}")
    for stamp in wall[rows][load.isna()][:1]:
        raise DataError(f"{path.name} has no reading at {stamp}. {advice}")
    source = f"{path.name}, {date.date()}, by the time of day"
    return replace(inputs, critical_kw=day.steps(load), own=inputs.own | {"critical load": source})


def with_curves(inputs: Inputs, path: Path) -> Inputs:
    """A table with J/(kg K) of the mortar under "single" or "hybrid", and °C in its first other column."""
    table = models.read_table(path, header=published.PHASE_CHANGE_MORTARS)
    heads = [head for head in table.columns if head.lower() in published.PHASE_CHANGE_MORTARS]
    first = next((head for head in table.columns if head not in heads), None)
    if not heads or first is None:
        raise DataError(
            f"{path.name} has the columns {table.columns[:8]}; expected one of °C, and J/(kg K) "
            "under 'single', 'hybrid' or both."
        )
    curves = {head.lower(): pd.Series(table.numbers(head), table.numbers(first)).dropna() for head in heads}
    for name, curve in curves.items():
        if curve.min() < 100 or curve.index.max() > 200:
            raise DataError(
                f"{path.name}: {name!r} must be in J/(kg K), by °C; it starts with {curve.iloc[0]:g} at "
                f"{curve.index[0]:g}."
            )
        try:
            models.Material(conductivity_w_per_m_k=1, density_kg_per_m3=1, specific_heat_j_per_kg_k=curve)
        except ModelError as error:
            raise DataError(f"{path.name}, column {name!r}: {error}") from None
    source = f"{path.name} for {' and '.join(curves)}"
    if len(curves) < len(published.PHASE_CHANGE_MORTARS):
        source += f"; otherwise {SOURCES['heat capacity']}"
    return replace(inputs, curves=curves, own=inputs.own | {"heat capacity": source})
