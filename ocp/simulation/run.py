"""What a simulation gives."""

from __future__ import annotations

from functools import cached_property
from typing import Final

import casadi as ca
import numpy as np

from ocp.signals import Piecewise, integration_matrix, merge_times, sum_between
from ocp.simulation.external.runs import ExternalRuns
from ocp.simulation.integrator import SAMPLES
from ocp.simulation.result import Result
from ocp.simulation.trajectory import Trajectory, masked
from ocp.statement import Event, Functionals, Scenario
from ocp.support.checks import Array
from ocp.symbolic import Evaluator

FINE_WEIGHTS = integration_matrix(SAMPLES)[-1]
COARSE_WEIGHTS = integration_matrix(SAMPLES[::2])[-1]
MOST_HALVINGS = 20
MOST_PIECES = 200_000


class Run(Trajectory):
    """An integrated trajectory, with the `events` of its FMUs and the `doubts` about them."""

    def __init__(
        self, scenario: Scenario, path: Piecewise, scale: Array, functionals: Functionals, parts: ExternalRuns
    ) -> None:
        super().__init__(scenario, path, path.edges, scale, functionals)
        self.events = parts.events
        self.doubts = parts.doubts()
        self.witnesses = parts.witnesses

    def consistent_points(self, times: Array, expr: ca.SX) -> Array:
        return self.points(times)

    @cached_property
    def _dense(self) -> Array:
        return self._sampled(self.path.edges[:-1], self.path.edges[1:], SAMPLES)

    def _sampled(self, low: Array, high: Array, fractions: Array) -> Array:
        times = low[:, None] * (1 - fractions) + high[:, None] * fractions
        return self.points(times.ravel(), after=np.tile(fractions < 0.5, len(low)))

    def integrals(self, integrand: Evaluator, edges: Array) -> Array:
        """Clenshaw-Curtis quadrature, with pieces halved where the integrand has a kink or a step."""
        pieces = merge_times(self.horizon.start, self.horizon.end, self.path.edges, edges)
        low = pieces[:-1]
        high = pieces[1:]
        points = self._dense if len(pieces) == len(self.path.edges) else self._sampled(low, high, SAMPLES)
        total = np.zeros((len(edges) - 1, integrand.width))
        allowed = None
        for depth in range(MOST_HALVINGS, -1, -1):
            values = integrand(points).reshape(len(low), len(SAMPLES), -1) * (high - low)[:, None, None]
            fine = FINE_WEIGHTS @ values
            coarse = COARSE_WEIGHTS @ values[:, ::2]
            allowed = 1e-9 * np.abs(fine).sum(axis=0) if allowed is None else allowed
            rough = (np.abs(fine - coarse) > allowed).any(axis=1) & (depth > 0) & (len(low) < MOST_PIECES)
            total += sum_between(edges, (low + high)[~rough] / 2, fine[~rough])
            if not rough.any():
                break
            middle = (low[rough] + high[rough]) / 2
            low = np.append(low[rough], middle)
            high = np.append(middle, high[rough])
            points = self._sampled(low, high, SAMPLES)
        return total

    def maximum(self, expr: ca.SX, window: ca.SX | None) -> tuple[Array, Array]:
        evaluate = self.dae.evaluator(ca.densify(masked(expr, window)))
        edges = self.path.edges
        by_piece = evaluate(self._dense).reshape(len(edges) - 1, len(SAMPLES), -1).max(axis=1)
        # The top lies between samples, so look closer at the highest pieces. A NaN sorts as highest.
        pieces = np.unique(np.argsort(by_piece, axis=0)[-8:])
        points = self._sampled(edges[pieces], edges[pieces + 1], np.union1d(SAMPLES, np.linspace(0, 1, 101)))
        values = evaluate(points)
        return values.max(axis=0), points[values.argmax(axis=0), self.dae.time]


class Simulation(Result):
    """A simulated run. It reads like a solution, and is accurate at any time."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.events: Final[list[Event]] = run.events  #: those of its FMUs

    def __repr__(self) -> str:
        horizon = self.trajectory.horizon
        return f"Simulation(from {horizon.describe(horizon.start)} to {horizon.describe(horizon.end)})"
