"""One heating problem through each way of getting its model: python benchmarks/fmu_routes.py"""

from __future__ import annotations

import argparse
import importlib
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import ocp
from ocp import fmu
from ocp.studies.report import show, table, with_progress

FIXTURES = Path(__file__).parents[1] / "tests" / "fmu"
sys.path.insert(0, str(FIXTURES))
builder, heating = (importlib.import_module(name) for name in ("fmu_builder", "heating_problem"))
Route = tuple[Callable[[], ocp.Model], ocp.Radau | ocp.Shooting | None]


def routes(folder: Path, elements: int) -> dict[str, Route]:
    """Each route's model and method. The FMUs are compiled from C, with the equations of Building.mo."""
    exchange = builder.build_fmu(folder / "exchange.fmu", **builder.BUILDING)
    stepped = builder.build_fmu(folder / "stepped.fmu", **builder.BUILDING, substeps=4)
    fixed = ocp.Radau(elements)
    return {
        "Native": (heating.native_building, fixed),
        "Modelica text": (lambda: fmu.load_modelica(FIXTURES / "Building.mo", controls="Q"), fixed),
        "FMU, its own derivatives": (lambda: fmu.load(exchange, controls="Q"), fixed),
        "FMU, differences": (lambda: fmu.load(exchange, controls="Q", backend="fmpy"), fixed),
        "FMU, differences, two cores": (
            lambda: fmu.load(exchange, controls="Q", backend="fmpy", cores=2),
            fixed,
        ),
        "Native, p.solve()": (heating.native_building, None),
        "FMU, p.solve()": (lambda: fmu.load(exchange, controls="Q"), None),
        "Co-Simulation, Shooting(24)": (
            lambda: fmu.load(stepped, controls="Q", outputs=["P", "Ti"]),
            ocp.Shooting(24),
        ),
        "Co-Simulation, two cores": (
            lambda: fmu.load(stepped, controls="Q", outputs=["P", "Ti"], cores=2),
            ocp.Shooting(24),
        ),
    }


def main() -> None:
    """Print the median times of runs in turn."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--elements", type=int, default=96)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    times: dict[str, list[float]] = {}
    objectives = {}
    with tempfile.TemporaryDirectory() as folder:
        chosen = routes(Path(folder), options.elements)
        for name in with_progress(list(chosen) * options.runs, str):
            problem = heating.heating_problem(chosen[name][0]())
            began = time.perf_counter()
            objectives[name] = problem.solve(chosen[name][1]).objective
            times.setdefault(name, []).append(time.perf_counter() - began)
    median = {name: statistics.median(runs) for name, runs in times.items()}
    rows = [
        [
            name,
            f"{objectives[name]:.7f}",
            f"{seconds:.2f}",
            f"{seconds / median['Native, p.solve()' if 'p.solve' in name else 'Native']:.1f}",
        ]
        for name, seconds in median.items()
    ]
    title = f"A synthetic building over a day, on {options.elements} elements unless stated"
    show([table(title, ["Route", "Objective", "Build and solve s", "Times native"], rows)])


if __name__ == "__main__":
    main()
