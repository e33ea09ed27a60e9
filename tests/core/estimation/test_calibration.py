import casadi as ca
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import curve_fit, least_squares

import ocp
from ocp import models

# Catalytic cracking of gas oil, from the COPS 3 test set (Dolan, Moré and Munson).
GAS_OIL = pd.DataFrame(
    {
        "oil": [1, 0.8105, 0.6208, 0.5258, 0.4345, 0.3903, 0.3342, 0.3034, 0.2735, 0.2405, 0.2283, 0.2071,
                0.1669, 0.1530, 0.1339, 0.1265, 0.1200, 0.0990, 0.0870, 0.0770, 0.0690],
        "gas": [0, 0.2000, 0.2886, 0.3010, 0.3215, 0.3123, 0.2716, 0.2551, 0.2258, 0.1959, 0.1789, 0.1457,
                0.1198, 0.0909, 0.0719, 0.0561, 0.0460, 0.0280, 0.0190, 0.0140, 0.0100],
    },
    index=[*np.arange(11) * 0.025, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.65, 0.75, 0.85, 0.95],
)  # fmt: skip


def gas_oil():
    m = ocp.Model()
    oil, gas = m.state("oil", start=1), m.state("gas", start=0)
    theta = m.parameter("theta", [0, 0, 0], free=True, min=0)
    m.equation(
        [m.der(oil) == -(theta[0] + theta[2]) * oil**2, m.der(gas) == theta[0] * oil**2 - theta[1] * gas]
    )
    return m


def test_gas_oil():
    fit = ocp.calibrate(gas_oil(), GAS_OIL)
    assert fit.solution.objective == approx(5.2366e-3, rel=1e-5)
    assert list(fit.estimates.values()) == approx([11.84674, 8.34452, 1.00144], rel=2e-5)


def test_gas_oil_as_a_plain_problem():
    p = ocp.Problem(gas_oil(), 0.95)
    p.minimize(sum((p.at(name, t) - value) ** 2 for name in GAS_OIL for t, value in GAS_OIL[name].items()))
    assert p.solve(ocp.Radau(200)).objective == approx(5.2366e-3, rel=1e-5)


def test_measured_test_cell(shared_file):
    data = pd.read_csv(shared_file("data/buildings/armadillo-box.csv"), index_col="Time").iloc[:-1]
    m = ocp.Model()
    first = {"Ro": 10, "Ri": 1, "Cw": 1, "Ci": 0.1}
    ro, ri, cw, ci = (m.parameter(name, value, free=True, min=0) for name, value in first.items())
    cell = models.RCNetwork(
        capacities_kwh_per_k={"wall": cw, "air": ci},
        resistances_k_per_kw={("outdoor", "wall"): ro, ("wall", "air"): ri},
        heat_kw={"air": None},
        start_c={"air": data["T_int"].iloc[0], "wall": None},
    )
    m.add(cell, "cell")
    inputs = {"cell.outdoor": data["T_ext"], "cell.air_heat_kw": data["P_hea"] / 1000}
    fit = ocp.calibrate(m, {"cell.air": data["T_int"]}, inputs)
    # From SciPy's least squares on the exact discretisation.
    expected = {
        "Ro": 15.344,
        "Ri": 3.194,
        "Cw": 1.5244e7 / 3.6e6,
        "Ci": 2.877e6 / 3.6e6,
        "cell.wall.start": 26.86,
    }
    assert fit.estimates == approx(expected, rel=2e-4)
    assert fit.rmse["cell.air"] == approx(0.2022, abs=5e-5)


def decay(rate=lambda m: m.parameter("k", 1, free=True)):
    m = ocp.Model()
    x = m.state("x", guess=1)
    m.equation(m.der(x) == -rate(m) * x)
    return m


@pytest.fixture
def synthetic():
    times = np.linspace(0, 4, 41)
    values = 5 * np.exp(-0.7 * times) + np.random.default_rng(1).normal(0, 0.05, len(times))
    return pd.Series(values, times).mask((times < 0.2) | ((times > 1) & (times < 2)))


def test_estimates_and_standard_errors_with_gaps_match_scipy(synthetic):
    fit, known = ocp.calibrate(decay(), {"x": synthetic}), synthetic.dropna()
    values, covariance = curve_fit(lambda t, k, x0: x0 * np.exp(-k * t), known.index, known)
    assert fit.estimates == approx({"k": values[0], "x.start": values[1]}, rel=1e-5)
    assert list(fit.standard_errors.values()) == approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert fit.residuals["x"].index.equals(known.index)
    assert not fit.unidentifiable


