"""What the paper's three nodes and Euler step do to the bill."""

import numpy as np

import ocp
from ocp.studies.thermostat.house import (
    ON_PEAK,
    House,
    build_model,
    build_problem,
    hourly,
    hourly_means,
    metered_bill,
    weather_inputs,
)
from ocp.studies.thermostat.published import APS, HOURS, SCHEDULES
from ocp.studies.thermostat.weather import TIMES, Weather

INSTANT_S = 1e-3


def without_euler(nodes: int, weather: Weather, papers_setpoints_c: np.ndarray) -> dict[str, float]:
    """Bills in $ in continuous time, with the demand metered as hourly means.

    A step of the set-point draws an unbounded heat flow from a true wall. So an instantaneous peak grows
    with the count of nodes, and only a metered one converges.
    """
    house = House(nodes=nodes)

    def simulated(setpoints_c: list[float] | np.ndarray) -> ocp.Simulation:
        inputs = weather_inputs(weather) | {"setpoint_c": hourly(setpoints_c)}
        return ocp.simulate(build_model(house), f"{HOURS}h", inputs)

    constant, replay = simulated(SCHEDULES["constant"] * (HOURS // 24)), simulated(papers_setpoints_c)
    best = build_problem(house, weather, APS, metered=True).solve(ocp.MixedInteger(HOURS))
    return {
        "constant_bill": metered_bill(hourly_means(constant), APS),
        "bill": best.objective,
        "peak_kw": float(hourly_means(best)[ON_PEAK].max()),
        "replayed_bill": metered_bill(hourly_means(replay), APS),
        "replayed_peak_kw": float(hourly_means(replay)[ON_PEAK].max()),
        "replayed_step_peak_kw": float(replay.at("power_kw", TIMES[:-1][ON_PEAK] + INSTANT_S).max()),
    }
