"""Finds equalities that held controls cannot keep while something else moves."""

import numpy as np

from ocp.statement import Formulation


def tie_caveat(formulation: Formulation) -> str:
    """For a method that holds its controls. However short the steps, what is tied to them stands still."""
    dae = formulation.dae
    held = np.setdiff1d(dae.u, list(dae.switching))
    for constraint in formulation.constraints:
        if constraint.equal and not constraint.soft and dae.is_ramped.any():
            used = dae.used(constraint.excess)
            if (
                np.isin(used, held).any()
                and np.isin(dae.sources(constraint.excess), dae.x[dae.is_ramped]).any()
            ):
                name = dae.names[np.intersect1d(used, held)[0]]
                return (
                    f"{constraint.name!r} ties the held control {name!r} to one whose rate is limited, which "
                    f"therefore cannot move. Declare {name!r} with algebraic(), and state that tie "
                    "with equation()."
                )
    return ""
