"""`compare` without a list of methods. All numbers are synthetic."""

import pandas as pd
import pytest
from pytest import approx

import ocp


def filling(power=1, horizon=4):
    """Linear, it costs 1 + 0.5 * 2."""
    m = ocp.Model()
    x, u, price = m.state("x", start=0), m.control("u", min=0, max=1), m.input("price")
    m.equation(m.der(x) == u)
    p = ocp.Problem(m, horizon, {price: ocp.held(pd.Series([4.0, 1, 3, 2])) if horizon == 4 else 1})
    p.subject_to(p.final(x) >= 1.5)
    p.minimize(p.integral(price * u**power))
    return p


def test_all_that_apply_run_on_the_same_steps(capsys):
    comparison = ocp.compare(filling(), steps=8)
    table = comparison.table
    assert list(table.index) == ["Radau", "MixedInteger", "DynamicProgramming", "Genetic"]
    assert (table["steps"] == 8).all() and table["feasible"].all()
    assert table["objective"].tolist() == approx([2] * 4, rel=1e-3)
    assert "[4/4] Genetic" in capsys.readouterr().err and "Shooting was left out" in str(comparison)


def test_it_says_why_a_method_was_left_out():
    comparison = ocp.compare(filling(2, ocp.Free(2, min=1, max=3)), steps=4, progress=False)
    assert list(comparison.table.index) == ["Radau"] and comparison.table["objective"].iloc[0] == approx(0.75)
    assert "needs a fixed horizon" in comparison.left_out["Genetic"]


def test_the_time_limit_holds_for_each_method():
    methods = [ocp.Genetic(4, generations=10**9), ocp.MixedInteger(4)]
    table = ocp.compare(filling(), methods, time_limit=1, progress=False).table
    assert "time limit" in table.loc["Genetic", "note"] and table.loc["MixedInteger", "objective"] == approx(
        2
    )


def test_dynamic_programming_has_a_time_limit():
    with pytest.raises(ocp.SolveError) as caught:
        filling().solve(ocp.DynamicProgramming(time_limit=1e-9))
    assert caught.value.reason == "time limit"


def test_steps_are_not_for_ones_own_methods():
    with pytest.raises(ocp.ModelError, match="Give your own methods their steps"):
        ocp.compare(filling(), [ocp.Radau(4)], steps=4)


def test_collocation_holds_its_controls_across_a_jump_too():
    """Over two hours the mean prices are both 2.5."""
    table = ocp.compare(filling(), steps=2, progress=False).table
    assert table["objective"].tolist() == approx([3.75] * 4, rel=1e-3)
