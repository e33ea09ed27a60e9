"""Everything behind one meter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca

from ocp.errors import ModelError
from ocp.models.battery import Battery
from ocp.models.component import Amount, Component, quantity
from ocp.models.heat_pump import HeatPump
from ocp.models.household.appliances import FlexibleLoad
from ocp.models.objectives import check_over, energy_cost
from ocp.models.vehicle.vehicle import ElectricVehicle
from ocp.problem import Problem
from ocp.simulation import Result
from ocp.statement import Model
from ocp.support.checks import spellchecked
from ocp.symbolic import Expression


class Household(Component):
    """`parts`, which are models that have a `power_kw`, behind one connection to the grid.

    It adds each part under its own name. `power_kw` is their sum, from `-max_export_kw` to
    `max_import_kw`. Being one net power, it never imports and exports at once. `unmanaged_kw` is that sum
    with appliances at their preferred times, nothing dropped and batteries idle; other parts count as they
    are. `reactive_kvar` is the sum over the parts that have one.
    """

    @spellchecked
    def __init__(
        self,
        parts: Sequence[Model],
        *,
        max_import_kw: Expression | None = None,
        max_export_kw: Expression | None = None,
        name: str = "house",
    ) -> None:
        super().__init__(name, time_unit="s")
        if not isinstance(parts, list | tuple) or not parts:
            raise ModelError(f"A household takes a list of components; got {parts!r:.60}.")
        for part in parts:
            if not (isinstance(part, Model) and "power_kw" in part):
                raise ModelError(
                    f"Each part of a household must be a model with a `power_kw`; got {part!r:.60}. For a "
                    "plain demand use Load(power_kw)."
                )
        self._parts = [self.add(part) for part in parts]
        lowest = None if max_export_kw is None else -quantity(max_export_kw, "max_export_kw", least=0)
        highest = None if max_import_kw is None else quantity(max_import_kw, "max_import_kw", least=0)
        total = sum(part["power_kw"] for part in parts)
        self.power_kw = self.output("power_kw", total, min=lowest, max=highest, unit="kW")
        reactive = sum(part["reactive_kvar"] for part in parts if "reactive_kvar" in part)
        self.reactive_kvar = self.output("reactive_kvar", reactive, unit="kvar")
        self.unmanaged_kw = self.output("unmanaged_kw", sum(map(_unmanaged, parts)), unit="kW")
        self._discomfort_per_h: Any = sum(
            part._discomfort_per_h for part in parts if isinstance(part, FlexibleLoad | Household)
        )

    def discomfort_cost(self, over: Problem | Result) -> Amount:
        """That of all its appliances and droppable loads."""
        return energy_cost(over, self._discomfort_per_h, 1)

    def wear_cost(self, over: Problem | Result) -> Amount:
        """That of all its batteries and vehicles."""
        parts = [part for part in self._parts if isinstance(part, Battery | ElectricVehicle | Household)]
        return sum((part.wear_cost(over) for part in parts), 0.0)

    def start_cost(self, over: Problem | Result) -> Amount:
        """That of all its heat pumps."""
        check_over(over)
        parts = [part for part in self._parts if isinstance(part, HeatPump | Household)]
        return sum((part.start_cost(over) for part in parts), 0.0)


def _unmanaged(part: Model) -> ca.SX:
    if isinstance(part, Battery):
        return ca.SX(0)
    if isinstance(part, Household):
        return part.unmanaged_kw
    return part.preferred_kw if isinstance(part, FlexibleLoad) else part["power_kw"]
