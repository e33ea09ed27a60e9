"""Runs IPOPT within limits on iterations and time, and lets Ctrl-C end it cleanly."""

from __future__ import annotations

import contextlib
import math
import re
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.results import Stats
from ocp.solvers.assembly import Assembly, Scaling
from ocp.solvers.presolve import Presolved
from ocp.solvers.scaled import Scaled
from ocp.statement import Dae
from ocp.support.checks import Array

USUAL_ITERATIONS = 3000
OPTIONS = {
    "tol": 1e-10,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_compl_inf_tol": 1e-6,
    "nlp_scaling_method": "none",  # the program arrives scaled
    "mu_strategy": "adaptive",
    "mu_init": 1.0,
    "bound_mult_init_method": "mu-based",
    "bound_relax_factor": 1e-10,
    "honor_original_bounds": "yes",
    "diverging_iterates_tol": 1e15,
    "mumps_pivot_order": 6,  # minimum degree, aware of dense rows; the automatic choice is far slower
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
    "sb": "yes",
}
# Unrefined steps save a fifth of the time. Convergence is judged on the true residuals all the same.
HASTY = {"fast_step_computation": "yes"}
HASTE_PAYS = 2000  # variables
# Many states over many elements couple like a plane, not like a chain, and nested dissection suits that.
WIDE = {"mumps_pivot_order": 5}
MANY_STATES = 40
# An FMU's second derivatives are differenced, and carry rounding noise.
DIFFERENCED = {"tol": 1e-8, "acceptable_tol": 1e-6, "acceptable_iter": 4}
# How much of a start to trust: nothing but its rough place, its values, or its multipliers too.
STARTS: dict[str, dict[str, Any]] = {
    "cold": {},
    "steady": {"mu_strategy": "monotone", "mu_init": 0.1},
    "near": {"mu_init": 1e-3, "bound_push": 1e-3, "bound_frac": 1e-3, "slack_bound_push": 1e-3},
    "warm": {
        "warm_start_init_point": "yes",
        "warm_start_bound_push": 1e-6,
        "warm_start_slack_bound_push": 1e-6,
        "warm_start_mult_bound_push": 1e-6,
    },
}
# The adaptive barrier is the quicker, but can crawl on a nonconvex problem; "steady" then takes over.
PATIENCE = {"cold": 500, "near": 150, "warm": 150}
REASONS = {
    "Solve_Succeeded": "solved",
    "Solved_To_Acceptable_Level": "solved",
    "Feasible_Point_Found": "solved",
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
    "Maximum_Iterations_Exceeded": "iteration limit",
    "Maximum_CpuTime_Exceeded": "time limit",
    "Maximum_WallTime_Exceeded": "time limit",
    "Invalid_Number_Detected": "not a number",
}


