"""Continuous controls held over steps: exactness, each kind of term, policies, set-points and compare()."""

import itertools
import math

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import ocp
from ocp import models
from ocp.symbolic.vectorised import NUMPY, Vectorised

LINEAR = {"dp": lambda steps: ocp.DynamicProgramming(steps, grid={"u": 9}), "milp": ocp.MixedInteger}
both = pytest.mark.parametrize("method", LINEAR.values(), ids=LINEAR)
TWO_SIDED = "ADD SUB MUL DIV POW CONSTPOW ATAN2 HYPOT FMAX FMIN FMOD COPYSIGN LT LE EQ NE AND OR IF_ELSE_ZERO"
BINARY = [getattr(ca, f"OP_{name}") for name in TWO_SIDED.split()]
PRICES = [3.0, 1.0, 4.0, 2.0]


def store(start=1, **control):
    m = ocp.Model()
    x, u = m.state("x", start=start, min=0, max=2), m.control("u", **{"min": -1, "max": 1} | control)
    m.equation(m.der(x) == u)
    price = m.input("price")
    return ocp.Problem(m, 4, {price: ocp.held(pd.Series(PRICES, range(4)))}), x, u, price


def enumerated(score):
    """The least `score(u, x)` over all plans in quarters that keep the store within its bounds."""
    plans = np.array(list(itertools.product(np.linspace(-1, 1, 9), repeat=4)))
    return min(score(u, x) for u in plans if 0 <= (x := 1 + np.cumsum(u)).min() and x.max() <= 2)


def test_numpy_runs_each_operation_as_casadi_does():
    a, b = ca.SX.sym("a"), ca.SX.sym("b")
    values = np.array([[0.3, -0.6, 0.0, 0.5], [0.7, 0.2, 1.5, 0.5]])
    for code in NUMPY:
        expr = ca.SX.binary(code, a, b) if code in BINARY else ca.SX.unary(code, a)
        with np.errstate(all="ignore"):
            ours = Vectorised([ca.vertcat(a, b)], expr)(values)[0]
        np.testing.assert_allclose(
            ours, ca.Function("f", [a, b], [expr])(*values[:, None]).full()[0], err_msg=str(expr)
        )


@both
@pytest.mark.parametrize("rate", [0.01, 1, 500])
def test_linear_models_are_exact_however_stiff(method, rate):
    m = ocp.Model()
    x, u = m.state("x", start=1), m.control("u", min=2, max=3)
    m.equation(m.der(x) == rate * (u + m.input("ramp") - x))
    p = ocp.Problem(m, 2, {"ramp": pd.Series([0.0, 2.0], [0, 2])})
    p.minimize(p.integral(x))
    solution, left = p.solve(method(2)), 1 / rate - 1
    assert solution.at(x, 2) == pytest.approx(4 - 1 / rate + left * math.exp(-2 * rate), rel=1e-10)
    area = 6 - 2 / rate + left * -math.expm1(-2 * rate) / rate
    assert [solution.objective, solution.integral(x)] == pytest.approx([area] * 2, rel=1e-9)


@both
@pytest.mark.parametrize("unit", [1e-8, 1e9])
def test_units_do_not_matter(method, unit):
    m = ocp.Model()
    x, u = m.state("x", start=unit, min=0, max=2 * unit), m.control("u", min=-1 / unit, max=1 / unit)
    m.equation(m.der(x) == unit**2 * u)
    p = ocp.Problem(m, 4, {m.input("price"): ocp.held(pd.Series(PRICES, range(4)))})
    p.minimize(p.integral(m["price"] * u))
    assert p.solve(method(4)).objective * unit == pytest.approx(enumerated(lambda u, x: u @ PRICES))


def test_an_input_may_multiply_a_state():
    m = ocp.Model()
    x = m.state("x", start=1)
    m.equation(m.der(x) == -m.time * x + m.control("u", min=0, max=1))
    p = ocp.Problem(m, 2)
    p.minimize(p.final(x))
    assert p.solve(ocp.MixedInteger(8)).objective == pytest.approx(math.exp(-2), rel=1e-7)


