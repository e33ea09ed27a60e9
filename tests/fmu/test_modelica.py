"""Modelica text, checked against closed forms, SciPy and models written natively."""

import math
import os
import sys
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import ocp
from ocp.errors import ResultWarning
from ocp.fmu import load_modelica

rumoca = pytest.importorskip("rumoca")

HERE = Path(__file__).parent
PARTS = HERE / "modelica" / "Parts.mo"
STANDARD_LIBRARY = os.environ.get("MODELICAPATH", "")
DECAY = "parameter Real k = 2; Real x(start = 1, fixed = true); equation der(x) = -k * x;"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (folder := tmp_path / "working").mkdir()
    monkeypatch.chdir(folder)
    yield
    assert not list(folder.iterdir())


@pytest.fixture
def compiler():
    return "rumoca"


@pytest.fixture
def load(tmp_path, compiler):
    def build(body, **options):
        (tmp_path / "M.mo").write_text(f"model M\n{body}\nend M;\n")
        return load_modelica(tmp_path / "M.mo", libraries=[PARTS], compiler=compiler, **options)

    return build


def final(model, *names, end="1s", **options):
    row = ocp.simulate(model, end, **options).to_frame().iloc[-1]
    return row[list(names)].tolist() if len(names) > 1 else row[names[0]]


def near(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-8)


def declared(model, kind):
    return [variable.name for variable in model._declared.named() if variable.kind == kind]


def circuit(parts, *nodes):
    links = "".join(f"connect({node.split()[0]}, {pin});" for node in nodes for pin in node.split()[1:])
    return f"import Parts.*; Ground g; {parts} equation {links}"


def test_building_has_the_optimum_of_the_native_model(compiler):
    native = ocp.Model(time_unit="s")
    q, outside = native.control("Q", min=0, max=8000), native.input("Tout")
    air, wall = native.state("Ti", start=293.65), native.state("Tw", start=291.65)
    native.equation(5e6 * native.der(air) == q - (air - wall) / 5e-4)
    native.equation(6e7 * native.der(wall) == (air - wall) / 5e-4 - (wall - outside) / 5e-3)
    native.output("P", q * (air + 15 + q / 500 - outside) / (0.45 * (air + 15)))

    def solved(m):
        p = ocp.Problem(m, "24h", {"Tout": lambda t: 275 + 5 * math.sin(t / 13750)})
        p.subject_to(m["Ti"] >= 293.15)
        p.minimize(p.integral(m["P"]) / 3.6e6)
        return p.solve(ocp.Radau(24))

    m = load_modelica(HERE / "Building.mo", controls="Q", compiler=compiler)
    ours, theirs = solved(m), solved(native)
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert ours.stats.variables == theirs.stats.variables
    assert ours["loss"].to_numpy() == near(((ours["Tw"] - ours["Tout"]) / 5e-3).to_numpy())
    air, heat = m._declared.variables["Ti"], m._declared.variables["Q"]
    assert (m.name, air.unit, air.nominal, heat.lower, heat.upper) == ("Building", "K", 300, 0, 8000)


def test_the_example_room_has_the_optimum_of_its_equations(compiler, root):
    m = load_modelica(root / "examples" / "Room.mo", controls="heat", compiler=compiler)
    p = ocp.Problem(m, "24h")
    p.subject_to(m["air"] >= 293.15)
    p.minimize(p.integral((0.3 + 0.15 * ca.sin(2 * math.pi * m.time / 86400)) * m["heat"]) / 3.6e6)
    sol = p.solve()
    assert sol.verify() and sol.objective == pytest.approx(13.2558, rel=1e-4)


