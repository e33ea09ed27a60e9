"""The water-heater study. Expected values are the reference's, or follow from the tank's closed form."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp import models
from ocp.studies.cli import main
from ocp.studies.water_heater import controllers, day_ahead, problems, study
from ocp.studies.water_heater.draws import Draws, read_draws, regridded, synthetic_draws
from ocp.studies.water_heater.seasons import choose_dates

JULY = pd.Timestamp("2025-07-15")
KJ_PER_K = 946 * 4.18


def temperatures(start, power_kw, litres, seconds, euler=False):
    """The tank at every step's start and at the end, without the toolkit."""
    result = [start]
    for power, drawn in zip(power_kw, litres, strict=True):
        loss_kw_per_k = 0.006 + 4.18 * drawn / seconds
        rate, steady = loss_kw_per_k * seconds / KJ_PER_K, 17 + 0.95 * power / loss_kw_per_k
        result.append(steady + (result[-1] - steady) * (1 - rate if euler else np.exp(-rate)))
    return np.array(result)


def summer_bill(power_kw, hours):
    return hours * power_kw @ np.where((power_kw.index.hour >= 8) & (power_kw.index.hour < 22), 0.345, 0.0132)


def steady(first="2025-06-01", last="2025-07-31", freq="h", litres=300.0, tz=None):
    return pd.Series(litres, pd.date_range(first, last, freq=freq, tz=tz, inclusive="left", name="time"))


def meter(folder, series, name="litres"):
    series.rename(name).to_csv(folder / "meter.csv")
    return folder / "meter.csv"


@pytest.fixture(scope="module")
def flats(shared_file):
    path = shared_file("data/hot-water/59-flats-5min.csv")
    litres = pd.read_csv(path, index_col=0, parse_dates=True)["litres"]
    return Draws(litres, path.name, "")


@pytest.mark.parametrize(
    ("day", "bound", "cost"), [(15, 64.397, 68.8275), (16, 74.093, 79.2750), (17, 68.366, 73.1950)]
)
def test_day_ahead_costs_meet_the_reference(flats, day, bound, cost):
    date = pd.Timestamp(2009, 7, day)
    found = day_ahead.schedule(flats.span(date), flats.l_per_min, "euler")
    assert (found["figures"]["cost"], found["figures"]["relaxed_bound"]) == approx((cost, bound), rel=1e-3)
    frame, litres = found["frame"], flats.litres[f"{date:%F}"]
    power = frame["power_kw"].dropna()
    planned = temperatures(52, power, litres, 300, euler=True)
    assert set(power) == {0, 50} and 49 <= planned.min() and planned.max() <= 72
    assert summer_bill(power, 1 / 12) == approx(found["figures"]["cost"])
    assert frame["planned_c"].to_numpy() == approx(planned)
    assert frame["simulated_c"].to_numpy() == approx(temperatures(52, power, litres, 300), abs=1e-5)


def test_the_band_buys_comfort_and_an_event_sheds_load(flats):
    forecaster, date = models.QuantileForecaster(flats.l_per_min), pd.Timestamp("2009-07-17")
    span = flats.at(date, 18.5), flats.at(date, 21)  # with a large draw near its end
    event = {"at": span[0], "during": (flats.at(date, 19), flats.at(date, 20))}
    plain, robust, responding = (
        controllers.closed_loop(flats, span, 52, forecaster, *options)
        for options in ((False,), (True,), (True, event))
    )
    assert robust.days["fulfilment"].item() >= 0.989 > plain.days["fulfilment"].item()
    without, with_event = (run.steps["power_kw"]["2009-07-17 19"].mean() for run in (robust, responding))
    assert with_event < without / 2


def test_draws_beyond_the_heater_have_no_schedule_and_soft_foresight():
    draws = Draws(steady(litres=100.0, freq="15min"), "", "")
    draws.litres["2025-07-15 12:00":"2025-07-15 13:45"] = 600
    found = day_ahead.schedule(draws.span(JULY), draws.l_per_min, "euler")
    assert found["figures"] == {"feasible": 0} and "2025-07-15 12:" in found["reason"]
    run = controllers.foresight(draws, [JULY])
    assert "soft" in run.note and run.days["penalty"].item() == 250
    assert (run.steps["power_kw"]["2025-07-15 12:00":"2025-07-15 13:45"] == 50).all()


