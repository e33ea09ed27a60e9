"""One day's heating of the building in Building.mo, whichever way it was loaded. The inputs are synthetic."""

import numpy as np
import pandas as pd

import ocp


def native_building():
    m = ocp.Model("Building", time_unit="s")
    air, wall = m.state("Ti", start=293.65), m.state("Tw", start=291.65)
    heat, outdoor, outer = m.control("Q", min=0, max=8000), m.input("Tout"), m.parameter("Ro", 5e-3)
    m.equation(5e6 * m.der(air) == heat - (air - wall) / 5e-4)
    m.equation(6e7 * m.der(wall) == (air - wall) / 5e-4 - m.output("loss", (wall - outdoor) / outer))
    m.output("P", heat * (air + 15 + heat / 500 - outdoor) / (0.45 * (air + 15)))
    return m


def heating_problem(m):
    hours = np.arange(25.0)
    inputs = {
        "Tout": pd.Series(278 - 4 * np.cos(hours * np.pi / 12), 3600 * hours),
        m.input("price"): ocp.held(pd.Series(np.where((hours >= 16) & (hours < 20), 0.4, 0.2), 3600 * hours)),
    }
    p = ocp.Problem(m, "24h", inputs)
    p.subject_to([m["Ti"] >= 293.15, m["Ti"] <= 296.15], name="comfort")
    p.minimize(p.integral(m["price"] * m["P"]) / 3.6e6)
    return p
