"""A mixed-integer linear program, with kinks and exclusions that get binaries only where they need them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ocp.errors import ModelError
from ocp.methods.mixed_integer.affine import Affine
from ocp.support.checks import Array
from ocp.support.memory import check_table

PROPAGATIONS = 6
MOST_PROPAGATIONS = 3000
MOST_ENTRIES = 50_000_000  # HiGHS keeps several copies of each


class LinearProgram:
    """Minimise `cost`, with each row at most zero, or zero if `equal`. Column 0 is fixed at one."""

    def __init__(self) -> None:
        self.lower = np.ones(1)
        self.upper = np.ones(1)
        self.integer = np.zeros(1, dtype=bool)
        self.equal = np.empty(0, dtype=bool)
        self._entries: list[tuple[Array, Array, Array]] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        self.clearances = np.empty(0, dtype=int)
        self.exclusive = np.empty((3, 0), dtype=int)  # pairs of columns, and the binaries that choose
        self.later: list[Callable[[], None]] = []  # add the rows that need the columns' ranges
        self._count = 0
        self._kinks: list[tuple[Array, Array, Array]] = []  # columns, and the rows of both branches
        self._exclusions: list[tuple[Array, Array, str]] = []
        self._costs: list[tuple[Array, Array]] = []

    def add_columns(
        self, shape: Any, lower: Any = -np.inf, upper: Any = np.inf, integer: Any = False
    ) -> Array:
        columns = len(self.lower) + np.arange(np.prod(shape), dtype=int).reshape(shape)
        self.lower = np.append(self.lower, np.broadcast_to(lower, columns.shape))
        self.upper = np.append(self.upper, np.broadcast_to(upper, columns.shape))
        self.integer = np.append(self.integer, np.broadcast_to(integer, columns.shape))
        return columns

    def add_rows(self, value: Affine, where: Array | None = None, equal: bool = False) -> Array:
        """A row for each element of `value`, or for those marked."""
        where = np.ones(value.shape, dtype=bool) if where is None else where
        return self.add_sums(value, np.where(where, np.cumsum(where).reshape(where.shape) - 1, -1), equal)

    def add_sums(self, value: Affine, group: Array, equal: bool = False) -> Array:
        """A row for the sum of each group of elements, numbered from 0; those of group -1 are left out."""
        rows = len(self.equal) + np.arange(group.max(initial=-1) + 1)
        columns, weights = value.table(group.shape)
        used = (weights != 0) & (group >= 0)
        self.make_room(int(used.sum()))
        owners = np.broadcast_to(group, used.shape)[used] + len(self.equal)
        self._entries.append((owners, columns[used], weights[used]))
        self.equal = np.append(self.equal, np.full(len(rows), equal))
        return rows

    def make_room(self, entries: int) -> None:
        """Count these towards the matrix's limit, before they are made."""
        self._count += entries
        check_table(self._count, "The matrix of this mixed-integer program", "Use fewer steps.", MOST_ENTRIES)

    def add_to_rows(self, rows: Any, columns: Any, weights: Any) -> None:
        rows, columns, weights = (part.ravel() for part in np.broadcast_arrays(rows, columns, weights))
        self._entries.append((rows, columns, weights))

    def add_cost(self, value: Affine) -> None:
        """Add the sum of all elements."""
        columns, weights = value.table(value.shape)
        self._costs.append((columns.ravel(), weights.ravel()))

    def columns_for(self, values: list[Affine], **options: Any) -> tuple[Array, Array, Array]:
        """A new column for each element. Along a last axis on which the values do not change, one serves.

        Returns the elements that got one, the columns, and each element's column.
        """
        shape = np.broadcast_shapes((1,), *(value.shape for value in values))
        needed = np.zeros(shape, dtype=bool)
        for table in (part for value in values for part in value.table(shape)):
            needed |= (np.abs(table - table[..., :1]) > 1e-14 * np.abs(table)).any(axis=0)
        needed[..., 0] = True
        needed |= needed[..., 1:].any(axis=-1, keepdims=True)
        own = self.add_columns(int(needed.sum()), **options)
        return needed, own, own[np.cumsum(needed).reshape(shape) - 1]

    def add_clearances(self, shape: tuple[int, ...]) -> Array:
        """Columns from 0 to 1, which are raised where they can be once the integers are chosen."""
        columns = self.add_columns(shape, 0, 1)
        self.clearances = np.append(self.clearances, columns)
        return columns

    def maximum(self, first: Affine, second: Affine) -> Affine:
        """A column at or above both."""
        needed, own, everywhere = self.columns_for([first, second])
        top = Affine.of(everywhere)
        self._kinks.append((own, self.add_rows(first - top, needed), self.add_rows(second - top, needed)))
        return top

    def exclude(self, first: Array, second: Array, name: str) -> None:
        """Allow only one column of each pair above zero."""
        self._exclusions.append((first, second, name))

    @property
    def cost(self) -> Array:
        columns, weights = (np.concatenate(part) for part in zip(*self._costs, strict=True))
        return np.bincount(columns, weights, len(self.lower))

    @property
    def matrix(self) -> sparse.csr_matrix:
        rows, columns, weights = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_matrix((weights, (rows, columns)), shape=(len(self.equal), len(self.lower)))
        matrix.eliminate_zeros()
        return matrix

    def gains_from_raising(self, own_rows: Array) -> Array:
        """Which columns could gain from being higher than their `own_rows` demand."""
        entries = self.matrix.tocoo()
        helps = ((entries.data < 0) | self.equal[entries.row]) & ~np.isin(entries.row, own_rows)
        return (self.cost < 0) | (np.bincount(entries.col[helps], minlength=len(self.lower)) > 0)

    def finish(self) -> None:
        """Add the binaries for exclusions, and for kinks that are not convex where they are used."""
        for add_rows in self.later:
            add_rows()
        for first, second, name in self._exclusions:
            most = self.ranges(np.append(first, second))[1]
            if np.isinf(most[first] + most[second]).any():
                raise ModelError(f"MixedInteger needs a max for both controls of {name!r}.")
            sides = self.add_columns(len(first), 0, 1, True)
            self.exclusive = np.hstack([self.exclusive, [first, second, sides]])
            side = Affine.of(sides)
            self.add_rows(Affine.of(first) - side * most[first])
            self.add_rows(Affine.of(second) + (side - 1) * most[second])
        # An outer kink comes later, and its binaries can make an inner one's sign matter.
        for columns, first, second in reversed(self._kinks):
            unsafe = self.gains_from_raising(np.append(first, second))[columns]
            if unsafe.any():
                self._pin(first[unsafe], second[unsafe])

    def _pin(self, first: Array, second: Array) -> None:
        """Make one of each two rows hold with equality."""
        matrix = self.matrix
        low, high = self.ranges((matrix[first] - matrix[second]).indices)
        side = self.add_columns(len(first), 0, 1, True)
        for own, other, is_first in ((first, second, True), (second, first, False)):
            slack = _highest(matrix[other] - matrix[own], low, high).clip(0)
            if not np.isfinite(slack).all():
                raise ModelError(
                    "An fmax, fmin or fabs is not convex where it is used, so MixedInteger needs bounds on "
                    "what it holds. Give those states and controls a min and a max."
                )
            rows = self.add_rows(Affine.of(side, slack if is_first else -slack) - slack * is_first)
            turned = (-matrix[own]).tocoo()
            self.add_to_rows(rows[turned.row], turned.col, turned.data)

    def ranges(self, wanted: Array) -> tuple[Array, Array]:
        """Bounds for the columns, tightened by the rows. A kink counts as what it stands for.

        A state without bounds gets its own from step to step, for as long as a `wanted` column lacks one.
        """
        matrix = self.matrix
        low = self.lower.copy()
        high = self.upper.copy()
        rows = sparse.vstack([matrix, -matrix[self.equal]]).tocoo()
        unbounded = np.inf
        for sweep in range(MOST_PROPAGATIONS):
            before, unbounded = unbounded, np.isinf([low, high]).sum()
            if sweep >= PROPAGATIONS and (unbounded == before or np.isfinite(high - low)[wanted].all()):
                break
            least = rows.data * np.where(rows.data > 0, low[rows.col], high[rows.col])
            endless = np.isinf(least)
            least[endless] = 0
            usable = np.bincount(rows.row, endless)[rows.row] == endless
            limit = (least - np.bincount(rows.row, least)[rows.row]) / rows.data
            tops = usable & (rows.data > 0)
            bottoms = usable & (rows.data < 0)
            np.minimum.at(high, rows.col[tops], np.maximum(limit, low[rows.col])[tops])
            np.maximum.at(low, rows.col[bottoms], np.minimum(limit, high[rows.col])[bottoms])
            for columns, *branches in self._kinks:
                places = np.arange(len(columns)), columns
                own = sparse.csr_matrix((np.ones(len(columns)), places), (len(columns), len(low)))
                each = [_highest(matrix[branch] + own, low, high) for branch in branches]
                high[columns] = np.max(each, axis=0)
        return low, high


def _highest(rows: sparse.csr_matrix, low: Array, high: Array) -> Array:
    """The most that each row can be."""
    entries = rows.tocoo()
    used = entries.data != 0
    data = entries.data[used]
    columns = entries.col[used]
    most = data * np.where(data > 0, high[columns], low[columns])
    return np.bincount(entries.row[used], most, rows.shape[0])
