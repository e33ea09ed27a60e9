"""The study's pictures: the wall, the schedules, the battery, the bills and the optimised heating."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.studies.household import assumed, day, published
from ocp.studies.household.findings import Cases, runs_of
from ocp.studies.household.heating import Heating
from ocp.studies.household.inputs import Inputs
from ocp.studies.household.programmes import TITLES
from ocp.studies.household.room import AIR, HEATING, OUTSIDE, RelayRun
from ocp.studies.household.schedules import FLEXIBLE, VARIANTS
from ocp.studies.report import add_caption

Frames = Mapping[str, pd.DataFrame]
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
SHADES = {"peak": "0.94", "critical": "0.85"}
SHADING = "Light grey is the peak period, and dark grey the critical peak. "


def draw(
    cases: Cases,
    frames: Frames,
    schedules: Frames,
    plans: Mapping[tuple[str, str], Mapping[str, Heating]],
    inputs: Inputs,
) -> dict[str, Figure]:
    """All figures, by file name."""
    figures = {
        "wall": (_wall(frames), ""),
        "schedule": (_timeline(schedules), f"Hybrid mortar. {SHADING}"),
        "soc": (_charge(schedules), f"Hybrid mortar. {SHADING}"),
        "bills": (_bills(cases, list(schedules)), ""),
    }
    if hybrid := {programme: own for (programme, mortar), own in plans.items() if mortar == "hybrid"}:
        figures["heating"] = _heating(hybrid), f"Hybrid mortar, on a day that repeats. {SHADING}"
    sources = " ".join(f"{name.capitalize()}: {source}." for name, source in inputs.sources.items())
    for figure, note in figures.values():
        add_caption(figure, note + sources)
    return {name: figure for name, (figure, _) in figures.items()}


def sampled(relay: RelayRun) -> pd.DataFrame:
    """Means over each half hour, which hide the relay's cycles, by the hour at its middle."""
    variables = {
        "sol_air_c": OUTSIDE,
        "outside_surface_c": "wall.outside_surface_c",
        "lining_c": relay.model["wall.temperature"][-1],
        "air_c": AIR,
        "melted_share": "wall.melted_share",
        "heating_kw": HEATING,
    }
    means = pd.DataFrame(
        {column: relay.run.means(variable, "30min") for column, variable in variables.items()}
    )
    return means.set_axis(pd.Index(means.index / 3600 + 0.25, name="hour"))


def _figure(height: float) -> Figure:
    return Figure(figsize=(10, height), dpi=110, layout="constrained")


def _day_axes(axes: Axes, title: str) -> None:
    for period, shade in SHADES.items():
        axes.axvspan(*published.PERIODS[period][0], color=shade, zorder=0, linewidth=0)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 4))
    axes.set_title(title, loc="left", fontsize=10)


