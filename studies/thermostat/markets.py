"""The utility's costs, (15) and (16), and its groups of consumers."""

from dataclasses import dataclass

import numpy as np

from ocp.studies.thermostat import published
from ocp.studies.thermostat.house import ON_PEAK, House

# Only the first two are the paper's.
GROUPS = {
    "plain": House(),
    "solar": House(solar_kw=published.SOLAR_KW),
    "heavy": House(conductance_w_m_per_k=135.0, resistance_k_per_kw=2.0),
    "narrow": House(comfort_c=(24.0, 26.0)),
}


@dataclass(frozen=True)
class Market:
    """`shares` of the consumers by group.

    Capacity is for the on-peak hours, as in the paper's equations, or for `all_hours`, as in its text.
    """

    shares: dict[str, float]
    quadratic: bool = False
    all_hours: bool = False
    consumers: int = published.CONSUMERS

    def peak_kw(self, load_kw: np.ndarray) -> float:
        return max(float(load_kw.max() if self.all_hours else load_kw[ON_PEAK].max()), 0.0)

    def cost(self, load_kw: np.ndarray) -> float:
        """The $ for each consumer, from the hourly load of the mean consumer."""
        return self.cost_of(float(load_kw.sum()), self.peak_kw(load_kw))

    def cost_of(self, energy_kwh: float, peak_kw: float) -> float:
        capacity = published.SHARE_OF_MONTH * published.MARGINAL.demand * peak_kw
        if not self.quadratic:
            return published.MARGINAL.off_peak * energy_kwh + capacity
        mwh = self.consumers * energy_kwh / 1000
        fuel = published.FUEL_PER_MWH_SQUARED * mwh**2 + published.FUEL_PER_MWH * mwh
        return fuel / self.consumers + capacity


MIXED = {"plain": 0.5, "heavy": 0.25, "narrow": 0.25}
MARKETS = {
    "groups-linear": Market(MIXED),
    "groups-quadratic": Market(MIXED, quadratic=True),
    "half-solar": Market({"plain": 0.5, "solar": 0.5}),
    "all-solar": Market({"solar": 1.0}),
    "linear": Market({"plain": 1.0}),
    "quadratic": Market({"plain": 1.0}, quadratic=True),
    "quadratic-all-hours": Market({"plain": 1.0}, quadratic=True, all_hours=True),
}
# Table III's costs follow from (16) for a single consumer.
ONE_CONSUMER = Market({"plain": 1.0}, quadratic=True, consumers=1)
