"""A distribution feeder in phasors."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ocp.errors import ModelError, warn
from ocp.models import pandapower_import
from ocp.models.component import Component, quantity
from ocp.models.network import NO_LIMITS_PU, Branch, Limits, Line, Network, from_lines
from ocp.statement import Model
from ocp.support.checks import number, spellchecked, suggestion
from ocp.symbolic import Expression, scalar, stack

Phasors = tuple[ca.SX, ca.SX]  # real and imaginary parts
# The power flow has a second, collapsed solution; on one line it always lies below half the voltage.
COLLAPSE = 0.5
TYPICAL_DROP = 0.05

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class Feeder(Component):
    """The full AC power flow of a radial or meshed network with one source of fixed voltage.

    `voltage_v` is the nominal RMS voltage. With `phases=3` the network is balanced, that voltage is line to
    line, and powers are totals. `loads` maps a bus to what draws power there: a component, a power in kW,
    a complex number in kW + j kvar, or a list of these. The voltage limits apply at all buses but the source.

    `voltage_pu[bus]` and `current_a[line]` are RMS values, named "BUS.voltage_pu" and "LINE.current_a".
    `power_kw` and `reactive_kvar` are drawn at the source, and include `losses_kw`.
    """

    @spellchecked
    def __init__(
        self,
        lines: Sequence[Line],
        *,
        voltage_v: float,
        phases: int,
        loads: Mapping[Any, Any] | None = None,
        source: Hashable = "source",
        source_voltage_pu: float = 1.0,
        min_voltage_pu: Expression | None = None,
        max_voltage_pu: Expression | None = None,
        name: str = "feeder",
    ) -> None:
        super().__init__(name)
        if phases not in (1, 3):
            raise ModelError(f"`phases` must be 1 or 3; got {phases!r}.")
        volts = number(voltage_v, "voltage_v", above=0)
        level = number(source_voltage_pu, "source_voltage_pu", above=0, most=2)
        self._build(
            from_lines(lines, source, volts, phases, level), loads, 1.0, min_voltage_pu, max_voltage_pu
        )

    @classmethod
    @spellchecked
    def from_pandapower(
        cls,
        net: pandapowerNet,
        *,
        loads: Mapping[Any, Any] | None = None,
        load_scale: Expression = 1.0,
        min_voltage_pu: Expression | None = None,
        max_voltage_pu: Expression | None = None,
        current_limits: bool = True,
        source_limits: bool = True,
        name: str = "feeder",
    ) -> Feeder:
        """A feeder with a pandapower network's lines, transformers, switches and shunts.

        Buses go by their index, and branches by "line3", "trafo0" or "trafo3w0". `load_scale`, a number or
        an expression, multiplies the network's own loads and static generators, and nothing else; `loads`
        come on top.

        The network's limits hold. Each bus keeps its `min_vm_pu` and `max_vm_pu`, unless `min_voltage_pu` or
        `max_voltage_pu` replaces that; 0 and 2 lift them. With `current_limits`, lines and transformers keep
        within their `max_loading_percent`, or else their ratings. With `source_limits`, the external grid
        keeps within its `min_p_mw`, `max_p_mw`, `min_q_mvar` and `max_q_mvar`.
        """
        feeder = cls.__new__(cls)
        Component.__init__(feeder, name)
        network = pandapower_import.from_pandapower(
            net, current_limits=current_limits, source_limits=source_limits
        )
        feeder._build(network, loads, quantity(load_scale, "load_scale"), min_voltage_pu, max_voltage_pu)
        return feeder

    def _build(
        self, network: Network, loads: Mapping[Any, Any] | None, scale: Any, lowest: Any, highest: Any
    ) -> None:
        active, reactive = _demand(network, loads or {}, scale)
        others = [node for node in range(len(network.demand)) if node != network.source]
        real, imaginary = voltages = self._voltages(network, others)
        current_real, current_imaginary = _product(network.admittance, voltages)
        squared = real**2 + imaginary**2
        # Balancing currents, not powers, leaves no false solution at zero volts.
        balance_real = current_real + (active * real + reactive * imaginary) / squared
        balance_imaginary = current_imaginary + (active * imaginary - reactive * real) / squared
        self.equation([balance_real[others] == 0, balance_imaginary[others] == 0], name="current_balance")

        fed = (real * current_real + imaginary * current_imaginary + active)[network.source]
        fed_reactive = (imaginary * current_real - real * current_imaginary + reactive)[network.source]
        self.power_kw = self.output("power_kw", fed, unit="kW", **network.source_limits.get("power_kw", {}))
        self.reactive_kvar = self.output(
            "reactive_kvar", fed_reactive, unit="kvar", **network.source_limits.get("reactive_kvar", {})
        )
        self.losses_kw = self.output("losses_kw", fed - ca.sum1(active), unit="kW")

        given = {
            side: quantity(value, f"{side}_voltage_pu (per unit)", least=0, most=2)
            for side, value in (("min", lowest), ("max", highest))
            if value is not None
        }
        self.voltage_pu: dict[Any, ca.SX] = {}
        for bus, node in network.buses.items():
            bounds = _voltage_limits(network, bus, given)
            self.voltage_pu[bus] = self.output(
                f"{bus}.voltage_pu", ca.sqrt(squared[node]), unit="pu", **bounds
            )
        self.current_a = {branch.name: self._current(branch, voltages) for branch in network.branches}

    def _current(self, branch: Branch, voltages: Phasors) -> ca.SX:
        """Declare the current at the end that carries most, with the branch's limit."""
        squared = _squared(_product(branch.currents, voltages))
        limit = branch.max_current_a
        if limit and branch.rated_voltages is not None:
            at_rated_voltage = _largest_root(squared * _squared(_product(branch.rated_voltages, voltages)))
            self.output(f"{branch.name}.share_of_limit", at_rated_voltage / limit, max=1)
            limit = None
        return self.output(f"{branch.name}.current_a", _largest_root(squared), max=limit, unit="A")

    def _voltages(self, network: Network, others: list[int]) -> Phasors:
        """The unknowns are relative to the voltages without load, so that 1 + 0j is a good guess anywhere."""
        admittance, count = network.admittance, len(others)
        unloaded = np.full(count + 1, network.source_voltage, dtype=complex)
        pull = admittance[others][:, [network.source]].toarray()[:, 0]
        unloaded[others] *= -spsolve(admittance[others][:, others].tocsc(), pull)
        real, imaginary = ca.SX.ones(count + 1), ca.SX.zeros(count + 1)
        real[others] = self.algebraic("phasor_real", size=count, guess=1, min=COLLAPSE, nominal=TYPICAL_DROP)
        imaginary[others] = self.algebraic("phasor_imaginary", size=count, guess=0, nominal=TYPICAL_DROP)
        return _product(sparse.diags(unloaded), (real, imaginary))


