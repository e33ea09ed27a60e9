"""Exported FMUs, run by FMPy and compared with closed forms and with ocp.simulate."""

import ctypes
import re
import zipfile
from importlib import resources
from pathlib import Path

import casadi as ca
import fmpy
import numpy as np
import pandas as pd
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.fmi3 import FMU3Model
from fmpy.validation import validate_fmu

import ocp
from ocp import models
from ocp.fmu import export
from ocp.fmu.compiler import compile_library

ODD_NAME = 'Küche-1.温度 "a\\b" <%s??/>'


class Instance:
    """One FMPy instance, addressed by name, that keeps what is logged."""

    def __init__(self, folder, **values):
        description = fmpy.read_model_description(folder)
        self.references = {v.name: v.valueReference for v in description.modelVariables}
        self.messages = []
        self.fmu = FMU3Model(
            guid=description.guid,
            modelIdentifier=description.modelExchange.modelIdentifier,
            unzipDirectory=str(folder),
        )
        self.fmu.instantiate(logMessage=lambda *entry: self.messages.append(entry[-1].decode()))
        self.set(**values)

    def start(self, time=0.0):
        self.fmu.enterInitializationMode(startTime=time)
        self.fmu.exitInitializationMode()
        self.fmu.updateDiscreteStates()
        self.fmu.enterContinuousTimeMode()
        return self

    def set(self, **values):
        self.fmu.setFloat64([self.references[name] for name in values], list(values.values()))

    def __getitem__(self, name):
        return self.fmu.getFloat64([self.references[name]])[0]

    def slope(self, name, **seeds):
        knowns = [self.references[known] for known in seeds]
        return self.fmu.getDirectionalDerivative([self.references[name]], knowns, list(seeds.values()))[0]

    def refuses(self, message, action):
        with pytest.raises(FMICallException):
            action()
        assert message in self.messages[-1]


def unpacked(model, folder, name="model.fmu"):
    path = export(model, folder / name)
    assert path == folder / name and validate_fmu(str(path)) == []
    return Path(fmpy.extract(path, folder / "unpacked"))


def simulated(folder, stop, **options):
    return fmpy.simulate_fmu(
        str(folder), stop_time=stop, output_interval=stop / 20, relative_tolerance=1e-10, **options
    )


def decay():
    m = ocp.Model()
    x = m.state("x", start=1)
    m.equation(m.der(x) == -x)
    return m


@pytest.fixture(scope="module")
def explicit(tmp_path_factory):
    m = ocp.Model("explicit", time_unit="h")
    k = m.parameter("k", 1 / 3, min=0, max=5, unit="1/h")
    x = m.state("x", start=[np.pi, 1e-7 / 3], size=2, min=-10, nominal=[2, 1e-7], unit="°C")
    m.equation(m.der(x) == -k * x)
    wave = m.state(ODD_NAME, start=0)
    m.equation(m.der(wave) == ca.cos(m.time) + m.control("u", min=-1, max=3, guess=0))
    part = ocp.Model("A")
    part.output("twice", 2 * part.input("fed", unit="kW"), max=1e3)
    m.add(part)
    m.connect("A.fed", x[0] + m.input("w", size=2)[1])
    m.output("time", ca.vertcat(m.time**2, 7))
    m.output("der(x[0])", ca.if_else(wave > 0, 1, 0))
    return unpacked(m, tmp_path_factory.mktemp("explicit"), "2 wärme-model.fmu")


@pytest.fixture(scope="module")
def implicit_model():
    m = ocp.Model()
    a, u = m.parameter("a", 2), m.control("u", guess=1)
    x = m.state("x", start=a**2, guess=4)
    steady, turn = m.state("steady", guess=1), m.state("turn", start=0.5)
    root, left, right = m.algebraic("root", guess=1), m.algebraic("left"), m.algebraic("right")
    m.equation(root**2 == x * u)
    m.equation([left + right == root, left - right == turn])
    m.equation(m.der(x) == -root / 2)
    m.equation(m.der(steady) == a * u + m.time - steady**3)
    m.initial_equation(m.der(steady) == 0)
    m.equation(m.der(turn) ** 3 + m.der(turn) == left)
    m.output("y", left * a)
    return m