OPERATORS = {
    "a / 2 + 7 / 2": -3.75 + 3.5,
    "div(a, 2)": -3,
    "mod(a, 2)": 0.5,
    "rem(a, 2)": -1.5,
    "mod(-a, -2)": -0.5,
    "rem(-a, -2)": 1.5,
    "div(-7, 2) + 10 * mod(-7, 2) + 100 * rem(-7, 2)": -93,
    "div(-n, 2) + 10 * mod(-n, 2) + 100 * rem(-n, 2)": -93,
    "floor(a) + 10 * ceil(a) + 100 * integer(a)": -878,
    "-b ^ 2 + a ^ 3 + b ^ (-0.5) + 2 ^ (-1)": -4 - 7.5**3 + 2**-0.5 + 0.5,
    "a - b - 1 - 8 / b / 2": -12.5,
    "abs(a) + sign(a) + sign(b - 2) + sqrt(b)": 6.5 + 2**0.5,
    "atan2(b, a) + log(b) + log10(b) + exp(b)": math.atan2(2, -7.5)
    + math.log(2)
    + math.log10(2)
    + math.exp(2),
    "sin(b) + 2 * cos(b) + 3 * tan(b)": math.sin(2) + 2 * math.cos(2) + 3 * math.tan(2),
    "asin(1 / b) + 2 * acos(1 / b) + atan(b)": 5 * math.pi / 6 + math.atan(2),
    "sinh(b) + 2 * cosh(b) + 3 * tanh(b)": math.sinh(2) + 2 * math.cosh(2) + 3 * math.tanh(2),
    "min(a, b) + 10 * max(a, b) + min(v) + 10 * max(v)": 12.5 - 7.5 + 30,
    "if b < 2 then 1 elseif b > 2 then 2 elseif b <= 2 and b >= 2 then 3 else 4": 3,
    "if not (a > 0 or b > 5) and n == 7 and n <> 6 then 1 else 2": 1,
    "if a > 0 then sqrt(a) else noEvent(smooth(0, homotopy(b, 0)))": 2,
    "semiLinear(a, 2, 3)": -22.5,
    "sum(v) + product(v) + v * v": -2.5 - 45 + 69.25,
    "v[end] + 10 * A[2, 1] + 100 * A[1, 3] + size(A, 2)": 346,
    "{1, 10} * (A * v)": 5.5 + 10 * -2,
    "({1, b} * A) * {1, 10, 100}": 9 + 120 + 1500,
    "{1, 10, 100} * transpose(A) * {1, b}": 321 + 2 * 654,
    "sum(A[:, 2:3] * v[{3, 2}]) + v[3:-1:1] * {1, 10, 100}": 39 - 727,
    "sum(v .* v ./ {1, 2, 3} .- 1) + sum(v .^ 2)": 58.25 + 69.25,
    "{1, 10} * [1, b; 3, 4] * {1, 0} + {1, 0} * [1, b; 3, 4] ^ 2 * {0, 1}": 41,
    "cross(v, {0.0, 0, 1}) * {1, 10, 100}": 77,
    "{1, 0, 0} * (outerProduct(v, {1, 2, 3}) + skew(v)) * {0, 1, 0}": -18,
    "sum(diagonal(v) + identity(3)) + sum(fill(b, 2, 3)) + sum(ones(2) + zeros(2))": 14.5,
    "linspace(0, b, 3) * v + cat(1, {b}, {1, 0}) * v": 8 - 13,
    "sum(i * v[i] for i in 1:3) + sum(i * A[i, j] for i in 1:2, j in 1:3)": 5.5 + 36,
}


@pytest.mark.parametrize("expression", OPERATORS)
def test_operators(load, expression):
    m = load(
        "input Real a, b; parameter Integer n = 7; parameter Real A[2, 3] = {{1, 2, 3}, {4, 5, 6}};"
        f"Real v[3] = {{a, b, 3}}; Real y = {expression};"
    )
    assert final(m, "y", inputs={"a": -7.5, "b": 2}) == near(OPERATORS[expression])


def test_arrays_keep_their_names_and_order(load):
    m = load(
        """parameter Real A[2, 2] = [-1, 2; 0, -3]; Real x[2](start = {1, 2}, each fixed = true);
        Real M[2, 3](start = {{1, 2, 3}, {4, 5, 6}}); Real z[3](each start = 5); Real w[3];
        equation der(x) = A * x; der(z[1]) = 1; z[2:3] = 2 * x;
        for i in 1:2 loop der(M[i, :]) = i * {10, 20, 30}; end for;
        for i in 1:3 loop w[i] = if i == 1 then time else w[i - 1] + i; end for;""",
        parameters={"A": [[-1, 4], [0, -3]], "A[2,1]": 0.5},
        start={"x": [3, 2]},
    )
    x = expm([[-1, 4], [0.5, -3]]) @ [3, 2]
    names = ["x[1]", "x[2]", "z[1]", "z[3]", "M[1,3]", "M[2,1]", "w[3]"]
    assert final(m, *names) == near([*x, 6, 2 * x[1], 33, 24, 6])


