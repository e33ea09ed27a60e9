"""On/off controls, by all four methods, against enumeration and closed forms."""

import itertools
import math

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.problem import formulated

EXACT = {"dp": ocp.DynamicProgramming, "milp": ocp.MixedInteger}
METHODS = EXACT | {"ga": lambda steps: ocp.Genetic(steps, population=60, generations=25), "radau": ocp.Radau}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def steps_of(solution, name, count, horizon):
    return solution.at(name, (np.arange(count) + 0.5) * horizon / count).to_numpy()


def heater(prices, low=1.0, high=2.6, **rules):
    """x' = 3 u - 0.3 x from 1.8, in steps of one half."""
    m = ocp.Model()
    x, u = m.state("x", start=1.8, min=low, max=high), m.control("u", binary=True, **rules)
    m.equation(m.der(x) == 1.2 * u - 0.3 * x)
    times = 0.5 * np.arange(len(prices))
    p = ocp.Problem(m, len(prices) / 2, {m.input("price"): ocp.held(pd.Series(prices, times))})
    p.minimize(p.integral(m["price"] * u))
    return p


def obeys(plan, min_on=0, min_off=0, max_switches=99, was_on=False, unchanged_for=99):
    runs = [(value, 0.5 * len(list(run))) for value, run in itertools.groupby(plan)]
    runs = (
        [(was_on, unchanged_for + runs[0][1]), *runs[1:]]
        if runs[0][0] == was_on
        else [(was_on, unchanged_for), *runs]
    )
    return len(runs) - 1 <= max_switches and all(
        length >= (min_off, min_on)[value] for value, length in runs[:-1]
    )


def enumerated(prices, **rules):
    best, decay = math.inf, math.exp(-0.15)
    for plan in itertools.product((0, 1), repeat=len(prices)):
        x = 1.8
        for u in plan:
            x = 4 * u + (x - 4 * u) * decay
            if not 1 <= x <= 2.6:
                break
        else:
            best = min(best, 0.5 * np.dot(plan, prices)) if obeys(plan, **rules) else best
    return best


RULES = [
    {},
    {"min_on": 1.5},
    {"min_on": 1, "min_off": 1.5},
    {"max_switches": 2},
    {"was_on": True, "unchanged_for": 0.2, "min_on": 1.2},
    {"unchanged_for": 0, "min_off": 1.5, "max_switches": 3},
]


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("seed", range(len(RULES)))
def test_plans_obey_the_rules_and_match_enumeration(name, seed):
    prices, rules = np.random.default_rng(seed).uniform(1, 3, 12), RULES[seed]
    solution, best = heater(prices, **rules).solve(METHODS[name](12)), enumerated(prices, **rules)
    plan = steps_of(solution, "u", 12, 6)
    assert set(plan) == {0, 1} and obeys(plan.astype(int), **rules) and solution.verify().ok
    assert solution.objective == pytest.approx(0.5 * plan @ prices, rel=1e-9)
    if name == "radau":  # a heuristic, with a bound
        assert solution.stats.bound <= best <= solution.objective + 1e-9
    else:
        assert solution.objective == pytest.approx(best, rel=1e-9)


@every_method
def test_a_band_that_only_half_power_could_hold(method):
    m = ocp.Model()
    room, on = m.state("room", start=20, min=19.9, max=20.1), m.control("on", binary=True)
    m.equation(0.2 * m.der(room) == 1.0 * on - (room - 10) / 20)  # 0.5 kW holds 20 °C
    p = ocp.Problem(m, 2)
    p.minimize(p.integral(on))
    with pytest.raises(ocp.InfeasibleError, match=r"steps|elements"):
        p.solve(method(20))


@every_method
def test_a_minimum_on_time_of_three_steps_allows_exactly_three(method):
    m = ocp.Model()
    done, on = m.state("done", start=0), m.control("on", binary=True, min_on=0.3)
    m.equation(m.der(done) == on)
    p = ocp.Problem(m, 1.2)
    p.subject_to(p.at(done, 0.7) >= 0.05)
    p.minimize(p.integral(on))
    assert steps_of(p.solve(method(12)), "on", 12, 1.2).sum() == 3


