"""Reads measured series, and says which values of the model each measurement is to be compared with."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from ocp.checks import Array, listing
from ocp.errors import DataError
from ocp.horizon import Horizon
from ocp.scenario import named
from ocp.signals import is_held, read_samples

GAUSS_NODES, GAUSS_WEIGHTS = legendre.leggauss(4)


@dataclass(frozen=True)
class Measured:
    """Each of `values`, stamped at `stamps`, stands for `weights` times the model at its row of `times`."""

    stamps: Array
    values: Array
    times: Array
    weights: Array


def checked_series(measurements: Any) -> dict[str, pd.Series]:
    measured = dict(named(measurements, "measurements"))
    if not measured:
        raise DataError("There are no measurements. Give a dictionary from a variable's name to a series.")
    for name, series in measured.items():
        if not isinstance(name, str) or not isinstance(series, pd.Series):
            raise DataError(
                f"Measurements map a variable's name to a pandas series; got {name!r:.40}: {series!r:.40}."
            )
        if series.isna().all():
            raise DataError(f"The measurements of {name!r} hold no value.")
    return measured


def span(measured: dict[str, pd.Series]) -> tuple[Any, Any]:
    """From the first time to the last, or to the end of the last interval of a held series."""
    try:
        first = min(series.index.min() for series in measured.values())
        last = max(
            series.index[-1] + (series.index[-1] - series.index[-2])
            if is_held(series) and len(series) > 1
            else series.index.max()
            for series in measured.values()
        )
    except TypeError:
        raise DataError(
            f"The measurements of {listing(measured)} must be indexed by the same kind of time."
        ) from None
    return (first.total_seconds(), last.total_seconds()) if isinstance(first, pd.Timedelta) else (first, last)


def read_measured(name: str, series: pd.Series, horizon: Horizon, steps: bool) -> Measured:
    """A held series is of means over its intervals. Any other is of samples.

    If the variable `steps` with an input, a sample belongs with the input's value from its own time on, as
    in a row of a table; one at the very end has none.
    """
    what, close = f"The measured series {name!r}", horizon.resolution
    stamps, values = read_samples(series, horizon, what)
    for time in stamps[np.isinf(values)][:1]:
        raise DataError(f"{what} is infinite at {horizon.describe(time)}. Use NaN for a gap.")
    if is_held(series) and len(stamps) > 1:
        ends = np.append(stamps[1:], 2 * stamps[-1] - stamps[-2])
        times, weights = stamps[:, None] + np.outer(ends - stamps, (GAUSS_NODES + 1) / 2), GAUSS_WEIGHTS / 2
    else:
        ends = stamps + 10 * close * steps
        times, weights = ends[:, None], np.ones(1)
    kept = ~np.isnan(values) & (stamps >= horizon.start - close) & (ends <= horizon.end + close)
    if not kept.any():
        raise DataError(f"{what} has no value within the horizon.")
    return Measured(stamps[kept], values[kept], np.clip(times[kept], horizon.start, horizon.end), weights)
