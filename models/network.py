"""The admittances of a distribution network, and how they follow from its lines."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ocp.errors import ModelError
from ocp.support.checks import Array, listing, number, spellchecked, suggestion

Limits: TypeAlias = dict[str, Any]
"""Bounds under the keys "min" and "max", where there are any."""
NO_LIMITS_PU = {"min": 0.0, "max": 2.0}  # as pandapower fills them in for a bus without limits


class Line:
    """A line between two named buses: a series impedance and a shunt susceptance, half at each end.

    In a three-phase feeder all values are for one phase. `max_current_a` limits the RMS current. The name
    defaults to "START-END".
    """

    @spellchecked
    def __init__(
        self,
        start: Hashable,
        end: Hashable,
        r_ohm: float,
        x_ohm: float = 0.0,
        *,
        b_siemens: float = 0.0,
        max_current_a: float | None = None,
        name: str | None = None,
    ) -> None:
        self.start, self.end, self.name = start, end, name or f"{start}-{end}"
        self.r_ohm = number(r_ohm, f"r_ohm of line {self.name!r}", least=0)
        self.x_ohm = number(x_ohm, f"x_ohm of line {self.name!r}")
        self.b_siemens = number(b_siemens, f"b_siemens of line {self.name!r}")
        limit = f"max_current_a of line {self.name!r}"
        self.max_current_a = None if max_current_a is None else number(max_current_a, limit, above=0)
        if start == end or not (r_ohm or x_ohm):
            raise ModelError(
                f"Line {self.name!r} must join two different buses through an impedance above zero."
            )


@dataclass(frozen=True)
class Branch:
    """`currents @ voltages` is the current in amperes at each end; one row if both ends carry the same.

    A transformer that is rated by power has `rated_voltages`, which gives each end's share of its rated
    voltage in the same way. `max_current_a` then holds at that voltage.
    """

    name: str
    currents: sparse.csr_matrix
    max_current_a: float | None
    rated_voltages: sparse.csr_matrix | None = None


@dataclass(frozen=True)
class Network:
    """Voltages are per unit and `admittance` is in kVA, so that a bus feeds in V conj(Y V) kVA.

    `buses` gives each name's node; `demand` is the load at each node that may be scaled, in kW + j kvar, and
    `fixed_demand` the rest. `voltage_limits` go by bus, and `source_limits` by the name of a power.
    """

    admittance: sparse.csr_matrix
    buses: dict[Hashable, int]
    source: int
    source_voltage: complex
    branches: list[Branch]
    demand: Array
    fixed_demand: Array
    voltage_limits: dict[Hashable, Limits] = field(default_factory=dict)
    source_limits: dict[str, Limits] = field(default_factory=dict)


def from_lines(
    lines: Sequence[Line], source: Hashable, volts: float, phases: int, source_voltage: float
) -> Network:
    """The network of lines at one nominal voltage."""
    if not (isinstance(lines, Sequence) and lines and all(isinstance(line, Line) for line in lines)):
        raise ModelError('`lines` must be a list such as [Line("source", "A", r_ohm=1.8, x_ohm=0.2)].')
    names = dict.fromkeys(bus for line in lines for bus in (line.start, line.end))
    buses = {bus: node for node, bus in enumerate(names)}
    if source not in buses:
        raise ModelError(f"No line reaches the source bus {source!r}. {suggestion(source, map(str, buses))}")
    admittance = sparse.lil_matrix((len(buses), len(buses)), dtype=complex)
    branches: dict[str, Branch] = {}
    for line in lines:
        if line.name in branches:
            raise ModelError(f"Two lines are named {line.name!r}. Give parallel lines their own name=.")
        series, shunt = 1 / complex(line.r_ohm, line.x_ohm), 0.5j * line.b_siemens
        block = np.array([[series + shunt, -series], [-series, series + shunt]])
        ends = [buses[line.start], buses[line.end]]
        admittance[np.ix_(ends, ends)] += block * volts**2 / 1000
        currents = sparse.lil_matrix((2, len(buses)), dtype=complex)
        currents[:, ends] = block * volts / math.sqrt(phases)
        branches[line.name] = Branch(line.name, currents.tocsr()[: 2 if shunt else 1], line.max_current_a)
    _, island = connected_components(abs(admittance), directed=False)
    if stranded := [bus for bus, node in buses.items() if island[node] != island[buses[source]]]:
        raise ModelError(f"No path of lines joins the source to the bus {listing(stranded)}.")
    none = np.zeros(len(buses), dtype=complex)
    return Network(
        admittance.tocsr(), buses, buses[source], source_voltage, list(branches.values()), none, none
    )
