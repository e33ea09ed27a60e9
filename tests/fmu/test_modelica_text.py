"""Nothing in Modelica text is dropped in silence: modifiers, starts, conditional parts and files."""

import math
import sys

import pytest
from test_modelica import DECAY, compiler, empty_folder, final, highest, load, near  # noqa: F401

import ocp
from ocp.errors import ResultWarning
from ocp.fmu import load_modelica

PARTS = """model Wall parameter Real G = 1; Real T(start = 0, fixed = true); equation der(T) = G; end Wall;
    model Room Wall wall; end Room; record Data parameter Real a = 1; end Data;"""


@pytest.mark.parametrize(
    ("body", "name", "expected"),
    [
        ("Room room(wall.G = 3);", "room.wall.T", 3),
        ("Wall wall(T.start = 10);", "wall.T", 11),
        ("extends Room(wall.G = 3);", "wall.T", 3),
        ("Room room(wall.T.start = 10, /* a.b = 1 */\n wall(G = max(2, 3)));", "room.wall.T", 13),
        ('Room one, two(final wall.T(start = 10) "a, b.c = (");', "two.wall.T", 11),
        ("Room rooms[2](each wall.G = 3);", "rooms[2].wall.T", 3),
        ("model Warm = Room(wall.T.start = 10); Warm room;", "room.wall.T", 11),
        (
            "model House replaceable Room r; end House; House h(redeclare Room r(wall.G = 3));",
            "h.r.wall.T",
            3,
        ),
    ],
)
def test_dotted_modifiers(load, body, name, expected):
    assert final(load(PARTS + body), name) == near(expected)


def test_a_dotted_modifier_in_a_library(tmp_path, compiler):
    (tmp_path / "L.mo").write_text(f"package L {PARTS} model Flat Room room(wall.G = 3); end Flat; end L;")
    (tmp_path / "M.mo").write_text("model M L.Flat f; end M;")
    m = load_modelica(tmp_path / "M.mo", libraries=tmp_path / "L.mo", compiler=compiler)
    assert final(m, "f.room.wall.T") == near(3)


def test_a_library_that_uses_another_in_the_same_folder(tmp_path, compiler):
    (folder := tmp_path / "libraries").mkdir()
    (folder / "Low.mo").write_text("package Low constant Real c = 3; end Low;")
    (folder / "High.mo").write_text("package High model P Real y = Low.c * time; end P; end High;")
    (tmp_path / "M.mo").write_text("model M High.P p; end M;")
    assert final(load_modelica(tmp_path / "M.mo", libraries=folder, compiler=compiler), "p.y") == near(3)


def test_a_folder_of_loose_files_as_a_library(tmp_path, compiler):
    (folder := tmp_path / "libraries" / "deeper").mkdir(parents=True)
    (folder / "parts_v2.mo").write_text("model P Real y = 3 * time; end P;")
    (tmp_path / "M.mo").write_text("model M P p; end M;")
    m = load_modelica(tmp_path / "M.mo", libraries=tmp_path / "libraries", compiler=compiler)
    assert final(m, "p.y") == near(3)


@pytest.mark.parametrize(
    "body",
    [
        "Room room(wall(wrong = 3));",
        "Room room(wall.wrong = 3);",
        "model W extends Wall(wrong = 3); end W; W w;",
        "extends Room(wall(wrong = 3));",
        "Wall wall(T(wrong = 3));",
        "model W = Wall(wrong = 2); W w;",
        "type K = Real(wrong = 1); K x = time;",
        "parameter Data d = Data(wrong = 2); Real y = d.a;",
        "model House replaceable Room r; end House; House h(redeclare Room r(wall(wrong = 3)));",
    ],
)
def test_misspelt_modifiers(load, body):
    with pytest.raises(ocp.ModelError, match=r"line 4\b.*wrong"):
        load(f"{PARTS}\n{body}")


SUN = """connector Port Real T; flow Real Q; end Port;
    model Sun parameter Real area; Port p; equation p.Q = -area; end Sun;
    model Mass Port p; Real T(start = 0, fixed = true); equation p.T = T; der(T) = p.Q; end Mass;
    parameter Real width = 0; parameter Real area = 2 * width; parameter Boolean sunny = area > 0; Mass air;
    Sun sun(area = area) if {}; equation connect(sun.p, air.p);"""


@pytest.mark.parametrize("condition", ["area > 0", "sunny"])
def test_a_conditional_component_follows_its_parameters(load, condition):
    body = SUN.format(condition)
    assert final(load(body, parameters={"width": 3}), "air.T") == near(6)
    with pytest.raises(ocp.ModelError, match=r"whether the component 'sun' exists|not a parameter"):
        final(load(body), "air.T", parameters={"width": 3})


