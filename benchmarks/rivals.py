"""Default DP and GA against the optimum on the same steps: python benchmarks/rivals.py

All inputs and sizes are synthetic.
"""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np
import pandas as pd

import ocp
from ocp import models

HOURS = pd.date_range("2026-01-15", periods=25, freq="h", tz="Europe/Amsterdam")
PRICE = ocp.held(pd.Series([0.15] * 7 + [0.30] * 10 + [0.45] * 4 + [0.20] * 4, HOURS))
FISHING_BOUND = 1.34408  # Sager's relaxed optimum, as mintOC lists it


def house() -> ocp.Problem:
    """The README's."""
    m = ocp.Model()
    pump = m.add(models.HVAC(max_heating_kw=8, heating_cop={-10: 2.2, 10: 4.0}, outdoor_c=2))
    building = models.RCNetwork(
        capacities_kwh_per_k={"air": 1.5, "wall": 15},
        start_c={"air": 20, "wall": 19},
        resistances_k_per_kw={("air", "wall"): 0.4, ("wall", "outdoor"): 4.5},
        boundaries_c={"outdoor": 2},
        heat_kw={"air": pump.heat_kw},
    )
    air = m.add(building)["air"]
    battery = m.add(
        models.Battery(capacity_kwh=5, max_power_kw=2.5, charge_efficiency=0.95, discharge_efficiency=0.95)
    )
    p = ocp.Problem(m, (HOURS[0], HOURS[-1]), {m.input("price"): PRICE})
    p.subject_to([air >= 20, air <= 23], name="comfort")
    p.subject_to(p.final(battery.soc) >= p.initial(battery.soc))
    p.minimize(models.energy_cost(p, 0.4 + pump.power_kw + battery.power_kw, "price", export_price=0.05))
    return p


def demand_charge(seed: int = 0, per_kw: float = 1.0) -> ocp.Problem:
    """A battery beside a load that has a morning and an evening peak."""
    hours = np.arange(25)
    shape = 0.5 + 2 * np.exp(-((hours - 8) ** 2) / 3) + 3 * np.exp(-((hours - 19) ** 2) / 5)
    load = ocp.held(pd.Series(shape + np.random.default_rng(seed).random(25), HOURS))
    m = ocp.Model()
    battery = m.add(models.Battery(capacity_kwh=8, max_power_kw=5))
    grid = m.input("load") + battery.power_kw
    p = ocp.Problem(m, (HOURS[0], HOURS[-1]), {m.input("price"): PRICE, "load": load})
    p.subject_to(p.final(battery.soc) >= p.initial(battery.soc))
    p.minimize(models.energy_cost(p, grid, "price", export_price=0) + per_kw * p.peak(grid))
    return p


def fishing(binary: bool = True) -> ocp.Problem:
    """Sager's Lotka-Volterra fishing problem."""
    m = ocp.Model()
    prey, hunter = m.state("prey", start=0.5), m.state("hunter", start=0.7)
    fished = m.control("fished", binary=True) if binary else m.control("fished", min=0, max=1)
    m.equation(m.der(prey) == prey - prey * hunter - 0.4 * prey * fished)
    m.equation(m.der(hunter) == -hunter + prey * hunter - 0.2 * hunter * fished)
    p = ocp.Problem(m, 12)
    p.minimize(p.integral((prey - 1) ** 2 + (hunter - 1) ** 2))
    return p


def long_dwell(minutes: int = 90) -> ocp.Problem:
    """A room with a wall, whose heater stays on, and off, for at least so long."""
    m = ocp.Model(time_unit="h")
    air, wall = m.state("air", start=20.5, min=19, max=23), m.state("wall", start=19)
    on = m.control("on", binary=True, min_on=minutes / 60, min_off=minutes / 60)
    m.equation(3 * m.der(air) == 8 * on - 2 * (air - wall))
    m.equation(12 * m.der(wall) == 2 * (air - wall) - 0.2 * (wall - 2))
    p = ocp.Problem(m, 24, {m.input("price"): ocp.held(pd.Series([0.15, 0.3, 0.45, 0.2], [0, 7, 17, 21]))})
    p.minimize(p.integral(8 * on * m["price"]))
    return p


def report(name: str, problem: ocp.Problem, method: ocp.Method, best: float) -> None:
    began = time.perf_counter()
    found = problem.solve(method).objective
    print(f"| {name} | `{method}` | {found / best - 1:.2%} | {time.perf_counter() - began:.1f} |", flush=True)


def main() -> None:
    print("| Problem | Method | Above the optimum | Time, s |")
    linear: dict[str, Callable[[], ocp.Problem]] = {"House": house, "Demand charge": demand_charge}
    for name, build in linear.items():
        report(name, build(), ocp.DynamicProgramming(), build().solve(ocp.MixedInteger()).objective)
    report("Fishing", fishing(), ocp.DynamicProgramming(120), FISHING_BOUND)
    report("Fishing", fishing(), ocp.DynamicProgramming(), FISHING_BOUND)
    best = long_dwell().solve(ocp.MixedInteger(288)).objective
    report("Long dwell times", long_dwell(), ocp.DynamicProgramming(), best)
    best = house().solve(ocp.MixedInteger()).objective
    for seed in range(5):
        report("House", house(), ocp.Genetic(seed=seed), best)


if __name__ == "__main__":
    main()
