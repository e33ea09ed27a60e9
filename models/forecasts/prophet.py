"""The forecaster of Shen, Lee, Amadeh and Zhang: Prophet with morning and evening regressors."""

from __future__ import annotations

import contextlib
import importlib
import logging
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.forecasts.forecaster import Fit, Forecaster
from ocp.models.forecasts.history import DAY, HOUR
from ocp.support.checks import Array, is_number, spellchecked, whole_number

LOGGERS = ("prophet", "prophet.models", "prophet.plot", "cmdstanpy")
_GLOBAL_STATE = threading.Lock()


class ProphetForecaster(Forecaster):
    """Forecasts with Prophet: a trend, daily and weekly terms, and morning and evening regressors.

    `morning` and `evening` are the peaks, in hours (from, to) of the local clock. `seed` fixes the samples
    that make the interval. The other arguments are those of `QuantileForecaster`. Needs the extra `prophet`.
    """

    _reach_days = 31  # Prophet holds 1,000 samples of every row

    @spellchecked
    def __init__(
        self,
        history: pd.Series,
        *,
        days: int = 28,
        coverage: float = 0.95,
        minimum: float | None = 0.0,
        seed: int = 0,
        morning: tuple[float, float] = (6, 9),
        evening: tuple[float, float] = (18, 21),
        max_age_days: float = 3.0,
    ) -> None:
        super().__init__(history, days, coverage, minimum, max_age_days)
        self._seed = whole_number(seed, "seed", 0, 2**31 - 1)
        self._peaks = {"morning": _hours(morning, "morning"), "evening": _hours(evening, "evening")}
        with _prophet(self._seed):
            pass  # a missing extra is better known now than in the middle of a run

    def _fit(self, wall: Array, values: Array) -> Fit:
        with _prophet(self._seed) as prophet:
            model = prophet.Prophet(
                daily_seasonality=True,
                # Until each weekday has come twice, its term cannot be told from the trend.
                weekly_seasonality=bool(wall[-1] - wall[0] >= 13 * DAY),
                yearly_seasonality=False,
                interval_width=self.coverage,
            )
            for name in self._peaks:
                model.add_regressor(name)
            try:
                model.fit(self._features(wall).assign(y=values), seed=self._seed)
            except RuntimeError as error:
                raise DataError(
                    f"Prophet could not fit the history up to {pd.Timestamp(wall[-1])}: {error!s:.200} "
                    "QuantileForecaster needs no optimiser."
                ) from error

        def forecast(times: Array) -> Array:
            # Prophet sorts its rows, which would shuffle the hour that autumn repeats.
            unique, positions = np.unique(times, return_inverse=True)
            with _prophet(self._seed):
                frame = model.predict(self._features(unique))
            return frame[["yhat", "yhat_lower", "yhat_upper"]].to_numpy()[positions]

        return forecast

    def _features(self, wall: Array) -> pd.DataFrame:
        hour = wall % DAY / HOUR
        peaks = {name: 1.0 * ((start <= hour) & (hour < end)) for name, (start, end) in self._peaks.items()}
        return pd.DataFrame({"ds": pd.to_datetime(wall), **peaks})


@contextlib.contextmanager
def _prophet(seed: int) -> Iterator[Any]:
    """The package, quiet and seeded. It samples from NumPy's global generator, which is put back after."""
    with _GLOBAL_STATE:
        state = np.random.get_state()
        loggers = {logger: logger.disabled for logger in map(logging.getLogger, LOGGERS)}
        try:
            for logger in loggers:
                logger.disabled = True
            try:
                prophet = importlib.import_module("prophet")
            except ImportError as error:
                raise ModelError(
                    'ProphetForecaster needs prophet. In the checkout, run: pip install ".[prophet]"'
                ) from error
            np.random.seed(seed)
            yield prophet
        finally:
            np.random.set_state(state)
            for logger, disabled in loggers.items():
                logger.disabled = disabled


def _hours(hours: Any, what: str) -> tuple[float, float]:
    pair = isinstance(hours, tuple | list) and len(hours) == 2 and all(map(is_number, hours))
    if not (pair and 0 <= hours[0] < hours[1] <= 24):
        raise ModelError(f"{what} must be rising hours (from, to) within 0 to 24; got {hours!r:.60}.")
    return float(hours[0]), float(hours[1])
