"""Three houses with PV on a weak line: a battery at its end, and curtailment, hold the voltage.

The sunshine, loads and prices are synthetic.
"""

import casadi as ca

import ocp
from ocp import models

m = ocp.Model()
sunshine = 900 * ca.fmax(0, -ca.cos(2 * ca.pi * m.time / 86400))

houses = {}
for name in "ABC":
    pv = m.add(models.PV(peak_kw=12, irradiance_w_m2=sunshine, curtailable=True), f"pv_{name}")
    houses[name] = [pv, m.add(models.Load(1.5, power_factor=0.95), f"load_{name}")]
battery = m.add(models.Battery(capacity_kwh=20, max_power_kw=6, start_soc=0.1, min_soc=0.1))
houses["C"].append(battery)

lines = [models.Line(start, end, 0.15, 0.04) for start, end in [("source", "A"), ("A", "B"), ("B", "C")]]
feeder = m.add(models.Feeder(lines, voltage_v=400, phases=3, loads=houses, max_voltage_pu=1.03))

p = ocp.Problem(m, "24h")
bill = models.energy_cost(p, feeder.power_kw, price=0.30, export_price=0.08)
p.minimize(bill + 0.002 * p.integral(battery.power_kw**2) / 3600)  # wear, which favours gentle charging
sol = p.solve()

print(f"Bill on synthetic inputs: {sol[bill]:.2f}")
print(f"Highest voltage: {sol[feeder.voltage_pu['C']].max():.3f} pu")
print(f"Allowing 0.01 pu more at C would save about {0.01 * sol.shadow_price('feeder.C.voltage_pu.max'):.2f}")
print(sol.verify())
sol.plot("feeder.C.voltage_pu", "battery.soc", "pv_C.generation_kw").savefig("street.png")
