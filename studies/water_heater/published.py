"""Figures from Shen, Lee, Amadeh and Zhang, "A Data-Driven Electric Water Heater Scheduling and Control
System", and what has to be assumed beside them. Prices are in dollars."""

AUTHORS = "Shen, Lee, Amadeh and Zhang"

# Table 1 and section 2
POWER_KW, EFFICIENCY, VOLUME_L, LOSS_W_PER_K = 50.0, 0.95, 946.0, 6.0
INLET_C = AMBIENT_C = 17.0
MIN_C, MAX_C, START_C = 49.0, 72.0, 52.0
PEAK_HOURS = (8, 22)
PEAK_PRICE = {"summer": 0.345, "winter": 0.125}
OFF_PEAK_PRICE = 0.0132
STEP = "5min"
FINE, FINE_BELOW = 250.0, 0.95
THERMOSTATS_C = (66, 57, 52)
ANNOUNCED_HOUR, EVENT_HOURS, BASELINE_DAYS = 17, (19, 20), 20

# Section 3
LITRES_A_DAY = {"summer": 7670.9, "winter": 10850.1}
COVERAGE = 0.97
EXPECTED_COST = {"summer": 68.06, "winter": 38.76}
SHED_KWH = 19.66
# Tables 2 and 3: the bill and the fulfilment in %
ONE_DAY = {
    "summer": {
        "thermostat-66": (85.23, 100.0),
        "thermostat-57": (70.71, 100.0),
        "thermostat-52": (60.44, 99.0),
        "robust-mpc": (59.00, 99.7),
    },
    "winter": {
        "thermostat-66": (57.38, 100.0),
        "thermostat-57": (48.02, 99.0),
        "thermostat-52": (41.22, 94.4),
        "robust-mpc": (41.35, 98.3),
    },
}
# Table 4, in %: the saving, the gain in fulfilment, and the fulfilment
SIX_DAYS = {
    "summer-day-1": (29.7, 1.8, 98.6),
    "summer-day-2": (30.0, 2.9, 99.7),
    "summer-day-3": (33.2, 0.7, 99.7),
    "winter-day-1": (28.3, 2.5, 99.0),
    "winter-day-2": (29.0, 2.2, 98.0),
    "winter-day-3": (28.0, 3.9, 98.3),
    "mean-day": (29.7, 2.3, 98.9),
}

# Assumed: the paper gives none of these.
SUMMER_MONTHS = (6, 7, 8, 9)
HYSTERESIS_K = 1.0  # to either side of a thermostat's setting
PENALTY_PER_K, PENALTY_PER_S = 1.0, 0.1 / 60
EVENT_PRICE = 1.0  # per kWh, on top of the tariff
LIMIT_PRICE = 0.1  # per K and second beyond a limit in a plan: 1 K for 15 s outweighs a step of heating
