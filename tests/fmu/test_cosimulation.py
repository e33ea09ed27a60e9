import numpy as np
import pandas as pd
import pytest
from fmu_builder import BUILDING
from heating_problem import heating_problem, native_building
from pytest import approx

import ocp
from ocp import fmu, models

LAG = {"states": {"x": {"start": 0}}, "inputs": {"u": {"start": 0}}, "outputs": {"y": {}, "twice": {}}}
LAG |= {
    "parameters": {"tau": {"start": 100, "min": 1}},
    "equations": "der_x = (u - x) / tau; y = x; twice = 2 * u",
}


@pytest.mark.parametrize("version", [2, 3])
def test_open_loop_with_a_jump(make_fmu, version):
    run = ocp.simulate(
        fmu.load(make_fmu(**LAG, substeps=20, version=version)),
        300,
        {"u": ocp.held(pd.Series([1, 0], [0, 155.5]))},
    )
    assert run.at("y", 300) == approx((1 - np.exp(-1.555)) * np.exp(-1.445), rel=1e-6)
    assert run.integral("twice") == approx(311, rel=1e-9)


@pytest.mark.parametrize("version", [2, 3])
def test_closed_loop_joined_to_a_native_state(make_fmu, version):
    m = ocp.Model()
    plant = m.add(fmu.load(make_fmu(**LAG, substeps=20, version=version), controls="u"), "plant")
    m.equation(m.der(m.state("total", start=0)) == plant["y"])
    run = ocp.simulate(m, 200, controller=lambda t, values: {"plant.u": 1 - values["plant.y"]}, step=100)
    first = 1 - 1 / np.e
    assert run.at("plant.y", 200) == approx(1 / np.e + (first - 1 / np.e) / np.e, rel=1e-6)
    assert run.at("total", 100) == approx(100 / np.e, rel=1e-5)


def test_a_relay_acts_within_a_step(make_fmu):
    m = fmu.load(make_fmu(**LAG, substeps=5), controls="u", step_s=0.5)
    run = ocp.simulate(m, 400, controller=models.Relay("y", "u", on_at=0.4, off_at=0.6, on=1))
    assert run["y"].loc[100:].agg(["min", "max"]).tolist() == approx([0.4, 0.6], abs=0.003)


def test_a_step_that_is_too_long_warns(make_fmu):
    with pytest.warns(ocp.ResultWarning, match="halving the step of 50 s"):
        ocp.simulate(fmu.load(make_fmu(**LAG, substeps=1), step_s=50), 300, {"u": 1})


def test_a_fixed_step(make_fmu):
    path = make_fmu(**LAG, substeps=50, fixed_step=10)
    with pytest.raises(ocp.ModelError, match="Give step_s"):
        fmu.load(path)
    assert ocp.simulate(fmu.load(path, step_s=10), 300, {"u": 1}).at("y", 300) == approx(
        1 - np.exp(-3), rel=1e-6
    )
    with pytest.raises(ocp.SolveError, match="failed to take a step"):
        ocp.simulate(fmu.load(path, step_s=7), 300, {"u": 1})


def test_shooting_finds_the_optimum_of_collocation(make_fmu):
    m = fmu.load(make_fmu(**BUILDING, substeps=4), controls="Q", outputs=["P", "Ti"])
    with pytest.raises(ocp.ModelError, match=r"Co-Simulation.*ocp\.Shooting"):
        (p := heating_problem(m)).solve(ocp.Radau(6))
    solution = p.solve(ocp.Shooting(6))
    exact = heating_problem(native_building()).solve(ocp.Shooting(6))
    assert solution.objective == approx(exact.objective, rel=1e-4)
    assert solution.verify().objective_error < 1e-4


def test_shooting_against_a_closed_form(make_fmu):
    m = fmu.load(make_fmu(**LAG, substeps=4), controls={"u": (-5, 5)})
    p = ocp.Problem(m, 200)
    p.subject_to(p.final("y") == 1, name="goal")
    p.minimize(p.integral(m["u"] ** 2))
    gains = np.diff(np.exp(np.linspace(-2, 0, 25)))  # of each held value on the final output
    solution = p.solve()
    assert solution.objective == approx(200 / 24 / (gains @ gains), rel=1e-5)
    assert solution.verify().ok
    with pytest.raises(ocp.InfeasibleError, match=r"'goal' by 0\.9"):
        p.solve(ocp.Shooting(2)).resolve(parameters={"tau": 1e4})
    with pytest.raises(ocp.SolveError, match="time limit"):
        p.solve(ocp.Shooting(8, time_limit=0.1))


