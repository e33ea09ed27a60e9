"""Forecasts, back-tests and baselines. All data is synthetic, except in the tests of the 59 flats."""

import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.models import ProphetForecaster, QuantileForecaster, backtest, baseline_load

T = pd.Timestamp


def times(days=30, freq="1h", start="2025-01-01", tz=None):
    return pd.date_range(start, T(start) + pd.Timedelta(days=days), freq=freq, tz=tz, inclusive="left")


def draws(**grid):
    index = times(**grid)
    scale = 1 + 4 * np.isin(index.hour, [6, 7, 8])
    return pd.Series(np.random.default_rng(1).exponential(scale), index)


def clock_hours(**grid):
    index = times(**grid)
    return pd.Series(index.hour.astype(float), index)


@pytest.fixture(params=["quantiles", "prophet"])
def kind(request):
    if request.param == "quantiles":
        return QuantileForecaster
    pytest.importorskip("prophet")
    return ProphetForecaster


@pytest.fixture
def prophet():
    pytest.importorskip("prophet")
    return ProphetForecaster


@pytest.fixture(scope="module")
def flats(shared_file):
    return pd.read_csv(shared_file("data/hot-water/59-flats-5min.csv"), index_col=0, parse_dates=True).litres


@pytest.mark.parametrize(
    ("now", "start"),
    [
        ("2025-01-20 00:00", "2025-01-01"),
        ("2025-01-20 13:20", "2025-01-01"),
        ("2025-01-20 00:10", "2025-01-01 00:30"),  # an interval spans midnight
    ],
)
def test_no_forecast_sees_the_future(kind, now, start):
    clean, until = draws(start=start), "2025-01-22"
    ended = clean.index + pd.Timedelta("1h") <= T(now)
    poisoned = kind(clean.where(ended, 1e6))
    assert poisoned.predict("2025-01-25", "2025-01-26")["high"].max() > 1e5  # and now in the cache
    assert poisoned.predict(now, until).equals(kind(clean[ended]).predict(now, until))


def test_the_order_of_calls_and_pickling_change_nothing(kind):
    short, long = ("2025-01-20 09:00", "2025-01-21"), ("2025-01-20", "2025-01-28")
    one, other = kind(draws()), kind(draws())
    first, whole = one.predict(*short), other.predict(*long)
    assert pickle.loads(pickle.dumps(one)).predict(*long).equals(whole)
    assert other.predict(*short).equals(first) and whole.loc[first.index].equals(first)
    first.iloc[:] = -1.0
    assert one.predict(*short).equals(whole.loc[first.index])


def test_one_fit_a_day_on_the_days_before_midnight():
    seen = []

    class Watched(QuantileForecaster):
        def _fit(self, wall, values):
            seen.append((T(wall[0]), T(wall[-1])))
            return super()._fit(wall, values)

    history = draws()
    forecaster = Watched(history[:"2025-01-19"], days=10)
    for now in times(2, start="2025-01-20"):
        forecaster.predict(now, now + pd.Timedelta("24h"))
        forecaster.update(history[now:now])
    assert seen == [(T("2025-01-10"), T("2025-01-19 23:00")), (T("2025-01-11"), T("2025-01-20 23:00"))]


def test_a_late_update_corrects_the_forecast():
    forecaster = QuantileForecaster(pd.Series(1.0, times(10)))
    assert forecaster.predict("2025-01-11", "2025-01-12")["mean"].eq(1).all()
    forecaster.update(pd.Series([11.0, np.nan], [T("2025-01-10 05:00"), T("2025-01-10 06:00")]))
    assert list(forecaster.predict("2025-01-11 04:00", "2025-01-11 07:00")["mean"]) == [1, 2, 1]
    assert forecaster.history.sum() == 250


def test_draws_are_never_negative_but_a_net_load_may_be(kind):
    rare = draws().where(lambda litres: litres > 8, 0.0)
    forecast = kind(rare).predict("2025-01-29", "2025-01-31")
    assert forecast["low"].min() == 0 and forecast["high"].max() > 1
    assert forecast["mean"].between(forecast["low"], forecast["high"]).all()
    with pytest.raises(ocp.DataError, match="minimum=None"):
        kind(rare - 50)
    assert kind(rare - 50, minimum=None).predict("2025-01-29", "2025-01-30")["high"].max() < 0


def test_a_constant_history_is_forecast_as_it_is(kind):
    forecast = kind(pd.Series(3.0, times(7))).predict("2025-01-08", "2025-01-09")
    assert forecast.to_numpy() == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize(("freq", "coverage"), [("1h", 0.95), ("15min", 0.95), ("15min", 0.8)])
