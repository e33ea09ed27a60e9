"""Closed loops, against the open-loop optimum and closed forms."""

import itertools
import logging
import math

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp import models
from ocp.problem import specification_of

PRICES = pd.Series([3.0, 1.0, 4.0, 2.0, 1.5, 3.5, 2.5, 2.0], range(8))
METHODS = {"default": None, "milp": ocp.MixedInteger(), "dp": ocp.DynamicProgramming(grid={"u": 5})}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def store(leak=0.0, **control):
    m = ocp.Model()
    x, u = m.state("x", start=1, min=0, max=2), m.control("u", **{"min": 0, "max": 2} | control)
    m.equation(m.der(x) == u - m.input("demand") - m.parameter("leak", leak) * x)
    price = m.input("price")
    p = ocp.Problem(m, 8, {price: ocp.held(PRICES), "demand": 0.5})
    p.minimize(p.integral(price * u))
    return p, x, u, price


EXTRAS = {
    "end": lambda p, x, u, c: p.subject_to(p.final(x) >= p.initial(x)),
    "peak": lambda p, x, u, c: p.minimize(p.integral(c * u) + 1.2 * p.peak(u)),
    "peak when": lambda p, x, u, c: p.minimize(p.integral(c * u) + 3 * p.peak(u, when=[(1, 2), (4, 5)])),
    "mean peak": lambda p, x, u, c: p.minimize(
        p.integral(c * u) + 5 * p.peak(u, over=[(0, 3), (3, 6), (6, 8)])
    ),
    "budget": lambda p, x, u, c: p.subject_to(p.integral(u * (c < 2)) <= 1.5),
    "mean": lambda p, x, u, c: p.subject_to(p.integral(u) / p.duration >= 0.6),
    "swing": lambda p, x, u, c: p.subject_to(p.peak(u) + p.peak(u * c) <= 3),
    "samples": lambda p, x, u, c: p.subject_to([p.at(x, 3) >= 2, p.at(x, 7) >= p.at(x, 2)]),
}


@pytest.mark.parametrize("method", [None, ocp.MixedInteger()], ids=["radau", "milp"])
@pytest.mark.parametrize("extra", EXTRAS)
def test_a_shrinking_horizon_on_the_model_is_the_open_loop_optimum(method, extra):
    p, x, u, price = store()
    EXTRAS[extra](p, x, u, price)
    best, controller = p.solve(ocp.MixedInteger(8)), ocp.MPC(p, method, step=1)
    applied = controller.simulate().at(u, np.arange(8) + 0.5)
    assert set(controller.log["status"]) == {"solved"}
    # The whole problem, with the control tied to what was applied, gives its true cost or is infeasible.
    tied = specification_of(p).add_signal("applied", ocp.held(pd.Series(applied.to_numpy(), range(8))))
    p.subject_to([u <= tied + 1e-6, u >= tied - 1e-6])
    assert p.solve(ocp.MixedInteger(8)).objective == pytest.approx(best.objective, abs=1e-4)


@every_method
def test_one_step_predictions_match_the_plant(method):
    p, x, *_ = store(leak=0.2)
    controller, state = ocp.MPC(p, method, step=1, horizon=3), 1.0
    for time in range(6):
        u = controller.step(time, {"x": state})["u"]
        state = (u - 0.5) / 0.2 + (state - (u - 0.5) / 0.2) * math.exp(-0.2)
        assert controller.plan.at(x, time + 1) == pytest.approx(state, abs=1e-12 if method else 1e-7)
        assert controller.plan["x"].index[[0, -1]].tolist() == [time, min(time + 3, 8)]


def test_a_sliding_program_is_built_once_and_matches_fresh_solves(monkeypatch):
    from ocp.methods.radau import sliding

    builds, original = [], sliding.Collocation
    monkeypatch.setattr(sliding, "Collocation", lambda *given: builds.append(1) or original(*given))

    def tracking(horizon, start):
        m = ocp.Model()
        x, u = m.state("x", start=start), m.control("u")
        m.equation(m.der(x) == u - x**3 + m.time / 10)
        p = ocp.Problem(m, horizon, {m.input("aim"): math.sin})
        p.minimize(p.integral((x - m["aim"]) ** 2 + 0.1 * u**2) + p.final(x) ** 2)
        return p

    controller = ocp.MPC(tracking(10, 0), step=0.5, horizon=3)
    for time, state in ((0, 0), (0.5, 0.4), (2, -0.3)):
        fresh = tracking((time, time + 3), state).solve(ocp.Radau(6, controls="constant"))
        assert controller.step(time, {"x": state})["u"] == pytest.approx(fresh.at("u", time + 0.25), abs=1e-6)
    assert len(builds) == 1


