"""Each way of stating a problem, against an answer worked out by hand."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp


def test_implicit_equations_and_algebraic_loop():
    m = ocp.Model()
    x, y, z = m.state("x", start=1), m.algebraic("y"), m.algebraic("z")
    m.equation(m.der(x) + m.der(x) ** 3 == y + y**3)  # so der(x) = y
    m.equation([y + z == x, y - z == -3 * x])  # so y = -x and z = 2 x
    solution = ocp.Problem(m, 1).solve(ocp.Radau(20))
    assert solution.at(x, 1) == approx(np.exp(-1), rel=1e-8)
    assert solution.at(z, 0.123) == approx(2 * np.exp(-0.123), rel=1e-6)
    assert solution.at(m.der(x), 0) == approx(-1)
    assert solution.verify(1e-6).state_error < 1e-6


def test_a_derivative_inside_a_condition_is_not_taken_for_linear():
    m = ocp.Model()
    x = m.state("x", start=0)
    m.equation(m.der(x) + (m.der(x) > -5) * (m.der(x) > 1e-3) == 3)
    assert ocp.simulate(m, 1).at(x, 1) == approx(2)


def test_coupled_derivatives_and_vectors():
    m = ocp.Model()
    x = m.state("x", start=[1, 0], size=2)
    mass = np.array([[2.0, 1.0], [1.0, 3.0]])
    m.equation(mass @ m.der(x) == mass @ ca.vertcat(x[1], -x[0]))
    solution = ocp.Problem(m, 2).solve(ocp.Radau(30))
    assert solution.at("x", 2) == approx([np.cos(2), -np.sin(2)], abs=1e-8)
    assert list(solution["x"].columns) == ["x[0]", "x[1]"]
    assert solution["x[1]"].iloc[-1] == approx(-np.sin(2))


def test_initial_equation_and_free_parameter():
    m = ocp.Model()
    x, k = m.state("x"), m.parameter("k", 1, free=True, min=0, max=10)
    m.equation(m.der(x) == k * (1 + m.time) - x)
    m.initial_equation(m.der(x) == 0)  # so x = k (t + exp(-t))
    p = ocp.Problem(m, 1)
    p.subject_to(p.final(x) == 3)
    solution = p.solve(ocp.Radau(20))
    assert [solution["k"], solution[p.initial(x)]] == approx([3 / (1 + np.exp(-1))] * 2)


def test_a_start_may_be_a_parameter():
    m = ocp.Model()
    level = m.parameter("level", 0, free=True, max=4)
    x = m.state("x", start=2 * level)
    m.equation(m.der(x) == -x)
    p = ocp.Problem(m, 1)
    p.maximize(p.final(x))
    assert p.solve().objective == approx(8 / np.e)


def test_equality_along_the_path():
    m = ocp.Model()
    x, a, b = m.state("x", start=0), m.control("a"), m.control("b")
    m.equation(m.der(x) == a)
    p = ocp.Problem(m, 1)
    p.subject_to(a + b == 3 * m.time)
    p.minimize(p.integral(a**2 + 2 * b**2))  # so a = 2 t
    assert p.solve(ocp.Radau(3)).at(x, 1) == approx(1)


@pytest.mark.parametrize("method", [ocp.Radau([0, 0.37, 1]), ocp.Radau(tolerance=1e-6)])
def test_point_constraint_inside_the_horizon(integrator, method):
    m, x, u = integrator()
    p = ocp.Problem(m, 1)
    p.subject_to(p.at(x, 0.37) >= 1)
    p.minimize(p.integral(u**2))
    assert p.solve(method).objective == approx(1 / 0.37, rel=1e-6)


def test_point_constraint_off_the_mesh_holds_exactly_for_an_algebraic(integrator):
    m, x, u = integrator()
    y = m.algebraic("y", guess=1)
    m.equation(y**3 + y == x + ca.sin(20 * m.time))
    p = ocp.Problem(m, 1)
    p.subject_to(p.at(y, 0.37) == 2)
    p.minimize(p.integral(u**2))
    solution = p.solve(ocp.Radau(3))
    assert solution.stats.elements == 3
    assert solution.verify().simulation.at(x, 0.37) == approx(10 - np.sin(7.4), rel=1e-7)


def test_integrals_in_constraints_and_nonlinear_in_the_objective(integrator):
    m, x, u = integrator()
    p = ocp.Problem(m, 2)
    p.subject_to(p.integral(u**2) <= 8, name="budget")
    p.maximize(p.integral(u) ** 3 + p.final(x))
    p.guess(u, 1)
    solution = p.solve(ocp.Radau(4))
    assert solution.objective == approx(68)
    assert solution.shadow_price("budget") == approx(49 / 4)  # x = sqrt(2 budget)


def test_held_controls_are_constant_on_each_element(integrator):
    m, _, u = integrator()
    p = ocp.Problem(m, (10, 14))
    p.minimize(p.integral((u - m.time) ** 2))
    solution = p.solve(ocp.Radau([10, 11, 14], controls="constant"))
    assert list(solution.at(u, [10, 10.9, 11, 11.1, 14])) == approx([10.5, 10.5, 10.5, 12.5, 12.5])
    assert solution.objective == approx(28 / 12)


@pytest.mark.parametrize("elements", [1, 7, 50])
def test_a_held_price_is_exact_on_any_mesh(elements):
    m = ocp.Model()
    u, price = m.control("u", min=4, max=4), m.input("price")
    quarters = pd.date_range("2025-03-01 11:45", periods=8, freq="15min", tz="Europe/Amsterdam")
    inputs = {"price": ocp.held(pd.Series([0, 1, 0, 0, 0, 0, 0, 0], quarters))}
    p = ocp.Problem(m, (quarters[0] + pd.Timedelta("8min"), "2025-03-01 13:45+01:00"), inputs)
    p.minimize(p.integral(price * u) / 3600)
    solution = p.solve(ocp.Radau(elements))
    assert (solution.objective, solution.verify().objective) == approx((1, 1), abs=1e-10)
    assert solution.stats.elements == max(elements, 3)
    assert solution.at(price, ["2025-03-01 12:00", "2025-03-01 12:15"]).tolist() == [0, 1]
    assert solution["u"].index[-1] == pd.Timestamp("2025-03-01 12:45Z")
    assert str(solution["u"].index.tz) == "Europe/Amsterdam"


@pytest.mark.parametrize(
    ("signal", "area"),
    [
        (lambda t: 1.0 if 0.123 <= t < np.pi / 4 else 0.0, np.pi / 4 - 0.123),
        (lambda t: abs(t - 0.3001) + (t > 0.7007), 0.3001**2 / 2 + 0.6999**2 / 2 + 0.2993),
        (lambda t: np.sin(40 * t), (1 - np.cos(40)) / 40),
        (pd.Series([0, 2, 0], [-1, 0.5, 2]), 5 / 3),
    ],
)
def test_inputs_as_functions_and_series(signal, area):
    m = ocp.Model()
    x = m.state("x", start=0)
    m.equation(m.der(x) == m.input("w"))
    solution = ocp.Problem(m, 1, {"w": signal}).solve(ocp.Radau(tolerance=1e-7))
    assert solution.at(x, 1) == approx(area, abs=2e-7)


def test_a_functions_jumps_become_element_boundaries():
    m = ocp.Model()
    x = m.state("x", start=0)
    m.equation(m.der(x) == m.input("w"))
    solution = ocp.Problem(m, 1, {"w": lambda t: t > 1 / np.e}).solve(ocp.Radau(2))
    assert solution.at(x, 1) == approx(1 - 1 / np.e, abs=1e-10)


WINDOWS = {
    "pair": lambda m: (2, 3),
    "pairs": lambda m: [(2, 2.5), (2.25, 3)],
    "series": lambda m: pd.Series([False, False, True, False], [0, 1, 2, 3]),
    "function": lambda m: lambda t: 2 <= t <= 3,
    "time": lambda m: ca.logic_and(m.time >= 2, m.time <= 3),
    "input": lambda m: m["people"] > 0,
}


@pytest.mark.parametrize("kind", WINDOWS)
def test_a_constraint_holds_only_when_asked_and_from_the_first_instant(integrator, kind):
    m, x, u = integrator()
    m.input("people")
    p = ocp.Problem(m, 4, {"people": ocp.held(pd.Series([0, 0, 5, 0], [0, 1, 2, 3]))})
    p.subject_to(x >= 1, when=WINDOWS[kind](m), name="occupied")
    p.subject_to(p.final(x) == 0)
    p.minimize(p.integral(u**2))
    solution = p.solve(ocp.Radau(5))
    assert solution.objective == approx(1 / 2 + 1)
    assert solution.shadow_price("occupied") == approx(3, rel=1e-4)
    assert solution.verify(1e-4).ok


def test_bounds_that_vary_in_time():
    m = ocp.Model()
    floor, available = m.input("floor"), m.input("available")
    x, u = m.state("x", start=0, min=floor), m.control("u", min=0, max=available)
    m.equation(m.der(x) == u)
    steps = {"floor": [0, 0, 1], "available": [5, 0, 5]}
    p = ocp.Problem(m, 3, {name: ocp.held(pd.Series(values)) for name, values in steps.items()})
    p.minimize(p.integral(u**2))
    solution = p.solve()
    assert solution.objective == approx(1, rel=1e-6)
    assert solution.shadow_price("x.min") >= 2 - 1e-4


def test_soft_constraint_is_priced_and_reported(integrator):
    m, x, u = integrator(min=0, max=1)
    p = ocp.Problem(m, 4)
    p.subject_to(x >= 2, name="level", soft=10)
    p.minimize(p.integral(1e-3 * u))
    solution = p.solve(ocp.Radau(8))
    assert solution.objective == approx(10 * 2 + 2e-3)
    assert solution.soft_violations["level"].amount == approx(2)
    assert solution.soft_violations["level"].time == 0
    report = p.solve().verify()
    assert report.ok and report.violations["level"].soft and report.violations["level"].amount == approx(2)


@pytest.mark.parametrize(("price", "reached"), [(1, 0.5), (10, 2)])
def test_soft_point_equality(integrator, price, reached):
    m, x, u = integrator()
    p = ocp.Problem(m, 1)
    p.subject_to(p.final(x) == 2, soft=price, name="goal")
    p.maximize(-p.integral(u**2))
    solution = p.solve(ocp.Radau(2))
    assert solution.objective == approx(-(reached**2) - price * (2 - reached))
    assert solution.soft_violations["goal"].amount == approx(2 - reached, abs=1e-7)
    assert solution.shadow_price("goal") == approx(-2 * reached)


@pytest.mark.parametrize(("when", "peak"), [(None, 2.5), ((0, 2), 1)])
def test_peak_shaving(integrator, when, peak):
    m, x, u = integrator(min=-3, max=3)
    load = m.input("load")
    p = ocp.Problem(m, 4, {"load": ocp.held(pd.Series([1, 4, 3, 2]))})
    p.subject_to(p.final(x) == 0)
    p.minimize(p.peak(load + u, when=when))
    solution = p.solve()
    assert solution.verify().objective == approx(peak, rel=1e-6)
    assert solution.objective == approx(peak, rel=1e-6)


def test_a_peak_already_reached_costs_nothing_more(integrator):
    m, x, u = integrator()
    p = ocp.Problem(m, 1)
    p.subject_to(p.final(x) == 1)
    p.minimize(10 * ca.fmax(p.peak(u), 3) + p.integral(m.time * u + 100 * ca.fmax(0, -u)))
    assert p.solve(ocp.Radau(9, controls="constant")).objective == approx(30 + 1 / 6)


@pytest.mark.parametrize("goal", [lambda peak: -peak, lambda peak: (peak - 5) ** 2])
def test_a_peak_cannot_be_pushed_up(integrator, goal):
    m, _, u = integrator(min=0, max=1)
    p = ocp.Problem(m, 1)
    p.minimize(goal(p.peak(u)))
    with pytest.raises(ocp.ModelError, match="higher one is wanted"):
        p.solve(ocp.Radau(3))


@pytest.mark.parametrize("controls", ["polynomial", "constant"])
def test_rate_limit(integrator, controls):
    m, x, u = integrator(min=0, max=1)
    p = ocp.Problem(m, 4)
    p.subject_to(ca.fabs(m.der(u)) <= 0.5, name="ramp")
    p.subject_to(p.initial(u) == 0)
    p.maximize(p.final(x))
    solution = p.solve(ocp.Radau(4, controls=controls))
    assert solution.objective == approx(3)  # 4 - 1 / (2 rate)
    assert solution.at(u, 1) == approx(0.5)
    assert p.solve().verify().violations["ramp"].amount < 1e-6


def test_kinks_in_the_objective_are_exact(integrator):
    m, x, u = integrator()
    weight = m.input("weight")
    p = ocp.Problem(m, 2, {"weight": ocp.held(pd.Series([3.0, 1.0]))})
    p.minimize(p.integral(weight * ca.fabs(u)) + 2 * ca.fabs(p.final(x) - 5) - ca.fmin(p.final(x), 1))
    solution = p.solve(ocp.Radau(4))
    assert solution.objective == approx(4, abs=1e-7)
    assert solution.at(x, 1) == approx(0, abs=1e-7)


def test_a_concave_kink_is_left_as_it_is(integrator):
    m, _, u = integrator(min=-1, max=2)
    p = ocp.Problem(m, 2, {m.input("weight"): ocp.held(pd.Series([1.0, -1.0]))})
    p.minimize(p.integral(m["weight"] * ca.fmax(u, 0.25)))
    assert p.solve(ocp.Radau(2)).objective == approx(0.25 - 2)


def test_minimum_time_with_a_waypoint():
    m = ocp.Model()
    x, v, u = m.state("x", start=0), m.state("v", start=0), m.control("u", min=-1, max=1)
    m.equation([m.der(x) == v, m.der(v) == u])
    p = ocp.Problem(m, ocp.Free(guess=5))
    p.subject_to([p.at(x, 1) == 0, p.at(v, 1) == 0, p.final(x) == 1, p.final(v) == 0])
    p.minimize(p.duration)
    solution = p.solve()
    assert solution.objective == approx(3, rel=1e-4)
    assert solution["x"].index[-1] == approx(solution.objective)


def test_free_horizon_sees_inputs_at_the_true_times(integrator):
    m, x, u = integrator(min=0)
    p = ocp.Problem(m, ocp.Free(guess=1, max=10), {m.input("limit"): pd.Series([0, 10], [0, 10])})
    p.subject_to([u <= m["limit"], p.at(x, p.duration / 2) >= 2])
    p.minimize(p.integral(1))
    assert p.solve(ocp.Radau(6)).objective == approx(4)


def test_an_earlier_run_picks_the_local_optimum(integrator):
    m, x, u = integrator()
    p = ocp.Problem(m, 1)
    p.minimize((p.final(x) ** 2 - 1) ** 2 + 0.01 * p.integral(u**2))
    for direction in (1, -1):
        p.guess(ocp.simulate(m, 1, controller=lambda t, values, sign=direction: {"u": sign}, step=0.5))
        assert p.solve(ocp.Radau(4)).at(x, 1) == approx(direction * np.sqrt(0.995))


def test_components_nest_and_connect():
    inner = ocp.Model("tank")
    level = inner.state("level", start=0, max=1)
    inner.equation(inner.der(level) == inner.input("inflow"))
    site, m = ocp.Model("A"), ocp.Model()
    site.add(inner)
    m.add(site)
    m.connect("A.tank.inflow", 2 * m.control("valve"))
    p = ocp.Problem(m, 1)
    p.minimize(p.integral((m["valve"] - 3) ** 2))
    solution = p.solve()
    assert solution["A.tank.inflow"].to_numpy() == approx(1, abs=1e-4)
    assert solution.shadow_price("A.tank.level.max") == approx(2.5, rel=1e-5)
    assert list(solution.to_frame()) == ["valve", "A.tank.level", "A.tank.inflow"]


def test_plot_shows_each_variable_and_keeps_names_as_text():
    m = ocp.Model()
    x, u = m.state("x", start=0, unit="$ per $x^"), m.control("u", min=0, max=1)
    m.equation(m.der(x) == u)
    p = ocp.Problem(m, ("2025-01-01", "2025-01-02"))
    p.maximize(p.final(x))
    figure = p.solve(ocp.Radau(2)).plot()
    figure.canvas.draw()
    assert [axes.get_title("left") for axes in figure.axes] == ["x [$ per $x^]", "u"]
    assert figure.axes[0].lines[0].get_ydata()[-1] == approx(86400)


def test_a_symmetric_first_guess_is_not_taken_for_the_optimum(integrator):
    m, x, _ = integrator(min=-1, max=1)
    p = ocp.Problem(m, 10)
    p.maximize(p.final(x) ** 2)
    assert p.solve().objective == approx(100)


@pytest.mark.parametrize("symbolic", [False, True])
def test_a_daily_hour_is_found_all_year(integrator, symbolic):
    m, _, u = integrator(min=0, max=1)
    p = ocp.Problem(m, 8760)
    p.subject_to(u >= 1, when=ca.fmod(m.time + 6, 24) < 1 if symbolic else lambda t: 18 <= t % 24 < 19)
    p.minimize(p.integral(u))
    assert p.solve(ocp.Radau(1, points=1)).objective == approx(365)


@pytest.mark.parametrize("method", [ocp.Radau(2), None])
def test_a_short_pulse_written_as_a_condition_on_time(method):
    m = ocp.Model()
    x, y, begin = m.state("x", start=0), m.algebraic("y"), m.parameter("begin", 5000)
    m.equation([m.der(x) == y, y == ca.if_else(ca.logic_and(m.time >= begin, m.time < begin + 2), 3, 0)])
    solution = ocp.Problem(m, 86400).solve(method)
    assert (solution.at(x, 86400), solution.at(y, 5000), solution.at(y, 5002)) == approx((6, 0, 3), abs=1e-6)
    assert solution.resolve(parameters={"begin": 77.7}).at(x, 80) == approx(6)
    assert ocp.simulate(m, 86400).at(x, 86400) == approx(6)
