"""Small energy problems as plain data, in kW, kWh, °C and hours. Nothing here knows the toolkit.

Time is cut into equal slots. Inputs and windows change only between slots.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Series:
    """A value for each boundary of the slots. A held series does not use the last."""

    values: tuple[float, ...]
    held: bool = True


@dataclass(frozen=True)
class Rules:
    """Of an on/off control, with times in slots."""

    min_on: float | None = None
    min_off: float | None = None
    max_switches: int | None = None
    was_on: bool = False
    unchanged_for: float | None = None


@dataclass(frozen=True)
class Limit:
    """A floor or a ceiling, within a window of slots or throughout. `soft` is a price per unit and hour."""

    value: float
    is_floor: bool = False
    window: tuple[int, int] | None = None
    soft: float | None = None

    def excess(self, quantity):
        return self.value - quantity if self.is_floor else quantity - self.value


class Flow(NamedTuple):
    """A control in kW: its bounds, and what one kW adds to the state's slope and to the grid's power."""

    low: float
    high: float
    gain: float
    drawn: float


@dataclass(frozen=True)
class Device:
    """One state x, whose slope is `-leak * x + outside_gain * outside` plus what its flows add.

    `outside` is a room's outdoor temperature or a tank's draw. A storage with `efficiencies` charges and
    discharges by two flows, of which only one may run. With `rules` the flow is either off or at full power.
    """

    kind: str
    start: float
    low: float
    high: float
    power_kw: float
    gain: float = 1.0
    leak: float = 0.0
    outside: Series | None = None
    efficiencies: tuple[float, float] | None = None
    rules: Rules | None = None
    limits: tuple[Limit, ...] = ()
    least_final: float | None = None

    @property
    def outside_gain(self):
        return self.leak if self.kind == "room" else -1.0

    @property
    def flows(self):
        if self.efficiencies:
            into, out_of = self.efficiencies
            return [Flow(0, self.power_kw, into, 1), Flow(0, self.power_kw, -1 / out_of, -1)]
        return [Flow(-self.power_kw if self.kind == "storage" else 0, self.power_kw, self.gain, 1)]

    @property
    def all_limits(self):
        return (Limit(self.low, is_floor=True), Limit(self.high), *self.limits)


@dataclass(frozen=True)
class Peak:
    """A price on the grid's highest power within a window, or on its highest mean over `metered` slots."""

    price: float
    window: tuple[int, int] | None = None
    metered: int | None = None


@dataclass(frozen=True)
class Case:
    """Devices and a load behind one meter. Methods that are told their steps get `slots_per_step` in each.

    Exports earn `export_discount` less than the price. With a `time_price`, per hour, the horizon is free
    to end within the last slot.
    """

    slots: int
    slot_h: float
    devices: tuple[Device, ...]
    price: Series
    load: Series
    slots_per_step: int = 1
    export_discount: float = 0.0
    peak: Peak | None = None
    grid_limits: tuple[Limit, ...] = ()
    budget_kwh: float | None = None
    time_price: float | None = None

    @property
    def hours(self):
        return self.slots * self.slot_h

    @property
    def earliest_end(self):
        return self.hours - 0.75 * self.slot_h

    @property
    def is_free(self):
        return self.time_price is not None

    @property
    def has_on_off(self):
        return any(device.rules for device in self.devices)

    @property
    def has_exclusion(self):
        return any(device.efficiencies for device in self.devices)

    @property
    def has_bends(self):
        inputs = [self.price, *(device.outside for device in self.devices if device.outside)]
        return not all(series.held for series in inputs)

    @property
    def stake(self):
        """About what the controls could cost: the yardstick for an objective near zero."""
        power_kw = sum(device.power_kw for device in self.devices)
        return power_kw * self.hours * max(0.1, np.abs(self.price.values).max())

    def metering_spans(self):
        starts = range(0, self.slots, self.peak.metered)
        return [(start, min(start + self.peak.metered, self.slots)) for start in starts]


@dataclass(frozen=True)
class Wording:
    """A way to state a case. None of it may change the answer.

    `horizon` is "number", "pair", "duration" or "timestamps". A pair begins at the hour `shift`. Timestamps
    begin `shift` slots before the instant `moment` (in UTC), and are told in `zone`.
    """

    horizon: str = "number"
    time_unit: str = "h"
    shift: float = 0
    moment: str = "2026-01-15 12:00"
    zone: str | None = None
    series_in_utc: bool = False
    per_kw: float = 1
    per_money: float = 1
    window_as: str = "pair"
    durations_as_text: bool = False
    odd_names: bool = False
    backwards: bool = False
    bounds_as_constraints: bool = False
    battery_component: bool = False
    slack_cap_kw: float | None = None
    maximize: bool = False
