"""Past the paper: the heating optimised through the wall, on a day that repeats."""

from dataclasses import dataclass

import pandas as pd

import ocp
from ocp import models
from ocp.studies.household import assumed, day, published
from ocp.studies.household.inputs import Inputs
from ocp.studies.household.room import AIR, HEATING, OUTSIDE, build_room

# The lowest temperature of each plan. Thermostats use the least energy, and the others the least money.
THERMOSTATS = {"thermostat": published.SETPOINT_C, "cooler": assumed.COMFORT_C[0]}
OPTIMISED = {"preheated": published.SETPOINT_C, "optimised": assumed.COMFORT_C[0]}


@dataclass(frozen=True)
class Heating:
    """A plan, and its figures in simulation."""

    plan: ocp.Solution
    figures: dict[str, float]


def plan_heating(
    mortar: str,
    inputs: Inputs,
    lowest_c: float,
    elements: int,
    tariff: models.Tariff | None = None,
    other_kw: pd.Series | None = None,
) -> Heating:
    """The least cost within the comfort band or, without a tariff, the least energy above `lowest_c`.

    The heater gets what the rest of the house, `other_kw`, leaves of the connection.
    """
    m = build_room(mortar, inputs, start_c=None)
    outside = inputs.sol_air_c.set_axis(day.stamps(inputs.sol_air_c.index - day.SECONDS))
    drawn = m[HEATING] + m.input("other_kw", unit="kW")
    p = ocp.Problem(m, day.HORIZON, {OUTSIDE: outside, "other_kw": 0 if other_kw is None else other_kw})
    # Every cell ends as it began, so no plan lives on heat that it found in the wall.
    stores = [m[AIR], m["wall.temperature"]]
    p.subject_to([p.final(store) == p.initial(store) for store in stores], name="repeating day")
    p.subject_to(m[AIR] >= lowest_c, name="coolest")
    if tariff is None:
        p.minimize(models.energy_cost(p, HEATING, price=1))
    else:
        p.subject_to(m[AIR] <= assumed.COMFORT_C[1], name="warmest")
        p.subject_to(drawn <= inputs.connection_kw, name="connection")
        p.minimize(tariff.cost(p, HEATING))
    plan = p.solve(ocp.Radau(elements, controls="constant"))
    check = plan.verify()
    run = check.simulation
    stored = run.at("stored_kwh", list(day.HORIZON))
    misses = [miss.amount for name, miss in check.violations.items() if name in ("coolest", "warmest")]
    figures = {
        "heating_kwh": run.integral(HEATING) / 3600,
        "mean_air_c": run.integral(AIR) / day.SECONDS,
        "highest_kw": float(plan[drawn].max()),
        "comfort_violation_k": max([0.0, *misses]),
        "drawn_from_store_kwh": float(stored.iloc[0] - stored.iloc[1]),
    }
    return Heating(plan, figures)
