"""Turns a record of OpenEI's Utility Rate Database into a tariff's arguments."""

import itertools
import re
from typing import Any, TypeVar

import numpy as np

from ocp.errors import DataError, ModelError
from ocp.models.tariffs.periods import DAYS, DemandCharge, Period, Recurring, Window
from ocp.models.tariffs.urdb_record import Record
from ocp.signals import HOUR
from ocp.support.checks import Array

R = TypeVar("R", bound=Recurring)

# Keys that describe a tariff, say who may take it, price further meters, or only qualify a refused key.
HARMLESS = re.compile(
    r"_id|label|uri|revisions|approved|is_?default|eiaid|(start|end|effective)date|latest_update|country"
    r"|super[cs]edes|sector|servicetype|description|source(parent|reference)?|.*comments|phasewiring"
    r"|peakkw(capacity|husage)(min|max|history)|(min|max)(demand|energy)|(demand|energy|service)(min|max)"
    r"|demandunits|voltage(minimum|maximum|category)|fixedchargeeaaddl|minchargeunits|lookback(months|range)"
    r"|coincident(rate)?(units?|sched(ule)?)"
)
NOT_MODELLED = {
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a demand ratchet",
    "coincidentratestructure": "coincident demand",
    "coincidentratestrux": "coincident demand",
    "demandreactivepowercharge": "a charge for reactive power",
    "mincharge": "a minimum charge",
    "minmonthlycharge": "a minimum charge",
    "annualmincharge": "a minimum charge",
}
# The unit of an energy tier is that of its upper limit. Its price is always per kWh.
TIER_UNITS = re.compile(r"kwh(/(kw|kva|hp))?( daily)?")
FIXED = {"day": ("fixed_per_day", 1), "month": ("fixed_per_month", 1), "year": ("fixed_per_month", 12)}


def read_urdb(
    path: Any, ignore: Any, label: str | None, export_price: Any
) -> tuple[dict[str, Any], dict[str, str]]:
    """The arguments of a `Tariff`, and the items that were ignored, each with what that means."""
    names = [ignore] if isinstance(ignore, str) else ignore
    if not isinstance(names, list | tuple | set) or not all(isinstance(name, str) for name in names):
        raise ModelError(f"`ignore` must be a list of names; got {ignore!r:.60}.")
    reader = _Reader(Record(path, label))
    arguments = reader.arguments(export_price)
    if refused := [name for name in reader.unmodelled if name not in map(str.lower, names)]:
        raise DataError(
            f"{path} has items that would change the bill and are not modelled. To go on as the brackets "
            f"say, pass ignore={list(reader.unmodelled)}."
            + "".join(f"\n  {name} ({reader.unmodelled[name]})" for name in refused)
        )
    return arguments, reader.unmodelled


