"""The one reader of what users write for a time or a length of time."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ocp.errors import ModelError, warn
from ocp.support.checks import is_number, number

HOUR = 3600.0
DAY = 86400.0
# The labels of a clock's unit that are understood.
SECONDS_IN = {
    label: seconds
    for labels, seconds in {
        "s sec second seconds": 1.0,
        "min minute minutes": 60.0,
        "h hr hour hours": HOUR,
        "d day days": DAY,
    }.items()
    for label in labels.split()
}
TIME_OF_DAY = re.compile(r"(\d\d?)(?::([0-5]\d)(?::([0-5]\d))?|(?= ?[ap])) ?(?:([ap])\.?m\.?)?", re.I)
NAMED_OFFSET = re.compile(r" ?(?:UTC|GMT) ?([+-])(\d\d?)(?::?(\d\d))?$", re.I)
MISREAD_ISO = re.compile(r"P[^T]*[YM]|P.*\.\d+[WDHM]")  # months, years and fractions
SIGN_OF_A_DATE = re.compile(r"\d{4}|\d[-/.]\d+[-/.]\d|[a-zA-Z]{3}")
DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d{2,4}\b")

Duration: TypeAlias = float | str | datetime.timedelta | np.timedelta64
"""A number in the clock's units, or a duration such as "15min"."""
Time: TypeAlias = Duration | datetime.date | datetime.time | np.datetime64
"""A number on the clock, a duration since the start, a timestamp, or a time of day such as "07:30"."""
Span: TypeAlias = Sequence[Time]
"""A pair (from, to)."""


class OfDay(NamedTuple):
    """A time on the wall clock, in seconds from midnight."""

    seconds: float


def read_time(value: Any, what: str) -> float | pd.Timedelta | OfDay | pd.Timestamp:
    """Which of the four kinds of time this is."""
    if is_number(value):
        return number(value, what)
    for read in (as_time_of_day, as_duration, as_timestamp):
        if (found := read(value)) is not None:
            return found
    raise ModelError(
        f"{what} must be a number on the clock, a duration such as '8h', a time of day such as '07:30' or a "
        f"timestamp such as '2025-07-19 14:00'; got {value!r:.60}."
    )


def as_time_of_day(value: Any) -> OfDay | None:
    if isinstance(value, datetime.time) and value.tzinfo is None:
        return OfDay(HOUR * value.hour + 60 * value.minute + value.second)
    if not (isinstance(value, str) and (match := TIME_OF_DAY.fullmatch(value.strip()))):
        return None
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if half := match[4]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    seconds = HOUR * hour + 60 * minute + second
    return OfDay(seconds) if seconds <= DAY else None


def as_duration(value: Any) -> pd.Timedelta | None:
    # pandas reads digits alone as nanoseconds, and "1,5h" as 15 hours.
    is_text = isinstance(value, str) and re.search("[a-zA-Z]", value) and not re.search(r"\d[, ]\d", value)
    is_text = is_text and not MISREAD_ISO.match(value)
    if is_text or isinstance(value, datetime.timedelta | np.timedelta64 | pd.offsets.Tick):
        with contextlib.suppress(ValueError, OverflowError):
            return None if pd.isna(duration := pd.Timedelta(value)) else duration
    return None


def as_timestamp(value: Any) -> pd.Timestamp | None:
    if not isinstance(value, str | datetime.date | np.datetime64):
        return None
    if isinstance(value, str):  # pandas would take "UTC+1" for an hour behind
        value = NAMED_OFFSET.sub(lambda found: f"{found[1]}{found[2]:0>2}:{found[3] or '00'}", value)
    try:
        stamp = pd.Timestamp(value)
    except (ValueError, OverflowError):
        return None
    if pd.isna(stamp) or stamp.year < 1000:  # a text with no year, or digits such as "0830"
        return None
    if isinstance(value, str) and ":" in value and not SIGN_OF_A_DATE.search(value):
        warn(
            f"{value!r} has no date, and is read as today's. Give the date, or a plain time such as '07:30'."
        )
    match = DAY_OR_MONTH_FIRST.match(value) if isinstance(value, str) else None
    if match and int(match[1]) != int(match[2]) and max(int(match[1]), int(match[2])) <= 12:
        warn(f"{value!r} is read month first, as {stamp:%d %B}. Put the year first: '{stamp}'.")
    return stamp


def read_timestamp(value: Any, what: str) -> pd.Timestamp:
    if (stamp := as_timestamp(value)) is None:
        raise ModelError(f"{what} must be a timestamp such as '2025-07-19 14:00'; got {value!r:.60}.")
    return stamp


def read_duration(value: Any) -> pd.Timedelta:
    """One that states its unit."""
    if (duration := as_duration(value)) is None:
        raise ModelError(f'A length of time reads like "24h" or "90min"; got {value!r:.60}.')
    return duration


def length_of(length: Any, unit: str) -> float:
    """A number in the clock's units, or a duration such as "5min" if those are known."""
    if is_number(length):
        return float(length)
    return float(read_duration(length).total_seconds()) / seconds_in(unit, length)


def seconds_in(unit: str, given: object) -> float:
    """How long a unit of the clock is, which must be known to place what was `given`."""
    if unit not in SECONDS_IN:
        raise ModelError(
            f"The clock's unit is {repr(unit) if unit else 'not stated'}, so {given!r:.60} must be a number "
            'in its units. Or state it, as in ocp.Model(time_unit="h"): "s", "min", "h" or "d".'
        )
    return SECONDS_IN[unit]


def is_several(times: Any) -> bool:
    """Whether this is a list of times, and not one."""
    return bool(np.ndim(times))