@pytest.mark.parametrize("method", [ocp.DynamicProgramming(), ocp.MixedInteger(), ocp.Radau()], ids=repr)
def test_dwell_times_and_switches_carry_over(method):
    m = ocp.Model()
    on, price = m.control("on", binary=True, min_on=3, min_off=2, max_switches=3), m.input("price")
    p = ocp.Problem(m, 12, {price: ocp.held(pd.Series([-5.0, 1] * 6, range(12)))})
    p.minimize(p.integral(price * on))
    applied = ocp.MPC(p, method, step=1, horizon=1).simulate().at(on, np.arange(12) + 0.5)
    assert [(value, len(list(run))) for value, run in itertools.groupby(applied)] == [(1, 3), (0, 3), (1, 6)]


@every_method
def test_a_measurement_outside_a_bound_is_softened_and_logged(method, caplog):
    controller = ocp.MPC(store()[0], method, step=1, horizon=3)
    with caplog.at_level(logging.WARNING, "ocp"):
        assert controller.step(0, {"x": -0.05})["u"] > 0.55  # though the price is high
    assert "softened" in caplog.text and "x.min" in controller.log["note"].iloc[0]
    controller.step(1, {"x": 1})
    assert controller.log["status"].tolist() == ["softened", "solved"]


def test_a_failing_forecast_is_replaced_by_the_last_and_then_by_the_fallback():
    def forecast(now, until):
        if now:
            raise ConnectionError("no answer")
        return {"demand": 1.0}

    controller = ocp.MPC(
        store()[0], ocp.MixedInteger(), step=1, horizon=3, forecast=forecast, fallback={"u": 0.5}
    )
    with pytest.warns(ocp.ResultWarning, match="4 of 5 steps"):
        run = controller.simulate(until=5)
    assert controller.log["status"].tolist() == ["solved"] + ["old forecast"] * 2 + ["fallback"] * 2
    assert run.at("u", np.arange(5) + 0.5).tolist() == pytest.approx([0, 1.5, 0, 0.5, 0.5])
    assert "no answer" in controller.log["note"].iloc[-1]


def test_missing_measurements_are_estimated_with_the_inputs_that_were_measured():
    controller = ocp.MPC(store()[0], ocp.MixedInteger(), step=1)
    assert controller.step(0, {"x": 1.5}) == {"u": 0}
    controller.step(1.01, {"x": math.nan, "demand": 0.2})
    assert controller.plan["x"].iloc[0] == pytest.approx(1.3)
    assert controller.log["estimated"].tolist() == ["", "x"] and controller.log.index[1] == 1


def test_an_event_counts_only_once_it_is_announced():
    applied = {}
    for at in (None, 0, 4):
        controller = ocp.MPC(store()[0], ocp.MixedInteger(), step=1)
        if at is not None:
            controller.announce({"price": 100}, during=(4, 5), at=at)
        run = controller.simulate()
        applied[at] = run.at("u", np.arange(8) + 0.5).to_numpy()
    assert applied[None][4] > 0 == applied[0][4] == applied[4][4] and run.at("price", 4.5) == 100
    assert applied[4][:4] == pytest.approx(applied[None][:4]) and applied[0][3] > applied[None][3]


def test_another_plant_with_other_names_and_timestamps():
    def house(name, resistance):
        m = ocp.Model()
        pump = m.add(models.HVAC(max_heating_kw=8, heating_cop=3), f"{name}_pump")
        rc = models.RCNetwork(
            capacities_kwh_per_k={"air": 2}, resistances_k_per_kw={("air", "out"): resistance}, start_c=20,
            boundaries_c={"out": m.input("outdoor")}, heat_kw={"air": pump.heat_kw},
        )  # fmt: skip
        return m, m.add(rc, name)["air"], pump

    hours = pd.date_range("2026-03-28 20:00", periods=13, freq="h", tz="Europe/Lisbon")
    m, air, pump = house("model", 5)
    p = ocp.Problem(m, (hours[0], hours[-1]), {"outdoor": pd.Series(0.0, hours)})
    p.subject_to(air >= 20, name="comfort")
    p.minimize(models.imported_energy(p, pump.power_kw))
    controller = ocp.MPC(p, step="1h", horizon="3h")
    names = {
        "measure": {"model.air": "real.air"},
        "controls": {"model_pump.heating_kw": "real_pump.heating_kw"},
    }
    run = controller.simulate(house("real", 4)[0], **names)
    # Unaided, the leakier house would sink to 16 °C.
    assert run["real.air"].min() > 19.4 and "softened" in set(controller.log["status"])
    assert controller.log.index.equals(hours[:-1].rename("time"))


