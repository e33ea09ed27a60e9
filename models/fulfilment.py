"""How well a temperature kept above its lower limit, after Shen, Lee, Amadeh and Zhang."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from ocp.errors import DataError, ModelError
from ocp.models.component import SECONDS_PER_HOUR
from ocp.models.objectives import PER_HOUR
from ocp.signals import (
    Horizon,
    Piecewise,
    Span,
    inner_fractions,
    is_held,
    merge_times,
    read_part,
    read_signal,
    spread_over,
)
from ocp.simulation import Result, Trajectory
from ocp.support.checks import Array, is_number, number, spellchecked
from ocp.symbolic import Quantity

NEGLIGIBLE_K = 1e-6  # a plan that rides on its limit misses it by rounding
LEAST_DEGREE = 8


@dataclass(frozen=True)
class Comfort:
    """`fulfilment` is the share of the time at or above the limit, and `violation_s` the rest in seconds.

    `mean_violation_k` is the mean shortfall over that rest, and `worst_violation_k` the largest. `penalty` is
    in the prices' currency.
    """

    fulfilment: float
    violation_s: float
    mean_violation_k: float
    worst_violation_k: float
    penalty: float


@spellchecked
def comfort(
    over: Result | pd.Series,
    temperature: Quantity | None = None,
    *,
    min_c: float,
    during: Span | None = None,
    price_per_k: float = 0.0,
    price_per_s: float = 0.0,
    fine: float | None = None,
    fine_below: float = 0.95,
) -> Comfort:
    """Score a series in °C, or the `temperature` of a simulation or a solution, against `min_c`.

    The instants at which the limit is crossed are solved for, so a dip between two steps counts. A series is
    joined by straight lines unless it is held; an index of numbers is in seconds. `during` is a span
    (from, to) to score in place of the whole.

    The penalty is `price_per_k * mean_violation_k + price_per_s * violation_s`. A `fine` takes its place if
    the fulfilment is below `fine_below`.
    """
    limit, needed = number(min_c, "min_c"), number(fine_below, "fine_below", least=0, most=1)
    per_k, per_s = number(price_per_k, "price_per_k", least=0), number(price_per_s, "price_per_s", least=0)
    fine = None if fine is None else number(fine, "fine", least=0)
    if isinstance(over, pd.Series) and temperature is None:
        span, curve = _from_series(over, during)
    elif isinstance(over, Result) and temperature is not None:
        span, curve = _from_result(over.trajectory, temperature, during)
    else:
        raise ModelError(
            "comfort takes a series alone, or a simulation or a solution and the name of its temperature; "
            f"got a {type(over).__name__} and {temperature!r:.60}."
        )
    shortfall = -curve.coefficients[:, :, 0]
    shortfall[:, 0] += limit
    # No Chebyshev polynomial exceeds one, so the other pieces cannot reach the limit.
    suspect = shortfall[:, 0] + np.abs(shortfall[:, 1:]).sum(axis=1) > NEGLIGIBLE_K
    length = area = worst = 0.0
    for half, coefficients in zip(np.diff(curve.edges)[suspect] / 2, shortfall[suspect], strict=True):
        own_length, own_area, own_worst = _positive_part(coefficients)
        length, area, worst = length + half * own_length, area + half * own_area, max(worst, own_worst)
    fulfilment, mean = max(1 - length / span.length, 0.0), area / length if length else 0.0
    seconds = length * SECONDS_PER_HOUR / PER_HOUR[span.unit]
    is_fined = fine is not None and fulfilment < needed - 1e-12
    penalty = fine if is_fined else per_k * mean + per_s * seconds
    return Comfort(float(fulfilment), float(seconds), float(mean), float(worst), float(penalty or 0))


def _from_series(series: pd.Series, during: Any) -> tuple[Horizon, Piecewise]:
    if len(series) < 2:
        raise DataError(f"The temperature needs at least two rows; got {len(series)}.")
    if isinstance(series.index, pd.TimedeltaIndex):
        series = series.set_axis(series.index.total_seconds())
    times = series.index
    if not (isinstance(times, pd.DatetimeIndex) or pd.api.types.is_numeric_dtype(times)):
        raise DataError(f"The temperature must be indexed by seconds or timestamps; got {times[0]!r}.")
    if not (times.is_monotonic_increasing and times.is_unique):
        raise DataError("The temperature needs increasing times. Sort it, and drop those that come twice.")
    end = times[-1] + (times[-1] - times[-2]) if is_held(series) else times[-1]
    span = _part(Horizon.parse((times[0], np.float64(end) if is_number(end) else end), "s"), during)
    return span, read_signal(series, span, "The temperature")


def _from_result(run: Trajectory, temperature: Any, during: Any) -> tuple[Horizon, Piecewise]:
    span, expr = _part(run.horizon, during), run.reduce(temperature)
    if span.unit not in PER_HOUR:
        raise ModelError(
            "A violation's length needs the clock's unit. Give the horizon as a duration or in timestamps, "
            "or set Model(time_unit=...)."
        )
    if expr.numel() != 1:
        raise ModelError(f"comfort takes one temperature; got {expr.numel()} of them.")
    edges = merge_times(span.start, span.end, run.path.edges)
    fractions = inner_fractions(max(run.path.degree, LEAST_DEGREE))
    values = run.evaluate(expr, run.points(spread_over(edges, fractions).ravel()))
    if not np.isfinite(values).all():
        raise DataError("The temperature is NaN or infinite at some time.")
    return span, Piecewise.through(edges, fractions, values.reshape(len(edges) - 1, -1, 1))


def _part(whole: Horizon, during: Span | None) -> Horizon:
    return whole if during is None else read_part(during, whole)


def _positive_part(coefficients: Array) -> tuple[float, float, float]:
    """The length, the area and the height of where a Chebyshev series is positive, from -1 to 1."""
    series = chebyshev.chebtrim(coefficients, 1e-12)
    cuts = _cuts(series)
    lengths, areas = np.diff(cuts), np.diff(chebyshev.chebval(cuts, chebyshev.chebint(series)))
    counts = areas > NEGLIGIBLE_K * lengths
    height = chebyshev.chebval(_cuts(chebyshev.chebder(series)), series).max() if counts.any() else 0.0
    return lengths[counts].sum(), areas[counts].sum(), height


def _cuts(series: Array) -> Array:
    """Both ends, and the real roots between them."""
    roots = chebyshev.chebroots(series)
    return np.union1d([-1.0, 1.0], roots.real[(roots.imag == 0) & (np.abs(roots.real) < 1)])
