"""What all forecasters share: which measurements a fit may see, and one fit a day."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.forecasts.history import DAY, HOUR, History
from ocp.signals import Time, held
from ocp.support.checks import Array, number, whole_number
from ocp.support.settled import Settled

# From times on the local clock to rows of mean, low and high.
Fit = Callable[[Array], Array]
KEPT_DAYS = 64


class Forecaster(Settled, ABC):
    """Forecasts from a fit on the days before the last local midnight. Subclasses supply the fit."""

    _reach_days = 366

    def __init__(
        self, history: pd.Series, days: int, coverage: float, minimum: float | None, max_age_days: float
    ) -> None:
        self._days = whole_number(days, "days", 1, 3660)
        self._coverage = number(coverage, "coverage", above=0, most=0.999)
        self._max_age_days = number(max_age_days, "max_age_days", above=0)
        minimum = None if minimum is None else number(minimum, "minimum")
        self._history = History(history, "The history", minimum)
        self._tables: dict[int, Array] = {}  # by date, each from that date's first interval
        self._fits: dict[int, Fit] = {}

    @property
    def coverage(self) -> float:
        """The share of values that the interval is meant to hold."""
        return self._coverage

    @property
    def history(self) -> pd.Series:
        """A held copy of all measurements, with NaN in the gaps."""
        starts, values = self._history.starts, self._history.values
        grid = self._history.grid(starts[0], starts[-1] + 1) if len(starts) else starts
        return held(pd.Series(values, self._history.index(starts)).reindex(self._history.index(grid)))

    def predict(self, now: Time, until: Time) -> pd.DataFrame:
        """The held columns "mean", "low" and "high", in the history's unit and on its grid.

        The rows, at least two, run from the interval that holds `now` to the one that reaches `until`.
        Only intervals that ended by the last local midnight have a say.
        """
        history, step = self._history, self._history.step
        start, end = history.read_instant(now, "now"), history.read_instant(until, "until")
        if not 0 < end - start <= self._reach_days * DAY:
            raise ModelError(
                f"until must be after now, by at most {self._reach_days} days; got now={now}, until={until}."
            )
        grid = history.grid(start, max(end, history.floor(start) + 2 * step))
        date = history.date(start)
        first = (grid[0] - history.floor(history.midnight(date))) // step
        rows = self._table(date, first + len(grid))[first : first + len(grid)]
        return held(pd.DataFrame(rows, index=history.index(grid), columns=["mean", "low", "high"]))

    def update(self, series: pd.Series) -> None:
        """Add measurements on the history's grid. They replace those of the same times; NaN does not."""
        for earliest in self._history.add(series)[:1]:
            untouched = self._history.date(earliest)
            self._tables = {date: table for date, table in self._tables.items() if date <= untouched}
            self._fits = {date: fit for date, fit in self._fits.items() if date <= untouched}

    def __getstate__(self) -> dict[str, Any]:
        # A fit need not pickle, and it can be made again.
        return {**vars(self), "_tables": dict(self._tables), "_fits": {}}

    @abstractmethod
    def _fit(self, wall: Array, values: Array) -> Fit:
        """Learn from values whose intervals start at these times on the local clock."""

    def _table(self, date: int, rows: int) -> Array:
        history = self._history
        table = self._tables.get(date, np.empty((0, 3)))
        while len(table) < rows:
            if date not in self._fits:
                self._fits = {date: self._fit(*self._past(date))}
            # The table grows in fixed blocks, so that a sampled row is the same whichever call made it.
            size = max(2 * len(table), 3 * DAY // history.step)
            start = history.floor(history.midnight(date))
            block = self._fits[date](history.wall(history.grid(start, start + size * history.step)))
            table = np.vstack([table, self._bounded(block[len(table) :])])
        self._tables.pop(date, None)
        self._tables[date] = table
        if len(self._tables) > KEPT_DAYS:
            del self._tables[next(iter(self._tables))]
        return table

    def _bounded(self, rows: Array) -> Array:
        minimum = self._history.minimum
        mean, low, high = (rows if minimum is None else np.maximum(rows, minimum)).T
        # The mean of rare, large draws can lie above their upper quantile.
        return np.column_stack([mean, np.minimum(low, mean), np.maximum(high, mean)])

    def _past(self, date: int) -> tuple[Array, Array]:
        history = self._history
        midnight = history.midnight(date)
        starts, values = history.ended(history.midnight(date - self._days), midnight)
        before = history.stamp(midnight)
        for last in history.starts[history.starts + history.step <= midnight][-1:] + history.step:
            if midnight - last > self._max_age_days * DAY:
                raise DataError(
                    f"The history is stale: its last measurement before {before} ended at "
                    f"{history.stamp(last)}. Add newer ones with update(...), or raise "
                    f"max_age_days={self._max_age_days:g}."
                )
        found, needed = len(starts) * history.step, min(self._days, 14) * DAY // 2
        if found + HOUR < needed or len(starts) < 2:  # a week with a 23-hour day is a week
            raise DataError(
                f"The history is too short: the {self._days} days before {before} hold {found / DAY:.3g} "
                f"days of measurements, and a forecast needs {needed / DAY:g}. Give more, or start later."
            )
        wall = history.wall(starts)
        width = history.step * -(-HOUR // history.step)
        for unseen in np.setdiff1d(np.arange(DAY // width), wall % DAY // width)[:1]:
            raise DataError(
                f"The history has no measurement around {pd.Timestamp(unseen * width):%H:%M} on any of the "
                f"{self._days} days before {before}. If a gap means zero, fill it in."
            )
        return wall, values
