"""The study's printed tables."""

from collections.abc import Sequence

from rich.table import Table

from ocp.studies.report import table
from ocp.studies.water_heater import published as paper
from ocp.studies.water_heater.figures import CONTROLLERS, Cases


def sections(cases: Cases, seasons: Sequence[str]) -> list[Table | str]:
    """All tables with their notes."""
    seasons, robust = sorted(seasons), cases["robust-mpc"]
    return [
        "The paper's columns rest on its own draws, so compare shares rather than dollars.",
        _forecasts(cases, seasons),
        _day_ahead(cases, seasons),
        "The bound lets the element run at any share. The last three columns simulate the schedule exactly, "
        "on the draws that it was made for.",
        *(_season(cases, season) for season in seasons),
        "The cost is the bill less the heat left in the tank, valued off-peak; the saving is in that cost, "
        f"against {paper.THERMOSTATS_C[0]} °C. Fulfilment is the time at or above {paper.MIN_C:g} °C. A day "
        f"below {paper.FINE_BELOW:.0%} has a penalty of ${paper.FINE:g}.",
        _days(cases),
        "The gain is in fulfilment, in points over the thermostat at 52 °C.",
        *_event(cases),
        f"A closed-loop day of robust MPC, {robust['solves']:.0f} solves, took {robust['wall_s']:.1f} s "
        f"({robust['cpu_s']:.1f} s of CPU).",
    ]


def _forecasts(cases: Cases, seasons: Sequence[str]) -> Table:
    rows = []
    for season in seasons:
        found = cases[f"forecast-{season}"]
        rows.append(
            [
                season.capitalize(),
                f"{found['litres_a_day']:,.0f}",
                *(f"{found[name]:.1%}" for name in ("coverage", "above")),
                *(f"{found[name]:.1f}" for name in ("mae_l", "rmse_l", "bias_l", "width_l")),
                f"{paper.LITRES_A_DAY[season]:,.0f}",
                f"up to {paper.COVERAGE:.0%}",
            ]
        )
    headers = ["Days", "L/day", "In band", "Above", "MAE", "RMSE", "Bias", "Width"]
    title = "Back-test of each midnight's forecast, in litres per step"
    return table(title, [*headers, "Paper's\nL/day", "Paper's\nin band"], rows)


def _day_ahead(cases: Cases, seasons: Sequence[str]) -> Table:
    lines = [
        ("day-ahead", "Known draws, equation (5)", ""),
        ("day-ahead-exact", "Known draws, exact step", ""),
    ]
    lines += [
        (f"day-ahead-forecast-{s}", f"Forecast, {s}, equation (5)", f"{paper.EXPECTED_COST[s]:.2f}")
        for s in seasons
    ]
    forms = {"cost": ".2f", "relaxed_bound": ".2f", "simulated_min_c": ".2f", "simulated_max_c": ".2f"}
    rows = []
    for case, label, published in lines:
        found, cells = cases[case], ["none found", "", "", "", ""]
        if found["feasible"]:
            cells = [format(found[name], form) for name, form in forms.items()]
            cells.append(f"{found['simulated_fulfilment']:.3%}")
        rows.append([label, cells[0], published, *cells[1:]])
    headers = ["Planned on", "Cost $", "Paper's $", "Bound $", "Min °C", "Max °C", "Fulfilment"]
    return table("Day-ahead schedules for the first day", headers, rows)


def _season(cases: Cases, season: str) -> Table:
    columns = {
        "Bill $": ("bill", ".2f"),
        "Left\nkWh": ("stored_kwh", "+z.1f"),
        "Cost $": ("cost", ".2f"),
        "Saving": ("saving_against_66", "z.1%"),
        "Used\nkWh": ("energy_kwh", ".0f"),
        "Fulfil-\nment": ("fulfilment", ".2%"),
        "Min\n°C": ("min_c", ".1f"),
        "Max\n°C": ("max_c", ".1f"),
        "Penalty\n$": ("penalty", ".2f"),
    }
    rows = []
    for name, label in CONTROLLERS.items():
        found, published = cases[f"{season}-{name}"], paper.ONE_DAY[season].get(name)
        theirs = [f"{published[0]:.2f}", f"{published[1]:.1f}%"] if published else ["", ""]
        rows.append([label, *(format(found[figure], form) for figure, form in columns.values()), *theirs])
    title = f"Table {2 if season == 'summer' else 3}: the mean {season} day"
    return table(title, ["Controller", *columns, "Paper's\nbill $", "Paper's\nfulfilment"], rows)


def _days(cases: Cases) -> Table:
    rows = [
        [
            name.replace("-", " ").capitalize(),
            *(f"{cases[name][f'saving_against_{setting}']:z.1%}" for setting in paper.THERMOSTATS_C),
            f"{100 * cases[name]['fulfilment_gain']:+z.2f}",
            f"{cases[name]['fulfilment']:.2%}",
            f"{saving}%",
            f"{gain:+}",
            f"{fulfilment}%",
        ]
        for name, (saving, gain, fulfilment) in paper.SIX_DAYS.items()
        if name in cases
    ]
    headers = ["Day", *(f"Saving on\n{setting} °C" for setting in paper.THERMOSTATS_C), "Gain", "Fulfilment"]
    headers += ["Paper's\non 66 °C", "Paper's\ngain", "Paper's\nfulfilment"]
    return table("Table 4: robust MPC against the thermostats", headers, rows)


def _event(cases: Cases) -> list[Table | str]:
    found, (start, end) = cases["event"], paper.EVENT_HOURS
    rows = [["With the event", f"{found['energy_kwh']:.2f}", "", ""]]
    if "baseline_kwh" in found:
        rows.append(
            ["Baseline", f"{found['baseline_kwh']:.2f}", f"{found['shed_kwh']:.2f}", f"{paper.SHED_KWH}"]
        )
    rows.append(
        [
            "The same day without it",
            f"{found['no_event_kwh']:.2f}",
            f"{found['shed_against_no_event_kwh']:.2f}",
            "",
        ]
    )
    title = f"An event from {start}:00 to {end}:00, announced at {paper.ANNOUNCED_HOUR}:00"
    parts: list[Table | str] = [
        table(title, ["In that hour", "Used kWh", "Shed kWh", "Paper's shed kWh"], rows),
        f"The day's bill is ${found['bill']:.2f} with the event and ${found['no_event_bill']:.2f} without. "
        f"From the announcement on, the tank is between {found['min_c']:.1f} and {found['max_c']:.1f} °C.",
    ]
    if check := cases.get("baseline-check"):
        parts.append(
            f"On the test days, the baseline's feedback law costs ${check['policy_cost']:.2f} a day "
            f"and takes {check['policy_event_hour_kw']:.1f} kW in that hour; MPC, ${check['mpc_cost']:.2f} "
            f"and {check['mpc_event_hour_kw']:.1f} kW."
        )
    return parts
