"""A uniform interior wall, by the heat equation."""

from __future__ import annotations

from typing import Any

import casadi as ca

from ocp.errors import ModelError
from ocp.models.component import Component, quantity
from ocp.support.checks import spellchecked, whole_number
from ocp.symbolic import Expression

MOST_CELLS = 2000
W_PER_KW = 1000.0


class DiffusionWall(Component):
    """An interior wall with both faces at `surface_c`, in °C; if that is not given it becomes an input.

    `conductance_w_m_per_k` is the conductivity times the area of one face. The state `temperature` holds
    `nodes` temperatures in °C, `thickness_m / (nodes + 1)` apart. `heat_kw` is the heat that both faces give
    to the room, from the slope between a face and its nearest node.

    `start_c` is one temperature, one for each node, None for a free start, or "steady".
    """

    @spellchecked
    def __init__(
        self,
        *,
        thickness_m: Expression,
        diffusivity_m2_per_s: Expression,
        conductance_w_m_per_k: Expression,
        nodes: int,
        start_c: Expression,
        surface_c: Expression | None = None,
        name: str = "wall",
    ) -> None:
        super().__init__(name, time_unit="s")
        nodes = whole_number(nodes, "nodes", 1, MOST_CELLS)
        spacing = quantity(thickness_m, "thickness_m", above=0) / (nodes + 1)
        diffusivity = quantity(diffusivity_m2_per_s, "diffusivity_m2_per_s", above=0)
        conductance = quantity(conductance_w_m_per_k, "conductance_w_m_per_k", above=0)
        surface = self._port("surface_c", surface_c, "°C")

        steady = is_steady(start_c)
        start = None if steady else start_c
        guess = 20 if start is None else None
        self.temperature = self.state("temperature", start=start, guess=guess, unit="°C", size=nodes)
        if steady:
            self.initial_equation(self.temperature == surface, name="steady")
        curvature = ca.diff(ca.vertcat(surface, self.temperature, surface), 2) / spacing**2
        self.equation(self.der(self.temperature) == diffusivity * curvature, name="conduction")
        slope = (self.temperature[0] - surface) / spacing
        self.heat_kw = self.output("heat_kw", 2 * conductance * slope / W_PER_KW, unit="kW")


def is_steady(start_c: Any) -> bool:
    """Whether a wall's start is the word "steady". Any other word is refused."""
    if isinstance(start_c, str) and start_c != "steady":
        raise ModelError(f'start_c must be a temperature in °C, None or "steady"; got {start_c!r}.')
    return isinstance(start_c, str)
