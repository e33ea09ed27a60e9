"""When a vehicle is away and what it needs for that, from a daily rule or a table."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError, warn
from ocp.models.household.windows import DailyWindows, within
from ocp.signals import DAY, HOUR, Horizon, Piecewise, merge_times
from ocp.support.checks import listing, number, suggestion

LOOK_AHEAD = 7 * DAY  # a daily rule repeats by then
TIMES = ("departure", "arrival")
NEEDS = {"trip_kwh": np.inf, "departure_soc": 1.0}  # with the most that each can be


class Trip(NamedTuple):
    """The vehicle leaves and comes back at these times on the clock."""

    departure: float
    arrival: float
    trip_kwh: float
    departure_soc: float


class DailyTrips:
    """The same trip in each window of the wall clock."""

    def __init__(self, owner: str, hours: Any, days: Any, timezone: Any, needs: dict[str, Any]) -> None:
        self._owner = owner
        self._windows = DailyWindows(owner, hours, days, timezone, argument="away_hours")
        self._needs = _common_needs(owner, needs, columns=[])

    def on(self, horizon: Horizon) -> list[Trip]:
        """The trips under way or still to come at the horizon's start, in order."""
        ahead = replace(horizon, end=horizon.end + LOOK_AHEAD)
        spans = self._windows.on(ahead, self._windows.spans).tolist()
        trips = [Trip(leaves, returns, **self._needs) for leaves, returns in spans if returns > horizon.start]
        for trip in trips:
            if trip.arrival <= trip.departure:
                raise ModelError(
                    f"The change of the clocks leaves {self._owner!r} no time for its trip at "
                    f"{horizon.describe(trip.departure)}. Widen its `away_hours`."
                )
        return trips


class ListedTrips:
    """A trip for each row of a table."""

    def __init__(self, owner: str, table: Any, needs: dict[str, Any]) -> None:
        self._owner = owner
        try:
            frame = pd.DataFrame(table)
        except (TypeError, ValueError):
            raise ModelError(
                f"`trips` must be a DataFrame or a list of dictionaries; got {table!r:.60}."
            ) from None
        known = [*TIMES, *NEEDS]
        for column in frame.columns.difference(known, sort=False):
            raise ModelError(f"`trips` takes no column {column!r}. {suggestion(column, known)}")
        if missing := [column for column in TIMES if column not in frame]:
            raise ModelError(f"`trips` lacks the column {listing(missing)}.")
        common = _common_needs(owner, needs, list(frame.columns))
        self._rows = []
        for label, row in zip(frame.index, frame.to_dict("records"), strict=True):
            for column, value in row.items():
                what = f"The {column} in row {label!r} of the trips of {owner!r}"
                if pd.isna(value):
                    raise DataError(f"{what} is missing.")
                if column in NEEDS:
                    number(value, what, least=0, most=NEEDS[column])
            self._rows.append(common | row)

    def on(self, horizon: Horizon) -> list[Trip]:
        """The trips under way or still to come at the horizon's start, in order."""
        what = f"the trips of {self._owner!r}"
        if horizon.free:
            raise ModelError(f"{self._owner!r} follows a table of trips, so it needs a fixed horizon.")
        trips = sorted(
            Trip(**row | {column: horizon.to_clock(row[column], f"A time in {what}") for column in TIMES})
            for row in self._rows
        )
        for trip in trips:
            if trip.arrival <= trip.departure:
                raise DataError(
                    f"In {what}, the arrival at {horizon.describe(trip.arrival)} is not after its departure. "
                    "A row is a trip: the vehicle leaves the charger at `departure` and is back at `arrival`."
                )
        for earlier, later in pairwise(trips):
            if later.departure < earlier.arrival:
                raise DataError(f"Two of {what} overlap at {horizon.describe(later.departure)}.")
        return [trip for trip in trips if trip.arrival > horizon.start]

    def doubt(self, horizon: Horizon) -> None:
        """Warn of a table that seems to be for other dates, or in hours."""
        times = [row[column] for row in self._rows for column in TIMES]
        horizon.doubt_seconds(times, f"the trips of {self._owner!r}")
        if self._rows and not any(trip.departure < horizon.end + LOOK_AHEAD for trip in self.on(horizon)):
            warn(
                f"No trip of {self._owner!r} lies within the horizon or the week after, so it stays at home."
            )


def plugged_in(horizon: Horizon, trips: list[Trip]) -> Piecewise:
    """1 at the charger, and 0 while away."""
    away = within(horizon, np.reshape(trips, (-1, len(Trip._fields)))[:, :2])
    return Piecewise(away.edges, 1 - away.coefficients)


def driving_kw(horizon: Horizon, trips: list[Trip]) -> Piecewise:
    """Each trip's energy, spread evenly over the absence, since a state cannot jump."""
    departures, arrivals, kwh, _ = np.reshape(trips, (-1, len(Trip._fields))).T
    edges = merge_times(horizon.start, horizon.end, departures, arrivals)
    middles = (edges[:-1, None] + edges[1:, None]) / 2
    power = ((departures < middles) & (middles < arrivals)) @ (kwh * HOUR / (arrivals - departures))
    return Piecewise(edges, power[:, None, None])


def _common_needs(owner: str, given: dict[str, Any], columns: list[str]) -> dict[str, float]:
    """What holds for all trips."""
    if given["trip_kwh"] is None and "trip_kwh" not in columns:
        raise ModelError(f"{owner!r} needs trip_kwh, the energy that a trip takes from its battery.")
    for name in columns:
        if given.get(name) is not None:
            raise ModelError(f"{owner!r} has {name} both as an argument and in `trips`. Give only one.")
    return {
        name: 0.0 if given[name] is None else number(given[name], name, least=0, most=most)
        for name, most in NEEDS.items()
    }
