"""Runs each controller on the actual draws, and scores its days."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

import ocp
from ocp import models
from ocp.models import comfort
from ocp.studies.water_heater import published as paper
from ocp.studies.water_heater.draws import Draws
from ocp.studies.water_heater.problems import (
    DRAW,
    GRID,
    POWER,
    TARIFF,
    TEMPERATURE,
    Span,
    expected,
    known_draws,
    tank,
    uncertain_draws,
)

PATHS = 5  # only a plan's first step is applied, so few are enough
Forecaster = models.QuantileForecaster | models.ProphetForecaster


@dataclass(frozen=True)
class Run:
    """`steps` has the temperature at the start of each step and the mean power over it, and `days` the
    figures of each day, by its first instant. Unlike a simulation, it can pass between processes."""

    steps: pd.DataFrame
    days: pd.DataFrame
    note: str = ""


def thermostat(draws: Draws, dates: Sequence[pd.Timestamp], setting_c: float) -> Run:
    """A relay that switches at the instant of reaching a threshold."""
    on_at, off_at = setting_c - paper.HYSTERESIS_K, setting_c + paper.HYSTERESIS_K
    relay = models.Relay(TEMPERATURE, "heater.on", on_at=on_at, off_at=off_at, on=1)
    run = ocp.simulate(tank()[0], draws.span(dates[0], len(dates)), {DRAW: draws.l_per_min}, controller=relay)
    return joined([scored(run, draws.span(date), draws.step) for date in dates])


def foresight(draws: Draws, dates: Sequence[pd.Timestamp]) -> Run:
    """One plan for all days, which knows every draw."""
    span, actual, note = draws.span(dates[0], len(dates)), draws.l_per_min, ""
    try:
        plan = known_draws(span, actual).solve(ocp.DynamicProgramming(draws.step))
    except ocp.InfeasibleError:
        note = "no plan was found that keeps the limits throughout, so they are soft, as for MPC"
        problem = uncertain_draws(
            span, paper.START_C, draws.step, dict.fromkeys((DRAW, "high", "low"), actual)
        )
        plan = problem.solve(ocp.DynamicProgramming(draws.step, grid=GRID))
    run = plan.verify().simulation
    return joined([scored(run, draws.span(date), draws.step) for date in dates], note)


def predictive(draws: Draws, dates: Sequence[pd.Timestamp], forecaster: Forecaster, robust: bool) -> Run:
    """MPC whose horizon shrinks to each midnight. A day starts at the temperature that the last left."""
    runs, start_c = [], paper.START_C
    for date in dates:
        runs.append(closed_loop(draws, draws.span(date), start_c, forecaster, robust))
        start_c = runs[-1].days["end_c"].iloc[-1]
    return joined(runs)


def closed_loop(
    draws: Draws,
    span: Span,
    start_c: float,
    forecaster: Forecaster,
    robust: bool,
    event: dict[str, Any] | None = None,
) -> Run:
    """MPC over a span. Only the plant gets the actual draws. `event` holds the times for `announce`."""
    began, began_cpu = time.perf_counter(), time.process_time()
    controller = ocp.MPC(
        uncertain_draws(span, start_c, draws.step),
        ocp.DynamicProgramming(grid=GRID, paths=PATHS),
        step=draws.step,
        forecast=lambda now, until: expected(forecaster.predict(now, until), robust),
    )
    if event:
        controller.announce({"event_price": paper.EVENT_PRICE}, **event)
    run = controller.simulate(tank(start_c)[0], {DRAW: draws.l_per_min})
    effort = {
        "solves": (controller.log["status"] == "solved").sum(),
        "wall_s": time.perf_counter() - began,
        "cpu_s": time.process_time() - began_cpu,
    }
    return scored(run, span, draws.step, effort)


def by_policy(draws: Draws, date: pd.Timestamp, forecaster: Forecaster) -> Run:
    """The robust controller at the cost of one solve.

    The forecast is fixed at midnight and the horizon's end stays put, so each of MPC's later problems is
    the tail of its first. The feedback law of that first solve answers them all, as far as its grid is fine.
    """
    span = draws.span(date)
    problem = uncertain_draws(span, paper.START_C, draws.step, expected(forecaster.predict(*span), True))
    policy = problem.solve(ocp.DynamicProgramming(draws.step, grid=GRID, paths=PATHS)).policy
    run = ocp.simulate(tank()[0], span, {DRAW: draws.l_per_min}, controller=policy, step=draws.step)
    return scored(run, span, draws.step)


def scored(
    run: ocp.Simulation, span: Span, step: pd.Timedelta, effort: dict[str, float] | None = None
) -> Run:
    """The steps and the figures of a span of a simulation."""
    edges, power, temperature = pd.date_range(*span, freq=step), run[POWER], run[TEMPERATURE]
    # A simulation has a row at every switch and every change of the draw, with the power up to then.
    rows, wanted = ((times - span[0]).total_seconds().to_numpy() for times in (power.index, edges))
    used = np.interp(wanted, rows, np.append(0, np.cumsum(power.to_numpy()[1:] * np.diff(rows))))
    mean_kw = ocp.held(pd.Series((np.diff(used) / np.diff(wanted)).round(6), edges[:-1]))
    at_edges = np.interp(wanted, rows, temperature)
    bill, stored = TARIFF.bill(mean_kw).total, np.diff(run.at("heater.stored_kwh", list(span)))[0]
    score = comfort(
        run,
        TEMPERATURE,
        min_c=paper.MIN_C,
        during=span,
        price_per_k=paper.PENALTY_PER_K,
        price_per_s=paper.PENALTY_PER_S,
        fine=paper.FINE,
        fine_below=paper.FINE_BELOW,
    )
    figures = {
        "bill": bill,
        "stored_kwh": stored,
        # At midnight, missing heat is bought off-peak.
        "cost": bill - stored / paper.EFFICIENCY * paper.OFF_PEAK_PRICE,
        "energy_kwh": (used[-1] - used[0]) / 3600,
        **asdict(score),
        "min_c": temperature[span[0] : span[1]].min(),
        "max_c": temperature[span[0] : span[1]].max(),
        "end_c": at_edges[-1],
        **(effort or {}),
    }
    steps = pd.DataFrame({"temperature_c": at_edges[:-1], "power_kw": mean_kw}).rename_axis("time")
    return Run(steps, pd.DataFrame([figures], edges[:1]))


def joined(runs: Sequence[Run], note: str = "") -> Run:
    return Run(pd.concat([run.steps for run in runs]), pd.concat([run.days for run in runs]), note)
