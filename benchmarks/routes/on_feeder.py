"""Buildings on Baran and Wu's feeder, in our toolkit."""

from __future__ import annotations

import pandapower
from pandapower.networks import case33bw

from ocp import Radau
from routes import problems
from routes.task import POINTS, Outcome
from routes.with_ocp import outcome_of

NET = case33bw()
# pandapower's first power flow is slow. If that were timed, it would flatter the ratio of the two sizes.
pandapower.runpp(NET, numba=False)


def solve(
    inputs: problems.Inputs, hours: float, buses: list[int], min_voltage_pu: float, elements: int
) -> Outcome:
    solution = problems.large_feeder(inputs, hours, NET, buses, min_voltage_pu).solve(Radau(elements, POINTS))
    worth = sum(solution.shadow_price(f"feeder.{bus}.voltage_pu.min") for bus in NET.bus.index[1:]) / 1000
    return outcome_of(solution, f"at least {min_voltage_pu:.4f} pu; 0.001 pu less would save ${worth:.2f}")
