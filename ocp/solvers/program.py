"""A nonlinear program made of small functions that repeat over many points.

Its rows are `linear @ w + sum(scatter @ outputs(gather @ w + data))`, over its stencils; row 0 is the
objective. All but the stencils' outputs is a constant sparse matrix, so only they need differentiating.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.support.checks import Array
from ocp.symbolic import stack

OBJECTIVE = 0
Label = Callable[[], str]
Source: TypeAlias = Any  # what the stencils read their data from; only the author of a program looks into it


class Entries:
    """A growing table of equally long columns, such as the triplets of a sparse matrix."""

    def __init__(self, *types: type) -> None:
        self._parts: list[list[Array]] = [[np.empty(0, dtype=kind) for kind in types]]

    def add(self, *columns: Any) -> None:
        """Append arrays that broadcast together. The last holds values, and its zeros are dropped."""
        flat = [array.ravel() for array in np.broadcast_arrays(*columns)]
        self._parts.append([array[flat[-1] != 0] for array in flat])

    def columns(self) -> list[Array]:
        return [np.concatenate(column) for column in zip(*self._parts, strict=True)]


class Stencil:
    """Expressions of `symbols`, evaluated at `count` points. `marks` name those in errors."""

    def __init__(
        self, symbols: ca.SX, marks: Array, gather: Entries, data: Callable[[Source], Array]
    ) -> None:
        self.symbols = symbols
        self.marks = marks
        self.count = len(marks)
        self.gather = gather  # point, symbol, column, weight
        self.scatter = Entries(int, int, int, float)  # row, point, output, weight
        self.outputs: list[ca.SX] = []
        self.labels: list[Label] = []
        self._data = data
        self._constants: dict[int, Array] = {}

    def variable(self, columns: Array | int, points: Array | None = None) -> ca.SX:
        """A new symbol that reads these columns at these points, or at all; elsewhere it is zero."""
        points = np.arange(self.count) if points is None else points
        self.gather.add(points, self.symbols.numel(), columns, 1.0)
        return self._new_symbol()

    def constant(self, values: Array) -> ca.SX:
        """A new symbol with a fixed value at each point."""
        self._constants[self.symbols.numel()] = values
        return self._new_symbol()

    def add(self, expr: ca.SX, rows: Any, points: Any, weights: Any, label: Label) -> None:
        """Add `weights` times a scalar's values at `points` to `rows`; the three broadcast together."""
        self.scatter.add(rows, points, len(self.outputs), weights)
        self.outputs.append(expr)
        self.labels.append(label)

    def data(self, source: Source) -> Array:
        """The part of each point that does not come from the program's variables."""
        known = self._data(source).reshape(self.count, -1)
        data = np.zeros((self.count, self.symbols.numel()))
        data[:, : known.shape[1]] = known
        for symbol, values in self._constants.items():
            data[:, symbol] = values
        return data

    def points(self, w: Array, source: Source) -> Array:
        """The symbols' values, one row a point."""
        data = self.data(source)
        return data + (self.gather_matrix(len(w)) @ w).reshape(data.shape)

    def gather_matrix(self, columns: int) -> sparse.csr_matrix:
        point, symbol, column, weight = self.gather.columns()
        size = self.symbols.numel()
        places = point * size + symbol, column
        return sparse.csr_matrix((weight, places), shape=(self.count * size, columns))

    def scatter_matrix(self, rows: int) -> sparse.csr_matrix:
        row, point, output, weight = self.scatter.columns()
        size = len(self.outputs)
        return sparse.csr_matrix((weight, (row, point * size + output)), shape=(rows, self.count * size))

    def unknown_symbols(self) -> Array:
        """The indices of the symbols that read any variable."""
        return np.unique(self.gather.columns()[1])

    def _new_symbol(self) -> ca.SX:
        symbol = ca.SX.sym("extra")
        self.symbols = stack([self.symbols, symbol])
        return symbol


class Program:
    """Minimise row 0, with every other row zero if `equal` and at most zero if not."""

    def __init__(self) -> None:
        self.lower = np.empty(0)
        self.upper = np.empty(0)
        self.equal = np.array([False])
        self.linear = Entries(int, int, float)  # row, column, weight
        self.stencils: list[Stencil] = []
        # Auxiliary columns, each of which is meant to equal the largest of `row + column` over its rows.
        self.auxiliaries: list[tuple[Array, Array]] = []

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.equal), len(self.lower)

    def add_columns(self, shape: int | tuple[int, ...], lower: Any = -np.inf, upper: Any = np.inf) -> Array:
        columns = len(self.lower) + np.arange(np.prod(shape), dtype=int).reshape(shape)
        self.lower = np.append(self.lower, np.broadcast_to(lower, columns.shape))
        self.upper = np.append(self.upper, np.broadcast_to(upper, columns.shape))
        return columns

    def add_rows(self, shape: int | tuple[int, ...], equal: bool) -> Array:
        rows = len(self.equal) + np.arange(np.prod(shape), dtype=int).reshape(shape)
        self.equal = np.append(self.equal, np.full(rows.size, equal))
        return rows

    def define(self, columns: Any, rows: Any) -> None:
        """Subtract auxiliary columns from their rows."""
        columns, rows = (array.ravel() for array in np.broadcast_arrays(columns, rows))
        self.linear.add(rows, columns, -1.0)
        self.auxiliaries.append((columns, rows))
