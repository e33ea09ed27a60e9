"""Modelica that needs OpenModelica, checked against closed forms and SciPy."""

import contextlib
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from test_modelica import circuit, declared, empty_folder, final, highest, load, near  # noqa: F401

import ocp
from ocp.errors import ResultWarning

X = "Real x(start = 0, fixed = true);"
PART = f"model Part parameter Real k = 1; {X} equation der(x) = k; end Part;"


@pytest.fixture
def compiler():
    return "openmodelica"


EVERYDAY = [
    (PART + "parameter Real A[2] = {1, 2}; Part p if sum(A) > 0;", "p.x", 1),
    (
        "expandable connector Bus end Bus; connector Out = output Real; connector In = input Real;"
        f"block Give Out y = 3; end Give; block Take In u; {X} equation der(x) = u; end Take;"
        "Give g; Take t; Bus bus; equation connect(g.y, bus.v); connect(bus.v, t.u);",
        "t.x",
        3,
    ),
    (PART + "parameter Real k0[2] = {1, 2}; Part p[2](k = 2 * k0);", "p[2].x", 4),
    (PART + "Part p[3](k = linspace(0, 2, 3));", "p[2].x", 1),
    (X + "Boolean late = time > 0.5; equation der(x) = if late then 2 else 0;", "x", 1),
    ("parameter Real m = 2;" + X + "equation der(m * x) = 6;", "x", 3),
    ('parameter Real k(unit = "m3/s/V") = 1;' + X + "equation der(x) = k;", "x", 1),
    (X + "Real y; algorithm y := 1; y := y + time; y := y * y; equation der(x) = y;", "x", 7 / 3),
    (X + "parameter Real v[3] = {1, 2, 4}; equation der(x) = v[integer(2.5 * time) + 1];", "x", 2),
    ("type E = enumeration(b, a); Real v[E] = {1, time + 1}; Real y = v[E.a] + Integer(E.a);", "y", 4),
    ("Real 'a b'(start = 1, fixed = true); equation der('a b') = 1;", "'a b'", 2),
    (X + "Real y; equation y = sin(time); der(x) = der(y);", "x", math.sin(1)),
    ("parameter Real k(fixed = false); Real y = k * time; initial algorithm k := 2; k := k * k;", "y", 4),
    ("parameter Real k(fixed = false, start = 1); Real y = k * time; initial equation k ^ 3 = 8;", "y", 2),
]


@pytest.mark.parametrize(("body", "name", "expected"), EVERYDAY)
def test_what_rumoca_refuses_goes_to_openmodelica(tmp_path, body, name, expected):
    (tmp_path / "M.mo").write_text(f"model M {body} end M;")
    assert final(ocp.fmu.load_modelica(tmp_path / "M.mo"), name) == near(expected)


SEARCH = """function search input Real u; input Real x[:]; output Real y; protected Integer i = 1;
    algorithm if u < 0 then y := -1; return; end if;
      while i <= size(x, 1) and x[i] < u loop i := i + 1; end while; y := i;
      for j in 1:3 loop if u < j then break; end if; y := y + 10 * j; end for;
      if i > 1 then y := y + 100 * x[i - 1]; end if; end search;"""


def test_functions_with_while_break_and_return(load):
    m = load(SEARCH + "input Real u; Real y = search(u, {0.5, 1.5, 4});")
    values = [final(m, "y", inputs={"u": u}) for u in (-1, 0.2, 1.2, 2.5, 9)]
    assert values == near([-1, 1, 2 + 10 + 50, 3 + 30 + 150, 4 + 60 + 400])


def test_records_and_several_results(load):
    m = load(
        """record R Real a; Real v[2]; end R;
        function f input Real t; output R r; output Real s[2];
          algorithm r.a := t; r.v[2] := 2 * t; r.v[1] := 5;
          s := r.v * r.a; end f;
        function g input R all[:]; output Real y = all[2].v[2] + all[1].a; algorithm end g;
        R r[2]; Real s[2], y = g(r); equation (r[1], s) = f(time + 1); r[2] = f(3 * time);"""
    )
    assert final(m, "s[1]", "s[2]", "y") == near([10, 8, 8])


def test_modifiers_of_records_in_functions(load):
    body = """record R Real a = 1; Real b; Real v[:]; end R; constant Real c = 7;
        function f input Real x; output Real y; protected constant Integer n = 2;
          R r(a = {}, v = ones(n), b = x);
        algorithm y := r.a + r.b + sum(r.v); end f; Real y = f(time);"""
    assert final(load(body.format("3 * n")), "y") == near(9)
    with pytest.raises(ocp.ModelError, match="modifier of a record in a function"):
        load(body.format("c"))


