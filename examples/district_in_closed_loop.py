"""The district's three offices on their feeder, under MPC for a day, with a forecast that misses the sun.

The weather is Greensboro's typical year. The prices are assumed, and the forecast's error is synthetic.
Give a number of hours as the argument for a shorter run.
"""

import sys

import ocp
from ocp import models
from ocp.studies.district.cases import CASES, build_problem
from ocp.studies.district.weather import typical_weather

hours = int(sys.argv[1]) if len(sys.argv) > 1 else 24
weather = typical_weather().frame
problem = build_problem(CASES["s4-cost-voltage"], weather)
sunlight = weather.filter(like="w_m2")
charges = {f"{site}.battery.soc": 0.5 for site in "ABC"}

controller = ocp.MPC(problem, step="1h", horizon="12h", forecast=lambda now, until: 0.95 * sunlight)
run = controller.simulate(until=3600 * hours, start=charges)

# A voltage jumps with the controls, so it is sampled just after each step begins, too.
times = [minute + offset for minute in range(0, 3600 * hours, 60) for offset in (0.001, 60)]
rooms = [run.at(f"{site}.building.temperature", times) for site in "ABC"]
voltages = [run.at(f"feeder.{site}.voltage_pu", times) for site in "ABC"]
print(controller.log["status"].value_counts().to_string(header=False))
print(f"Cost: {models.energy_cost(run, 'feeder.power_kw', 'price'):.2f} $ at assumed prices")
print(f"Highest voltage: {max(map(max, voltages)):.4f} pu (limit 1.02)")
print(f"Rooms: {min(map(min, rooms)):.2f} to {max(map(max, rooms)):.2f} °C (band 20 to 24)")
run.plot("C.building.temperature", "C.battery.soc", "feeder.C.voltage_pu").savefig("district_mpc.png")
