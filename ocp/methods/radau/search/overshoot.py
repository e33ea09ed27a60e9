"""Finds the controls that leave their bounds between the nodes of a fixed mesh."""

import casadi as ca
import numpy as np

from ocp.results import Plan
from ocp.signals import sides_of
from ocp.support.checks import listing
from ocp.symbolic import are_affine, entries, stack

TOLERATED = 0.01  # of a control's range
VAST = 1e3  # times the range in the plan
FRACTIONS = np.linspace(0, 1, 17)


def overshoots(plan: Plan) -> str:
    """A warning that names the worst of them, or nothing."""
    dae = plan.dae
    controls = dae.used(stack(variable.symbol for variable in dae.declared if variable.kind == "control"))
    found = []
    for constraint in plan.formulation.constraints:
        if constraint.kind in ("bound", "limit", "stated") and not constraint.equal:
            gate = 1 if constraint.window is None else constraint.window
            for left, right in zip(entries(constraint.left), entries(constraint.right), strict=True):
                excess = ca.if_else(gate, left - right, 0)
                sides = [dae.index_of.get(side.element_hash()) for side in (left, right)]
                if bare := [index for index in sides if index in controls]:
                    found += [(index, excess, bool(constraint.soft)) for index in bare]
                elif (index := _only_control(plan, left - right)) is not None:
                    size = np.abs(plan.evaluate(stack([left, right]), plan.table[1:])).max() or np.inf
                    in_its_units = excess * np.abs(plan.table[1:, index]).max() / size
                    found.append((index, in_its_units, bool(constraint.soft)))
    if not found:
        return ""
    of_each, excesses, is_soft = zip(*found, strict=True)
    indices = np.array(of_each)
    times, after = sides_of(plan.path.edges, FRACTIONS)
    points = plan.points(times, after)
    excess = np.nan_to_num(plan.evaluate(stack(excesses), points))
    # A soft limit may be passed by as much as is paid for at the nodes.
    excess -= np.multiply(is_soft, plan.evaluate(stack(excesses), plan.table[1:]).max(axis=0, initial=0))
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
    is_linear = are_affine(excesses[worst], dae.part(dae.u)).all() and not dae.uses(excesses[worst], dae.z)
    shape = "bounded" if is_linear and not is_soft[worst] else "constant"
    cure = f'Radau(..., controls="{shape}") to keep it within them, or ' if index in dae.u else ""
    return (
        f"The control {dae.names[index]!r} leaves its bounds between the nodes{also if others else ''}: it "
        f"is {points[row, index]:.3g} at {plan.horizon.describe(times[row])}. Use {cure}p.solve() to refine "
        "the mesh until all limits hold."
    )


def _only_control(plan: Plan, excess: ca.SX) -> int | None:
    """The control that a limit bounds in other words, as `u**2 <= 1` does."""
    dae = plan.dae
    sources = np.setdiff1d(dae.sources(excess), [*dae.z, *dae.p])
    return int(sources[0]) if len(sources) == 1 and sources[0] in dae.u else None