def test_random_expressions_keep_their_meaning(load):
    random = np.random.default_rng(1)

    def expression(depth):
        if not depth:
            return random.choice(["a", "b", "c", "2.5"])
        forms = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "(-{} * {})", "((-{}) ^ 2 - {})"]
        forms += ["(-{} ^ 2 + {})", "((abs({}) ^ 0.5) ^ sin({}))", "(1.1 ^ (-sin({} * {})))"]
        return random.choice(forms).format(expression(depth - 1), expression(random.integers(depth)))

    values = {"a": 0.7, "b": -1.3, "c": 1.9}
    expected = {}
    while len(expected) < 150:
        with contextlib.suppress(ZeroDivisionError):
            text = expression(4)
            expected[text] = eval(text.replace("^", "**"), {"sin": math.sin, **values})
    m = load("input Real a, b, c;" + "".join(f"Real y{i} = {text};" for i, text in enumerate(expected)))
    assert final(m, *(f"y{i}" for i in range(150)), inputs=values) == near(list(expected.values()))


def test_streams_mix_and_reverse(load):
    m = load(
        """connector Port Real p; flow Real m; stream Real h; end Port;
        model Pump Real m; parameter Real h; Port a; equation a.m = -m; a.h = h; end Pump;
        model Sink Port a; Real H(start = 0, fixed = true);
          equation a.p = 1; a.h = 100; der(H) = semiLinear(a.m, inStream(a.h), a.h); end Sink;
        input Real u; Pump one(m = u, h = 10), two(m = 3 * u, h = 30); Sink sink;
        equation connect(one.a, sink.a); connect(two.a, sink.a);"""
    )
    assert [final(m, "sink.H", inputs={"u": u}) for u in (1, -1)] == near([100, -400])


def test_a_capacitor_across_a_varying_source(load):
    m = load(circuit("Source s(level = sin(time)); Capacitor c(C = 3);", "g.p s.n c.n", "s.p c.p"))
    assert not declared(m, "state") and final(m, "c.i") == near(3 * math.cos(1))


def test_gas_vessels_at_one_pressure(load):
    m = load(
        """Real m1(start = 1, fixed = true), m2, p, q, T = 1 + time;
        equation p = m1 * T; 2 * p = m2; der(m1) = 1 - q; der(m2) = q;"""
    )
    assert final(m, "m1", "m2") == near([4 / 5, 16 / 5])


def test_a_pendulum_swings_through_both_axes(load):
    m = load(
        """Real x(start = 0.6), y(start = 0.8, fixed = true), vx(start = 0, fixed = true), vy, f;
        equation der(x) = vx; der(y) = vy; der(vx) = -f * x; der(vy) = -f * y - 9.81; x * x + y * y = 1;"""
    )
    swing = solve_ivp(lambda _, s: [s[1], -9.81 * math.cos(s[0])], (0, 2), [math.asin(0.8), 0], rtol=1e-11)
    angle = swing.y[0, -1]
    assert final(m, "x", "y", end="2s") == pytest.approx([math.cos(angle), math.sin(angle)], abs=1e-4)


def test_a_second_derivative(load):
    m = load("Real x(start = 1, fixed = true), a; equation a = der(der(x)); a = -x;")
    assert final(m, "x") == near(math.cos(1))


def test_a_homotopy_leads_to_the_root_that_is_meant(load):
    m = load(
        "Real v(start = 1), i; equation 10 - v = i; i = homotopy((9 + time) / v, (9 + time) / 10 * v / 10);"
    )
    assert final(m, "v") == near(5 + math.sqrt(15))


def test_a_long_ladder_keeps_its_digits(load):
    m = load(
        """Real v[61], i[61]; equation v[1] = 1 + time; i[61] = 0;
        for k in 1:60 loop v[k + 1] = v[k] - i[k]; i[k + 1] = i[k] - v[k + 1]; end for;"""
    )
    assert final(m, "v[11]") == pytest.approx(2 * ((3 - math.sqrt(5)) / 2) ** 10, rel=1e-7)


