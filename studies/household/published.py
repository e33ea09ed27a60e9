"""What Shafie-khah et al. state (Applied Energy 163, 2016, 81-92). Their hour 20 is 19:00 to 20:00."""

from typing import Any

# Table 1: conductivity in W/(m K), density in kg/m³ and specific heat in J/(kg K).
PLAIN_MORTAR = (0.4, 1529.5, 1000.0)
BRICK = (0.77, 1976.0, 835.0)
XPS = (0.034, 32.0, 1400.0)
# Conductivity, density and melting temperatures in °C.
PHASE_CHANGE_MORTARS = {"single": (0.3, 1360.9, (20.0,)), "hybrid": (0.3, 1309.8, (5.0, 21.0, 23.0))}
PHASE_CHANGE_SHARE = 0.1834
MORTARS = ("plain", *PHASE_CHANGE_MORTARS)

OUTER_LAYERS_M = ((PLAIN_MORTAR, 0.02), (BRICK, 0.1), (XPS, 0.03), (BRICK, 0.1))
LINING_M = 0.02
SIDE_M, HEIGHT_M = 9.71, 3.0
AIR_J_PER_KG_K = 1006.43
OUTSIDE_FILM_W_PER_M2_K = 20.0
HEATER_KW, SETPOINT_C = 1.5, 20.0
DAYS = 3

PERIODS = {"valley": [(0, 8)], "off_peak": [(16, 18), (22, 24)], "peak": [(8, 16)], "critical": [(18, 22)]}
# Table 2, in € per kWh and the order of PERIODS.
FIXED_PRICE = 0.047
PRICES = {
    "fixed": (FIXED_PRICE,) * 4,
    "tou": (0.024, 0.047, 0.063, 0.071),
    "cpp": (0.047, 0.047, 0.047, 0.150),
}
# Table 3.
INCENTIVE_PER_KWH = 0.012
CURTAILED_SHARE = {"peak": 0.05, "critical": 0.10}

# Table 4. Its life of 43,840 is in kWh, not MWh.
BATTERY: dict[str, Any] = {
    "capacity_kwh": 3.0,
    "max_power_kw": 0.2 * 3.0,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.82,
    "min_soc": 0.3,
    "max_soc": 0.9,
    "start_soc": 0.5,
    "wear_per_kwh": 900 / 43_840,
}
# Table 5.
APPLIANCES: dict[str, dict[str, Any]] = {
    "washing_machine": {
        "power_kw": 0.5,
        "duration": "2h",
        "hours": (17, 23),
        "preferred_start": 19,
        "discomfort_per_kwh": 0.01,
    },
    "dishwasher": {
        "power_kw": 1.5,
        "duration": "1h",
        "hours": (7, 23),
        "preferred_start": 21,
        "discomfort_per_kwh": 0.01,
    },
    "water_heater": {
        "power_kw": 4.5,
        "duration": "1h",
        "hours": [(4, 7), (17, 22)],
        "preferred_start": [6, 21],
        "discomfort_per_kwh": 0.05,
    },
}
LAMPS: dict[str, Any] = {"power_kw": 5 * 0.08, "hours": (17, 23), "discomfort_per_kwh": 0.01}

# Results: section 2.3, and the totals of Tables 6 and 7 for base, mortar, managed and both.
HEATER_HOURS = {"plain": 6.5, "single": 6.25, "hybrid": 6.08}
BILLS = {"tou": (1.83, 1.79, 1.57, 1.51), "cpp": (2.96, 2.91, 2.05, 2.00)}
