"""What one piece does to many candidates: their end states, integrals, and the most each watched row gets."""

from __future__ import annotations

import numpy as np

from ocp.methods.stepping.flow import LinearFlow, SteppedFlow, extended
from ocp.methods.stepping.terms import Terms
from ocp.support.checks import Array

CLOSED = -1e200  # what a row is where it does not count; an infinity would make NaN in a product


class Crossing:
    """By evaluating the terms at the nodes. `weights` are [piece, node]; the rest is as in `Stages`."""

    def __init__(
        self,
        terms: Terms,
        flow: LinearFlow | SteppedFlow,
        known: Array,
        weights: Array,
        is_open: Array,
        corrections: Array | None,
    ) -> None:
        self._terms, self._flow, self._known = terms, flow, known
        self._weights, self._corrections = weights, corrections
        self._is_open = is_open[..., None]

    def __call__(self, piece: int, states: Array, controls: Array) -> tuple[Array, Array, Array]:
        nodes = self._flow(piece, states, controls)
        count = self._terms.integrand_count
        values = self._terms.within_step(self._known[piece], nodes, controls)
        table = np.empty((len(values), *nodes.shape[1:]))
        for row, value in enumerate(values):
            table[row] = value
        sums = self._weights[piece] @ table[:count]
        if self._corrections is not None:
            sums += self._corrections[piece] @ extended(states, controls)
        return nodes[:, -1], sums, table[count:].max(axis=1, where=self._is_open[piece], initial=CLOSED)


class AffineCrossing:
    """The same by matrix products, if the model is linear and the terms have a `hinged` form."""

    def __init__(
        self,
        terms: Terms,
        flow: LinearFlow,
        known: Array,
        weights: Array,
        is_open: Array,
        corrections: Array | None,
    ) -> None:
        assert terms.hinged
        pieces, states, nodes, width = flow.maps.shape
        count = terms.integrand_count
        batch, owners = terms.hinged
        # The terms at each unit vector of states and controls, and at zero.
        probes = flow.maps + flow.maps[..., -1:] * (np.arange(width) < width - 1)
        values = batch(known.swapaxes(0, 1), probes.swapaxes(0, 1), np.eye(width)[states:-1])
        rows = np.stack([np.broadcast_to(value, (pieces, nodes, width)) for value in values], axis=1)
        rows[..., :-1] -= rows[..., -1:]
        integrands, watched, hinges, factors = np.split(
            rows, np.cumsum([count, is_open.shape[1], len(owners)]), 1
        )
        sums = np.einsum("pk,prkw->prw", weights, integrands) + (0 if corrections is None else corrections)
        watched = np.where(is_open[..., None], watched, np.append(np.zeros(width - 1), CLOSED))
        parts = [flow.maps[:, :, -1], sums, *(part.reshape(pieces, -1, width) for part in (watched, hinges))]
        self._matrices = np.concatenate(parts, axis=1)
        self._shape = is_open.shape[1:]
        self._cuts = np.cumsum([part.shape[1] for part in parts[:-1]]).tolist()
        shares = (factors[..., -1] * weights[:, None])[:, None] * np.eye(count)[:, owners, None]
        self._shares = shares.reshape(pieces, count, -1) if owners else None

    def __call__(self, piece: int, states: Array, controls: Array) -> tuple[Array, Array, Array]:
        first, second, third = self._cuts
        result = self._matrices[piece] @ extended(states, controls)
        sums = result[first:second]
        highs = result[second:third]
        if self._shares is not None:
            sums += self._shares[piece] @ np.maximum(result[third:], 0)
        return result[:first], sums, highs.reshape(*self._shape, -1).max(axis=1) if len(highs) else highs
