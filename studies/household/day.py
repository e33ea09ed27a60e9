"""The day that is billed. Its date is a label: the user's files are laid over it by the time of day."""

from typing import Any

import numpy as np
import pandas as pd

import ocp
from ocp.studies.days import DAY

MIDNIGHT = pd.Timestamp("2014-01-15")
HORIZON = (MIDNIGHT, MIDNIGHT + DAY)
SECONDS = DAY.total_seconds()


def stamps(seconds: Any) -> pd.DatetimeIndex:
    return MIDNIGHT + pd.to_timedelta(np.asarray(seconds, dtype=float), unit="s")


def hours_of(index: pd.Index) -> np.ndarray:
    return np.asarray((index - MIDNIGHT).total_seconds()) / 3600


def steps(series: pd.Series) -> pd.Series:
    """Values by seconds from midnight, held until the day's end."""
    within = series[series.index < SECONDS]
    return ocp.held(pd.Series([*within, within.iloc[-1]], stamps([*within.index, SECONDS])))
