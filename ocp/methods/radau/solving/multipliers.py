"""Reads shadow prices and costates from the program's multipliers."""

import numpy as np

from ocp.methods.radau.solving.collocation import Collocation
from ocp.results import Sensitivities
from ocp.solvers import Answer
from ocp.statement import Constraint
from ocp.support.checks import Array


def sensitivities(collocation: Collocation, iterate: Answer) -> Sensitivities:
    formulation = collocation.formulation
    transcription = collocation.transcription
    basis = collocation.layout.basis
    prices = {constraint.name: 0.0 for constraint in formulation.constraints if not constraint.exclusion}
    for rows in transcription.rows:
        prices[rows.constraint.name] += rows.sign * float(iterate.row_multipliers[rows.indices].sum())
    for constraint in formulation.constraints:
        if constraint.indices is not None:
            prices[constraint.name] += float(bound_pressure(collocation, iterate, constraint).sum())

    # The Lagrangian holds m (D x - h f) where the Hamiltonian holds h w (L + costate f).
    defects = formulation.sign * iterate.row_multipliers[transcription.defects]
    at_nodes = (-defects / basis.weights[:, None]).reshape(len(collocation.layout.node_times), -1)
    return Sensitivities(prices, np.vstack([basis.derivative[:, 0] @ defects[0], at_nodes]))


def bound_pressure(collocation: Collocation, iterate: Answer, bound: Constraint) -> Array:
    """For each column, the gain from loosening this bound on it; zero where something else holds it."""
    assert bound.indices is not None
    own = np.isin(collocation.layout.symbol_of_column(), bound.indices)
    own[collocation.fixed_starts] = False
    if bound.left.is_constant():
        return own * np.maximum(-iterate.bound_multipliers, 0)
    switched_off = (collocation.upper == 0) & (collocation.program.upper > 0)
    return own * np.maximum(iterate.bound_multipliers, 0) * ~switched_off
