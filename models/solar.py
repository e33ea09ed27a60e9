"""Sunlight on a tilted plane."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ocp.errors import DataError, warn
from ocp.signals import held, interpolated, is_held
from ocp.support.checks import Array, choice, listing, number, spellchecked

PARTS = 12  # of an interval, in each of which the sun is placed
LEAST_DAYS_TO_JUDGE = 28
MOST_MINUTES_OFF = 35


@spellchecked
def plane_irradiance(
    weather: pd.DataFrame,
    *,
    tilt_deg: float,
    azimuth_deg: float,
    latitude: float | None = None,
    longitude: float | None = None,
    albedo: float = 0.2,
    sky: str = "haydavies",
) -> pd.Series:
    """The irradiance on a plane in W/m², by pvlib, from a frame with `ghi`, `dni` and `dhi` in W/m².

    `ghi` alone is enough: Erbs' correlation then splits it. Tilt is from the horizontal, and azimuth
    clockwise from north (south is 180). Latitude is positive to the north and longitude to the east; both
    default to those that `read_weather` found. `sky` is "haydavies", "perez" or "isotropic".

    The index needs a time zone. If the radiation is held, as from `read_weather` or `ocp.held`, each row is
    the mean from its time to the next, the sun is placed in the middle of the sunlit part of that interval,
    and the result is held too.
    """
    import pvlib  # slow to import, and seldom needed

    if not isinstance(weather, pd.DataFrame) or "ghi" not in weather:
        found = (
            listing(weather.columns) if isinstance(weather, pd.DataFrame) else f"a {type(weather).__name__}"
        )
        raise DataError(f"The weather must be a frame with the column 'ghi', in W/m²; got {found}.")
    if not isinstance(weather.index, pd.DatetimeIndex) or weather.index.tz is None:
        raise DataError(
            "The sun's position needs timestamps with a time zone. Use weather.tz_localize(zone)."
        )
    tilt = number(tilt_deg, "tilt_deg", least=0, most=180)
    azimuth = number(azimuth_deg, "azimuth_deg (clockwise from north)", least=0, most=360)
    place = _coordinate(weather, "latitude", latitude, 90), _coordinate(weather, "longitude", longitude, 180)
    if place[1] != weather.attrs.get("longitude"):  # the reader has checked its own
        check_clock(weather["ghi"], place[1], "The weather", "`longitude` (east is positive) and the zone")
    means = is_held(weather["ghi"])
    times, sunlit = weather.index, np.ones(len(weather))
    if means and len(times) > 1:
        times, sunlit = sunlit_middles(times, *place)
    sun = pvlib.solarposition.get_solarposition(times, *place)
    # A mean over the whole interval understates how bright the sky was while the sun was up.
    share = np.where(sunlit > 0, sunlit, 1.0)
    given = [name for name in ("ghi", "dni", "dhi") if name == "ghi" or _has(weather, name)]
    light = weather[given].astype(float).div(share, axis=0).set_axis(times)
    dni, dhi = _split(light, sun)
    parts = pvlib.irradiance.get_total_irradiance(
        surface_tilt=tilt,
        surface_azimuth=azimuth,
        solar_zenith=sun["apparent_zenith"],
        solar_azimuth=sun["azimuth"],
        dni=dni * (sunlit > 0),
        ghi=light["ghi"],
        dhi=dhi,
        dni_extra=pvlib.irradiance.get_extra_radiation(times),
        albedo=number(albedo, "albedo", least=0, most=1),
        model=choice(sky, "`sky`", ("haydavies", "perez", "isotropic")),
    )
    # Perez' model has no value in the dark, while a gap in the weather must stay a gap.
    total = share * (parts["poa_direct"] + parts["poa_sky_diffuse"].fillna(0) + parts["poa_ground_diffuse"])
    values = np.where(light.notna().all(axis=1), total, np.nan)
    series = pd.Series(values, weather.index, name="irradiance_w_m2")
    return held(series) if means else interpolated(series)


def sunlit_middles(
    starts: pd.DatetimeIndex, latitude: float, longitude: float
) -> tuple[pd.DatetimeIndex, Array]:
    """The middle of each interval's sunlit part (of all of it at night), and that part's share."""
    import pvlib

    steps = starts[1:] - starts[:-1]
    steps = steps.append(steps[-1:]).as_unit("ns")
    for position in np.flatnonzero(~(steps > pd.Timedelta(0)))[:1] + 1:
        raise DataError(f"The weather needs increasing times, but {starts[position]} is not.")
    if steps.median() > pd.Timedelta(hours=3):
        raise DataError(
            f"The weather holds means over {steps.median()}, too long to place the sun; 3 hours is the most."
        )
    fractions = (np.arange(PARTS) + 0.5) / PARTS
    elevations = [
        pvlib.solarposition.ephemeris(starts + steps * fraction, latitude, longitude)["apparent_elevation"]
        for fraction in fractions
    ]
    up = np.array(elevations) > 0
    middles = np.where(up.any(axis=0), fractions @ up / np.maximum(up.sum(axis=0), 1), 0.5)
    return starts + steps * middles, up.mean(axis=0)


def check_clock(ghi: pd.Series, longitude: float, what: str, suspects: str) -> None:
    """Warn if, over weeks, daylight is not centred on solar noon. Clouds hardly move that centre."""
    import pvlib

    times = ghi.index
    lit = (ghi > 5).to_numpy()
    if len(times) < 2 or times[-1] - times[0] < pd.Timedelta(days=LEAST_DAYS_TO_JUDGE):
        return
    step = (times[1:] - times[:-1]).median()
    if step > pd.Timedelta(hours=1) or not 0.2 < lit.mean() < 0.8:
        return
    times = (times[lit] + step / 2 * int(is_held(ghi))).tz_convert("UTC")
    minutes = 60 * times.hour + times.minute + 4 * longitude - 720
    minutes = np.asarray(minutes + pvlib.solarposition.equation_of_time_spencer71(times.day_of_year))
    off = 4 * np.angle(np.exp(1j * np.radians(minutes / 4)).mean(), deg=True)
    if abs(off) > MOST_MINUTES_OFF:
        warn(
            f"{what} has its daylight about {abs(off):.0f} minutes {'later' if off > 0 else 'earlier'} than "
            f"the sun at longitude {longitude:g}. Check {suspects}."
        )


def _coordinate(weather: pd.DataFrame, name: str, given: float | None, most: float) -> float:
    value = weather.attrs.get(name) if given is None else given
    if value is None:
        raise DataError(f"The weather does not say where it is from. Give `{name}` in degrees.")
    return number(value, name, least=-most, most=most)


def _has(weather: pd.DataFrame, name: str) -> bool:
    return name in weather and bool(weather[name].notna().any())


def _split(light: pd.DataFrame, sun: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Direct normal and diffuse light: as given, as the rest of the global, or by Erbs."""
    import pvlib

    ghi, height = light["ghi"], np.cos(np.radians(sun["zenith"])).clip(lower=0)
    if "dni" in light:
        return light["dni"], light["dhi"] if "dhi" in light else (ghi - light["dni"] * height).clip(lower=0)
    if "dhi" in light:
        dni = (ghi - light["dhi"]).clip(lower=0) / height.where(sun["zenith"] < 87, np.inf)
    else:
        dni = pvlib.irradiance.erbs(ghi, sun["zenith"], light.index)["dni"]
    # Near the horizon a small error in the global would make a beam brighter than the sun.
    dni = np.minimum(dni, pvlib.irradiance.get_extra_radiation(light.index))
    return dni, ghi - dni * height
