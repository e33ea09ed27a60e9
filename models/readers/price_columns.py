"""Picks the rows and the column of one bidding zone from a table of prices."""

import re
from dataclasses import replace

from ocp.errors import DataError
from ocp.models.readers import units
from ocp.models.readers.series import numeric_columns
from ocp.models.readers.table import Table
from ocp.models.readers.time_columns import time_columns
from ocp.support.checks import listing

# SMARD heads its columns with these names, in German or in English.
COUNTRIES = {
    "DE-LU": ("DE", "Deutschland/Luxemburg", "Germany/Luxembourg", "Deutschland", "Germany"),
    "DE-AT-LU": (),
    "AT": ("Österreich", "Austria"),
    "BE": ("Belgien", "Belgium"),
    "CH": ("Schweiz", "Switzerland"),
    "CZ": ("Tschechien", "Czech Republic"),
    "DK1": ("Dänemark 1", "Denmark 1"),
    "DK2": ("Dänemark 2", "Denmark 2"),
    "ES": ("Spain",),
    "FR": ("Frankreich", "France"),
    "HU": ("Ungarn", "Hungary"),
    "IT-North": ("Italien (Nord)", "Northern Italy"),
    "NL": ("Niederlande", "Netherlands"),
    "NO2": ("Norwegen 2", "Norway 2"),
    "PL": ("Polen", "Poland"),
    "PT": ("Portugal",),
    "SE4": ("Schweden 4", "Sweden 4"),
    "SI": ("Slowenien", "Slovenia"),
}
_ZONE_COLUMN = re.compile(r"(price|bidding)?[ _]?(area|zone)|country|region|mapcode", re.I)


def zone_key(name: str) -> str:
    """One spelling for a zone, whether it is given as a code, a country or a column's name."""

    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", text.upper())

    key = letters(re.split(r"\[|\([^)]*Wh", name.removeprefix("BZN|"))[0])
    return next((letters(code) for code, names in COUNTRIES.items() if key in map(letters, names)), key)


def rows_of_zone(table: Table, zone: str | None, sequence: int | None) -> tuple[Table, str | None]:
    """The rows of one zone and auction, and the zone's name if the file gives it apart from the prices."""
    label = next((column for column in table.columns if column.startswith("BZN|")), None)
    found = [label] if label else []
    if holder := next(filter(_ZONE_COLUMN.fullmatch, table.columns), None):
        names = table.cells[holder].map(str)
        found = [name for name in names.unique() if name]
    chosen = [name for name in found if zone is None or zone_key(name) == zone_key(zone)]
    if found and len(chosen) != 1:
        asked = "" if zone is None else f", not {zone!r}"
        raise DataError(f"{table.name} has prices for {listing(found, 20)}{asked}. Choose with zone=.")
    if holder and len(found) > 1:
        table = replace(table, cells=table.cells[names == chosen[0]])
    return _rows_of_auction(table, sequence), chosen[0] if chosen else None


def price_column(table: Table, zone: str | None, column: str | None) -> str:
    """The column of prices; `zone` chooses among several."""
    if column is not None:
        return table.find(column)
    times = list(time_columns(table))
    others = [name for name in table.columns if name not in times]
    if zone is not None:
        named = [name for name in others if zone_key(name) == zone_key(zone)]
        token = rf"(?<![a-z0-9]){re.escape(zone)}(?![a-z0-9])"
        named = named or [n for n in others if re.search(token, n, re.I) and zone_key(n) not in _codes()]
        named = [name for name in named if units.names_price(name)] or named
        if len(named) == 1:
            return named[0]
        raise DataError(
            f"{table.name} has no single column for zone={zone!r} among {listing(others, 20)}. Name one with "
            "column=, or leave out zone= if the file has one price."
        )
    found = numeric_columns(table, times)
    found = [name for name in found if units.names_price(name)] or found
    if len(found) == 1:
        return found[0]
    if not found:
        raise DataError(f"{table.name} has no prices in the columns {listing(others)}.")
    names = listing((name.split(" [")[0] for name in found), 20)
    raise DataError(f"{table.name} has prices in the columns {names}. Choose one with zone= or column=.")


def _codes() -> set[str]:
    # "DE" must not match "DE/AT/LU", nor the mean of its neighbours, "Anrainer DE/LU".
    return {*map(zone_key, COUNTRIES), "ANRAINERDELU", "DELUNEIGHBOURS"}


def _rows_of_auction(table: Table, sequence: int | None) -> Table:
    """ENTSO-E lists two day-ahead auctions for some zones, as Sequence 1 and Sequence 2."""
    cells = table.cells["Sequence"] if "Sequence" in table.columns else table.cells.iloc[:0, 0]
    numbers = cells.map(lambda cell: re.sub(r"\D", "", str(cell)))
    found = sorted(set(numbers) - {""})
    if not found or (sequence is None and len(found) == 1):
        return table
    if str(sequence) not in found:
        raise DataError(
            f"{table.name} has the prices of auctions with the sequence numbers {', '.join(found)}. "
            f"Choose one, such as sequence={found[0]}."
        )
    return replace(table, cells=table.cells[numbers.isin(["", str(sequence)])])
