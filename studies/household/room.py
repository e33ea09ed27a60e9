"""The paper's flat, and its three days under the relay."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import ocp
from ocp import models
from ocp.studies.household import assumed, day, published
from ocp.studies.household.inputs import Inputs

AIR, HEATING, OUTSIDE = "building.air", "hvac.heating_kw", "wall.outside_c"
AIR_KWH_PER_K = (
    published.SIDE_M**2 * published.HEIGHT_M * assumed.AIR_KG_PER_M3 * published.AIR_J_PER_KG_K / 3.6e6
)


def build_room(mortar: str, inputs: Inputs, start_c: float | None) -> ocp.Model:
    """Four outer walls and one air node, between floors that pass no heat."""
    layers = [models.Layer(_material(*kind), metres) for kind, metres in published.OUTER_LAYERS_M]
    m = ocp.Model()
    wall = m.add(
        models.LayeredWall(
            [*layers, models.Layer(_lining(mortar, inputs), published.LINING_M)],
            area_m2=4 * published.SIDE_M * published.HEIGHT_M,
            start_c=start_c,
            outside_film_w_per_m2_k=published.OUTSIDE_FILM_W_PER_M2_K,
        )
    )
    heater = m.add(models.HVAC(max_heating_kw=published.HEATER_KW, heating_cop=1))
    building = m.add(
        models.RCNetwork(
            capacities_kwh_per_k={"air": AIR_KWH_PER_K},
            resistances_k_per_kw={},
            heat_kw={"air": wall.heat_kw + heater.heat_kw},
            start_c=start_c,
        )
    )
    m.connect("wall.inside_c", building["air"])
    m.output("stored_kwh", wall.stored_kwh + AIR_KWH_PER_K * building["air"], unit="kWh")
    return m


def _material(
    conductivity: float, density: float, heat: object, *changes: models.PhaseChange
) -> models.Material:
    return models.Material(
        conductivity_w_per_m_k=conductivity,
        density_kg_per_m3=density,
        specific_heat_j_per_kg_k=heat,
        phase_changes=changes,
    )


def _lining(mortar: str, inputs: Inputs) -> models.Material:
    if mortar == "plain":
        return _material(*published.PLAIN_MORTAR)
    conductivity, density, melting_points = published.PHASE_CHANGE_MORTARS[mortar]
    if mortar in inputs.curves:
        return _material(conductivity, density, inputs.curves[mortar])
    changes = [
        models.PhaseChange(
            melting_c=melting,
            latent_j_per_kg=assumed.LATENT_J_PER_KG,
            range_k=assumed.MELTING_RANGE_K,
            mass_fraction=published.PHASE_CHANGE_SHARE / len(melting_points),
        )
        for melting in melting_points
    ]
    return _material(conductivity, density, assumed.SENSIBLE_J_PER_KG_K, *changes)


@dataclass(frozen=True)
class RelayRun:
    """`heating_kw` is the second day's, as a mean over each step."""

    model: ocp.Model
    run: ocp.Simulation
    heating_kw: pd.Series
    figures: dict[str, float]


def run_relay(mortar: str, inputs: Inputs, relay_k: float) -> RelayRun:
    """As in the paper, everything starts at the set-point."""
    setpoint = published.SETPOINT_C
    relay = models.Relay(
        AIR, HEATING, on_at=setpoint - relay_k, off_at=setpoint + relay_k, on=published.HEATER_KW
    )
    model, midnights = build_room(mortar, inputs, setpoint), day.SECONDS * np.arange(published.DAYS + 1)
    run = ocp.simulate(model, f"{24 * published.DAYS}h", {OUTSIDE: inputs.sol_air_c}, controller=relay)
    hours = 24 * run.means(HEATING, "24h").to_numpy() / published.HEATER_KW
    figures = {
        "heater_hours": hours[1],
        "heater_hours_day_3": hours[2],
        "mean_air_c": run.means(AIR, "24h").iloc[1],
        "drawn_from_store_kwh": -np.diff(run.at("stored_kwh", midnights))[1],
    }
    second_day = run.means(HEATING, inputs.step_s).loc[day.SECONDS :]
    heating = day.steps(second_day.set_axis(second_day.index - day.SECONDS))
    return RelayRun(model, run, heating, {name: float(value) for name, value in figures.items()})
