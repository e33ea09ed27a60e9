"""The sizes against which errors are judged."""

from functools import cached_property

import casadi as ca
import numpy as np

from ocp.simulation import Trajectory
from ocp.statement import Constraint
from ocp.support.checks import Array

NUDGE = 1e-3  # of a variable's spread


class Yardstick:
    """The sizes against which a trajectory's errors are called small or large, whatever the units."""

    def __init__(self, run: Trajectory) -> None:
        self._run = run
        # A variable that barely moves is measured by its magnitude, and one that stays at zero by its scale.
        self.spread = np.maximum(_spread(run.table), NUDGE * run.scale)

    def of_objective(self, objective: ca.SX, value: float) -> float:
        """The objective's value, unless that is so near zero that a nudge to the variables outweighs it."""
        return float(np.fmax(abs(value), self._response(objective)[0])) or 1.0

    def of_constraint(self, constraint: Constraint, is_path: bool) -> Array:
        """One size for each entry."""
        run = self._run
        sides = ca.vertcat(constraint.left, constraint.right)
        if is_path:
            natural = _spread(run.evaluate(sides, run.table)).reshape(2, -1).max(axis=0)
            moved = [run.evaluate(constraint.excess, other.table) for other in (run, *self._nudged)]
            response = np.nan_to_num(np.abs(moved[1:] - moved[0])).max(axis=(0, 1))
            if constraint.exclusion:
                natural = natural + self.spread[list(constraint.exclusion)].max()
        else:
            natural = 0.01 * np.abs(run.constant(sides)).reshape(2, -1).max(axis=0)
            response = self._response(constraint.excess) / NUDGE
        return np.maximum(np.fmax(natural, response), 1e-300)

    def _response(self, expr: ca.SX) -> Array:
        changes = [other.constant(expr) for other in self._nudged] - self._run.constant(expr)
        response = np.nan_to_num(np.abs(changes)).max(axis=0)
        # In final(x) - initial(x) a constant shift cancels, so each functional also counts on its own.
        symbols = self._run.functionals.symbols_in(expr)
        if symbols.numel() > 1 and not expr.is_symbolic():
            slopes = self._run.constant(ca.vec(ca.jacobian(expr, symbols).T))
            slopes = np.abs(slopes).reshape(len(response), -1)
            alone = [other.constant(symbols) for other in self._nudged] - self._run.constant(symbols)
            response = np.fmax(response, (slopes * np.abs(alone).max(axis=0)).max(axis=1))
        return response

    @cached_property
    def _nudged(self) -> list[Trajectory]:
        dae = self._run.dae
        count = len(self.spread)
        unknown = np.isin(np.arange(count), [*dae.moving, *dae.free])
        patterns = [np.ones(count), -np.sin(np.arange(1, count + 1) ** 2)]
        return [self._run.shifted(NUDGE * self.spread * unknown * pattern) for pattern in patterns]


def _spread(values: Array) -> Array:
    return np.maximum(np.ptp(values, axis=0), 0.01 * np.abs(values).max(axis=0))
