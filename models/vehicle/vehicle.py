"""An electric vehicle at its charger."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import casadi as ca
import pandas as pd

from ocp.errors import ModelError
from ocp.models.component import SECONDS_PER_HOUR, Amount, Component, quantity
from ocp.models.objectives import energy_cost
from ocp.models.tariffs.periods import Days, Hours
from ocp.models.tariffs.wall_clock import Zone
from ocp.models.vehicle.reserve import Reserve
from ocp.models.vehicle.trips import DailyTrips, ListedTrips, driving_kw, plugged_in
from ocp.problem import Problem
from ocp.signals import Horizon, Piecewise
from ocp.simulation import Result
from ocp.statement import timetable
from ocp.support.checks import number, spellchecked
from ocp.symbolic import Expression


class ElectricVehicle(Component):
    """A vehicle with a battery of `capacity_kwh`, which is plugged in whenever it is not on a trip.

    It is away during `away_hours`, such as ("7:30", 18), with `days` and `timezone` as for an `Appliance`. Or
    `trips` is a table with a row for each trip, and the columns "departure" and "arrival". A trip takes
    `trip_kwh` from the battery, evenly over the absence, and begins with at least `departure_soc`. In a table
    these two may be columns.

    `soc` is the stored share of the capacity, and `start_soc` that at the horizon's start; None leaves it
    free. A trip that begins at that instant or before is under way, and its `departure_soc` no longer counts.
    `soc` stays above `needed_soc`, from which all later trips can still be made, those beyond the horizon
    too, by charging at `firm_charge_kw`: by default `max_charge_kw`.

    The charger is off, or draws from `min_charge_kw` to `max_charge_kw`. Above `taper_from_soc` that maximum
    falls linearly, to `taper_to_kw` at a soc of 1. It can give back `max_discharge_kw`, at a `wear_per_kwh`
    as for a `Battery`. The controls `charge_setpoint_kw`, `discharge_setpoint_kw` and, with a minimum, `on`
    act only while `plugged_in` is 1. `charge_kw`, `discharge_kw` and their difference `power_kw` are what
    flows.
    """

    @spellchecked
    def __init__(
        self,
        *,
        capacity_kwh: float,
        max_charge_kw: float,
        start_soc: Expression | None,
        away_hours: Hours | None = None,
        days: Days | None = None,
        timezone: Zone | None = None,
        trips: pd.DataFrame | Sequence[Mapping[str, Any]] | None = None,
        trip_kwh: float | None = None,
        departure_soc: float | None = None,
        min_soc: float = 0.0,
        max_soc: float = 1.0,
        min_charge_kw: float = 0.0,
        firm_charge_kw: float | None = None,
        taper_from_soc: float | None = None,
        taper_to_kw: float = 0.0,
        max_discharge_kw: float = 0.0,
        charge_efficiency: float = 1.0,
        discharge_efficiency: float = 1.0,
        wear_per_kwh: Expression = 0.0,
        name: str = "car",
    ) -> None:
        super().__init__(name, time_unit="s")
        needs = {"trip_kwh": trip_kwh, "departure_soc": departure_soc}
        self._trips = _read_trips(name, away_hours, days, timezone, trips, needs)
        capacity = number(capacity_kwh, "capacity_kwh", above=0)
        most = number(max_charge_kw, "max_charge_kw", above=0)
        least = number(min_charge_kw, "min_charge_kw", least=0, most=most)
        firm = (
            most if firm_charge_kw is None else number(firm_charge_kw, "firm_charge_kw", above=0, most=most)
        )
        into = number(charge_efficiency, "charge_efficiency", above=0, most=1)
        out_of = number(discharge_efficiency, "discharge_efficiency", above=0, most=1)
        lowest = number(min_soc, "min_soc", least=0, most=1)
        highest = number(max_soc, "max_soc", least=lowest, most=1)
        self._wear = quantity(wear_per_kwh, "wear_per_kwh", least=0)
        knee, slope = _read_taper(taper_from_soc, taper_to_kw, most)

        rate = into * firm / capacity / SECONDS_PER_HOUR
        ceiling = min(highest, knee + (most - least) / slope) if slope else highest
        reserve = Reserve(name, capacity, lowest, ceiling, rate, knee, fade=rate * slope / most)
        self.plugged_in = timetable(self, "plugged_in", self._plugged_in)
        driving = timetable(self, "driving_kw", lambda span: driving_kw(span, self._trips.on(span)), "kW")
        self.needed_soc = timetable(self, "needed_soc", partial(self._needed, reserve))
        start = None if start_soc is None else quantity(start_soc, "start_soc", least=0, most=1)
        self.soc = self.state("soc", start=start, min=lowest, max=highest)
        self._limit("ready_to_leave", self.needed_soc, self.soc)

        charge, discharge = self._setpoints(
            least, most, number(max_discharge_kw, "max_discharge_kw", least=0)
        )
        self.charge_kw = self.output("charge_kw", self.plugged_in * charge, unit="kW")
        self.discharge_kw = self.output("discharge_kw", self.plugged_in * discharge, unit="kW")
        self.power_kw = self.output("power_kw", self.charge_kw - self.discharge_kw, unit="kW")
        if slope:
            self._limit("taper", self.charge_kw, most - slope * (self.soc - knee))
        stored = into * self.charge_kw - self.discharge_kw / out_of - driving
        self.equation(SECONDS_PER_HOUR * capacity * self.der(self.soc) == stored, name="storage")

    def wear_cost(self, over: Problem | Result) -> Amount:
        """The price of all that it gives back: an expression for a problem, a number for a result."""
        return energy_cost(over, self.discharge_kw, self._wear)

    def _setpoints(self, least: float, most: float, most_out: float) -> tuple[ca.SX, ca.SX]:
        """They are not forced to zero while away, or a step that holds an arrival could not charge at all."""
        charge = self.control("charge_setpoint_kw", min=0, max=most, guess=0, unit="kW")
        discharge = ca.SX(0)
        if most_out:
            discharge = self.control("discharge_setpoint_kw", min=0, max=most_out, guess=0, unit="kW")
        if least:
            self.on = self._switch(None)
            self._limit("min_charge_kw", least * self.on, charge)
            self._limit("max_charge_kw", charge, most * self.on)
        if most_out and least:
            self._limit("one_way", discharge, most_out * (1 - self.on))
        elif most_out:
            self.exclusive(charge, discharge, name="one_way")
        return charge, discharge

    def _plugged_in(self, horizon: Horizon) -> Piecewise:
        if isinstance(self._trips, ListedTrips):
            self._trips.doubt(horizon)
        return plugged_in(horizon, self._trips.on(horizon))

    def _needed(self, reserve: Reserve, horizon: Horizon) -> Piecewise:
        return reserve.on(horizon, self._trips.on(horizon))


def _read_trips(
    name: str, hours: Any, days: Any, timezone: Any, table: Any, needs: dict[str, Any]
) -> DailyTrips | ListedTrips:
    if (hours is None) == (table is None):
        raise ModelError(f"{name!r} needs either `away_hours`, such as (8, 18), or a table of `trips`.")
    if table is None:
        return DailyTrips(name, hours, days, timezone, needs)
    if days is not None or timezone is not None:
        raise ModelError("`days` and `timezone` go with `away_hours`. In `trips`, give the times their zone.")
    return ListedTrips(name, table, needs)


def _read_taper(from_soc: Any, to_kw: Any, most: float) -> tuple[float, float]:
    """The soc at which the taper begins, and the kW that it takes off per unit of soc."""
    end = number(to_kw, "taper_to_kw", least=0, most=most)
    if from_soc is None:
        if end:
            raise ModelError("taper_to_kw needs taper_from_soc, the soc at which the power begins to fall.")
        return 1.0, 0.0
    knee = number(from_soc, "taper_from_soc", least=0, most=1)
    if knee == 1 or end == most:
        raise ModelError("A taper needs a taper_from_soc below 1, and a taper_to_kw below max_charge_kw.")
    return knee, (most - end) / (1 - knee)
