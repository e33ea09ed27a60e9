"""The run of a stepped plan, as its method saw it."""

from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from ocp.methods.stepping.flow import LinearFlow, extended
from ocp.methods.stepping.stages import Stages
from ocp.results import Plan
from ocp.signals import Piecewise, merge_times, spread_over, sum_between
from ocp.simulation import masked
from ocp.support.checks import Array
from ocp.symbolic import Evaluator


class SteppedPlan(Plan):
    """The run of `controls[step]` from `start`. Its series have a row for the start and each piece's end."""

    def __init__(self, stages: Stages, start: Array, controls: Array, objective: float) -> None:
        dae, timeline, carried = stages.dae, stages.timeline, stages.terms.symbols.carried
        self._timeline = timeline
        nodes = stages.points.copy()
        self._missed = np.zeros((len(timeline.lengths), 1, dae.size))
        nodes[:, :, dae.z] = stages.typical[0, dae.z]
        nodes[:, :, dae.u] = controls[timeline.step_of, None]
        states = start[:, None]
        reached = []
        for piece, step in enumerate(timeline.step_of.tolist()):
            reached.append(stages.flow(piece, states, controls[step, :, None]))
            states = reached[-1][:, -1]
        nodes[:, :, carried] = np.array(reached)[..., 0].transpose(0, 2, 1)
        if isinstance(stages.flow, LinearFlow):
            starts = extended(nodes[:, 0, carried].T, controls[timeline.step_of].T)
            self._missed[:, 0, carried] = np.einsum("psw,wp->ps", stages.flow.missed, starts)
        self._nodes = nodes
        if dae.z.size:
            dae.newton.solve(nodes.reshape(-1, dae.size), stages.widths)

        scenario = stages.scenario
        if dae.free.size:
            values = scenario.values.copy()
            values[dae.free] = start[len(dae.x) :]
            scenario = replace(scenario, values=values)
        path = Piecewise.from_starts(timeline.pieces, timeline.fractions, nodes[:, :, dae.moving])
        columns = zip(dae.u.tolist(), controls.T, strict=True)
        held = {index: Piecewise(timeline.steps, column[:, None, None]) for index, column in columns}
        quadrature = timeline.pieces[1:], timeline.lengths
        formulation = stages.terms.formulation
        super().__init__(formulation, scenario, path, quadrature, stages.widths, held, objective)

    @cached_property
    def table(self) -> Array:
        return np.vstack([self._nodes[0, 0], self._nodes[:, -1]]) + self.shift

    @cached_property
    def _averaging(self) -> Array:
        """The nodes, moved such that their quadrature gives each state's true mean."""
        points = self._nodes + self._missed
        self.dae.newton.solve(points.reshape(-1, self.dae.size), self.scale)
        return points

    def integrals(self, integrand: Evaluator, edges: Array) -> Array:
        """Of the polynomial through the integrand's values at the nodes; by Euler's rule, of the first."""
        timeline = self._timeline
        points = self._averaging + self.shift
        values = integrand(points.reshape(-1, self.dae.size)).reshape(*points.shape[:2], -1)
        used = slice(1 if timeline.euler else None)
        curve = Piecewise.through(timeline.pieces, timeline.fractions[used], values[:, used])
        parts = merge_times(*timeline.pieces[[0, -1]], timeline.pieces, edges)
        inside = 0.1 + 0.8 * timeline.fractions
        times = spread_over(parts, inside)
        means = _unit_weights(inside) @ curve(times.ravel()).reshape(*times.shape, -1)
        return sum_between(edges, times.mean(axis=1), np.diff(parts)[:, None] * means)

    def maximum(self, expr: ca.SX, window: ca.SX | None) -> tuple[Array, Array]:
        dae = self.dae
        points = self._nodes + self.shift
        if self._timeline.euler and np.isin(dae.sources(expr), dae.u).any():
            points = points[:, :1]
        points = points.reshape(-1, dae.size)
        values = self.evaluate(masked(expr, window), points)
        return values.max(axis=0), points[values.argmax(axis=0), dae.time]


def _unit_weights(fractions: Array) -> Array:
    """Of the quadrature from 0 to 1 on these fractions."""
    powers = np.arange(len(fractions))
    return np.linalg.solve(fractions ** powers[:, None], 1 / (powers + 1))