def test_a_thermostats_days_balance_across_a_change_of_the_clocks():
    draws = Draws(steady("2025-10-20", "2025-10-30", "h", 60.0, "Europe/Berlin"), "", "")
    run = controllers.thermostat(draws, list(pd.date_range("2025-10-25", periods=2)), 57)
    day = run.days.iloc[1]
    assert len(run.steps) == 24 + 25 and (day["min_c"], day["max_c"]) == approx((56, 58))
    lost_kw = (0.006 + 4.18 * 60 / 3600) * (57 - 17)
    assert 0.95 * day["energy_kwh"] - day["stored_kwh"] == approx(25 * lost_kw, rel=1e-3)
    assert day["bill"] == approx(lost_kw / 0.95 * (14 * 0.125 + 11 * 0.0132), rel=0.02)


@pytest.fixture(scope="module")
def small():
    """One summer day at a step of 20 minutes, with a baseline of one day."""
    draws = synthetic_draws(JULY, "20min")
    draws = replace(draws, litres=0.4 * draws.litres["2025-07-01":"2025-07-15"])
    with ThreadPoolExecutor(1) as executor:
        return draws, study.run(draws, choose_dates(draws, JULY, days=1, baseline_days=1), executor=executor)


@pytest.mark.parametrize("name", ["robust-mpc", "plain-mpc", "perfect-foresight"])
def test_each_controllers_figures_follow_from_its_switching(small, name):
    draws, report = small
    frame, found = report.frames["summer"], report.cases[f"summer-{name}"]
    power, litres = frame[f"{name}.power_kw"], draws.litres["2025-07-15"]
    fine = temperatures(52, np.repeat(power, 600), np.repeat(litres / 600, 600), 2)
    assert frame[f"{name}.temperature_c"].to_numpy() == approx(fine[:-1:600], abs=1e-5)
    assert found["fulfilment"] == approx((fine >= 49).mean(), abs=2e-4)
    assert found["bill"] == approx(summer_bill(power, 1 / 3))
    assert found["cost"] == approx(found["bill"] - KJ_PER_K / 3600 * (fine[-1] - 52) / 0.95 * 0.0132)
    assert found["saving_against_66"] == approx(1 - found["cost"] / report.cases["thermostat-66"]["cost"])


def test_the_event_day_is_ordinary_until_the_announcement(small):
    draws, report = small
    frame, found = report.frames["event"], report.cases["event"]
    before, during = frame.between_time("00:00", "16:59"), frame.between_time("19:00", "19:59")
    assert (before["power_kw"] == before["no_event_power_kw"]).all()
    expected = temperatures(52, frame["power_kw"], draws.litres["2025-07-15"], 1200)
    assert frame["temperature_c"].to_numpy() == approx(expected[:-1], abs=1e-5)
    assert found["energy_kwh"] == approx(during["power_kw"].mean())
    assert found["no_event_kwh"] == approx(during["no_event_power_kw"].mean())
    forecaster = models.QuantileForecaster(draws.l_per_min)
    earlier = controllers.by_policy(draws, pd.Timestamp("2025-07-14"), forecaster).steps["power_kw"]
    assert frame["baseline_kw"].tolist() == earlier.tolist()
    baseline = earlier.between_time("19:00", "19:59").mean()
    assert found["shed_kwh"] == approx(baseline - found["energy_kwh"])


def test_the_report_names_its_inputs_and_writes_its_files(small, tmp_path, capsys):
    report = small[1]
    printed = json.loads(report.to_json())
    assert "synthetic" in printed["inputs"]["draws"] and "winter is left out" in printed["inputs"]["days"]
    assert printed["cases"]["robust-mpc"]["solves"] == 72
    assert printed["cases"]["day-ahead"]["relaxed_bound"] < printed["cases"]["day-ahead"]["cost"]
    forecast = report.frames["forecast-summer"]
    assert forecast["actual_l"].to_numpy() == approx(small[0].litres["2025-07-15"].to_numpy())
    error = (forecast["mean_l"] - forecast["actual_l"]).abs().mean()
    assert printed["cases"]["forecast-summer"]["mae_l"] == approx(error)
    report.show()
    shown = capsys.readouterr().out
    assert (
        "Table 2" in shown and "Table 3" not in shown and f"{report.cases['robust-mpc']['bill']:.2f}" in shown
    )
    assert {"summer.png", "event.png", "forecast.png", "day-ahead.png", "days.csv"} < set(
        report.write(tmp_path)
    )


def test_the_tariff_has_two_seasons():
    bills = [
        problems.TARIFF.bill(ocp.held(steady(day, f"{day} 23:59", litres=1.0))).total
        for day in ("2025-09-30", "2025-10-01")
    ]
    assert bills == approx([14 * 0.345 + 10 * 0.0132, 14 * 0.125 + 10 * 0.0132])


