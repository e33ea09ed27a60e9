"""Model Exchange FMUs against native models and closed forms."""

import os

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from fmu_builder import BUILDING
from heating_problem import heating_problem, native_building
from pytest import approx

import ocp
from ocp import fmu, models
from ocp.support import forking

VERSIONS = pytest.mark.parametrize("version", [2, 3])
METHOD = ocp.Radau(24)
LAG = {"states": {"x": {"start": 0}}, "inputs": {"u": {"start": 0}}}


@pytest.fixture(scope="module")
def native():
    return heating_problem(native_building()).solve(METHOD)


def uses_own_slopes(solution):
    return solution.trajectory.dae.externals[0].view.has_true_slopes


@pytest.mark.parametrize(
    ("spec", "options", "own_slopes"),
    [
        ({}, {}, True),
        ({"reverse_states": True}, {}, True),
        ({}, {"backend": "fmpy"}, False),
        ({"directional": False}, {}, False),
        ({"slope_factor": 1.01}, {}, False),
        ({"once": True}, {}, True),
        ({}, {"outputs": ["P", "loss"]}, False),
        ({"version": 3}, {}, True),  # its output lists no dependencies
        ({"version": 3, "directional": False, "reverse_states": True}, {}, False),
    ],
)
def test_the_same_optimum_as_the_native_model(make_fmu, native, spec, options, own_slopes):
    m = fmu.load(make_fmu(**BUILDING | spec), controls="Q", **options)
    solution = heating_problem(m).solve(METHOD)
    assert uses_own_slopes(solution) == own_slopes
    assert solution.objective == approx(native.objective, rel=1e-6)
    np.testing.assert_allclose(solution["Tw"], native["Tw"], atol=1e-4)
    assert solution.verify().objective == approx(native.verify().objective, rel=1e-5)


def test_native_text_and_compiled_agree(make_fmu, root, tmp_path, native):
    text = fmu.load_modelica(root / "tests/fmu/Building.mo", controls="Q")
    exported = fmu.load(fmu.export(native_building(), tmp_path / "exported.fmu"), controls="Q")
    for m in (text, fmu.load(make_fmu(**BUILDING), controls="Q"), exported):
        assert heating_problem(m).solve(METHOD).objective == approx(native.objective, rel=1e-6)


def test_default_settings(make_fmu):
    solution = heating_problem(fmu.load(make_fmu(**BUILDING), controls="Q")).solve()
    assert solution.objective == approx(
        heating_problem(native_building()).solve(ocp.Radau(480)).objective, rel=1e-3
    )
    assert solution.verify().ok


@pytest.mark.parametrize("backend", ["auto", "fmpy"])
def test_the_whole_programs_derivatives_match_differences(make_fmu, backend):
    solution = heating_problem(fmu.load(make_fmu(**BUILDING), controls="Q", backend=backend)).solve(
        ocp.Radau(3)
    )
    optimum = solution._solve_again.args[0]
    assembly, w = optimum.collocation.assembly, optimum.iterate.values
    steps = 1e-5 * np.maximum(np.abs(w), 1)
    expected = np.column_stack([assembly.values(w + s) - assembly.values(w - s) for s in np.diag(steps)]) / 2
    np.testing.assert_allclose(assembly.jacobian(w).toarray() * steps, expected, rtol=1e-5, atol=1e-11)


def test_names_units_bounds_and_nominals(make_fmu):
    m = fmu.load(
        make_fmu(**BUILDING), controls={"Q": (None, 6000)}, parameters={"Ro": 4e-3}, start={"Tw": 290}
    )
    declared = {variable.name: variable for variable in m._declared.named()}
    assert (declared["Q"].unit, declared["Q"].lower[0], declared["Q"].upper[0]) == ("W", 0, 6000)
    assert (declared["Ti"].unit, declared["Ti"].nominal[0], declared["Tout"].kind) == ("K", 300, "input")
    run = ocp.simulate(m, "1h", {"Q": 0, "Tout": 270})
    assert (run["Ro"], run.at("Ti", 0), run.at("Tw", 0)) == approx((4e-3, 293.65, 290))


def test_a_constraint_on_an_internal_variable_has_its_slope(make_fmu):
    results = []
    for m in (native_building(), fmu.load(make_fmu(**BUILDING), controls="Q", outputs=["P", "loss"])):
        p = heating_problem(m)
        p.subject_to(p.final(m["loss"]) >= 3700, name="loss")
        results.append(p.solve(METHOD))
    assert results[1].shadow_price("loss") == approx(results[0].shadow_price("loss"), rel=1e-4)
    assert results[0].shadow_price("loss") > 0


