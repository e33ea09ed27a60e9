"""The study's printed tables."""

import pandas as pd
from rich.table import Table

from ocp.studies.appliances.household import OBJECTIVES
from ocp.studies.appliances.methods import CASES, METHODS, POPULATIONS, Effort
from ocp.studies.appliances.response import OFFERS, WATCHED_H, upsets
from ocp.studies.appliances.settings import APPLIANCES, Settings, comfort_band, operating_band
from ocp.studies.report import table

Cases = dict[str, dict[str, float]]
Sections = list[Table | str]
# The paper's Tables 6 and 7: each composition's name, objective and saving in per cent.
PAPER = {
    "tcl": ("Appliances only", "cost", 3.3),
    "tcl-ess": ("With storage", "kWh", 2.4),
    "tcl-res": ("With PV", "cost × (7)", 18.0),
    "tcl-ess-res": ("With both", "kWh", 2.4),
}
SIGNIFICANT = 0.05


def sections(
    cases: Cases, frames: dict[str, pd.DataFrame], settings: Settings, currency: str, effort: Effort | None
) -> Sections:
    """All tables with their notes."""
    cost = f"Cost {currency}".strip()
    parts = _compositions(cases) + _days(cases, settings, cost) + _flexibility(cases, settings)
    parts += _supervisor(cases, settings) + _alone(cases, settings, cost)
    if effort:
        parts += _methods(cases, frames["methods"], effort, cost) + _seeds(cases, effort)
    return parts


def _cells(figures: dict[str, float], **formats: str) -> list[str]:
    return [format(figures[name], style) if name in figures else "-" for name, style in formats.items()]


def _compositions(cases: Cases) -> Sections:
    def compared(case: str, name: str) -> list[str]:
        savings = dict.fromkeys([f"{name}_saving_percent", f"{name}_saving_adjusted_percent"], "z.1f")
        return _cells(cases[case], **{f"thermostat_{name}": ".3f", name: ".3f"}, **savings)

    headers = ["Thermostats", "Plan", "Saving %", "Adjusted %"]
    return [
        table(
            "Each microgrid's objective",
            ["Microgrid", "Objective", *headers, "Paper's %"],
            [
                [name, goal, *compared(case, "objective"), f"{paper:g}"]
                for case, (name, goal, paper) in PAPER.items()
            ],
        ),
        table("Its true bill", ["Microgrid", *headers], [[PAPER[c][0], *compared(c, "bill")] for c in PAPER]),
        "The paper's factor (7) is 1 - PV power / installed power, here clipped at zero.",
        "Thermostats and plans have the same operating band. The adjusted saving also counts the electricity "
        "that would restore the heat stored at the start, at the day's mean price. In the true bill, PV "
        "offsets what is drawn at the same instant, and exports earn nothing. As in the paper, storage only "
        "selects the objective: no battery is simulated. The paper's savings rest on unpublished inputs.",
    ]


def _days(cases: Cases, settings: Settings, cost: str) -> Sections:
    totals, rows = [], []
    controls = {"thermostat": "thermostats", **{objective: f"{objective} plan" for objective in OBJECTIVES}}
    for control, label in controls.items():
        shown = dict.fromkeys(["energy_kwh", "owed_kwh", "cost", "discounted_cost", "bill_with_pv"], ".3f")
        totals.append([label, *_cells(cases[f"home-{control}"], **shown)])
    for name in APPLIANCES:
        title = "{}, {:g} to {:g} °C".format(name, *operating_band(settings, name))
        for control, label in controls.items():
            styles = {
                "kwh": ".3f",
                "owed_kwh": "z.3f",
                "mean_c": ".2f",
                "outside_band_k": ".2f",
                "starts": ".0f",
            }
            cells = _cells(
                cases[f"home-{control}"], **{f"{name}_{key}": style for key, style in styles.items()}
            )
            rows.append([title * (control == "thermostat"), label, *cells])
    return [
        table("The whole home", ["Control", "kWh", "Owed kWh", cost, "Cost × (7)", "Bill with PV"], totals),
        table(
            "Each appliance, in simulation",
            ["Appliance", "Control", "kWh", "Owed kWh", "Mean °C", "Outside band K", "Starts"],
            rows,
        ),
        "Owed is the electricity that would restore the start. A thermostat switches at the band's edge, so "
        "a cold evaporator or a draw of water can carry it outside.",
    ]


