"""The study's printed tables."""

from collections.abc import Mapping, Sequence

import pandas as pd
from rich.table import Table

from ocp.studies.household import assumed, published
from ocp.studies.household.findings import Cases, Finding, describe_runs
from ocp.studies.household.heating import OPTIMISED, THERMOSTATS
from ocp.studies.household.inputs import Inputs
from ocp.studies.household.programmes import TITLES
from ocp.studies.household.schedules import FLEXIBLE, VARIANTS
from ocp.studies.report import table

NUMBERS = {"tou": 6, "cpp": 7}
Sections = list[Table | str]


def sections(
    cases: Cases,
    schedules: Mapping[str, pd.DataFrame],
    findings: Sequence[Finding],
    heated: Sequence[tuple[str, str]],
    inputs: Inputs,
) -> Sections:
    """All tables with their notes. The paper's figures appear only beside the calibrated inputs."""
    beside_paper = inputs.is_like_the_papers
    parts = _heater(cases, beside_paper) + _schedules(cases, schedules, inputs.step_s)
    parts += [_bill(cases, name, beside_paper) for name in NUMBERS if name in schedules]
    if beside_paper:
        parts.append(
            "The base bills are calibrated, so only the others are a comparison. The paper's savings are "
            "computed here from its bills: it divides by the new bill itself."
        )
    rows = [
        [
            TITLES[name],
            *(f"{cases[f'{name}-{variant}']['cost']:.3f}" for variant in VARIANTS),
            _percent(cases[f"{name}-both"]),
        ]
        for name in schedules
    ]
    headers = ["Programme", *map(str.capitalize, VARIANTS), "Saving, both"]
    parts.append(table("Bills in €, with incentives and penalties", headers, rows))
    if (peak_kw := max(cases[f"{name}-base"]["peak_kw"] for name in schedules)) > inputs.connection_kw:
        parts.append(
            f"The unmanaged house draws up to {peak_kw:.2f} kW, more than the connection's "
            f"{inputs.connection_kw:g} kW. Its bills ignore that limit, and the managed ones keep to it."
        )
    rows = [[found.claim, "holds" if found.holds else "does not hold", found.seen] for found in findings]
    parts.append(table("The paper's findings", ["Finding", "Here", "Seen"], rows))
    return parts + (_heating(cases, heated, inputs.connection_kw) if heated else [])


def _percent(figures: Mapping[str, float]) -> str:
    return f"{figures['saving_percent']:.1f}%" if "saving_percent" in figures else ""


def _heater(cases: Cases, beside_paper: bool) -> Sections:
    names = ("heater_hours", "mean_air_c", "drawn_from_store_kwh", "heater_hours_day_3")
    rows = [
        [mortar, *(f"{cases[f'heater-{mortar}'][name]:.2f}" for name in names)]
        + [f"{published.HEATER_HOURS[mortar]:.2f}"] * beside_paper
        for mortar in published.MORTARS
    ]
    headers = ["Mortar", "Hours", "Mean air °C", "From store kWh", "Hours, day 3"]
    return [
        table("The heater on the second day", headers + ["Paper's hours"] * beside_paper, rows),
        "From store: the heat that wall and air lose over the day. No bill under the relay pays for it."
        + " The hours with plain mortar are calibrated." * beside_paper,
    ]


def _schedules(cases: Cases, schedules: Mapping[str, pd.DataFrame], step_s: float) -> Sections:
    first = next(iter(schedules.values()))
    rows = [["Preferred", *(describe_runs(first[f"{part}_preferred_kw"]) for part in FLEXIBLE)]]
    for name, frame in schedules.items():
        found = cases[f"{name}-both"]
        rows.append(
            [
                TITLES[name],
                *(describe_runs(frame[f"{part}_kw"]) for part in FLEXIBLE),
                f"{found['objective']:.3f}",
                f"{found['gap']:.2%}",
                f"{found['solve_time_s']:.1f}",
            ]
        )
    parts = [part.replace("_", " ").capitalize() for part in FLEXIBLE]
    return [
        table(
            "Hours of use, with hybrid mortar", ["Programme", *parts, "Objective €", "Gap", "Time s"], rows
        ),
        f"The objective is bill, wear and discomfort, on steps of {step_s / 60:g} min. The battery ends no "
        "emptier than it starts. Where prices are level, other hours are as good. Lamps go off whenever a "
        f"kWh costs more than their discomfort of {published.LAMPS['discomfort_per_kwh']} €.",
    ]


