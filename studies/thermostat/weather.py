"""The study's three days: from a weather file, or synthetic."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import CubicHermiteSpline

from ocp import DataError, models
from ocp.checks import Array
from ocp.signals import is_held
from ocp.studies.days import weather_days
from ocp.studies.thermostat.published import COMFORT_C, DAYS, HOURS

USUAL_START = (7, 12)
TIMES = 3600.0 * np.arange(HOURS + 1)
# The lows and highs of 12 to 14 July in the typical year of Phoenix; their hours are assumed.
DESIGN_DAYS_C = ((29.4, 41.1), (26.7, 42.2), (29.4, 43.3))
COLDEST_AND_HOTTEST_HOUR = (5, 16)
DAYLIGHT_HOURS = (6, 19)
NOON_W_M2 = 950.0
TILT_DEG = 30
MOST_HOURS_FROM_SUN = 3.5
DESIGN_SUN = f"synthetic sun, up to {NOON_W_M2:.0f} W/m²"


@dataclass(frozen=True)
class Weather:
    """The outdoor °C at each of `TIMES`, and the mean W/m² on the solar panels in each hour between."""

    outdoor_c: Array
    irradiance_w_m2: Array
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


def _design_sun() -> Array:
    rise, fall = DAYLIGHT_HOURS
    through_daylight = (np.arange(HOURS) % 24 + 0.5 - rise) / (fall - rise)
    return NOON_W_M2 * np.sin(np.pi * through_daylight.clip(0, 1)).round(12)


def _from_file(path: Path, start: str | None, timezone: str | None) -> Weather:
    name = path.name
    data, days = weather_days(path, name, start, DAYS, USUAL_START, timezone)
    first, step = days.first, data.index[1] - data.index[0]
    assert first is not None
    if "temp_air" not in data:
        raise DataError(f"{name} has no column 'temp_air'; the study needs the outdoor temperature.")
    if "longitude" in data.attrs:
        ahead = (first.utcoffset().total_seconds() / 3600 - data.attrs["longitude"] / 15 + 12) % 24 - 12
        if abs(ahead) > MOST_HOURS_FROM_SUN:
            raise DataError(
                f"{name} is in {first.tz}, {abs(ahead):.0f} h from the sun at its site, and prices follow "
                "the local clock. Give the local zone with --timezone."
            )
    rows = data.loc[first - step : first + days.span + step]
    seconds = np.asarray((rows.index - first).total_seconds())

    def complete(values: Array, what: str) -> Array:
        for hour in np.flatnonzero(np.isnan(values))[:1]:
            when = first + pd.Timedelta(hours=hour)
            raise DataError(f"{name} has no {what} at {when}. Choose other days with --start.")
        return values

    outdoor = complete(np.interp(TIMES, seconds, rows["temp_air"]), "temperature")
    _check_heat(outdoor, data["temp_air"], f"{name} from {days.describe_first()}")
    sun, panels = _design_sun(), f"{DESIGN_SUN}, since the file has no radiation"
    if "ghi" in rows:
        light, panels = rows["ghi"], "level panels assumed, since the file names no site"
        if "latitude" in data.attrs:
            azimuth = 180 if data.attrs["latitude"] >= 0 else 0
            light = models.plane_irradiance(rows, tilt_deg=TILT_DEG, azimuth_deg=azimuth)
            panels = f"panels assumed at {TILT_DEG}° towards the equator"
        sun = complete(_hourly_means(light, seconds), "radiation")
    kind = "actual weather" if days.actual else "typical year"
    return Weather(outdoor, sun, f"{kind} of {name}, {HOURS} h from {days.describe_first()}; {panels}")


def _hourly_means(light: pd.Series, seconds: Array) -> Array:
    minutes = np.arange(30, TIMES[-1], 60)
    if is_held(light):
        values = light.to_numpy()[np.searchsorted(seconds, minutes) - 1]
    else:
        values = np.interp(minutes, seconds, light)
    return values.reshape(HOURS, 60).mean(axis=1).clip(min=0)


def _check_heat(outdoor: Array, whole_file: pd.Series, what: str) -> None:
    """The paper bills heating as negative cooling, so on mild days every bill would be a payment."""
    mean, needed = outdoor[:-1].mean(), COMFORT_C[1]
    if mean > needed:
        return
    running = whole_file.resample("D").mean().iloc[:-1].rolling(DAYS).mean().shift(1 - DAYS).dropna()
    advice = "The file has no such days."
    if running.max() > needed:
        advice = f"Its hottest are from --start {running.idxmax():%Y-%m-%d}."
    raise DataError(
        f"{what} averages {mean:.1f} °C. The study is of cooling, and needs {DAYS} days that average more "
        f"than the highest set-point, {needed:.0f} °C. {advice}"
    )
