"""FMUs that OpenModelica exports from our own models, against closed forms and native models."""

import shutil
import subprocess
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import ocp
from ocp import fmu

MODELS = Path(__file__).with_name("exported")
INTERFACES = pytest.mark.parametrize("interface", ["exchange", "cosimulation"])
TIME_LIMIT_S = 600


def export(name, folder):
    """The model as an FMU with both interfaces."""
    shutil.copy(MODELS / f"{name}.mo", folder)
    (folder / "export.mos").write_text(
        'setCommandLineOptions("--loadMissingLibraries=false");\n'
        f'loadFile("{name}.mo", uses=false);\n'
        f'buildModelFMU({name}, version="2.0", fmuType="me_cs", platforms={{"static"}});\n'
        "getErrorString();\n"
    )
    done = subprocess.run(
        ["omc", "export.mos"], cwd=folder, capture_output=True, text=True, timeout=TIME_LIMIT_S
    )
    assert (folder / f"{name}.fmu").is_file(), done.stdout + done.stderr
    return folder / f"{name}.fmu"


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    return export("Room", tmp_path_factory.mktemp("room"))


@pytest.fixture(scope="module")
def cellar(tmp_path_factory):
    return export("Cellar", tmp_path_factory.mktemp("cellar"))


def native_room():
    m = ocp.Model(time_unit="s")
    air, wall = m.state("air", start=294), m.state("wall", start=291)
    heat = m.control("heat", min=0, max=8000)
    m.equation(2e6 * m.der(air) == heat - 600 * (air - wall))
    m.equation(2e7 * m.der(wall) == 600 * (air - wall) - 150 * (wall - 275))
    m.output("indoor", air)
    return m


def heating_for_a_day(m):
    p = ocp.Problem(m, "24h")
    p.subject_to(m["indoor"] >= 293.15)
    p.minimize(p.integral((0.3 + 0.15 * ca.sin(2 * np.pi * m.time / 86400)) * m["heat"]) / 3.6e6)
    return p


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({}, 1e-6), ({"interface": "cosimulation", "step_s": 10}, 2e-3)],  # the latter takes Euler's steps
    ids=["exchange", "cosimulation"],
)
def test_the_room_follows_its_closed_form(room, options, tolerance):
    rates = np.array([[-600, 600, 3000], [600, -750, 150 * 275], [0, 0, 0]]) / [[2e6], [2e7], [1]]
    run = ocp.simulate(fmu.load(room, start={"wall": 289}, **options), "24h", {"heat": 3000})
    for time in (3600, 86400):
        assert run.at("indoor", time) == approx((expm(rates * time) @ [294, 289, 1])[0], abs=tolerance)


@pytest.mark.parametrize("method", [None, ocp.Radau(24)], ids=repr)
def test_the_room_has_the_native_optimum(room, method):
    solution = heating_for_a_day(fmu.load(room, controls="heat")).solve(method)
    assert solution.objective == approx(heating_for_a_day(native_room()).solve(method).objective, rel=1e-4)
    if method is None:
        assert solution.objective == approx(13.2558, rel=1e-4) and solution.verify().ok


def test_the_room_by_shooting_through_cosimulation(room):
    m = fmu.load(room, controls="heat", interface="cosimulation", step_s=60)
    expected = heating_for_a_day(native_room()).solve(ocp.Shooting(4)).objective
    assert heating_for_a_day(m).solve(ocp.Shooting(4)).objective == approx(expected, rel=1e-3)


def test_the_room_is_calibrated(room):
    times = np.linspace(0, 86400, 13)
    measured = ocp.simulate(fmu.load(room), "24h", {"heat": 3000}, parameters={"outward": 190}).at(
        "indoor", times
    )
    fit = ocp.calibrate(fmu.load(room, free={"outward": (50, 400)}), {"indoor": measured}, {"heat": 3000})
    assert fit.estimates == approx({"outward": 190}, rel=1e-4)


@INTERFACES
def test_the_cellar_begins_with_the_real_time_and_inputs(cellar, interface):
    options = {"step_s": 0.01} if interface == "cosimulation" else {}
    m = fmu.load(cellar, interface=interface, outputs=["rise", "age", "warm", "spells"], **options)
    run = ocp.simulate(m, ("100s", "107s"), {"ground": 283, "heating": 1})
    assert (run.at("rise", 107), run.at("age", 107)) == approx((7, 7))
    assert run.at("warm", [104, 105]).tolist() == [0, 1] and run.at("spells", 107) == 1


def test_the_cellars_delay(cellar):
    run = ocp.simulate(fmu.load(cellar), "6s", {"ground": 283, "heating": np.cos})
    assert run.at("earlier", [1, 3, 6]).tolist() == approx([0, np.sin(1), np.sin(4)], abs=1e-4)


@INTERFACES
def test_the_cellars_assertions_reach_the_user(cellar, interface, capfd):
    m = fmu.load(cellar, interface=interface, outputs="rise")
    for _ in range(2):  # its binary warns only once
        with pytest.warns(ocp.ResultWarning, match="the wine is too warm") as heard:
            ocp.simulate(m, "10s", {"ground": 283, "heating": 1})
        assert len(heard) == 1
    with pytest.raises(ocp.SolveError, match=r"failed to start.*above absolute zero"):
        ocp.simulate(m, "10s", {"ground": 0, "heating": 1})
    assert "wine" not in capfd.readouterr().out


def test_a_warning_that_the_optimiser_met_first_still_comes_with_the_plan(cellar):
    m = fmu.load(cellar, controls={"heating": (0, 5)}, outputs="rise")
    p = ocp.Problem(m, "4s", {"ground": 283})
    p.maximize(p.final("rise"))
    with pytest.warns(ocp.ResultWarning) as heard:
        p.solve(ocp.Radau(4))
    assert sum("the wine is too warm" in str(warning.message) for warning in heard) == 1


def test_the_cellar_is_optimised_from_its_own_start(cellar):
    m = fmu.load(cellar, controls={"heating": (0, 2)}, outputs=["rise", "age"])
    p = ocp.Problem(m, ("100s", "104s"), {"ground": 283})
    p.subject_to(p.final(m["rise"]) >= p.final(m["age"]) / 2)
    p.minimize(p.integral(m["heating"] ** 2))
    solution = p.solve()
    assert solution.objective == approx(1) and solution.at("temperature", 100) == approx(283)