def test_synthetic_draws_have_the_papers_size_whatever_the_start():
    litres = synthetic_draws(JULY).litres
    assert (litres["2025-07"].sum() / 31, litres["2025-01"].sum() / 31) == approx((7671, 10850), rel=0.03)
    assert litres["2025-07"].equals(synthetic_draws(pd.Timestamp("2025-03-01")).litres["2025-07"])


@pytest.mark.parametrize("minutes", [1, 2, 5, 15, 60])
def test_any_interval_keeps_its_water(tmp_path, minutes):
    draws = read_draws(meter(tmp_path, steady(last="2025-06-03", freq=f"{minutes}min", litres=4.0 * minutes)))
    assert draws.litres.to_numpy() == approx(np.full(576, 20))
    assert ("spread evenly" in draws.source) == (minutes > 5)


def test_an_interval_across_two_steps_is_shared_and_a_gap_stays_one():
    litres = pd.Series([1, 2, 4, 8, 16, 1, np.nan, 1, 1, 1], pd.date_range(JULY, periods=10, freq="2min"))
    assert regridded(litres, "5min").tolist() == approx([5, 26, np.nan, 2.5], nan_ok=True)


def test_days_are_chosen_by_season_and_around_gaps():
    year = steady("2025-01-01", "2026-01-01")
    dates = choose_dates(Draws(year, "", ""), None)
    assert {name: f"{days[0]:%F}" for name, days in dates.seasons.items()} == {
        "summer": "2025-07-15",
        "winter": "2025-01-15",
    }
    assert dates.baseline == list(pd.date_range("2025-06-25", "2025-07-14"))
    year[["2025-07-15 03:00", "2025-02-20 03:00"]] = np.nan
    dates = choose_dates(Draws(year, "", ""), pd.Timestamp("2025-03-01"))
    assert list(dates.seasons) == ["winter", "summer"] and dates.seasons["summer"][0].day == 16
    assert dates.baseline == list(pd.date_range("2025-02-08", "2025-02-28").drop("2025-02-20"))


@pytest.mark.parametrize(("last", "first", "baseline"), [("2025-03-15", 28, 20), ("2025-01-12", 8, 0)])
def test_a_file_of_one_season_starts_when_it_can(last, first, baseline):
    dates = choose_dates(Draws(steady("2025-01-01", last), "", ""), None)
    assert (list(dates.seasons), dates.first.day, len(dates.baseline)) == (["winter"], first, baseline)


@pytest.mark.parametrize(
    ("series", "name", "flags", "message"),
    [
        (steady().drop("2025-07-16 04:00"), "litres", ["--start", "2025-07-15"], "gap at 2025-07-16 04:00"),
        (steady(last="2025-06-09"), "litres", [], "8 whole days. That is too short a history"),
        (steady(), "litres", ["--start", "2025-06-03"], "nearest --start that works is 2025-06-08"),
        (steady(), "litres", ["--start", "2024-07-15"], "lacks the 3 days from 2024-07-15"),
        (steady(), "litres", ["--start", "15.7.2025"], "a date such as"),
        (steady(), "litres", ["--column", "water"], "water"),
        (steady(), "Volume (m3)", [], "has 'm3' in its name"),
        (steady(), "water L/min", [], "has '/min' in its name"),
        (steady(), "water_l_min", [], "has 'l_min' in its name"),
        (steady(), "flow", [], "has 'flow' in its name"),
        (steady().cumsum(), "litres", [], "running total. Pass --stamped 'register'"),
        (steady(last="2025-10-10"), "litres", ["--start", "2025-09-30"], "season changes"),
        (steady(litres=-1.0), "litres", [], "-1 litres at 2025-06-01"),
        (steady(litres=0.0), "litres", [], "no water"),
        (steady(freq="D"), "litres", [], "at least one an hour"),
        (steady(), "litres", ["--forecaster", "prophet"], 'pip install ".[prophet]"'),
        (None, "", ["--timezone", "UTC"], "needs --draws"),
    ],
)
def test_bad_input_fails_before_the_long_work(series, name, flags, message, tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "prophet", None)
    file = [] if series is None else ["--draws", str(meter(tmp_path, series, name))]
    assert main(["study", "water-heater", *file, *flags, "--out", str(tmp_path / "out")]) == 1
    printed = capsys.readouterr().err
    assert printed.startswith("ocp: ") and message in printed
