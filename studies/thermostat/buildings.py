"""What the best plan saves in buildings drawn from Table II."""

import contextlib
import math
from functools import partial

import numpy as np
import pandas as pd

import ocp
from ocp.studies.thermostat.house import House, build_problem, hourly_means, metered_bill
from ocp.studies.thermostat.published import HOURS, RANGES, SCHEDULES, SRP
from ocp.studies.thermostat.weather import Weather

SEED = 0
LEAST_BILL = 5.0  # in $; a percentage of a bill near zero says nothing
LARGE_BILL = 20.0
CENT = 0.01
HEATING_KWH = 1e-6


def draw(count: int) -> pd.DataFrame:
    """Each parameter uniform in its range, and independent of the others."""
    low, high = np.transpose(list(RANGES.values()))
    values = np.random.default_rng(SEED).uniform(low, high, (count, len(RANGES)))
    return pd.DataFrame(values, columns=list(RANGES)).rename_axis("building")


def house_of(drawn: dict[str, float]) -> House:
    """Table II gives no thickness for the interior wall, so it stays that of the calibrated house."""
    conductivity = drawn["interior_conductivity_w_per_m_k"]
    envelope = drawn["exterior_conductivity_w_per_m_k"] * drawn["exterior_area_m2"]
    return House(
        diffusivity_m2_per_s=conductivity / (drawn["density_kg_per_m3"] * drawn["specific_heat_j_per_kg_k"]),
        conductance_w_m_per_k=conductivity * drawn["interior_area_m2"],
        resistance_k_per_kw=1000 * drawn["exterior_thickness_m"] / envelope,
        solar_kw=drawn["solar_kw"],
    )


def steps_per_hour(house: House) -> int:
    """One if Euler's rule is stable at an hour; otherwise so many that no mode even changes its sign."""
    spacing = house.thickness_m / (house.nodes + 1)
    fastest = (2 + 2 * math.cos(math.pi / (house.nodes + 1))) * house.diffusivity_m2_per_s / spacing**2
    return 1 if 3600 * fastest <= 2 else math.ceil(3600 * fastest)


def bills(weather: Weather, **drawn: float) -> dict[str, float]:
    """One building's bills in $. `nonnegative_bill` is NaN if the nights are too cool to do without heat."""
    house = house_of(drawn)
    steps = steps_per_hour(house)
    method = ocp.MixedInteger(HOURS * steps, scheme="euler")
    constant = build_problem(house, weather, SRP, schedule=SCHEDULES["constant"]).solve(method)
    best = build_problem(house, weather, SRP).solve(method)
    heating_kwh, nonnegative = -hourly_means(best, "cooling_kw").clip(max=0).sum(), math.nan
    with contextlib.suppress(ocp.InfeasibleError):
        nonnegative = build_problem(house, weather, SRP, nonnegative=True).solve(method).objective
    return {
        "steps_per_hour": steps,
        "constant_bill": constant.objective,
        "optimal_bill": best.objective,
        "nonnegative_bill": nonnegative,
        "simulated_constant_bill": _simulated_bill(constant),
        "simulated_optimal_bill": _simulated_bill(best),
        "constant_energy_kwh": hourly_means(constant).sum(),
        "optimal_heating_kwh": heating_kwh,
    }


def _simulated_bill(plan: ocp.Solution) -> float:
    """In continuous time, with the demand metered as hourly means."""
    return metered_bill(hourly_means(plan.verify().simulation), SRP)


def sweep(weather: Weather, count: int) -> pd.DataFrame:
    """A row for each building, with its parameters and bills."""
    return ocp.sweep(partial(bills, weather), draw(count), progress="Buildings")


def saving_percent(
    results: pd.DataFrame, bill: str = "optimal_bill", base: str = "constant_bill"
) -> pd.Series:
    """Of the buildings whose constant bill is at least `LEAST_BILL`."""
    billed = results[results[base] >= LEAST_BILL]
    return (100 * (1 - billed[bill] / billed[base])).dropna()


def summarise(results: pd.DataFrame) -> dict[str, dict[str, float]]:
    """The savings in groups of buildings; a group without members is left out."""
    saved, stable = results["constant_bill"] - results["optimal_bill"], results["steps_per_hour"] == 1
    cases = {
        "buildings-all": {
            "count": len(results),
            "mean_saving": saved.mean(),
            "best_saving": saved.max(),
            "mean_constant_bill": results["constant_bill"].mean(),
            "without_saving": (saved < CENT).sum(),
            "losing_in_simulation": (
                results["simulated_optimal_bill"] > results["simulated_constant_bill"] + CENT
            ).sum(),
            "euler_unstable": (~stable).sum(),
            "net_exporters": (results["constant_energy_kwh"] < 0).sum(),
            "small_bills": (results["constant_bill"] < LEAST_BILL).sum(),
            "negative_bills": (results["constant_bill"] < 0).sum(),
            "plans_with_heating": (results["optimal_heating_kwh"] > HEATING_KWH).sum(),
            "cannot_avoid_heating": results["nonnegative_bill"].isna().sum(),
        }
    }
    groups = {
        "buildings": saving_percent(results),
        "buildings-large": saving_percent(results[results["constant_bill"] >= LARGE_BILL]),
        "buildings-stable": saving_percent(results[stable]),
        "buildings-nonnegative": saving_percent(results, "nonnegative_bill"),
        "buildings-simulated": saving_percent(results, "simulated_optimal_bill", "simulated_constant_bill"),
    }
    for name, percent in groups.items():
        if len(percent):
            cases[name] = {
                "count": len(percent),
                "mean_saving_percent": percent.mean(),
                "median_saving_percent": percent.median(),
                "ninth_decile_saving_percent": percent.quantile(0.9),
                "best_saving_percent": percent.max(),
            }
    return cases
