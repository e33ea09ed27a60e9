"""Hands a program that is linear to HiGHS."""

import numpy as np

from ocp.solvers.answer import NOTHING, Answer
from ocp.solvers.assembly import Scaling
from ocp.solvers.effort import Effort
from ocp.solvers.highs import Linear, solve_linear
from ocp.solvers.presolve import Bounds, Presolved
from ocp.solvers.program import OBJECTIVE
from ocp.support.checks import Array


class Simplex:
    """Each solve starts from the basis of the last."""

    def __init__(self) -> None:
        self._basis: object = None
        self._shape = 0, 0

    def solve(self, presolved: Presolved, bounds: Bounds, scales: Array, effort: Effort) -> Answer:
        """As `Ipopt.solve`, with `scales` for the columns."""
        columns = presolved.scaling(Scaling(0 * scales, scales, np.ones(len(bounds.row_upper)))).columns
        matrix = presolved.linear.copy()
        matrix.data *= columns[matrix.indices]
        rows = np.zeros(matrix.shape[0])
        owners = np.repeat(np.arange(len(rows)), np.diff(matrix.indptr))
        np.maximum.at(rows, owners, np.abs(matrix.data))
        rows[OBJECTIVE] = rows[rows == 0] = 1.0
        matrix.data /= rows[owners]
        if not (np.isfinite(matrix.data).all() and np.isfinite(presolved.constant).all()):
            return Answer("not a number", NOTHING)
        lower, upper = (((bound - presolved.constant) / rows)[1:] for bound in presolved.row_bounds(bounds))
        least, most = (bound / columns for bound in presolved.column_bounds(bounds))
        program = Linear(matrix[OBJECTIVE].toarray()[0], matrix[1:], (lower, upper), (least, most))
        basis = self._basis if self._shape == matrix.shape else None
        answer = solve_linear(program, effort, restart=basis, presolves=False)
        self._basis, self._shape = answer.restart, matrix.shape
        if not answer.values.size:
            return Answer("failed" if answer.solved else answer.status, NOTHING)
        of_rows = np.append(0, answer.row_multipliers) / rows
        values = np.clip(presolved.expand(columns * answer.values), bounds.lower, bounds.upper)
        return Answer("solved", values, *presolved.multipliers(of_rows, answer.bound_multipliers / columns))
