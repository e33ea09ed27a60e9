"""Runs HiGHS on a linear program, with or without integers."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ocp.errors import SolveError
from ocp.solvers.answer import Answer, Status
from ocp.solvers.effort import Effort, can_hear_ctrl_c
from ocp.support.checks import Array

FEASIBLE_POINT = 2  # as HiGHS numbers its kinds of solution
STATUSES: dict[str, Status] = {
    "kOptimal": "solved",
    "kModelEmpty": "solved",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible or unbounded",
    "kUnbounded": "unbounded",
    "kTimeLimit": "time limit",
    "kInterrupt": "interrupted",
    "kHighsInterrupt": "interrupted",
}


class Linear(NamedTuple):
    """Minimise `cost`, within the (lower, upper) bounds of the `rows` of `matrix` and of its `columns`."""

    cost: Array
    matrix: sparse.csr_matrix
    rows: tuple[Array, Array]
    columns: tuple[Array, Array]
    integer: Array | None = None


def solve_linear(
    program: Linear,
    effort: Effort,
    *,
    start: Array | None = None,
    restart: object = None,
    gap: float = 0.0,
    seconds: float | None = None,
    presolves: bool = True,
) -> Answer:
    """`start` may hold NaN. `seconds` is a limit of this run's own, in place of what the effort has left."""
    import highspy  # here, since it takes long to load

    cost, matrix, rows, columns, integer = program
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
        "time_limit": float(effort.remaining if seconds is None else seconds),
        "presolve": "choose" if presolves else "off",
        "small_matrix_value": 1e-12,
    }
    for name, value in settings.items():
        highs.setOptionValue(name, value)
    starts = matrix.indptr.astype(np.int32)
    indices = matrix.indices.astype(np.int32)
    highs.passModel(
        len(cost), matrix.shape[0], matrix.nnz, 2, 1, 0.0, cost / unit, *columns, *rows,
        starts, indices, matrix.data, integer.astype(np.int32),
    )  # fmt: skip
    if restart is not None:
        highs.setBasis(restart)
    if start is not None and (given := np.flatnonzero(~np.isnan(start))).size:
        highs.setSolution(len(given), given.astype(np.int32), start[given])
    if integer.any() and can_hear_ctrl_c():
        _search(highs, effort)
    else:
        highs.run()
        if highs.getModelStatus().name not in STATUSES:
            # Presolve may eliminate a decaying chain from its far end, which ruins the scaling.
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            highs.run()
    info = highs.getInfo()
    found = highs.getSolution()
    detail = highs.getModelStatus().name
    status = STATUSES.get(detail, "failed")
    has_point = info.primal_solution_status == FEASIBLE_POINT and (status == "solved" or integer.any())
    iterations = max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0)
    effort.iterations += iterations
    return Answer(
        status,
        np.array(found.col_value if has_point else []),
        -unit * np.array(found.row_dual),
        -unit * np.array(found.col_dual),
        detail,
        unit * (info.mip_dual_bound if integer.any() else info.objective_function_value),
        iterations,
        highs.getBasis() if status == "solved" and not integer.any() else None,
    )


def _search(highs: Any, effort: Effort) -> None:
    """Python hears Ctrl-C only between its own steps, so a long search gets a thread of its own."""
    highs.HandleUserInterrupt = True
    highs.startSolve()
    try:
        while not highs.wait(0.1)[0]:
            pass
    except KeyboardInterrupt:
        effort.interrupted = True
        highs.cancelSolve()
        highs.wait()
