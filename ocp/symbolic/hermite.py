"""Cubic interpolation on a grid, with slopes that keep the data's shape (Fritsch and Carlson, 1980)."""

import itertools

import casadi as ca
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ocp.support.checks import Array
from ocp.symbolic.expressions import stack

SHRINKAGE = 0.8
MOST_ROUNDS = 200  # by then nothing is left of a slope


def hermite_coefficients(axes: list[Array], values: Array, extends: bool) -> Array:
    """Along each axis, the values and then their slopes.

    If the table `extends`, its end slopes are those of the outermost points.
    """
    from scipy.interpolate import PchipInterpolator  # here, since it takes long to load

    coefficients = values
    for place, axis in enumerate(axes):
        along = np.moveaxis(coefficients, place, 0)
        slopes = PchipInterpolator(axis, along)(axis, 1)
        for end, inner in ((0, 1), (-1, -2)) if extends else ():
            slopes[end] = (along[inner] - along[end]) / (axis[inner] - axis[end])
        coefficients = np.moveaxis(np.concatenate([along, slopes]), 0, place)
    return coefficients if len(axes) == 1 else _calmed(axes, values, coefficients)


def hermite_basis(axis: Array, x: ca.SX, extends: bool) -> ca.SX:
    """The weights of an axis' values and slopes at `x`."""
    of_values = [ca.SX(1), *[ca.SX(0)] * (len(axis) - 1)]
    of_slopes = [ca.SX(0)] * len(axis)
    for cell, (low, high) in enumerate(itertools.pairwise(axis.tolist())):
        share = ca.fmin(ca.fmax((x - low) / (high - low), 0), 1)
        rise = share**2 * (3 - 2 * share)
        of_values[cell] = of_values[cell] - rise
        of_values[cell + 1] = rise
        of_slopes[cell] = of_slopes[cell] + (high - low) * share * (1 - share) ** 2
        of_slopes[cell + 1] = (high - low) * share**2 * (share - 1)
    if extends:
        of_slopes[0] = of_slopes[0] + ca.fmin(x - axis[0], 0)
        of_slopes[-1] = of_slopes[-1] + ca.fmax(x - axis[-1], 0)
    return stack([*of_values, *of_slopes])


def _calmed(axes: list[Array], values: Array, coefficients: Array) -> Array:
    """Slopes that suit each line of the grid may still overshoot between the lines, and are then reduced."""
    is_slope = np.ones(coefficients.shape, dtype=bool)
    is_slope[tuple(map(slice, values.shape))] = False
    for _ in range(MOST_ROUNDS):
        is_wild = _wild_corners(axes, values, coefficients)
        if not is_wild.any():
            break
        is_shrunk = is_slope & np.tile(is_wild, [2] * len(axes))
        coefficients = np.where(is_shrunk, SHRINKAGE * coefficients, coefficients)
    return coefficients


def _wild_corners(axes: list[Array], values: Array, coefficients: Array) -> Array:
    """Those of the cells that may leave their corners' range, or turn back along an axis where these do not.

    A cell does neither if its Bézier points do not.
    """
    net = coefficients
    for place, axis in enumerate(axes):
        net = np.moveaxis(np.tensordot(_to_bezier(axis), net, (1, place)), 0, place)
    within = tuple(range(len(axes), 2 * len(axes)))
    corners = sliding_window_view(values, [2] * len(axes))
    cells = sliding_window_view(net, [4] * len(axes))[(slice(None, None, 3),) * len(axes)]
    noise = 1e-12 * np.abs(values).max()
    is_wild = np.zeros(corners.shape[: len(axes)], dtype=bool)
    for sign in (1, -1):
        is_wild |= (sign * cells).max(axis=within) > (sign * corners).max(axis=within) + noise
        for along in within:
            rises = (sign * np.diff(corners, axis=along)).min(axis=within) >= 0
            is_wild |= rises & ((sign * np.diff(cells, axis=along)).min(axis=within) < -noise)
    return np.asarray(sliding_window_view(np.pad(is_wild, 1), [2] * len(axes)).any(axis=within))


def _to_bezier(axis: Array) -> Array:
    """From an axis' values and slopes to the control points of its cubics, which share their ends."""
    values, slopes = np.split(np.eye(2 * len(axis)), 2)
    thirds = np.diff(axis)[:, None] / 3
    matrix = np.empty((3 * len(axis) - 2, 2 * len(axis)))
    matrix[::3] = values
    matrix[1::3] = values[:-1] + thirds * slopes[:-1]
    matrix[2::3] = values[1:] - thirds * slopes[1:]
    return matrix
