"""Scenario 3 by collocation, a genetic algorithm and dynamic programming, all scored on the full model."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ocp
from ocp import models
from ocp.studies.district import published
from ocp.studies.district.cases import ALONE, Case, build_problem
from ocp.studies.district.prices import assumed_prices
from ocp.studies.district.weather import Weather
from ocp.studies.prices import Prices
from ocp.studies.report import Report, add_caption, table, with_progress

FULL = Case(3, "cost", starts_empty=True)
REDUCED = replace(FULL, building_states=2)
CONTROLS = (f"{ALONE}.hvac.cooling_kw", f"{ALONE}.battery.power_kw")
TEMPERATURE = f"{ALONE}.building.temperature"
NOTE = (
    "Controls are held over each hour, and the battery starts empty. Each plan is replayed on the building's "
    f"{FULL.building_states} states. DP plans on {REDUCED.building_states}, so a lower cost may be "
    "bought with comfort."
)


class Rival(NamedTuple):
    case: Case
    method: ocp.Method


RIVALS = {
    "collocation": Rival(FULL, ocp.Radau(published.HOURS, controls="constant")),
    "genetic": Rival(FULL, ocp.Genetic("1h")),
    "collocation-reduced": Rival(REDUCED, ocp.Radau(published.HOURS, controls="constant")),
    "dp-reduced": Rival(REDUCED, ocp.DynamicProgramming("1h")),
}


def add_comparison(report: Report, weather: Weather, prices: Prices | None = None) -> None:
    """Add a case for each rival to the report, with a table and a plot."""
    prices = prices or assumed_prices()
    full = build_problem(FULL, weather.frame, prices=prices)
    inputs = {**dict(weather.frame.items()), "price": prices.series}
    runs, rows = {}, []
    for name in with_progress(list(RIVALS), lambda name: f"scenario 3 by {name}"):
        case, method = RIVALS[name]
        began = time.perf_counter()
        plan = build_problem(case, weather.frame, prices=prices).solve(method)
        seconds = time.perf_counter() - began
        controls = {control: plan[control] for control in CONTROLS}
        run = runs[name] = ocp.simulate(full.model, f"{published.HOURS}h", inputs | controls)
        cost, missed = models.energy_cost(run, FULL.grid, "price"), _comfort_missed_k(run)
        figures = {
            "cost": cost,
            "planned_cost": plan.objective,
            "comfort_violation_k": missed,
            "seconds": seconds,
        }
        report.cases[f"s3-by-{name}"] = figures
        rows.append(
            [
                name,
                f"{case.building_states}",
                f"{plan.objective:,.2f}",
                f"{cost:,.2f}",
                f"{missed:.2f}",
                f"{seconds:.1f}",
            ]
        )
    headers = ["Method", "Building's states", "Planned cost", "True cost", "Comfort missed K", "Time s"]
    report.sections += [table("Scenario 3 by three methods", headers, rows), NOTE]
    report.figures["methods"] = _plot(runs, f"Weather: {weather.source}. Prices: {prices.source}.")


def _hours() -> np.ndarray:
    return np.linspace(0, published.HOURS, 12 * published.HOURS + 1)


def _sampled(run: ocp.Simulation, name: str) -> pd.Series:
    return pd.Series(np.asarray(run.at(name, list(3600 * _hours()))), _hours())


def _comfort_missed_k(run: ocp.Simulation) -> float:
    coolest, warmest = published.COMFORT_C
    temperature = _sampled(run, TEMPERATURE)
    return float(max(coolest - temperature.min(), temperature.max() - warmest, 0))


def _plot(runs: Mapping[str, ocp.Simulation], sources: str) -> Figure:
    figure = Figure(figsize=(10, 7), dpi=110, layout="constrained")
    labels = {TEMPERATURE: "Air [°C]", CONTROLS[0]: "Cooling [kW]", f"{ALONE}.battery.soc": "State of charge"}
    panels = figure.subplots(len(labels), sharex=True)
    for axes, (variable, label) in zip(panels, labels.items(), strict=True):
        for name, run in runs.items():
            axes.plot(_sampled(run, variable), label=name, linewidth=1)
        axes.set(ylabel=label)
        axes.grid(alpha=0.3)
    for limit in published.COMFORT_C:
        panels[0].axhline(limit, color="0.3", linestyle="--", linewidth=1)
    panels[-1].set(xlabel="Time [h]")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(runs))
    add_caption(figure, sources)
    return figure
