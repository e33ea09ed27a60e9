"""What one piece does to many candidates."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ocp.methods.stepping.flow import LinearFlow, extended
from ocp.methods.stepping.runge_kutta import SteppedFlow
from ocp.methods.stepping.terms import Terms
from ocp.support.checks import Array

CLOSED = -1e200  # what a row is where it does not count; an infinity would make NaN in a product


class Crossed(NamedTuple):
    """Each candidate's states at the piece's end, its integrals, and the most that each watched row gets."""

    ends: Array
    sums: Array
    highs: Array


@dataclass
class Crossing:
    """By evaluating the terms at the nodes. `weights` are [piece, node]; the rest is as in `Stages`."""

    terms: Terms
    flow: LinearFlow | SteppedFlow
    known: Array
    weights: Array
    is_open: Array
    corrections: Array | None

    def __call__(self, piece: int, states: Array, controls: Array) -> Crossed:
        nodes = self.flow(piece, states, controls)
        count = self.terms.integrand_count
        values = self.terms.within_step(self.known[piece], nodes, controls)
        table = np.empty((len(values), *nodes.shape[1:]))
        for row, value in enumerate(values):
            table[row] = value
        sums = self.weights[piece] @ table[:count]
        if self.corrections is not None:
            sums += self.corrections[piece] @ extended(states, controls)
        highs = table[count:].max(axis=1, where=self.is_open[piece, ..., None], initial=CLOSED)
        return Crossed(nodes[:, -1], sums, highs)


class AffineCrossing(Crossing):
    """The same by matrix products, if the model is linear and the terms have a `hinged` form."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        terms, flow, is_open = self.terms, self.flow, self.is_open
        assert terms.hinged and isinstance(flow, LinearFlow)
        pieces, states, nodes, width = flow.maps.shape
        count = terms.integrand_count
        batch, owners = terms.hinged
        # The terms at each unit vector of states and controls, and at zero.
        probes = flow.maps + flow.maps[..., -1:] * (np.arange(width) < width - 1)
        values = batch(self.known.swapaxes(0, 1), probes.swapaxes(0, 1), np.eye(width)[states:-1])
        rows = np.stack([np.broadcast_to(value, (pieces, nodes, width)) for value in values], axis=1)
        rows[..., :-1] -= rows[..., -1:]
        cuts = np.cumsum([count, is_open.shape[1], len(owners)])
        integrands, watched, hinges, factors = np.split(rows, cuts, 1)
        sums = np.einsum("pk,prkw->prw", self.weights, integrands)
        sums += 0 if self.corrections is None else self.corrections
        watched = np.where(is_open[..., None], watched, np.append(np.zeros(width - 1), CLOSED))
        parts = [flow.maps[:, :, -1], sums, *(part.reshape(pieces, -1, width) for part in (watched, hinges))]
        self._matrices = np.concatenate(parts, axis=1)
        self._shape = is_open.shape[1:]
        self._cuts = np.cumsum([part.shape[1] for part in parts[:-1]]).tolist()
        shares = (factors[..., -1] * self.weights[:, None])[:, None] * np.eye(count)[:, owners, None]
        self._shares = shares.reshape(pieces, count, -1) if owners else None

    def __call__(self, piece: int, states: Array, controls: Array) -> Crossed:
        first, second, third = self._cuts
        result = self._matrices[piece] @ extended(states, controls)
        sums = result[first:second]
        highs = result[second:third]
        if self._shares is not None:
            sums += self._shares[piece] @ np.maximum(result[third:], 0)
        highs = highs.reshape(*self._shape, -1).max(axis=1) if len(highs) else highs
        return Crossed(result[:first], sums, highs)