def test_a_root_finder_becomes_an_equation(tmp_path):
    (tmp_path / "M.mo").write_text(
        """package Modelica package Math package Nonlinear
          partial function F input Real u; output Real y; end F;
          function solveOneNonlinearEquation input F f; input Real low; input Real high; output Real u;
          algorithm u := low; while f(u) < 0 loop u := u + 1e-9; end while; end solveOneNonlinearEquation;
        end Nonlinear; end Math; end Modelica;
        model M function g extends Modelica.Math.Nonlinear.F; input Real h;
          algorithm y := u + exp(u) - h; end g;
          function T input Real h; output Real y;
          algorithm y := Modelica.Math.Nonlinear.solveOneNonlinearEquation(function g(h = h), 0, 5); end T;
          Real y = T(2 + time); end M;"""
    )
    m = ocp.fmu.load_modelica(tmp_path / "M.mo", compiler="openmodelica")
    assert final(m, "y") == near(brentq(lambda u: u + math.exp(u) - 3, 0, 5))


def test_parameters_that_the_compiler_evaluates(load):
    body = f"""{PART} parameter Real area = 0, a = 1; parameter Real b = 2 * a annotation(Evaluate = true);
        type Mode = enumeration(low, high); parameter Mode mode = Mode.low; parameter String s = "no";
        parameter Real v[:] = {{1, 2}}; parameter Real k = 1; Part p(k = area) if area > 0;
        Real y = b + sum(v) + k + (if mode == Mode.high then 100 else 0)
          + (if s == "a\\"b" then 1000 else 0);"""
    m = load(body, parameters={"area": 3, "a": 5, "v": [1, 2, 4], "mode": "M.Mode.high", "s": 'a"b', "k": 2})
    assert final(m, "p.x", "y") == near([3, 1119])
    assert final(load(body, parameters={"a": 5}), "y") == near(14)
    assert final(m, "y", parameters={"k": 3}) == near(1120)
    for name in ("area", "a", "b"):
        with pytest.raises(ocp.ModelError, match="is not a parameter"):
            final(m, "y", parameters={name: 1})
        with pytest.raises(ocp.ModelError, match="cannot be free"):
            load(body, free=name)


def test_a_parameter_found_by_a_loop_follows_a_free_one(load):
    body = "parameter Real a = 8; parameter Real k(fixed = false, start = 1);"
    body += X + "initial equation k ^ 3 = a; equation der(x) = k;"
    assert highest(load(body, free={"a": (1, 27)})).objective == near(3)
    assert final(load(body, parameters={"a": 27}), "x") == near(3)
    with pytest.raises(ocp.ModelError, match="is not a parameter"):
        final(load(body), "x", parameters={"a": 27})


def test_a_boolean_control_is_on_or_off(load):
    m = load("input Boolean on;" + X + "equation der(x) = if on then 1 else -1;", controls="on")
    p = ocp.Problem(m, "4s")
    p.subject_to(m["x"] <= 1.5)
    p.maximize(p.final(m["x"]))
    sol = p.solve(ocp.DynamicProgramming(4))
    assert set(sol["on"]) == {0, 1} and sol.objective == near(0)


def test_an_assert_on_a_change_is_a_constraint(load):
    body = f"""input Real u(min = 0, max = 9); {X} Boolean over = x > 2;
        equation der(x) = u; when change(over) then assert(x <= 2, "full"); end when;"""
    assert highest(load(body, controls="u")).objective == near(2)


def test_a_warning_on_parameters_is_passed_on(load):
    with pytest.warns(ResultWarning, match="too small"):
        load(
            "parameter Real k = 1; Real y = time;"
            'initial equation assert(k > 2, "too small", AssertionLevel.warning);'
        )


CLOCKS = [
    (
        "discrete Real y(start = 1, fixed = true); equation when time > 0.25 then y = time; end when;",
        0.25 * 1.75,
    ),
    ("discrete Real y; equation when sample(0, 0.25) then y = time; end when;", 0.25 * 1.5),
    (
        "Integer y(start = 0); equation when sin(50 * time) < 0 then y = pre(y) + 1; end when;",
        8 - 64 * np.pi / 50,
    ),
    ("Real y; equation when time > 0.5 and time < 0.50001 then y = 2; end when;", 1),
    (
        "Real y; equation when {initial(), time > 0.8} then y = 1; elsewhen time > 0.5 then y = 3; end when;",
        0.5 + 0.9 + 0.2,
    ),
    (
        "Boolean on; Real u = abs(time - 0.5), y = if on then 1 else 0;"
        "equation on = u > 0.4 or pre(on) and u > 0.1;",
        0.4 + 0.1,
    ),
    ("Real u = 2 * time, y; equation when sample(0.5, 9) then y = pre(u); end when;", 0.5),
    ("Real y; initial equation y = 4; algorithm when time >= 0.75 then y := y * 2; end when;", 5),
]


