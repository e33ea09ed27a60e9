"""Reads users' numbers, series and functions of time."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ocp.errors import DataError, warn
from ocp.signals.approximation import Sampled
from ocp.signals.horizon import Horizon
from ocp.signals.piecewise import Piecewise, merge_times
from ocp.signals.provenance import MARK, SAMPLING, as_planned, as_steps, doubt_jumps
from ocp.support.checks import Array, is_number, listing

Signal: TypeAlias = float | pd.Series | Callable[[float], float]
"""A number, a series over time, or a function of the clock."""


def held(series: pd.Series) -> pd.Series:
    """Mark a series as steps, as prices and metered averages are, and return the marked copy.

    Each value lasts from its own time to the next, and the last as long as the one before it. Call this
    after any arithmetic on the series: pandas does not always pass the mark on. The steps of a result,
    which shows each at its end, are moved to their starts.
    """
    if isinstance(series, pd.DataFrame) and MARK in series.attrs:
        return _marked(pd.concat([held(column) for _, column in series.items()], axis=1), "held")
    if isinstance(series, pd.Series):
        if (steps := as_steps(series)) is not None:
            return _marked(steps, "held")
        doubt_jumps(series, "The series given to ocp.held", "held from each of its times")
    return _marked(series, "held")


def interpolated(series: pd.Series) -> pd.Series:
    """Mark a series as samples joined by straight lines, as an unmarked one is, and return the copy."""
    return _marked(series, "interpolated")


def is_held(data: pd.Series | pd.DataFrame) -> bool:
    """Whether each value lasts until the next: marked with `held`, read so from a file, or True and False."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise DataError(f"Only a pandas series or frame is held or not; got a {type(data).__name__}.")
    of_booleans = isinstance(data, pd.Series) and pd.api.types.is_bool_dtype(data)
    sampling = data.attrs.get(SAMPLING, "held" if of_booleans else "")
    if isinstance(sampling, dict):  # by column, in a frame that holds both kinds, as weather does
        names = [data.name] if isinstance(data, pd.Series) else list(data.columns)
        kinds = {sampling.get(name) for name in names}
        if len(kinds) != 1 or None in kinds:
            which = "This series" if names == [None] else f"The series {listing(names)}"
            raise DataError(
                f"{which} comes from a frame that holds both averages and samples, and it is "
                "unclear which it is. Mark it with ocp.held(...) or ocp.interpolated(...)."
            )
        sampling = kinds.pop()
    return bool(sampling == "held")


def read_signals(value: Any, size: int, horizon: Horizon, what: str) -> list[Piecewise]:
    """One signal for each entry of a variable: from a frame's columns, from a list, or the same for all."""
    if isinstance(value, pd.DataFrame):
        parts = [value.iloc[:, column] for column in range(value.shape[1])]
    elif size > 1 and isinstance(value, list | tuple | np.ndarray):
        parts = list(value)
    else:
        return [read_signal(value, horizon, what)] * size
    if len(parts) != size:
        raise DataError(f"{what} has {len(parts)} columns or entries; expected {size}.")
    return [read_signal(part, horizon, f"{what}, entry {index},") for index, part in enumerate(parts)]


def read_signal(value: Any, horizon: Horizon, what: str) -> Piecewise:
    """A number, a series or a function of the clock, over the whole horizon."""
    if is_number(value) or isinstance(value, bool | np.bool_):
        if not math.isfinite(value):
            raise DataError(f"{what} is {'NaN' if math.isnan(value) else value}; expected a finite number.")
        return Piecewise.constant(horizon.start, horizon.end, float(value))
    if not (isinstance(value, pd.Series) or callable(value)):
        raise DataError(
            f"{what} must be a number, a function of time or a pandas series; got a {type(value).__name__}. "
            "Give a list of values its times with pandas.Series(values, index=times)."
        )
    if math.isinf(horizon.latest):
        raise DataError(f"{what} varies in time, so the free horizon needs a limit: ocp.Free(..., max=...).")
    if isinstance(value, pd.Series):
        return _from_series(value, horizon, what)
    sample = _sampler(value, horizon, what)
    return Sampled.of(sample, horizon.start, horizon.latest, what)


