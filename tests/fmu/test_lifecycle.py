"""Each instance of an FMU lives as it would in its own tool, whatever it is used for."""

import gc
import pickle
import warnings
from typing import NamedTuple

import fmpy
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp import fmu

VERSIONS = pytest.mark.parametrize("version", [2, 3])
INTERFACES = pytest.mark.parametrize("substeps", [0, 4], ids=["exchange", "cosimulation"])
TANK = {"states": {"x": {"start": 0}}, "inputs": {"u": {"start": 0}, "w": {"start": 0}}, "outputs": {"y": {}}}
METHODS = [ocp.Radau(4), ocp.Shooting(4), ocp.DynamicProgramming(2, grid=21)]


class Life(NamedTuple):
    stages: list[str]
    stop: float
    first: list[float]  # the time and all variables, on entering initialisation


def lives(journal):
    alive, found = {}, []
    for line in journal.read_text().splitlines() if journal.exists() else []:
        address, stage, stop, *values = line.split()
        if stage == "instantiate":
            alive[address] = len(found)
            found.append(Life([], np.nan, []))
        life = found[alive[address]]
        life.stages.append(stage)
        if stage == "initialise":
            found[alive[address]] = Life(life.stages, float(stop), [float(value) for value in values])
    return found


def least_effort(m, horizon, inputs):
    p = ocp.Problem(m, horizon, inputs)
    p.subject_to(p.final("y") >= 1)
    p.minimize(p.integral(m["u"] ** 2))
    return p


USES = {
    "simulate": lambda m: ocp.simulate(m, ("10s", "12s"), {"u": 1, "w": 7}),
    "controller": lambda m: ocp.simulate(
        m, ("10s", "12s"), {"w": 7}, controller=lambda t, v: {"u": 1 + v["y"]}, step=1
    ),
    "solve": lambda m: least_effort(m, ("10s", "12s"), {"w": 7}).solve().verify(),
    "shooting": lambda m: least_effort(m, ("10s", "12s"), {"w": 7}).solve(ocp.Shooting(2)),
}


@VERSIONS
@INTERFACES
@pytest.mark.parametrize("use", USES)
def test_each_instance_gets_the_real_numbers_and_is_ended(make_fmu, tmp_path, version, substeps, use):
    if use == "solve" and substeps:
        use = "shooting"
    journal = tmp_path / "journal"
    spec = TANK | {"parameters": {"k": {"start": 1}}, "equations": "der_x = k * u; y = x"}
    path = make_fmu(**spec, version=version, substeps=substeps, journal=journal)
    m = fmu.load(path, controls={"u": (0.1, 2)}, parameters={"k": 3}, start={"x": 0.25})
    assert lives(journal) == []
    result = USES[use](m)
    assert result is not None and lives(journal)
    for stages, stop, (time, k, u, w, x, *_) in lives(journal):
        assert stages == ["instantiate", "initialise", "terminate", "free"]
        assert (time, stop, k, w, x) == (10, 12, 3, 7, 0.25) and 0.1 <= u <= 2


def test_a_simulation_takes_one_instance(make_fmu, tmp_path):
    m = fmu.load(make_fmu(**TANK, equations="der_x = u; y = x", journal=tmp_path / "journal"), controls="u")
    ocp.simulate(m, "2s", {"w": 0}, controller=lambda t, values: {"u": 3})
    assert [life.first[1] for life in lives(tmp_path / "journal")] == [3]


@VERSIONS
@INTERFACES
def test_an_instance_that_failed_is_freed_but_not_terminated(make_fmu, tmp_path, version, substeps):
    equations = 'if (time > 1) { say(m, 3, "the pump ran dry", 0); return 3; } der_x = 1; y = x'
    path = make_fmu(
        **TANK, equations=equations, version=version, substeps=substeps, journal=tmp_path / "journal"
    )
    with pytest.raises(ocp.SolveError, match="the pump ran dry"):
        ocp.simulate(fmu.load(path), "2s", {"u": 0, "w": 0})
    ends = [life.stages[2:] for life in lives(tmp_path / "journal")]
    assert ends == [["free"]] + [["terminate", "free"]] * bool(substeps)  # the twin had not got so far


