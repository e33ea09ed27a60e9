"""What a layered wall is made of."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import pandas as pd

from ocp.errors import ModelError
from ocp.models.component import quantity
from ocp.models.walls.diffusion import MOST_CELLS
from ocp.models.walls.enthalpy import EnthalpyCurve
from ocp.support.checks import number, spellchecked, whole_number
from ocp.symbolic import Expression

ABSOLUTE_ZERO_C = -273.15
NARROWEST_RANGE_K = 1e-6
SECONDS_PER_DAY = 86400.0
CELLS_PER_DEPTH = 4  # in the depth over which a daily wave falls to 1/e
DAILY_SWING_K = 4.0  # over which latent heat is spread, to estimate that depth


class PhaseChange:
    """Latent heat, taken up evenly over `range_k` kelvin around `melting_c` and given back likewise.

    `latent_j_per_kg` is per kg of the substance that melts, which makes up `mass_fraction` of the material.
    """

    @spellchecked
    def __init__(
        self, *, melting_c: float, latent_j_per_kg: float, range_k: float = 2.0, mass_fraction: float = 1.0
    ) -> None:
        self.melting_c = number(melting_c, "melting_c", above=ABSOLUTE_ZERO_C)
        self.latent_j_per_kg = number(latent_j_per_kg, "latent_j_per_kg", above=0)
        self.range_k = number(range_k, "range_k", least=NARROWEST_RANGE_K)
        self.mass_fraction = number(mass_fraction, "mass_fraction", above=0, most=1)


class Material:
    """A solid, which may hold any number of `phase_changes`.

    `specific_heat_j_per_kg_k` leaves out their latent heat. It may also be a measured curve, peaks
    included: a dictionary or a series from °C to J/(kg K), interpolated linearly and flat beyond its ends.
    Conductivity and density may be expressions of parameters; so may the specific heat if nothing melts.
    """

    @spellchecked
    def __init__(
        self,
        *,
        conductivity_w_per_m_k: Expression,
        density_kg_per_m3: Expression,
        specific_heat_j_per_kg_k: Expression | pd.Series,
        phase_changes: Sequence[PhaseChange] = (),
    ) -> None:
        self.conductivity_w_per_m_k = quantity(conductivity_w_per_m_k, "conductivity_w_per_m_k", above=0)
        self.density_kg_per_m3 = quantity(density_kg_per_m3, "density_kg_per_m3", above=0)
        self.phase_changes = list_of(PhaseChange, phase_changes, "phase_changes")
        if (total := sum(change.mass_fraction for change in self.phase_changes)) > 1 + 1e-9:
            raise ModelError(
                f"The phase changes' mass fractions add up to {total:g}; expected at most 1. "
                "Give each its mass_fraction of the whole material."
            )
        heat, what = specific_heat_j_per_kg_k, "specific_heat_j_per_kg_k"
        ranges = [
            (c.melting_c - c.range_k / 2, c.melting_c + c.range_k / 2, c.mass_fraction * c.latent_j_per_kg)
            for c in self.phase_changes
        ]
        self._curve: EnthalpyCurve | None = None
        if isinstance(heat, Mapping | pd.Series):
            self._curve = EnthalpyCurve(_table(heat, what), ranges)
        elif ranges:
            heat = number(heat, f"With phase changes, {what}", above=0)
            self._curve = EnthalpyCurve([(0.0, heat)], ranges)
        else:
            heat = quantity(heat, what, above=0)
        self.specific_heat_j_per_kg_k = heat


class Layer:
    """A material `thickness_m` thick, in `cells` equal cells: by default, enough for daily cycles."""

    @spellchecked
    def __init__(self, material: Material, thickness_m: Expression, *, cells: int | None = None) -> None:
        if not isinstance(material, Material):
            raise ModelError(f"A layer takes a Material, then its thickness; got {material!r:.60}.")
        self.material = material
        self.thickness_m = quantity(thickness_m, "thickness_m", above=0)
        self.cells = self._enough_cells() if cells is None else whole_number(cells, "cells", 1, MOST_CELLS)

    def _enough_cells(self) -> int:
        material, curve = self.material, self.material._curve
        heat = material.specific_heat_j_per_kg_k
        if curve is not None:
            heat = curve.sensible_j_per_kg_k + curve.latent_j_per_kg / DAILY_SWING_K
        diffusivity = material.conductivity_w_per_m_k / (material.density_kg_per_m3 * heat)
        cells = CELLS_PER_DEPTH * self.thickness_m / (diffusivity * SECONDS_PER_DAY / math.pi) ** 0.5
        if isinstance(cells, ca.SX):
            raise ModelError("A layer whose thickness or material holds an expression needs cells=.")
        if cells > MOST_CELLS / 10:
            raise ModelError(
                f"A layer with thickness_m={self.thickness_m:g} would need {cells:.0f} cells. "
                "Check that it is in metres, or give cells=."
            )
        return math.ceil(cells)


def list_of(kind: type, given: Any, what: str) -> tuple[Any, ...]:
    """The entries of a list, checked to be of one class."""
    if not (isinstance(given, list | tuple) and all(isinstance(entry, kind) for entry in given)):
        raise ModelError(f"{what} must be a list of {kind.__name__} objects; got {given!r:.80}.")
    return tuple(given)


def _table(given: Any, what: str) -> list[tuple[float, float]]:
    table = sorted(
        (number(t, f"A temperature in {what}", above=ABSOLUTE_ZERO_C), number(c, f"{what} at {t}", above=0))
        for t, c in given.items()
    )
    if len(table) < 2 or len(dict(table)) < len(table):
        raise ModelError(f"As a table, {what} needs two or more temperatures in °C, each of them once.")
    return table
