"""Runs IPOPT within limits on iterations and time, and lets Ctrl-C end it cleanly."""

import os
import re
from typing import Any, Literal

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.solvers.answer import Answer, Status
from ocp.solvers.assembly import Assembly, Scaling
from ocp.solvers.effort import Effort
from ocp.solvers.presolve import Bounds, Presolved
from ocp.solvers.scaled import Scaled
from ocp.support.checks import Array
from ocp.support.interrupts import check_ctrl_c, putting_off_ctrl_c

Start = Literal["cold", "steady", "near"] | Answer
OPTIONS: dict[str, Any] = {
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
    "option_file_name": "",  # or it reads any ipopt.opt in the working directory
}
QUIET: dict[str, Any] = dict.fromkeys(
    ["calc_lam_p", "print_time", "show_eval_warnings", "inputs_check"], False
)
QUIET["no_nlp_grad"] = True
# Unrefined steps save a fifth of the time. Convergence is judged on the true residuals all the same.
HASTY = {"fast_step_computation": "yes"}
HASTE_PAYS = 2000  # variables
# Nested dissection suits variables that couple like a plane, not like a chain.
WIDE = {"mumps_pivot_order": 5}
# Second derivatives that are differenced, as an FMU's are, carry rounding noise.
NOISY = {"tol": 1e-8, "acceptable_tol": 1e-6, "acceptable_iter": 4}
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
STATUSES: dict[str, Status] = {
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
# How it ends, before the first iteration, on options that clash or that need a library which is absent.
REFUSALS = ("Invalid_Option", "Unrecoverable_Exception")


class Ipopt:
    """IPOPT for one assembled program. See `NOISY` and `WIDE`."""

    def __init__(self, assembly: Assembly, is_noisy: bool, is_wide: bool) -> None:
        self._options = OPTIONS | (NOISY if is_noisy else {}) | (WIDE if is_wide else {})
        self._assembly = assembly
        self._watch = _Watch()
        self._scaled: Scaled | None = None
        self._solvers: dict[str, ca.Function] = {}

    def solve(
        self,
        presolved: Presolved,
        w: Array,
        bounds: Bounds,
        scaling: Scaling,
        effort: Effort,
        start: Start = "cold",
    ) -> Answer:
        """`start` is "cold", "near" if `w` is near the optimum, or an optimum to go on from."""
        trust = start if isinstance(start, str) else "warm"
        with effort.building():
            if not (self._scaled and self._scaled.fits(presolved)):
                self._solvers = {}
                self._scaled = Scaled(self._assembly, presolved)
            solver = self._solver(self._scaled, effort, trust)
            own = presolved.scaling(scaling)
            self._scaled.use(presolved, own)
            row_factor = own.rows[0] / own.rows
            column_factor = own.rows[0] / own.columns
            lower, upper = ((bound - own.offset) / own.columns for bound in presolved.column_bounds(bounds))
            least, most = ((bound / own.rows)[1:] for bound in presolved.row_bounds(bounds))
            first = (presolved.reduce(w) - own.offset) / own.columns
            arguments = {"x0": first, "lbx": lower, "ubx": upper, "lbg": np.minimum(least, most), "ubg": most}
            restart = start.restart if isinstance(start, Answer) else None
            if restart and tuple(map(len, restart)) == presolved.linear.shape:
                arguments |= {"lam_g0": (restart[0] / row_factor)[1:], "lam_x0": restart[1] / column_factor}
        self._watch.effort, self._watch.scaled = effort, self._scaled
        check_ctrl_c()
        with putting_off_ctrl_c():
            result, stats = _run(solver, arguments)
        if failure := self._scaled.failure:
            self._scaled.failure = None
            raise failure
        iterations = max(stats["iter_count"], 0) if "iterations" in stats else 0
        effort.iterations += iterations
        detail = stats["return_status"]
        if detail in REFUSALS and effort.options and not (iterations or effort.interrupted):
            raise _refusal(
                effort, f"one does not suit the others, or its library cannot be loaded ({detail})."
            )
        is_patient = trust == "steady" or iterations >= effort.options.get("max_iter", effort.max_iterations)
        broke_down = self._is_hasty(trust) and detail not in STATUSES and not effort.stop_reason
        if broke_down or (detail == "Maximum_Iterations_Exceeded" and not is_patient):
            return self.solve(presolved, w, bounds, scaling, effort, "steady")
        restart = np.append(0, result["lam_g"]) * row_factor, result["lam_x"] * column_factor
        found = np.clip(presolved.expand(own.offset + own.columns * result["x"]), bounds.lower, bounds.upper)
        status: Status = STATUSES.get(detail) or effort.stop_reason or "failed"
        if (least > most).any():
            status = "infeasible"
        return Answer(status, found, *presolved.multipliers(*restart), detail, -np.inf, iterations, restart)

    def _is_hasty(self, start: str) -> bool:
        return self._assembly.program.shape[1] >= HASTE_PAYS and start != "steady"

    def _solver(self, scaled: Scaled, effort: Effort, start: str) -> ca.Function:
        if start in self._solvers:
            return self._solvers[start]
        own = self._options | STARTS[start] | (HASTY if self._is_hasty(start) else {})
        own["max_iter"] = min(effort.max_iterations, PATIENCE.get(start, effort.max_iterations))
        own["print_level"] = 5 if effort.verbose else 0
        options = QUIET | scaled.derivatives
        options |= {"ipopt": {**own, **effort.options}, "iteration_callback": self._watch}
        file = effort.options.get("option_file_name")
        if file and isinstance(file, str) and not os.path.isfile(file):  # IPOPT would go on without it
            raise _refusal(effort, "there is no such file.")
        try:
            self._solvers[start] = ca.nlpsol("program", "ipopt", scaled.nlp, options)
        except RuntimeError as error:
            if not effort.options:
                raise
            cause = re.sub(r"^.*\.cpp:\d+: ", "", str(error).splitlines()[-1])
            raise _refusal(effort, cause) from None
        return self._solvers[start]


def _refusal(effort: Effort, cause: str) -> ModelError:
    return ModelError(f"IPOPT refuses the options {dict(effort.options)}: {cause}")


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
        assert self.effort and self.scaled
        return [1 if self.effort.stop_reason or self.scaled.failure else 0]
