"""Numbers as people write them, with either decimal mark and with thousands separators."""

import math
import re
import unicodedata
from typing import Any

from ocp.support.checks import is_number

MISSING = frozenset({"", "-", "--", "–", "—", "n/a", "n/e", "na", "nan", "#n/a", "null"})

_SPELLING = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_MINUS = str.maketrans("−–", "--")
_DIGITS = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def is_missing(cell: Any) -> bool:
    """Whether the cell is empty or says that there is no value."""
    return isinstance(cell, str) and cell.lower() in MISSING


def value_of(cell: Any, decimal: str) -> float | None:
    """The cell's value with this decimal mark: NaN if it is missing, None if it is no finite number."""
    if not isinstance(cell, str):
        return float(cell) if is_number(cell) else None
    if is_missing(cell):
        return math.nan
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_MINUS)
    if text.endswith("-") or (text[0], text[-1]) == ("(", ")"):  # as accounting programs write negatives
        text = "-" + text[:-1].removeprefix("(")
    if not _SPELLING[decimal].fullmatch(text):
        return None
    value = float(text.translate(_DIGITS[decimal]))
    return value if math.isfinite(value) else None


def is_numeral(cell: Any) -> bool:
    """Whether the cell is a number with one decimal mark or the other."""
    return not is_missing(cell) and any(value_of(cell, mark) is not None for mark in ".,")


def mark_shown(cell: Any) -> str | None:
    """The decimal mark, if the cell is a number with only one of the two."""
    point, comma = value_of(cell, "."), value_of(cell, ",")
    return None if (point is None) == (comma is None) else "." if comma is None else ","
