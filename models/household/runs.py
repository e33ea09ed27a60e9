"""The runs that an appliance owes within a horizon, as the signals that hold it to them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ocp.models.household.windows import within
from ocp.signals import HOUR, Horizon, Piecewise, merge_times
from ocp.support.checks import Array


@dataclass(frozen=True)
class Runs:
    """Each row of `times` holds a window's opening, its closing and the preferred start, on the clock."""

    horizon: Horizon
    duration: float
    times: Array

    @classmethod
    def due(cls, horizon: Horizon, duration: float, times: Array) -> Runs:
        """One for each window that closes within the horizon and still has room for a run."""
        opens, closes, preferred = times.T
        opens = np.maximum(opens, horizon.start)
        is_due = (closes <= horizon.end + horizon.resolution) & (
            closes - opens >= duration - horizon.resolution
        )
        preferred = np.clip(preferred, opens, closes - duration)
        return cls(horizon, duration, np.column_stack([opens, closes, preferred])[is_due])

    def every(self, count: int, first: int) -> Runs:
        return replace(self, times=self.times[first::count])

    def allowed(self) -> Piecewise:
        return within(self.horizon, self.times[:, :2])

    def preferred(self) -> Piecewise:
        return within(self.horizon, self.times[:, 2:] + [0, self.duration])

    def most_done(self) -> Piecewise:
        return self._progress(self.times[:, 0])

    def least_done(self) -> Piecewise:
        return self._progress(self.times[:, 1] - self.duration)

    def slots(self) -> Piecewise:
        """Steps within the windows whose length divides the duration.

        Methods start a step at each jump of an input, so by default a run fits from any of these.
        """
        length = math.gcd(round(self.duration), round(HOUR))
        marks = [
            np.arange(preferred - (preferred - opens) // length * length, closes + length / 2, length)
            for opens, closes, preferred in self.times
        ]
        edges = merge_times(self.horizon.start, self.horizon.end, np.concatenate([np.empty(0), *marks]))
        return Piecewise(edges, (np.arange(len(edges) - 1.0) % 2)[:, None, None])

    def _progress(self, starts: Array) -> Piecewise:
        """The count of runs done, if they begin at these times."""
        edges = merge_times(self.horizon.start, self.horizon.end, starts, starts + self.duration)
        done = np.clip((edges[:, None] - starts) / self.duration, 0, 1).sum(axis=1)
        ends = np.column_stack([done[:-1], done[1:]])
        return Piecewise.through(edges, np.array([0.0, 1.0]), ends[:, :, None])