def test_a_parameter_may_change_while_its_component_stays(load):
    body = SUN.format("area > 0") + "public Real x = -air.T;"
    assert final(load(body, parameters={"width": 1}), "air.T", parameters={"width": 4}) == near(8)
    assert highest(load(body, parameters={"width": 1}, free={"width": (-1, 2)})).objective == pytest.approx(
        0, abs=1e-6
    )


def test_a_range_follows_its_parameters(load):
    body = "parameter Real a = 2; Real y = sum(time for i in 1:integer(a));"
    assert final(load(body, parameters={"a": 4}), "y") == near(4)
    with pytest.raises(ocp.ModelError, match=r"would not reach a range|not a parameter"):
        final(load(body), "y", parameters={"a": 4})


@pytest.mark.parametrize("language", ["builtin", "C"])
def test_external_names_of_built_in_functions(load, language):
    body = (
        f'function f input Real a; output Real y; input Real b; external "{language}" y = atan2(a, b); end f;'
    )
    assert final(load(body + "Real y = f(time, 2);"), "y") == near(math.atan(0.5))


KINDS = """partial model I Real y; end I; model K extends I(y = 1); end K; model K7 extends I(y = 7); end K7;
    model P parameter Real k = 1, j = 1; Real y = k * j * time; end P;
    record R parameter Real a = 1; end R;"""
MISREAD = [
    (
        "model Q replaceable K a constrainedby I; end Q; model W Q q; end W; W w(q(redeclare K7 a));",
        "w.q.a.y",
        7,
    ),
    ("model Q parameter R d(a = 9); Real y = d.a; end Q; parameter R s(a = 4); Q q(d = s);", "q.y", 4),
    ("model Q replaceable model T = P; T a; end Q; Q q(redeclare model T = P(k = 3));", "q.a.y", 3),
    ("model Q model T = P; T a; end Q; Q q(T(k = 3));", "q.a.y", 3),
    ("replaceable model T = P constrainedby P(k = 2); T a;", "a.y", 2),
    ("parameter Real k = 4; model T = P(j = k); T a;", "a.y", 4),
    (
        "model Q replaceable parameter Real k = 1; Real y = k; end Q; Q q(redeclare parameter Real k = 4);",
        "q.y",
        4,
    ),
    (
        "package A constant Real c = 1; function f output Real y = c; algorithm end f; end A;"
        "package B extends A(c = 5); end B; Real y = 100 * A.f() + B.f();",
        "y",
        105,
    ),
    (
        "function f input Real u; output Real y; protected R r(a = 5); algorithm y := r.a * u; end f;"
        "Real y = f(time);",
        "y",
        5,
    ),
    ("function sin input Real u; output Real y; algorithm y := 5 * u; end sin; Real y = sin(time);", "y", 5),
]


@pytest.mark.parametrize(("body", "name", "expected"), MISREAD)
def test_what_rumoca_would_misread_is_left_to_openmodelica(load, compiler, body, name, expected):
    if compiler == "rumoca":
        with pytest.raises(ocp.ModelError, match=r"line 4 has .*which rumoca would get wrong"):
            load(KINDS + body)
    else:
        assert final(load(KINDS + body), name) == near(expected)


def test_fill_in_a_modifier_follows_what_it_is_given(load):
    body = "model U input Real u; Real y = u; end U; input Real a; U p[2](u = fill(a, 2));"
    assert final(load(body), "p[2].y", inputs={"a": 5}) == near(5)
    m = load(KINDS + "parameter Real a = 1; P p[2](k = fill(a, 2));")
    assert final(m, "p[2].y", parameters={"a": 5}) == near(5)


def test_a_parameter_in_a_short_class(load, compiler):
    body = KINDS + "parameter Real g = 3; model Q = P(k = g); Q q;"
    assert final(load(body), "q.y") == near(3)
    if compiler == "rumoca":
        with pytest.raises(ocp.ModelError, match="which rumoca would get wrong"):
            load(body, parameters={"g": 5})
        with pytest.raises(ocp.ModelError, match="would not reach"):
            final(load(body), "q.y", parameters={"g": 5})
    else:
        assert final(load(body), "q.y", parameters={"g": 5}) == near(5)


def test_parameters_reach_a_record_that_is_passed_on(load, compiler):
    body = KINDS + "parameter Real g = 3; model Q parameter R d; Real y = d.a; end Q;"
    body += "parameter R r(a = g); Q q(d = r);"
    assert final(load(body, parameters={"g": 5}), "q.y") == near(5)
    if compiler == "rumoca":
        with pytest.raises(ocp.ModelError, match="Set it in load_modelica"):
            final(load(body), "q.y", parameters={"g": 5})
    else:
        assert final(load(body), "q.y", parameters={"g": 5}) == near(5)


