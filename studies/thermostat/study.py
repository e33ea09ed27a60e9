"""Runs the parts of the thermostat study, and reports."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

import ocp
from ocp.studies.report import Report, with_progress
from ocp.studies.thermostat import buildings, calibration, distortion, plots, pricing, published, tables
from ocp.studies.thermostat.house import hourly_means
from ocp.studies.thermostat.markets import MARKETS, ONE_CONSUMER
from ocp.studies.thermostat.strategies import STRATEGIES, Plan, solve
from ocp.studies.thermostat.weather import Weather

Cases = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Sizes:
    """How much of each part is run. A grid is the counts of values for each state and for the control."""

    grid: tuple[int, int] = (published.GRID, published.GRID)
    fine_grid: tuple[int, int] = (published.GRID, 2 * published.GRID - 1)
    nodes: tuple[int, ...] = (3, 7, 15, 31)
    demand_levels: tuple[str, ...] = tuple(published.DEMAND_LEVELS)
    buildings: int = published.BUILDINGS
    markets: tuple[str, ...] = tuple(MARKETS)
    effort: pricing.Effort = field(default_factory=pricing.Effort)


def run(weather: Weather, record: calibration.Record | None = None, sizes: Sizes | None = None) -> Report:
    """The whole study. Without a `record`, the calibration is on a synthetic one."""
    sizes, record = sizes or Sizes(), record or calibration.synthetic_record(weather)
    # A user's record is the likeliest part to fail, so it goes first.
    (fits,) = (calibration.fit(own) for own in with_progress([record], lambda _: "calibrating the house"))
    plans = _table_1(weather, sizes)
    cases = {name: plan.figures for name, plan in plans.items()}
    setpoints = hourly_means(plans["optimal"].solution, "setpoint_c")
    for nodes in with_progress(sizes.nodes, lambda nodes: f"a wall of {nodes} nodes, without Euler's rule"):
        cases[f"nodes-{nodes}"] = distortion.without_euler(nodes, weather, setpoints)
    cases |= _table_3(weather, sizes.demand_levels)
    drawn = _complete("Building", partial(buildings.sweep, weather, sizes.buildings))
    cases |= buildings.summarise(drawn)
    markets = _complete("Market", partial(pricing.sweep, weather, sizes.effort, sizes.markets))
    for name in sizes.markets:
        cases |= {f"prices-{name}-{kind}": markets.loc[name, kind] for kind in pricing.KINDS}
    cases |= _solar_effect(cases)
    cases["calibration"] = calibration.figures(fits.fixed, fits.fixed)
    cases["calibration-free"] = calibration.figures(fits.free, fits.fixed)
    cases = {name: {key: float(value) for key, value in found.items()} for name, found in cases.items()}

    inputs = {
        "weather": weather.source,
        "prices": "those of the utilities APS and SRP in the paper; a month's price per kW counts a tenth",
        "house": "the paper's, with its heat flow billed as electricity; the wall is assumed to start at the "
        "highest set-point",
        "buildings": f"synthetic: {sizes.buildings} drawn from the paper's Table II (seed {buildings.SEED})",
        "utility": "SRP's costs in the paper; assumed: revenue equals cost, and the groups heavy and narrow",
        "power": record.source,
    }
    hours = {name: plan.by_hour() for name, plan in plans.items()}
    rows = [(name, *figure) for name, found in cases.items() for figure in found.items()]
    summary = pd.DataFrame(rows, columns=["case", "figure", "value"]).set_index("case")
    frames = {"summary": summary, "plans": pd.concat(hours, names=["case"]), "buildings": drawn}
    sections = tables.sections(cases, fits, {"dp": sizes.grid, "dp-fine": sizes.fine_grid})
    return Report(
        "thermostat", inputs, cases, sections, plots.draw(hours, cases, drawn, fits, inputs), frames
    )


def _table_1(weather: Weather, sizes: Sizes) -> dict[str, Plan]:
    plans, grids = {}, {"dp": sizes.grid, "dp-fine": sizes.fine_grid}
    for name in with_progress(STRATEGIES, lambda name: f"Table I: {name}"):
        try:
            plans[name] = solve(name, weather, published.APS, grids.get(name))
        except ocp.InfeasibleError:
            if name != "optimal-nonnegative":  # which a cool night rules out, as the table then says
                raise
        else:
            plans[name].figures["simulated_bill"] = plans[name].solution.verify().objective
    return plans


def _table_3(weather: Weather, levels: tuple[str, ...]) -> Cases:
    cases = {}
    for level in with_progress(levels, lambda level: f"Table III: the {level} demand price"):
        for name in published.TABLE_3:
            found = solve(name, weather, published.DEMAND_LEVELS[level]).figures
            cost = ONE_CONSUMER.cost_of(found["energy_kwh"], found["peak_kw"])
            cases[f"demand-{level}-{name}"] = found | {"utility_cost": cost}
    return cases


def _complete(what: str, sweep: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """A sweep's results, if all are sound: statistics of the rest would look right and not be."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocp.ResultWarning)  # its columns say the same
        results = sweep()
    for name, trouble in results["error"].fillna(results["warnings"]).dropna().head(1).items():
        raise ocp.SolveError(f"{what} {name}: {trouble}")
    return results.drop(columns=["error", "warnings"])


def _solar_effect(cases: Cases) -> Cases:
    """How each group's bill changes from a market of its own to one that is half solar."""
    effects: Cases = {}
    for kind in pricing.KINDS:
        mixed = cases.get(f"prices-half-solar-{kind}", {})
        for group, own_market in (("plain", "linear"), ("solar", "all-solar")):
            alone, bill = cases.get(f"prices-{own_market}-{kind}", {}), f"bill_{group}"
            if bill in mixed and alone.get(bill, 0) >= buildings.LEAST_BILL:
                effects[f"solar-effect-{group}-{kind}"] = {
                    "bill_alone": alone[bill],
                    "bill": mixed[bill],
                    "change_percent": 100 * (mixed[bill] / alone[bill] - 1),
                }
    return effects
