"""Turns the times on a wall clock into instants, across changes of the clocks."""

import datetime
import re
import zoneinfo
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.readers.abbreviations import zone_abbreviated_in
from ocp.models.readers.dates import offset_of
from ocp.models.readers.table import Table
from ocp.support.checks import Array

TICK = np.timedelta64(1, "us")
DAY = np.timedelta64(1, "D")
NO_TIME = np.datetime64("NaT", "us")

_OFFSET = r"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?"
_ZONE_LABEL = "time[ _]?zone|zeitzone|times? (?:are )?in"
_REGIONS = {"CES?T|MES?Z": "Europe/Brussels", "EES?T": "Europe/Athens", "WET/WEST": "Europe/Lisbon"}


def zone_of(timezone: Any) -> datetime.tzinfo | None:
    """The zone for a name such as "Europe/Amsterdam" or an offset such as "UTC+10:00"."""
    if timezone is None or isinstance(timezone, datetime.tzinfo):
        return timezone
    try:
        if re.fullmatch(rf"{_OFFSET}|[-+]\d\d:?\d\d", timezone):
            return datetime.timezone(datetime.timedelta(seconds=offset_of(timezone)))
        # Through pandas, so that the zone equals that of the user's own timestamps.
        zone: datetime.tzinfo = pd.Timestamp(0, tz=timezone or "?").tz
        return zone
    except (KeyError, ValueError, TypeError, OSError, zoneinfo.ZoneInfoNotFoundError):
        raise ModelError(
            f"timezone must be a name such as 'Europe/Amsterdam' or an offset such as 'UTC+01:00'; "
            f"got {timezone!r:.60}."
        ) from None


def zone_named_in(header: str) -> datetime.tzinfo | None:
    """The zone that a column's name gives, as in "MTU (CET/CEST)" or "utc_timestamp"."""
    if offset := re.search(_OFFSET, header.upper()):
        return zone_of(offset[0])
    for pattern, zone in {**_REGIONS, "UTC|GMT": "UTC"}.items():
        if re.search(rf"(?<![A-Z])({pattern})(?![A-Z/])|\(({pattern})/", header.upper()):
            return zone_of(zone)
    region = re.search(r"(Africa|America|Asia|Atlantic|Australia|Europe|Pacific)/\w+", header)
    return zone_of(region[0]) if region and region[0] in zoneinfo.available_timezones() else None


def zone_stated_in(table: Table) -> datetime.tzinfo | None:
    """The one zone in a column called "Time zone", or in a title such as "Time zone: UTC"."""
    # Open-Meteo names a region, but keeps one offset all year.
    for seconds in table.stated("utc_offset_seconds"):
        if re.fullmatch(r"-?[0-4]?\d{1,4}", seconds):
            return datetime.timezone(datetime.timedelta(seconds=int(seconds)))
    zones = set(map(zone_named_in, table.stated(_ZONE_LABEL)))
    return zones.pop() if len(zones) == 1 else None


def zone_of_file(table: Table, columns: list[str], given: datetime.tzinfo | None) -> datetime.tzinfo | None:
    """The zone that the file gives for the times in these columns, by name, offset or abbreviation."""
    header = " ".join(columns)
    named = zone_abbreviated_in(header, given, table.name) or zone_named_in(header) or zone_stated_in(table)
    stated = " ".join(f"({text.strip('()[]')})" for text in table.stated(_ZONE_LABEL))
    return named or zone_abbreviated_in(stated, given, table.name)


def readings(wall: Array, zone: datetime.tzinfo) -> tuple[Array, Array]:
    """The earlier and the later instant, in UTC, at which the clock shows each time; NaT if it never does."""
    index = pd.DatetimeIndex(wall)
    one, other = (
        index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy("datetime64[us]")
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def localize(wall: Array, known: Array, zone: datetime.tzinfo, place: Callable[[int], str]) -> Array:
    """Instants in UTC for times in the order of time; NaT in a skipped hour.

    `known` holds the instants that the file itself gives, and NaT elsewhere.
    """
    early, late = readings(wall, zone)
    instants = np.where(np.isnat(known), early, known)
    twice = np.flatnonzero(late > early)
    for rows in np.split(twice, np.flatnonzero(np.diff(wall[twice]) > DAY) + 1):
        open_rows = np.isnat(known[rows])
        if not open_rows.any():
            continue
        back = np.flatnonzero(np.diff(wall[rows]) <= 0 * TICK)
        if len(back) == 1:
            second = np.arange(len(rows)) > back[0]
        elif len(back):
            second = pd.Index(wall[rows]).duplicated()
        elif (rows[0] == 0) != (rows[-1] == len(wall) - 1):
            # The file starts or ends within the repeated hour, and is taken to have no gap there.
            second = np.full(len(rows), rows[0] == 0)
        else:
            raise DataError(
                f"{place(rows[0])}: {pd.Timestamp(wall[rows[0]])} happens twice in {zone}, as the clocks go "
                "back, but the file has it once. Add the other hour's rows, empty if need be. "
                + _fixed_clock(zone)
            )
        instants[rows[second & open_rows]] = late[rows[second & open_rows]]
    return instants


def skipped_error(place: str, wall: Any, zone: datetime.tzinfo | None) -> DataError:
    """The error for a value at a time that the clocks jump over."""
    return DataError(
        f"{place}: {pd.Timestamp(wall)} does not exist in {zone}, as the clocks go forward, but the row has "
        f"a value. Delete the row if it is only a filler. {_fixed_clock(zone)}"
    )


def first_after(starts: Array, walls: list[Array], zone: datetime.tzinfo | None) -> Array:
    """The first instant after each start at which the clock shows, or is about to show, one of the times.

    An interval that ends as the clocks change is written with the old time by some, the new by others.
    """
    if zone is not None:
        walls = [
            at + nudge for wall in walls for nudge in (0 * TICK, TICK) for at in readings(wall - nudge, zone)
        ]
    ends: Array = np.fmin.reduce([np.where(wall > starts, wall, NO_TIME) for wall in walls])
    return ends


def _fixed_clock(zone: datetime.tzinfo | None) -> str:
    winter = min(pd.Timestamp(2025, month, 1, tz=zone).utcoffset() for month in (1, 7))
    return (
        f"If the file's clock never changes, pass its offset, such as timezone='{datetime.timezone(winter)}'."
    )
