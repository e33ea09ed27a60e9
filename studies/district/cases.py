"""The study's nine optimal control problems."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import ocp
from ocp import models
from ocp.studies.district import published
from ocp.studies.district.prices import assumed_prices
from ocp.studies.district.weather import KELVIN
from ocp.studies.prices import Prices

ALONE = "B"


@dataclass(frozen=True)
class Case:
    """Scenario 1 is one building, 2 adds PV, 3 a battery, and 4 is three such buildings on the feeder."""

    scenario: int
    goal: str
    voltage_limit: bool = False
    starts_empty: bool = False  # in place of a periodic battery, whose start not every method can choose
    building_states: int = len(published.A)

    @property
    def name(self) -> str:
        return f"s{self.scenario}-{self.goal}" + "-voltage" * self.voltage_limit

    @property
    def sites(self) -> list[str]:
        return list(published.PV_KW) if self.scenario == 4 else [ALONE]

    @property
    def grid(self) -> str:
        """The name of the power that is paid for: in the district, at the source and with losses."""
        return "feeder.power_kw" if self.scenario == 4 else f"{ALONE}.power_kw"


CASES = {
    case.name: case
    for case in (
        *(Case(number, goal) for number in (1, 2, 3, 4) for goal in ("energy", "cost")),
        Case(4, "cost", True),
    )
}


def build_problem(
    case: Case, weather: pd.DataFrame, samples: int | None = None, prices: Prices | None = None
) -> ocp.Problem:
    """A case on a frame of weather, indexed by seconds from midnight of the first day.

    With `samples`, the weather and the price are first resampled to so many even points. Without `prices`,
    the paper's apply.
    """
    prices = prices or assumed_prices()
    model = ocp.Model()
    outside = {name: model.input(name) for name in weather.columns}
    price = model.input("price", unit=f"{prices.currency or 'currency'}/kWh")
    sites = {name: model.add(_site(name, case, outside)) for name in case.sites}
    if case.scenario == 4:
        lines = [models.Line(*line) for line in published.LINES_OHM]
        limit = published.MAX_VOLTAGE_PU if case.voltage_limit else None
        model.add(
            models.Feeder(lines, voltage_v=published.VOLTAGE_V, phases=1, loads=sites, max_voltage_pu=limit)
        )

    inputs = {**dict(weather.items()), "price": prices.series}
    problem = ocp.Problem(model, f"{published.HOURS}h", _resampled(inputs, samples) if samples else inputs)
    coolest, warmest = published.COMFORT_C
    for name, site in sites.items():
        temperature = site["building.temperature"]
        problem.subject_to([temperature >= coolest, temperature <= warmest], name=f"{name}.comfort")
        if "battery.soc" in site and not case.starts_empty:
            soc = site["battery.soc"]
            problem.subject_to(problem.final(soc) == problem.initial(soc), name=f"{name}.periodic")
    if case.goal == "energy":
        problem.minimize(models.imported_energy(problem, case.grid))
    else:
        problem.minimize(models.energy_cost(problem, case.grid, price))
    return problem


def relay_run(weather: pd.DataFrame) -> ocp.Simulation:
    """The paper's first guess: each building under a relay, with neither PV nor a battery.

    A guess needs no fine weather, so this takes a sample every half hour.
    """
    model = ocp.Model()
    outside = {name: model.input(name) for name in weather.columns}
    relays = []
    for name in published.PV_KW:
        site = model.add(_site(name, CASES["s1-cost"], outside))
        relays.append(
            models.Relay(f"{name}.building.temperature", site["hvac.cooling_kw"], **published.RELAY)
        )
    inputs = _resampled(dict(weather.items()), 2 * published.HOURS + 1)
    return ocp.simulate(model, f"{published.HOURS}h", inputs, controller=relays)


def _resampled(inputs: dict[str, pd.Series], samples: int) -> dict[str, pd.Series]:
    times = np.linspace(0, 3600 * published.HOURS, samples)
    return {name: pd.Series(np.interp(times, series.index, series), times) for name, series in inputs.items()}


def _site(name: str, case: Case, outside: dict[str, ca.SX]) -> ocp.Model:
    site = ocp.Model(name)
    chiller = models.HVAC(
        max_cooling_kw=published.MAX_COOLING_KW,
        cooling_cop=published.cooling_cop,
        outdoor_c=outside["outdoor_c"],
    )
    site.add(chiller)
    drivers = {
        "gains_w_m2": published.GAINS_W_M2 + 1000 * chiller.heat_kw / published.AREA_M2,
        "outdoor_k": outside["outdoor_c"] + KELVIN,
        "ground_k": outside["ground_c"] + KELVIN,
        **{f"{facade}_w_m2": outside[f"{facade}_w_m2"] for facade in published.FACADES},
    }
    matrices: Sequence[ArrayLike] = published.A, published.B, published.C
    start = np.array(published.START)
    if case.building_states < len(start):
        small = models.balanced_reduction(*matrices, states=case.building_states)
        matrices, start = (small.A, small.B, small.C, small.D), small.project(start)
    site.add(models.StateSpaceBuilding(*matrices, inputs=drivers, start=start, output_offset=-KELVIN))
    equipment_kw = published.ELECTRIC_SHARE_OF_GAINS * published.GAINS_W_M2 * published.AREA_M2 / 1000
    load = site.add(models.Load(equipment_kw + chiller.power_kw, power_factor=published.POWER_FACTOR))
    power = load.power_kw
    if case.scenario >= 2:
        light = sum(share * outside[f"{facade}_w_m2"] for facade, share in published.PV_SHARES[name].items())
        power = power + site.add(models.PV(peak_kw=published.PV_KW[name], irradiance_w_m2=light)).power_kw
    if case.scenario >= 3:
        most = published.BATTERY_KW_IN_DISTRICT if case.scenario == 4 else published.BATTERY_KW_ALONE
        battery = models.Battery(
            capacity_kwh=published.BATTERY_KWH,
            max_power_kw=most,
            min_soc=published.MIN_SOC,
            start_soc=published.MIN_SOC if case.starts_empty else None,
        )
        power = power + site.add(battery).power_kw
    site.output("power_kw", power, unit="kW")
    site.output("reactive_kvar", load.reactive_kvar, unit="kvar")
    return site
