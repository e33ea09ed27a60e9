"""Finds the controls that leave their bounds between the nodes of a fixed mesh."""

import numpy as np

from ocp.results import Plan
from ocp.signals import sides_of
from ocp.support.checks import listing
from ocp.symbolic import entries, stack

TOLERATED = 0.01  # of a control's range
VAST = 1e3  # times the range in the plan
FRACTIONS = np.linspace(0, 1, 17)


def overshoots(plan: Plan) -> str:
    """A warning that names the worst of them, or nothing."""
    dae = plan.dae
    controls = dae.used(stack(variable.symbol for variable in dae.declared if variable.kind == "control"))
    found = []
    for constraint in plan.formulation.constraints:
        if constraint.kind in ("bound", "limit"):
            for left, right in zip(entries(constraint.left), entries(constraint.right), strict=True):
                sides = [dae.index_of.get(side.element_hash()) for side in (left, right)]
                found += [(index, left - right) for index in sides if index in controls]
    if not found:
        return ""
    indices = np.array([index for index, _ in found])
    times, after = sides_of(plan.path.edges, FRACTIONS)
    points = plan.points(times, after)
    excess = np.nan_to_num(plan.evaluate(stack(expr for _, expr in found), points))
    width = (dae.upper - dae.lower)[indices]
    # Without two bounds near the plan, the range is the plan's own.
    own = np.maximum(np.ptp(plan.table[1:, indices], axis=0), TOLERATED * plan.scale[indices])
    shares = excess.max(axis=0) / np.where((width > 0) & (width < VAST * own), width, own)
    worst = int(shares.argmax())
    if shares[worst] <= TOLERATED:
        return ""
    index, row = indices[worst], excess[:, worst].argmax()
    others = [dae.names[i] for i in np.unique(indices[shares > TOLERATED]) if i != index]
    also = f", and so do {listing(others)}" if len(others) > 1 else f", and so does {listing(others)}"
    # A control whose rate is limited is a state here, and only more elements keep those within bounds.
    cure = 'Radau(..., controls="bounded") to keep it within them, or ' if index in dae.u else ""
    return (
        f"The control {dae.names[index]!r} leaves its bounds between the nodes{also if others else ''}: it "
        f"is {points[row, index]:.3g} at {plan.horizon.describe(times[row])}. Use {cure}p.solve() to refine "
        "the mesh until all limits hold."
    )
