"""A model's variables over a horizon, as the toolkit computes with them."""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import casadi as ca
import numpy as np

from ocp.errors import SolveError
from ocp.signals import Piecewise
from ocp.statement import Functional, Functionals, Scenario
from ocp.support.checks import Array
from ocp.symbolic import Evaluator, Quantity, entries, stack


class Trajectory(ABC):
    """`path` holds the moving symbols, `times` are the rows of `table`, and `scale` has an entry a symbol."""

    def __init__(
        self, scenario: Scenario, path: Piecewise, times: Array, scale: Array, functionals: Functionals
    ) -> None:
        self.scenario, self.path, self.times = scenario, path, times
        self.dae, self.horizon = scenario.dae, scenario.horizon
        self.scale, self.functionals = scale, functionals
        self.shift = np.zeros(self.dae.size)

    def means(self, expr: Quantity, edges: Array) -> Array:
        """The mean of a scalar between each two of these clock times."""
        integrand = self.dae.evaluator(self.resolved(self.reduce(expr)))
        return self.integrals(integrand, np.asarray(edges, dtype=float))[:, 0] / np.diff(edges)

    def integral(self, expr: ca.SX) -> Array:
        """Of each entry of a reduced expression, over the horizon."""
        whole = np.array([self.horizon.start, self.horizon.end])
        return self.integrals(self.dae.evaluator(self.resolved(expr)), whole)[0]

    def starts(self, expr: ca.SX) -> Array:
        """How often each entry of a reduced expression switches on: the sum of its rises."""
        rules = [
            self.scenario.switching.get(self.dae.index_of.get(e.element_hash(), -1)) for e in entries(expr)
        ]
        before = [[bool(rule and rule.was_on) for rule in rules]]
        edges = self.path.edges
        values = self.evaluate(expr, self.points((edges[:-1] + edges[1:]) / 2))
        return np.diff(values, axis=0, prepend=before).clip(0).sum(axis=0)

    def at(self, expr: ca.SX, times: Array) -> Array:
        """A row of a reduced expression's values for each time, with the algebraics solved for."""
        return self.evaluate(expr, self.consistent_points(times, expr))

    @abstractmethod
    def integrals(self, integrand: Evaluator, edges: Array) -> Array:
        """One row of integrals for the span between each two edges."""

    @abstractmethod
    def maximum(self, expr: ca.SX, window: ca.SX | None) -> tuple[Array, Array]:
        """Each entry's largest value, -inf if the window never opens, and when that is."""

    @cached_property
    def table(self) -> Array:
        return self.points(self.times)

    @cached_property
    def just_after(self) -> Array:
        """The points on the other side of the `times`."""
        return self.points(self.times, after=True)

    def points(self, times: Array, after: bool | Array = False) -> Array:
        points = self.scenario.points(times, after)
        points[:, self.dae.moving] = self.path(times, after)
        return points + self.shift

    def consistent_points(self, times: Array, expr: ca.SX) -> Array:
        """Points whose algebraics, if `expr` needs them, are solved for instead of interpolated."""
        points = self.points(times)
        if self.dae.uses(expr, self.dae.z) and not (self.shift.any() or self.dae.is_detached):
            for time in times[~self.dae.newton.solve(points, self.scale)][:1]:
                raise SolveError(
                    f"The algebraic equations have no solution at {self.horizon.describe(time)}."
                )
        return points

    def shifted(self, shift: Array) -> Self:
        """A copy with a constant added to every point, to measure how much a result depends on them."""
        other = copy.copy(self)
        other.shift = shift
        for name in ("table", "_dense"):
            if name in vars(self):
                vars(other)[name] = vars(self)[name] + shift
        return other

    def reduce(self, name: Quantity) -> ca.SX:
        expr = self.dae.lookup(name)
        return self.dae.reduce(expr, self.functionals.keys())

    def evaluate(self, expr: ca.SX, points: Array) -> Array:
        return self.dae.evaluator(ca.densify(self.resolved(expr)))(points)

    def constant(self, expr: ca.SX) -> Array:
        return self.evaluate(expr, self.points(self.times[:1]))[0]

    def resolved(self, expr: ca.SX) -> ca.SX:
        """The expression with numbers in place of its functionals."""
        groups: dict[tuple[str, int, int], list[Functional]] = {}
        for functional in self.functionals.found_in(expr):
            window = 0 if functional.window is None else functional.window.element_hash()
            key = functional.kind, functional.expr.element_hash(), window
            groups.setdefault(key, []).append(functional)
        if not groups:
            return expr
        symbols = stack(functional.symbol for group in groups.values() for functional in group)
        values = np.concatenate([self._measure(group) for group in groups.values()])
        return ca.substitute(expr, symbols, ca.SX(ca.DM(values)))

    def _measure(self, group: list[Functional]) -> Array:
        first = group[0]
        expr = self.dae.reduce(group[0].expr)
        if first.kind == "at":
            times = np.array([functional.when(self.horizon.start, self.horizon.end) for functional in group])
            times = self.horizon.within(times, "The time given to at()")
            return self.at(expr, times)[:, 0]
        if first.kind == "integral":
            return np.repeat(self.integral(expr), len(group))
        if first.kind == "starts":
            return np.repeat(self.starts(expr), len(group))
        if first.averaged and first.window is not None:
            spans = self.scenario.signals[self.dae.index_of[first.window.element_hash()]]
            return np.repeat(self.means(expr, spans.edges)[spans.coefficients.ravel() > 0].max(), len(group))
        return np.repeat(self.maximum(expr, first.window)[0], len(group))


def masked(expr: ca.SX, window: ca.SX | None) -> ca.SX:
    """The expression where the window is open, and -inf elsewhere."""
    return expr if window is None else ca.if_else(window, expr, -np.inf)