def test_parameters_at_loading_and_later(make_fmu, native):
    expected, path = native.resolve(parameters={"Ro": 4e-3}).objective, make_fmu(**BUILDING)
    early, late = fmu.load(path, controls="Q", parameters={"Ro": 4e-3}), fmu.load(path, controls="Q")
    assert heating_problem(early).solve(METHOD).objective == approx(expected, rel=1e-6)
    assert heating_problem(late).solve(METHOD).resolve(parameters={"Ro": 4e-3}).objective == approx(
        expected, rel=1e-6
    )


@VERSIONS
@pytest.mark.parametrize("once", [False, True])
def test_calibration_with_a_start_that_the_fmu_computes(make_fmu, version, once):
    path = make_fmu(
        parameters={"k": {"start": 1, "min": 0.01}, "level": {"start": 300}},
        states={"x": {}},
        inputs={"u": {"start": 0}},
        initial="x = level + u",
        equations="der_x = -k * x",
        version=version,
        once=once,
    )
    times = np.linspace(0, 2, 9)
    fit = ocp.calibrate(
        fmu.load(path, free=["k", "level"]),
        {"x": pd.Series(283 * np.exp(-0.6 * times), times)},
        {"u": 3},
        horizon=(0, "2s"),
    )
    assert fit.estimates == approx({"k": 0.6, "level": 280}, rel=1e-5)


@VERSIONS
def test_explicit_time_over_days(make_fmu, version):
    m = fmu.load(
        make_fmu(**LAG, equations="der_x = u + (time > 2e5) * sin((time - 2e5) / 3e4)", version=version),
        controls="u",
    )
    p = ocp.Problem(m, "72h")
    p.subject_to(p.final("x") == 0)
    p.minimize(p.integral(m["u"] ** 2))
    assert p.solve().objective == approx((3e4 * (1 - np.cos(59200 / 3e4))) ** 2 / 259200, rel=1e-3)


def test_a_brief_dependence_on_time_late_in_the_year(make_fmu):
    m = fmu.load(make_fmu(**LAG, equations="der_x = u + (time > 4.99e6 && time < 5.02e6)"), controls="u")
    p = ocp.Problem(m, (5e6, 5.01e6))
    p.minimize(p.integral(m["u"] ** 2) + p.final("x"))
    assert p.solve(METHOD).objective == approx(1e4 * (0.25 + 0.5))


def saturating(make_fmu, version):
    return make_fmu(
        **LAG,
        outputs={"y": {}},
        equations="y = m->mode ? 12 : 10 * x; der_x = u",
        indicators=["10 * x - 12"],
        event="m->mode = 10 * x > 12",
        version=version,
    )


@VERSIONS
def test_a_limit_switches_in_simulation_and_is_reported(make_fmu, version):
    run = ocp.simulate(fmu.load(saturating(make_fmu, version)), "10s", {"u": 1})
    assert run.at("y", [1, 10]).tolist() == approx([10, 12])
    assert [(event.time, event.kind, event.component) for event in run.events] == [
        (approx(1.2), "state", "Test")
    ]


@VERSIONS
def test_an_event_along_the_solution_is_reported_with_its_time(make_fmu, version):
    m = fmu.load(saturating(make_fmu, version), controls={"u": (0, 1)})
    p = ocp.Problem(m, "10s")
    p.maximize(p.final("x"))
    with pytest.warns(ocp.ResultWarning, match=r"a state event in 'Test' at t = 1\.2"):
        solution = p.solve(ocp.Radau(10))
    assert solution.at("y", 10) == approx(12)  # not 100, as in the first mode
    assert solution.verify().events[0].time == approx(1.2) and "state event" in str(solution.verify())
    p.subject_to(m["x"] <= 1)
    assert p.solve(ocp.Radau(10, controls="constant")).verify().events == []


def test_a_reset_state_fails_verification(make_fmu):
    m = fmu.load(
        make_fmu(**LAG, equations="der_x = u", indicators=["x - 3"], event="if (x > 3) x = 0"),
        controls={"u": (0, 1)},
    )
    assert ocp.simulate(m, "10s", {"u": 1}).at("x", 10) == approx(1)
    p = ocp.Problem(m, "10s")
    p.maximize(p.final("x"))
    with pytest.warns(
        ocp.ResultWarning, match=r"event in 'Test' at t = 3.*in simulation the objective is 1,"
    ):
        p.solve(ocp.Radau(4))


@VERSIONS
def test_scheduled_events_fall_on_element_boundaries(make_fmu, version):
    event = (
        "m->mode = time >= 1000 && time < 2500; m->next = time < 1000 ? 1000 : time < 2500 ? 2500 : INFINITY"
    )
    m = fmu.load(make_fmu(**LAG, equations="der_x = u + m->mode", event=event, version=version), controls="u")
    p = ocp.Problem(m, "1h")
    p.subject_to(p.final("x") == 0)
    p.minimize(p.integral(m["u"] ** 2))
    solution = p.solve(ocp.Radau(4))
    assert solution.objective == approx(1500**2 / 3600)
    assert [(event.time, event.kind) for event in solution.verify().events] == [
        (approx(1000), "time"),
        (approx(2500), "time"),
    ]


