"""Newton's method on many small systems at once, one for each point in time."""

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.support.checks import Array
from ocp.symbolic import calls
from ocp.symbolic.expressions import Evaluator

MOST_STEPS = 60
CONVERGED = 1e-11
ROUNDING = 1e-7  # a step this small that no longer helps is noise


class Newton:
    """Solves `residual == 0` for the entries `unknown` of `symbols`."""

    def __init__(self, symbols: ca.SX, residual: ca.SX, unknown: Array) -> None:
        self.unknown = unknown
        self.residual = Evaluator(symbols, residual)
        columns = symbols[unknown.tolist()] if unknown.size else ca.SX(0, 1)
        self._jacobian = Evaluator(symbols, calls.jacobian(residual, columns))
        self._rows = np.array(self._jacobian.sparsity.row(), dtype=int)
        self._starts = np.array(self._jacobian.sparsity.colind(), dtype=int)

    def solve(self, points: Array, scale: Array) -> Array:
        """Update the rows of `points` in place, and return which converged. `scale` has an entry a symbol."""
        solved = np.full(len(points), self.unknown.size == 0)
        active = np.flatnonzero(~solved)
        with np.errstate(all="ignore"):
            for _ in range(MOST_STEPS):
                if not active.size:
                    break
                current = points[active]
                size = self._step(current, scale[self.unknown])
                points[active] = current
                solved[active] = size <= CONVERGED
                active = active[size > CONVERGED]
        return solved

    def _step(self, points: Array, scale: Array) -> Array:
        """Take one damped step, and return its relative size: NaN where there is no way on."""
        old = points[:, self.unknown]
        weight = 1 / (np.abs(old) + scale)
        residual = self.residual(points)
        slopes = self._jacobian(points)
        exact = np.count_nonzero(residual, axis=1) == 0
        broken = np.count_nonzero(~np.isfinite(np.hstack([residual, slopes])), axis=1) > 0
        try:
            # The blocks are independent, so a NaN in one must not reach the factorisation of the others.
            slopes[broken | exact] = 2 + np.sin(np.arange(slopes.shape[1]) ** 2)
            factors = splu(self._block_diagonal(slopes))
        except RuntimeError:
            # Singular here, as y**2 == 2 is at y = 0: step aside.
            aside = ~exact[:, None] * 1e-2 * (1 + np.sin(np.arange(len(scale)))) / weight
            points[:, self.unknown] = old + aside
            return np.where(exact, 0.0, 1.0)

        def correction(values: Array) -> tuple[Array, Array]:
            finite = np.count_nonzero(~np.isfinite(values), axis=1) == 0
            step = factors.solve(np.where(finite[:, None], values, 0).ravel()).reshape(values.shape)
            return step, np.where(finite, np.abs(step * weight).max(axis=1), np.inf)

        step, size = correction(residual)
        length = np.where(broken, 0.0, 1.0)
        for _ in range(30):
            points[:, self.unknown] = old - length[:, None] * step
            # Deuflhard's test: the next correction must be shorter, whatever the equations' units.
            worse = (correction(self.residual(points))[1] > (1 - length / 4) * size) & (size > CONVERGED)
            size[worse & (size < ROUNDING)] = 0
            worse &= (size > 0) & ~broken
            if not worse.any():
                break
            length[worse] /= 2
        return np.where(exact, 0, np.where(broken | worse, np.nan, size))

    def _block_diagonal(self, slopes: Array) -> sparse.csc_matrix:
        blocks = np.arange(len(slopes))[:, None]
        size = len(self.unknown)
        starts = np.append(self._starts[:-1] + blocks * slopes.shape[1], slopes.size)
        rows = (self._rows + blocks * size).ravel()
        return sparse.csc_matrix((slopes.ravel(), rows, starts), shape=(size * len(slopes),) * 2)
