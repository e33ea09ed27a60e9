"""Finds the weather among a table's columns, and converts it to pvlib's units."""

import re
from collections.abc import Mapping

import numpy as np

from ocp.errors import DataError, ModelError
from ocp.models.readers.table import Table
from ocp.support.checks import Array, listing, suggestion

# Other names for each column, in lower case and without separators.
NAMES = {
    "temp_air": "temperature2m|(air|outdoor|outside|ambient|drybulb)?temp(erature)?|drybulb|t2m|tamb|tair",
    "temp_dew": "dewpoint(2m|temperature)?",
    "relative_humidity": "relativehumidity2m|humidity|rh",
    "pressure": "(surface|atmospheric)pressure",
    "ghi": "shortwaveradiation|global(horizontal)?(irradiance|radiation)",
    "dni": "directnormal(irradiance|radiation)",
    "dhi": "diffuse(horizontal)?(irradiance|radiation)",
    "wind_direction": "winddirection10m",
    "wind_speed": "windspeed10m",
}
# Each unit's factor and offset; the first is pvlib's.
TEMPERATURE = {"°C": (1, 0), "°F": (5 / 9, -160 / 9), "K": (1, -273.15)}
ENERGY_J = {"Wh/m²": 3600, "kWh/m²": 3.6e6, "J/m²": 1, "kJ/m²": 1e3, "MJ/m²": 1e6, "J/cm²": 1e4}
LIGHT = {"W/m²": (1, 0), "kW/m²": (1000, 0), **{unit: (joules, 0) for unit, joules in ENERGY_J.items()}}
SPEEDS = {"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "mp/h": 0.44704, "kn": 1852 / 3600}
UNITS: dict[str, Mapping[str, tuple[float, float]]] = {
    "temp_air": TEMPERATURE,
    "temp_dew": TEMPERATURE,
    "relative_humidity": {"%": (1, 0)},
    "pressure": {"Pa": (1, 0), "hPa": (100, 0), "mbar": (100, 0), "kPa": (1000, 0)},
    **dict.fromkeys(("ghi", "dni", "dhi"), LIGHT),
    "wind_direction": {"°": (1, 0)},
    "wind_speed": {unit: (factor, 0) for unit, factor in SPEEDS.items()},
}
POSSIBLE = {
    **dict.fromkeys(("temp_air", "temp_dew"), (-95, 65)),
    **dict.fromkeys(("ghi", "dni", "dhi"), (-50, 2000)),
    "relative_humidity": (0, 110),
    "pressure": (30_000, 115_000),
    "wind_direction": (0, 360),
    "wind_speed": (0, 120),
}
MISSING_CODES = (-9999, -9900, -999.9, -999, -99.9, -99, 9999)


def find_columns(table: Table, asked: Mapping[str, str]) -> dict[str, str]:
    """The file's column for each of pvlib's names that it has."""
    chosen = {name: table.find(column, f"columns[{name!r}]") for name, column in asked.items()}
    stems = {column: _parts(column)[0] for column in table.columns if column not in chosen.values()}
    for name, others in NAMES.items():
        if name in chosen:
            continue
        for pattern in (name.replace("_", ""), others, f"({others})instant"):
            found = [column for column, stem in stems.items() if re.fullmatch(pattern, stem)]
            if len(found) > 1:
                raise DataError(
                    f"{table.name} has {name} in {listing(found)}. Choose with columns={{{name!r}: ...}}."
                )
            if found:
                chosen[name] = found[0]
                break
    if not chosen:
        raise DataError(
            f"{table.name} has no known weather among its columns {listing(table.columns)}. Name them, as in "
            f"columns={{'temp_air': {table.columns[-1]!r}}}."
        )
    return {name: chosen[name] for name in NAMES if name in chosen}


def read_column(table: Table, name: str, column: str, unit: str | None, step_s: float) -> Array:
    """A column in pvlib's unit. A sum of energy over `step_s` becomes its mean power."""
    stem, written = _parts(column)
    known, advice = UNITS[name], f"units={{{name!r}: ...}}"
    standard = next(iter(known))
    # A name such as "temperature" promises no unit, and 40 may be either °C or °F.
    if not (unit or written) and name.startswith("temp") and stem != name.replace("_", ""):
        raise DataError(
            f"{table.name}: the column {column!r} has no unit. Pass {advice} with one of {listing(known)}."
        )
    given = unit or written or standard
    unit = next((other for other in known if _spelling(other) == _spelling(given)), None)
    if unit is None:
        raise DataError(
            f"{table.name}: the unit {given!r} of {column!r} is unknown. Pass {advice} with one of "
            f"{listing(known)}."
        )
    raw = table.numbers(column)
    factor, offset = known[unit]
    values = raw * factor / (step_s if unit in ENERGY_J else 1) + offset
    least, most = POSSIBLE[name]
    impossible = (values < least) | (values > most)
    coded = np.isin(raw, MISSING_CODES) & (impossible | (raw < 0))
    coded |= np.isin(raw, (99.9, 999, 999.9, 99_999, 999_999)) & impossible
    for row in np.flatnonzero(impossible & ~coded)[:1]:
        raise DataError(
            f"{table.place(row)}: {raw[row]:g} {unit} in {column!r} is not possible. Empty the cell if it "
            f"means 'missing', or pass the right unit with {advice}."
        )
    return np.where(coded, np.nan, values)


def by_name(option: Mapping[str, str] | None, what: str) -> Mapping[str, str]:
    """An option that maps pvlib's names to text."""
    if option is None:
        return {}
    if not isinstance(option, Mapping) or not all(isinstance(value, str) for value in option.values()):
        raise ModelError(f"`{what}` must map names such as 'temp_air' to text; got {option!r:.80}.")
    for name in option:
        if name not in NAMES:
            raise ModelError(
                f"The keys of `{what}` are pvlib's names, not {name!r}. {suggestion(name, NAMES)}"
            )
    return option


def _parts(column: str) -> tuple[str, str]:
    """A header's name without separators, and its unit."""
    found = re.fullmatch(r"(.*?)\s*[\[(]([^\[(]*)[\])]", column) or re.fullmatch(
        r"(.*?)[ _](°?[CFK]|deg_?[CF]|w[_/]?m[2²]|%)", column, re.I
    )
    stem, unit = found.groups() if found else (column, "")
    return re.sub(r"[\W_]", "", stem.lower()), unit.strip()


def _spelling(unit: str) -> str:
    unit = unit.lower().replace("²", "2").replace("celsius", "c").replace("fahrenheit", "f")
    return re.sub(r"deg(rees?)?|[°ºâ\s^_/*·]|-(?=[12])", "", unit).replace("ms1", "ms")
