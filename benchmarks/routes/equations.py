"""The problems in plain CasADi, for every route but our toolkit's."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.studies.district import published
from ocp.support.checks import Array
from routes.task import COOLING_GUESS_KW, POINTS, START_SOC, Task

KELVIN = 273.15
UNIT_KW = 100.0  # of the controls
BASE_KVA = 1000.0  # of the power flow
NODES = np.array(ca.collocation_points(POINTS, "radau"))
ORDER = len(published.A)
WARM_START = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
    "mu_strategy": "adaptive",
    "mu_oracle": "probing",
}


class Range(NamedTuple):
    lower: Array
    upper: Array
    guess: Array


class Terms(NamedTuple):
    """The states' derivatives, what must be zero, what must keep within limits, and the cost's rate."""

    rates: Any
    balance: Any
    limited: Any
    cost: Any


@dataclass(frozen=True)
class Equations:
    """`terms(states, controls, algebraics, data)` takes a column for each instant: one, or all at once.

    The states' guess is their start. `data` has a column for each element, or for each node if the controls
    are not `held`. `encode` turns a measurement into states. The `periodic` states end as they start.
    """

    states: Range
    controls: Range
    algebraics: Range
    limits: Range
    data: Array
    terms: Callable[[Any, Any, Any, Any], Terms]
    encode: Callable[[Array], Array] = np.asarray
    periodic: tuple[int, ...] = ()
    held: bool = True


def equations_of(task: Task) -> Equations:
    return _van_der_pol(task) if task.problem == "van-der-pol" else _offices(task)


def ipopt_options(task: Task, mumps_scales: bool = False) -> dict[str, Any]:
    """CasADi's options for a quiet IPOPT: the best of those tried, with the AMD ordering."""
    chosen = {"tol": task.tolerance, "mumps_pivot_order": 0, "print_level": 0, "sb": "yes"}
    chosen |= {} if mumps_scales else {"mumps_permuting_scaling": 0, "mumps_scaling": 0}
    chosen |= WARM_START if task.problem == "mpc" else {}
    unused = {"no_nlp_grad": True, "calc_lam_p": False}
    return {"ipopt": chosen, "print_time": False, "record_time": True, **unused}


def building_matrices() -> tuple[Array, Array, Array]:
    """The published A and B per hour, and the row C."""
    return 3600 * np.array(published.A), 3600 * np.array(published.B), np.array(published.C[0])


def drivers(inputs: dict[str, Array]) -> Array:
    """What B multiplies while there is no cooling, with a column for each time."""
    temperatures = [inputs[name] + KELVIN for name in ("outdoor_c", "ground_c")]
    light = [inputs[f"{facade}_w_m2"] for facade in published.FACADES]
    return np.array([np.full_like(light[0], published.GAINS_W_M2), *temperatures, *light])


def _ranges(*rows: tuple[float, float, float]) -> Range:
    return Range(*np.array(rows, dtype=float).reshape(-1, 3).T)


def _van_der_pol(task: Task) -> Equations:
    def terms(x: Any, u: Any, z: Any, data: Any) -> Terms:
        a, b = x[0, :], x[1, :]
        return Terms(ca.vertcat((1 - b**2) * a - b + u, a), z, z, a**2 + b**2 + u**2)

    states = _ranges((-np.inf, np.inf, 0), (-np.inf, np.inf, 1))
    return Equations(
        states, _ranges((-np.inf, 0.75, 0)), _ranges(), _ranges(), np.empty((0, task.elements)), terms
    )


def _modal_coordinates() -> Array:
    """Rows that give the temperature, and then each mode's share of it in kelvin, but for the slowest's."""
    a, _, c = building_matrices()
    values, vectors = np.linalg.eig(a)
    shares = (c @ vectors)[:, None] * np.linalg.inv(vectors)
    rows = np.where(values.imag[:, None] < 0, shares.imag, shares.real)
    return np.vstack([c, np.delete(rows, np.abs(values).argmin(), axis=0)])