def test_quantiles_cover_what_they_claim(freq, coverage):
    index = times(88, freq)
    history = pd.Series(np.random.default_rng(2).exponential(size=len(index)), index)
    forecaster = QuantileForecaster(history.mask(np.arange(len(index)) % 11 == 0), coverage=coverage)
    frame = backtest(forecaster, "2025-01-29", "2025-03-30", horizon="72h").frame
    # The chance that an exponential value exceeds x is exp(-x).
    above, below = np.exp(-frame["high"]).mean(), 1 - np.exp(-frame["low"]).mean()
    assert (above, below) == pytest.approx([(1 - coverage) / 2] * 2, abs=0.007)
    assert frame["mean"].mean() == pytest.approx(1, abs=0.06)


def test_prophet_finds_the_peaks_the_week_and_the_noise(prophet):
    index = times(35, "30min")
    peaks = 8 * np.isin(index.hour, [6, 7, 8]) + 5 * np.isin(index.hour, [18, 19, 20])
    truth = pd.Series(20 + peaks + 3 * np.sin(2 * np.pi * np.arange(len(index)) / (7 * 48)), index)
    noisy = truth + np.random.default_rng(3).normal(size=len(index))
    result = backtest(prophet(noisy), "2025-01-29", "2025-02-01", horizon="72h")
    assert (result.frame["mean"] - truth).abs().max() < 0.6
    assert result.width == pytest.approx(2 * 1.96, rel=0.07)


