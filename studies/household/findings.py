"""The paper's qualitative findings, each checked on this run's results."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ocp.studies.household import published

Cases = Mapping[str, Mapping[str, float]]
((CRITICAL_FROM, CRITICAL_TO),) = published.PERIODS["critical"]
NOISE = 1e-6
# What the paper reports of each appliance's evening run.
MOVES = {
    "tou": {"dishwasher": True, "washing_machine": False, "water_heater": False},
    "cpp": {"dishwasher": True, "washing_machine": True, "water_heater": True},
    "rtp": {"dishwasher": True, "washing_machine": False, "water_heater": False},
    "emergency": {"dishwasher": True, "washing_machine": False, "water_heater": True},
    "interruptible": {"dishwasher": True},
}


class Finding(NamedTuple):
    name: str
    claim: str
    holds: bool
    seen: str


def check_findings(cases: Cases, frames: Mapping[str, pd.DataFrame]) -> list[Finding]:
    """`frames` are the schedules with hybrid mortar, by programme."""
    hours = [cases[f"heater-{mortar}"]["heater_hours"] for mortar in published.MORTARS]
    seen = ", ".join(
        f"{mortar} {value:.2f} h" for mortar, value in zip(published.MORTARS, hours, strict=True)
    )
    found = [
        Finding("mortar_saves", "Both mortars heat less than plain", hours[0] > max(hours[1:]), seen),
        Finding("hybrid_beats_single", "Hybrid heats less than single", hours[1] > hours[2], seen),
    ]
    for programme, frame in frames.items():
        found += _moves(programme, frame)
        if programme == "tou":
            found += _lamps_and_battery(frame)
    for programme in (name for name in published.BILLS if name in frames):
        mortar, managed, both = (
            cases[f"{programme}-{name}"]["saving"] for name in ("mortar", "managed", "both")
        )
        claim = f"{programme}: mortar and management save more together"
        seen = f"{both:.3f} € together, {mortar + managed:.3f} € apart"
        found.append(Finding(f"{programme}_complementary", claim, both > mortar + managed + NOISE, seen))
    if "cpp" in frames:
        dearest = max(frames, key=lambda programme: cases[f"{programme}-base"]["cost"])
        found.append(
            Finding("cpp_dearest", "cpp: the highest base bill", dearest == "cpp", f"{dearest} has it")
        )
    return found


def _moves(programme: str, frame: pd.DataFrame) -> Iterator[Finding]:
    critical = frame[_is_critical(frame)]
    for name, moves in MOVES.get(programme, {}).items():
        now, before = critical[f"{name}_kw"].sum(), critical[f"{name}_preferred_kw"].sum()
        if moves:
            # The washing machine's window leaves room for only one of its two hours outside the peak.
            verb = "moves out of the critical peak"
            holds = now <= before * (name == "washing_machine") / 2 + NOISE
        else:
            verb, holds = "stays", np.allclose(frame[f"{name}_kw"], frame[f"{name}_preferred_kw"], atol=NOISE)
        claim = f"{programme}: the {name.replace('_', ' ')} {verb}"
        key = f"{programme}_{name}_{'moves' if moves else 'stays'}"
        yield Finding(key, claim, bool(holds), f"runs {describe_runs(frame[f'{name}_kw'])}")


def _lamps_and_battery(frame: pd.DataFrame) -> Iterator[Finding]:
    dropped = frame["lamps_preferred_kw"] - frame["lamps_kw"]
    holds = np.array_equal(dropped > NOISE, _is_critical(frame))
    yield Finding(
        "tou_lamps", "tou: lamps are off in the critical peak only", holds, f"off {describe_runs(dropped)}"
    )
    charging = frame.index[frame["battery_kw"] > NOISE]
    periods = [
        period
        for period, spans in published.PERIODS.items()
        if any(low <= hour < high for low, high in spans for hour in charging)
    ]
    seen = f"charges in: {', '.join(periods).replace('_', '-') or 'no period'}"
    claim = "tou: the battery charges in the valley and off-peak"
    yield Finding("tou_battery_twice", claim, periods == ["valley", "off_peak"], seen)


def _is_critical(frame: pd.DataFrame) -> np.ndarray:
    return np.asarray((frame.index >= CRITICAL_FROM) & (frame.index < CRITICAL_TO))


def runs_of(power_kw: pd.Series) -> list[tuple[float, float]]:
    """The hours from which and until which a column of a schedule is above zero."""
    edges = np.append(power_kw.index, 24.0)
    switches = edges[np.diff(power_kw.to_numpy() > NOISE, prepend=False, append=False)]
    return list(zip(switches[::2], switches[1::2], strict=True))


def describe_runs(power_kw: pd.Series) -> str:
    def clock(hour: float) -> str:
        return f"{int(hour)}" + f":{60 * (hour % 1):02.0f}" * bool(hour % 1)

    return ", ".join(f"{clock(start)}-{clock(end)}" for start, end in runs_of(power_kw)) or "never"
