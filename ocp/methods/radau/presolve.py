"""The smaller program that the solver sees, and the way back from its answer."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ocp.checks import Array
from ocp.methods.radau.assembly import Assembly, Scaling
from ocp.methods.radau.condensing import Condensed, condense
from ocp.methods.radau.program import OBJECTIVE
from ocp.methods.radau.transcription import Transcription

WORTH_IT = 500  # variables
DENSER = 2


class Presolved:
    """Linear states are condensed, and a lower and an upper limit on the same sum become one row.

    Its rows are the program's `rows`, the objective first, and then the condensed states' equations. Its
    variables are the program's `columns`, and then those states' modes.
    """

    def __init__(
        self, transcription: Transcription, assembly: Assembly, earlier: Presolved | None = None
    ) -> None:
        self._assembly, (height, width) = assembly, assembly.program.shape
        is_large = width >= WORTH_IT
        none = np.empty(0, dtype=int)
        self._uppers, self._lowers, self._factors = _opposites(assembly) if is_large else (none, none, none)
        condensed = earlier._condensed if earlier else None
        if not (condensed and condensed.follow(assembly)):
            condensed = condense(transcription, assembly) if is_large else None
        self.rows, self.columns = np.delete(np.arange(height), self._lowers), np.arange(width)
        if condensed:
            rows = np.setdiff1d(self.rows, condensed.rows.ravel(), assume_unique=True)
            columns = np.delete(self.columns, condensed.columns.ravel())
            linear, added = condensed.substituted(assembly.linear[rows])
            linear = sparse.vstack([linear, condensed.equations], "csr")[
                :, np.append(columns, condensed.ends)
            ]
            if (
                linear.nnz > DENSER * assembly.linear.nnz
            ):  # as when each of many states has a limit of its own
                condensed = None
            else:
                linear.sort_indices()
                self.rows, self.columns, self.linear = rows, columns, linear
                self.constant = np.append(assembly.constant[rows] + added, condensed.constant)
        if not condensed:
            self.linear, self.constant = assembly.linear[self.rows], assembly.constant[self.rows]
        self._condensed: Condensed | None = condensed
        self._added = self.linear.shape[1] - len(self.columns)

    def whole(self, v: Array) -> Array:
        """The program's variables, with zero for those that only linear rows read and that are eliminated."""
        w = np.zeros(self._assembly.program.shape[1])
        w[self.columns] = v[: len(self.columns)]
        return w

    def reduce(self, w: Array) -> Array:
        condensed = self._condensed
        return np.append(w[self.columns], w[condensed.end_columns] @ condensed.to_modes.T) if condensed else w

    def expand(self, v: Array) -> Array:
        w = self.whole(v)
        if self._condensed:
            w[self._condensed.columns] = self._condensed.states(np.append(w, v[len(self.columns) :]))
        return w

    def scaling(self, whole: Scaling) -> Scaling:
        modes = np.empty(0)
        if condensed := self._condensed:
            modes = np.abs(condensed.to_modes * whole.columns[condensed.end_columns[0]]).max(axis=1)
            modes = np.tile(modes, len(condensed.ends))
        return Scaling(
            self.reduce(whole.offset),
            np.append(whole.columns[self.columns], modes),
            np.append(whole.rows[self.rows], modes),
        )

    def column_bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        free = np.full(self._added, np.inf)
        return np.append(lower[self.columns], -free), np.append(upper[self.columns], free)

    def row_bounds(self, upper: Array) -> tuple[Array, Array]:
        constant, lower = self._assembly.constant, np.where(self._assembly.program.equal, 0, -np.inf)
        lower[self._uppers] = (upper - constant)[self._lowers] / self._factors + constant[self._uppers]
        return np.append(lower[self.rows], np.zeros(self._added)), np.append(
            upper[self.rows], np.zeros(self._added)
        )

    def multipliers(self, of_rows: Array, of_columns: Array) -> tuple[Array, Array]:
        """The program's, from this one's. The objective's entry is zero."""
        found = np.zeros(self._assembly.program.shape[0])
        found[self.rows] = of_rows[: len(self.rows)]
        found[self._lowers] = np.minimum(found[self._uppers], 0) / self._factors
        found[self._uppers] = np.maximum(found[self._uppers], 0)
        if self._condensed:
            found[OBJECTIVE] = 1
            pull = self._assembly.linear.T @ found
            found[self._condensed.rows] = self._condensed.multipliers(of_rows[len(self.rows) :], pull)
        found[OBJECTIVE] = 0
        return found, self.whole(of_columns)


def _opposites(assembly: Assembly) -> tuple[Array, Array, Array]:
    """Pairs of linear inequalities with room between them, and the negative ratio of their weights."""
    rows = np.flatnonzero(~(assembly.program.equal | assembly.curved_rows))
    rows = rows[rows != OBJECTIVE]
    # Rows are multiples of each other if their products with random vectors are.
    linear, random = assembly.linear[rows], np.random.default_rng(0)
    first, second, third = (linear @ random.normal(size=linear.shape[1]) for _ in range(3))
    with np.errstate(all="ignore"):
        order = np.argsort(second / first)
        one, other = order[:-1], order[1:]
        factors = first[other] / first[one]
        is_pair = (factors < 0) & (assembly.constant[rows[other]] / factors > assembly.constant[rows[one]])
        for product in (second, third):
            is_pair &= np.abs(product[other] - factors * product[one]) <= 1e-12 * np.abs(product[other])
    is_pair[1:] &= ~is_pair[:-1].copy()
    one, other = np.sort([rows[one[is_pair]], rows[other[is_pair]]], axis=0)
    return one, other, first[np.searchsorted(rows, other)] / first[np.searchsorted(rows, one)]
