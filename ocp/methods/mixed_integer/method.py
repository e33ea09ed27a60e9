"""The options of mixed-integer programming, and the reading of its answer."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from ocp.checks import Array, number, spellchecked
from ocp.errors import Conflict, InfeasibleError, ModelError, SolveError
from ocp.methods.highs import Answer, solve_linear
from ocp.methods.mixed_integer.transcription import Transcription
from ocp.methods.start import shown
from ocp.methods.stepping.method import Found, SteppedMethod
from ocp.methods.stepping.stages import Stages
from ocp.methods.stepping.terms import Terms
from ocp.vectorised import AFFINE, KINKED

DIAGNOSIS_S = 10.0


class MixedInteger(SteppedMethod):
    """Linear problems with continuous and on/off controls, discretised exactly and solved by HiGHS.

    Costs and constraints may hold `fmax`, `fmin` and `fabs`. `steps` and `scheme` are as for
    `DynamicProgramming`. It stops once no plan on these steps can be better by more than the relative
    `gap`; `stats.bound` and `stats.gap` hold what was proven. After `time_limit` seconds it returns its best
    plan with a warning, or raises if it has none. It starts from the on/off values given to `p.guess`.
    """

    @spellchecked
    def __init__(
        self, steps: Any = None, *, gap: float = 1e-4, time_limit: float | None = 60.0, scheme: str = "exact"
    ) -> None:
        super().__init__(steps, scheme)
        self._gap = number(gap, "`gap`", least=0, most=1)
        self._time_limit = math.inf if time_limit is None else number(time_limit, "`time_limit`", above=0)

    def _check_reach(self, terms: Terms) -> None:
        if culprit := nonlinear_part(terms):
            raise ModelError(
                f"MixedInteger needs a problem that is linear in its states and controls, but {culprit} is "
                "not. Use ocp.Radau, ocp.DynamicProgramming or ocp.Genetic."
            )

    def _search(self, stages: Stages, guess: Array) -> Found:
        written = Transcription(stages)
        program, solver = written.program, _Solver(written)
        start = np.full(len(program.lower), np.nan)
        start[written.controls] = np.where(
            program.integer[written.controls], np.round(guess).clip(0, 1), np.nan
        )
        answer = solver.solve(start, self._gap, self._time_limit)
        if answer.values is None:
            raise self._failure(answer, solver, stages)
        values = np.clip(solver.polished(answer.values), program.lower, program.upper)
        caveat, reached = "", program.cost @ values
        if answer.reason != "solved":
            proven = (
                f"a better one may be up to {(reached - answer.bound) / abs(reached):.2%} away"
                if np.isfinite(answer.bound) and reached
                else "nothing is proven about how good it is"
            )
            caveat = f"MixedInteger stopped at its time limit. The plan is feasible, but {proven}."
        bound = answer.bound if np.isfinite(answer.bound) else None
        return Found(
            values[written.states[0]], values[written.controls], answer.iterations, reached, bound, caveat
        )

    def _failure(self, answer: Answer, solver: _Solver, stages: Stages) -> SolveError:
        if answer.reason == "time limit":
            return SolveError(
                f"No plan was found within the time limit of {self._time_limit:g} s. Raise it, use fewer "
                "steps, or start from another method's plan with p.guess(solution).",
                "time limit",
            )
        if answer.reason == "failed":
            return SolveError("HiGHS gave up. Check for numbers that differ by many orders of magnitude.")
        unbounded = SolveError(
            "The problem is unbounded. Bound the controls, or check the objective's sign.", "unbounded"
        )
        if answer.reason == "unbounded":
            return unbounded
        missed, has_choices = solver.conflicts(stages, None), solver.program.integer.any()
        if not (missed or has_choices) and answer.reason != "infeasible":
            return unbounded
        advice = "Loosen one of these, or make it soft with subject_to(..., soft=price)."
        if has_choices and not missed:
            missed = solver.conflicts(stages, solver.program.integer)
            advice = (
                "A mix of on and off could meet them: try shorter steps or dwell times, or looser limits."
            )
        lines = " In the closest one:" * bool(missed) + "".join(f"\n  {line}" for _, line in missed[:8])
        return InfeasibleError(
            f"No plan on these steps meets all constraints.{lines}\n{advice}",
            [conflict for conflict, _ in missed],
        )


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
            return (
                f"constraint {row.constraint.name!r}"
                if row and row.constraint
                else f"the term {dae.text(batch.expr[entry])}"
            )
    return ""


class _Solver:
    """A program with each row scaled to a largest weight of one."""

    def __init__(self, written: Transcription) -> None:
        self._written, self.program = written, written.program
        matrix = self.program.matrix
        constants, matrix = (
            matrix[:, 0].toarray()[:, 0],
            matrix @ sparse.diags(np.arange(matrix.shape[1]) > 0, dtype=float),
        )
        largest = abs(matrix).max(axis=1).toarray()[:, 0]
        self._sizes = np.where(largest > 0, largest, 1.0)
        self._matrix = (sparse.diags(1 / self._sizes) @ matrix).tocsr()
        self._rows = np.where(self.program.equal, -constants / self._sizes, -np.inf), -constants / self._sizes

    def solve(self, start: Array, gap: float, time_limit: float) -> Answer:
        program = self.program
        return solve_linear(
            program.cost, self._matrix, self._rows, (program.lower, program.upper), program.integer,
            start=start, gap=gap, time_limit=time_limit,
        )  # fmt: skip

    def polished(self, values: Array) -> Array:
        """With whole integers: HiGHS lets them be a little off, and a large bound magnifies that."""
        program = self.program
        if not program.integer.any():
            return values
        values = np.where(program.integer, np.round(values), values)
        bounds = (
            np.where(program.integer, values, program.lower),
            np.where(program.integer, values, program.upper),
        )
        again = solve_linear(program.cost, self._matrix, self._rows, bounds).values
        return values if again is None else np.where(program.integer, values, again)

    def conflicts(self, stages: Stages, integer: Array | None) -> list[tuple[Conflict, str]]:
        """What the closest plan misses; without `integer`, even with on/off controls anywhere between."""
        program, limits, horizon = self.program, self._written.limits, stages.scenario.horizon
        rows = np.concatenate([np.empty(0, dtype=int), *(own for _, own, _, _ in limits)])
        prices = np.concatenate([np.empty(0), *(self._sizes[own] / size for _, own, _, size in limits)])
        slacks = sparse.csr_matrix(
            (-np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(self._sizes), len(rows))
        )
        bounds = (
            np.append(program.lower, np.zeros(len(rows))),
            np.append(program.upper, np.full(len(rows), np.inf)),
        )
        cost, matrix = (
            np.append(np.zeros(len(program.lower)), prices),
            sparse.hstack([self._matrix, slacks], "csr"),
        )
        integer = None if integer is None else np.append(integer, np.zeros(len(rows), dtype=bool))
        values = solve_linear(
            cost, matrix, self._rows, bounds, integer, gap=0.1, time_limit=DIAGNOSIS_S
        ).values
        amounts, found = np.zeros(len(self._sizes)), {}
        amounts[rows] = 0 if values is None else values[len(program.lower) :] * self._sizes[rows]
        for row, own, times, size in sorted(
            limits, key=lambda limit: amounts[limit[1]].max(initial=0) / limit[3]
        ):
            if row.constraint and amounts[own].max(initial=0) > 1e-7 * size:
                name, amount, time = (
                    row.constraint.name,
                    float(amounts[own].max()),
                    times[amounts[own].argmax()],
                )
                text = shown(stages.terms.formulation, row.constraint, row.entry)
                line = f"{name!r} ({text}) is missed by {amount:.4g}"
                line += "" if np.isnan(time) else f" at {horizon.describe(time)}"
                found[name] = (
                    Conflict(name, amount, None if np.isnan(time) else horizon.from_clock(time)),
                    line,
                )
        return list(found.values())[::-1]
