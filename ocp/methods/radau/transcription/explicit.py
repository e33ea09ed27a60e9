"""Finds the algebraic variables that the program can do without, and their values."""

import casadi as ca
import numpy as np

from ocp.statement import Formulation
from ocp.support.checks import Array
from ocp.symbolic import are_affine, blocks, entries, incidence, solved_for, stack, substitute, unpaired


class Explicit:
    """The algebraics at `indices` equal `values`. Those `kept` are determined by the algebraic `equations`.

    One goes only if it has no bounds, its equation is linear and it is read linearly. Newton's steps then
    stay the same, and nothing that it shields from a nonlinear term is exposed to one.
    """

    def __init__(self, formulation: Formulation, wanted: bool) -> None:
        dae = formulation.dae
        found = _solve(formulation) if wanted and dae.z.size and not dae.externals else {}
        self.indices = np.array([index for index, _ in found.values()], dtype=int)
        self.values = stack(value for _, value in found.values())
        self._symbols = dae.part(self.indices)
        self.kept = np.setdiff1d(dae.z, self.indices)
        self.equations = [row for row in range(len(dae.z)) if row not in found]

    def substituted(self, expr: ca.SX) -> ca.SX:
        return substitute(expr, self._symbols, self.values)


def _solve(formulation: Formulation) -> dict[int, tuple[int, ca.SX]]:
    """By the row of each equation that is used up, the index of its variable and the value."""
    dae = formulation.dae
    unknowns = np.append(formulation.dae.moving, formulation.dae.free)
    is_linear = are_affine(dae.algebraic, dae.part(unknowns))
    uses = incidence(dae.algebraic, dae.part(dae.z))
    if not is_linear.any() or any(unpaired(uses)):
        return {}
    readers = _linear_readers(formulation, unknowns)
    residuals = entries(dae.algebraic)
    found: dict[int, tuple[int, ca.SX]] = {}
    symbols: list[ca.SX] = []
    for rows, columns in blocks(uses):
        row = int(rows[0])
        index = int(dae.z[columns[0]])
        if len(rows) > 1 or not is_linear[row] or np.isfinite([dae.lower[index], dae.upper[index]]).any():
            continue
        # Only a number may divide: a parameter could be set to zero.
        value = solved_for(residuals[row], dae.symbols[index], lambda factor: factor.is_constant())
        if value is not None and readers[index] < np.inf:
            value = substitute(value, stack(symbols), stack(known for _, known in found.values()))
            read = np.isin(dae.used(value), unknowns).sum()
            if read * readers[index] <= 2 * (read + readers[index]):  # or else the program would fill in
                found[row] = index, value
                symbols.append(dae.symbols[index])
    return found


def _linear_readers(formulation: Formulation, unknowns: Array) -> Array:
    """For each symbol, how many expressions read it besides one; infinity if any does so nonlinearly."""
    dae = formulation.dae
    stated = stack([formulation.stated, *(c.excess for c in formulation.constraints if c.indices is None)])
    every = stack([dae.ode, dae.algebraic, formulation.opened(stated)])
    counts = np.zeros(dae.size)
    is_curved = ca.which_depends(every, dae.part(unknowns), 2, False)
    counts[unknowns] = np.where(is_curved, np.inf, incidence(every, dae.part(unknowns)).sum(axis=0) - 1)
    return counts
