"""Tells a control's bound that stands for "no limit" from one that says how large the control is."""

import numpy as np

from ocp.statement import Linearization, Scenario
from ocp.support.checks import Array
from ocp.support.memory import MOST_NUMBERS

WIDE = 1e5
OVERWHELMING = 1e4


def vast_controls(scenario: Scenario) -> Array:
    """Those whose range would drive each state that they reach far beyond the size that is known of it."""
    dae = scenario.dae
    width = dae.upper - dae.lower
    wide = dae.u[(np.isfinite(width) & (width >= WIDE) & np.isnan(dae.nominal))[dae.u]]
    if not wide.size or dae.externals or len(dae.moving) ** 2 > MOST_NUMBERS:
        return wide[:0]
    point = scenario.first_point()
    point[wide] = np.clip(0, dae.lower, dae.upper)[wide]
    slopes = np.abs(Linearization(dae, np.append(dae.x, wide)).derivatives(point[None])[0])
    settling = np.maximum(np.diag(slopes), 1 / scenario.horizon.length)
    moves = slopes[:, len(dae.x) :] * width[wide] / settling[:, None]
    bounds = [np.where(np.abs(bound) < WIDE, bound, 0) for bound in (dae.lower, dae.upper)]
    sizes = np.nan_to_num(np.abs([scenario.values, dae.nominal, *bounds])).max(axis=0)[dae.x, None]
    is_reached = (moves > 0) & (sizes > 0)
    return wide[is_reached.any(axis=0) & (moves > OVERWHELMING * sizes).all(axis=0, where=is_reached)]