def test_a_failed_solve_follows_the_previous_plan(monkeypatch):
    controller = ocp.MPC(store()[0], ocp.MixedInteger(), step=1, horizon=2)
    controller.step(0, {"x": 0.5})

    def fail(*_):
        raise ocp.SolveError("out of time", "time limit")

    monkeypatch.setattr(controller._planning, "_run", fail)
    assert [controller.step(time, {"x": 0})["u"] for time in (1, 2)] == pytest.approx([0.5, 0])
    assert controller.log["status"].tolist() == ["solved", "previous plan", "fallback"]


@pytest.mark.parametrize("binary", [False, True])
def test_collocation_holds_its_controls_across_a_jump_within_a_step(binary):
    m = ocp.Model()
    u, allowed = m.control("u", min=0, max=1, binary=binary), m.input("allowed")
    p = ocp.Problem(m, 4, {allowed: 1})
    p.subject_to(u <= allowed)
    p.maximize(p.integral(u))
    controller = ocp.MPC(p, ocp.Radau(), step=1, horizon=2)
    controller.simulate(until=1)  # an event announced after one run counts in the next
    controller.announce({"allowed": 0}, during=(1.5, 2.5))
    assert controller.simulate().means(u, 1).tolist() == pytest.approx([1, 0, 0, 1], abs=1e-6)


def test_a_second_call_for_the_same_time_corrects_the_first():
    p, x, u, price = store()
    p.subject_to(p.final(x) >= p.initial(x))
    p.minimize(p.integral(price * u))
    controller = ocp.MPC(p, ocp.MixedInteger(), step=1)
    controller.step(0, {"x": 2})
    assert controller.step(0, {"x": 0.5}) == {"u": 0} and controller.plan["x"].iloc[-1] == pytest.approx(0.5)
    controller.step(1, {})
    controller.step(1, {"demand": 0.1})
    assert controller.plan["x"].iloc[0] == pytest.approx(0.4)


def test_skipped_steps_ask_the_forecast_for_the_gap():
    m = ocp.Model()
    m.equation(m.der(m.state("x", start=0)) == m.input("wave") + m.control("u", min=0, max=1))
    p = ocp.Problem(m, 20)
    p.subject_to(p.at("x", 1) <= 5)
    p.minimize(p.integral("u"))
    controller = ocp.MPC(p, ocp.MixedInteger(), step=1, horizon=2, forecast=lambda *_: {"wave": math.sin})
    controller.step(2, {"x": 0})  # late, so that the limit at 1 is past
    controller.step(10, {})
    assert controller.plan["x"].iloc[0] == pytest.approx(math.cos(2) - math.cos(10), abs=1e-4)


def test_a_ramp_goes_on_from_what_was_applied():
    m = ocp.Model()
    u = m.control("u", min=0, max=9)
    p = ocp.Problem(m, 6)
    p.subject_to([m.der(u) <= 0.5, m.der(u) >= -0.5])
    p.maximize(p.integral(u))
    controller, applied = ocp.MPC(p, ocp.MixedInteger(), step=1, horizon=2), [0]
    for time in range(3):
        applied.append(controller.step(time, {"u": applied[-1]})["u"])
    assert applied[1:] == pytest.approx([0.25, 0.75, 1.25])


@pytest.mark.parametrize("method", [ocp.MixedInteger(), ocp.Radau(max_iterations=500)], ids=["milp", "ipopt"])
def test_a_contract_is_met_by_windows_shorter_than_its_event(method):
    battery = models.Battery(capacity_kwh=2, max_power_kw=0.5, start_soc=1)
    house = models.Household([models.Load(2), battery])
    service = models.InterruptibleService(contract_kw=0.5, baseline_kw=2, penalty_per_kwh=5, hours=(0, 4))
    p = ocp.Problem(house, ("2026-01-15", "2026-01-15 04:00"))
    p.minimize(service.cost(p, house.power_kw) - 0.1 * p.final(battery.soc))
    run = ocp.MPC(p, method, step="1h", horizon="2h").simulate()
    assert service.cost(run, house.power_kw) == pytest.approx(0, abs=1e-5)


def test_bad_use():
    p, x, *_ = store()
    controller = ocp.MPC(p, step=1)
    for arguments, message in (
        ((8, {"x": 1}), "outside"),
        ((2, {}), "measurement of 'x'"),
        ((0, {"y": 1}), "'y'"),
    ):
        with pytest.raises(ocp.ModelError, match=message):
            controller.step(*arguments)
    controller.step(2, {x: 1})
    with pytest.raises(ocp.ModelError, match="reset"):
        controller.step(1, {"x": 1})
    for options, message in (
        ({"horizon": 0.5}, "horizon"),
        ({"fallback": {"u": 9}}, "fallback"),
        ({"forecast": PRICES}, "function"),
    ):
        with pytest.raises(ocp.ModelError, match=message):
            ocp.MPC(p, step=1, **options)


