"""Reading an FMU's values, differentiating them, and checking a plan against them."""

import fmpy
import numpy as np
import pandas as pd
import pytest
from fmu_builder import rod
from pytest import approx

import ocp
from ocp import fmu
from ocp.fmu.differences import Curvatures, Ranges, Slopes

VERSIONS = pytest.mark.parametrize("version", [2, 3])
LAG = {"states": {"x": {"start": 1}}, "inputs": {"u": {"start": 0}}, "outputs": {"y": {}}}
STAGED = LAG | {"outputs": {"on": {"type": "Boolean"}, "y": {}, "stage": {"type": "Integer"}}}
STAGED |= {"equations": "der_x = u; y = x; on = m->mode > 0; stage = -m->mode"}
SWITCHING = {"indicators": ["x - 1.5", "x - 2.5"], "event": "m->mode = (x > 1.5) + (x > 2.5)"}


@VERSIONS
@pytest.mark.parametrize("lazy", ["outputs", "derivatives"])
@pytest.mark.parametrize("indicators", [[], ["x - 99"]])
def test_values_do_not_depend_on_the_order_of_reading(make_fmu, version, lazy, indicators):
    path = make_fmu(
        **LAG, equations="der_x = u - x; y = x", lazy=lazy, indicators=indicators, version=version
    )
    m = fmu.load(path, controls={"u": (0, 2)})
    assert ocp.simulate(m, "1s", {"u": 0}).at("y", [0.5, 1]).tolist() == approx(np.exp([-0.5, -1]))
    p = ocp.Problem(m, "1s")
    p.subject_to(m["y"] >= 1)
    p.minimize(p.integral("u"))
    assert p.solve(ocp.Radau(10)).objective == approx(1, rel=1e-5)


@VERSIONS
def test_boolean_and_integer_outputs_of_model_exchange(make_fmu, version):
    run = ocp.simulate(fmu.load(make_fmu(**STAGED, **SWITCHING, version=version)), "2s", {"u": 1})
    assert run.at("on", [0.49, 0.51, 2]).tolist() == [0, 1, 1]
    assert set(run["stage"]) == {0, -1, -2} and run.integral("stage") == approx(-2)


@VERSIONS
def test_boolean_and_integer_outputs_of_cosimulation_take_no_values_in_between(make_fmu, version):
    equations = "der_x = u; y = x; on = x > 1.55; stage = floor(x + 0.05)"
    m = fmu.load(make_fmu(**STAGED | {"equations": equations}, substeps=2, version=version), step_s=0.1)
    run = ocp.simulate(m, "2s", {"u": 1})
    assert run.at("on", [0.45, 0.53, 2]).tolist() == [0, 1, 1] and set(run["stage"]) == {1, 2, 3}


def test_a_plan_has_an_output_that_jumps_only_if_it_is_asked_for(make_fmu):
    path = make_fmu(**STAGED, **SWITCHING)

    def plan(**options):
        m = fmu.load(path, controls={"u": (0, 1)}, **options)
        p = ocp.Problem(m, "0.4s")
        p.maximize(p.final("y"))
        return p.solve(ocp.Radau(2))

    with pytest.raises(ocp.ModelError, match=r"lacks 'on'.*`outputs`"):
        plan()["on"]
    assert plan(outputs=["y", "stage"], start={"x": 2}).at("stage", 0.4) == approx(-1)


def test_a_derivative_is_read_as_it_was_at_the_time(make_fmu):
    event = "if (time >= m->kept[1]) { m->kept[0] = x; m->kept[1] += 1; } m->next = m->kept[1]"
    m = fmu.load(make_fmu(**LAG, equations="der_x = -m->kept[0] / 2; y = x", event=event))
    assert ocp.simulate(m, "3s", {"u": 0}).at(m.der("x"), [0.5, 1.5, 2.5]).tolist() == approx(
        [-0.5, -0.25, -0.125]
    )


def test_a_boolean_input_that_is_given_as_a_ramp_is_rounded(make_fmu):
    m = fmu.load(
        make_fmu(outputs={"y": {}}, inputs={"on": {"start": 0, "type": "Boolean"}}, equations="y = on")
    )
    assert ocp.simulate(m, "1s", {"on": lambda t: t}).at("y", [0.45, 0.55]).tolist() == [0, 1]


def test_a_jump_of_an_input_is_an_event(make_fmu):
    m = fmu.load(make_fmu(**LAG, equations="der_x = m->mode; y = x", event="m->mode = u > 0"))
    assert ocp.simulate(m, "3s", {"u": ocp.held(pd.Series([0, 1, 0], [0, 1, 2]))}).at("y", 3) == approx(2)


@pytest.mark.parametrize("indicators", [[], ["fabs(time - 401.3) - 0.55"]], ids=["smooth", "event"])
def test_a_short_pulse_inside_the_fmu_is_not_missed(make_fmu, indicators):
    rate = "m->mode" if indicators else "exp(-pow(time - 401.3, 2))"
    event = "m->mode = fabs(time - 401.3) < 0.55"
    m = fmu.load(make_fmu(**LAG, equations=f"der_x = {rate}; y = x", indicators=indicators, event=event))
    assert ocp.simulate(m, 1000, {"u": 0}).at("y", 1000) == approx(
        1 + (1.1 if indicators else np.sqrt(np.pi))
    )