def test_eulers_rule_is_the_recursion_and_verify_shows_its_error():
    m = ocp.Model()
    x = m.state("x", start=1)
    m.equation(m.der(x) == -x + m.control("u", min=0, max=1))
    p = ocp.Problem(m, 3)
    p.minimize(p.integral(x))
    for method in (ocp.MixedInteger, ocp.DynamicProgramming):
        solution = p.solve(method(6, scheme="euler"))
        assert solution["x"].tolist() == pytest.approx(0.5 ** np.arange(7))
        assert [solution.objective, solution.integral(x)] == pytest.approx([1 - 0.5**6] * 2)
        assert solution.means(x, 0.5).tolist() == pytest.approx(0.5 ** np.arange(6))
        assert solution.verify().simulation.means("x", 2).to_dict() == pytest.approx(
            {0: (1 - math.exp(-2)) / 2, 2: math.exp(-2) - math.exp(-3)}
        )
        assert solution.verify().objective == pytest.approx(1 - math.exp(-3)) and not solution.verify().ok
    with pytest.raises(ocp.ModelError, match=r"unstable.*0\.667"):
        p.solve(ocp.MixedInteger(1, scheme="euler"))


TERMS = {
    "price": (lambda p, x, u, c: p.integral(c * u), lambda u, x: u @ PRICES),
    "end value": (
        lambda p, x, u, c: p.integral(c * u) - 2.5 * p.final(x),
        lambda u, x: u @ PRICES - 2.5 * x[-1],
    ),
    "convex kink": (
        lambda p, x, u, c: p.integral(c * u + 1.2 * ca.fabs(u)),
        lambda u, x: u @ PRICES + 1.2 * abs(u).sum(),
    ),
    "concave kink": (
        lambda p, x, u, c: p.integral(c * u - 2 * ca.fabs(u - 0.25)),
        lambda u, x: u @ PRICES - 2 * abs(u - 0.25).sum(),
    ),
    "nested kinks": (
        lambda p, x, u, c: p.integral(c * u + 3 * ca.fabs(ca.fabs(u) - 0.5)),
        lambda u, x: u @ PRICES + 3 * abs(abs(u) - 0.5).sum(),
    ),
    "peak": (
        lambda p, x, u, c: p.integral(c * u) + 4 * p.peak(u + c / 4),
        lambda u, x: u @ PRICES + max(4 * u + PRICES),
    ),
    "peak when": (
        lambda p, x, u, c: p.integral(c * u) + 5 * p.peak(-u, when=(2, 4)),
        lambda u, x: u @ PRICES + 5 * max(-u[2:]),
    ),
    "peak of means": (
        lambda p, x, u, c: p.integral(c * u) + 9 * p.peak(-u, over=[(0, 2), (2, 4)]),
        lambda u, x: u @ PRICES + 4.5 * max(-u[:2].sum(), -u[2:].sum()),
    ),
    "two times": (
        lambda p, x, u, c: p.integral(c * u) + 4 * ca.fabs(p.at(x, 2) - p.final(x)),
        lambda u, x: u @ PRICES + 4 * abs(x[1] - x[3]),
    ),
    "kink of a sum": (
        lambda p, x, u, c: ca.fabs(p.integral(c * u) + 2.25),
        lambda u, x: abs(u @ PRICES + 2.25),
    ),
}


@both
@pytest.mark.parametrize("kind", TERMS)
def test_each_kind_of_cost_matches_enumeration(method, kind):
    p, *symbols = store()
    p.minimize(objective := TERMS[kind][0](p, *symbols))
    solution = p.solve(method(4))
    assert [solution.objective, solution[objective]] == pytest.approx(
        [enumerated(TERMS[kind][1])] * 2, abs=1e-7
    )


LIMITS = {
    "periodic": (lambda p, x, u: p.subject_to(p.final(x) == p.initial(x)), lambda u, x: x[-1] == 1),
    "between steps": (lambda p, x, u: p.subject_to(p.at(x, 0.5) >= 0.875), lambda u, x: u[0] >= -0.25),
    "when": (lambda p, x, u: p.subject_to(x >= 0.75, when=(2, 3)), lambda u, x: x[1:3].min() >= 0.75),
    "budget": (lambda p, x, u: p.subject_to(p.integral(ca.fabs(u)) <= 1.5), lambda u, x: abs(u).sum() <= 1.5),
    "peak": (lambda p, x, u: p.subject_to(p.peak(-u) <= 0.5), lambda u, x: u.min() >= -0.5),
    "mean": (
        lambda p, x, u: p.subject_to(p.peak(-u, over=[(2, 4)]) <= 0.25),
        lambda u, x: u[2:].sum() >= -0.5,
    ),
}


@both
@pytest.mark.parametrize("kind", LIMITS)
def test_each_kind_of_limit_matches_enumeration(method, kind):
    (p, x, u, price), (state, holds) = store(), LIMITS[kind]
    state(p, x, u)
    p.maximize(-p.integral(price * u))
    best = enumerated(lambda u, x: u @ PRICES if holds(u, x) else math.inf)
    assert best > enumerated(lambda u, x: u @ PRICES) and p.solve(method(4)).objective == pytest.approx(-best)


