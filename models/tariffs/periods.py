"""Prices, and when they apply."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.signals import DAY, HOUR, SAMPLING, Span, as_time_of_day, held, is_held, read_time
from ocp.support.checks import Array, is_number, number, spellchecked, whole_number
from ocp.support.settled import Settled

WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAYS = {
    "weekdays": (0, 1, 2, 3, 4),
    "weekends": (5, 6),
    **{spelling: (day,) for day, name in enumerate(WEEK) for spelling in (name, name[:3])},
}
SUNDAY = 6

TimeOfDay: TypeAlias = float | str | datetime.time
Hours: TypeAlias = Sequence[TimeOfDay] | Sequence[Sequence[TimeOfDay]]
Days: TypeAlias = str | Iterable[str]
Months: TypeAlias = int | Iterable[int]


@dataclass(frozen=True)
class Moments:
    """Some instants by the calendar: the month from 1, the day from Monday = 0, the second of the day."""

    month: Array
    day: Array
    second: Array

    @classmethod
    def of(cls, wall: pd.DatetimeIndex, holidays: pd.DatetimeIndex) -> Moments:
        dates = wall.normalize()
        day = np.where(dates.isin(holidays), SUNDAY, wall.dayofweek)
        return cls(wall.month.to_numpy(), day, (wall - dates).total_seconds().to_numpy())


@dataclass(frozen=True)
class Window:
    """Spans of the day, in seconds, on some days of the week in some months."""

    months: tuple[int, ...]
    days: tuple[int, ...]
    spans: tuple[tuple[float, float], ...]

    def holds(self, at: Moments) -> Array:
        in_hours = np.any([(low <= at.second) & (at.second < high) for low, high in self.spans], axis=0)
        return in_hours & np.isin(at.month, self.months) & np.isin(at.day, self.days)


ALWAYS = Window(tuple(range(1, 13)), tuple(range(7)), ((0.0, DAY),))


class Recurring(Settled):
    """Something named that applies at the same times every year."""

    def __init__(self, name: Any, hours: Any, days: Any, months: Any) -> None:
        if not isinstance(name, str):
            raise ModelError(f"`name` must be text; got {name!r:.60}.")
        self.name = name
        self._windows = [Window(_months(months), _days(days), _spans(hours))]

    def _holds(self, at: Moments) -> Array:
        return np.any([window.holds(at) for window in self._windows], axis=0)

    @property
    def _switches(self) -> Array:
        """The seconds of the day at which it may begin or end."""
        return np.unique([0.0, *(end % DAY for w in self._windows for span in w.spans for end in span)])


class Period(Recurring):
    """A price per kWh, as a number or a series of steps, that applies when all given conditions hold.

    `hours` is a pair (from, to) on the wall clock, such as (16, 21), (22, 6) or ("7:30", "9:00"), or a list
    of pairs. `days` is "weekdays", "weekends", "mon" to "sun", or a list. `months` lists every month, from
    1 to 12. Each instant is judged by its own date, also in hours that cross midnight.

    `during` is a pair of timestamps or a list of pairs, for events such as critical peaks. Text without a
    UTC offset is read in the tariff's zone. Periods with the same `name` share a line of the bill.
    """

    @spellchecked
    def __init__(
        self,
        price: float | pd.Series,
        *,
        hours: Hours | None = None,
        days: Days | None = None,
        months: Months | None = None,
        during: Span | Sequence[Span] | None = None,
        name: str = "",
    ) -> None:
        super().__init__(name, hours, days, months)
        self.price = _price(price)
        self._during = None if during is None else _pairs(during, "`during`", '("2025-07-15 14:00", ...)')
        for time in (time for pair in self._during or () for time in pair):
            if is_number(time) or not isinstance(read_time(time, "Each of `during`"), pd.Timestamp):
                raise ModelError(
                    f"`during` takes timestamps; got {time!r:.60}. For times of day use `hours`."
                )


def always_applies(period: Period) -> bool:
    return period._during is None and period._windows == [ALWAYS]


class DemandCharge(Recurring):
    """A price per kW on each calendar month's highest mean import over one metering interval.

    Only the intervals within `hours`, `days` and `months` count; these are as for `Period`.
    """

    @spellchecked
    def __init__(
        self,
        price_per_kw: float,
        *,
        hours: Hours | None = None,
        days: Days | None = None,
        months: Months | None = None,
        name: str = "",
    ) -> None:
        super().__init__(name, hours, days, months)
        self.price_per_kw = number(price_per_kw, "price_per_kw", least=0)


def read_periods(value: Any, what: str, plain_name: str) -> list[tuple[str, Period]]:
    """A price, or a list of prices of which the first that applies counts, each with its line's name."""
    entries = list(value) if isinstance(value, list | tuple) else [value]
    if not entries:
        raise ModelError(f"`{what}` is an empty list; expected a number, a series or a list of periods.")
    periods = [entry if isinstance(entry, Period) else Period(_price(entry, what)) for entry in entries]
    last = plain_name if len(periods) == 1 else "other times"
    named = [
        (period.name or (last if always_applies(period) else f"period {position}"), period)
        for position, period in enumerate(periods, 1)
    ]
    switches = np.unique(np.concatenate([period._switches for period in periods]))
    year = Moments(*(grid.ravel() for grid in np.meshgrid(ALWAYS.months, ALWAYS.days, switches)))
    taken = np.zeros(len(year.month), dtype=bool)
    for position, (name, period) in enumerate(named, 1):
        if taken[holds := period._holds(year)].all():
            raise ModelError(
                f"Entry {position} of `{what}`, {name!r}, never applies: those before it cover all its "
                "times. The first that applies counts, so list events first and the general price last."
            )
        taken |= holds & (period._during is None)
    return named


