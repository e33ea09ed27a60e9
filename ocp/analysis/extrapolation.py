"""Estimates where a series of values on ever finer meshes is heading."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ocp.support.checks import Array

NOISE = 1e-9  # of the values' size: a smaller difference is the solver's
ORDERS = 0.5, 40.0  # that are believed
LEAST_GROWTH = 1.2  # from count to count, for an order to be read from them
AGREEING = 0.3  # relative difference between two orders in a row


class Trend(NamedTuple):
    """The `limit` is known to within `uncertainty`. `order` is None unless the error falls as a power."""

    limit: float
    uncertainty: float
    order: float | None
    is_extrapolated: bool = False


def trend(counts: Array, values: Array, size: float) -> Trend:
    """By Richardson's extrapolation, if the last four values agree on an order. Else the last three judge.

    Two values that lie close prove nothing, since an error need not fall steadily.
    """
    if len(values) < 3:
        return Trend(float(values[-1]) if len(values) else math.nan, math.inf, None)
    is_clear = np.abs(np.diff(values)) > NOISE * size
    end = int(np.flatnonzero(is_clear).max(initial=-1)) + 2  # from there on, all is noise
    orders = [_order(counts[i - 3 : i], values[i - 3 : i]) for i in (end - 1, end) if i >= 3]
    order = orders[-1] if orders else None
    is_steady = len(orders) == 2 and None not in orders and math.isclose(*orders, rel_tol=AGREEING)  # type: ignore[arg-type]
    if is_steady and order and end == len(values):
        rest = (values[-1] - values[-2]) / ((counts[-1] / counts[-2]) ** order - 1)
        return Trend(float(values[-1] + rest), abs(float(rest)), order, True)
    return Trend(
        float(values[-1]), float(np.ptp(values[-3:])), order if is_steady or len(orders) == 1 else None
    )


def _order(counts: Array, values: Array) -> float | None:
    """The p for which three values lie on limit + c / count**p."""
    first, second = np.diff(values)
    shares = counts / counts[0]

    def mismatch(order: float) -> float:
        terms = shares**-order
        return float(second / first - (terms[2] - terms[1]) / (terms[1] - terms[0]))

    if not first or (counts[1:] < LEAST_GROWTH * counts[:-1]).any():
        return None
    if mismatch(ORDERS[0]) * mismatch(ORDERS[1]) >= 0:
        return None
    return float(brentq(mismatch, *ORDERS))