def battery(hours):
    m = ocp.Model(time_unit="h")
    soc, u = m.state("soc", start=5, min=0, max=100), m.control("u", min=-3, max=3)
    m.equation(m.der(soc) == u)
    return ocp.Problem(m, hours), soc, u


def test_a_past_sample_is_the_measured_one():
    p, soc, u = battery(6)
    p.subject_to(p.final(soc) >= p.at(soc, 1) + 1)
    p.minimize(p.integral(u**2))
    controller = ocp.MPC(p, step=1)
    controller.step(0, {"soc": 5})
    assert controller.step(1, {"soc": 7})["u"] == pytest.approx(1 / 5, abs=1e-6)


def test_a_late_first_step_stands_for_the_start():
    p, soc, u = battery(24)
    p.subject_to(p.integral(u) / p.duration >= 1)
    p.subject_to(p.final(soc) >= p.at(soc, 3) + 50)
    p.minimize(p.integral(u**2))
    controller = ocp.MPC(p, step=1, horizon=4)
    assert controller.step(12, {"soc": 5})["u"] == pytest.approx(1, abs=1e-6)
    assert "'soc at t = 3 h' is left out" in controller.log["note"].iloc[0]

    p, soc, u = battery(8)
    p.subject_to(p.final(soc) >= p.initial(soc))
    p.minimize(p.integral(u))
    controller = ocp.MPC(p, step=1)
    controller.step(0.05, {"soc": 6})
    assert controller.plan.at("soc", 8) == pytest.approx(6, abs=1e-6)


def test_the_method_suits_a_term_beyond_the_first_window():
    p, soc, _ = battery(4)
    p.model.control("on", binary=True)
    p.minimize(p.integral(p.model["on"]) + (p.at(soc, 4) - 8) ** 2)
    controller = ocp.MPC(p, step=1, horizon=2)
    assert controller.simulate().at("soc", 4) == pytest.approx(8, abs=1e-3)
    assert set(controller.log["status"]) == {"solved"}


def test_an_empty_forecast_is_a_failed_one():
    p, _, u = battery(4)
    p = ocp.Problem(p.model, 4, {p.model.input("wanted"): 1})
    p.minimize(p.integral((u - p.model["wanted"]) ** 2))
    controller = ocp.MPC(p, step=1, forecast=lambda now, until: None if now else {"wanted": 2})
    assert [controller.step(time, {"soc": 5})["u"] for time in (0, 1)] == pytest.approx([2, 2], abs=1e-6)
    assert controller.log["status"].tolist() == ["solved", "old forecast"]


@pytest.mark.parametrize("kind", ["policy", "mpc"])
def test_a_controller_keeps_its_clock_in_a_simulation_that_starts_later(kind):
    hours = pd.date_range("2026-01-15", periods=5, freq="h", tz="Europe/Amsterdam")
    m, wanted = ocp.Model(time_unit="s"), {"wanted": ocp.held(pd.Series([0.0, 1, 2, 3, 3], hours))}
    x, u = m.state("x", start=0, min=-1, max=9), m.control("u", min=0, max=4)
    m.equation(3600 * m.der(x) == u)
    m.input("wanted")
    p = ocp.Problem(m, (hours[0], hours[-1]), wanted)
    p.minimize(p.integral((u - m["wanted"]) ** 2) / 3600)
    act = p.solve(ocp.DynamicProgramming(4)).policy if kind == "policy" else ocp.MPC(p, step="1h").step
    run = ocp.simulate(
        m, (hours[2], hours[-1]), wanted, controller=lambda time, seen: act(time, {"x": seen["x"]}), step="1h"
    )
    assert run.means("u", "1h").tolist() == pytest.approx([2, 3], abs=1e-5)


def test_an_on_off_plan_is_kept_although_its_soft_cost_is_misjudged():
    m = ocp.Model(time_unit="h")
    x = m.state("x", start=2.5)
    on = m.control("on", binary=True)
    trickle = m.control("trickle", min=0, max=0.1)
    m.equation(m.der(x) == 4 * on + trickle)
    p = ocp.Problem(m, 2)
    p.subject_to(x >= 4, soft=2.0)
    p.minimize(p.integral(0.1 * (on + trickle)))
    assert ocp.MPC(p, ocp.Radau(), step=1).simulate().means(on, 1).tolist() == pytest.approx([1, 0])
