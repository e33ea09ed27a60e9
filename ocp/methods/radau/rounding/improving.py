"""Improves an on/off plan by mixed-integer programs on successive linearisations."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.errors import SolveError
from ocp.methods.radau.refinement.estimate import estimate
from ocp.methods.radau.refinement.margins import Margins
from ocp.methods.radau.rounding.fixing import with_fixed
from ocp.methods.radau.rounding.linearised import Proposal, proposal, switch_columns
from ocp.methods.radau.search.optimum import HALTING, Optimum
from ocp.methods.radau.solving.collocation import Collocation
from ocp.methods.radau.transcription.basis import Basis
from ocp.results import Plan, Yardstick
from ocp.solvers import OBJECTIVE, Effort
from ocp.support.checks import Array

MOST_LINEARISATIONS = 6
CLOSE = 0.01  # of the objective: a gap, or a gain, that is not worth another search
MOST_BACK_OFFS = 2
SPARE = 1.5  # times what a limit was missed by
LARGE = 3000  # variables


def gap_of(plan: Plan, relaxed: Plan) -> float:
    """How much dearer it is, over the objective's size."""
    return relaxed.formulation.sign * (plan.objective - relaxed.objective) / _size(relaxed)


def improved(relaxed: Optimum, best: Plan | None, effort: Effort, tolerance: float) -> Iterator[Plan]:
    """Ever better plans, each from a linearisation at the last, judged on the true objective."""
    if best and gap_of(best, relaxed.plan) <= CLOSE:
        return
    full = relaxed.collocation
    dae, layout = full.dae, full.layout
    if full.program.shape[1] > LARGE and len(dae.u) > len(dae.switching) and layout.basis.points > 1:
        # One node an element is far quicker, and the other controls can make up for its error.
        rough = Collocation(full.formulation, full.scenario, layout.mesh, Basis(1, held=True), effort)
        found = list(_searched(rough, relaxed, best, effort, tolerance))
        yield from found
        if found or best:
            return
    yield from _searched(full, relaxed, best, effort, tolerance)


def _searched(
    model: Collocation, relaxed: Optimum, best: Plan | None, effort: Effort, tolerance: float
) -> Iterator[Plan]:
    sign = model.formulation.sign
    close = CLOSE * _size(relaxed.plan)
    columns = switch_columns(model)
    around = relaxed.plan
    radius = np.inf
    failed = None  # the last proposal, as long as there is no plan
    tried = set()
    for _ in range(MOST_LINEARISATIONS):
        model.load(model.scenario)
        at = model.start_from(around.points, around.scale)
        offset = sign * around.objective - model.assembly.values(at)[OBJECTIVE]
        start = model.layout.pack(best.points)[columns].round() if best else None
        found = _with_room(
            model, partial(proposal, model, at if failed is None else failed, radius, start, effort)
        )
        if not found and np.isinf(radius):  # a linearisation may be unbounded
            radius = 1.0
            continue
        if not found or (around is best and found.cost + offset >= sign * around.objective - close):
            return
        plan = None
        if (switches := found.values[columns]).tobytes() not in tried:
            tried.add(switches.tobytes())
            plan = _attempt(relaxed, switches, effort, tolerance)
        if plan and (not best or sign * plan.objective < sign * best.objective):
            best = plan
            yield plan
            # Once what a linearisation promised has come true, another would find the same.
            if (
                gap_of(plan, relaxed.plan) <= CLOSE
                or abs(sign * plan.objective - offset - found.cost) <= close
            ):
                return
        elif model.assembly.is_linear:
            return
        elif around is best:
            radius = min(radius, 1) / 3
        around, failed = (best, None) if best else (around, found.values)


def _with_room(model: Collocation, propose: Callable[[], Proposal | None]) -> Proposal | None:
    """A proposal, made again with margins if the true algebraic equations would have it break a limit.

    Minimum loads that fill a linearised limit to the brim would leave no plan. The margins hold at all times,
    since the next proposal may reach the limit at another.
    """
    found = propose()
    dae = model.dae
    behind = {id(c) for c in model.formulation.constraints if dae.uses(c.excess, model.layout.explicit.kept)}
    for _ in range(MOST_BACK_OFFS if behind else 0):
        if not found:
            break
        errors = estimate(model.plan(found.values))
        misses = {
            key: amounts for key, amounts in errors.overshoots.items() if key in behind and amounts.any()
        }
        if not misses:
            break
        everywhere = {
            key: np.full(amounts.shape, SPARE * amounts.max(axis=0)) for key, amounts in misses.items()
        }
        Margins(model, replace(errors, overshoots=everywhere)).apply()
        if not (safer := propose()):
            break
        found = safer
    return found


def _attempt(relaxed: Optimum, switches: Array, effort: Effort, tolerance: float) -> Plan | None:
    try:
        return with_fixed(relaxed, switches, effort, tolerance)
    except SolveError as error:
        if error.reason in HALTING:
            raise
        return None


def _size(relaxed: Plan) -> float:
    return Yardstick(relaxed).of_objective(relaxed.formulation.stated, relaxed.objective)
