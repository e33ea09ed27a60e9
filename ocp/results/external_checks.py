"""Checks, after a solve, that a model's external parts were what the method took them for."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ocp.errors import SolveError
from ocp.support.checks import Array

if TYPE_CHECKING:
    from ocp.results.solution import Solution

MOST_POINTS = 60
AGREEMENT = 1e-4  # of a result's largest value


def doubts_about(solution: Solution) -> list[str]:
    """What the user should hear of a plan. It is replayed, so that each part lives through it once."""
    # A method that runs through time relies neither on derivatives nor on a mode for each point.
    runs_through_time = solution._plan is not None
    doubts = [] if runs_through_time else derivative_doubts(solution)
    try:
        report = solution.verify()
    except SolveError as error:
        return [*doubts, f"This plan cannot be simulated. {error}"]
    doubts += report.simulation._doubts
    if runs_through_time:
        return doubts
    outcome = "it passes in simulation" if report.ok else f"in simulation {report._faults()[0]}"
    if any(event.kind == "state" for event in report.events) or (report.events and not report.ok):
        doubts.append(
            f"Along this plan, {report._describe_events()}. The optimiser cannot see across a "
            f"switch, so the plan may not be the best; {outcome}."
        )
    elif place := _hidden_memory(solution):
        doubts.append(
            f"{place} the FMU gives other values than the optimiser got for the same states and inputs. It "
            f"has a memory, such as a delay, so the plan may not be the best; {outcome}."
        )
    return doubts


def derivative_doubts(solution: Solution) -> list[str]:
    """Where along a plan the derivatives that led to it cannot be trusted."""
    dae, doubts = solution._dae, []
    for part, binding in zip(dae.externals, solution._scenario.bindings, strict=False):
        rows = 1 + _spread(len(solution._times) - 1)
        if finding := binding.audit(dae.evaluator(part.given)(solution._table[rows])):
            when = solution._horizon.describe(solution._times[rows[finding.row]])
            doubts.append(f"In {part.name!r} at {when}, {finding.text}")
    return doubts


def _hidden_memory(solution: Solution) -> str:
    """Where the replay of a part first differs from the optimiser's view of it, in words."""
    dae, horizon = solution._dae, solution._horizon
    for part, states, witnesses in zip(
        dae.externals, dae.external_states, solution._replay._witnesses, strict=True
    ):
        if not (part.view and witnesses):
            continue
        points = np.array([witnesses[row].point for row in _spread(len(witnesses))])
        seen = np.array([witnesses[row].results[part.rows] for row in _spread(len(witnesses))])
        # What stays near zero counts by its scale, and a derivative by what it would do to its state.
        scales = np.append(solution._scale[states] / horizon.length, solution._scale[dae.used(part.outputs)])
        expected = dae.evaluator(part.opaque(part.given))(points)[:, part.rows]
        differs = np.abs(expected - seen) > AGREEMENT * (np.abs(seen).max(axis=0) + 0.01 * scales)
        for row in np.flatnonzero(differs.any(axis=1))[:1]:
            return f"In {part.name!r} at {horizon.describe(points[row, dae.time])},"
    return ""


def _spread(count: int) -> Array:
    """Some indices, evenly over so many."""
    return np.unique(np.linspace(0, count - 1, MOST_POINTS).astype(int))
