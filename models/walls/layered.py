"""Conduction through the layers of a wall, by finite volumes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.models.component import SECONDS_PER_HOUR, Component, quantity
from ocp.models.walls.diffusion import W_PER_KW, is_steady
from ocp.models.walls.materials import Layer, list_of
from ocp.support.checks import is_number, spellchecked, vector
from ocp.symbolic import Expression, sized

J_PER_KWH = W_PER_KW * SECONDS_PER_HOUR
GUESS_C = 20.0


class LayeredWall(Component):
    """A wall, roof or floor of `layers`, listed from outside to inside.

    `outside_c` and `inside_c` are the temperatures beyond the two films; one that is not given becomes an
    input. A film of 0 insulates its face, and one of `math.inf` holds the face at that temperature.
    `start_c` is one temperature, one for each cell, None for a free start, or "steady".

    `heat_kw` goes into the room, and `outside_heat_kw` enters from outside. `temperature` holds the cells'
    temperatures in °C, at `depths_m` from the outside; the faces are at `outside_surface_c` and
    `inside_surface_c`. `stored_kwh` counts from a wall at 0 °C, and `melted_share` is the part of all
    latent heat that is taken up. `u_value_w_per_m2_k` includes the films.
    """

    @spellchecked
    def __init__(
        self,
        layers: Sequence[Layer],
        *,
        area_m2: Expression,
        start_c: Expression,
        outside_c: Expression | None = None,
        inside_c: Expression | None = None,
        outside_film_w_per_m2_k: Expression = 25.0,
        inside_film_w_per_m2_k: Expression = 7.7,
        name: str = "wall",
    ) -> None:
        super().__init__(name, time_unit="s")
        layers = list_of(Layer, layers, "layers")
        if not layers:
            raise ModelError("A wall needs at least one layer.")
        area = quantity(area_m2, "area_m2", above=0)
        outside, inside = self._port("outside_c", outside_c, "°C"), self._port("inside_c", inside_c, "°C")

        cells = [layer for layer in layers for _ in range(layer.cells)]
        widths = [cell.thickness_m / cell.cells for cell in cells]
        depths = [end - width / 2 for end, width in zip(accumulate(widths), widths, strict=True)]
        self.depths_m = ca.vertcat(*depths) if isinstance(depths[-1], ca.SX) else np.array(depths)
        # Resistances in m² K/W: from each cell's centre to its faces, and on to the next centre.
        halves = [cell.thickness_m / cell.cells / 2 / cell.material.conductivity_w_per_m_k for cell in cells]
        between = [halves[i] + halves[i + 1] for i in range(len(cells) - 1)]
        outer = _through_film(outside_film_w_per_m2_k, halves[0], "outside_film_w_per_m2_k")
        inner = _through_film(inside_film_w_per_m2_k, halves[-1], "inside_film_w_per_m2_k")
        # Written in conductances, so that a film of 0 divides nothing.
        divisor = outer + inner + outer * inner * sum(between)
        sealed = is_number(divisor) and divisor == 0
        self.u_value_w_per_m2_k = 0.0 if sealed else outer * inner / divisor

        if is_steady(start_c):
            if sealed:
                raise ModelError("With both films at 0 any temperature is steady. Give start_c a number.")
            first = outside - (outside - inside) * inner / divisor
            flux = self.u_value_w_per_m2_k * (outside - inside)
            start_c = ca.vertcat(*(first - flux * passed for passed in accumulate(between, initial=0)))
        elif isinstance(start_c, ca.SX):
            start_c = sized(start_c, len(cells), "start_c")
        elif start_c is not None:
            start_c = vector(start_c, len(cells), "start_c")
        ends = accumulate(layer.cells for layer in layers)
        parts = []
        for place, (layer, end) in enumerate(zip(layers, ends, strict=True)):
            own = None if start_c is None else start_c[end - layer.cells : end]
            parts.append(self._declare_layer(f"layer{place}", layer, own))
        temperature, energy, latent = (ca.vertcat(*columns) for columns in zip(*parts, strict=True))

        conductances = ca.vertcat(outer, *(1 / resistance for resistance in between), inner)
        inward = -conductances * ca.diff(ca.vertcat(outside, temperature, inside))  # W/m², through each face
        masses = ca.vertcat(*(c.material.density_kg_per_m3 * c.thickness_m / c.cells for c in cells))
        self.equation(self.der(energy) == -ca.diff(inward) / masses, name="conduction")

        self.temperature = self.output("temperature", temperature, unit="°C")
        self.heat_kw = self.output("heat_kw", area * inward[-1] / W_PER_KW, unit="kW")
        self.outside_heat_kw = self.output("outside_heat_kw", area * inward[0] / W_PER_KW, unit="kW")
        faces = temperature[0] + inward[0] * halves[0], temperature[-1] - inward[-1] * halves[-1]
        self.outside_surface_c = self.output("outside_surface_c", faces[0], unit="°C")
        self.inside_surface_c = self.output("inside_surface_c", faces[1], unit="°C")
        self.stored_kwh = self.output("stored_kwh", area * ca.sum1(masses * energy) / J_PER_KWH, unit="kWh")
        most = [curve.latent_j_per_kg if (curve := cell.material._curve) else 0.0 for cell in cells]
        share = ca.sum1(masses * latent) / ca.sum1(masses * ca.DM(most)) if any(most) else 0
        self.melted_share = self.output("melted_share", share)

    def _declare_layer(self, name: str, layer: Layer, start_c: Any) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Declare a layer's state, and return its cells' °C, enthalpy and latent heat, both in J/kg."""
        curve, size, known = layer.material._curve, layer.cells, isinstance(start_c, np.ndarray)
        if curve is None:
            guess = None if known else GUESS_C
            temperature = self.state(f"{name}_c", start=start_c, guess=guess, unit="°C", size=size)
            return temperature, layer.material.specific_heat_j_per_kg_k * temperature, ca.SX.zeros(size)
        start = [curve.enthalpy(value) for value in start_c] if known else None
        guess = None if known else curve.enthalpy(GUESS_C)
        enthalpy = self.state(f"{name}_j_per_kg", start=start, guess=guess, unit="J/kg", size=size)
        temperature = curve.temperature(enthalpy)
        if isinstance(start_c, ca.SX):
            self.initial_equation(temperature == start_c, name=name)
        return temperature, enthalpy, curve.latent(enthalpy)


def _through_film(film: Any, resistance: Any, what: str) -> Any:
    """The conductance of a film and a resistance in series."""
    if is_number(film) and film == math.inf:
        return 1 / resistance
    film = quantity(film, what, least=0)
    return film / (1 + film * resistance)
