"""Carries the states of a linear model through one piece under held controls."""

import math

import numpy as np

from ocp.errors import ModelError
from ocp.methods.stepping.batch import Symbols
from ocp.methods.stepping.timeline import NODES, Timeline
from ocp.support.checks import Array
from ocp.support.memory import check_table
from ocp.symbolic import Evaluator

MOST_ENTRIES = 100_000_000


class LinearFlow:
    """`maps[piece, state, node]` is a row that takes [states, controls, 1] from the piece's start there.

    It is exact if the states' coefficients are constant within a piece and the inputs are of degree four at
    most. `missed[piece, state]` likewise gives what the nodes' quadrature misses of a state's mean.
    """

    caveat = ""

    def __init__(self, matrices: Evaluator, timeline: Timeline, points: Array) -> None:
        pieces, nodes, _ = points.shape
        count, width = matrices.sparsity.shape
        system = matrices.dense(points.reshape(pieces * nodes, -1))
        system = system.reshape(pieces, nodes, count, width)
        system *= timeline.lengths[:, None, None, None]
        if not np.isfinite(system).all():
            raise ModelError("The model's coefficients are NaN or infinite at some time. Check the inputs.")
        identity = np.broadcast_to(np.eye(count, width), (pieces, count, width))
        if timeline.euler:
            check_euler(system[:, 0, :, :count])
            self.maps = np.stack([identity, identity + system[:, 0]], axis=2)
            self.missed = 0 * identity
            return
        reached = _exponential_collocation(system, count)
        self.maps = np.ascontiguousarray(reached[:, :-1].transpose(0, 2, 1, 3))
        self.missed = reached[:, -1] - np.einsum("k,pskw->psw", timeline.weights, self.maps)

    @staticmethod
    def check_size(symbols: Symbols, timeline: Timeline) -> None:
        count = len(symbols.carried)
        pieces = len(timeline.lengths)
        rows = len(timeline.fractions) * count
        entries = pieces * rows * max(count + symbols.controls.numel() + 1, rows)
        what = f"{count} states over {pieces:,} steps or input samples"
        check_table(entries, what, "Use fewer, or ocp.Radau.", MOST_ENTRIES)

    def __call__(self, piece: int, states: Array, controls: Array) -> Array:
        """The states at the nodes: [state, node, candidate]."""
        maps = self.maps[piece]
        result = maps.reshape(-1, maps.shape[-1]) @ extended(states, controls)
        return result.reshape(*maps.shape[:2], states.shape[1])


def extended(states: Array, controls: Array) -> Array:
    """[states, controls, 1], a column for each candidate."""
    result = np.empty((len(states) + len(controls) + 1, states.shape[1]))
    result[: len(states)], result[len(states) : -1], result[-1] = states, controls, 1
    return result


def filled(values: list[Array], count: int) -> Array:
    """One row for each entry, of which some may be the same for all candidates."""
    rows = np.empty((len(values), count))
    for row, value in enumerate(values):
        rows[row] = value
    return rows


def check_euler(slopes: Array) -> None:
    """Refuse a step that turns a mode that decays into one that grows; `slopes` are times the step."""
    modes = np.linalg.eigvals(np.unique(slopes, axis=0)).ravel()
    unstable = modes[(modes.real < -1e-9) & (np.abs(1 + modes) > 1 + 1e-9)]
    if unstable.size:
        share = (-2 * unstable.real / np.abs(unstable) ** 2).min()
        raise ModelError(
            f"Euler's rule is unstable for this model unless the steps are at most {share:.3g} times as "
            'long, and accurate only if they are far shorter still. Use scheme="exact", or such steps.'
        )


def _exponentials(matrices: Array) -> Array:
    """By scaling and squaring a Taylor series. SciPy's expm goes through a stack one by one, far slower."""
    squarings = max(0, math.ceil(math.log2(4 * np.abs(matrices).sum(axis=2).max(initial=0.25))))
    small = matrices / 2**squarings  # less the identity, to keep slow modes
    result = np.zeros(matrices.shape)
    for order in range(13, 0, -1):
        result = (small + small @ result) / order
    for _ in range(squarings):
        result = 2 * result + result @ result
    return result + np.eye(matrices.shape[1])


def _exponential_collocation(system: Array, count: int) -> Array:
    """The states at the nodes, and their mean, as [piece, node or mean, state, column].

    The middle node's A is integrated exactly; all else acts as a forcing that is a polynomial in time.
    """
    pieces, nodes, _, width = system.shape
    frozen = system[:, len(NODES) // 2, :, :count]
    mantissas, exponents = np.frexp(frozen.reshape(pieces, -1))
    digits = np.ldexp(np.round(mantissas, 12), exponents)  # even steps differ in their last digits
    _, chosen, kind = np.unique(digits, axis=0, return_index=True, return_inverse=True)
    # A chain of blocks: the states' integral, the states, and the forcing with its derivatives.
    chain = np.tile(np.eye((nodes + 2) * count, k=count), (len(chosen), 1, 1))
    chain[:, count : 2 * count, count : 2 * count] = frozen[chosen]
    hop = _exponentials(chain / (nodes - 1))
    rows = [np.tile(np.eye(2 * count, (nodes + 2) * count), (len(chosen), 1, 1))]
    for _ in range(nodes - 1):
        rows.append(rows[-1] @ hop)
    response = np.stack([*(row[:, count:] for row in rows), rows[-1][:, :count]], axis=1)
    blocks = response.reshape(len(chosen), nodes + 1, count, nodes + 2, count)
    to_derivatives = np.linalg.inv(np.vander(NODES, increasing=True) / np.cumprod([1, *range(1, nodes)]))
    by_forcing = np.einsum("uksdt,dj->uksjt", blocks[:, :, :, 2:], to_derivatives)
    by_forcing = by_forcing.reshape(len(chosen), (nodes + 1) * count, nodes * count)[kind.ravel()]

    forcing = system.copy()
    varying = system[..., :count] - frozen[:, None]
    forcing[..., :count] = 0
    reached = by_forcing @ forcing.reshape(pieces, nodes * count, width)
    reached[..., :count] += blocks[:, :, :, 1].reshape(len(chosen), (nodes + 1) * count, count)[kind.ravel()]
    if varying.any():
        by_nodes = by_forcing.reshape(pieces, (nodes + 1) * count, nodes, count)
        feedback = np.einsum("prjs,pjst->prjt", by_nodes, varying).reshape(by_forcing.shape)
        inner = slice(nodes * count)
        reached += feedback @ np.linalg.solve(np.eye(nodes * count) - feedback[:, inner], reached[:, inner])
    return reached.reshape(pieces, nodes + 1, count, width)
