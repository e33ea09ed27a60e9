"""Durations and times of day, wherever a time or a span is asked for."""

import datetime

import pandas as pd
import pytest
from pytest import approx

import ocp

TWO_DAYS = ("2024-01-15", "2024-01-17")


def charger(horizon, unit="s", **control):
    """`charged` counts the hours at full power."""
    m = ocp.Model(time_unit=unit)
    charged, power = m.state("charged", start=0), m.control("power", **control or {"min": 0, "max": 1})
    m.equation({"s": 3600, "min": 60, "h": 1}[unit] * m.der(charged) == power)
    p = ocp.Problem(m, horizon)
    p.maximize(p.final(charged))
    return p, power


def zoned(*texts):
    return tuple(pd.Timestamp(text, tz="Europe/Amsterdam") for text in texts)


@pytest.mark.parametrize(
    ("horizon", "unit", "away", "hours"),
    [
        (TWO_DAYS, "s", ("08:00", "18:00"), 28),
        (TWO_DAYS, "s", ("22:00", "6:00"), 32),
        (TWO_DAYS, "s", (datetime.time(8), "6pm"), 28),
        (TWO_DAYS, "s", [("00:00", "01:30"), ("23:00", "24:00")], 43),
        (TWO_DAYS, "s", ("00:00", "24:00"), 0),
        (TWO_DAYS, "s", ("8h", "18h"), 38),
        (("2024-01-15 12:00", "24h"), "s", ("08:00", "18:00"), 14),
        (("2024-01-15 18:00", "07:00"), "s", ("17:00", "22:00"), 9),
        ("48h", "h", ("08:00", "18:00"), 28),
        ((6, 30), "h", ("1h", "3h"), 22),
        (("6h", "30h"), "min", ("05:00", "07:00"), 22),
        # The night of 23 hours lacks two of these, and that of 25 has some of them twice.
        (zoned("2025-03-30", "2025-03-31"), "s", ("01:00", "02:30"), 23 - 1),
        (zoned("2025-10-26", "2025-10-27"), "s", ("01:00", "02:30"), 25 - 2),
        (zoned("2025-10-26", "2025-10-27"), "s", ("01:00", "04:00"), 25 - 4),
    ],
)
def test_a_window(horizon, unit, away, hours):
    p, power = charger(horizon, unit)
    p.subject_to(power <= 0, when=away)
    assert p.solve(ocp.Radau(4, controls="constant")).objective == approx(hours, abs=1e-6)


@pytest.mark.parametrize("unit", ["s", "h"])
@pytest.mark.parametrize("time", ["8h", "480 min", "08:00", datetime.timedelta(hours=8), datetime.time(8)])
def test_an_instant(unit, time):
    p, power = charger("24h", unit)
    p.subject_to(p.at("charged", time) >= 4)
    p.minimize(p.peak(power))
    solution = p.solve(ocp.Radau(6))
    assert [solution.objective, solution.at("charged", time)] == approx([0.5, 4], abs=1e-6)


def test_daily_spans_of_a_peak_and_of_an_event():
    p, power = charger(TWO_DAYS)
    p.subject_to(p.peak(power, over=[("00:00", "24:00")]) <= 0.25)
    assert p.solve(ocp.MixedInteger("6h")).means(power, "24h").tolist() == approx([0.25, 0.25])
    p, power = charger(("2024-01-15 20:00", "8h"))
    most = p.model.input("most")
    p.subject_to(power <= most)
    controller = ocp.MPC(p, step="1h", forecast=lambda now, until: {"most": 1})
    controller.announce({"most": 0}, during=("23:00", "01:00"))
    assert controller.simulate(inputs={"most": 1}, until="03:00").at("charged", "7h") == approx(5, abs=1e-6)


def test_lengths_on_a_clock_in_hours():
    p, power = charger(ocp.Free("2h", max="1 day"), "h")
    p.subject_to(p.final("charged") >= 3)
    p.minimize(p.duration)
    solution = p.solve()
    assert solution.objective == approx(3, abs=1e-6) and len(solution.means(power, "100min")) == 2


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ("08:00", "comes 2 times.*'31h'"),
        ("Jan 15", "must be a number on the clock"),
        ("1,5h", "must be a number on the clock"),
        ("25:00", "must be a number on the clock"),
        ("49h", "outside the horizon"),
    ],
)
def test_a_time_that_is_unclear(time, message):
    with pytest.raises(ocp.ModelError, match=message):
        charger(TWO_DAYS)[0].at("charged", time)


def test_a_time_of_day_needs_the_clocks_unit(integrator):
    m, x, _ = integrator()
    with pytest.raises(ocp.ModelError, match='time_unit="h"'):
        ocp.Problem(m, 24).subject_to(x <= 1, when=("08:00", "18:00"))


