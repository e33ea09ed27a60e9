"""The options of mixed-integer programming, and the reading of its answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.errors import InfeasibleError, ModelError, SolveError
from ocp.methods.mixed_integer.driving import Driving
from ocp.methods.mixed_integer.reach import nonlinear_part, piecewise, with_straight_tables
from ocp.methods.mixed_integer.sizing import Sizing, has_empty_store, with_true_zeros
from ocp.methods.mixed_integer.solver import Solver
from ocp.methods.mixed_integer.transcription import Transcription
from ocp.methods.stepping.method import Found, Search, SteppedMethod
from ocp.methods.stepping.stages import Stages, carried_start
from ocp.methods.stepping.terms import Terms
from ocp.methods.steps import Steps
from ocp.results import Plan
from ocp.solvers import COARSE, Answer, read_time_limit
from ocp.statement import Formulation, Scenario
from ocp.support.checks import number, spellchecked
from ocp.support.interrupts import check_ctrl_c, putting_off_ctrl_c
from ocp.symbolic import KINKED

LEAST_SHARE = 0.1  # of the time limit, for a pass that begins when all of it is spent


class MixedInteger(SteppedMethod):
    """Linear problems with continuous, on/off and integer controls, solved by HiGHS.

    It also takes what is linear piece by piece: `fmax`, `fmin`, `fabs`, `if_else`, `floor`, tables, a product
    with an on/off control, and any function of one integer control. `steps` and `scheme` are as for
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

    def _read(self, formulation: Formulation, scenario: Scenario) -> Terms:
        terms = super()._read(with_straight_tables(formulation), scenario)
        if culprit := nonlinear_part(_linear_terms(terms, scenario)[0]):
            raise ModelError(
                f"MixedInteger needs a problem that is linear in its states and controls, but {culprit} is "
                "not. Use ocp.Radau, ocp.DynamicProgramming or ocp.Genetic."
            )
        return terms

    def _search(self, search: Search) -> Found:
        stated, guess, effort, _, keep = search
        terms, sizing = _linear_terms(stated.terms, stated.scenario)
        stages = stated
        if sizing:
            stages = Stages(
                terms, stated.scenario, stated.timeline.steps, sizing.start, self._euler, stated.parts
            )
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
            if found and sizing:
                found = replace(found, start=sizing.levels(found.start, stated.start))
            if found:
                keep(found)
        check_ctrl_c()
        if not found:
            raise self._failure(answer, solver, stages.timeline.count)
        return found

    def _judged(self, plan: Plan, given: Scenario) -> Plan:
        if not has_empty_store(plan.dae, given.values, plan.scenario.values):
            return plan
        true = with_true_zeros(plan.formulation, given.values)
        true.dae = plan.dae
        return plan.judged_on(true).restated(true, plan.objective)

    def _failure(self, answer: Answer, solver: Solver, steps: int) -> SolveError:
        if answer.status == "time limit":
            return SolveError(
                f"No plan was found within the time limit of {solver.time_limit:.3g} s. Raise it, use fewer "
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
    bound = answer.bound if np.isfinite(answer.bound) and written.is_exact else None
    first = values[written.states[0]]
    return Found(first, values[written.controls], answer.iterations, reached, bound, caveat)


def is_linear(formulation: Formulation, scenario: Scenario) -> bool:
    """Whether MixedInteger takes a problem as it is, with no table straightened and no state's term held."""
    terms = Terms(formulation, ~np.isnan(carried_start(scenario)))
    linear = _linear_terms(terms, scenario)[0]
    return not nonlinear_part(linear) and (linear.symbols.is_linear or Driving(linear.symbols).is_exact)


def _linear_terms(terms: Terms, scenario: Scenario) -> tuple[Terms, Sizing | None]:
    """The terms themselves, if they are plainly linear, or else rewritten."""
    batches = terms.within_step, terms.at_instant, terms.at_end
    if terms.symbols.is_linear and all((batch.orders <= KINKED).all() for batch in batches):
        return terms, None
    sizing = Sizing(piecewise(terms.formulation), carried_start(scenario), scenario.values)
    return Terms(sizing.formulation, ~np.isnan(sizing.start)), sizing
