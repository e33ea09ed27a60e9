"""Reads the spans of time in which something applies."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.signals.horizon import Horizon
from ocp.signals.piecewise import Piecewise, merge_times
from ocp.signals.series import held, read_signal
from ocp.signals.times import DAY, Span, as_time_of_day
from ocp.support.checks import Array, is_number

When: TypeAlias = Span | Sequence[Span] | pd.Series | Callable[[float], bool] | ca.SX
"""Spans of time, a series of True and False, a function of the clock, or a condition on inputs and time."""


def read_window(when: Any, horizon: Horizon, what: str) -> Piecewise | ca.SX:
    """The times at which something applies, as steps of 0 and 1, or as a condition still to evaluate."""
    if isinstance(when, ca.SX):
        return when
    if isinstance(when, pd.Series):
        if not (when.isin([0, 1]) | when.isna()).all():
            raise DataError(f"{what} must hold only True and False, or 1 and 0.")
        return read_signal(held(when), horizon, what)
    if callable(when):
        return read_signal(lambda time: _truth(when(time)), horizon, what)
    if not _are_pairs(when):
        raise ModelError(
            f"{what} must be a pair (from, to), a list of pairs, a series of True and False, a function of "
            f"time or a condition on inputs; got {when!r:.60}."
        )
    spans = _read_spans(when, horizon, what)
    end = horizon.latest if np.isfinite(horizon.latest) else max(horizon.end, 2 * spans.max(initial=0))
    edges = merge_times(horizon.start, end, spans.ravel())
    middles = (edges[:-1, None] + edges[1:, None]) / 2
    inside = ((middles > spans[:, 0]) & (middles < spans[:, 1])).any(axis=1)
    return Piecewise(edges, inside.astype(float)[:, None, None])


def number_spans(given: Any, horizon: Horizon, what: str) -> Piecewise:
    """Steps that count spans from 1, and are 0 outside them."""
    if not _are_pairs(given):
        raise ModelError(f"{what} must be a list of pairs (from, to); got {given!r:.60}.")
    spans = _read_spans(given, horizon, what)
    spans = spans[np.argsort(spans[:, 0])]
    for time in spans[1:, 0][spans[1:, 0] < spans[:-1, 1] - horizon.resolution][:1]:
        raise ModelError(f"{what} has spans that overlap at {horizon.describe(time)}.")
    edges = merge_times(horizon.start, horizon.end, spans.ravel())
    middles = (edges[:-1] + edges[1:]) / 2
    count = np.searchsorted(spans[:, 0], middles)
    count *= middles < np.append(spans[:, 1], -np.inf)[count - 1]
    if not count.any():
        raise ModelError(f"{what} has no span within the horizon.")
    return Piecewise(edges, count.astype(float)[:, None, None])


def read_part(span: Span, horizon: Horizon, what: str = "`during`") -> Horizon:
    """The one part of the horizon that a pair gives."""
    if not (isinstance(span, tuple | list) and len(span) == 2):
        raise ModelError(f"{what} must be a pair (from, to); got {span!r:.60}.")
    if all(map(as_time_of_day, span)):
        days = _daily(span, horizon, what)
        if len(days) != 1:
            raise ModelError(
                f"{what}, {span!r}, comes {len(days)} times within the horizon. {horizon.one_day_advice}"
            )
        return horizon.part(*days[0])
    start, end = horizon.read_times(list(span), f"An end of {what[0].lower()}{what[1:]}")
    if not end > start:
        raise ModelError(f"{what} must end after it starts; got {span!r}.")
    return horizon.part(start, end)


def _truth(value: Any) -> float:
    """NaN stays so, to be refused."""
    return value if is_number(value) and np.isnan(value) else float(bool(value))


def _are_pairs(given: Any) -> bool:
    return isinstance(given, list | tuple) and np.shape(np.array(given, dtype=object))[-1:] == (2,)


def _read_spans(given: Any, horizon: Horizon, what: str) -> Array:
    """A row for each span. A pair of times of day gives one for each day."""
    spans = [np.empty((0, 2))]
    for pair in np.array(given, dtype=object).reshape(-1, 2):
        if all(map(as_time_of_day, pair)):
            spans.append(_daily(pair, horizon, what))
            continue
        start, end = (horizon.to_clock(time, what) for time in pair)
        if start >= end:
            raise ModelError(f"{what} has a span that does not end after it starts: {tuple(pair)}.")
        spans.append(np.array([[start, end]]))
    horizon.doubt_seconds(given, what[0].lower() + what[1:])
    return np.vstack(spans)


def _daily(pair: Any, horizon: Horizon, what: str) -> Array:
    """The spans of the horizon in which the wall shows a time between these two, even over midnight."""
    opens, closes = (of_day.seconds for of_day in filter(None, map(as_time_of_day, pair)))
    if opens == closes:
        raise ModelError(
            f"{what} begins where it ends: {tuple(pair)}. For whole days, write ('00:00', '24:00')."
        )
    wall, per_unit = horizon.wall(tuple(pair))
    marks = wall.marks(np.array([opens, closes]) % DAY) / per_unit
    edges = merge_times(horizon.start, horizon.latest, marks)
    shown = wall.seconds_of_day(per_unit * (edges[:-1] + edges[1:]) / 2)
    is_inside = (shown - opens) % DAY < ((closes - opens) % DAY or DAY)
    # A change of the clocks does not cut a span in two, but a whole day ends where the next opens.
    is_opening = np.abs(wall.seconds_of_day(per_unit * edges[:-1]) - opens % DAY) < 0.5
    is_opening &= (closes - opens) % DAY == 0
    begins = is_inside & (is_opening | ~np.append(False, is_inside[:-1]))
    ends = is_inside & np.append(begins[1:] | ~is_inside[1:], True)
    return np.column_stack([edges[:-1][begins], edges[1:][ends]])
