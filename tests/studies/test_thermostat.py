import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import expm
from scipy.optimize import linprog, minimize_scalar

import ocp
from ocp.studies.cli import main
from ocp.studies.thermostat import buildings, calibration, pricing, strategies, study
from ocp.studies.thermostat.house import HOURLY_EULER, House, build_problem
from ocp.studies.thermostat.markets import MARKETS, ONE_CONSUMER, Market
from ocp.studies.thermostat.published import APS, RANGES, SRP
from ocp.studies.thermostat.weather import choose_weather, design_days

ON = np.tile((np.arange(24) >= 12) & (np.arange(24) < 19), 3)
CURVATURE = np.eye(3, k=1) + np.eye(3, k=-1) - 2 * np.eye(3)
DESIGN = design_days()


@pytest.fixture(scope="module")
def phoenix(shared_file):
    return choose_weather(shared_file("data/weather/phoenix-tmy3.epw"))


def best_by_scipy(house, weather, rates):
    """The paper's (6), (8) and (10), written out: the least bill, and the power in each hour."""
    rate, wall, slopes = house.diffusivity_m2_per_s * 3600 / 0.1**2, np.zeros((3, 72)), []
    for unit in np.eye(72):
        slopes.append(2e-3 * house.conductance_w_m_per_k * (wall[0] - unit) / 0.1)
        wall = wall + rate * (CURVATURE @ wall + np.outer([1, 0, 1], unit))
    slopes = np.array(slopes) - np.eye(72) / house.resistance_k_per_kw
    solar = house.solar_kw * weather.irradiance_w_m2 / 1000
    at_28 = (weather.outdoor_c[:72] - 28) / house.resistance_k_per_kw - solar
    prices = np.where(ON, rates[1], rates[0])
    found = linprog(
        np.append(prices @ slopes, rates[2] / 10),
        np.column_stack([slopes[ON], -np.ones(ON.sum())]),
        -at_28[ON],
        bounds=[(-6, 0)] * 72 + [(0, None)],
    )
    return found.fun + prices @ at_28, at_28 + slopes @ found.x[:72]


@pytest.mark.parametrize(
    ("name", "bill", "peak_kw"),
    [
        ("constant", 39.327, 10.200),
        ("precooling", 41.177, 8.874),
        ("optimal", 38.124, 8.721),
        ("four-setpoint", 38.643, 9.420),
        ("optimal-nonnegative", 38.131, 8.721),
        ("lowest-peak", 44.52, 7.95),
    ],
)
def test_the_reference_bills(phoenix, name, bill, peak_kw):
    found = strategies.solve(name, phoenix, APS).figures
    assert (found["bill"], found["peak_kw"]) == approx((bill, peak_kw), abs=0.003)


def test_dp_on_a_finer_grid_is_within_half_a_percent(phoenix):
    assert 38.1236 <= strategies.solve("dp-fine", phoenix, APS, (13, 15)).figures["bill"] <= 38.124 * 1.005


def test_the_design_days_have_the_lows_and_highs_of_the_file(phoenix):
    for weather in (phoenix, DESIGN):
        days = weather.outdoor_c[:72].reshape(3, 24)
        assert days.min(axis=1) == approx([29.4, 26.7, 29.4]) and days.max(axis=1) == approx(
            [41.1, 42.2, 43.3]
        )
        assert np.average(np.arange(72) % 24 + 0.5, weights=weather.irradiance_w_m2) == approx(12.5, abs=0.3)


def test_a_building_on_which_presolve_fails(phoenix):
    house = buildings.house_of(buildings.draw(38).loc[37].to_dict())
    found = build_problem(house, phoenix, SRP).solve(HOURLY_EULER).objective
    assert found == approx(best_by_scipy(house, phoenix, SRP)[0])


def test_buildings_are_seeded_and_in_range():
    drawn = buildings.draw(147)
    assert drawn.equals(buildings.draw(147))
    assert all(drawn[name].between(*ends).all() for name, ends in RANGES.items())
    house = buildings.house_of(dict(zip(RANGES, (0.3, 2, 100, 90, 0.5, 1000, 500, 4), strict=True)))
    assert (house.resistance_k_per_kw, house.conductance_w_m_per_k, house.diffusivity_m2_per_s) == approx(
        (1.5, 45, 1e-6)
    )


def test_steps_shorten_just_where_euler_turns_unstable():
    stable, unstable = House(diffusivity_m2_per_s=1.62e-6), House(diffusivity_m2_per_s=1.64e-6)
    assert (buildings.steps_per_hour(stable), buildings.steps_per_hour(unstable)) == (1, 3)
    with pytest.raises(ocp.ModelError, match="unstable"):
        build_problem(unstable, DESIGN, SRP).solve(HOURLY_EULER)


