"""Bills against hand-worked cases, and objectives against bills and a linear programme."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import ocp
from ocp import models
from ocp.models import DemandCharge, Period, Tariff

ZONE = "Europe/Amsterdam"
HELD = ocp.Radau(48, controls="constant")


def at(text, zone=ZONE):
    return pd.Timestamp(text, tz=zone)


def steps(start, values, freq="15min", zone=ZONE):
    index = pd.date_range(start, periods=len(values), freq=freq, tz=zone)
    return ocp.held(pd.Series(values, index, dtype=float))


def steady(start, end, kw=1.0, zone=ZONE):
    return pd.Series(kw, pd.DatetimeIndex([at(start, zone), at(end, zone)]))


def house(horizon, load, **battery):
    m = ocp.Model()
    store = m.add(models.Battery(capacity_kwh=4, max_power_kw=2, **battery))
    m.output("grid", m.input("load") + store.power_kw)
    return ocp.Problem(m, horizon, {"load": load})


@pytest.mark.parametrize(
    ("zone", "day", "next_day", "hours", "dear"),
    [
        (ZONE, "2025-03-30", "2025-03-31", 23, 1),
        (ZONE, "2025-10-26", "2025-10-27", 25, 2),
        ("America/New_York", "2025-11-02", "2025-11-03", 25, 1.5),
        ("Australia/Lord_Howe", "2025-10-05", "2025-10-06", 23.5, 1.5),
        ("America/Santiago", "2025-04-05", "2025-04-06", 25, 1.5),
        ("Asia/Kathmandu", "2025-03-30", "2025-03-31", 24, 1.5),
    ],
)
def test_hours_follow_the_wall_clock(zone, day, next_day, hours, dear):
    tariff = Tariff([Period(1, hours=("2:30", 4), name="dear"), 0], fixed_per_day=10, timezone=zone)
    bill = tariff.bill(steady(day, next_day, zone=zone).tz_convert("UTC"))
    assert bill.energy["kwh"].sum() == pytest.approx(hours)
    assert (bill.energy.loc["dear", "kwh"], bill.fixed) == pytest.approx((dear, 10))
    assert str(bill.start.tz) == zone


def test_seasons_weekdays_nights_and_holidays():
    periods = [
        Period(0.4, hours=[(7.5, 9), (17, 20)], days="weekdays", months=[12, 1], name="peak"),
        Period(0.1, hours=(22, 6), name="night"),
        Period(0.2, name="day"),
    ]
    # Monday 29 December to Monday: four working days, as 1 January is a holiday.
    bill = Tariff(periods, holidays=["2026-01-01"]).bill(steady("2025-12-29", "2026-01-05"))
    assert bill.energy["kwh"].to_dict() == pytest.approx({"peak": 18, "night": 56, "day": 94})
    assert bill.total == pytest.approx(18 * 0.4 + 56 * 0.1 + 94 * 0.2)
    assert "peak" not in Tariff(periods).bill(steady("2026-02-02", "2026-02-09")).energy.index


def test_an_event_overrides_a_real_time_price_which_is_never_interpolated():
    unmarked = pd.Series([0.1, -0.2, 0.3], pd.date_range("2025-07-15 13:00", periods=3, freq="h", tz=ZONE))
    event = Period(2, during=("2025-07-15 14:30", "2025-07-15 15:15"), name="critical")
    bill = Tariff([event, unmarked]).bill(steady("2025-07-15 13:00", "2025-07-15 16:00"))
    assert bill.total == pytest.approx(0.1 - 0.5 * 0.2 + 0.75 * 2 + 0.75 * 0.3)
    assert Tariff([Period(2, during=[]), 1]).bill(steady("2025-07-15", "2025-07-16")).total == 24


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_held_and_interpolated_power(unit):
    power = pd.Series([3.0, -1.0], pd.date_range("2025-01-01", periods=2, freq="h").as_unit(unit))
    tariff = Tariff(1, export_price=0.5, demand_charges=DemandCharge(10))
    line, means = tariff.bill(power), tariff.bill(ocp.held(power))
    assert (line.energy["kwh"].sum(), line.exports["kwh"].sum()) == pytest.approx((9 / 8, 1 / 8))
    assert line.total == pytest.approx(9 / 8 - 1 / 16 + 10 * 2.5) and "straight lines" in str(line)
    assert means.total == pytest.approx(3 - 0.5 + 30) and "straight lines" not in str(means)


def test_export_prices():
    power = steps("2025-06-02 11:00", [-2, -4], "h")
    assert Tariff(0.3).bill(power).total == pytest.approx(-1.8)
    assert Tariff(0.3, export_price=0).bill(power).total == 0
    for price in (steps("2025-06-02 11:00", [0.1, -0.2], "h"), [Period(-0.2, hours=(12, 14)), 0.1]):
        assert Tariff(0.3, export_price=price).bill(power).total == pytest.approx(0.6)


def test_demand_is_a_mean_over_intervals_of_the_wall_clock():
    # 9 kW from 12:10 to 12:20 falls in two intervals, and an export does not offset it.
    power = steps("2025-06-02 12:05", [-6, 9, 9, 3, 0], "5min")
    tariff = Tariff(0, demand_charges=DemandCharge(2, name="all"))
    assert tariff.bill(power).demand.loc[0, "time"] == at("2025-06-02 12:05")
    assert tariff.bill(power).total == pytest.approx(2 * 4.5)  # over the ten minutes that are known
    assert tariff.bill(steps("2025-06-02 12:00", [0, -6, 9, 9, 3, 0], "5min")).total == pytest.approx(2 * 4)


def test_each_month_has_its_own_peak_and_only_the_first_has_one_already():
    charges = [DemandCharge(10, name="all"), DemandCharge(1, hours=(16, 21), name="evening")]
    tariff = Tariff(0, demand_charges=charges, fixed_per_month=31 * 28 * 24)
    bill = tariff.bill(steps("2025-01-31 22:00", [5, 2, 1, 3], "h"), reached_kw={"all": 4, "evening": 7})
    assert bill.demand[["name", "month", "peak_kw"]].to_numpy().tolist() == [
        ["all", "2025-01", 5],
        ["evening", "2025-01", 7],
        ["all", "2025-02", 3],
    ]
    assert bill.total == pytest.approx(87 + 2 * 28 + 2 * 31)
    assert "evening, 2025-01 (reached before)" in str(bill) and "(01 Feb 01:00)" in str(bill)


@pytest.mark.parametrize("elements", [1, 7, 50])
@pytest.mark.parametrize("start", ["11:00", "11:53"])
def test_a_quarter_of_an_hour_costs_exactly_one(elements, start):
    for price in ([Period(1, hours=(12, 12.25)), 0], steps("2025-06-02 11:00", np.arange(12) == 4)):
        m = ocp.Model()
        p = ocp.Problem(m, (at(f"2025-06-02 {start}"), at("2025-06-02 14:00")))
        p.minimize(Tariff(price).cost(p, m.control("kw", min=4, max=5)))
        assert p.solve(ocp.Radau(elements)).objective == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2025-06-02 11:53", "2025-06-02 22:07"),
        ("2025-01-31 15:00", "2025-02-01 04:00"),
        ("2025-03-29 18:00", "2025-03-30 06:00"),
        ("2025-10-25 18:00", "2025-10-26 06:00"),
    ],
)
def test_objective_and_bills_agree(start, end):
    tariff = Tariff(
        [Period(0.4, hours=(16.5, 21)), Period(-0.05, hours=(2.5, 4)), 0.2],
        export_price=[Period(-0.1, hours=(2, 4)), 0.05],
        demand_charges=[DemandCharge(1.5, name="all"), DemandCharge(3, hours=(17, 20), name="evening")],
        fixed_per_month=30,
    )
    load = steps(start[:10], np.random.default_rng(1).uniform(-3, 5, 100), "20min")
    reached = {"evening": 2.5}
    p = house((at(start), at(end)), load)
    p.minimize(tariff.cost(p, "grid", reached_kw=reached))
    sol = p.solve(ocp.Radau(12, controls="constant"))
    # At a jump a result shows the value just before it, so each row holds since the row before.
    rows = sol["grid"]
    plan = pd.Series(rows.to_numpy()[1:], rows.index[:-1])
    plan[rows.index[-2] + (rows.index[-1] - rows.index[-2]) / 2] = rows.iloc[-1]
    for source in ((sol, "grid"), (sol.verify().simulation, p.model["grid"]), (ocp.held(plan),)):
        assert tariff.bill(*source, reached_kw=reached).total == pytest.approx(sol.objective, abs=1e-6)


@pytest.mark.parametrize(("reached", "method"), [(0, HELD), (2.8, HELD), (9, HELD), (0, None)])
def test_optimum_against_a_linear_programme(reached, method):
    n, load = 48, np.random.default_rng(2).uniform(-3, 5, 48)
    price = np.where((np.arange(n) >= 24) & (np.arange(n) < 36), 0.4, 0.15)
    # The unknowns are the battery's power, the imports, the exports and the peak.
    one, none, column = np.eye(n), np.zeros((n, n)), np.ones((n, 1))
    stored = np.hstack([np.tri(n) / 4, none, none, 0 * column])
    half_hours = np.hstack([none[::2], (one[::2] + one[1::2]) / 2, none[::2], -column[::2]])
    best = linprog(
        np.concatenate([np.zeros(n), price / 4, np.full(n, -0.05 / 4), [2]]),
        A_ub=np.vstack([stored, -stored, half_hours]),
        b_ub=np.append(np.full(2 * n, 2), np.zeros(n // 2)),
        A_eq=np.hstack([-one, one, -one, 0 * column]),
        b_eq=load,
        bounds=[(-2, 2)] * n + [(0, None)] * 2 * n + [(reached, None)],
    )
    tariff = Tariff(
        [Period(0.4, hours=(16, 19)), 0.15],
        export_price=0.05,
        demand_charges=DemandCharge(2),
        demand_interval="30min",
    )
    p = house((at("2025-06-02 10:00"), at("2025-06-02 22:00")), steps("2025-06-02 10:00", load))
    p.minimize(tariff.cost(p, "grid", reached_kw=reached))
    assert p.solve(method).objective == pytest.approx(best.fun, rel=1e-6 if method else 1e-3)


def test_a_tariff_without_a_calendar_works_on_any_clock():
    m = ocp.Model(time_unit="h")
    m.output("kw", m.input("load"))
    run = ocp.simulate(m, 12, {"load": 2})
    assert Tariff(pd.Series([1, 3], [0, 6]), fixed_per_day=4).bill(run, "kw").total == pytest.approx(50)
    for tariff in (Tariff([Period(1, hours=(1, 2)), 0]), Tariff(1, demand_charges=DemandCharge(1))):
        with pytest.raises(ocp.ModelError, match="no timestamps"):
            tariff.cost(ocp.Problem(m, 12, {"load": 2}), "kw")


def test_dearer_exports_are_planned_for_exactly():
    tariff = Tariff(steps("2025-06-02 10:00", [0.2, -0.1], "h"), export_price=0)
    m = ocp.Model()
    p = ocp.Problem(m, (at("2025-06-02 10:00"), at("2025-06-02 12:00")))
    p.minimize(tariff.cost(p, m.control("grid", min=-3, max=1)))
    assert p.solve().objective == pytest.approx(-0.1)


DAY = steps("2025-06-02", np.ones(24), "h").rename("meter")
TWO = [DemandCharge(1, name="all"), DemandCharge(1, hours=(1, 2))]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Tariff(1).bill(ocp.held(DAY.mask(DAY.index.hour == 5))), "'meter' is NaN at .* 05:00"),
        (lambda: Tariff(1).bill(DAY.iloc[[0, 1, 1, 2]]), "'meter'.*01:00.* appears twice"),
        (lambda: Tariff(1).bill(DAY.iloc[:1]), "at least two"),
        (lambda: Tariff(1).bill(DAY.reset_index(drop=True)), "timestamps"),
        (lambda: Tariff(1).bill(DAY.to_frame()), "one pandas series"),
        (lambda: Tariff(DAY.iloc[:5].rename("spot")).bill(DAY), "'spot' ends at .* 05:00"),
        (lambda: Tariff(DAY.tz_localize(None)).bill(DAY), "time zone"),
        (lambda: Tariff(ocp.interpolated(DAY)), "prices are steps"),
        (lambda: Tariff(1, fixed_per_day=1, timezone=ZONE).bill(DAY.tz_localize(None)), "tz_localize"),
        (lambda: Tariff(1, timezone="Amsterdam"), "Europe/Amsterdam"),
        (lambda: Tariff(Period(1, hours=(0, 20))).bill(DAY), "covers 2025-06-02 20:00.*Monday"),
        (lambda: Tariff([0.1, Period(1, hours=(16, 21), name="peak")]), "'peak', never applies"),
        (lambda: Tariff([0.1] * 24), "never applies"),
        (lambda: Tariff([Period(1, during=("2025-06-03", "2025-06-02")), 0]).bill(DAY), "end after"),
        (lambda: Tariff(1, holidays=["01/02/2025"]), "2025-12-25"),
        (lambda: Tariff(1, demand_interval=15), "'15min'"),
        (lambda: Tariff(1, demand_charges=5), "DemandCharge"),
        (lambda: Tariff(1, demand_charges=DemandCharge(1, hours=("7:10", 9))), "7:10, within a metering"),
        (lambda: Tariff(1, demand_charges=TWO).bill(DAY, reached_kw=3), "'all', 'charge 2'"),
        (lambda: Tariff(1, demand_charges=TWO).bill(DAY, reached_kw={"al": 3}), "Did you mean 'all'"),
        (lambda: Tariff(1).cost(DAY, "kw"), "bill"),
        (lambda: Tariff(1, exportprice=0), "export_price"),
        (lambda: Period(1, months=(6, 9)), "two months or a span"),
        (lambda: Period(1, days=("mon", "fri")), "two days or a span"),
        (lambda: Period(1, days=[0, 1]), "'mon'"),
        (lambda: Period(1, hours=(5, 5)), "whole day"),
        (lambda: Period(1, hours=range(16, 21)), "pair"),
        (lambda: Period(1, during=(14, 18)), "`hours`"),
        (lambda: Period(np.nan), "finite"),
        (lambda: DemandCharge(-1), "at least 0"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ocp.Error, match=message):
        call()
