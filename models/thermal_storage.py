"""A tank of water that stores heat."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.models.component import quantity
from ocp.models.tank import KJ_PER_L_K, Tank, is_cyclic
from ocp.support.checks import is_number, spellchecked, whole_number
from ocp.symbolic import Expression

MOST_LAYERS = 100
MIXING_S = 60.0  # a layer that is 1 K warmer than the one above passes that up in about this time
SMOOTHING_K = 0.1
TOLERATED_INVERSION_K = 1.0


class ThermalStorage(Tank):
    """A tank of `volume_l` litres of water, fully mixed or in equal `layers`, numbered from 0 at the top.

    `heat_in_kw` enters the `heated_layers` and `heat_out_kw` leaves the `cooled_layers`, in equal shares; by
    default both are all layers. An electric element of `heater_kw` heats the same layers, with the control
    `power_kw`, which is otherwise 0. `draw_l_per_min` leaves at the top, and is replaced at the bottom at
    `inlet_c`. The whole tank loses `loss_w_per_k` to `ambient_c`, and `conductance_w_per_k` joins each layer
    to the next. Any of these flows and temperatures that is None becomes an input.

    `temperature` is the top layer's, `layers_c` holds all, and `mean_c` is their mean. No layer exceeds
    `max_c`, and the top and the cooled layers keep `min_c`. `start_c` is one temperature, a list from the top
    down, None for a free start, or "cyclic" for a free one at which the plan also ends.
    `stored_kwh` is the heat gained since the start.

    Warm water rises. That `buoyancy` is not linear, so by default it is modelled only if heating, cooling or
    the start can make a layer warmer than the one above. Otherwise the limit "stratified" rules that out.
    """

    @spellchecked
    def __init__(
        self,
        *,
        volume_l: Expression,
        loss_w_per_k: Expression,
        start_c: Expression | Sequence[float] | Literal["cyclic"] | None,
        min_c: Expression = 0.0,
        max_c: Expression = 100.0,
        ambient_c: Expression | None = None,
        heat_in_kw: Expression | None = 0.0,
        heat_out_kw: Expression | None = 0.0,
        heater_kw: Expression = 0.0,
        draw_l_per_min: Expression | None = 0.0,
        inlet_c: Expression | None = None,
        layers: int = 1,
        heated_layers: int | Sequence[int] | None = None,
        cooled_layers: int | Sequence[int] | None = None,
        conductance_w_per_k: Expression = 0.0,
        buoyancy: bool | None = None,
        name: str = "tank",
    ) -> None:
        super().__init__(name, time_unit="s")
        count = whole_number(layers, "layers", 1, MOST_LAYERS)
        heated = _shares(heated_layers, count, "heated_layers")
        cooled = _shares(cooled_layers, count, "cooled_layers")
        starts = _starts(start_c, count)
        is_cooled = (cooled > 0) & (not _is_zero(heat_out_kw))
        self.layers_c = self._layers(starts, quantity(min_c, "min_c"), quantity(max_c, "max_c"), is_cooled)
        if is_cyclic(start_c):
            self._close_cycle(self.layers_c)
        self.temperature = (
            self.layers_c if count == 1 else self.output("temperature", self.layers_c[0], unit="°C")
        )
        self.mean_c = self.output("mean_c", ca.sum1(self.layers_c) / count, unit="°C")

        heater = quantity(heater_kw, "heater_kw", least=0)
        if _is_zero(heater):
            self.power_kw = self.output("power_kw", 0, unit="kW")
        else:
            self.power_kw = self.control("power_kw", min=0, max=heater, unit="kW")
        gained = ca.DM(heated) * (self._port("heat_in_kw", heat_in_kw, "kW") + self.power_kw)
        gained -= ca.DM(cooled) * self._port("heat_out_kw", heat_out_kw, "kW")
        ambient = self._port("ambient_c", ambient_c, "°C")
        lost = quantity(loss_w_per_k, "loss_w_per_k", least=0) / 1000 / count * (self.layers_c - ambient)
        self.loss_kw = self.output("loss_kw", ca.sum1(lost), unit="kW")
        gained += self._drawn(draw_l_per_min, inlet_c) - lost

        capacity = KJ_PER_L_K * quantity(volume_l, "volume_l", above=0)
        conductance = quantity(conductance_w_per_k, "conductance_w_per_k", least=0) / 1000
        exchanged = ca.SX.zeros(count)
        if count > 1:
            is_buoyant = _needs_buoyancy(buoyancy, heated, cooled * is_cooled, starts)
            exchanged = self._exchanged(conductance, capacity / count, is_buoyant)
        elif buoyancy or not _is_zero(conductance):
            raise ModelError(
                f"{name!r} is fully mixed, so `buoyancy` and `conductance_w_per_k` need `layers`."
            )
        self.equation(capacity / count * self.der(self.layers_c) == gained + exchanged, name="heat_balance")
        mean_start = None if starts is None else sum(starts) / count
        self.stored_kwh = self._stored(capacity, self.mean_c, mean_start, ca.sum1(gained))

    def _layers(self, starts: list[Any] | None, lowest: Any, highest: Any, is_cooled: Any) -> ca.SX:
        """Declare the temperatures. Fresh water may leave a lower layer below `min_c`, but a coil may not."""
        count = len(is_cooled)
        kept = sorted({0, *np.flatnonzero(is_cooled).tolist()})
        start: Any = starts
        if starts and isinstance(starts[0], ca.SX):
            start = starts[0]
        is_plain = isinstance(lowest, float) or len(kept) == count
        bound = lowest
        if len(kept) < count:
            bound = np.where(np.isin(range(count), kept), lowest, -np.inf) if is_plain else None
        name = "temperature" if count == 1 else "layers_c"
        layers = self.state(name, start=start, min=bound, max=highest, unit="°C", size=count)
        if not is_plain:
            self._limit("min_c", ca.repmat(lowest, len(kept)), layers[kept])
        return layers

    def _drawn(self, draw_l_per_min: Any, inlet_c: Any) -> ca.SX:
        """The heat in kW that each layer gains as the water moves up through it."""
        if _is_zero(draw_l_per_min):
            if inlet_c is not None:
                raise ModelError(
                    f"{self.name!r} has an inlet_c but no draw_l_per_min. None makes that an input."
                )
            return ca.SX(0)
        if is_number(draw_l_per_min):
            quantity(draw_l_per_min, "draw_l_per_min", least=0)
        draw = self._port("draw_l_per_min", draw_l_per_min, "L/min")
        below = ca.vertcat(*ca.vertsplit(self.layers_c)[1:], self._port("inlet_c", inlet_c, "°C"))
        return KJ_PER_L_K * draw / 60 * (below - self.layers_c)

    def _exchanged(self, conductance: Any, capacity: Any, is_buoyant: bool) -> ca.SX:
        """The heat in kW that each layer gains from its neighbours."""
        inversion = self.layers_c[1:] - self.layers_c[:-1]
        if is_buoyant:
            excess = (inversion + ca.sqrt(inversion**2 + SMOOTHING_K**2)) / 2  # a smooth fmax(0, inversion)
            conductance += capacity / MIXING_S * excess**2
        else:
            self._limit("stratified", self.layers_c[1:], self.layers_c[:-1] + TOLERATED_INVERSION_K)
        rising = conductance * inversion
        return ca.vertcat(rising, 0) - ca.vertcat(0, rising)


def _is_zero(value: Any) -> bool:
    return is_number(value) and value == 0


def _shares(given: Any, count: int, what: str) -> Any:
    """Each layer's share of a heat flow."""
    if given is None:
        return np.full(count, 1 / count)
    listed = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    chosen = {whole_number(layer, f"Each of {what}, from the top,", 0, count - 1) for layer in listed}
    if not chosen or len(chosen) < len(listed):
        raise ModelError(f"{what} must name at least one layer, and each only once; got {given!r}.")
    return np.isin(range(count), list(chosen)) / len(chosen)


def _starts(given: Any, count: int) -> list[Any] | None:
    if given is None or is_cyclic(given):
        return None
    if not isinstance(given, list | tuple | np.ndarray):
        return [quantity(given, 'start_c, unless "cyclic" or None,')] * count
    if len(given) != count or not all(map(is_number, given)):
        raise ModelError(
            f"start_c needs one number, or one for each of the {count} layers; got {given!r:.60}."
        )
    return [quantity(value, "start_c") for value in given]


def _needs_buoyancy(asked: bool | None, heated: Any, cooled: Any, starts: list[Any] | None) -> bool:
    causes = {
        "heated_layers lie below others": (np.diff(heated) > 0).any(),
        "cooled_layers lie above others": (np.diff(cooled) < 0).any(),
        "start_c rises downwards": bool(starts and is_number(starts[0]) and (np.diff(starts) > 0).any()),
    }
    found = [cause for cause, holds in causes.items() if holds]
    if found and asked is not None and not asked:
        raise ModelError(f"With buoyancy=False warm water cannot rise, but it would have to: {found[0]}.")
    return bool(asked or found)
