"""Turns Python functions of a vector into CasADi functions, with derivatives by differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ocp.calls import Opaque
from ocp.checks import Array

VectorFunction = Callable[[Array], Array]
CENTRAL_STEP = 6e-6  # the cube root of the rounding error
CURVATURE_STEP = 1e-4


class Differences:
    """The Jacobian's `columns` by central differences; beside a bound or a failure, from one side."""

    def __init__(self, typical: Array, lower: Array, upper: Array, columns: Array) -> None:
        self.typical, self.lower, self.upper, self.columns = typical, lower, upper, columns

    def jacobian(self, function: VectorFunction, at: Array, step: float = CENTRAL_STEP) -> Array:
        here, moved = function(at), at.copy()
        slopes, steps = np.zeros((len(here), len(at))), step * np.maximum(np.abs(at), self.typical)

        def aside(column: int, distance: float) -> Array:
            moved[column] = at[column] + distance
            values, moved[column] = function(moved), at[column]
            return values

        for column in self.columns.tolist():
            size = steps[column]
            if self.lower[column] <= at[column] - size and at[column] + size <= self.upper[column]:
                slopes[:, column] = (aside(column, size) - aside(column, -size)) / (2 * size)
                if not np.isnan(slopes[0, column]):
                    continue
            for distance in (size, -size) if at[column] + 2 * size <= self.upper[column] else (-size, size):
                slopes[:, column] = (4 * aside(column, distance) - aside(column, 2 * distance) - 3 * here) / (
                    2 * distance
                )
                if not np.isnan(slopes[0, column]):
                    break
        return slopes


class Callback(ca.Callback):
    """A Python function from one vector to another; `pattern` says which result depends on which argument."""

    def __init__(self, function: VectorFunction, pattern: Array) -> None:
        super().__init__()
        self._function, self._pattern = function, pattern
        self.construct("python", {})

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._pattern.shape[1], 1)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._pattern.shape[0], 1)

    def has_jac_sparsity(self, output: int, input: int) -> bool:
        return True

    def get_jac_sparsity(self, output: int, input: int, symmetric: bool) -> ca.Sparsity:
        return sparsity(self._pattern)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[Any], results: list[Any]) -> int:
        if results[0] is not None:
            np.frombuffer(results[0])[:] = self._function(np.frombuffer(arguments[0]))
        return 0


def sparsity(pattern: Array) -> ca.Sparsity:
    return ca.Sparsity.triplet(*pattern.shape, *(indices.tolist() for indices in np.nonzero(pattern)))


def slope_callback(jacobian: VectorFunction, pattern: Array) -> Callback:
    """A callback for a Jacobian's nonzeros, in CasADi's order."""
    every = np.ones((int(pattern.sum()), pattern.shape[1]), dtype=bool)
    return Callback(lambda at: jacobian(at).T[pattern.T], every)


def differentiable(
    values: ca.Function,
    slopes: ca.Function,
    pattern: Array,
    curved: Array,
    differences: Differences,
    keep: object = None,
) -> Opaque:
    """A function with its `slopes`, and their own differences along the `curved` arguments."""
    if not pattern.any():
        return Opaque(values, keep=keep)
    if not curved.size:
        return Opaque(values, sparsity(pattern), Opaque(slopes), keep)
    at = ca.MX.sym("at", pattern.shape[1])
    size = CURVATURE_STEP * ca.fmax(ca.fabs(at), differences.typical)
    steps = ca.if_else(at + size > differences.upper, -size, size)[curved.tolist()]
    moved = ca.repmat(at, 1, len(curved)) + ca.mtimes(
        ca.DM.eye(at.numel())[:, curved.tolist()], ca.diag(steps)
    )
    changes = slopes.map(len(curved))(moved) - ca.repmat(slopes(at), 1, len(curved))
    curvature = ca.Function("curvature", [at], [ca.vec(ca.mtimes(changes, ca.diag(1 / steps)))])
    second = np.zeros((int(pattern.sum()), pattern.shape[1]), dtype=bool)
    second[:, curved] = True
    return Opaque(values, sparsity(pattern), Opaque(slopes, sparsity(second), Opaque(curvature)), keep)
