"""The tasks that all routes share. They are prepared once, outside any timing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ocp.solvers.ipopt import OPTIONS
from ocp.studies.district import published
from ocp.support.checks import Array
from routes.by_hand import Program
from routes.equations import ORDER, UNIT_KW, building_matrices, drivers, equations_of
from routes.task import START_SOC, Task

TOLERANCE = float(str(OPTIONS["tol"]))  # the other routes get our toolkit's default
MPC_HOURS = 24


def price_at(times_s: Array) -> Array:
    """The paper's daily curve, in $/kWh."""
    hours, factors = zip(*published.PRICE_FACTORS.items(), strict=True)
    return published.BASE_PRICE * np.interp(times_s / 3600, hours, factors, period=24)


def van_der_pol(elements: int) -> Task:
    return Task("van-der-pol", elements, 20, TOLERANCE)


def paper(weather: pd.DataFrame, elements: int) -> Task:
    """Scenario 4 as the paper states it."""
    times = np.union1d(weather.index, 3600.0 * np.arange(published.HOURS + 1))
    return Task("paper", elements, published.HOURS, TOLERANCE, times, _sampled(weather, times))


def district(weather: pd.DataFrame, elements: int) -> Task:
    """Scenario 4 as all routes can state it."""
    means = _means(weather, published.HOURS / elements, elements)
    return Task("district", elements, published.HOURS, TOLERANCE, *means)


def mpc(weather: pd.DataFrame, elements: int, steps: int) -> Task:
    """One building, with the states of one closed loop under the hand-written controller.

    Optimal plans are not unique, so loops of their own would part the routes, and their objectives too. The
    plant is the discretised model: no state then starts past a limit, where the routes would differ.
    """
    task = Task(
        "mpc", elements, MPC_HOURS, TOLERANCE, *_means(weather, MPC_HOURS / elements, elements + steps)
    )
    equations, (a, b, _) = equations_of(task), building_matrices()
    controller, decay = Program(task, equations), _radau_step(a * task.step)
    response = np.linalg.solve(a, (decay - np.eye(ORDER)) @ b)
    states = [np.append(published.START, START_SOC)]
    for number, drive in enumerate(drivers(task.inputs).T[:steps]):
        controller.solve(equations.encode(states[-1]), number)
        cooling_kw, charging_kw = UNIT_KW * controller.first_controls()
        drive[0] -= 1000 * cooling_kw / published.AREA_M2
        soc = np.clip(
            states[-1][ORDER] + charging_kw * task.step / published.BATTERY_KWH, published.MIN_SOC, 1
        )
        states.append(np.append(decay @ states[-1][:ORDER] + response @ drive, soc))
    return replace(task, measured=np.array(states))


def _radau_step(z: Array) -> Array:
    """What three Radau points make of exp(z): its Padé approximant of degrees 2 and 3."""
    one = np.eye(len(z))
    return np.linalg.solve(one - 3 * z / 5 + 3 * z @ z / 20 - z @ z @ z / 60, one + 2 * z / 5 + z @ z / 20)


def _sampled(weather: pd.DataFrame, times_s: Array) -> dict[str, Array]:
    columns = {str(name): np.interp(times_s, weather.index, column) for name, column in weather.items()}
    return columns | {"price": price_at(times_s)}


def _means(weather: pd.DataFrame, step_h: float, count: int) -> tuple[Array, dict[str, Array]]:
    """Each element's start, and the inputs' means over it: do-mpc holds inputs as it holds controls."""
    starts = 3600 * step_h * np.arange(count)
    samples = _sampled(weather, starts[:, None] + 3600 * step_h * (np.arange(100) + 0.5) / 100)
    return starts, {name: values.mean(axis=1) for name, values in samples.items()}
