"""Decides when a finer mesh is no longer likely to find a better plan."""

import numpy as np

from ocp.methods.radau.refinement.estimate import Estimate
from ocp.methods.radau.refinement.forgone import forgone_gains
from ocp.methods.radau.refinement.unseen import unseen_inputs
from ocp.methods.radau.search.optimum import Optimum
from ocp.support.checks import Array

NEGLIGIBLE = 0.2  # of the tolerance
MOST_FRUITLESS = 3  # passes in a row; multipliers that are not unique can promise a gain for ever


class Progress:
    """Follows the objective from pass to pass. Controls no rougher than `smooth_enough` need no second."""

    def __init__(self, tolerance: float, smooth_enough: float) -> None:
        self._tolerance = tolerance
        self._smooth_enough = max(smooth_enough, tolerance**2)
        self._last: float | None = None
        self._promised = 0.0
        self._fruitless = 0
        self.is_settled = False

    def judge(self, optimum: Optimum, errors: Estimate) -> Array:
        """Take in a pass, and mark the elements in which a better plan may hide."""
        allowed = self._tolerance * errors.objective_size
        gains = forgone_gains(optimum.collocation, optimum.iterate)
        unseen = unseen_inputs(optimum.collocation, optimum.plan, errors.binding)
        trust = 1.0  # the share of the last promise that came true
        if self._last is None:
            is_steady = errors.roughness.sum() <= self._smooth_enough
        else:
            change = abs(optimum.plan.objective - self._last)
            is_steady = change <= NEGLIGIBLE * allowed
            if gains.sum() < self._promised / 2:  # curvature and the states' limits leave less to gain
                trust = min(1.0, change / (self._promised - gains.sum()))
        self._last = optimum.plan.objective
        self._promised = gains.sum()
        gains *= trust
        self._fruitless = self._fruitless + 1 if is_steady else 0
        is_spent = gains.sum() <= allowed / 2 or self._fruitless > MOST_FRUITLESS
        self.is_settled = (self.is_settled or (is_steady and is_spent)) and not unseen.any()
        return unseen if self.is_settled else unseen | all_but(gains, allowed / 2)


def all_but(values: Array, remainder: float) -> Array:
    """Marks the largest values, leaving out small ones that sum to at most `remainder`."""
    order = np.argsort(values)
    marked = np.empty(len(values), dtype=bool)
    marked[order] = np.cumsum(values[order]) > remainder
    return marked
