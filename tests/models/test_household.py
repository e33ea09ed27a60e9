"""Appliances, the connection, wear and incentives, against enumeration and arithmetic. All synthetic."""

import itertools
import re
import runpy

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.models import Battery, Load, Tariff, energy_cost
from ocp.models.household.appliances import Appliance, DroppableLoad
from ocp.models.household.household import Household
from ocp.models.household.incentives import EmergencyIncentive, InterruptibleService

MIDNIGHT = pd.Timestamp("2026-01-15")  # a Thursday
EXACT = ocp.MixedInteger("1h", gap=0)


def hourly(values):
    return ocp.held(pd.Series(values, pd.date_range(MIDNIGHT, periods=len(values), freq="h"), dtype=float))


def first_hours(count):
    return MIDNIGHT, MIDNIGHT + pd.Timedelta(hours=count)


def by_hour(result, expr, count):
    return result.at(expr, 3600 * (np.arange(count) + 0.5)).to_numpy()


def test_a_small_schedule_agrees_with_enumeration():
    random = np.random.default_rng(0)
    price, base, hours = random.uniform(0.05, 0.4, 8), random.uniform(0.2, 1, 8), np.arange(8)
    baseline, limit = random.uniform(1, 3, 8), 3.3

    def block(start, length):
        return (start <= hours) & (hours < start + length)

    candidates = []
    for wash, early, late, *lit in itertools.product(range(1, 6), range(3), range(5, 8), *[(0, 1)] * 3):
        washer, boiler, lamp = block(wash, 3), block(early, 1) | block(late, 1), np.zeros(8)
        lamp[3:6] = lit
        power = base + 1.0 * washer + 2.0 * boiler + 0.5 * lamp
        discomfort = (
            0.03 * 1.0 * (washer != block(4, 3)).sum()
            + 0.02 * 2.0 * (boiler != block(2, 1) | block(6, 1)).sum()
            + 0.2 * 0.5 * (3 - sum(lit))
        )
        saved, cut = (baseline - power)[1:3].sum(), (baseline - power)[5:7].sum()
        incentives = -0.15 * max(saved, 0) - 0.05 * min(cut, 1.6) + 0.1 * max(1.6 - cut, 0)
        candidates.append((price @ power + discomfort + incentives, power))
    best, power = min((c for c in candidates if c[1].max() <= limit), key=lambda c: c[0])

    parts = [
        Load(),
        Appliance(power_kw=1, duration="3h", hours=(1, 8), preferred_start=4, discomfort_per_kwh=0.03),
        Appliance(
            power_kw=2,
            duration="1h",
            hours=[(0, 3), (5, 8)],
            preferred_start=[2, 6],
            discomfort_per_kwh=0.02,
            name="boiler",
        ),
        DroppableLoad(power_kw=0.5, hours=(3, 6), discomfort_per_kwh=0.2),
    ]
    house, tariff = Household(parts, max_import_kw=limit), Tariff(hourly(price))
    programmes = [
        EmergencyIncentive(incentive_per_kwh=0.15, baseline_kw=hourly(baseline), hours=(1, 3)),
        InterruptibleService(
            contract_kw=0.8,
            incentive_per_kwh=0.05,
            penalty_per_kwh=0.1,
            baseline_kw=hourly(baseline),
            hours=(5, 7),
        ),
    ]

    def extras(over):
        return house.discomfort_cost(over) + sum(terms.cost(over, "power_kw") for terms in programmes)

    p = ocp.Problem(house, first_hours(8), {"load.power_kw": hourly(base)})
    p.minimize(tariff.cost(p, house.power_kw) + extras(p))
    plan = p.solve(EXACT)
    assert plan.objective == pytest.approx(best, abs=1e-9)
    assert by_hour(plan, house.power_kw, 8) == pytest.approx(power)
    assert tariff.bill(plan, house.power_kw).total + extras(plan) == pytest.approx(best, abs=1e-9)
    unmanaged = base + block(4, 3) + 2 * (block(2, 1) | block(6, 1)) + 0.5 * block(3, 3)
    assert by_hour(plan, house.unmanaged_kw, 8) == pytest.approx(unmanaged)