def test_bills_near_zero_get_no_percentage():
    results = pd.DataFrame({"constant_bill": [-2, 0.1, 10, 40], "optimal_bill": [-4, -1, 8, 36]})
    assert buildings.saving_percent(results).tolist() == approx([20, 10])


def test_the_costs_of_the_papers_table_3():
    # Its rows give the cost, the cost for each kWh and the peak.
    for cost, per_kwh, peak_kw in ((46.78, 0.086, 7.4132), (51.56, 0.116, 8.2898), (59.42, 0.168, 9.6749)):
        assert ONE_CONSUMER.cost_of(cost / per_kwh, peak_kw) == approx(cost, abs=0.02)


class ScipyConsumers(pricing.Consumers):
    def __init__(self, market):
        self.market, self.known = market, {}

    def loads_kw(self, point):
        if point not in self.known:
            self.known[point] = {"plain": best_by_scipy(House(), DESIGN, pricing.rates_at(point))[1]}
        return self.known[point]


def test_the_search_reaches_the_planners_optimum_for_quadratic_costs():
    consumers = ScipyConsumers(Market({"plain": 1}, quadratic=True, consumers=60_000))
    found, square = consumers.cost(pricing.best_point(consumers, pricing.Effort())), 0.00401e-6 * 60_000

    def tangent(kwh):
        """With the fuel cost replaced by a tangent, the least cost is a lower bound for any plan."""
        slope = 2 * square * kwh + 4.54351e-3
        return best_by_scipy(House(), DESIGN, (slope, slope, 59.76))[0] - square * kwh**2

    bound = -minimize_scalar(lambda kwh: -tangent(kwh), bounds=(300, 600), options={"xatol": 0.1}).fun
    assert bound - 1e-6 <= found <= bound + 0.005 < consumers.cost(pricing.AT_MARGINAL_COST) - 0.1


def test_the_search_is_no_worse_than_a_scan_and_stays_off_cliffs():
    consumers = ScipyConsumers(MARKETS["quadratic-all-hours"])
    best = pricing.best_point(consumers, pricing.Effort())
    scan = min(map(consumers.cost, itertools.product(np.linspace(-1, 1, 5), np.linspace(-4, 1, 11))))
    assert consumers.cost_if_nudged(best) <= scan * 1.001


def write_record(path, hours=18, minutes=10, **changes):
    """A house with R = 2, C = 60 and α = 1e-6, whose wall starts at 27 °C, by the matrix exponential."""
    times = np.arange(0, 60 * hours + 1, minutes) / 60
    setpoint = np.where(times % 12 < 5, 23.0, 27.5)
    outdoor = 35 + 6 * np.sin(times * np.pi / 12)
    system, wall, power = 1e-4 * 60 * minutes * CURVATURE, np.full(3, 27.0), []
    for held, mean_outdoor in zip(setpoint[:-1], (outdoor[:-1] + outdoor[1:]) / 2, strict=True):
        after = held + expm(system) @ (wall - held)
        power.append((mean_outdoor - held) / 2 + 1.2 * np.linalg.solve(system, after - wall)[0])
        wall = after
    columns = {"power_kw": [*power, power[-1]], "setpoint_c": setpoint, "outdoor_c": outdoor} | changes
    index = pd.date_range("2025-07-12", periods=len(times), freq=f"{minutes}min", name="time")
    pd.DataFrame(columns, index).to_csv(path)
    return path


