"""The default picture of a solution or a simulation."""

from collections.abc import Mapping, Sequence

import matplotlib.dates as dates
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ocp.errors import ModelError
from ocp.signals import merge_times, sides_of
from ocp.simulation.trajectory import Trajectory
from ocp.statement import Variable
from ocp.symbolic import Quantity

MOST_PANELS = 12


def plot_trajectories(runs: Mapping[str, Trajectory], names: Sequence[Quantity]) -> Figure:
    """One panel for each variable, with its constant bounds dashed. Several runs get a legend."""
    first = next(iter(runs.values()))
    dae, horizon = first.dae, first.horizon
    declared = {variable.name: variable for variable in dae.declared}
    usual = [name for name, variable in declared.items() if variable.kind in ("state", "control")]
    names = names or usual or list(declared)
    if len(names) > MOST_PANELS:
        raise ModelError(
            f"One figure takes up to {MOST_PANELS} variables, not {len(names)}. Name them in plot()."
        )
    exprs = [[run.reduce(name) for name in names] for run in runs.values()]
    in_hours = horizon.origin is None and horizon.unit == "s" and horizon.length > 7200
    size = 8, 0.7 + 1.7 * len(names)
    figure, panels = plt.subplots(len(names), sharex=True, squeeze=False, figsize=size, layout="constrained")
    handles = []
    for place, (run, own) in enumerate(zip(runs.values(), exprs, strict=True)):
        edges = merge_times(horizon.start, horizon.end, run.path.edges, run.scenario.knots)
        fractions = np.linspace(0, 1, max(2, 2000 // len(edges)))
        times, after = sides_of(edges, fractions)
        points = run.points(times, after)
        axis = times / 3600 if in_hours else horizon.index(times)
        for panel, name, expr in zip(panels[:, 0], names, own, strict=True):
            values = run.evaluate(expr, points)
            style = {"color": f"C{place}", "alpha": 0.8} if len(runs) > 1 else {}
            if len(runs) > 1 and _is_on_off(declared, name):  # one lane each, or they would hide each other
                values = 0.8 * values - place
                panel.set_yticks([])
            lines = panel.plot(axis, values, linewidth=1.3 if len(runs) == 1 else 1.0, **style)
        handles.append(lines[0])
    if len(runs) > 1:
        labels = [f" {label}" for label in runs]  # matplotlib hides a label that begins with "_"
        columns = min(len(runs), 4)
        legend = figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    for panel, name in zip(panels[:, 0], names, strict=True):
        label = name if isinstance(name, str) else dae.text(name)
        if (variable := declared.get(label)) and not _is_on_off(declared, label):
            label += f" [{variable.unit}]" if variable.unit else ""
            low, high = panel.get_ylim()
            for bound in np.unique([variable.lower, variable.upper]):
                if 2 * low - high < bound < 2 * high - low:
                    panel.axhline(bound, color="0.4", linestyle="--", linewidth=0.8)
        panel.set_title(label, loc="left", fontsize=10, parse_math=False)
        panel.margins(x=0)
        panel.grid(alpha=0.3)
    unit = "h" if in_hours else horizon.unit
    if horizon.origin is not None:
        locator = dates.AutoDateLocator(tz=horizon.origin.tz)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=horizon.origin.tz))
        unit = str(horizon.origin.tz or "")
    panel.set_xlabel(f"time [{unit}]" if unit else "time", parse_math=False)
    return figure


def _is_on_off(declared: Mapping[str, Variable], name: object) -> bool:
    rule = declared[name].switching if isinstance(name, str) and name in declared else None
    return rule is not None and not rule.is_staged
