"""A day of 13 all-electric houses within a street's voltage and transformer limits. Data are synthetic."""

import pandapower.networks
import pandas as pd

import ocp
from ocp import models

times = pd.date_range("2026-02-10", "2026-02-11", freq="h")
sun = ocp.held(pd.Series([max(0, 500 - 20 * (time.hour - 12) ** 2) for time in times], times))
cop = pd.DataFrame([[2.8, 1.8], [3.6, 2.3], [4.6, 2.8]], index=[-7, 2, 7], columns=[35, 55])
net, m, houses = pandapower.networks.create_kerber_landnetz_freileitung_1(), ocp.Model(), {}
net.load.p_mw, net.trafo["max_loading_percent"] = 0.0005, 60.0
for k, bus in enumerate(net.load.bus):
    pump = models.HeatPump(capacity_kw=8, cop=cop, source_c=2, min_modulation=0.3, cost_per_start=0.05)
    heat = {"heat_in_kw": pump.heat_kw, "heat_out_kw": 2 + k / 6, "min_c": 35, "max_c": 50}
    tank = models.ThermalStorage(volume_l=800, loss_w_per_k=3, ambient_c=18, start_c="cyclic", **heat)
    car = models.ElectricVehicle(
        capacity_kwh=60, max_charge_kw=11, min_charge_kw=4.1, start_soc=0.3, away_hours=(8, 18), trip_kwh=40
    )
    battery = models.Battery(capacity_kwh=10, max_power_kw=5, charge_efficiency=0.9, start_soc=0)
    houses[bus] = m.add(models.Household([pump, tank, car, battery, models.PV(peak_kw=6)]), f"house{bus}")
    m.connect(pump.sink_c, tank.temperature + 5)
feeder = m.add(models.Feeder.from_pandapower(net, loads=houses, min_voltage_pu=0.96, max_voltage_pu=1.03))
p = ocp.Problem(m, (times[0], times[-1]), {f"house{bus}.pv.irradiance_w_m2": sun for bus in houses})
tariff = models.Tariff([models.Period(0.35, hours=(7, 22)), 0.2], export_price=0.08)
p.minimize(sum(tariff.cost(p, house.power_kw) + house.start_cost(p) for house in houses.values()))
plan = p.solve(ocp.Radau(24))
print(f"cost {plan.objective:.2f}, at most {plan.stats.gap:.1%} above the best", plan.verify(), sep="\n")
