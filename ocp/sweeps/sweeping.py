"""Runs one function on many cases, side by side."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from ocp.errors import ModelError, ResultWarning, warn
from ocp.support.checks import listing, spellchecked
from ocp.sweeps.runners import Submitter, runner_for
from ocp.sweeps.table import read_cases, tabulate
from ocp.sweeps.task import Outcome

UNFINISHED = Outcome(error="KeyboardInterrupt: The sweep was stopped before this case finished.")


@spellchecked
def sweep(
    fn: Callable[..., Any],
    cases: Iterable[Any],
    *,
    executor: Submitter | None = None,
    workers: int | None = None,
    progress: bool | str = True,
) -> pd.DataFrame:
    """Call `fn` on every case in parallel, and return a frame with a row for each, in their order.

    Parameters
    ----------
    fn
        Returns a dict or Series of figures, which become columns, or any other value (column "result").
    cases
        Dicts or a DataFrame's rows, passed as keywords; or other values, passed as the one argument
        (column "case"). A dict from names to cases makes the names the index.
    executor
        A `concurrent.futures` executor or a dask `Client`, which is left running. By default, local
        processes that end with the sweep.
    workers
        The most local processes to start; by default, the CPUs available.
    progress
        Whether to show progress on standard error, or a label to show it under.

    Returns
    -------
    The cases, their figures, and the columns "error" ("Type: message") and "warnings" (the case's
    ResultWarnings), both None if all went well. One `ResultWarning` sums up those two. After Ctrl-C,
    the `KeyboardInterrupt` carries the frame so far as `results`.
    """
    if not callable(fn):
        raise ModelError(f"sweep takes a function, then its cases; got {fn!r:.80} for the function.")
    if not isinstance(progress, bool | str):
        raise ModelError(f"progress must be True, False or a label; got {progress!r:.80}.")
    runner = runner_for(executor, workers)
    table = read_cases(cases)
    table.check_against(fn)
    runner.load(fn, table.calls, list(table.frame.index))

    outcomes = [UNFINISHED] * len(table.calls)
    failed: set[int] = set()
    ended: set[int] = set()
    try:
        with _progress(progress, len(outcomes)) as show:

            def record(position: int, outcome: Outcome) -> None:
                outcomes[position] = outcome
                ended.add(position)
                # A case that is run again may succeed.
                (failed.add if outcome.error else failed.discard)(position)
                show(len(ended), len(failed))

            runner.run(record)
        frame, renamed = tabulate(table, outcomes)
    except KeyboardInterrupt as stop:
        _attach(stop, tabulate(table, outcomes)[0])
        raise
    if summary := _summary(frame, renamed):
        try:
            warn(summary)
        except ResultWarning as raised:  # The caller turns warnings into errors.
            _attach(raised, frame)
            raise
    return frame


def _attach(error: BaseException, frame: pd.DataFrame) -> None:
    vars(error)["results"] = frame
    error.add_note(
        f"{frame['error'].isna().sum()} of {len(frame)} cases have results, in this exception's `results`. "
        "At a prompt or in a notebook, that is sys.last_value.results."
    )


def _summary(frame: pd.DataFrame, renamed: dict[Any, str]) -> str:
    lines = []
    for column, verb in (("error", "failed"), ("warnings", "warned")):
        notes = frame[column].dropna()
        if len(notes):
            lines.append(
                f"{len(notes)} of {len(frame)} cases {verb} ({listing(notes.index)}); see the column "
                f"{column!r}. The first: {notes.iloc[0]}"
            )
    if renamed:
        lines.append(f"Figures named {listing(renamed)} clash with columns; see {listing(renamed.values())}.")
    return "\n".join(lines)


@contextmanager
def _progress(progress: bool | str, total: int) -> Iterator[Callable[[int, int], None]]:
    """Gives a function that takes the numbers of ended and of failed cases."""
    if not progress or not total:
        yield lambda ended, failed: None
        return
    label = "Sweep" if progress is True else progress

    def text(ended: int, failed: int) -> str:
        return f"{label}: {ended}/{total} cases" + (f", {failed} failed" if failed else "")

    console = Console(stderr=True)
    if console.is_terminal:
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        with Progress(*columns, console=console, redirect_stdout=False) as bar:
            task = bar.add_task(text(0, 0), total=total)
            yield lambda ended, failed: bar.update(task, completed=ended, description=text(ended, failed))
        return

    began = time.monotonic()
    shown = (-1, 0)

    def show(ended: int, failed: int) -> None:
        nonlocal shown
        # A log gets a line for each fifth of the work, and one if the final count changes.
        stage = 5 * ended // total, failed if ended == total else 0
        if stage != shown:
            shown = stage
            print(f"{text(ended, failed)}, {time.monotonic() - began:.0f} s", file=sys.stderr, flush=True)

    show(0, 0)
    yield show
