"""Results keep their meaning: as inputs, and in pickles."""

import json
import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp import models

HOURS = pd.date_range("2026-01-15", periods=25, freq="h", tz="Europe/Amsterdam")
INPUTS = {"price": ocp.held(pd.Series([0.15] * 7 + [0.25] * 9 + [0.4] * 5 + [0.2] * 4, HOURS))}
DAY = HOURS[0], HOURS[-1]


def heating(**control):
    m = ocp.Model(time_unit="s")
    room, on = m.state("room", start=20.5, min=20, max=22), m.control("on", **control or {"min": 0, "max": 1})
    m.equation(4 * 3600 * m.der(room) == 6 * on - 0.2 * (room - 2))
    m.output("cost", 6 * on * m.input("price") / 3600)
    p = ocp.Problem(m, DAY, INPUTS)
    p.minimize(p.integral("cost"))
    return p


RESULTS = {
    "refined": lambda: heating().solve(),
    "bounded": lambda: heating().solve(ocp.Radau(7, points=4, controls="bounded")),
    "constant": lambda: heating().solve(ocp.Radau(12, controls="constant")),
    "on/off": lambda: heating(binary=True).solve(ocp.MixedInteger(24)),
    "dynamic": lambda: heating().solve(ocp.DynamicProgramming(24)),
    "relay": lambda: ocp.simulate(
        heating().model, DAY, INPUTS, controller=models.Relay("room", "on", on_at=20, off_at=21, on=1)
    ),
}


@pytest.fixture(scope="module", params=RESULTS)
def result(request):
    return RESULTS[request.param]()


@pytest.mark.parametrize(
    "take", [lambda r: r["on"], lambda r: r.to_frame()["on"], lambda r: (6 * r["on"]).rename("heat") / 6]
)
def test_a_series_handed_back_replays_its_result(result, take):
    run = ocp.simulate(heating().model, DAY, INPUTS | {"on": take(result)})
    true = result.verify().simulation if isinstance(result, ocp.Solution) else result
    assert run.integral("cost") == approx(result.integral("cost"), rel=1e-8)
    assert run.at("room", HOURS).to_numpy() == approx(true.at("room", HOURS).to_numpy(), abs=1e-6)


def test_a_series_is_billed_as_its_result(result):
    bill = models.Tariff(INPUTS["price"]).bill(6 * result["on"])
    assert bill.total == approx(result.integral("cost"), rel=1e-4)


def test_a_state_handed_back_is_its_polynomial():
    plan, m = RESULTS["bounded"](), ocp.Model()
    m.equation(m.der(m.state("sum", start=0)) == m.input("room"))
    run = ocp.simulate(m, DAY, {"room": plan["room"]})
    assert run.at("room", HOURS).to_numpy() == approx(plan.at("room", HOURS).to_numpy(), abs=1e-9)


def test_steps_that_are_marked_or_changed():
    plan = RESULTS["on/off"]()

    def cost(series):
        return ocp.simulate(heating(binary=True).model, DAY, INPUTS | {"on": series}).integral("cost")

    assert cost(ocp.held(plan["on"])) == approx(plan.objective)
    assert cost(ocp.held(plan.to_frame())["on"]) == approx(plan.objective)
    assert cost(plan.means("on", "1h")) == approx(plan.objective)
    moved_by_hand = plan["on"].shift(-1).ffill()
    with pytest.warns(ocp.ResultWarning, match="just before each jump"):
        assert cost(ocp.held(moved_by_hand)) == approx(plan.objective)
    assert cost(ocp.held(ocp.interpolated(moved_by_hand))) == approx(plan.objective)
    with pytest.warns(ocp.ResultWarning, match="ramps between 0 and 1"):
        cost(pd.Series(plan["on"].to_numpy(), plan["on"].index))
    assert json.loads(json.dumps(plan.to_frame().attrs)) == plan.to_frame().attrs  # as to_parquet needs


def test_a_pickle_reads_like_its_result(result):
    back = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    pd.testing.assert_frame_equal(back.to_frame(), result.to_frame())
    assert back.at("room", "90min") == result.at("room", "90min")
    assert models.energy_cost(back, "on", "price") == approx(result.integral("cost") / 6)
    assert len(back.plot().axes) == 2
    if isinstance(result, ocp.Solution):
        assert (back.objective, back.stats) == (result.objective, result.stats)
        assert str(back.verify()) == str(result.verify())


def test_a_pickle_in_another_process(tmp_path, root):
    m = ocp.Model()
    x, y, u = m.state("x", start=1), m.algebraic("y"), m.control("u")
    line = ca.interpolant("line", "linear", [[-9, 9]], [-9, 9])
    m.equation([m.der(x) == u + m.input("w"), y == line(x) + m.time])
    p = ocp.Problem(m, 1, {"w": lambda time: 0.0})
    p.subject_to(u <= 9, when=m.time > 0.5, name="slack")
    p.minimize(p.integral(x**2 + u**2))
    (path := tmp_path / "plan.pickle").write_bytes(pickle.dumps(p.solve()))
    code = "import pickle, sys; s = pickle.load(open(sys.argv[1], 'rb')); "
    code += "print(s.verify().objective, s.at('y', 1))"
    printed = subprocess.check_output([sys.executable, "-c", code, path], cwd=root, text=True)
    assert list(map(float, printed.split())) == approx([np.tanh(1), 1 / np.cosh(1) + 1], abs=1e-6)


def test_what_a_pickle_cannot_do_is_said():
    p = heating()
    back = pickle.loads(pickle.dumps(p.solve()))
    with pytest.raises(ocp.ModelError, match="Read it by name"):
        back[p.model["room"]]
    with pytest.raises(ocp.ModelError, match=r"p\.guess\(solution\)"):
        back.resolve()
    p.guess(back)
    assert p.solve().objective == approx(back.objective, rel=1e-3)
    assert back.shadow_price("room.min") > 0


def test_a_sweep_returns_solutions_and_a_comparison_pickles():
    frame = ocp.sweep(lambda steps: heating().solve(ocp.MixedInteger(steps)), [24], workers=1, progress=False)
    comparison = pickle.loads(pickle.dumps(ocp.compare(heating(), [ocp.MixedInteger(24)])))
    assert frame["result"][0].integral("cost") == approx(comparison.solutions["MixedInteger"].objective)


@pytest.mark.parametrize(
    "take",
    [
        lambda r: r.to_frame().rename(columns={"on": "heat"})["heat"],
        lambda r: r.to_frame()["on"] + 0 * r.to_frame()["room"],
        lambda r: pd.DataFrame({"heat": r["on"]})["heat"],
        lambda r: ocp.held(pd.Series(r["on"].to_numpy(), r["on"].index)),
    ],
)
def test_steps_that_have_lost_their_mark(take):
    plan = RESULTS["constant"]()
    run = ocp.simulate(heating().model, DAY, INPUTS | {"on": take(plan)})
    assert run.integral("cost") == approx(plan.integral("cost"), rel=1e-8)


def test_a_renamed_column_of_a_stepped_plan():
    frame = RESULTS["on/off"]().to_frame().rename(columns={"on": "heat"})
    with pytest.warns(ocp.ResultWarning, match="just before each jump"):
        ocp.simulate(heating().model, DAY, INPUTS | {"on": frame["heat"]})


def test_values_just_before_each_step_are_no_steps():
    with pytest.warns(ocp.ResultWarning, match="just before each jump"):
        ocp.held(RESULTS["on/off"]().at("on", HOURS))