@pytest.fixture(scope="module")
def implicit(implicit_model, tmp_path_factory):
    return unpacked(implicit_model, tmp_path_factory.mktemp("implicit"))


def test_explicit_model_follows_its_closed_form(explicit):
    names = ["x[0]", "x[1]", ODD_NAME, "A.fed", "A.twice", "time[1]"]
    run = simulated(explicit, 6, start_values={"k": 0.5, "x[0]": 2, "u": 1, "w[1]": 3}, output=names)
    t = run["time"]
    assert run["x[0]"] == pytest.approx(2 * np.exp(-t / 2), rel=1e-7)
    assert run["x[1]"] == pytest.approx(1e-7 / 3 * np.exp(-t / 2), rel=1e-7, abs=0)
    assert run[ODD_NAME] == pytest.approx(np.sin(t) + t, abs=1e-7)
    assert run["A.twice"] == pytest.approx(2 * (run["x[0]"] + 3))
    assert run["A.fed"] == pytest.approx(run["x[0]"] + 3) and (run["time[1]"] == 7).all()


def test_description_keeps_names_units_bounds_and_every_digit(explicit):
    description = fmpy.read_model_description(explicit)
    found = {v.name: v for v in description.modelVariables}
    x, k, u = found["x[1]"], found["k"], found["u"]
    assert (float(x.start), float(x.nominal), float(x.min), x.max) == (1e-7 / 3, 1e-7, -10, None)
    assert (x.unit, k.unit, float(k.start), float(u.min), float(u.max)) == ("°C", "1/h", 1 / 3, -1, 3)
    causalities = [found[name].causality for name in ("k", "u", "w[0]", "A.fed", "A.twice", "time")]
    assert causalities == ["parameter", "input", "input", "local", "output", "independent"]
    assert found["time"].unit == "h" and found["der(x[0])_"].derivative is found["x[0]"]
    assert {unit.name: unit for unit in description.unitDefinitions}["h"].baseUnit.factor == 3600
    assert Instance(explicit)["x[0]"] == np.pi


def test_values_follow_time_alone(explicit):
    one = Instance(explicit).start(2.0)
    assert one["time[0]"] == 4
    for time in (3.0, 1e4, 0.5):
        one.fmu.setTime(time)
        assert one["time[0]"] == time**2 and one[f"der({ODD_NAME})"] == pytest.approx(np.cos(time))


def test_instances_are_independent_and_reset_restores_the_start(explicit, implicit):
    first, other, second = Instance(implicit, a=3).start(), Instance(explicit).start(), Instance(implicit)
    second.start()
    assert (first["root"], second["root"], other["A.fed"]) == pytest.approx((3, 2, np.pi))
    first.set(u=4, turn=9)
    assert (first["root"], second["root"]) == pytest.approx((6, 2))
    first.fmu.terminate()
    first.fmu.reset()
    first.start()
    assert all(first[name] == second[name] for name in first.references)


def test_implicit_model_runs_as_in_a_simulation(implicit_model, implicit):
    names = ["x", "steady", "turn", "root", "left", "right", "y"]
    run = simulated(implicit, 2, start_values={"a": 3, "turn": -1, "u": 2}, output=names)
    own = ocp.simulate(implicit_model, 2, {"u": 2}, parameters={"a": 3}, start={"turn": -1})
    assert (run["x"][0], run["steady"][0]) == pytest.approx((9, 6 ** (1 / 3)), rel=1e-13)
    for name in names:
        assert run[name] == pytest.approx(np.asarray(own.at(name, run["time"])), rel=1e-6, abs=1e-7)


def test_a_guess_picks_the_root(implicit):
    assert Instance(implicit, root=-1).start()["root"] == pytest.approx(-2)
    assert abs(Instance(implicit, root=0).start()["root"]) == pytest.approx(2)


