"""The files that a model reads: where they lie, their lines, and the tables in them."""

import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from ocp.errors import DataError
from ocp.fmu.modelica.source import read_text
from ocp.support.checks import Array, suggestion

HEADER = re.compile(
    r"^[ \t]*(?:double|float)[ \t]+([^\s(]+)[ \t]*\([ \t]*(\d+)[ \t]*,[ \t]*(\d+)[ \t]*\)", re.M
)


class Resources:
    """`folders` gives the folder of each top-level class, for `modelica://` addresses."""

    def __init__(self, folders: Mapping[str, Path]) -> None:
        self._folders = folders
        self._texts: dict[Path, str] = {}
        self._tables: dict[tuple[Path, str, str, int], Array] = {}

    def path(self, address: str) -> Path:
        scheme, _, rest = address.partition("://")
        if scheme.lower() == "file":
            return Path(unquote(rest))
        if scheme.lower() != "modelica":
            return Path(address).absolute()
        owner, _, below = unquote(rest).partition("/")
        library, *packages = owner.split(".")
        if library not in self._folders:
            raise DataError(f"The model reads {address}, but {library!r} is not among its `libraries`.")
        folder = self._folders[library]
        for package in packages:
            folder = folder / package if (folder / package).is_dir() else folder
        return folder / below

    def text(self, address: str) -> str:
        path = self.path(address)
        if path not in self._texts:
            self._texts[path] = read_text(path, "The model's data file")
        return self._texts[path]

    def table(self, address: str, name: str, delimiter: str = ",", header_lines: int = 0) -> Array:
        """A matrix from a text file, a MATLAB file or a CSV file; the last two arguments are for CSV."""
        key = path, *_ = self.path(address), name, delimiter, header_lines
        if key not in self._tables:
            if path.suffix.lower() == ".mat":
                self._tables[key] = _from_matlab(path, name)
            elif path.suffix.lower() == ".csv":
                self._tables[key] = _from_csv(self.text(address), path, delimiter, header_lines)
            else:
                self._tables[key] = _from_text(self.text(address), path, name)
        return self._tables[key]


def _from_text(text: str, path: Path, name: str) -> Array:
    if not text.startswith("#1"):
        raise DataError(f"The table file {path} must begin with the line `#1`.")
    text = re.sub(r"#[^\n]*", "", text)
    headers = list(HEADER.finditer(text))
    for header, end in zip(headers, [*(later.start() for later in headers[1:]), len(text)], strict=False):
        if header[1] == name:
            rows, columns = int(header[2]), int(header[3])
            numbers = _numbers(text[header.end() : end].replace(",", " ").replace(";", " ").split(), path)
            if numbers.size != rows * columns:
                raise DataError(
                    f"The table {name!r} in {path} is declared as {rows} by {columns}, but holds "
                    f"{numbers.size} numbers."
                )
            return numbers.reshape(rows, columns)
    raise DataError(f"{path} has no table {name!r}. {suggestion(name, [header[1] for header in headers])}")


def _from_csv(text: str, path: Path, delimiter: str, header_lines: int) -> Array:
    lines = [line.strip().removesuffix(delimiter) for line in text.split("\n")[header_lines:]]
    rows = [line.split(delimiter if delimiter.strip() else None) for line in lines if line]
    advice = f"The model's table has delimiter = {delimiter!r} and nHeaderLines = {header_lines}."
    if not rows:
        raise DataError(f"{path} has no rows of numbers. {advice}")
    if len({len(row) for row in rows}) > 1:
        raise DataError(f"The rows of {path} differ in length. {advice}")
    try:
        return _numbers([word for row in rows for word in row], path).reshape(len(rows), -1)
    except DataError as error:
        raise DataError(f"{error} {advice}") from None


def _from_matlab(path: Path, name: str) -> Array:
    from scipy.io import loadmat

    try:
        contents = loadmat(path)
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise DataError(f"{path} cannot be read as a MATLAB file of version 7 or before: {error}") from None
    if name not in contents or contents[name].dtype.kind not in "fiu" or contents[name].ndim != 2:
        known = [key for key in contents if not key.startswith("__")]
        raise DataError(f"{path} has no matrix {name!r}. {suggestion(name, known)}")
    return np.asarray(contents[name], dtype=float)


def _numbers(words: list[str], path: Path) -> Array:
    try:
        return np.array(words, dtype=float)
    except ValueError as error:
        raise DataError(f"The table in {path} holds something other than numbers: {error}.") from None
