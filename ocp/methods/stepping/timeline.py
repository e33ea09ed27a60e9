"""The steps over which controls are held, and the pieces and nodes on which each is evaluated."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ocp.errors import ModelError
from ocp.methods.mesh import Mesh, boundaries
from ocp.signals import Horizon, integration_matrix, length_of, merge_times, spread_over
from ocp.statement import Formulation, Functional, Scenario
from ocp.support.checks import Array, is_number, number, whole_number

MOST_STEPS = 200_000
NODES = np.linspace(0, 1, 5)
ROUND_STEPS_S = (60, 120, 300, 600, 900, 1800, 3600)
STEPS_PER_PERIOD = 24


def read_steps(steps: Any) -> Any:
    """Check a method's `steps`: a count, a duration, a list of boundaries or None."""
    if is_number(steps) or isinstance(steps, bool):
        return whole_number(steps, "`steps`, if it is a count,", 1, MOST_STEPS)
    if isinstance(steps, Iterable) and not isinstance(steps, str):
        steps = list(steps)
        whole_number(len(steps), "The count of step boundaries", 2, MOST_STEPS)
    elif steps is not None:
        number(length_of(steps, "s"), "The length of a step, in seconds,", above=0)
    return steps


def step_edges(steps: Any, usual: int, formulation: Formulation, scenario: Scenario) -> Array:
    """The steps that were asked for. By default about the `usual` count, and one at each input's jump."""
    horizon = scenario.horizon
    if isinstance(steps, list):
        return boundaries(steps, horizon, "Step")
    if steps is not None:
        return _even(horizon, spacing(steps, horizon.length, horizon.unit) or 0)
    if formulation.setpoints:
        shortest = min(rule.period for rule in formulation.setpoints.values())
        return _even(horizon, min(shortest, horizon.length) / STEPS_PER_PERIOD)
    length = horizon.length / usual
    if horizon.unit == "s" and horizon.length >= 3600:
        length = next((seconds for seconds in ROUND_STEPS_S if seconds >= length), ROUND_STEPS_S[-1])
    return merge_times(horizon.start, horizon.end, scenario.jumps, _even(horizon, length))


def spacing(steps: Any, length: float, unit: str) -> float | None:
    """The length of a step, from a count over this length or from a duration."""
    if isinstance(steps, list):
        raise ModelError("In MPC the window moves, so a method takes no list of boundaries.")
    return None if steps is None else length / steps if is_number(steps) else length_of(steps, unit)


def _even(horizon: Horizon, length: float) -> Array:
    if (count := horizon.length / length) > MOST_STEPS + 0.5:
        raise ModelError(f"That makes {count:,.0f} steps, and the limit is {MOST_STEPS:,}. Use longer ones.")
    return horizon.even_edges(length)


class Timeline:
    """Steps are cut into `pieces` wherever an input breaks or a value is sampled, and those into `parts`.

    Each piece has nodes at `fractions`, with quadrature `weights`. Euler's rule has only the two ends, and
    counts the first.
    """

    def __init__(self, steps: Array, scenario: Scenario, required: Array, euler: bool, parts: int) -> None:
        self.steps, self.euler, self._horizon = steps, euler, scenario.horizon
        start, end = steps[[0, -1]]
        # A function's own pieces are many and arbitrary, and the check in simulation covers its kinks.
        breaks = [scenario.jumps, *(s.edges for s in scenario.signals.values() if s.degree <= 1)]
        pieces = merge_times(start, end, steps, required, *([] if euler else breaks))
        self.pieces = Mesh(pieces, end).divided(np.full(len(pieces) - 1, parts)).edges
        self.lengths = np.diff(self.pieces)
        self.first_piece = np.searchsorted(self.pieces, steps)
        self.step_of = np.repeat(np.arange(len(steps) - 1), np.diff(self.first_piece))
        self.fractions = NODES[[0, -1]] if euler else NODES
        self.weights = np.array([1.0, 0.0]) if euler else integration_matrix(NODES)[-1]

    @property
    def count(self) -> int:
        return len(self.steps) - 1

    def points(self, scenario: Scenario, fractions: Array) -> Array:
        """What is known at these fractions of each piece: [piece, node, symbol]."""
        times, after = spread_over(self.pieces, fractions), np.tile(fractions < 0.5, len(self.lengths))
        return scenario.points(times.ravel(), after).reshape(*times.shape, -1)

    def places(self, samples: list[Functional]) -> tuple[Array, Array]:
        """The piece and the node of each sample."""
        times = np.array([sample.when(self._horizon.start, self._horizon.end) for sample in samples])
        edge = np.searchsorted((self.pieces[:-1] + self.pieces[1:]) / 2, times)
        return np.maximum(edge - 1, 0), np.where(edge > 0, len(self.fractions) - 1, 0)
