"""Finds the parameters with `fixed = false` that the initial equations determine from other parameters."""

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.fmu.modelica.matching import appearances, solution
from ocp.fmu.modelica.openmodelica.context import Context
from ocp.fmu.modelica.system import Equation, Scalar, replaced
from ocp.support.checks import listing
from ocp.symbolic import Newton, blocks, stack, symbols_in, unpaired


def bind_unfixed(context: Context, free: set[int]) -> None:
    """Bind each to its explicit solution, or else to a number, unless that depends on a `free` parameter."""
    system, unfixed = context.system, context.unfixed
    equations = [
        e for e in system.initial if (keys := system.moving_keys(e.residual)) and keys <= unfixed.keys()
    ]
    scalars = list(unfixed.values())
    uses = appearances([equation.residual for equation in equations], scalars)
    spare, undetermined = unpaired(uses)
    unclear = uses[spare].any(axis=0) | np.isin(np.arange(len(scalars)), undetermined)
    rows = np.flatnonzero(~uses[:, undetermined].any(axis=1) & ~np.isin(np.arange(len(uses)), spare))
    columns = np.flatnonzero(~unclear)
    values: dict[int, ca.SX] = {}
    used: set[int] = set()
    for block, held in blocks(uses[np.ix_(rows, columns)]):
        own, unknowns = [equations[row] for row in rows[block]], [scalars[i] for i in columns[held]]
        residuals = replaced(stack(equation.residual for equation in own), values)
        if not system.moving_keys(residuals) <= {scalar.key for scalar in unknowns}:
            continue
        value = solution(residuals, unknowns[0].symbol, system) if len(own) == 1 else None
        if value is not None:
            values[unknowns[0].key] = value
        elif free.isdisjoint(symbols_in(residuals)):
            values |= _solved(context, residuals, unknowns, values)
        else:
            continue
        used.update(map(id, own))
    system.initial = [equation for equation in system.initial if id(equation) not in used]
    system.bind(values)
    for key in values:
        del unfixed[key]


def hold_constant(context: Context) -> None:
    """Those that are left become states that stay where they start."""
    for scalar in context.unfixed.values():
        context.system.equations.append(Equation(scalar.name, scalar.rate))


def _solved(
    context: Context, residuals: ca.SX, unknowns: list[Scalar], known: dict[int, ca.SX]
) -> dict[int, ca.SX]:
    system = context.system
    residuals = context.with_frozen_parameters(residuals)
    starts = np.array([system.number(replaced(scalar.start, known)) or 0.0 for scalar in unknowns])
    newton = Newton(stack(s.symbol for s in unknowns), residuals, np.arange(len(unknowns)))
    point = starts[None].copy()
    if not newton.solve(point, np.where(starts == 0, 1.0, np.abs(starts)))[0]:
        raise ModelError(
            f"The initial equations could not be solved for the parameters "
            f"{listing(s.name for s in unknowns)}. "
            "Check the values that they follow from, or give them start values near the solution in the "
            "Modelica text."
        )
    return {scalar.key: ca.SX(value) for scalar, value in zip(unknowns, point[0], strict=True)}
