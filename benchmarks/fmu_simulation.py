"""Model Exchange FMUs in ocp.simulate and in FMPy's CVode: python benchmarks/fmu_simulation.py"""

from __future__ import annotations

import argparse
import importlib
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd

import ocp
from ocp import fmu
from ocp.studies.report import show, table, with_progress

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "fmu"))
builder = importlib.import_module("fmu_builder")
DAY_S = 86400.0
TOLERANCE = 1e-10  # that of ocp.simulate


@dataclass(frozen=True)
class Case:
    """`steps` are the values that one `stepped` input holds in turn, for equal shares of the time."""

    path: Path
    output: str
    constants: dict[str, float]
    length_s: float = DAY_S
    stepped: str = ""
    steps: list[float] = field(default_factory=list)

    def by_ocp(self) -> float:
        inputs: dict[str, object] = dict(self.constants)
        if self.stepped:
            inputs[self.stepped] = ocp.held(pd.Series(self.steps, self._edges[:-1]))
        run = ocp.simulate(fmu.load(self.path), (0, self.length_s), inputs)
        return float(run[self.output].iloc[-1])

    def by_fmpy(self) -> float:
        signal = None
        if self.stepped:  # two rows at one time make a jump
            columns = {"time": np.repeat(self._edges, 2)[1:-1], self.stepped: np.repeat(self.steps, 2)}
            signal = pd.DataFrame(columns | self.constants, dtype=float).to_records(index=False)
        result = fmpy.simulate_fmu(
            self.path,
            fmi_type="ModelExchange",
            stop_time=self.length_s,
            start_values=self.constants,
            input=signal,
            output=[self.output],
            relative_tolerance=TOLERANCE,
            set_stop_time=False,
            validate=False,
        )
        return float(result[self.output][-1])

    @property
    def _edges(self) -> np.ndarray:
        return np.linspace(0, self.length_s, len(self.steps) + 1)


def synthetic_cases(folder: Path) -> dict[str, Case]:
    building = builder.build_fmu(folder / "building.fmu", **builder.BUILDING)
    rod = builder.build_fmu(folder / "rod.fmu", **builder.rod(40, declared=True), indicators=["T0 - 9"])
    heating = [3000 + 2000 * np.sin(quarter) for quarter in range(96)]
    return {
        "Building, 2 states": Case(building, "Ti", {"Q": 3000, "Tout": 275}),
        "The same, 96 jumps of its input": Case(building, "Ti", {"Tout": 275}, stepped="Q", steps=heating),
        "Rod, 40 states, an event indicator": Case(rod, "T5", {"u": 2}, length_s=500),
    }


def timed(case: Case, runs: int) -> list[float]:
    """The least CPU seconds of each tool, which take turns. So the first run's imports do not count."""
    seconds = np.empty((runs, 2))
    for turn in range(runs):
        for tool, run in enumerate((case.by_ocp, case.by_fmpy)):
            began = time.process_time()
            run()
            seconds[turn, tool] = time.process_time() - began
    return list(seconds.min(axis=0))


def main() -> None:
    """Print the times of loading and simulating."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument(
        "--fmu",
        nargs=4,
        action="append",
        default=[],
        metavar=("FILE", "INPUT", "VALUE", "OUTPUT"),
        help="also run this FMU for a day",
    )
    options, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        cases = synthetic_cases(Path(folder))
        for file, name, value, output in options.fmu:
            cases[Path(file).name] = Case(Path(file), output, {name: float(value)})
        for name in with_progress(list(cases), str):
            case = cases[name]
            ours, theirs = timed(case, options.runs)
            difference = abs(case.by_ocp() / case.by_fmpy() - 1)
            rows.append([name, f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.1f}", f"{difference:.0e}"])
    show([table("Loading and simulating", ["FMU", "ocp s", "FMPy s", "Ratio", "Difference"], rows)])


if __name__ == "__main__":
    main()