def test_calibration_by_shooting(make_fmu):
    times = np.linspace(0, 300, 7)
    m = fmu.load(make_fmu(**LAG, substeps=4), free={"tau": (10, 500)})
    assert ocp.calibrate(m, {"y": pd.Series(1 - np.exp(-times / 70), times)}, {"u": 1}).estimates == approx(
        {"tau": 70}, rel=1e-4
    )


def test_what_shooting_refuses(integrator):
    with pytest.raises(ocp.ModelError, match="min and max for the control 'u'"):
        ocp.Problem(integrator()[0], 1).solve(ocp.Shooting(2))
    with pytest.raises(ocp.ModelError, match="fixed horizon"):
        ocp.Problem(integrator(min=0, max=1)[0], ocp.Free(1)).solve(ocp.Shooting(2))


def test_nothing_falls_between_fixed_steps(make_fmu):
    spec = {"states": {"x": {"start": 0}}, "inputs": {"u": {"start": 0}}, "outputs": {"y": {}}}
    m = fmu.load(
        make_fmu(**spec, equations="der_x = u; y = x", substeps=1, fixed_step=900),
        controls={"u": (0, 1)},
        step_s=900,
    )
    with pytest.raises(ocp.ModelError, match=r"only every 900 s.*at t = 300 s"):
        ocp.simulate(m, "1h", controller=lambda t, values: {"u": t % 900 > 0}, step=300)
    p = ocp.Problem(m, "1h")
    p.subject_to(p.final("y") >= 1800)
    p.minimize(p.integral("u"))
    assert p.solve().objective == approx(1800, rel=1e-6)


def test_a_loop_through_direct_feedthrough_warns(make_fmu):
    path = make_fmu(**LAG, substeps=4)
    direct, dynamic = fmu.load(path, step_s=1), fmu.load(path, step_s=0.2)
    direct.connect("u", 1 + (direct.time > 5) - 0.4 * direct["twice"])
    with pytest.warns(ocp.ResultWarning, match="lags by a step"):
        assert ocp.simulate(direct, "20s").at("u", 1) == approx(1 / 1.8)  # the start is solved for
    dynamic.connect("u", 1 - dynamic["y"])
    assert ocp.simulate(dynamic, "50s").at("y", 50) == approx((1 - np.exp(-1)) / 2, rel=1e-3)


def test_a_free_switching_time_needs_shooting():
    m = ocp.Model()
    x = m.state("x", start=0)
    m.equation(m.der(x) == (m.time > m.parameter("switch", 1, free=True, min=0.1, max=3.9)))
    p = ocp.Problem(m, 4)
    p.minimize((p.final(x) - 1.5) ** 2)
    with pytest.raises(ocp.ModelError, match=r"switch.*ocp\.Shooting"):
        p.solve()
    assert p.solve(ocp.Shooting(1))["switch"] == approx(2.5, rel=1e-3)


def test_as_the_plant_of_a_predictive_controller(make_fmu):
    m = ocp.Model()
    x, u = m.state("x", start=0), m.control("u", min=0, max=2)
    m.equation(100 * m.der(x) == u - x)
    p = ocp.Problem(m, "300s")
    p.subject_to(p.final(x) >= 1)
    p.minimize(p.integral(u))
    plant = fmu.load(make_fmu(**LAG, substeps=20), controls="u", parameters={"tau": 200})
    controller = ocp.MPC(p, ocp.MixedInteger(), step="100s", horizon="100s")
    run, reached = controller.simulate(plant, measure={"x": "y"}), 0.0
    for _ in range(3):  # each step aims for 1 with the model's lag, and the slower plant falls short
        aimed = (1 - reached / np.e) / (1 - 1 / np.e)
        reached = aimed + (reached - aimed) * np.exp(-0.5)
    assert run.at("y", 300) == approx(reached, rel=1e-5)
