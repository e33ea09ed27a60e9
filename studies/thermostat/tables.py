"""The study's printed tables."""

from rich.table import Table

from ocp.studies.report import table
from ocp.studies.thermostat import calibration, published
from ocp.studies.thermostat.buildings import LARGE_BILL, LEAST_BILL
from ocp.studies.thermostat.house import House
from ocp.studies.thermostat.markets import MARKETS
from ocp.studies.thermostat.pricing import KINDS, NUDGE
from ocp.studies.thermostat.strategies import STRATEGIES

Cases = dict[str, dict[str, float]]
Sections = list[Table | str]
QUANTITIES = {
    "thickness_m": "Thickness L, m",
    "diffusivity_m2_per_s": "Diffusivity α, m²/s",
    "conductance_w_m_per_k": "Conductance C, W m/K",
    "resistance_k_per_kw": "Envelope R, K/kW",
    "start_c": "Wall's start, °C",
    "diffusion_time_h": "L²/α, h",
    "wall_conductance_kw_per_k": "C/L, kW/K",
    "heat_capacity_kwh_per_k": "Heat capacity CL/α, kWh/K",
    "rmse_kw": "RMSE, kW",
}


def sections(cases: Cases, fits: calibration.Fits, grids: dict[str, tuple[int, int]]) -> Sections:
    """All tables with their notes."""
    return [
        "The paper's figures are for its own weather, which it gives only as a picture.",
        *_table_1(cases, grids),
        *_distortion(cases),
        *_buildings(cases),
        *_table_3(cases),
        *_prices(cases),
        *_solar(cases),
        *_calibration(cases, fits),
    ]


def _cells(found: dict[str, float], **formats: str) -> list[str]:
    return [format(found[name], spec) if name in found else "" for name, spec in formats.items()]


def _table_1(cases: Cases, grids: dict[str, tuple[int, int]]) -> Sections:
    rows = [
        [
            name,
            *_cells(cases[name], bill=".3f", peak_kw=".3f", simulated_bill=".3f", time_s=".1f"),
            *map(str, published.TABLE_1.get(name, ("", ""))),
        ]
        for name in STRATEGIES
        if name in cases
    ]
    headers = ["Case", "Bill $", "Peak kW", "Simulated $", "Time s", "Paper's $", "Paper's kW"]
    notes = [
        "All but radau take hourly Euler steps. Simulated is the plan in continuous time, still on 3 nodes.",
        *(
            f"{name} has {states} values for each state and {control} for the set-point, and is "
            f"{cases[name]['bill'] / cases['optimal']['bill'] - 1:.2%} above the exact optimum."
            for name, (states, control) in grids.items()
        ),
        "lowest-peak is where the paper's Algorithm 1, as printed, ends. For radau the paper has GPOPS.",
        "The paper lets power fall below zero, which pays for heating; optimal-nonnegative forbids that"
        + ("." if "optimal-nonnegative" in cases else ", but no plan can on nights as cool as these."),
    ]
    return [table("Table I: three days at APS prices", headers, rows), *notes]


def _distortion(cases: Cases) -> Sections:
    best = cases["optimal"]
    euler = best | {"constant_bill": cases["constant"]["bill"], "replayed_bill": best["bill"]}
    euler |= dict.fromkeys(("replayed_peak_kw", "replayed_step_peak_kw"), best["peak_kw"])
    walls = {"3, Euler": euler} | {
        name.removeprefix("nodes-"): found for name, found in cases.items() if name.startswith("nodes-")
    }
    rows = [
        [
            name,
            *_cells(found, constant_bill=".3f", bill=".3f"),
            f"{1 - found['bill'] / found['constant_bill']:.1%}",
            *_cells(found, replayed_bill=".3f", replayed_peak_kw=".2f", replayed_step_peak_kw=".2f"),
        ]
        for name, found in walls.items()
    ]
    headers = ["Nodes", "Constant $", "Best $", "Saving", "Replay $", "Replay kW", "After a step kW"]
    return [
        table("What 3 nodes and Euler's rule do to the bill", headers, rows),
        "Replay is Table I's optimal plan on that wall. Set-points are hourly, and demand is metered as "
        "hourly means: an instant step of the set-point draws an unbounded heat flow from a true wall, so "
        "the instantaneous peak (last column) grows with the count of nodes.",
    ]


def _buildings(cases: Cases) -> Sections:
    groups = {
        "buildings": f"Bills of ${LEAST_BILL:.0f} or more",
        "buildings-large": f"  of ${LARGE_BILL:.0f} or more",
        "buildings-stable": "  with Euler stable at 1 h",
        "buildings-nonnegative": "  with no cooling below zero",
        "buildings-simulated": "  the plans in simulation",
    }
    figures = {f"{which}_saving_percent": ".1f" for which in ("mean", "median", "ninth_decile", "best")}
    rows = [
        [label, *_cells(cases[name], count=".0f", **figures)]
        for name, label in groups.items()
        if name in cases
    ]
    papers = [f"{published.MEAN_SAVING_PERCENT}", f"{published.BEST_SAVING_PERCENT}"]
    rows = [row + (["", ""] if place else papers) for place, row in enumerate(rows)]
    headers = ["Buildings", "Count", "Mean", "Median", "9th decile", "Best", "Paper's mean", "Paper's best"]
    found = cases["buildings-all"]
    return [
        table("Table II's buildings at SRP prices: % saved against a constant 28 °C", headers, rows),
        f"All {found['count']:.0f} save ${found['mean_saving']:.2f} on average and "
        f"${found['best_saving']:.2f} at most, on a mean bill of ${found['mean_constant_bill']:.2f}. "
        f"{found['without_saving']:.0f} save less than a cent. "
        f"{found['net_exporters']:.0f} export more than they import. "
        f"{found['small_bills']:.0f} have bills below ${LEAST_BILL:.0f}, "
        f"{found['negative_bills']:.0f} of them below zero, and get no percentage. "
        f"{found['euler_unstable']:.0f} make Euler's rule unstable at 1 h, and take shorter steps. "
        f"{found['plans_with_heating']:.0f} optimal plans are at times paid for heating; "
        f"{found['cannot_avoid_heating']:.0f} buildings cannot do without, and are not in that row. "
        f"Simulated in continuous time, {found['losing_in_simulation']:.0f} of Euler's optimal plans "
        "cost more than a constant 28 °C.",
    ]


