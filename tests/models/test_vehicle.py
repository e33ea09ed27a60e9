"""Electric vehicles against sums done by hand. All values are synthetic."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp.models import ElectricVehicle, Feeder, Household, Line, energy_cost, imported_energy

HOURLY = ocp.MixedInteger("1h", gap=0)
METHODS = pytest.mark.parametrize("method", [None, HOURLY], ids=["default", "MILP"])
IDLE = {"charge_setpoint_kw": 0}


def car(**options):
    given = {"capacity_kwh": 50, "max_charge_kw": 10, "start_soc": 0.2, "away_hours": (8, 18), "trip_kwh": 10}
    return ElectricVehicle(**given | options)


def listed(*rows, **options):
    trips = pd.DataFrame(rows, columns=["departure", "arrival", "trip_kwh", "departure_soc"])
    return car(**{"away_hours": None, "trip_kwh": None, "trips": trips} | options)


def cheapest(part, horizon, prices=(0.2,)):
    """The last of the hourly prices holds to the end."""
    house = Household([part])
    hours = pd.to_timedelta([*range(len(prices)), 1000], unit="h")
    p = ocp.Problem(house, horizon, {house.input("price"): ocp.held(pd.Series([*prices, 0], hours))})
    p.minimize(energy_cost(p, house.power_kw, "price") + house.wear_cost(p))
    return p


@METHODS
def test_it_charges_in_the_cheapest_hours_at_home(method):
    ev = car(departure_soc=0.56, charge_efficiency=0.9)
    sol = cheapest(ev, "24h", [0.3, 0.1, 0.3, 0.2, 0.3, 0.3, 0.3, 0.3, 0.01, 0.3]).solve(method)
    assert sol.objective == approx(10 * 0.1 + 10 * 0.2, rel=1e-4)
    assert sol.at(ev.soc, ["8h", "13h", "18h"]).tolist() == approx([0.56, 0.46, 0.36], abs=1e-4)


@METHODS
@pytest.mark.parametrize(
    ("start", "end", "kwh"),
    [("00:00", "07:00", 20), ("00:00", "08:00", 30), ("00:00", "12:00", 30), ("08:00", "20:00", 0)],
)
def test_a_horizon_that_ends_early_leaves_the_car_on_track(method, start, end, kwh):
    p = cheapest(car(departure_soc=0.8), (f"2026-01-15 {start}", f"2026-01-15 {end}"))
    assert p.solve(method).objective == approx(0.2 * kwh, abs=1e-4)


def test_a_start_in_mid_trip_has_only_the_rest_to_drive():
    run = ocp.simulate(car(start_soc=0.5), ("2026-01-15 13:00", "7h"), IDLE)
    assert run.at("soc", "7h") == approx(0.4)


@METHODS
def test_a_short_stop_is_charged_for_beforehand(method):
    ev = listed(("8h", "10h", 10, 0), ("11h", "15h", 30, 0), min_soc=0.1)
    sol = cheapest(ev, "9h").solve(method)
    assert sol.at(ev.soc, "8h") == approx(0.1 + (10 + 30 - 10) / 50, abs=1e-5)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-28", 7), ("2026-10-24", 9)])
def test_trips_follow_the_wall_clock_through_its_changes(day, hours):
    ev = car(away_hours=(22, 6), days="sat", timezone="Europe/Amsterdam", start_soc=1)
    run = ocp.simulate(ev, (pd.Timestamp(day, tz="UTC"), "72h"), IDLE)
    assert run.integral(1 - ev.plugged_in) == approx(3600 * hours)
    assert run.at(ev.soc, "72h") == approx(0.8)


def test_a_step_that_holds_a_departure_is_used():
    ev = car(away_hours=("2:30", 18), departure_soc=0.7)
    assert cheapest(ev, "6h").solve(HOURLY).objective == approx(0.2 * 25)


@METHODS
def test_the_minimum_power_overshoots_a_small_need(method):
    ev = car(min_charge_kw=4, departure_soc=0.22)
    sol = cheapest(ev, "8h").solve(method)
    power = sol[ev.power_kw]
    assert power[power > 1e-6].min() >= 4 - 1e-6
    assert imported_energy(sol, ev.power_kw) == approx(4 if method else 1, abs=0.01)


def test_the_taper_is_an_exponential_approach():
    ev = car(start_soc=0.6, taper_from_soc=0.8)
    p = ocp.Problem(ev, "3h")
    p.maximize(p.final(ev.soc))
    assert p.solve().objective == approx(1 - 0.2 * math.exp(-2), abs=1e-4)


def test_the_needed_charge_allows_for_the_taper():
    ev = car(taper_from_soc=0.8, departure_soc=1 - 0.2 * math.exp(-2))
    run = ocp.simulate(ev, "8h", IDLE)
    expected = [0, 0.6, 0.8, 1 - 0.2 * math.exp(-1)]
    assert run.at(ev.needed_soc, ["1h", "5h", "6h", "7h"]).tolist() == approx(expected, abs=1e-9)


@METHODS
@pytest.mark.parametrize("least", [0, 2])
def test_discharging_pays_for_losses_and_wear(method, least):
    ev = car(
        max_discharge_kw=4,
        discharge_efficiency=0.8,
        wear_per_kwh=0.05,
        departure_soc=0.2,
        min_charge_kw=least,
    )
    sol = cheapest(ev, "10h", [0.1, 0.5, *[0.12] * 6, 9]).solve(method)
    assert sol.objective == approx(5 * 0.1 - 4 * (0.5 - 0.05), abs=1e-4)


@METHODS
def test_a_short_window_still_meets_each_departure(method):
    ev = car(away_hours=("7:30", "18:20"), departure_soc=0.9)
    controller = ocp.MPC(cheapest(ev, "33h", np.linspace(0.4, 0.1, 33)), method, step="1h", horizon="2h")
    run = controller.simulate()
    assert run.at(ev.soc, ["7.5h", "31.5h"]).tolist() == approx([0.9, 0.9], abs=1e-4)
    assert set(controller.log["status"]) == {"solved"}


def test_a_controller_behind_a_weak_line_counts_on_the_firm_power():
    m = ocp.Model()
    ev = m.add(car(departure_soc=0.6, firm_charge_kw=3.5))
    feeder = m.add(
        Feeder([Line("source", "a", 1, max_current_a=10)], voltage_v=400, phases=1, loads={"a": ev})
    )
    p = ocp.Problem(m, "8h")
    p.minimize(energy_cost(p, feeder.power_kw, 0.2))
    run = ocp.MPC(p, step="1h", horizon="2h").simulate()
    assert run.at(ev.soc, "8h") == approx(0.6, abs=1e-4)
    assert run[ev.power_kw].max() <= 3.9 + 1e-4


@pytest.mark.parametrize(("ahead", "firm_kw"), [("6h", None), ("2h", 7)])
def test_a_controller_gets_through_the_taper(ahead, firm_kw):
    ev = car(departure_soc=0.95, taper_from_soc=0.7, taper_to_kw=1, firm_charge_kw=firm_kw, start_soc=0.4)
    run = ocp.MPC(cheapest(ev, "8h", np.linspace(0.4, 0.1, 8)), step="1h", horizon=ahead).simulate()
    assert run.at(ev.soc, "8h") == approx(0.95, abs=1e-4)


def test_a_need_out_of_reach_is_named():
    with pytest.raises(ocp.InfeasibleError, match="ready_to_leave"):
        cheapest(car(max_charge_kw=2, departure_soc=0.9), "4h").solve()


def test_a_table_for_other_dates_is_doubted():
    with pytest.warns(ocp.ResultWarning, match="stays at home"):
        ocp.simulate(listed(("2025-01-15 08:00", "2025-01-15 18:00", 5, 0.5)), ("2026-01-15", "24h"), IDLE)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: car(away_hours=None), "either `away_hours`"),
        (lambda: car(trip_kwh=None), "needs trip_kwh"),
        (lambda: car(departure_soc=80), "departure_soc must be"),
        (lambda: car(trip_kwh=60), "a trip of 60 kWh"),
        (lambda: car(max_charge_kw=1, trip_kwh=30), "cannot recharge"),
        (lambda: car(departure_soc=1, taper_from_soc=0.8), "never quite reaches 1"),
        (lambda: car(departure_soc=0.95, taper_from_soc=0.8, min_charge_kw=5), "ends at 0.9"),
        (lambda: car(taper_to_kw=2), "needs taper_from_soc"),
        (lambda: car(away_hours=None, trips=[{"departure": "1h", "arival": "2h"}]), "Did you mean 'arrival'"),
        (lambda: listed(("18h", "8h", 5, 0)), "A row is a trip"),
        (lambda: listed(("8h", "12h", 5, 0), ("11h", "14h", 5, 0)), "overlap"),
        (lambda: listed(("8h", None, 5, 0)), "arrival in row 0 .* is missing"),
        (lambda: listed(("8h", "9h", 5, 0), departure_soc=0.5), "both as an argument"),
        (lambda: listed(("8h", "9h", 5, 0), days="mon"), "go with `away_hours`"),
    ],
)
def test_bad_vehicles(make, message):
    with pytest.raises(ocp.Error, match=message):
        ocp.simulate(make(), "24h", IDLE)


def test_a_ramp_limit_goes_on_the_set_point():
    """From nothing at 2 kW an hour, for the two hours until it leaves: 4 kWh."""

    def solved(name):
        car = ElectricVehicle(capacity_kwh=50, max_charge_kw=10, start_soc=0.2, away_hours=(2, 3), trip_kwh=1)
        p = ocp.Problem(car, "3h")
        p.subject_to([car.der(name) <= 2 / 3600, p.initial("charge_setpoint_kw") == 0])
        p.maximize(p.final(car.soc))
        return p.solve()

    with pytest.raises(ocp.DataError, match="such as a set-point"):
        solved("power_kw")
    assert solved("charge_setpoint_kw").objective == pytest.approx(0.2 + 3 / 50)
