"""What a user writes is used, or refused with advice that works."""

import copy
import math

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp import models

HOURS = pd.date_range("2026-01-15", periods=4, freq="h")


def filling(integrator):
    """Ends at 2."""
    m, x, u = integrator(min=0, max=1)
    p = ocp.Problem(m, 2)
    p.maximize(p.final(x))
    return p, x, u


@pytest.mark.parametrize("use", [lambda x: math.pow(x, 1.25), math.exp, float])
def test_a_symbol_is_no_float(integrator, use):
    p, x, _ = filling(integrator)
    for expr in (x, 2 * x + 1, p.final(x), p.model.time, p.model.parameter("k", 1)):
        with pytest.raises(ocp.ModelError, match="the math module"):
            use(expr)


def test_other_programs_symbols_are_left_alone():
    other = ca.SX.sym("other")
    other.value = 3
    assert math.isnan(float(other)) and (other * pd.Series(1.0, HOURS)).shape == (4, 1) and other.value == 3


@pytest.mark.parametrize(
    ("state", "culprit"),
    [
        (lambda p, x, nan: p.model.equation(p.model.algebraic("y") == ca.fmax(0, nan * x), name="a"), "'a'"),
        (lambda p, x, nan: p.model.output("y", ca.if_else(x > nan, 1, 0)), "output 'y'"),
        (lambda p, x, nan: p.model.control("v", min=0, max=ca.fmin(1, x + nan)), "'v.max'"),
        (lambda p, x, nan: p.model.connect(p.model.input("w"), ca.fmin(x, nan)), "source of 'w'"),
        (lambda p, x, nan: p.subject_to(ca.fmax(0, x - nan) <= 1, name="c"), "constraint 'c'"),
        (lambda p, x, nan: p.minimize(p.integral(ca.fmax(0, nan * x))), "the objective"),
    ],
)
def test_a_missing_number_is_named(integrator, state, culprit):
    p, x, _ = filling(integrator)
    state(p, x, math.nan)
    with pytest.raises(ocp.ModelError, match=f"{culprit} is NaN"):
        p.solve()


def test_nan_may_mark_where_an_output_has_no_value(integrator):
    m, x, _ = integrator()
    m.output("late", ca.if_else(x > 1, x, math.nan))
    np.testing.assert_allclose(ocp.simulate(m, 2, {"u": 1}).at("late", [0.5, 2]), [math.nan, 2])


@pytest.mark.parametrize(
    "series",
    [pd.Series([4.0, 1, 2, 3], HOURS), pd.Series([4, 1, 2], [0, 7, 9]), ocp.held(pd.Series([4, 1, 2]))],
)
@pytest.mark.parametrize(
    "write",
    [
        lambda p, x, u, series: ca.sum1(u * series),
        lambda p, x, u, series: x + u / series <= 5,
        lambda p, x, u, series: p.model.der(x) == series,
        lambda p, x, u, series: p.integral(series * u),
        lambda p, x, u, series: p.subject_to(series >= x),
        lambda p, x, u, series: p.minimize(p.integral(u * series.to_numpy())),
        lambda p, x, u, series: p.subject_to(u <= ca.fmax(x, series)),
        lambda p, x, u, series: (
            p.model.equation(p.model.algebraic("y") == u * series.to_numpy()) or p.solve()
        ),
    ],
)
def test_a_series_in_an_expression(integrator, series, write):
    with pytest.raises(ocp.ModelError, match=r"m\.input\(name\)"):
        write(*filling(integrator), series)


def test_a_series_may_be_a_vector(integrator):
    m, x, _ = integrator()
    level = m.parameter("level", 0, free=True)
    m.connect("u", 1)
    m.output("shares", x * pd.Series({"east": 0.25, "west": 0.75}))
    p = ocp.Problem(m, 2)
    p.minimize(ca.sumsqr(level - pd.Series([4.0, 1, 2, 3], HOURS)))
    solution = p.solve(ocp.Radau(2))
    assert [solution["level"], *solution.at("shares", 2)] == approx([2.5, 0.5, 1.5])


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copied_component(copied):
    m = ocp.Model()
    first = m.add(models.Battery(capacity_kwh=10, max_power_kw=5))
    with pytest.raises(ocp.ModelError, match="'second' is a copy"):
        m.add(copied(first), "second")


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_is_changed_on_its_own(integrator, copied):
    p, x, u = filling(integrator)
    limited, model = copied(p), copied(p.model)
    limited.subject_to(u <= 0.25)
    model.output("capped", x, max=1)
    capped = ocp.Problem(model, 2)
    capped.maximize(capped.final(x))
    assert [each.solve().objective for each in (p, limited, capped)] == approx([2, 0.5, 1], abs=1e-6)


def battery():
    return models.Battery(capacity_kwh=10, max_power_kw=5)