def _table_3(cases: Cases) -> Sections:
    rows = [
        [
            f"{level}, {name}",
            *_cells(found, bill=".2f", utility_cost=".2f", peak_kw=".3f"),
            f"{1 - found['peak_kw'] / cases['constant']['peak_kw']:z.0%}",
            *map(str, papers[level]),
        ]
        for level in published.DEMAND_LEVELS
        for name, papers in published.TABLE_3.items()
        if (found := cases.get(f"demand-{level}-{name}"))
    ]
    headers = [
        "Demand price, case",
        "Bill $",
        "Utility $",
        "Peak kW",
        "Cut",
        "Paper's utility $",
        "Paper's kW",
    ]
    return [
        table("Table III: three demand prices", headers, rows),
        "Cut is the on-peak demand's fall from that of a constant 28 °C.",
    ]


def _prices(cases: Cases) -> Sections:
    rows, notes = [], []
    for name in MARKETS:
        if not (marginal := cases.get(f"prices-{name}-marginal")):
            continue
        best = cases[f"prices-{name}-optimal"]
        gain = (marginal["cost"] - best["cost"]) * published.CONSUMERS / published.DAYS
        paper = f"{published.PRICING_GAIN_PER_DAY:,}" * (name == "quadratic")
        for kind, found, last in (
            ("marginal", marginal, ["", ""]),
            ("optimal", best, [f"{gain:,.0f}", paper]),
        ):
            prices = _cells(found, off_peak_price=".4f", on_peak_price=".4f", demand_price=".2f")
            costs = _cells(found, peak_kw=".2f", cost=".3f", cost_if_nudged=".3f")
            rows.append([f"{name}, {kind}", *prices, *costs, *last])
            if "demand_price" not in found:
                notes.append(f"{name}, {kind}: cost or revenue is not positive, so no level of prices fits.")
    headers = ["Market, prices", "Off-peak", "On-peak", "Demand", "Peak kW", "Cost $", "Nudged $"]
    return [
        table(
            "The utility's problem (14), for each consumer", [*headers, "Gain $/day", "Paper's gain"], rows
        ),
        "Prices are in $/kWh and $/kW a month, scaled so that revenue equals cost. Of those tried that cost "
        "the same, the nearest to the marginal costs are shown. Nudged is the worst cost with a price "
        f"{NUDGE:.1%} off. The gain is for {published.CONSUMERS:,} consumers. The utility's peak is that of "
        "the on-peak hours, except in all-hours.",
        *notes,
    ]


def _solar(cases: Cases) -> Sections:
    rows = [
        [
            f"{label}, {kind}",
            *_cells(found, bill_alone=".2f", bill=".2f", change_percent="+z.2f"),
            f"{published.SOLAR_BILL_CHANGE_PERCENT[group]:+}" * (kind == "optimal"),
        ]
        for group, label in (("plain", "Without solar"), ("solar", f"With {published.SOLAR_KW:.0f} kW"))
        for kind in KINDS
        if (found := cases.get(f"solar-effect-{group}-{kind}"))
    ]
    headers = ["Consumer, prices", "Among its like $", "Half solar $", "Change %", "Paper's %"]
    note = (
        "aps has the ratios of APS's prices, scaled to meet the cost. At marginal costs, groups whose peaks "
        "coincide each pay just what they cost, so their bills do not change."
    )
    return [table("Bills when half of the consumers have solar", headers, rows), note] if rows else []


def _calibration(cases: Cases, fits: calibration.Fits) -> Sections:
    def cell(found: dict[str, float], name: str) -> str:
        if not found.get(f"{name}_determined", 1):
            return "not determined"
        return f"{found[name]:.4g}" + (f" ± {found[f'{name}_error']:.2g}" if f"{name}_error" in found else "")

    known, title = calibration.described(House()), "Paper's house"
    if fits.record.is_synthetic:
        known, title = known | {"start_c": calibration.TRUE_START_C}, "Truth"
    rows = [
        [
            label,
            cell(cases["calibration-free"], name),
            cell(cases["calibration"], name),
            *_cells(known, **{name: ".4g"}),
        ]
        for name, label in QUANTITIES.items()
    ]
    headers = ["Quantity", "All four free", f"L assumed {House().thickness_m} m", title]
    return [
        table(
            f"Calibration on {'synthetic' if fits.record.is_synthetic else 'measured'} power", headers, rows
        ),
        "Power depends on the wall only through L²/α and C/L, so no series of it can determine L, α or C "
        "alone. Given one of them, the others follow. ± is a standard error; for the heat capacity, a "
        "bound on it.",
        *(f"Doubt: {doubt}" for doubt in fits.doubts),
    ]
