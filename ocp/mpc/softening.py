"""A problem's limits turned into steep prices, for when no plan can meet them all."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ocp.errors import SolveError
from ocp.formulation import Constraint, Formulation
from ocp.piecewise import Piecewise
from ocp.scenario import Scenario
from ocp.simulation import integrate, start_point
from ocp.verification import Yardstick

STEEPNESS = 1e3  # missing a limit by its whole range throughout costs so many times the objective


def softened(formulation: Formulation, scenario: Scenario) -> Formulation:
    """Limits on the controls alone stay hard, and so do the bounds that keep the algebraics defined."""
    dae, horizon = formulation.dae, scenario.horizon
    usual = {i: Piecewise.constant(horizon.start, horizon.end, dae.default_point[i]) for i in dae.u.tolist()}
    signals = scenario.signals | usual
    run = integrate(
        scenario, signals, start_point(scenario, signals), dae.nominal, formulation.functionals, "guess"
    )
    yardstick, width = Yardstick(run), dae.widths(run._table[0])
    is_bounded = np.isfinite(dae.upper - dae.lower)
    yardstick.spread = np.where(is_bounded, width, yardstick.spread)
    objective = yardstick.of_objective(formulation.stated, run._constant(formulation.stated)[0])
    if not np.isfinite(objective):
        raise SolveError("The objective is NaN or infinite under the default controls.", "not a number")
    # A control whose rate is limited is a state here, but its bounds are still an actuator's.
    states = dae.x[
        [
            name.partition("[")[0] not in {v.name for v in dae.declared if v.kind == "control"}
            for name in dae.names[: len(dae.x)]
        ]
    ]

    constraints: list[Constraint] = []
    for constraint in formulation.constraints:
        is_path = formulation.is_path(constraint)
        if constraint.exclusion or (
            constraint.indices is not None and not np.isin(constraint.indices, states).all()
        ):
            continue  # the model states these again
        if constraint.soft or (is_path and not dae.uses(constraint.excess, np.append(states, dae.z))):
            constraints.append(constraint)
            continue
        sizes = yardstick.of_constraint(constraint, is_path)
        prices = (
            STEEPNESS * objective / np.where(sizes > 1e-200, sizes, 1.0) / (horizon.length if is_path else 1)
        )
        constraints += [
            replace(
                constraint,
                left=constraint.left[entry],
                right=constraint.right[entry],
                soft=price,
                indices=None,
            )
            for entry, price in enumerate(prices.tolist())
        ]
    loose = copy.copy(dae)
    freed = np.isin(np.arange(dae.size), states)
    loose.lower, loose.upper = np.where(freed, -np.inf, dae.lower), np.where(freed, np.inf, dae.upper)
    loose.nominal = np.where(freed & np.isnan(dae.nominal) & is_bounded, width, dae.nominal)
    loose.limits = []
    loose.declared = [
        replace(v, lower=np.full(v.size, -np.inf), upper=np.full(v.size, np.inf))
        if v.kind in ("state", "output")
        or not np.isin([dae.index_of.get(e.element_hash(), -1) for e in v.entries], dae.moving).all()
        else v
        for v in dae.declared
    ]
    return Formulation(loose, formulation.stated, formulation.sign, constraints, formulation.functionals)