def _wall(frames: Frames) -> Figure:
    figure = _figure(9)
    outside, lining, melted, heater = figure.subplots(4, sharex=True)
    plain = frames["relay-plain"]
    outside.plot(plain["sol_air_c"], color="black", linewidth=1, label="sol-air")
    outside.plot(plain["outside_surface_c"], color="0.5", linestyle="--", label="outer face")
    outside.legend(loc="upper left", fontsize=9)
    for mortar, colour in zip(published.MORTARS, COLOURS, strict=False):
        frame = frames[f"relay-{mortar}"]
        lining.plot(frame["lining_c"], color=colour, label=f"{mortar} mortar")
        heater.plot(frame["heating_kw"].rolling(4, center=True).mean(), color=colour)
        if mortar != "plain":
            melted.plot(frame["melted_share"], color=colour)
    labels = ("Outside [°C]", "Inner lining [°C]", "Melted share", "Heater, 2 h mean [kW]")
    for axes, label in zip(figure.axes, labels, strict=True):
        axes.axvspan(24, 48, color=SHADES["peak"], zorder=0)
        axes.set(ylabel=label, xlim=(0, 72), xticks=range(0, 73, 12))
    heater.set_xlabel("Hours under the relay; the shaded day is billed")
    figure.legend(*lining.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _timeline(schedules: Frames) -> Figure:
    figure = _figure(1.8 + 1.5 * len(schedules))
    grid = figure.subplots(len(schedules), 2, sharex=True, sharey="col", squeeze=False)
    for (bars, power), (name, frame) in zip(grid, schedules.items(), strict=True):
        for row, part in enumerate(FLEXIBLE):
            for column, thickness, style in (
                (
                    f"{part}_preferred_kw",
                    0.8,
                    {"facecolor": "none", "edgecolor": "black", "label": "preferred"},
                ),
                (f"{part}_kw", 0.55, {"color": COLOURS[0], "label": "scheduled"}),
            ):
                spans = [(start, end - start) for start, end in runs_of(frame[column])]
                bars.broken_barh(spans, (row - thickness / 2, thickness), linewidth=0.8, **style)
        bars.set_yticks(range(len(FLEXIBLE)), [part.replace("_", " ") for part in FLEXIBLE])
        bars.set_ylim(len(FLEXIBLE) - 0.4, -0.6)
        edges = np.append(frame.index, 24)
        power.stairs(
            frame["unmanaged_kw"], edges, baseline=None, color="black", linewidth=0.8, label="unmanaged"
        )
        power.stairs(frame["grid_kw"], edges, baseline=None, color=COLOURS[1], linewidth=1.6, label="managed")
        power.set_ylabel("Grid [kW]")
        _day_axes(bars, TITLES[name])
        _day_axes(power, "")
    for axes in grid[-1]:
        axes.set_xlabel("Hour")
    entries = {
        label: handle
        for axes in grid[0]
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
    return figure


def _charge(schedules: Frames) -> Figure:
    figure = _figure(1.6 + 1.1 * len(schedules))
    grid = figure.subplots(len(schedules), sharex=True, squeeze=False)[:, 0]
    for axes, (name, frame) in zip(grid, schedules.items(), strict=True):
        axes.plot([*frame.index, 24], [published.BATTERY["start_soc"], *frame["end_soc"]], color=COLOURS[0])
        for limit in ("min_soc", "max_soc"):
            axes.axhline(published.BATTERY[limit], color="black", linestyle="--", linewidth=0.8)
        axes.set(ylabel="SOC", ylim=(0.2, 1), yticks=(0.3, 0.6, 0.9))
        _day_axes(axes, TITLES[name])
    grid[-1].set_xlabel("Hour")
    return figure


def _bills(cases: Cases, programmes: list[str]) -> Figure:
    figure = _figure(5)
    axes, places = figure.subplots(), np.arange(len(programmes))
    for position, (variant, colour) in enumerate(zip(VARIANTS, COLOURS, strict=True)):
        bills = [cases[f"{programme}-{variant}"]["cost"] for programme in programmes]
        bars = axes.bar(places + 0.22 * (position - 1.5), bills, 0.21, color=colour, label=variant)
        axes.bar_label(bars, fmt="%.2f", fontsize=8)
    axes.set_xticks(places, [TITLES[programme] for programme in programmes])
    axes.set_ylabel("The day's bill [€]")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def _heating(plans: Mapping[str, Mapping[str, Heating]]) -> Figure:
    figure = _figure(1.8 + 2 * len(plans))
    grid = figure.subplots(len(plans), 2, sharex=True, sharey="col", squeeze=False)
    (low, high), setpoint = assumed.COMFORT_C, published.SETPOINT_C
    labels = {
        "thermostat": f"held at {setpoint:g} °C",
        "preheated": f"best in {setpoint:g}-{high:g} °C",
        "optimised": f"best in {low:g}-{high:g} °C",
    }
    for (air, power), (programme, own) in zip(grid, plans.items(), strict=True):
        for (name, label), colour in zip(labels.items(), COLOURS, strict=False):
            plan = own[name].plan
            hours = day.hours_of(plan[AIR].index)
            air.plot(hours, plan[AIR], color=colour, label=label)
            power.step(hours, plan[HEATING], where="pre", color=colour)
        air.set_ylabel("Air [°C]")
        power.set_ylabel("Heater [kW]")
        _day_axes(air, TITLES[programme])
        _day_axes(power, "")
    for axes in grid[-1]:
        axes.set_xlabel("Hour")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure
