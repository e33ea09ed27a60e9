"""Collocation with on/off controls: relax, round, repair, and solve again for whatever else is free."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ocp.errors import Conflict, InfeasibleError, ModelError, SolveError
from ocp.methods.interface import Task
from ocp.methods.radau.rounding.fixing import with_fixed
from ocp.methods.radau.rounding.improving import gap_of, improved
from ocp.methods.radau.rounding.linearised import switch_columns
from ocp.methods.radau.rounding.repair import Repair, rounded
from ocp.methods.radau.search.optimum import FINAL, Optimum, RoundingError
from ocp.methods.radau.solving.collocation import Collocation
from ocp.methods.start import Guess
from ocp.methods.stepping.stages import carried_start
from ocp.methods.ties import tie_caveat
from ocp.results import Plan, Sensitivities, Solution, Yardstick, plan_of
from ocp.solvers import Effort
from ocp.support.checks import Array

WORTH_A_ROUNDING = 0.02  # a gap
# What rounding adds to the price of soft constraints, over the relaxation's objective.
WORTH_A_REPAIR = 0.01
WORTH_A_WARNING = 10


def whole_plan(relaxed: Optimum, effort: Effort, tolerance: float) -> Optimum:
    """An on/off plan that passes in simulation."""
    # Not the effort's own best, which is the last optimum, whether or not that passes.
    kept = Effort(began=effort.began)
    kept.keep(lambda: Solution(relaxed.plan, relaxed.collocation.stats(effort)))
    best = relaxed.plan
    dae, sign = best.dae, best.formulation.sign

    def consider(plan: Plan) -> None:
        nonlocal best
        if best is relaxed.plan or sign * plan.objective < sign * best.objective:
            best = plan
            kept.keep(lambda: Solution(plan, relaxed.collocation.stats(effort)))

    def rounding() -> Iterator[Plan]:
        if best is relaxed.plan or gap_of(best, relaxed.plan) > WORTH_A_ROUNDING:
            yield from _whole_plans(relaxed, effort, tolerance)

    def improving() -> Iterator[Plan]:
        return improved(relaxed, None if best is relaxed.plan else best, effort, tolerance)

    with kept.catching_ctrl_c():
        # Rounding alone is good where nothing else is free, and otherwise often leaves no plan.
        steps = [rounding, improving]
        failure: SolveError | None = None
        for step in steps if len(dae.switching) == len(dae.u) else steps[::-1]:
            try:
                for plan in step():
                    consider(plan)
            except SolveError as error:
                if error.reason == "interrupted" or (error.reason in FINAL and best is relaxed.plan):
                    raise
                failure = error
        if best is relaxed.plan:
            assert failure
            raise failure
        size = abs(relaxed.plan.objective)
        if _price(best) - _price(relaxed.plan) > WORTH_A_REPAIR * size:
            with contextlib.suppress(ModelError, SolveError):  # the plan at hand will do
                repair = Repair(relaxed.plan, relaxed.collocation.layout.mesh.steps, effort)
                switches = repair.switches(relaxed.collocation.scenario, keeps_soft=True)
                consider(with_fixed(relaxed, switches, effort, tolerance))
    caveat = f"{relaxed.caveat} {tie_caveat(best.formulation)}".strip()
    added = _price(best) - _price(relaxed.plan)
    if added and added > WORTH_A_WARNING * Yardstick(best).of_objective(best.formulation.stated, size):
        caveat += (
            f" Rounding the on/off controls adds {added:.3g} to the price of the soft constraints, so a far "
            "better plan may exist. Make them hard, or try another method."
        )
    bound = _bound(relaxed, best, tolerance)
    return replace(relaxed, plan=best, sensitivities=Sensitivities(), caveat=caveat.strip(), bound=bound)


def _price(plan: Plan) -> float:
    """What is paid for soft constraints."""
    formulation = plan.formulation
    if not any(constraint.soft for constraint in formulation.constraints):
        return 0.0
    return formulation.sign * (plan.objective - float(plan.constant(formulation.stated)[0]))


def _bound(relaxed: Optimum, best: Plan, tolerance: float) -> float | None:
    """The relaxation's objective, unless its scales or a better plan put it in doubt."""
    bound = relaxed.plan.objective if relaxed.bound is None else relaxed.bound
    excess = best.formulation.sign * (bound - best.objective)
    if relaxed.iterate.is_coarse:
        return None
    if excess <= 0:
        return bound
    is_close = excess <= tolerance * Yardstick(best).of_objective(best.formulation.stated, best.objective)
    return best.objective if is_close else None


def _whole_plans(relaxed: Optimum, effort: Effort, tolerance: float) -> Iterator[Plan]:
    """At least one, or it raises."""
    collocation, scenario, dae = relaxed.collocation, relaxed.collocation.scenario, relaxed.collocation.dae
    is_found = False
    cause = ""
    steps = collocation.layout.mesh.steps
    with contextlib.suppress(ModelError):  # too stiff or too wide for a repair, but rounding alone may do
        if len(dae.switching) == len(dae.u) and not np.isnan(carried_start(scenario)).any():
            try:
                repair = Repair(relaxed.plan, steps, effort)
                yield plan_of(repair.solve(Task(repair, collocation.formulation, scenario, Guess())))
                return
            except SolveError as error:
                if error.reason in FINAL:
                    raise
                raise _no_plan(collocation, f" {error}", getattr(error, "conflicts", ())) from None
    for switches in _candidates(relaxed, effort):
        try:
            yield with_fixed(relaxed, switches, effort, tolerance)
            is_found = True
        except RoundingError as error:
            cause = f" {error}"
        except SolveError as error:
            if error.reason in FINAL:
                raise
    if not is_found:
        raise _no_plan(collocation, cause)


def _no_plan(collocation: Collocation, cause: str, conflicts: Sequence[Conflict] = ()) -> RoundingError:
    return RoundingError(
        "With its on/off controls anywhere between 0 and 1 the problem has a plan, but no on/off plan on "
        f"{collocation.layout.mesh.count} elements was found near it.{cause or ' Try more elements.'}",
        conflicts,
    )


def _candidates(relaxed: Optimum, effort: Effort) -> list[Array]:
    steps = relaxed.collocation.layout.mesh.steps
    found = [rounded(relaxed.plan, steps, keeps_sum) for keeps_sum in (True, False)]
    if not np.allclose(found[0], relaxed.iterate.values[switch_columns(relaxed.collocation)], atol=1e-6):
        with contextlib.suppress(ModelError, InfeasibleError):
            found.append(Repair(relaxed.plan, steps, effort).switches(relaxed.collocation.scenario))
    return list({switches.tobytes(): switches for switches in found}.values())