@INTERFACES
def test_an_error_of_the_controller_ends_the_instances(make_fmu, tmp_path, substeps):
    path = make_fmu(**TANK, equations="der_x = u; y = x", substeps=substeps, journal=tmp_path / "journal")
    with pytest.raises(ZeroDivisionError) as held:
        ocp.simulate(fmu.load(path, controls="u"), "2s", {"w": 0}, controller=lambda t, v: {"u": 1 / (t < 1)})
    assert held and {tuple(life.stages[2:]) for life in lives(tmp_path / "journal")} == {
        ("terminate", "free")
    }


def test_an_instance_that_a_solution_started_later_goes_with_it(make_fmu, tmp_path):
    path = make_fmu(**TANK, equations="der_x = u; y = x", journal=tmp_path / "journal")
    solution = least_effort(fmu.load(path, controls="u"), "2s", {"w": 0}).solve(ocp.Radau(2))
    assert solution.at("y", 0.3) == approx(0.15)
    del solution
    gc.collect()
    assert {life.stages[-1] for life in lives(tmp_path / "journal")} == {"free"}


@VERSIONS
@INTERFACES
def test_inputs_are_in_place_on_entering_initialisation(make_fmu, version, substeps):
    path = make_fmu(
        **TANK, enter="x = w", equations="der_x = w - x; y = x", version=version, substeps=substeps
    )
    assert ocp.simulate(fmu.load(path), "1s", {"u": 0, "w": 278}).at("y", 0.1) == approx(278)


@VERSIONS
def test_an_fmu_that_takes_no_input_before_initialisation(make_fmu, version):
    path = make_fmu(
        **TANK, initial="x = w", equations="der_x = 0; y = x", early_inputs=False, version=version
    )
    assert ocp.simulate(fmu.load(path), "1s", {"u": 0, "w": 278}).at("y", 1) == approx(278)


NEEDS_PRESSURE = 'if (w <= 0) { say(m, 3, "no pressure", 0); return 3; } der_x = u * 1e5 / w; y = x'


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_an_fmu_that_cannot_run_at_its_inputs_defaults(make_fmu, method):
    m = fmu.load(make_fmu(**TANK, equations=NEEDS_PRESSURE), controls={"u": (0, 2)})
    p = least_effort(m, "2s", {"w": 2e5})
    p.subject_to([m["x"] >= 0, m["x"] <= 2])
    assert p.solve(method).objective == approx(2, rel=0.03)
    with pytest.raises(ocp.SolveError, match=r"failed to start.*no pressure"):
        least_effort(m, "2s", {"w": 0}).solve(method)


@INTERFACES
def test_an_fmu_starts_after_the_one_that_feeds_it(make_fmu, tmp_path, substeps):
    m, journal = ocp.Model(), tmp_path / "journal"
    fed = m.add(
        fmu.load(make_fmu(**TANK, equations=NEEDS_PRESSURE, substeps=substeps, journal=journal)), "fed"
    )
    pump = m.add(fmu.load(make_fmu(outputs={"bar": {}}, equations="bar = 2", substeps=substeps)), "pump")
    m.equation(m.algebraic("pressure", guess=1) ** 3 == (1e5 * pump["bar"]) ** 3)
    m.connect("fed.w", m["pressure"])
    assert ocp.simulate(m, "2s", {"fed.u": 1}).at(fed["y"], 2) == approx(1)
    assert [life.first[2] for life in lives(journal)] == approx([2e5] * (2 if substeps else 1))