def test_functions(load):
    m = load(
        """record Pair Real a; Real b; end Pair;
        function horner input Real c[:]; input Real x; input Real scale = 2;
          output Real y; output Real all[3];
        algorithm y := 0; all := zeros(3);
          for i in size(c, 1):-1:1 loop y := y * x + c[i]; all[i] := y; end for; y := scale * y; end horner;
        function halved input Real x; output Real y; algorithm y := x;
          for i in 1:3 loop for j in 1:i loop
            if y > 4 then y := y / 2; else y := y + mod(j, 2); end if; end for; end for; end halved;
        function both input Real x; output Pair p; algorithm p.a := x; p.b := halved(x); end both;
        function gap input Pair p; output Real y; algorithm y := p.a - p.b; end gap;
        Real y, all[3], z = gap(both(20 * time));
        equation (y, all) = horner({1, 2, 3}, 2 * time);"""
    )
    assert final(m, "y", "all[1]", "all[2]", "all[3]", "z") == near([34, 17, 8, 3, 20 - 4.5])


def test_time_and_if_equations(load):
    m = load("Real x, r; equation der(x) = r; if time < 0.3 then r = 1; else r = 2 * time; end if;")
    assert final(m, "x") == near(0.3 + 1 - 0.09)


def test_a_boolean_that_only_parameters_decide(load):
    m = load("parameter Real k = 1; Boolean on = k > 2; Real x; equation der(x) = if on then 1 else 2;")
    assert [final(m, "x"), final(m, "x", parameters={"k": 3})] == near([2, 1])


def test_a_long_sum(load):
    assert final(load("Real x[600] = fill(time, 600); Real y = sum(x);"), "y") == near(600)


ROOM = """import Parts.*; Mass air(C = 10, port(T(start = 300, fixed = true))); Wall w1(G = 3), w2(G = 6);
    Ambient out(T = 280); equation connect(air.port, w1.a); connect(w1.b, w2.a); connect(w2.b, out.port);"""


def test_connected_components_leave_one_state(load):
    m = load(ROOM)
    assert declared(m, "state") == ["air.T"] and not declared(m, "algebraic")
    rise = 20 * math.exp(-0.2)
    assert final(m, "air.port.T", "w1.b.T", "w2.b.Q") == near([280 + rise, 280 + rise / 3, -2 * rise])
    assert final(m, "air.T", start={"air.T": 280}) == near(280)
    assert final(load(ROOM, start={"w1.a.T": 290}), "air.T") == near(280 + rise / 2)


def test_capacitors_in_parallel_share_a_state(load):
    parts = "Source s(level = 1); Resistor r, r2; Capacitor a(C = 1), b(C = 3, v(start = 0.5, fixed = true));"
    m = load(circuit(parts, "g.p s.n r2.n", "s.p r.p", "r.n a.p b.n", "a.n b.p r2.p"))
    assert declared(m, "state") == ["b.v"]
    gap = 1.5 * math.exp(-1 / 8)
    assert final(m, "a.v", "a.i", "b.i") == near([1 - gap, gap / 8, -3 * gap / 8])


def test_inductors_in_series_share_a_state(load):
    parts = "Source s(level = 1); Resistor r; Inductor a(L = 1), b(L = 3);"
    m = load(circuit(parts, "g.p s.n b.n", "s.p r.p", "r.n a.p", "a.n b.p"))
    assert final(m, "b.i", "b.v") == near([1 - math.exp(-0.25), 0.75 * math.exp(-0.25)])


def test_a_bridge_is_a_linear_loop(load):
    parts = "Source s(level = 10); Resistor a(R = 1), b(R = 2), c(R = 3), d(R = 4), e(R = 5);"
    m = load(circuit(parts, "g.p s.n c.n d.n", "s.p a.p b.p", "a.n c.p e.p", "b.n d.p e.n"))
    left, right = np.linalg.solve([[1 + 1 / 3 + 0.2, -0.2], [-0.2, 0.5 + 0.25 + 0.2]], [10, 5])
    assert final(m, "e.i") == near((left - right) / 5)


def test_a_start_picks_the_root_of_a_loop(load):
    m = load("Real a, b(start = -3), c; equation a = b; a * a + c = 4 + time; c = exp(b);")
    assert final(m, "a") == near(brentq(lambda a: a * a + math.exp(a) - 5, -5, 0))


def test_coupled_derivatives(load):
    m = load("Real x, y; equation 2 * der(x) + der(y) = 4; der(x) - der(y) ^ 3 = -7;")
    assert final(m, "x", "y") == near([1, 2])


