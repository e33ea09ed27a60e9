"""Writes files whole or not at all."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ocp.errors import DataError
from ocp.support.checks import Array

FilePath = str | os.PathLike[str]
Writer = Callable[[Path], object]
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
TEXT_KINDS = "OU"  # of the types of column that can hold text


def cache_folder(kind: str) -> Path:
    """Where one kind of result is kept for this user. It may not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ocp", kind)


def write_whole(folder: FilePath, writers: Mapping[str, Writer | pd.DataFrame]) -> None:
    """Write files into a folder, which is created if need be, such that a failure leaves no half of one.

    `writers` maps each file's name to a function that writes to the path that it is given, or to a
    frame. That is written as CSV, with a quote before any text that a spreadsheet would take for a formula.
    """
    for name in writers:
        if Path(name).name != name:
            raise DataError(f"{name!r} must be the name of a file alone, with no folder.")
    functions = {
        name: partial(_write_csv, given) if isinstance(given, pd.DataFrame) else given
        for name, given in writers.items()
    }
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        replace_whole(Path(folder), functions)
    except OSError as error:
        raise DataError(
            f"Cannot write to {folder}: {error.strerror or error}. Choose another folder."
        ) from error


def replace_whole(folder: Path, writers: Mapping[str, Writer]) -> None:
    """Write all files aside, and only then move them into a folder that exists. Raises `OSError`."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
        for name, write in writers.items():
            write(Path(scratch, name))
        for name in writers:
            os.replace(Path(scratch, name), folder / name)


def write_frame(frame: pd.DataFrame, path: FilePath) -> None:
    """A CSV file whose stamps all have one form."""
    if isinstance(frame.index, pd.DatetimeIndex):
        stamps = [stamp.isoformat(timespec="microseconds") for stamp in frame.index]
        frame = frame.set_axis(pd.Index(stamps, name="time"))
    write_whole(Path(path).parent, {Path(path).name: frame})


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    guarded = frame.set_axis(_guarded_labels(frame.index)).set_axis(_guarded_labels(frame.columns), axis=1)
    for place, kind in enumerate(frame.dtypes):
        if kind.kind in TEXT_KINDS:
            guarded.isetitem(place, _guarded_texts(frame.iloc[:, place]))
    guarded.to_csv(path)


def _guarded_labels(labels: pd.Index) -> pd.Index:
    levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
    levels = [
        pd.Index(_guarded_texts(level)) if level.dtype.kind in TEXT_KINDS else level for level in levels
    ]
    joined = pd.MultiIndex.from_arrays(levels) if isinstance(labels, pd.MultiIndex) else levels[0]
    return joined.set_names(list(_guarded_texts(labels.names)))


def _guarded_texts(values: Iterable[object]) -> Array:
    """As objects, so that the numbers among them are written as they were."""
    guarded = (f"'{v}" if isinstance(v, str) and v.startswith(FORMULA_STARTS) else v for v in values)
    return np.fromiter(guarded, dtype=object)
