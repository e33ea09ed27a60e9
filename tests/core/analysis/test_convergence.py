"""The study of element counts, against closed forms. All numbers are synthetic."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp.analysis.extrapolation import trend


def regulator():
    """Its optimum is tanh(4)."""
    m = ocp.Model()
    x, u = m.state("x", start=1), m.control("u")
    m.equation(m.der(x) == u)
    p = ocp.Problem(m, 4)
    p.minimize(p.integral(x**2 + u**2))
    return p


def test_the_order_is_twice_the_points_less_one():
    study = ocp.convergence(regulator(), [4, 8, 16, 32, 64], points=[1, 2, 3], progress=False)
    assert study.order == approx({1: 1, 2: 3, 3: 5}, abs=0.15)
    assert study.limit == approx(np.tanh(4), rel=1e-9)
    assert study.recommended == {1: None, 2: 16, 3: 4}
    truth = abs(study.solutions[2, 8].objective / np.tanh(4) - 1)
    assert study.table.loc[(2, 8), "error"] == approx(truth, rel=1e-4)
    by_elements, by_time = study.plot().axes
    assert [by_elements.get_xlabel(), by_time.get_xlabel()] == ["Elements", "Time [s]"]


def test_by_default_it_doubles_until_the_values_settle(capsys):
    p = regulator()
    study = ocp.convergence(p, tolerance=1e-6)
    assert list(study.table.index) == [6, 12, 24, 48] and study.recommended == 12 and study.settled
    assert p.solve(ocp.Radau(study.recommended)).objective == approx(np.tanh(4), rel=1e-6)
    assert "48 elements" in capsys.readouterr().err and "12 elements are enough" in str(study)


def test_jumps_add_elements_and_the_table_shows_them():
    m = ocp.Model()
    u, price = m.control("u", min=0, max=1), m.input("price")
    p = ocp.Problem(m, 10, {price: ocp.held(pd.Series([1.0, -1] * 5))})
    p.minimize(p.integral(price * u))
    study = ocp.convergence(p, [2, 4, 20, 40], progress=False)
    assert list(study.table.index) == [10, 20, 40] == [s.stats.elements for s in study.solutions.values()]
    assert (study.limit, study.recommended) == (approx(-5), 10)


def test_a_failed_count_loses_no_other():
    """One held force cannot move a mass and stop it. With any force, the least effort is 12."""
    m = ocp.Model()
    x, v, u = m.state("x", start=0), m.state("v", start=0), m.control("u")
    m.equation([m.der(x) == v, m.der(v) == u])
    p = ocp.Problem(m, 1)
    p.subject_to([p.final(x) == 1, p.final(v) == 0])
    p.minimize(p.integral(u**2))
    with pytest.warns(ocp.ResultWarning, match="1 elements found no plan"):
        study = ocp.convergence(p, [1, 8, 16, 32, 64], controls="constant", progress=False)
    assert np.isnan(study.table.loc[1, "objective"]) and list(study.solutions) == [8, 16, 32, 64]
    assert (study.limit, study.order, study.recommended) == (approx(12, rel=1e-5), approx(2, abs=0.05), 32)


@pytest.mark.parametrize(("counts", "words"), [([1, 2, 4], "has not settled"), ([32, 64], "three counts")])
def test_nothing_is_recommended_without_a_sure_limit(counts, words):
    with pytest.warns(ocp.ResultWarning, match=words):
        assert ocp.convergence(regulator(), counts, progress=False).recommended is None


def test_nothing_is_recommended_that_fails_in_simulation():
    """The control switches at 1/3, inside an element, where a polynomial overshoots."""
    m = ocp.Model()
    u = m.control("u", min=0, max=1)
    p = ocp.Problem(m, 1)
    p.minimize(1 + p.integral((m.time - 1 / 3) * u))
    with pytest.warns(ocp.ResultWarning, match='no plan near it passes.*controls="bounded"'):
        assert ocp.convergence(p, [16, 32, 64], progress=False).recommended is None
    assert ocp.convergence(p, [16, 32, 64], controls="bounded", progress=False).recommended == 16


def test_one_close_value_proves_nothing():
    counts = np.array([24.0, 48, 96, 192])
    assert trend(counts[:3], np.array([0.92, 1.004, 1.0041]), 1).uncertainty > 0.08
    assert trend(counts, np.array([0.92, 1.004, 0.997, 0.9971]), 1)[1:3] == (approx(0.007), None)
    assert trend(counts, 1 + 50 / counts**2, 1)[:3] == approx((1, 50 / 192**2, 2))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"elements": []}, "empty"), ({"elements": [2.5]}, "`elements`"), ({"points": [3, 12]}, "`points`")],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ocp.ModelError, match=words):
        ocp.convergence(regulator(), **arguments)


def test_meshes_that_all_miss_one_switch_do_not_settle():
    """Up to 24 elements, none has a node before the switch at 0.004."""
    m = ocp.Model()
    u = m.control("u", min=0, max=1)
    p = ocp.Problem(m, 1)
    p.minimize(1 + 1000 * p.integral((m.time - 0.004) * u))
    with pytest.warns(ocp.ResultWarning, match="has not settled"):
        study = ocp.convergence(p, [6, 12, 24], progress=False)
    assert study.table["objective"].tolist() == approx([1, 1, 1], abs=1e-6) and study.recommended is None


def test_counts_that_lie_close_do_not_settle():
    with pytest.warns(ocp.ResultWarning, match="has not settled"):
        study = ocp.convergence(regulator(), [96, 98, 100], points=1, progress=False)
    assert study.order is None
