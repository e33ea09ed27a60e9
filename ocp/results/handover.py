"""Looks just past the end of a plan, where a held input may take its next value."""

import casadi as ca
import numpy as np

from ocp.results.plan import Plan
from ocp.results.verification import DEFAULT_TOLERANCE
from ocp.results.yardstick import Yardstick
from ocp.simulation import masked


def limit_due_next(plan: Plan) -> str:
    """A warning if the plan ends by breaking a limit that a held input brings in at that very instant."""
    dae, formulation = plan.dae, plan.formulation
    coming = {
        i: signal.following for i, signal in plan.scenario.signals.items() if np.isfinite(signal.following)
    }
    point = plan.table[-1:].copy() if coming and not plan.scenario.horizon.free else None
    if point is None or np.array_equal(point[0, list(coming)], list(coming.values())):
        return ""
    point[0, list(coming)] = list(coming.values())
    if dae.z.size and (dae.externals or not dae.newton.solve(point, plan.scale)[0]):
        point[0, dae.z] = plan.table[-1, dae.z]
    yardstick = Yardstick(plan)
    for constraint in formulation.path_limits.constraints:
        if not np.isin(dae.sources(constraint.excess), dae.u).any():
            excess = masked(
                ca.fabs(constraint.excess) if constraint.equal else constraint.excess, constraint.window
            )
            last, due = plan.evaluate(excess, np.vstack([plan.table[-1:], point]))
            if (
                due - np.maximum(last, 0) > DEFAULT_TOLERANCE * yardstick.of_constraint(constraint, True)
            ).any():
                return (
                    f"{constraint.name!r} tightens just as the horizon ends, at "
                    f"{plan.horizon.describe(plan.horizon.end)}, and the plan then misses it by "
                    f"{due.max():.4g}: a held value counts only after its time. To meet it, state it with "
                    "p.final(...) or let the horizon run on; if it is not meant, end the series before that "
                    "value."
                )
    return ""
