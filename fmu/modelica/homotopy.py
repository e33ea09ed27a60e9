"""Follows a homotopy from the simplified equations to the actual ones, to guess the root that is meant.

A load on a line has a second root, at a collapsed voltage, and start values alone often lead there.
"""

import casadi as ca
import numpy as np

from ocp.fmu.modelica.elimination import Elimination
from ocp.fmu.modelica.matching import appearances
from ocp.fmu.modelica.starts import Starts
from ocp.fmu.modelica.system import Origin, Scalar, System, each_replaced, replaced, with_values
from ocp.support.checks import Array
from ocp.symbolic import Newton, blocks, stack, symbols_in

STEPS = np.linspace(0, 1, 11)


def resolve_homotopy(system: System, elimination: Elimination, starts: Starts) -> None:
    """Improve the guesses of the algebraic loops, and leave only the actual equations."""
    if system.homotopy is None:
        return
    known = {state.key: ca.SX(system.number(start) or 0) for state, start in starts.values.items()}
    residuals = [equation.residual for equation in elimination.equations]
    for rows, columns in blocks(appearances(residuals, elimination.kept)):
        scalars = [elimination.kept[column] for column in columns]
        root = _followed(stack(residuals[row] for row in rows), scalars, known, system)
        for scalar, value in zip(scalars, () if root is None else root, strict=False):
            scalar.start, scalar.origin = ca.SX(value), max(scalar.origin, Origin.LIBRARY)
    actual = {system.homotopy.key: ca.SX(1)}
    system.bind(actual)
    elimination.put_in(actual)
    starts.equations = with_values(starts.equations, actual)
    starts.values = each_replaced(starts.values, actual)


def _followed(
    residuals: ca.SX, scalars: list[Scalar], known: dict[int, ca.SX], system: System
) -> Array | None:
    """The root at the end of a loop's path, with all else at its start, if that path can be followed."""
    assert system.homotopy is not None
    held = symbols_in(residuals)
    if system.homotopy.key not in held:
        return None
    own = [*scalars, system.homotopy]
    keys = held.keys() - {scalar.key for scalar in own}
    others = {key: known.get(key, _start(system.by_key.get(key), system)) for key in keys}
    newton = Newton(stack(s.symbol for s in own), replaced(residuals, others), np.arange(len(scalars)))
    point = np.array([[float(_start(scalar, system)) for scalar in own]])
    scale = np.array(
        [abs(system.number(s.nominal) or at or 1.0) for s, at in zip(own, point[0], strict=True)]
    )
    for share in STEPS:
        point[0, -1] = share
        if not newton.solve(point, scale)[0]:
            return None
    # Where the root is zero, as without a load, rounding noise would pass for a magnitude.
    return np.where(np.abs(point[0]) > 1e-9 * scale, point[0], 0)[:-1]


def _start(scalar: Scalar | None, system: System) -> ca.SX:
    return ca.SX((system.number(scalar.start) if scalar else None) or 0)