@pytest.mark.parametrize(
    ("make", "name", "advice"),
    [
        (lambda p: battery(), "max_soc", "new one with max_soc="),
        (lambda p: battery(), "soc_max", "new one with max_soc="),
        (lambda p: battery(), "capacity_kwh", "new one with capacity_kwh="),
        (lambda p: battery(), "soc", "start="),
        (lambda p: p.model, "time_unit", "new one with time_unit="),
        (lambda p: p.model, "u", "m.connect"),
        (lambda p: p.model["x"], "max", "p.subject_to"),
        (lambda p: p.model["x"], "value", "sol.resolve"),
        (lambda p: p.model["u"], "max_switches", "where it is declared"),
        (lambda p: p, "horizon", "new one with horizon="),
        (lambda p: p, "objective", "p.minimize"),
        (lambda p: p, "model", "new Problem"),
        (lambda p: ocp.Radau(), "tolerance", "new one with tolerance="),
        (lambda p: ocp.MixedInteger(), "gap", "new one with gap="),
        (lambda p: ocp.Shooting(), "time_limit", "new one with time_limit="),
        (lambda p: ocp.MPC(p, step=1), "horizon", "new one with horizon="),
        (lambda p: ocp.MPC(p, step=1), "step", "new one with step="),
        (lambda p: models.Tariff(0.2), "export_price", "new one with export_price="),
        (lambda p: models.Relay("x", "u", on_at=0, off_at=1, on=1), "off_at", "new one with off_at="),
    ],
)
def test_a_setting_that_would_have_no_effect(integrator, make, name, advice):
    target = make(filling(integrator)[0])
    with pytest.raises(ocp.ModelError, match=advice):
        setattr(target, name, 0.8)


def test_attributes_of_ones_own_may_be_set():
    class Leased(models.Battery):
        def __init__(self, size):
            super().__init__(capacity_kwh=2 * size, max_power_kw=size)
            self.capacity_kwh = 2 * size

    own = battery()
    own.owner, own.capacity_kwh, own.name = "us", 10, "store"
    assert (own.owner, own.capacity_kwh, own.name, Leased(3).capacity_kwh) == ("us", 10, "store", 6)


@pytest.mark.parametrize(
    "change",
    [
        lambda p, x, u: p.subject_to(u <= 0.5),
        lambda p, x, u: p.maximize(p.final(x) - 2 * p.integral(u**2)),
        lambda p, x, u: p.model.output("capped", x, max=1),
    ],
)
def test_a_change_after_the_problem_was_taken(integrator, change):
    p, x, u = filling(integrator)
    solution, controller = p.solve(), ocp.MPC(p, step=1)
    p.model.output("harmless", 2 * x)
    assert solution.resolve().objective == approx(2) and controller.step(0, {"x": 0})["u"] == approx(1)
    change(p, x, u)
    with pytest.warns(ocp.ResultWarning, match=r"p\.guess\(sol\) and p\.solve\(\)"):
        solution.resolve()
    with pytest.warns(ocp.ResultWarning, match="Make a new MPC"):
        controller.step(1, {"x": 1})
    p.guess(solution)
    assert p.solve().objective < 1.001


@pytest.mark.parametrize("name", ["[zone 1] air", "[a, b]", "]["])
def test_a_name_with_brackets(name):
    m = ocp.Model()
    x = m.state(name, start=[1, 2], size=2)
    m.equation(m.der(x) == -x)
    assert ocp.simulate(m, 1).at(name, 1) == approx(np.array([1, 2]) / math.e)


def charging(end, **limit):
    m = ocp.Model(time_unit="h")
    stored, power = m.state("stored", start=20), m.control("power", min=0, max=7)
    m.equation(m.der(stored) == power)
    needed = ocp.held(pd.Series([10.0] * 7 + [50.0], range(8)))
    p = ocp.Problem(m, end, {m.input("needed"): needed})
    p.subject_to(stored >= m["needed"], name="ready", **limit)
    p.minimize(p.integral(power))
    return p


def test_a_limit_that_is_due_at_the_very_end():
    p = charging(7)
    with pytest.warns(ocp.ResultWarning, match="'ready' tightens just as the horizon ends.* by 30"):
        p.solve()
    p.subject_to(p.final("stored") >= 50)
    assert [each.solve().objective for each in (p, charging(7.5), charging(6))] == approx(
        [30, 30, 0], abs=1e-4
    )


def test_a_model_too_large_for_the_memory(monkeypatch):
    monkeypatch.setattr("ocp.support.memory._free_bytes", lambda: 1e8)
    m = ocp.Model()
    x = m.state("x", size=8000, start=1)
    m.equation(m.der(x) == -x)
    with pytest.raises(ocp.ModelError, match=r"8,000 equations.*the limit is"):
        ocp.simulate(m, 1)
