"""One day's schedule for draws that are taken as known."""

from typing import Any

import pandas as pd

import ocp
from ocp.models import comfort
from ocp.studies.water_heater import published
from ocp.studies.water_heater.problems import POWER, TEMPERATURE, Span, known_draws


def schedule(span: Span, l_per_min: pd.Series, scheme: str) -> dict[str, Any]:
    """The plan's `figures` and its `frame`, or else the `reason` why there is none."""
    times = l_per_min.index
    step = times[1] - times[0]
    try:
        plan = known_draws(span, l_per_min).solve(ocp.DynamicProgramming(step, scheme=scheme))
    except ocp.InfeasibleError as error:
        when = "".join(f" at {conflict.time}" for conflict in error.conflicts[:1])
        return {"figures": {"feasible": 0}, "reason": f"no schedule was found that keeps the limits{when}"}
    relaxed = known_draws(span, l_per_min, relaxed=True).solve(ocp.MixedInteger(step, scheme=scheme))
    replay = plan.verify().simulation
    edges = pd.date_range(*span, freq=step)
    temperature = replay.at(TEMPERATURE, edges)
    figures = {
        "feasible": 1,
        "cost": plan.objective,
        "relaxed_bound": relaxed.objective,
        "litres": l_per_min[edges[:-1]].sum() * step.total_seconds() / 60,
        "simulated_min_c": temperature.min(),
        "simulated_max_c": temperature.max(),
        "simulated_fulfilment": comfort(replay, TEMPERATURE, min_c=published.MIN_C).fulfilment,
    }
    frame = pd.DataFrame(
        {
            "planned_c": plan.at(TEMPERATURE, edges),
            "simulated_c": temperature,
            "power_kw": plan.at(POWER, edges).shift(-1),
        }
    )
    return {"figures": figures, "frame": frame}