def test_prophet_is_lazy_quiet_and_leaves_the_random_state(prophet, root):
    code = """
import logging, sys, numpy as np, pandas as pd
from ocp.models import ProphetForecaster
assert "prophet" not in sys.modules
logging.basicConfig(level=logging.INFO)
np.random.seed(5)
history = pd.Series(np.arange(240.0) % 7, pd.date_range("2025-01-01", periods=240, freq="1h"))
a, b = (ProphetForecaster(history, seed=seed).predict("2025-01-11", "2025-01-12") for seed in (0, 1))
assert not a["high"].equals(b["high"])
assert np.random.random() == np.random.RandomState(5).random()
assert not logging.getLogger("prophet").disabled
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "prophet", None)
    with pytest.raises(ocp.Error, match=r'pip install "\.\[prophet\]"'):
        ProphetForecaster(draws())


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Amsterdam", "2025-03-30", [0, 1, *range(3, 24)]),
        ("Europe/Amsterdam", "2025-10-26", [0, 1, 2, *range(2, 24)]),
        ("America/Havana", "2025-03-09", [*range(1, 24)]),  # no midnight
        ("America/Havana", "2025-11-02", [0, *range(24)]),  # two of them
    ],
)
def test_days_follow_the_local_clock(zone, day, hours):
    history = clock_hours(start=T(day) - pd.Timedelta(days=25), tz=zone)
    stamps = history.index[history.index.date == T(day).date()]
    forecaster, after = QuantileForecaster(history), T(day) + pd.Timedelta(days=1)
    forecast = forecaster.predict(stamps[0].tz_convert("UTC"), str(after))
    assert list(forecast["mean"]) == hours and forecast.index.equals(stamps)
    assert list(forecaster.predict(str(after), f"{after.date()} 23:30")["mean"]) == list(range(24))
    assert list(baseline_load(history, day)) == hours
    assert list(baseline_load(history, after)) == list(range(24))


def test_prophet_follows_the_local_clock(prophet):
    history = draws(start="2025-10-01", tz="Europe/Amsterdam") / 100
    history += 10 * np.isin(history.index.hour, [6, 7, 8])
    forecaster = prophet(history)
    for day, rows in [(26, 25), (27, 24)]:
        mean = forecaster.predict(f"2025-10-{day}", f"2025-10-{day + 1}")["mean"]
        assert len(mean) == rows and list(mean.index.hour[mean > 5]) == [6, 7, 8]


@pytest.mark.parametrize(("start", "end", "total"), [("05:30", "07:15", 10.25), ("05:10", "05:40", 2.5)])
def test_a_forecast_is_an_input_of_a_problem(start, end, total):
    history = clock_hours(tz="Asia/Kolkata")
    history.index = history.index.as_unit("s")
    now, until = (T(f"2025-01-20 {time}", tz="Asia/Kolkata") for time in (start, end))
    forecast = QuantileForecaster(history).predict(now, until)
    m = ocp.Model()
    x = m.state("x", start=0)
    m.equation(m.der(x) == m.input("draw") / 3600)
    run = ocp.simulate(m, (now, until), {"draw": forecast["mean"]})
    assert run["x"].iloc[-1] == pytest.approx(total, rel=1e-5)


def test_backtest_scores():
    history = pd.Series(2.0, times(11))
    history["2025-01-11 00:00":"2025-01-11 04:00"] = [2, 6, 1, np.nan, 2]
    result = backtest(QuantileForecaster(history), "2025-01-11", "2025-01-11 05:00", horizon="90min")
    figures = result.coverage, result.above, result.mae, result.rmse, result.bias, result.width
    assert figures == pytest.approx((0.5, 0.25, 1.25, 17**0.5 / 2, -0.75, 0))
    assert list(result.frame["made_at"].dt.strftime("%H:%M")) == ["00:00", "00:00", "01:30", "03:00", "03:00"]
    assert "4 of 5 intervals" in str(result) and "50.0 %" in str(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.mae = 0


def test_baseline_is_the_mean_of_earlier_ordinary_days():
    index = times()
    power = pd.Series(index.day + 100.0 * index.hour, index)
    baseline = baseline_load(power, "2025-01-25")
    assert baseline.index.equals(times(1, start="2025-01-25")) and ocp.signals.is_held(baseline)
    assert list(baseline) == [14.5 + 100 * hour for hour in range(24)]  # the 5th to the 24th
    assert baseline_load(power, "2025-01-25", days=2, skip="2025-01-24").iloc[0] == 22.5
    power["2025-01-23 12:00"] = np.nan
    assert baseline_load(power, "2025-01-25", days=2, skip=[T("2025-01-24 19:00").date()]).iloc[0] == 21.5


def predicted(history, now="2025-01-29", until="2025-03-01", **options):
    return QuantileForecaster(history, **options).predict(now, until)


BAD_DATA = {
    "pandas series": lambda s: predicted(s.to_frame()),
    "timestamp for every row": lambda s: predicted(s.reset_index(drop=True)),
    "two rows": lambda s: predicted(s[:1]),
    "appears twice": lambda s: predicted(pd.concat([s, s[-1:]])),
    "out of order": lambda s: predicted(s[::-1]),
    "00:07:00 is off the grid": lambda s: predicted(s.rename({s.index[0]: T("2025-01-01 00:07")})),
    "do not divide a day": lambda s: predicted(s[::7]),
    "hold numbers": lambda s: predicted(s.map(lambda _: "a")),
    "infinite": lambda s: predicted(s * np.inf),
    "too short.* hold 3 days": lambda s: predicted(s, "2025-01-04"),
    "too short.* hold 0 days": lambda s: predicted(s * np.nan),
    "stale.*2025-01-31": lambda s: predicted(s, "2025-02-05"),
    "around 03:00": lambda s: predicted(s[s.index.hour != 3]),
    "has a time zone": lambda s: predicted(s, T("2025-01-29", tz="UTC")),
    "has no time zone": lambda s: QuantileForecaster(s.tz_localize("UTC")).update(s),
    "change of the clocks": lambda s: predicted(s.tz_localize("Europe/Paris"), "2025-03-30 02:30"),
    "update needs regular": lambda s: QuantileForecaster(s).update(s.shift(freq="1min")),
    "update is -1": lambda s: QuantileForecaster(s).update(0 * s - 1),
    "to score": lambda s: backtest(QuantileForecaster(s), "2025-01-31", "2025-02-01"),
    "needs 20 days.* has 19": lambda s: baseline_load(s, "2025-01-21", skip=["2025-01-05"]),
    "needs 20 days.* has 0": lambda s: baseline_load(s, "2026-01-21"),
}
BAD_OPTIONS = {
    "coverage must": lambda s: predicted(s, coverage=95),
    "days must": lambda s: predicted(s, days=0),
    "pool must": lambda s: predicted(s, pool=15),
    "Did you mean 'days'": lambda s: predicted(s, day=7),
    "now must be a timestamp": lambda s: predicted(s, 0),
    "until must be after": lambda s: predicted(s, until="2025-01-29"),
    "morning must": lambda s: ProphetForecaster(s, morning=(9, 6)),
    "horizon must": lambda s: backtest(QuantileForecaster(s), "2025-01-20", "2025-01-21", horizon="1min"),
    "end must be after": lambda s: backtest(QuantileForecaster(s), "2025-01-20", "2025-01-20"),
    "got a Series": lambda s: backtest(s, "2025-01-20", "2025-01-21"),
}


@pytest.mark.parametrize("message", BAD_DATA | BAD_OPTIONS)
def test_bad_input_is_explained(message):
    with pytest.raises(ocp.DataError if message in BAD_DATA else ocp.ModelError, match=message):
        (BAD_DATA | BAD_OPTIONS)[message](draws())


def test_prophet_on_the_59_flats(prophet, flats):
    result = backtest(prophet(flats), "2009-07-15", "2009-07-16")
    assert result.frame["actual"].sum() == pytest.approx(6698.7)
    assert result.coverage == pytest.approx(0.97, abs=0.015) and result.frame["low"].min() == 0


def test_quantiles_on_the_59_flats(flats):
    result = backtest(QuantileForecaster(flats), "2009-07-01", "2009-07-15", horizon="48h")
    assert result.coverage == pytest.approx(0.95, abs=0.025)
    assert result.above == pytest.approx(0.025, abs=0.01)
