"""Hands a transcribed problem to HiGHS, and finds out what stands in the way if it has no plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ocp.errors import Conflict
from ocp.methods.mixed_integer.transcription import Transcription
from ocp.methods.start import shown
from ocp.methods.stepping.stages import Stages
from ocp.solvers import Answer, solve_linear
from ocp.support.checks import Array

DIAGNOSIS_S = 5.0


class Solver:
    """HiGHS' tolerances are absolute, so it sees variables in units of their widths, and rows of size one."""

    def __init__(self, written: Transcription, stages: Stages) -> None:
        self._written, self._stages, self.program = written, stages, written.program
        program, self._scale = written.program, np.ones(len(written.program.lower))
        self._scale[written.states] = stages.widths[stages.terms.symbols.carried]
        self._scale[written.controls] = stages.widths[stages.dae.u]
        matrix = program.matrix
        constants = matrix[:, 0].toarray()[:, 0]
        matrix = matrix @ sparse.diags(np.append(0, self._scale[1:]))
        largest = abs(matrix).max(axis=1).toarray()[:, 0]
        self._sizes = np.where(largest > 0, largest, 1.0)
        self._matrix, upper = (sparse.diags(1 / self._sizes) @ matrix).tocsr(), -constants / self._sizes
        self._rows = np.where(program.equal, upper, -np.inf), upper
        self._cost, self._bounds = (
            program.cost * self._scale,
            (program.lower / self._scale, program.upper / self._scale),
        )

    def solve(self, start: Array, gap: float, time_limit: float) -> Answer:
        """`start` gives integers, with NaN elsewhere."""
        integer = self.program.integer
        answer = solve_linear(
            self._cost,
            self._matrix,
            self._rows,
            self._bounds,
            integer,
            start=start,
            gap=gap,
            time_limit=time_limit,
        )
        if (values := answer.values) is None:
            return answer
        if integer.any():  # HiGHS lets them be a little off whole, and a large bound magnifies that
            values = np.where(integer, np.round(values), values)
            lower, upper = (np.where(integer, values, bound) for bound in self._bounds)
            again = solve_linear(self._cost, self._matrix, self._rows, (lower, upper)).values
            values = values if again is None else np.where(integer, values, again)
        return replace(answer, values=np.clip(values * self._scale, self.program.lower, self.program.upper))

    def is_feasible(self) -> bool:
        nothing, integer = 0 * self._cost, self.program.integer
        return (
            solve_linear(
                nothing, self._matrix, self._rows, self._bounds, integer, time_limit=DIAGNOSIS_S
            ).values
            is not None
        )

    def conflicts(self, is_whole: bool) -> list[tuple[Conflict, str]]:
        """What the closest plan misses, worst first. Its on/off controls are relaxed unless it `is_whole`."""
        limits, horizon, amounts = self._written.limits, self._stages.scenario.horizon, self._misses(is_whole)
        found = {}
        for row, own, times, size in sorted(
            limits, key=lambda limit: amounts[limit[1]].max(initial=0) / limit[3]
        ):
            if row.constraint and (amount := float(amounts[own].max(initial=0))) > 1e-7 * size:
                name, time = row.constraint.name, times[amounts[own].argmax()]
                text = shown(self._stages.terms.formulation, row.constraint, row.entry)
                line = f"{name!r} ({text}) is missed by {amount:.4g}"
                line += "" if np.isnan(time) else f" at {horizon.describe(time)}"
                found[name] = (
                    Conflict(name, amount, None if np.isnan(time) else horizon.from_clock(time)),
                    line,
                )
        return list(found.values())[::-1]

    def _misses(self, is_whole: bool) -> Array:
        """By how much the closest plan misses each row."""
        limits, width, amounts = self._written.limits, len(self._scale), np.zeros(len(self._sizes))
        rows = np.concatenate([np.empty(0, dtype=int), *(own for _, own, _, _ in limits)])
        cost = np.concatenate([np.zeros(width), *(self._sizes[own] / size for _, own, _, size in limits)])
        none = np.zeros(len(rows))
        slacks = sparse.csr_matrix((none - 1, (rows, np.arange(len(rows)))), (len(amounts), len(rows)))
        bounds = np.append(self._bounds[0], none), np.append(self._bounds[1], none + np.inf)
        integer = np.append(self.program.integer & is_whole, none > 0)
        matrix = sparse.hstack([self._matrix, slacks], "csr")
        values = solve_linear(
            cost, matrix, self._rows, bounds, integer, gap=0.1, time_limit=DIAGNOSIS_S
        ).values
        amounts[rows] = 0 if values is None else values[width:] * self._sizes[rows]
        return amounts