def test_a_date_that_could_be_read_two_ways():
    with pytest.warns(ocp.ResultWarning, match="month first, as 01 February"):
        charger(("02/01/2025", "24h"))


@pytest.mark.parametrize(
    "when",
    [
        lambda m: ("2025-01-15 08:00", "2025-01-15 18:00"),
        lambda m: ("48h", "50h"),
        lambda m: lambda time: time < 0,
        lambda m: m.time > 1e6,
        lambda m: pd.Series(False, pd.date_range(*TWO_DAYS)),
    ],
)
@pytest.mark.parametrize("use", [lambda p: p.solve(ocp.Radau(2)), lambda p: ocp.MPC(p, step="1h")])
def test_a_window_that_never_applies(when, use):
    p, power = charger(TWO_DAYS)
    p.subject_to(power <= 0, when=when(p.model), name="away")
    with pytest.warns(ocp.ResultWarning, match="'away' never applies"):
        use(p)


@pytest.mark.parametrize(
    "use",
    [
        lambda p, power: p.subject_to(power <= 0, when=(8, 18)),
        lambda p, power: p.peak(power, over=[(8, 18)]),
        lambda p, power: p.at(power, 18),
        lambda p, power: p.setpoints(power, 4, period=18),
        lambda p, power: ocp.MPC(p, step=1, horizon=18),
        lambda p, power: ocp.MPC(p, step="1h").step(18, {"charged": 0}),
        lambda p, power: ocp.simulate(p.model, "24h", {"power": 1}).at(power, [6, 18]),
        lambda p, power: ocp.Problem(p.model, (0, 18)),
        lambda p, power: ocp.Problem(p.model, ocp.Free(18)),
        lambda p, power: charger("24h", binary=True, min_on=18)[0].solve(ocp.MixedInteger(4)),
    ],
)
def test_seconds_where_hours_were_meant(use):
    with pytest.warns(ocp.ResultWarning) as caught:
        use(*charger(TWO_DAYS))
    assert any('Write "18h" for hours, or "18s" to confirm' in str(each.message) for each in caught)
    assert {each.filename for each in caught} == {__file__}


def test_seconds_that_are_confirmed():
    p, power = charger(TWO_DAYS)
    p.subject_to(power <= 0, when=(0, "18s"))
    assert p.solve(ocp.Radau(2, controls="constant")).objective == approx(48 - 18 / 3600)


@pytest.mark.parametrize("away", [(6, "8h"), (6, "08:00"), [(6, 8), ("20h", "22h")], (22, 30)])
def test_seconds_beside_other_times(away):
    p, power = charger("24h")
    with pytest.warns(ocp.ResultWarning, match="counts seconds"):
        p.subject_to(power <= 0, when=away)


@pytest.mark.parametrize("time", ["2024-01-15 08:30 UTC+1", "2024-01-15 02:00 GMT-05:30", "8:30 a.m."])
def test_texts_that_pandas_misreads(time):
    p, _ = charger(zoned("2024-01-15", "2024-01-16"))
    assert p.solve().at("charged", time) == approx(8.5)


@pytest.mark.parametrize("length", ["PT1.5H", "P1M"])
def test_lengths_that_pandas_misreads(length):
    with pytest.raises(ocp.ModelError, match="A length of time"):
        charger(length)


def test_a_daily_span_stays_one_when_its_first_hour_comes_twice():
    p, _ = charger(zoned("2024-10-27", "2024-10-28"))
    peak = p.peak(p.model.time / 3600, over=[("02:00", "04:00")])
    p.minimize(peak)
    assert p.solve(ocp.Radau(2, controls="constant")).objective == approx(3.5)


def test_a_window_that_is_not_a_number():
    p, power = charger("24h")
    with pytest.raises(ocp.DataError, match="NaN"):
        p.subject_to(power <= 0, when=lambda time: float("nan"))


def test_durations_that_could_count_from_zero_or_from_the_start():
    m = ocp.Model(time_unit="h")
    m.equation(m.der(m.state("x", start=0)) == m.input("rate"))
    rate = pd.Series(range(49), pd.to_timedelta(range(49), unit="h"))
    with pytest.warns(ocp.ResultWarning, match="count from t = 6 h"):
        ocp.simulate(m, (6, 30), {"rate": rate})
    run = ocp.simulate(m, (6, 30), {"rate": rate.iloc[:25]})
    assert run.at("rate", 30) == approx(24)
    with pytest.warns(ocp.ResultWarning, match="and so is t = 28 h"):
        run.at("rate", "22h")
