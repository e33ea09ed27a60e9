"""Demand response on a plan: what each appliance can offer, and how its supervisor brings it back."""

import numpy as np
import pandas as pd

import ocp
from ocp.models import Supervisor, flexibility
from ocp.studies.appliances.day import Day
from ocp.studies.appliances.household import Run
from ocp.studies.appliances.settings import NETWORKS, Settings, build, comfort_band

OFFERS = ("shed", "add")
UPSETS = (*OFFERS, "door")
LEAD_S = 600.0
SAMPLE_S = 10.0
# The room moves by more than a kelvin in a minute, and the others by far less.
SUPERVISOR_STEP_S = {"room": 10, "fridge": 30, "freezer": 30, "heater": 60}
WATCHED_H = {"room": 1.5, "fridge": 2, "freezer": 2, "heater": 6}  # after an upset has ended


def upset_span(settings: Settings, name: str, upset: str) -> tuple[float, float]:
    """From and to, in seconds."""
    hour, minutes = ("event.starts_at_h", "event.minutes")
    if upset == "door":
        hour, minutes = "door.opens_at_h", f"{name}.door_minutes"
    return 3600 * settings[hour], 3600 * settings[hour] + 60 * settings[minutes]


def upsets(name: str) -> tuple[str, ...]:
    return UPSETS if name in NETWORKS else OFFERS


def offers(settings: Settings, name: str, run: Run) -> tuple[dict[str, float], pd.DataFrame]:
    """The offers of each minute, and their means over the day."""
    frame = flexibility(run.simulation, run.appliance, comfort_c=comfort_band(settings, name))
    figures: dict[str, float] = {}
    for offer in OFFERS:
        figures |= {
            f"{offer}_kw": frame[f"{offer}_kw"].mean(),
            f"{offer}_kwh": frame[f"{offer}_kwh"].mean(),
            f"{offer}_minutes": frame[f"{offer}_s"].mean() / 60,
            f"{offer}_percent_to_end": 100 * frame[f"{offer}_to_end"].mean(),
        }
    return figures, frame.add_prefix(f"{name}_").rename_axis("time_s")


def supervise(
    day: Day, settings: Settings, name: str, run: Run, upset: str
) -> tuple[dict[str, float], pd.DataFrame]:
    """One event or open door. "recovery_minutes" counts from its end, and is absent if there is none."""
    plan = run.simulation
    begin, end = upset_span(settings, name, upset)
    low, high = comfort_band(settings, name)
    first, last = max(60 * ((begin - LEAD_S) // 60), 0), min(end + 3600 * WATCHED_H[name], day.seconds)
    supervisor = Supervisor(
        plan,
        run.appliance,
        comfort_c=(low, high),
        events=[(begin, end, upset)] if upset in OFFERS else [],
        tolerance_k=settings["supervisor.tolerance_k"],
        step=SUPERVISOR_STEP_S[name],
    )
    appliance, inputs = run.appliance, run.inputs
    if upset == "door":
        appliance = build(settings, name, door_w_per_k=None, **run.options)
        door = pd.Series([0, settings[f"{name}.door_w_per_k"], 0, 0], [-1, begin, end, day.seconds + 1])
        inputs = {key: value for key, value in inputs.items() if key in appliance}
        inputs["door_w_per_k"] = ocp.held(door)
    nodes = NETWORKS[name].CAPACITIES_KWH_PER_K if name in NETWORKS else ["temperature"]
    start = {node: plan.at(node, first) for node in nodes}
    actual = ocp.simulate(appliance, (first, last), inputs, controller=supervisor, start=start)

    times = np.union1d(np.arange(first, last, SAMPLE_S), [begin, end, last])
    frame = pd.DataFrame(
        {"planned_c": plan.at("temperature", times), "actual_c": actual.at("temperature", times)}
    )
    frame["planned_kw"] = plan.at("power_kw", times)
    frame["actual_kw"] = actual.at("power_kw", times)
    frame = frame.rename_axis("time_s")
    # Each sample is the power just before its time, and all switches lie on the samples.
    extra_kwh = (frame["actual_kw"] - frame["planned_kw"]) * np.diff(times, prepend=first) / 3600
    departures = supervisor.departures
    figures = {
        "change_kwh": extra_kwh[times <= end].sum(),
        "rebound_kwh": extra_kwh[times > end].sum(),
        "farthest_k": (frame["actual_c"] - frame["planned_c"]).abs().max(),
        "outside_comfort_k": max(low - frame["actual_c"].min(), frame["actual_c"].max() - high, 0.0),
        "later_corrections": int((departures["start"] > end + SUPERVISOR_STEP_S[name]).sum()),
    }
    own = departures.iloc[: len(departures) - figures["later_corrections"]]
    resumed = (own["end"] + own["recovery_s"]).to_numpy().max(initial=end)
    return figures | ({} if np.isnan(resumed) else {"recovery_minutes": (resumed - end) / 60}), frame
