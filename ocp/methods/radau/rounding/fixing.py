"""Solves for whatever else is free, once the whole controls are chosen."""

import numpy as np

from ocp.methods.radau.refinement.estimate import estimate
from ocp.methods.radau.refinement.margins import Margins
from ocp.methods.radau.rounding.linearised import switch_columns
from ocp.methods.radau.search.optimum import Optimum, RoundingError, find_optimum
from ocp.results import Plan, faults_beside_objective, verify
from ocp.solvers import Effort
from ocp.support.checks import Array

MOST_BACK_OFFS = 4


def with_fixed(relaxed: Optimum, switches: Array, effort: Effort, tolerance: float) -> Plan:
    """The plan with these `switches`, as [step, control]. It passes in simulation, or this raises."""
    collocation = relaxed.collocation
    columns = switch_columns(relaxed.collocation)
    collocation.load(collocation.scenario)
    collocation.lower[columns] = collocation.upper[columns] = switches
    start = relaxed.plan
    for _ in range(MOST_BACK_OFFS):
        start = find_optimum(collocation, [start.points], effort, scale=start.scale, explain=False).plan
        report = verify(start, tolerance)
        faults = faults_beside_objective(report)
        if not faults and np.isfinite(report.objective):
            # A cost that the quadrature misjudges, as at a soft limit's kink, makes no plan infeasible.
            return start if report.ok else start.restated(start.formulation, report.objective)
        Margins(collocation, estimate(start)).apply()
    raise RoundingError(f"The closest fails in simulation: {'; '.join(faults)}.")
