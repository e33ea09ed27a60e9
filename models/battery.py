"""Electrical storage."""

from __future__ import annotations

import casadi as ca

from ocp.models.component import SECONDS_PER_HOUR, Amount, quantity
from ocp.models.inverter import InverterFed
from ocp.models.objectives import energy_cost
from ocp.problem import Problem
from ocp.simulation import Result
from ocp.support.checks import number, spellchecked
from ocp.symbolic import Expression


class Battery(InverterFed):
    """A battery that draws or gives up to `max_power_kw` at its terminals.

    `soc` is the stored share of `capacity_kwh`; `start_soc=None` leaves its start free. `power_kw` is
    positive when charging. Without losses it is the control. With losses the controls are `charge_kw` and
    `discharge_kw`, and no plan uses both at once. `max_discharge_kw` sets a different limit for discharging.

    `wear_per_kwh` prices each kWh discharged at the terminals: the battery's price over the energy that it
    gives in its life. It counts once `wear_cost` is part of the objective.

    With `inverter_kva`, the control `reactive_kvar` shares that rating with `power_kw`, up to
    `max_reactive_kvar` either way. It is positive when absorbed, and takes nothing from the store.
    """

    @spellchecked
    def __init__(
        self,
        *,
        capacity_kwh: Expression,
        max_power_kw: Expression,
        max_discharge_kw: Expression | None = None,
        charge_efficiency: float = 1.0,
        discharge_efficiency: float = 1.0,
        min_soc: float = 0.0,
        max_soc: float = 1.0,
        start_soc: Expression = 0.5,
        wear_per_kwh: Expression = 0.0,
        inverter_kva: Expression | None = None,
        max_reactive_kvar: Expression | None = None,
        name: str = "battery",
    ) -> None:
        super().__init__(name, time_unit="s")
        capacity = quantity(capacity_kwh, "capacity_kwh", above=0)
        most_in = quantity(max_power_kw, "max_power_kw", least=0)
        most_out = (
            most_in if max_discharge_kw is None else quantity(max_discharge_kw, "max_discharge_kw", least=0)
        )
        into = number(charge_efficiency, "charge_efficiency", above=0, most=1)
        out_of = number(discharge_efficiency, "discharge_efficiency", above=0, most=1)
        self._wear = quantity(wear_per_kwh, "wear_per_kwh", least=0)
        start = None if start_soc is None else quantity(start_soc, "start_soc", least=0, most=1)
        lowest = number(min_soc, "min_soc", least=0, most=1)
        self.soc = self.state("soc", start=start, min=lowest, max=number(max_soc, "max_soc", least=0, most=1))
        if into == out_of == 1:
            stored = self.power_kw = self.control("power_kw", min=-most_out, max=most_in, guess=0, unit="kW")
            self.charge_kw = self.output("charge_kw", ca.fmax(0, stored), unit="kW")
            self.discharge_kw = self.output("discharge_kw", ca.fmax(0, -stored), unit="kW")
        else:
            self.charge_kw = self.control("charge_kw", min=0, max=most_in, guess=0, unit="kW")
            self.discharge_kw = self.control("discharge_kw", min=0, max=most_out, guess=0, unit="kW")
            self.exclusive(self.charge_kw, self.discharge_kw, name="one_way")
            self.power_kw = self.output("power_kw", self.charge_kw - self.discharge_kw, unit="kW")
            stored = into * self.charge_kw - self.discharge_kw / out_of
        self.equation(SECONDS_PER_HOUR * capacity * self.der(self.soc) == stored, name="storage")
        rating = self._read_rating(inverter_kva, max_reactive_kvar)
        self._add_inverter(self.power_kw, rating, max_reactive_kvar)

    def wear_cost(self, over: Problem | Result) -> Amount:
        """The price of all discharging: an expression for a problem, a number for a result."""
        return energy_cost(over, self.discharge_kw, self._wear)
