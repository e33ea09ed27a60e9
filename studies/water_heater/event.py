"""The demand-response event, and what it sheds."""

from collections.abc import Sequence

import pandas as pd

import ocp
from ocp import models
from ocp.studies.water_heater import published
from ocp.studies.water_heater.controllers import Forecaster, Run, closed_loop, joined
from ocp.studies.water_heater.draws import Draws
from ocp.studies.water_heater.problems import TARIFF


def respond(draws: Draws, date: pd.Timestamp, ordinary: Run, forecaster: Forecaster) -> Run:
    """The rest of the day from the announcement. Until then, it is the `ordinary` one."""
    announced = draws.at(date, published.ANNOUNCED_HOUR)
    times = {"at": announced, "during": [draws.at(date, hour) for hour in published.EVENT_HOURS]}
    start_c = ordinary.steps["temperature_c"][announced]
    return closed_loop(draws, (announced, draws.at(date, 24)), start_c, forecaster, True, times)


def day_frame(
    draws: Draws, date: pd.Timestamp, ordinary: Run, response: Run, earlier: Sequence[Run]
) -> pd.DataFrame:
    """The day with and without the event, and the baseline of the `earlier` days if there are any."""
    without = ordinary.steps[ordinary.steps.index < draws.at(date, 24)]
    frame = response.steps.combine_first(without).join(without.add_prefix("no_event_"))
    if earlier:
        power = joined(earlier).steps["power_kw"]
        frame["baseline_kw"] = models.baseline_load(power, date, days=len(earlier))
    return frame


def measure(draws: Draws, date: pd.Timestamp, frame: pd.DataFrame, response: Run) -> dict[str, float]:
    """Energies in the event's hour, and what responding costs over the rest of the day."""
    start, end = (draws.at(date, hour) for hour in published.EVENT_HOURS)
    kwh = frame[start : end - draws.step].filter(like="_kw").sum() * (draws.step / pd.Timedelta(hours=1))
    figures = {
        "energy_kwh": kwh["power_kw"],
        "no_event_kwh": kwh["no_event_power_kw"],
        "shed_against_no_event_kwh": kwh["no_event_power_kw"] - kwh["power_kw"],
    }
    if "baseline_kw" in kwh:
        figures |= {"baseline_kwh": kwh["baseline_kw"], "shed_kwh": kwh["baseline_kw"] - kwh["power_kw"]}
    for prefix in ("", "no_event_"):
        figures[f"{prefix}bill"] = TARIFF.bill(ocp.held(frame[f"{prefix}power_kw"])).total
    rest = response.days.iloc[0]
    return figures | {name: rest[name] for name in ("violation_s", "min_c", "max_c")}
