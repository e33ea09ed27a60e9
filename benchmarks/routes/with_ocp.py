"""The problems in our toolkit, with its default settings."""

from __future__ import annotations

import pandas as pd

from ocp import MPC, Radau, Solution, held
from ocp.support.checks import Array
from routes import problems
from routes.task import POINTS, Outcome, Task, follow


def solve(task: Task) -> Outcome:
    if task.problem == "paper":
        weather = pd.DataFrame(task.inputs, task.times_s).drop(columns="price")
        return outcome_of(problems.paper_district(weather).solve(Radau(task.elements, POINTS)))
    if task.problem == "district":
        problem = problems.district(_held(task), task.length)
    else:
        problem = problems.van_der_pol(task.length)
    return outcome_of(problem.solve(Radau(task.elements, POINTS, controls="constant")))


def control(task: Task) -> Outcome:
    problem, step_s = problems.one_building(_held(task), task.step * len(task.times_s)), 3600 * task.step
    method = Radau(task.elements, POINTS, controls="constant")
    mpc = MPC(problem, method, step=step_s, horizon=3600 * task.length)

    def step(number: int, state: Array) -> Outcome:
        mpc.step(number * step_s, {"B.building.x": state[:-1], "B.battery.soc": state[-1]})
        if mpc.plan is None:
            raise RuntimeError(f"MPC found no plan: {mpc.log['note'].iloc[-1]}")
        return outcome_of(mpc.plan)

    outcome = follow(task, step)
    for note in mpc.log.query("status != 'solved'")["note"]:
        raise RuntimeError(f"A step of MPC was not solved as stated: {note}")
    return outcome


def solve_year(inputs: problems.Inputs, hours: int) -> Outcome:
    return outcome_of(problems.one_building(inputs, hours).solve(Radau(hours, POINTS)))


def _held(task: Task) -> problems.Inputs:
    return {name: held(pd.Series(values, task.times_s)) for name, values in task.inputs.items()}


def outcome_of(solution: Solution, remark: str = "") -> Outcome:
    stats = solution.stats
    return Outcome([solution.objective], stats.solve_time, stats.iterations, stats.variables, remark)
