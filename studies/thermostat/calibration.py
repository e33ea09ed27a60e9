"""Section II-B: the house's parameters from a series of its power.

The power depends on the wall's thickness L, diffusivity α and conductance C only through L²/α and C/L. So a
wall twice as thick, with four times the α and twice the C, gives the same data.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ocp
from ocp import DataError, models
from ocp.studies.thermostat.house import House, add_cooling, hourly
from ocp.studies.thermostat.published import EXPERIMENT
from ocp.studies.thermostat.weather import TIMES, Weather

PARAMETERS = ("thickness_m", "diffusivity_m2_per_s", "conductance_w_m_per_k", "resistance_k_per_kw")
COMBINATIONS = {
    "diffusion_time_h": PARAMETERS[1:2],
    "wall_conductance_kw_per_k": PARAMETERS[2:3],
    "heat_capacity_kwh_per_k": PARAMETERS[1:3],
}
FIRST_GUESS = House(diffusivity_m2_per_s=5e-7, conductance_w_m_per_k=30.0, resistance_k_per_kw=2.0)
REACH = dict.fromkeys(PARAMETERS[1:], 100)  # each stays within this factor of its first guess
# Among equally good fits the solver drifts towards the middle of the bounds, so these are narrow.
REACH_WITH_THICKNESS = dict(zip(PARAMETERS, (1.5, 3, 3, 3), strict=True))
TRUE_START_C = 26.0
NOISE_KW = 0.2
SEED = 0
INTERVAL_S = 1800
MEANS = (12, 200)
MESH_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Record:
    """Mean power in kW and the set-point over each interval, and samples of the outdoor °C."""

    power_kw: pd.Series
    inputs: dict[str, pd.Series]
    horizon: tuple[Any, Any]
    source: str
    is_synthetic: bool = False


@dataclass(frozen=True)
class Fits:
    """With all four parameters `free`, and with the thickness `fixed` at the paper's. `doubts` are theirs."""

    record: Record
    free: ocp.Calibration
    fixed: ocp.Calibration
    doubts: list[str]


def synthetic_record(weather: Weather, interval_s: float = INTERVAL_S) -> Record:
    """The paper's two days of set-points, on its house, with a noisy meter."""
    inputs = {"setpoint_c": hourly(EXPERIMENT), "outdoor_c": pd.Series(weather.outdoor_c, TIMES)}
    model, end = ocp.Model(), 3600.0 * len(EXPERIMENT)
    add_cooling(model, House(), model.input("setpoint_c"), TRUE_START_C)
    edges = np.arange(0, end + 1, interval_s)
    power = ocp.simulate(model, (0, end), inputs).means("cooling_kw", edges).to_numpy(copy=True)
    power += np.random.default_rng(SEED).normal(0, NOISE_KW, len(power))
    source = (
        f"synthetic: the paper's house and two days of set-points, as {interval_s / 60:.0f}-minute means "
        f"with {NOISE_KW} kW of noise"
    )
    return Record(ocp.held(pd.Series(power, edges[:-1])), inputs, (0, end), source, is_synthetic=True)


def read_record(path: Path, timezone: str | None = None) -> Record:
    """A table with dates and times, `power_kw`, `setpoint_c` and `outdoor_c`."""
    power = models.read_series(path, column="power_kw", unit="kW", timezone=timezone)
    inputs = {
        "setpoint_c": models.read_series(path, column="setpoint_c", unit="other", timezone=timezone),
        "outdoor_c": models.read_series(
            path, column="outdoor_c", unit="other", stamped="instant", timezone=timezone
        ),
    }
    if not isinstance(power.index, pd.DatetimeIndex):
        raise DataError(f"{path.name} needs dates and times, such as 2025-07-12 14:00, not plain numbers.")
    power, minutes = _coarser(power, path.name)
    if not MEANS[0] <= power.count() <= MEANS[1]:
        raise DataError(
            f"{path.name} gives {power.count():,} complete {minutes:g}-minute means of power, and the fit "
            f"takes from {MEANS[0]} to {MEANS[1]}. Two to four days suit it."
        )
    # The outdoor temperature is not known beyond its last sample.
    first, last = inputs["outdoor_c"].index[[0, -1]]
    for name, series in inputs.items():
        within = series[(series.index < last) | (name == "outdoor_c")]
        for time in within.index[~within.between(-60, 60)][:1]:
            raise DataError(
                f"{path.name}: {name!r} must be a temperature in °C; at {time} it is {series[time]}."
            )
    if np.ptp(inputs["setpoint_c"].dropna().to_numpy()) == 0:
        raise DataError(f"{path.name}: 'setpoint_c' never changes, so the power says too little of the wall.")
    return Record(
        ocp.held(power), inputs, (first, last), f"{path.name}, {first} to {last}, as {minutes:g}-minute means"
    )


