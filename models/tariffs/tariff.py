"""One tariff, which gives both the objective and the bill."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
import pandas as pd

from ocp.errors import ModelError
from ocp.models.objectives import energy_cost
from ocp.models.tariffs.bill import Bill, itemise
from ocp.models.tariffs.metering import read_meter
from ocp.models.tariffs.periods import DemandCharge, Period, read_holidays, read_periods
from ocp.models.tariffs.schedule import Schedule
from ocp.models.tariffs.urdb import read_urdb
from ocp.models.tariffs.wall_clock import Zone, read_timezone
from ocp.problem import Problem, horizon_of, looked_up, specification_of
from ocp.signals import HOUR, Duration, Time, held, length_of
from ocp.simulation import Result
from ocp.support.checks import Array, is_number, number, spellchecked
from ocp.support.files import FilePath
from ocp.support.settled import Settled
from ocp.symbolic import Quantity, scalar

Prices: TypeAlias = float | pd.Series | Period | Sequence[float | pd.Series | Period]


class Tariff(Settled):
    """What electricity costs at one meter, in any one currency.

    `price` is per kWh: a number, a series whose values each last until the next, or a list of `Period`s, of
    which the first that applies counts. The list may end with a number or a series for all other times.
    `export_price` takes the same forms. By default exports earn the import price; 0 means nothing.

    `demand_charges` is a `DemandCharge` or a list. Demand is the mean import over each `demand_interval` of
    the wall clock. Fixed charges are shared out over the part of each day or month that is covered.

    Hours and dates are those of `timezone`, by default the zone of the horizon or the series.
    `holidays` are dates that count as Sundays.
    """

    @spellchecked
    def __init__(
        self,
        price: Prices,
        *,
        export_price: Prices | None = None,
        demand_charges: DemandCharge | Sequence[DemandCharge] = (),
        demand_interval: Duration = "15min",
        fixed_per_day: float = 0.0,
        fixed_per_month: float = 0.0,
        holidays: Time | Iterable[Time] = (),
        timezone: Zone | None = None,
        name: str = "",
    ) -> None:
        self.name = str(name)
        self._imports = read_periods(price, "price", "all times")
        self._exports = (
            None if export_price is None else read_periods(export_price, "export_price", "all times")
        )
        self._interval = _read_interval(demand_interval)
        self._demand = _read_charges(demand_charges, self._interval)
        self._fixed_per_day = number(fixed_per_day, "fixed_per_day")
        self._fixed_per_month = number(fixed_per_month, "fixed_per_month")
        self._holidays, self._timezone = read_holidays(holidays), read_timezone(timezone)
        self._ignored: dict[str, str] = {}
        self._is_local = False  # whether the hours are known not to be UTC's

    @classmethod
    @spellchecked
    def from_urdb(
        cls,
        path: FilePath,
        *,
        timezone: Zone | None = None,
        ignore: str | Iterable[str] = (),
        export_price: Prices | None = None,
        holidays: Time | Iterable[Time] = (),
        label: str | None = None,
    ) -> Tariff:
        """Load a JSON file of OpenEI's Utility Rate Database, of at most 20 MB.

        Whatever would change the bill and is not modelled raises `DataError`, by name. List those names in
        `ignore` to go on without them; every bill then says so. `label` picks one of several tariffs.

        The file names neither the utility's `timezone` nor its `holidays`. `export_price`, per kWh, replaces
        the file's; if there is neither, and no net metering, exports earn nothing.
        """
        arguments, ignored = read_urdb(path, ignore, label, export_price)
        tariff = cls(**arguments, timezone=timezone, holidays=holidays)
        tariff._ignored, tariff._is_local = ignored, True
        return tariff

    @spellchecked
    def cost(
        self, problem: Problem, power_kw: Quantity, *, reached_kw: float | Mapping[str, float] | None = None
    ) -> ca.SX:
        """The bill's total over a problem's horizon, as an expression to minimise.

        `power_kw` is the power drawn from the grid, as an expression or a name. `reached_kw` is the peak
        already reached in the month in which the horizon starts: a number, or a dictionary by the demand
        charges' names if there are several.
        """
        if not isinstance(problem, Problem):
            raise ModelError(
                f"cost() takes an ocp.Problem; got a {type(problem).__name__}. For a result or a series, use "
                "bill(...).total."
            )
        power = scalar(looked_up(problem, power_kw), "power_kw")
        schedule = Schedule(self, horizon_of(problem), reached_kw)
        buying, selling = schedule.imports.values, schedule.exports.values

        def signal(name: str, values: Array) -> Any:
            if not np.ptp(values):
                return float(values[0])
            steps = pd.Series(np.append(values, values[-1]), horizon_of(problem).index(schedule.edges))
            return specification_of(problem).add_signal(name, held(steps))

        export_price = None if np.array_equal(buying, selling) else signal("export price", selling)
        total = energy_cost(problem, power, signal("price", buying), export_price) + schedule.fixed
        edges, imports = schedule.meter_edges.tolist(), ca.fmax(0, power)
        for peak in schedule.peaks:
            highest = peak.reached_kw
            if peak.intervals.size and peak.price_per_kw:
                highest = problem.peak(imports, over=[(edges[i], edges[i + 1]) for i in peak.intervals])
                highest = ca.fmax(highest, peak.reached_kw) if peak.reached_kw else highest
            total += peak.price_per_kw * highest
        return total

    @spellchecked
    def bill(
        self,
        source: pd.Series | Result,
        power_kw: Quantity | None = None,
        *,
        reached_kw: float | Mapping[str, float] | None = None,
    ) -> Bill:
        """The itemised bill of a series in kW, or of a solution or a simulation and its `power_kw`.

        A series is interpolated unless it is marked with `ocp.held`, as a meter's readings should be.
        `reached_kw` is as for `cost`. The result has `total`, `energy`, `exports`, `demand`, `fixed`,
        `ignored`, `start` and `end`, and prints as a table.
        """
        meter = read_meter(source, power_kw)
        return itemise(Schedule(self, meter.horizon, reached_kw), meter, self.name, self._ignored)

    def __repr__(self) -> str:
        periods = list(dict(self._imports))
        return f"Tariff({self.name!r}, periods={periods}, demand_charges={list(self._demand)})"


def _read_interval(interval: Any) -> float:
    seconds = 0.0 if is_number(interval) else length_of(interval, "s")
    if not seconds >= 60 or HOUR % seconds:
        raise ModelError(
            f"demand_interval must be a duration such as '15min', of a minute or more, that divides an hour; "
            f"got {interval!r}."
        )
    return seconds


def _read_charges(given: Any, interval: float) -> dict[str, DemandCharge]:
    charges = list(given) if isinstance(given, list | tuple) else [given]
    named: dict[str, DemandCharge] = {}
    for position, charge in enumerate(charges, 1):
        if not isinstance(charge, DemandCharge):
            raise ModelError(
                f"demand_charges takes DemandCharge(price_per_kw) or a list; got {charge!r:.60}."
            )
        name = charge.name or f"charge {position}"
        if name in named:
            raise ModelError(f"Two demand charges are named {name!r}. Give each a name of its own.")
        for second in charge._switches[charge._switches % interval != 0][:1]:
            hour, minute = divmod(int(second // 60), 60)
            raise ModelError(
                f"The demand charge {name!r} begins or ends at {hour}:{minute:02}, within a metering "
                f"interval of {interval / 60:g} min. Change `hours` or `demand_interval`."
            )
        named[name] = charge
    return named
