"""Each mistake gets an error that names the culprit."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import ocp


def solve(m, inputs=None, horizon=1):
    return ocp.Problem(m, horizon, inputs).solve(ocp.Radau(4))


@pytest.fixture
def driven():
    m = ocp.Model()
    m.equation(m.der(m.state("x", start=0)) == m.input("outdoor"))
    return m


def test_missing_equation(driven):
    driven.algebraic("forgotten")
    with pytest.raises(ocp.ModelError, match=r"unbalanced, with 1 equations for 2 unknowns.*'forgotten'"):
        solve(driven, {"outdoor": 1})


def test_extra_equation(driven):
    driven.equation(driven.der(driven["x"]) == 2, name="again")
    with pytest.raises(ocp.ModelError, match=r"unbalanced.*'again' \(der\(x\) == 2\)"):
        solve(driven, {"outdoor": 1})


def test_higher_index_pendulum():
    m = ocp.Model()
    x, y, vx, vy = (m.state(name, start=0.5) for name in ("x", "y", "vx", "vy"))
    force = m.algebraic("force")
    m.equation([m.der(x) == vx, m.der(y) == vy, m.der(vx) == -force * x, m.der(vy) == -force * y - 9.81])
    m.equation(x**2 + y**2 == 1, name="rod")
    with pytest.raises(ocp.ModelError, match=r"index is higher than one.*'force'.*'rod'"):
        solve(m)


def test_higher_index_hidden_in_the_numbers():
    m = ocp.Model()
    x, a, b = m.state("x", start=0), m.algebraic("a"), m.algebraic("b")
    m.equation([m.der(x) == a, a + b == x, 2 * a + 2 * b == m.time])
    with pytest.raises(ocp.ModelError, match=r"index is higher than one.*not independent in '[ab]', '[ab]'"):
        ocp.simulate(m, 1)


def test_unknown_names_get_a_suggestion(driven):
    with pytest.raises(ocp.ModelError, match=r"'outdor'.*Did you mean 'outdoor'"):
        driven["outdor"]
    with pytest.raises(ocp.ModelError, match=r"no input 'outdor'.*Did you mean 'outdoor'"):
        solve(driven, {"outdor": 1})
    with pytest.raises(ocp.ModelError, match=r"'X'.*Did you mean 'x'"):
        solve(driven, {"outdoor": 1})["X"]
    with pytest.raises(ocp.ModelError, match="No value was given for the input 'outdoor'"):
        solve(driven)


def test_symbol_of_a_model_that_was_not_added(driven):
    stranger = ocp.Model("other").control("stranger")
    p = ocp.Problem(driven, 1, {"outdoor": 1})
    p.minimize(p.integral(stranger**2))
    with pytest.raises(ocp.ModelError, match="'stranger' does not belong"):
        p.solve()


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.nan, "is NaN"),
        (pd.Series([1, np.nan, 1], [0, 0.25, 1]), r"is NaN at t = 0\.25"),
        (lambda t: np.nan if t >= 0.5 else 0, r"is NaN at t = 0\.5"),
        (lambda t: t.hour, "failed at t = .*hour"),
        (pd.Series([1, 2], [0, 0.9]), r"ends at t = 0\.9, before the horizon's end at t = 1.*ocp\.held"),
        (ocp.held(pd.Series([1, 2], [0, 0.4])), r"ends at t = 0\.8"),
        (pd.Series([1, 2], [0.1, 1]), r"starts at t = 0\.1"),
        (pd.Series([1, 2, 3], [0, 1, 1]), "t = 1 appears twice"),
        (pd.Series([1, 2, 3], [0, 2, 1]), "t = 1 is out of order"),
        (pd.Series(["1", "warm"], [0, 1]), "must hold numbers"),
        (pd.Series([], dtype=float), "is empty"),
        (pd.Series([1, 2], pd.date_range("2025", periods=2)), "has timestamps, but the horizon has none"),
        ([1, 2, 3], "got a list"),
    ],
)
def test_bad_inputs(driven, value, message):
    with pytest.raises(ocp.DataError, match=f"Input 'outdoor'.*{message}"):
        solve(driven, {"outdoor": value})


def test_a_gap_outside_the_horizon_does_no_harm(driven):
    solution = solve(driven, {"outdoor": pd.Series([np.nan, 2, 2, np.nan], [-1, 0, 1, 2])})
    assert solution.at("x", 1) == pytest.approx(2)


def test_naive_and_zoned_times_do_not_mix(driven):
    naive = pd.Series([1, 2], pd.date_range("2025-01-01", periods=2))
    with pytest.raises(ocp.DataError, match=r"'outdoor'.*time zone"):
        solve(driven, {"outdoor": naive}, ("2025-01-01 00:00Z", "2025-01-02 00:00Z"))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.state("T", min=24, max=20), "bounds of 'T' are crossed: min=24.*max=20"),
        (lambda m: m.control("u", size=2, min=[0, 3], max=2), r"bounds of 'u\[1\]' are crossed"),
        (lambda m: m.parameter("k", np.nan), "value of 'k' is NaN"),
        (lambda m: m.state("T", start=np.nan), "start of 'T' is NaN"),
        (lambda m: m.control("u", max=np.nan), "max of 'u' is NaN"),
        (lambda m: m.state("T", strat=1), "no option 'strat'. Did you mean 'start'"),
        (lambda m: m.state("x"), "'x' is already taken"),
        (lambda m: m.der(ocp.Model().state("other")), "'other' is none"),
        (lambda m: m.equation(m["x"] <= 1), "needs =="),
        (lambda m: m.equation(m["x"]), "must be a comparison"),
        (lambda m: m.add(ocp.Model()), "needs a name"),
        (lambda m: m.add(m, "again"), "already part"),
        (lambda m: m.connect("x", 1), "'x' is neither"),
        (lambda m: m.output("y", pd.Series([1.0])), "declare m.input"),
        (lambda m: ocp.Radau(elemnts=3), "no option 'elemnts'. Did you mean 'elements'"),
        (lambda m: ocp.Radau(points=10), "`points` must be a whole number from 1 to 9"),
        (lambda m: ocp.Radau(0), "`elements` must be a whole number"),
        (lambda m: ocp.Radau(2.5), "`elements` must be a whole number"),
        (lambda m: ocp.Radau(controls="held"), "'polynomial', 'bounded', 'constant'; got 'held'"),
        (lambda m: ocp.Radau(tolerance=0), "`tolerance`"),
        (lambda m: ocp.Free(guess=5, max=2), "guess of a free horizon"),
        (lambda m: ocp.Problem(m, -1), "The horizon must be"),
        (lambda m: ocp.Problem(m, (2, 1)), "must end after it starts"),
        (lambda m: ocp.Problem(m, "a day"), "reads like"),
        (lambda m: ocp.Problem(m, 1, input={}), "Did you mean 'inputs'"),
    ],
)
def test_bad_declarations(driven, mistake, message):
    with pytest.raises(ocp.ModelError, match=message):
        mistake(driven)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p, x: p.at(x, 2), "t = 2, is outside the horizon"),
        (lambda p, x: p.subject_to(True), "must compare expressions"),
        (lambda p, x: p.subject_to(x != 1), "must be a comparison"),
        (lambda p, x: p.subject_to(x <= 1, soft=True), "price of violating"),
        (lambda p, x: p.subject_to(x <= np.nan, name="cap"), "'cap' compares with NaN"),
        (lambda p, x: p.subject_to(x <= 9, when=x > 0), "inputs, fixed parameters and time only"),
        (lambda p, x: p.subject_to(x <= 9, when=(1, 0)), "does not end after it starts"),
        (lambda p, x: p.subject_to(p.final(x) <= 9, when=(0, 1)), "takes no `when`"),
        (lambda p, x: p.subject_to(x <= p.final(x), name="top"), "'top'.*use a free parameter"),
        (lambda p, x: [p.subject_to(x <= 9, name="a") for _ in "12"], "name of its own"),
        (lambda p, x: p.minimize(x), "varies in time"),
        (lambda p, x: p.minimize(p.final(ca.vertcat(x, x))), "must be a scalar"),
        (lambda p, x: p.guess("outdoor", 1), "takes a guess"),
        (lambda p, x: p.solve(ocp.Radau), "takes a method such as"),
        (lambda p, x: p.solve(ocp.Radau([0, 0.5, 0.9])), "must run from 0 to 1"),
        (lambda p, x: p.solve(ocp.Radau([0, 0.6, 0.4, 1])), "must increase"),
        (lambda p, x: p.solve(ocp.Radau(10**6, 9)), "the limit is 3,000,000"),
        (lambda p, x: p.solve(ocp.Radau(2, ipopt={"max_itr": 3})), "max_itr"),
    ],
)
def test_bad_problems(driven, mistake, message):
    p = ocp.Problem(driven, 1, {"outdoor": 1})
    with pytest.raises(ocp.ModelError, match=message):
        mistake(p, driven["x"])
        p.solve(ocp.Radau(2))


def test_a_loop_of_connections():
    m = ocp.Model()
    a, b = m.input("a"), m.input("b")
    m.connect(a, b + 1)
    m.connect(b, 2 * a)
    with pytest.raises(ocp.ModelError, match="'a', 'b' form a loop"):
        solve(m)


def test_a_free_horizon_cannot_cross_a_jump(driven):
    with pytest.raises(ocp.ModelError, match="jumps at t = 1"):
        solve(driven, {"outdoor": ocp.held(pd.Series([1, 2]))}, ocp.Free(1.5, max=2))


def test_hours_mistaken_for_seconds():
    m = ocp.Model(time_unit="s")
    with pytest.warns(ocp.ResultWarning, match="24 seconds"):
        ocp.Problem(m, 24)
    m.add(ocp.Model("hourly", time_unit="h"))
    with pytest.raises(ocp.ModelError, match="different units"):
        solve(m, horizon=3600)


@pytest.mark.parametrize(
    "limit",
    [lambda x, u, s: x >= s, lambda x, u, s: x + 2 * u + s <= 30, lambda x, u, s: u * s.to_numpy() <= 5],
)
def test_a_series_written_into_a_constraint(integrator, limit):
    m, x, u = integrator()
    with pytest.raises(ocp.ModelError, match=r"3 different values.*declare m\.input"):
        ocp.Problem(m, 3).subject_to(limit(x, u, pd.Series([16.0, 20.0, 16.0])))