def test_initial_equations_and_default_starts(load):
    m = load(
        """input Real u; parameter Real k = 2; parameter Real first(fixed = false);
        Real x(start = 9), y(start = 5), z, w(start = 7), s(start = 8, fixed = true);
        initial equation der(x) = 0; first = x + y;
        equation der(x) = u - k * x; der(y) = 1; der(z) = first; der(w) = 0; s = 2 * w;"""
    )
    assert final(m, "x", "y", "z", "w", inputs={"u": 6}) == near([3, 6, 8, 4])
    assert final(m, "x", inputs={"u": 6}, parameters={"k": 3}) == near(2)


def test_a_steady_start_of_what_is_not_a_state(load):
    m = load("Real x, y; initial equation der(y) = 0; equation der(x) = 3 - x; y = 2 * x + time;")
    assert final(m, "x") == near(3 + 0.5 / math.e)


def test_bound_parameters_follow(load):
    body = """parameter Real a = 1; parameter Real k = 2 * a; final parameter Real j = k + 1;
        Real x(start = j, fixed = true); equation der(x) = -k * x;"""
    assert final(load(body), "x", parameters={"a": 2}) == near(5 * math.exp(-4))
    assert final(load(body, parameters={"k": 1}), "x", parameters={"a": 2}) == near(2 * math.exp(-1))
    with pytest.raises(ocp.ModelError, match="'j' is final"):
        load(body, parameters={"j": 1})


def test_parameters_passed_down_under_one_name_follow(load):
    m = load(
        """partial model Base parameter Real k = 1; end Base;
        model Inner extends Base; Real y = k; end Inner; model Plain Real k; end Plain;
        model Outer extends Base; Inner passed(k = k), own; Plain plain(k = k); end Outer;
        Outer a(k = 2), b;"""
    )
    names = ["a.passed.y", "a.plain.k", "a.own.y", "b.passed.y", "b.own.y"]
    assert final(m, *names, parameters={"a.k": 5, "b.k": 6}) == near([5, 5, 1, 6, 1])


def test_structural_parameters_are_set_at_loading(load):
    body = """model Inner parameter Real k; Real y = k; end Inner;
        model Outer parameter Real k; Inner part(final k = k); end Outer; Outer o(k = 2);
        type Mode = enumeration(low, high); parameter Mode mode = Mode.low; parameter Boolean on = false;
        parameter Integer n = 2; parameter Real a[n] = {1, 2};
        Real y = sum(a) + (if on then 10 else 0) + (if mode == Mode.high then 100 else 0);"""
    m = load(body, parameters={"n": 3, "a": [1, 2, 4], "on": True, "mode": "M.Mode.high", "o.k": 3})
    assert final(m, "y", "o.part.y") == near([117, 3])
    for name in ("n", "o.k"):
        with pytest.raises(ocp.ModelError, match="is not a parameter"):
            final(m, "y", parameters={name: 1})
        with pytest.raises(ocp.ModelError, match="built into the equations"):
            load(body, free=name)


def test_parameters_without_a_value(load):
    with pytest.raises(ocp.ModelError, match="'k' has no value"):
        load("parameter Real k; Real y = k;")
    with pytest.warns(ResultWarning, match="'k' has no value"):
        assert final(load("parameter Real k(start = 3); Real y = k * time;"), "y") == near(3)


def test_an_input_with_a_binding_is_an_input_only_as_a_control(load):
    body = "input Real u = 3; Real y = u * time;"
    assert final(load(body), "y") == near(3)
    assert final(load(body, controls=["u"]), "y", inputs={"u": 4}) == near(4)


def test_calibration(load):
    times = np.linspace(0, 2, 11)
    m = load(DECAY, free={"k": (0.1, 5)}, start={"x": None})
    fit = ocp.calibrate(m, {"x": pd.Series(3 * np.exp(-0.7 * times), times)}, horizon="2s")
    assert sorted(fit.estimates.values()) == pytest.approx([0.7, 3], rel=1e-4)


def highest(m):
    p = ocp.Problem(m, "1s")
    p.maximize(p.final(m["x"]))
    return p.solve(ocp.Radau(4))


def test_bounds_follow_parameters_and_hold_for_outputs(load):
    body = "parameter Real top = 2; input Real u(min = 0, max = top); Real x, y(max = 10); "
    body += "equation der(x) = u; y = 2 * u;"
    sol = highest(load(body, controls="u"))
    assert sol.objective == near(2)
    assert sol.resolve(parameters={"top": 3}).objective == near(3)
    assert highest(load(body, controls={"u": (None, 9)})).objective == near(5)