def cheapest(appliance, price, method=EXACT):
    p = ocp.Problem(appliance, first_hours(len(price)))
    p.minimize(Tariff(hourly(price)).cost(p, appliance.power_kw))
    return p.solve(method)


def test_a_run_is_not_split_where_windows_touch():
    price = np.ones(48)
    price[[22, 23, 24, 47]] = 0  # free for a run across midnight, and one that the horizon ends
    price[25] = 0.5
    machine = Appliance(power_kw=1, duration="2h", hours=(0, 24))
    plan = cheapest(machine, price)
    assert list(np.flatnonzero(by_hour(plan, machine.on, 48))) == [22, 23, 24, 25]
    assert plan.at(machine.done, 48 * 3600) == pytest.approx(2)


def test_the_connection_keeps_appliances_apart():
    twins = [Appliance(power_kw=2, duration="1h", hours=(0, 3), name=name) for name in "ab"]
    assert cheapest(Household(twins, max_import_kw=3), [1, 5, 2]).objective == pytest.approx(2 * 1 + 2 * 2)


def test_default_steps_fit_any_duration_and_others_say_so():
    def machine():
        return Appliance(power_kw=6, duration="50min", hours=(0, 3))

    assert cheapest(machine(), [3, 1, 2], ocp.MixedInteger()).objective == pytest.approx(5)
    with pytest.raises(ocp.InfeasibleError, match="try shorter steps"):
        cheapest(machine(), [3, 1, 2])


def preferred_hours(horizon, count, **options):
    machine = Appliance(**{"power_kw": 1, "duration": "2h"} | options)
    run = ocp.simulate(machine, horizon, {"on": 0})
    hours = list(np.flatnonzero(by_hour(run, machine.preferred_kw, count)))
    assert run.at("least_done", 3600 * count) == pytest.approx(len(hours) / 2)
    return hours


def test_a_run_is_due_in_each_window_that_closes_within_the_horizon():
    # The first night's window is cut, so its run is preferred at once; the last is left for later.
    assert preferred_hours("48h", 48, hours=(22, 6), preferred_start=23) == [0, 1, 23, 24]
    with pytest.warns(ocp.ResultWarning, match="too little of it is left"):
        assert preferred_hours("48h", 48, hours=(22, 1)) == [22, 23]
    assert preferred_hours(first_hours(72), 72, hours=(22, 6), days="fri") == [46, 47]
    with pytest.warns(ocp.ResultWarning, match="will not run"):
        assert preferred_hours("24h", 24, hours=(22, 1)) == []


def test_windows_follow_the_wall_clock():
    # Amsterdam is one hour ahead of UTC on 28 March, and two on the 29th.
    horizon = (pd.Timestamp("2026-03-28", tz="UTC"), pd.Timestamp("2026-03-30", tz="UTC"))
    assert preferred_hours(horizon, 48, hours=(8, 12), timezone="Europe/Amsterdam") == [7, 8, 30, 31]
    with pytest.raises(ocp.ModelError, match="change of the clocks"):
        preferred_hours(horizon, 48, hours=(1, 3), timezone="Europe/Amsterdam")


def test_no_import_and_export_at_once_even_if_exports_pay_more():
    house = Household([Battery(capacity_kwh=10, max_power_kw=3)], max_import_kw=5, max_export_kw=2)
    p = ocp.Problem(house, "2h")
    p.subject_to(p.final("battery.soc") >= 0.5)
    p.minimize(energy_cost(p, house.power_kw, price=0.1, export_price=0.3))
    plan = p.solve(EXACT)
    # One hour buys 2 kWh and the other sells them. Both at once would earn twice as much.
    assert plan.objective == pytest.approx(-0.4)
    assert sorted(by_hour(plan, house.power_kw, 2)) == pytest.approx([-2, 2])


