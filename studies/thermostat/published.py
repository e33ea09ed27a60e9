"""The paper's parameters and results: R. Kamyar and M. Peet, IEEE Transactions on Power Systems 32(4), 2017.

Its weather is only a figure, so its results are for other days than any that the study can use.
"""

from typing import NamedTuple

DAYS = 3
HOURS = 24 * DAYS
SHARE_OF_MONTH = DAYS / 30  # of a monthly price per kW, this much falls on the study's days
ON_PEAK_HOURS = (12, 19)
COMFORT_C = (22.0, 28.0)
NODES = 3
GRID = 13


class Rates(NamedTuple):
    """Energy in $/kWh, and the on-peak demand in $/kW a month."""

    off_peak: float
    on_peak: float
    demand: float


APS = Rates(0.044, 0.089, 13.50)
SRP = Rates(0.0423, 0.0633, 17.82)
DEMAND_LEVELS = {
    "high": Rates(0.015, 0.0214, 29.177),
    "medium": Rates(0.015, 0.045, 13.573),
    "low": Rates(0.015, 0.0219, 3.1092),
}

# Set-points in °C for each hour of a day.
SCHEDULES = {"constant": [28.0] * 24, "precooling": [25.0] * 8 + [22.0] * 4 + [28.0] * 8 + [25.0] * 4}
EXPERIMENT = [23.9] * 12 + [27.8] * 7 + [23.9] * 17 + [27.8] * 2 + [23.9] * 2 + [27.8] * 3 + [23.9] * 5

# Table II
BUILDINGS = 147
RANGES = {
    "exterior_thickness_m": (0.2, 0.7),
    "exterior_conductivity_w_per_m_k": (1.75, 4.5),
    "exterior_area_m2": (50, 150),
    "interior_area_m2": (40, 200),
    "interior_conductivity_w_per_m_k": (0.1, 1),
    "density_kg_per_m3": (300, 2000),
    "specific_heat_j_per_kg_k": (500, 2300),
    "solar_kw": (0, 10.2),
}

# The utility's costs, (15) and (16)
MARGINAL = Rates(0.0814, 0.0814, 59.76)
FUEL_PER_MWH_SQUARED = 0.00401
FUEL_PER_MWH = 4.54351
CONSUMERS = 24_405
SOLAR_KW = 13.0

# The bill in $ and the peak in kW. The paper's optimum is its DP's, and GPOPS stands where we use Radau.
TABLE_1 = {
    "constant": (39.42, 10.462),
    "precooling": (39.23, 8.803),
    "four-setpoint": (37.71, 9.401),
    "dp": (36.58, 9.222),
    "radau": (37.03, 9.155),
}
# The utility's cost in $ and the peak in kW.
TABLE_3 = {
    "optimal": {"high": (46.78, 7.4132), "medium": (51.56, 8.2898), "low": (59.42, 9.6749)},
    "four-setpoint": {"high": (53.47, 8.5914), "medium": (55.19, 8.910), "low": (61.24, 9.974)},
    "radau": {"high": (49.53, 7.9440), "medium": (56.48, 9.1486), "low": (59.19, 9.6221)},
    "precooling": dict.fromkeys(DEMAND_LEVELS, (54.75, 8.8031)),
}
MEAN_SAVING_PERCENT = 9.2
BEST_SAVING_PERCENT = 25
PRICING_GAIN_PER_DAY = 27_402
SOLAR_BILL_CHANGE_PERCENT = {"plain": 2, "solar": -8}
