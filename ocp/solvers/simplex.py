"""Hands a program that is linear to HiGHS."""

from __future__ import annotations

import time

import numpy as np

from ocp.solvers.assembly import Scaling
from ocp.solvers.highs import solve_linear
from ocp.solvers.ipopt import Effort, Iterate
from ocp.solvers.presolve import Presolved
from ocp.support.checks import Array


class Simplex:
    """Each solve starts from the basis of the last."""

    def __init__(self) -> None:
        self._basis: object = None
        self._shape = 0, 0

    def solve(
        self, presolved: Presolved, bounds: tuple[Array, Array, Array], scales: Array, effort: Effort
    ) -> Iterate | None:
        """As `Ipopt.solve`, with `scales` for the columns. None unless it is solved."""
        began, height = time.perf_counter(), presolved.linear.shape[0]
        columns = presolved.scaling(Scaling(0 * scales, scales, np.ones(len(bounds[2])))).columns
        matrix = presolved.linear.copy()
        matrix.data *= columns[matrix.indices]
        owners, rows = np.repeat(np.arange(height), np.diff(matrix.indptr)), np.zeros(height)
        np.maximum.at(rows, owners, np.abs(matrix.data))
        rows[0], rows[rows == 0] = 1.0, 1.0
        matrix.data /= rows[owners]
        if not (np.isfinite(matrix.data).all() and np.isfinite(presolved.constant).all()):
            return None
        lower, upper = (
            ((bound - presolved.constant) / rows)[1:] for bound in presolved.row_bounds(bounds[2])
        )
        least, most = (bound / columns for bound in presolved.column_bounds(*bounds[:2]))
        answer = solve_linear(
            matrix[0].toarray()[0], matrix[1:], (lower, upper), (least, most),
            time_limit=max(effort.time_limit - effort.elapsed, 0), options={"presolve": "off"},
            basis=self._basis if self._shape == matrix.shape else None,
        )  # fmt: skip
        self._basis, self._shape = answer.basis, matrix.shape
        effort.solve_time += time.perf_counter() - began
        effort.iterations += answer.iterations
        if answer.values is None:
            return None
        multipliers = presolved.multipliers(
            -np.append(0, answer.row_duals) / rows, -answer.column_duals / columns
        )
        return Iterate(
            "solved", "HiGHS", np.clip(presolved.expand(columns * answer.values), *bounds[:2]), *multipliers
        )
