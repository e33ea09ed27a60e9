"""Eliminates the inner nodes of states that are linear, unbounded and read only linearly.

In the coordinates of its modes such a block falls apart into single states and pairs. Each keeps one
variable and one equation for a run of elements, in place of one a node that couples it to all the others.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ocp.methods.radau.transcription.transcription import Transcription
from ocp.solvers import Assembly, Elimination
from ocp.support.checks import Array

RUN = 6  # elements
WORST_CONDITION = 1e5
MOST_ROUNDING = 1e7  # times the machine's precision, over the whole horizon
MOST_ENTRIES = 50_000_000


class Condensed(Elimination):
    """The `rows[element, node, state]` and the `columns[element, node, state]` that are eliminated.

    The new variables are the modes at each run's end. With `v` for the program's own variables, zero
    where eliminated, followed by those, the modes at all nodes are `nodal @ v + forced`.
    """

    def __init__(self, transcription: Transcription, assembly: Assembly, states: Array, modes: Modes) -> None:
        layout = transcription.layout
        basis = transcription.layout.basis
        width = assembly.program.shape[1]
        self.rows = transcription.defects[:, :, states]
        self.columns = layout.element_states[:, 1:, states]
        (elements, nodes, count), (values, self.shapes, self.to_modes) = self.rows.shape, modes
        # Each mode's collocation equations, inverted in complex numbers and written out in real ones.
        lengths, kind = np.unique(layout.mesh.lengths, return_inverse=True)
        shifts = (lengths[:, None] * values)[..., None, None] * np.eye(nodes)
        inverse = np.linalg.inv(basis.derivative[:, 1:] - shifts)
        inverse = inverse[kind].transpose(0, 2, 3, 1)
        places = np.arange(self.rows.size).reshape(self.rows.shape)
        partner = np.arange(count) + np.sign(values.imag).astype(int)
        square = places.size, places.size
        self._solved = _matrix(inverse.real, places[:, :, None], places[:, None], square)
        self._solved += _matrix(inverse.imag, places[:, :, None], places[:, None][..., partner], square)
        # Within a run, an element starts where the one before it ends.
        is_last = (np.arange(elements) % RUN == RUN - 1) | (np.arange(elements) == elements - 1)
        pull = basis.derivative[:, 0, None]
        inner = np.flatnonzero(~is_last)
        onward = -self._solved @ _matrix(pull, places[inner + 1], places[inner, -1:], self._solved.shape)
        within = self._solved
        for _ in range(RUN - 1):
            self._solved = within + onward @ self._solved
        self._spread = _repeated(self.to_modes, elements * nodes)
        self.end_columns = self.columns[is_last, -1]

        others = np.ones(width)
        others[layout.states[:, states]] = 0
        driven = self._spread @ (assembly.linear[self.rows.ravel()] @ sparse.diags(others))
        shape = places.size, width + self.end_columns.size
        driven.resize(shape)
        self.added = width + np.arange(self.end_columns.size).reshape(-1, count)
        driven += _matrix(pull, places[RUN::RUN], self.added[:-1, None], shape)
        starts = layout.states[0, states]
        driven += _matrix(pull[..., None] * self.to_modes, places[0, :, :, None], starts, shape)
        reached = -(self._solved @ driven)
        self._last = places[is_last, -1].ravel()
        own = _matrix(1.0, places[is_last, -1], self.added, shape)
        is_inner = np.ones(places.size)
        is_inner[self._last] = 0
        self.equations = (own - reached)[self._last]
        self.nodal = sparse.diags(is_inner) @ reached + own
        self._from_modes = _repeated(self.shapes, elements * nodes)
        row_of_entry = np.repeat(np.arange(assembly.linear.shape[0]), np.diff(assembly.linear.indptr))
        self._entries = np.isin(row_of_entry, self.rows)
        self._weights = assembly.linear.data[self._entries]
        self.follow(assembly)

    def follow(self, assembly: Assembly) -> bool:
        self.forced = -(self._solved @ (self._spread @ assembly.constant[self.rows.ravel()]))
        self.constant = -self.forced[self._last]
        self.forced[self._last] = 0
        return np.array_equal(assembly.linear.data[self._entries], self._weights)

    def substituted(self, linear: sparse.csr_matrix) -> tuple[sparse.csr_matrix, Array]:
        by_modes = linear[:, self.columns.ravel()] @ self._from_modes
        linear.resize((linear.shape[0], self.nodal.shape[1]))
        return linear + by_modes @ self.nodal, by_modes @ self.forced

    def reduced(self, w: Array) -> Array:
        return w[self.end_columns] @ self.to_modes.T

    def scales(self, of_columns: Array) -> Array:
        of_modes = np.abs(self.to_modes * of_columns[self.end_columns[0]]).max(axis=1)
        return np.tile(of_modes, len(self.added))

    def restored(self, v: Array) -> Array:
        return (self.nodal @ v + self.forced).reshape(self.rows.shape) @ self.shapes.T

    def multipliers(self, of_equations: Array, pull: Array) -> Array:
        modal = -(pull[self.columns] @ self.shapes).ravel()
        modal[self._last] = of_equations
        return (self._spread.T @ (self._solved.T @ modal)).reshape(self.rows.shape)


Modes = tuple[Array, Array, Array]  # eigenvalues, real shapes, and their inverse


def condense(transcription: Transcription, assembly: Assembly) -> Condensed | None:
    """The elimination of all states that allow it, if there are any."""
    layout = transcription.layout
    defects = transcription.defects
    basis = transcription.layout.basis
    dae = transcription.dae
    is_free = np.isinf(dae.lower[dae.x]) & np.isinf(dae.upper[dae.x])
    is_curved = assembly.curved_rows[defects].any(axis=(0, 1))
    is_curved |= assembly.curved_columns[layout.states[1:]].any(axis=0)
    states = np.flatnonzero(is_free & ~is_curved)
    is_finite = np.isfinite(assembly.linear.data).all() and np.isfinite(assembly.constant).all()
    if not (states.size and is_finite):
        return None
    rows = defects[:, :, states].reshape(-1, len(states))
    columns = layout.states[1:, states]
    own = assembly.linear[rows.ravel()][:, columns.ravel()].tocoo()
    node, first = np.divmod(own.row, len(states))
    other_node, second = np.divmod(own.col, len(states))
    here = node == other_node
    lengths = np.repeat(layout.mesh.lengths, basis.points)
    node = node[here]
    first = first[here]
    second = second[here]
    of_basis = (first == second) * np.diag(basis.derivative[:, 1:])[node % basis.points]
    slopes = (of_basis - own.data[here]) / lengths[node]
    matrix, counts = np.zeros((2, len(states), len(states)))
    widest = node == lengths.argmax()
    matrix[first[widest], second[widest]] = slopes[widest]
    np.add.at(counts, (first, second), slopes != 0)
    expected = matrix[first, second]
    varies = np.abs(slopes - expected) > 1e-12 * (np.abs(expected) + (first == second) / lengths[node])

    varies |= (first != second) & (counts[first, second] % len(lengths) > 0)

    chosen = []
    parts = []
    groups, group = connected_components(sparse.csr_matrix(counts))
    for members in (np.flatnonzero(group == label) for label in range(groups)):
        is_constant = not np.isin(first[varies], members).any()
        if is_constant and (modes := _modes(matrix[np.ix_(members, members)], layout.mesh.lengths)):
            chosen.append(members)
            parts.append(modes)
    if not chosen or len(lengths) * sum(len(members) ** 2 for members in chosen) > MOST_ENTRIES:
        return None
    values, shapes, inverses = zip(*parts, strict=True)
    modes = np.concatenate(values), linalg.block_diag(*shapes), linalg.block_diag(*inverses)
    return Condensed(transcription, assembly, states[np.concatenate(chosen)], modes)


def _modes(matrix: Array, lengths: Array) -> Modes | None:
    """None if the modes are too much alike, if the fastest would blur the slowest, or if one grows fast."""
    balanced, (scale, _) = linalg.matrix_balance(matrix, permute=False, separate=True)
    values, vectors = np.linalg.eig(balanced)
    # A pair comes with its positive one first.
    shapes = np.where(values.imag < 0, -vectors.imag, vectors.real)
    condition = np.linalg.cond(shapes)
    stiffness = np.abs(values).max() * lengths.sum() * (len(values) > 1)
    growth = values.real.max() * lengths.max() * RUN
    if condition > WORST_CONDITION or condition * stiffness > MOST_ROUNDING or growth > 0.5:
        return None
    return values.astype(complex), scale[:, None] * shapes, np.linalg.inv(shapes) / scale


def _matrix(values: Array | float, rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_matrix:
    values, rows, columns = np.broadcast_arrays(values, rows, columns)
    used = values != 0
    return sparse.csr_matrix((values[used], (rows[used], columns[used])), shape)


def _repeated(block: Array, count: int) -> sparse.csr_matrix:
    """A block-diagonal matrix."""
    one = sparse.csr_matrix(block)
    shift = np.arange(count)[:, None]
    starts = np.append((one.indptr[:-1] + one.nnz * shift).ravel(), one.nnz * count)
    columns = (one.indices + len(block) * shift).ravel()
    return sparse.csr_matrix((np.tile(one.data, count), columns, starts), (len(block) * count,) * 2)
