"""Clock changes, held values, and results that keep their instants."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp import models

ZONE = "Europe/Amsterdam"


def day(date):
    return pd.Timestamp(date, tz=ZONE), pd.Timestamp(date, tz=ZONE) + pd.DateOffset(days=1)


def meter(name="energy"):
    m = ocp.Model()
    m.equation(3600 * m.der(m.state(name, start=0)) == m.input("load"))
    return m


@pytest.mark.parametrize(("date", "kwh"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_days_on_which_the_clocks_change(date, kwh):
    start, end = day(date)
    load = ocp.held(pd.Series(1.0, pd.date_range(start, end, freq="h", inclusive="left")))
    for run in (
        ocp.Problem(meter(), day(date), {"load": load}).solve(),
        ocp.simulate(meter(), day(date), {"load": 1}),
    ):
        assert (run.at("energy", end), models.imported_energy(run, "load")) == approx((kwh, kwh), abs=1e-8)


@pytest.mark.parametrize("method", [ocp.Radau(1, 1), ocp.Radau(3), ocp.Radau([0, 0.1, 0.77, 1], 5), None])
def test_half_hour_means_on_any_mesh(method):
    stamps = pd.date_range("2025-06-01 12:00", periods=3, freq="30min", tz=ZONE)
    p = ocp.Problem(
        meter(), (stamps[0], stamps[2]), {"load": ocp.held(pd.Series([200, 800], stamps[:2])) / 1000}
    )
    assert p.solve(method).at("energy", stamps[2]) == approx(0.5, abs=1e-10)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: s.tz_localize(None), r"2025-06-01 00:00:00.*time zone"),
        (lambda s: pd.concat([s, s.iloc[[5]]]).sort_index(), r"2025-06-01 05:00:00\+02:00 appears twice"),
        (lambda s: s.mask(s.index.hour == 7), r"NaN at 2025-06-01 07:00:00\+02:00"),
        (lambda s: s.iloc[:20], r"ends at 2025-06-01 20:00:00\+02:00"),
    ],
)
def test_a_spoilt_series_is_named_with_the_time(spoil, message):
    load = pd.Series(1.0, pd.date_range("2025-06-01", periods=24, freq="h", tz=ZONE))
    with pytest.raises(ocp.DataError, match=f"Input 'load'.*{message}"):
        ocp.Problem(meter(), day("2025-06-01"), {"load": ocp.held(spoil(load))})


def test_results_read_back_as_the_same_instants_and_names_stay_text(tmp_path):
    solution = ocp.Problem(meter("=energy"), day("2025-10-26"), {"load": 1}).solve(ocp.Radau(25))
    solution.to_csv(tmp_path / "plan.csv")
    table = pd.read_csv(tmp_path / "plan.csv")
    assert str(solution.to_frame().index.tz) == ZONE
    assert (pd.to_datetime(table["time"], utc=True) == solution.to_frame().index).all()
    assert list(table) == ["time", "'=energy", "load"]


def test_a_column_keeps_its_own_sampling_and_a_mixture_must_say():
    frame = pd.DataFrame({"sample": [0.0, 2, 2], "mean": [0.0, 2, 2]}, [0, 3600, 7200])
    frame.attrs["ocp.sampling"] = {"sample": "interpolated", "mean": "held"}
    assert [
        ocp.simulate(meter(), 7200, {"load": 1 * frame[name]}).at("energy", 7200) for name in frame
    ] == approx([3, 2])
    with pytest.raises(ocp.DataError, match="both averages and samples"):
        ocp.simulate(meter(), 7200, {"load": frame["sample"].rename("other")})


@pytest.mark.parametrize(("method", "accuracy"), [(ocp.Radau(200), 1e-4), (None, 1e-3)])
def test_a_peak_of_means(integrator, method, accuracy):
    m, x, u = integrator(min=-1, max=1)
    power = ca.fmax(0, 6 - 2 * m.time + u)
    p = ocp.Problem(m, 4)
    p.subject_to(x >= -0.5)
    # The first span counts only from 0, where the load's mean is 5; the store can take 0.5 off that.
    p.minimize(peak := p.peak(power, over=[(-1, 1), (1, 2), (3, 9)]))
    solution = p.solve(method)
    assert (solution[peak], solution.verify().objective) == approx((4.5, 4.5), rel=accuracy)
    for run in (solution, solution.verify().simulation):
        assert run.trajectory.means(m.time**2, np.array([0.123, 1, 3.21])) == approx(
            [(1 - 0.123**3) / 2.631, (3.21**3 - 1) / 6.63]
        )


def test_a_jump_is_found_on_a_clock_far_from_zero(integrator):
    m, x, _ = integrator()
    run = ocp.simulate(m, (1.7e9, 1.7e9 + 86400), {"u": lambda t: float(t > 1.7e9 + 30_000.5)})
    assert run.at(x, 1.7e9 + 86400) == pytest.approx(56_399.5)


def test_means_between_given_times(integrator):
    m, x, _ = integrator()
    run = ocp.simulate(m, 4, {"u": 1})
    means = run.means(x, [0.5, 1, 4])
    assert means.to_dict() == approx({0.5: 0.75, 1: 2.5}) and ocp.is_held(means)
    with pytest.raises(ocp.ModelError, match="increasing"):
        run.means(x, [1, 0.5])
