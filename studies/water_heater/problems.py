"""The paper's heater, tariff and optimisation problems."""

from typing import Any

import numpy as np
import pandas as pd

import ocp
from ocp import models
from ocp.studies.water_heater import published as paper

Span = tuple[pd.Timestamp, pd.Timestamp]
TEMPERATURE, POWER, DRAW = "heater.temperature", "heater.power_kw", "heater.draw_l_per_min"
TARIFF = models.Tariff(
    [
        models.Period(paper.PEAK_PRICE["summer"], hours=paper.PEAK_HOURS, months=paper.SUMMER_MONTHS),
        models.Period(paper.PEAK_PRICE["winter"], hours=paper.PEAK_HOURS),
        models.Period(paper.OFF_PEAK_PRICE),
    ]
)
# Every 0.25 K around the limits, and coarser down to the cold water that a large draw can leave.
GRID = {TEMPERATURE: np.r_[paper.INLET_C : 44 : 3, 44 : paper.MAX_C + 4.1 : 0.25].tolist()}


def tank(start_c: float = paper.START_C, **limits: Any) -> tuple[ocp.Model, models.WaterHeater]:
    """Table 1's heater, in a model of its own."""
    model = ocp.Model()
    heater = models.WaterHeater(
        power_kw=paper.POWER_KW,
        volume_l=paper.VOLUME_L,
        loss_w_per_k=paper.LOSS_W_PER_K,
        efficiency=paper.EFFICIENCY,
        inlet_c=paper.INLET_C,
        ambient_c=paper.AMBIENT_C,
        start_c=start_c,
        **limits,
    )
    model.add(heater)
    return model, heater


def known_draws(span: Span, l_per_min: pd.Series, relaxed: bool = False) -> ocp.Problem:
    """Problem (10): the least bill within hard limits. If `relaxed`, the element may run at any share."""
    model, heater = tank(min_c=paper.MIN_C, max_c=paper.MAX_C)
    if relaxed:
        model.connect(heater.on, model.control("share", min=0, max=1))
    problem = ocp.Problem(model, span, {DRAW: l_per_min})
    problem.minimize(TARIFF.cost(problem, heater.power_kw))
    return problem


def uncertain_draws(
    span: Span, start_c: float, step: pd.Timedelta, inputs: dict[str, Any] | None = None
) -> ocp.Problem:
    """Problems (11) and (12). The limits are soft, so that a tank beyond them still gets a plan."""
    model, heater = tank(start_c)
    high, low, event_price = (model.input(name) for name in ("high", "low", "event_price"))
    problem = ocp.Problem(model, span, {"event_price": 0, **(inputs or {})})
    problem.subject_to(heater.temperature_if(high, over=step) >= paper.MIN_C, soft=paper.LIMIT_PRICE)
    problem.subject_to(heater.temperature_if(low, over=step) <= paper.MAX_C, soft=paper.LIMIT_PRICE)
    problem.minimize(
        TARIFF.cost(problem, heater.power_kw) + models.energy_cost(problem, heater.power_kw, event_price)
    )
    return problem


def expected(forecast: pd.DataFrame, robust: bool) -> dict[str, pd.Series]:
    """The inputs of `uncertain_draws`. Without the band, its limits are the plain ones."""
    return {
        DRAW: forecast["mean"],
        **{edge: forecast[edge if robust else "mean"] for edge in ("high", "low")},
    }
