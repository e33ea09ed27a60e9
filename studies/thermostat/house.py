"""The paper's house, and the consumer's problem (10)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

import ocp
from ocp import models
from ocp.models import DiffusionWall
from ocp.studies.thermostat.published import COMFORT_C, HOURS, NODES, ON_PEAK_HOURS, SHARE_OF_MONTH, Rates
from ocp.studies.thermostat.weather import TIMES, Weather

ON_PEAK = np.isin(np.arange(HOURS) % 24, range(*ON_PEAK_HOURS))
HOURLY_EULER = ocp.MixedInteger(HOURS, scheme="euler", gap=1e-6)


@dataclass(frozen=True)
class House:
    """By default the house that the paper calibrated. The first four may be a model's parameters."""

    thickness_m: Any = 0.4
    diffusivity_m2_per_s: Any = 8.3e-7
    conductance_w_m_per_k: Any = 45.0
    resistance_k_per_kw: Any = 1.5
    solar_kw: float = 0.0
    comfort_c: tuple[float, float] = COMFORT_C
    nodes: int = NODES


def add_cooling(model: ocp.Model, house: House, setpoint_c: ca.SX, start_c: float | None) -> ca.SX:
    """Equation (4): the kW that hold the air at its set-point. The paper takes this heat for electricity."""
    wall = DiffusionWall(
        thickness_m=house.thickness_m,
        diffusivity_m2_per_s=house.diffusivity_m2_per_s,
        conductance_w_m_per_k=house.conductance_w_m_per_k,
        nodes=house.nodes,
        start_c=start_c,
        surface_c=setpoint_c,
    )
    envelope_kw = (model.input("outdoor_c", unit="°C") - setpoint_c) / house.resistance_k_per_kw
    return model.output("cooling_kw", envelope_kw + model.add(wall).heat_kw, unit="kW")


def build_model(house: House) -> ocp.Model:
    """With the control `setpoint_c`, and `power_kw` at the meter. The wall starts at the top of the range."""
    model = ocp.Model()
    coolest, warmest = house.comfort_c
    power = add_cooling(model, house, model.control("setpoint_c", min=coolest, max=warmest), warmest)
    sun = model.input("irradiance_w_m2")
    if house.solar_kw:
        power = power + model.add(models.PV(peak_kw=house.solar_kw, irradiance_w_m2=sun)).power_kw
    model.output("power_kw", power, unit="kW")
    return model


def hourly(values: Sequence[float] | np.ndarray) -> pd.Series:
    """An input that holds each value for an hour."""
    return ocp.held(pd.Series(values, TIMES[: len(values)]))


def weather_inputs(weather: Weather) -> dict[str, pd.Series]:
    return {
        "outdoor_c": pd.Series(weather.outdoor_c, TIMES),
        "irradiance_w_m2": hourly(weather.irradiance_w_m2),
    }


def on_peak_demand(problem: ocp.Problem, power_kw: Any, *, metered: bool = False) -> ca.SX:
    """The highest on-peak kW: at any instant as in the paper, or if `metered` of the hourly means."""
    hours = [(start, start + 3600) for start in TIMES[:-1][ON_PEAK]]
    return problem.peak(power_kw, over=hours) if metered else problem.peak(power_kw, when=hours)


def build_problem(
    house: House,
    weather: Weather,
    rates: Rates,
    *,
    schedule: Sequence[float] | None = None,
    nonnegative: bool = False,
    metered: bool = False,
) -> ocp.Problem:
    """The least bill in $. The rates are parameters, by their own names.

    A `schedule` fixes the set-point for each hour of a day. `nonnegative` forbids cooling below zero.
    """
    model, inputs = build_model(house), weather_inputs(weather) | {"is_on_peak": hourly(1.0 * ON_PEAK)}
    off_peak, on_peak, demand = (model.parameter(name, value) for name, value in rates._asdict().items())
    price = off_peak + (on_peak - off_peak) * model.input("is_on_peak")
    if schedule is not None:
        model.input("schedule_c")
        inputs["schedule_c"] = hourly(np.resize(schedule, HOURS))
    problem, power = ocp.Problem(model, f"{HOURS}h", inputs), model["power_kw"]
    if schedule is not None:
        problem.subject_to(model["setpoint_c"] == model["schedule_c"], name="schedule")
    if nonnegative:
        problem.subject_to(model["cooling_kw"] >= 0, name="no heating")
    peak = on_peak_demand(problem, power, metered=metered)
    if house.solar_kw:
        peak = ca.fmax(peak, 0)  # exports earn the energy price, but no demand charge is paid back
    problem.minimize(problem.integral(price * power) / 3600 + SHARE_OF_MONTH * demand * peak)
    return problem


def hourly_means(run: ocp.Solution | ocp.Simulation, name: str = "power_kw") -> np.ndarray:
    """For an Euler plan these are the paper's values, those at each step's start."""
    return run.means(name, 3600).to_numpy()


def metered_bill(power_kw: np.ndarray, rates: Rates) -> float:
    """The $ for these hourly means."""
    energy = power_kw @ np.where(ON_PEAK, rates.on_peak, rates.off_peak)
    return float(energy + SHARE_OF_MONTH * rates.demand * max(power_kw[ON_PEAK].max(), 0))
