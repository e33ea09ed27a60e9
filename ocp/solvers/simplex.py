"""Hands a program that is linear to HiGHS."""

import numpy as np

from ocp.solvers.answer import NOTHING, Answer
from ocp.solvers.assembly import Scaling
from ocp.solvers.effort import Effort
from ocp.solvers.highs import Linear, Settings
from ocp.solvers.linear import completed_scales, solve_linear
from ocp.solvers.presolve import Bounds, Presolved
from ocp.solvers.program import OBJECTIVE
from ocp.support.checks import Array
from ocp.support.interrupts import check_ctrl_c


class Simplex:
    """Each solve starts from the basis of the last."""

    def __init__(self) -> None:
        self._basis: object = None
        self._shape = 0, 0

    def solve(self, presolved: Presolved, bounds: Bounds, scales: Array, effort: Effort) -> Answer:
        """As `Ipopt.solve`, with `scales` for the columns."""
        columns = presolved.scaling(Scaling(0 * scales, scales, np.ones(len(bounds.row_upper)))).columns
        matrix = presolved.linear.copy()
        if not (np.isfinite(matrix.data).all() and np.isfinite(presolved.constant).all()):
            return Answer("not a number", NOTHING)
        least, most = presolved.column_bounds(bounds)
        lower, upper = (bound - presolved.constant for bound in presolved.row_bounds(bounds))
        # Slacks and peaks come with no scale of their own.
        is_guessed = (columns == 1) & np.isinf(most - least)
        is_guessed[matrix.indices[np.repeat(lower == upper, np.diff(matrix.indptr))]] = False
        groups = np.where(is_guessed, np.arange(len(columns)), -1)
        if is_guessed.any():
            columns = completed_scales(matrix[1:], presolved.constant[1:], columns, groups)
        matrix.data *= columns[matrix.indices]
        rows = np.zeros(matrix.shape[0])
        owners = np.repeat(np.arange(len(rows)), np.diff(matrix.indptr))
        np.maximum.at(rows, owners, np.abs(matrix.data))
        rows[OBJECTIVE] = rows[rows == 0] = 1.0
        matrix.data /= rows[owners]
        sides = (lower / rows)[1:], (upper / rows)[1:]
        program = Linear(matrix[OBJECTIVE].toarray()[0], matrix[1:], sides, (least / columns, most / columns))
        basis = self._basis if self._shape == matrix.shape else None
        answer = solve_linear(program, effort, Settings(effort.remaining, restart=basis, presolves=False))
        check_ctrl_c()
        self._basis, self._shape = answer.restart, matrix.shape
        if not answer.values.size:
            return Answer("failed" if answer.solved else answer.status, NOTHING)
        of_rows = np.append(0, answer.row_multipliers) / rows
        values = np.clip(presolved.expand(columns * answer.values), bounds.lower, bounds.upper)
        multipliers = presolved.multipliers(of_rows, answer.bound_multipliers / columns)
        return Answer("solved", values, *multipliers, is_coarse=answer.is_coarse)