@pytest.mark.parametrize(("efficiency", "wear", "cycled"), [(0.8, 0.17, 0.8), (0.8, 0.18, 0), (1, 0.19, 1)])
def test_a_battery_cycles_only_if_the_spread_pays_for_its_wear(efficiency, wear, cycled):
    battery = Battery(
        capacity_kwh=1, max_power_kw=1, discharge_efficiency=efficiency, start_soc=0, wear_per_kwh=wear
    )
    house = Household([battery])
    p = ocp.Problem(house, first_hours(2))
    p.minimize(Tariff(hourly([0.1, 0.3])).cost(p, house.power_kw) + house.wear_cost(p))
    plan = p.solve(EXACT)
    assert house.wear_cost(plan) == pytest.approx(wear * cycled, abs=1e-9)
    assert plan.objective == pytest.approx(cycled * (0.1 / efficiency + wear - 0.3), abs=1e-9)


def test_events_are_settled_one_by_one_on_imports():
    run = ocp.simulate(Load(), first_hours(8), {"power_kw": hourly([1, 2.5, 9, 3, 3, 9, -4, 0.5])})
    # Against 2 kW, the three events save 0.5, -2 and 3.5 kWh.
    events = {"baseline_kw": 2, "hours": [(0, 2), (3, 5), (6, 8)]}
    assert EmergencyIncentive(incentive_per_kwh=0.1, **events).cost(run, "power_kw") == pytest.approx(-0.4)
    service = InterruptibleService(contract_share=0.25, incentive_per_kwh=0.1, penalty_per_kwh=1, **events)
    assert service.cost(run, "power_kw") == pytest.approx((0.5 + 3) - 0.1 * (0.5 - 2 + 1))
    # A baseline need cover only the event. This one rises from 2 to 6 kW: 8 kWh against 6.
    ramp = pd.Series([2.0, 6.0], pd.to_datetime(["2026-01-15 03:00", "2026-01-15 05:00"]))
    once = EmergencyIncentive(incentive_per_kwh=0.1, baseline_kw=ramp, during=tuple(ramp.index))
    assert once.cost(run, "power_kw") == pytest.approx(-0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 2}, "whole minutes"),
        ({"duration": "7h"}, "does not fit into its window from 17:00 to 23:00"),
        ({"preferred_start": "21:30"}, "from 21:30 does not fit"),
        ({"preferred_start": [18, 19]}, "one `preferred_start` for each window"),
        ({"hours": [(22, 6), (5, 9)]}, "overlap"),
        ({"discomfort_per_kwh": -1}, "at least 0"),
        ({"days": "weekends"}, "no timestamps"),
    ],
)
def test_bad_appliances(options, message):
    with pytest.raises(ocp.ModelError, match=message):
        preferred_hours("24h", 24, **{"hours": (17, 23)} | options)


def test_bad_households_and_programmes():
    with pytest.raises(ocp.ModelError, match="use Load"):
        Household([0.4])
    with pytest.raises(ocp.ModelError, match="times of its events"):
        EmergencyIncentive(incentive_per_kwh=1, baseline_kw=1)
    with pytest.raises(ocp.ModelError, match="either contract_kw or contract_share"):
        InterruptibleService(penalty_per_kwh=1, baseline_kw=1, hours=(1, 2))


def test_the_example(root, capsys):
    runpy.run_path(str(root / "examples" / "my_house.py"), run_name="__main__")
    printed = capsys.readouterr().out
    managed, unmanaged = map(float, re.findall(r": (\d\S+)", printed))
    base = 0.4 * (7 * 0.12 + 5 * 0.40 + 12 * 0.22)
    habits = (1.5 + 1.5 + 3 + 0.8) * 0.40 + 3 * 0.12 + 0.2 * 0.22
    assert unmanaged == pytest.approx(base + habits, abs=0.005) and managed < unmanaged - 1
    assert re.search(r"dishwasher starts at (22:00|22:30|23:00)\n", printed)
