"""Solves one problem by several methods, and scores all plans in the same simulator."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ocp.errors import Error, Interrupted, ModelError, ResultWarning, warn
from ocp.methods import Method, check_method
from ocp.problem import Problem, formulated
from ocp.results import Solution, plan_of
from ocp.support.checks import spellchecked
from ocp.support.interrupts import heeding_ctrl_c

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    """

    def __init__(self, table: pd.DataFrame, solutions: dict[str, Solution]) -> None:
        self.table, self.solutions = table, solutions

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
        return "\n".join([shown.rename_axis(None).to_string(), *notes])

    __repr__ = __str__


@spellchecked
@heeding_ctrl_c()
def compare(problem: Problem, methods: Sequence[Method | None] | Mapping[str, Method | None]) -> Comparison:
    """Solve by each of a list of methods, or of a dictionary that names them, and replay each plan.

    None stands for the method that `solve()` would choose. A method that fails or refuses gets a row that
    says why, and a warning.
    """
    if not isinstance(problem, Problem):
        raise ModelError(f"compare() takes an ocp.Problem; got {problem!r:.60}.")
    named = _named(methods)
    sign = formulated(problem)[0].sign  # a fault in the problem itself is no method's failure
    rows = {}
    solutions = {}
    for name, method in named.items():
        began = time.perf_counter()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ResultWarning)
            try:
                solution = problem.solve(method)
                rows[name] = {"time_s": time.perf_counter() - began} | _scored(solution)
                solutions[name] = solution
                notes = []
            except Interrupted:
                raise
            except Error as error:
                rows[name] = {"time_s": time.perf_counter() - began, "feasible": False, "constraint": ""}
                notes = [f"{type(error).__name__}: {error}"]
        rows[name]["note"] = " ".join(notes + [str(w.message) for w in caught if w.category is ResultWarning])
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="method"), COLUMNS)
    table = table.astype(dict.fromkeys(["objective", "claimed", "violation", "bound", "steps"], float))
    best = (sign * table["objective"][table["feasible"]]).min()
    table["gap"] = (sign * table["objective"] - best) / (abs(best) or np.nan)
    for name in [name for name in named if name not in solutions]:
        warn(f"{name} found no plan. {rows[name]['note']}")
    return Comparison(table, solutions)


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


def _scored(solution: Solution) -> dict[str, Any]:
    check = solution.verify()
    hard = {name: miss for name, miss in check.violations.items() if not miss.soft and miss.amount != 0}
    worst = max(hard, key=lambda name: np.nan_to_num(hard[name].relative, nan=np.inf), default="")
    return {
        "objective": check.objective,
        "claimed": solution.objective,
        "feasible": not worst or hard[worst].relative <= check.tolerance,
        "violation": hard[worst].amount if worst else 0.0,
        "constraint": worst,
        "bound": solution.stats.bound,
        "steps": solution.stats.elements,
    }
