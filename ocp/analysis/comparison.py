"""Solves one problem by several methods, and scores all plans in the same simulator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ocp.analysis.rivals import rivals
from ocp.analysis.trials import attempted, tell, worst_violation
from ocp.errors import ModelError, warn
from ocp.methods import Method, Steps, check_method
from ocp.problem import Problem, formulated
from ocp.results import Solution, Verification, plan_of
from ocp.solvers import read_time_limit
from ocp.support.checks import spellchecked
from ocp.support.interrupts import heeding_ctrl_c

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_SECONDS = 60.0
COLUMNS = [
    "objective",
    "claimed",
    "gap",
    "feasible",
    "violation",
    "constraint",
    "bound",
    "steps",
    "time_s",
    "note",
]


class Comparison:
    """`table` has a row for each method, and `solutions` holds the plans by the same names.

    Its `objective` is the simulation's, and `claimed` the method's own. `violation` is the worst miss of a
    hard `constraint`, in that constraint's units. `gap` is the relative distance from the best plan that is
    `feasible`, so only one that is not can be below zero. `note` holds a method's error or warnings.
    `left_out` says, by name, why any other method did not run.
    """

    def __init__(self, table: pd.DataFrame, solutions: dict[str, Solution], left_out: dict[str, str]) -> None:
        self.table, self.solutions, self.left_out = table, solutions, left_out

    def plot(self, *names: str) -> Figure:
        """Draw each plan's simulation: the named variables, or else the states and controls."""
        from ocp.simulation.plotting import plot_trajectories

        if not self.solutions:
            raise ModelError("No method found a plan, so there is nothing to plot.")
        replays = {name: plan_of(found).replay for name, found in self.solutions.items()}
        return plot_trajectories(replays, names)

    def __str__(self) -> str:
        table = self.table
        solved = table["objective"].notna()
        missed = table["violation"].map("{:.3g}".format) + (" " + table["constraint"]).str.rstrip()
        shown = pd.DataFrame(
            {
                "true objective": table["objective"].map("{:.6g}".format),
                "claimed": table["claimed"].map("{:.6g}".format),
                "gap": table["gap"].map("{:.2%}".format).where(table["gap"].notna(), "-"),
                "worst violation": missed + np.where(table["feasible"], "", " (FAILS)"),
                "bound": table["bound"].map("{:.6g}".format).where(table["bound"].notna(), "-"),
                "steps": table["steps"].map("{:.0f}".format),
            }
        ).where(solved, "-", axis=0)
        shown["time [s]"] = table["time_s"].map("{:.2f}".format)
        notes = [f"{name}: {note}" for name, note in table["note"].items() if note]
        notes += [f"{name} was left out: {why}" for name, why in self.left_out.items()]
        return "\n".join([shown.rename_axis(None).to_string(), *notes])

    __repr__ = __str__


@spellchecked
@heeding_ctrl_c()
def compare(
    problem: Problem,
    methods: Sequence[Method | None] | Mapping[str, Method | None] | None = None,
    *,
    steps: Steps | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Comparison:
    """Solve by several methods, and replay each plan.

    Without `methods`, each that can take the problem runs on the same `steps`: a count, a duration or a list
    of boundaries, by default about 96. Each has `time_limit` seconds, by default 60.

    `methods` is a list, or a dictionary that names them; None in it stands for what `solve()` would choose.
    These keep their own steps, and by default their own time limits. A method that fails or refuses gets a
    row that says why, and a warning. `progress` goes to standard error.
    """
    if not isinstance(problem, Problem):
        raise ModelError(f"compare() takes an ocp.Problem; got {problem!r:.60}.")
    if methods is not None and steps is not None:
        raise ModelError(
            "`steps` is for the methods that compare() picks. Give your own methods their steps."
        )
    seconds = read_time_limit(USUAL_SECONDS if methods is None and time_limit is None else time_limit)
    named = None if methods is None else _named(methods)
    formulation, scenario = formulated(problem)  # a fault in the problem itself is no method's failure
    scenario.release()
    left_out: dict[str, str] = {}
    if named is None:
        named, left_out = rivals(formulation, scenario, steps)
    rows = {}
    solutions = {}
    for place, (name, method) in enumerate(named.items(), 1):
        tell(progress, f"[{place}/{len(named)}] {name}")
        trial = attempted(problem, method, seconds)
        if methods is None and isinstance(trial.error, ModelError):
            left_out[name] = str(trial.error)
            continue
        rows[name] = {"time_s": trial.seconds, "note": trial.note, "feasible": False, "constraint": ""}
        if trial.solution and trial.check is not None:
            rows[name] |= _scored(trial.solution, trial.check)
            solutions[name] = trial.solution
    if not rows:
        raise ModelError("\n".join(["No method can take this problem.", *map(": ".join, left_out.items())]))
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="method"), COLUMNS)
    table = table.astype(dict.fromkeys(["objective", "claimed", "violation", "bound", "steps"], float))
    best = (formulation.sign * table["objective"][table["feasible"]]).min()
    table["gap"] = (formulation.sign * table["objective"] - best) / (abs(best) or np.nan)
    for name in [name for name in rows if name not in solutions]:
        warn(f"{name} found no plan. {rows[name]['note']}")
    return Comparison(table, solutions, left_out)


def _named(methods: Any) -> dict[str, Any]:
    if not (isinstance(methods, Mapping | list | tuple) and methods):
        raise ModelError(f"`methods` must be a list or a dictionary of methods; got {methods!r:.60}.")
    for method in methods.values() if isinstance(methods, Mapping) else methods:
        check_method(method)
    if isinstance(methods, Mapping):
        return {str(name): method for name, method in methods.items()}
    kinds = ["default" if method is None else type(method).__name__ for method in methods]
    names = [f"{kind} {kinds[: place + 1].count(kind)}" for place, kind in enumerate(kinds)]
    names = [kind if kinds.count(kind) == 1 else name for kind, name in zip(kinds, names, strict=True)]
    return dict(zip(names, methods, strict=True))


def _scored(solution: Solution, check: Verification) -> dict[str, Any]:
    name, worst = worst_violation(check)
    return {
        "objective": check.objective,
        "claimed": solution.objective,
        "feasible": worst.relative <= check.tolerance,
        "violation": worst.amount,
        "constraint": name,
        "bound": solution.stats.bound,
        "steps": solution.stats.elements,
    }