def test_bounds_of_aliases_are_stated_once(load):
    m = load(ROOM)
    bounded = [v.name for v in m._declared.named() if v.unit == "K" and np.isfinite(v.lower).any()]
    assert len(bounded) == 3


@pytest.mark.parametrize(
    ("statement", "most"),
    [
        ('assert(u > -1 and not u > 3, "range");', 3),
        ('assert(u < 2 or u < 4, "either");', 4),
        ('assert(u < 3, "soft", AssertionLevel.warning);', 9),
        ('if time > 5 then assert(u < 3, "late"); end if;', 9),
    ],
)
def test_asserts_are_constraints(load, statement, most):
    m = load(f"input Real u(min = 0, max = 9); Real x; equation der(x) = u; {statement}", controls="u")
    assert highest(m).objective == near(most)


@pytest.mark.parametrize(("rate", "most"), [("f(u)", 3), ("if time > 5 then f(u) else u", 9)])
def test_asserts_in_functions_apply_where_they_are_called(load, rate, most):
    body = 'function f input Real u; output Real y; algorithm assert(u < 3, "f"); y := u; end f; '
    m = load(f"{body} input Real u(min = 0, max = 9); Real x; equation der(x) = {rate};", controls="u")
    assert highest(m).objective == near(most)


EXTERNAL = 'function f input Real x; output Real y; external "C" y = f(x); end f;'
ACROSS = circuit("input Real u; Source s(level = u); Capacitor c;", "g.p s.n c.n", "s.p c.p")
FLOATING = circuit("Source s(level = 1); Resistor a, b;", "s.n b.n", "s.p a.p", "a.n b.p")
REFUSED = [
    ("Real x; equation der(x) = 1; when x > 1 then reinit(x, 0); end when;", r"reinit\(\) of 'x'"),
    ("discrete Real y; equation when time > 1 then y = time; end when;", "'y' and a when-clause"),
    ("discrete Real y; equation when sample(0, 1) then y = time; end when;", "'y' and sample"),
    ("Integer n; equation when time > 1 then n = pre(n) + 1; end when;", "discrete variable 'n'"),
    ("Boolean on; equation on = pre(on) or time > 1;", "'on'"),
    ("Boolean on = time > 1;", "discrete variable 'on', at M.mo:2"),
    ("Real x = time; Real y = delay(x, 1.0);", r"delay\(\).*y = delay"),
    ("Real y = if initial() then 1 else 2;", r"initial\(\)"),
    ('Real y = time; equation when y > 1 then terminate("done"); end when;', "terminate"),
    (EXTERNAL + "Real y = f(time);", "external function or table '.*f'"),
    ("parameter Real v[2] = {1, 2}; Real y = v[integer(time) + 1];", "subscript|cannot flatten"),
    ("input Real u; Real y = der(u);", r"der\(u\) of an input"),
    (ACROSS, "index is higher than one.*'(u|c.v)'"),
    ("Real x, y, f; equation der(x) = f; der(y) = 1 - f; x * x + y * y = 1;", "index is higher than one"),
    (FLOATING, "singular"),
    ("parameter Real C = 0; Real x; equation C * der(x) = 1;", r"singular.*der\(x\)"),
    ("Real x, y; equation x = 1;", "unbalanced"),
    ("Real x(start = 1, fixed = true); initial equation x = 2; equation der(x) = 1;", "over-determined"),
    ('parameter Real k = 1; Real y = time; equation assert(k > 2, "small k");', "small k"),
    ("parameter Real k(min = 2) = 1; Real y = k;", "'k' is beyond its min"),
    ('Real x; initial equation assert(x < 1, "first"); equation der(x) = 1;', "at the start only"),
    ("Real x Real y;", "Syntax error in .*M.mo, line 2"),
    ("Missing.Part part;", "Missing.Part.*`libraries`"),
]


@pytest.mark.parametrize(("body", "message"), REFUSED)
def test_refusals(load, body, message):
    with pytest.raises(ocp.ModelError, match=message):
        load(body)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": "x"}, "no such input"),
        ({"parameters": {"kk": 1}}, "Did you mean 'k'"),
        ({"parameters": {"k": "two"}}, "must be a number"),
        ({"start": {"k": 1}}, "no such state"),
        ({"control": "u"}, "Did you mean 'controls'"),
        ({"model": "m"}, "no model 'm'. Did you mean 'M'"),
    ],
)
def test_wrong_options(load, options, message):
    with pytest.raises(ocp.ModelError, match=message):
        load(DECAY, **options)


