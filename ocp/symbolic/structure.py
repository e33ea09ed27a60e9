"""Checks that a model's equations determine its unknowns: as many of each, and of index one."""

from collections.abc import Callable, Iterator, Sequence
from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from ocp.errors import ModelError
from ocp.support.checks import Array, listing
from ocp.symbolic.symbols import USE_AN_INPUT

Describe = Callable[[int], str]
LOWER_THE_INDEX = (
    "Differentiate such an equation by hand and keep the original as an initial equation, "
    "or declare one of its states as algebraic if its der() is not used."
)


def check_structure(uses: Array, unknowns: Sequence[str], describe: Describe) -> None:
    """Raise unless each equation (a row of `uses`) can be paired with an unknown (a column)."""
    spare, undetermined = unpaired(uses)
    if not spare and not undetermined:
        return
    problems = []
    if undetermined:
        problems.append(f"too few equations determine {listing(unknowns[i] for i in undetermined)}")
    if spare:
        problems.append(f"there is no unknown left for {_some(spare, describe)}")
    if len(uses) != len(unknowns):
        many = f" A series or an array in an equation makes it many. {USE_AN_INPUT}" if len(spare) > 2 else ""
        raise ModelError(
            f"The model is unbalanced, with {len(uses)} equations for {len(unknowns)} unknowns: "
            f"{', and '.join(problems)}. Each state and each algebraic variable needs exactly one "
            f"equation.{many}"
        )
    raise ModelError(
        f"The model's index is higher than one, or it is singular: {', and '.join(problems)}. "
        f"No equation may tie only states, controls and inputs together. {LOWER_THE_INDEX}"
    )


def unpaired(uses: Array) -> tuple[list[int], list[int]]:
    """The equations that compete for too few unknowns, and the unknowns that share too few equations."""
    return _reached_from_unmatched(uses), _reached_from_unmatched(uses.T)


def blocks(uses: Array) -> Iterator[tuple[Array, Array]]:
    """The rows and columns of the smallest sets of equations that can be solved one after another."""
    if not uses.size:
        return
    table = sparse.csr_matrix(uses)
    partner = maximum_bipartite_matching(table, perm_type="column")
    needs = table[:, partner].tocoo()
    count, block_of = connected_components(needs, connection="strong")
    before: dict[int, set[int]] = {block: set() for block in range(count)}
    for late, early in zip(block_of[needs.row].tolist(), block_of[needs.col].tolist(), strict=True):
        before[late] |= {early} - {late}
    for block in TopologicalSorter(before).static_order():
        rows = np.flatnonzero(block_of == block)
        yield rows, partner[rows]


def check_rank(jacobians: Array, unknowns: Sequence[str], describe: Describe) -> None:
    """Raise if the algebraic equations' Jacobian is singular at every one of the sample points."""
    jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
    if not jacobians.size:
        return
    uses = sparse.csr_matrix(jacobians.any(axis=0))
    if (maximum_bipartite_matching(uses) < 0).any():
        return  # the slopes vanish on this branch of a condition, which says nothing of the others
    for rows, columns in blocks(uses.toarray()):
        if len(rows) > 1 and all(is_singular(matrix[np.ix_(rows, columns)]) for matrix in jacobians):
            raise ModelError(
                f"The model's index is higher than one, or it is singular: {_some(rows.tolist(), describe)} "
                f"are not independent in {listing(unknowns[i] for i in columns)}. {LOWER_THE_INDEX}"
            )


def is_singular(matrix: Array) -> bool:
    """Whatever the units of its rows and columns."""
    for axis in (0, 1, 0, 1):
        matrix = matrix / np.maximum(np.abs(matrix).max(axis=axis, keepdims=True), 1e-300)
    return bool(np.linalg.cond(matrix, 1) > 1e14)


def _reached_from_unmatched(uses: Array) -> list[int]:
    """The over-determined rows of the Dulmage-Mendelsohn decomposition, the unmatched ones first."""
    if not uses.size:
        return list(range(len(uses)))
    row_of = maximum_bipartite_matching(sparse.csr_matrix(uses), perm_type="row")
    reached = np.setdiff1d(np.arange(len(uses)), row_of).tolist()
    seen = set(reached)
    for row in reached:
        fresh = sorted(set(row_of[uses[row]].tolist()) - seen)
        reached += fresh
        seen.update(fresh)
    return reached


def _some(rows: list[int], describe: Describe) -> str:
    more = f" and {len(rows) - 4} more" if len(rows) > 4 else ""
    return "; ".join(describe(row) for row in rows[:4]) + more
