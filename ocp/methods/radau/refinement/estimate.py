"""Estimates each element's error, by looking between the nodes with the true inputs."""

from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from ocp.results import Plan, Yardstick
from ocp.signals import integration_matrix, lobatto, locate, merge_times, sides_of
from ocp.simulation import masked
from ocp.statement import Constraint, Linearization
from ocp.support.checks import Array, finite
from ocp.symbolic import stack, substitute

NEAR = 0.01  # of a limit's size


@dataclass(frozen=True)
class Estimate:
    """Relative errors, one for each element. `integral_error` is that of all `integrals` together."""

    dynamics: Array
    constraints: Array
    integrals: Array
    integral_error: float
    roughness: Array  # of the controls: where a finer mesh is likeliest to find a better plan
    objective_size: float  # against which a better plan's gain is judged
    overshoots: dict[int, Array]  # by a constraint's id: in its own units, for each element and entry
    binding: list[tuple[ca.SX, Array]]  # each limit and peak, and whether each element reaches it
    defects: Array  # what each element adds to the error of each state, in its own units

    def __str__(self) -> str:
        of_path = f"dynamics {self.dynamics.max():.2g}, constraints {self.constraints.max():.2g}"
        return f"{of_path}, integrals {self.integral_error:.2g}"


def estimate(plan: Plan) -> Estimate:
    inspection = _Inspection(plan)
    with np.errstate(invalid="ignore"):
        constraints, overshoots = inspection.constraints()
        integrals, integral_error = inspection.integrals()
        binding = inspection.binding()
    # What cannot be evaluated between the nodes is as wrong as can be.
    known = partial(np.nan_to_num, nan=1.0, posinf=1.0)
    return Estimate(
        dynamics=known(inspection.dynamics),
        constraints=known(constraints),
        integrals=known(integrals),
        integral_error=float(known(integral_error)),
        roughness=inspection.roughness(),
        objective_size=min(inspection.objective_size, inspection.stated_size()),
        overshoots=overshoots,
        binding=binding,
        defects=inspection.defects,
    )


