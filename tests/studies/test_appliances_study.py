"""The appliances study: the best schedules known, its inputs, and the whole path on a short day."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.studies.appliances import household, methods, study
from ocp.studies.appliances.day import choose_day
from ocp.studies.appliances.settings import APPLIANCES, read_settings
from ocp.studies.cli import main

# From an independent forward search that keeps one exact state per cell, and its linear relaxation.
BEST_KNOWN = {"fridge": 0.09726, "freezer": 0.11302, "room": 4.91567}
RELAXED = {"fridge": 0.09714, "freezer": 0.11266, "room": 4.60481}
MINUTES = 40
EARLY = [
    "event.starts_at_h=0.2",
    "event.minutes=5",
    "door.opens_at_h=0.25",
    "heater.morning_draw_at_h=0.5",
    "heater.start_c=54",
    "heater.morning_draw_l=22",
]


@pytest.fixture(scope="module", autouse=True)
def few_restarts():
    """The integrator's tolerance is unchanged, but 200 restarts would take most of each short run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ocp.simulation.marching.FEWEST_SPANS", 4)
        yield


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_the_default_method_is_near_the_best_known(name):
    cost = methods.solve_alone(choose_day(), read_settings(), name)["figures"]["cost"]
    assert RELAXED[name] < cost <= 1.003 * BEST_KNOWN[name]


def test_the_genetic_algorithm_is_feasible_and_near():
    problem = methods.problem_alone(choose_day(), read_settings(), "fridge")
    check = problem.solve(ocp.Genetic(1440, generations=2)).verify()
    assert check.ok and RELAXED["fridge"] < check.objective <= 1.03 * BEST_KNOWN["fridge"]


@pytest.fixture(scope="module")
def report():
    """Forty minutes whose price doubles half way, with 1.21 kW of PV at first and then 4.84 kW."""
    day = choose_day()
    day = replace(
        day,
        minutes=MINUTES,
        sun_w_m2=ocp.held(pd.Series(np.repeat([250.0, 1000.0], 20), day.edges[:MINUTES])),
        prices=replace(day.prices, series=ocp.held(pd.Series([0.1, 0.2], [0, 1200]))),
    )
    effort = methods.Effort(
        ("fridge",), population=20, generations=2, milp_seconds=0.1, seeds=1, seed_generations=1
    )
    with ThreadPoolExecutor(1) as executor:
        return study.run(day, read_settings(EARLY), effort, executor)


@pytest.mark.parametrize("control", ["thermostat", "cost", "energy", "solar"])
def test_the_meter_agrees_with_a_sum_over_the_switches(report, control):
    times, switching = np.arange(0.01, 2400, 0.02), report.frames[f"switching-{control}"]["on"]
    drawn = sum(
        rated * switching[name].to_numpy()[switching[name].index.searchsorted(times) - 1]
        for name, rated in zip(APPLIANCES, (2, 0.05, 0.06, 0.5), strict=True)
    )
    price, pv = np.where(times < 1200, 0.1, 0.2), np.where(times < 1200, 1.21, 4.84)
    expected = {
        "energy_kwh": drawn.mean(),
        "cost": (price * drawn).mean(),
        "discounted_cost": (price * drawn * np.maximum(1 - pv / 2.61, 0)).mean(),
        "bill_with_pv": (price * np.maximum(drawn - pv, 0)).mean(),
    }
    assert {name: report.cases[f"home-{control}"][name] for name in expected} == pytest.approx(
        {name: mean_kw * MINUTES / 60 for name, mean_kw in expected.items()}, rel=1e-4
    )


def test_each_plan_holds_its_band_and_is_best_at_its_own_objective(report):
    plans = {objective: report.cases[f"home-{objective}"] for objective in household.OBJECTIVES}
    for objective, figure in household.OBJECTIVES.items():
        assert plans[objective][figure] == min(plan[figure] for plan in plans.values())
        assert max(plans[objective][f"{name}_outside_band_k"] for name in APPLIANCES) < 5e-3
    assert "clipped at zero in 20 minutes" in report.inputs["plans"]


def test_savings_count_the_stored_heat(report):
    plan, base = report.cases["home-cost"], report.cases["home-thermostat"]
    cooled = 54 - report.frames["home-cost"]["heater_c"].iloc[-1]
    assert plan["heater_owed_kwh"] == pytest.approx(863.4 * cooled / 3600)
    assert plan["fridge_owed_kwh"] > 0  # it ends warmer than it began
    after, before = (
        run["cost"] + 0.15 * sum(run[f"{n}_owed_kwh"] for n in APPLIANCES) for run in (plan, base)
    )
    assert report.cases["tcl"]["objective_saving_adjusted_percent"] == pytest.approx(
        100 * (1 - after / before)
    )
    for case, control, bill in (("tcl-res", "solar", "bill_with_pv"), ("tcl-ess", "energy", "cost")):
        assert report.cases[case]["bill"] == report.cases[f"home-{control}"][bill]


