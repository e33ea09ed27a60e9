"""The district's parameters, and the results that were published for it.

The results are from M. Bonvini and M. Wetter's paper in the proceedings of Building ocp.Simulation 2015. The
paper omits most parameters; these are the first author's, from github.com/mbonvini/Optimization at commit
cbdb0ac (BSD-3-Clause, copyright 2014 mbonvini).
"""

HOURS = 144  # the paper says five days, but its figures are for six

# An office and laboratory in Berkeley, reduced to 8 states: SI units, temperatures in kelvin.
AREA_M2 = 5016.76416
# fmt: off
A = [
    [-7.6807e-06, 2.6467e-05, 4.01905e-05, 4.25972e-05, -3.68926e-05, -1.00447e-05, -1.06466e-05, 3.2205e-06],
    [2.48593e-05, -0.0001468261, -0.0003049261, -0.0003460303, 0.0003125732, 8.86882e-05, 9.66372e-05, -2.93426e-05],
    [2.92291e-05, -0.0002127179, -0.0006396612, -0.0008354038, 0.0008968544, 0.0002766462, 0.0003118949, -9.53804e-05],
    [2.85837e-05, -0.0002361816, -0.000810712, -0.0011412932, 0.0014112943, 0.0004617233, 0.0005343701, -0.0001645938],
    [-3.33183e-05, 0.0002859769, 0.0008331868, 0.0011686773, -0.0018071978, -0.0007494284, -0.0009560175, 0.0003010742],
    [-8.6662e-06, 8.57313e-05, 0.0002330402, 0.0003373681, -0.0005564615, -0.0003281745, -0.0005979924, 0.0001989155],
    [-9.0705e-06, 8.93977e-05, 0.0003082747, 0.0005141603, -0.0009375785, -0.0005308093, -0.0020813258, 0.0009388022],
    [2.6413e-06, -2.48367e-05, -9.24425e-05, -0.0001590406, 0.0002953111, 0.0001539649, 0.0008752038, -0.0005212585],
]
B = [
    [-0.002376543, -0.0009694831, -0.001251026, -1.4213e-06, -1.26499e-05, -1.26499e-05, -1.4213e-06],
    [0.005457874, 0.0004575349, 0.0024000689, 8.343e-07, 7.7609e-06, 7.7609e-06, 8.343e-07],
    [0.0079289763, -0.0002539306, -0.0008655943, -1.3476e-06, -1.14039e-05, -1.14039e-05, -1.3476e-06],
    [0.0079910917, -0.0002040695, -0.0018887522, -1.4388e-06, -1.36813e-05, -1.36813e-05, -1.4388e-06],
    [-0.0068615127, -0.0014075129, -0.0004114607, -2.2905e-06, -1.96376e-05, -1.96376e-05, -2.2905e-06],
    [-0.0017181585, 0.0003183989, -0.0007029392, 4.319e-07, 9.974e-07, 9.974e-07, 4.319e-07],
    [-0.0019805508, -4.13197e-05, -6.20118e-05, 1.1606e-06, 8.5077e-06, 8.5077e-06, 1.1606e-06],
    [0.0005799727, 0.0001270611, -7.88008e-05, 7.811e-07, 2.8771e-06, 2.8771e-06, 7.811e-07],
]
C = [
    [-0.0028553887, 0.0059798144, 0.0079801418, 0.008213827, -0.0070165184, -0.0018835001, -0.0019819894, 0.0005989492],
]
START = [-122607.0, 3639.71, -17432.3, 5786.65, -1898.14, -402.35, 806.319, 720.688]
# fmt: on
FACADES = ("east", "north", "south", "west")  # in the order of B's last columns

GAINS_W_M2 = 41.0
ELECTRIC_SHARE_OF_GAINS = 0.5
POWER_FACTOR = 0.9
MAX_COOLING_KW = 250.0
COMFORT_C = (20.0, 24.0)
RELAY = {"on_at": 23.9, "off_at": 20.1, "on": 210.0, "off": 84.0}

BATTERY_KWH = 600.0
MIN_SOC = 0.2
BATTERY_KW_ALONE = 50.0
BATTERY_KW_IN_DISTRICT = 100.0
PV_KW = {"A": 600.0, "B": 550.0, "C": 450.0}
PV_SHARES = {
    "A": {"south": 0.9, "east": 0.1},
    "B": {"south": 0.7, "east": 0.15, "west": 0.15},
    "C": {"south": 0.7, "east": 0.3},
}

VOLTAGE_V = 4800.0
MAX_VOLTAGE_PU = 1.02
LINES_OHM = [("source", "A", 1.8, 0.18), ("A", "B", 1.65, 0.1375), ("B", "C", 1.575, 0.1575)]

BASE_PRICE = 0.22  # $/kWh
PRICE_FACTORS = {0: 0.5, 6: 0.5, 8: 0.6, 12: 0.8, 13: 1.0, 16: 1.1, 18: 0.8, 19: 0.7, 22: 0.5}  # by hour

TABLE_1_SAMPLES = 864  # the authors resampled the inputs of scenarios 1 to 3 to so many even points
# Table 1, for building B on 24 elements: kWh (the paper prints MWh under that heading) and dollars.
TABLE_1 = {
    "s1-energy": (25_700, 3978),
    "s1-cost": (26_000, 3948),
    "s2-energy": (11_800, 810),
    "s2-cost": (13_000, 684),
    "s3-energy": (9_700, 913),
    "s3-cost": (15_300, 420),
}
# Table 2 by element count: variables, iterations, seconds, and the cost in the authors' log.
TABLE_2 = {
    24: (14_094, 136, 23.88, 2657.55),
    48: (28_038, 253, 56.72, 2897.67),
    96: (55_926, 443, 1164.74, 2875.21),
}
VOLTAGE_LIMIT_COST_PERCENT = {"B": 12, "C": 17}


def cooling_cop(outdoor_c: float) -> float:
    """The chiller's COP at an outdoor temperature in °C."""
    return 3 + (285 - (outdoor_c + 273.15)) / 28