@pytest.mark.parametrize(
    "statement",
    [
        'if time > 0.5 then assert(x <= 2, "a; b"); end if;',
        'if time < 0.5 then assert(x < 99, "a"); else for i in 2:3 loop\n'
        'assert(x <= i, "b"); end for; end if;',
    ],
)
def test_an_assert_under_a_condition_on_time(load, statement):
    m = load(f"input Real u(min = 0, max = 9); Real x; equation der(x) = u; {statement}", controls="u")
    assert highest(m).objective == near(2)


def test_an_initial_assert_limits_a_free_parameter(load):
    body = 'parameter Real a = 1; Real x; initial equation assert(a <= 2, "a"); equation der(x) = a;'
    assert highest(load(body, free={"a": (0, 5)})).objective == near(2)


@pytest.mark.parametrize("tie", ["y = 2 * z", "y = z + 1"])
def test_the_start_of_an_eliminated_variable_picks_the_root(load, tie):
    assert final(load(f"Real y, z(start = -3); equation {tie}; y * y = 4 + 5 * time;"), "y") == near(-3)


ENERGY = "Real U; Real T(start = 293{}); equation U = 1000 * T; der(U) = 1000;"


def test_starts_of_what_is_not_differentiated(load):
    assert final(load(ENERGY.format(", stateSelect = StateSelect.always")), "T") == near(294)
    assert final(load(ENERGY.format(", stateSelect = StateSelect.prefer")), "T") == near(294)
    assert final(load("Real x, y(start = 5); equation y = -x; der(x) = 0;"), "y") == near(5)
    assert final(load(ENERGY.format(", fixed = true"), start={"T": 280}), "T") == near(281)
    with pytest.warns(ResultWarning, match="'U' has no start of its own"):
        assert final(load(ENERGY.format("")), "T") == near(294)


def test_a_start_replaces_the_condition_on_the_same_quantity(load):
    body = """Real U(start = 500), m(start = 2, fixed = true), T = U / m, celsius = (U - 273 * m) / m;
        initial equation T = 300; equation der(U) = 2; der(m) = 0;"""
    assert final(load(body, start={"celsius": 10}), "T", "m") == near([284, 2])


def test_a_start_that_cannot_be_used_is_named(load):
    with pytest.warns(ResultWarning, match=r"'y' has one.*only a guess"):
        load("Real x, y(start = 5); equation y = exp(x); der(x) = 0;")
    with pytest.warns(ResultWarning, match="has another start"):
        load("Real x(start = 1), y(start = 5); equation y = x; der(x) = 0;")


def test_a_copy_beside_the_model_is_not_read(tmp_path, compiler):
    (tmp_path / "M.mo").write_text(f"model M {DECAY} end M;")
    (tmp_path / "M_old.mo").write_text(f"model M {DECAY.replace('= 2', '= 3')} end M;")
    assert final(load_modelica(tmp_path / "M.mo", compiler=compiler), "x") == near(math.exp(-2))


def test_a_missing_class_is_found_beside_the_model(tmp_path, compiler):
    (tmp_path / "'a b'.mo").write_text("model 'a b' P p; end 'a b';")
    for name, k in (("A copy of P", 1), ("P", 3), ("P_old", 2)):
        (tmp_path / f"{name}.mo").write_text(f"model P Real y = {k} * time; end P;")
    (tmp_path / "Broken.mo").write_bytes(b"\0")
    assert final(load_modelica(tmp_path / "'a b'.mo", model="'a b'", compiler=compiler), "p.y") == near(3)


def test_a_file_taken_out_of_its_library(tmp_path, compiler):
    (tmp_path / "M.mo").write_text(f"within Some.Where; model M {DECAY} end M;")
    assert final(load_modelica(tmp_path / "M.mo", compiler=compiler), "x") == near(math.exp(-2))


def test_optimica_is_named_with_the_way_to_state_it(tmp_path, compiler):
    (tmp_path / "M.mo").write_text(
        f"model M {DECAY} end M;\n"
        "optimization Plan(objective = x(finalTime)) extends M; constraint x <= 2; end Plan;"
    )
    with pytest.raises(ocp.ModelError, match=r"(?s)Optimica class 'Plan', at line 2.*p\.subject_to"):
        load_modelica(tmp_path / "M.mo", compiler=compiler)


def test_an_idle_battery_is_not_called_unbounded(load):
    m = load(
        """input Real charge(min = -1e5, max = 1e5); Real vr(start = 4800), vi, br, bi, hr, hi;
        Real level(start = 0.5, fixed = true, min = 0.2, max = 1), bought(start = 0, fixed = true);
        equation br = vr * charge / (vr^2 + vi^2); bi = vi * charge / (vr^2 + vi^2);
        hr = vr * (3e4 + time) / (vr^2 + vi^2); hi = vi * (3e4 + time) / (vr^2 + vi^2);
        4800 - vr = 1.8 * (br + hr) - 0.2 * (bi + hi); -vi = 1.8 * (bi + hi) + 0.2 * (br + hr);
        2e9 * der(level) = charge; 3.6e6 * der(bought) = 4800 * (br + hr);""",
        controls="charge",
    )
    p = ocp.Problem(m, "24h")
    p.minimize(p.final(m["bought"]))
    # The house's 1756.8 kWh, less the battery's 166.7, and at most 1 % for the line.
    assert 1590.1 < p.solve(ocp.Radau(24)).objective < 1590.1 * 1.01


