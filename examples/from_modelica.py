"""From a Modelica file to a verified plan: the cheapest heating of a room, at a synthetic price."""

from pathlib import Path

import casadi as ca

import ocp
from ocp.fmu import load_modelica

m = load_modelica(Path(__file__).with_name("Room.mo"), controls="heat")
p = ocp.Problem(m, "24h")
p.subject_to(m["air"] >= 293.15, name="comfort")
p.minimize(p.integral((0.3 + 0.15 * ca.sin(2 * ca.pi * m.time / 86400)) * m["heat"]) / 3.6e6)
sol = p.solve()
print(f"Cost: {sol.objective:.4f}", sol.verify(), sep="\n")
