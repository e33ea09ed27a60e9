"""Works out how long each row lasts, and turns missing rows into NaN."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import DataError
from ocp.signals import held
from ocp.support.checks import Array

SECOND = 1e6  # timestamps are counted in microseconds, which a float holds exactly
DAY = 86400 * SECOND
ALIKE = 1.12  # steps within this ratio are one resolution: loggers jitter, and months differ
GAP = 1.5  # of the resolution
MAX_FILLED_ROWS = 2_000_000


def spans(index: pd.Index, *, ending: bool, length: Any, name: str) -> tuple[pd.Index, pd.Index]:
    """The start and the end of each row's interval, from one time for each row."""
    sign = -1 if ending else 1
    times = sign * _counts(index)[::sign]
    if length is None and len(index) < 2:
        raise DataError(f"{name} has one row, so its interval's length is unknown. Pass interval='15min'.")
    dated = isinstance(index, pd.DatetimeIndex)
    if length is not None:
        usual = np.full(len(times), length * SECOND if dated else length)
    else:
        usual = _resolutions(np.diff(times), DAY if dated else np.inf)
        usual = np.append(usual, min(usual[-1], times[-1] - times[-2]))
    far = times + usual
    if dated and (index == index.normalize()).all() and usual.min() > DAY / ALIKE:
        far = sign * _counts(_by_calendar(index, usual[::sign], sign))[::sign]
    joined = np.diff(times) < (GAP if length is None else ALIKE) * usual[:-1]
    for at in np.flatnonzero(np.diff(times) * ALIKE < usual[:-1])[:1] if length is not None else ():
        raise DataError(f"{name}: the rows at {index[::sign][at]} are closer than the given interval=.")
    far[:-1][joined] = times[1:][joined]
    other = _like(index, sign * far[::sign])
    return (other, index) if ending else (index, other)


def closed(starts: pd.DatetimeIndex, ends: pd.DatetimeIndex, place: Callable[[int], str]) -> pd.Index:
    """The ends that a file states, checked, with 00:14:59 and 00:59 taken up to the whole time."""
    first, last = _counts(starts), _counts(ends)
    for short in (SECOND / 1000, SECOND, 60 * SECOND):
        whole = ((last + short - first) % (300 * SECOND) == 0).all()
        if whole and (len(first) == 1 or (last[:-1] + short == first[1:]).any()):
            last = last + short
    for at in np.flatnonzero(last[:-1] > first[1:])[:1]:
        raise DataError(
            f"{place(at)}: the interval from {starts[at]} to {ends[at]} overlaps the next, which starts at "
            f"{starts[at + 1]}. Correct it, or read the starts alone with time_column=."
        )
    return _like(starts, last)


def held_series(starts: pd.Index, ends: pd.Index, values: Array, name: str, *, rate: bool) -> pd.Series:
    """Steps, with NaN wherever no interval covers the time.

    A held series' last value lasts as long as the one before. Where that would be wrong, a `rate` (a power
    or a price) has its last interval split in two, and any other quantity is closed by a row of NaN.
    """
    times, values = _with_gaps(_counts(starts), _counts(ends), values)
    length = _counts(ends)[-1] - times[-1]
    if len(times) < 2 or not np.isclose(length, times[-1] - times[-2], rtol=1e-9, atol=0):
        times = np.append(times, times[-1] + (length / 2 if rate else length))
        values = np.append(values, values[-1] if rate else np.nan)
    return held(pd.Series(values, _like(starts, times), name=name))


def sampled_series(index: pd.Index, values: Array, name: str, length: Any) -> pd.Series:
    """Samples, with NaN for those that are missing from a regular sequence."""
    if len(index) > 1:
        _, ends = spans(index, ending=False, length=length, name=name)
        times, values = _with_gaps(_counts(index), _counts(ends), values)
        index = _like(index, times)
    return pd.Series(values, index, name=name)


def is_regular(index: pd.Index) -> bool:
    """Whether the times keep to a resolution, apart from gaps and changes of resolution."""
    return len(index) < 3 or _pattern(np.diff(_counts(index)), DAY) is not None


