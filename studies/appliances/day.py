"""The study's day: weather and prices, minute by minute."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import ocp
from ocp import DataError
from ocp.studies.days import Days, WeatherDays, read_date
from ocp.studies.prices import Prices, read_price_files

MINUTES = 1440
USUAL_START = (12, 15)
HUELVA_ZONE = "Europe/Madrid"
PRICE_FROM_HOUR = {0: 0.12, 8: 0.17, 10: 0.24, 14: 0.17, 18: 0.24, 22: 0.17, 24: 0.17}
MEAN_C, SWING_K, WARMEST_H = 12.0, 5.0, 16.0
SUNRISE_H, SUNSET_H, NOON_W_M2 = 8.6, 18.2, 500.0


@dataclass(frozen=True)
class Day:
    """By seconds from midnight: `outdoor_c` is sampled each minute, and `sun_w_m2` held over each."""

    outdoor_c: pd.Series
    sun_w_m2: pd.Series
    weather_source: str
    prices: Prices
    minutes: int = MINUTES

    @property
    def edges(self) -> np.ndarray:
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
        days = Days(1, date.tz_localize(HUELVA_ZONE), of_weather=False)
    found = read_price_files(prices, days, zone, timezone) if prices else _assumed_prices()
    if start and not weather and found.date != date.date():
        raise DataError(f"The prices do not hold all of {date.date()}. Try --start {found.date}.")
    return Day(pd.Series(outdoor, edges), ocp.held(pd.Series(sun, edges[:-1])), source, found)


def _assumed_prices() -> Prices:
    series = pd.Series({3600.0 * hour: price for hour, price in PRICE_FROM_HOUR.items()})
    source = f"assumed time-of-use rates of {series.min():g} to {series.max():g} EUR per kWh"
    return Prices(ocp.held(series), source, "EUR")


def _synthetic_weather(hours: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    outdoor = MEAN_C + SWING_K * np.cos(2 * np.pi * (hours - WARMEST_H) / 24)
    daylight = np.clip(((hours[:-1] + hours[1:]) / 2 - SUNRISE_H) / (SUNSET_H - SUNRISE_H), 0, 1)
    source = (
        f"synthetic, a clear December day in Huelva: {MEAN_C - SWING_K:g} to {MEAN_C + SWING_K:g} °C, "
        f"and up to {NOON_W_M2:g} W/m²"
    )
    return outdoor, NOON_W_M2 * np.sin(np.pi * daylight).round(12), source


def _read_weather(
    path: Path, start: str | None, timezone: str | None, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray, str, Days]:
    file = WeatherDays(path, start, 1, USUAL_START, timezone)
    outdoor = file.sampled(file.rows["temp_air"], edges, "temperature")
    sun = file.sampled(file.rows["ghi"], edges[:-1] + 30, "radiation")
    return outdoor, sun.clip(min=0), f"{file.source}, {file.days.describe_first()}", file.days
