"""Fit a two-node RC model to a heated test cell: python examples/calibrate_test_cell.py [FILE]

FILE is the "Armadillo box" measured by LOCIE and INES, which the pySIP package publishes
(github.com/locie/pySIP): `Time` in s, `T_ext` and `T_int` in °C, and `P_hea` in W. Without it, the data
are synthetic.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ocp
from ocp import models


def cell_model(air_start_c: float) -> ocp.Model:
    """Outdoors, a wall and the air in a row. The values are only first guesses."""
    m = ocp.Model()
    cell = models.RCNetwork(
        capacities_kwh_per_k={
            "wall": m.parameter("wall_kwh_per_k", 1, free=True, min=0),
            "air": m.parameter("air_kwh_per_k", 0.1, free=True, min=0),
        },
        resistances_k_per_kw={
            ("outdoor", "wall"): m.parameter("outer_k_per_kw", 10, free=True, min=0),
            ("wall", "air"): m.parameter("inner_k_per_kw", 1, free=True, min=0),
        },
        boundaries_c={"outdoor": m.input("T_ext")},
        heat_kw={"air": m.input("P_hea") / 1000},
        start_c={"air": air_start_c, "wall": None},
    )
    m.add(cell, "cell")
    return m


def synthetic_data() -> pd.DataFrame:
    """Four days of a cell with known parameters, with 0.05 K of noise and a gap."""
    rng, times = np.random.default_rng(0), 1800.0 * np.arange(193)
    data = pd.DataFrame({"T_ext": 12 + 4 * np.sin(times / 13751), "P_hea": 1500 * (times % 1e5 < 4e4)}, times)
    truth = {"wall_kwh_per_k": 4, "air_kwh_per_k": 0.8, "outer_k_per_kw": 15, "inner_k_per_kw": 3}
    run = ocp.simulate(cell_model(20), (0, times[-1]), data, parameters=truth, start={"cell.wall": 18})
    data["T_int"] = run.at("cell.air", times) + rng.normal(0, 0.05, len(times)) * (times > 0)
    data.loc[100_000:130_000, "T_int"] = np.nan
    return data


if len(sys.argv) > 1:
    source, data = "measured", pd.read_csv(sys.argv[1], index_col="Time").iloc[:-1]  # the last row is faulty
else:
    source, data = "synthetic", synthetic_data()

fit = ocp.calibrate(cell_model(data["T_int"].iloc[0]), {"cell.air": data["T_int"]}, data[["T_ext", "P_hea"]])
print(f"Fit to {source} data:\n{fit}")

figure = fit.solution.plot("cell.air", "cell.wall", "P_hea")
figure.axes[0].plot(data.index / 3600, data["T_int"], ".", markersize=3, label=f"{source} samples")
figure.axes[0].legend()
figure.savefig("test_cell.png")
plt.close(figure)