def _bill(cases: Cases, programme: str, beside_paper: bool) -> Table:
    found = [cases[f"{programme}-{variant}"] for variant in VARIANTS]

    def row(title: str, name: str, digits: int = 3) -> list[str]:
        return [title, *(f"{figures[name]:.{digits}f}" if name in figures else "" for figures in found)]

    rows = [
        row("Energy kWh", "energy_kwh", 2),
        *(
            row(f"{period.replace('_', '-').capitalize()} €", f"cost_{period}")
            for period in published.PERIODS
        ),
        row("Bill €", "cost"),
        ["Saving, of the base bill", "", *map(_percent, found[1:])],
        row("Wear €, not billed", "wear"),
        row("Discomfort €, not billed", "discomfort"),
        row("Lamps dropped kWh", "dropped_kwh", 2),
    ]
    headers = ["", *map(str.capitalize, VARIANTS)]
    if beside_paper:
        bills = published.BILLS[programme]
        rows.append(["Paper's bill €", *(f"{bill:.2f}" for bill in bills)])
        rows.append(["Paper's saving, likewise", "", *(f"{1 - bill / bills[0]:.1%}" for bill in bills[1:])])
    return table(f"Table {NUMBERS[programme]}: {TITLES[programme].lower()}", headers, rows)


def _heating(cases: Cases, heated: Sequence[tuple[str, str]], connection_kw: float) -> Sections:
    low, high = assumed.COMFORT_C
    setpoint, bills, savings = published.SETPOINT_C, [], []
    plans: list[Mapping[str, float]] = []
    for programme, mortar in heated:
        own = {name: cases[f"{programme}-{mortar}-{name}"] for name in THERMOSTATS | OPTIMISED}
        title, best = f"{TITLES[programme]}, {mortar}", own["optimised"]
        relay = cases[f"{programme}-{'managed' if mortar == 'plain' else 'both'}"]
        bills.append([title, *(f"{figures['cost']:.3f}" for figures in (relay, *own.values()))])
        parts = best["saving_cooler"], best["saving_shifting"]
        amounts = (*parts, sum(parts), own["preheated"]["saving_shifting"])
        savings.append(
            [title, *(f"{round(amount, 3) + 0:.3f}" for amount in amounts), f"{best['mean_air_c']:.2f}"]
        )
        plans += own.values()
    limited = max(figures["highest_kw"] for figures in plans) > connection_kw - 1e-3
    return [
        table(
            "Past the paper: the managed bill in €, with the heating planned on a day that repeats",
            ["", "Relay, day 2", f"Held at {setpoint:g} °C", f"Held at {low:g} °C"]
            + [f"Best in {lowest:g}-{high:g} °C" for lowest in OPTIMISED.values()],
            bills,
        ),
        table(
            f"What the best plan in {low:g}-{high:g} °C saves against {setpoint:g} °C held, in €",
            [
                "",
                "By being cooler",
                "By shifting",
                "In all",
                f"If never below {setpoint:g} °C",
                "Mean air °C",
            ],
            savings,
        ),
        "The heater may run at part load, and the wall ends as it starts; the relay's day is not like for "
        "like, since its stored heat changes. In simulation the air leaves its band by at most "
        f"{max(figures['comfort_violation_k'] for figures in plans):.3f} K. The heating is planned around "
        "each schedule. "
        + (
            "It reaches the connection's limit, so planning both at once might save more."
            if limited
            else "Only the connection's limit links the two, and it is not reached."
        ),
    ]