def _coarser(power: pd.Series, name: str) -> tuple[pd.Series, float]:
    """Means over half an hour or more, and their minutes: the fit's work grows faster than their count."""
    steps = np.unique(np.diff((power.index - power.index[0]).total_seconds()))
    if len(steps) != 1:
        raise DataError(f"{name} needs many rows at even steps of time.")
    rows = int(np.ceil(INTERVAL_S / steps[0]))
    whole = power.iloc[: len(power) // rows * rows]
    means = pd.Series(whole.to_numpy().reshape(-1, rows).mean(axis=1), whole.index[::rows])
    return means, rows * steps[0] / 60


def fit(record: Record) -> Fits:
    """Both fits. The wall starts at one unknown temperature."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ocp.ResultWarning)
        fixed = _fit(record, FIRST_GUESS, REACH)
        doubts = [str(warning.message) for warning in caught]
        free = _fit(record, _house(fixed), REACH_WITH_THICKNESS)
    # That the second fit cannot tell the wall's parameters apart is a result, which the table shows.
    doubts += [str(warning.message) for warning in caught if "cannot identify" not in str(warning.message)]
    return Fits(record, free, fixed, list(dict.fromkeys(doubts)))


def _fit(record: Record, guess: House, reach: Mapping[str, float]) -> ocp.Calibration:
    model = ocp.Model()
    free: dict[str, Any] = {}
    for name, factor in reach.items():
        value = getattr(guess, name)
        free[name] = model.parameter(name, value, free=True, min=value / factor, max=value * factor)
    add_cooling(model, House(**free), model.input("setpoint_c"), None)
    start = model.parameter("start_c", float(record.inputs["setpoint_c"].iloc[0]), free=True)
    model.initial_equation(model["wall.temperature"] == start)
    method = ocp.Radau(len(record.power_kw), tolerance=MESH_TOLERANCE)
    return ocp.calibrate(
        model, {"cooling_kw": record.power_kw}, record.inputs, horizon=record.horizon, method=method
    )


def _house(found: ocp.Calibration) -> House:
    fitted: dict[str, Any] = {name: value for name, value in found.estimates.items() if name in PARAMETERS}
    return House(**fitted)


def described(house: House) -> dict[str, float]:
    """A house's parameters, and the combinations of the wall's on which the power depends."""
    diffusion_s = house.thickness_m**2 / house.diffusivity_m2_per_s
    kw_per_k = house.conductance_w_m_per_k / house.thickness_m / 1000
    return {name: getattr(house, name) for name in PARAMETERS} | {
        "diffusion_time_h": diffusion_s / 3600,
        "wall_conductance_kw_per_k": kw_per_k,
        "heat_capacity_kwh_per_k": kw_per_k * diffusion_s / 3600,
    }


def figures(found: ocp.Calibration, fixed: ocp.Calibration) -> dict[str, float]:
    """The estimates, whether each is determined (1 or 0), and the standard errors that are finite.

    The combinations are as certain as their parts in the fit with a `fixed` thickness.
    """
    values, errors = described(_house(found)), dict(found.standard_errors)
    determined = {name: name not in found.unidentifiable for name in found.estimates}
    for name, parts in COMBINATIONS.items():
        share = sum(fixed.standard_errors[part] / fixed.estimates[part] for part in parts)
        errors[name], determined[name] = share * values[name], share < 1
    return {
        **values,
        "start_c": found.estimates["start_c"],
        "rmse_kw": found.rmse["cooling_kw"],
        **{f"{name}_determined": float(is_known) for name, is_known in determined.items()},
        **{f"{name}_error": error for name, error in errors.items() if np.isfinite(error)},
    }
