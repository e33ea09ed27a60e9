"""What a method has found, as the toolkit computes with it."""

import copy
from functools import cached_property
from typing import Self

import casadi as ca
import numpy as np

from ocp.errors import SolveError
from ocp.signals import Piecewise, merge_times, spread_over, sum_between
from ocp.simulation import Run, Trajectory, integrate, masked
from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array
from ocp.symbolic import Evaluator


class Plan(Trajectory):
    """A method's own account of a run, on the nodes and `weights` of its `quadrature`.

    `held` has the controls, if the `path` is itself a simulation of them. `objective` is for a method that
    has it at hand.
    """

    def __init__(
        self,
        formulation: Formulation,
        scenario: Scenario,
        path: Piecewise,
        quadrature: tuple[Array, Array],
        scale: Array,
        held: dict[int, Piecewise] | None = None,
        objective: float | None = None,
    ) -> None:
        nodes, self.weights = quadrature
        times = np.append(scenario.horizon.start, nodes)
        super().__init__(scenario, path, times, scale, formulation.functionals)
        self.formulation, self.held, self._objective = formulation, held, objective

    @property
    def objective(self) -> float:
        """With the price of any soft constraints violated."""
        if self._objective is None:
            self._objective = float(self.constant(self.formulation.objective)[0])
        return self._objective

    @property
    def controls(self) -> dict[int, Piecewise]:
        return self.held or {index: self.path.entries([index]) for index in self.dae.u.tolist()}

    @cached_property
    def replay(self) -> Run:
        """The simulation of the controls from the plan's start."""
        if self.dae.is_detached:
            raise SolveError("This plan could not be simulated, and its FMUs are not in the pickle.")
        scenario = self.scenario.reread()
        signals = scenario.signals | self.controls
        return integrate(scenario, signals, self.table[0], self.scale, self.functionals, "replay", plan=self)

    def restated(self, formulation: Formulation, objective: float | None = None) -> Self:
        """The same plan for a formulation of the same objective. What has been computed is kept."""
        other = copy.copy(self)
        other.formulation = formulation
        other._objective = self._objective if objective is None else objective
        return other

    def judged_on(self, formulation: Formulation) -> Self:
        """The same path, for a formulation on the same symbols. All else is worked out anew."""
        other = self.restated(formulation)
        for name in ("table", "just_after", "replay"):
            vars(other).pop(name, None)
        other.scenario = self.scenario.on(formulation.dae)
        other.dae, other.functionals = formulation.dae, formulation.functionals
        other._objective = None
        return other

    def gap(self, bound: float | None) -> float | None:
        """The relative distance from a value that no plan can beat."""
        if bound is None:
            return None
        distance = max(self.formulation.sign * (self.objective - bound), 0.0)
        if self.objective:
            return distance / abs(self.objective)
        return np.inf if distance else 0.0

    def consistent_points(self, times: Array, expr: ca.SX) -> Array:
        return super().consistent_points(times, expr) if self.held is None else self.points(times)

    @cached_property
    def table(self) -> Array:
        dae = self.dae
        table = self.points(self.times)
        if self.held is not None:
            return table
        # No control is chosen at the very start: it is extrapolated, and may overshoot.
        first = table[:1].copy()
        first[:, dae.u] = np.clip(first[:, dae.u], dae.lower[dae.u], dae.upper[dae.u])
        table[0, dae.u] = first[0, dae.u]
        if dae.newton.solve(first, self.scale)[0]:
            table[0] = first[0]
        return table

    def integrals(self, integrand: Evaluator, edges: Array) -> Array:
        """By the method's own quadrature, which is repeated on each part of an element that an edge cuts."""
        mesh = self.path.edges
        nodes = self.times[1:]
        pieces = merge_times(mesh[0], mesh[-1], mesh, edges)
        if len(pieces) == len(mesh):
            points = self.table[1:]
            weights = self.weights
        else:
            count = len(nodes) // (len(mesh) - 1)
            first = mesh[1] - mesh[0]
            nodes = spread_over(pieces, (nodes[:count] - mesh[0]) / first).ravel()
            weights = np.outer(np.diff(pieces), self.weights[:count] / first).ravel()
            points = self.consistent_points(nodes, self.dae.part(self.dae.z))
        middles = np.repeat((pieces[:-1] + pieces[1:]) / 2, len(nodes) // (len(pieces) - 1))
        return sum_between(edges, middles, weights[:, None] * integrand(points))

    def maximum(self, expr: ca.SX, window: ca.SX | None) -> tuple[Array, Array]:
        dae = self.dae
        points = self.table[1:]
        times = self.times[1:]
        if self.held is None and not np.isin(dae.sources(expr), dae.u).any():
            starts = np.append(self.horizon.start, self.scenario.jumps[self.scenario.jumps < times[-1]])
            opening = self.points(starts, after=True)
            solved = dae.newton.solve(opening, self.scale)
            points = np.vstack([opening[solved], points])
            times = np.append(starts[solved], times)
        values = self.evaluate(masked(expr, window), points)
        return values.max(axis=0), times[values.argmax(axis=0)]
