"""Builds a program's functions and their exact derivatives from those of its stencils."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from ocp import calls
from ocp.checks import Array
from ocp.methods.radau.program import Program, Stencil
from ocp.scenario import Scenario
from ocp.symbolic import Evaluator, stack


@dataclass(frozen=True)
class Scaling:
    """The solver sees `(w - offset) / columns`, and each row divided by its entry in `rows`."""

    offset: Array
    columns: Array
    rows: Array
    smoothing: float = 1.0


class Assembly:
    """The CasADi functions that IPOPT calls. Scaling and data are their parameters, so both can change.

    The squares of `wiggle @ scaled variables` are added to the scaled objective.
    """

    def __init__(self, program: Program, wiggle: sparse.csr_matrix) -> None:
        self.program = program
        self._stencils = [stencil for stencil in program.stencils if stencil.outputs and stencil.count]
        rows, columns = program.shape
        sizes = [columns, columns, rows, 1, *(s.count * s.symbols.numel() for s in self._stencils)]
        scaled, parameters = ca.MX.sym("w", columns), ca.MX.sym("p", sum(sizes))
        offset, column_scale, row_scale, smoothing, *data = ca.vertsplit(
            parameters, np.cumsum([0, *sizes]).tolist()
        )
        w, stretch, shrink = offset + column_scale * scaled, ca.diag(column_scale), 1 / row_scale
        parts = [
            _Part(stencil, program, w, values) for stencil, values in zip(self._stencils, data, strict=True)
        ]
        linear = program.linear_matrix()

        def block(chosen: slice) -> tuple[ca.MX, ca.MX]:
            matrix = _to_casadi(linear[chosen])
            values, slopes = ca.mtimes(matrix, w), ca.MX(matrix)
            for part in parts:
                more_values, more_slopes = part.rows(chosen)
                values, slopes = values + more_values, slopes + more_slopes
            factor = shrink[chosen] if matrix.size1() else ca.MX(0, 1)
            return ca.densify(factor * values), ca.mtimes([ca.diag(factor), slopes, stretch])

        (f, gradient), (g, jacobian) = block(slice(0, 1)), block(slice(1, rows))
        objective_weight, multipliers = ca.MX.sym("sigma"), ca.MX.sym("lambda", rows - 1)
        weights = shrink * ca.vertcat(objective_weight, multipliers)
        hessian = sum((part.hessian(weights) for part in parts), ca.MX(columns, columns))
        hessian = ca.mtimes([stretch, ca.triu(hessian), stretch])
        stiffness = smoothing * _to_casadi(2 * wiggle.T @ wiggle)
        pull = ca.mtimes(stiffness, scaled)
        f, gradient = f + smoothing * ca.sumsqr(ca.mtimes(_to_casadi(wiggle), scaled)), gradient + pull.T
        hessian += objective_weight * ca.triu(stiffness)

        arguments = [scaled, parameters]
        self.nlp = ca.Function("nlp", arguments, [f, g], ["x", "p"], ["f", "g"])
        self.derivatives = {
            "grad_f": ca.Function("grad_f", arguments, [f, ca.densify(gradient.T)]),
            "jac_g": ca.Function("jac_g", arguments, [g, jacobian]),
            "hess_lag": ca.Function("hess_lag", [*arguments, objective_weight, multipliers], [hessian]),
        }
        self._unscaled = Scaling(np.zeros(columns), np.ones(columns), np.ones(rows), smoothing=0.0)
        self._data = np.empty(0)

    def load(self, scenario: Scenario) -> None:
        """Take the inputs and parameters of a scenario."""
        self._scenario = scenario
        self._data = np.concatenate([np.empty(0), *(s.data(scenario).ravel() for s in self._stencils)])

    def parameters(self, scaling: Scaling) -> Array:
        return np.concatenate(
            [scaling.offset, scaling.columns, scaling.rows, [scaling.smoothing], self._data]
        )

    def values(self, w: Array) -> Array:
        """All rows, unscaled."""
        return np.concatenate(self._call(self.nlp, w))

    def jacobian(self, w: Array) -> sparse.csr_matrix:
        """The slopes of all rows, unscaled."""
        jacobian = self.derivatives["jac_g"]
        pattern = jacobian.sparsity_out(1)
        rest = sparse.csc_matrix((self._call(jacobian, w)[1], pattern.row(), pattern.colind()), pattern.shape)
        return sparse.vstack([sparse.csr_matrix(self._call(self.derivatives["grad_f"], w)[1]), rest], "csr")

    def objective_curvature(self, w: Array) -> Array:
        """The diagonal of the objective's Hessian, unscaled."""
        hessian = self.derivatives["hess_lag"]
        pattern, values = (
            hessian.sparsity_out(0),
            self._call(hessian, w, np.ones(1), np.zeros(hessian.nnz_in(3))),
        )
        return sparse.csc_matrix((values[0], pattern.row(), pattern.colind()), pattern.shape).diagonal()

    def first_nan(self, w: Array) -> tuple[str, float] | None:
        """What is first not finite at `w`, in words, and its time: a value, or else a slope."""
        for order, prefix in enumerate(("", "the derivative of ")):
            found = []
            for stencil in self._stencils:
                points = stencil.points(w, self._scenario)
                expr = ca.densify(stack(stencil.outputs))
                if order:
                    expr = ca.jacobian(expr, stencil.symbols)[:, stencil.unknown_symbols().tolist()]
                bad = ~np.isfinite(Evaluator(stencil.symbols, expr)(points))
                for point, entry in np.argwhere(bad)[:1]:
                    label = stencil.labels[expr.sparsity().row()[entry]]
                    found.append((prefix + label(), float(stencil.times[point])))
            if found:
                return min(found, key=lambda pair: np.nan_to_num(pair[1], nan=np.inf))
        return None

    def _call(self, function: ca.Function, w: Array, *more: Array) -> list[Array]:
        # Buffers skip CasADi's conversion of arrays, which costs more than the evaluation.
        buffer, run = function.buffer()
        arguments = [np.ascontiguousarray(w), self.parameters(self._unscaled), *more]
        results = [np.empty(function.nnz_out(index)) for index in range(function.n_out())]
        for index, argument in enumerate(arguments):
            buffer.set_arg(index, argument.data)
        for index, result in enumerate(results):
            buffer.set_res(index, result.data)
        run()
        return results


