"""Hands a transcribed problem to HiGHS, and finds out what stands in the way if it has no plan."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ocp.errors import Conflict
from ocp.methods.mixed_integer.transcription import Transcription
from ocp.methods.start import shown
from ocp.methods.stepping.stages import Stages
from ocp.solvers import Answer, Effort, Linear, solve_linear, stopped
from ocp.support.checks import Array

DIAGNOSIS_S = 5.0


class Solver:
    """HiGHS' tolerances are absolute, so it sees variables in units of their widths, and rows of size one."""

    def __init__(self, written: Transcription, stages: Stages, effort: Effort) -> None:
        self._written, self._stages, self._effort = written, stages, effort
        self.program = program = written.program
        self._scale = np.ones(len(program.lower))
        self._scale[written.states] = stages.widths[stages.terms.symbols.carried]
        self._scale[written.controls] = stages.widths[stages.dae.u]
        matrix = program.matrix
        constants = matrix[:, 0].toarray()[:, 0]
        matrix = matrix @ sparse.diags(np.append(0, self._scale[1:]))
        largest = abs(matrix).max(axis=1).toarray()[:, 0]
        self._sizes = np.where(largest > 0, largest, 1.0)
        upper = -constants / self._sizes
        self._linear = Linear(
            cost=program.cost * self._scale,
            matrix=(sparse.diags(1 / self._sizes) @ matrix).tocsr(),
            rows=(np.where(program.equal, upper, -np.inf), upper),
            columns=(program.lower / self._scale, program.upper / self._scale),
            integer=program.integer,
        )

    def solve(self, start: Array, gap: float, seconds: float) -> Answer:
        """`start` gives integers, with NaN elsewhere."""
        integer = self.program.integer
        answer = self._run(self._linear, seconds, start=start, gap=gap)
        values = answer.values
        if not values.size:
            return answer
        if integer.any():  # HiGHS lets them be a little off whole, and a large bound magnifies that
            values = np.where(integer, np.round(values), values)
            lower, upper = (np.where(integer, values, bound) for bound in self._linear.columns)
            again = self._run(self._linear._replace(columns=(lower, upper), integer=None), np.inf).values
            values = np.where(integer, values, again) if again.size else values
        return replace(answer, values=np.clip(values * self._scale, self.program.lower, self.program.upper))

    def is_feasible(self) -> bool:
        return bool(self._run(self._linear._replace(cost=0 * self._linear.cost), DIAGNOSIS_S).values.size)

    def conflicts(self, is_whole: bool) -> list[tuple[Conflict, str]]:
        """What the closest plan misses, worst first. Its on/off controls are relaxed unless it `is_whole`."""
        limits = self._written.limits
        horizon = self._stages.scenario.horizon
        amounts = self._misses(is_whole)
        found = {}
        worst_last = sorted(limits, key=lambda limit: amounts[limit.rows].max(initial=0) / limit.size)
        for row, own, times, size in worst_last:
            if row.constraint and (amount := float(amounts[own].max(initial=0))) > 1e-7 * size:
                name = row.constraint.name
                time = times[amounts[own].argmax()]
                text = shown(self._stages.terms.formulation, row.constraint, row.entry)
                line = f"{name!r} ({text}) is missed by {amount:.4g}"
                line += "" if np.isnan(time) else f" at {horizon.describe(time)}"
                when = None if np.isnan(time) else horizon.from_clock(time)
                found[name] = Conflict(name, amount, when), line
        return list(found.values())[::-1]

    def _run(self, program: Linear, seconds: float, **options: Any) -> Answer:
        answer = solve_linear(program, self._effort, seconds=seconds, **options)
        if self._effort.interrupted:
            raise stopped("interrupted", "The solve was interrupted.")
        return answer

    def _misses(self, is_whole: bool) -> Array:
        """By how much the closest plan misses each row."""
        limits = self._written.limits
        width = len(self._scale)
        amounts = np.zeros(len(self._sizes))
        rows = np.concatenate([np.empty(0, dtype=int), *(own for _, own, _, _ in limits)])
        cost = np.concatenate([np.zeros(width), *(self._sizes[own] / size for _, own, _, size in limits)])
        none = np.zeros(len(rows))
        slacks = sparse.csr_matrix((none - 1, (rows, np.arange(len(rows)))), (len(amounts), len(rows)))
        lower, upper = self._linear.columns
        bounds = np.append(lower, none), np.append(upper, none + np.inf)
        integer = np.append(self.program.integer & is_whole, none > 0)
        matrix = sparse.hstack([self._linear.matrix, slacks], "csr")
        elastic = Linear(cost, matrix, self._linear.rows, bounds, integer)
        values = self._run(elastic, DIAGNOSIS_S, gap=0.1).values
        amounts[rows] = values[width:] * self._sizes[rows] if values.size else 0
        return amounts
