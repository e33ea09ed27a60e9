"""The itemised bill."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError
from ocp.models.tariffs.metering import Meter
from ocp.models.tariffs.schedule import Prices, Schedule
from ocp.support.checks import Array

DEMAND_COLUMNS = ["name", "month", "peak_kw", "time", "price_per_kw", "cost"]
SAME_PEAK = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Bill:
    """What is owed from `start` to `end`, in the prices' currency.

    `energy` and `exports` have a row for each period, with `kwh` and `cost`; a credit is a negative cost.
    `demand` has a row for each charge and month, with `name`, `month`, `peak_kw`, `time`, `price_per_kw`
    and `cost`. `time` is the start of the interval with the peak, and is missing if that was reached before.
    `ignored` names the tariff's items that were left out.
    """

    start: Any
    end: Any
    energy: pd.DataFrame
    exports: pd.DataFrame
    demand: pd.DataFrame
    fixed: float
    ignored: tuple[str, ...]
    _title: str
    _notes: tuple[str, ...]

    @property
    def total(self) -> float:
        """The sum of all items."""
        return float(
            sum(part["cost"].sum() for part in (self.energy, self.exports, self.demand)) + self.fixed
        )

    def __repr__(self) -> str:
        rows = [
            (f"{kind}, {name}", f"{kwh:,.2f} kWh", cost)
            for kind, part in (("Energy", self.energy), ("Exports", self.exports))
            for name, kwh, cost in part.itertuples()
            if kwh >= 0.005 or abs(cost) >= 0.005
        ]
        for name, month, peak_kw, time, _, cost in self.demand.itertuples(index=False):
            when = "reached before" if pd.isna(time) else f"{time:%d %b %H:%M}"
            rows.append((f"Demand, {name}, {month} ({when})", f"{peak_kw:,.2f} kW ", cost))
        if self.fixed:
            rows.append(("Fixed charges", "", self.fixed))
        rows.append(("Total", "", self.total))
        cells = [(item, amount, f"{cost:z,.2f}") for item, amount, cost in rows]
        wide = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [f"  {a:<{wide[0]}}  {b:>{wide[1]}}  {c:>{wide[2]}}" for a, b, c in cells]
        zone = getattr(self.start, "tz", None)
        span = " to ".join(
            f"{time:%Y-%m-%d %H:%M}" if isinstance(time, pd.Timestamp) else f"t = {time:g}"
            for time in (self.start, self.end)
        )
        return "\n".join([f"{self._title}, {span}{f' ({zone})' if zone else ''}", *lines, *self._notes])


def itemise(schedule: Schedule, meter: Meter, name: str, ignored: dict[str, str]) -> Bill:
    """Price what the meter recorded. `ignored` says of each item what was done instead."""

    def means(edges: Array, sign: int) -> Array:
        values = np.asarray(meter.means(edges, sign))
        for time in edges[:-1][~np.isfinite(values)][:1]:
            raise DataError(f"The power is not a finite number after {schedule.stamp(time)}.")
        return values

    def energy(prices: Prices, sign: int) -> pd.DataFrame:
        kwh = means(prices.edges, sign) * np.diff(prices.edges) / schedule.per_hour
        rows = pd.DataFrame({"period": prices.names, "kwh": kwh, "cost": sign * kwh * prices.values})
        return rows.groupby("period", sort=False).sum()

    imports = means(schedule.meter_edges, 1) if schedule.peaks else np.empty(0)
    demand = []
    for peak in schedule.peaks:
        counted = imports[peak.intervals]
        highest, time = counted.max(initial=peak.reached_kw), pd.NaT
        # An optimum is flat at its peak, so rounding must not choose the time.
        level = highest - SAME_PEAK * max(highest, 1)
        if not peak.reached_kw or level > peak.reached_kw:
            first = peak.intervals[np.argmax(counted >= level)]
            time = schedule.stamp(schedule.meter_edges[first])
        demand.append((peak.name, peak.month, highest, time, peak.price_per_kw, highest * peak.price_per_kw))
    notes = [f"Ignored: {item} ({meaning})." for item, meaning in ignored.items()]
    return Bill(
        schedule.stamp(meter.horizon.start),
        schedule.stamp(meter.horizon.end),
        energy(schedule.imports, 1),
        energy(schedule.exports, -1),
        pd.DataFrame(demand, columns=DEMAND_COLUMNS),
        schedule.fixed,
        tuple(ignored),
        name or "Bill",
        tuple(filter(None, [*notes, meter.note])),
    )