def _voltage_limits(network: Network, bus: Hashable, given: Limits) -> Limits:
    """The `given` limits, and else the network's own. The source has none, since no plan can move it."""
    stored = {side: limit for side, limit in network.voltage_limits.get(bus, {}).items() if side not in given}
    if network.buses[bus] != network.source:
        limits = (stored | given).items()
        return {side: at for side, at in limits if isinstance(at, ca.SX) or at != NO_LIMITS_PU[side]}
    level = round(abs(network.source_voltage), 9)
    for side, limit in stored.items():
        if level < limit if side == "min" else level > limit:
            warn(f"The source holds bus {bus} at {level:g} pu, beyond its {side}_vm_pu of {limit:g}.")
    return {}


def _demand(network: Network, loads: Mapping[Any, Any], scale: Any) -> Phasors:
    active, reactive = (
        [
            scale * float(scaled) + float(fixed)
            for scaled, fixed in zip(part(network.demand), part(network.fixed_demand), strict=True)
        ]
        for part in (np.real, np.imag)
    )
    for bus, drawn in loads.items():
        if bus not in network.buses:
            raise ModelError(
                f"The feeder has no supplied bus {bus!r}. {suggestion(bus, map(str, network.buses))}"
            )
        if isinstance(drawn, tuple) and not any(isinstance(item, Model) for item in drawn):
            raise ModelError(
                f"The load at {bus!r} is a tuple. Use a list to add powers, or a Load for reactive power."
            )
        for item in drawn if isinstance(drawn, list | tuple) else [drawn]:
            if isinstance(item, Model):
                item = item["power_kw"], item["reactive_kvar"] if "reactive_kvar" in item else 0
            elif isinstance(item, complex):
                item = item.real, item.imag
            else:
                item = item, 0
            active[network.buses[bus]] += scalar(item[0], f"The load at {bus!r}")
            reactive[network.buses[bus]] += item[1]
    return stack(active), stack(reactive)


def _squared(phasors: Phasors) -> ca.SX:
    return phasors[0] ** 2 + phasors[1] ** 2


def _largest_root(squares: ca.SX) -> ca.SX:
    return ca.sqrt(reduce(ca.fmax, ca.vertsplit(squares)))


def _product(matrix: sparse.spmatrix, phasors: Phasors) -> Phasors:
    real, imaginary = (ca.sparsify(ca.DM(part.toarray())) for part in (matrix.real, matrix.imag))
    real_part = ca.densify(real @ phasors[0] - imaginary @ phasors[1])
    return real_part, ca.densify(real @ phasors[1] + imaginary @ phasors[0])
