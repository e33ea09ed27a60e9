"""Heating and cooling plant."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any

import casadi as ca

from ocp.errors import ModelError
from ocp.models.component import Component, quantity
from ocp.support.checks import number, spellchecked
from ocp.symbolic import Expression

LOWEST_COP = 0.01


class HVAC(Component):
    """A heat pump, chiller or heater with thermal capacities in kW. It never heats and cools at once.

    A COP is a number, an expression, a function of the outdoor temperature in °C, or a dictionary from such
    temperatures to COPs, interpolated linearly and flat beyond its ends. The last two need `outdoor_c`; if
    that is not given it becomes an input.

    The controls are `heating_kw` and `cooling_kw`, both positive. `heat_kw` is the net heat into the
    building, and `power_kw` the electricity drawn.
    """

    @spellchecked
    def __init__(
        self,
        *,
        max_heating_kw: Expression | Mapping[float, float] | None = None,
        max_cooling_kw: Expression | Mapping[float, float] | None = None,
        heating_cop: Expression | Mapping[float, float] | None = None,
        cooling_cop: Expression | Mapping[float, float] | None = None,
        outdoor_c: Expression | None = None,
        name: str = "hvac",
    ) -> None:
        super().__init__(name)
        if max_heating_kw is None and max_cooling_kw is None:
            raise ModelError("An HVAC needs max_heating_kw, max_cooling_kw or both.")
        self._outdoor_source = outdoor_c
        self.heating_kw, for_heating = self._mode("heating", max_heating_kw, heating_cop)
        self.cooling_kw, for_cooling = self._mode("cooling", max_cooling_kw, cooling_cop)
        if self.heating_kw.is_symbolic() and self.cooling_kw.is_symbolic():
            self.exclusive(self.heating_kw, self.cooling_kw, name="one_mode")
        self.heat_kw = self.output("heat_kw", self.heating_kw - self.cooling_kw, unit="kW")
        self.power_kw = self.output("power_kw", for_heating + for_cooling, unit="kW")

    @cached_property
    def _outdoor(self) -> ca.SX:
        return self._port("outdoor_c", self._outdoor_source, "°C")

    def _mode(self, mode: str, capacity: Any, cop: Any) -> tuple[ca.SX, ca.SX]:
        """The thermal and the electrical power of heating or of cooling."""
        if (capacity is None) != (cop is None):
            raise ModelError(f"max_{mode}_kw and {mode}_cop go together: give both or neither.")
        if capacity is None:
            return ca.SX(0), ca.SX(0)
        thermal = self.control(
            f"{mode}_kw", min=0, max=quantity(capacity, f"max_{mode}_kw", least=0), unit="kW"
        )
        if isinstance(cop, Mapping):
            cop = _interpolated(cop, self._outdoor, f"{mode}_cop")
        elif callable(cop):
            cop = cop(self._outdoor)
        cop = quantity(cop, f"{mode}_cop", above=0)
        # A fitted curve may cross zero outside its range, and the plant would then make electricity.
        return thermal, thermal / self.output(
            f"{mode}_cop", cop, min=LOWEST_COP if isinstance(cop, ca.SX) else None
        )


def _interpolated(table: Mapping[float, float], temperature: ca.SX, what: str) -> Any:
    points = sorted(
        (number(t, f"A temperature in {what}"), number(cop, what, above=0)) for t, cop in table.items()
    )
    if not points:
        raise ModelError(f"{what} is an empty table; expected temperatures in °C with their COPs.")
    rises = (
        (next_cop - cop) * (ca.fmin(ca.fmax(temperature, low), high) - low) / (high - low)
        for (low, cop), (high, next_cop) in pairwise(points)
    )
    return points[0][1] + sum(rises)
