"""Schedules a battery in a house with PV for a week, and prints the bill before and after.

    python examples/house_with_tariff.py [METER.csv [URDB.json]]

The meter file has mean powers in kW, in local time: the load in column GC and the PV in column GG.
"""

import sys

import numpy as np
import pandas as pd

import ocp
from ocp import models
from ocp.models import DemandCharge, Period, Tariff

meter_file, tariff_file = [*sys.argv[1:], None, None][:2]
if meter_file:
    load, pv = (models.read_series(meter_file, column=name, unit="kW") for name in ("GC", "GG"))
else:
    times = pd.date_range("2025-06-02", periods=7 * 48, freq="30min", tz="Europe/Amsterdam")
    hour = (times.hour + times.minute / 60).to_numpy()
    load = pd.Series(0.4 + 2.5 * np.exp(-(((hour - 19) / 1.5) ** 2)), times)
    pv = pd.Series(3 * np.clip(np.sin((hour - 6) * np.pi / 14), 0, None), times)
net = ocp.held((load - pv)[load.index < load.index[0] + pd.Timedelta(days=7)])

if tariff_file:
    tariff = Tariff.from_urdb(tariff_file, ignore=["demandreactivepowercharge"])  # the meter has only kW
else:
    prices = [Period(0.45, hours=(16, 21), days="weekdays", name="peak"), Period(0.2, name="off-peak")]
    demand = DemandCharge(3, hours=(16, 21), name="evening")
    tariff = Tariff(
        prices, export_price=0.05, demand_charges=demand, fixed_per_day=0.8, name="Synthetic tariff"
    )
before = tariff.bill(net)

m = ocp.Model()
battery = m.add(
    models.Battery(capacity_kwh=8, max_power_kw=4, charge_efficiency=0.95, discharge_efficiency=0.95)
)
grid = m.input("net") + battery.power_kw
p = ocp.Problem(m, (before.start, before.end), {"net": net})
p.subject_to(p.final(battery.soc) >= p.initial(battery.soc), name="refill")
p.minimize(tariff.cost(p, grid))
after = tariff.bill(p.solve(ocp.Radau(len(net), controls="constant")), grid)

print(f"Load and PV: {meter_file or 'synthetic'}. The battery is assumed, and the week known in advance.")
print(f"\nWithout the battery\n{before}\n\nWith it\n{after}\n\nSaving: {before.total - after.total:.2f}")
