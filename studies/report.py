"""What a study found, and how that is printed and written."""

from __future__ import annotations

import contextlib
import json
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ocp import DataError, write_whole

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Item = TypeVar("Item")


@dataclass
class Report:
    """`cases` maps a case's name to its figures; `inputs` says where each input came from."""

    study: str
    inputs: dict[str, str]
    cases: dict[str, dict[str, float]]
    sections: list[Table | str] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)

    def to_json(self) -> str:
        return json.dumps(
            {"study": self.study, "inputs": self.inputs, "cases": self.cases}, indent=2, allow_nan=False
        )

    def show(self) -> None:
        """Print the inputs and the tables."""
        show([*(f"{name.capitalize()}: {source}" for name, source in self.inputs.items()), *self.sections])

    def write(self, folder: Path) -> list[str]:
        """Write the plots and CSV files, and return their names."""
        writers: dict[str, Callable[[Path], object] | pd.DataFrame] = {
            **{f"{name}.png": figure.savefig for name, figure in self.figures.items()},
            **{f"{name}.csv": frame for name, frame in self.frames.items()},
        }
        write_whole(folder, writers)
        return list(writers)


def prepare_folder(folder: Path) -> None:
    """Fail before the long work if its results could not be kept."""
    write_whole(folder, {})


# What makes each of the readers' arguments unnecessary.
IN_THE_FILE = {
    "day_first": "write its dates with the year first, as in 2025-02-03",
    "decimal": "put commas between its columns, and write numbers as in 1234.5",
    "unit": "put the unit in the column's name, in brackets",
    "column": "keep only the times and the column that is meant",
    "columns": "name its columns as in 'temp_air (C)' and 'ghi (W/m2)'",
    "units": "put the unit in the column's name, in brackets",
    "sheet": "keep only the sheet that is meant",
}


@contextlib.contextmanager
def naming_flags(*arguments: str) -> Iterator[None]:
    """The readers' errors name their own arguments; say the flags that stand for these instead.

    For an argument without a flag, say what to change in the file.
    """
    try:
        yield
    except DataError as error:
        message = str(error)
        for argument in arguments:
            message = re.sub(rf"\b{argument}=(?![^\s.,;])", f"--{argument}", message)
            message = re.sub(rf"\b{argument}=", f"--{argument} ", message)
        for argument, change in IN_THE_FILE.items():
            if re.search(rf"\b{argument}=", message):
                message += f"\nNo flag stands for {argument}= here, so change the file: {change}."
                break
        raise DataError(message) from None


def add_caption(figure: Figure, text: str) -> None:
    """Say under a plot where its inputs came from."""
    wrapped = textwrap.fill(text, int(15 * figure.get_figwidth()))
    figure.supxlabel(wrapped, fontsize=8, color="0.35", parse_math=False)


def table(title: str, headers: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    """A table whose first column names the rows."""
    result = Table(title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for position, header in enumerate(headers):
        result.add_column(Text(header), justify="right" if position else "left", no_wrap=True)
    for row in rows:
        result.add_row(*map(Text, row))
    return result


def show(sections: Sequence[Table | str]) -> None:
    """Print tables and sentences. No figure is ever cut to fit a narrow window."""
    console = Console(highlight=False, markup=False, emoji=False)
    for section in sections:
        if isinstance(section, Table):
            needed = console.measure(section, options=console.options.update_width(1000)).maximum
            console.print()
            Console(width=max(console.width, needed)).print(section)
        else:
            console.print(section)


def with_progress(items: Sequence[Item], label: Callable[[Item], str]) -> Iterator[Item]:
    """Yield the items, and say on standard error which one is being worked on."""
    console = Console(stderr=True, highlight=False, markup=False)
    for position, item in enumerate(items, 1):
        message = f"[{position}/{len(items)}] {label(item)}"
        if console.is_terminal:
            with console.status(Text(message)):
                yield item
        else:
            console.print(message)
            yield item
