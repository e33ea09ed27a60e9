"""Chooses scales such that the solver sees the same numbers whatever units the model is in."""

import numpy as np
from scipy import sparse

from ocp.methods.radau.transcription.layout import Layout
from ocp.solvers import OBJECTIVE, Assembly, Scaling
from ocp.statement import Dae, Linearization
from ocp.support.checks import Array, finite
from ocp.support.memory import MOST_NUMBERS

MISJUDGED = 1e3
SUSPECT = 1e5
NOISE = 1e-8
SAMPLES = 4  # of the guess, at which all slopes are tabled


def symbol_scales(dae: Dae, points: Array) -> Array:
    """How much each symbol is expected to move, judged from a guess with a row for each node.

    The first of these that says anything decides: its nominal, its bounds, the guess, its neighbours. A
    vast bound, which dwarfs what the others say, says nothing.
    """
    scale = _scales_within(dae, points, dae.lower, dae.upper)
    is_seen = _observed(points) > 0
    is_wide = (
        (scale > SUSPECT) & np.isnan(dae.nominal) & (is_seen | (dae.x.size > 0 and is_seen[dae.x].all()))
    )
    if not (is_wide & (np.isfinite(dae.lower) | np.isfinite(dae.upper))).any():
        return scale
    lower = np.where(is_wide & (dae.lower < -SUSPECT), -np.inf, dae.lower)
    upper = np.where(is_wide & (dae.upper > SUSPECT), np.inf, dae.upper)
    alone = _scales_within(dae, points, lower, upper)
    return np.where(is_wide & (scale > SUSPECT * alone), alone, scale)


def _scales_within(dae: Dae, points: Array, lower: Array, upper: Array) -> Array:
    width = upper - lower
    scale = np.where(np.isfinite(width) & (width > 0), width, _observed(points))
    for bound in (lower, upper):
        scale = np.where((scale == 0) & np.isfinite(bound), np.abs(bound), scale)
    scale = np.where(np.isnan(dae.nominal), scale, dae.nominal)
    scale[dae.duration] = points[0, dae.duration]
    unknown = np.concatenate([dae.moving, dae.free])
    # What should be zero in the guess may be rounding noise, which shows beside how far it can be driven.
    is_guessed = ~np.isfinite(width[unknown]) & np.isnan(dae.nominal[unknown])
    faint = unknown[is_guessed & (scale[unknown] < NOISE * scale[unknown].max(initial=1))]
    seen = scale[faint]
    scale[faint] = 0
    if not scale[unknown].all() and len(unknown) ** 2 * SAMPLES <= MOST_NUMBERS:
        _infer(dae, points, scale)
    scale[faint] = np.where(seen > NOISE * scale[faint], seen, scale[faint])
    return np.where(scale > 0, scale, 1.0)


def corrected_scales(dae: Dae, points: Array, scale: Array) -> Array:
    """The scales, with those replaced that a solution shows to be far off."""
    observed = _observed(points)
    unknown = np.isin(np.arange(dae.size), [*dae.moving, *dae.free, dae.duration])
    large = unknown & (observed > MISJUDGED * scale)
    small = unknown & (observed < scale / MISJUDGED)
    # What rests at zero or on a bound says nothing about its scale, unless a vast bound set that.
    clearance = np.minimum(points - dae.lower, dae.upper - points).max(axis=0)
    noise = np.where(dae.upper - dae.lower <= SUSPECT, 1e-8 * (dae.upper - dae.lower), 1e-13 * scale)
    informative = (observed > noise) & (clearance > 1e-6 * scale)
    informative = (informative | (scale > SUSPECT)) & np.isnan(dae.nominal)
    if not (large | (small & informative)).any():
        return scale
    return np.where(large | (small & np.isnan(dae.nominal)), np.maximum(observed, 1e-6 * scale), scale)


def without_collapsed(points: Array, scale: Array, first: Array) -> Array:
    """The scales, with the first ones back for what stayed far below every scale tried, and so is zero.

    On the scale of rounding noise it could not move in the next solve.
    """
    return np.where((scale < first) & (_observed(points) < scale / MISJUDGED), first, scale)


