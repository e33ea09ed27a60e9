"""The problems in do-mpc."""

from __future__ import annotations

import warnings
from typing import Any

import casadi as ca
import numpy as np

from ocp.support.checks import Array
from routes.equations import Equations, equations_of, ipopt_options
from routes.task import POINTS, Outcome, Task, follow

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "The .* feature")  # its optional parts, none of which is used here
    import do_mpc


def solve(task: Task) -> Outcome:
    mpc = _controller(task, equations_of(task))
    return _step(mpc, mpc.x0.cat.full())


def control(task: Task) -> Outcome:
    equations = equations_of(task)
    mpc = _controller(task, equations)
    return follow(task, lambda _, state: _step(mpc, equations.encode(state)))


def _step(mpc: Any, state: Array) -> Outcome:
    mpc.make_step(state)
    stats = mpc.solver_stats
    if not stats["success"]:
        raise RuntimeError(f"IPOPT ended with {stats['return_status']}.")
    return Outcome([stats["iterations"]["obj"][-1]], stats["t_wall_total"], stats["iter_count"], mpc.n_opt_x)


def _controller(task: Task, equations: Equations) -> Any:
    states, controls, algebraics = equations.states, equations.controls, equations.algebraics
    model = do_mpc.model.Model("continuous", "SX")  # quicker than MX, expanded or not
    x, u, z, data = (
        model.set_variable(kind, name, (size, 1)) if size else ca.SX(0, 1)
        for kind, name, size in (
            ("_x", "states", len(states.guess)),
            ("_u", "controls", len(controls.guess)),
            ("_z", "algebraics", len(algebraics.guess)),
            ("_tvp", "data", len(equations.data)),
        )
    )
    terms = equations.terms(x, u, z, data)
    model.set_rhs("states", terms.rates)
    if z.numel():
        model.set_alg("balance", terms.balance)
    # do-mpc takes its stage cost once in each element, so a cost that varies within one needs a state.
    if integrated := ca.depends_on(terms.cost, x):
        model.set_variable("_x", "cost")
        model.set_rhs("cost", terms.cost)
    model.setup()  # this renews the symbols
    terms = equations.terms(model.x["states"], model.u.cat, model.z.cat, model.tvp.cat)
    running, final = (ca.DM(0), model.x["cost"]) if integrated else (task.step * terms.cost, ca.DM(0))

    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(
        n_horizon=task.elements,
        t_step=task.step,
        collocation_type="radau",
        collocation_deg=POINTS,
        collocation_ni=1,
        nl_cons_check_colloc_points=True,
        store_lagr_multiplier=False,
        store_solver_stats=[],
        nlpsol_opts=ipopt_options(task, mumps_scales=not task.scaled),
    )
    mpc.set_objective(lterm=running, mterm=final)
    mpc.set_rterm(controls=0)  # without this call, setup() warns and sleeps for two seconds
    if terms.limited.numel():
        lower, upper, _ = equations.limits
        mpc.set_nl_cons("limits", ca.vertcat(terms.limited - upper, lower - terms.limited), ub=0)
    for kind, name, (lower, upper, _) in (("_u", "controls", controls), ("_z", "algebraics", algebraics)):
        if lower.size:
            mpc.bounds["lower", kind, name], mpc.bounds["upper", kind, name] = lower, upper
    if data.numel():
        template, padded = mpc.get_tvp_template(), np.pad(equations.data, ((0, 0), (0, 1)), "edge")

        def forecast(now: Any) -> Any:
            first = round(np.asarray(now).item() / task.step)
            template.master = ca.DM(padded[:, first : first + task.elements + 1].T.ravel())
            return template

        mpc.set_tvp_fun(forecast)
    mpc.setup()
    # `mpc.bounds` would skip the last element's nodes, and bound each element's end three times.
    if np.isfinite([states.lower, states.upper]).any():
        mpc.lb_opt_x["_x", 1:, 0, :POINTS, "states"] = ca.DM(states.lower)
        mpc.ub_opt_x["_x", 1:, 0, :POINTS, "states"] = ca.DM(states.upper)
    mpc.x0["states"], mpc.u0["controls"] = states.guess, controls.guess
    if z.numel():
        mpc.z0["algebraics"] = algebraics.guess
    mpc.set_initial_guess()
    return mpc
