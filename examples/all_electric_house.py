"""Two days of a house with a heat pump, a tank, a car, PV and a battery. All data are synthetic."""

import numpy as np
import pandas as pd

import ocp
from ocp.models import PV, Battery, ElectricVehicle, HeatPump, Household, Load, Period, Tariff, ThermalStorage

times = pd.date_range("2026-02-10", "2026-02-12", freq="15min")
day = pd.Series(-np.cos(np.pi * np.asarray(times.hour + times.minute / 60) / 12), times)  # 1 at noon
cop = pd.DataFrame([[2.8, 1.8], [3.6, 2.3], [4.6, 2.8]], index=[-7, 2, 7], columns=[35, 55])
pump = HeatPump(capacity_kw=8, cop=cop, min_modulation=0.3, cost_per_start=0.05, backup_kw=3)
heat = {"heat_in_kw": pump.heat_kw, "heat_out_kw": 0.16 * (19 - pump.source_c), "min_c": 35, "max_c": 50}
tank = ThermalStorage(volume_l=800, loss_w_per_k=3, ambient_c=18, start_c="cyclic", **heat)
car = ElectricVehicle(
    capacity_kwh=60, max_charge_kw=11, min_charge_kw=4.1, start_soc=0.5, away_hours=(8, 18), trip_kwh=12
)
battery = Battery(capacity_kwh=10, max_power_kw=5, charge_efficiency=0.95, discharge_efficiency=0.95)
house = Household([pump, tank, car, battery, PV(peak_kw=6), Load(0.5)], max_import_kw=14)
house.connect(pump.sink_c, tank.temperature + 5)
weather = {pump.source_c: ocp.held(2 + 4 * day), "pv.irradiance_w_m2": ocp.held(500 * day.clip(lower=0) ** 2)}
p = ocp.Problem(house, (times[0], times[-1]), weather)
p.subject_to([p.final(battery.soc) >= 0.5, p.final(car.soc) >= 0.5])
tariff = Tariff([Period(0.35, hours=(7, 22)), 0.2], export_price=0.08)
p.minimize(tariff.cost(p, house.power_kw) + house.start_cost(p))
plan = p.solve(ocp.Radau(192))
print(f"cost {plan.objective:.2f}, at most {plan.stats.gap:.1%} above the best", plan.verify(), sep="\n")
plan.plot("heat_pump.heat_kw", "tank.temperature", "car.soc", "battery.soc", "power_kw").savefig("house.png")