@every_method
def test_continuous_and_on_off_controls_together(method):
    # The boiler gives 2 for 1.5; the rest of the demand of 2.5 and then 0.5 costs 1 a unit.
    m = ocp.Model()
    boiler, top_up = m.control("boiler", binary=True), m.control("top_up", min=0, max=5)
    p = ocp.Problem(m, 4, {m.input("demand"): ocp.held(pd.Series([2.5, 0.5], [0, 2]))})
    p.subject_to(2 * boiler + top_up >= m["demand"])
    p.minimize(p.integral(1.5 * boiler + top_up))
    solution = p.solve(method(4))
    assert steps_of(solution, "boiler", 4, 4).tolist() == [1, 1, 0, 0]
    assert 5 - 1e-6 <= solution.objective <= 5.01


def fishing():
    m = ocp.Model()
    prey, hunters, w = m.state("prey", start=0.5), m.state("hunters", start=0.7), m.control("w", binary=True)
    m.equation(m.der(prey) == prey - prey * hunters - 0.4 * prey * w)
    m.equation(m.der(hunters) == -hunters + prey * hunters - 0.2 * hunters * w)
    p = ocp.Problem(m, 12)
    p.minimize(p.integral((prey - 1) ** 2 + (hunters - 1) ** 2))
    return p


def test_fishing_is_within_half_a_percent_of_its_published_bound():
    solution = fishing().solve()
    assert solution.stats.method.startswith("Radau") and set(solution["w"]) == {0, 1}
    assert 1.34408 <= solution.verify().objective <= 1.005 * 1.34408
    assert solution.stats.bound == pytest.approx(1.34408, rel=1e-4)


def test_the_default_method_suits_the_problem():
    small = heater([1.0] * 4)
    assert small.solve().stats.method == "DynamicProgramming(steps=1440)"
    small.subject_to(small.integral("u") <= 1)
    assert small.solve().stats.method.startswith("MixedInteger")


def test_a_band_is_held_between_the_ends_of_steps():
    # Unpowered, x = sin(t) is zero at both ends of a step of π, and 1 in its middle.
    m = ocp.Model()
    x, v, brake = m.state("x", start=0, max=0.8), m.state("v", start=1), m.control("brake", binary=True)
    m.equation([m.der(x) == v, m.der(v) == -x - 0.5 * brake])
    p = ocp.Problem(m, math.pi)
    p.minimize(p.integral(brake))
    for method in EXACT.values():
        assert p.solve(method(1)).objective == pytest.approx(math.pi)


def test_verify_checks_the_rules_on_its_own():
    solution = heater([1, 3] * 6).solve(ocp.MixedInteger(12))
    solution.trajectory.scenario.switching.update(
        formulated(heater([1, 3] * 6, min_on=1.5, max_switches=1))[1].switching
    )
    found = solution.verify().violations
    assert found["u.min_on"].amount == pytest.approx(1) and found["u.max_switches"].amount > 0
    assert not solution.verify().ok


def test_the_same_seed_gives_the_same_plan():
    p = heater(np.random.default_rng(0).uniform(1, 3, 60))
    plans = [p.solve(ocp.Genetic(60, seed=seed, population=10, generations=2))["u"] for seed in (1, 1, 2)]
    assert plans[0].equals(plans[1]) and not plans[0].equals(plans[2])


def test_a_stratified_first_population_favours_cheap_steps():
    m = ocp.Model()
    on = m.control("on", binary=True)
    p = ocp.Problem(m, 2, {m.input("price"): ocp.held(pd.Series([-1.0, 1.0], [0, 1]))})
    p.minimize(p.integral(m["price"] * on))
    first = {
        kind: p.solve(ocp.Genetic(200, generations=1, first_population=kind)).objective
        for kind in ("stratified", "random")
    }
    assert first["stratified"] < -0.8 and first["random"] > -0.3


