"""Sunlight on a tilted plane."""

from __future__ import annotations

import pandas as pd

from ocp.checks import choice, listing, number, spellchecked
from ocp.errors import DataError
from ocp.signals import held, interpolated, is_held

COLUMNS = ["ghi", "dni", "dhi"]


@spellchecked
def plane_irradiance(
    weather: pd.DataFrame,
    *,
    tilt_deg: float,
    azimuth_deg: float,
    latitude: float,
    longitude: float,
    albedo: float = 0.2,
    sky: str = "haydavies",
) -> pd.Series:
    """The irradiance on a plane in W/m², by pvlib, from a frame with `ghi`, `dni` and `dhi` in W/m².

    Tilt is from the horizontal, and azimuth clockwise from north (south is 180). Latitude is positive to
    the north and longitude to the east. `sky` is "haydavies", "perez" or "isotropic".

    The index needs a time zone. If the frame is marked with `ocp.held`, each row is the mean from its time
    to the next, the sun is placed in the middle, and the result is held too.
    """
    import pvlib  # slow to import, and seldom needed

    if not isinstance(weather, pd.DataFrame) or not set(COLUMNS) <= set(weather.columns):
        found = (
            listing(weather.columns) if isinstance(weather, pd.DataFrame) else f"a {type(weather).__name__}"
        )
        raise DataError(f"The weather must be a frame with the columns {listing(COLUMNS)}; got {found}.")
    if not isinstance(weather.index, pd.DatetimeIndex) or weather.index.tz is None:
        raise DataError(
            "The sun's position needs timestamps with a time zone. Use weather.tz_localize(zone)."
        )
    times = weather.index
    if is_held(weather) and len(times) > 1:
        steps = times[1:] - times[:-1]
        times = times + steps.append(steps[-1:]) / 2
    sun = pvlib.solarposition.get_solarposition(
        times,
        number(latitude, "latitude", least=-90, most=90),
        number(longitude, "longitude", least=-180, most=180),
    )
    light = weather[COLUMNS].astype(float).set_axis(times)
    parts = pvlib.irradiance.get_total_irradiance(
        surface_tilt=number(tilt_deg, "tilt_deg", least=0, most=180),
        surface_azimuth=number(azimuth_deg, "azimuth_deg (clockwise from north)", least=0, most=360),
        solar_zenith=sun["apparent_zenith"],
        solar_azimuth=sun["azimuth"],
        dni=light["dni"],
        ghi=light["ghi"],
        dhi=light["dhi"],
        dni_extra=pvlib.irradiance.get_extra_radiation(times),
        albedo=number(albedo, "albedo", least=0, most=1),
        model=choice(sky, "`sky`", ("haydavies", "perez", "isotropic")),
    )
    # Perez' model has no value in the dark, while a gap in the weather must stay a gap.
    total = parts["poa_direct"] + parts["poa_sky_diffuse"].fillna(0) + parts["poa_ground_diffuse"]
    series = total.where(light.notna().all(axis=1)).set_axis(weather.index).rename("irradiance_w_m2")
    return held(series) if is_held(weather) else interpolated(series)
