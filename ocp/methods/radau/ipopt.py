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

from ocp.checks import Array
from ocp.errors import ModelError
from ocp.methods.radau.assembly import Assembly, Scaling
from ocp.solution import Stats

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
    def stop_reason(self) -> str:
        return "interrupted" if self.interrupted else "time limit" if self.elapsed > self.time_limit else ""

    def summed(self, stats: Stats) -> Stats:
        """The last program's stats, with all the work that led to it."""
        times = {"build_time": self.build_time, "solve_time": self.elapsed - self.build_time}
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

    @property
    def solved(self) -> bool:
        return self.reason == "solved"


class Ipopt:
    """IPOPT for one assembled program, whose derivatives carry rounding noise if they are `differenced`."""

    def __init__(self, assembly: Assembly, differenced: bool) -> None:
        self._options = OPTIONS | (DIFFERENCED if differenced else {})
        self._assembly, self._watch = assembly, _Watch()
        self._solvers: dict[str, ca.Function] = {}

    def solve(
        self,
        w: Array,
        bounds: tuple[Array, Array, Array],
        scaling: Scaling,
        effort: Effort,
        start: str | Iterate = "cold",
    ) -> Iterate:
        """Start from `w`, within `bounds`: the columns' lower and upper, and the rows' upper.

        `start` is "cold", "near" if `w` is near the optimum, or an optimum to go on from.
        """
        solver, program = (
            self._solver(effort, start if isinstance(start, str) else "warm"),
            self._assembly.program,
        )
        row_factor, column_factor = scaling.rows[0] / scaling.rows, scaling.rows[0] / scaling.columns
        lower, upper = ((bound - scaling.offset) / scaling.columns for bound in bounds[:2])
        arguments = {
            "x0": (w - scaling.offset) / scaling.columns,
            "p": self._assembly.parameters(scaling),
            "lbx": lower,
            "ubx": upper,
            "lbg": np.where(program.equal[1:], 0, -np.inf),
            "ubg": (bounds[2] / scaling.rows)[1:],
        }
        if isinstance(start, Iterate):
            arguments["lam_g0"] = (start.row_multipliers / row_factor)[1:]
            arguments["lam_x0"] = start.bound_multipliers / column_factor
        self._watch.effort, began = effort, time.perf_counter()
        result = {name: value.full()[:, 0] for name, value in solver(**arguments).items() if value.size2()}
        effort.solve_time += time.perf_counter() - began
        stats = solver.stats()
        effort.iterations += max(stats["iter_count"], 0) if "iterations" in stats else 0
        status = stats["return_status"]
        if status == "Maximum_Iterations_Exceeded" and stats["iter_count"] < effort.options.get(
            "max_iter", effort.max_iterations
        ):
            return self.solve(w, bounds, scaling, effort, "steady")
        return Iterate(
            reason=REASONS.get(status) or effort.stop_reason or "failed",
            status=status,
            w=np.clip(scaling.offset + scaling.columns * result["x"], bounds[0], bounds[1]),
            row_multipliers=np.append(0, result.get("lam_g", [])) * row_factor,
            bound_multipliers=result["lam_x"] * column_factor,
        )

    def _solver(self, effort: Effort, start: str) -> ca.Function:
        if start not in self._solvers:
            began = time.perf_counter()
            limits = {
                "max_iter": min(effort.max_iterations, PATIENCE.get(start, effort.max_iterations)),
                "print_level": 5 if effort.verbose else 0,
            }
            options = {
                **self._assembly.derivatives,
                "ipopt": {**self._options, **STARTS[start], **limits, **effort.options},
                "iteration_callback": self._watch,
                "no_nlp_grad": True,
                "calc_lam_p": False,
                "print_time": False,
                "show_eval_warnings": False,
                "inputs_check": False,
            }
            try:
                self._solvers[start] = ca.nlpsol("radau", "ipopt", self._assembly.nlp, options)
            except RuntimeError as error:
                if not effort.options:
                    raise
                cause = re.sub(r"^.*\.cpp:\d+: ", "", str(error).splitlines()[-1])
                raise ModelError(f"IPOPT refuses the options {dict(effort.options)}: {cause}") from None
            effort.build_time += time.perf_counter() - began
        return self._solvers[start]


class _Watch(ca.Callback):
    """Called after each iteration; a nonzero answer stops IPOPT."""

    def __init__(self) -> None:
        super().__init__()
        self.effort: Effort | None = None
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: list[ca.DM]) -> list[int]:
        return [int(bool(self.effort and self.effort.stop_reason))]
