"""Solves a linear program whose numbers may differ by more than HiGHS' absolute tolerances allow."""

import math
import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from ocp.errors import SolveError
from ocp.solvers.answer import Answer
from ocp.solvers.effort import Effort
from ocp.solvers.highs import Linear, Settings, run_highs
from ocp.support.checks import Array

# Of the unit of cost. HiGHS takes 1e-7 of it for zero.
FAINT = 1e-3
DEAR = 1e6
ROUNDING = 1e-15  # of a sum
AT_BOUND = 1e-9
MOST_TIERS = 3
FAR_OFF = 1e3  # a scale
MOST_NESTINGS = 4


def solve_linear(program: Linear, effort: Effort, settings: Settings) -> Answer:
    """The columns should be of about size one. Costs that drown beside far larger ones get another solve."""
    cost, matrix, rows, (lower, upper), integer = program
    if not (np.isfinite(cost).all() and np.isfinite(matrix.data).all()) or np.isnan(rows[1]).any():
        # HiGHS would never return.
        raise SolveError(
            "A cost or a constraint is NaN or infinite at some time. Check the inputs.", "not a number"
        )
    deadline = time.perf_counter() + settings.seconds
    faint = (cost != 0) & (lower < upper)
    unit = _unit(cost[faint])
    answer = _run(program, unit, effort, settings)
    for _ in range(MOST_TIERS):
        faint &= np.abs(cost) < FAINT * unit
        if not (faint.any() and answer.values.size):
            break
        unit = _unit(cost[faint])
        start = None if integer is None else np.where(integer, answer.values.round(), np.nan)
        rest = settings._replace(seconds=max(deadline - time.perf_counter(), 0), start=start)
        answer = _with_faint_costs(program, answer, faint, unit, effort, rest)
    return answer


def completed_scales(matrix: sparse.csr_matrix, constants: Array, scales: Array, groups: Array) -> Array:
    """The scales of the columns, with those replaced that were mere guesses and prove far off.

    Each of the `groups`, numbered from 0, gets the scale at which it can offset the rest of its rows.
    The columns of group -1 are trusted.
    """
    guessed = scales
    scales = scales.copy()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    columns = matrix.indices
    weights = np.abs(matrix.data)

    def offsetting(is_sought: Array, is_known: Array) -> Array:
        own, known = is_sought[columns], is_known[columns]
        rest = np.abs(constants)
        np.maximum.at(rest, rows[known], (weights * scales[columns])[known])
        needed, weight = np.zeros((2, groups.max() + 1))
        np.maximum.at(needed, groups[columns[own]], rest[rows[own]])
        np.maximum.at(weight, groups[columns[own]], weights[own])
        return np.divide(needed, weight, out=np.zeros_like(needed), where=weight > 0)[groups] * is_sought

    is_open = groups >= 0
    for _ in range(MOST_NESTINGS):
        if not is_open.any():
            break
        found = offsetting(is_open, ~is_open)
        is_off = (found > 0) & ((found > FAR_OFF * scales) | (FAR_OFF * found < scales))
        scales[is_off] = found[is_off]
        is_open &= found == 0
    # One may have shrunk to a constant that is mere rounding, before its neighbours' scales were known.
    for _ in range(MOST_NESTINGS):
        if not (is_shrunk := scales < guessed).any():
            break
        found = np.minimum(offsetting(is_shrunk, ~is_open), guessed)
        scales = np.where(found > FAR_OFF * scales, found, scales)
    return scales


def _unit(costs: Array) -> float:
    sizes = np.abs(costs)
    sizes = sizes[sizes > 1e-10 * sizes.max(initial=0)]
    return min(np.median(sizes), math.sqrt(sizes.min() * sizes.max())) if sizes.size else 1.0


def _run(program: Linear, unit: float, effort: Effort, settings: Settings) -> Answer:
    # What is fixed may cost more than HiGHS' infinity.
    lower, upper = program.columns
    is_vast = (lower == upper) & (np.abs(program.cost) > DEAR * unit)
    cost = np.where(is_vast, 0, program.cost)
    answer = run_highs(program._replace(cost=cost / unit), settings)
    effort.iterations += answer.iterations
    answer = replace(answer, bound=unit * answer.bound + program.cost[is_vast] @ lower[is_vast])
    if answer.bound_multipliers.size != len(cost):
        return answer
    of_bounds = unit * answer.bound_multipliers + (cost - program.cost)
    return replace(answer, row_multipliers=unit * answer.row_multipliers, bound_multipliers=of_bounds)


def _with_faint_costs(
    program: Linear, first: Answer, faint: Array, unit: float, effort: Effort, settings: Settings
) -> Answer:
    """A better answer than the `first`, which was blind to the `faint` costs, whose `unit` is given."""
    cost = program.cost
    lower, upper = _implied_bounds(program)
    cheapest = np.where(cost > 0, lower, upper)
    is_loud = (cost != 0) & (lower < upper) & ~faint
    is_idle = is_loud & (np.abs(first.values - cheapest) <= AT_BOUND)
    values = np.where(is_idle, cheapest, first.values)
    at_stake = np.abs(cost[faint]) @ np.maximum(np.abs(values[faint]), 1)
    paid = np.abs(cost * values)[is_loud & ~is_idle].sum()
    if at_stake < ROUNDING * paid:
        return first
    if at_stake < FAINT * paid:
        # The first bound stands, and the faint costs only choose among the plans that pay as much.
        if not first.solved:
            return first
        columns = np.where(is_loud, values, lower), np.where(is_loud, values, upper)
        second = _run(program._replace(columns=columns), unit, effort, settings)
        if not second.values.size or cost @ (second.values - values) > 0:
            return first
        return replace(first, values=second.values, bound=min(first.bound, float(cost @ second.values)))
    # A lower price on what nobody buys is a relaxation with the same optimum, so its bound holds.
    cut = np.where(is_idle, cost - np.clip(cost, -DEAR * unit, DEAR * unit), 0)
    capped = np.where(is_idle, np.clip(cost, -DEAR * unit, DEAR * unit), cost)
    second = _run(program._replace(cost=capped, columns=(lower, upper)), unit, effort, settings)
    if not second.values.size:
        status = second.status if second.status in ("time limit", "interrupted") else first.status
        return replace(first, status=status, bound=-math.inf, is_coarse=True)
    bound = second.bound + cut[is_idle] @ cheapest[is_idle]
    is_bought = (cut != 0) & (np.abs(second.values - cheapest) > AT_BOUND)
    found = np.where((cut != 0) & ~is_bought, cheapest, second.values)
    if is_bought.any():  # it is worth more than the cap, so only the gap can tell which plan is right
        return replace(first, values=min(values, found, key=cost.dot), bound=bound, is_coarse=True)
    of_bounds = second.bound_multipliers - cut if second.bound_multipliers.size else second.bound_multipliers
    return replace(second, values=found, bound_multipliers=of_bounds, bound=bound)


def _implied_bounds(program: Linear) -> tuple[Array, Array]:
    """Those of the columns, tightened by the rows that hold one column alone."""
    lower, upper = (bound.copy() for bound in program.columns)
    matrix = program.matrix.copy()
    matrix.eliminate_zeros()
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    entries = matrix.indptr[rows]
    low, high = np.sort([bound[rows] / matrix.data[entries] for bound in program.rows], axis=0)
    np.maximum.at(lower, matrix.indices[entries], low)
    np.minimum.at(upper, matrix.indices[entries], high)
    return np.minimum(lower, upper), upper
