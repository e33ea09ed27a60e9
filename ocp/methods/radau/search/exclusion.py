"""Keeps two exclusive controls, such as charging and discharging, from being used together."""

import numpy as np

from ocp.methods.radau.solving.collocation import Collocation
from ocp.support.checks import Array

IN_USE = 1e-6  # of a control's scale


def switch_off_overlaps(collocation: Collocation, w: Array, everywhere: bool) -> list[str]:
    """In each element that uses both controls of a pair, fix the lesser at zero. Returns the pairs' names.

    With `everywhere`, every element is settled at once, so that no new overlap can appear.
    """
    overlapping = []
    for constraint in collocation.formulation.constraints:
        if constraint.exclusion:
            first, second = (_columns(collocation, index) for index in constraint.exclusion)
            threshold = IN_USE * collocation.scale[list(constraint.exclusion)]
            both = (w[first].max(axis=1) > threshold[0]) & (w[second].max(axis=1) > threshold[1])
            if both.any():
                overlapping.append(constraint.name)
                undecided = collocation.upper[first].all(axis=1) & collocation.upper[second].all(axis=1)
                chosen = both | (undecided & everywhere)
                first_wins = w[first].sum(axis=1) >= w[second].sum(axis=1)
                for columns in (second[chosen & first_wins], first[chosen & ~first_wins]):
                    collocation.upper[np.setdiff1d(columns, collocation.fixed_starts)] = 0
    return overlapping


def _columns(collocation: Collocation, index: int) -> Array:
    """A control's columns, one row an element. It is a state if its rate is limited."""
    dae, layout = collocation.dae, collocation.layout
    return layout.element_states[:, :, index] if index in dae.x else layout.controls[:, :, index - dae.u[0]]
