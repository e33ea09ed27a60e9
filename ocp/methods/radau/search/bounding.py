"""Says how far from the best a local optimum may be, where a cost is not convex."""

from dataclasses import replace

import casadi as ca

from ocp.errors import SolveError
from ocp.methods.radau.search.optimum import Optimum, find_optimum
from ocp.methods.radau.solving.collocation import Collocation
from ocp.methods.rough.convexity import Convexity
from ocp.results import Yardstick
from ocp.solvers import Effort

WIDE = 0.01  # of the objective


def bounded(optimum: Optimum, effort: Effort) -> Optimum:
    """With the bound of a convex problem that lies below it, and a caveat if that is far off or unknown."""
    solved, plan = optimum.collocation, optimum.plan
    convexity = Convexity(solved.formulation)
    if not (concave := convexity.concave(solved.scenario)):
        return optimum
    bound = None
    if convex := convexity.convexified(solved.scenario):
        layout = solved.layout
        lower = Collocation(convex, solved.scenario.on(convex.dae), layout.mesh, layout.basis, effort)
        try:
            found = find_optimum(
                lower, [plan.points], effort, scale=plan.scale, explain=False, is_relaxed=True
            )
            bound = min(found.plan.objective, plan.objective, key=lambda value: convex.sign * value)
        except SolveError as error:
            if error.reason == "interrupted":
                raise
    size = Yardstick(plan).of_objective(plan.formulation.stated, plan.objective)
    if bound is not None and abs(plan.objective - bound) <= WIDE * size:
        return replace(optimum, bound=bound)
    reach = "" if bound is None else f": it reaches {plan.objective:.6g}, and the bound is {bound:.6g}"
    return doubted(replace(optimum, bound=bound), concave, reach)


def doubted(optimum: Optimum, concave: list[ca.SX], reach: str = "") -> Optimum:
    """With a caveat on these corners, if there are any."""
    if not concave:
        return optimum
    caveat = (
        f"The cost is not convex at {optimum.plan.dae.text(concave[0])}, as when exports earn more than "
        f"imports cost. So a better plan than this local optimum may exist{reach}. If the problem is linear, "
        "ocp.MixedInteger finds the best."
    )
    return replace(optimum, caveat=f"{optimum.caveat} {caveat}".strip())
