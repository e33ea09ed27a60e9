"""Finds out, near the real start of a problem, what an FMU's description does not say or gets wrong."""

from dataclasses import dataclass, replace

import numpy as np

from ocp.errors import SolveError
from ocp.fmu.differences import CENTRAL_STEP, Colouring, Ranges, Slopes
from ocp.fmu.equations import Equations
from ocp.fmu.instance import Instance
from ocp.fmu.messages import Log
from ocp.fmu.source import Source
from ocp.statement import Beginning
from ocp.support.checks import Array

STATE_MOVE, INPUT_MOVE = 0.01, 0.1  # of a typical size: as far as an optimiser's first steps would go
AGREEMENT = 1e-4
NOISE = 1e-7  # of the most that a result responds to anything, or of the result itself
SAME = 1e-9
LATER = (0.01, 0.37, 0.99)  # shares of the time until the end, or until the first scheduled event


@dataclass(frozen=True)
class Traits:
    """`pattern` says which result depends on which entry of a point, and `curved` where that slope varies."""

    pattern: Array
    curved: Array
    has_true_slopes: bool  # its directional derivatives agree with differences


@dataclass(frozen=True)
class Memory:
    """Whether the first values of what the optimiser chooses matter: to the `equations`, or to `starts`."""

    equations: bool
    starts: Array


def dense_slopes(equations: Equations, at: Array, varied: Array, ranges: Ranges, step: float) -> Array:
    """The whole Jacobian's `varied` columns, one at a time: this trusts no declared dependency."""
    pattern = np.outer(equations.is_smooth, varied)
    slopes = np.zeros(pattern.T.shape)
    slopes[pattern.T] = Slopes(pattern, ranges)(equations, at, step)
    return slopes.T


def noise_of(equations: Equations, at: Array, slopes: Array, ranges: Ranges) -> Array:
    """For each entry of a Jacobian, how much of it may be rounding."""
    sizes = ranges.sizes(at)
    reach = np.nan_to_num(np.abs(slopes) * sizes).max(axis=1) + np.abs(equations(at[None])[0])
    return NOISE * reach[:, None] / sizes + 1e-300


def agree(found: Array, expected: Array, noise: Array) -> bool:
    return bool((np.abs(found - expected) <= AGREEMENT * np.abs(expected) + noise).all())


def traits(
    equations: Equations,
    at: Array,
    declared: Array,
    varied: Array,
    ranges: Ranges,
    moves: Array,
    seeded: Array,
) -> Traits:
    """From the Jacobian at a point and at four others, up to `moves` away.

    `seeded` marks the columns by which the FMU offers derivatives of its own.
    """
    directions = np.random.default_rng(0).uniform(0.3, 1, (2, len(at)))
    directions *= np.random.default_rng(1).choice([-1, 1], directions.shape) * moves
    points = [at, *np.clip(at + np.vstack([directions, -directions]), ranges.lower, ranges.upper)]
    points = [np.where(moves > 0, point, at) for point in points]
    slopes = [dense_slopes(equations, point, varied, ranges, CENTRAL_STEP) for point in points]
    usable = [index for index, matrix in enumerate(slopes) if np.isfinite(matrix).all()]
    if len(usable) < 3:
        return Traits(declared, declared, False)
    found = np.array([slopes[index] for index in usable])
    noise = np.max([noise_of(equations, points[index], slopes[index], ranges) for index in usable], axis=0)
    pattern = declared | (np.abs(found) > noise).any(axis=0)
    own = Colouring(pattern & seeded)

    def agrees_at(index: int) -> bool:
        given = equations.directional(points[index], own.seeds)[own.colours, own.rows]
        return agree(given, slopes[index][own.rows, own.columns], noise[own.rows, own.columns])

    has_true_slopes = seeded.any() and all(map(agrees_at, usable))
    return Traits(pattern, pattern & (np.ptp(found, axis=0) > noise / 10), bool(has_true_slopes))


def memory(source: Source, beginning: Beginning, first: Instance, chosen: Array, ranges: Ranges) -> Memory:
    """Compare an instance with one that began with other values of the `chosen` arguments."""
    signature, given = source.signature, beginning.arguments
    moving, none = signature.u.stop, np.zeros(len(first.first_states), dtype=bool)
    if not chosen.any():
        return Memory(False, none)
    move = INPUT_MOVE * ranges.sizes(np.nan_to_num(given)) * np.linspace(0.5, 1, len(given)) * chosen
    move[signature.x] *= STATE_MOVE / INPUT_MOVE
    move[signature.p] *= STATE_MOVE / INPUT_MOVE
    move *= np.where(given + move <= ranges.upper, 1, -1)
    moved = np.where(chosen, np.clip(given + move, ranges.lower, ranges.upper), given)
    try:
        with Instance(source, replace(beginning, arguments=moved), Log()) as other:
            is_same = np.isclose(first.first_states, other.first_states, rtol=SAME, atol=0)
            starts = ~is_same & np.isnan(given[signature.x])
        if not chosen[:moving].any():
            return Memory(False, starts)
        # A parameter acts on the equations anyway, so it must be the same in both.
        moved[signature.p] = given[signature.p]
        with Instance(source, replace(beginning, arguments=moved), Log()) as other:
            return Memory(_answer_differently(first, other, min(first.next_event, beginning.end)), starts)
    except SolveError:  # it cannot start just anywhere, so the replay of the plan must decide
        return Memory(False, none)


def _answer_differently(first: Instance, other: Instance, until: float) -> bool:
    """At the first point of each, and at later times. Each is first brought into that point's mode."""
    points = [instance.arguments.copy() for instance in (first, other)]
    for point, instance in zip(points, (first, other), strict=True):
        point[1 : 1 + len(instance.first_states)] = instance.first_states
    start = points[1][0]
    for share in LATER if np.isfinite(until) else ():
        points.append(np.append(start + share * (until - start), points[1][1:]))
    there, theirs = ([_answer(instance, point) for point in points] for instance in (first, other))
    back = [_answer(first, point) for point in reversed(points)][::-1]
    answers = np.array([there, theirs, back])
    own, others, again = answers[:, np.isfinite(answers).all(axis=(0, 2))]
    if not own.size:
        return False
    # An FMU that iterates answers a little differently even to itself, by where it came from.
    noise = 10 * np.abs(own - again).max(axis=0) + NOISE * np.abs(own).max(axis=0)
    return bool((np.abs(own - others) > noise + AGREEMENT * np.ptp(own, axis=0)).any())


def _answer(instance: Instance, point: Array) -> Array:
    instance.put(point)
    if instance.access.indicators.size:
        instance.handle_event()
    worked = instance.put(point) and instance.access.read()
    return instance.results.copy() if worked else np.full(len(instance.results), np.nan)