class _Inspection:
    """A plan sampled on pieces that end at the elements' middles and at the inputs' knots."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._dae, self._formulation = plan, plan.dae, plan.formulation
        self._yardstick = Yardstick(plan)
        self._edges = plan.path.edges
        self.objective_size = self._yardstick.of_objective(self._formulation.objective, plan.objective)
        edges, dae = self._edges, self._dae
        pieces = merge_times(edges[0], edges[-1], edges, plan.scenario.knots, (edges[:-1] + edges[1:]) / 2)
        fractions = lobatto(plan.path.degree + 4)
        self._shape = (len(pieces) - 1, len(fractions))
        self._lengths = np.diff(pieces)
        self._accumulate = integration_matrix(fractions)
        self._element = locate(edges, (pieces[:-1] + pieces[1:]) / 2)[0]
        self._first = np.searchsorted(self._element, np.arange(len(edges) - 1))
        self._points = plan.points(*sides_of(pieces, fractions))
        solved = dae.newton.solve(self._points, plan.scale)
        self._points[np.ix_(~solved, dae.z)] = np.nan
        with np.errstate(invalid="ignore"):
            error = self._state_error()
        self.dynamics = self._worst(np.abs(error) / self._yardstick.spread[dae.x])
        self.defects = np.nan_to_num(error[np.append(self._first[1:], len(error)) - 1, -1])
        # Constraints are judged on the states that the model would really reach.
        self._reached = self._points.copy()
        self._reached[:, dae.x] += np.nan_to_num(error).reshape(len(self._points), -1)

    def stated_size(self) -> float:
        """The objective's size without a fixed fee or the soft limits' steepness, which hide any gain."""
        stated = self._formulation.stated
        if stated.is_constant():
            return np.inf
        symbols = self._formulation.functionals.symbols_in(stated)
        fee = finite(self._plan.constant(substitute(stated, symbols, 0 * symbols)))[0]
        return self._yardstick.of_objective(stated, self._plan.objective - fee)

    def constraints(self) -> tuple[Array, dict[int, Array]]:
        formulation = self._formulation
        worst = np.zeros(len(self._edges) - 1)
        overshoots = {}
        for constraint in formulation.constraints:
            if not constraint.soft and not constraint.exclusion and formulation.is_path(constraint):
                excess = ca.fabs(constraint.excess) if constraint.equal else constraint.excess
                values = self._values(masked(excess, constraint.window), self._reached)
                amounts = np.maximum.reduceat(values.max(axis=1, initial=0), self._first)
                sizes = self._yardstick.of_constraint(constraint, True)
                worst = np.maximum(worst, (amounts / sizes).max(axis=1))
                overshoots[id(constraint)] = np.nan_to_num(amounts, posinf=0)
        return worst, overshoots

    def binding(self) -> list[tuple[ca.SX, Array]]:
        formulation, plan = self._formulation, self._plan
        limits = [c for c in formulation.constraints if c.indices is None and formulation.is_path(c)]
        for peak in formulation.functionals.found_in(formulation.stated_parts):
            if peak.kind == "peak" and not peak.averaged:
                level = ca.SX(plan.constant(peak.symbol)[0])
                limits.append(Constraint("", self._dae.reduce(peak.expr), level, window=peak.window))
        found = []
        for limit in limits:
            if not limit.exclusion:
                values = self._values(masked(limit.excess, limit.window))
                nearness = self._worst(values / self._yardstick.of_constraint(limit, True) + NEAR)
                found.append((limit.excess, (nearness > 0) | limit.equal))
        return found

    def integrals(self) -> tuple[Array, float]:
        """The effect on the objective and on point constraints of errors in their integrals and peaks."""
        formulation, plan = self._formulation, self._plan
        numbers = [c for c in formulation.constraints if not c.soft and not formulation.is_path(c)]
        stated = stack([formulation.objective, *(constraint.excess for constraint in numbers)])
        functionals = [f for f in formulation.functionals.found_in(stated) if f.kind in ("integral", "peak")]
        shares = np.zeros(len(self._edges) - 1)
        total = 0.0
        if not functionals:
            return shares, total
        of_constraints = [self._yardstick.of_constraint(c, False) for c in numbers]
        sizes = np.concatenate([[self.objective_size], *of_constraints])
        slopes = plan.constant(ca.vec(ca.jacobian(stated, stack(f.symbol for f in functionals))))
        weights = (np.abs(slopes.reshape(len(functionals), -1)) / sizes).max(axis=1)
        for functional, weight in zip(functionals, weights, strict=True):
            expr = self._dae.reduce(functional.expr)
            if functional.kind == "peak" and not functional.averaged:
                values = self._values(masked(expr, functional.window))
                above = self._worst(values - plan.constant(functional.symbol))
                # Only the highest counts in the end, so they share its error.
                errors = weight * above * above.max() / (above.sum() or 1.0)
            else:
                by_piece = self._values(expr)[..., 0] @ self._accumulate[-1] * self._lengths
                true = np.add.reduceat(by_piece, self._first)
                at_nodes = plan.weights * plan.evaluate(expr, plan.table[1:])[:, 0]
                errors = weight * (true - at_nodes.reshape(len(true), -1).sum(axis=1))
                if functional.averaged:
                    errors = self._in_means(errors, functional.window)
            # Errors of mixed sign cancel, but more than chance would have it is not to be relied on.
            shares = shares + np.abs(errors)
            total = total + np.maximum(abs(errors.sum()), 2 * np.linalg.norm(errors))
        return shares, total

    def _in_means(self, errors: Array, numbering: ca.SX) -> Array:
        """Errors of integrals as errors of their spans' means, of which only the worst counts in the end."""
        span = self._values(numbering)[self._first, 1, 0].astype(int)
        errors = np.abs(errors) * (span > 0) / np.bincount(span, np.diff(self._edges))[span]
        return errors * np.bincount(span, errors).max() / (errors.sum() or 1.0)

    def roughness(self) -> Array:
        """The squared size of each control's jumps and highest term, times the element's share of time."""
        dae = self._dae
        controls = self._plan.path.entries(self._dae.u)
        inner = self._edges[1:-1]
        spread = self._yardstick.spread[dae.u]
        jumps = np.pad(np.abs(controls(inner, after=True) - controls(inner)), ((1, 1), (0, 0)))
        highest = np.abs(controls.coefficients[:, -2]) * (controls.degree > 1)
        size = (np.maximum(np.maximum(jumps[:-1], jumps[1:]), highest) / spread).max(axis=1, initial=0)
        return size**2 * np.diff(self._edges) / np.ptp(self._edges)

    def _state_error(self) -> Array:
        """The integral of the model's derivative from each element's start, less the polynomial's rise."""
        dae, plan = self._dae, self._plan
        states = self._points[:, dae.x].reshape(*self._shape, -1)
        driven = self._accumulate @ self._values(dae.ode) * self._lengths[:, None, None]
        error = driven - (states - states[:, :1])
        unusable = ~np.isfinite(error)
        error[unusable] = 0
        earlier = np.cumsum(error[:, -1], axis=0) - error[:, -1]
        error += (earlier - earlier[self._first][self._element])[:, None]
        # A fast, stable mode forgets its error instead of summing it, as in Hairer and Wanner's RADAU5.
        linear = Linearization(dae, dae.x)
        last = np.append(self._first[1:], len(error))
        steps = np.diff(self._edges) / (2 * plan.path.degree)
        ends = plan.table[:: plan.path.degree]
        for element, step in enumerate(steps if dae.x.size else []):
            matrix = np.eye(len(dae.x)) - step * linear.derivatives(ends[[element + 1]])[0]
            part = error[self._first[element] : last[element]]
            with np.errstate(all="ignore"):
                damped = part @ np.linalg.inv(matrix + 1e-12 * np.eye(len(matrix))).T
            part[:] = np.where(np.abs(damped) < np.abs(part), damped, part)
        return np.where(unusable, np.nan, error)

    def _values(self, expr: ca.SX, points: Array | None = None) -> Array:
        values = self._plan.evaluate(expr, self._points if points is None else points)
        return values.reshape(*self._shape, expr.numel())

    def _worst(self, values: Array) -> Array:
        return np.maximum.reduceat(values.max(axis=(1, 2), initial=0), self._first)