def test_the_whole_study_at_a_small_size(tmp_path, capsys, monkeypatch):
    effort = pricing.Effort((0.0,), (-1.0,), evaluations=3, simplex_sizes=(0.4,))
    sizes = study.Sizes((2, 3), (3, 3), (3, 7), ("high",), 2, ("half-solar", "linear"), effort)
    # The sweeps' own processes are tested elsewhere, and take long to start.
    monkeypatch.setattr(ocp, "sweep", partial(ocp.sweep, executor=ThreadPoolExecutor(1)))
    reports, run = [], study.run
    monkeypatch.setattr(study, "run", lambda *given: reports.append(run(*given, sizes)) or reports[0])
    path, out = write_record(tmp_path / "meter.csv"), tmp_path / "out"
    assert main(["study", "thermostat", "--power", str(path), "--json", "--out", str(out)]) == 0
    printed = json.loads(capsys.readouterr().out)
    cases = printed["cases"]
    assert "synthetic" in printed["inputs"]["weather"] and "meter.csv" in printed["inputs"]["power"]
    assert len(list(out.glob("*.png"))) == 4

    assert cases["optimal"]["bill"] == approx(best_by_scipy(House(), DESIGN, APS)[0])
    assert cases["optimal"]["bill"] < cases["dp"]["bill"]
    assert cases["radau"]["simulated_bill"] < cases["optimal"]["simulated_bill"]
    high = best_by_scipy(House(), DESIGN, (0.015, 0.0214, 29.177))[1]
    assert cases["demand-high-optimal"]["peak_kw"] == approx(high[ON].max())

    # A wall that stays at 28 °C does nothing, so the hourly means are those of the envelope.
    means = ((DESIGN.outdoor_c[:-1] + DESIGN.outdoor_c[1:]) / 2 - 28) / 1.5
    constant = means @ np.where(ON, 0.089, 0.044) + 1.35 * means[ON].max()
    assert cases["nodes-7"]["constant_bill"] == approx(constant)
    assert cases["nodes-7"]["bill"] < cases["nodes-3"]["bill"] < cases["nodes-3"]["replayed_bill"]

    for _, row in pd.read_csv(out / "buildings.csv").iterrows():
        assert row["optimal_bill"] == approx(best_by_scipy(buildings.house_of(row), DESIGN, SRP)[0])
        # As above, a wall that stays at 28 °C does nothing.
        house = buildings.house_of(row)
        power = means * 1.5 / house.resistance_k_per_kw
        assert buildings.bills(DESIGN, **row[list(RANGES)].to_dict() | {"solar_kw": 0})[
            "simulated_constant_bill"
        ] == approx(power @ np.where(ON, SRP.on_peak, SRP.off_peak) + SRP.demand / 10 * power[ON].max())

    # At marginal-cost prices a lone group minimises the linear cost itself, so no prices can do better.
    least, linear = best_by_scipy(House(), DESIGN, (0.0814, 0.0814, 59.76))[0], cases["prices-linear-optimal"]
    assert (linear["cost"], linear["demand_price"]) == approx((least, 59.76))
    mixed = cases["prices-half-solar-aps"]
    rates = [mixed[f"{name}_price"] for name in APS._fields]
    bills = [best_by_scipy(House(solar_kw=kw), DESIGN, rates)[0] for kw in (0, 13)]
    assert np.divide(rates, APS) == approx(rates[0] / APS[0])
    assert np.mean(bills) == approx(mixed["cost"]) and cases["solar-effect-plain-aps"]["bill"] == approx(
        bills[0]
    )

    fixed, free = cases["calibration"], cases["calibration-free"]
    assert free["diffusion_time_h_error"] / free["diffusion_time_h"] == approx(
        fixed["diffusivity_m2_per_s_error"] / fixed["diffusivity_m2_per_s"]
    )
    assert [fixed[name] for name in calibration.PARAMETERS] == approx([0.4, 1e-6, 60, 2], rel=1e-3)
    assert [free[f"{name}_determined"] for name in calibration.PARAMETERS] == [0, 0, 0, 1]
    assert (free["diffusion_time_h"], free["wall_conductance_kw_per_k"]) == approx((44.44, 0.15), rel=1e-3)

    reports[0].show()
    shown = capsys.readouterr().out
    assert f"{cases['four-setpoint']['bill']:.3f}" in shown and "not determined" in shown


def refusal(capsys, tmp_path, *flags):
    assert main(["study", "thermostat", *map(str, flags), "--out", str(tmp_path / "out")]) == 1
    assert not (tmp_path / "out").exists()
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outdoor_c": 95.0}, "'outdoor_c' must be a temperature in °C"),
        ({"setpoint_c": 25.0}, "never changes"),
        ({"hours": 3}, "6 complete 30-minute means"),
        ({"hours": 240, "minutes": 60}, "takes from 12 to 200"),
    ],
)
def test_a_poor_record_is_refused(changes, message, tmp_path, capsys):
    assert message in refusal(capsys, tmp_path, "--power", write_record(tmp_path / "meter.csv", **changes))


def test_poor_weather_is_refused(tmp_path, capsys):
    assert "needs --weather" in refusal(capsys, tmp_path, "--start", "2025-07-12")
    hours, path = pd.date_range("2025-07-01", periods=24 * 9, freq="h", name="time"), tmp_path / "weather.csv"
    weather = pd.DataFrame({"temp_air": np.where(hours.day.isin([5, 6, 7]), 35.0, 20.0)}, hours)
    weather.to_csv(path)
    flags = "--weather", path, "--timezone", "America/Phoenix"
    assert "hottest are from --start 2025-07-05" in refusal(capsys, tmp_path, *flags)
    weather.drop(pd.Timestamp("2025-07-06 03:00")).to_csv(path)
    assert "no temperature at 2025-07-06 03:00" in refusal(capsys, tmp_path, *flags, "--start", "2025-07-05")


def test_cold_nights_rule_out_a_plan_without_heating():
    cold_nights = replace(DESIGN, outdoor_c=np.where(DESIGN.outdoor_c < 32, 5, DESIGN.outdoor_c))
    found = buildings.bills(cold_nights, **buildings.draw(1).loc[0])
    assert np.isnan(found["nonnegative_bill"]) and found["optimal_heating_kwh"] > 0
    summary = buildings.summarise(pd.DataFrame([found]))
    assert summary["buildings-all"]["cannot_avoid_heating"] == 1 and "buildings-nonnegative" not in summary