@both
def test_a_free_start_and_a_soft_limit(method):
    p, x, u, price = store(start=None)
    p.subject_to(u >= -0.5, soft=2.5)
    p.minimize(p.integral(price * u) + 2.5 * p.initial(x))
    # Buy 1 at 2.5 and 1 at 1; sell 0.5 at 3, 1 at 4 and 0.5 at 2, and pay for 0.5 beyond the limit.
    assert p.solve(method(4)).objective == pytest.approx(
        min(2.5 + 1 - 1.5 - 4 - 1 + 1.25, 1.25 + 1 - 1.5 - 2 - 1)
    )


def test_a_lossy_battery_never_burns_energy_at_negative_prices():
    m = ocp.Model()
    battery = m.add(models.Battery(capacity_kwh=1, max_power_kw=5, charge_efficiency=0.5, start_soc=0))
    p = ocp.Problem(m, "1h")
    p.minimize(models.energy_cost(p, battery.power_kw, -1))
    for method in (ocp.MixedInteger(1), ocp.DynamicProgramming(1, grid=11)):
        assert p.solve(method).objective == pytest.approx(-2)


def test_a_size_and_a_linear_algebraic_against_linprog():
    m = ocp.Model()
    size, flow, u = (
        m.parameter("size", 1, free=True, min=0, max=9),
        m.algebraic("flow"),
        m.control("u", min=0),
    )
    x = m.state("x", start=0, min=0, max=size)
    m.equation([2 * flow == u + flow - 1, m.der(x) == flow])
    p = ocp.Problem(m, 4, {m.input("price"): ocp.held(pd.Series(PRICES, range(4)))})
    p.minimize(p.integral(m["price"] * u) + 1.5 * size)
    sums, due = np.tril(np.ones((4, 4))), np.arange(1, 5)
    rows = np.block([[-sums, np.zeros((4, 1))], [sums, -np.ones((4, 1))]])
    expected, solution = linprog([*PRICES, 1.5], rows, np.append(-due, due)), p.solve(ocp.MixedInteger(4))
    assert [solution.objective, solution["size"]] == pytest.approx([expected.fun, expected.x[-1]])
    assert solution.stats.gap < 1e-9


def test_the_policy_is_the_known_feedback_of_the_scalar_regulator():
    m = ocp.Model()
    x, u = m.state("x", start=1), m.control("u", min=-2, max=0)
    m.equation(m.der(x) == 0.5 * x + u)
    p = ocp.Problem(m, 1)
    p.minimize(p.integral(0.625 * x**2 + 0.5 * x * u + 0.5 * u**2))
    solution = p.solve(ocp.DynamicProgramming(40, grid={"x": np.linspace(0, 1.5, 151), "u": 81}, paths=20))
    assert solution.objective == pytest.approx(math.tanh(1) / 2, rel=5e-4)
    for time, state in ((0, 0.6), (0.5, 1.3)):  # far from the plan
        assert solution.policy(time, {"x": state})["u"] == pytest.approx(
            -(math.tanh(1 - time) + 0.5) * state, abs=0.04
        )
    run = ocp.simulate(m, 1, controller=solution.policy, step=1 / 40)
    assert run.at(x, 1) == pytest.approx(1 / math.cosh(1), abs=0.01)


def test_a_nonlinear_algebraic_is_solved_for_each_candidate():
    m = ocp.Model()
    x, root, u = m.state("x", start=0), m.algebraic("root", guess=1), m.control("u", min=1, max=9)
    m.equation([root**2 == u, m.der(x) == root])
    p = ocp.Problem(m, 2)
    p.minimize(p.integral(u) - 4 * p.final(x))
    assert p.solve(ocp.DynamicProgramming(2, grid=9)).objective == pytest.approx(-8)  # at u = 4


@pytest.mark.parametrize(
    "method", [ocp.MixedInteger(12), ocp.Genetic(12, generations=40, population=60)], ids=repr
)
def test_setpoints_repeat_and_switch_where_they_should(method):
    wanted = np.array([1, 1, 5, 6, 7, 2.0] * 2)
    m = ocp.Model()
    u = m.control("u", min=0, max=8)
    p = ocp.Problem(m, 12, {m.input("wanted"): ocp.held(pd.Series(wanted, range(12)))})
    p.setpoints(u, 3, period=6)
    p.minimize(p.integral(ca.fabs(u - m["wanted"])))
    plan = p.solve(method).at(u, np.arange(12) + 0.5)
    assert plan.tolist() == pytest.approx([1, 1, 6, 6, 6, 2] * 2, abs=0.1) and plan.nunique() <= 6
    for other in (ocp.Radau(), ocp.DynamicProgramming(), ocp.Shooting()):
        with pytest.raises(ocp.ModelError, match="set-points"):
            p.solve(other)
    with pytest.raises(ocp.ModelError, match="divide the period"):
        p.solve(ocp.MixedInteger(7))


