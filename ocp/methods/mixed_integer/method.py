"""The options of mixed-integer programming, and the reading of its answer."""

from __future__ import annotations

import numpy as np

from ocp.errors import InfeasibleError, ModelError, SolveError
from ocp.methods.mixed_integer.solver import Solver
from ocp.methods.mixed_integer.transcription import Transcription
from ocp.methods.stepping.method import Found, Search, SteppedMethod
from ocp.methods.stepping.terms import Terms
from ocp.methods.steps import Steps
from ocp.solvers import COARSE, Answer, read_time_limit
from ocp.support.checks import number, spellchecked
from ocp.support.interrupts import check_ctrl_c, putting_off_ctrl_c
from ocp.symbolic import AFFINE, KINKED

LEAST_SHARE = 0.1  # of the time limit, for a pass that begins when all of it is spent


class MixedInteger(SteppedMethod):
    """Linear problems with continuous and on/off controls, discretised exactly and solved by HiGHS.

    Costs and constraints may hold `fmax`, `fmin` and `fabs`. `steps` and `scheme` are as for
    `DynamicProgramming`. It stops once no plan on these steps can be better by more than the relative
    `gap`; `stats.bound` and `stats.gap` hold what was proven. After `time_limit` seconds it returns its best
    plan with a warning, or raises if it has none. It starts from the on/off values given to `p.guess`.
    """

    @spellchecked
    def __init__(
        self,
        steps: Steps | None = None,
        *,
        gap: float = 1e-4,
        time_limit: float | None = 60.0,
        scheme: str = "exact",
    ) -> None:
        super().__init__(steps, scheme)
        self._gap = number(gap, "`gap`", least=0, most=1)
        self._time_limit = read_time_limit(time_limit)

    def _check_reach(self, terms: Terms) -> None:
        if culprit := nonlinear_part(terms):
            raise ModelError(
                f"MixedInteger needs a problem that is linear in its states and controls, but {culprit} is "
                "not. Use ocp.Radau, ocp.DynamicProgramming or ocp.Genetic."
            )

    def _search(self, search: Search) -> Found:
        stages, guess, effort, _, keep = search
        written = Transcription(stages)
        program = written.program
        solver = Solver(written, stages, effort)
        start = np.full(len(program.lower), np.nan)
        is_integer = program.integer[written.controls]
        whole = np.round(guess).clip(program.lower[written.controls], program.upper[written.controls])
        start[written.controls] = np.where(is_integer, whole, np.nan)
        with putting_off_ctrl_c():
            answer = solver.solve(start, self._gap, max(effort.remaining, LEAST_SHARE * effort.time_limit))
            found = _found(written, answer)
            if found:
                keep(found)
        check_ctrl_c()
        if not found:
            raise self._failure(answer, solver, stages.timeline.count)
        return found

    def _failure(self, answer: Answer, solver: Solver, steps: int) -> SolveError:
        if answer.status == "time limit":
            return SolveError(
                f"No plan was found within the time limit of {self._time_limit:g} s. Raise it, use fewer "
                "steps, or start from another method's plan with p.guess(solution).",
                "time limit",
            )
        if answer.status == "failed":
            return SolveError("HiGHS gave up. Check for numbers that differ by many orders of magnitude.")
        advice = "Bound the controls, or check the objective's sign."
        if answer.status == "unbounded" or (answer.status != "infeasible" and solver.is_feasible()):
            return SolveError(f"The problem is unbounded. {advice}", "unbounded")
        missed = solver.conflicts(is_whole=False)
        has_choices = solver.program.integer.any()
        advice = "Loosen one of these, or make it soft with subject_to(..., soft=price)."
        if has_choices and not missed:
            missed = solver.conflicts(is_whole=True)
            advice = (
                "A mix of on and off could meet them: try shorter steps or dwell times, or looser limits."
            )
        lines = "\n  ".join([" In the closest one:", *(line for _, line in missed[:8])]) if missed else ""
        return InfeasibleError(
            f"No plan on {steps} steps meets all constraints.{lines}\n{advice}",
            [conflict for conflict, _ in missed],
        )


def _found(written: Transcription, answer: Answer) -> Found | None:
    values = answer.values
    if not values.size:
        return None
    caveat = COARSE if answer.is_coarse else ""
    reached = float(written.program.cost @ values)
    if not answer.solved:
        proven = "nothing is proven about how good it is"
        if reached - answer.bound < 0.99 * abs(reached):
            proven = f"a better one may be up to {(reached - answer.bound) / abs(reached):.2%} away"
        caveat = f"MixedInteger stopped at its time limit. The plan is feasible, but {proven}."
    bound = answer.bound if np.isfinite(answer.bound) else None
    first = values[written.states[0]]
    return Found(first, values[written.controls], answer.iterations, reached, bound, caveat)


def nonlinear_part(terms: Terms) -> str:
    """Words for the first part of a problem that is beyond a linear program, if there is one."""
    dae, ode = terms.dae, terms.symbols.ode
    if any(batch.needs_newton for batch in (ode, terms.within_step, terms.at_instant, terms.at_end)):
        return "the system of algebraic equations"
    for state in np.flatnonzero(ode.orders[: len(dae.x)] > AFFINE)[:1]:
        return dae.describe_ode(state)
    for batch, rows in (
        (terms.within_step, [None] * terms.integrand_count + [*terms.watched]),
        (terms.at_instant, [*terms.sampled]),
        (terms.at_end, [None, *terms.closing]),
    ):
        for entry in np.flatnonzero(batch.orders > KINKED)[:1].tolist():
            row = rows[entry]
            if row and row.constraint:
                return f"constraint {row.constraint.name!r}"
            return f"the term {dae.text(batch.expr[entry])}"
    return ""
