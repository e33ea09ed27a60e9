"""The light forecaster: quantiles by time of day."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ocp.models.forecasts.forecaster import Fit, Forecaster
from ocp.models.forecasts.history import DAY, read_length
from ocp.signals import Duration
from ocp.support.checks import Array, spellchecked


class QuantileForecaster(Forecaster):
    """Forecasts the mean and the quantiles that each time of day had on the last `days` days.

    `history` holds the mean or the amount over the interval from each of its regular timestamps, in any
    unit. The interval is meant to hold the share `coverage` of values. Nothing is forecast below `minimum`,
    in the history's unit; None lifts that. The quantiles take in the times of day within `pool` on either
    side, or more if the tails need it. The last measurement before midnight may be `max_age_days` old.
    """

    @spellchecked
    def __init__(
        self,
        history: pd.Series,
        *,
        days: int = 28,
        coverage: float = 0.95,
        minimum: float | None = 0.0,
        pool: Duration = "15min",
        max_age_days: float = 3.0,
    ) -> None:
        super().__init__(history, days, coverage, minimum, max_age_days)
        self._pool = read_length(pool, "pool")

    def _fit(self, wall: Array, values: Array) -> Fit:
        step, tail = self._history.step, (1 - self.coverage) / 2
        count, slots = DAY // step, wall % DAY // step
        # A new value exceeds the largest of n with chance 1 / (n + 1), so a thin tail needs this many.
        enough = min(round(1 / tail), len(values))
        profile = np.empty((count, 3))
        for slot in range(count):
            apart = np.abs(slots - slot)
            apart = np.minimum(apart, count - apart)
            reach = max(self._pool // step, np.partition(apart, enough - 1)[enough - 1])
            # Weibull's positions, k / (n + 1), are those chances; NumPy's default gives too short tails.
            low, high = np.quantile(values[apart <= reach], [tail, 1 - tail], method="weibull")
            # A mean needs far fewer values than a tail, and pooling would flatten its peaks.
            profile[slot] = values[apart == apart.min()].mean(), low, high
        return lambda times: profile[times % DAY // step]
