"""Solar generation."""

from __future__ import annotations

import casadi as ca

from ocp.models.component import quantity
from ocp.models.inverter import InverterFed
from ocp.support.checks import spellchecked
from ocp.symbolic import Expression

RATED_IRRADIANCE = 1000.0


class PV(InverterFed):
    """An array that delivers `peak_kw` at 1,000 W/m² on its plane, and in proportion otherwise.

    `irradiance_w_m2` becomes an input if it is not given; `plane_irradiance` computes it for any tilt and
    azimuth. If `curtailable`, the control `curtailment` is the share that is thrown away. `generation_kw`
    is positive, and `power_kw`, the power drawn, is its negative.

    An inverter of `inverter_kva` clips the generation at that rating. What the generation leaves of the
    rating is free for the control `reactive_kvar`, by night too, up to `max_reactive_kvar` either way. It is
    positive when absorbed, which lowers the voltage.
    """

    @spellchecked
    def __init__(
        self,
        *,
        peak_kw: Expression,
        irradiance_w_m2: Expression | None = None,
        curtailable: bool = False,
        inverter_kva: Expression | None = None,
        max_reactive_kvar: Expression | None = None,
        name: str = "pv",
    ) -> None:
        super().__init__(name)
        irradiance = self._port("irradiance_w_m2", irradiance_w_m2, "W/m²")
        generation = quantity(peak_kw, "peak_kw", least=0) * irradiance / RATED_IRRADIANCE
        rating = self._read_rating(inverter_kva, max_reactive_kvar)
        if rating is not None:
            generation = ca.fmin(generation, rating)
        if curtailable:
            self.curtailment = self.control("curtailment", min=0, max=1, guess=0)
            generation *= 1 - self.curtailment
        self.generation_kw = self.output("generation_kw", generation, unit="kW")
        self.power_kw = self.output("power_kw", -generation, unit="kW")
        self._add_inverter(self.power_kw, rating, max_reactive_kvar)
