"""How our toolkit's time and memory grow with the problem: python benchmarks/scaling.py"""

from __future__ import annotations

import argparse
import importlib.util
import statistics
import subprocess
import sys
import time
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
from routes import tasks
from routes.problems import OWN_LOAD_SHARE, Inputs
from routes.timing import METHOD, Call, Result, at_least, environment, in_turn, target

import ocp
from ocp import models
from ocp.studies.district import published
from ocp.studies.district.weather import AZIMUTHS, GROUND_K, KELVIN, SKY, read_facade_file, typical_weather
from ocp.studies.report import show, table

PARTS = ("elements", "buildings", "year", "start")
ALLOWANCE_KW = 175.0  # less than a building would draw at night, and enough with its battery's help
STARTS = {
    "import ocp": "import ocp",
    "ocp --help": "from ocp.studies.cli import main; main(['--help'])",
}
NOTES = {
    "elements": "The study's case s4-cost-voltage, from a constant first guess.",
    "buildings": (
        "Buildings A, B and C in turn, spread evenly over the bus numbers of Baran and Wu's feeder. Assumed: "
        f"{OWN_LOAD_SHARE:.0%} of its own loads stay, no current limits, batteries from half full to a free "
        f"end, and no voltage below the lowest that occurs if each building draws {ALLOWANCE_KW:.0f} kW."
    ),
    "year": (
        "Building B with its PV and battery in the typical year of Greensboro, NC, at the paper's daily "
        "prices and 20 to 24 °C. Its gains are so high that it needs cooling, not heating, in winter too."
    ),
}


def feeder_call(weather: pd.DataFrame, buildings: int, elements: int, hours: int) -> Call:
    """So many buildings on the 33-bus feeder, with the voltage limit from pandapower's own power flow."""
    import pandapower
    from pandapower.networks import case33bw

    buses, loaded = np.linspace(32, 1, buildings).round().astype(int).tolist(), case33bw()
    loaded.load["scaling"] = OWN_LOAD_SHARE
    megawatts, angle = ALLOWANCE_KW / 1000, np.arccos(published.POWER_FACTOR)
    pandapower.create_loads(loaded, buses, p_mw=megawatts, q_mvar=megawatts * np.tan(angle))
    pandapower.runpp(loaded, numba=False)
    task, limit = tasks.paper(weather, elements), float(loaded.res_bus["vm_pu"].min())
    inputs = {name: pd.Series(values, task.times_s) for name, values in task.inputs.items()}
    return Call("on_feeder", "solve", (inputs, hours, buses, limit, elements))


def year_inputs() -> Inputs:
    """Greensboro's typical year from 1 January, by the hour, with the district study's assumptions."""
    with resources.as_file(resources.files("pvlib") / "data" / "723170TYA.CSV") as path:
        data = models.read_weather(path, year=[2000, 2001, 2002]).loc["2001-01-01":"2002-01-01"]
    seconds = 3600.0 * np.arange(len(data))
    inputs = {
        "outdoor_c": pd.Series(data["temp_air"].to_numpy(), seconds),
        "ground_c": pd.Series(GROUND_K - KELVIN, seconds),
        "price": pd.Series(tasks.price_at(seconds), seconds),
    }
    for facade, azimuth in AZIMUTHS.items():
        light = models.plane_irradiance(data, tilt_deg=90, azimuth_deg=azimuth, **SKY).clip(lower=0)
        inputs[f"{facade}_w_m2"] = ocp.held(pd.Series(light.to_numpy(), seconds))
    return inputs


def calls_of(part: str, weather: pd.DataFrame, options: argparse.Namespace) -> dict[str, Call]:
    if part == "elements":
        return {
            f"Scenario 4, {count} elements": Call("with_ocp", "solve", (tasks.paper(weather, count),))
            for count in (options.elements, 10 * options.elements)
        }
    if part == "buildings":
        return {
            f"{count} buildings, {options.hours} h, {options.elements} elements": feeder_call(
                weather, count, options.elements, options.hours
            )
            for count in (3, 30)
        }
    call = Call("with_ocp", "solve_year", (year_inputs(), 24 * options.days))
    return {f"One building, {options.days} days, hourly": call}


