"""The pieces and nodes on which each step is evaluated."""

import numpy as np

from ocp.methods.mesh import Mesh
from ocp.signals import integration_matrix, merge_times, sides_of
from ocp.statement import Functional, Scenario
from ocp.support.checks import Array

NODES = np.linspace(0, 1, 5)


class Timeline:
    """Steps are cut into `pieces` wherever an input breaks or a value is sampled, and those into `parts`.

    Each piece has nodes at `fractions`, with quadrature `weights`. Euler's rule has only the two ends, and
    counts the first.
    """

    def __init__(self, steps: Array, scenario: Scenario, required: Array, euler: bool, parts: int) -> None:
        self.steps, self.euler, self._horizon = steps, euler, scenario.horizon
        start, end = steps[[0, -1]]
        # A function's own pieces are many and arbitrary, and the check in simulation covers its kinks.
        straight = (signal.edges for signal in scenario.signals.values() if signal.degree <= 1)
        breaks = [scenario.jumps, scenario.bend_times, *straight]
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
        return scenario.points(*sides_of(self.pieces, fractions)).reshape(
            len(self.lengths), len(fractions), -1
        )

    def places(self, samples: list[Functional]) -> tuple[Array, Array]:
        """The piece and the node of each sample."""
        times = np.array([sample.when(self._horizon.start, self._horizon.end) for sample in samples])
        edge = np.searchsorted((self.pieces[:-1] + self.pieces[1:]) / 2, times)
        return np.maximum(edge - 1, 0), np.where(edge > 0, len(self.fractions) - 1, 0)
