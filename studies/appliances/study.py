"""Runs the parts of the study side by side, and reports."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

import ocp
from ocp.studies.appliances import household, methods, plots, response, tables
from ocp.studies.appliances.day import Day
from ocp.studies.appliances.methods import CASES, POPULATIONS, Effort
from ocp.studies.appliances.settings import APPLIANCES, DEFAULTS, Settings, describe, room_mode
from ocp.studies.report import Report

# The paper's Table 6: a composition's objective.
COMPOSITIONS = {"tcl": "cost", "tcl-ess": "energy", "tcl-res": "solar", "tcl-ess-res": "energy"}


@dataclass
class Part:
    """What one task adds to the report."""

    cases: dict[str, dict[str, float]] = field(default_factory=dict)
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)


def run(day: Day, settings: Settings, effort: Effort | None, executor: Any = None) -> Report:
    """The whole study. Without `effort`, methods and seeds are not compared."""
    _check_upsets(day, settings)
    # These come first, so that an appliance that has no plan ends the study before the comparisons.
    tasks: dict[str, Callable[[], Any]] = {
        control: partial(_home, day, settings, control) for control in (*household.OBJECTIVES, "thermostat")
    }
    tasks |= {name: partial(methods.solve_alone, day, settings, name) for name in CASES}
    done = _side_by_side(tasks, "Planning the day", executor)
    parts = [Part({name: done[name]["figures"] for name in CASES})]
    parts.append(Part({name: _savings(done, name) for name in COMPOSITIONS}))
    parts += [done[control] for control in ("thermostat", *household.OBJECTIVES)]
    if effort:
        parts.append(_comparisons(day, settings, effort, executor))

    cases = {
        name: {k: float(v) for k, v in row.items()} for part in parts for name, row in part.cases.items()
    }
    frames = {name: frame for part in parts for name, frame in part.frames.items()}
    frames["summary"] = (
        pd.DataFrame(cases).T.stack().dropna().rename_axis(["case", "figure"]).to_frame("value")
    )
    frames["settings"] = pd.DataFrame({"value": settings, "default": DEFAULTS}).rename_axis("name")
    clipped = int((household.discount(day, settings) < 0).sum())
    method = done["room"]["method"].partition("(")[0]
    inputs = {
        "weather": day.weather_source,
        "prices": day.prices.source,
        "parameters": describe(settings),
        "plans": f"{day.minutes:,} steps of a minute, by {method}; the room "
        f"is {room_mode(settings, day.outdoor_c.loc[: day.seconds].mean())}; factor (7) is clipped at zero "
        f"in {clipped} minutes",
    }
    sections = tables.sections(cases, frames, settings, day.prices.currency, effort)
    figures = plots.draw(day, settings, cases, frames, inputs)
    return Report("appliances", inputs, cases, sections, figures, frames)


def _check_upsets(day: Day, settings: Settings) -> None:
    for name in APPLIANCES:
        for upset in response.upsets(name):
            if response.upset_span(settings, name, upset)[1] >= day.seconds:
                what, flags = f"The {name}'s door must close", f"door.opens_at_h or {name}.door_minutes"
                if upset != "door":
                    what, flags = "The event must end", "event.starts_at_h or event.minutes"
                raise ocp.DataError(f"{what} before the day does. Lower {flags}.")


def _home(day: Day, settings: Settings, control: str) -> Part:
    """The four appliances under thermostats or one objective; for the least cost, demand response too."""
    if control == "thermostat":
        runs = household.run_thermostats(day, settings)
    else:
        runs = household.run_plans(day, settings, control)
    figures, frame = household.measure(day, settings, runs)
    switches = pd.concat({name: household.steps(run.simulation, "on") for name, run in runs.items()})
    switching = switches.rename_axis(["appliance", "time_s"]).to_frame("on")
    part = Part({f"home-{control}": figures}, {f"home-{control}": frame, f"switching-{control}": switching})
    if control == "cost":
        offered, supervised = [], {}
        for name, run in runs.items():
            part.cases[f"flexibility-{name}"], frame = response.offers(settings, name, run)
            offered.append(frame)
            for upset in response.upsets(name):
                found = response.supervise(day, settings, name, run, upset)
                part.cases[f"supervisor-{name}-{upset}"], supervised[name, upset] = found
        part.frames["flexibility"] = pd.concat(offered, axis=1)
        part.frames["supervisor"] = pd.concat(supervised, names=["appliance", "upset"])
    return part


def _savings(done: dict[str, Any], composition: str) -> dict[str, float]:
    """The composition's objective and its true bill, each beside the thermostats'."""
    objective = COMPOSITIONS[composition]
    figures: dict[str, float] = {}
    planned, baseline = (done[control].cases[f"home-{control}"] for control in (objective, "thermostat"))
    bill = "bill_with_pv" if composition.endswith("res") else "cost"
    for name, figure in (("objective", household.OBJECTIVES[objective]), ("bill", bill)):
        figures |= {name: planned[figure], f"thermostat_{name}": baseline[figure]}
        for ending in ("", "_adjusted"):
            if before := baseline[figure + ending]:
                saving = (before - planned[figure + ending]) / abs(before)
                figures[f"{name}_saving{ending}_percent"] = 100 * saving
    return figures


def _comparisons(day: Day, settings: Settings, effort: Effort, executor: Any) -> Part:
    draws = [
        (name, first, seed) for name in effort.cases for first in POPULATIONS for seed in range(effort.seeds)
    ]
    tasks: dict[str, Callable[[], Any]] = {
        name: partial(methods.compare_methods, day, settings, name, effort) for name in effort.cases
    }
    for name, first, seed in draws:
        tasks[f"{name} {first} {seed}"] = partial(methods.run_seed, day, settings, name, effort, first, seed)
    done = _side_by_side(tasks, "Comparing methods and seeds", executor)
    compared = pd.concat({name: done[name] for name in effort.cases}, names=["case"])
    costs = pd.Series({draw: done["{} {} {}".format(*draw)] for draw in draws})
    seeds = costs.rename_axis(["case", None, "seed"]).unstack(1)
    cases = {f"{name}-{method}": methods.method_figures(row) for (name, method), row in compared.iterrows()}
    cases |= {f"{name}-seeds": methods.seed_figures(seeds.loc[name]) for name in effort.cases}
    return Part(cases, {"methods": compared, "seeds": seeds})


def _side_by_side(tasks: dict[str, Callable[[], Any]], label: str, executor: Any) -> dict[str, Any]:
    """Each task's result. The first failure is raised, and each warning is issued with its case."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\d+ of \d+ cases (failed|warned)", ocp.ResultWarning)
        results = ocp.sweep(_call, tasks, executor=executor, progress=label)
    for name, error in results["error"].dropna().items():
        raise ocp.SolveError(f"Case {name}: {error.removeprefix('InfeasibleError: ')}")
    for name, warning in results["warnings"].dropna().items():
        warnings.warn(f"Case {name}: {warning}", ocp.ResultWarning, stacklevel=2)
    return {name: boxed[0] for name, boxed in results["result"].items()}


def _call(task: Callable[[], Any]) -> list[Any]:
    return [task()]  # in a list, so that the sweep keeps it whole
