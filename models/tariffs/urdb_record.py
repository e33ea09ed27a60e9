"""Finds one tariff's record in a JSON file of the Utility Rate Database, and checks its values."""

import json
import math
import os
from pathlib import Path
from typing import Any
from unicodedata import normalize

from ocp.errors import DataError
from ocp.support.checks import is_number, listing

MOST_BYTES = 20_000_000
# The database's bulk download spells some of the web service's keys differently.
ALIASES = {
    "energyratestrux": "energyratestructure",
    "demandratestrux": "demandratestructure",
    "flatdemandstrux": "flatdemandstructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
    "ratename": "name",
    "utilityname": "utility",
}


class Record:
    """A tariff's fields by lower-case key. Those that have been taken are no longer in `fields`."""

    def __init__(self, path: Any, label: str | None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"from_urdb takes the path of a JSON file; got a {type(path).__name__}.")
        self.path = Path(path)
        self.fields: dict[str, Any] = {}
        for spelling, value in self._choose(self._load(), label).items():
            key = ALIASES.get(spelling.strip().lower(), spelling.strip().lower())
            if value not in (None, "", []):
                self._add(self.fields, key, value)

    def error(self, fault: str) -> DataError:
        return DataError(f"In {self.path}, {fault}.")

    def take(self, key: str, default: Any = None) -> Any:
        return self.fields.pop(key, default)

    def number(self, value: Any, where: str) -> float:
        """A finite number, which may be written as text."""
        try:
            if (is_number(value) or isinstance(value, str)) and math.isfinite(float(value)):
                return float(value)
        except (OverflowError, ValueError):
            pass
        raise self.error(f"{where} is {value!r:.40}; expected a number")

    def entries(self, value: Any, count: int, where: str) -> list[Any]:
        """A list of this length."""
        if isinstance(value, list) and len(value) == count:
            return value
        found = f"has {len(value)} entries" if isinstance(value, list) else f"is {value!r:.40}"
        raise self.error(f"{where} {'is missing' if value is None else found}; expected a list of {count}")

    def positions(self, value: Any, count: int, periods: int, where: str) -> list[int]:
        """A list of `count` periods, each numbered from 0."""
        found = [self.number(v, f"{where}[{i}]") for i, v in enumerate(self.entries(value, count, where))]
        for index, period in enumerate(found):
            if period not in range(periods):
                raise self.error(f"{where}[{index}] is {period:g}, but the periods are 0 to {periods - 1}")
        return [int(period) for period in found]

    def _load(self) -> Any:
        try:
            with self.path.open("rb") as file:
                data = file.read(MOST_BYTES + 1)
        except (OSError, ValueError) as error:
            raise DataError(f"{self.path} cannot be read: {getattr(error, 'strerror', error)}.") from None
        if len(data) > MOST_BYTES:
            raise DataError(f"{self.path} is over {MOST_BYTES // 10**6} MB. Save the one tariff on its own.")
        try:
            # Only names and comments can hold other than ASCII, so a wrong code page changes no price.
            try:
                return json.loads(data, object_pairs_hook=self._object)
            except UnicodeDecodeError:
                return json.loads(data.decode("cp1252", "replace"), object_pairs_hook=self._object)
        except (RecursionError, ValueError) as error:
            raise DataError(f"{self.path} is not JSON: {error}. Download the tariff as JSON.") from None

    def _object(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            self._add(found, key, normalize("NFKC", value).strip() if isinstance(value, str) else value)
        return found

    def _add(self, fields: dict[str, Any], key: str, value: Any) -> None:
        if key in fields and fields[key] != value:
            raise self.error(f"{key} is given twice, with different values")
        fields[key] = value

    def _choose(self, data: Any, label: str | None) -> dict[str, Any]:
        if isinstance(data, dict) and "error" in data:
            raise self.error(f"the database reports an error instead of a tariff: {data['error']!s:.120}")
        items = data.get("items", data) if isinstance(data, dict) else data
        items = items if isinstance(items, list) else [items]
        if not items or not all(isinstance(item, dict) for item in items):
            raise self.error("there is no tariff; expected a URDB record, or a list of them under 'items'")
        chosen = [item for item in items if label in (None, _label(item))]
        if len(chosen) != 1:
            fault = f"{len(chosen)} tariffs" + ("" if label is None else f" labelled {label!r}")
            if chosen and all(_label(item) == _label(chosen[0]) for item in chosen):
                raise self.error(f"there are {fault}, which no label tells apart. Keep only one in the file")
            raise self.error(f"there are {fault}. Choose one with label=: {listing(map(_label, items))}")
        return chosen[0]


def _label(item: dict[str, Any]) -> Any:
    label = item.get("label", item.get("_id"))
    return label.get("$oid") if isinstance(label, dict) else label
