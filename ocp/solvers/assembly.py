"""A program's values and exact derivatives, assembled from those of its stencils."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.solvers.program import OBJECTIVE, Program, Source, Stencil
from ocp.support.checks import Array
from ocp.support.forking import Forked
from ocp.symbolic import Evaluator, are_affine, calls, entries, stack, symbols_in


@dataclass(frozen=True)
class Scaling:
    """The solver sees `(w - offset) / columns`, and each row divided by its entry in `rows`."""

    offset: Array
    columns: Array
    rows: Array


class Pattern:
    """The places of a sparse matrix, column by column, and the sums of given entries into them."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        keys, self._place = np.unique(columns.astype(np.int64) * shape[0] + rows, return_inverse=True)
        self.columns, self.rows = np.divmod(keys, max(shape[0], 1))
        self.shape = shape
        self.starts = np.searchsorted(self.columns, np.arange(shape[1] + 1))

    def summed(self, given: Array) -> Array:
        return np.bincount(self._place, given, len(self.rows))

    def matrix(self, given: Array) -> sparse.csc_matrix:
        return sparse.csc_matrix((self.summed(given), self.rows, self.starts), self.shape)


class Assembly:
    """The rows are `linear @ w + constant`, which are evaluated once for a source, plus the `curved` parts.

    The squares of `wiggle @ scaled variables` are added to the scaled objective.
    """

    def __init__(self, program: Program, wiggle: sparse.csr_matrix, cores: int) -> None:
        self.program, self.wiggle = program, wiggle
        self._stencils = [stencil for stencil in program.stencils if stencil.outputs and stencil.count]
        self._flat: list[_Part] = []
        self._curved: list[_Part] = []
        for stencil in self._stencils:
            outputs = ca.densify(stack(stencil.outputs))
            unknown = stencil.unknown_symbols()
            is_flat = are_affine(outputs, stencil.symbols[unknown.tolist(), 0])
            for parts, chosen in ((self._flat, is_flat), (self._curved, ~is_flat)):
                if chosen.any():
                    rows = np.flatnonzero(chosen)
                    parts.append(
                        _Part(stencil, program, outputs, rows, unknown, parts is self._curved, cores)
                    )
        *given, self._given = program.linear.columns()
        rows, columns = _joined([given, *(part.slopes.places for part in self._flat)])
        self._linear_pattern = Pattern(rows, columns, program.shape)
        self.slope_places = _joined([part.slopes.places for part in self._curved])
        self.curvature_places = _joined([part.curvatures.places for part in self._curved])
        self.curved_rows, self.curved_columns = (np.zeros(size, dtype=bool) for size in program.shape)
        for part in self._curved:
            self.curved_rows[part.scatter.nonzero()[0]] = self.curved_columns[part.read_columns] = True

    @property
    def is_linear(self) -> bool:
        return not self._curved

    def load(self, source: Source) -> None:
        """Read the stencils' data anew."""
        self._source = source
        data = {id(stencil): stencil.data(source) for stencil in self._stencils}
        for part in (*self._flat, *self._curved):
            part.data = data[id(part.stencil)]
        zero = np.zeros(self.program.shape[1])
        with np.errstate(invalid="ignore"):
            self.constant = sum((part.values(zero) for part in self._flat), np.zeros(self.program.shape[0]))
            found = [self._given, *(part.slope_entries(zero) for part in self._flat)]
        self.linear = self._linear_pattern.matrix(np.concatenate(found)).tocsr()

    def curved_values(self, w: Array) -> Array:
        return sum((part.values(w) for part in self._curved), np.zeros(self.program.shape[0]))

    def curved_slopes(self, w: Array) -> Array:
        """The entries at `slope_places`, which add up where those repeat."""
        return np.concatenate([np.empty(0), *(part.slope_entries(w) for part in self._curved)])

    def curvatures(self, w: Array, row_weights: Array) -> Array:
        """The entries at `curvature_places`: the upper half of the Hessian of the rows' weighted sum."""
        found = [part.curvature_entries(w, row_weights) for part in self._curved]
        return np.concatenate([np.empty(0), *found])

    def values(self, w: Array) -> Array:
        """All rows, unscaled."""
        return self.linear @ w + self.constant + self.curved_values(w)

    def jacobian(self, w: Array) -> sparse.csr_matrix:
        """The slopes of all rows, unscaled."""
        if self.is_linear:
            return self.linear.copy()
        return self.linear + sparse.csr_matrix((self.curved_slopes(w), self.slope_places), self.program.shape)

    def objective_curvature(self, w: Array) -> Array:
        """The diagonal of the objective's Hessian, unscaled."""
        rows, columns = self.curvature_places
        found = self.curvatures(w, 1.0 * (np.arange(self.program.shape[0]) == OBJECTIVE))
        return np.bincount(rows[rows == columns], found[rows == columns], len(w))

    def first_nan(self, w: Array) -> tuple[str, float] | None:
        """What is first not finite at `w`, in words, and its mark: a value, or else a slope."""
        for order, prefix in enumerate(("", "the derivative of ")):
            found = []
            for stencil in self._stencils:
                points = stencil.points(w, self._source)
                expr = ca.densify(stack(stencil.outputs))
                if order:
                    expr = ca.jacobian(expr, stencil.symbols)[:, stencil.unknown_symbols().tolist()]
                bad = ~np.isfinite(Evaluator(stencil.symbols, expr)(points))
                for point, entry in np.argwhere(bad)[:1]:
                    label = stencil.labels[expr.sparsity().row()[entry]]
                    found.append((prefix + label(), float(stencil.marks[point])))
            if found:
                return min(found, key=lambda pair: np.nan_to_num(pair[1], nan=np.inf))
        return None


