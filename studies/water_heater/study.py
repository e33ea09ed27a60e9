"""Runs the forecasts, the schedules, the controllers and the event, and reports."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import ocp
from ocp import models
from ocp.studies.report import Report, with_progress
from ocp.studies.water_heater import controllers, event, figures, plots, tables
from ocp.studies.water_heater import published as paper
from ocp.studies.water_heater.controllers import Forecaster, Run
from ocp.studies.water_heater.day_ahead import schedule
from ocp.studies.water_heater.draws import Draws
from ocp.studies.water_heater.seasons import Dates

Jobs = dict[str, Callable[[], Any]]
FORECASTERS = {
    "quantiles": (models.QuantileForecaster, "quantiles by time of day"),
    "prophet": (models.ProphetForecaster, "Prophet, with assumed hours of the morning and evening peaks"),
}


def run(draws: Draws, dates: Dates, forecaster_name: str = "quantiles", executor: Any = None) -> Report:
    """The whole study. The draws' interval is the controllers' step; `executor` is that of `ocp.sweep`."""
    kind, described = FORECASTERS[forecaster_name]
    forecaster = kind(draws.l_per_min)
    cases, frames = _back_test(draws, dates, forecaster)
    schedules = _schedules(draws, dates, forecaster)
    results, notes = _in_parallel(_runs(draws, dates, forecaster) | schedules, executor)

    for name in schedules:
        cases[name] = results[name]["figures"]
        if "frame" in results[name]:
            frames[name] = results[name]["frame"].rename_axis("time")
        else:
            notes.append(f"{name}: {results[name]['reason']}.")
    first_season = next(iter(dates.seasons))
    ordinary, response = results[f"{first_season}-robust-mpc"]
    results[f"{first_season}-robust-mpc"] = ordinary
    runs = {(s, name): results[f"{s}-{name}"] for s in dates.seasons for name in figures.CONTROLLERS}
    notes += [f"{season}-{name}: {own.note}." for (season, name), own in runs.items() if own.note]
    frames["days"] = pd.concat(
        {key: own.days for key, own in runs.items()}, names=["season", "controller", "day"]
    )
    cases |= figures.of_controllers(frames["days"])
    for season in dates.seasons:
        own = [runs[season, name].steps.add_prefix(f"{name}.") for name in figures.CONTROLLERS]
        frames[season] = pd.concat(own, axis=1).join(draws.litres)

    earlier = [results[f"policy-{date:%F}"] for date in dates.baseline]
    frames["event"] = event.day_frame(draws, dates.first, ordinary, response, earlier)
    cases["event"] = event.measure(draws, dates.first, frames["event"], response)
    if earlier:
        stand_in = controllers.joined([results[f"policy-{date:%F}"] for date in dates.seasons[first_season]])
        cases["baseline-check"] = figures.of_stand_in(stand_in, ordinary)

    cases = {case: {name: float(value) for name, value in own.items()} for case, own in cases.items()}
    inputs = _inputs(draws, dates, f"{described}, with a {forecaster.coverage:.0%} band")
    if notes:
        inputs["caveats"] = " ".join(notes)
    sections = tables.sections(cases, list(dates.seasons))
    return Report("water-heater", inputs, cases, sections, plots.draw(frames, dates, inputs), frames)


def _back_test(draws: Draws, dates: Dates, forecaster: Forecaster) -> tuple[dict[str, Any], dict[str, Any]]:
    """The forecasts' figures and frames, in litres per step. The fits stay cached for the controllers."""
    cases, frames, minutes = {}, {}, draws.step / pd.Timedelta(minutes=1)
    for season in with_progress(list(dates.seasons), lambda season: f"forecasting the {season} days"):
        # Day by day, since a change of the clocks would move forecasts 24 h apart off midnight.
        tests = [
            models.backtest(forecaster, *draws.span(day), horizon="48h") for day in dates.seasons[season]
        ]
        frame = pd.concat([test.frame for test in tests]).drop(columns="made_at") * minutes
        cases[f"forecast-{season}"] = figures.of_forecasts(tests, minutes)
        frames[f"forecast-{season}"] = frame.add_suffix("_l")
    return cases, frames


