"""Look-up tables, against SciPy's interpolators and closed forms."""

import pickle

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import PchipInterpolator

import ocp

DEGREES, COPS = [30, 40, 50, 60, 70], [4.5, 3.8, 3.0, 2.4, 2.0]


def test_one_variable_is_read_as_scipy_reads_it_and_is_flat_outside():
    at = np.linspace(20, 80, 121)
    assert ocp.table(DEGREES, COPS)(at) == pytest.approx(PchipInterpolator(DEGREES, COPS)(at.clip(30, 70)))


def test_it_extends_with_the_slope_of_the_outermost_points():
    assert ocp.table(DEGREES, COPS, outside="linear")(np.array([20, 80])) == pytest.approx([5.2, 1.6])


def test_points_may_come_in_any_order():
    assert ocp.table([2, 0, 1], [4, 0, 1])(np.arange(3)) == pytest.approx([0, 1, 4])


def test_an_expression_has_the_same_value_and_a_slope_without_jumps():
    x = ca.SX.sym("x")
    expr = ocp.table(DEGREES, COPS)(x)
    both = ca.Function("both", [x], [expr, ca.jacobian(expr, x)])
    exact = PchipInterpolator(DEGREES, COPS)
    for at in (33.0, 50 - 1e-9, 50.0, 50 + 1e-9):
        assert list(map(float, both(at))) == pytest.approx([float(exact(at, order)) for order in (0, 1)])


@pytest.mark.parametrize("outside", ["flat", "linear"])
def test_two_variables_reproduce_a_bilinear_function(outside):
    xs, ys = np.array([0, 1, 3.0]), np.array([-1, 0, 2, 5.0])
    found = ocp.table([xs, ys], 1 + np.add.outer(xs, 2 * ys) + np.outer(xs, ys), outside=outside)
    x, y = np.random.default_rng(0).uniform([0, -1], [3, 5], (50, 2)).T * (1 + (outside == "linear"))
    assert found(x, y) == pytest.approx(1 + x + 2 * y + x * y)


@pytest.mark.parametrize("seed", range(5))
def test_rough_rising_data_in_two_variables_stay_rising_and_within_their_range(seed):
    values = (np.random.default_rng(seed).random((4, 5)) ** 6).cumsum(axis=0).cumsum(axis=1)
    found = ocp.table([range(4), range(5)], values)
    assert found(*np.indices(values.shape)) == pytest.approx(values)
    fine = found(np.linspace(0, 3, 61)[:, None], np.linspace(0, 4, 61))
    assert min(np.diff(fine, axis=axis).min() for axis in (0, 1)) > -1e-10 * np.ptp(values)


def test_a_series_keeps_its_mark_and_its_gaps():
    found = ocp.table(DEGREES, COPS)(ocp.held(pd.Series([30, np.nan, 50], [0, 1, 2])))
    assert ocp.is_held(found)
    assert found.to_numpy() == pytest.approx([4.5, np.nan, 3], nan_ok=True)


def test_it_can_be_pickled():
    assert pickle.loads(pickle.dumps(ocp.table(DEGREES, COPS)))(40) == pytest.approx(3.8)


@pytest.mark.parametrize(
    ("points", "values", "cause"),
    [
        ([1, 2, 3], [1, 2], "shape"),
        ([[1, 2], [1, 2, 3]], np.ones((3, 2)), "shape"),
        ([1, 1, 2], [1, 2, 3], "twice"),
        ([1], [1], "two or more"),
        ([1, 2], [1, np.nan], "missing"),
        ("ab", [1, 2], "list of numbers"),
        ([], [], "list of numbers"),
        (range(30_000), range(30_000), "up to"),
    ],
)
def test_a_bad_table_is_refused(points, values, cause):
    with pytest.raises(ocp.ModelError, match=cause):
        ocp.table(points, values)
