"""Tables, through declarations of our own for the Standard Library's C functions."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator, RegularGridInterpolator
from scipy.io import savemat
from test_modelica import declared, empty_folder, final, load, near  # noqa: F401

import ocp
from ocp.errors import ResultWarning

TABLES = """
class Handle extends ExternalObject;
  function constructor input String file; input Real rows[:, :]; input Integer smooth, beyond;
    input Real shift;
    output Handle h; protected Integer columns[1] = {2};
    external "C" h = ModelicaStandardTables_CombiTimeTable_init3(file, "t", rows, size(rows, 1),
      size(rows, 2),
      shift, columns, 1, smooth, beyond, shift, 1, false, ",", 1); end constructor;
  function destructor input Handle h; external "C" ModelicaStandardTables_CombiTimeTable_close(h);
    end destructor;
end Handle;
function read input Handle h; input Real t; output Real y;
  external "C" y = ModelicaStandardTables_CombiTimeTable_getValue(h, 1, t, 0.0, 0.0); end read;
block Table parameter Real rows[:, :] = [0, 0]; parameter Integer smooth = 1, beyond = 1;
  parameter Real shift = 0, offset = 0; parameter String file = "NoName"; Real u = time;
  parameter Handle h = Handle(file, rows, smooth, beyond, shift); Real y = offset + read(h, u); end Table;