def _schedules(draws: Draws, dates: Dates, forecaster: Forecaster) -> Jobs:
    span = draws.span(dates.first)
    actual = draws.l_per_min[span[0] : span[1]]
    jobs: Jobs = {
        "day-ahead": partial(schedule, span, actual, "euler"),
        "day-ahead-exact": partial(schedule, span, actual, "exact"),
    }
    for season, days in dates.seasons.items():
        own = draws.span(days[0])
        jobs[f"day-ahead-forecast-{season}"] = partial(
            schedule, own, forecaster.predict(*own)["mean"], "euler"
        )
    return jobs


def _runs(draws: Draws, dates: Dates, forecaster: Forecaster) -> Jobs:
    """The long runs come first, so that no worker is left alone with one at the end."""
    jobs: Jobs = {}
    for season, days in dates.seasons.items():
        for name, robust in (("robust-mpc", True), ("plain-mpc", False)):
            jobs[f"{season}-{name}"] = partial(controllers.predictive, draws, days, forecaster, robust)
    first_season, first_days = next(iter(dates.seasons.items()))
    jobs[f"{first_season}-robust-mpc"] = partial(_with_event, draws, first_days, forecaster)
    for season, days in dates.seasons.items():
        jobs[f"{season}-perfect-foresight"] = partial(controllers.foresight, draws, days)
        for setting in paper.THERMOSTATS_C:
            jobs[f"{season}-thermostat-{setting}"] = partial(controllers.thermostat, draws, days, setting)
    for date in dates.baseline and dates.baseline + first_days:
        jobs[f"policy-{date:%F}"] = partial(controllers.by_policy, draws, date, forecaster)
    return jobs


def _with_event(draws: Draws, days: list[pd.Timestamp], forecaster: Forecaster) -> tuple[Run, Run]:
    ordinary = controllers.predictive(draws, days, forecaster, True)
    return ordinary, event.respond(draws, days[0], ordinary, forecaster)


def _in_parallel(jobs: Jobs, executor: Any) -> tuple[dict[str, Any], list[str]]:
    """Each job's result, and the warnings that any of them gave."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocp.ResultWarning)  # the sweep's summary of what is passed on below
        done = ocp.sweep(
            lambda name: {"outcome": jobs[name]()},
            {name: name for name in jobs},
            executor=executor,
            progress="Simulating (the first runs take a minute or two)",
        )
    for name, error in done["error"].dropna().items():
        raise ocp.SolveError(f"The run {name} failed: {error}")
    return dict(done["outcome"]), [f"{name}: {text}" for name, text in done["warnings"].dropna().items()]


def _inputs(draws: Draws, dates: Dates, forecast: str) -> dict[str, str]:
    baseline = (
        f"none, since fewer than {paper.BASELINE_DAYS} days before the event are whole and have a history"
    )
    if dates.baseline:
        baseline = (
            f"{len(dates.baseline)} days from {dates.baseline[0]:%F} to {dates.baseline[-1]:%F}, under the "
            "robust controller's feedback law"
        )
    return {
        "draws": draws.source,
        "days": dates.source,
        "forecast": forecast,
        "baseline": baseline,
        "parameters": f"heater, limits and tariff as in Table 1 of {paper.AUTHORS}",
        "assumed": (
            f"summer prices from June to September; thermostats switch at ±{paper.HYSTERESIS_K:g} K; "
            f"the comfort penalty is ${paper.PENALTY_PER_K:g} per K and "
            f"${60 * paper.PENALTY_PER_S:.2f} per minute; the event adds ${paper.EVENT_PRICE:g} per kWh"
        ),
    }
