import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog

import ocp
from ocp import models


def lossy(**options):
    given = {"capacity_kwh": 10, "max_power_kw": 5, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    return models.Battery(**given | options)


def hourly(values):
    return ocp.held(pd.Series(values, 3600.0 * np.arange(len(values))))


def overlap(solution):
    times = np.linspace(0, solution["soc"].index[-1], 2001)
    return np.minimum(solution.at("charge_kw", times), solution.at("discharge_kw", times)).max()


@pytest.mark.parametrize("method", [None, ocp.Radau(12, controls="constant")], ids=["default", "held"])
def test_arbitrage_against_a_linear_programme(method):
    prices = np.random.default_rng(3).uniform(0.05, 0.4, 12)
    battery = lossy(discharge_efficiency=0.8, max_discharge_kw=3, min_soc=0.1)
    p = ocp.Problem(battery, "12h", {battery.input("price"): hourly(prices)})
    p.minimize(models.energy_cost(p, "power_kw", "price"))
    stored = np.hstack([0.9 * np.tri(12), -np.tri(12) / 0.8])
    expected = linprog(
        [*prices, *-prices],
        np.vstack([stored, -stored]),
        [5] * 12 + [4] * 12,
        bounds=[(0, 5)] * 12 + [(0, 3)] * 12,
    )
    solution = p.solve(method)
    assert solution.objective == approx(expected.fun, rel=1e-5)
    assert overlap(solution) < 1e-5


@pytest.mark.parametrize("method", [ocp.Radau(), ocp.Radau(8)], ids=["refined", "fixed"])
def test_a_full_battery_does_not_burn_energy_at_a_negative_price(method):
    battery = lossy(start_soc=1)
    p = ocp.Problem(battery, "4h")
    p.minimize(models.energy_cost(p, battery.power_kw, -0.1))
    with pytest.warns(ocp.ResultWarning, match="both controls of 'one_way'"):
        solution = p.solve(method)
    assert overlap(solution) < 1e-5
    assert solution.objective == approx(0, abs=1e-6)


def test_a_plan_that_needs_burning_is_refused():
    battery = lossy(start_soc=1)
    p = ocp.Problem(battery, "4h")
    p.subject_to(battery.power_kw >= 0.5)
    with pytest.raises(ocp.SolveError, match="only by using both controls of 'one_way'"):
        p.solve()


def test_simulating_both_ways_at_once_warns():
    with pytest.warns(ocp.ResultWarning, match="Both controls of 'one_way'"):
        run = ocp.simulate(lossy(), "1h", {"charge_kw": 2, "discharge_kw": 0.9})
    assert run.at("soc", 3600) == approx(0.58)


def test_the_capacity_can_be_optimised():
    m = ocp.Model()
    size = m.parameter("size_kwh", 5, free=True, min=0.1)
    battery = m.add(models.Battery(capacity_kwh=size, max_power_kw=4, start_soc=0))
    p = ocp.Problem(m, "2h", {m.input("price"): hourly([0.1, 0.5])})
    p.minimize(models.energy_cost(p, battery.power_kw, "price") + 0.1 * size)
    assert p.solve()["size_kwh"] == approx(4, rel=1e-5)


def test_load_pv_and_the_three_objectives():
    m = ocp.Model()
    load, pv = m.add(models.Load(4, power_factor=0.8)), m.add(models.PV(peak_kw=10))
    run = ocp.simulate(m, "2h", {"pv.irradiance_w_m2": hourly([100, 600])})
    net = load.power_kw + pv.power_kw  # 3 kW, then -2 kW
    assert run.at(load.reactive_kvar, 0) == approx(3)
    assert models.imported_energy(run, net) == approx(3)
    assert models.energy_cost(run, net, 0.3) == approx(0.3)
    assert models.energy_cost(run, net, 0.3, export_price=0.1) == approx(0.7)
    assert models.co2_emissions(run, net, 0.4) == approx(1.2)
    assert models.co2_emissions(run, net, 0.4, credit_exports=True) == approx(0.4)
    assert ocp.simulate(models.Load(4, power_factor=0.8, leading=True), 1).at("reactive_kvar", 0) == approx(
        -3
    )
    with pytest.raises(ocp.ModelError, match="needs the clock's unit"):
        models.imported_energy(ocp.Problem(m, 2), net)


def test_least_emissions_use_the_battery_and_curtailment_avoids_a_negative_price():
    m = ocp.Model()
    pv = m.add(models.PV(peak_kw=10, curtailable=True))
    net = 2 + pv.power_kw + m.add(models.Battery(capacity_kwh=1, max_power_kw=5, start_soc=0)).power_kw
    p = ocp.Problem(m, "2h", {"pv.irradiance_w_m2": hourly([600, 0])})
    p.minimize(models.co2_emissions(p, net, 0.5) + models.energy_cost(p, net, 0, export_price=-1))
    solution = p.solve()
    assert solution.objective == approx(0.5, abs=1e-5)
    assert solution.integral(pv.generation_kw) / 3600 == approx(3, abs=1e-4)


@pytest.fixture
def equinox():
    """Synthetic light at Greenwich, where solar noon on that day is at 12:07."""
    times = pd.DatetimeIndex(["2025-03-20 09:07", "2025-03-20 12:07", "2025-03-20 15:07"], tz="UTC")
    return pd.DataFrame({"ghi": 500.0, "dni": 800.0, "dhi": 100.0}, times)


def on_plane(weather, tilt, azimuth):
    return models.plane_irradiance(
        weather, tilt_deg=tilt, azimuth_deg=azimuth, latitude=45, longitude=0, sky="isotropic"
    )


def test_irradiance_follows_the_geometry(equinox):
    scattered, slant = 100 / 2 + 0.2 * 500 / 2, 800 * np.sqrt(0.5)
    assert on_plane(equinox, 90, 90).tolist() == approx([slant + scattered, scattered, scattered], abs=3)
    assert on_plane(equinox, 90, 180).iloc[1] == approx(slant + scattered, abs=3)
    assert on_plane(equinox, 90, 0).tolist() == approx([scattered] * 3)
    share = (1 + np.sqrt(0.5)) / 2
    assert on_plane(equinox, 45, 180).iloc[1] == approx(800 + 100 * share + 100 * (1 - share), abs=1)


def test_held_weather_places_the_sun_mid_interval_and_keeps_gaps(equinox):
    early = ocp.held(equinox.set_axis(equinox.index - pd.Timedelta("90min")))
    assert on_plane(early, 90, 90).tolist() == approx(on_plane(equinox, 90, 90).tolist())
    equinox.loc[equinox.index[1], "dhi"] = np.nan
    assert on_plane(equinox, 30, 180).isna().tolist() == [False, True, False]
    with pytest.raises(ocp.DataError, match="time zone"):
        on_plane(equinox.tz_localize(None), 30, 180)


def test_the_hour_of_sunrise_keeps_its_direct_light():
    # On the equator at the equinox the sun rises due east at 06:07, or here at 06:40.
    times = pd.date_range("2025-03-20 05:00", periods=3, freq="h", tz="UTC")
    weather = ocp.held(pd.DataFrame({"ghi": 0.0, "dni": [0, 100, 0], "dhi": 0.0}, times))
    weather.attrs |= {"latitude": 0, "longitude": -8.25}
    east, flat = (models.plane_irradiance(weather, tilt_deg=tilt, azimuth_deg=90) for tilt in (90, 0))
    assert east.tolist() == approx([0, 100, 0], abs=0.5)
    assert flat.iloc[1] == approx(100 * np.sin(np.radians(2.5)), abs=1)


def test_global_radiation_alone_is_split_by_erbs(equinox):
    # At a clearness below 0.22, Erbs' diffuse share is 1 - 0.09 times it.
    diffuse = 100 * (1 - 0.09 * 100 / (1377 * np.sqrt(0.5)))
    dull = equinox[["ghi"]] / 5
    assert on_plane(dull, 90, 180).iloc[1] == approx(100 - diffuse + diffuse / 2 + 10, abs=0.05)
    assert on_plane(equinox[["ghi"]], 0, 180).tolist() == approx([500] * 3, abs=0.5)
    with pytest.raises(ocp.DataError, match="`latitude`"):
        models.plane_irradiance(dull, tilt_deg=30, azimuth_deg=180)