"""
POINTS, VALUES = [0, 1, 3, 4, 7, 8], [1, 3, 2, 6, 7, 0]
ROWS = "[" + "; ".join(f"{x}, {y}" for x, y in zip(POINTS, VALUES, strict=True)) + "]"
TIMES = [1.3, 2.2, 3.9, 5.5]


@pytest.fixture
def compiler():
    return "openmodelica"


@pytest.mark.parametrize(
    ("smooth", "expected"),
    [
        (1, np.interp(TIMES, POINTS, VALUES)),
        (2, Akima1DInterpolator(POINTS, VALUES)(TIMES)),
        (3, [3, 3, 2, 6]),
        (4, PchipInterpolator(POINTS, VALUES)(TIMES)),
        (6, Akima1DInterpolator(POINTS, VALUES, method="makima")(TIMES)),
    ],
)
def test_on_the_time_it_is_an_input_and_on_a_variable_an_equation(load, smooth, expected):
    m = load(
        f"{TABLES} Real x(start = 0, fixed = true); Table a(rows = {ROWS}, smooth = {smooth}),"
        f"b(rows = {ROWS}, smooth = {smooth}, u = x); equation der(x) = 1 + 0.0 * a.y;"
    )
    run = ocp.simulate(m, "8s")
    assert declared(m, "input") == ["a.y"]
    assert run.at("a.y", TIMES).tolist() == near(list(expected)) == run.at("b.y", TIMES).tolist()


@pytest.mark.parametrize(("beyond", "expected"), [(1, [5, 7, 5]), (2, [5, 7, -5.5]), (3, [5, 7, 7.75])])
def test_shift_offset_and_extrapolation(load, beyond, expected):
    m = load(f"{TABLES} Table a(rows = {ROWS}, beyond = {beyond}, shift = 2, offset = 5);")
    assert ocp.simulate(m, "12s").at("a.y", [1, 2.5, 11.5]).tolist() == near(expected)


def test_a_table_that_forbids_extrapolation(load):
    with pytest.raises(ocp.DataError, match="'a' covers 0 to 8"):
        ocp.simulate(load(f"{TABLES} Table a(rows = {ROWS}, beyond = 4);"), "9s")


def test_jumps_fall_on_element_boundaries_and_the_user_may_replace_it(load):
    body = f"{TABLES} Table price(rows = [0, 2; 0.3, 2; 0.3, 1; 1, 1], beyond = 3);"
    m = load(body + "input Real u(min = 0, max = 1);", controls="u")

    def cheapest(**inputs):
        p = ocp.Problem(m, "2s", inputs)
        p.subject_to(p.integral(m["u"]) == 1.5)
        p.minimize(p.integral(m["price.y"] * m["u"]))
        return p.solve(ocp.Radau(3)).objective

    assert [cheapest(), cheapest(**{"price.y": 3})] == near([1.6, 4.5])


def test_a_table_on_a_function_of_time_and_its_derivative(load):
    m = load(
        f"{TABLES} Table a(rows = {ROWS}, u = mod(time, 3) ^ 2), b(rows = {ROWS}); Real rate = der(b.y);"
    )
    assert final(m, "a.y", "rate", end="4.5s") == near([np.interp(2.25, POINTS, VALUES), 1 / 3])
    with pytest.raises(ocp.ModelError, match=r"derivative of 'b.y', which jumps"):
        final(load(f"{TABLES} Table b(rows = {ROWS}, smooth = 3); Real rate = der(b.y);"), "rate", end="4s")


def test_parameters_of_a_table(load):
    body = f"{TABLES} Table a(rows = {ROWS});"
    assert final(load(body, parameters={"a.rows": [[0, 0], [2, 8]], "a.offset": 1}), "a.y") == near(5)
    assert final(load(body, parameters={"a.rows[2,2]": 9}), "a.y") == near(9)
    assert final(load(body, free="a.offset"), "a.y", parameters={"a.offset": 2}) == near(5)
    with pytest.raises(ocp.ModelError, match="cannot be free"):
        load(body, free="a.shift")


@pytest.mark.parametrize("suffix", ["txt", "csv", "mat"])
def test_files_are_read_afresh(load, tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    for top in (4, 6):
        if suffix == "mat":
            savemat(path, {"t": np.array([[0, 0], [2, top]])})
        else:
            header = "time,y" if suffix == "csv" else "#1\ndouble other(1,2)\n5 5\n# note\ndouble t(2,2) # ok"
            path.write_text(f"{header}\r\n0,0\r\n2,{top}\r\n")
        m = load(f'{TABLES} Table a(file = "{path}");')
        assert final(m, "a.y") == near(top / 2)
    with pytest.warns(ResultWarning, match="begins there with 1 January"):
        ocp.simulate(m, (pd.Timestamp("2025-07-01"), pd.Timestamp("2025-07-02")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0\n1 1", "must begin with"),
        ("#1\ndouble s(1,2)\n0 0", "no table 't'"),
        ("#1\ndouble t(3,2)\n0 0\n1 1", "3 by 2, but holds 4"),
        ("#1\ndouble t(2,2)\n0 0\n1 one", "other than numbers"),
        ("#1\ndouble t(2,2)\n0 0\n1 nan", "finite"),
        ("#1\ndouble t(2,2)\n1 0\n0 1", "must increase"),
    ],
)
def test_bad_files(load, tmp_path, text, message):
    (tmp_path / "data.txt").write_text(text)
    with pytest.raises(ocp.DataError, match=message):
        load(f'{TABLES} Table a(file = "{tmp_path / "data.txt"}");')


@pytest.mark.parametrize("text", ["time;y\n0;0\n1;1", "time,y\ns,W\n0,0", "time,y\n0,0\n1,1,1", ""])
def test_a_csv_file_in_another_form_names_the_settings(load, tmp_path, text):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(ocp.DataError, match="delimiter = ',' and nHeaderLines = 1"):
        load(f'{TABLES} Table a(file = "{tmp_path / "data.csv"}");')


def test_two_dimensions(load):
    m = load(
        """class Handle extends ExternalObject;
          function constructor input Real rows[:, :]; output Handle h;
            external "C" h = ModelicaStandardTables_CombiTable2D_init2("NoName", "t", rows,
              4, 3, 1, 2, false);
          end constructor;
          function destructor input Handle h; external "C" ModelicaStandardTables_CombiTable2D_close(h);
          end destructor; end Handle;
        function read input Handle h; input Real a, b; output Real y;
          external "C" y = ModelicaStandardTables_CombiTable2D_getValue(h, a, b); end read;
        parameter Handle h = Handle([0, 10, 20; 1, 3, 4; 2, 5, 9; 4, 1, 0]);
          input Real a, b; Real y = read(h, a, b);"""
    )
    theirs = RegularGridInterpolator(
        ([1, 2, 4], [10, 20]), [[3, 4], [5, 9], [1, 0]], bounds_error=False, fill_value=None
    )
    for a, b in [(1.5, 12), (3, 19), (5, 25), (0, 15)]:
        assert final(m, "y", inputs={"a": a, "b": b}) == near(theirs([a, b])[0])
