"""The load that an appliance can shed or add, and for how long."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ocp.models.appliances.outlook import SAME_TIME_S, Outlook
from ocp.models.component import SECONDS_PER_HOUR
from ocp.problem import horizon_of
from ocp.signals import Duration
from ocp.simulation import Result
from ocp.statement import Model
from ocp.support.checks import spellchecked

ROUNDING_K = 1e-6


@spellchecked
def flexibility(
    plan: Result, appliance: Model, *, comfort_c: Sequence[float], step: Duration = "1min"
) -> pd.DataFrame:
    """What an on/off appliance can offer for demand response, at every `step` of a solution or simulation.

    To "shed" it stays off, and to "add" on, until its temperature reaches an edge of `comfort_c`, a pair
    in °C. For each of the two, the frame has these columns:

    - `shed_s`, `add_s`: how long that takes, in seconds;
    - `shed_kwh`, `add_kwh`: how much less, or more, it draws in that time than the plan does;
    - `shed_kw`, `add_kw`: the mean power of that;
    - `shed_to_end`, `add_to_end`: whether the horizon ends first, so that more may be possible.

    The offer is zero if it would break `min_on` or `min_off`, or if the plan is outside the band.
    """
    outlook = Outlook(plan, appliance, comfort_c, step)
    starts, times, rules = outlook.index(outlook.ticks), outlook.times, outlook.rules
    begin, planned_kw = times[starts], outlook.power_kw(outlook.planned_on)
    was_on = np.append(rules.was_on, outlook.planned_on)[starts]
    switched = outlook.last_switches()[starts]
    columns: dict[str, Any] = {}
    for offer, on, sign in (("shed", 0, -1), ("add", 1, 1)):
        end = np.array([_band_reached(outlook, start, on) for start in starts.tolist()])
        to_end = end >= times[-1]
        is_locked = (was_on != on) & (begin + SAME_TIME_S < switched + rules.dwell(was_on))
        is_short = ~to_end & (end < np.where(was_on == on, switched, begin) + rules.dwell(on))
        end = np.where(is_locked | is_short, begin, end)
        change = sign * (outlook.power_kw(on) - planned_kw) * np.diff(times)
        so_far = np.append(0, change.cumsum())
        kilojoules, seconds = np.interp(end, times, so_far) - so_far[starts], end - begin
        columns |= {
            f"{offer}_kw": kilojoules / np.where(seconds > 0, seconds, np.inf),
            f"{offer}_s": seconds,
            f"{offer}_kwh": kilojoules / SECONDS_PER_HOUR,
            f"{offer}_to_end": to_end & ~is_locked,
        }
    return pd.DataFrame(columns, horizon_of(plan).index(outlook.ticks))


def _band_reached(outlook: Outlook, start: int, on: int) -> float:
    """When the temperature reaches the band's edge with the control held, or else the horizon's end."""
    low, high, times = outlook.low_c - ROUNDING_K, outlook.high_c + ROUNDING_K, outlook.times
    last = outlook.planned_c[start]
    if not low <= last <= high:
        return float(times[start])
    for first, temperatures in outlook.ahead(start, outlook.states[start], np.broadcast_to(on, len(times))):
        for step in np.flatnonzero((temperatures < low) | (temperatures > high))[:1]:
            inside, outside = temperatures[step - 1] if step else last, temperatures[step]
            share = (np.clip(outside, low, high) - inside) / (outside - inside)
            return float(times[first + step - 1] * (1 - share) + times[first + step] * share)
        last = temperatures[-1]
    return float(times[-1])
