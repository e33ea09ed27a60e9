"""What `convergence` gives: a table, a verdict and a plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ocp.errors import ModelError, warn
from ocp.results import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = [
    "objective",
    "simulated",
    "error",
    "violation",
    "variables",
    "iterations",
    "time_s",
    "passes",
    "note",
]
FORMATS = {
    "objective": "{:.9g}",
    "simulated": "{:.9g}",
    "error": "{:.1e}",
    "violation": "{:.1e}",
    "variables": "{:,.0f}",
    "iterations": "{:.0f}",
    "time_s": "{:.2f}",
}
LEAST_SHOWN = 1e-13  # a relative error


@dataclass(frozen=True, eq=False)
class Convergence:
    """`table` has a row for each true count of elements, and `solutions` holds the plans by the same keys.

    `limit` estimates the objective on an endless mesh, to within the relative `uncertainty`. `error` is each
    objective's relative distance from it, and `violation` the worst miss of a hard limit in simulation,
    relative to that limit's range. `recommended` is the smallest count that `passes` `verify(tolerance)` and
    from which on all errors are within the `tolerance`, or None. The error falls as the count to the power of
    minus `order`, which is None if it follows no such law.

    With a list of `points`, the keys are (points, elements), and `recommended` and `order` go by points.
    """

    table: pd.DataFrame
    solutions: dict[Any, Solution]
    recommended: int | dict[int, int | None] | None
    order: float | dict[int, float | None] | None
    limit: float
    uncertainty: float
    tolerance: float

    @property
    def settled(self) -> bool:
        """Whether the limit is known to within the tolerance."""
        return self.uncertainty <= self.tolerance

    def _doubts(self) -> list[str]:
        """What has failed, and why nothing is recommended."""
        failed = self.table[self.table["objective"].isna()]
        found = [f"{_label(key)} found no plan. {note}" for key, note in failed["note"].items()]
        if not self.solutions:
            return found[-1:]
        if np.isinf(self.uncertainty):
            found.append("It takes plans on three counts or more to judge the limit, so none is recommended.")
        elif not self.settled:
            found.append(
                f"The objective has not settled: its limit is uncertain by {self.uncertainty:.2g}, and the "
                f"tolerance is {self.tolerance:g}. So no count is recommended. Try more elements."
            )
        elif not any(_by_points(self.recommended).values()):
            note = self.table["note"][self.table["objective"].notna()].iloc[-1]
            found.append(
                "The objective has settled, but no plan near it passes in simulation, so no count is "
                f'recommended. Try more elements, or controls="bounded" or "constant". '
                f"Of the last plan: {note}"
            )
        return found

    def plot(self) -> Figure:
        """The error against the count of elements, and against the time. Plans that fail are drawn hollow."""
        import matplotlib.pyplot as plt

        if not self.solutions:
            raise ModelError("No count found a plan, so there is nothing to plot.")
        figure, panels = plt.subplots(1, 2, sharey=True, figsize=(9, 3.8), layout="constrained")
        solved = self.table[self.table["objective"].notna()]
        has_degrees = solved.index.nlevels > 1
        for points, rows in solved.groupby("points") if has_degrees else [(None, solved)]:
            # The value that serves as the limit has no error to show.
            errors = rows["error"].where(rows["error"] > 0).clip(LEAST_SHOWN).to_numpy()
            places = rows.index.get_level_values("elements").to_numpy(), rows["time_s"].to_numpy()
            for axes, at in zip(panels, places, strict=True):
                (line,) = axes.plot(at, errors, "o-", label=f"points={points}" if has_degrees else "plans")
                fails = ~rows["passes"].to_numpy()
                axes.plot(at[fails], errors[fails], "o", color=line.get_color(), markerfacecolor="white")
        for axes, label in zip(panels, ("Elements", "Time [s]"), strict=True):
            axes.axhline(self.tolerance, color="0.3", linestyle="--", linewidth=1, label="tolerance")
            axes.set(xlabel=label, xscale="log", yscale="log")
            axes.grid(alpha=0.3)
        counts = np.unique(solved.index.get_level_values("elements"))
        panels[0].set_xticks(counts, [str(count) for count in counts])
        panels[0].set_xticks([], minor=True)
        shortest, longest = panels[1].get_xlim()
        panels[1].set_xticks(np.geomspace(shortest, longest, 6)[1:-1])
        panels[1].set_xticks([], minor=True)
        panels[1].xaxis.set_major_formatter("{x:.2g}")
        panels[0].plot([], [], "o", color="0.3", markerfacecolor="white", label="fails in simulation")
        panels[0].set_ylabel("Relative error of the objective")
        panels[0].legend()
        figure.suptitle(f"Limit {self.limit:.7g}" + ("" if self.settled else ", not settled"), fontsize=10)
        return figure

    def __str__(self) -> str:
        shown = self.table.to_string(
            columns=[*FORMATS, "passes"],
            formatters={name: form.format for name, form in FORMATS.items()},
            na_rep="-",
        )
        lines = [shown, f"Limit: {self.limit:.9g}, with a relative uncertainty of {self.uncertainty:.1g}."]
        orders = _by_points(self.order)
        for points, count in _by_points(self.recommended).items():
            order = "no steady order" if orders[points] is None else f"order {orders[points]:.1f}"
            advice = f"{count} elements are enough" if count else "no count is recommended"
            lines.append(f"{f'With points={points}' if points else 'Observed'}: {order}; {advice}.")
        return "\n".join([*lines, *self._doubts()])

    __repr__ = __str__


def _by_points(value: Any) -> dict[Any, Any]:
    return value if isinstance(value, dict) else {None: value}


def _label(key: Any) -> str:
    return f"{key[1]} elements with points={key[0]}" if isinstance(key, tuple) else f"{key} elements"


def announce(study: Convergence) -> None:
    for doubt in study._doubts():
        warn(doubt)
