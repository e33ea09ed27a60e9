"""One appliance alone in constant surroundings: the default method, its rivals, and the GA's first draw."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy.stats import mannwhitneyu

import ocp
from ocp import models
from ocp.studies.appliances.day import MINUTES, Day
from ocp.studies.appliances.settings import Settings, build, room_mode

CASES = ("fridge", "freezer", "room")
POPULATIONS = ("stratified", "random")
METHODS = {
    "dp": "Dynamic programming",
    "radau": "Collocation, rounded",
    "ga": "Genetic algorithm",
    "milp": "MILP",
    "milp-warm": "MILP from the DP's plan",
}


@dataclass(frozen=True)
class Effort:
    """How much work the comparisons get."""

    cases: tuple[str, ...] = CASES
    population: int = 200
    generations: int = 50
    milp_seconds: float = 10.0
    seeds: int = 5
    seed_generations: int = 5


def problem_alone(day: Day, settings: Settings, name: str) -> ocp.Problem:
    """The least cost of one appliance."""
    around = settings[f"{name}.alone_in_c"]
    options = {"outdoor_c": around, "mode": room_mode(settings, around)}
    appliance = build(settings, name, **(options if name == "room" else {"ambient_c": around}))
    price = appliance.input("price")
    problem = ocp.Problem(appliance, day.seconds, {"price": day.prices.series})
    problem.minimize(models.energy_cost(problem, appliance.power_kw, price))
    return problem


def solve_alone(day: Day, settings: Settings, name: str) -> dict[str, Any]:
    """By the default method, which takes 1,440 steps whatever the horizon."""
    problem, began = problem_alone(day, settings, name), time.perf_counter()
    try:
        solution = problem.solve(None if day.minutes == MINUTES else ocp.DynamicProgramming(day.minutes))
    except ocp.InfeasibleError as error:
        around = f"{name}.alone_in_c"
        error.args = (
            f"no plan was found for the {name} alone, with {around}={settings[around]:g}.\n{error}",
        )
        raise
    seconds, simulation = time.perf_counter() - began, solution.verify().simulation
    figures = {
        "cost": models.energy_cost(simulation, "power_kw", "price"),
        "energy_kwh": models.imported_energy(simulation, "power_kw"),
        "time_s": seconds,
    }
    return {"figures": figures, "method": solution.stats.method}


def compare_methods(day: Day, settings: Settings, name: str, effort: Effort) -> pd.DataFrame:
    """The table of `ocp.compare`, with a row for each of `METHODS`."""
    problem, steps = problem_alone(day, settings, name), day.minutes
    milp = ocp.MixedInteger(steps, time_limit=effort.milp_seconds)
    cold: dict[str, ocp.Method] = {
        "dp": ocp.DynamicProgramming(steps),
        "radau": ocp.Radau(steps),
        "ga": ocp.Genetic(steps, population=effort.population, generations=effort.generations),
        "milp": milp,
    }
    with warnings.catch_warnings():
        # The table's notes hold these.
        warnings.filterwarnings("ignore", r"\S+ found no plan", ocp.ResultWarning)
        first = ocp.compare(problem, cold, progress=False)
        # Apart from the others, since a guess would also join the GA's first population.
        problem.guess(first.solutions["dp"])
        table = pd.concat([first.table, ocp.compare(problem, {"milp-warm": milp}, progress=False).table])
    best = table["objective"][table["feasible"]].min()
    return table.assign(gap=(table["objective"] - best) / (abs(best) or float("nan")))


def run_seed(day: Day, settings: Settings, name: str, effort: Effort, first: str, seed: int) -> float:
    """The cost after a few generations, or infinity if no plan is feasible by then."""
    method = ocp.Genetic(
        day.minutes,
        seed=seed,
        population=effort.population,
        generations=effort.seed_generations,
        first_population=first,
    )
    try:
        return problem_alone(day, settings, name).solve(method).objective
    except ocp.InfeasibleError:
        return float("inf")


def method_figures(row: pd.Series) -> dict[str, float]:
    """Without the figures that a method did not reach."""
    figures = {
        "feasible": row["feasible"],
        "cost": row["objective"],
        "gap_percent": 100 * row["gap"],
        "bound": row["bound"],
        "violation_k": row["violation"],
        "time_s": row["time_s"],
    }
    return {name: float(value) for name, value in figures.items() if pd.notna(value)}


def seed_figures(costs: pd.DataFrame) -> dict[str, float]:
    """`costs` has a row for each seed and a column for each of `POPULATIONS`."""
    ranked = costs.round(10)  # equal costs must tie, in whatever order they were summed
    figures = {"p_value": float(mannwhitneyu(*(ranked[first] for first in POPULATIONS)).pvalue)}
    for first in POPULATIONS:
        found = costs[first][costs[first] < float("inf")]
        figures[f"{first}_feasible"] = len(found)
        if len(found):
            figures |= {f"{first}_{how}": float(found.agg(how)) for how in ("mean", "min", "max")}
    return {name: value for name, value in figures.items() if pd.notna(value)}