def read_holidays(holidays: Any) -> pd.DatetimeIndex:
    """Dates, at midnight and without a zone."""
    dates = []
    for day in _listed(holidays):
        try:
            date = datetime.date.fromisoformat(day) if isinstance(day, str) else day
            if not isinstance(date, datetime.date | np.datetime64) or pd.isna(date):
                raise ValueError
        except ValueError:
            raise ModelError(f"A holiday must be a date such as '2025-12-25'; got {day!r:.60}.") from None
        dates.append(pd.Timestamp(date).tz_localize(None).normalize())
    return pd.DatetimeIndex(dates)


def _price(price: Any, what: str = "price") -> float | pd.Series:
    if is_number(price):
        return number(price, f"`{what}`")
    if not isinstance(price, pd.Series):
        raise ModelError(
            f"`{what}` must be a number or a pandas series, or in a tariff a list of periods; got a "
            f"{type(price).__name__}."
        )
    if SAMPLING in price.attrs and not is_held(price):
        raise DataError(f"`{what}` is marked as interpolated, but prices are steps. Pass ocp.held(series).")
    return held(price)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _pairs(value: Any, what: str, example: str) -> list[tuple[Any, Any]]:
    entries = _listed(value)
    pairs = [_listed(entry) for entry in entries]
    if all(len(pair) == 1 for pair in pairs) and isinstance(value, tuple | list):
        pairs = [entries] if entries else []
    if any(len(pair) != 2 for pair in pairs):
        raise ModelError(f"{what} must be a pair (from, to) such as {example}, or a list; got {value!r:.80}.")
    return [(low, high) for low, high in pairs]


def _months(months: Any) -> tuple[int, ...]:
    if months is None:
        return ALWAYS.months
    chosen = [whole_number(month, "Each of `months`", 1, 12) for month in _listed(months)]
    if not chosen:
        raise ModelError("`months` is empty. Leave it out for the whole year.")
    # Beside hours=(16, 21), months=(6, 9) looks like a span.
    if isinstance(months, tuple) and len(chosen) == 2 and (chosen[1] - chosen[0]) % 12 > 1:
        span = [(chosen[0] + ahead - 1) % 12 + 1 for ahead in range((chosen[1] - chosen[0]) % 12 + 1)]
        raise ModelError(
            f"months={months} could be two months or a span. Give a list of every month: {chosen} or {span}."
        )
    return tuple(sorted(set(chosen)))


def _days(days: Any) -> tuple[int, ...]:
    if days is None:
        return ALWAYS.days
    names = [str(name).lower() for name in _listed(days)]
    if not names or not set(names) <= DAYS.keys():
        raise ModelError(f"`days` takes 'weekdays', 'weekends', 'mon' to 'sun' or a list; got {days!r:.60}.")
    chosen = [day for name in names for day in DAYS[name]]
    if isinstance(days, tuple) and len(chosen) == 2 and (chosen[1] - chosen[0]) % 7 > 1:
        raise ModelError(
            f"days={days} could be two days or a span. Give a list of every day: {names} is just the two."
        )
    return tuple(sorted(set(chosen)))


def _spans(hours: Any) -> tuple[tuple[float, float], ...]:
    if hours is None:
        return ALWAYS.spans
    spans = []
    for pair in _pairs(hours, "`hours`", "(16, 21)"):
        low, high = map(_second_of_day, pair)
        if low == high or (low, high) == (DAY, 0):
            raise ModelError(f"hours={pair} begins where it ends. Leave out `hours` for the whole day.")
        spans += [(low, high)] if low < high else [(low, DAY), (0.0, high)]
    if not spans:
        raise ModelError("`hours` is empty. Leave it out for the whole day.")
    return tuple(spans)


def _second_of_day(hour: Any) -> float:
    if of_day := as_time_of_day(hour):
        return of_day.seconds
    return float(round(HOUR * number(hour, "Each of `hours`, unless written like '7:30',", least=0, most=24)))
