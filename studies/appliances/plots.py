"""The study's pictures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.studies.appliances.day import Day
from ocp.studies.appliances.household import weights
from ocp.studies.appliances.response import OFFERS, UPSETS, upset_span, upsets
from ocp.studies.appliances.settings import APPLIANCES, DEFAULTS, Settings, comfort_band, operating_band
from ocp.studies.report import add_caption

Frames = dict[str, pd.DataFrame]
CONTROLS = {
    "thermostat": ("Thermostats", "0.35"),
    "cost": ("Least cost", "#D55E00"),
    "energy": ("Least energy", "#0072B2"),
    "solar": ("Least cost with PV", "#009E73"),
}
OFFER_COLOURS = {"shed": "#0072B2", "add": "#D55E00"}
UPSET_TITLES = {"shed": "Event: shed load", "add": "Event: add load", "door": "Open door"}


def draw(
    day: Day, settings: Settings, cases: dict[str, dict[str, float]], frames: Frames, inputs: dict[str, str]
) -> dict[str, Figure]:
    """All figures, by file name."""
    figures = {
        "temperatures": _temperatures(day, settings, frames),
        "switching": _switching(day, settings, frames),
        "cumulative": _cumulative(day, frames),
        "flexibility": _flexibility(day, frames["flexibility"]),
        "supervisor": _supervisor(settings, cases, frames["supervisor"]),
    }
    caption = (
        f"Weather: {inputs['weather']}. Prices: {inputs['prices']}. Parameters are assumed"
        f"{'' if settings == DEFAULTS else ', some of them by --set'}."
    )
    for figure in figures.values():
        entries = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=6, frameon=False)
        add_caption(figure, caption)
    return figures


def _grid(rows: int, columns: int, height: float, day: Day | None, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(12, height), dpi=110, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=day is not None, **options)
    for axes in grid[-1] if day else ():
        assert day
        axes.set(
            xlim=(0, day.minutes / 60), xticks=np.linspace(0, day.minutes / 60, 7), xlabel="Hour of the day"
        )
    return figure, grid


def _bands(axes: Axes, settings: Settings, name: str) -> None:
    axes.axhspan(*operating_band(settings, name), color="0.92", label="Operating band", zorder=0)
    for edge in comfort_band(settings, name):
        axes.axhline(edge, color="black", linestyle="--", linewidth=0.8, label="Comfort band")


def _temperatures(day: Day, settings: Settings, frames: Frames) -> Figure:
    figure, grid = _grid(len(APPLIANCES), len(CONTROLS), 8.5, day, sharey="row")
    for row, name in zip(grid, APPLIANCES, strict=True):
        row[0].set_ylabel(f"{name.capitalize()} [°C]")
        for axes, (control, (label, colour)) in zip(row, CONTROLS.items(), strict=True):
            series = frames[f"home-{control}"][f"{name}_c"]
            axes.plot(series.index / 3600, series, color=colour, linewidth=0.3 if name == "room" else 0.9)
            axes.set_title(label * (name == APPLIANCES[0]), fontsize=10)
            _bands(axes, settings, name)
    return figure


def _switching(day: Day, settings: Settings, frames: Frames) -> Figure:
    figure, grid = _grid(len(APPLIANCES) + 1, 1, 8.5, day)
    counted = weights(day, settings)
    for name, label, control in (
        ("discounted_cost", "Price, discounted for PV by factor (7)", "solar"),
        ("cost", "Price", "cost"),
    ):
        grid[0, 0].stairs(
            counted[name], day.edges / 3600, baseline=None, color=CONTROLS[control][1], label=label
        )
    grid[0, 0].set_ylabel(f"{day.prices.currency} per kWh".strip())
    for axes, name in zip(grid[1:, 0], APPLIANCES, strict=True):
        for place, (control, (_, colour)) in enumerate(CONTROLS.items()):
            on = frames[f"switching-{control}"].loc[name, "on"]
            hours = on.index.to_numpy() / 3600
            spans = np.column_stack([hours[:-1], np.diff(hours)])[on.to_numpy()[:-1] > 0]
            axes.broken_barh(spans, (place - 0.4, 0.8), color=colour, linewidth=0, snap=False)
        axes.set_yticks(range(len(CONTROLS)), [label for label, _ in CONTROLS.values()])
        axes.set_ylim(len(CONTROLS) - 0.5, -0.5)
        axes.set_title(f"{name.capitalize()}: when it is on", loc="left", fontsize=10)
    return figure


def _cumulative(day: Day, frames: Frames) -> Figure:
    unit = f" [{day.prices.currency}]" if day.prices.currency else ""
    panels = {
        "cost": f"Cost without PV{unit}",
        "bill_with_pv": f"True bill with PV{unit}",
        "energy_kwh": "Energy [kWh]",
    }
    figure, grid = _grid(2, len(panels), 7, day)
    for (total, saved), (column, title) in zip(grid.T, panels.items(), strict=True):
        baseline = frames["home-thermostat"][column]
        for control, (label, colour) in CONTROLS.items():
            series = frames[f"home-{control}"][column]
            total.plot(series.index / 3600, series, color=colour, linewidth=1.2, label=label)
            saved.plot(series.index / 3600, baseline - series, color=colour, linewidth=1)
        total.set_title(title, fontsize=10)
    grid[0, 0].set_ylabel("Since midnight")
    grid[1, 0].set_ylabel("Saved over the thermostats, not adjusted")
    return figure


def _flexibility(day: Day, frame: pd.DataFrame) -> Figure:
    figure, grid = _grid(len(APPLIANCES), 2, 8.5, day)
    hours = frame.index / 3600
    for (power, duration), name in zip(grid, APPLIANCES, strict=True):
        for offer in OFFERS:
            style = {"color": OFFER_COLOURS[offer], "linewidth": 0.4 if name == "room" else 1.0}
            power.plot(hours, frame[f"{name}_{offer}_kw"], **style)
            minutes, to_end = frame[f"{name}_{offer}_s"] / 60, frame[f"{name}_{offer}_to_end"]
            duration.plot(hours, minutes.mask(to_end), label=f"{offer.capitalize()} load", **style)
            duration.plot(
                hours, minutes.where(to_end), ":", label=f"{offer.capitalize()}, to the day's end", **style
            )
        power.set(ylabel=f"{name.capitalize()} [kW]")
        duration.set(ylabel="Minutes", ylim=(0, None))
    grid[0, 0].set_title("Mean change from the least-cost plan, if called at this minute", fontsize=10)
    grid[0, 1].set_title("Time until the comfort band's edge", fontsize=10)
    return figure


def _supervisor(settings: Settings, cases: dict[str, dict[str, float]], frame: pd.DataFrame) -> Figure:
    figure, grid = _grid(len(APPLIANCES), len(UPSETS), 9.5, None, sharey="row")
    for row, name in zip(grid, APPLIANCES, strict=True):
        row[0].set_ylabel(f"{name.capitalize()} [°C]")
        for axes in row[len(upsets(name)) :]:
            axes.remove()
        for axes, upset in zip(row, upsets(name), strict=False):
            begin, end = upset_span(settings, name, upset)
            recovery = cases[f"supervisor-{name}-{upset}"].get("recovery_minutes")
            run = frame.xs(name).xs(upset)
            if recovery is not None:
                run = run.loc[: end + 60 * recovery + 1200]
                axes.axvline((end - begin) / 60 + recovery, color="#009E73", label="Recovered")
            minutes = (run.index - begin) / 60
            axes.plot(minutes, run["planned_c"], color="0.45", linewidth=0.9, label="Plan")
            axes.plot(minutes, run["actual_c"], color="#D55E00", linewidth=1.1, label="Supervised")
            axes.axvspan(
                0, (end - begin) / 60, color="#56B4E9", alpha=0.25, linewidth=0, label="Event or door"
            )
            _bands(axes, settings, name)
            outcome = "not recovered" if recovery is None else f"recovery in {recovery:.1f} min"
            axes.set_title(f"{UPSET_TITLES[upset]}; {outcome}", fontsize=10)
            axes.set_xlabel("Minutes from its start")
    return figure
