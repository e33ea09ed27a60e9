"""A heat pump as its data sheet describes it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import pandas as pd

from ocp.errors import ModelError
from ocp.models.component import Amount, Component, Rules, quantity
from ocp.models.data_sheet import HOTTEST_C, DataSheet, Performance
from ocp.models.hvac import LOWEST_COP
from ocp.models.objectives import check_over
from ocp.problem import Problem
from ocp.simulation import Result
from ocp.support.checks import is_number, number, spellchecked
from ocp.symbolic import Expression, takes_one

IDLE_RANGE_K = 100.0  # how far beyond its operating limits a temperature may be while the compressor is off


class HeatPump(Component):
    """A heat pump that lifts up to `capacity_kw` of heat from `source_c` to `sink_c`, at a `cop`.

    Each of those two is a number, an expression, a function `f(source_c, sink_c)`, a DataFrame with a row for
    each source and a column for each sink temperature, or a series or dictionary by source temperature.
    Tables are flat beyond their ends. A temperature that is needed and not given becomes an input.

    The compressor is off, or gives at least the share `min_modulation` of its capacity. It then has the
    on/off control `on`, under the rules in `switching`; `cost_per_start` counts once `start_cost` is part of
    the objective. It also has one if it must be off below `min_source_c` or above `max_sink_c`.

    The control `compressor_heat_kw` is its heat; with `min_modulation=1` that follows from `on`. An electric
    heater of `backup_kw` adds the control `backup_heat_kw`. `heat_kw` is the heat of both, and `power_kw` the
    electricity that both draw. The model is linear if the temperatures are known in advance.
    """

    source_c: ca.SX
    sink_c: ca.SX

    @spellchecked
    def __init__(
        self,
        *,
        capacity_kw: Performance,
        cop: Performance,
        source_c: Expression | None = None,
        sink_c: Expression | None = None,
        min_modulation: float = 0.0,
        cost_per_start: Expression = 0.0,
        switching: Rules | None = None,
        min_source_c: float | None = None,
        max_sink_c: float | None = None,
        backup_kw: Expression = 0.0,
        name: str = "heat_pump",
    ) -> None:
        super().__init__(name)
        self._given = {"source_c": source_c, "sink_c": sink_c}
        for port, given in self._given.items():
            if is_number(given):
                number(given, f"{port}, in °C,", most=HOTTEST_C)
        self._min_source_c = None if min_source_c is None else number(min_source_c, "min_source_c")
        self.capacity_kw, highest = self._performance("capacity_kw", capacity_kw)
        self.cop, _ = self._performance("cop", cop, floor=LOWEST_COP)
        share = number(min_modulation, "min_modulation, a share of the capacity,", least=0, most=1)
        self._cost_per_start = quantity(cost_per_start, "cost_per_start", least=0)
        if not share and (switching or not ca.SX(self._cost_per_start).is_zero()):
            raise ModelError(
                f"{name!r} needs a min_modulation above 0 for `cost_per_start` or `switching`. Without one "
                "it could stay on and give no heat."
            )
        if share or min_source_c is not None or max_sink_c is not None:
            self.on = self._switch(switching)
            self._keep_within(self._min_source_c, max_sink_c)
        self.compressor_heat_kw = self._compressor(share, highest)
        backup = quantity(backup_kw, "backup_kw", least=0)
        self.backup_heat_kw = ca.SX(0)
        if not ca.SX(backup).is_zero():
            self.backup_heat_kw = self.control("backup_heat_kw", min=0, max=backup, guess=0, unit="kW")
        self.heat_kw = self.output("heat_kw", self.compressor_heat_kw + self.backup_heat_kw, unit="kW")
        drawn = self.compressor_heat_kw / self.cop + self.backup_heat_kw
        self.power_kw = self.output("power_kw", drawn, unit="kW")
        for port, given in self._given.items():
            if given is not None and port not in self:
                raise ModelError(
                    f"Neither the capacity nor the COP of {name!r} depends on {port}. Leave it out, or give "
                    "a DataFrame of source by sink temperature, or a function of both."
                )

    def start_cost(self, over: Problem | Result) -> Amount:
        """The price of all the compressor's starts: an expression for a problem, a number for a result."""
        check_over(over)
        if ca.SX(self._cost_per_start).is_zero():
            return 0.0
        price = self._cost_per_start
        if isinstance(over, Result) and isinstance(price, ca.SX):
            price = over[price]
        return price * over.starts(self.on)

    def _temperature(self, port: str) -> ca.SX:
        if port not in self:
            setattr(self, port, self._port(port, self._given[port], "°C"))
        return self[port]

    def _within_range(self, port: str) -> ca.SX:
        """A fit need not make sense in a cold in which the compressor is off."""
        temperature = self._temperature(port)
        if port == "source_c" and self._min_source_c is not None:
            return ca.fmax(temperature, self._min_source_c)
        return temperature

    def _performance(self, name: str, given: Any, floor: float | None = None) -> tuple[ca.SX, float | None]:
        """Declare the capacity or the COP. Also gives the most that it can be, if that is plain."""
        if isinstance(given, Mapping | pd.Series | pd.DataFrame):
            sheet = DataSheet.read(given, name)
            sheet.doubt(**self._given)
            ports = ["source_c"] if sheet.sinks is None else ["source_c", "sink_c"]
            value = sheet(*map(self._temperature, ports))
            return self.output(name, value, unit=_unit(name)), float(sheet.values.max())
        if callable(given):
            ports = ["source_c"] if takes_one(given) else ["source_c", "sink_c"]
            given = _called(given, name, *map(self._within_range, ports))
        value = quantity(given, name, above=0)
        if isinstance(value, float):
            return self.output(name, value, unit=_unit(name)), value
        # A fitted COP may cross zero outside its range, and the machine would then make electricity.
        return self.output(name, value, min=floor, unit=_unit(name)), None

    def _compressor(self, share: float, highest: float | None) -> ca.SX:
        """Limits in place of the product of `on` and a level keep the heat linear."""
        name = "compressor_heat_kw"
        available = self.capacity_kw * self.on if "on" in self else self.capacity_kw
        if share == 1:  # a held control could not follow a capacity that drifts
            return self.output(name, available, min=0, unit="kW")
        heat = self.control(name, min=0, max=highest, unit="kW")
        if not available.is_constant():
            self._limit("capacity", heat, available)
        if share:
            self._limit("min_modulation", share * available, heat)
        return heat

    def _keep_within(self, min_source_c: float | None, max_sink_c: float | None) -> None:
        slack = IDLE_RANGE_K * (1 - self.on)
        if min_source_c is not None:
            self._limit("min_source_c", min_source_c - slack, self._temperature("source_c"))
        if max_sink_c is not None:
            self._limit("max_sink_c", self._temperature("sink_c"), number(max_sink_c, "max_sink_c") + slack)


def _unit(name: str) -> str:
    return "kW" if name.endswith("_kw") else ""


def _called(function: Any, what: str, *temperatures: ca.SX) -> Any:
    try:
        return function(*temperatures)
    except (TypeError, RuntimeError) as error:
        raise ModelError(
            f"{what} must be a function of two temperatures, (source_c, sink_c), that works on expressions: "
            f"use casadi's fmin, fmax and if_else in place of Python's. It raised: {error}"
        ) from error
