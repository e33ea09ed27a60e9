"""The household's day under one programme, with the heating that the relay asked for."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import ocp
from ocp import models
from ocp.models import Appliance, DroppableLoad, Household
from ocp.studies.household import day, published
from ocp.studies.household.inputs import Inputs
from ocp.studies.household.programmes import Programme, build_programme

FLEXIBLE = (*published.APPLIANCES, "lamps")
# The columns of Tables 6 and 7: each one's mortar, and whether it is managed.
VARIANTS = {
    "base": ("plain", False),
    "mortar": ("hybrid", False),
    "managed": ("plain", True),
    "both": ("hybrid", True),
}


@dataclass(frozen=True)
class Schedule:
    """`frame` has a row for the start of each step: mean powers in kW, and the charge at the step's end."""

    frame: pd.DataFrame
    unmanaged: dict[str, float]
    managed: dict[str, float]


def build_house(connection_kw: float) -> Household:
    parts = [
        models.Load(name="critical"),
        models.Load(name="heating"),
        *(Appliance(**options, name=name) for name, options in published.APPLIANCES.items()),
        DroppableLoad(**published.LAMPS, name="lamps"),
        models.Battery(**published.BATTERY),
    ]
    return Household(parts, max_import_kw=connection_kw, max_export_kw=connection_kw)


def demands(inputs: Inputs, heating_kw: pd.Series) -> dict[str, pd.Series]:
    return {"critical.power_kw": inputs.critical_kw, "heating.power_kw": heating_kw}


def baseline_kw(inputs: Inputs, heating_kw: pd.Series) -> pd.Series:
    """What the same house draws unmanaged."""
    idle = [*(f"{name}.on" for name in FLEXIBLE), "battery.charge_kw", "battery.discharge_kw"]
    house = build_house(inputs.connection_kw)
    run = ocp.simulate(house, day.HORIZON, demands(inputs, heating_kw) | dict.fromkeys(idle, 0))
    edges = 3600 * day.hours_of(heating_kw.index.union(inputs.critical_kw.index))
    return day.steps(pd.Series(run.means(house.unmanaged_kw, edges).to_numpy(), edges[:-1]))


def solve_schedule(name: str, inputs: Inputs, heating_kw: pd.Series, baseline: pd.Series) -> Schedule:
    """The least sum of bill, wear and discomfort, with the battery no emptier at the end."""
    began = time.perf_counter()
    house, programme = build_house(inputs.connection_kw), build_programme(name, inputs.prices, baseline)
    p = ocp.Problem(house, day.HORIZON, demands(inputs, heating_kw))
    p.subject_to(p.final("battery.soc") >= p.initial("battery.soc"), name="battery's end charge")
    incentives = sum(incentive.cost(p, house.power_kw) for incentive in programme.incentives)
    p.minimize(
        programme.tariff.cost(p, house.power_kw) + incentives + house.wear_cost(p) + house.discomfort_cost(p)
    )
    try:
        plan = p.solve(ocp.MixedInteger(f"{inputs.step_s:.0f}s", gap=0))
    except ocp.InfeasibleError as error:
        limit = inputs.connection_kw
        error.args = (f"No schedule keeps within the connection's {limit:g} kW. Raise --connection.",)
        raise
    assert plan.stats.gap is not None
    managed = {
        "solve_time_s": time.perf_counter() - began,
        "gap": plan.stats.gap,
        "objective": plan.objective,
        "heating_cost": programme.tariff.bill(plan, "heating.power_kw").total,
        "wear": house.wear_cost(plan),
        "discomfort": house.discomfort_cost(plan),
        "dropped_kwh": models.imported_energy(plan, house["lamps.preferred_kw"] - house["lamps.power_kw"]),
    }
    edges = np.arange(0, day.SECONDS + 1, inputs.step_s)
    powers = {
        "grid_kw": "power_kw",
        "unmanaged_kw": "unmanaged_kw",
        **{f"{part}_kw": f"{part}.power_kw" for part in ("critical", "heating", *FLEXIBLE, "battery")},
        **{f"{part}_preferred_kw": f"{part}.preferred_kw" for part in FLEXIBLE},
    }
    columns = {column: plan.means(variable, inputs.step_s).to_numpy() for column, variable in powers.items()}
    columns["end_soc"] = plan.at("battery.soc", edges[1:]).to_numpy()
    return Schedule(
        pd.DataFrame(columns, pd.Index(edges[:-1] / 3600, name="hour")).round(9),
        _billed(programme, plan, house.unmanaged_kw),
        _billed(programme, plan, house.power_kw) | managed,
    )


def _billed(programme: Programme, plan: ocp.Solution, power_kw: Any) -> dict[str, float]:
    """`cost` is the bill: energy, plus penalties, less incentives."""
    bill = programme.tariff.bill(plan, power_kw)
    incentives = sum((incentive.cost(plan, power_kw) for incentive in programme.incentives), 0.0)
    by_period = bill.energy["cost"].add(bill.exports["cost"], fill_value=0)
    return {
        "cost": bill.total + incentives,
        "energy_kwh": plan.integral(power_kw) / 3600,
        "peak_kw": float(plan[power_kw].abs().max()),
        **{f"cost_{period}": float(by_period[period]) for period in published.PERIODS},
        "cost_incentives": incentives,
    }