def test_files_and_classes(tmp_path, compiler):
    path = tmp_path / "P.mo"
    with pytest.raises(ocp.DataError, match="cannot be read"):
        load_modelica(path)
    path.write_text(f"package P model A {DECAY} end A; /* model C */ model B = A(k = 3); end P;")
    (tmp_path / "Broken.mo").write_text("model Broken Real")
    with pytest.raises(ocp.DataError, match="library nowhere does not exist"):
        load_modelica(path, model="P.A", libraries="nowhere")
    with pytest.raises(ocp.ModelError, match=r"holds 'P.A', 'P.B'\. Choose"):
        load_modelica(path)
    m = load_modelica(path, model="P.B", compiler=compiler)
    assert m.name == "B" and final(m, "x") == near(math.exp(-3))


def test_a_file_within_a_library_folder(tmp_path, compiler):
    (folder := tmp_path / "Lib").mkdir()
    (folder / "package.mo").write_text(f"package Lib model Base {DECAY} end Base; end Lib;")
    (folder / "Fast.mo").write_text(
        "within Lib; model Fast extends Base(k = n); parameter Integer n = 3; end Fast;"
    )
    m = load_modelica(folder / "Fast.mo", libraries=folder, parameters={"n": 4}, compiler=compiler)
    assert final(m, "x") == near(math.exp(-4))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_encodings(tmp_path, encoding, compiler):
    path = tmp_path / "M.mo"
    path.write_bytes(f'model M "Wärme in °C"\r\n// é\r\n{DECAY}\r\nend M;\r\n'.encode(encoding))
    assert final(load_modelica(path, compiler=compiler), "x") == near(math.exp(-2))


def test_rumoca_is_missing(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "rumoca", None)
    with pytest.raises(ocp.ModelError, match=r'pip install "\.\[modelica\]"'):
        load(DECAY)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(schema_version=44), "schema version 44; expected 43"),
        (lambda d: d["storage"].update(novelties=[1]), "novelties"),
        (lambda d: d["storage"]["expressions"]["nodes"][-1]["binary"].update(operator="xor"), "'xor'"),
        (lambda d: d["storage"].pop("variables"), "not understood"),
    ],
)
def test_unknown_output_of_rumoca(load, monkeypatch, change, message):
    document = rumoca.Session().loads(f"model M {DECAY} end M;").to_dict("dae")
    change(document)

    class Fake:
        def loads(self, *_, **__):
            return self

        def to_dict(self, stage):
            return document if stage == "dae" else {"initial_assert_equations": []}

    monkeypatch.setattr(rumoca, "Session", lambda _roots: Fake())
    with pytest.raises(ocp.ModelError, match=message):
        load(DECAY)


@pytest.mark.skipif(not STANDARD_LIBRARY, reason="MODELICAPATH does not point to the Standard Library")
def test_standard_library(compiler):
    libraries = STANDARD_LIBRARY.split(os.pathsep)
    m = load_modelica(
        HERE / "modelica" / "Standard.mo", libraries=libraries, controls={"Q": (0, 100)}, compiler=compiler
    )

    def cooling(_, body):
        return (-0.1 * 5.670374419e-8 * (body**4 - 280.0**4) - 3 * (body - 280)) / 100

    w = math.pi
    expected = {
        "thermometer.T": 285 + 15 * math.exp(-0.4),
        "body.T": solve_ivp(cooling, (0, 2), [600.0], rtol=1e-11).y[0, -1],
        "voltmeter.v": 2 * (1 - math.exp(-1.5 / 2)),
        "ammeter.i": 3 * w * (math.exp(-4) - 1) / (4 + w**2),
        "integrator.y": 2.25 + 1.5,
        "lag.y": 6,
        "pi.y": 9,
        "transfer.y": 3 * (1 - math.exp(-2)) ** 2,
    }
    ends = final(m, *expected, end="2s", inputs={"Q": 10}, parameters={"r1.R": 4})
    assert ends == near(list(expected.values()))
    assert not declared(m, "algebraic")

    p = ocp.Problem(m, "2s")
    p.subject_to(p.final(m["mass.T"]) == 300)
    p.minimize(p.integral(m["Q"] ** 2))
    needed = 20 * (1 - math.exp(-0.4))
    assert p.solve(ocp.Radau(8)).objective == near(needed**2 * 40 / (1 - math.exp(-0.8)))
