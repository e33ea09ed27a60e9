"""Solves one problem on ever more elements, and says how many are enough."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ocp.analysis.element_study import COLUMNS, Convergence, announce
from ocp.analysis.extrapolation import Trend, trend
from ocp.analysis.trials import Trial, attempted, tell, worst_violation
from ocp.errors import ModelError
from ocp.methods import Mesh, Method, Radau, Shooting
from ocp.problem import Problem, formulated, started_from
from ocp.results import DEFAULT_TOLERANCE, Solution, Yardstick, faults_of, plan_of
from ocp.solvers import read_time_limit
from ocp.support.checks import is_number, number, spellchecked, whole_number
from ocp.support.interrupts import heeding_ctrl_c

FIRST_COUNT = 6  # its doublings divide a day into hours
MOST_BY_DEFAULT = 4000
LEAST_CHECK = 200  # elements
MOST_SHOT = 100
MOST_COUNT = 1_000_000
MOST_IN_VAIN = 2  # doublings after the values have settled, in the hope that a plan passes
MOST_FAILURES = 6  # in a row


@spellchecked
@heeding_ctrl_c()
def convergence(
    problem: Problem,
    elements: Iterable[int] | None = None,
    *,
    points: int | Iterable[int] = 3,
    controls: str = "polynomial",
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    progress: bool = True,
) -> Convergence:
    """Solve by `Radau(count, points, controls)` for each count of `elements`, and verify each plan.

    By default the count doubles until the objective has settled to within the relative `tolerance` and a plan
    passes. Each solve starts from the plan before it, and has `time_limit` seconds. `points` may be a list,
    to compare degrees. A model with a Co-Simulation FMU goes to `Shooting(count)`. `progress` goes to
    standard error. There is a warning if a count fails, or if none can be recommended.
    """
    if not isinstance(problem, Problem):
        raise ModelError(f"convergence() takes an ocp.Problem; got {problem!r:.60}.")
    counts = None if elements is None else _whole_numbers(elements, "`elements`", MOST_COUNT)
    degrees = _whole_numbers(points, "`points`", 9)
    tolerance = number(tolerance, "`tolerance`", least=1e-9, most=0.1)
    seconds = read_time_limit(time_limit)
    every = {degree: _Series(problem, degree, controls, tolerance, seconds, progress) for degree in degrees}
    if len(every) > 1 and every[degrees[0]].is_shot:
        raise ModelError("A Co-Simulation FMU is solved by Shooting, which has no `points` to compare.")
    for series in every.values():
        series.run(counts)
    surest = min(every.values(), key=lambda series: (series.trend.uncertainty, -series.finest))
    tables = {degree: series.table(surest) for degree, series in every.items()}
    recommended = {degree: _recommended(table, surest, tolerance) for degree, table in tables.items()}
    orders = {degree: series.trend.order for degree, series in every.items()}
    solutions = {
        (degree, count): found for degree in every for count, found in every[degree].solutions.items()
    }
    verdict = surest.trend.limit, surest.trend.uncertainty / surest.size, tolerance
    if is_number(points):
        by_count = {count: found for (_, count), found in solutions.items()}
        study = Convergence(
            tables[degrees[0]], by_count, recommended[degrees[0]], orders[degrees[0]], *verdict
        )
    else:
        study = Convergence(pd.concat(tables, names=["points"]), solutions, recommended, orders, *verdict)
    announce(study)
    return study


class _Series:
    """The solves of one degree, by their true counts."""

    def __init__(
        self, problem: Problem, points: int, controls: str, tolerance: float, seconds: float, progress: bool
    ) -> None:
        Radau(1, points, controls)  # refuses bad options before any work
        self._problem, self._points, self._controls, self._tolerance = problem, points, controls, tolerance
        self._formulation, self._scenario = formulated(problem)
        self._scenario.release()
        self.is_shot = self._formulation.dae.is_stepped
        self._seconds, self._progress = seconds, progress
        self._trials: dict[int, Trial] = {}
        self._checks: dict[int, Solution | None] = {}  # by the finest count at the time

    def run(self, counts: list[int] | None) -> None:
        for count in self._doublings() if counts is None else sorted(set(map(self._true_count, counts))):
            trial = self._trial(count)
            if isinstance(trial.error, ModelError) and not self._trials:
                raise trial.error  # no count would mend that
            self._trials[count] = trial

    def _trial(self, count: int, purpose: str = "") -> Trial:
        tell(
            self._progress,
            f"{purpose}{count} elements" + ("" if self.is_shot else f" with points={self._points}"),
        )
        method: Method = Shooting(count) if self.is_shot else Radau(count, self._points, self._controls)
        earlier = list(self.solutions.values())
        problem = started_from(self._problem, earlier[-1]) if earlier else self._problem
        trial = attempted(problem, method, self._seconds, self._tolerance)
        if earlier and not trial.solution and getattr(trial.error, "reason", "") != "time limit":
            return attempted(
                self._problem, method, self._seconds, self._tolerance
            )  # a coarse plan may mislead
        return trial

    @property
    def solutions(self) -> dict[int, Solution]:
        return {count: trial.solution for count, trial in self._trials.items() if trial.solution}

    @property
    def finest(self) -> int:
        return max(self.solutions, default=0)

    @property
    def size(self) -> float:
        """Against which the objective's errors are judged."""
        if not self.finest:
            return 1.0
        plan = plan_of(self.solutions[self.finest])
        return Yardstick(plan).of_objective(plan.formulation.objective, plan.objective)

    @property
    def trend(self) -> Trend:
        """Values that merely agree may all miss the same switch, so a mesh unlike theirs must agree too."""
        objectives = [solution.objective for solution in self.solutions.values()]
        found = trend(np.array(list(self.solutions), dtype=float), np.array(objectives), self.size)
        if found.is_extrapolated or not found.uncertainty <= self._tolerance * self.size:
            return found
        if self.finest not in self._checks:
            count = max(2 * self.finest, 0 if self.is_shot else LEAST_CHECK) + 1
            self._checks[self.finest] = self._trial(count, "a check on ").solution
        if not (check := self._checks[self.finest]):
            return found
        # If the error only halves with the elements' length, as much again is still to come.
        return found._replace(uncertainty=max(found.uncertainty, 2 * abs(check.objective - found.limit)))

    def table(self, surest: "_Series") -> pd.DataFrame:
        """With errors from the limit of the `surest` series."""
        rows = [_row(trial) for trial in self._trials.values()]
        table = pd.DataFrame(rows, pd.Index(list(self._trials), name="elements"), COLUMNS)
        table["error"] = (table["objective"] - surest.trend.limit).abs() / surest.size
        return table

    def _true_count(self, count: int) -> int:
        return Mesh.create(count, self._formulation, self._scenario).count

    def _doublings(self) -> Iterator[int]:
        count = self._true_count(FIRST_COUNT)
        most = MOST_SHOT if self.is_shot else max(MOST_BY_DEFAULT, 4 * count)
        in_vain = failures = 0
        while count <= most and in_vain <= MOST_IN_VAIN and failures < MOST_FAILURES:
            yield count
            trial = self._trials[count]
            if isinstance(trial.error, ModelError) or getattr(trial.error, "reason", "") == "time limit":
                return  # a finer mesh would fare no better
            failures = 0 if trial.solution else failures + 1
            if self.trend.uncertainty <= self._tolerance * self.size:
                if _recommended(self.table(self), self, self._tolerance):
                    return
                in_vain += 1
            count *= 2


