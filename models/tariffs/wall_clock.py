"""The wall clock by which a tariff's hours go."""

import datetime
import zoneinfo
from typing import Any, TypeAlias

from ocp.errors import DataError, ModelError
from ocp.signals import Horizon, WallClock

Zone: TypeAlias = str | datetime.tzinfo


def read_timezone(timezone: Any) -> datetime.tzinfo | None:
    """A zone from its name."""
    if timezone is None or isinstance(timezone, datetime.tzinfo):
        return timezone
    try:
        return zoneinfo.ZoneInfo(timezone)
    except (KeyError, OSError, TypeError, ValueError):
        raise ModelError(f"timezone must be a name such as 'Europe/Amsterdam'; got {timezone!r}.") from None


def wall_clock(horizon: Horizon, timezone: datetime.tzinfo | None) -> WallClock:
    origin = horizon.origin
    if origin is None:
        raise ModelError(
            "This tariff depends on the date or the hour, but the horizon has no timestamps. "
            "Give it as horizon=(start, end) with timestamps, for a model that counts seconds."
        )
    if timezone is not None and origin.tz is None:
        raise DataError(
            f"The tariff's hours are in {timezone}, but the times from {origin} have no time zone. Use "
            "tz_localize to say which is meant, or leave out `timezone` if they are the tariff's own."
        )
    return WallClock(origin if timezone is None else origin.tz_convert(timezone), horizon.start, horizon.end)
