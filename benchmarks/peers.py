"""The same problems in our toolkit, rockit, do-mpc and hand-written CasADi: python benchmarks/peers.py"""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
from rich.table import Table
from routes import tasks
from routes.task import Task
from routes.timing import METHOD, Call, Result, at_least, in_turn, target

import ocp
from ocp.studies.district.weather import read_facade_file, typical_weather
from ocp.studies.report import show, table

OURS, BY_HAND = "ocp", "CasADi by hand"
PEERS = {"rockit": ("with_rockit", "rockit-meco"), "do-mpc": ("with_do_mpc", "do-mpc")}  # module, package
AGREEMENT = 1e-5  # relative; IPOPT loosens each bound by 1e-8 of its size, which is worth about 1e-7
TITLES = {
    "district": "Scenario 4 with held controls and inputs, and batteries that start half full",
    "paper": "Scenario 4 as in the paper, with controls free at each node and a periodic SOC",
    "van-der-pol": "Van der Pol with a held control",
    "mpc": "A warm MPC step of building B, with PV and a battery, over 24 h",
}


def versions() -> dict[str, str]:
    """Those of the peers that are installed."""
    found = {}
    for peer, (_, package) in PEERS.items():
        if distribution := next(iter(metadata.distributions(name=package)), None):
            found[peer] = distribution.version
    return found


def task_of(problem: str, weather: pd.DataFrame, elements: int | None, steps: int) -> Task:
    if problem == "van-der-pol":
        return tasks.van_der_pol(elements or 400)
    if problem == "mpc":
        return tasks.mpc(weather, elements or 96, steps)
    return (tasks.paper if problem == "paper" else tasks.district)(weather, elements or 96)


def calls_of(task: Task, peers: list[str], skip_published: bool) -> dict[str, Call]:
    """Each route that can state the task. The peers cannot state the paper's form."""
    function = "control" if task.problem == "mpc" else "solve"
    calls = {OURS: Call("with_ocp", function, (task,)), BY_HAND: Call("by_hand", function, (task,))}
    forms = {", scaled": task} | ({} if skip_published else {", as published": replace(task, scaled=False)})
    for peer in peers if task.problem != "paper" else []:
        for form, own in ({"": task} if task.problem == "van-der-pol" else forms).items():
            calls[peer + form] = Call(PEERS[peer][0], function, (own,))
    return calls


def disagreements(results: dict[str, Result]) -> list[str]:
    """The routes whose objective, or that of any MPC step, is not the first route's."""
    messages, first = [], next(iter(results), "")
    for name, result in results.items():
        expected = np.array(results[first].outcome.objectives)
        gap = np.abs(result.outcome.objectives - expected).max() / np.abs(expected).max()
        if not gap <= AGREEMENT:
            messages.append(f"The objective of {name} differs from that of {first} by {gap:.1e} of it.")
    return messages


def seconds_of(problem: str, results: dict[str, Result]) -> dict[str, float]:
    """The times that are compared: a warm step for MPC, and else building and solving."""
    return {
        name: run.usage.solve_s if problem == "mpc" else run.usage.total_s for name, run in results.items()
    }


def results_table(task: Task, results: dict[str, Result]) -> Table:
    is_mpc, seconds, rows = task.problem == "mpc", seconds_of(task.problem, results), []
    for name, result in results.items():
        outcome, usage = result.outcome, result.usage
        parts = [] if is_mpc else [f"{usage.total_s - usage.solve_s:.3f}", f"{usage.solve_s:.3f}"]
        rows.append(
            [name, f"{np.mean(outcome.objectives):.8g}", f"{outcome.variables:,}", f"{outcome.iterations:g}",
             *parts, f"{usage.total_s:.3f}", f"{usage.cpu_s:.3f}", *[f"{1000 * usage.solve_s:.1f}"] * is_mpc,
             f"{seconds[name] / seconds[OURS]:.2f}" if OURS in seconds else "",
             f"{usage.peak_mb:.0f}", f"{usage.added_mb:.0f}"]
        )  # fmt: skip
    times = ["Whole run s", "CPU s", "Step ms"] if is_mpc else ["Build s", "Solve s", "Both s", "CPU s"]
    headers = ["Route", "Mean objective" if is_mpc else "Objective", "Variables", "Iterations", *times]
    title = f"{TITLES[task.problem]}: {task.elements} elements"
    title += f", median of {len(task.measured) - 1} steps" * is_mpc
    return table(title, [*headers, "Times ours", "Peak MB", "Above imports"], rows)


