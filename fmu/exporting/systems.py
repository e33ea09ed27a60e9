"""The equations that an FMU solves at the start and at every instant, and what depends on what."""

from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_bipartite_matching, reverse_cuthill_mckee

from ocp.errors import ModelError
from ocp.statement import Dae
from ocp.support.checks import Array, listing
from ocp.symbolic import entries, incidence, solved_for, stack, unpaired


class System:
    """`residual == 0`, a square system whose row i is paired with the point's entry `unknown[i]`.

    `spare` are the rows of `equations` for which no unknown was left.
    """

    def __init__(self, dae: Dae, equations: ca.SX, unknown: Array) -> None:
        self._dae = dae
        rows = np.empty(0, dtype=int)
        if unknown.size:
            uses = sparse.csr_matrix(incidence(equations, dae.part(unknown)))
            rows = maximum_bipartite_matching(uses, perm_type="row")
            # A narrow band keeps the elimination cheap, since it skips zeros.
            order = reverse_cuthill_mckee(uses[rows])
            rows, unknown = rows[order], unknown[order]
        self.unknown = unknown
        self.residual = stack(equations[row] for row in rows.tolist())
        self.spare: list[int] = np.setdiff1d(np.arange(equations.numel()), rows).tolist()

    def sources(self, expr: ca.SX) -> list[int]:
        """The known entries of the point on which an expression depends, even if only in a condition."""
        found: set[int] = set()
        for index in self._dae.used(expr).tolist():
            found |= self._behind.get(index, {index})
        return sorted(found)

    @cached_property
    def _behind(self) -> dict[int, set[int]]:
        """For each unknown, the knowns that reach it through any chain of equations."""
        graph = sparse.lil_matrix((self._dae.size, self._dae.size))
        for index, row in zip(self.unknown, entries(self.residual), strict=True):
            graph[index, self._dae.used(row)] = 1
        graph, unknown = graph.tocsr(), set(self.unknown.tolist())
        return {
            index: set(breadth_first_order(graph, index, return_predecessors=False).tolist()) - unknown
            for index in unknown
        }


def initial_system(dae: Dae) -> System:
    """The algebraic and initial equations, to be solved for the algebraics and the free starts."""
    free = dae.x[np.isnan(dae.value[dae.x])]
    unknown, equations = np.concatenate([free, dae.z]), stack([dae.algebraic, dae.initial])
    undetermined = unknown[unpaired(incidence(equations, dae.part(unknown)))[1]]
    if names := [dae.names[index] for index in undetermined if index in free]:
        raise ModelError(
            f"An FMU needs a start for {listing(names)}. Give it with start= where it is declared, or add an "
            "initial equation."
        )
    return System(dae, equations, unknown)


def first_states(dae: Dae) -> ca.SX:
    """The states from which the initial solve begins: their own, or a start given as an expression.

    Begun from zero instead, the algebraic equations might be undefined, or lead to another root.
    """
    states, unknown = entries(dae.part(dae.x)), {*dae.x[np.isnan(dae.value[dae.x])].tolist(), *dae.z.tolist()}
    for equation in entries(dae.initial):
        held = unknown.intersection(dae.used(equation).tolist())
        if len(held) == 1 and (index := held.pop()) < len(states):
            value = solved_for(equation, dae.symbols[index], lambda weight: weight.is_constant())
            states[index] = states[index] if value is None else value
    return stack(states)