class _Reader:
    def __init__(self, record: Record) -> None:
        self._record = record
        self.unmodelled: dict[str, str] = {}

    def arguments(self, export_price: Any) -> dict[str, Any]:
        record = self._record
        name = ": ".join(filter(None, (str(record.take(key, "")) for key in ("utility", "name"))))
        arguments = {"name": name, **self._energy(export_price), **self._demand(), **self._fixed()}
        # What is left was not understood, so any figure in it may be a price.
        for key, value in record.fields.items():
            if not HARMLESS.fullmatch(key) and _has_figure(value):
                meaning = NOT_MODELLED.get(key, f"may hold prices: {value!r:.80}")
                self.unmodelled[key] = f"{meaning}; left out"
        return arguments

    def _energy(self, export_price: Any) -> dict[str, Any]:
        record = self._record
        rates = self._structure("energyratestructure")
        if not rates:
            raise record.error(
                "there is no energyratestructure, so energy has no price. Download it with detail=full"
            )
        table = self._table("energy", len(rates))
        key = "fueladjustmentsmonthly"
        fuel = np.array([record.number(v, key) for v in record.entries(record.take(key, [0] * 12), 12, key)])
        buying, selling = [], []
        for index, (rate, sell) in enumerate(rates):
            name, cells = f"period {index}", table == index
            for extra in np.unique(fuel):
                buying += _within(Period(rate + extra, name=name), cells & (fuel == extra)[:, None])
            selling += _within(Period(sell, name=name), cells)
        sells = any(period.price for period in selling)
        rule = str(record.take("dgrules", "Net Metering" if record.take("usenetmetering") is True else ""))
        netted = rule.lower() == "net metering"
        if not netted and rule.lower() not in ("", "net billing instantaneous"):
            self.unmodelled["dgrules"] = f"{rule}; imports and exports are netted at each instant instead"
        elif netted and sells and export_price is None:
            self.unmodelled["dgrules"] = "net metering beside `sell` prices; all exports earn `sell`"
        if export_price is None and (sells or not netted):
            export_price = selling if sells else Period(0, name="no price in the file")
        return {"price": buying, "export_price": export_price}

    def _demand(self) -> dict[str, Any]:
        record, charges = self._record, []
        for kind, structure, unit_key in (
            ("flat", "flatdemandstructure", "flatdemandunit"),
            ("period", "demandratestructure", "demandrateunit"),
        ):
            rates = [rate for rate, _ in self._structure(structure)]
            unit = str(record.take(unit_key, record.fields.get("demandunits", "kW")))
            table = self._months(len(rates)) if kind == "flat" else self._table("demand", len(rates))
            for index, rate in enumerate(rates):
                if rate < 0 and (table == index).any():
                    self.unmodelled[f"{structure}.negative"] = "a credit for demand; left out"
                elif rate > 0 and (table == index).any():
                    charges += _within(DemandCharge(rate, name=f"{kind} {index}"), table == index)
                    if unit.lower() != "kw":
                        self.unmodelled[unit_key] = f"demand in {unit}; priced per kW and month instead"
        minutes = record.number(record.take("demandwindow", 0), "demandwindow") or 15
        if minutes < 1 or 60 % minutes:
            if charges:
                self.unmodelled["demandwindow"] = f"{minutes:g} min does not divide an hour; 15 min is used"
            minutes = 15
        return {"demand_charges": charges, "demand_interval": f"{minutes:g}min"}

    def _fixed(self) -> dict[str, float]:
        record, key = self._record, "fixedchargefirstmeter"
        amount, unit = record.number(record.take(key, 0), key), record.take("fixedchargeunits")
        monthly = record.number(record.take("fixedmonthlycharge", 0), "fixedmonthlycharge")
        if not amount:
            return {"fixed_per_month": monthly}
        argument, parts = FIXED.get(str(unit).lower().rpartition("/")[2].strip(), ("", 0))
        if not argument:
            self.unmodelled[key] = f"fixedchargeunits is {unit!r}, not per day, month or year; left out"
            return {"fixed_per_month": monthly}
        if monthly and (argument, amount / parts) != ("fixed_per_month", monthly):
            self.unmodelled["fixedmonthlycharge"] = f"differs from {key}; left out"
        return {argument: amount / parts}

    def _structure(self, key: str) -> list[tuple[float, float]]:
        """Each period's price, and its price for exports."""
        periods = self._record.take(key, [])
        if not isinstance(periods, list):
            raise self._record.error(f"{key} is {periods!r:.40}; expected a list of periods")
        rates = []
        for index, tiers in enumerate(periods):
            if isinstance(tiers, dict) and len(tiers) == 1 and next(iter(tiers)).endswith("Tiers"):
                (tiers,) = tiers.values()
            if not (isinstance(tiers, list) and tiers and all(isinstance(tier, dict) for tier in tiers)):
                raise self._record.error(f"{key}[{index}] is {tiers!r:.40}; expected a list of tiers")
            prices = [self._tier(tier, key, f"{key}[{index}][{n}]") for n, tier in enumerate(tiers)]
            if len(set(prices)) > 1:
                self.unmodelled[f"{key}.tiers"] = "prices in tiers; the first tier is used throughout"
            rates.append(prices[0])
        return rates

    def _tier(self, tier: dict[str, Any], key: str, where: str) -> tuple[float, float]:
        fields = {name.strip().lower(): value for name, value in tier.items()}
        fields = {name: value for name, value in fields.items() if value is not None or name == "rate"}
        is_energy, unit = key == "energyratestructure", fields.pop("unit", None)
        if is_energy and not fields.keys() & {"rate", "adj"}:
            raise self._record.error(f"{where} has no rate. Write 0 if the energy is free")
        if unit and not (TIER_UNITS.fullmatch(str(unit).lower()) if is_energy else str(unit).lower() == "kw"):
            self.unmodelled[f"{key}.unit"] = f"{unit}; read as {'kWh' if is_energy else 'kW'}"
        rate, adj = (self._record.number(fields.pop(name, 0), f"{where}.{name}") for name in ("rate", "adj"))
        sell = self._record.number(fields.pop("sell", 0), f"{where}.sell") if is_energy else 0.0
        for name, value in fields.items():
            if name != "max" and _has_figure(value):
                self.unmodelled[f"{key}.{name}"] = f"may hold prices: {value!r:.80}; left out"
        return round(rate + adj, 12), sell

    def _table(self, kind: str, periods: int) -> Array:
        """The period that applies, by weekday or weekend, month and hour."""
        record, table = self._record, np.zeros((2, 12, 24), dtype=int)
        keys = f"{kind}weekdayschedule", f"{kind}weekendschedule"
        if periods <= 1 and not record.fields.keys() & keys:
            return table
        for days, key in enumerate(keys):
            if not periods:
                self._expect_no_periods(key)
                continue
            for month, row in enumerate(record.entries(record.take(key), 12, key)):
                table[days, month] = record.positions(row, 24, periods, f"{key}[{month}]")
        return table

    def _months(self, periods: int) -> Array:
        """The same table for charges that depend only on the month."""
        key, months = "flatdemandmonths", [0] * 12
        if not periods:
            self._expect_no_periods(key)
        elif periods > 1 or key in self._record.fields:
            months = self._record.positions(self._record.take(key), 12, periods, key)
        return np.broadcast_to(np.array(months)[:, None], (2, 12, 24))

    def _expect_no_periods(self, key: str) -> None:
        if _has_figure(self._record.take(key)):
            self.unmodelled[key] = "names periods that have no prices; left out"


def _within(item: R, cells: Array) -> list[R]:
    """The item, limited to these cells of a table; nothing if there are none."""
    item._windows = []
    for days, by_month in zip((DAYS["weekdays"], DAYS["weekends"]), cells, strict=True):
        for hours in np.unique(by_month[by_month.any(axis=1)], axis=0):
            months = np.flatnonzero((by_month == hours).all(axis=1)) + 1
            ends = (HOUR * np.flatnonzero(np.diff(hours, prepend=False, append=False))).tolist()
            item._windows.append(Window(tuple(months.tolist()), days, tuple(itertools.pairwise(ends))[::2]))
    return [item] if item._windows else []


def _has_figure(value: Any) -> bool:
    """Whether there is a number other than zero anywhere in this, also within text."""
    pending = [value]
    while pending:
        part = pending.pop()
        if isinstance(part, dict | list):
            pending += part.values() if isinstance(part, dict) else part
        elif re.search("[1-9]", str(part)):
            return True
    return False