def targets(task: Task, results: dict[str, Result]) -> list[list[str]]:
    """A target is judged only if all its rivals ran."""
    seconds, rows = seconds_of(task.problem, results), []
    claims = {
        "district": [
            ("Scenario 4: 8 times faster than the faster peer at its best", list(PEERS), 8),
            ("Scenario 4: no slower than CasADi by hand", [BY_HAND], 1),
        ],
        "paper": [("Scenario 4 as in the paper: no slower than CasADi by hand", [BY_HAND], 1)],
        "mpc": [("A warm MPC step: 3 times faster than do-mpc at its best", ["do-mpc"], 3)],
    }
    for claim, rivals, factor in claims.get(task.problem, []):
        if all(any(name.startswith(route) for name in seconds) for route in (OURS, *rivals)):
            best = min((name for name in seconds if name.startswith(tuple(rivals))), key=seconds.__getitem__)
            ratio = seconds[best] / seconds[OURS]
            measured = f"{ratio:.2f} times as fast as {best}, on {task.elements} elements"
            rows.append(target(claim, measured, ratio >= factor))
        else:
            rows.append([claim, "a route did not run", "not judged"])
    return rows


def main() -> None:
    """Print the medians and the targets. The exit code is 1 if a route fails or the objectives disagree."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--repeats", type=at_least(1), default=3, help="runs of each route (default: 3)")
    parser.add_argument("--elements", type=at_least(2), help="default: 96, and 400 for Van der Pol")
    parser.add_argument("--steps", type=at_least(1), default=24, help="warm MPC steps (default: 24)")
    parser.add_argument("--only", choices=TITLES, action="append", help="run this problem; may be repeated")
    parser.add_argument("--skip-published", action="store_true", help="give the peers only the scaled form")
    parser.add_argument("--weather", type=Path, metavar="FILE", help="a file in the authors' layout")
    options = parser.parse_args()
    try:
        weather = read_facade_file(options.weather) if options.weather else typical_weather()
    except ocp.Error as error:
        sys.exit(str(error))
    problems, peers = dict.fromkeys(options.only or TITLES), versions()
    if "mpc" in problems and options.steps > 5 * (options.elements or 96):
        parser.error("--steps may be at most 5 times --elements, since the weather has six days")
    used = ", ".join(f"{name} {version}" for name, version in peers.items())
    show(
        [
            f"Weather: {weather.source}. Prices and parameters are assumed, as in the paper.",
            f"{METHOD} Figures are medians of {options.repeats} run(s) in turn. CasADi "
            f"{metadata.version('casadi')}, IPOPT's tolerance {tasks.TOLERANCE:g}. Peers: {used or 'none'}.",
            *(
                f"{peer} is not installed, and is left out: pip install {package}"
                for peer, (_, package) in PEERS.items()
                if peer not in peers
            ),
        ]
    )
    verdicts, faults = [], []
    for problem in problems:
        try:
            task = task_of(problem, weather.frame, options.elements, options.steps)
        except RuntimeError as error:
            faults.append(f"{problem}: its closed loop could not be recorded. {error}")
            continue
        results, failures = in_turn(calls_of(task, list(peers), options.skip_published), options.repeats)
        wrong = disagreements(results)
        faults += [f"{problem}: {fault}" for fault in failures + wrong]
        show([results_table(task, results)])
        if len(results) > 1 and not wrong:
            show([f"The objectives agree within {AGREEMENT:g}."])
            verdicts += targets(task, results)
    if verdicts:
        show([table("Targets, for 96 elements", ["Target", "Measured", ""], verdicts)])
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