def test_given_starts_get_round_a_steady_start_that_does_not_exist(make_fmu):
    path = make_fmu(**TANK, initial="if (u != w) return 3", equations="der_x = u - w; y = x")
    with pytest.raises(ocp.SolveError, match="failed to start"):
        ocp.simulate(fmu.load(path), "2s", {"u": 3, "w": 1})
    m = fmu.load(path, controls="u", start={"x": 0})
    with pytest.warns(ocp.ResultWarning, match="cannot initialise with its first inputs"):
        assert ocp.simulate(m, "2s", {"u": 3, "w": 1}).at("y", 2) == approx(4)
    with pytest.warns(ocp.ResultWarning, match="cannot initialise with its first inputs"):
        assert least_effort(m, "2s", {"w": 1}).solve().objective == approx(4.5)


def test_a_steady_start_inside_a_loop(make_fmu):
    m = fmu.load(make_fmu(**TANK, initial="x = u", equations="der_x = u - x; y = x"))
    m.connect("u", 6 - 2 * m["y"])
    assert ocp.simulate(m, "1s", {"w": 0}).at("y", [0, 1]).tolist() == approx([2, 2])


STORE = TANK | {"initial": "m->kept[0] = x", "equations": "der_x = u; y = 2 * (x - m->kept[0]) + w * x"}


@VERSIONS
@INTERFACES
def test_a_start_reaches_the_fmu_before_it_initialises(make_fmu, version, substeps):
    path, inputs = make_fmu(**STORE, version=version, substeps=substeps), {"u": 1, "w": 0.01}
    runs = [
        ocp.simulate(fmu.load(path, start={"x": 50}), "3s", inputs),
        ocp.simulate(fmu.load(path, parameters={"x": 50}), "3s", inputs),
        ocp.simulate(fmu.load(path, start={"x": 7}), "3s", inputs, start={"x": 50}),
    ]
    theirs = fmpy.simulate_fmu(
        path, stop_time=3, start_values=inputs | {"x": 50}, set_stop_time=False, validate=False
    )["y"][-1]
    assert [run.at("y", 3) for run in runs] == approx([6.53] * 3) and theirs == approx(6.53)


@INTERFACES
def test_resolve_begins_anew_and_leaves_the_first_solution_alone(make_fmu, substeps):
    m = ocp.Model()
    store = m.add(fmu.load(make_fmu(**STORE, substeps=substeps), controls={"u": (0, 2)}), "store")
    p = ocp.Problem(m, "1s", {"store.w": 0.01})
    p.subject_to(p.final(store["y"]) >= 1)
    p.minimize(p.integral(store["u"]))
    first = p.solve(ocp.Shooting(1) if substeps else ocp.Radau(2))
    second = first.resolve(start={"store.x": 50})
    assert (first.objective, second.objective) == approx((1 / 2.01, 0.5 / 2.01), rel=1e-5)
    assert (first.at("store.y", 1), second.at("store.y", 1)) == approx((1, 1), rel=1e-5)


def test_the_start_of_a_variable_that_is_no_state(make_fmu):
    spec = {"outputs": {"y": {}}, "internals": {"stage": {"start": 1, "type": "Integer"}}}
    path = make_fmu(**spec, equations="y = 10 * stage")
    assert ocp.simulate(fmu.load(path, start={"stage": 3}), "1s").at("y", 1) == approx(30)
    with pytest.raises(ocp.ModelError, match=r"'stage' is of type Integer; got 2\.5"):
        ocp.simulate(fmu.load(path), "1s", start={"stage": 2.5})
    with pytest.raises(ocp.ModelError, match="'stage' cannot be free"):
        fmu.load(path, start={"stage": None})


def test_calibration_of_a_start_that_the_fmu_remembers(make_fmu):
    times = np.linspace(0, 2, 5)
    m = fmu.load(make_fmu(**STORE), start={"x": None})
    fit = ocp.calibrate(m, {"y": pd.Series(2 * times + 0.1 * (40 + times), times)}, {"u": 1, "w": 0.1})
    assert fit.estimates == approx({"x.start": 40})


