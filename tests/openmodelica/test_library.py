"""Models made of public libraries, which MODELICAPATH must point to."""

import itertools
import math
import os
import subprocess
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.fmu import load_modelica

LIBRARY = Path(__file__).with_name("Library.mo")
FOLDERS = [Path(folder) for folder in os.environ.get("MODELICAPATH", "").split(os.pathsep) if folder]


def library(name):
    found = [path for folder in FOLDERS for path in (folder / name / "package.mo", folder / f"{name}.mo")]
    return next((path for path in found if path.exists()), None) or pytest.skip(f"MODELICAPATH lacks {name}")


def loaded(name, **options):
    library("Buildings" if name in ("Pipe", "Battery") else "IBPSA")
    return load_modelica(LIBRARY, model=f"Library.{name}", compiler="openmodelica", **options)


def line_voltage(power):
    """The high root of |V|⁴ + (2(RP + XQ) - E²)|V|² + |Z|²|S|² = 0."""
    r, x, q = 0.4, 100 * math.pi * 0.5e-3, power * math.tan(math.acos(0.95))
    return math.sqrt(max(np.roots([1, 2 * (r * power + x * q) - 230**2, (r**2 + x**2) * (power**2 + q**2)])))


# After 24 h: the first three by FMPy on OpenModelica's FMU, the last five by OpenModelica's simulation.
@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("Zone", 1000, 298.443408),
        ("Radiator", 0.05, 297.046718),
        ("Tank", 1000, 331.646756),
        ("Line", 3000, line_voltage(3000)),
        ("HeatPump", 0.4, 294.3334654),
        ("Pipe", 343.15, 337.905872),
        ("Weather", 1000, 299.6524988),
        ("Battery", 150, 0.8078),
        ("ThreePhase", 3000, 226.7877845),
    ],
)
def test_simulation(name, given, expected):
    assert ocp.simulate(loaded(name), "24h", {"u": given})["y"].iloc[-1] == pytest.approx(expected, rel=1e-7)


# The expected values are the optima of OpenModelica's FMUs of the same models.
@pytest.mark.parametrize(
    ("name", "most", "least", "paid", "expected"),
    [
        ("Zone", 4000, 293.15, "u", pytest.approx(2.13558, rel=1e-4)),
        ("Radiator", 0.2, 293.15, "Q", pytest.approx(19.0632, rel=1e-4)),
        ("Tank", 3000, 323.15, "u", pytest.approx(3.3318, rel=2e-3)),
    ],
)
def test_the_optimum_is_that_of_the_fmu(name, most, least, paid, expected):
    m = loaded(name, controls={"u": (0, most)})
    p = ocp.Problem(m, "24h")
    p.subject_to(m["y"] >= least)
    p.minimize(p.integral((0.3 + 0.15 * ca.sin(2 * math.pi * m.time / 86400)) * m[paid]) / 3.6e6)
    sol = p.solve()
    assert sol.verify() and sol.objective == expected


def test_complex_numbers(tmp_path):
    (tmp_path / "M.mo").write_text(
        "model M Complex a = Complex(time, 2), b = (a * a + a) / Complex(0, 1); end M;"
    )
    m = load_modelica(tmp_path / "M.mo", libraries=library("Complex"), compiler="openmodelica")
    end = ocp.simulate(m, "1s").to_frame().iloc[-1]
    assert complex(end["b.re"], end["b.im"]) == pytest.approx(((1 + 2j) ** 2 + 1 + 2j) / 1j)


def test_a_plug_flow_pipe_is_refused():
    with pytest.raises(ocp.ModelError, match=r"spatialDistribution\(\).*FMU"):
        loaded("PlugFlow")


def test_tables_and_sources_agree_with_openmodelica(tmp_path):
    smoothness = [
        "LinearSegments",
        "ConstantSegments",
        "ContinuousDerivative",
        "ModifiedContinuousDerivative",
    ]
    smoothness += ["MonotoneContinuousDerivative1", "MonotoneContinuousDerivative2"]
    rows, grid = "[1, 1; 2, 3; 4, 3; 5, 6; 8, 7; 9, 0]", "[0, 1, 3, 4; 2, 1, 5, 2; 3, 0, 7, 1; 6, 4, 2, 9]"
    parts = [
        "Sources.TimeTable {}(table = [0, 1; 2, 3; 2, 0; 5, 4], startTime = 1.01, offset = 2)",
        "Sources.Pulse {}(period = 1.7, width = 30, startTime = -0.4, nperiod = 9)",
        "Sources.SawTooth {}(period = 1.3, startTime = 2.01)",
        "Sources.Trapezoid {}(period = 3.1, rising = 0.5, width = 1, falling = 0.7)",
        "Discrete.ZeroOrderHold {}(samplePeriod = 0.7, u = sin(time))",
    ]
    outputs = ["y"] * len(parts)
    for smooth, beyond in itertools.product(smoothness, ["HoldLastPoint", "LastTwoPoints", "Periodic"]):
        kinds = f"smoothness = Types.Smoothness.{smooth}, extrapolation = Types.Extrapolation.{beyond}"
        parts.append(
            f"Sources.CombiTimeTable {{}}(table = {rows}, {kinds}, startTime = 0.51, shiftTime = 1.01)"
        )
        parts.append(f"Tables.CombiTable1Ds {{}}(table = {rows}, {kinds}, u = x)")
        outputs += ["y[1]"] * 2
        if smooth.endswith("Segments"):
            parts.append(f"Tables.CombiTable2Ds {{}}(table = {grid}, {kinds}, u1 = x, u2 = 2.5 + 3 * sin(x))")
            outputs.append("y")
    declarations = "".join(part.format(f"p{index}") + ";\n" for index, part in enumerate(parts))
    (tmp_path / "T.mo").write_text(
        f"model T import Modelica.Blocks.*; Real x(start = -2.003, fixed = true);\n{declarations}"
        "equation der(x) = 1; end T;"
    )
    files = [*map(library, ("Complex", "ModelicaServices", "Modelica")), tmp_path / "T.mo"]
    (tmp_path / "run.mos").write_text(
        "".join(f'loadFile("{file}", uses=false);' for file in files)
        + 'simulate(T, stopTime=19.9, numberOfIntervals=97, outputFormat="csv", simflags="-noEventEmit");'
    )
    done = subprocess.run(["omc", "run.mos"], cwd=tmp_path, check=True, capture_output=True, text=True)
    assert (tmp_path / "T_res.csv").exists(), f"omc cannot simulate. Is its environment active? {done.stdout}"
    theirs = pd.read_csv(tmp_path / "T_res.csv", index_col="time").iloc[1:-2]
    ours = ocp.simulate(load_modelica(tmp_path / "T.mo", compiler="openmodelica"), "20s")
    for index, output in enumerate(outputs):
        name = f"p{index}.{output}"
        values = ours.at(name, list(theirs.index)).tolist()
        assert values == pytest.approx(theirs[name].tolist(), abs=1e-6), parts[index]
