"""What a meter would record of a power series, a solution or a simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.tariffs.schedule import middles
from ocp.problem import looked_up
from ocp.signals import Horizon, Piecewise, is_held, merge_times, read_samples, read_signal, spread_over
from ocp.simulation import Result
from ocp.support.checks import Array
from ocp.symbolic import scalar


@dataclass(frozen=True)
class Meter:
    """`means(edges, sign)` is the mean import (1) or export (-1), in kW, between each two clock times."""

    horizon: Horizon
    means: Callable[[Array, int], Array]
    note: str = ""


def read_meter(source: Any, power_kw: Any) -> Meter:
    """The meter on a series, or on a name or an expression of a result."""
    if isinstance(source, Result) and power_kw is not None:
        power = scalar(looked_up(source, power_kw), "power_kw")
        run = source.trajectory
        return Meter(run.horizon, lambda edges, sign: run.means(ca.fmax(0, sign * power), edges))
    if not isinstance(source, pd.Series) or power_kw is not None:
        raise ModelError(
            "Call bill(series) with one pandas series in kW, or bill(result, power_kw) with a solution or a "
            f"simulation and its power; got a {type(source).__name__} "
            f"{'alone' if power_kw is None else 'and a power'}."
        )
    what = "The power series" + ("" if source.name is None else f" {source.name!r}")
    horizon = _span(source, what)
    signal = read_signal(source, horizon, what)
    note = "The power was read as samples joined by straight lines. Mark interval means with ocp.held."
    return Meter(
        horizon,
        lambda edges, sign: _means(signal, edges, sign),
        "" if is_held(source) or signal.degree != 1 else note,
    )


def _span(series: pd.Series, what: str) -> Horizon:
    if len(series) < 2:
        raise DataError(f"{what} needs at least two values to span any time; it has {len(series)}.")
    if not isinstance(series.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        raise DataError(
            f"{what} must be indexed by timestamps of one zone; it starts at {series.index[0]!r}. For a "
            "solution or a simulation, call bill(result, power_kw)."
        )
    origin = series.index.min() if isinstance(series.index, pd.DatetimeIndex) else None
    times, _ = read_samples(series, Horizon(0.0, 0.0, origin, unit="s"), what)
    end = 2 * times[-1] - times[-2] if is_held(series) else times[-1]
    return Horizon(0.0, float(end), origin, unit="s")


def _means(signal: Piecewise, edges: Array, sign: int) -> Array:
    # A plan's polynomials are taken as many short lines.
    knots = spread_over(signal.edges, np.linspace(0, 1, 65)).ravel() if signal.degree > 1 else signal.edges
    fine = merge_times(edges[0], edges[-1], edges, signal.edges, knots)
    ends = sign * np.hstack([signal(fine[:-1], after=True), signal(fine[1:])])
    low, high = ends.min(axis=1), ends.max(axis=1)
    # A line that crosses zero leaves a triangle above it.
    crosses = (low < 0) & (high > 0)
    triangle = high**2 / (2 * np.where(crosses, high - low, 1))
    mean = np.where(crosses, triangle, np.maximum(0, (low + high) / 2))
    piece = np.searchsorted(edges, middles(fine)) - 1
    return np.bincount(piece, mean * np.diff(fine), len(edges) - 1) / np.diff(edges)
