"""Reads measured series, and says which values of the model each measurement is to be compared with."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import sparse

from ocp.errors import DataError
from ocp.signals import Horizon, is_held, merge_times, read_samples, spread_over
from ocp.statement import named
from ocp.support.checks import Array, is_number, listing

GAUSS_NODES, GAUSS_WEIGHTS = legendre.leggauss(4)


@dataclass(frozen=True)
class Measured:
    """The `values`, stamped at `stamps`, stand for the matrix `weights` times the model at `times`.

    Means have `ends`, and samples have none.
    """

    stamps: Array
    ends: Array | None
    values: Array
    times: Array
    weights: sparse.csc_matrix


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
        last = max(map(_end, measured.values()))
    except TypeError:
        raise DataError(
            f"The measurements of {listing(measured)} must be indexed by the same kind of time."
        ) from None
    # Durations count from the horizon's start.
    if isinstance(first, pd.Timedelta):
        return 0, last
    return first, np.float64(last) if is_number(last) else last


def _end(series: pd.Series) -> Any:
    times = series.index
    return times[-1] + (times[-1] - times[-2]) if is_held(series) and len(times) > 1 else times.max()


def read_measured(name: str, series: pd.Series, horizon: Horizon, steps: bool, knots: Array) -> Measured:
    """A held series is of means over its intervals, within which the model is smooth between `knots`.

    Any other is of samples. If the variable `steps` with an input or the time, a sample belongs with the
    value from its own time on, as in a row of a table; one at the very end has none.
    """
    what = f"The measured series {name!r}"
    close = horizon.resolution
    stamps, values = read_samples(series, horizon, what)
    for time in stamps[np.isinf(values)][:1]:
        raise DataError(f"{what} is infinite at {horizon.describe(time)}. Use NaN for a gap.")
    of_means = is_held(series) and len(stamps) > 1
    ends = np.append(stamps[1:], 2 * stamps[-1] - stamps[-2]) if of_means else stamps + 10 * close * steps
    kept = ~np.isnan(values) & (stamps >= horizon.start - close) & (ends <= horizon.end + close)
    if not kept.any():
        raise DataError(f"{what} has no value within the horizon.")
    stamps = stamps[kept]
    ends = ends[kept]
    times, weights = _means(stamps, ends, knots) if of_means else (ends, sparse.identity(len(ends)).tocsc())
    times = np.clip(times, horizon.start, horizon.end)
    return Measured(stamps, ends if of_means else None, values[kept], times, weights)


def _means(starts: Array, ends: Array, knots: Array) -> tuple[Array, sparse.csc_matrix]:
    """Gauss's rule on each piece of each interval."""
    edges = merge_times(starts[0], ends[-1], starts, ends, knots)
    middles = (edges[:-1] + edges[1:]) / 2
    owners = np.searchsorted(starts, middles) - 1
    used = middles < ends[owners]
    times = spread_over(edges, (GAUSS_NODES + 1) / 2)[used].ravel()
    shares = np.outer(np.diff(edges) / (ends - starts)[owners], GAUSS_WEIGHTS / 2)[used].ravel()
    places = np.repeat(owners[used], len(GAUSS_NODES)), np.arange(len(times))
    return times, sparse.csc_matrix((shares, places), (len(starts), len(times)))
