"""Counts the values that a grid needs if it is to meet each step of a rounded control."""

import math

import casadi as ca
import numpy as np

from ocp.statement import Formulation, Scenario
from ocp.support.checks import finite
from ocp.symbolic import has_operation, step_nodes

ROUNDINGS = (ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_REMAINDER)


def wanted_counts(formulation: Formulation, scenario: Scenario) -> dict[int, int]:
    """By the index of each continuous control that is rounded."""
    dae = formulation.dae
    whole = formulation.everything
    counts: dict[int, int] = {}
    for node in step_nodes(whole, ROUNDINGS) if has_operation(whole, ROUNDINGS) else ():
        if formulation.functionals.found_in(node):
            continue
        turns = node.dep(0) / node.dep(1) if node.n_dep() == 2 else node.dep(0)
        for index in np.setdiff1d(np.intersect1d(dae.used(turns), dae.u), list(dae.switching)).tolist():
            ends = np.tile(scenario.first_point(), (2, 1))
            ends[:, index] = dae.lower[index], dae.upper[index]
            steps = math.ceil(np.ptp(finite(dae.evaluator(turns)(ends))))
            counts[index] = max(counts.get(index, 0), 2 * steps + 1)
    return counts
