"""Reads a text file or a spreadsheet as a table of cells, however it was saved."""

from __future__ import annotations

import codecs
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError
from ocp.models.readers.layout import SAMPLE, Row, arrange, row_of, split, under_header
from ocp.models.readers.numerals import mark_shown, value_of
from ocp.support.checks import Array, choice, listing, suggestion
from ocp.support.files import FilePath

MAX_BYTES = 50 * 10**6
MAX_UNPACKED_BYTES = 200 * 10**6
MAX_LINES = 1_100_000  # a full sheet, or two years of minutes
MAX_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Table:
    """The rows under a header.

    `cells` is indexed by line number, and holds trimmed text ("" where empty) or a spreadsheet's own
    values. `title_lines` are the lines above the header that are not blank. A column without a name is
    called "column 1" and so on. `separator` is empty for a spreadsheet.
    """

    name: str
    cells: pd.DataFrame
    title_lines: list[str]
    separator: str = ""
    decimal: str | None = None

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, column: Any, argument: str = "column") -> str:
        """The column of this name, ignoring case and a unit in brackets if that leaves only one."""
        if isinstance(column, str) and column in self.columns:
            return column
        wanted = " ".join(str(column).lower().split())
        near = [c for c in self.columns if wanted in (c.lower(), re.split(r" ?[\[(]", c.lower())[0])]
        if len(near) == 1:
            return near[0]
        hint = f"Did you mean one of {listing(near)}?" if near else suggestion(column, self.columns)
        raise DataError(f"{self.name} has no column for {argument}={column!r}. {hint}")

    def stated(self, label: str) -> list[str]:
        """What the file says under a label (a pattern): in a column, or above the header."""
        named = re.compile(label, re.I).fullmatch
        found = [str(cell) for column in filter(named, self.columns) for cell in self.cells[column].unique()]
        rows = [line.split(self.separator or ",") for line in self.title_lines]
        for row, below in zip(rows, [*rows[1:], []], strict=False):
            # A small table of its own, whose last cells may be empty.
            if len(row) > 2 and (len(below) == len(row) or (2 < len(below) < len(row) and not named(row[0]))):
                found += [value for key, value in zip(row, below, strict=False) if named(key)]
            elif beside := re.search(rf"\b(?:{label})[\s:=]+(\S+)", " ".join(row), re.I):
                found.append(beside[1])
        return [text for text in found if text]

    def place(self, row: int) -> str:
        """The file and the line of the row at this position, for a message."""
        return f"{self.name}, line {self.cells.index[row]}"

    def numbers(self, column: str) -> Array:
        """One float for each row; NaN where the cell is empty or a mark such as "-" or "N/A"."""
        cells = self.cells[self.find(column)].tolist()
        distinct = list(dict.fromkeys(cells))
        mark = self.decimal or self._decimal_mark(column, cells, distinct)
        values = {cell: value_of(cell, mark) for cell in distinct}
        for cell, value in values.items():
            if value is None:
                hint = ". Correct it, or leave the cell empty"
                if shown := mark_shown(cell):
                    hint = f" with the decimal mark {mark!r}. Correct it, or pass decimal={shown!r}"
                place = self.place(cells.index(cell))
                raise DataError(f"{place}: {cell!r:.60} in column {column!r} is not a number{hint}.")
        return np.array([values[cell] for cell in cells], dtype=float)

    def _decimal_mark(self, column: str, cells: list[Any], distinct: list[Any]) -> str:
        marked = [cell for cell in distinct if isinstance(cell, str) and ("." in cell or "," in cell)]
        if shown := next(filter(None, map(mark_shown, marked)), None):
            return shown
        doubtful = [cell for cell in marked if value_of(cell, ".") is not None]
        if not doubtful:
            return "."
        elsewhere = {mark_shown(cell) for cell in self.cells.head(SAMPLE).to_numpy().ravel()}
        if len(marks := [mark for mark in ".," if mark in elsewhere]) == 1:
            return marks[0]
        if self.separator == "," and not any("," in cell for cell in doubtful):
            return "."
        cell = doubtful[0]
        raise DataError(
            f"{self.place(cells.index(cell))}: {cell!r} in column {column!r} may be {value_of(cell, '.'):g} "
            f"or {value_of(cell, ','):g}. Pass decimal='.' or decimal=',' to say which is the decimal mark."
        )


def read_lines(path: FilePath) -> list[str]:
    """The lines of a text file in UTF-8, UTF-16, Windows-1252 or Latin-1, without their ends."""
    return _lines(_read_bytes(path), Path(path).name)


def is_spreadsheet(path: FilePath) -> bool:
    """Whether the file is packed as an xlsx workbook is, whatever its name."""
    return _read_bytes(path, 4) == b"PK\x03\x04"


