"""Finds the separator, the header and the rows of data among titles, notes and totals."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

from ocp.errors import DataError
from ocp.models.readers.dates import is_dated, text_of
from ocp.models.readers.numerals import is_numeral

Row = tuple[int, list[Any]]  # the line's number and its cells, without the empty ones at the end

SAMPLE = 300  # rows that decide the layout
SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma may also be a decimal mark, so it loses a tie
_TOTAL = re.compile(r"(grand )?(totaa?l|sum|gesamt|somme|average|mean|min|max)", re.I)
_UNIT = re.compile(r"[\[(].*[\])]|(\S+/)?[kMG]?Wh?(/\S+)?|°[CF]|%", re.I)


def split(lines: list[str], name: str) -> tuple[list[Row], str]:
    """The rows that are not blank, and the separator."""
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I) if lines else None
    sample = [line for line in lines[: 10 * SAMPLE] if line.strip()][:SAMPLE]
    separator = declared[1] if declared else _separator(sample, name)
    return list(_rows(lines, separator, name))[bool(declared) :], separator


def row_of(line: int, cells: list[Any]) -> Row:
    """Trim the cells, and leave out the empty ones at the end."""
    cells = [cell.strip() if isinstance(cell, str) else "" if cell is None else cell for cell in cells]
    while cells and cells[-1] == "":
        cells.pop()
    return line, cells


def arrange(rows: list[Row], name: str) -> tuple[list[Row], list[str], list[Row]]:
    """The title rows, the columns' names and the rows of data."""
    first, key = _first_data(rows[:SAMPLE], name)
    titles, body = rows[:first], rows[first:]
    header: list[Any] = []
    if titles and len(titles[-1][1]) > 1:
        header = titles.pop()[1]
    repeated = header
    if header and titles and len(titles[-1][1]) >= len(header) and _are_units(header, key):
        units = [f" ({unit})" if unit else "" for unit in (str(cell).strip("[]()") for cell in header)]
        repeated = titles.pop()[1]
        header = [f"{cell}{unit}" for cell, unit in zip(repeated, units + [""] * len(repeated), strict=False)]
    body = _without_notes(body, repeated)
    return titles, _names(header, body, name), body


def under_header(
    rows: list[Row], name: str, wanted: Collection[str]
) -> tuple[list[Row], list[str], list[Row]]:
    """As `arrange`, with the first row that holds a wanted name as the header, or else the first of all."""
    known = {label.lower() for label in wanted}
    holds = (at for at, (_, cells) in enumerate(rows) if known & {str(c).lstrip("# ").lower() for c in cells})
    at = next(holds, 0)
    header = rows[at][1] if rows else []
    body = _without_notes(rows[at + 1 :], header) if wanted else rows[at + 1 :]
    return rows[:at], _names(header, body, name), body


def _without_notes(body: list[Row], header: list[Any]) -> list[Row]:
    body = [row for row in body if row[1] != header and not str(row[1][0]).startswith("#")]
    while len(body) > 1 and _is_footer(body[-1][1]):
        body.pop()
    return body


def _names(header: list[Any], body: list[Row], name: str) -> list[str]:
    width = len(header) or max((len(cells) for _, cells in body), default=0)
    for line, cells in body:
        if len(cells) > width:
            raise DataError(
                f"{name}, line {line}, has {len(cells)} cells, but the header has {width}. Name every "
                "column; with decimal commas, quote the numbers or separate the cells with semicolons."
            )
    names: list[str] = []
    for position, cell in enumerate(header or [""] * width, 1):
        label = " ".join(text_of(cell).lstrip("#").split()) or f"column {position}"
        names.append(f"{label} (column {position})" if label in names else label)
    return names


def _rows(lines: list[str], separator: str, name: str) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            # A header may be wrapped inside its quotes, but a stray quote would swallow rows of data.
            if reader.line_num > done + 1 and any(
                line[:1].isdigit() for line in lines[done + 1 : reader.line_num]
            ):
                raise csv.Error("a quotation mark is not closed")
            row = row_of(done + 1, cells)
            done = reader.line_num
            if row[1]:
                yield row
    except csv.Error as error:
        raise DataError(f"{name}, line {done + 1}, cannot be split into cells: {error}.") from None


def _separator(sample: list[str], name: str) -> str:
    def score(separator: str) -> int:
        rows = [cells for line in sample for _, cells in _rows([line[:20_000]], separator, name)]
        return sum(len(row) > 1 and any(is_dated(c) or is_numeral(c) for c in row[:20]) for row in rows)

    scores = {separator: score(separator) for separator in SEPARATORS[:-1]}
    best = max(scores.values())
    if not best:
        return "," if any("," in line for line in sample) or not score(" ") else " "
    return next(separator for separator, count in scores.items() if count > best / 2)


def _first_data(rows: list[Row], name: str) -> tuple[int, int]:
    """The position of the first row of data, and of the column that shows it to be one."""
    dated = [next((at for at, cell in enumerate(cells[:20]) if is_dated(cell)), None) for _, cells in rows]
    numeric = [2 * sum(map(is_numeral, cells[:20])) > len(cells[:20]) for _, cells in rows]
    counts = Counter(at for at in reversed(dated) if at is not None)
    if counts and 2 * counts.total() >= sum(numeric):
        key = counts.most_common(1)[0][0]
        is_data = [at == key for at in dated]
    elif any(numeric):
        key = 0
        width = Counter(len(row[1]) for row, yes in zip(rows, numeric, strict=True) if yes).most_common(1)[0][
            0
        ]
        is_data = [yes and len(row[1]) >= width for row, yes in zip(rows, numeric, strict=True)]
    else:
        start = f" It starts with {' '.join(map(str, rows[0][1]))!r:.80}." if rows else " It is empty."
        raise DataError(f"{name} has no rows of times, such as 2025-07-19 14:00, and numbers.{start}")

    def is_title(at: int) -> bool:
        """A date above the header, as in "Exported;2025-07-19"."""
        header_follows = any(_is_header(cells, len(rows[at][1])) for _, cells in rows[at + 1 : at + 12])
        return header_follows and not any(map(is_numeral, rows[at][1])) and not all(is_data[at : at + 4])

    first = next((at for at, yes in enumerate(is_data) if yes and not is_title(at)), is_data.index(True))
    # A row with a mistyped date, or with empty cells, is still data and must not pass for the header.
    while first and _is_damaged(rows[first - 1][1], key, rows[first - 2][1] if first > 1 else []):
        first -= 1
    return first, key


def _is_header(cells: list[Any], width: int) -> bool:
    wide = len(cells) >= max(width, 2) and not _TOTAL.match(str(cells[0]))
    return wide and not any(is_dated(cell) or is_numeral(cell) for cell in cells)


def _is_damaged(cells: list[Any], key: int, above: list[Any]) -> bool:
    if len(cells) <= key or not any(map(is_numeral, cells)):
        return False
    # pandas heads an unnamed series with 0.
    unnamed = str(cells[-1]) == str(len(cells) - 2)
    return str(cells[key])[:1].isdigit() or (_is_header(above, len(cells)) and not unnamed)


def _are_units(cells: list[Any], key: int) -> bool:
    others = [str(cell) for at, cell in enumerate(cells) if at != key and cell != ""]
    bare = len(cells) <= key or not re.search("time|dat|zeit", str(cells[key]), re.I)
    return bare and bool(others) and all(map(_UNIT.fullmatch, others))


def _is_footer(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    label = text_of(filled[0])
    if _TOTAL.match(label):
        return not any(map(is_dated, filled[:2]))
    return not label[:1].isdigit() and not is_dated(label) and not any(map(is_numeral, filled))
