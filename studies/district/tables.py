"""The study's printed tables."""

from rich.table import Table

from ocp.studies.district import published
from ocp.studies.district.cases import CASES
from ocp.studies.prices import Prices
from ocp.studies.report import table

Figures = dict[str, dict[str, float]]


def sections(figures: Figures, beside_paper: bool, elements: int | None, prices: Prices) -> list[Table | str]:
    """All tables with their notes. The paper's figures appear only if the inputs are the paper's."""
    parts: list[Table | str] = [
        _table_1(figures, beside_paper, prices.currency),
        "* The minimised figure. The other need not be unique.",
    ]
    if prices.caveat:
        parts.append(prices.caveat)
    if beside_paper and elements != 24:
        parts.append(
            "The paper's Table 1 is on 24 elements, which have not converged: compare with --elements 24."
        )
    parts += [_district(figures, prices.currency), _cost_of_limit(figures, beside_paper, prices.currency)]
    parts.append("Each building pays at its own meter; the district pays at the source, with the losses.")
    parts.append(_verification(figures))
    parts.append(
        "As in the paper, limits hold at the collocation points. Between them a control's polynomial "
        "overshoots briefly where it switches, on any mesh; Problem.solve() without a mesh prevents that."
    )
    return parts


def _table_1(figures: Figures, beside_paper: bool, currency: str) -> Table:
    headers = ["Case", "Energy kWh", f"Cost {currency}".strip(), *["Paper's kWh", "Paper's $"] * beside_paper]
    rows = [
        [name, *_energy_and_cost(name, figures), *[f"{value:,}" for value in paper] * beside_paper]
        for name, paper in published.TABLE_1.items()
    ]
    return table("Table 1: building B (2 adds PV, 3 a battery)", headers, rows)


def _district(figures: Figures, currency: str) -> Table:
    rows = [
        [
            name,
            *_energy_and_cost(name, figures),
            *(f"{figures[name][f'max_voltage_pu_{site}']:.4f}" for site in case.sites),
        ]
        for name, case in CASES.items()
        if case.scenario == 4
    ]
    headers = ["Case", "Energy kWh", f"Cost {currency}".strip()]
    headers += [f"Peak pu, {site}" for site in published.PV_KW]
    return table("Scenario 4: the district", headers, rows)


def _cost_of_limit(figures: Figures, beside_paper: bool, currency: str) -> Table:
    rows = []
    for payer, figure in (*((site, f"cost_{site}") for site in published.PV_KW), ("District", "cost")):
        free, limited = figures["s4-cost"][figure], figures["s4-cost-voltage"][figure]
        paper = published.VOLTAGE_LIMIT_COST_PERCENT.get(payer)
        rise = [f"{limited - free:+,.1f}", f"{(limited - free) / abs(free):+.1%}"]
        rows.append(
            [payer, f"{free:,.1f}", f"{limited:,.1f}", *rise, *[f"+{paper}%" if paper else ""] * beside_paper]
        )
    money = [f"{what} {currency}".strip() for what in ("Without", "With", "Rise")]
    headers = ["Payer", *money, "Rise %", *["Paper's rise"] * beside_paper]
    return table(f"The cost of the {published.MAX_VOLTAGE_PU} pu voltage limit", headers, rows)


def _verification(figures: Figures) -> Table:
    rows = [
        [
            name,
            f"{found['simulated_objective']:,.1f}",
            f"{found['objective_error']:.3%}",
            f"{found['comfort_violation_k']:.3f}",
            f"{found['voltage_violation_pu']:.4f}" if "voltage_violation_pu" in found else "",
            f"{found['control_violation_kw']:.0f}",
        ]
        for name, found in figures.items()
    ]
    headers = ["Case", "Objective", "Error", "Comfort K", "Voltage pu", "Controls kW"]
    return table("Each plan in simulation: its objective and worst violations", headers, rows)


def _energy_and_cost(name: str, figures: Figures) -> list[str]:
    energy, cost = ("* ", "") if CASES[name].goal == "energy" else ("", "* ")
    return [f"{energy}{figures[name]['energy_kwh']:,.0f}", f"{cost}{figures[name]['cost']:,.1f}"]