def test_directional_derivatives_are_exact(implicit):
    one = Instance(implicit)
    one.fmu.enterInitializationMode()
    # At the start, x is a**2 and so root is a.
    assert (one.slope("x", a=1), one.slope("root", a=1)) == pytest.approx((4, 1), rel=1e-13)
    one.fmu.exitInitializationMode()
    assert one.slope("root", a=1) == 0 and one.slope("der(steady)", time=1) == 1
    one.set(x=9.0, u=4.0)
    assert one.slope("der(x)", x=1, u=2) == pytest.approx(-(4 + 2 * 9) / 24, rel=1e-13)
    assert one.slope("y", turn=1, a=1) == pytest.approx(1 + 3.25, rel=1e-13)
    assert one.slope("der(turn)", turn=1) == pytest.approx(0.5 / (3 * one["der(turn)"] ** 2 + 1), rel=1e-13)
    assert one.slope("y", x=0) == 0
    one.refuses("no derivative by 'root'", lambda: one.slope("y", root=1))


def test_structure_lists_exactly_the_dependencies(explicit, implicit):
    def table(unknowns):
        return {u.variable.name: {v.name for v in u.dependencies} for u in unknowns}

    description = fmpy.read_model_description(implicit)
    assert table(description.derivatives) == {
        "der(x)": {"x", "u"},
        "der(steady)": {"steady", "a", "u", "time"},
        "der(turn)": {"x", "u", "turn"},
    }
    initial = table(description.initialUnknowns)
    assert (initial["x"], initial["y"]) == ({"a"}, {"a", "u", "turn"})
    outputs = table(fmpy.read_model_description(explicit).outputs)
    assert outputs["der(x[0])"] == {ODD_NAME} and outputs["time[1]"] == set()


def test_failure_is_an_error_and_never_an_old_value(implicit):
    one = Instance(implicit).start()
    rates = (ctypes.c_double * 3)()
    one.fmu.getContinuousStateDerivatives(rates, 3)
    one.set(u=-1)
    one.refuses("could not be solved for", lambda: one.fmu.getContinuousStateDerivatives(rates, 3))
    assert np.isnan(rates).all()
    one.refuses("'root'", lambda: one["y"])
    one.set(u=4)
    assert one["root"] == pytest.approx(4)
    other = Instance(implicit, u=-1)
    other.refuses("initial equations could not be solved", other.start)


def test_wrong_calls_are_errors_with_a_reason(explicit, implicit):
    one = Instance(implicit)
    one.refuses("initial equations give its start", lambda: one.set(x=1))
    one.refuses("before initialisation", one.fmu.enterContinuousTimeMode)
    one.start()
    one.refuses("fixed after initialisation", lambda: one.set(u=5, a=1))
    assert one["u"] == 1
    one.refuses("the model computes it", lambda: one.set(y=1))
    one.refuses("value reference 999", lambda: one.fmu.getFloat64([999]))
    one.refuses("3 states, not 1", lambda: one.fmu.getContinuousStates((ctypes.c_double * 1)(), 1))
    one.refuses("Float64", lambda: one.fmu.getInt32([0]))
    one.refuses("does not support fmi3GetFMUState", one.fmu.getFMUState)
    other = Instance(explicit, u=np.nan).start()
    other.refuses(ODD_NAME, lambda: other.fmu.getContinuousStateDerivatives((ctypes.c_double * 3)(), 3))


def test_jumps_spare_initial_equations_and_starts_far_from_zero(tmp_path):
    m = ocp.Model("switch")
    x, level, on = m.state("x", start=1), m.algebraic("level"), m.algebraic("on")
    m.equation([m.der(x) == on, level == m.input("time"), on == ca.if_else(level > 0, 5, 0)])
    m.initial_equation(x == m.parameter("p", 1), name="same")
    hot = m.state("hot", start=300 * m["p"])
    m.equation([m.der(hot) == 0, m.algebraic("excess") == ca.log(hot - 273)])
    folder = unpacked(m, tmp_path)
    one = Instance(folder).start()
    assert one["excess"] == pytest.approx(np.log(27))
    for value in (-1e-3, 1e-3, -1e-13, 1e-13, -2):
        one.set(time=value)
        assert one["on"] == pytest.approx(5 * (value > 0))
    other = Instance(folder, p=2)
    other.refuses("over-determined: initial equation 'same'", other.start)