@VERSIONS
def test_discrete_inputs_and_parameters(make_fmu, version):
    path = make_fmu(
        states={"x": {"start": 0}},
        inputs={"on": {"start": 0, "type": "Boolean"}},
        parameters={"n": {"start": 1, "type": "Integer"}},
        equations="der_x = n * on",
        version=version,
    )
    m, inputs = fmu.load(path, parameters={"n": 3}), {"on": pd.Series([False, True, False], [0, 200, 400])}
    assert ocp.simulate(m, 600, inputs).at("x", 600) == approx(600)
    assert ocp.Problem(m, 600, inputs).solve(ocp.Radau(3)).at("x", 600) == approx(600)
    with pytest.raises(ocp.ModelError, match="'on' is of type Boolean"):
        fmu.load(path, controls="on")
    with pytest.raises(ocp.ModelError, match=r"'n' is of type .*2\.5"):
        fmu.load(path, parameters={"n": 2.5})


def test_arrays(make_fmu):
    path = make_fmu(
        states={"x": {"start": "1 0", "size": 2}},
        parameters={"w": {"start": "1 1", "size": 2}},
        equations="der_x[0] = w[0] * x[1]; der_x[1] = -w[1] * x[0]",
        version=3,
    )
    solution = ocp.Problem(fmu.load(path, parameters={"w": [1, 4]}), "1s").solve(METHOD)
    assert solution.at("x", 1) == approx([np.cos(2), -2 * np.sin(2)])


def test_an_fmu_that_cannot_be_evaluated_is_named(make_fmu):
    m = fmu.load(make_fmu(**LAG, equations="der_x = sqrt(u)"))
    with pytest.raises(ocp.SolveError, match=r"'FMU derivative'.*NaN"):
        ocp.simulate(m, "2s", {"u": pd.Series([1, -1], [0, 2])})


def test_two_fmu_buildings_on_a_feeder_with_a_battery(make_fmu):
    path, objectives = make_fmu(**BUILDING), []
    for build in (native_building, lambda: fmu.load(path, controls="Q")):
        m = ocp.Model()
        houses = {name: m.add(build(), name) for name in "AB"}
        battery = m.add(models.Battery(capacity_kwh=3, max_power_kw=1))
        loads = {"A": [houses["A"]["P"] / 1000, battery], "B": houses["B"]["P"] / 1000}
        lines = [models.Line("source", "A", 2, 0.5), models.Line("A", "B", 3, 0.5)]
        feeder = m.add(models.Feeder(lines, voltage_v=400, phases=3, loads=loads, min_voltage_pu=0.96))
        p = ocp.Problem(m, "12h", {"A.Tout": 275, "B.Tout": 278})
        p.subject_to([house["Ti"] >= 293.15 for house in houses.values()])
        p.minimize(models.energy_cost(p, feeder.power_kw, 0.3 + 0.2 * ca.sin(m.time / 7000)))
        objectives.append(p.solve(ocp.Radau(12)).objective)
    assert objectives[1] == approx(objectives[0], rel=1e-6)


def test_a_clock_in_hours_survives_the_round_trip(tmp_path):
    m = ocp.Model("hourly", time_unit="h")
    m.equation(m.der(m.state("x", start=0)) == 1)
    run = ocp.simulate(fmu.load(fmu.export(m, tmp_path / "hourly.fmu")), "90min")
    assert run["x"].iloc[-1] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("built", "loaded", "method"),
    [
        ({}, {}, ocp.Radau(4)),
        ({}, {"backend": "fmpy"}, ocp.Radau(4)),
        ({"substeps": 4}, {"outputs": ["P", "Ti"]}, ocp.Shooting(3)),
    ],
    ids=["own slopes", "differences", "shooting"],
)
def test_two_cores_give_the_plan_of_one(make_fmu, built, loaded, method, monkeypatch):
    fork, forks = os.fork, []
    monkeypatch.setattr(os, "fork", lambda: forks.append(1) or fork())
    monkeypatch.setattr(forking, "WORTH_A_FORK_S", 1e-12)
    path, plans = make_fmu(**BUILDING, **built), []
    for cores in (1, 2):
        plans.append(heating_problem(fmu.load(path, controls="Q", cores=cores, **loaded)).solve(method)["Q"])
        assert bool(forks) == (cores == 2)
    assert plans[0].equals(plans[1])
    with pytest.raises(ocp.ModelError, match="`cores`"):
        fmu.load(path, cores=0)