def test_an_output_that_is_faster_than_the_states_is_resolved(make_fmu):
    run, times = (
        ocp.simulate(fmu.load(make_fmu(**LAG, equations="der_x = 0; y = sin(time)")), 1000, {"u": 0}),
        [1.1, 777.7],
    )
    assert run.at("y", times).tolist() == approx(np.sin(times), abs=1e-6)


def test_a_stiff_simulation_agrees_with_fmpy(make_fmu):
    path = make_fmu(**rod(40, declared=True))
    theirs = fmpy.simulate_fmu(
        path,
        stop_time=500,
        start_values={"u": 2},
        output=["T5"],
        relative_tolerance=1e-10,
        set_stop_time=False,
        validate=False,
    )
    ours = ocp.simulate(fmu.load(path), 500, {"u": 2}).at("T5", theirs["time"])
    np.testing.assert_allclose(ours, theirs["T5"], rtol=1e-7)


@VERSIONS
def test_declared_dependencies_save_evaluations_and_change_nothing(make_fmu, version):
    objectives, groups = [], []
    for declared in (False, True):
        m = fmu.load(make_fmu(**rod(12, declared), version=version), controls={"u": (0, 3)})
        p = ocp.Problem(m, "5s")
        p.minimize(p.integral((m["T2"] - 1.2) ** 2 + 0.01 * m["u"] ** 2))
        solution = p.solve(ocp.Radau(4))
        objectives.append(solution.objective)
        groups.append(len(solution.trajectory.dae.externals[0].view._differences.colouring.seeds))
    assert objectives[1] == approx(objectives[0], rel=1e-7) and groups[0] == 13 and groups[1] <= 4


def test_a_dependency_that_is_not_declared_is_found(make_fmu):
    path = make_fmu(**LAG, equations="der_x = u - x; y = x + u", dependencies={"der_x": ["u"], "y": ["x"]})
    native = ocp.Model()
    x, u = native.state("x", start=1), native.control("u")
    native.equation(native.der(x) == u - x)
    native.output("y", x + u)
    objectives = []
    for m in (native, fmu.load(path, controls="u")):
        p = ocp.Problem(m, "2s")
        p.minimize(p.integral((m["y"] - 3) ** 2 + m["u"] ** 2))
        objectives.append(p.solve(ocp.Radau(5)).objective)
    assert objectives[1] == approx(objectives[0], rel=1e-7)


def test_a_dependency_that_shows_only_along_the_plan_is_reported_and_learnt(make_fmu):
    equations = "der_x = u; y = x + (time > 1) * 0.01 * u"
    m = fmu.load(make_fmu(**LAG, equations=equations, dependencies={"y": ["x"]}), controls={"u": (0, 1)})
    p = ocp.Problem(m, "2s")
    p.maximize(p.final("y"))
    with pytest.warns(ocp.ResultWarning, match="a dependency that its description leaves out"):
        p.solve(ocp.Radau(2))
    assert p.solve(ocp.Radau(2)).objective == approx(3.01)


def test_differences_of_many_columns_at_once_against_closed_forms():
    def function(points):
        a, b, c, d = points.T
        assert (a <= 1).all() and (d >= 0).all()
        return np.column_stack([a**2 * b, np.sin(c) * d + 3 * b, np.exp(d)])

    ranges = Ranges(np.ones(4), np.array([-9, -9, -9, 0.0]), np.array([1, 9, 9, 9.0]))
    at, pattern = np.array([1, 2, 0.5, 0]), np.array([[1, 1, 0, 0], [0, 1, 1, 1], [0, 0, 0, 1]], dtype=bool)
    assert Slopes(pattern, ranges)(function, at) == approx([4, 1, 3, 0, np.sin(0.5), 1], abs=1e-8)
    pattern[1, 1] = False
    curvatures, expected = Curvatures(pattern, ranges), np.zeros((3, 4, 4))
    expected[0, :2, :2], expected[1, 2, 3], expected[1, 3, 2], expected[2, 3, 3] = (
        [[4, 2], [2, 0]],
        *[np.cos(0.5)] * 2,
        1,
    )
    found = np.zeros_like(expected)
    found[curvatures.rows, curvatures.firsts, curvatures.seconds] = curvatures(function, at)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("equations", "name"), [("der_x = u + m->kept[0]; y = 0", "x"), ("der_x = u; y = m->kept[0]", "y")]
)
def test_a_memory_that_the_optimiser_cannot_see_fails_verification(make_fmu, equations, name):
    """The cost and the constraints are as planned, so only the FMU's own variables can tell."""
    m = fmu.load(make_fmu(**LAG, equations=equations, accepted="m->kept[0] = time > 1"), controls="u")
    p = ocp.Problem(m, "2s")
    p.minimize(p.integral((m["u"] - 1) ** 2 + 1))
    with pytest.warns(ocp.ResultWarning, match=rf"It has a memory.*'{name}' departs from the plan"):
        report = p.solve(ocp.Radau(4)).verify()
    assert (
        report.objective_error < 1e-6 and not report.ok and f"'{name}' departs from the plan" in str(report)
    )


def test_a_cosimulation_step_that_is_too_long_fails_verification(make_fmu):
    path = make_fmu(**LAG, equations="der_x = 2 * cos(time) * x + u; y = x", substeps=1)

    def report(step_s):
        m = fmu.load(path, controls={"u": (0, 1)}, step_s=step_s)
        p = ocp.Problem(m, "4s")
        p.minimize(p.integral((m["u"] - 0.1) ** 2 + 1))
        return p.solve(ocp.Shooting(1)).verify(0.01)

    assert report(0.002).ok and "'y' departs from the plan" in str(report(0.1))
