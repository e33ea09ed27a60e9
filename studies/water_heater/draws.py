"""The hot water drawn: from a meter file, or synthetic."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ocp
from ocp import DataError, models
from ocp.studies.water_heater import published

SEED = 0
SYNTHETIC_REACH_DAYS = 330  # to either side: the other season, and its history
# Of each kind of draw: its share of the water, its mean litres, and the five-minute intervals that it lasts.
KINDS = ((0.6, 30.0, 2), (0.4, 3.0, 1))
LONGEST_INTERVAL = pd.Timedelta(hours=1)
OTHER_UNIT = re.compile(
    r"(?<![a-z])(m3|m³|m\^3|ft3|ft³|gal|gallons?|[km]?wh?|[lg]p[msh]|ml)(?![a-z])"
    r"|((/|per)[ _]?|(?<![a-z])(l|litres?|liters?)[ _])(s|sec|second|min|minute|h|hr|hour)(?![a-z])"
    r"|flow|(?<![a-z])rate",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Draws:
    """`litres` in the interval from each of its regular times, with NaN in gaps. `name` is for errors."""

    litres: pd.Series
    name: str
    source: str

    @property
    def step(self) -> pd.Timedelta:
        return self.litres.index[1] - self.litres.index[0]

    @property
    def l_per_min(self) -> pd.Series:
        return ocp.held(self.litres / (self.step / pd.Timedelta(minutes=1)))

    def at(self, date: pd.Timestamp, hour: float = 0) -> pd.Timestamp:
        """The instant at which the meter's clock shows this hour of a date."""
        wall = date + pd.Timedelta(hours=hour)
        return wall.tz_localize(self.litres.index.tz, ambiguous=True, nonexistent="shift_forward")

    def span(self, date: pd.Timestamp, days: int = 1) -> tuple[pd.Timestamp, pd.Timestamp]:
        """From a date's midnight to that so many days later."""
        return self.at(date), self.at(date, 24 * days)


def read_draws(path: Path, step: str = published.STEP, **options: Any) -> Draws:
    """A file of litres per interval. The `options` are those of `read_series`."""
    series = models.read_series(path, unit="other", **options)
    if not isinstance(series.index, pd.DatetimeIndex) or len(series) < 2:
        raise DataError(f"{path.name} needs rows of a date with its time, and the litres drawn from then on.")
    if unit := OTHER_UNIT.search(str(series.name)):
        raise DataError(
            f"The column {series.name!r} of {path.name} has {unit.group()!r} in its name, and the study "
            "needs litres per interval. Convert it and name it 'litres', or choose another with --column."
        )
    if "stamped" not in options and series.attrs["never_falls"]:
        raise DataError(
            f"{path.name} never falls, resets aside, so it may be a running total. Pass stamped='register' "
            "if it is, or stamped='start' or 'end' if it is each interval's litres."
        )
    for time in series.index[series < 0][:1]:
        raise DataError(
            f"{path.name} has {series[time]:g} litres at {time}. Correct it, or leave it empty as a gap."
        )
    if not (series > 0).any():
        raise DataError(f"{path.name} has no water drawn at any time.")
    interval = series.index.to_series().diff().median()
    if interval > LONGEST_INTERVAL:
        raise DataError(f"{path.name} has a row every {interval}; the study needs at least one an hour.")
    source = f"{path.name}, read as litres per {interval / pd.Timedelta(minutes=1):g} min"
    if interval > pd.Timedelta(step):
        source += " and spread evenly, which hides short peaks and so flatters comfort"
    clock = f"in {series.index.tz}" if series.index.tz else "as written"
    return Draws(regridded(series, step), path.name, f"{source}; times {clock}")


def regridded(litres: pd.Series, step: str) -> pd.Series:
    """The same water in intervals of `step`. One that touches a gap is a gap."""
    starts, length = litres.index.as_unit("ns").asi8, pd.Timedelta(step).value
    edges = np.append(starts, 2 * starts[-1] - starts[-2])
    grid = length * np.arange(-(-edges[0] // length), edges[-1] // length + 1)
    if len(grid) < 3:
        raise DataError(f"The draws cover only {pd.Timedelta(edges[-1] - edges[0])}; the study needs days.")

    def shared_out(amounts: pd.Series) -> np.ndarray:
        totals = np.append(0, np.cumsum(amounts.to_numpy(float)))
        return np.diff(np.interp(grid - edges[0], edges - edges[0], totals)).round(6).clip(0)

    index = pd.DatetimeIndex(grid[:-1].view("datetime64[ns]"), name="time")
    index = index.tz_localize("UTC").tz_convert(litres.index.tz)
    return pd.Series(shared_out(litres.fillna(0)), index, name="litres").mask(shared_out(litres.isna()) > 0)


def synthetic_draws(around: pd.Timestamp, step: str = published.STEP) -> Draws:
    """Showers and taps at random times, most in the morning and evening. A date always gets the same."""
    if not 1900 <= around.year <= 2200:
        raise DataError(f"--start must be in the years 1900 to 2200; got {around.date()}.")
    reach = pd.Timedelta(days=SYNTHETIC_REACH_DAYS)
    dates, hours = pd.date_range(around - reach, around + reach), (np.arange(288) + 0.5) / 12
    shape: np.ndarray = np.full(len(hours), 0.06) + sum(
        height * np.exp(-(((hours - hour) / width) ** 2) / 2)
        for hour, width, height in ((7.25, 1.2, 1.0), (12.5, 3.0, 0.35), (19.75, 1.9, 0.6))
    )
    summer, winter = published.LITRES_A_DAY["summer"], published.LITRES_A_DAY["winter"]
    litres = np.zeros((len(dates), len(hours)))
    for row, date in zip(litres, dates, strict=True):
        random = np.random.default_rng([SEED, date.toordinal()])
        total = summer + (winter - summer) * np.cos(np.pi * (date.dayofyear - 15) / 365) ** 2
        for share, size, intervals in KINDS:
            counts = random.poisson(total * share / size * shape / shape.sum())
            begun = random.gamma(4 * counts, size / 4)
            row += np.convolve(begun, np.full(intervals, 1 / intervals))[: len(hours)]
    series = pd.Series(litres.ravel().round(1), pd.date_range(dates[0], periods=litres.size, freq="5min"))
    source = f"synthetic (seed {SEED}), with the paper's daily litres on average in July and in January"
    return Draws(regridded(series, step), "The synthetic series", source)