def _offices(task: Task) -> Equations:
    """Building B alone for MPC, and else the district. Each site has the building's states, then its SOC."""
    alone, held = task.problem == "mpc", task.problem != "paper"
    sites = ["B"] if alone else list(published.PV_KW)
    inputs = task.inputs
    if not held:
        nodes_s = 3600 * task.step * (np.arange(task.elements)[:, None] + NODES).ravel()
        inputs = {name: np.interp(nodes_s, task.times_s, values) for name, values in inputs.items()}

    a, b, c = building_matrices()
    basis, origin = np.eye(ORDER), np.zeros(ORDER)
    if task.scaled:
        basis, origin = _modal_coordinates(), np.array(published.START)
    dynamics = basis @ a @ np.linalg.inv(basis)
    if task.scaled:
        dynamics[np.abs(dynamics) < 1e-9] = 0  # rounding would fill the zeros between the modes
    dynamics = ca.sparsify(ca.DM(dynamics))
    cooling_effect = ca.DM(-basis @ b[:, 0] * 1000 * UNIT_KW / published.AREA_M2)
    pv_kw = [
        sum(share * inputs[f"{facade}_w_m2"] for facade, share in published.PV_SHARES[site].items())
        * (published.PV_KW[site] / 1000)
        for site in sites
    ]
    forcing = basis @ (b @ drivers(inputs) + (a @ origin)[:, None])
    cop = np.vectorize(published.cooling_cop)(inputs["outdoor_c"])
    equipment_kw = published.ELECTRIC_SHARE_OF_GAINS * published.GAINS_W_M2 * published.AREA_M2 / 1000

    def terms(x: Any, u: Any, z: Any, data: Any) -> Terms:
        rates, temperatures, active, reactive = [], [], [], []
        for site in range(len(sites)):
            building = x[(ORDER + 1) * site : (ORDER + 1) * site + ORDER, :]
            cooling, charging = u[2 * site, :], u[2 * site + 1, :]
            rates.append(dynamics @ building + cooling_effect @ cooling + data[:ORDER, :])
            rates.append(charging * (UNIT_KW / published.BATTERY_KWH))
            temperatures.append(ca.DM(c).T @ building)
            load = equipment_kw + cooling * data[ORDER, :]
            active.append(load + UNIT_KW * charging - data[ORDER + 2 + site, :])
            reactive.append(load * math.tan(math.acos(published.POWER_FACTOR)))
        balance, bought_kw = (z, active[0]) if alone else _power_flow(z, active, reactive)
        limited = x[:0, :] if task.scaled else ca.vertcat(*temperatures)
        return Terms(ca.vertcat(*rates), balance, limited, data[ORDER + 1, :] * bought_kw)

    def encode(measured: Array) -> Array:
        return np.append(basis @ (measured[:ORDER] - origin), measured[ORDER])

    start = encode(np.append(published.START, START_SOC))
    coolest, warmest = np.array(published.COMFORT_C) + KELVIN - c @ origin
    states = [*((-np.inf, np.inf, value) for value in start[:ORDER]), (published.MIN_SOC, 1, START_SOC)]
    if task.scaled:
        states[0] = (coolest, warmest, start[0])
    most = (published.BATTERY_KW_ALONE if alone else published.BATTERY_KW_IN_DISTRICT) / UNIT_KW
    controls = [(0, published.MAX_COOLING_KW / UNIT_KW, COOLING_GUESS_KW / UNIT_KW), (-most, most, 0)]
    voltages = [] if alone else [(-np.inf, published.MAX_VOLTAGE_PU, 1.0), (-np.inf, np.inf, 0.0)]
    comfort = [] if task.scaled else [(coolest, warmest, coolest)]
    return Equations(
        states=_ranges(*states * len(sites)),
        controls=_ranges(*controls * len(sites)),
        algebraics=_ranges(*voltages * len(sites)),
        limits=_ranges(*comfort * len(sites)),
        data=np.vstack([forcing, UNIT_KW / cop, inputs["price"], *pv_kw]),
        terms=terms,
        encode=encode,
        periodic=() if held else tuple(range(ORDER, (ORDER + 1) * len(sites), ORDER + 1)),
        held=held,
    )


def _power_flow(z: Any, active_kw: list[Any], reactive_kvar: list[Any]) -> tuple[Any, Any]:
    """Each bus's balance and the source's kW. In polar form the voltage limit is a simple bound."""
    buses = [(1.0, 0.0), *((z[2 * bus, :], z[2 * bus + 1, :]) for bus in range(len(active_kw)))]
    active, reactive = ([0.0, *(power / BASE_KVA for power in part)] for part in (active_kw, reactive_kvar))
    for near, (*_, resistance, reactance) in enumerate(published.LINES_OHM):
        y = published.VOLTAGE_V**2 / (1000 * BASE_KVA) / complex(resistance, reactance)
        (size, angle), (next_size, next_angle) = buses[near : near + 2]
        cosine, sine = (size * next_size * part(angle - next_angle) for part in (ca.cos, ca.sin))
        for bus, real, imaginary in (
            (near, size**2 - cosine, -sine),
            (near + 1, next_size**2 - cosine, sine),
        ):
            active[bus] += y.real * real + y.imag * imaginary
            reactive[bus] += y.real * imaginary - y.imag * real
    return ca.vertcat(*active[1:], *reactive[1:]), BASE_KVA * active[0]