def _resolutions(steps: Array, day: float) -> Array:
    """The length that each step would have if no row were missing."""
    pattern = _pattern(steps, day)
    return steps if pattern is None else pattern


def _pattern(steps: Array, day: float) -> Array | None:
    changes = np.flatnonzero(np.abs(np.diff(np.log(steps))) > np.log(ALIKE)) + 1
    runs = [(a, b) for a, b in zip([0, *changes], [*changes, len(steps)], strict=True) if b - a >= 3]
    if 2 * sum(b - a for a, b in runs) < len(steps):
        multiples = steps / steps.min()
        on_grid = np.abs(multiples - multiples.round()).max() < 0.01
        common = np.abs(steps / np.median(steps) - 1) < ALIKE - 1
        if on_grid and steps.min() * 100 > np.median(steps):
            return np.full(len(steps), steps.min())
        return np.full(len(steps), np.median(steps)) if common.mean() > 0.6 else None
    levels = np.array([np.sort(steps[a:b])[(b - a) // 2] for a, b in runs])
    usual = np.full(len(steps), np.nan)
    finest_before, finest_after = np.minimum.accumulate(levels), np.minimum.accumulate(levels[::-1])[::-1]
    for (a, b), level, before, after in zip(runs, levels, finest_before, finest_after, strict=True):
        # A short coarse stretch amid finer rows is more likely a loss of rows than a new resolution.
        amid = level > GAP * max(before, after)
        if not amid or steps[a:b].sum() * ALIKE > day:
            usual[a:b] = level
    known = pd.Series(usual)
    # Between two resolutions the finer is assumed, unless the step fits the earlier one.
    before, after = known.ffill().to_numpy(), known.bfill().to_numpy()
    fits = np.abs(steps / before - 1) < ALIKE - 1
    filled: Array = np.where(fits, before, np.fmin(before, after))
    return filled


def _by_calendar(index: pd.DatetimeIndex, usual: Array, sign: int) -> pd.DatetimeIndex:
    """Whole days or months from each midnight, however long they are."""
    wall = index.tz_localize(None)
    if (wall.day == 1).all() and usual.min() > 27 * DAY:
        months = np.round(usual / (30.44 * DAY)).astype("timedelta64[M]")
        moved = pd.DatetimeIndex((wall.to_numpy("datetime64[M]") + sign * months).astype("datetime64[s]"))
    else:
        moved = wall + sign * pd.to_timedelta(np.round(usual / DAY), unit="D")
    return moved.tz_localize(index.tz, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward")


def _with_gaps(starts: Array, ends: Array, values: Array) -> tuple[Array, Array]:
    gaps = np.flatnonzero(ends[:-1] < starts[1:])
    lengths = (ends - starts)[gaps]
    counts = np.maximum(np.round((starts[gaps + 1] - ends[gaps]) / lengths), 1)
    # One row says as much; a row for each step keeps the index regular, where that is affordable.
    counts = np.where((lengths > DAY / ALIKE) | (counts.sum() > MAX_FILLED_ROWS), 1, counts).astype(int)
    added = [ends[gap] + length * np.arange(n) for gap, length, n in zip(gaps, lengths, counts, strict=True)]
    at = np.repeat(gaps + 1, counts)
    return np.insert(starts, at, np.concatenate([[], *added])), np.insert(values, at, np.nan)


def _counts(index: pd.Index) -> Array:
    counts: Array = index.as_unit("us").asi8 if isinstance(index, pd.DatetimeIndex) else index.to_numpy()
    return counts.astype(float)


def _like(index: pd.Index, counts: Array) -> pd.Index:
    if not isinstance(index, pd.DatetimeIndex):
        return pd.Index(counts, name="time")
    times = pd.DatetimeIndex(counts.round().astype("int64").astype("datetime64[us]"), name="time")
    times = times.as_unit(index.unit)
    return times if index.tz is None else times.tz_localize("UTC").tz_convert(index.tz)
