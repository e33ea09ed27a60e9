"""A tariff laid out on one horizon. The objective and the bill are both made from this, so they agree."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.errors import DataError, ModelError
from ocp.models.objectives import PER_HOUR
from ocp.models.tariffs.periods import Moments, Period, always_applies
from ocp.models.tariffs.wall_clock import wall_clock
from ocp.signals import DAY, Horizon, WallClock, merge_times, read_signal
from ocp.support.checks import Array, listing, number, suggestion

if TYPE_CHECKING:
    from ocp.models.tariffs.tariff import Tariff


@dataclass(frozen=True)
class Prices:
    """Between each two `edges`, on the clock: the price per kWh, and the name of its period."""

    edges: Array
    values: Array
    names: Array

    def on(self, edges: Array) -> Prices:
        """The same prices on finer edges."""
        piece = np.searchsorted(self.edges, middles(edges)) - 1
        return Prices(edges, self.values[piece], self.names[piece])


@dataclass(frozen=True)
class Peak:
    """One demand charge in one month; `intervals` are the positions of the metering intervals that count."""

    name: str
    month: str
    price_per_kw: float
    intervals: Array
    reached_kw: float


class Schedule:
    """The prices, the peaks to be charged and the fixed charge, from a horizon's start to its end."""

    def __init__(self, tariff: Tariff, horizon: Horizon, reached_kw: Any) -> None:
        if horizon.free:
            raise ModelError("A tariff needs a fixed horizon. With ocp.Free, use energy_cost.")
        if horizon.unit not in PER_HOUR:
            raise ModelError(
                "A tariff needs the clock's unit. Give the horizon in timestamps or as a duration, or set "
                "Model(time_unit=...) to 's', 'min', 'h' or 'd'."
            )
        self._tariff, self.horizon, self.per_hour = tariff, horizon, PER_HOUR[horizon.unit]
        imports = self._prices(tariff._imports, "price")
        exports = imports if tariff._exports is None else self._prices(tariff._exports, "export_price")
        self.edges = self._merged(imports.edges, exports.edges)
        self.imports, self.exports = imports.on(self.edges), exports.on(self.edges)
        self.meter_edges = self._merged()
        if tariff._demand:
            self.meter_edges = self._merged(self._wall.marks(np.arange(0, DAY, tariff._interval)))
        self.peaks = self._peaks(reached_kw)
        self.fixed = self._fixed()

    def stamp(self, time: float) -> Any:
        """A clock time as the bill shows it."""
        stamp, zone = self.horizon.from_clock(time), self._tariff._timezone
        return stamp.tz_convert(zone) if zone and getattr(stamp, "tz", None) else stamp

    @cached_property
    def _wall(self) -> WallClock:
        wall = wall_clock(self.horizon, self._tariff._timezone)
        if self._tariff._is_local and self._tariff._timezone is None and str(wall.origin.tz) == "UTC":
            raise DataError(
                "The times are in UTC, but a URDB tariff's hours are the utility's own, and the file does "
                "not name its zone. Pass it to from_urdb, as in timezone='America/Los_Angeles'."
            )
        return wall

    def _merged(self, *groups: Array) -> Array:
        return merge_times(self.horizon.start, self.horizon.end, *groups)

    def _prices(self, periods: list[tuple[str, Period]], what: str) -> Prices:
        signals = [read_signal(p.price, self.horizon, _describe(name, p, what)) for name, p in periods]
        groups = [signal.edges for signal in signals]
        events = [self._events(name, period) for name, period in periods]
        dated = not all(always_applies(period) for _, period in periods)
        if dated:
            groups += [self._wall.marks(np.unique(np.concatenate([p._switches for _, p in periods])))]
            groups += [spans.ravel() for spans in events if spans is not None]
        edges = self._merged(*groups)
        times = middles(edges)
        at = Moments.of(self._wall.read(times), self._tariff._holidays) if dated else None
        values, names = np.full(len(times), np.nan), np.empty(len(times), dtype=object)
        for (name, period), signal, spans in zip(periods, signals, events, strict=True):
            applies = np.isnan(values) & (True if at is None else period._holds(at))
            if spans is not None:
                applies &= ((spans[:, :1] < times) & (times < spans[:, 1:])).any(axis=0)
            values[applies], names[applies] = signal(times)[applies, 0], name
        for time in edges[:-1][np.isnan(values)][:1]:
            raise ModelError(
                f"No period of `{what}` covers {self.stamp(time)}, a {self.stamp(time).day_name()}. End the "
                "list with the price for all other times."
            )
        kept = np.append(True, (values[1:] != values[:-1]) | (names[1:] != names[:-1]))
        return Prices(np.append(edges[:-1][kept], edges[-1]), values[kept], names[kept])

    def _events(self, name: str, period: Period) -> Array | None:
        if period._during is None:
            return None
        what = f"`during` of {name!r}"
        local = Horizon(
            0.0, 0.0, self._wall.origin, unit="s"
        )  # text without an offset is in the tariff's zone
        spans = np.array([[local.to_clock(time, what) for time in pair] for pair in period._during])
        for pair, (low, high) in zip(period._during, spans, strict=True):
            if high <= low:
                raise ModelError(f"{what} must end after it starts; got {pair[0]} to {pair[1]}.")
        return spans.reshape(-1, 2)

    def _peaks(self, reached_kw: Any) -> list[Peak]:
        charges = self._tariff._demand
        if not charges:
            _read_reached(reached_kw, [], "this tariff")
            return []
        wall = self._wall.read(middles(self.meter_edges))
        at, months = Moments.of(wall, self._tariff._holidays), wall.to_period("M")
        first = months[0]
        current = [name for name, c in charges.items() if any(first.month in w.months for w in c._windows)]
        reached = _read_reached(reached_kw, current, str(first))
        counted = {name: charge._holds(at) for name, charge in charges.items()}
        peaks = []
        for month in months.unique():
            for name, charge in charges.items():
                intervals = np.flatnonzero(counted[name] & (months == month))
                floor = reached.get(name, 0.0) if month == first else 0.0
                if intervals.size or floor:
                    peaks.append(Peak(name, str(month), charge.price_per_kw, intervals, floor))
        return peaks

    def _fixed(self) -> float:
        daily, monthly = self._tariff._fixed_per_day, self._tariff._fixed_per_month
        if not monthly and (not daily or self.horizon.origin is None):
            return daily * self.horizon.length / self.per_hour / 24
        days = self._wall.days()
        return float(days.to_numpy() @ (daily + monthly / days.index.days_in_month.to_numpy()))


def middles(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def _describe(name: str, period: Period, what: str) -> str:
    own = getattr(period.price, "name", None)
    return f"The tariff's {what} {name if own is None or period.name else own!r}"


def _read_reached(reached_kw: Any, names: list[str], where: str) -> dict[str, float]:
    if reached_kw is None:
        return {}
    if not isinstance(reached_kw, Mapping):
        if not number(reached_kw, "reached_kw, unless it is a dictionary by name,", least=0):
            return {}
        if len(names) != 1:
            raise ModelError(
                f"reached_kw is one number, but the demand charges in {where} are: {listing(names)}. "
                "Give a dictionary with the peak of each, by name."
            )
        reached_kw = {names[0]: reached_kw}
    for name in reached_kw:
        if name not in names:
            raise ModelError(
                f"reached_kw names {name!r}, which is no demand charge in {where}. {suggestion(name, names)}"
            )
    return {name: number(peak, f"reached_kw of {name!r}", least=0) for name, peak in reached_kw.items()}