def targets(part: str, results: list[Result]) -> list[list[str]]:
    small, large = results[0].usage, results[-1].usage
    if part == "year":
        return [
            target("A year: under 30 s", f"{large.total_s:.1f} s", large.total_s < 30),
            target("A year: under 2 GB", f"{large.peak_mb / 1000:.2f} GB", large.peak_mb < 2000),
        ]
    ratios = {"time": (large.total_s / small.total_s, 13 if part == "elements" else 20)}
    if part == "elements":
        ratios["memory above the imports"] = (large.added_mb / small.added_mb, 10)
    return [
        target(f"10 times the {part}: at most {most} times the {what}", f"{ratio:.1f} times", ratio <= most)
        for what, (ratio, most) in ratios.items()
    ]


def start_targets(repeats: int) -> list[list[str]]:
    """The whole process is timed, with Python's own start."""
    seconds: dict[str, list[float]] = {name: [] for name in STARTS}
    for name in list(STARTS) * repeats:
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", STARTS[name]], env=environment(), capture_output=True, check=True
        )
        seconds[name].append(time.perf_counter() - began)
    medians = {name: statistics.median(runs) for name, runs in seconds.items()}
    return [target(f"{name}: under 1 s", f"{median:.2f} s", median < 1) for name, median in medians.items()]


def row_of(name: str, result: Result) -> list[str]:
    outcome, usage = result.outcome, result.usage
    seconds = (usage.total_s - usage.solve_s, usage.solve_s, usage.total_s, usage.cpu_s)
    return [
        name,
        f"{outcome.objectives[0]:,.2f}",
        f"{outcome.variables:,}",
        f"{outcome.iterations:g}",
        *(f"{value:.2f}" for value in seconds),
        f"{usage.peak_mb:.0f}",
        f"{usage.added_mb:.0f}",
    ]


def main() -> None:
    """Print the medians and the targets. The exit code is 1 if a solve fails."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--repeats", type=at_least(1), default=3, help="runs of each size (default: 3)")
    parser.add_argument("--elements", type=at_least(1), default=96, help="the smaller mesh (default: 96)")
    parser.add_argument("--hours", type=at_least(1), default=144, help="on the 33-bus feeder (default: 144)")
    parser.add_argument("--days", type=at_least(1), default=365, help="of the year (default: 365)")
    parser.add_argument("--only", choices=PARTS, action="append", help="run this part; may be repeated")
    parser.add_argument("--weather", type=Path, metavar="FILE", help="a file in the authors' layout")
    options = parser.parse_args()
    if options.hours > published.HOURS or options.days > 365:
        parser.error(f"--hours may be at most {published.HOURS}, and --days at most 365")
    try:
        weather = read_facade_file(options.weather) if options.weather else typical_weather()
    except ocp.Error as error:
        sys.exit(str(error))
    show(
        [
            f"Weather of the six days: {weather.source}. Prices and parameters are assumed, as in the paper.",
            f"{METHOD} Figures are medians of {options.repeats} run(s) in turn.",
        ]
    )
    headers = ["Problem", "Cost $", "Variables", "Iterations", "Build s", "Solve s", "Both s", "CPU s"]
    verdicts, faults = [], []
    for part in dict.fromkeys(options.only or PARTS):
        if part == "start":
            verdicts += start_targets(options.repeats)
        elif part == "buildings" and not importlib.util.find_spec("pandapower"):
            show(["pandapower is not installed, so the 33-bus feeder is left out: pip install pandapower"])
        else:
            results, failures = in_turn(calls_of(part, weather.frame, options), options.repeats)
            rows = [row_of(name, result) for name, result in results.items()]
            remarks = [
                f"{name}: {run.outcome.remark}." for name, run in results.items() if run.outcome.remark
            ]
            show(
                [
                    table(part.capitalize(), [*headers, "Peak MB", "Above imports"], rows),
                    NOTES[part],
                    *remarks,
                ]
            )
            faults += failures
            verdicts += [] if failures else targets(part, list(results.values()))
    if verdicts:
        is_full = all(
            getattr(options, name) == parser.get_default(name) for name in ("elements", "hours", "days")
        )
        title = "Targets" if is_full else "Targets, which are meant for the default sizes and not for these"
        show([table(title, ["Target", "Measured", ""], verdicts)])
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
