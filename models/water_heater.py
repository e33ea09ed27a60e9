"""An electric water heater."""

from __future__ import annotations

from typing import ClassVar, Literal

from ocp.models.component import Amount, Rules, quantity
from ocp.models.tank import KJ_PER_L_K, Tank, is_cyclic
from ocp.signals import Duration, length_of
from ocp.support.checks import number, spellchecked
from ocp.symbolic import Expression, scalar


class WaterHeater(Tank):
    """A fully mixed tank of `volume_l` litres, with an element of `power_kw` that is on or off.

    `draw_l_per_min` leaves at the tank's `temperature` and is replaced at `inlet_c`. The tank loses
    `loss_w_per_k` to `ambient_c`. Each of those three drivers becomes an input if it is not given. The
    control is `on`, under the rules in `switching`, such as `{"min_on": "10min"}`. `stored_kwh` is the heat
    gained since the start. With `start_c="cyclic"` a plan chooses the start and ends as it began; with None
    it only chooses it.
    """

    KJ_PER_L_K: ClassVar = KJ_PER_L_K

    @spellchecked
    def __init__(
        self,
        *,
        power_kw: Expression,
        volume_l: Expression,
        loss_w_per_k: Expression,
        start_c: Expression | Literal["cyclic"] | None,
        min_c: Expression | None = None,
        max_c: Expression | None = None,
        efficiency: float = 1.0,
        draw_l_per_min: Expression | None = None,
        inlet_c: Expression | None = None,
        ambient_c: Expression | None = None,
        switching: Rules | None = None,
        name: str = "heater",
    ) -> None:
        super().__init__(name, time_unit="s")
        self._volume = quantity(volume_l, "volume_l", above=0)
        start = (
            None
            if start_c is None or is_cyclic(start_c)
            else quantity(start_c, 'start_c, unless "cyclic" or None,')
        )
        self.temperature = self.state("temperature", start=start, min=min_c, max=max_c, unit="°C")
        if is_cyclic(start_c):
            self._close_cycle(self.temperature)
        self.on = self._switch(switching)
        self.power_kw = self.output("power_kw", quantity(power_kw, "power_kw", above=0) * self.on, unit="kW")
        self._draw = self._port("draw_l_per_min", draw_l_per_min, "L/min")
        self._inlet, ambient = self._port("inlet_c", inlet_c, "°C"), self._port("ambient_c", ambient_c, "°C")
        gained = number(efficiency, "efficiency", above=0, most=1) * self.power_kw
        lost = quantity(loss_w_per_k, "loss_w_per_k", least=0) / 1000 * (self.temperature - ambient)
        drawn = self.KJ_PER_L_K * self._draw / 60 * (self.temperature - self._inlet)
        capacity = self.KJ_PER_L_K * self._volume
        self.equation(capacity * self.der(self.temperature) == gained - lost - drawn, name="heat_balance")
        self.stored_kwh = self._stored(capacity, self.temperature, start, gained - lost - drawn)

    @spellchecked
    def temperature_if(self, draw_l_per_min: Expression, *, over: Duration) -> Amount:
        """The temperature in °C if, `over` a duration such as "5min", this were drawn instead.

        Limit it with the edges of a forecast's interval to make a plan robust: it must stay above the
        lowest temperature for the upper edge, and below the highest for the lower one. The change is
        Euler's: it overstates the fall from a larger draw, but understates the rise from a smaller one.
        """
        minutes = number(length_of(over, "s"), "`over`, in seconds,", above=0) / 60
        surplus = (scalar(draw_l_per_min, "draw_l_per_min") - self._draw) * minutes / self._volume
        return self.temperature - surplus * (self.temperature - self._inlet)
