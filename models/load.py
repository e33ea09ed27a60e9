"""Electrical consumption."""

from __future__ import annotations

import math

from ocp.models.component import Component
from ocp.support.checks import number, spellchecked
from ocp.symbolic import Expression


class Load(Component):
    """A load that draws `power_kw`, which becomes an input if it is not given.

    `reactive_kvar` follows from the power factor: positive (inductive), or negative if `leading`.
    """

    @spellchecked
    def __init__(
        self,
        power_kw: Expression | None = None,
        *,
        power_factor: float = 1.0,
        leading: bool = False,
        name: str = "load",
    ) -> None:
        super().__init__(name)
        angle = math.acos(number(power_factor, "power_factor", above=0, most=1)) * (-1 if leading else 1)
        self.power_kw = self._port("power_kw", power_kw, "kW")
        self.reactive_kvar = self.output("reactive_kvar", math.tan(angle) * self.power_kw, unit="kvar")