def test_the_room_surrounds_the_other_appliances():
    day = replace(choose_day(), minutes=10)
    runs = household.run_thermostats(day, read_settings())
    room = runs["room"].simulation.at("temperature", day.edges)
    assert np.ptp(room) > 1
    for name in APPLIANCES[1:]:
        assert list(runs[name].simulation.at("ambient_c", day.edges)) == pytest.approx(list(room))


def test_methods_and_supervisors_on_the_short_day(report):
    cases = report.cases
    assert (
        cases["fridge-radau"]["bound"] <= cases["fridge-milp-warm"]["cost"] <= cases["fridge"]["cost"] + 1e-12
    )
    assert all(cases[f"fridge-{method}"]["feasible"] for method in ("dp", "radau", "ga"))
    for name in methods.CASES:
        assert cases[f"supervisor-{name}-door"]["recovery_minutes"] > 0
    shed, add = cases["supervisor-room-shed"], cases["supervisor-room-add"]
    assert shed["change_kwh"] < 0 < shed["rebound_kwh"] and add["rebound_kwh"] < 0 < add["change_kwh"]
    assert shed["outside_comfort_k"] == add["outside_comfort_k"] == 0
    assert len(report.frames["flexibility"]) == MINUTES


def test_the_report_is_printed_and_written(report, tmp_path, capsys):
    printed = json.loads(report.to_json())
    assert (
        "synthetic" in printed["inputs"]["weather"] and "event.minutes=5" in printed["inputs"]["parameters"]
    )
    report.show()
    assert "Mann-Whitney" in capsys.readouterr().out
    assert {"temperatures", "switching", "cumulative", "flexibility", "supervisor"} == set(report.figures)
    replace(report, figures={"cumulative": report.figures["cumulative"]}).write(tmp_path)
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=[0, 1])["value"]
    assert summary["fridge", "cost"] == pytest.approx(printed["cases"]["fridge"]["cost"])


def test_the_verdict_on_seeds():
    apart = methods.seed_figures(pd.DataFrame({"stratified": [1, 2, 3, 4], "random": [5, 6, 7, np.inf]}))
    assert apart["p_value"] == pytest.approx(2 / 70)  # two of the 70 orders are so far apart
    assert (apart["random_feasible"], apart["random_mean"]) == (3, 6)


def test_a_setting_reaches_the_appliance_and_a_lost_case_says_why():
    day = replace(choose_day(), minutes=120)
    with pytest.raises(ocp.InfeasibleError, match="freezer alone"):
        methods.solve_alone(day, read_settings(["freezer.envelope_ambient_k_per_w=0.128"]), "freezer")
    with pytest.raises(ocp.InfeasibleError, match=r"keeps the room from 20 to 22 °C by heating"):
        household.run_plans(day, read_settings(["room.cop=0.3"]), "cost")


def test_weather_and_price_files(tmp_path):
    hours = pd.date_range("2025-07-01", periods=72, freq="h", tz="Europe/Madrid", name="time")
    count = np.arange(72.0)
    weather = pd.DataFrame({"temp_air": 20 + count / 10, "ghi": 10 * count}, hours)
    weather.to_csv(tmp_path / "weather.csv")
    pd.Series(count / 100, hours, name="price [EUR/kWh]").to_csv(tmp_path / "prices.csv")
    day = choose_day(tmp_path / "weather.csv", "2025-07-02", [tmp_path / "prices.csv"])
    assert (day.outdoor_c[5400], day.sun_w_m2[5400], day.price[5400]) == pytest.approx((22.55, 250, 0.25))
    assert household.run_thermostats(replace(day, minutes=10), read_settings())["room"].heat_per_kwh == -1
    assert choose_day(None, "2025-07-03", [tmp_path / "prices.csv"]).price[0] == pytest.approx(0.48)
    with pytest.raises(ocp.DataError, match=r"do not hold all of 2025-08-03\. Try --start 2025-07-01"):
        choose_day(None, "2025-08-03", [tmp_path / "prices.csv"])
    weather.iloc[30, 0] = np.nan
    weather.to_csv(tmp_path / "weather.csv")
    with pytest.raises(ocp.DataError, match="no temperature at 2025-07-02 06:00"):
        choose_day(tmp_path / "weather.csv", "2025-07-02")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set freezer.cpo=1", "Did you mean 'freezer.cop'"),
        ("--set freezer.cop", "takes a number"),
        ("--set freezer.cop=nan", "takes a number"),
        ("--set freezer.cop=0", "above 0"),
        ("--set pv.efficiency=20", "at most 1"),
        ("--set fridge.max_c=7", "rising order"),
        ("--set event.minutes=400", "must end before the day"),
        ("--start 2025-01-01", "need --weather or --prices"),
        ("--zone ES", "needs --prices"),
        ("--weather absent.epw", "absent.epw"),
    ],
)
def test_bad_flags_are_refused_at_once(flags, message, tmp_path, capsys):
    assert main(["study", "appliances", *flags.split(), "--out", str(tmp_path)]) == 1
    assert message in capsys.readouterr().err