class _Chain:
    """The entries of `left @ blocks @ right`, where `blocks` has one small sparse matrix a point."""

    def __init__(
        self, left: sparse.spmatrix, block: ca.Sparsity, right: sparse.csr_matrix, upper: bool = False
    ) -> None:
        count = right.shape[0] // max(block.size2(), 1)
        inner_rows, inner_columns = block.get_triplet()
        points = np.arange(count)[:, None]
        before = left.T.tocsr()[(points * block.size1() + np.array(inner_rows, dtype=int)).ravel()].tocoo()
        inner = (points * block.size2() + np.array(inner_columns, dtype=int)).ravel()
        after = right[inner[before.row]].tocoo()
        kept = before.col[after.row] <= after.col if upper else slice(None)
        first = after.row[kept]
        columns = after.col[kept]
        self.places = before.col[first], columns
        self._sources = before.row[first]
        self._weights = before.data[first] * after.data[kept]

    def entries(self, nonzeros: Array) -> Array:
        return nonzeros.ravel()[self._sources] * self._weights


class _Part:
    """Some of a stencil's outputs."""

    data: Array

    def __init__(
        self,
        stencil: Stencil,
        program: Program,
        outputs: ca.SX,
        chosen: Array,
        unknown: Array,
        is_curved: bool,
        cores: int,
    ) -> None:
        self.stencil = stencil
        size = stencil.symbols.numel()
        points = np.arange(stencil.count)[:, None]
        places = (points * outputs.numel() + chosen).ravel()
        self.scatter = stencil.scatter_matrix(program.shape[0])[:, places]
        outputs = outputs[chosen.tolist()]
        read = symbols_in(outputs)
        hashes = [symbol.element_hash() for symbol in entries(stencil.symbols[unknown.tolist(), 0])]
        self._read = unknown[[key in read for key in hashes]]
        self._gather = stencil.gather_matrix(program.shape[1])[(points * size + self._read).ravel()]
        self.read_columns = self._gather.indices
        variables = stencil.symbols[self._read.tolist(), 0]

        def evaluator(symbols: ca.SX, expr: ca.SX) -> Forked:
            return Forked(Evaluator(symbols, expr), expr.nnz(), cores)

        first = ca.sparsify(calls.jacobian(outputs, variables))
        self._values = evaluator(stencil.symbols, outputs)
        self._slopes = evaluator(stencil.symbols, first)
        self.slopes = _Chain(self.scatter, first.sparsity(), self._gather)
        if is_curved:
            weights = ca.SX.sym("weights", len(chosen))
            self._spread = self.scatter.T.tocsr()
            second = ca.sparsify(calls.hessian(ca.dot(weights, outputs), variables))
            self._curvatures = evaluator(stack([stencil.symbols, weights]), second)
            self.curvatures = _Chain(self._gather.T, second.sparsity(), self._gather, upper=True)

    def values(self, w: Array) -> Array:
        return self.scatter @ self._values(self._points(w)).ravel()

    def slope_entries(self, w: Array) -> Array:
        return self.slopes.entries(self._slopes(self._points(w)))

    def curvature_entries(self, w: Array, row_weights: Array) -> Array:
        weights = (self._spread @ row_weights).reshape(self.stencil.count, -1)
        return self.curvatures.entries(self._curvatures(np.hstack([self._points(w), weights])))

    def _points(self, w: Array) -> Array:
        points = self.data.copy()
        points[:, self._read] += (self._gather @ w).reshape(len(points), -1)
        return points


def _joined(places: list[Any]) -> tuple[Array, Array]:
    rows, columns = np.hstack([np.empty((2, 0), dtype=int), *places])
    return rows, columns
