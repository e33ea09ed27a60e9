"""The least charge from which a vehicle can still make all its trips.

As a limit this rules out no plan that makes them. But it tells a horizon, or a window of an MPC, of the
departures that lie beyond its end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ocp.errors import ModelError
from ocp.models.vehicle.trips import Trip
from ocp.signals import Horizon, Piecewise, inner_fractions, merge_times, spread_over
from ocp.support.checks import Array

CHORDS = 8  # for the taper's curve, which lies just above them
ROUNDING = 1e-9


@dataclass(frozen=True)
class Reserve:
    """`rate` is the fastest rise of the soc per second. Above `knee` it falls by `fade` per unit of soc.

    `ceiling` is the highest soc that charging reaches.
    """

    owner: str
    capacity_kwh: float
    min_soc: float
    ceiling: float
    rate: float
    knee: float
    fade: float

    def on(self, horizon: Horizon, trips: list[Trip]) -> Piecewise:
        """The least soc at each time, found from the last trip backwards."""
        ramps = []
        on_arrival = self.min_soc
        for place, trip in reversed(list(enumerate(trips))):
            if trip.departure <= horizon.start:
                break
            needed = max(trip.departure_soc, on_arrival + trip.trip_kwh / self.capacity_kwh)
            self._check(needed, on_arrival, trip, horizon)
            ahead, socs = self._ramp(needed)
            since = trips[place - 1].arrival if place else horizon.start
            ramps.append((since, trip.departure - ahead, socs))
            on_arrival = float(np.interp(since, trip.departure - ahead, socs))
        corners = [np.append(times[times > since], since) for since, times, _ in ramps]
        departures = np.array([trip.departure for trip in trips])
        edges = merge_times(horizon.start, horizon.end, departures, np.concatenate([np.empty(0), *corners]))
        fractions = inner_fractions(1)
        nodes = spread_over(edges, fractions)
        least = np.full(nodes.shape, self.min_soc)
        for since, times, socs in ramps:
            is_home = (nodes > since) & (nodes < times[-1])
            least[is_home] = np.interp(nodes[is_home], times, socs)
        return Piecewise.through(edges, fractions, least[:, :, None])

    def _ramp(self, needed: float) -> tuple[Array, Array]:
        """Charging flat out from `min_soc` to this: the seconds left at each corner, and the soc there."""
        knee = min(max(self.knee, self.min_soc), max(needed, self.min_soc))
        socs = np.array([self.min_soc, knee])
        times = (socs - self.min_soc) / self.rate
        if self.fade and needed > knee:
            # The distance to where the rate would be zero decays exponentially.
            stall = self.knee + self.rate / self.fade
            decays = np.linspace(0, math.log((stall - knee) / (stall - needed)), CHORDS + 1)[1:]
            socs = np.append(socs, stall - (stall - knee) * np.exp(-decays))
            times = np.append(times, times[-1] + decays / self.fade)
        return times[-1] - times, socs

    def _check(self, needed: float, on_arrival: float, trip: Trip, horizon: Horizon) -> None:
        never_ends = self.fade and needed > self.knee + self.rate / self.fade - ROUNDING
        if needed <= self.ceiling + ROUNDING and not never_ends:
            return
        cause = "its departure_soc"
        if needed > trip.departure_soc:
            kept = "min_soc" if on_arrival == self.min_soc else "what later trips need and cannot recharge"
            cause = f"a trip of {trip.trip_kwh:g} kWh on top of {kept}"
        reach = f"never quite reaches {self.ceiling:.3g}" if never_ends else f"ends at {self.ceiling:.3g}"
        raise ModelError(
            f"{self.owner!r} must leave at {horizon.describe(trip.departure)} with a soc of {needed:.3g}, "
            f"for {cause}. But charging {reach}, given max_soc, the taper and min_charge_kw."
        )
