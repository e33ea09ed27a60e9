"""Times the loading and the solving of library models as equations.

Needs `omc` on the PATH, and the Standard Library, IBPSA and Buildings on MODELICAPATH. The models' sizes and
the price are assumed. Name some of them as arguments to run only those.
"""

from __future__ import annotations

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import casadi as ca

import ocp
from ocp.fmu import load_modelica

LIBRARY = Path(__file__).parents[1] / "tests" / "openmodelica" / "Library.mo"
JOULES_PER_KWH = 3.6e6


class Task(NamedTuple):
    """Keep the output `y` above `least` for a day, at the least cost of `paid`, in W."""

    limits: tuple[float, float]
    least: float
    paid: str = "u"
    total_kwh: float | None = None


TASKS = {
    "Zone": Task((0, 4000), 293.15),
    "Radiator": Task((0, 0.2), 293.15, "Q"),
    "Tank": Task((0, 3000), 323.15),
    "Line": Task((0, 11000), 220, total_kwh=100),
    "HeatPump": Task((0, 1), 293.15, "P"),
    "Pipe": Task((313.15, 363.15), 328.15, "Q"),
    "Weather": Task((0, 4000), 293.15),
    "Battery": Task((-3000, 3000), 0.2, "P"),
    "ThreePhase": Task((0, 11000), 220, total_kwh=100),
}


def problem(m: ocp.Model, task: Task) -> ocp.Problem:
    p = ocp.Problem(m, "24h")
    p.subject_to(m["y"] >= task.least)
    if task.total_kwh:
        p.subject_to(p.integral(m["u"]) / JOULES_PER_KWH == task.total_kwh)
    price = 0.3 + 0.15 * ca.sin(2 * ca.pi * m.time / 86400)
    p.minimize(p.integral(price * m[task.paid]) / JOULES_PER_KWH)
    return p


def row(name: str) -> str:
    task, seconds = TASKS[name], []
    for _ in range(2):
        began = time.perf_counter()
        m = load_modelica(LIBRARY, model=f"Library.{name}", controls={"u": task.limits})
        seconds.append(time.perf_counter() - began)
    began = time.perf_counter()
    sol = problem(m, task).solve()
    seconds.append(time.perf_counter() - began)
    outcome = "verified" if sol.verify() else "NOT verified"
    return f"| {name} | {' | '.join(f'{each:.1f}' for each in seconds)} | {sol.objective:.6g}, {outcome} |"


def main() -> None:
    print("| Model | First load, s | Second load, s | Solve, s | Cost |")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        for name in sys.argv[1:] or TASKS:
            print(row(name), flush=True)


if __name__ == "__main__":
    main()
