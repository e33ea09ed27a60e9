"""A distribution feeder in phasors."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ocp.errors import ModelError
from ocp.models import pandapower_import
from ocp.models.component import Component, quantity
from ocp.models.network import Line, Network, from_lines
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
        name: str = "feeder",
    ) -> Feeder:
        """A feeder with a pandapower network's lines, transformers, switches and shunts.

        Buses go by their index, and branches by "line3" or "trafo0". `load_scale`, a number or an
        expression, multiplies the network's own loads and static generators; `loads` come on top. With
        `current_limits`, lines and two-winding transformers keep within their ratings.
        """
        feeder = cls.__new__(cls)
        Component.__init__(feeder, name)
        network = pandapower_import.from_pandapower(net, current_limits)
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
        self.power_kw = self.output("power_kw", fed, unit="kW")
        self.reactive_kvar = self.output("reactive_kvar", fed_reactive, unit="kvar")
        self.losses_kw = self.output("losses_kw", fed - ca.sum1(active), unit="kW")

        limits = {
            side: None if value is None else quantity(value, f"{side}_voltage_pu (per unit)", above=0, most=2)
            for side, value in (("min", lowest), ("max", highest))
        }
        self.voltage_pu: dict[Any, ca.SX] = {}
        for bus, node in network.buses.items():
            bounds = {} if node == network.source else limits
            self.voltage_pu[bus] = self.output(
                f"{bus}.voltage_pu", ca.sqrt(squared[node]), unit="pu", **bounds
            )
        self.current_a: dict[str, ca.SX] = {}
        for branch in network.branches:
            ends = _product(branch.currents, voltages)
            largest = ca.sqrt(reduce(ca.fmax, ca.vertsplit(ends[0] ** 2 + ends[1] ** 2)))
            self.current_a[branch.name] = self.output(
                f"{branch.name}.current_a", largest, max=branch.max_current_a, unit="A"
            )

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


def _demand(network: Network, loads: Mapping[Any, Any], scale: Any) -> Phasors:
    active, reactive = (
        [scale * float(value) for value in part] for part in (network.demand.real, network.demand.imag)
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


def _product(matrix: sparse.spmatrix, phasors: Phasors) -> Phasors:
    real, imaginary = (ca.sparsify(ca.DM(part.toarray())) for part in (matrix.real, matrix.imag))
    real_part = ca.densify(real @ phasors[0] - imaginary @ phasors[1])
    return real_part, ca.densify(real @ phasors[1] + imaginary @ phasors[0])
