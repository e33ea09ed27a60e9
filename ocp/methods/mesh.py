"""The division of the horizon into elements."""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp.errors import ModelError
from ocp.signals import Horizon, merge_times
from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array, is_number
from ocp.symbolic import stack


@dataclass(frozen=True)
class Mesh:
    """Element boundaries on the clock. If the horizon is free, those after `pivot` stretch with it.

    Controls are held over each element, or else over each of the longer steps between the `holds`.
    """

    edges: Array
    pivot: float
    holds: Array | None = None

    @property
    def steps(self) -> Array:
        return self.edges if self.holds is None else self.holds

    @property
    def step_of(self) -> Array:
        """The step that each element belongs to."""
        return np.searchsorted(self.steps, (self.edges[:-1] + self.edges[1:]) / 2) - 1

    @classmethod
    def create(cls, elements: Any, formulation: Formulation, scenario: Scenario) -> Mesh:
        """So many elements, as even as the inputs' jumps allow; or given boundaries, and the jumps."""
        horizon = scenario.horizon
        pivot = _pivot(formulation, scenario) if horizon.free else horizon.end
        required = merge_times(horizon.start, horizon.end, scenario.jumps, np.array([pivot]))
        if is_number(elements):
            return cls(required, pivot).divided(_share_out(elements, np.diff(required)))
        given = boundaries(elements, horizon, "Element")
        return cls(merge_times(horizon.start, horizon.end, required, given[1:-1]), pivot)

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @property
    def lengths(self) -> Array:
        return np.diff(self.edges)

    def drift(self, times: Array) -> Array:
        """How far each time moves for one more unit of a free horizon."""
        stretchy = self.edges[-1] - self.pivot
        return np.maximum(times - self.pivot, 0) / stretchy if stretchy else np.zeros(len(times))

    def ending(self, end: float) -> Mesh:
        """The mesh stretched to another end."""
        edges = self.edges + self.drift(self.edges) * (end - self.edges[-1])
        return Mesh(np.append(edges[:-1], end), self.pivot)

    def including(self, times: Array) -> Mesh:
        return Mesh(merge_times(self.edges[0], self.edges[-1], self.edges, times), self.pivot, self.holds)

    def divided(self, parts: Array, knots: Array | None = None) -> Mesh:
        """Each element cut into so many even parts; a cut moves to one of the `knots` if that is near."""
        element = np.repeat(np.arange(self.count), parts - 1)
        rank = np.arange(len(element)) - np.searchsorted(element, element) + 1
        step = self.lengths[element] / parts[element]
        cuts = self.edges[element] + rank * step
        if knots is not None and knots.size:
            nearest = knots[np.searchsorted((knots[:-1] + knots[1:]) / 2, cuts)]
            cuts = np.where(np.abs(nearest - cuts) < 0.4 * step, nearest, cuts)
        return self.including(cuts)


def boundaries(edges: list[Any], horizon: Horizon, what: str) -> Array:
    """A user's boundaries on the clock: fractions from 0 to 1, or times from the start to the end."""
    if all(map(is_number, edges)) and edges[0] == 0 and edges[-1] == 1:
        given = horizon.start + horizon.length * np.array(edges, dtype=float)
    else:
        given = np.array([horizon.to_clock(edge, f"{what} boundary {edge!r}") for edge in edges])
    if max(abs(given[0] - horizon.start), abs(given[-1] - horizon.end)) > horizon.leeway:
        raise ModelError(
            f"{what} boundaries must run from 0 to 1, or from the horizon's start to its end "
            f"({horizon.describe(horizon.end)}); got {edges[0]} to {edges[-1]}."
        )
    for index in np.flatnonzero(np.diff(given) <= horizon.shortest_span)[:1]:
        raise ModelError(f"{what} boundaries must increase; got {edges[index]}, {edges[index + 1]}.")
    return np.array([horizon.start, *given[1:-1], horizon.end])


def _share_out(count: int, lengths: Array) -> Array:
    """Elements for each span, at least one each, such that the longest element is as short as can be."""
    parts = np.maximum(1, np.floor(lengths / lengths.sum() * (count - len(lengths)))).astype(int)
    longest = [(-length / parts[span], span) for span, length in enumerate(lengths)]
    heapq.heapify(longest)
    for _ in range(count - parts.sum()):
        _, span = heapq.heappop(longest)
        parts[span] += 1
        heapq.heappush(longest, (-lengths[span] / parts[span], span))
    return parts


def _pivot(formulation: Formulation, scenario: Scenario) -> float:
    """The last time that must stay put while a free horizon stretches."""
    horizon = scenario.horizon
    assert horizon.free
    for jump in scenario.jumps[scenario.jumps > horizon.free.min + horizon.resolution][:1]:
        raise ModelError(
            f"An input or a condition jumps at {horizon.describe(jump)}, "
            "and a free horizon's end cannot move "
            "across a jump. Set the min and max of ocp.Free between two jumps, or interpolate the input."
        )
    stated = stack([formulation.objective, *(constraint.excess for constraint in formulation.constraints)])
    samples = [found for found in formulation.functionals.found_in(stated) if found.kind == "at"]
    pivot = max([horizon.start, *scenario.jumps, *(sample.time or 0 for sample in samples)])
    if pivot >= horizon.end:
        raise ModelError(
            f"The guess of the free horizon must lie after {horizon.describe(pivot)}, which is fixed."
        )
    if pivot > horizon.start and any(sample.time is None and 0 < sample.fraction < 1 for sample in samples):
        raise ModelError("On a free horizon, at() takes fractions of p.duration only if no time is fixed.")
    return float(pivot)
