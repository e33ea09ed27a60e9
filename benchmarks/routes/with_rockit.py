"""The problems in rockit."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
import rockit

from ocp.support.checks import Array
from routes.equations import Equations, equations_of, ipopt_options
from routes.task import POINTS, Outcome, Task, follow


def solve(task: Task) -> Outcome:
    problem, *_ = _stated(task, equations_of(task))
    solution = problem.solve()
    stats = solution.stats
    objective = float(solution.value(problem.objective))
    return Outcome([objective], stats["t_wall_total"], stats["iter_count"], problem._method.opti.nx)


def control(task: Task) -> Outcome:
    """The whole solve becomes one CasADi function, which spares each step rockit's Python."""
    equations = equations_of(task)
    problem, start, data = _stated(task, equations)
    plan = [problem.sample(problem.x, grid="control")[1], problem.sample(problem.u, grid="control-")[1]]
    given = [problem.value(start), problem.sample(data, grid="control-")[1]]
    planner = problem.to_function("planner", given + plan, [problem.value(problem.objective), *plan])
    guess = [equations.states.guess, equations.controls.guess]

    def step(number: int, state: Array) -> Outcome:
        forecast = equations.data[:, number : number + task.elements]
        objective, *guess[:] = planner(equations.encode(state), forecast, *guess)
        stats = planner.stats()
        if not stats["success"]:
            raise RuntimeError(f"IPOPT ended with {stats['return_status']}.")
        return Outcome([float(objective)], 0.0, stats["iter_count"], problem._method.opti.nx)

    return follow(task, step)


def _stated(task: Task, equations: Equations) -> tuple[Any, ca.MX, ca.MX]:
    """The problem, and its parameters for the start and the data."""
    problem = rockit.Ocp(T=task.length)
    states, controls, algebraics = equations.states, equations.controls, equations.algebraics
    x, u = problem.state(len(states.guess)), problem.control(len(controls.guess))
    z, data = ca.MX(0, 1), ca.MX(0, 1)
    if algebraics.guess.size:
        z = problem.algebraic(len(algebraics.guess))
        problem.set_initial(z, ca.DM(algebraics.guess))
    if equations.data.size:
        data = problem.parameter(len(equations.data), grid="control")
        problem.set_value(data, equations.data[:, : task.elements])
    start = problem.parameter(len(states.guess))
    problem.set_value(start, states.guess)

    terms = equations.terms(x, u, z, data)
    problem.set_der(x, terms.rates)
    if algebraics.guess.size:
        problem.add_alg(terms.balance)
    problem.add_objective(problem.integral(terms.cost))
    problem.subject_to(problem.at_t0(x) == start)
    problem.subject_to(ca.DM(controls.lower) <= (u <= ca.DM(controls.upper)), include_last=False)
    limited = ca.vertcat(x, z, terms.limited)
    lower, upper, _ = map(np.concatenate, zip(states, algebraics, equations.limits, strict=True))
    # One constraint for all, since rockit's time goes with their count.
    if rows := np.flatnonzero(np.isfinite(lower) | np.isfinite(upper)).tolist():
        problem.subject_to(
            ca.DM(lower[rows]) <= (limited[rows] <= ca.DM(upper[rows])), grid="integrator_roots"
        )
    problem.set_initial(x, ca.DM(states.guess))
    problem.set_initial(u, ca.DM(controls.guess))
    problem.method(rockit.DirectCollocation(N=task.elements, degree=POINTS, scheme="radau"))
    problem.solver("ipopt", ipopt_options(task) | {"expand": True, "detect_simple_bounds": True})
    return problem, start, data
