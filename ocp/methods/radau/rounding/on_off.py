"""Collocation with on/off controls: relax, round, repair, and solve again for whatever else is free."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ocp.errors import Conflict, InfeasibleError, ModelError, SolveError
from ocp.methods.interface import Task
from ocp.methods.radau.refinement.estimate import estimate
from ocp.methods.radau.refinement.margins import Margins
from ocp.methods.radau.rounding.repair import Repair, rounded
from ocp.methods.radau.search.optimum import FINAL, Optimum, find_optimum
from ocp.methods.radau.solving.collocation import Collocation
from ocp.methods.start import Guess
from ocp.methods.stepping.stages import carried_start
from ocp.results import Plan, Sensitivities, faults_of, plan_of, verify
from ocp.solvers import Effort
from ocp.support.checks import Array

MOST_BACK_OFFS = 4


class RoundingError(InfeasibleError):
    """The relaxation has a plan, but no on/off plan was found near it."""


def whole_plan(relaxed: Optimum, effort: Effort, tolerance: float) -> Optimum:
    """An on/off plan that passes in simulation. Its bound is the relaxation's objective."""
    collocation, scenario, dae = relaxed.collocation, relaxed.collocation.scenario, relaxed.collocation.dae
    found = []
    cause = ""
    steps = collocation.layout.mesh.steps
    with contextlib.suppress(ModelError):  # too stiff or too wide for a repair, but rounding alone may do
        if len(dae.switching) == len(dae.u) and not np.isnan(carried_start(scenario)).any():
            try:
                repair = Repair(relaxed.plan, steps, effort)
                found.append(plan_of(repair.solve(Task(repair, collocation.formulation, scenario, Guess()))))
            except SolveError as error:
                if error.reason in FINAL:
                    raise
                raise _no_plan(collocation, f" {error}", getattr(error, "conflicts", ())) from None
    for switches in () if found else _candidates(relaxed, effort):
        try:
            found.append(_with_fixed(relaxed, switches, effort, tolerance))
        except RoundingError as error:
            cause = f" {error}"
        except SolveError as error:
            if error.reason in FINAL:
                raise
    if not found:
        raise _no_plan(collocation, cause)
    best = min(found, key=lambda plan: collocation.formulation.sign * plan.objective)
    return replace(relaxed, plan=best, sensitivities=Sensitivities(), bound=relaxed.plan.objective)


def _no_plan(collocation: Collocation, cause: str, conflicts: Sequence[Conflict] = ()) -> RoundingError:
    return RoundingError(
        "With its on/off controls anywhere between 0 and 1 the problem has a plan, but no on/off plan on "
        f"{collocation.layout.mesh.count} elements was found near it.{cause or ' Try more elements.'}",
        conflicts,
    )


def _candidates(relaxed: Optimum, effort: Effort) -> list[Array]:
    steps = relaxed.collocation.layout.mesh.steps
    found = [rounded(relaxed.plan, steps, keeps_sum) for keeps_sum in (True, False)]
    if not np.allclose(found[0], relaxed.iterate.values[_switch_columns(relaxed.collocation)], atol=1e-6):
        with contextlib.suppress(ModelError, InfeasibleError):
            found.append(Repair(relaxed.plan, steps, effort).switches(relaxed.collocation.scenario))
    return list({switches.tobytes(): switches for switches in found}.values())


def _switch_columns(collocation: Collocation) -> Array:
    dae = collocation.dae
    return np.unique(collocation.layout.controls[:, 0, np.isin(dae.u, list(dae.switching))], axis=0)


def _with_fixed(relaxed: Optimum, switches: Array, effort: Effort, tolerance: float) -> Plan:
    collocation = relaxed.collocation
    columns = _switch_columns(relaxed.collocation)
    collocation.load(collocation.scenario)
    collocation.lower[columns] = collocation.upper[columns] = switches
    start = relaxed.plan
    for _ in range(MOST_BACK_OFFS):
        start = find_optimum(collocation, [start.points], effort, scale=start.scale, explain=False).plan
        faults = faults_of(verify(start, tolerance))
        if not faults:
            return start
        Margins(collocation, estimate(start)).apply()
    raise RoundingError(f"The closest fails in simulation: {'; '.join(faults)}.")