RAMP = TANK | {"initial": "m->kept[0] = time; m->kept[1] = w"}
RAMP |= {"equations": "der_x = u - (time - m->kept[0]) / 4 - (w - m->kept[1]); y = x"}


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_optimiser_sees_the_real_start_time_and_first_inputs(make_fmu, method):
    m = fmu.load(make_fmu(**RAMP), controls={"u": (0, 2)})
    p = least_effort(m, ("10s", "12s"), {"w": 5})
    p.subject_to([m["x"] >= -1, m["x"] <= 2])
    solution = p.solve(method)
    assert solution.objective == approx(1.5**2 / 2, rel=1e-5 if method in METHODS[:2] else 0.03)
    assert solution.verify().ok


@pytest.mark.parametrize(("acts", "least"), [("1", 1 / 10), ("(time > 1)", 1 / 5)], ids=["at once", "later"])
def test_the_optimiser_knows_that_its_first_control_is_remembered(make_fmu, acts, least):
    spec = TANK | {"initial": "m->kept[0] = u", "equations": f"der_x = u + {acts} * m->kept[0]; y = x"}
    p = least_effort(fmu.load(make_fmu(**spec), controls={"u": (0, 2)}), "2s", {"w": 0})
    # With two held values, y is 3 a + b or 2 a + b, and a² + b² is to be least.
    assert p.solve(ocp.Radau(2, controls="constant")).objective == approx(least, rel=1e-5)


def test_the_noise_of_an_iteration_is_not_taken_for_a_memory(make_fmu):
    spec = TANK | {"states": {"x": {"start": 0}, "mass": {"start": 1}}}
    equations = "der_x = u; y = x; m->kept[0] += 1 + u; der_mass = 1e-13 * sin(m->kept[0])"
    m = fmu.load(make_fmu(**spec, equations=equations), controls={"u": (0, 2)})
    with pytest.warns(ocp.ResultWarning, match="the FMU is noisy"):
        solution = least_effort(m, "2s", {"w": 0}).solve(ocp.Radau(2))
    assert (
        solution.objective == approx(0.5)
        and not solution.trajectory.dae.remembered.size
        and solution.verify().ok
    )


def test_a_start_that_follows_the_first_control(make_fmu):
    spec = TANK | {"initial": "x = 2 * u", "equations": "der_x = u; y = x"}
    p = least_effort(fmu.load(make_fmu(**spec), controls={"u": (0, 2)}), "2s", {"w": 0})
    assert p.solve(ocp.Radau(2, controls="constant")).objective == approx(0.1, rel=1e-5)


@pytest.mark.parametrize("is_forecast", [False, True])
def test_a_predictive_controller_keeps_the_beginning_from_window_to_window(make_fmu, is_forecast):
    m, rising = fmu.load(make_fmu(**RAMP), controls={"u": (0, 9)}), {"w": lambda t: t / 2}
    p = ocp.Problem(m, ("10s", "14s"), None if is_forecast else rising)
    p.subject_to(p.final("y") >= 0)
    p.minimize(p.integral(m["u"] ** 2))
    controller = ocp.MPC(p, step=1, horizon=1, forecast=(lambda *_: rising) if is_forecast else None)
    run = controller.simulate(inputs=rising)
    assert run.at("u", [10.5, 11.5, 12.5, 13.5]).tolist() == approx(0.75 * np.arange(0.5, 4), rel=1e-5)
    assert controller.plan.verify().ok


def test_one_model_serves_problems_that_begin_differently(make_fmu):
    m = fmu.load(make_fmu(**RAMP), controls="u")
    plans = [
        least_effort(m, (start, f"{start + 2}s"), {"w": start}).solve(ocp.Radau(2)) for start in (0, 1000)
    ]
    assert [plan.at("y", start + 1) for plan, start in zip(plans, (0, 1000), strict=True)] == approx(
        [0.625] * 2
    )


@VERSIONS
@INTERFACES
def test_the_stop_time_is_announced_and_never_passed(make_fmu, version, substeps):
    path = make_fmu(**TANK, equations="der_x = 1; y = m->stop - time", version=version, substeps=substeps)
    assert ocp.simulate(fmu.load(path), ("0.1s", "0.8s"), {"u": 0, "w": 0}).at("y", 0.3) == approx(0.5)


