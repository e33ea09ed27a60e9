"""Comfort against closed forms. All temperatures are synthetic."""

import math

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp.models.fulfilment import Comfort, comfort

# Below 49 from 150 s to 375 s: a triangle 3 K deep.
DIP = pd.Series([52.0, 46.0, 58.0, 58.0], [0, 300, 600, 1000])


def test_a_series_is_crossed_between_its_samples():
    score = comfort(DIP, min_c=49, price_per_k=2, price_per_s=0.01)
    assert vars(score) == approx(vars(Comfort(0.775, 225, 1.5, 3, 2 * 1.5 + 0.01 * 225)))


@pytest.mark.parametrize("origin", [pd.Timedelta(0), pd.Timestamp("2025-03-30 01:55", tz="Europe/Berlin")])
def test_durations_and_timestamps_count_elapsed_seconds(origin):
    series = DIP.set_axis(origin + pd.to_timedelta(DIP.index, unit="s"))
    assert comfort(series, min_c=49).violation_s == approx(225)


def test_a_held_series_counts_whole_intervals_and_its_last():
    score = comfort(ocp.held(pd.Series([48.0, 49.0, 50.0, 46.0], [0, 60, 120, 180])), min_c=49)
    assert vars(score) == approx(vars(Comfort(0.5, 120, 2, 3, 0)))


def test_a_span_is_scored_alone():
    score = comfort(DIP, min_c=49, during=(200, 250))
    assert vars(score) == approx(vars(Comfort(0, 50, 1.5, 2, 0)))
    assert comfort(DIP, min_c=49, during=(400, 1000), price_per_k=1) == Comfort(1, 0, 0, 0, 0)


def test_the_fine_replaces_the_penalty_only_below_the_share():
    prices = {"min_c": 49, "price_per_k": 2, "fine": 250}
    assert comfort(DIP, **prices).penalty == 250
    assert comfort(DIP, **prices, fine_below=0.775).penalty == approx(3)


@pytest.mark.parametrize(("unit", "seconds"), [("s", 1), ("h", 3600)])
def test_a_cooling_tank_crosses_at_the_exact_instant(unit, seconds):
    m = ocp.Model(time_unit=unit)
    water = m.state("water", start=60)
    m.equation(m.der(water) == (17 - water) / 10)
    score = comfort(ocp.simulate(m, f"8{unit}"), "water", min_c=49)
    below, last = 8 - 10 * math.log(43 / 32), 43 * math.exp(-0.8)
    expected = Comfort(1 - below / 8, below * seconds, 32 - 10 * (32 - last) / below, 32 - last, 0)
    assert vars(score) == approx(vars(expected), rel=1e-6)


def test_a_dip_within_one_step_of_a_plan_is_found():
    m = ocp.Model(time_unit="s")
    water, rate, push = m.state("water", start=50), m.state("rate", start=-4.004), m.control("push")
    m.equation(m.der(water) == rate)
    m.equation(m.der(rate) == push)
    p = ocp.Problem(m, "1s")
    p.minimize(p.integral((push - 8.008) ** 2))
    plan = p.solve(ocp.Radau(1))
    # 50 - 4.004 t (1 - t) is 0.001 K below 49 at t = 1/2, and above it at every node.
    assert plan["water"].min() > 49
    score = comfort(plan, water, min_c=49)
    assert (score.violation_s, score.worst_violation_k) == approx(
        (2 * (0.001 / 4.004) ** 0.5, 0.001), rel=1e-4
    )
    assert score.mean_violation_k == approx(0.001 * 2 / 3, rel=1e-4)


def test_many_crossings_of_an_expression():
    m = ocp.Model(time_unit="s")
    wave = m.state("wave", start=0)
    m.equation(m.der(wave) == ca.cos(m.time))
    score = comfort(ocp.simulate(m, (0, np.float64(10 * math.pi))), 50 + 2 * wave, min_c=49)
    assert (score.fulfilment, score.worst_violation_k) == approx((2 / 3, 1), rel=1e-5)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (DIP.where(DIP > 50), {}, "NaN at t = 300"),
        (DIP[::-1], {}, "increasing times"),
        (DIP[:1], {}, "two rows"),
        (DIP.set_axis(list("abcd")), {}, "seconds or timestamps"),
        (DIP.to_numpy(), {}, "takes a series alone"),
        (DIP, {"during": (500, 2000)}, "outside the horizon"),
        (DIP, {"during": (500, 100)}, "end after it starts"),
        (DIP, {"price_per_s": -1}, "price_per_s"),
        (DIP, {"fine_below": 95}, "fine_below"),
        (DIP, {"min_c": np.nan}, "min_c"),
    ],
)
def test_bad_input_is_refused(series, options, message):
    with pytest.raises(ocp.Error, match=message):
        comfort(series, **{"min_c": 49} | options)


def test_a_result_needs_a_temperature_and_a_unit_of_time(integrator):
    run = ocp.simulate(integrator()[0], 1, {"u": 1})
    with pytest.raises(ocp.ModelError, match="name of its temperature"):
        comfort(run, min_c=49)
    with pytest.raises(ocp.ModelError, match="clock's unit"):
        comfort(run, "x", min_c=49)
