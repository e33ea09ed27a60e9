"""Finds the point at which a simulation starts."""

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import maximum_bipartite_matching

from ocp.errors import ModelError, SolveError
from ocp.statement import Scenario
from ocp.support.checks import Array, listing
from ocp.symbolic import Newton, calls, incidence, unpaired


def initial_point(scenario: Scenario, point: Array) -> Array:
    """Solve the initial and algebraic equations for the free starts and the algebraics, from `point`."""
    dae = scenario.dae
    free = dae.x[np.isnan(scenario.values[dae.x])]
    if not (free.size or dae.initial.numel()):
        return point
    unknown = np.concatenate([free, dae.z])
    residual = ca.vertcat(dae.algebraic, dae.initial)
    uses = incidence(residual, dae.part(unknown))
    if undetermined := [dae.names[index] for index in unknown[unpaired(uses)[1]] if index in free]:
        raise ModelError(
            f"A simulation needs a start for {listing(undetermined)}. Give it with start= in the model or in "
            "simulate(), or add an initial equation."
        )
    points = point[None].copy()
    scale = dae.default_scale
    # A start that is given outright comes first, so that the algebraics are not solved around a poor guess.
    for row in np.flatnonzero((uses.sum(axis=1) == 1) & uses[:, : len(free)].any(axis=1)).tolist():
        if row >= len(dae.z) > 0:
            trial = points.copy()
            if Newton(dae.symbols, residual[row], unknown[uses[row]]).solve(trial, scale)[0]:
                points = trial
    if unknown.size:
        rows = maximum_bipartite_matching(sparse.csr_matrix(uses), perm_type="row")
        if not Newton(dae.symbols, residual[rows.tolist()], unknown).solve(points, scale)[0]:
            raise SolveError(
                f"The initial equations could not be solved for {listing(dae.names[i] for i in unknown)}. "
                "Check that they have one solution, and give a guess near it."
            )
    # Equations that had no unknown left must hold already.
    slopes = dae.evaluator(calls.jacobian(residual, dae.symbols)).dense(points)[0]
    size = np.abs(np.nan_to_num(slopes)) @ (np.abs(points[0]) + scale)
    for row in np.flatnonzero(~(np.abs(dae.evaluator(residual)(points)[0]) <= 1e-8 * size))[:1] - len(dae.z):
        which = dae.describe_initial(row) if row >= 0 else dae.describe_algebraic(row + len(dae.z))
        raise ModelError(f"The start is over-determined: {which} contradicts the start values. Drop one.")
    return points[0]


def determined_starts(scenario: Scenario) -> Array:
    """As many free starts as the initial equations determine, given the others."""
    dae = scenario.dae
    free = dae.x[np.isnan(scenario.values[dae.x])]
    if not (free.size and dae.initial.numel()):
        return free[:0]
    unknown = np.concatenate([dae.z, free])
    uses = incidence(ca.vertcat(dae.algebraic, dae.initial), dae.part(unknown))
    # The algebraics must all be matched, so each row prefers them.
    costs = np.where(uses, 1.0 + np.isin(unknown, free), 4.0 * len(unknown))
    rows, columns = linear_sum_assignment(costs)
    return np.intersect1d(unknown[columns[uses[rows, columns]]], free)
