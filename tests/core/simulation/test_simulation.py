import casadi as ca
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp


@pytest.fixture
def lag():
    m = ocp.Model()
    x, u, rate = m.state("x", start=0), m.control("u"), m.parameter("rate", 1)
    m.equation(m.der(x) == rate * (u - x))
    return m


def test_values_integrals_and_overrides(lag):
    run = ocp.simulate(lag, 2, {"u": 1}, parameters={"rate": 3}, start={"x": -1})
    assert run.at("x", 0.123) == approx(1 - 2 * np.exp(-0.369), abs=1e-7)
    assert run.integral("x") == approx(2 - 2 / 3 * (1 - np.exp(-6)), abs=1e-7)
    assert run.integral(ca.fmax(0, -lag["x"])) == approx((1 - np.log(2)) / 3, abs=1e-7)
    assert run["rate"] == 3
    assert run["x"].index[[0, -1]].tolist() == [0, 2]


def test_a_stiff_transient_after_a_jump_is_resolved(lag):
    run = ocp.simulate(lag, 2, {"u": ocp.held(pd.Series([0, 1]))}, parameters={"rate": 1e4})
    assert run.at("x", 1.0001) == approx(1 - np.exp(-1), abs=1e-6)


def test_tiny_and_huge_units(lag):
    for size in (1e-7, 1e12):
        assert ocp.simulate(lag, 1, {"u": size}).at("x", 1) == approx(
            size * (1 - np.exp(-1)), rel=1e-5, abs=0
        )


def test_a_sampled_controller_is_held(integrator):
    m, x, _ = integrator(start=1)
    run = ocp.simulate(m, 1, controller=lambda t, values: {"u": -values["x"]}, step=0.25)
    assert run.at(x, 1) == approx(0.75**4)
    assert run.at("u", 0.3) == approx(-0.75)


def test_algebraics_follow_their_branch_without_any_state():
    m = ocp.Model()
    y = m.algebraic("y", guess=-1)
    m.equation(y**2 == m.input("w"))
    run = ocp.simulate(m, 2, {"w": ocp.held(pd.Series([4, 9]))})
    assert run.at(y, [0, 1, 1.5]).tolist() == approx([-2, -2, -3])


def test_steady_start():
    m = ocp.Model()
    x = m.state("x", guess=1)
    m.equation(m.der(x) == m.control("u") - x**3)
    m.initial_equation(m.der(x) == 0)
    assert ocp.simulate(m, 1, controller=lambda t, values: {"u": 8}, step=1)["x"].to_numpy() == approx(2)


def test_what_a_simulation_cannot_know(lag):
    with pytest.raises(ocp.ModelError, match="Nothing sets the control 'u'"):
        ocp.simulate(lag, 1)
    with pytest.raises(ocp.ModelError, match=r"value for 'u' at t = 0 is NaN"):
        ocp.simulate(lag, 1, controller=lambda t, values: {"u": np.nan})
    with pytest.raises(ocp.ModelError, match="'x' is not a control"):
        ocp.simulate(lag, 1, controller=lambda t, values: {"x": 1})
    lag.equation(lag.der(lag.state("loose")) == 0)
    with pytest.raises(ocp.ModelError, match="needs a start for 'loose'"):
        ocp.simulate(lag, 1, {"u": 0})
    lag.initial_equation([lag["loose"] == 1, lag["x"] == 5])
    with pytest.raises(ocp.ModelError, match=r"over-determined.*x == 5"):
        ocp.simulate(lag, 1, {"u": 0})


def test_nan_names_its_equation_and_time():
    m = ocp.Model()
    level, spill = m.state("level", start=1), m.state("spill", start=0)
    m.equation(m.der(level) == -2)
    m.equation(m.der(spill) == ca.sqrt(level), name="weir")
    with pytest.raises(ocp.SolveError, match=r"t = 0\.(5|49999).*'weir'.*NaN"):
        ocp.simulate(m, 1)


def test_blow_up_is_an_error():
    m = ocp.Model()
    x = m.state("x", start=1)
    m.equation(m.der(x) == x**2)
    with pytest.raises(ocp.SolveError, match=r"stopped at t = (1|0\.9999).*'x'"):
        ocp.simulate(m, 2)


def test_a_start_given_by_an_expression_comes_before_the_algebraics():
    m = ocp.Model()
    x, root = m.state("x", start=m.parameter("a", 3) ** 2), m.algebraic("root", guess=1)
    m.equation([root**2 == x, m.der(x) == -root])
    assert ocp.simulate(m, 2).at(root, 2) == approx(2)


def test_an_algebraic_may_jump_where_an_input_crosses_a_level():
    m = ocp.Model()
    x, z, sun = m.state("x", start=0), m.algebraic("z"), m.input("sun")
    m.equation([m.der(x) == z, z == ca.if_else(sun > 0.31416, 2, 1)])
    assert ocp.simulate(m, 1, {"sun": lambda t: t})["x"].iloc[-1] == pytest.approx(2 - 0.31416, rel=1e-6)


@pytest.mark.parametrize("width", [1e-2, 1e-4])
@pytest.mark.parametrize(
    "pulse", [lambda far: ca.fmax(0, 1 - far), lambda far: 0.5 * (far < 1)], ids=["triangle", "box"]
)
def test_a_narrow_pulse_written_with_the_time_is_not_stepped_over(pulse, width):
    m = ocp.Model()
    m.equation(m.der(m.state("x", start=0)) == pulse(ca.fabs(m.time - 7.3137) / width) / width)
    assert ocp.simulate(m, 24)["x"].iloc[-1] == pytest.approx(1, abs=1e-5)
