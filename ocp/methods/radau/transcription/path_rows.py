"""The rows for what holds, or is summed, at every node."""

from functools import partial
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.methods.radau.transcription.assumptions import Assumptions
from ocp.methods.radau.transcription.kinks import KinkRemover
from ocp.methods.radau.transcription.layout import Layout
from ocp.signals import locate
from ocp.solvers import OBJECTIVE, Label, Stencil
from ocp.statement import Scenario
from ocp.support.checks import Array
from ocp.symbolic import entries, stack


class Timed(NamedTuple):
    """Rows, with their times and their weights in the quadrature."""

    rows: Array
    times: Array
    weights: Array


class ElementRows(NamedTuple):
    """A line of rows for each of some elements."""

    rows: Array
    elements: Array


class PathRows:
    """`nodes` is the stencil of the collocation points. A free horizon scales their weights by `stretch`."""

    def __init__(self, layout: Layout, scenario: Scenario) -> None:
        self.layout, self.program, self.dae, self._scenario = layout, layout.program, layout.dae, scenario
        self.assumptions = Assumptions(scenario)
        self.kinks = KinkRemover(self.program, self.assumptions)
        self._node_instants = layout.nodes()
        self.nodes = self._node_instants.stencil()
        self.stretch = ca.SX(1)
        self.bernstein_rows: list[ElementRows] = []
        mesh = layout.mesh
        if layout.duration.size:
            rates = np.repeat(np.diff(mesh.drift(mesh.edges)) / mesh.lengths, layout.basis.points)
            extension = self.dae.symbols[self.dae.duration] - mesh.edges[-1]
            self.stretch = 1 + self.nodes.constant(rates) * extension

    def add_algebraic_equations(self, stencil: Stencil, points: Array) -> None:
        equations = self.layout.explicit.equations if len(points) else []
        rows = self.program.add_rows((len(points), len(equations)), equal=True)
        residuals = entries(self.layout.resolved(self.dae.algebraic)) if equations else []
        for own, index in zip(rows.T, equations, strict=True):
            stencil.add(residuals[index], own, points, 1.0, partial(self.dae.describe_algebraic, index))

    def add_at_all_times(
        self, excess: ca.SX, window: ca.SX | None, equal: bool, label: Label, hard: bool, peak: bool = False
    ) -> Timed:
        """Rows for an expression at all times.

        What no control acts on directly must also hold at the start and just after a jump. Those rows get
        negative weights.
        """
        dae, layout = self.dae, self.layout
        gate = ca.SX(1) if window is None else window
        sources = dae.sources(ca.vertcat(excess, gate))
        opens = dae.evaluator(gate)
        controlled = bool(np.isin(sources, dae.u).any())
        excess_varies = np.isin(sources, [*dae.moving, *dae.free]).any()
        if hard and not (peak or excess_varies or layout.duration.size):
            # Known in advance, so only a node at which it fails needs a row.
            opens = dae.evaluator(gate * ca.logic_not((ca.fabs(excess) if equal else excess) <= 0))
        points = self.assumptions.make(lambda given: np.flatnonzero(opens(self._node_instants.data(given))))
        if equal and layout.basis.held and not np.isin(sources, dae.x).any():
            points = self.assumptions.make(partial(self._distinct, excess, sources, points))
        between = layout.basis.bounded and controlled and hard and not equal
        rows = self._add_rows_at(self.nodes, points, layout.resolved(excess), equal, label, between)
        times = layout.node_times[points]
        weights = layout.node_weights[points]
        if controlled:
            return Timed(rows, times, weights)
        chosen_starts = dae.x[np.isnan(self._scenario.values[dae.x])]
        free_start = peak or np.isin(sources, [*dae.free, *chosen_starts]).any()

        def openings(scenario: Scenario) -> Array:
            jumps = [scenario.signals[index].jumps for index in np.intersect1d(sources, dae.w)]
            jumps += [scenario.step_times] if dae.time in sources else []
            edges = layout.mesh.edges
            times = np.concatenate([edges[: int(free_start)], *jumps])
            elements = np.unique(locate(edges, times[times < edges[-1]], after=True)[0])
            if window is None and excess_varies:
                return elements
            return elements[opens(scenario.points(edges[elements], after=True))[:, 0] > 0]

        starts = layout.mesh.edges[self.assumptions.make(openings)]
        if starts.size:
            every = np.ones(len(starts), dtype=bool)
            points = np.arange(len(starts))
            own = every & layout.needs_algebraics(excess)
            stencil = layout.instants(starts, every, own).stencil()
            self.add_algebraic_equations(stencil, points[own])
            added = self._add_rows_at(stencil, points, layout.resolved(excess), equal, label, False)
            rows = np.append(rows, added)
            following = layout.node_weights[np.searchsorted(layout.node_times, starts, "right")]
            times = np.append(times, starts)
            weights = np.append(weights, -following)
        return Timed(rows, times, weights)

    def add_integral(self, integrand: ca.SX, row: Array, equal: bool, label: Label) -> None:
        every = np.arange(self.nodes.count)
        integrand = self.layout.resolved(integrand)
        if not equal:
            integrand = self._smooth(integrand, self.nodes, every, label)
        self.nodes.add(self.stretch * integrand, row, every, self.layout.node_weights, label)

    def add_means(self, expr: ca.SX, numbering: ca.SX, label: Label) -> Array:
        """An inequality row for the mean over each numbered span."""
        evaluate = self.dae.evaluator(numbering)

        def from_one(scenario: Scenario) -> Array:
            own = evaluate(self._node_instants.data(scenario))[:, 0]
            return np.unique(np.append(0, own), return_inverse=True)[1][1:]

        numbers = self.assumptions.make(from_one)
        points = np.flatnonzero(numbers)
        span = np.unique(numbers[points], return_inverse=True)[1]
        weights = self.layout.node_weights[points]
        rows = self.program.add_rows(span.max() + 1, equal=False)
        shares = weights / np.bincount(span, weights)[span]
        expr = self._smooth(self.layout.resolved(expr), self.nodes, points, label)
        self.nodes.add(expr, rows[span], points, shares, label)
        return rows

    def price_over_time(
        self, slacks: Array, times: Array, weights: Array, price: float, label: Label
    ) -> None:
        """Integrate the slacks at the nodes. One at an opening takes no time, so it is all but free."""
        at_node = weights > 0
        points = np.searchsorted(self.layout.node_times, times[at_node])
        slack = self.nodes.variable(slacks[at_node], points)
        self.nodes.add(self.stretch * slack, OBJECTIVE, points, price * weights[at_node], label)
        self.program.linear.add(OBJECTIVE, slacks[~at_node], -1e-12 * price * weights[~at_node])

    def _distinct(self, excess: ca.SX, sources: Array, points: Array, scenario: Scenario) -> Array:
        """Of an equality between held controls, the points that say something new within their step."""
        dae, layout = self.dae, self.layout
        behind = [row for row in entries(dae.algebraic) if np.isin(dae.used(row), sources).all()]
        data = self._node_instants.data(scenario)[points]
        unknown = np.concatenate([dae.moving, dae.free])
        data[:, unknown] = (dae.default_point + dae.default_scale * np.sin(np.arange(dae.size) + 1) / 10)[
            unknown
        ]
        step = np.repeat(layout.mesh.step_of, layout.basis.points)[points]
        said = np.column_stack([step, dae.evaluator(stack([excess, *behind]))(data)])
        return points[np.sort(np.unique(said, axis=0, return_index=True)[1])]

    def _add_rows_at(
        self, stencil: Stencil, points: Array, expr: ca.SX, equal: bool, label: Label, between: bool
    ) -> Array:
        """A row for each point. If `between`, they bound each element's Bernstein coefficients instead."""
        rows = self.program.add_rows(len(points), equal)
        size = self.layout.basis.points
        if not equal:
            expr = self._smooth(expr, stencil, points, label, between)
        if between:
            weights = self.layout.basis.to_bernstein
            stencil.add(expr, rows.reshape(-1, size, 1), points.reshape(-1, 1, size), weights, label)
            self.bernstein_rows.append(ElementRows(rows.reshape(-1, size), points[::size] // size))
        else:
            stencil.add(expr, rows, points, 1.0, label)
        return rows

    def _smooth(
        self, expr: ca.SX, stencil: Stencil, points: Array, label: Label, between: bool = False
    ) -> ca.SX:
        def bound(branch: ca.SX, active: Array) -> Array:
            is_everywhere = len(active) == len(points)
            return self._add_rows_at(stencil, active, branch, False, label, between and is_everywhere)

        return self.kinks.remove(expr, stencil, points, bound)