def program_scaling(assembly: Assembly, layout: Layout, w: Array, symbol_scale: Array) -> Scaling:
    """Scales for all columns, and for each row the most that one variable's typical move changes it."""
    program = assembly.program
    symbol = layout.symbol_of_column()
    columns = np.where(symbol >= 0, symbol_scale[symbol], 0.0)
    # A slope that happens to vanish at the guess, as that of u**2 at zero, shows a little way off.
    aside = np.clip(w + 0.1 * columns * np.sin(np.arange(len(w)) + 1.0), program.lower, program.upper)
    slopes = _magnitudes(assembly.jacobian(w))
    nearby = _magnitudes(assembly.jacobian(aside))

    def row_sizes() -> Array:
        here, there = (_row_maxima(matrix, columns) for matrix in (slopes, nearby))
        # An equation keeps the finer scale, which decides how well it is met. A limit would stall on it.
        is_fine = program.equal & (here > 1e-8 * there)
        return np.where(here > 1e-2 * there, here, np.where(is_fine, 1e2 * here, there))

    for auxiliary, rows in program.auxiliaries:
        columns[auxiliary] = row_sizes()[rows].max(initial=0) or np.abs(w[auxiliary]).max(initial=0) or 1.0
    rows = row_sizes()
    curvature = np.abs(finite(assembly.objective_curvature(w)))
    reach = (slopes[OBJECTIVE] @ columns)[0] + curvature @ columns**2 or (nearby[OBJECTIVE] @ columns)[0]
    # Each node should weigh about one, so that the barrier's pull does not grow with the mesh.
    rows[OBJECTIVE] = reach / len(layout.node_times)
    centre = np.bincount(symbol + 1, w) / np.maximum(np.bincount(symbol + 1), 1)
    return Scaling(np.where(symbol >= 0, centre[symbol + 1], 0.0), columns, np.where(rows > 0, rows, 1.0))


def objective_scale_at_optimum(
    assembly: Assembly, w: Array, bounds: tuple[Array, Array], scaling: Scaling, nodes: int
) -> float:
    """The objective's scale, if what rests on a bound is left out and that makes it far smaller.

    A huge price on something that is never used would otherwise drown the costs that decide the plan.
    """
    room = np.minimum(scaling.columns, np.minimum(w - bounds[0], bounds[1] - w))
    curvature = np.abs(finite(assembly.objective_curvature(w)))
    reach = (_magnitudes(assembly.jacobian(w))[OBJECTIVE] @ room)[0] + curvature @ room**2
    wanted = max(reach, abs(assembly.values(w)[OBJECTIVE])) / nodes
    scale = scaling.rows[OBJECTIVE]
    return float(max(wanted, 1e-8 * scale) if 0 < wanted < scale / (10 * MISJUDGED) else scale)


def _observed(points: Array) -> Array:
    return np.maximum(np.ptp(points, axis=0), 0.1 * np.abs(points).max(axis=0))


def _row_maxima(matrix: sparse.csr_matrix, columns: Array) -> Array:
    filled = np.diff(matrix.indptr) > 0
    largest = np.zeros(matrix.shape[0])
    largest[filled] = np.maximum.reduceat(matrix.data * columns[matrix.indices], matrix.indptr[:-1][filled])
    return largest


def _magnitudes(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    matrix.data = np.abs(finite(matrix.data))
    return matrix


def _infer(dae: Dae, points: Array, scale: Array) -> None:
    """Fill in zero scales: a state moves as far as it is driven, and a driver enough to move its states."""
    drivers = np.concatenate([dae.x, dae.u, dae.free])
    samples = points[:: max(1, len(points) // SAMPLES)]
    linear = Linearization(dae, drivers)
    length = points[0, dae.duration]
    slopes = np.abs(linear.derivatives(samples)).max(axis=0)
    effect = slopes / np.maximum(np.diag(slopes), 1 / length)[:, None]
    np.fill_diagonal(effect, 0)
    while True:
        before = scale.copy()
        driven = (effect * scale[drivers]).max(axis=1, initial=0)
        scale[dae.x] = np.where(scale[dae.x] > 0, scale[dae.x], driven)
        with np.errstate(divide="ignore", invalid="ignore"):
            strongest = np.nan_to_num(effect / scale[dae.x, None], posinf=0).max(axis=0, initial=0)
            scale[drivers] = np.where((scale[drivers] == 0) & (strongest > 0), 1 / strongest, scale[drivers])
        if (scale == before).all():
            if scale[drivers].all():
                break
            scale[drivers[scale[drivers] == 0][0]] = 1.0
    followed = (np.abs(linear.algebraics(samples)).max(axis=0) * scale[drivers]).max(axis=1, initial=0)
    scale[dae.z] = np.where(scale[dae.z] > 0, scale[dae.z], followed)
