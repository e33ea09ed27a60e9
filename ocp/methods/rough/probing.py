"""Evaluates a problem on either side of a condition, at points that meet each regime of its inputs."""

from functools import cached_property

import casadi as ca
import numpy as np

from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array, finite
from ocp.symbolic import KINKS, ROUGH, Evaluator, as_maximum, entries, has_operation, stack, step_nodes

RANDOM_TIMES = 24
MOST_REGIMES = 50
REPEATS = 3  # points in each regime, since some may not reach the condition
NEWTON_STEPS = 12
NEAR = 1e-9  # of a gap's range
WIDER = 1000
PAST = 0.01  # of a gap's range, beyond its zero


class Probe:
    """Of the column `watched`. Each integral, peak and sample in it counts as an unknown of its own."""

    def __init__(self, formulation: Formulation, scenario: Scenario, watched: ca.SX) -> None:
        self._formulation, self._scenario, self._dae = formulation, scenario, formulation.dae
        # A compiled part must not be run at values that are made up.
        self.watched = stack(entry for entry in entries(watched) if not self._is_compiled(entry))
        self._drawn = formulation.functionals.found_in(watched)
        self._symbols = stack([self._dae.symbols, *(found.symbol for found in self._drawn)])
        unbounded = np.full(len(self._drawn), np.inf)
        self._lower = np.append(self._dae.lower, -unbounded)
        self._upper = np.append(self._dae.upper, unbounded)

    def range_of(self, gap: ca.SX) -> float:
        """How far an expression typically moves."""
        if self._is_compiled(gap):
            return 1.0
        slopes = Evaluator(self._symbols, ca.densify(ca.gradient(gap, self._symbols)))(self._points)
        return _typical(np.abs(finite(slopes)) @ self._reach)

    def jumps_at(self, gaps: list[ca.SX]) -> list[bool]:
        """For each, whether something jumps where it is zero."""
        with np.errstate(all="ignore"):
            found = [
                Evaluator(self._symbols, ca.densify(stack([gap, ca.gradient(gap, self._symbols)])))
                for gap in gaps
            ]
            points = np.vstack([self._points, self._beyond(found)]) if len(gaps) > 1 else self._points
            return [self._jumps(both, points) for both in found]

    def concave_in(self, cost: ca.SX, indices: Array) -> Array:
        """Those of these symbols along which a cost bends down, somewhere within their bounds."""
        points = self._points.copy()
        bounded = indices[np.isfinite(self._upper - self._lower)[indices]]
        points[:, bounded] = np.random.default_rng(0).uniform(
            self._lower[bounded], self._upper[bounded], (len(points), len(bounded))
        )
        symbols = self._dae.part(indices)
        curvature = ca.densify(ca.diag(ca.hessian(cost, symbols)[0]))
        values = finite(Evaluator(self._symbols, stack([cost, curvature]))(points))
        bends = values[:, 1:] * self._reach[indices] ** 2
        return indices[(bends < -1e-3 * np.abs(values[:, 0]).max()).any(axis=0)]

    def _beyond(self, gaps: list[Evaluator]) -> Array:
        """Points on the far side of many conditions at once, since one may count only if others hold."""
        random = np.random.default_rng(0)
        points = self._points.copy()
        chances = np.where(np.arange(len(points)) % 2, 0.5, 1.0)[:, None]
        for both in gaps:
            there, across = self._onto(both, points)
            side = -np.sign(finite(both(self._points)[:, :1]))
            beyond = np.clip(there + PAST * side * finite(across), self._lower, self._upper)
            points = np.where(random.random(chances.shape) < chances, beyond, points)
        return points

    def _onto(self, both: Evaluator, points: Array) -> tuple[Array, Array]:
        """Where Newton's method finds a gap's zero, and a typical move across it, or NaN if it finds none."""
        reach = self._reach
        for _ in range(NEWTON_STEPS):
            found = finite(both(points))
            value, slopes = found[:, :1], found[:, 1:] * reach
            outwards = np.where(value * slopes > 0, points <= self._lower, points >= self._upper)
            free = np.where(outwards, 0, slopes)
            step = finite(value * free / (free**2).sum(axis=1, keepdims=True)) * reach
            points = np.where(reach > 0, np.clip(points - step, self._lower, self._upper), points)
        size = np.linalg.norm(slopes, axis=1, keepdims=True)
        # A gap without a slope hangs on another jump, which is found by itself.
        is_on = (np.abs(both(points)[:, :1]) < NEAR * size / 10) & (size > 0)
        return points, np.where(is_on, slopes / size * reach, np.nan)

    def _jumps(self, both: Evaluator, start: Array) -> bool:
        """Across a jump the values change as much over a short way as over a longer one."""
        points, across = self._onto(both, start)
        is_on = np.isfinite(across).all(axis=1)

        def change(way: float) -> Array:
            sides = [points[is_on] + side * way * across[is_on] for side in (-1, 0, 1)]
            values = np.array([self._evaluate(np.clip(side, self._lower, self._upper)) for side in sides])
            return np.fmax.reduce(values) - np.fmin.reduce(values)

        near = change(NEAR)
        noise = 1e-9 * np.abs(finite(self._evaluate(np.vstack([points, start])))).max(axis=0)
        return bool(((near > change(WIDER * NEAR) / 2) & (near > noise)).any())

    def _is_compiled(self, expr: ca.SX) -> bool:
        return bool(self._dae.externals) and has_operation(expr, [ca.OP_CALL])

    @cached_property
    def _evaluate(self) -> Evaluator:
        return Evaluator(self._symbols, ca.densify(self.watched))

    @cached_property
    def _steady(self) -> ca.SX:
        """Each integral, peak and sample, if what it is drawn from stayed as it is."""
        length = self._scenario.horizon.length
        exprs = (self._dae.reduce(f.expr) * (length if f.kind == "integral" else 1) for f in self._drawn)
        return stack(0 if self._is_compiled(expr) else expr for expr in exprs)

    @cached_property
    def _own_reach(self) -> Array:
        """How far each of the model's unknowns may move, and zero for the rest."""
        dae = self._dae
        is_unknown = np.isin(np.arange(dae.size), [*dae.moving, *dae.free])
        return is_unknown * dae.widths(self._scenario.first_point())

    @cached_property
    def _reach(self) -> Array:
        dae = self._dae
        slopes = ca.jacobian(self._steady, dae.symbols)
        sums = ca.mtimes(ca.fabs(slopes), ca.DM(self._own_reach))
        moves = finite(dae.evaluator(ca.densify(sums))(self._points[:, : dae.size]))
        return np.append(self._own_reach, [_typical(column) for column in moves.T])

    @cached_property
    def _points(self) -> Array:
        """Scattered over the horizon, and around the start."""
        dae, horizon, reach = self._dae, self._scenario.horizon, self._own_reach
        random = np.random.default_rng(0)
        anywhere = self._scenario.points(random.uniform(horizon.start, horizon.end, RANDOM_TIMES))
        known = np.vstack([anywhere, *[self._regimes()] * REPEATS])
        offsets = random.uniform(-0.5, 0.5, known.shape) * random.random((len(known), 1))
        moved = np.clip(self._scenario.first_point() + reach * offsets, dae.lower, dae.upper)
        points = np.where(reach > 0, moved, known)
        return np.hstack([points, finite(dae.evaluator(ca.densify(self._steady))(points))])

    def _regimes(self) -> Array:
        """A point for each pattern of the conditions on time and inputs, the rarest first."""
        dae, scenario = self._dae, self._scenario
        varies = self._formulation.unknown_test()
        known = [node for node in step_nodes(self.watched, ROUGH) if not varies(node)]
        inputs = np.intersect1d(dae.used(self.watched), dae.w)
        points = scenario.points(scenario.probe_times)
        points = np.vstack([points, scenario.points(scenario.step_times, after=True)])
        tests = (ca.gt(*as_maximum(1, node)[1]) if node.op() in KINKS else node != 0 for node in known)
        values = points[:, inputs]
        extremes = [values == 0, values == values.min(axis=0), values == values.max(axis=0)]
        patterns = np.hstack([dae.evaluator(ca.densify(stack([0, *tests])))(points), *extremes])
        _, firsts, counts = np.unique(patterns, axis=0, return_index=True, return_counts=True)
        chosen = points[firsts[np.argsort(counts)[:MOST_REGIMES]]]
        # An event that is absent now may come in a controller's later window.
        roused = chosen[-1:].copy()
        roused[:, inputs[~values.any(axis=0)]] = 1
        return np.vstack([chosen, roused])


def _typical(moves: Array) -> float:
    return float(np.median(moves[moves > 0])) if moves.any() else 1.0
