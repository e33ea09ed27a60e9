"""Solves the district's cases, checks each by simulation, and reports."""

import warnings

import pandas as pd

import ocp
from ocp import models
from ocp.studies.district import plots, published, tables
from ocp.studies.district.cases import CASES, Case, build_problem, relay_run
from ocp.studies.district.prices import AUTHORS, assumed_prices
from ocp.studies.district.weather import Weather
from ocp.studies.prices import Prices
from ocp.studies.report import Report, with_progress

CONVERGED_ELEMENTS = 576


def run(weather: Weather, elements: int | None = None, prices: Prices | None = None) -> Report:
    """The whole study. `elements` asks for a mesh like the paper's instead of the converged one."""
    method = ocp.Radau(CONVERGED_ELEMENTS if elements is None else elements)
    prices = prices or assumed_prices()
    beside_paper = weather.is_the_papers and prices.is_the_papers
    samples = published.TABLE_1_SAMPLES if elements and beside_paper else None
    guess = relay_run(weather.frame)
    solutions, figures = {}, {}
    for case in with_progress(list(CASES.values()), lambda case: f"solving and verifying {case.name}"):
        solution = solutions[case.name] = solve(case, weather, method, guess, samples, prices)
        figures[case.name] = measure(case, solution) | verified(case, solution)
    resampled = f"; in scenarios 1 to 3 resampled to {samples} points, as the authors did" if samples else ""
    used = max(solution.stats.elements for solution in solutions.values())
    inputs = {
        "weather": weather.source + " (the paper's)" * weather.is_the_papers + resampled,
        "prices": prices.source,
        "parameters": f"building, plant and feeder as assumed in the paper, {AUTHORS}",
        "mesh": f"{used} elements of 3 Radau points over {published.HOURS} h",
    }
    if used > (elements or CONVERGED_ELEMENTS):
        inputs["mesh"] += f" (more than {elements or CONVERGED_ELEMENTS}: each change of price starts one)"
    frames = {name: solution.to_frame().rename_axis("time_s") for name, solution in solutions.items()}
    frames["summary"] = pd.DataFrame(figures).T.rename_axis("case")
    sections = tables.sections(figures, beside_paper, elements, prices)
    return Report("district", inputs, figures, sections, plots.draw(solutions, inputs, prices), frames)


def solve(
    case: Case,
    weather: Weather,
    method: ocp.Radau,
    guess: ocp.Simulation,
    samples: int | None = None,
    prices: Prices | None = None,
) -> ocp.Solution:
    """One case, from the relay's run. `samples` applies to scenarios 1 to 3."""
    problem = build_problem(case, weather.frame, samples if case.scenario < 4 else None, prices)
    problem.guess(guess)
    try:
        with warnings.catch_warnings():
            # The paper's controls are polynomials, and the report tables their overshoot.
            warnings.filterwarnings("ignore", "The control .* leaves its bounds", ocp.ResultWarning)
            return problem.solve(method)
    except ocp.SolveError as error:
        if isinstance(error, ocp.InfeasibleError):
            reasons = "\n".join(str(error).splitlines()[1:-1]) or str(error)
            outdoor = weather.frame["outdoor_c"].loc[: 3600 * published.HOURS]
            coolest, warmest = published.COMFORT_C
            error.args = (
                f"no plan meets the limits on this weather, which is from {outdoor.min():.0f} to "
                f"{outdoor.max():.0f} °C outdoors. The offices have cooling only, of at most "
                f"{published.MAX_COOLING_KW:.0f} kW, and must stay from {coolest:.0f} to {warmest:.0f} °C; "
                f"try other days.\n{reasons}",
            )
        error.args = (f"Case {case.name}: {error}",)
        raise


def measure(case: Case, solution: ocp.Solution) -> dict[str, float]:
    """A case's figures as the method computed them, in kWh, the prices' currency and per unit."""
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