def test_parameters_that_only_act_together_are_named(synthetic):
    m = decay(lambda m: m.parameter("a", 1, free=True, min=0.01) * m.parameter("b", 2, free=True, min=0.01))
    m.parameter("idle", 3, free=True)
    with pytest.warns(ocp.ResultWarning, match="cannot identify 'a', 'b', 'idle'"):
        fit = ocp.calibrate(m, {"x": synthetic})
    plain = ocp.calibrate(decay(), {"x": synthetic})
    assert fit.estimates["a"] * fit.estimates["b"] == approx(plain.estimates["k"], rel=1e-5)
    assert fit.standard_errors["a"] == np.inf
    assert fit.standard_errors["x.start"] == approx(plain.standard_errors["x.start"], rel=1e-3)


def test_a_fit_on_a_bound_warns(synthetic):
    with pytest.warns(ocp.ResultWarning, match="'k' rests on a bound"):
        ocp.calibrate(decay(lambda m: m.parameter("k", 0.1, free=True, max=0.5)), {"x": synthetic})


def test_noise_weighs_the_series_and_a_steady_start_is_not_fitted():
    m = ocp.Model()
    x = m.state("x")
    m.equation(m.der(x) == m.parameter("level", 0, free=True) - x)
    m.initial_equation(m.der(x) == 0)
    m.output("again", x)
    times = pd.date_range("2025-01-01", periods=3, freq="s", tz="UTC")
    fit = ocp.calibrate(m, pd.DataFrame({"x": 10.0, "again": 15.0}, times), noise={"x": 1, "again": 2})
    assert fit.estimates == approx({"level": 11})
    assert fit.standard_errors["level"] == approx(np.sqrt(15 / 5 / 3.75))


def test_bad_calibrations(synthetic, integrator):
    with pytest.raises(ocp.ModelError, match="must know the control 'u'"):
        ocp.calibrate(integrator()[0], {"x": synthetic})
    with pytest.raises(ocp.ModelError, match="no variable 'y'"):
        ocp.calibrate(decay(), {"y": synthetic})
    with pytest.raises(ocp.DataError, match="hold no value"):
        ocp.calibrate(decay(), {"x": synthetic * np.nan})


@pytest.mark.parametrize("mark", [ocp.held, ocp.interpolated])
def test_an_output_that_steps_with_a_held_input(mark):
    m = ocp.Model()
    m.output("power", m.input("heat") / m.parameter("cop", 2, free=True, min=1))
    heat = pd.Series([3.0, 0, 9, 0, 6, 1.5])
    assert ocp.calibrate(m, {"power": mark(heat / 3)}, {"heat": ocp.held(heat)}).estimates == approx(
        {"cop": 3}
    )


def test_held_measurements_are_means():
    means = -np.diff(5 * np.exp(-0.7 * np.arange(6))) / 0.7
    fit = ocp.calibrate(decay(), {"x": ocp.held(pd.Series(means))})
    assert fit.estimates == approx({"k": 0.7, "x.start": 5}, rel=1e-6)


def test_a_declared_start_needs_a_time():
    with pytest.raises(ocp.ModelError, match=r"begin at t = 0\.1.*horizon=\(0, 0\.95\)"):
        ocp.calibrate(gas_oil(), GAS_OIL.iloc[4:])


def test_a_vast_bound_leaves_the_standard_error_alone(synthetic):
    bounded = decay(lambda m: m.parameter("k", 1, free=True, min=0, max=1e7))
    errors = [ocp.calibrate(m, {"x": synthetic}).standard_errors for m in (bounded, decay())]
    assert errors[0] == approx(errors[1], rel=1e-3)


def test_a_meters_mean_counts_each_part_of_its_interval():
    hours = np.arange(72.0)
    m = ocp.Model()
    m.equation(m.der(room := m.state("room", start=20)) == -room / 20)
    m.output("power", m.parameter("rated", 2, free=True) * m.input("on"))
    timer = ocp.held(pd.Series(1.0 * ((hours % 24 >= 7) & (hours % 24 < 18)), hours))
    meter = ocp.held(pd.Series([3 * 11 / 24, np.nan, 3 * 11 / 24], [0, 24, 48]))
    assert ocp.calibrate(m, {"power": meter}, {"on": timer}).estimates == approx({"rated": 3})


