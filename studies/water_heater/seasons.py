"""Which days of the draws the study runs on."""

from dataclasses import dataclass

import pandas as pd

from ocp import DataError
from ocp.studies.days import DAY
from ocp.studies.water_heater import published
from ocp.studies.water_heater.draws import Draws

MIDDLES = {"summer": pd.Timestamp("2025-07-15"), "winter": pd.Timestamp("2025-01-15")}
# What a forecast needs: so many whole days among those it looks back on, and a recent one.
NEEDED_DAYS, LOOK_BACK_DAYS, RECENT_DAYS = 7, 28, 3


@dataclass(frozen=True)
class Dates:
    """The days of each season, those from `--start` first, and the baseline's days if there are enough."""

    seasons: dict[str, list[pd.Timestamp]]
    baseline: list[pd.Timestamp]
    source: str

    @property
    def first(self) -> pd.Timestamp:
        return next(iter(self.seasons.values()))[0]


def season_of(date: pd.Timestamp) -> str:
    """The tariff's season: all that is not summer counts as winter."""
    return "summer" if date.month in published.SUMMER_MONTHS else "winter"


def choose_dates(
    draws: Draws, start: pd.Timestamp | None, days: int = 3, baseline_days: int = published.BASELINE_DAYS
) -> Dates:
    """So many `days` from `start`, and as many of the other season, as near to its middle as can be."""
    whole = _whole_days(draws)
    earlier = whole.shift(fill_value=False)
    known = earlier.rolling(LOOK_BACK_DAYS, 1).sum()
    usable = whole & (known >= NEEDED_DAYS) & (earlier.rolling(RECENT_DAYS, 1).sum() > 0)
    ends = usable.index[usable.rolling(days).sum() == days]
    starts = [date for date in ends - (days - 1) * DAY if _is_one_season(date, days)]

    def before(date: pd.Timestamp) -> list[pd.Timestamp]:
        found = usable[date - 2 * baseline_days * DAY : date - DAY]
        return list(found.index[found][-baseline_days:]) if found.sum() >= baseline_days else []

    if not starts or (start is not None and start not in starts):
        raise DataError(_refusal(draws, start, days, whole, usable, starts))
    if start is None:
        start = min(starts, key=lambda date: (_distance(date, "summer") > 0, not before(date)))
    seasons = {season_of(start): start}
    (other,) = MIDDLES.keys() - seasons.keys()
    candidates = [date for date in starts if season_of(date) == other and abs(date - start) >= days * DAY]
    if candidates:
        seasons[other] = min(candidates, key=lambda date: (_distance(date, other), abs(date - start)))
    source = " and ".join(f"{days} {name} days from {date:%Y-%m-%d}" for name, date in seasons.items())
    if not candidates:
        source += f"; the draws have no {days} {other} days in a row with a history, so {other} is left out"
    runs = {name: list(pd.date_range(date, periods=days)) for name, date in seasons.items()}
    return Dates(runs, before(start), source)


def _is_one_season(first: pd.Timestamp, days: int) -> bool:
    return season_of(first) == season_of(first + (days - 1) * DAY)


def _whole_days(draws: Draws) -> pd.Series:
    """Whether each date was measured from midnight to midnight."""
    times = draws.litres.index
    whole = draws.litres.notna().groupby(times.tz_localize(None).normalize()).all()
    whole.iloc[0] &= times[0] == draws.at(whole.index[0])
    whole.iloc[-1] &= times[-1] + draws.step == draws.at(whole.index[-1], 24)
    return whole.asfreq("D", fill_value=False)


def _distance(date: pd.Timestamp, season: str) -> int:
    """The days to the nearest middle of a season."""
    return min(abs((date - MIDDLES[season].replace(year=date.year + later)).days) for later in (-1, 0, 1))


def _refusal(
    draws: Draws,
    start: pd.Timestamp | None,
    days: int,
    whole: pd.Series,
    usable: pd.Series,
    starts: list[pd.Timestamp],
) -> str:
    gaps = draws.litres.index[draws.litres.isna()]
    extent = f"{draws.name} runs from {whole.index[0]:%Y-%m-%d} to {whole.index[-1]:%Y-%m-%d}"
    if start is None or not starts:
        holes = f" Its first gap is at {gaps[0]}; if a gap means no water, write 0." if len(gaps) else ""
        return (
            f"{extent}, with {whole.sum()} whole days. That is too short a history: the study needs {days} "
            f"days in a row of one season without a gap, after {NEEDED_DAYS} whole days for the "
            f"forecast.{holes}"
        )
    nearest = min(starts, key=lambda date: abs(date.toordinal() - start.toordinal()))
    advice = f"The nearest --start that works is {nearest:%Y-%m-%d}."
    if not whole.index[0] <= start <= whole.index[-1] - (days - 1) * DAY:
        return f"{extent}, and so lacks the {days} days from {start.date()}. {advice}"
    if not _is_one_season(start, days):
        return f"The tariff's season changes within the {days} days from {start.date()}. {advice}"
    begin, end = draws.span(start, days)
    for gap in gaps[(gaps >= begin) & (gaps < end)][:1]:
        return f"{draws.name} has a gap at {gap}, within the days from --start. Fill it in. {advice}"
    date = usable[start:].idxmin()
    if not whole[date]:
        return f"{draws.name} holds only a part of {date:%Y-%m-%d}. {advice}"
    return (
        f"{draws.name} has too short a history before {date:%Y-%m-%d}: a forecast needs {NEEDED_DAYS} whole "
        f"days among the last {LOOK_BACK_DAYS}, and one among the last {RECENT_DAYS}. {advice}"
    )
