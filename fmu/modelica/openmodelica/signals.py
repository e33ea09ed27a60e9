"""The signals of the inputs that stand for a model's time tables and when-clauses."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ocp.errors import ModelError, warn
from ocp.fmu.modelica.openmodelica.clock import Clock, History
from ocp.signals import Horizon, Piecewise, approximate, inner_fractions, merge_times, spread_over
from ocp.support.checks import Array
from ocp.symbolic import STEPS, TIME, are_affine, has_operation, stack, symbols_in

Source = Callable[[Horizon], Piecewise]


def signal(clock: Clock, key: int, horizon: Horizon) -> Piecewise:
    """One of a clock's symbols over a horizon."""
    start, end = horizon.start, horizon.latest
    if not np.isfinite(end):
        raise ModelError(
            "The model's tables or clocks need a limit on the free horizon: ocp.Free(..., max=...)."
        )
    history, needed = clock.history(start, end), clock.needed([key], through_memories=False)
    befores = [memory.before.element_hash() for memory in clock.memories]
    columns = [clock.discrete[k] for k in needed if k in clock.discrete] + [
        befores.index(k) for k in needed if k in befores
    ]
    changes = history.times[1:][(np.diff(history.values[:, columns], axis=0) != 0).any(axis=1)]
    edges = merge_times(start, end, changes)
    lookups = [k for k in needed if k in clock.lookups]
    _check_calendar(clock, lookups, horizon)

    def values(times: Array) -> Array:
        return clock.value(key, clock.between_events(times, history))

    if not _is_polynomial(clock, needed):
        knots = [_knots(clock, lookup, edges, history) for lookup in lookups]
        return approximate(values, start, end, "A table of the model", np.concatenate([edges, *knots]))
    edges = merge_times(start, end, changes, *(clock.crossings(lookup, edges, history) for lookup in lookups))
    fractions = inner_fractions(max((clock.lookups[lookup][0].degree for lookup in lookups), default=0))
    times = spread_over(edges, fractions)
    return Piecewise.through(edges, fractions, values(times.ravel()).reshape(*times.shape, 1))


def slope_of(source: Source, name: str, horizon: Horizon) -> Piecewise:
    """The derivative of a signal, which must not jump."""
    whole = source(horizon)
    for time in whole.jumps[:1]:
        raise ModelError(
            f"The model needs the derivative of {name!r}, which jumps at {horizon.describe(time)}."
        )
    per_position = chebyshev.chebder(whole.coefficients, axis=1)
    return Piecewise(whole.edges, per_position * 2 / np.diff(whole.edges)[:, None, None])


def _is_polynomial(clock: Clock, needed: set[int]) -> bool:
    """Whether the tables' arguments are linear in the time, and the signal is linear in the tables."""
    arguments = stack(clock.lookups[key][1] for key in needed if key in clock.lookups)
    formulas = stack(
        clock.formulas[key] for key in needed if key in clock.formulas and key not in clock.discrete
    )
    held = symbols_in(formulas)
    moving = stack(symbol for key, symbol in held.items() if key not in clock.discrete)
    if TIME.element_hash() in held or has_operation(stack([arguments, formulas]), STEPS):
        return False
    return bool(are_affine(arguments, TIME).all() and are_affine(formulas, moving).all())


def _knots(clock: Clock, lookup: int, edges: Array, history: History) -> Array:
    def argument(times: Array) -> Array:
        return clock.evaluate(clock.lookups[lookup][1], clock.between_events(times, history))[:, 0]

    pieces = approximate(argument, edges[0], edges[-1], "The input of a table", edges).edges
    return np.concatenate([pieces, clock.crossings(lookup, pieces, history)])


def _check_calendar(clock: Clock, lookups: list[int], horizon: Horizon) -> None:
    origin = horizon.origin
    if origin is None or (origin.dayofyear == 1 and origin == origin.normalize()):
        return
    if any(clock.lookups[lookup][0].is_from_file for lookup in lookups):
        warn(
            f"The model reads a table from a file by its own clock, which is 0 at {origin}, the "
            "horizon's start. A weather file then begins there with 1 January. To start later in the file, "
            "give the horizon in seconds, as (start, end)."
        )
