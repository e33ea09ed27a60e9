"""Leaves a library's many loose limits out of the program, until a plan breaks one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocp.errors import SolveError
from ocp.methods.radau.search.optimum import HALTING, Optimum
from ocp.methods.start import Guess
from ocp.simulation import Trajectory
from ocp.statement import Constraint, Formulation
from ocp.symbolic import stack

Solve = Callable[[Formulation, Guess], Optimum]
FEW_GUARDS = 12  # cost less than a second solve would
MOST_ROUNDS = 3
# By how much of its size a limit may be missed at the nodes, and in a simulation of the plan.
AT_NODES, IN_SIMULATION = 1e-9, 1e-5


def solve_guarded(whole: Formulation, solve: Solve, guess: Guess, is_verified: bool) -> Optimum:
    """An optimum without some limits is one with them too, if it keeps them."""
    guards = [c for c in whole.constraints if c.is_guard]
    if len(guards) <= FEW_GUARDS:
        return solve(whole, guess)
    try:
        optimum = solve(whole.unguarded, guess)
    except SolveError as error:
        if error.reason in (*HALTING, "infeasible"):
            raise
        return solve(whole, guess)
    return guards_kept(whole, optimum, solve, is_verified)


def guards_kept(whole: Formulation, optimum: Optimum, solve: Solve, is_verified: bool) -> Optimum:
    """Solve again with the limits that an optimum breaks. The plan is then that of the whole problem."""
    for rounds in range(MOST_ROUNDS + 1):
        plan = optimum.plan
        stated = set(map(id, optimum.collocation.formulation.constraints))
        left_out = [c for c in whole.constraints if id(c) not in stated]
        broken = _broken(left_out, plan, AT_NODES)
        if left_out and is_verified and not (broken or optimum.caveat):
            broken = _broken(left_out, plan.replay, IN_SIMULATION)
        if not broken:
            break
        still_out = [c for c in left_out if id(c) not in broken and rounds < MOST_ROUNDS - 1]
        optimum = solve(whole.without(still_out), Guess(run=plan))
    prices = optimum.sensitivities.shadow_prices | {c.name: 0.0 for c in left_out}
    found = replace(optimum.sensitivities, shadow_prices=prices)
    return replace(optimum, plan=plan.restated(whole), sensitivities=found)


def _broken(guards: list[Constraint], run: Trajectory, tolerance: float) -> set[int]:
    """The ids of those that are missed. Each is a scalar."""
    if not guards:
        return set()
    sides = run.evaluate(stack([*(c.left for c in guards), *(c.right for c in guards)]), run.table)
    left, right = np.hsplit(sides, 2)
    size = np.maximum(np.abs(left), np.abs(right)).max(axis=0)
    is_kept = (left - right <= tolerance * size).all(axis=0)
    return {id(guard) for guard, kept in zip(guards, is_kept, strict=True) if not kept}