def test_feeder_without_states(tmp_path):
    m = ocp.Model()
    lines = [models.Line("source", "pole", 0.3, 0.1), models.Line("pole", "home", 0.5, 0.1)]
    m.add(models.Feeder(lines, voltage_v=400, phases=3, loads={"home": m.input("load"), "pole": 3 + 1j}))
    folder = unpacked(m, tmp_path)
    signal = np.array([(0, -20.0), (1000, 40.0)], dtype=[("time", float), ("load", float)])
    run = simulated(folder, 1000, input=signal)
    own = ocp.simulate(m, 1000, {"load": pd.Series([-20.0, 40.0], [0, 1000])})
    for name in ("feeder.home.voltage_pu", "feeder.pole-home.current_a", "feeder.losses_kw"):
        assert run[name] == pytest.approx(np.asarray(own.at(name, run["time"])), rel=1e-8, abs=1e-9)
    one = Instance(folder).start()
    one.set(load=500)
    one.refuses("feeder.phasor_real", lambda: one["feeder.losses_kw"])


def test_binary_exports_all_of_fmi_and_nothing_else(explicit):
    header = (resources.files("fmpy") / "c-code" / "fmi3FunctionTypes.h").read_text()
    names = set(re.findall(r"(fmi3\w+)TYPE", header))
    library = Instance(explicit).fmu.dll
    assert len(names) == 75 and all(hasattr(library, name) for name in names)
    assert not hasattr(library, "ocp_model") and not hasattr(library, "ocp_results")


def test_sources_alone_rebuild_the_binary(implicit, tmp_path):
    folder = Path(fmpy.extract(implicit.parent / "model.fmu", tmp_path))
    (binary,) = (folder / "binaries" / fmpy.platform_tuple).iterdir()
    binary.unlink()
    (files,) = fmpy.read_model_description(folder).buildConfigurations[0].sourceFileSets
    compile_library([folder / "sources" / name for name in files.sourceFiles], [], binary)
    assert Instance(folder).start()["root"] == pytest.approx(2)


def test_only_the_file_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.fmu").write_text("old")
    assert export(ocp.Model(), "a.fmu") == Path("a.fmu")
    assert zipfile.is_zipfile("a.fmu") and validate_fmu("a.fmu") == []
    assert [path.name for path in tmp_path.iterdir()] == ["a.fmu"]


def test_failed_export_keeps_the_old_file(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    (tmp_path / "a.fmu").write_text("old")
    with pytest.raises(ocp.DataError, match="C compiler"):
        export(decay(), tmp_path / "a.fmu")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["missing/a.fmu", "folder"])
def test_unwritable_path(name, tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(ocp.DataError, match="could not be written"):
        export(decay(), tmp_path / name)
    assert [path.name for path in tmp_path.rglob("*")] == ["folder"]


def opaque(x):
    y = ca.SX.sym("y")
    return ca.Function("plant", [y], [y**2], {"never_inline": True})(x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.equation(m.der(m.state("loose")) == 1), "needs a start for 'loose'"),
        (lambda m: m.output("y", opaque(m["x"])), "external function 'plant'"),
        (lambda m: m.output("y", ocp.Problem(m, ocp.Free(1)).duration), "horizon's duration"),
        (lambda m: m.input("a\tb"), "control characters"),
        (lambda m: (m.input("w", size=2), m.input("w[1]")), r"'w\[1\]' names both"),
    ],
)
def test_refused_models(change, message, tmp_path):
    m = decay()
    change(m)
    with pytest.raises(ocp.ModelError, match=message):
        export(m, tmp_path / "a.fmu")
    assert not list(tmp_path.iterdir())


def test_wrong_arguments(tmp_path):
    with pytest.raises(ocp.ModelError, match=r"Expected an ocp\.Model"):
        export("model", tmp_path / "a.fmu")
    with pytest.raises(ocp.DataError, match="path of a file"):
        export(decay(), None)
    with pytest.raises(ocp.ModelError, match="Did you mean 'path'"):
        export(decay(), pth="a.fmu")
