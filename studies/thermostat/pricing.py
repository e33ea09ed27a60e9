"""The utility's problem (14): the prices at which thrifty consumers cost it least.

Consumers respond only to the ratios of the prices. So the search is over two ratios, and the revenue
constraint then sets the level. Each consumer solves a linear programme, so the cost is constant in patches.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import ocp
from ocp.studies.thermostat.house import HOURLY_EULER, build_problem, hourly_means, metered_bill
from ocp.studies.thermostat.markets import GROUPS, MARKETS, Market
from ocp.studies.thermostat.published import APS, MARGINAL, Rates
from ocp.studies.thermostat.weather import Weather

# A point is the logarithms of the on-peak and the demand price, each over its marginal cost, with the
# off-peak price at its marginal cost.
Point = tuple[float, float]
AT_MARGINAL_COST: Point = (0.0, 0.0)
AT_APS_RATIOS: Point = (
    math.log(APS.on_peak / APS.off_peak),
    math.log(APS.demand / APS.off_peak * MARGINAL.off_peak / MARGINAL.demand),
)
KINDS = ("aps", "marginal", "optimal")
BOUNDS = ((-2.0, 2.0), (-5.0, 2.0))
COST_OVER_REVENUE = 1.0  # the paper's λ, for which it gives no value
PULL = 1e-8  # of the cost: within a patch, it leads to the prices nearest the marginal costs
NUDGE = 1e-3


@dataclass(frozen=True)
class Effort:
    """The points that are scanned first, and the evaluations in each run of Nelder-Mead."""

    on_peak: tuple[float, ...] = (-0.4, 0.0, 0.4)
    demand: tuple[float, ...] = (-3.0, -2.25, -1.5, -0.75, 0.0, 0.75)
    evaluations: int = 30
    simplex_sizes: tuple[float, ...] = (0.4, 0.15)


def rates_at(point: Point) -> Rates:
    return Rates(MARGINAL.off_peak, MARGINAL.on_peak * np.exp(point[0]), MARGINAL.demand * np.exp(point[1]))


class Consumers:
    """A market's response to prices. Each point is solved once."""

    def __init__(self, market: Market, weather: Weather) -> None:
        self.market = market
        self._first = {
            group: build_problem(GROUPS[group], weather, MARGINAL).solve(HOURLY_EULER)
            for group in market.shares
        }
        self.known = {AT_MARGINAL_COST: {group: hourly_means(plan) for group, plan in self._first.items()}}

    def loads_kw(self, point: Point) -> dict[str, np.ndarray]:
        if point not in self.known:
            rates = rates_at(point)._asdict()
            self.known[point] = {
                group: hourly_means(plan.resolve(parameters=rates)) for group, plan in self._first.items()
            }
        return self.known[point]

    def mean_load_kw(self, point: Point) -> np.ndarray:
        return np.dot(list(self.market.shares.values()), list(self.loads_kw(point).values()))

    def cost(self, point: Point) -> float:
        return self.market.cost(self.mean_load_kw(point))

    def cost_if_nudged(self, point: Point) -> float:
        """The worst cost at prices a little off. On a patch's edge, consumers may choose either plan."""
        moves = NUDGE * np.vstack([np.eye(2), -np.eye(2)])
        return max(self.cost(_point(point + move)) for move in moves)

    def figures(self, point: Point) -> dict[str, float]:
        """The prices that meet the revenue constraint, with the cost and bills in $ for each consumer."""
        rates, load, cost = rates_at(point), self.mean_load_kw(point), self.cost(point)
        bills = {group: metered_bill(own, rates) for group, own in self.loads_kw(point).items()}
        revenue = sum(share * bills[group] for group, share in self.market.shares.items())
        found = {
            "cost": cost,
            "peak_kw": self.market.peak_kw(load),
            "energy_kwh": float(load.sum()),
        }
        if min(cost, revenue) <= 0:  # as where solar exports exceed the load: no level of prices fits
            return found
        level = cost / (COST_OVER_REVENUE * revenue)
        found |= {f"{name}_price": level * price for name, price in rates._asdict().items()}
        return found | {f"bill_{group}": level * bill for group, bill in bills.items()}


def best_point(consumers: Consumers, effort: Effort) -> Point:
    """Nelder-Mead from the best of a scan, and again from its answer, since a simplex shrinks on a patch."""
    size = abs(consumers.cost(AT_MARGINAL_COST))

    def objective(values: Point | np.ndarray) -> float:
        point = _point(values)
        return consumers.cost(point) + PULL * size * float(np.hypot(*point))

    best = min(
        [AT_MARGINAL_COST, AT_APS_RATIOS, *itertools.product(effort.on_peak, effort.demand)], key=objective
    )
    for run, side in enumerate(effort.simplex_sizes):
        simplex = best + (-1) ** run * side * np.array([[0, 0], [0.5, 0], [0, -1]])
        options = {"initial_simplex": simplex, "maxfev": effort.evaluations, "xatol": 0.02, "fatol": np.inf}
        found = minimize(objective, best, method="Nelder-Mead", bounds=BOUNDS, options=options)
        best = min(best, _point(found.x), key=objective)

    # The search may end on the edge of a cliff. Judge points by the worst of their surroundings instead.
    best, least = AT_MARGINAL_COST, np.inf
    for point in sorted(consumers.known, key=objective):
        if objective(point) >= least:
            break
        risk = max(consumers.cost_if_nudged(point) - consumers.cost(point), 0.0)
        if objective(point) + risk < least:
            best, least = point, objective(point) + risk
    return best


def _point(values: Point | np.ndarray) -> Point:
    return float(values[0]), float(values[1])


def price(weather: Weather, effort: Effort, name: str) -> dict[str, dict[str, float]]:
    """A market's figures at the ratios of APS's prices, at marginal costs, and at the best prices found."""
    consumers = Consumers(MARKETS[name], weather)
    best = best_point(consumers, effort)
    search = {"cost_if_nudged": consumers.cost_if_nudged(best), "prices_tried": len(consumers.known)}
    return {
        "aps": consumers.figures(AT_APS_RATIOS),
        "marginal": consumers.figures(AT_MARGINAL_COST),
        "optimal": consumers.figures(best) | search,
    }


def sweep(weather: Weather, effort: Effort, names: tuple[str, ...]) -> pd.DataFrame:
    """A row for each market, with the figures in a column for each of `KINDS`."""
    return ocp.sweep(partial(price, weather, effort), {name: name for name in names}, progress="Markets")