def read_samples(series: pd.Series, horizon: Horizon, what: str) -> tuple[Array, Array]:
    """A series' clock times, checked to increase, and its values, which may hold NaN."""
    if series.empty:
        raise DataError(f"{what} is empty.")
    times = horizon.index_to_clock(series.index, what)
    if not np.isfinite(times).all():
        raise DataError(f"{what} has no time at position {np.argmin(np.isfinite(times))}.")
    for position in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        fault = "appears twice" if times[position] == times[position - 1] else "is out of order"
        raise DataError(f"{what} needs increasing times, but {horizon.describe(times[position])} {fault}.")
    try:
        return times, series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must hold numbers: {error}.") from None


def _marked(series: pd.Series, sampling: str) -> pd.Series:
    if not isinstance(series, pd.Series | pd.DataFrame):
        raise DataError(f"ocp.{sampling} takes a pandas series; got a {type(series).__name__}.")
    copy = series.copy()
    copy.attrs[SAMPLING] = sampling
    copy.attrs.pop(MARK, None)
    return copy


def _from_series(series: pd.Series, horizon: Horizon, what: str) -> Piecewise:
    times, values = read_samples(series, horizon, what)
    planned = as_planned(series, times, values) if np.isfinite(values).all() else None
    if planned is None:
        doubt_jumps(series, what, "its values are joined by straight lines")
    steps = planned is None and is_held(series)
    if steps and len(times) > 1:
        times = np.append(times, 2 * times[-1] - times[-2])
    start, end, slack = horizon.start, horizon.latest, horizon.resolution
    if times[0] > start + slack:
        raise DataError(
            f"{what} starts at {horizon.describe(times[0])}, after the horizon's start at "
            f"{horizon.describe(start)}. Extend the series or start later."
        )
    if times[-1] < end - slack:
        would_reach = not steps and len(times) > 1 and 2 * times[-1] - times[-2] >= end - slack
        hint = ""
        if would_reach:
            hint = " If each value lasts until the next, as prices do, pass ocp.held(series)."
        if series.attrs.get("typical"):
            hint = " For a typical year, name each year of the horizon: read_weather(path, year=[...])."
        raise DataError(
            f"{what} ends at {horizon.describe(times[-1])}, before the horizon's end at "
            f"{horizon.describe(end)}. Extend the series or shorten the horizon.{hint}"
        )
    could_count_from_zero = start > 0 and times[-1] - start >= end - slack
    if isinstance(series.index, pd.TimedeltaIndex) and could_count_from_zero and series.nunique() > 1:
        warn(
            f"{what} is indexed by durations, which count from {horizon.describe(start)}, where it is first "
            "needed. To count from time 0, index it as the results are. To confirm, cut it to the length "
            "needed."
        )
    if planned is not None:
        return planned.within(start, end)
    first = np.searchsorted(times, start + slack, "right") - 1
    last = np.searchsorted(times, end - slack)
    following = values[last] if steps and last < len(values) and times[last] <= end + slack else np.nan
    times = times[first : last + 1]
    values = values[first : last + (not steps)]
    for position in np.flatnonzero(~np.isfinite(values))[:1]:
        fault = "NaN" if np.isnan(values[position]) else "infinite"
        raise DataError(f"{what} is {fault} at {horizon.describe(times[position])}. Fill or drop that value.")
    edges = merge_times(start, end, times)
    if steps:
        middles = (edges[:-1] + edges[1:]) / 2
        return Piecewise(edges, values[np.searchsorted(times, middles) - 1, None, None], following=following)
    at_edges = np.interp(edges, times, values)
    return Piecewise.joining(edges, at_edges[:, None])


def _sampler(function: Callable[[float], Any], horizon: Horizon, what: str) -> Callable[[Array], Array]:
    def at(time: float) -> float:
        try:
            value = float(function(time))
        except Exception as error:
            clock = "" if horizon.origin is None else " It is called with seconds since the horizon's start."
            raise DataError(f"{what} failed at {horizon.describe(time)}: {error!r}.{clock}") from error
        if not math.isfinite(value):
            raise DataError(f"{what} is {'NaN' if math.isnan(value) else value} at {horizon.describe(time)}.")
        return value

    return lambda times: np.array([at(time) for time in times.tolist()])