def test_a_last_fixed_step_may_reach_beyond_the_horizon(make_fmu):
    m = fmu.load(make_fmu(**TANK, equations="der_x = 1; y = x", substeps=1, fixed_step=10), step_s=10)
    assert ocp.simulate(m, "25s", {"u": 0, "w": 0}).at("y", 25) == approx(25)


def test_a_free_horizon(make_fmu):
    m = fmu.load(make_fmu(**TANK, equations="der_x = u * time; y = x"), controls={"u": (0, 1)})
    p = ocp.Problem(m, ocp.Free("1s", max="5s"), {"w": 0})
    p.subject_to(p.final("y") >= 2)
    p.minimize(p.duration)
    assert p.solve().objective == approx(2, rel=1e-5)


def heard(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(warning.message) for warning in caught]


COIL = TANK | {"equations": 'der_x = u; y = x; if (x > 0.9) say(m, 1, "the coil is at %g K", 300 + x)'}


@VERSIONS
@INTERFACES
@pytest.mark.parametrize("quiet", [False, True])
def test_a_warning_reaches_the_user_once(make_fmu, version, substeps, quiet):
    m = fmu.load(make_fmu(**COIL, version=version, substeps=substeps, quiet=quiet))
    (message,) = heard(lambda: ocp.simulate(m, "2s", {"u": 1, "w": 0}))
    assert "In 'Test', the FMU warns: the coil is at 300.9" in message
    assert heard(lambda: ocp.simulate(m, "2s", {"u": 0.1, "w": 0})) == []


@pytest.mark.parametrize("method", [None, ocp.Radau(2), ocp.Shooting(2)], ids=repr)
def test_a_solve_warns_of_its_plan_and_not_of_what_it_tried(make_fmu, method):
    m = fmu.load(make_fmu(**COIL), controls={"u": (0, 9)})
    (message,) = heard(lambda: least_effort(m, "2s", {"w": 0}).solve(method).verify())
    assert "the coil is at" in message
    p = ocp.Problem(m, "2s", {"w": 0})
    p.minimize(p.integral((m["u"] - 0.1) ** 2))
    assert heard(lambda: p.solve(method)) == []


def test_a_predictive_controller_passes_a_warning_on_once(make_fmu):
    controller = ocp.MPC(least_effort(fmu.load(make_fmu(**COIL), controls="u"), "3s", {"w": 0}), step=1)
    (message,) = heard(lambda: [controller.step(time, {"x": time / 3}) for time in range(3)])
    assert "the coil is at" in message


def test_each_warning_is_put_down_to_its_own_fmu(make_fmu):
    m = ocp.Model()
    m.add(fmu.load(make_fmu(**COIL)), "hot")
    m.add(fmu.load(make_fmu(**COIL, terminate='say(m, 1, "nothing happened", 0)')), "idle")
    first, second = heard(lambda: ocp.simulate(m, "2s", {"hot.u": 1, "hot.w": 0, "idle.u": 0, "idle.w": 0}))
    assert "'hot', the FMU warns: the coil" in first and "'idle', the FMU warns: nothing happened" in second


@INTERFACES
def test_a_warning_status_without_a_message(make_fmu, substeps):
    m = fmu.load(make_fmu(**TANK, equations="der_x = 1; y = x; if (x > 1) return 1", substeps=substeps))
    with pytest.warns(ocp.ResultWarning, match="status Warning"):
        ocp.simulate(m, "2s", {"u": 0, "w": 0})


@INTERFACES
def test_results_outlive_the_fmu_in_a_pickle(make_fmu, substeps):
    path = make_fmu(**TANK, equations="der_x = u + w; y = x;", substeps=substeps)
    m = fmu.load(path, controls={"u": (0, 2)})
    solution = least_effort(m, "2s", {"w": 0}).solve(ocp.Shooting(2))
    stored = pickle.dumps([solution, solution.verify().simulation])
    path.unlink()
    for result in pickle.loads(stored):
        assert result.at("y", 2) == approx(1, abs=1e-4)
