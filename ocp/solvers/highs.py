"""Runs HiGHS on a linear program, with or without integers."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ocp.errors import SolveError
from ocp.support.checks import Array

REASONS = {
    "kOptimal": "solved",
    "kModelEmpty": "solved",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible or unbounded",
    "kUnbounded": "unbounded",
    "kTimeLimit": "time limit",
    "kInterrupt": "interrupted",
    "kHighsInterrupt": "interrupted",
}


@dataclass(frozen=True)
class Answer:
    """`values` is None if no feasible point was found. No point's cost is below `bound`."""

    reason: str
    values: Array | None
    bound: float
    iterations: int
    row_duals: Array
    column_duals: Array
    basis: object  # of a linear program's optimum


def solve_linear(
    cost: Array,
    matrix: sparse.csr_matrix,
    rows: tuple[Array, Array],
    columns: tuple[Array, Array],
    integer: Array | None = None,
    *,
    start: Array | None = None,
    basis: object = None,
    gap: float = 0.0,
    time_limit: float = math.inf,
    options: dict[str, object] | None = None,
) -> Answer:
    """Minimise within the (lower, upper) bounds of `rows` and `columns`. `start` may hold NaN."""
    import highspy  # here, since it takes long to load

    if not (np.isfinite(cost).all() and np.isfinite(matrix.data).all()) or np.isnan(rows[1]).any():
        # HiGHS would never return.
        raise SolveError(
            "A cost or a constraint is NaN or infinite at some time. Check the inputs.", "not a number"
        )
    integer = np.zeros(len(cost), dtype=bool) if integer is None else integer
    # HiGHS' tolerances are absolute, and it drops tiny entries.
    sizes = np.abs(cost[(cost != 0) & (columns[0] < columns[1])])
    sizes = sizes[sizes > 1e-10 * sizes.max(initial=0)]
    unit = min(np.median(sizes), math.sqrt(sizes.min() * sizes.max())) if sizes.size else 1.0
    highs = highspy.Highs()
    settings = {
        "output_flag": False,
        "mip_rel_gap": gap,
        "mip_abs_gap": 0.0,
        "time_limit": float(time_limit),
        "small_matrix_value": 1e-12,
    }
    for name, value in (settings | (options or {})).items():
        highs.setOptionValue(name, value)
    starts, indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    highs.passModel(
        len(cost), matrix.shape[0], matrix.nnz, 2, 1, 0.0, cost / unit, *columns, *rows,
        starts, indices, matrix.data, integer.astype(np.int32),
    )  # fmt: skip
    if basis is not None:
        highs.setBasis(basis)
    if start is not None and (given := np.flatnonzero(~np.isnan(start))).size:
        highs.setSolution(len(given), given.astype(np.int32), start[given])
    # Python hears Ctrl-C only between its own steps, so a long search gets a thread of its own.
    if integer.any() and threading.current_thread() is threading.main_thread():
        highs.HandleUserInterrupt = True
        highs.startSolve()
        try:
            while not highs.wait(0.1)[0]:
                pass
        except KeyboardInterrupt:
            highs.cancelSolve()
            highs.wait()
            raise
    else:
        highs.run()
        if highs.getModelStatus().name not in REASONS:
            # Presolve may eliminate a decaying state backwards in time, which ruins the scaling.
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            highs.run()
    info, found, status = highs.getInfo(), highs.getSolution(), highs.getModelStatus().name
    reason = REASONS.get(status, "failed")
    is_feasible = info.primal_solution_status == 2 and (reason == "solved" or integer.any())
    return Answer(
        reason,
        np.array(found.col_value) if is_feasible else None,
        unit * (info.mip_dual_bound if integer.any() else info.objective_function_value),
        max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0),
        unit * np.array(found.row_dual),
        unit * np.array(found.col_dual),
        highs.getBasis() if reason == "solved" and not integer.any() else None,
    )
