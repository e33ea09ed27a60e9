"""Tables I and III: the ways to program one house's thermostat."""

from dataclasses import dataclass

import pandas as pd

import ocp
from ocp.studies.thermostat.house import HOURLY_EULER, House, build_problem, hourly_means, on_peak_demand
from ocp.studies.thermostat.published import HOURS, SCHEDULES, Rates
from ocp.studies.thermostat.weather import Weather

STRATEGIES = (
    "constant",
    "precooling",
    "four-setpoint",
    "dp",
    "dp-fine",
    "optimal",
    "optimal-nonnegative",
    "lowest-peak",
    "radau",
)
PEAK_SLACK_KW = 1e-7


@dataclass(frozen=True)
class Plan:
    """A solution and its figures: `bill` in $, `peak_kw` in the on-peak hours, `energy_kwh`, `time_s`."""

    solution: ocp.Solution
    figures: dict[str, float]

    def by_hour(self) -> pd.DataFrame:
        means = {name: hourly_means(self.solution, name) for name in ("setpoint_c", "power_kw")}
        return pd.DataFrame(means).rename_axis("hour")


def solve(strategy: str, weather: Weather, rates: Rates, grid: tuple[int, int] | None = None) -> Plan:
    """One row of a table. With a `grid`, the counts of values for each state and the control, it is by DP."""
    problem = build_problem(
        House(),
        weather,
        rates,
        schedule=SCHEDULES.get(strategy),
        nonnegative=strategy == "optimal-nonnegative",
    )
    peak = on_peak_demand(problem, "power_kw")
    method: ocp.MixedInteger | ocp.DynamicProgramming | ocp.Radau = HOURLY_EULER
    if grid:
        counts = dict(zip(("wall.temperature", "setpoint_c"), grid, strict=True))
        method = ocp.DynamicProgramming(HOURS, grid=counts, scheme="euler")
    elif strategy == "radau":
        method = ocp.Radau()
    elif strategy == "four-setpoint":
        problem.setpoints("setpoint_c", 4, period="24h")
    elif strategy == "lowest-peak":
        problem.subject_to(peak <= _lowest_peak(weather, rates) + PEAK_SLACK_KW, name="lowest peak")
    solution = problem.solve(method)
    figures = {
        "bill": solution.objective,
        "peak_kw": solution[peak],
        "energy_kwh": solution.integral("power_kw") / 3600,
        "time_s": solution.stats.build_time + solution.stats.solve_time,
    }
    return Plan(solution, figures)


def _lowest_peak(weather: Weather, rates: Rates) -> float:
    """Where the bisection of the paper's Algorithm 1 ends."""
    problem = build_problem(House(), weather, rates)
    problem.minimize(on_peak_demand(problem, "power_kw"))
    return problem.solve(HOURLY_EULER).objective
