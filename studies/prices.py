"""A user's price files, laid over a study's days."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import ocp
from ocp import DataError, models
from ocp.studies.days import DAY, Days, read_zone


@dataclass(frozen=True)
class Prices:
    """Per kWh, by seconds from midnight of the first day. `caveat` is repeated under the tables.

    `date` is the first day on the prices' own clock, if they come from a file.
    """

    series: pd.Series
    source: str
    currency: str
    is_the_papers: bool = False
    caveat: str = ""
    date: datetime.date | None = None

    def at(self, seconds: np.ndarray) -> np.ndarray:
        if ocp.is_held(self.series):
            return self.series.to_numpy()[self.series.index.searchsorted(seconds, "right") - 1]
        return np.interp(seconds, self.series.index, self.series)


def read_price_files(paths: Sequence[Path], days: Days, zone: str | None, timezone: str | None) -> Prices:
    """Held prices over the study's days: of the same instants if they have them, else by the clock."""
    try:
        series = models.read_prices(list(paths), zone=zone)
    except DataError:
        if timezone is None:
            raise
        # Only a file that names no zone takes the district's: a market's days stay its own.
        series = models.read_prices(list(paths), zone=zone, timezone=timezone)
    # A market's clock stands in for that of weather from elsewhere, but UTC is no market's clock.
    if timezone is not None and (not days.of_weather or _is_in_utc(series)):
        series = series.tz_convert(read_zone(timezone))
    names = paths[0].name if len(paths) == 1 else f"{len(paths)} files ({paths[0].name} to {paths[-1].name})"
    return align(series, days, names + (f", zone {zone}" if zone else ""))


def _is_in_utc(series: pd.Series) -> bool:
    return str(series.index.tz) == "UTC"


def align(series: pd.Series, days: Days, name: str) -> Prices:
    """Lay a held, zoned series over the days, and say how."""
    published_part = series.loc[series.first_valid_index() : series.last_valid_index()].index
    steps = series.index[1:] - series.index[:-1]
    if steps.empty or series.isna().all():
        raise DataError(f"{name} holds no day of prices.")
    ends = series.index[1:].append(series.index[-1:] + steps[-1])
    begin, end = published_part[0], ends[series.index.get_loc(published_part[-1])]
    # Every change of price lies on this grid, in any zone.
    step = int(np.gcd.reduce([900, *np.unique(steps.total_seconds().round().astype(int))]))
    offsets = pd.to_timedelta(np.arange(0, days.span.total_seconds(), step), unit="s")
    first, caveat = days.first, ""
    if days.actual and first is not None and begin <= first and first + days.span <= end:
        instants = (first + offsets).tz_convert(begin.tz)
        how = f"the same instants as the weather, from {instants[0]:%Y-%m-%d %H:%M} in {begin.tz}"
    else:
        own = _whole_days(begin, end, first, name)[: days.count]
        wall = own[0] + offsets % (len(own) * DAY)
        instants = wall.tz_localize(begin.tz, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")
        dates = f"{own[0]:%Y-%m-%d}" + f" to {own[-1]:%Y-%m-%d}" * (len(own) > 1)
        ours = "the weather's first day" + (f", {days.describe_first()}" if first is not None else "")
        how = (
            f"{dates} in {begin.tz}, matched to the weather by time of day, not by instant: midnight of "
            f"{own[0]:%Y-%m-%d} is midnight of {ours}"
        )
        if not days.of_weather:
            how = f"{dates} in {begin.tz}"
        if _is_in_utc(series):
            how += "; UTC is taken as the local clock, unless --timezone names another"
        if len({moment.utcoffset() for moment in instants}) > 1:
            how += "; at the clock change, a repeated hour has its first price and a skipped one the next"
        if len(own) < days.count:
            caveat = f"The prices cover only {len(own)} of the {days.count} days, and are repeated in order."
            how += f"; repeated in order to fill the {days.count} days"
    values = series.to_numpy(dtype=float)[series.index.searchsorted(instants, "right") - 1]
    for position in np.flatnonzero(np.isnan(values))[:1]:
        raise DataError(f"{name} has no price at {instants[position]}. Add it, or choose another --start.")
    held = pd.Series(values, offsets.total_seconds())
    held = held[held.diff() != 0]
    held.loc[days.span.total_seconds()] = values[-1]
    currency = str(series.attrs.get("currency") or "")
    unit = f"{currency} per kWh" if currency else "per kWh, in the file's currency"
    return Prices(
        ocp.held(held), f"{name}, {unit}, held: {how}", currency, caveat=caveat, date=instants[0].date()
    )


def _whole_days(
    begin: pd.Timestamp, end: pd.Timestamp, wanted: pd.Timestamp | None, name: str
) -> pd.DatetimeIndex:
    """The local days: from the weather's date, or its day in another year, or else the first."""
    days = pd.date_range(begin.tz_localize(None).ceil("D"), end.tz_localize(None).floor("D") - DAY)
    if days.empty:
        raise DataError(
            f"{name} runs from {begin} to {end}; the study needs a day from midnight to midnight."
        )
    first = 0
    if wanted is not None:
        same_day = np.flatnonzero((days.month == wanted.month) & (days.day == wanted.day))
        first = int(min(same_day, key=lambda position: abs(days[position].year - wanted.year), default=0))
    return days[first:]
