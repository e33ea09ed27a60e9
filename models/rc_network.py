"""A thermal network of resistances and capacities."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import casadi as ca

from ocp.errors import ModelError
from ocp.models.component import SECONDS_PER_HOUR, Component, quantity
from ocp.support.checks import listing, spellchecked, suggestion
from ocp.symbolic import Expression


class RCNetwork(Component):
    """Named nodes joined by thermal resistances. Each node's temperature, in °C, is `network[node]`.

    `capacities_kwh_per_k` names the nodes; one of capacity 0 has no mass. `resistances_k_per_kw` maps pairs
    of names to resistances. A name in a pair that is no node is a boundary, such as "outdoor": its
    temperature comes from `boundaries_c`, or else it is an input. `heat_kw` maps nodes to the heat that
    enters them; None there makes an input "NODE_heat_kw".

    `start_c` is one temperature for all nodes or a dictionary, with None for a free start, or "steady".
    """

    @spellchecked
    def __init__(
        self,
        *,
        capacities_kwh_per_k: Mapping[str, Expression],
        resistances_k_per_kw: Mapping[tuple[str, str], Expression],
        start_c: Expression | Mapping[str, Expression] | None,
        boundaries_c: Mapping[str, Expression | None] | None = None,
        heat_kw: Mapping[str, Expression | None] | None = None,
        name: str = "building",
    ) -> None:
        super().__init__(name, time_unit="s")
        if not (isinstance(capacities_kwh_per_k, Mapping) and capacities_kwh_per_k):
            raise ModelError('capacities_kwh_per_k must name at least one node, as in {"air": 2.0}.')
        nodes, boundaries_c, heat_kw = list(capacities_kwh_per_k), boundaries_c or {}, heat_kw or {}
        for pair in resistances_k_per_kw:
            if not (isinstance(pair, tuple) and len(set(pair)) == len(pair) == 2 and set(pair) & set(nodes)):
                raise ModelError(
                    f"A resistance joins two names, one of them among {listing(nodes)}; got {pair!r}."
                )
        boundaries = list(
            dict.fromkeys(end for pair in resistances_k_per_kw for end in pair if end not in nodes)
        )
        _check_names(boundaries_c, boundaries, "boundaries_c", "boundary")
        _check_names(heat_kw, nodes, "heat_kw", "node")
        steady = isinstance(start_c, str) and start_c == "steady"
        starts = (
            start_c if isinstance(start_c, Mapping) else dict.fromkeys(nodes, None if steady else start_c)
        )
        _check_names(starts, nodes, "start_c", "node")

        temperature = {end: self._port(end, boundaries_c.get(end), "°C") for end in boundaries}
        stored = {}
        for node in nodes:
            capacity = quantity(capacities_kwh_per_k[node], f"The capacity of {node!r}", least=0)
            if isinstance(capacity, float) and capacity == 0:
                temperature[node], stored[node] = self.algebraic(node, guess=20, unit="°C"), ca.SX(0)
                continue
            if node not in starts:
                raise ModelError(
                    f"start_c has no temperature for {node!r}. Give one, or None to leave it free."
                )
            guess = 20 if starts[node] is None else None
            temperature[node] = self.state(node, start=starts[node], guess=guess, unit="°C")
            stored[node] = SECONDS_PER_HOUR * capacity * self.der(temperature[node])
            if steady:
                self.initial_equation(self.der(temperature[node]) == 0, name=node)

        gained = {node: self._port(f"{node}_heat_kw", heat, "kW") for node, heat in heat_kw.items()}
        for (first, second), resistance in resistances_k_per_kw.items():
            what = f"The resistance between {first!r} and {second!r}"
            flow = (temperature[first] - temperature[second]) / quantity(resistance, what, above=0)
            gained[first], gained[second] = gained.get(first, 0) - flow, gained.get(second, 0) + flow
        for node in nodes:
            self.equation(stored[node] == gained.get(node, 0), name=node)


def _check_names(given: Any, known: Iterable[str], argument: str, kind: str) -> None:
    if not isinstance(given, Mapping):
        raise ModelError(f"{argument} must be a dictionary by the name of a {kind}; got {given!r:.60}.")
    for name in given:
        if name not in known:
            raise ModelError(
                f"{argument} names {name!r}, which is no {kind} of the network. {suggestion(name, known)}"
            )
