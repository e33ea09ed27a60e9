"""Finds an optimum on one mesh: tries the guesses in turn, and explains it if all fail."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ocp.errors import InfeasibleError, SolveError
from ocp.methods.radau.diagnosis import ClosestPlan, failure, not_a_number
from ocp.methods.radau.search.exclusion import switch_off_overlaps
from ocp.methods.radau.solving.collocation import Collocation
from ocp.methods.radau.solving.multipliers import sensitivities
from ocp.methods.radau.transcription.layout import PointSource
from ocp.results import DEFAULT_TOLERANCE, Origin, Plan, Sensitivities, Solution, Yardstick
from ocp.solvers import COARSE, Answer, Effort
from ocp.support.checks import Array, listing

HALTING = ("interrupted", "time limit")
FINAL = (*HALTING, "iteration limit", "unbounded")
MOST_ROUNDS = 100
CAREFUL_ROUNDS = 2
DROWNING = 1e6  # times the stated objective


class RoundingError(InfeasibleError):
    """The relaxation has a plan, but no on/off plan was found near it."""


@dataclass(frozen=True)
class Optimum:
    """A plan with what is needed to go on from it, and a `caveat` that the user should hear."""

    collocation: Collocation
    iterate: Answer
    plan: Plan
    sensitivities: Sensitivities
    caveat: str = ""
    bound: float | None = None
    is_confirmed: bool = True  # False if it was to pass in simulation, and may not

    def solution(self, effort: Effort, origin: Origin) -> Solution:
        stats = replace(self.collocation.stats(effort), bound=self.bound, gap=self.plan.gap(self.bound))
        return Solution(self.plan, stats, caveat=self.caveat, sensitivities=self.sensitivities, origin=origin)


def find_optimum(
    collocation: Collocation,
    guesses: Iterable[PointSource],
    effort: Effort,
    *,
    scale: Array | None = None,
    warm: Answer | None = None,
    explain: bool = True,
    simplex: bool = False,
    is_relaxed: bool = False,
) -> Optimum:
    """Solve, or raise. `warm` is an optimum of this same program; `explain` looks for conflicts.

    `simplex` first tries HiGHS, which is the quicker on a small linear program. If it `is_relaxed`,
    exclusive controls may be used together.
    """
    iterate = _from_warm(collocation, warm, scale, effort) if warm and scale is not None else None
    if simplex and scale is not None:
        iterate = collocation.solve_linear(scale, effort)
    if iterate is None or not iterate.solved:
        iterate = _from_guesses(collocation, guesses, scale, effort, explain)
    relaxed = plan = collocation.plan(iterate.values)
    pairs: list[str] = []
    for round_ in range(0 if is_relaxed else MOST_ROUNDS):
        overlapping = switch_off_overlaps(collocation, iterate.values, everywhere=round_ >= CAREFUL_ROUNDS)
        if not overlapping:
            break
        pairs += overlapping
        iterate = collocation.solve(np.minimum(iterate.values, collocation.upper), effort)
        if not iterate.solved:
            error = failure(collocation, iterate, effort)
            if iterate.status in FINAL:
                raise error
            raise SolveError(
                f"The constraints can be met only by using both controls of {listing(dict.fromkeys(pairs))} "
                "at once, as a battery does that burns energy by charging and discharging. No plan without "
                "that was found. Loosen the constraints, or give the surplus somewhere to go.",
                last_iterate=error.last_iterate,
            )
        plan = collocation.plan(iterate.values)
    effort.keep(lambda: Solution(plan, collocation.stats(effort)))
    caveat = _rounding_caveat(relaxed, plan, pairs) if pairs else ""
    if iterate.restart and _is_drowned(plan):  # only IPOPT's answers have one, and HiGHS' are put right
        iterate = replace(iterate, is_coarse=True)
    bound = relaxed.objective if pairs and not iterate.is_coarse else None
    if iterate.is_coarse and not caveat:
        caveat = COARSE
    return Optimum(collocation, iterate, plan, sensitivities(collocation, iterate), caveat, bound)


def _from_warm(collocation: Collocation, warm: Answer, scale: Array, effort: Effort) -> Answer:
    collocation.scale = scale
    iterate = collocation.solve(np.clip(warm.values, collocation.lower, collocation.upper), effort, warm)
    if iterate.status in FINAL:
        raise failure(collocation, iterate, effort)
    return iterate


def _from_guesses(
    collocation: Collocation,
    guesses: Iterable[PointSource],
    scale: Array | None,
    effort: Effort,
    explain: bool,
) -> Answer:
    errors = []
    usable = None
    for guess in guesses:
        w = collocation.start_from(guess, scale)
        if error := not_a_number(collocation, w, "the first guess", effort):
            errors.append(error)
            continue
        usable = usable or (w, collocation.scale)
        iterate = collocation.approach(w, effort, "cold" if scale is None else "near")
        if iterate.solved:
            return iterate
        errors.insert(0, failure(collocation, iterate, effort))
        if iterate.status in FINAL:
            raise errors[0]
    if usable and explain:
        w, collocation.scale = usable
        closest = ClosestPlan(collocation, w, effort)
        if infeasible := closest.error():
            raise infeasible
        if closest.iterate.solved or effort.stop_reason:
            w = collocation.start_from(closest.plan.points, closest.plan.scale)
            iterate = collocation.solve(w, effort)
            if iterate.solved:
                return iterate
            raise failure(collocation, iterate, effort)
    raise errors[0] if errors else SolveError("The solve from the last optimum failed.")


def _is_drowned(plan: Plan) -> bool:
    """Whether so much is paid for soft constraints that the stated objective is lost in the tolerance."""
    stated = plan.formulation.stated
    if stated.is_constant() or not any(constraint.soft for constraint in plan.formulation.constraints):
        return False
    value = float(plan.constant(stated)[0])
    share = abs(plan.objective) / DROWNING
    return share > abs(value) and share > Yardstick(plan).of_objective(stated, value)


def _rounding_caveat(relaxed: Plan, plan: Plan, pairs: list[str]) -> str:
    loss = abs(plan.objective - relaxed.objective)
    if loss <= DEFAULT_TOLERANCE * Yardstick(plan).of_objective(plan.formulation.objective, plan.objective):
        return ""
    return (
        f"It would pay to use both controls of {listing(dict.fromkeys(pairs))} at once, for an objective of "
        f"{relaxed.objective:.6g}. This plan uses one at a time and reaches {plan.objective:.6g}; "
        "another that does so may lie between the two."
    )
