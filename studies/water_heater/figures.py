"""The study's cases, summed up from single days."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ocp.models import Backtest
from ocp.studies.water_heater import published
from ocp.studies.water_heater.controllers import Run

Cases = dict[str, dict[str, float]]
THERMOSTATS = {f"thermostat-{setting}": f"Thermostat at {setting} °C" for setting in published.THERMOSTATS_C}
CONTROLLERS = THERMOSTATS | {
    "plain-mpc": "Plain MPC",
    "robust-mpc": "Robust MPC",
    "perfect-foresight": "Perfect foresight",
}


def of_forecasts(tests: Sequence[Backtest], minutes: float) -> dict[str, float]:
    """Several days' back-tests of a flow per minute as one, in litres per step of so many `minutes`."""

    def pooled(score: str, power: int = 1) -> float:
        values = [getattr(test, score) ** power for test in tests]
        return np.average(values, weights=[len(test.frame) for test in tests]) ** (1 / power)

    return {
        "litres_a_day": minutes * sum(test.frame["actual"].sum() for test in tests) / len(tests),
        "coverage": pooled("coverage"),
        "above": pooled("above"),
        "mae_l": minutes * pooled("mae"),
        "rmse_l": minutes * pooled("rmse", 2),
        "bias_l": minutes * pooled("bias"),
        "width_l": minutes * pooled("width"),
    }


def of_controllers(days: pd.DataFrame) -> Cases:
    """Each controller's mean day, by season and over all; and the robust one's single days."""
    cases, single = _mean_days(days), {}
    for season, own in days.groupby("season", sort=False):
        cases |= {f"{season}-{name}": found for name, found in _mean_days(own).items()}
        for number, (_, day) in enumerate(own.groupby("day"), 1):
            single[f"{season}-day-{number}"] = _against_thermostats(_mean_days(day))
    return cases | single | {"mean-day": pd.DataFrame(single).mean(axis=1).to_dict()}


def of_stand_in(policy: Run, mpc: Run) -> dict[str, float]:
    """How alike the baseline's controller and MPC are on the same days."""
    figures = {}
    for name, run in (("policy", policy), ("mpc", mpc)):
        power = run.steps["power_kw"]
        figures[f"{name}_cost"] = run.days["cost"].mean()
        figures[f"{name}_event_hour_kw"] = power[power.index.hour.isin(range(*published.EVENT_HOURS))].mean()
    return figures


def _mean_days(days: pd.DataFrame) -> Cases:
    cases = {}
    for name, own in days.groupby("controller", sort=False):
        seconds = own["violation_s"].sum()
        cases[name] = own.drop(columns="end_c").mean().dropna().to_dict() | {
            "mean_violation_k": own["mean_violation_k"] @ own["violation_s"] / seconds if seconds else 0.0,
            "worst_violation_k": own["worst_violation_k"].max(),
            "min_c": own["min_c"].min(),
            "max_c": own["max_c"].max(),
        }
    for found in cases.values():
        for setting in published.THERMOSTATS_C:
            found[f"saving_against_{setting}"] = 1 - found["cost"] / cases[f"thermostat-{setting}"]["cost"]
    return cases


def _against_thermostats(day: Cases) -> dict[str, float]:
    robust = day["robust-mpc"]
    kept = ["cost", *(f"saving_against_{setting}" for setting in published.THERMOSTATS_C), "fulfilment"]
    gain = robust["fulfilment"] - day["thermostat-52"]["fulfilment"]
    return {name: robust[name] for name in kept} | {"fulfilment_gain": gain}
