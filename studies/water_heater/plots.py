"""The study's pictures: the forecast, the schedule, the controllers and the event."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.studies.report import add_caption
from ocp.studies.water_heater import published as paper
from ocp.studies.water_heater.figures import CONTROLLERS, THERMOSTATS
from ocp.studies.water_heater.seasons import Dates

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "0.35"
Frames = dict[str, pd.DataFrame]


def draw(frames: Frames, dates: Dates, inputs: dict[str, str]) -> dict[str, Figure]:
    """All figures, by file name."""
    figures = {"forecast": _forecast(frames, dates), "event": _event(frames["event"])}
    figures |= {season: _controllers(frames[season]) for season in dates.seasons}
    if "day-ahead" in frames:
        figures["day-ahead"] = _day_ahead(frames["day-ahead"])
    caption = f"Draws: {inputs['draws']}. Forecast: {inputs['forecast']}. Assumed: {inputs['assumed']}."
    for figure in figures.values():
        add_caption(figure, caption)
    return figures


def _forecast(frames: Frames, dates: Dates) -> Figure:
    figure, panels = _panels(len(dates.seasons))
    for axes, season in zip(panels, dates.seasons, strict=True):
        frame = frames[f"forecast-{season}"]
        hours = _hours(frame)
        axes.fill_between(hours, frame["low_l"], frame["high_l"], color=BLUE, alpha=0.2, lw=0, label="band")
        axes.plot(hours, frame["actual_l"], ".", color="black", markersize=2.5, label="drawn")
        axes.plot(hours, frame["mean_l"], color=BLUE, linewidth=1, label="mean")
        _finish(axes, frame, f"Each midnight's forecast, {season}", _litres(frame), peak=False)
    return figure


def _day_ahead(frame: pd.DataFrame) -> Figure:
    figure, (upper, lower) = _panels(2)
    _temperatures(upper, frame, {"planned_c": "planned by equation (5)", "simulated_c": "simulated exactly"})
    _finish(upper, frame, "The schedule for known draws", "Tank [°C]")
    lower.fill_between(_hours(frame), frame["power_kw"].fillna(0), step="post", color=BLUE, linewidth=0)
    _finish(lower, frame, "The element", "Power [kW]")
    return figure


def _controllers(frame: pd.DataFrame) -> Figure:
    figure, panels = _panels(4)
    groups = {
        "Thermostats": list(THERMOSTATS),
        "On the forecast": ["robust-mpc", "plain-mpc"],
        "On the draws themselves": ["perfect-foresight"],
    }
    for axes, (title, names) in zip(panels, groups.items(), strict=False):
        _temperatures(axes, frame, {f"{name}.temperature_c": CONTROLLERS[name] for name in names})
        axes.sharey(panels[0])
        _finish(axes, frame, title, "Tank [°C]")
    panels[0].autoscale(axis="y")
    panels[-1].fill_between(_hours(frame), frame["litres"], step="post", color=GREY, linewidth=0)
    _finish(panels[-1], frame, "Hot water drawn", _litres(frame))
    return figure


def _event(frame: pd.DataFrame) -> Figure:
    figure, (upper, lower) = _panels(2)
    _temperatures(upper, frame, {"temperature_c": "with the event", "no_event_temperature_c": "without"})
    hourly = frame.groupby(_hours(frame) // 1).mean()
    labels = {"power_kw": "with the event", "no_event_power_kw": "without", "baseline_kw": "baseline"}
    for (column, label), color, width in zip(
        labels.items(), (BLUE, ORANGE, GREEN), (3.5, 1.8, 1.2), strict=True
    ):
        if column in hourly:
            edges = np.arange(len(hourly) + 1)
            lower.stairs(hourly[column], edges, baseline=None, color=color, linewidth=width, label=label)
    # On a day when the clocks change, the hours since midnight are not the clock's.
    clock = _hours(frame)[frame.index.hour == paper.ANNOUNCED_HOUR][0] - paper.ANNOUNCED_HOUR
    for axes, title, label in ((upper, "Robust MPC", "Tank [°C]"), (lower, "Hourly load", "Power [kW]")):
        axes.axvline(clock + paper.ANNOUNCED_HOUR, color="black", linestyle=":", label="announced")
        start, end = (clock + hour for hour in paper.EVENT_HOURS)
        axes.axvspan(start, end, color="#F0E442", alpha=0.5, linewidth=0, label="event", zorder=0)
        _finish(axes, frame, title, label, peak=False)
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(11, 0.9 + 2.3 * count), dpi=110, layout="constrained")
    return figure, list(figure.subplots(count, squeeze=False)[:, 0])


def _hours(frame: pd.DataFrame) -> Any:
    return ((frame.index - frame.index[0]) / pd.Timedelta(hours=1)).to_numpy()


def _litres(frame: pd.DataFrame) -> str:
    return f"Litres in {60 * _hours(frame)[1]:.0f} min"


def _temperatures(axes: Axes, frame: pd.DataFrame, labels: dict[str, str]) -> None:
    for (column, label), color in zip(labels.items(), (BLUE, ORANGE, GREEN), strict=False):
        axes.plot(_hours(frame), frame[column], color=color, linewidth=0.9, label=label)
    axes.axhline(paper.MIN_C, color="black", linestyle="--", linewidth=0.8, label="limits")
    axes.axhline(paper.MAX_C, color="black", linestyle="--", linewidth=0.8)


def _finish(axes: Axes, frame: pd.DataFrame, title: str, label: str, peak: bool = True) -> None:
    hours = _hours(frame)
    if peak:
        is_peak = frame.index.hour.isin(range(*paper.PEAK_HOURS))
        shade: dict[str, Any] = {"color": "0.92", "zorder": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(hours, is_peak, step="post", linewidth=0, label="on-peak", **shade)
    end = round(hours[-1])
    axes.set(ylabel=label, xlim=(0, end), xticks=range(0, end + 1, 2 if end < 30 else 6))
    axes.set_xlabel(f"Hours from the start of {frame.index[0]:%Y-%m-%d}", fontsize=9)
    axes.set_title(title, loc="left", fontsize=10)
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 0.98), ncols=6, frameon=False, fontsize=9, borderaxespad=0
    )
