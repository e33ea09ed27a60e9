"""The study's three days: from a weather file, or synthetic."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import CubicHermiteSpline

from ocp import DataError
from ocp.studies.days import WeatherDays
from ocp.studies.thermostat.published import COMFORT_C, DAYS, HOURS

USUAL_START = (7, 12)
TIMES = 3600.0 * np.arange(HOURS + 1)
# The lows and highs of 12 to 14 July in the typical year of Phoenix; their hours are assumed.
DESIGN_DAYS_C = ((29.4, 41.1), (26.7, 42.2), (29.4, 43.3))
COLDEST_AND_HOTTEST_HOUR = (5, 16)
DAYLIGHT_HOURS = (6, 19)
NOON_W_M2 = 950.0
TILT_DEG = 30
DESIGN_SUN = f"synthetic sun, up to {NOON_W_M2:.0f} W/m²"


@dataclass(frozen=True)
class Weather:
    """The outdoor °C at each of `TIMES`, and the mean W/m² on the solar panels in each hour between."""

    outdoor_c: np.ndarray
    irradiance_w_m2: np.ndarray
    source: str


def choose_weather(path: Path | None, start: str | None = None, timezone: str | None = None) -> Weather:
    """The weather that the command's flags ask for."""
    if path is not None:
        return _from_file(path, start, timezone)
    if start:
        raise DataError("--start picks days of a weather file, so it needs --weather.")
    return design_days()


def design_days() -> Weather:
    """Smooth days between the lows and highs of `DESIGN_DAYS_C`."""
    extremes = np.ravel([DESIGN_DAYS_C[0], *DESIGN_DAYS_C, DESIGN_DAYS_C[-1]])
    hours = np.add.outer(24 * np.arange(-1, DAYS + 1), COLDEST_AND_HOTTEST_HOUR).ravel()
    outdoor = CubicHermiteSpline(3600 * hours, extremes, np.zeros(len(hours)))(TIMES)
    spans = ", ".join(f"{low} to {high}" for low, high in DESIGN_DAYS_C)
    return Weather(outdoor, _design_sun(), f"synthetic design days of {spans} °C; {DESIGN_SUN}")


def _design_sun() -> np.ndarray:
    rise, fall = DAYLIGHT_HOURS
    through_daylight = (np.arange(HOURS) % 24 + 0.5 - rise) / (fall - rise)
    return NOON_W_M2 * np.sin(np.pi * through_daylight.clip(0, 1)).round(12)


def _from_file(path: Path, start: str | None, timezone: str | None) -> Weather:
    file = WeatherDays(path, start, DAYS, USUAL_START, timezone, needs=["temp_air"])
    outdoor, first = file.sampled(file.rows["temp_air"], TIMES, "temperature"), file.days.describe_first()
    _check_heat(outdoor, file.whole["temp_air"], f"{file.name} from {first}")
    sun, panels = _design_sun(), f"{DESIGN_SUN}, since the file has no radiation"
    if "ghi" in file.rows:
        light, panels = file.rows["ghi"], "level panels assumed, since the file names no site"
        if file.site:
            light, panels = file.plane(TILT_DEG), f"panels assumed at {TILT_DEG}° towards the equator"
        by_minute = file.sampled(light, np.arange(30, TIMES[-1], 60), "radiation")
        sun = by_minute.reshape(HOURS, 60).mean(axis=1).clip(min=0)
    return Weather(outdoor, sun, f"{file.source}, {HOURS} h from {first}; {panels}")


def _check_heat(outdoor: np.ndarray, whole_file: pd.Series, what: str) -> None:
    """The paper bills heating as negative cooling, so on mild days every bill would be a payment."""
    mean, needed = outdoor[:-1].mean(), COMFORT_C[1]
    if mean > needed:
        return
    daily = whole_file.resample("D").mean().iloc[:-1]
    daily = daily[daily.index >= whole_file.index[0]]  # the study starts at a midnight
    running = daily.rolling(DAYS).mean().shift(1 - DAYS).dropna()
    advice = "The file has no such days."
    if running.max() > needed:
        advice = f"Its hottest are from --start {running.idxmax():%Y-%m-%d}."
    raise DataError(
        f"{what} averages {mean:.1f} °C. The study is of cooling, and needs {DAYS} days that average more "
        f"than the highest set-point, {needed:.0f} °C. {advice}"
    )
