"""A presolved program in scaled variables, as functions that IPOPT can call."""

from collections.abc import Callable

import casadi as ca
import numpy as np

from ocp.solvers.assembly import Assembly, Pattern, Scaling
from ocp.solvers.presolve import Presolved
from ocp.support.checks import Array


class Scaled:
    """The `nlp` and its `derivatives`. They stay the same functions for as long as a program `fits`."""

    def __init__(self, assembly: Assembly, presolved: Presolved) -> None:
        self._assembly, self._presolved, (height, width) = assembly, presolved, presolved.linear.shape
        row_of, column_of = (np.zeros(size, dtype=int) for size in assembly.program.shape)
        row_of[presolved.rows] = np.arange(len(presolved.rows))
        column_of[presolved.columns] = np.arange(len(presolved.columns))
        linear = presolved.linear.tocoo()
        rows, columns = assembly.slope_places
        places = np.append(linear.row, row_of[rows]), np.append(linear.col, column_of[columns])
        self._slopes = Pattern(*places, (height, width))
        self._is_objective = self._slopes.rows == 0
        wiggle = assembly.wiggle[:, presolved.columns]
        wiggle.resize((wiggle.shape[0], width))
        self._stiffness = (2 * wiggle.T @ wiggle).tocsr()
        stiff = self._stiffness.tocoo()
        rows, columns = assembly.curvature_places
        upper = stiff.row <= stiff.col
        self._stiff_entries = stiff.data[upper]
        places = np.append(stiff.row[upper], column_of[rows]), np.append(stiff.col[upper], column_of[columns])
        self._curvatures = Pattern(*places, (width, width))
        self._kept: dict[str, tuple[Array, Array]] = {}
        self.failure: BaseException | None = None

        in_rows = self._slopes.rows[~self._is_objective] - 1, self._slopes.columns[~self._is_objective]
        starts = np.searchsorted(in_rows[1], np.arange(width + 1))
        jacobian = ca.Sparsity(height - 1, width, starts.tolist(), in_rows[0].tolist())
        hessian = ca.Sparsity(width, width, self._curvatures.starts.tolist(), self._curvatures.rows.tolist())
        x, p, f, g = (ca.Sparsity.dense(size, 1) for size in (width, 0, 1, height - 1))
        point = {"x": x, "p": p}
        self.nlp = _Function(self, "nlp", point, {"f": f, "g": g}, self._nlp)
        functions = (
            _Function(self, "grad_f", point, {"f": f, "grad": x}, self._gradient),
            _Function(self, "jac_g", point, {"g": g, "jac": jacobian}, self._jacobian),
            _Function(self, "hess_lag", point | {"lam_f": f, "lam_g": g}, {"hess": hessian}, self._hessian),
        )
        self.derivatives = {function.name(): function for function in functions}

    def fits(self, presolved: Presolved) -> bool:
        old, new = self._presolved, presolved
        pairs = [(old.rows, new.rows), (old.columns, new.columns)]
        pairs += [(old.linear.indptr, new.linear.indptr), (old.linear.indices, new.linear.indices)]
        return all(np.array_equal(*pair) for pair in pairs)

    def use(self, presolved: Presolved, scaling: Scaling) -> None:
        """Take the numbers of a program that fits, and its scaling."""
        self._presolved = presolved
        self._scaling = scaling
        self._kept = {}
        self._slope_scale = scaling.columns[self._slopes.columns] / scaling.rows[self._slopes.rows]
        pattern = self._curvatures
        self._curvature_scale = scaling.columns[pattern.columns] * scaling.columns[pattern.rows]
        uncurved = np.zeros(len(self._assembly.curvature_places[0]))
        self._stiff = pattern.summed(np.append(self._stiff_entries, uncurved))

    def values(self, x: Array) -> Array:
        """The objective, and then the other rows."""

        def compute() -> Array:
            presolved = self._presolved
            v = self._scaling.offset + self._scaling.columns * x
            values = presolved.linear @ v + presolved.constant
            values[: len(presolved.rows)] += self._assembly.curved_values(presolved.whole(v))[presolved.rows]
            values /= self._scaling.rows
            values[0] += x @ (self._stiffness @ x) / 2
            return values

        return self._once("values", x, compute)

    def _nlp(self, x: Array, _: Array) -> list[Array]:
        return np.split(self.values(x), [1])

    def _gradient(self, x: Array, _: Array) -> list[Array]:
        value = self.values(x)[:1]
        gradient = self._stiffness @ x
        gradient[self._slopes.columns[self._is_objective]] += self._all_slopes(x)[self._is_objective]
        return [value, gradient]

    def _jacobian(self, x: Array, _: Array) -> list[Array]:
        return [self.values(x)[1:], self._all_slopes(x)[~self._is_objective]]

    def _all_slopes(self, x: Array) -> Array:
        def compute() -> Array:
            curved = self._assembly.curved_slopes(self._whole(x))
            return self._slope_scale * self._slopes.summed(np.append(self._presolved.linear.data, curved))

        return self._once("slopes", x, compute)

    def _hessian(self, x: Array, _: Array, of_objective: Array, of_rows: Array) -> list[Array]:
        weights = np.append(of_objective, of_rows)
        rows = self._presolved.rows
        row_weights = np.zeros(self._assembly.program.shape[0])
        row_weights[rows] = (weights / self._scaling.rows)[: len(rows)]
        curved = self._assembly.curvatures(self._whole(x), row_weights)
        summed = self._curvatures.summed(np.append(0 * self._stiff_entries, curved))
        return [self._curvature_scale * summed + weights[0] * self._stiff]

    def _whole(self, x: Array) -> Array:
        return self._presolved.whole(self._scaling.offset + self._scaling.columns * x)

    def _once(self, name: str, x: Array, compute: Callable[[], Array]) -> Array:
        """IPOPT asks for the objective and the constraints apart."""
        if name not in self._kept or not np.array_equal(self._kept[name][0], x):
            self._kept[name] = x.copy(), compute()
        return self._kept[name][1]


class _Function(ca.Callback):
    """A Python function of arrays of nonzeros. An error in it is kept for the caller of the solver."""

    def __init__(
        self,
        owner: Scaled,
        name: str,
        inputs: dict[str, ca.Sparsity],
        outputs: dict[str, ca.Sparsity],
        function: Callable[..., list[Array]],
    ) -> None:
        super().__init__()
        self._owner, self._function = owner, function
        self._inputs = list(inputs.items())
        self._outputs = list(outputs.items())
        self._sizes = [pattern.nnz() for pattern in inputs.values()]
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, index: int) -> str:
        return self._inputs[index][0]

    def get_name_out(self, index: int) -> str:
        return self._outputs[index][0]

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self._inputs[index][1]

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index][1]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[memoryview | None], results: list[memoryview | None]) -> int:
        memories = zip(arguments, self._sizes, strict=True)
        given = [np.frombuffer(memory) if memory else np.zeros(size) for memory, size in memories]
        try:
            with np.errstate(all="ignore"):
                found = self._function(*given)
        except BaseException as error:
            self._owner.failure = error
            return 1
        for memory, values in zip(results, found, strict=True):
            if memory:
                np.frombuffer(memory)[:] = values
        return 0