def _flexibility(cases: Cases, settings: Settings) -> Sections:
    styles = {"kw": ".3f", "minutes": ".1f", "kwh": ".3f", "percent_to_end": ".0f"}
    rows = []
    for name in APPLIANCES:
        label = "{}, {:g} to {:g} °C".format(name, *comfort_band(settings, name))
        for offer in OFFERS:
            own = {f"{offer}_{key}": style for key, style in styles.items()}
            rows.append(
                [label if offer == OFFERS[0] else "", offer, *_cells(cases[f"flexibility-{name}"], **own)]
            )
    return [
        table(
            "Demand response on the cost plan: means over all minutes",
            ["Appliance, comfort band", "Load", "kW", "Minutes", "kWh", "Cut short %"],
            rows,
        ),
        "From each minute, the appliance stays off or on until it reaches its comfort band's edge, or is cut "
        "short by the day's end. Power and energy are differences from the plan.",
    ]


def _supervisor(cases: Cases, settings: Settings) -> Sections:
    styles = {
        "change_kwh": "+z.3f",
        "rebound_kwh": "+z.3f",
        "farthest_k": ".2f",
        "outside_comfort_k": ".2f",
        "recovery_minutes": ".1f",
        "later_corrections": ".0f",
    }
    rows = [
        [f"{name}, {upset}", *_cells(cases[f"supervisor-{name}-{upset}"], **styles)]
        for name in APPLIANCES
        for upset in upsets(name)
    ]
    watched = ", ".join(f"{name} {hours:g}" for name, hours in WATCHED_H.items())
    headers = ["Upset", "During kWh", "After kWh", "Off plan K", "Outside comfort K", "Recovery min", "Later"]
    return [
        table("The supervisor on the cost plan", headers, rows),
        f"Assumed: events of {settings['event.minutes']:g} minutes at {settings['event.starts_at_h']:g} h, "
        f"and doors opened at {settings['door.opens_at_h']:g} h. Recovery counts from the event's end or the "
        f"door's closing; '-' means none before midnight or within the hours watched ({watched}). Later "
        "counts the corrections that follow it.",
    ]


def _alone(cases: Cases, settings: Settings, cost: str) -> Sections:
    styles = {"cost": ".5f", "energy_kwh": ".4f", "time_s": ".1f"}
    rows = [[name, f"{settings[f'{name}.alone_in_c']:g}", *_cells(cases[name], **styles)] for name in CASES]
    headers = ["Case", "Around °C", cost, "kWh", "Time s"]
    return [table("One appliance alone, by the default method", headers, rows)]


def _methods(cases: Cases, compared: pd.DataFrame, effort: Effort, cost: str) -> Sections:
    styles = {"cost": ".5f", "gap_percent": ".2f", "bound": ".5f", "violation_k": ".4f", "time_s": ".1f"}
    rows = [
        [name * (method == "dp"), label, *_cells(cases[f"{name}-{method}"], **styles)]
        for name in effort.cases
        for method, label in METHODS.items()
    ]
    headers = ["Case", "Method", cost, "Above best %", "Bound", "Outside band K", "Time s"]
    return [
        table("The methods, each plan scored in simulation", headers, rows),
        f"No plan on these steps can beat a bound. The GA runs {effort.generations} generations of "
        f"{effort.population}, and the MILP's search has {effort.milp_seconds:g} s.",
        *(f"{name}, {METHODS[method]}: {note}" for (name, method), note in compared["note"].items() if note),
    ]


def _seeds(cases: Cases, effort: Effort) -> Sections:
    rows, verdicts = [], []
    for name in effort.cases:
        figures = cases[f"{name}-seeds"]
        for first in POPULATIONS:
            styles = {f"{first}_{how}": ".5f" for how in ("mean", "min", "max")} | {
                f"{first}_feasible": ".0f"
            }
            rows.append([name * (first == POPULATIONS[0]), first, *_cells(figures, **styles)])
        chance = figures.get("p_value", 1.0)
        better = min(POPULATIONS, key=lambda p: (-figures[f"{p}_feasible"], figures.get(f"{p}_mean", 0)))
        verdict = f"{better} is better" if chance < SIGNIFICANT else "no clear difference"
        verdicts.append(f"{name}: {verdict} (p = {chance:.3f})")
    title = (
        f"The GA's first population: cost after {effort.seed_generations} generations, {effort.seeds} seeds"
    )
    return [
        table(title, ["Case", "First population", "Mean", "Best", "Worst", "Feasible"], rows),
        f"By the Mann-Whitney test, {'; '.join(verdicts)}.",
    ]