def _row(trial: Trial) -> dict[str, Any]:
    row: dict[str, Any] = {"time_s": trial.seconds, "passes": bool(trial.check), "note": trial.note}
    row |= dict.fromkeys(["objective", "simulated", "violation", "variables", "iterations"], math.nan)
    if trial.solution:
        stats = trial.solution.stats
        row |= {
            "objective": trial.solution.objective,
            "variables": stats.variables,
            "iterations": stats.iterations,
        }
    if trial.check is not None:
        row |= {"simulated": trial.check.objective, "violation": worst_violation(trial.check)[1].relative}
        if faults := "; ".join(faults_of(trial.check)):
            row["note"] = f"In simulation {faults}. {trial.note}".strip()
    return row


def _recommended(table: pd.DataFrame, surest: _Series, tolerance: float) -> int | None:
    """The smallest count that passes, if it and all finer ones that were solved are close to a sure limit."""
    if not surest.trend.uncertainty <= tolerance * surest.size:
        return None
    solved = table[table["objective"].notna()]
    stays_close = (solved["error"] <= tolerance)[::-1].cummin()[::-1]
    return next(map(int, solved.index[stays_close & solved["passes"]]), None)


def _whole_numbers(given: Any, what: str, most: int) -> list[int]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed:
        raise ModelError(f"{what} is empty. Give at least one count.")
    return sorted({whole_number(each, f"Each of {what}", 1, most) for each in listed})
