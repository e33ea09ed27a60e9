"""What one piece does to many candidates: their end states, integrals, and the most each watched row gets."""

from __future__ import annotations

import numpy as np

from ocp.checks import Array
from ocp.methods.stepping.flow import LinearFlow, SteppedFlow, extended
from ocp.methods.stepping.terms import Terms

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
        nodes, count = self._flow(piece, states, controls), self._terms.integrand_count
        values = self._terms.within_step(self._known[piece], nodes, controls)
        table = np.empty((len(values), *nodes.shape[1:]))
        for row, value in enumerate(values):
            table[row] = value
        sums = self._weights[piece] @ table[:count]
        if self._corrections is not None:
            sums += self._corrections[piece] @ extended(states, controls)
        return nodes[:, -1], sums, table[count:].max(axis=1, where=self._is_open[piece], initial=CLOSED)


class AffineCrossing:
    """The same by one matrix product, if the model and all terms are affine."""

    def __init__(
        self,
        terms: Terms,
        flow: LinearFlow,
        known: Array,
        weights: Array,
        is_open: Array,
        corrections: Array | None,
    ) -> None:
        (pieces, states, nodes, width), count = flow.maps.shape, terms.integrand_count
        # The terms at each unit vector of states and controls, and at zero.
        probes = flow.maps + flow.maps[..., -1:] * (np.arange(width) < width - 1)
        values = terms.within_step(known.swapaxes(0, 1), probes.swapaxes(0, 1), np.eye(width)[states:-1])
        rows = np.stack([np.broadcast_to(value, (pieces, nodes, width)) for value in values], axis=1)
        rows[..., :-1] -= rows[..., -1:]
        sums = np.einsum("pk,prkw->prw", weights, rows[:, :count]) + (
            0 if corrections is None else corrections
        )
        watched = np.where(is_open[..., None], rows[:, count:], np.append(np.zeros(width - 1), CLOSED))
        self._matrices = np.concatenate(
            [flow.maps[:, :, -1], sums, watched.reshape(pieces, -1, width)], axis=1
        )
        self._cuts, self._shape = (states, states + count), is_open.shape[1:]

    def __call__(self, piece: int, states: Array, controls: Array) -> tuple[Array, Array, Array]:
        (first, second), result = self._cuts, self._matrices[piece] @ extended(states, controls)
        return (
            result[:first],
            result[first:second],
            result[second:].reshape(*self._shape, states.shape[1]).max(axis=1),
        )
