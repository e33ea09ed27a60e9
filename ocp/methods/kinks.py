"""Tells whether a plan rests on a kink of its objective, where a search along gradients may have stalled."""

import casadi as ca
import numpy as np

from ocp.methods.held import HeldControls
from ocp.results import Plan, Yardstick
from ocp.support.checks import Array
from ocp.symbolic import stack

PROBE = 1e-3  # of a variable's range
WIDER = 4
# A jump in the slope, over the objective's size. A steeper one is a wall, which it never pays to cross.
FAINT = 1e-2
WALL = 100
STALLED = (
    "Shooting ended on a kink of the objective, such as that of a peak, an fmax or a soft limit, and may "
    "have stalled short of the optimum. Use ocp.Radau, or make the limit hard, or bound the quantity by a "
    "free parameter and put the price on that."
)


def rests_on_a_kink(held: HeldControls, plan: Plan, values: Array, scale: Array) -> bool:
    """Across a kink the slope jumps as much over a short way as over a longer one, unlike on a curve."""
    formulation = held.formulation
    dae = held.dae
    room = np.minimum(values - dae.lower[held.symbols], dae.upper[held.symbols] - values)
    random = np.random.default_rng(0).uniform(-1, 1, len(values))
    direction = PROBE * scale * random * (room > WIDER * PROBE * scale)
    if not direction.any():
        return False
    # Each integral and peak on its own too, or a wall would hide the others.
    objective = formulation.objective
    symbols = stack(functional.symbol for functional in formulation.functionals.found_in(objective))
    terms = stack([objective, symbols])
    weights = np.append(1, np.abs(plan.constant(ca.gradient(objective, symbols))) if symbols.numel() else [])
    here = plan.constant(terms)

    def jump(reach: float) -> Array:
        sides = (held.simulate(values + side * reach * direction).constant(terms) for side in (1, -1))
        return weights * np.abs(sum(sides) - 2 * here) / (reach * PROBE)

    stated = formulation.stated
    size = Yardstick(plan).of_objective(stated, float(plan.constant(stated)[0]))
    near = jump(1)
    is_felt = (near > FAINT * size) & (near < WALL * size)
    return bool(is_felt.any() and (is_felt & (2 * near > jump(WIDER))).any())
