"""Runs HiGHS once on a linear program, with or without integers, such that Ctrl-C ends it."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ocp.solvers.answer import NOTHING, Answer, Status
from ocp.support.checks import Array
from ocp.support.forking import last_report
from ocp.support.interrupts import LISTENS_EVERY_S, can_hear_ctrl_c, is_interrupted, putting_off_ctrl_c

FEASIBLE_POINT = 2  # as HiGHS numbers its kinds of solution
# Below so many nonzeros, HiGHS is deaf to Ctrl-C only briefly.
SMALL_LINEAR = 20_000
SMALL_INTEGER = 1_000
STATUSES: dict[str, Status] = {
    "kOptimal": "solved",
    "kModelEmpty": "solved",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible or unbounded",
    "kUnbounded": "unbounded",
    "kTimeLimit": "time limit",
    "kSolutionLimit": "iteration limit",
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

    @property
    def has_integers(self) -> bool:
        return self.integer is not None and bool(self.integer.any())


class Settings(NamedTuple):
    """`start` may hold NaN. `restart` is an earlier answer's; there is one only if it never `presolves`."""

    seconds: float
    gap: float = 0.0
    start: Array | None = None
    restart: object = None
    presolves: bool = True
    most_nodes: int = 2**31 - 1  # unlike a limit on time, it ends each run at the same plan
    wholeness: float = 1e-6  # how far from a whole number an integer may be


def run_highs(program: Linear, settings: Settings) -> Answer:
    """After Ctrl-C, the status is "interrupted" and the values are those of the best point so far, if any."""
    if is_interrupted():
        return Answer("interrupted", NOTHING)
    highs = _loaded(program, settings)
    is_small = program.matrix.nnz < (SMALL_INTEGER if program.has_integers else SMALL_LINEAR)
    if not can_hear_ctrl_c() or (is_small and not program.has_integers):
        return _solved(highs, program, settings, highs.run)

    def search() -> Answer:
        return _solved(highs, program, settings, lambda: _search(highs))

    def search_and_report(report: Callable[[Answer], None]) -> None:
        def improved(event: Any) -> None:
            report(Answer("interrupted", np.array(event.data_out.mip_solution)))

        highs.cbMipImprovingSolution += improved
        report(search())

    with putting_off_ctrl_c():
        if is_small or not settings.presolves or not hasattr(os, "fork"):
            return search()
        # It heeds no cancel in presolve, in a relaxation or in its heuristics. A thread that was left to run
        # on would block the next solve and could crash the exit, but a process can be killed.
        try:
            answer = last_report(search_and_report) or Answer("interrupted", NOTHING)
        except OSError:
            return search()
    if answer.status == "interrupted" and not is_interrupted():  # its process has died
        return replace(answer, status="failed", values=NOTHING)
    return answer


def _loaded(program: Linear, settings: Settings) -> Any:
    import highspy  # here, since it takes long to load

    cost, matrix, rows, columns, integer = program
    integer = np.zeros(len(cost), dtype=bool) if integer is None else integer
    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "mip_rel_gap": settings.gap,
        "mip_max_nodes": settings.most_nodes,
        "mip_feasibility_tolerance": settings.wholeness,
        "mip_abs_gap": 0.0,
        "time_limit": float(settings.seconds),
        "presolve": "choose" if settings.presolves else "off",
        "small_matrix_value": 1e-12,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    starts = matrix.indptr.astype(np.int32)
    indices = matrix.indices.astype(np.int32)
    highs.passModel(
        len(cost), matrix.shape[0], matrix.nnz, 2, 1, 0.0, cost, *columns, *rows,
        starts, indices, matrix.data, integer.astype(np.int32),
    )  # fmt: skip
    if settings.restart is not None:
        highs.setBasis(settings.restart)
    if settings.start is not None and (given := np.flatnonzero(~np.isnan(settings.start))).size:
        highs.setSolution(len(given), given.astype(np.int32), settings.start[given])
    return highs


def _solved(highs: Any, program: Linear, settings: Settings, run: Callable[[], object]) -> Answer:
    run()
    has_integers = program.has_integers
    if not has_integers and highs.getModelStatus().name not in STATUSES:
        # Presolve may eliminate a decaying chain from its far end, which ruins the scaling.
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        run()
    info = highs.getInfo()
    found = highs.getSolution()
    detail = highs.getModelStatus().name
    status = STATUSES.get(detail, "failed")
    has_point = info.primal_solution_status == FEASIBLE_POINT and (status == "solved" or has_integers)
    return Answer(
        status,
        np.array(found.col_value if has_point else []),
        -np.array(found.row_dual),
        -np.array(found.col_dual),
        detail,
        info.mip_dual_bound if has_integers else info.objective_function_value,
        max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0),
        highs.getBasis() if status == "solved" and not (has_integers or settings.presolves) else None,
    )


def _search(highs: Any) -> None:
    """Python hears Ctrl-C only between its own steps, so a long search gets a thread of its own."""
    highs.HandleUserInterrupt = True
    highs.startSolve()
    try:
        while not (highs.wait(LISTENS_EVERY_S)[0] or is_interrupted()):
            pass
    finally:
        highs.cancelSolve()
        highs.wait()