@dataclass
class Effort:
    """The limits on one call of solve(), and the work done so far."""

    max_iterations: int
    time_limit: float = math.inf
    verbose: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    iterations: int = 0
    solve_time: float = 0.0
    build_time: float = 0.0
    interrupted: bool = False
    began: float = field(default_factory=time.perf_counter)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def is_tuned(self) -> bool:
        return bool(self.options) or self.verbose or self.max_iterations != USUAL_ITERATIONS

    @property
    def stop_reason(self) -> str:
        return "interrupted" if self.interrupted else "time limit" if self.elapsed > self.time_limit else ""

    def summed(self, stats: Stats) -> Stats:
        """The last program's stats, with all the work that led to it."""
        times: dict[str, Any] = {"build_time": self.build_time, "solve_time": self.elapsed - self.build_time}
        return replace(stats, iterations=self.iterations, method=f"Radau(elements={stats.elements})", **times)

    @contextlib.contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C asks IPOPT to stop after its iteration; a second acts as usual."""
        usual = signal.default_int_handler
        if (
            threading.current_thread() is not threading.main_thread()
            or signal.getsignal(signal.SIGINT) is not usual
        ):
            yield
            return

        def interrupt(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, usual)

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)


@dataclass(frozen=True)
class Iterate:
    """Where IPOPT ended, unscaled. The multipliers have an entry for each row and for each column."""

    reason: str
    status: str
    w: Array
    row_multipliers: Array
    bound_multipliers: Array
    is_coarse: bool = False  # found on scales that were far off, and not confirmed on better ones
    own: tuple[Array, Array] | None = None  # the multipliers of the presolved program

    @property
    def solved(self) -> bool:
        return self.reason == "solved"


class Ipopt:
    """IPOPT for one assembled program of this model."""

    def __init__(self, assembly: Assembly, dae: Dae) -> None:
        self._options = (
            OPTIONS | (DIFFERENCED if dae.externals else {}) | (WIDE if len(dae.x) > MANY_STATES else {})
        )
        self._assembly, self._watch = assembly, _Watch()
        self._scaled: Scaled | None = None
        self._solvers: dict[str, ca.Function] = {}

    def solve(
        self,
        presolved: Presolved,
        w: Array,
        bounds: tuple[Array, Array, Array],
        scaling: Scaling,
        effort: Effort,
        start: str | Iterate = "cold",
    ) -> Iterate:
        """Start from `w`, within `bounds`: the columns' lower and upper, and the rows' upper.

        `start` is "cold", "near" if `w` is near the optimum, or an optimum to go on from.
        """
        began, whole = time.perf_counter(), scaling
        if not (self._scaled and self._scaled.fits(presolved)):
            self._scaled, self._solvers = Scaled(self._assembly, presolved), {}
        solver, scaling = (
            self._solver(self._scaled, effort, start if isinstance(start, str) else "warm"),
            presolved.scaling(whole),
        )
        self._scaled.use(presolved, scaling)
        row_factor, column_factor = scaling.rows[0] / scaling.rows, scaling.rows[0] / scaling.columns
        lower, upper = (
            (bound - scaling.offset) / scaling.columns for bound in presolved.column_bounds(*bounds[:2])
        )
        least, most = ((bound / scaling.rows)[1:] for bound in presolved.row_bounds(bounds[2]))
        arguments = {
            "x0": (presolved.reduce(w) - scaling.offset) / scaling.columns,
            "lbx": lower,
            "ubx": upper,
            "lbg": np.minimum(least, most),
            "ubg": most,
        }
        if (
            isinstance(start, Iterate)
            and start.own
            and list(map(len, start.own)) == list(presolved.linear.shape)
        ):
            arguments["lam_g0"], arguments["lam_x0"] = (
                (start.own[0] / row_factor)[1:],
                start.own[1] / column_factor,
            )
        effort.build_time += time.perf_counter() - began
        self._watch.effort, self._watch.scaled, began = effort, self._scaled, time.perf_counter()
        result, stats = _run(solver, arguments)
        effort.solve_time += time.perf_counter() - began
        if failure := self._scaled.failure:
            self._scaled.failure = None
            raise failure
        effort.iterations += max(stats["iter_count"], 0) if "iterations" in stats else 0
        status = stats["return_status"]
        is_patient = stats["iter_count"] >= effort.options.get("max_iter", effort.max_iterations)
        broke_down = self._is_hasty(start) and status not in REASONS and not effort.stop_reason
        if broke_down or (status == "Maximum_Iterations_Exceeded" and not is_patient):
            return self.solve(presolved, w, bounds, whole, effort, "steady")
        own = np.append(0, result["lam_g"]) * row_factor, result["lam_x"] * column_factor
        found = np.clip(presolved.expand(scaling.offset + scaling.columns * result["x"]), *bounds[:2])
        reason = REASONS.get(status) or effort.stop_reason or "failed"
        return Iterate(
            "infeasible" if (least > most).any() else reason,
            status,
            found,
            *presolved.multipliers(*own),
            own=own,
        )

    def _is_hasty(self, start: str | Iterate) -> bool:
        return self._assembly.program.shape[1] >= HASTE_PAYS and not (
            isinstance(start, str) and start == "steady"
        )

    def _solver(self, scaled: Scaled, effort: Effort, start: str) -> ca.Function:
        if start not in self._solvers:
            limits = {
                "max_iter": min(effort.max_iterations, PATIENCE.get(start, effort.max_iterations)),
                "print_level": 5 if effort.verbose else 0,
            }
            options = {
                **scaled.derivatives,
                "ipopt": {
                    **self._options,
                    **STARTS[start],
                    **(HASTY if self._is_hasty(start) else {}),
                    **limits,
                    **effort.options,
                },
                "iteration_callback": self._watch,
                "no_nlp_grad": True,
                "calc_lam_p": False,
                "print_time": False,
                "show_eval_warnings": False,
                "inputs_check": False,
            }
            try:
                self._solvers[start] = ca.nlpsol("radau", "ipopt", scaled.nlp, options)
            except RuntimeError as error:
                if not effort.options:
                    raise
                cause = re.sub(r"^.*\.cpp:\d+: ", "", str(error).splitlines()[-1])
                raise ModelError(f"IPOPT refuses the options {dict(effort.options)}: {cause}") from None
        return self._solvers[start]


def _run(solver: ca.Function, arguments: dict[str, Array]) -> tuple[dict[str, Array], dict[str, Any]]:
    """Through buffers, since CasADi's conversion of arrays is slow."""
    buffer, run = solver.buffer()
    given = {name: np.ascontiguousarray(values, dtype=float) for name, values in arguments.items()}
    results = {name: np.zeros(solver.nnz_out(name)) for name in ("x", "lam_x", "lam_g")}
    for name, values in given.items():
        buffer.set_arg(solver.index_in(name), values.data)
    for name, values in results.items():
        buffer.set_res(solver.index_out(name), values.data)
    run()
    return results, buffer.stats()


class _Watch(ca.Callback):
    """Called after each iteration; a nonzero answer stops IPOPT."""

    def __init__(self) -> None:
        super().__init__()
        self.effort: Effort | None = None
        self.scaled: Scaled | None = None
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: list[ca.DM]) -> list[int]:
        return [int(bool((self.effort and self.effort.stop_reason) or (self.scaled and self.scaled.failure)))]
