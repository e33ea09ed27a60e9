"""The study's pictures: temperature, state of charge and voltage over the price."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

import ocp
from ocp.studies.district import published
from ocp.studies.district.cases import ALONE, CASES
from ocp.studies.prices import Prices
from ocp.studies.report import add_caption

STYLES = {
    "energy": {"color": "#0072B2", "label": "least energy"},
    "cost": {"color": "#D55E00", "label": "least cost"},
    "cost-voltage": {"color": "#009E73", "label": "least cost within the voltage limit"},
}
SHADES = LinearSegmentedColormap.from_list("price", ["white", "0.72"])
SCENARIOS = {1: "no PV, no battery", 2: "PV", 3: "PV and battery"}
# A panel: its title, its scenario, and the variable that it shows.
Panel = tuple[str, int, str]


def draw(solutions: dict[str, ocp.Solution], inputs: dict[str, str], prices: Prices) -> dict[str, Figure]:
    """All figures, by file name."""
    sites = list(published.PV_KW)
    alone = [(f"Scenario {n}: {what}", n, f"{ALONE}.building.temperature") for n, what in SCENARIOS.items()]
    alone.append((f"Scenario 3: {SCENARIOS[3]}", 3, f"{ALONE}.battery.soc"))
    pictures: dict[str, tuple[Sequence[Panel], str, Sequence[float]]] = {
        "temperature": (
            [*alone[:3], *((f"Scenario 4: building {s}", 4, f"{s}.building.temperature") for s in sites)],
            "Indoor air [°C]",
            published.COMFORT_C,
        ),
        "soc": (
            [alone[3], *((f"Scenario 4: building {s}", 4, f"{s}.battery.soc") for s in sites)],
            "State of charge",
            (published.MIN_SOC, 1),
        ),
        "voltage": (
            [(f"Scenario 4: building {s}", 4, f"feeder.{s}.voltage_pu") for s in sites],
            "RMS voltage [pu]",
            (published.MAX_VOLTAGE_PU,),
        ),
    }
    priced = "Prices and parameters" if prices.is_the_papers else f"Prices: {prices.source}. Parameters"
    caption = f"Weather: {inputs['weather']}. {priced} are assumed. {inputs['mesh']}."
    return {name: _figure(solutions, *picture, caption, prices) for name, picture in pictures.items()}


def _figure(
    solutions: dict[str, ocp.Solution],
    panels: Sequence[Panel],
    label: str,
    limits: Sequence[float],
    caption: str,
    prices: Prices,
) -> Figure:
    figure = Figure(figsize=(10, 1.3 + 1.7 * len(panels)), dpi=110, layout="constrained")
    grid: Sequence[Axes] = list(figure.subplots(len(panels), sharex=True, sharey=True))
    hours = np.linspace(0, published.HOURS, 8 * published.HOURS + 1)
    price = prices.at(1800 * (hours[:-1] + hours[1:]))
    for axes, (title, scenario, variable) in zip(grid, panels, strict=True):
        for name, case in CASES.items():
            if case.scenario == scenario:
                series = solutions[name][variable]
                style = STYLES[name.partition("-")[2]]
                hours = series.index[1:] / 3600
                axes.plot(hours, series.iloc[1:], linewidth=1.2, color=style["color"], label=style["label"])
        for limit in limits:
            legend = "limit" if limit == limits[0] else None
            axes.axhline(limit, color="black", linestyle="--", linewidth=0.8, label=legend)
        axes.set_title(title, loc="left", fontsize=10)
        axes.set(ylabel=label, xlim=(0, published.HOURS), xticks=range(0, published.HOURS + 1, 12))
    low, high = grid[0].get_ylim()
    for axes in grid:
        shading = axes.imshow(
            price[None], SHADES, aspect="auto", extent=(0, published.HOURS, low, high), zorder=0
        )
    grid[-1].set_xlabel("Hours from midnight of the first day")
    unit = f"[{prices.currency}/kWh]" if prices.currency else "per kWh"
    figure.colorbar(shading, ax=grid, label=f"Price {unit}", fraction=0.03, pad=0.01, aspect=40)
    figure.legend(*grid[-1].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    add_caption(figure, caption)
    return figure
