"""A layered tank whose buoyancy acts one way and within seconds, which stalls IPOPT. Synthetic."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import ocp

CAPACITY, BUOYANCY, DRAW, LOSS = 0.058, 208, 0.021, 4e-4  # kWh/K, kW/K², kW/K, kW/K
LAYERS = 4


def price(hours):
    return 0.3 + 0.15 * ca.sin(2 * np.pi * hours / 24)


def rates(layers, heat, rising):
    below = [*layers[1:], 10]
    up = [0, *(BUOYANCY * rising(below[i] - layers[i]) for i in range(LAYERS - 1)), 0]
    flows = [
        DRAW * (below[i] - layers[i]) - LOSS * (layers[i] - 20) + up[i + 1] - up[i] for i in range(LAYERS)
    ]
    return [(flow + heat * (i == 1)) / CAPACITY for i, flow in enumerate(flows)]


def tank(least):
    m = ocp.Model(time_unit="h")
    heat = m.control("heat", min=0, max=3)
    layers = [m.state(f"T{i}", start=55, min=least if i == 0 else None) for i in range(LAYERS)]
    for layer, rate in zip(layers, rates(layers, heat, lambda d: ca.if_else(d > 0, d**2, 0)), strict=True):
        m.equation(m.der(layer) == rate)
    p = ocp.Problem(m, 24)
    p.minimize(p.integral(price(m.time) * heat))
    return p


@pytest.fixture(scope="module")
def solution():
    return tank(50).solve()


def test_the_plan_holds_in_an_independent_simulation(solution):
    edges = np.linspace(0, 24, 385)
    middles = (edges[:-1] + edges[1:]) / 2
    heats = np.array(solution.at("heat", list(middles)))
    state, lowest = [55] * LAYERS, 55
    for heat in heats:
        slope = lambda _, x, heat=heat: rates(list(x), heat, lambda d: max(d, 0) ** 2)  # noqa: E731
        run = solve_ivp(slope, edges[:2], state, "LSODA", rtol=1e-8, atol=1e-8)
        state, lowest = run.y[:, -1], min(lowest, run.y[0].min())
    assert lowest == pytest.approx(50, abs=0.01)
    assert solution.objective == pytest.approx(heats @ price(middles).full()[:, 0] / 16, rel=1e-4)


def test_it_is_as_cheap_as_an_independent_search(solution):
    """A separate search over implicit Euler steps of a minute ended at 3.918 to 3.922, from four starts."""
    assert solution.objective == pytest.approx(3.918, rel=5e-3)


def test_its_shadow_price_is_what_a_warmer_limit_costs(solution):
    dearer = tank(51).solve().objective - solution.objective
    assert solution.shadow_price("T0.min") == pytest.approx(dearer, rel=0.1)


def test_a_tank_heated_from_below_is_charged_while_power_is_cheap():
    """Until the tank inverts, heat at the bottom has no effect on the top, so IPOPT alone ends at 4.1.

    From a guess of a timer it ends at 1.96.
    """
    tank = ocp.models.ThermalStorage(
        volume_l=300, loss_w_per_k=2, ambient_c=18, start_c=50, min_c=42, max_c=60, layers=4,
        heated_layers=[3], heater_kw=4, draw_l_per_min=None, inlet_c=10,
    )  # fmt: skip
    price = ocp.held(pd.Series([0.3, 0.1, 0.4], 3600 * np.array([0, 8, 16])))
    draws = ocp.held(pd.Series([0.0, 3, 0, 3, 0, 0], 3600 * np.array([0, 7, 8, 19, 20, 23])))
    p = ocp.Problem(tank, "24h", {tank.input("price"): price, "draw_l_per_min": draws})
    p.subject_to(p.final(tank.temperature) >= 50)
    p.minimize(ocp.models.energy_cost(p, tank.power_kw, "price"))
    solution = p.solve()
    cheap = solution.means(tank.power_kw, "8h").iloc[1]
    assert solution.verify() and solution.objective < 2 and cheap > solution.integral(tank.power_kw) / 86400
