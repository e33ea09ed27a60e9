"""The slopes of a model's derivatives, with the algebraics following their equations."""

import numpy as np

from ocp.statement.dae import Dae
from ocp.support.checks import Array, finite
from ocp.symbolic import calls


class Linearization:
    """Slopes by the symbols at `indices`, one matrix for each point; NaN counts as zero."""

    def __init__(self, dae: Dae, indices: Array) -> None:
        self._dae = dae
        self._width = len(indices)
        wanted = dae.part(np.concatenate([indices, dae.z]))
        self._ode = dae.evaluator(calls.jacobian(dae.ode, wanted))
        self._algebraic = dae.evaluator(calls.jacobian(dae.algebraic, wanted))

    def algebraics(self, points: Array) -> Array:
        slopes = finite(self._algebraic.dense(points))
        by_symbols = slopes[..., : self._width]
        by_algebraics = slopes[..., self._width :]
        try:
            return finite(-np.linalg.solve(by_algebraics, by_symbols))
        except np.linalg.LinAlgError:
            return -np.linalg.pinv(by_algebraics) @ by_symbols

    def derivatives(self, points: Array) -> Array:
        slopes = finite(self._ode.dense(points))
        direct = slopes[..., : self._width]
        by_algebraics = slopes[..., self._width :]
        return direct + by_algebraics @ self.algebraics(points) if by_algebraics.any() else direct
