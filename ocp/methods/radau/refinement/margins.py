"""Backs limits off by what the plan overshoots between nodes, where that costs next to nothing.

The last small violations would otherwise take several finer meshes, since each solve moves them elsewhere.
"""

from collections.abc import Iterator

import numpy as np

from ocp.methods.radau.refinement.estimate import Estimate
from ocp.methods.radau.solving.collocation import Collocation
from ocp.signals import locate
from ocp.solvers import Answer
from ocp.support.checks import Array


class Margins:
    """How far each inequality row and each bound should move inwards."""

    def __init__(self, collocation: Collocation, errors: Estimate) -> None:
        self._collocation, layout = collocation, collocation.layout
        rows, columns = collocation.program.shape
        self._rows = np.zeros(rows)
        self._lower = np.zeros(columns)
        self._upper = np.zeros(columns)
        for group in collocation.transcription.rows:
            amounts = errors.overshoots.get(id(group.constraint))
            if amounts is not None and not group.constraint.equal:
                for after in (False, True):  # an element starts at the last node of the one before
                    element = locate(layout.mesh.edges, group.times, after)[0]
                    np.maximum.at(self._rows, group.indices, amounts[element, group.entry])
        for bound in collocation.formulation.constraints:
            if bound.indices is not None and id(bound) in errors.overshoots:
                margins = self._lower if bound.left.is_constant() else self._upper
                for entry, own in self._columns_of(bound.indices):
                    np.maximum.at(margins, own, errors.overshoots[id(bound)][:, [entry]] * np.ones(own.shape))
        fixed = collocation.upper - collocation.lower <= self._lower + self._upper
        self._lower[fixed] = self._upper[fixed] = 0

    def cost(self, iterate: Answer) -> float:
        """What they would add to the objective, to first order."""
        bounds = iterate.bound_multipliers
        pushed = self._lower @ np.maximum(-bounds, 0) + self._upper @ np.maximum(bounds, 0)
        return float(self._rows @ np.abs(iterate.row_multipliers) + pushed)

    def apply(self) -> None:
        self._collocation.row_upper = self._collocation.row_upper - self._rows
        self._collocation.lower = self._collocation.lower + self._lower
        self._collocation.upper = self._collocation.upper - self._upper

    def _columns_of(self, indices: Array) -> Iterator[tuple[int, Array]]:
        dae, layout = self._collocation.dae, self._collocation.layout
        for entry, index in enumerate(indices.tolist()):
            if index in dae.x:
                yield entry, layout.element_states[:, :, index]
            elif index in dae.z:
                columns = layout.algebraics[:, layout.explicit.kept == index]
                yield entry, columns.reshape(layout.mesh.count, -1)