def read_table(
    path: FilePath,
    *,
    header: Collection[str] = (),
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Table:
    """The table in a CSV file or in a sheet (by name, or by position from 0) of an xlsx workbook.

    The first row names the columns, and all others are data. With `header`, the first row that holds one of
    those names does, and titles, lines that begin with "#" and closing totals are passed over. The result has
    `columns`, `numbers(column)`, and `place(row)` for messages.
    """
    wanted = [header] if isinstance(header, str) else header
    return read_export(path, sheet, decimal, lambda rows, name: under_header(rows, name, wanted))


def read_export(
    path: FilePath, sheet: str | int | None, decimal: str | None, arrange: Callable = arrange
) -> Table:
    """The like for a file of times and numbers, whose header is found by where those begin."""
    if decimal is not None:
        choice(decimal, "decimal", (".", ","))
    spreadsheet, name = is_spreadsheet(path), Path(path).name
    if spreadsheet:
        rows, separator = _sheet_rows(_read_bytes(path), name, sheet), ""
    elif sheet is not None:
        raise DataError(f"{name} is a text file and has no sheets. Leave out sheet={sheet!r}.")
    else:
        rows, separator = split(read_lines(path), name)
    titles, columns, body = arrange(rows, name)
    if not 0 < len(body) * len(columns) <= MAX_CELLS:
        raise DataError(
            f"{name} has {len(body) * len(columns):,} cells of data; expected 1 to {MAX_CELLS:,}."
        )
    padded = [cells + [""] * (len(columns) - len(cells)) for _, cells in body]
    frame = pd.DataFrame(padded, pd.Index([line for line, _ in body], name="line"), columns, dtype=object)
    title_lines = [(separator or ",").join(map(str, cells)) for _, cells in titles]
    return Table(name, frame, title_lines, separator, decimal)


def _read_bytes(path: FilePath, most: int = MAX_BYTES) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file; got a {type(path).__name__}.")
    try:
        file = Path(path).expanduser()
        if not file.is_file():
            fault = "is not a file" if file.exists() else "does not exist"
            raise DataError(f"{os.fspath(path)!r:.300} {fault}. Give the path of a file on this computer.")
        if (size := file.stat().st_size) > MAX_BYTES:
            raise DataError(
                f"{file.name} has {size / 1e6:,.1f} MB; the limit is {MAX_BYTES / 1e6:g} MB. "
                "Export a shorter period or fewer columns."
            )
        with file.open("rb") as stream:
            return stream.read(most)
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"{os.fspath(path)!r:.300} cannot be read: {error!s:.100}.") from None


def _lines(data: bytes, name: str) -> list[str]:
    start = data[:200]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 3 * start.count(0) > len(start):
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    else:
        data, encodings = data.removeprefix(codecs.BOM_UTF8), ["utf-8", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" in text and re.search("[\1-\10]", text[:2000]):
            break
        text = text.replace("\0", "")  # padding in fixed-width exports
        # Not splitlines: it also breaks at characters that Latin-1 text may hold.
        text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if text.count("\n") > MAX_LINES:
            raise DataError(f"{name} has more than {MAX_LINES:,} lines. Export a shorter period.")
        return text.rstrip("\x1a").removesuffix("\n").split("\n") if text else []
    raise DataError(f"{name} is not a text file. Unpack it, or save it as CSV or xlsx (not xls).")


def _sheet_rows(data: bytes, name: str, sheet: str | int | None) -> list[Row]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_UNPACKED_BYTES:
            raise DataError(
                f"{name} unpacks to over {MAX_UNPACKED_BYTES / 1e6:g} MB. Export a shorter period."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _chosen_rows(book.worksheets, name, sheet)
    except DataError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise DataError(
            f"{name} is not a readable xlsx workbook ({error!s:.80}). Unpack it, or save it as xlsx or CSV."
        ) from None


def _chosen_rows(pages: list[Any], name: str, sheet: str | int | None) -> list[Row]:
    def rows_of(page: Any, most: int) -> list[Row]:
        page.reset_dimensions()  # some programs state them wrongly
        lines = zip(range(1, most + 1), page.iter_rows(values_only=True), strict=False)
        return [row for line, cells in lines if (row := row_of(line, list(cells)))[1]]

    def has_data(page: Any) -> bool:
        try:
            return len(arrange(rows_of(page, SAMPLE), name)[2]) > 1
        except DataError:
            return False

    titles = [page.title for page in pages]
    if sheet is None:
        chosen = [page for page in pages if len(pages) > 1 and has_data(page)] or pages[:1]
        if len(chosen) > 1:
            found = listing(page.title for page in chosen)
            raise DataError(f"{name} has data on the sheets {found}. Choose one with sheet=.")
    else:
        chosen = [page for at, page in enumerate(pages) if sheet in (at, page.title)]
        if not chosen:
            raise DataError(f"{name} has no sheet {sheet!r}. {suggestion(sheet, titles)}")
    return rows_of(chosen[0], MAX_LINES)
