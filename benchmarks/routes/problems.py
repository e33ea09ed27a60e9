"""The problems as a user of our toolkit states them, from the matrices as published."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import casadi as ca
import pandas as pd

from ocp import Model, Problem
from ocp.models import HVAC, PV, Battery, Feeder, Line, Load, StateSpaceBuilding, energy_cost
from ocp.studies.district import published
from ocp.studies.district.cases import CASES, build_problem
from ocp.studies.district.weather import KELVIN
from routes.task import COOLING_GUESS_KW, START_SOC

Inputs = Mapping[str, pd.Series]  # the district's weather and `price`, by seconds
OWN_LOAD_SHARE = 0.2


def van_der_pol(length: float) -> Problem:
    """JModelica's oscillator, with a bounded control."""
    model = Model()
    a, b, u = model.state("a", start=0), model.state("b", start=1), model.control("u", max=0.75)
    model.equation([model.der(a) == (1 - b**2) * a - b + u, model.der(b) == a])
    problem = Problem(model, length)
    problem.minimize(problem.integral(a**2 + b**2 + u**2))
    for variable, value in ((a, 0), (b, 1), (u, 0)):
        problem.guess(variable, value)
    return problem


def paper_district(weather: pd.DataFrame) -> Problem:
    """The study's own case s4-cost-voltage."""
    return _with_common_guess(build_problem(CASES["s4-cost-voltage"], weather))


def district(inputs: Inputs, hours: float) -> Problem:
    """Scenario 4, but with each battery half full at the start, and free at the end."""
    model, outside = _outside(inputs)
    sites = {
        name: model.add(_office(name, name, outside, published.BATTERY_KW_IN_DISTRICT))
        for name in published.PV_KW
    }
    lines, limit = [Line(*line) for line in published.LINES_OHM], published.MAX_VOLTAGE_PU
    feeder = Feeder(lines, voltage_v=published.VOLTAGE_V, phases=1, loads=sites, max_voltage_pu=limit)
    model.add(feeder)
    return _with_common_guess(_least_cost(model, hours, inputs, sites.values(), feeder.power_kw))


def one_building(inputs: Inputs, hours: float) -> Problem:
    """Building B with its PV and battery, as in scenario 3, but from a half-full battery to a free end."""
    model, outside = _outside(inputs)
    site = model.add(_office("B", "B", outside, published.BATTERY_KW_ALONE))
    return _least_cost(model, hours, inputs, [site], site["power_kw"])


def large_feeder(inputs: Inputs, hours: float, net: Any, buses: list[int], min_voltage_pu: float) -> Problem:
    """Buildings A, B and C in turn at these buses of a pandapower network, with a share of its own loads."""
    (model, outside), kinds = _outside(inputs), list(published.PV_KW)
    sites = {
        bus: model.add(_office(f"at{bus}", kinds[place % 3], outside, published.BATTERY_KW_IN_DISTRICT))
        for place, bus in enumerate(buses)
    }
    feeder = Feeder.from_pandapower(
        net,
        loads=sites,
        load_scale=OWN_LOAD_SHARE,
        min_voltage_pu=min_voltage_pu,
        max_voltage_pu=2,
        current_limits=False,
        source_limits=False,
    )
    model.add(feeder)
    return _least_cost(model, hours, inputs, sites.values(), feeder.power_kw)


def _outside(inputs: Inputs) -> tuple[Model, dict[str, ca.SX]]:
    model = Model()
    return model, {name: model.input(name) for name in inputs}


def _office(name: str, kind: str, outside: dict[str, ca.SX], battery_kw: float) -> Model:
    site = Model(name)
    chiller = HVAC(
        max_cooling_kw=published.MAX_COOLING_KW,
        cooling_cop=published.cooling_cop,
        outdoor_c=outside["outdoor_c"],
    )
    drivers = {
        "gains_w_m2": published.GAINS_W_M2 + 1000 * chiller.heat_kw / published.AREA_M2,
        "outdoor_k": outside["outdoor_c"] + KELVIN,
        "ground_k": outside["ground_c"] + KELVIN,
        **{f"{facade}_w_m2": outside[f"{facade}_w_m2"] for facade in published.FACADES},
    }
    building = StateSpaceBuilding(
        published.A, published.B, published.C, inputs=drivers, start=published.START, output_offset=-KELVIN
    )
    equipment_kw = published.ELECTRIC_SHARE_OF_GAINS * published.GAINS_W_M2 * published.AREA_M2 / 1000
    load = Load(equipment_kw + chiller.power_kw, power_factor=published.POWER_FACTOR)
    light = sum(share * outside[f"{facade}_w_m2"] for facade, share in published.PV_SHARES[kind].items())
    pv = PV(peak_kw=published.PV_KW[kind], irradiance_w_m2=light)
    battery = Battery(
        capacity_kwh=published.BATTERY_KWH,
        max_power_kw=battery_kw,
        min_soc=published.MIN_SOC,
        start_soc=START_SOC,
    )
    for component in (chiller, building, load, pv, battery):
        site.add(component)
    site.output("power_kw", load.power_kw + pv.power_kw + battery.power_kw, unit="kW")
    site.output("reactive_kvar", load.reactive_kvar, unit="kvar")
    return site


def _least_cost(model: Model, hours: float, inputs: Inputs, sites: Iterable[Model], bought: ca.SX) -> Problem:
    problem = Problem(model, pd.Timedelta(hours=hours), dict(inputs))
    coolest, warmest = published.COMFORT_C
    for site in sites:
        temperature = site["building.temperature"]
        problem.subject_to([temperature >= coolest, temperature <= warmest], name=f"{site.name}.comfort")
    problem.minimize(energy_cost(problem, bought, model["price"]))
    return problem


def _with_common_guess(problem: Problem) -> Problem:
    """The other routes' first guess: the states stay at their start, and the controls are constant."""
    guesses = {"building.x": published.START, "battery.soc": START_SOC, "hvac.cooling_kw": COOLING_GUESS_KW}
    for site in published.PV_KW:
        for name, value in guesses.items():
            problem.guess(problem.model[f"{site}.{name}"], value)
    return problem
