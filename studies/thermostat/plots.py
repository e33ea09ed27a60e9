"""The study's pictures: the plans, the buildings' savings, the count of nodes and the calibration."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ocp.studies.report import add_caption
from ocp.studies.thermostat import published
from ocp.studies.thermostat.buildings import LEAST_BILL, saving_percent
from ocp.studies.thermostat.calibration import Fits

BLUE, RED, ORANGE = "#0072B2", "#D55E00", "#E69F00"
DRAWN = ("precooling", "four-setpoint", "dp", "optimal", "radau")
LABELS = {"setpoint_c": "Set-point [°C]", "power_kw": "Power [kW]"}


def draw(
    hours: dict[str, pd.DataFrame],
    cases: dict[str, dict[str, float]],
    buildings: pd.DataFrame,
    fits: Fits,
    inputs: dict[str, str],
) -> dict[str, Figure]:
    """All figures, by file name."""
    weather = f"Weather: {inputs['weather']}."
    return {
        "plans": _plans(hours, cases, f"{weather} Hourly means, at APS prices. On-peak hours are shaded."),
        "nodes": _nodes(cases, f"{weather} Continuous time, with demand metered as hourly means."),
        "buildings": _buildings(buildings, f"{weather} Buildings: {inputs['buildings']}."),
        "calibration": _calibration(fits, f"Power: {inputs['power']}."),
    }


def _figure(height: float, caption: str) -> Figure:
    figure = Figure(figsize=(10, height), dpi=110, layout="constrained")
    add_caption(figure, caption)
    return figure


def _plans(hours: dict[str, pd.DataFrame], cases: dict[str, dict[str, float]], caption: str) -> Figure:
    figure = _figure(8, caption)
    grid = figure.subplots(len(DRAWN), 2, sharex=True, sharey="col")
    for row, name in zip(grid, DRAWN, strict=True):
        for axes, (column, label) in zip(row, LABELS.items(), strict=True):
            axes.stairs(hours["constant"][column], baseline=None, color="0.5")
            axes.stairs(hours[name][column], baseline=None, color=BLUE, linewidth=1.5)
            for day in range(published.DAYS):
                axes.axvspan(*np.add(published.ON_PEAK_HOURS, 24 * day), color="0.9", zorder=0)
            axes.set(ylabel=label, xlim=(0, published.HOURS), xticks=range(0, published.HOURS + 1, 12))
        title = f"{name}: ${cases[name]['bill']:.2f}, {cases[name]['peak_kw']:.2f} kW on-peak"
        row[0].set_title(title, loc="left", fontsize=10)
    for axes in grid[-1]:
        axes.set_xlabel("Hours from midnight of the first day")
    constant = f"In grey, constant: ${cases['constant']['bill']:.2f}, {cases['constant']['peak_kw']:.2f} kW"
    grid[0, 1].set_title(constant, loc="left", fontsize=10, color="0.4")
    return figure


def _nodes(cases: dict[str, dict[str, float]], caption: str) -> Figure:
    walls = pd.DataFrame(
        {
            int(name.removeprefix("nodes-")): found
            for name, found in cases.items()
            if name.startswith("nodes-")
        }
    ).T
    figure = _figure(4.2, caption)
    bills, peaks = figure.subplots(1, 2)
    bills.plot(walls["constant_bill"], "o-", color="black", label="constant 28 °C")
    bills.plot(walls["replayed_bill"], "o-", color=RED, label="the plan made with 3 nodes and Euler")
    bills.plot(walls["bill"], "o-", color=BLUE, label="the best plan for this wall")
    bills.axhline(cases["optimal"]["bill"], color=RED, linestyle=":", label="what 3 nodes and Euler promise")
    peaks.plot(walls["replayed_step_peak_kw"], "s--", color=RED, label="the Euler plan, just after a step")
    peaks.plot(walls["replayed_peak_kw"], "o-", color=RED)
    peaks.plot(walls["peak_kw"], "o-", color=BLUE)
    peaks.axhline(cases["optimal"]["peak_kw"], color=RED, linestyle=":")
    for axes, label in ((bills, "Bill [$]"), (peaks, "On-peak demand [kW]")):
        axes.set(xlabel="Nodes in the wall", ylabel=label, xticks=walls.index)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _buildings(results: pd.DataFrame, caption: str) -> Figure:
    figure = _figure(4.2, caption)
    shares, dollars = figure.subplots(1, 2)
    percent = saving_percent(results)
    if len(percent):
        shares.hist(percent, bins=25, color=BLUE)
        shares.axvline(percent.mean(), color="black", label=f"mean: {percent.mean():.1f} %")
    for name, value, style in (
        ("mean", published.MEAN_SAVING_PERCENT, "--"),
        ("best", published.BEST_SAVING_PERCENT, ":"),
    ):
        shares.axvline(value, color=RED, linestyle=style, label=f"the paper's {name}: {value} %")
    shares.set(xlabel="Saving [%]", ylabel=f"Buildings with a bill of ${LEAST_BILL:.0f} or more")
    stable = results["steps_per_hour"] == 1
    for own, colour, label in ((stable, BLUE, "hourly steps"), (~stable, ORANGE, "shorter steps")):
        bill = results["constant_bill"][own]
        dollars.scatter(bill, bill - results["optimal_bill"][own], s=14, color=colour, label=label)
    dollars.axvline(LEAST_BILL, color="0.6", linewidth=0.8, label=f"${LEAST_BILL:.0f}")
    dollars.set(xlabel="Bill at a constant 28 °C [$]", ylabel="Saving [$]")
    for axes in (shares, dollars):
        axes.legend(fontsize=9)
    return figure


def _calibration(fits: Fits, caption: str) -> Figure:
    figure = _figure(4, caption)
    axes, measured = figure.subplots(), fits.record.power_kw
    elapsed = measured.index - measured.index[0]
    hours = np.asarray(elapsed.total_seconds() if isinstance(elapsed, pd.TimedeltaIndex) else elapsed) / 3600
    middles = hours + hours[1] / 2
    fitted = measured - fits.fixed.residuals["cooling_kw"].reindex(measured.index)
    axes.plot(
        middles, measured, ".", color="black", label="synthetic" if fits.record.is_synthetic else "measured"
    )
    axes.plot(middles, fitted, color=BLUE, label="fitted")
    axes.set(xlabel="Hours from the start", ylabel="Mean power [kW]")
    axes.legend()
    return figure
