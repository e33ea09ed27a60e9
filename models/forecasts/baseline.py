"""The customer baseline, against which a demand-response event is measured."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ocp.errors import DataError
from ocp.models.forecasts.history import DAY, History
from ocp.signals import Time, held
from ocp.support.checks import Array, spellchecked, whole_number


@spellchecked
def baseline_load(power_kw: pd.Series, day: Time, *, days: int = 20, skip: Iterable[Time] = ()) -> pd.Series:
    """The mean power in kW by local time of day over the `days` days before `day`, held on `day`.

    `power_kw` is the mean over the interval from each of its regular timestamps. The dates in `skip`, such
    as those of earlier events, give way to earlier days. So do days with a gap, up to `days` of them.
    """
    history = History(power_kw, "The power")
    days, date = whole_number(days, "days", 1, 3660), history.read_date(day, "day")
    listed = [skip] if isinstance(skip, str) or not isinstance(skip, Iterable) else skip
    skipped = {history.read_date(other, "Each day in skip") for other in listed}
    earlier = itertools.islice((d for d in itertools.count(date - 1, -1) if d not in skipped), 2 * days)
    measured = pd.Series(history.values, history.starts)
    profiles = []
    for other in earlier:
        starts = _starts(history, other)
        values = measured.reindex(starts)
        if values.notna().all():
            # An hour that comes twice in a day still counts as one day's.
            profiles.append(values.groupby(_slots(history, starts)).mean())
        if len(profiles) == days:
            break
    else:
        raise DataError(
            f"A baseline for {pd.Timestamp(date * DAY).date()} needs {days} days without gaps, but the power "
            f"has {len(profiles)} among the {2 * days} before it that are not skipped. Give more, fill the "
            "gaps, or lower days=."
        )
    starts = _starts(history, date)
    means = pd.concat(profiles, axis=1).mean(axis=1).reindex(_slots(history, starts)).to_numpy()
    if np.isnan(means).any():
        raise DataError("The clocks skipped an hour on the baseline's only day. Raise days=.")
    return held(pd.Series(means, history.index(starts), name="baseline_kw"))


def _starts(history: History, date: int) -> Array:
    return history.grid(history.midnight(date), history.midnight(date + 1))


def _slots(history: History, starts: Array) -> Array:
    return history.wall(starts) % DAY // history.step
