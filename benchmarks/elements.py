"""The district paper's Table 2 for any element counts: python benchmarks/elements.py 24 48 96"""

from __future__ import annotations

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ocp
from ocp.studies.district import published
from ocp.studies.district.cases import CASES, relay_run
from ocp.studies.district.study import solve
from ocp.studies.district.weather import Weather, read_facade_file, typical_weather
from ocp.studies.report import prepare_folder, show, table, with_progress
from ocp.support.files import write_whole

CASE = CASES["s4-cost-voltage"]


def measure(weather: Weather, counts: list[int]) -> pd.DataFrame:
    """One row for each count. `seconds` covers stating, building and solving, but not the relay's run."""
    methods, guess, rows = {count: ocp.Radau(count) for count in counts}, relay_run(weather.frame), {}
    for count in with_progress(counts, lambda count: f"{count} elements"):
        began = time.perf_counter()
        solution = solve(CASE, weather, methods[count], guess)
        seconds, check = time.perf_counter() - began, solution.verify()
        rows[count] = {
            "variables": solution.stats.variables,
            "iterations": solution.stats.iterations,
            "seconds": seconds,
            "cost": solution.objective,
            "simulated_cost": check.objective,
            "verified_error": check.objective_error,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("elements")


def print_table(results: pd.DataFrame, weather: Weather) -> None:
    """Our figures, and the paper's if the weather is theirs."""
    rows = [
        [f"{row.Index}", f"{row.variables:,}", f"{row.iterations}", f"{row.seconds:.1f}", f"{row.cost:,.2f}",
         f"{row.simulated_cost:,.2f}", f"{row.verified_error:.3%}"]
        for row in results.itertuples()
    ]  # fmt: skip
    headers = ["Elements", "Variables", "Iterations", "Time s", "Cost $", "Simulated $", "Error"]
    sections = [table("Table 2: scenario 4, least cost within the voltage limit", headers, rows)]
    if weather.is_the_papers:
        theirs = [[f"{count}", *(f"{value:,}" for value in row)] for count, row in published.TABLE_2.items()]
        sections.append(
            table("The paper's, on its machine; costs from the authors' log", headers[:5], theirs)
        )
    show([f"Weather: {weather.source}. Prices and parameters are assumed, as in the paper.", *sections])


def convergence_plot(results: pd.DataFrame, weather: Weather) -> Figure:
    """Cost, verified error and time against the element count."""
    figure = Figure(figsize=(11, 3.8), dpi=110, layout="constrained")
    cost, error, seconds = figure.subplots(1, 3)
    cost.plot(results["cost"], "o-", label="as optimised")
    cost.plot(results["simulated_cost"], "s--", label="in simulation")
    cost.set(ylabel="Cost [$]")
    cost.legend()
    error.plot(results["verified_error"], "o-")
    error.set(ylabel="Verified error of the cost (relative)", yscale="log")
    seconds.plot(results["seconds"], "o-")
    seconds.set(ylabel="Build and solve [s]", yscale="log")
    for axes in (cost, error, seconds):
        axes.set(xlabel="Elements", xscale="log")
        axes.set_xticks(results.index, [str(count) for count in results.index])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    figure.suptitle(
        f"Scenario 4 with assumed prices. Weather: {weather.source}", fontsize=9, parse_math=False
    )
    return figure


def main() -> None:
    """Measure, print, and write elements.csv and convergence.png."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("counts", type=int, nargs="*", default=list(published.TABLE_2), metavar="ELEMENTS")
    parser.add_argument("--weather", type=Path, metavar="FILE", help="as for `ocp study district`")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"), metavar="DIR")
    options = parser.parse_args()
    try:
        weather = read_facade_file(options.weather) if options.weather else typical_weather()
        prepare_folder(options.out)
        results = measure(weather, np.unique(options.counts).tolist())
        print_table(results, weather)
        write_whole(
            options.out,
            {"elements.csv": results.to_csv, "convergence.png": convergence_plot(results, weather).savefig},
        )
    except ocp.Error as error:
        sys.exit(str(error))
    print(f"Wrote elements.csv and convergence.png to {options.out}", file=sys.stderr)


if __name__ == "__main__":
    main()
