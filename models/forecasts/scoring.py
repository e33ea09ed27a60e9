"""Scores a forecaster on its own history."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.forecasts.forecaster import Forecaster
from ocp.models.forecasts.history import read_length
from ocp.signals import Duration, Time, held
from ocp.support.checks import spellchecked


@dataclass(frozen=True, eq=False)
class Backtest:
    """Scores over the intervals that were measured.

    `coverage` is the share of values within the interval, edges included, and `above` the share over it.
    `mae`, `rmse` and `bias` (forecast minus actual) are those of the mean. They and the mean `width` are in
    the history's unit. `frame` has the columns "mean", "low", "high", "actual" and "made_at".
    """

    coverage: float
    above: float
    mae: float
    rmse: float
    bias: float
    width: float
    frame: pd.DataFrame = field(repr=False)

    def __str__(self) -> str:
        frame = self.frame
        figures = {
            "Coverage": f"{100 * self.coverage:.1f} %",
            "Above the upper edge": f"{100 * self.above:.1f} %",
            "Mean absolute error": f"{self.mae:.4g}",
            "RMS error": f"{self.rmse:.4g}",
            "Bias": f"{self.bias:+.4g}",
            "Mean width": f"{self.width:.4g}",
        }
        forecasts = frame["made_at"].nunique()
        title = (
            f"Back-test of {forecasts:,} forecast{'s' * (forecasts != 1)} from {frame.index[0]}: "
            f"{frame['actual'].count():,} of {len(frame):,} intervals measured"
        )
        return "\n".join([title, *(f"  {name:<22}{figure:>10}" for name, figure in figures.items())])


@spellchecked
def backtest(forecaster: Forecaster, start: Time, end: Time, *, horizon: Duration = "24h") -> Backtest:
    """Make a forecast at `start` and after every `horizon` until `end`, and score them against the history.

    Each interval that starts in that span is scored once, by the last forecast made by its start.
    """
    if not isinstance(forecaster, Forecaster):
        raise ModelError(
            f"backtest takes a QuantileForecaster or a ProphetForecaster; got a {type(forecaster).__name__}."
        )
    history, length = forecaster._history, read_length(horizon, "horizon")
    first, last = history.read_instant(start, "start"), history.read_instant(end, "end")
    if last <= first:
        raise ModelError(f"end must be after start; got start={start}, end={end}.")
    if length < history.step:
        raise ModelError(
            f"horizon must be an interval, {pd.Timedelta(history.step)}, or more; got {horizon!r}."
        )
    starts, values = history.ended(first, last + history.step - 1)
    if not len(starts):
        raise DataError(f"The history has no measurement from {start} to {end} to score a forecast against.")
    parts = []
    for instant in range(first, last, length):
        now, until = history.stamp(instant), history.stamp(min(instant + length, last))
        part = forecaster.predict(now, until)
        parts.append(part[(part.index >= now) & (part.index < until)].assign(made_at=now))
    frame = pd.concat([part for part in parts if len(part)])
    frame.insert(3, "actual", pd.Series(values, history.index(starts)))
    scored = frame.dropna()
    error = scored["mean"] - scored["actual"]
    return Backtest(
        coverage=float(scored["actual"].between(scored["low"], scored["high"]).mean()),
        above=float((scored["actual"] > scored["high"]).mean()),
        mae=float(error.abs().mean()),
        rmse=float((error**2).mean() ** 0.5),
        bias=float(error.mean()),
        width=float((scored["high"] - scored["low"]).mean()),
        frame=held(frame),
    )
