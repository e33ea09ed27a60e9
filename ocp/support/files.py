"""Writes files whole or not at all."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from ocp.errors import DataError

FilePath = str | os.PathLike[str]
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def cache_folder(kind: str) -> Path:
    """Where one kind of result is kept for this user. It may not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ocp", kind)


def write_whole(folder: FilePath, writers: Mapping[str, Callable[[Path], object]]) -> None:
    """Write files into a folder, which is created if need be, such that a failure leaves no half of one.

    `writers` maps each file's name to a function that writes to the path that it is given.
    """
    for name in writers:
        if Path(name).name != name:
            raise DataError(f"{name!r} must be the name of a file alone, with no folder.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        replace_whole(Path(folder), writers)
    except OSError as error:
        raise DataError(
            f"Cannot write to {folder}: {error.strerror or error}. Choose another folder."
        ) from error


def replace_whole(folder: Path, writers: Mapping[str, Callable[[Path], object]]) -> None:
    """Write all files aside, and only then move them into a folder that exists. Raises `OSError`."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
        for name, write in writers.items():
            write(Path(scratch, name))
        for name in writers:
            os.replace(Path(scratch, name), folder / name)


def write_frame(frame: pd.DataFrame, path: FilePath) -> None:
    """A CSV file whose stamps all have one form, and whose names a spreadsheet will not take for formulas."""
    frame = frame.rename(columns=lambda name: f"'{name}" if name.startswith(FORMULA_STARTS) else name)
    if isinstance(frame.index, pd.DatetimeIndex):
        stamps = [stamp.isoformat(timespec="microseconds") for stamp in frame.index]
        frame.index = pd.Index(stamps, name="time")
    write_whole(Path(path).parent, {Path(path).name: frame.to_csv})
