"""Chooses rows in a file that has several for each time, such as one for each register."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ocp.errors import DataError, ModelError
from ocp.models.readers.numerals import is_numeral
from ocp.models.readers.table import Table
from ocp.support.checks import listing


def chosen_rows(table: Table, rows: Mapping[str, Any] | None) -> Table:
    """The rows that have, in each of these columns, the value or one of the values."""
    if rows is None:
        return table
    if not isinstance(rows, Mapping):
        raise ModelError(f"rows must be like {{'Register': 'Import'}}; got {rows!r:.60}.")
    cells = table.cells
    for key, wanted in rows.items():
        column = table.find(key, "rows")
        several = isinstance(wanted, list | tuple | set | frozenset)
        values = [str(value) for value in (wanted if several else [wanted])]
        texts = cells[column].map(str)
        seen = list(texts.unique())
        if absent := [value for value in values or ["[]"] if value not in seen]:
            raise DataError(
                f"{table.name} has no row with {absent[0]!r} in column {column!r}. In rows=, choose among "
                f"{listing(seen, 20)}."
            )
        cells = cells[texts.isin(values)]
    return replace(table, cells=cells)


def choice_between(table: Table, one: int, other: int) -> str | None:
    """Advice on `rows=`, if a column of labels tells these two rows apart."""
    found = []
    for column in table.columns:
        cells = table.cells[column].map(str)
        first, second, seen = cells.iloc[one], cells.iloc[other], list(cells.unique())
        numeric = any(map(is_numeral, seen[:20]))
        # Numbers are labels only if they keep coming back, as those of channels do.
        labels = not numeric or (all(map(str.isdigit, seen)) and 2 * len(seen) <= len(cells))
        if first and second and first != second and len(seen) <= 20 and labels:
            found.append((numeric, column, first, seen))
    if not found:
        return None
    _, column, first, seen = min(found, key=lambda each: each[0])
    return (
        f"Column {column!r} has {listing(seen, 20)}: choose a value or a list of them, such as "
        f"rows={ {column: first}!r}."
    )
