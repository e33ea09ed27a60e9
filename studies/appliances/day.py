"""The study's day: weather and prices, minute by minute."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import ocp
from ocp import DataError
from ocp.checks import Array, listing
from ocp.signals import is_held
from ocp.studies.days import DAY, Days, read_date, weather_days
from ocp.studies.prices import Prices, read_price_files

MINUTES = 1440
USUAL_START = (12, 15)
HUELVA_ZONE = "Europe/Madrid"
PRICE_FROM_HOUR = {0: 0.12, 8: 0.17, 10: 0.24, 14: 0.17, 18: 0.24, 22: 0.17, 24: 0.17}
MEAN_C, SWING_K, WARMEST_H = 12.0, 5.0, 16.0
SUNRISE_H, SUNSET_H, NOON_W_M2 = 8.6, 18.2, 500.0
MOST_HOURS_FROM_SUN = 3.5


@dataclass(frozen=True)
class Day:
    """By seconds from midnight: `outdoor_c` is sampled each minute, and `sun_w_m2` held over each."""

    outdoor_c: pd.Series
    sun_w_m2: pd.Series
    weather_source: str
    prices: Prices
    minutes: int = MINUTES

    @property
    def edges(self) -> Array:
        return 60.0 * np.arange(self.minutes + 1)

    @property
    def seconds(self) -> float:
        return 60.0 * self.minutes

    @property
    def price(self) -> pd.Series:
        """In the middle of each minute."""
        return pd.Series(self.prices.at(self.edges[:-1] + 30), self.edges[:-1])


def choose_day(
    weather: Path | None = None,
    start: str | None = None,
    prices: Sequence[Path] | None = None,
    zone: str | None = None,
    timezone: str | None = None,
) -> Day:
    """The day that the command's flags ask for."""
    if zone and not prices:
        raise DataError("--zone picks a column of the price files, so it needs --prices.")
    if (start or timezone) and not (weather or prices):
        raise DataError("--start and --timezone apply to files, so they need --weather or --prices.")
    edges = 60.0 * np.arange(MINUTES + 1)
    if weather:
        outdoor, sun, source, days = _read_weather(weather, start, timezone, edges)
    else:
        outdoor, sun, source = _synthetic_weather(edges / 3600)
        date = read_date(start) if start else pd.Timestamp(2023, *USUAL_START)
        days = Days(1, date.tz_localize(HUELVA_ZONE))
    return Day(
        pd.Series(outdoor, edges),
        ocp.held(pd.Series(sun, edges[:-1])),
        source,
        read_price_files(prices, days, zone, timezone) if prices else _assumed_prices(),
    )


def _assumed_prices() -> Prices:
    series = pd.Series({3600.0 * hour: price for hour, price in PRICE_FROM_HOUR.items()})
    source = f"assumed time-of-use rates of {series.min():g} to {series.max():g} EUR per kWh"
    return Prices(ocp.held(series), source, "EUR")


def _synthetic_weather(hours: Array) -> tuple[Array, Array, str]:
    outdoor = MEAN_C + SWING_K * np.cos(2 * np.pi * (hours - WARMEST_H) / 24)
    daylight = np.clip(((hours[:-1] + hours[1:]) / 2 - SUNRISE_H) / (SUNSET_H - SUNRISE_H), 0, 1)
    source = (
        f"synthetic, a clear December day in Huelva: {MEAN_C - SWING_K:g} to {MEAN_C + SWING_K:g} °C, "
        f"and up to {NOON_W_M2:g} W/m²"
    )
    return outdoor, NOON_W_M2 * np.sin(np.pi * daylight).round(12), source


def _read_weather(
    path: Path, start: str | None, timezone: str | None, edges: Array
) -> tuple[Array, Array, str, Days]:
    data, days = weather_days(path, path.name, start, 1, USUAL_START, timezone)
    first = days.first
    assert first is not None
    if missing := [column for column in ("temp_air", "ghi") if column not in data]:
        raise DataError(f"{path.name} has no column {listing(missing)}; the study needs °C and global W/m².")
    if (longitude := data.attrs.get("longitude")) is not None:
        ahead = (first.utcoffset().total_seconds() / 3600 - longitude / 15 + 12) % 24 - 12
        if abs(ahead) > MOST_HOURS_FROM_SUN:
            raise DataError(
                f"{path.name} is in {first.tz}, {abs(ahead):.0f} h from the sun at longitude {longitude:g}, "
                "and prices follow the local clock. Give the local zone with --timezone."
            )
    step = data.index[1] - data.index[0]
    rows = data.loc[first - step : first + DAY + step]
    seconds = np.asarray((rows.index - first).total_seconds())

    def sampled(column: str, at: Array, what: str) -> Array:
        values = rows[column].to_numpy(float)
        if is_held(rows[column]):
            found = values[np.searchsorted(seconds, at.clip(max=at[-1] - 1), "right") - 1]
        else:
            found = np.interp(at, seconds, values)
        for gap in at[np.isnan(found)][:1]:
            raise DataError(
                f"{path.name} has no {what} near {first + pd.Timedelta(seconds=gap):%Y-%m-%d %H:%M}. "
                "Choose another day with --start."
            )
        return found

    outdoor, sun = sampled("temp_air", edges, "temperature"), sampled("ghi", edges[:-1] + 30, "radiation")
    source = f"{'actual weather' if days.actual else 'typical year'} of {path.name}, {days.describe_first()}"
    return outdoor, sun.clip(min=0), source, days