@pytest.mark.parametrize(("body", "integral"), CLOCKS)
def test_events_on_the_time_alone(load, body, integral):
    run = ocp.simulate(load(f"{X} {body} equation der(x) = y;"), "1s")
    assert run["x"].iloc[-1] == near(integral)


def test_short_events_over_a_long_horizon(load):
    m = load(
        "Integer n(start = 0); equation when sin(time / 13750.987) > 0.999 then n = pre(n) + 1; end when;"
    )
    assert final(m, "n", end="365D") == 365


def test_a_subscript_beyond_its_array_stops_a_simulation(load):
    m = load(X + "parameter Real v[3] = {1, 2, 4}; equation der(x) = v[integer(5 * time) + 1];")
    with pytest.raises(ocp.SolveError, match="NaN"):
        ocp.simulate(m, "1s")


def test_an_initial_assert_on_a_variable_is_not_passed_over_in_silence(load):
    with pytest.warns(ResultWarning, match="is not enforced"):
        load('Real x; initial equation assert(x < 1, "first"); equation der(x) = 1;')


def test_clocks_begin_with_the_horizon(load):
    m = load(
        f"""{X} parameter Real t0(fixed = false); Integer n(start = 0, fixed = true);
          initial equation t0 = time;
        equation der(x) = n; when sample(t0 + 1, 2) then n = pre(n) + 1; end when;"""
    )
    assert final(m, "x", "n", end=("10.5s", "14.5s")) == near([4, 2])


EXTERNAL = 'function f input Real x; output Real y; external "C" y = mine(x); end f;'
ITERATION = """function f input Real x; output Real y = 1;
    algorithm while y * y < x loop y := y * 1.01; end while; end f;"""
REFUSED = [
    (X + "equation der(x) = 1; when x > 1 then reinit(x, 0); end when;", r"reinit\(\).*FMU"),
    (X + "Boolean on; equation der(x) = 1; on = x > 2 or pre(on) and x > 1;", "for 'on' that depends.*FMU"),
    (X + "Real y; equation der(x) = 1; when sample(0, 1) then y = x; end when;", "for 'y' that depends"),
    (X + "Real y = delay(x, 1.0); equation der(x) = 1;", r"delay\(\), at `y = .*FMU"),
    (X + "equation der(x) = if initial() then 1 else x;", r"initial\(\)"),
    (X + 'equation der(x) = 1; when x > 1 then terminate("done"); end when;', "terminate"),
    (EXTERNAL + "Real y = f(time);", "external function 'M.f'.*FMU"),
    (ITERATION + "Real y = f(time);", "while-loop"),
    ("input Real u; Real y = der(u);", r"der\(u\) of an input"),
    (
        circuit("input Real u; Source s(level = u); Capacitor c;", "g.p s.n c.n", "s.p c.p"),
        r"der\(u\) of an input",
    ),
    (circuit("Source s(level = 1); Resistor a, b;", "s.n b.n", "s.p a.p", "a.n b.p"), "singular"),
    ("parameter Real C = 0; Real x; equation C * der(x) = 1;", r"singular.*der\(x\)"),
    ("input Boolean b; parameter Real v[Boolean] = {1, 2}; Real y = v[b];", "Boolean subscripts"),
    ("Real x, y; equation x = 1;", "unbalanced"),
    ("Real x; equation x = 1; x = 2;", "unbalanced"),
    ("Real x(start = 1, fixed = true); initial equation x = 2; equation der(x) = 1;", "over-determined"),
    ('parameter Real k = 1; Real y = time; equation assert(k > 2, "small k");', "small k"),
    ("Real x;\nReal y Real z;", r"M\.mo, line 3"),
    (PART + "\nPart p(kk = 2);", r"M\.mo, line 3.*kk"),
    ("Missing.Part part;", r"M\.mo, line 2.*Missing.Part.*`libraries`"),
]


@pytest.mark.parametrize(("body", "message"), REFUSED)
def test_refusals(load, body, message):
    with pytest.raises(ocp.ModelError, match=message):
        ocp.simulate(load(body), "1s")


def test_paths_and_values_stay_text(tmp_path):
    marker = tmp_path / "marker"
    (folder := tmp_path / 'ä "); system("touch marker"); \\').mkdir()
    (folder / "M.mo").write_text('model M parameter String s = ""; Real y = if s == "" then 1 else 2; end M;')
    attack = f'"); end ModifiedByOcp;"); system("touch {marker}"); //\\'
    m = ocp.fmu.load_modelica(folder / "M.mo", compiler="openmodelica", parameters={"s": attack})
    assert final(m, "y") == 2 and not marker.exists()
