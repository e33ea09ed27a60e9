"""A solve that cannot succeed says why, and keeps what it had."""

import os
import pickle
import signal
import threading
from itertools import pairwise

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp.methods.mixed_integer import solver
from ocp.solvers import ipopt

METHODS = pytest.mark.parametrize("method", [None, ocp.Radau(20)], ids=["default", "fixed"])


def conflicts(problem, method):
    with pytest.raises(ocp.InfeasibleError) as caught:
        problem.solve(method)
    return caught.value, {conflict.name: conflict for conflict in caught.value.conflicts}


def battery(start):
    m = ocp.Model()
    soc, power = m.state("soc", start=start, min=0.15, max=1), m.control("power", min=-1, max=1)
    m.equation(10 * m.der(soc) == power)
    p = ocp.Problem(m, 2)
    p.minimize(p.integral(power**2))
    return p, soc


@METHODS
def test_heater_too_small(method):
    m = ocp.Model()
    room, heater = m.state("T", start=20), m.control("heater", min=0, max=1000)
    m.equation(5e6 * m.der(room) == heater - 200 * room)
    p = ocp.Problem(m, 86400)
    p.subject_to(room >= 20, name="comfort")
    p.minimize(p.integral(heater))
    error, found = conflicts(p, method)
    assert list(found) == ["comfort", "heater.max"]
    assert found["comfort"].amount == approx(15 * (1 - np.exp(-86400 / 25000)), rel=1e-5)
    assert found["comfort"].time == approx(86400)
    assert "'comfort' (T >= 20) is missed by up to 14.53, at t = 86400" in str(error)
    assert error.last_iterate["heater"].to_numpy() == approx(1000, rel=1e-5)


@METHODS
def test_battery_too_slow(method):
    p, soc = battery(0.2)
    p.subject_to(p.final(soc) == 0.9, name="charged")
    error, found = conflicts(p, method)
    assert list(found) == ["charged", "power.max"]
    assert (found["charged"].amount, found["charged"].time) == approx((0.5, 2))
    assert "reaches 0.4 at t = 2" in str(error)


@METHODS
def test_start_below_the_minimum(method):
    error, found = conflicts(battery(0.14)[0], method)
    assert (found["soc.min"].amount, found["soc.min"].time) == approx((0.01, 0))
    assert "'soc' starts at 0.14" in str(error)


def test_only_the_constraints_in_conflict_are_named_with_their_timestamps(integrator):
    m, x, _ = integrator()
    p = ocp.Problem(m, ("2025-01-01", "2025-01-02"))
    p.subject_to(x <= 1, name="low", when=("2025-01-01 08:00", "2025-01-01 12:00"))
    p.subject_to(x >= 3, name="high", when=("2025-01-01 11:00", "2025-01-01 15:00"))
    p.subject_to(x <= 50, name="innocent")
    _, found = conflicts(p, ocp.Radau(24))
    assert set(found) == {"low", "high"}
    assert max(conflict.amount for conflict in found.values()) == approx(2)
    for conflict in found.values():
        assert pd.Timestamp("2025-01-01 11:00") <= conflict.time <= pd.Timestamp("2025-01-01 12:00")


def test_a_free_horizon_that_is_too_short(integrator):
    m, x, _ = integrator(min=0, max=1)
    p = ocp.Problem(m, ocp.Free(guess=1, max=2))
    p.subject_to(p.final(x) >= 3, name="far")
    p.minimize(p.duration)
    assert set(conflicts(p, None)[1]) == {"far", "u.max", "duration.max"}


@METHODS
def test_nan_names_its_equation_and_time(method):
    m = ocp.Model()
    x, u = m.state("x", start=0), m.control("u")
    m.equation(m.der(x) == u + ca.sqrt(0.6 - m.time), name="outflow")
    with pytest.raises(ocp.SolveError, match=r"'outflow'.* is NaN or infinite at t = 0\.6") as caught:
        ocp.Problem(m, 1).solve(method)
    assert caught.value.reason == "not a number"


@METHODS
def test_unbounded(integrator, method):
    m, x, _ = integrator()
    p = ocp.Problem(m, 1)
    p.minimize(p.final(x))
    with pytest.raises(ocp.SolveError, match=r"unbounded: '[xu]' ran to -") as caught:
        p.solve(method)
    assert caught.value.last_iterate.objective < -1e9


@pytest.mark.parametrize(
    ("limit", "reason"), [({"max_iterations": 2}, "iteration limit"), ({"time_limit": 1e-9}, "time limit")]
)
def test_limits_keep_an_iterate_to_go_on_from(limit, reason):
    p, soc = battery(0.2)
    p.subject_to(p.final(soc) >= 0.3)
    with pytest.raises(ocp.SolveError, match=reason) as caught:
        p.solve(ocp.Radau(10, **limit))
    assert caught.value.reason == pickle.loads(pickle.dumps(caught.value)).reason == reason
    with pytest.raises(ocp.ModelError, match="not an optimum"):
        caught.value.last_iterate.costate("soc")
    p.guess(caught.value.last_iterate)
    assert p.solve(ocp.Radau(10)).objective == approx(0.5)


