"""Solves the district's cases, checks each by simulation, and reports."""

from __future__ import annotations

import pandas as pd

import ocp
from ocp import models
from ocp.simulation import Simulation
from ocp.studies.district import plots, published, tables
from ocp.studies.district.cases import CASES, Case, build_problem, relay_run
from ocp.studies.district.weather import Weather
from ocp.studies.report import Report, with_progress

CONVERGED_ELEMENTS = 576
AUTHORS = "the first author's (github.com/mbonvini/Optimization)"


def run(weather: Weather, elements: int | None = None) -> Report:
    """The whole study. `elements` asks for a mesh like the paper's instead of the converged one."""
    method = ocp.Radau(CONVERGED_ELEMENTS if elements is None else elements)
    samples = published.TABLE_1_SAMPLES if elements and weather.is_the_papers else None
    guess = relay_run(weather.frame)
    solutions, figures = {}, {}
    for case in with_progress(list(CASES.values()), lambda case: f"solving and verifying {case.name}"):
        solution = solutions[case.name] = solve(case, weather, method, guess, samples)
        figures[case.name] = measure(case, solution) | verified(case, solution)
    resampled = f"; in scenarios 1 to 3 resampled to {samples} points, as the authors did" if samples else ""
    inputs = {
        "weather": weather.source + " (the paper's)" * weather.is_the_papers + resampled,
        "prices": f"assumed daily curve, {AUTHORS}",
        "parameters": f"building, plant and feeder as assumed in the paper, {AUTHORS}",
        "mesh": f"{elements or CONVERGED_ELEMENTS} elements of 3 Radau points over {published.HOURS} h",
    }
    frames = {name: solution.to_frame().rename_axis("time_s") for name, solution in solutions.items()}
    frames["summary"] = pd.DataFrame(figures).T.rename_axis("case")
    sections = tables.sections(figures, weather.is_the_papers, elements)
    return Report("district", inputs, figures, sections, plots.draw(solutions, inputs), frames)


def solve(
    case: Case, weather: Weather, method: ocp.Radau, guess: Simulation, samples: int | None = None
) -> ocp.Solution:
    """One case, from the relay's run. `samples` applies to scenarios 1 to 3."""
    problem = build_problem(case, weather.frame, samples if case.scenario < 4 else None)
    problem.guess(guess)
    try:
        return problem.solve(method)
    except ocp.SolveError as error:
        if isinstance(error, ocp.InfeasibleError):
            reasons = "\n".join(str(error).splitlines()[1:-1]) or str(error)
            error.args = (
                f"no plan meets the limits on this weather (the offices have cooling only):\n{reasons}",
            )
        error.args = (f"Case {case.name}: {error}",)
        raise


def measure(case: Case, solution: ocp.Solution) -> dict[str, float]:
    """A case's figures as the method computed them, in kWh, dollars and per unit."""
    figures = {
        "energy_kwh": models.imported_energy(solution, case.grid),
        "cost": models.energy_cost(solution, case.grid, "price"),
    }
    if case.scenario == 4:
        # The first row is no collocation point, and no limit holds there.
        peaks = {site: float(solution[f"feeder.{site}.voltage_pu"].iloc[1:].max()) for site in case.sites}
        figures["max_voltage_pu"] = max(peaks.values())
        for site in case.sites:
            figures[f"max_voltage_pu_{site}"] = peaks[site]
            figures[f"cost_{site}"] = models.energy_cost(solution, f"{site}.power_kw", "price")
    return figures


def verified(case: Case, solution: ocp.Solution) -> dict[str, float]:
    """What a simulation of the plan shows."""
    check = solution.verify()

    def worst(ending: str) -> float:
        return max(
            (miss.amount for name, miss in check.violations.items() if name.endswith(ending)), default=0.0
        )

    figures = {
        "simulated_objective": check.objective,
        "objective_error": check.objective_error,
        "comfort_violation_k": worst("comfort"),
        "control_violation_kw": max(worst("_kw.min"), worst("_kw.max")),
    }
    return figures | ({"voltage_violation_pu": worst("voltage_pu.max")} if case.voltage_limit else {})
