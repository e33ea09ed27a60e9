"""Solving again, and the sensitivities that it lets us check by differences."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp

HOURS = np.arange(24.0)
PRICE = 0.2 + 0.1 * np.sin(HOURS * np.pi / 12) + 0.001 * HOURS


def heating(price=PRICE, lowest=20.0, start=21.0, most=4.0, last=21.0, sign=1):
    m = ocp.Model()
    room, heat = m.state("room", start=start, max=22), m.control("heat", min=0, max=most)
    m.equation(8 * m.der(room) == heat - 0.15 * room)
    p = ocp.Problem(m, 24, {m.input("price"): ocp.held(pd.Series(price, HOURS))})
    p.subject_to(room >= m.parameter("lowest", lowest), name="comfort")
    p.subject_to(p.final(room) == last, name="handover")
    (p.minimize if sign > 0 else p.maximize)(sign * p.integral(m["price"] * heat + 0.002 * heat**2))
    return p


@pytest.mark.parametrize(
    ("change", "fresh"),
    [
        (
            {"inputs": {"price": ocp.held(pd.Series(PRICE + 0.01 * np.cos(HOURS), HOURS))}},
            {"price": PRICE + 0.01 * np.cos(HOURS)},
        ),
        ({"parameters": {"lowest": 20.1}}, {"lowest": 20.1}),
        ({"start": {"room": 20.9}}, {"start": 20.9}),
    ],
)
def test_resolve_matches_a_fresh_solve_in_fewer_iterations(monkeypatch, change, fresh):
    first, expected = heating().solve(ocp.Radau(48)), heating(**fresh).solve(ocp.Radau(48))
    before = first["room"].copy()
    monkeypatch.setattr("ocp.methods.radau.solving.collocation.Transcription", None)  # nothing may be rebuilt
    again = first.resolve(**change)
    assert again.objective == approx(expected.objective, rel=1e-8)
    assert again.verify().objective == approx(expected.verify().objective, rel=1e-6)
    assert again.stats.iterations < expected.stats.iterations
    assert first.resolve().objective == approx(first.objective, rel=1e-8)
    pd.testing.assert_series_equal(first["room"], before)


def test_resolve_rebuilds_when_the_jumps_move():
    price = ocp.held(pd.Series([0.1, 0.3, 0.3], [0, 7.3, 24]))
    again = heating().solve(ocp.Radau(24)).resolve(inputs={"price": price})
    assert again.integral("price") == approx(0.73 + 0.3 * 16.7)


def test_resolve_follows_a_changed_window_and_sign(integrator):
    m, _, u = integrator(min=-1, max=2)
    on = m.input("on")
    p = ocp.Problem(m, 2, {on: ocp.held(pd.Series([1, -1]))})
    p.subject_to(u >= 0.5, when=on > 0)
    p.minimize(p.integral(on * ca.fmax(u, 0) + 0.1 * u))
    first = p.solve(ocp.Radau(2))
    again = first.resolve(inputs={"on": ocp.held(pd.Series([-1, 1]))})
    assert first.at(u, [0.5, 1.5]).tolist() == approx([0.5, 2])
    assert again.at(u, [0.5, 1.5]).tolist() == approx([2, 0.5])


def test_resolve_keeps_the_promise_of_the_default_method():
    again = heating().solve().resolve(parameters={"lowest": 20.5})
    assert again.verify().ok
    assert again.objective == approx(heating(lowest=20.5).solve(ocp.Radau(960)).objective, rel=1e-3)


def test_resolve_checks_its_arguments():
    first = heating().solve(ocp.Radau(24))
    with pytest.raises(ocp.InfeasibleError, match="comfort"):
        first.resolve(start={"room": 19})
    with pytest.raises(ocp.ModelError, match="'room' is not a parameter"):
        first.resolve(parameters={"room": 1})
    assert first.resolve().objective == approx(first.objective)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("name", "argument", "value", "loosening"),
    [("comfort", "lowest", 20, -1), ("heat.max", "most", 4, 1), ("handover", "last", 21, 1)],
)
def test_shadow_prices_match_finite_differences(name, argument, value, loosening, sign):
    method, step = ocp.Radau(48), 1e-4
    looser, tighter = (heating(**{argument: value + loosening * s}).solve(method) for s in (step, -step))
    price = heating(sign=sign).solve(method).shadow_price(name)
    assert price == approx((tighter.objective - looser.objective) / (2 * step), rel=1e-3)
    assert abs(price) > 0.01


@pytest.mark.parametrize("sign", [1, -1])
def test_the_first_costate_is_the_worth_of_the_start(sign):
    solution = heating(sign=sign).solve(ocp.Radau(48))
    warmer, cooler = (solution.resolve(start={"room": 21 + step}).objective for step in (1e-4, -1e-4))
    assert solution.costate("room").iloc[0] == approx((warmer - cooler) / 2e-4, rel=1e-4)


def test_a_start_may_be_a_rounding_error_outside_its_limit():
    first = heating().solve(ocp.Radau(24))
    assert first.resolve(start={"room": 22 + 1e-8}).objective == approx(
        first.resolve(start={"room": 22}).objective
    )


def test_a_start_from_an_initial_equation_is_not_replaced_silently():
    m = ocp.Model()
    m.equation(m.der(m.state("x", start=m.parameter("first", 1))) == 1)
    with pytest.raises(ocp.ModelError, match="'x' follows from an initial equation"):
        ocp.Problem(m, 1).solve().resolve(start={"x": 2})


def test_a_control_that_was_idle_can_be_needed(integrator):
    m, x, u = integrator(start=1)
    y = m.algebraic("y")
    m.equation(y == x)
    p = ocp.Problem(m, 1)
    p.subject_to(p.final(y) >= 1)
    p.minimize(p.integral(u**2))
    assert p.solve(ocp.Radau(2)).resolve(start={"x": 0}).objective == pytest.approx(1, rel=1e-6)