class _Part:
    """One stencil's share of the program."""

    def __init__(self, stencil: Stencil, program: Program, w: ca.MX, data: ca.MX) -> None:
        self._stencil, self._outputs = stencil, ca.densify(stack(stencil.outputs))
        self._scatter = stencil.scatter_matrix(program.shape[0])
        gather, size = stencil.gather_matrix(program.shape[1]), stencil.symbols.numel()
        self._points = ca.reshape(data + ca.mtimes(_to_casadi(gather), w), size, stencil.count)
        unknown = stencil.unknown_symbols()
        self._unknown = stencil.symbols[unknown.tolist()] if unknown.size else ca.SX(0, 1)
        self._gather = _to_casadi(gather[self._repeated(unknown, size)])

    def rows(self, chosen: slice) -> tuple[ca.MX, ca.MX]:
        """The stencil's contribution to some rows, and to their Jacobian."""
        scatter, size = self._scatter[chosen], self._outputs.numel()
        needed = np.unique(scatter.indices % size)
        if not needed.size:
            return ca.MX(scatter.shape[0], 1), ca.MX(scatter.shape[0], self._gather.size2())
        outputs, matrix = self._outputs[needed.tolist()], _to_casadi(scatter[:, self._repeated(needed, size)])
        slopes = self._block_diagonal(calls.jacobian(outputs, self._unknown))
        values = ca.mtimes(matrix, ca.vec(self._mapped(outputs)))
        return values, ca.mtimes(matrix, ca.mtimes(slopes, self._gather))

    def hessian(self, row_weights: ca.MX) -> ca.MX:
        """The Hessian of the weighted sum of the stencil's contributions."""
        weights = ca.SX.sym("weights", self._outputs.numel())
        values = ca.reshape(
            ca.densify(ca.mtimes(_to_casadi(self._scatter.T), row_weights)), -1, self._stencil.count
        )
        blocks = self._block_diagonal(
            calls.hessian(ca.dot(weights, self._outputs), self._unknown), weights, values
        )
        return ca.mtimes(self._gather.T, ca.mtimes(blocks, self._gather))

    def _mapped(self, expr: ca.SX, symbols: ca.SX | None = None, values: ca.MX | None = None) -> ca.MX:
        more_symbols, more_values = ([], []) if symbols is None else ([symbols], [values])
        function = ca.Function("stencil", [self._stencil.symbols, *more_symbols], [expr], {"cse": True})
        return function.map(self._stencil.count)(self._points, *more_values)

    def _block_diagonal(
        self, block: ca.SX, symbols: ca.SX | None = None, values: ca.MX | None = None
    ) -> ca.MX:
        block = ca.sparsify(block)
        pattern = ca.kron(ca.Sparsity.diag(self._stencil.count), block.sparsity())
        return (
            ca.sparsity_cast(self._mapped(block, symbols, values), pattern) if block.nnz() else ca.MX(pattern)
        )

    def _repeated(self, indices: Array, size: int) -> Array:
        return (np.arange(self._stencil.count)[:, None] * size + indices).ravel()


def _to_casadi(matrix: sparse.spmatrix) -> ca.DM:
    matrix = matrix.tocsc()
    matrix.sum_duplicates()
    return ca.DM(
        ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data.tolist()
    )
