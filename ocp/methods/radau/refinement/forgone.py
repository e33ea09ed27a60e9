"""Estimates what a finer mesh would gain where a control rests on a limit for a whole element.

Such a control looks smooth. Yet the limit's multiplier may be negative for part of the element, and there a
short burst would pay, as at the tip of a price that is interpolated.
"""

import numpy as np

from ocp.methods.radau.solving.collocation import Collocation
from ocp.solvers import Answer
from ocp.support.checks import Array

RESTING = 1e-4  # of a control's scale, from its bound
SAMPLES = 64  # of a multiplier within an element


def forgone_gains(collocation: Collocation, iterate: Answer) -> Array:
    """For each element, in the objective's units and to first order. Only a bounded basis is looked into."""
    layout, dae = collocation.layout, collocation.dae
    basis = layout.basis
    gains = np.zeros(layout.mesh.count)
    if not basis.bounded or basis.control_coefficients == 1:
        return gains
    fractions = (np.arange(SAMPLES) + 0.5) / SAMPLES
    # From the multipliers of Bernstein's coefficients to their density over the element.
    to_density = (basis.to_bernstein / basis.weights) @ basis.algebraic(fractions).T / SAMPLES

    columns = layout.controls.transpose(0, 2, 1)
    values = iterate.values[columns] @ basis.control(fractions).T
    upwards = iterate.bound_multipliers[columns] @ to_density
    reach = collocation.scale[dae.u][:, None]
    above = np.clip(collocation.upper[columns].min(axis=2, keepdims=True) - values, 0, reach)
    below = np.clip(values - collocation.lower[columns].max(axis=2, keepdims=True), 0, reach)
    room = np.minimum(collocation.upper - iterate.values, iterate.values - collocation.lower)
    rests = room[columns].min(axis=2, keepdims=True) < RESTING * reach
    gains += (rests * np.maximum(upwards * above, -upwards * below)).sum(axis=(1, 2))

    if groups := collocation.transcription.bernstein_rows:
        reach = collocation.scaling(iterate.values).rows
        for rows, elements in groups:
            pulling = np.maximum(-iterate.row_multipliers[rows] @ to_density, 0).sum(axis=1)
            np.add.at(gains, elements, pulling * reach[rows].min(axis=1))
    return gains
