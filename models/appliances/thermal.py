"""A room, a fridge and a freezer: thermal networks with a machine that is on or off.

The default values are those of Clavijo-Camacho et al., Energy and Buildings (2025) 116403, as read in
docs/appliance-models.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from ocp.errors import ModelError
from ocp.models.component import SECONDS_PER_HOUR, Rules, quantity
from ocp.models.rc_network import RCNetwork
from ocp.support.checks import choice, spellchecked, suggestion
from ocp.symbolic import Expression

KJ = 1 / SECONDS_PER_HOUR  # in kWh


class SwitchedNetwork(RCNetwork):
    """A network whose node "air" is kept in a band by a machine that works on the node `_DRIVEN`.

    An argument that is left out takes the class's constant of the same name in capitals.
    """

    CAPACITIES_KWH_PER_K: ClassVar[dict[str, float]]
    RESISTANCES_K_PER_KW: ClassVar[dict[tuple[str, str], float]]
    POWER_KW: ClassVar[float]
    COP: ClassVar[float]
    _NAME: ClassVar[str]
    _DRIVEN: ClassVar[str] = "evaporator"
    _AROUND: ClassVar[str] = "ambient_c"
    _sign = -1  # of the heat that the machine brings

    @spellchecked
    def __init__(
        self,
        *,
        start_c: Expression | Mapping[str, Expression],
        power_kw: Expression | None = None,
        cop: Expression | None = None,
        min_c: Expression | None = None,
        max_c: Expression | None = None,
        ambient_c: Expression | None = None,
        door_w_per_k: Expression | None = 0.0,
        gains_kw: Expression | None = 0.0,
        capacities_kwh_per_k: Mapping[str, Expression] | None = None,
        resistances_k_per_kw: Mapping[tuple[str, str], Expression] | None = None,
        switching: Rules | None = None,
        name: str | None = None,
    ) -> None:
        capacities = _merged(self.CAPACITIES_KWH_PER_K, capacities_kwh_per_k, "capacities_kwh_per_k")
        capacities = {n: quantity(c, f"The capacity of {n!r}", above=0) for n, c in capacities.items()}
        given = start_c if isinstance(start_c, Mapping) else dict.fromkeys(capacities, start_c)
        starts = {node: quantity(start, f"start_c of {node!r}") for node, start in given.items()}
        super().__init__(
            capacities_kwh_per_k=capacities,
            resistances_k_per_kw=_merged(
                self.RESISTANCES_K_PER_KW, resistances_k_per_kw, "resistances_k_per_kw"
            ),
            start_c=starts,
            boundaries_c={self._AROUND: ambient_c},
            heat_kw=dict.fromkeys(["air", self._DRIVEN]),
            name=self._NAME if name is None else name,
        )
        self.temperature = self.output("temperature", self["air"], min=min_c, max=max_c, unit="°C")
        stored = sum(capacity * (self[node] - starts[node]) for node, capacity in capacities.items())
        self.stored_kwh = self.output("stored_kwh", stored, unit="kWh")
        self.on = self._switch(switching)
        power_kw = quantity(self.POWER_KW if power_kw is None else power_kw, "power_kw", above=0)
        self.power_kw = self.output("power_kw", power_kw * self.on, unit="kW")
        if door_w_per_k is not None:
            door_w_per_k = quantity(door_w_per_k, "door_w_per_k", least=0)
        door = self._port("door_w_per_k", door_w_per_k, "W/K") / 1000 * (self[self._AROUND] - self["air"])
        heat = {"air": door + self._port("gains_kw", gains_kw, "kW")}
        cop = quantity(self.COP if cop is None else cop, "cop", above=0)
        heat[self._DRIVEN] = heat.get(self._DRIVEN, 0) + self._sign * cop * self.power_kw
        for node, flow in heat.items():
            self.connect(f"{node}_heat_kw", flow)


class AirConditionedRoom(SwitchedNetwork):
    """A room whose air conditioner draws `power_kw` when `on`, for "heating" or "cooling" as `mode` says.

    The nodes are "air", "interior" and "envelope". `start_c` is one temperature in °C or one for each
    node. `capacities_kwh_per_k` and `resistances_k_per_kw` replace some of the defaults. The air is the
    `temperature`, held from `min_c` to `max_c`. It takes `gains_kw`, and is joined to `outdoor_c` by a
    further `door_w_per_k`; each of those three is an input if it is None. `switching` holds rules such as
    `{"min_on": "5min"}`. `stored_kwh` is the heat that all nodes have gained since the start.
    """

    CAPACITIES_KWH_PER_K: ClassVar = {"air": 80 * KJ, "interior": 500 * KJ, "envelope": 200 * KJ}
    RESISTANCES_K_PER_KW: ClassVar = {
        ("air", "interior"): 7.0,
        ("air", "envelope"): 7.0,
        ("air", "outdoor_c"): 10.0,
        ("envelope", "outdoor_c"): 100.0,
    }
    POWER_KW = 2.0
    COP = 1.0
    _NAME = "room"
    _DRIVEN = "air"
    _AROUND = "outdoor_c"

    @spellchecked
    def __init__(
        self,
        *,
        start_c: Expression | Mapping[str, Expression],
        mode: str = "heating",
        power_kw: Expression = POWER_KW,
        cop: Expression = COP,
        min_c: Expression | None = None,
        max_c: Expression | None = None,
        outdoor_c: Expression | None = None,
        door_w_per_k: Expression | None = 0.0,
        gains_kw: Expression | None = 0.0,
        capacities_kwh_per_k: Mapping[str, Expression] | None = None,
        resistances_k_per_kw: Mapping[tuple[str, str], Expression] | None = None,
        switching: Rules | None = None,
        name: str = "room",
    ) -> None:
        self._sign = 1 if choice(mode, "`mode`", ("heating", "cooling")) == "heating" else -1
        super().__init__(
            start_c=start_c,
            power_kw=power_kw,
            cop=cop,
            min_c=min_c,
            max_c=max_c,
            ambient_c=outdoor_c,
            door_w_per_k=door_w_per_k,
            gains_kw=gains_kw,
            capacities_kwh_per_k=capacities_kwh_per_k,
            resistances_k_per_kw=resistances_k_per_kw,
            switching=switching,
            name=name,
        )


class Fridge(SwitchedNetwork):
    """A fridge whose compressor draws `power_kw` when `on`, and takes `cop` times that from the evaporator.

    The nodes are "air" and "evaporator", and it stands in `ambient_c`. All else is as for
    `AirConditionedRoom`.
    """

    CAPACITIES_KWH_PER_K: ClassVar = {"air": 11.6 * KJ, "evaporator": 0.34342 * KJ}
    RESISTANCES_K_PER_KW: ClassVar = {("air", "evaporator"): 903.48, ("air", "ambient_c"): 901.88}
    POWER_KW = 0.05
    COP = 0.76
    _NAME = "fridge"


class Freezer(SwitchedNetwork):
    """A freezer whose compressor draws `power_kw` when `on`, and takes `cop` times that from the evaporator.

    The nodes "evaporator", "air" and "envelope" form a chain to `ambient_c`. All else is as for
    `AirConditionedRoom`.
    """

    CAPACITIES_KWH_PER_K: ClassVar = {"air": 4.76 * KJ, "evaporator": 1.05 * KJ, "envelope": 8.11 * KJ}
    RESISTANCES_K_PER_KW: ClassVar = {
        ("air", "evaporator"): 112.0,
        ("air", "envelope"): 497.0,
        ("envelope", "ambient_c"): 1280.0,
    }
    POWER_KW = 0.06
    COP = 0.768
    _NAME = "freezer"


def _merged(defaults: Mapping[Any, float], changes: Any, argument: str) -> dict[Any, Any]:
    """The defaults with some replaced. A pair of nodes may come in either order."""
    if not isinstance(changes, Mapping | None):
        raise ModelError(f"{argument} must be a dictionary such as {defaults}; got {changes!r:.60}.")
    merged = dict(defaults)
    for key, value in (changes or {}).items():
        known = key[::-1] if isinstance(key, tuple) and key not in defaults else key
        if known not in defaults:
            raise ModelError(f"{argument} has no entry {key!r}. {suggestion(key, map(str, defaults))}")
        merged[known] = value
    return merged