def test_a_grid_too_large_is_refused_before_it_is_made():
    m = ocp.Model()
    m.equation(m.der(m.state("x", start=0, size=12)) == m.control("u", min=0, max=1))
    with pytest.raises(ocp.ModelError, match=r"12 states.*GB"):
        ocp.Problem(m, 1).solve(ocp.DynamicProgramming(grid=100))


@both
def test_failures_name_their_cause(method):
    p, x, u, _ = store()
    p.maximize(p.peak(x))
    with pytest.raises(ocp.ModelError, match="higher one is wanted"):
        p.solve(method(4))
    p.minimize(p.integral(u))
    p.subject_to(p.at(x, 0.5) >= 1.75, name="early")
    with pytest.raises(ocp.InfeasibleError, match="'early'") as caught:
        p.solve(method(8))
    assert (caught.value.conflicts[0].amount, caught.value.conflicts[0].time) == pytest.approx((0.25, 0.5))


@pytest.mark.parametrize("term", [lambda u: u * u, lambda u: u * ca.floor(u), lambda u: ca.fmod(0.3, u)])
def test_mixed_integer_refuses_what_only_looks_linear(term):
    p, _, u, _ = store()
    p.minimize(p.integral(term(u)))
    with pytest.raises(ocp.ModelError, match="linear"):
        p.solve(ocp.MixedInteger())


def test_an_unbounded_program_says_so(integrator):
    m, x, _ = integrator()
    p = ocp.Problem(m, 1)
    p.minimize(p.final(x))
    with pytest.raises(ocp.SolveError, match="unbounded"):
        p.solve(ocp.MixedInteger())


def test_resolve_takes_new_inputs():
    p, _, u, price = store()
    p.minimize(p.integral(price * u))
    assert p.solve(ocp.MixedInteger(4)).resolve(
        inputs={"price": 2}, start={"x": 0.5}
    ).objective == pytest.approx(-1)


def test_compare_scores_plans_in_simulation_and_keeps_going():
    m = ocp.Model()
    x, u = m.state("x", start=0, max=0.5), m.control("u", min=0, max=1)
    m.equation(m.der(x) == x + u)
    p = ocp.Problem(m, 1)
    p.maximize(p.final(x))
    methods = {
        "exact": ocp.MixedInteger(1),
        "$euler^": ocp.MixedInteger(1, scheme="euler"),
        "coarse": ocp.DynamicProgramming(1, grid=5),
        "huge": ocp.DynamicProgramming(grid=10**6),
    }
    with pytest.warns(ocp.ResultWarning, match="huge found no plan"):
        comparison = ocp.compare(p, methods)
    table, growth = comparison.table, math.e - 1
    assert table["objective"].tolist() == pytest.approx([0.5, growth / 2, growth / 4, math.nan], nan_ok=True)
    assert table["feasible"].tolist() == [True, False, True, False]
    assert table["gap"].tolist()[:3] == pytest.approx([0, 1 - growth, 1 - growth / 2])
    assert table.loc["$euler^", ["claimed", "violation"]].tolist() == pytest.approx([0.5, growth / 2 - 0.5])
    assert "x.max (FAILS)" in str(comparison) and "GB" in str(comparison)
    figure = comparison.plot()
    figure.canvas.draw()
    assert [len(panel.get_lines()) >= 3 for panel in figure.axes] == [True, True]


def test_beyond_its_grid_a_policy_acts_as_at_the_edge():
    m = ocp.Model()
    x, u = m.state("x", start=1), m.control("u", min=-2, max=2)
    m.equation(m.der(x) == 0.5 * x + u)
    p = ocp.Problem(m, 1)
    p.minimize(p.integral(x**2 + u**2) + p.final(x) ** 2)
    policy = p.solve(ocp.DynamicProgramming(20, grid={"x": np.linspace(-1, 2, 61), "u": 41})).policy
    # Riccati's gain is about 1.5 here.
    assert [policy(0, {"x": far})["u"] for far in (-1.2, 2.3, 9)] == pytest.approx([1.5, -2, -2], abs=0.11)
