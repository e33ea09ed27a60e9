"""The error and the work on classical problems: python benchmarks/classical.py"""

from __future__ import annotations

import math
import runpy
from pathlib import Path

import ocp
from ocp.studies.report import show, table, with_progress

STATED = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "core" / "test_classical.py"))
# Each problem, its published optimum, and a fixed mesh that suits it.
PROBLEMS = {
    "Scalar LQ": (STATED["scalar_lq"], math.tanh(1) / 2, ocp.Radau(20)),
    "Bryson-Denham": (STATED["bryson_denham"], 40 / 9, ocp.Radau(100)),
    "Brachistochrone": (STATED["brachistochrone"], math.sqrt(math.pi / 32.174), ocp.Radau(30)),
    "Van der Pol": (STATED["van_der_pol"], 3.174984, ocp.Radau(400)),
    "Hypersensitive, 10": (STATED["hypersensitive"], 6.7239254, ocp.Radau(200)),
    "Hypersensitive, 10,000": (lambda: STATED["hypersensitive"](10_000), 6.7241138, ocp.Radau(200)),
    "Goddard rocket": (STATED["goddard"], 1.01283, ocp.Radau(200, controls="constant")),
    "Fishing, relaxed": (STATED["fishing"], 1.34408, ocp.Radau(240, controls="constant")),
}


def main() -> None:
    """Print each objective's relative error, with the element count."""
    rows = []
    for name in with_progress(list(PROBLEMS), str):
        build, optimum, fixed = PROBLEMS[name]
        solutions = [build().solve(method) for method in (fixed, None, ocp.Radau(tolerance=1e-6))]
        errors = [f"{abs(found.objective / optimum - 1):.0e} ({found.stats.elements})" for found in solutions]
        rows.append([name, f"{optimum:.8g}", *errors])
    show(
        [
            table(
                "Relative error (elements)",
                ["Problem", "Optimum", "Fixed mesh", "p.solve()", "tolerance=1e-6"],
                rows,
            )
        ]
    )


if __name__ == "__main__":
    main()