def test_means_that_four_points_cannot_follow_warn():
    m = ocp.Model()
    m.equation(m.der(x := m.state("x", start=1)) == -x)
    m.output("power", m.parameter("rated", 2, free=True) * ca.sin(9 * m.time) ** 2)
    with pytest.warns(ocp.ResultWarning, match="moves too fast"):
        ocp.calibrate(m, {"power": ocp.held(pd.Series([1.5, 1.5, 1.5], [0, 2, 4]))})


def test_a_sample_at_a_step_in_time_is_the_value_from_then_on():
    m = ocp.Model()
    m.equation(m.der(x := m.state("x", start=1)) == -x)
    m.output("power", m.parameter("k", 1, free=True) * ca.if_else(m.time >= 2, 2, 1))
    assert ocp.calibrate(m, {"power": pd.Series([3.0, 3, 6, 6, 6])}).estimates == approx({"k": 3})


@pytest.mark.parametrize("lowest", [12, 15])
def test_a_bound_that_the_data_break_warns(lowest):
    m, hours = ocp.Model(), np.arange(0, 12, 0.5)
    room = m.state("room", guess=20, min=lowest)
    m.equation(m.der(room) == m.parameter("rate", 0.5, free=True, min=0) * (5 - room))
    with pytest.warns(ocp.ResultWarning) as caught:
        ocp.calibrate(m, {"room": pd.Series(5 + 16 * np.exp(-0.1 * hours), hours)})
    assert any("may be in the way" in str(warning.message) for warning in caught)


def test_durations_that_begin_late_keep_their_times():
    def decaying(start):
        m = ocp.Model()
        m.equation(m.der(x := m.state("x", start=start, guess=1)) == -m.parameter("k", 0.5, free=True) * x)
        return m

    seconds = np.arange(1.0, 6)
    measured = {"x": pd.Series(np.exp(-0.3 * seconds), pd.to_timedelta(seconds, unit="s"))}
    fit = ocp.calibrate(decaying(None), measured)
    assert fit.estimates == approx({"k": 0.3, "x.start": 1}, rel=1e-5) and len(fit.residuals["x"]) == 5
    with pytest.raises(ocp.ModelError, match="unclear when"):
        ocp.calibrate(decaying(1), measured)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_long_means_of_a_fast_input_against_scipy(unit):
    random, hours, step = np.random.default_rng(0), np.arange(384) / 4, 0.25
    drive = random.uniform(size=384) * (1 + np.sin(hours / 5))

    def means(values):
        (lag, gain), x, found = values, 0, []
        for target in gain * drive:
            found.append(target + (x - target) * lag / step * -np.expm1(-step / lag))
            x = target + (x - target) * np.exp(-step / lag)
        return np.reshape(found, (8, -1)).mean(axis=1)

    noisy = means([3, 1.5]) + random.normal(0, 0.02, 8)
    expected = least_squares(lambda values: means(values) - noisy, [2, 1], xtol=1e-12).x
    m = ocp.Model()
    x, lag, gain = (
        m.state("x", start=0),
        m.parameter("lag", 2, free=True, min=0.1),
        m.parameter("gain", 1, free=True),
    )
    m.equation(lag * m.der(x) == unit * gain * m.input("drive") - x)
    meter = ocp.held(pd.Series(unit * noisy, hours[::48]))
    fit = ocp.calibrate(m, {"x": meter}, {"drive": ocp.held(pd.Series(drive, hours))})
    assert list(fit.estimates.values()) == approx(expected, rel=1e-5)


def test_the_square_of_many_samples_in_a_constraint():
    m = ocp.Model()
    x, slope = m.state("x", start=0), m.parameter("slope", 1.5, free=True)
    m.equation(m.der(x) == slope)
    p = ocp.Problem(m, 1)
    p.subject_to(4 * (ca.sum1(p.at(x, np.linspace(0, 1, 201))) / 201 - 1) ** 2 <= 1, name="near")
    p.maximize(slope)
    assert p.solve(ocp.Radau(4)).objective == approx(3)


def test_measurements_by_durations_on_a_clock_in_hours():
    m = ocp.Model(time_unit="h")
    m.equation(m.der(m.state("x", start=0)) == m.parameter("rate", 1, free=True))
    measured = pd.Series([0.0, 3, 6, 9], pd.to_timedelta([0, 1, 2, 3], unit="h"))
    fit = ocp.calibrate(m, {"x": measured})
    assert fit.estimates["rate"] == pytest.approx(3) and fit.solution["x"].index[-1] == 3
