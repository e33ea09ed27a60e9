"""Tomorrow's schedule for a house. All figures are synthetic: put in your own."""

import ocp
from ocp.models import Appliance, Battery, DroppableLoad, Household, Load, Period, Tariff

loads = [
    Appliance(name="washer", power_kw=1, duration="90min", hours=(8, 22), preferred_start=18),
    Appliance(name="dishwasher", power_kw=1.5, duration="1h", hours=(19, 24), discomfort_per_kwh=0.02),
    Appliance(name="boiler", power_kw=3, duration="1h", hours=[(4, 7), (15, 21)], preferred_start=[6, 20]),
    DroppableLoad(name="garden", power_kw=0.2, hours=(18, 23), discomfort_per_kwh=0.3),
]
battery = Battery(capacity_kwh=5, max_power_kw=2, charge_efficiency=0.9, wear_per_kwh=0.05)
house = Household([Load(0.4), battery, *loads], max_import_kw=4.6, max_export_kw=0)
tariff = Tariff([Period(0.12, hours=(0, 7)), Period(0.40, hours=(17, 22)), 0.22])

p = ocp.Problem(house, ("2026-01-15", "2026-01-16"))
p.subject_to(p.final(battery.soc) >= p.initial(battery.soc))
p.minimize(tariff.cost(p, house.power_kw) + house.wear_cost(p) + house.discomfort_cost(p))
plan = p.solve(ocp.MixedInteger("30min", gap=0))

for load in loads:
    print(load.name, "starts at", *plan[load.on].loc[lambda on: on.diff(-1) < 0].index.strftime("%H:%M"))
print(f"Bill: {tariff.bill(plan, house.power_kw).total:.2f}")
print(f"Unmanaged: {tariff.bill(plan, house.unmanaged_kw).total:.2f}")