def test_a_time_limit_gives_a_warned_plan_from_the_warm_start():
    p = heater(np.random.default_rng(0).uniform(1, 1.2, 400), low=1.5, high=2.3)
    known = p.solve(ocp.DynamicProgramming(400))
    p.guess(known)
    with pytest.warns(ocp.ResultWarning, match="time limit"):
        solution = p.solve(ocp.MixedInteger(400, time_limit=1, gap=0))
    assert solution.objective <= known.objective + 1e-9 and solution.verify().ok


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_on": 1}, "binary=True"),
        ({"binary": True, "max": 2}, "Multiply"),
        ({"binary": True, "min_off": -1}, "at least 0"),
        ({"binary": True, "max_switches": 1.5}, "whole number"),
        ({"binary": True, "was_on": "yes"}, "True or False"),
        ({"binary": "no"}, "True or False"),
    ],
)
def test_bad_declarations(options, message):
    with pytest.raises(ocp.ModelError, match=message):
        ocp.Model().control("u", **options)


def test_what_is_refused():
    p = heater([1.0] * 4)
    with pytest.raises(ocp.ModelError, match="on/off"):
        p.solve(ocp.Shooting())
    with pytest.raises(ocp.ModelError, match="must be a number in its units"):
        heater([1.0] * 4, min_on="5min").solve()
    with pytest.raises(ocp.ModelError, match=r"der\(prey\)"):
        fishing().solve(ocp.MixedInteger())
    p.subject_to(ca.fabs(p.model.der("u")) <= 1)
    with pytest.raises(ocp.ModelError, match="no derivative"):
        p.solve()


@pytest.mark.parametrize("method", list(METHODS.values())[:3], ids=list(METHODS)[:3])
def test_a_loose_bound_does_not_blur_a_tight_one(method):
    prices = np.random.default_rng(0).uniform(1, 3, 12)
    solution = heater(prices, high=1e12).solve(method(12))
    assert solution["x"].min() >= 1 and solution.objective <= enumerated(prices) + 1e-9


@pytest.mark.parametrize("method", list(METHODS.values())[:3], ids=list(METHODS)[:3])
def test_rounding_errors_of_a_large_state_cost_no_step(method):
    m = ocp.Model()
    joules, on = m.state("joules", start=0), m.control("on", binary=True)
    m.equation(m.der(joules) == 1000 * on)
    p = ocp.Problem(m, "12h")
    p.subject_to(p.final(joules) >= 1000 * 8 * 3600)
    p.minimize(p.integral(on) / 3600)
    assert p.solve(method(12)).objective == pytest.approx(8)


def test_the_default_falls_back_when_its_steps_are_too_long():
    m = ocp.Model()
    room, on = m.state("room", start=21, min=20, max=22), m.control("on", binary=True)
    m.equation(0.05 * m.der(room) == on - room / 40)
    p = ocp.Problem(m, 24)
    p.subject_to(p.integral(on) <= 20)
    p.minimize(p.integral(on))
    assert 12 <= p.solve().objective <= 22 / 40 * 24


@every_method
def test_a_dwell_time_against_a_bound_is_named(method):
    with pytest.raises(ocp.InfeasibleError, match="min_on"):
        heater([1.0] * 4, max=0, was_on=True, min_on=2, unchanged_for=1).solve(method(4))


def test_an_unbounded_program_with_integers_is_not_called_infeasible():
    m = ocp.Model()
    total = m.control("u", min=0) + m.control("on", binary=True)
    p = ocp.Problem(m, 1)
    p.maximize(p.integral(total))
    with pytest.raises(ocp.SolveError, match="unbounded"):
        p.solve(ocp.MixedInteger(4))


def test_the_default_is_not_misled_by_a_long_dwell_time():
    prices = np.random.default_rng(1).uniform(0.1, 0.5, 12)
    m = ocp.Model(time_unit="h")
    charge, on = m.state("charge", start=0, max=50), m.control("on", binary=True, min_on=1)
    m.equation(m.der(charge) == 3 * on)
    p = ocp.Problem(m, 12, {m.input("price"): ocp.held(pd.Series(prices))})
    p.subject_to(p.final(charge) >= 11.999)
    p.minimize(p.integral(3 * on * m["price"]))
    assert p.solve().objective == pytest.approx(3 * np.sort(prices)[:4].sum())
