"""Chooses the whole controls by a mixed-integer program on the linearised collocation program."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocp.methods.mixed_integer.affine import Affine
from ocp.methods.mixed_integer.program import LinearProgram
from ocp.methods.mixed_integer.rules import add_switching
from ocp.methods.radau.solving.collocation import Collocation
from ocp.solvers import OBJECTIVE, Effort, Linear, Settings, solve_linear
from ocp.support.checks import Array, finite
from ocp.support.interrupts import check_ctrl_c

GAP = 5e-3
MOST_NODES = 100
KNOTS = np.array([-1, -0.25, -0.05, 0, 0.05, 0.25, 1])  # of a scale, for the chords of a square
MOST_SECONDS = 10.0


class Proposal(NamedTuple):
    """The program's `values`, and what the linearisation says that they cost."""

    values: Array
    cost: float


def switch_columns(collocation: Collocation) -> Array:
    """Those of the on/off and integer controls, as [step, control]."""
    dae = collocation.dae
    return np.unique(collocation.layout.controls[:, 0, np.isin(dae.u, list(dae.switching))], axis=0)


def proposal(
    collocation: Collocation, at: Array, radius: float, start: Array | None, effort: Effort
) -> Proposal | None:
    """The best that is found near `at`, where what enters nonlinearly stays within `radius` times its scale.

    `start` has whole controls to beat, as [step, control].
    """
    assembly, switches = collocation.assembly, switch_columns(collocation)
    is_whole = np.isin(np.arange(len(at)), switches)
    scaling = collocation.scaling(at)
    scales = np.where(is_whole | (scaling.columns == 0), 1, scaling.columns)
    centre = np.where(is_whole, 0, at)
    slopes, gates = _slopes(collocation, at)
    reach = np.where(assembly.curved_columns & ~is_whole & (gates < 0), radius, np.inf)
    values = assembly.values(at) + slopes @ (centre - at) - collocation.row_upper

    # The program's own columns come after one that is fixed at one.
    program = LinearProgram()
    lower = np.maximum((collocation.lower - centre) / scales, -reach)
    upper = np.minimum((collocation.upper - centre) / scales, reach)
    columns = program.add_columns(len(at), lower, upper, is_whole)
    for own, rule in zip(switches.T, collocation.scenario.switching.values(), strict=True):
        add_switching(program, columns[own], rule, collocation.layout.mesh.steps)
    gated = np.flatnonzero(gates >= 0)
    for sign, bound in ((1, upper), (-1, lower)):
        program.add_rows((Affine.of(columns[gated]) - Affine.of(columns[gates[gated]], bound[gated])) * sign)
    bent = _add_curvature(
        program, columns, assembly.objective_curvature(at) * scales**2, (at - centre) / scales
    )
    rows = sparse.hstack([values[:, None], slopes @ sparse.diags(scales)], "csr")
    rows.resize(rows.shape[0], len(program.lower))
    costs = rows[OBJECTIVE].toarray()[0] + np.bincount(*bent, rows.shape[1])
    matrix = sparse.vstack([(sparse.diags(1 / scaling.rows) @ rows).tocsr()[1:], program.matrix], "csr")
    most = -matrix[:, 0].toarray()[:, 0]
    matrix = matrix @ sparse.diags(1.0 * (np.arange(len(costs)) > 0))
    least = np.where(np.append(collocation.program.equal[1:], program.equal), most, -np.inf)
    linear = Linear(costs, matrix.tocsr(), (least, most), (program.lower, program.upper), program.integer)
    first = np.full(len(costs), np.nan)
    first[columns[switches]] = np.nan if start is None else start
    settings = Settings(min(effort.remaining, MOST_SECONDS), GAP, first, most_nodes=MOST_NODES)
    found = solve_linear(linear, effort, settings).values
    check_ctrl_c()
    if not found.size:
        return None
    w = centre + scales * found[columns]
    return Proposal(
        np.where(is_whole, w.round(), w.clip(collocation.lower, collocation.upper)), costs @ found
    )


def _add_curvature(
    program: LinearProgram, columns: Array, curvature: Array, at: Array
) -> tuple[Array, Array]:
    """Chords of the square of each convex column's move. Returns the columns above them, and their costs."""
    is_bent = finite(curvature) > 0
    own, origin = columns[is_bent, None], at[is_bent, None]
    moves = np.where(program.integer[own], np.arange(-3, 4) + origin.round() - origin, KNOTS)
    low, high = moves[:, :-1], moves[:, 1:]
    squares = program.add_columns(own.shape, 0)
    program.add_rows((Affine.of(own) - origin) * (low + high) - low * high - Affine.of(squares))
    return squares.ravel(), curvature[is_bent] / 2


def _slopes(collocation: Collocation, at: Array) -> tuple[sparse.csr_matrix, Array]:
    """The Jacobian, and for each column the switch without which it has no effect, or else -1.

    Such a column, as `level` in `on * level`, gets its slope while on, and may move only then.
    """
    assembly, dae, controls = collocation.assembly, collocation.dae, collocation.layout.controls[:, 0]
    slopes = assembly.jacobian(at)
    gates = np.full(len(at), -1)
    is_bounded = np.isfinite(dae.upper - dae.lower)[dae.u]
    levels = controls[:, is_bounded & ~np.isin(dae.u, list(dae.switching))]
    for index, rule in dae.switching.items():
        switch = controls[:, index - dae.u[0]]
        if rule.is_staged or not assembly.curved_columns[switch].any():
            continue
        off, on = (
            assembly.jacobian(np.where(np.isin(np.arange(len(at)), switch), value, at)) for value in (0, 1)
        )
        when_off, when_on = (np.asarray(abs(matrix).sum(axis=0))[0][levels] for matrix in (off, on))
        is_gated = (when_off == 0) & (when_on > 0)
        gates[levels[is_gated]] = np.broadcast_to(switch[:, None], levels.shape)[is_gated]
        own = sparse.diags(1.0 * np.isin(np.arange(len(at)), levels[is_gated]))
        slopes = slopes + (on - slopes) @ own
    return slopes.tocsr(), gates