@pytest.mark.parametrize("method", [ocp.Radau(4), ocp.Radau()], ids=["fixed", "refined"])
def test_of_many_loose_limits_the_one_that_binds_is_kept(load, method):
    loose = "".join(f"Real y{i}(min = -100, max = 100) = x + {i};" for i in range(10))
    body = f"parameter Real k = 1; input Real u(min = 0, max = 9); Real x; {loose} Real z(max = 12) = k * x;"
    m = load(body + "equation der(x) = u;", controls="u")
    p = ocp.Problem(m, "1s")
    p.maximize(p.final(m["x"]))
    free = p.solve(method)
    assert (free.objective, free.shadow_price("z.max")) == near((9, 0))
    bound = free.resolve(parameters={"k": 2})
    assert (bound.objective, bound.shadow_price("z.max")) == near((6, 0.5))
    assert bound.stats.constraints < 3 * len(bound["x"]) and bound.verify()


@pytest.fixture
def fake_omc(tmp_path, monkeypatch):
    """Puts a program in omc's place, which counts its runs and then runs some Python."""

    def install(code):
        (folder := tmp_path / "bin").mkdir()
        (folder / "omc").write_text(
            f"#!{sys.executable}\nimport pathlib, sys, time\nhere = pathlib.Path(sys.argv[1]).parent\n"
            f"open({str(tmp_path / 'runs')!r}, 'a').write('.')\n{code}"
        )
        (folder / "omc").chmod(0o755)
        monkeypatch.setenv("PATH", str(folder))
        (tmp_path / "M.mo").write_text("model M Real y = L.k; end M;")
        return lambda: len((tmp_path / "runs").read_text())

    return install


def test_the_cache_goes_by_content(tmp_path, fake_omc):
    (data := tmp_path / "data.txt").write_text("1")
    runs = fake_omc(f"""(here / 'flat.txt').write_text('class M Real y = 2.0 "{data}"; end M;')""")
    (library := tmp_path / "L").mkdir()
    (library / "package.mo").write_text("package L end L;")

    def runs_after_loading():
        assert final(load_modelica(tmp_path / "M.mo", libraries=library, compiler="openmodelica"), "y") == 2
        return runs()

    assert [runs_after_loading(), runs_after_loading()] == [1, 1]
    (library / "package.mo").touch()
    assert runs_after_loading() == 1
    for count, changed in enumerate([library / "New.mo", data, tmp_path / "M.mo"], 2):
        changed.write_text("model M end M;")
        assert runs_after_loading() == count
    for entry in (tmp_path / "cache").rglob("*.gz"):
        entry.write_bytes(entry.read_bytes()[:20])
    assert runs_after_loading() == 5


def test_the_compiler_has_a_time_limit(tmp_path, fake_omc, monkeypatch):
    fake_omc("time.sleep(600)")
    monkeypatch.setenv("OCP_OMC_TIME_LIMIT", "0.2")
    with pytest.raises(ocp.ModelError, match=r"within 0\.2 s"):
        load_modelica(tmp_path / "M.mo", compiler="openmodelica")


def test_a_compiler_that_crashes(tmp_path, fake_omc):
    fake_omc("sys.exit('out of memory')")
    with pytest.raises(ocp.ModelError, match=r"stopped without.*out of memory"):
        load_modelica(tmp_path / "M.mo", compiler="openmodelica")


@pytest.mark.parametrize("choice", ["auto", "openmodelica"])
def test_without_omc_the_error_says_how_to_install_it(tmp_path, monkeypatch, choice):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("OPENMODELICAHOME", raising=False)
    (tmp_path / "M.mo").write_text("model M Real x; equation der(2 * x) = 1; end M;")
    with pytest.raises(ocp.ModelError, match="conda-forge omcompiler"):
        load_modelica(tmp_path / "M.mo", compiler=choice)


def test_names_that_are_not_names_are_refused(tmp_path):
    (tmp_path / "M.mo").write_text(f"model M {DECAY} end M;")
    with pytest.raises(ocp.ModelError, match="must be the name of a Modelica class"):
        load_modelica(tmp_path / "M.mo", model='M); system("x"')
    with pytest.raises(ocp.ModelError, match="Did you mean 'openmodelica'"):
        load_modelica(tmp_path / "M.mo", compiler="OpenModelica")
