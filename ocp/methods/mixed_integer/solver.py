"""Hands a transcribed problem to HiGHS, and finds out what stands in the way if it has no plan."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ocp.errors import Conflict
from ocp.methods.mixed_integer.transcription import Transcription
from ocp.methods.start import shown
from ocp.methods.stepping.stages import Stages
from ocp.results import DEFAULT_TOLERANCE
from ocp.solvers import Answer, Effort, Linear, Settings, completed_scales, solve_linear
from ocp.support.checks import Array
from ocp.support.interrupts import check_ctrl_c

DIAGNOSIS_S = 5.0
IN_USE = 1e-9  # of a control's scale
REWARD = 0.1  # of the cost, for keeping clear of all jumps. Doing so costs about a millionth
LEAKED = "leaked"  # the detail of an answer that holds only with its integers a little off whole
FINEST_WHOLENESS = 1e-10  # that HiGHS takes
BIG_M = 1e3  # how far an integer's weight may dwarf the rest of its row, and still set the row's size


class Solver:
    """HiGHS' tolerances are absolute, so it sees variables in units of their widths, and rows of size one."""

    def __init__(self, written: Transcription, stages: Stages, effort: Effort) -> None:
        self._written, self._stages, self._effort = written, stages, effort
        self.time_limit = effort.time_limit
        self.program = program = written.program
        matrix = program.matrix
        constants = matrix[:, 0].toarray()[:, 0]
        self._scale = _scales(written, stages, matrix, constants)
        matrix = matrix @ sparse.diags(np.append(0, self._scale[1:]))
        largest = abs(matrix).max(axis=1).toarray()[:, 0]
        continuous = abs(matrix @ sparse.diags(1.0 * ~program.integer)).max(axis=1).toarray()[:, 0]
        largest = np.where(continuous > 1e-15 * largest, np.minimum(largest, BIG_M * continuous), largest)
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
        began = self._effort.elapsed
        answer = self._rounded(Settings(seconds, gap, start))
        if answer.detail == LEAKED or (answer.is_coarse and self.program.integer.any()):
            left = max(seconds - (self._effort.elapsed - began), 0)
            finer = self._rounded(Settings(left, gap, start, wholeness=FINEST_WHOLENESS))
            answer = finer if finer.solved and finer.values.size else answer
        return answer

    def _rounded(self, settings: Settings) -> Answer:
        """HiGHS lets integers be a little off whole, and a large bound magnifies that."""
        integer = self.program.integer
        answer = self._search(settings)
        values = answer.values
        if not values.size:
            return answer
        has_leaked = False
        if integer.any():
            values = np.where(integer, np.round(values), values)
            lower, upper = (np.where(integer, values, bound) for bound in self._linear.columns)
            rewarded = self._linear.cost.copy()
            clearances = self.program.clearances
            stake = np.abs(rewarded * values).sum() or np.abs(rewarded).max() or 1.0
            rewarded[clearances] = -REWARD * stake / max(len(clearances), 1)
            fixed = self._linear._replace(cost=rewarded, columns=(lower, upper), integer=None)
            again = solve_linear(fixed, self._effort, Settings(np.inf)).values
            has_leaked = not again.size
            values = np.where(integer, values, again) if again.size else values
        # A search that ends with its gap wide open was misled by its tolerances.
        cost = self._linear.cost
        faintest = np.quantile(np.abs(cost[cost != 0]), 0.1) if cost.any() else np.inf
        allowed = (settings.gap + DEFAULT_TOLERANCE) * max(np.abs(cost * values).sum(), faintest)
        is_coarse = answer.solved and abs(cost @ values - answer.bound) > allowed
        bound = -np.inf if is_coarse else min(answer.bound, float(cost @ values))
        values = np.clip(values * self._scale, self.program.lower, self.program.upper)
        return replace(
            answer,
            values=values,
            bound=bound,
            is_coarse=is_coarse,
            detail=LEAKED if has_leaked else answer.detail,
        )

    def _search(self, settings: Settings) -> Answer:
        """It seldom pays to use both of an exclusive pair, so their binaries are at first left out."""
        first, second, sides = self.program.exclusive
        if sides.size:
            began = self._effort.elapsed
            integer = self.program.integer.copy()
            integer[sides] = False
            answer = solve_linear(self._linear._replace(integer=integer), self._effort, settings)
            if answer.status == "infeasible":
                return answer
            if (values := answer.values).size and np.minimum(values[first], values[second]).max() < IN_USE:
                values[sides] = values[first] > values[second]
                return answer
            left = settings.seconds - (self._effort.elapsed - began)
            settings = settings._replace(seconds=max(left, settings.seconds / 2))
        return solve_linear(self._linear, self._effort, settings)

    def is_feasible(self) -> bool:
        return bool(self._diagnosed(self._linear._replace(cost=0 * self._linear.cost)).size)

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

    def _diagnosed(self, program: Linear) -> Array:
        answer = solve_linear(program, self._effort, Settings(DIAGNOSIS_S, gap=0.1))
        check_ctrl_c()
        return answer.values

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
        values = self._diagnosed(elastic)
        amounts[rows] = values[width:] * self._sizes[rows] if values.size else 0
        return amounts


def _scales(written: Transcription, stages: Stages, matrix: sparse.csr_matrix, constants: Array) -> Array:
    """The symbols' widths. Kinks, peaks and symbols of which nothing is known take theirs from their rows."""
    program = written.program
    dae = stages.dae
    # A small width may be a start that is zero but for rounding.
    scales = np.ones(len(program.lower))
    groups = np.where(np.isinf(program.upper - program.lower), dae.size + np.arange(len(scales)), -1)
    is_guessed = (stages.widths <= 1) & np.isinf(dae.upper - dae.lower) & np.isnan(dae.nominal)
    for columns, symbols in ((written.states, stages.terms.symbols.carried), (written.controls, dae.u)):
        scales[columns] = stages.widths[symbols]
        groups[columns] = np.where(is_guessed[symbols], symbols, -1)
    scales[program.integer], groups[program.integer] = 1, -1
    return completed_scales(matrix, constants, scales, groups)
