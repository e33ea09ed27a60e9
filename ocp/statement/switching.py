"""Rules on when a control may change: dwell times of on/off controls, and schedules of set-points."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import ModelError
from ocp.signals import Horizon, Piecewise, length_of
from ocp.support.checks import Array, is_number, number, whole_number

SAME_LENGTH = 1e-9  # relative; three steps of 0.1 must make 0.3
LENGTHS = ("min_on", "min_off", "unchanged_for")


class Breach(NamedTuple):
    """The most by which a plan breaks a rule, the size of that rule, and when (or NaN)."""

    amount: float
    size: float
    time: float


@dataclass(frozen=True)
class Switching:
    """An on/off control's rules. Lengths are as the user gave them, until `on_clock` makes them numbers.

    A control that `is_staged` takes any whole number within its bounds, and has no other rule.
    """

    min_on: Any = 0.0
    min_off: Any = 0.0
    max_switches: float = math.inf
    was_on: bool = False
    unchanged_for: Any = math.inf
    is_staged: bool = False

    @classmethod
    def read(cls, name: str, binary: Any, integer: Any, **options: Any) -> Switching | None:
        """Check the options of `Model.control`."""
        given = {key: value for key, value in options.items() if value is not None}
        for key, flag in (("binary", binary), ("integer", integer)):
            if not isinstance(flag, bool | np.bool_):
                raise ModelError(f"`{key}` of {name!r} must be True or False; got {flag!r:.60}.")
        if not binary:
            for key in given:
                raise ModelError(f"`{key}` is for on/off controls. Declare {name!r} with binary=True.")
            return cls(is_staged=True) if integer else None
        for key in given.keys() & LENGTHS:
            length = given[key] if is_number(given[key]) else length_of(given[key], "s")
            number(length, f"`{key}` of {name!r}", least=0)
        if "max_switches" in given:
            whole_number(given["max_switches"], f"`max_switches` of {name!r}", 0, 10**9)
        was_on = given.pop("was_on", False)
        if not (np.isscalar(was_on) and was_on in (0, 1)):
            raise ModelError(f"`was_on` of {name!r} must be True or False; got {was_on!r:.60}.")
        return cls(was_on=bool(was_on), **given)

    def on_clock(self, unit: str) -> Switching:
        lengths: dict[str, Any] = {key: length_of(getattr(self, key), unit) for key in LENGTHS}
        return replace(self, **lengths)

    @property
    def has_memory(self) -> bool:
        """Whether earlier switches limit later ones."""
        return bool(self.min_on or self.min_off or math.isfinite(self.max_switches))

    def dwell(self, is_on: Any) -> Any:
        """How long after switching to this state the next switch is allowed."""
        return np.where(is_on, self.min_on, self.min_off) * (1 - SAME_LENGTH)

    def free_from(self, start: float) -> float:
        """When the state from before the horizon may first be left."""
        return float(start - self.unchanged_for + self.dwell(self.was_on))

    def after(self, values: Array, edges: Array) -> Switching:
        """The rules that remain once these values have been held between these edges."""
        switches = edges[:-1][np.diff(values, prepend=self.was_on) != 0]
        last = switches[-1] if switches.size else edges[0] - self.unchanged_for
        left = max(self.max_switches - len(switches), 0)
        return replace(self, max_switches=left, was_on=bool(values[-1]), unchanged_for=edges[-1] - last)

    def breaches(self, plan: Piecewise) -> dict[str, Breach]:
        """By the name of each rule."""
        values = plan(plan.edges[:-1], after=True)[:, 0]
        starts = plan.edges[:-1]
        fraction = np.abs(values - np.round(values)) + np.abs(plan.coefficients[:, 1:, 0]).sum(axis=1)
        whole = Breach(float(fraction.max()), 1.0, float(starts[fraction.argmax()]))
        found = {"integer" if self.is_staged else "binary": whole}
        switched = np.diff(np.round(values), prepend=self.was_on) != 0
        times = starts[switched]
        ended_on = values[switched] < 0.5
        lengths = np.diff(times, prepend=starts[0] - self.unchanged_for)
        for rule, is_on in (("min_on", True), ("min_off", False)):
            if least := getattr(self, rule):
                short = np.append(np.where(ended_on == is_on, self.dwell(is_on) - lengths, 0), 0)
                when = float(np.append(times, np.nan)[short.argmax()])
                found[rule] = Breach(float(short.max()), least, when)
        if math.isfinite(self.max_switches):
            found["max_switches"] = Breach(max(len(times) - self.max_switches, 0.0), 1.0, np.nan)
        return found


@dataclass(frozen=True)
class Setpoints:
    """A control takes at most `count` values in a `period`, and repeats them in the next."""

    count: int
    period: float

    def steps_per_period(self, edges: Array, horizon: Horizon, name: str) -> int:
        """How many of these steps make a period; all periods must be divided alike."""
        close = 10 * horizon.leeway
        count = int(np.searchsorted(edges, edges[0] + self.period - close))
        repeats = count < len(edges) - 1
        if repeats and np.abs(edges[count:-1] - edges[: -count - 1] - self.period).max() > close:
            raise ModelError(f"The steps must divide the period of the set-points of {name!r} evenly.")
        return min(count, len(edges) - 1)
