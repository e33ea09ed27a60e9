"""The smaller program that the solver sees, and the way back from its answer."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ocp.solvers.assembly import Assembly, Scaling
from ocp.solvers.program import OBJECTIVE
from ocp.support.checks import Array

WORTH_IT = 500  # variables
DENSER = 2


class Bounds(NamedTuple):
    """Of the columns, and the most that each row may be."""

    lower: Array
    upper: Array
    row_upper: Array


class Elimination(Protocol):
    """Takes some linear `rows` and `columns` out of a program, for fewer `equations` in variables of its own.

    Those equations are `equations @ v + constant`, where `v` is the program's variables and then the new
    ones, at `added`.
    """

    rows: Array
    columns: Array
    added: Array
    equations: sparse.csr_matrix
    constant: Array

    def follow(self, assembly: Assembly) -> bool:
        """Take the constants of new data, unless that has changed the equations' weights too."""

    def substituted(self, linear: sparse.csr_matrix) -> tuple[sparse.csr_matrix, Array]:
        """Other rows on `v`, but with the eliminated columns still to drop; and what their constants gain."""

    def reduced(self, w: Array) -> Array:
        """The new variables."""

    def scales(self, of_columns: Array) -> Array:
        """Those of the new variables."""

    def restored(self, v: Array) -> Array:
        """The eliminated variables."""

    def multipliers(self, of_equations: Array, pull: Array) -> Array:
        """Those of the eliminated rows. `pull` is the other rows' gradient, weighted by their multipliers."""


class Presolved:
    """What `eliminate()` offers is taken out, and a lower and an upper limit on one sum become one row.

    Its rows are the program's `rows`, the objective first, and then the elimination's equations. Its
    variables are the program's `columns`, and then the elimination's.
    """

    def __init__(
        self, assembly: Assembly, eliminate: Callable[[], Elimination | None], earlier: Presolved | None
    ) -> None:
        self._assembly, (height, width) = assembly, assembly.program.shape
        is_large = width >= WORTH_IT
        none = np.empty(0, dtype=int)
        self._uppers, self._lowers, self._factors = _opposites(assembly) if is_large else (none, none, none)
        elimination = earlier._elimination if earlier else None
        if not (elimination and elimination.follow(assembly)):
            elimination = eliminate() if is_large else None
        self.rows = np.delete(np.arange(height), self._lowers)
        self.columns = np.arange(width)
        if elimination:
            rows = np.setdiff1d(self.rows, elimination.rows.ravel(), assume_unique=True)
            columns = np.delete(self.columns, elimination.columns.ravel())
            linear, added = elimination.substituted(assembly.linear[rows])
            linear = sparse.vstack([linear, elimination.equations], "csr")
            linear = linear[:, np.append(columns, elimination.added)]
            if linear.nnz > DENSER * assembly.linear.nnz:  # as when each of many states has its own limit
                elimination = None
            else:
                linear.sort_indices()
                self.rows, self.columns, self.linear = rows, columns, linear
                self.constant = np.append(assembly.constant[rows] + added, elimination.constant)
        if not elimination:
            self.linear = assembly.linear[self.rows]
            self.constant = assembly.constant[self.rows]
        self._elimination: Elimination | None = elimination
        self._added = self.linear.shape[1] - len(self.columns)

    def whole(self, v: Array) -> Array:
        """The program's variables, with zero for those that only linear rows read and that are eliminated."""
        w = np.zeros(self._assembly.program.shape[1])
        w[self.columns] = v[: len(self.columns)]
        return w

    def reduce(self, w: Array) -> Array:
        return np.append(w[self.columns], self._elimination.reduced(w)) if self._elimination else w

    def expand(self, v: Array) -> Array:
        w = self.whole(v)
        if self._elimination:
            w[self._elimination.columns] = self._elimination.restored(np.append(w, v[len(self.columns) :]))
        return w

    def scaling(self, whole: Scaling) -> Scaling:
        added = self._elimination.scales(whole.columns) if self._elimination else np.empty(0)
        columns = np.append(whole.columns[self.columns], added)
        return Scaling(self.reduce(whole.offset), columns, np.append(whole.rows[self.rows], added))

    def column_bounds(self, bounds: Bounds) -> tuple[Array, Array]:
        free = np.full(self._added, np.inf)
        return np.append(bounds.lower[self.columns], -free), np.append(bounds.upper[self.columns], free)

    def row_bounds(self, bounds: Bounds) -> tuple[Array, Array]:
        constant, upper = self._assembly.constant, bounds.row_upper
        lower = np.where(self._assembly.program.equal, 0, -np.inf)
        lower[self._uppers] = (upper - constant)[self._lowers] / self._factors + constant[self._uppers]
        added = np.zeros(self._added)
        return np.append(lower[self.rows], added), np.append(upper[self.rows], added)

    def multipliers(self, of_rows: Array, of_columns: Array) -> tuple[Array, Array]:
        """The program's, from this one's. The objective's entry is zero."""
        found = np.zeros(self._assembly.program.shape[0])
        found[self.rows] = of_rows[: len(self.rows)]
        found[self._lowers] = np.minimum(found[self._uppers], 0) / self._factors
        found[self._uppers] = np.maximum(found[self._uppers], 0)
        if self._elimination:
            found[OBJECTIVE] = 1
            pull = self._assembly.linear.T @ found
            found[self._elimination.rows] = self._elimination.multipliers(of_rows[len(self.rows) :], pull)
        found[OBJECTIVE] = 0
        return found, self.whole(of_columns)


def _opposites(assembly: Assembly) -> tuple[Array, Array, Array]:
    """Pairs of linear inequalities with room between them, and the negative ratio of their weights."""
    rows = np.flatnonzero(~(assembly.program.equal | assembly.curved_rows))
    rows = rows[rows != OBJECTIVE]
    # Rows are multiples of each other if their products with random vectors are.
    linear = assembly.linear[rows]
    random = np.random.default_rng(0)
    first, second, third = (linear @ random.normal(size=linear.shape[1]) for _ in range(3))
    with np.errstate(all="ignore"):
        order = np.argsort(second / first)
        one = order[:-1]
        other = order[1:]
        factors = first[other] / first[one]
        is_pair = (factors < 0) & (assembly.constant[rows[other]] / factors > assembly.constant[rows[one]])
        for product in (second, third):
            is_pair &= np.abs(product[other] - factors * product[one]) <= 1e-12 * np.abs(product[other])
    is_pair[1:] &= ~is_pair[:-1].copy()
    one, other = np.sort([rows[one[is_pair]], rows[other[is_pair]]], axis=0)
    return one, other, first[np.searchsorted(rows, other)] / first[np.searchsorted(rows, one)]