def test_ctrl_c_keeps_the_last_iterate(monkeypatch):
    watch, calls = ipopt._Watch.eval, []

    def press_ctrl_c_on_the_third_iteration(self, arguments):
        calls.append(None)
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return watch(self, arguments)

    monkeypatch.setattr(ipopt._Watch, "eval", press_ctrl_c_on_the_third_iteration)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    p, soc = battery(0.2)
    p.subject_to(p.final(soc) >= 0.3)
    try:
        with pytest.raises(KeyboardInterrupt, match="interrupted after 2 iterations") as caught:
            p.solve()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert isinstance(caught.value, ocp.SolveError)
    assert caught.value.last_iterate["soc"].iloc[0] == approx(0.2)


def test_refinement_says_when_it_runs_out_of_elements():
    m = ocp.Model()
    m.equation(m.der(m.state("x", start=0)) == ca.sin(500 * m.time))
    with pytest.warns(ocp.ResultWarning, match=r"could not be confirmed.*max_elements"):
        ocp.Problem(m, 1).solve(ocp.Radau(tolerance=1e-6, max_elements=60))


def test_an_unstable_plan_cannot_be_verified_and_says_so():
    m = ocp.Model()
    x, u = m.state("x", start=1), m.control("u")
    m.equation(m.der(x) == x + u)
    p = ocp.Problem(m, 60)
    p.minimize(p.integral(x**2 + u**2))
    with pytest.warns(ocp.ResultWarning, match="unstable"):
        solution = p.solve()
    assert solution.objective == approx(1 + np.sqrt(2), rel=1e-4)  # Riccati


def test_unrefined_steps_that_break_down_are_taken_again_with_care(monkeypatch):
    run, statuses = ipopt._run, []

    def break_down_at_first(solver, arguments):
        result, stats = run(solver, arguments)
        if not statuses:
            result["x"][:], stats["return_status"] = 0, "Error_In_Step_Computation"
        statuses.append(stats["return_status"])
        return result, stats

    monkeypatch.setattr(ipopt, "HASTE_PAYS", 0)
    monkeypatch.setattr(ipopt, "_run", break_down_at_first)
    m = ocp.Model()
    x, u = m.state("x", start=1), m.control("u")
    m.equation(m.der(x) == u)
    p = ocp.Problem(m, 1)
    p.minimize(p.integral(x**2 + u**2))
    solution = p.solve(ocp.Radau(10))
    assert solution.objective == approx(np.tanh(1), abs=1e-8)
    assert set(solution._solve_again.args[0].collocation._ipopt._solvers) == {"cold", "steady"}


def market_split():
    """Cornuéjols and Dawande's kind of problem, on which branch and bound takes hours."""
    m, weights = ocp.Model(), np.random.default_rng(0).integers(0, 100, (60, 6)).astype(float)
    on, inputs = m.control("on", binary=True), [m.input(f"w{row}") for row in range(6)]
    p = ocp.Problem(
        m, 60, {w: ocp.held(pd.Series([*own, 0])) for w, own in zip(inputs, weights.T, strict=True)}
    )
    halves = weights.sum(axis=0) // 2
    p.minimize(sum(ca.fabs(p.integral(w * on) - half) for w, half in zip(inputs, halves, strict=True)))
    return p


def test_ctrl_c_ends_a_long_search_for_integers(monkeypatch):
    import highspy

    start, searches = highspy.Highs.startSolve, []

    def press_ctrl_c_soon(self):
        searches.append(self)
        start(self)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()

    monkeypatch.setattr(highspy.Highs, "startSolve", press_ctrl_c_soon)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            market_split().solve(ocp.MixedInteger(60))
    finally:
        signal.signal(signal.SIGINT, before)
    assert isinstance(caught.value, ocp.SolveError)
    assert [search.getModelStatus().name for search in searches] == ["kInterrupt"]


def test_a_second_pass_gets_what_is_left_of_the_time_limit(monkeypatch):
    solve, limits = solver.Solver.solve, []
    monkeypatch.setattr(solver.Solver, "solve", lambda *given: limits.append(given[-1]) or solve(*given))
    m = ocp.Model()
    x, v, u = m.state("x", start=0), m.state("v", start=1), m.control("u", min=-20, max=20)
    m.equation([m.der(x) == v, m.der(v) == u])
    p = ocp.Problem(m, 1)
    p.subject_to(x <= 0.2)
    p.maximize(p.integral(x))
    p.solve(ocp.MixedInteger(4, time_limit=100))
    assert len(limits) > 1 and all(10 <= later < earlier < 100 for earlier, later in pairwise(limits))
