"""Checks, after a solve, that a model's external parts were what the method took them for."""

import numpy as np

from ocp.errors import SolveError
from ocp.results.plan import Plan
from ocp.results.verification import describe_events, faults_of, verify
from ocp.support.checks import Array

MOST_POINTS = 60
AGREEMENT = 1e-4  # of a result's largest value


def doubts_about(plan: Plan) -> list[str]:
    """What the user should hear of a plan. It is replayed, so that each part lives through it once."""
    try:
        return _doubts(plan) if plan.dae.externals else []
    finally:
        plan.scenario.release()


def _doubts(plan: Plan) -> list[str]:
    # A method that runs through time relies neither on derivatives nor on a mode for each point.
    runs_through_time = plan.held is not None
    doubts = [] if runs_through_time else derivative_doubts(plan)
    try:
        report = verify(plan)
    except SolveError as error:
        return [*doubts, f"This plan cannot be simulated. {error}"]
    doubts += plan.replay.doubts
    if runs_through_time:
        return doubts
    outcome = "it passes in simulation" if report.ok else f"in simulation {faults_of(report)[0]}"
    if any(event.kind == "state" for event in report.events) or (report.events and not report.ok):
        doubts.append(
            f"Along this plan, {describe_events(report.simulation)}. The optimiser cannot see across a "
            f"switch, so the plan may not be the best; {outcome}."
        )
    elif place := _hidden_memory(plan):
        doubts.append(
            f"{place} the FMU gives other values than the optimiser got for the same states and inputs. It "
            f"has a memory, such as a delay, so the plan may not be the best; {outcome}."
        )
    return doubts


def derivative_doubts(plan: Plan) -> list[str]:
    """Where along a plan the derivatives that led to it cannot be trusted."""
    dae = plan.dae
    doubts = []
    for part, binding in zip(dae.externals, plan.scenario.bindings, strict=False):
        rows = 1 + _spread(len(plan.times) - 1)
        if finding := binding.audit(dae.evaluator(part.given)(plan.table[rows])):
            when = plan.horizon.describe(plan.times[rows[finding.row]])
            doubts.append(f"In {part.name!r} at {when}, {finding.text}")
    return doubts


def _hidden_memory(plan: Plan) -> str:
    """Where the replay of a part first differs from the optimiser's view of it, in words."""
    dae, horizon = plan.dae, plan.horizon
    parts = zip(dae.externals, dae.external_states, plan.replay.witnesses, strict=True)
    for part, states, witnesses in parts:
        if not (part.view and witnesses):
            continue
        points = np.array([witnesses[row].point for row in _spread(len(witnesses))])
        seen = np.array([witnesses[row].results[part.rows] for row in _spread(len(witnesses))])
        # What stays near zero counts by its scale, and a derivative by what it would do to its state.
        scales = np.append(plan.scale[states] / horizon.length, plan.scale[dae.used(part.outputs)])
        expected = dae.evaluator(part.opaque(part.given))(points)[:, part.rows]
        differs = np.abs(expected - seen) > AGREEMENT * (np.abs(seen).max(axis=0) + 0.01 * scales)
        for row in np.flatnonzero(differs.any(axis=1))[:1]:
            return f"In {part.name!r} at {horizon.describe(points[row, dae.time])},"
    return ""


def _spread(count: int) -> Array:
    """Some indices, evenly over so many."""
    return np.unique(np.linspace(0, count - 1, MOST_POINTS).astype(int))
