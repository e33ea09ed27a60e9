"""Marks on a result's series, by which it is read as the function of time that it came from.

A result shows the value just before each of its times, so neither lines nor steps from each time would do.
A mark is plain text, since pandas stores `attrs` as JSON. It holds a digest, because pandas also passes
`attrs` on to series that have been shifted or resampled, which the mark no longer describes.
"""

import hashlib

import casadi as ca
import numpy as np
import pandas as pd

from ocp.errors import warn
from ocp.signals.piecewise import Piecewise
from ocp.support.checks import Array, finite

MARK = "ocp.result"
SAMPLING = "ocp.sampling"  # the user's word on how a series is read, which overrules it
JUMPING = ("steps", "polynomials", "jumps")  # the kinds of mark
SAME = 1e-8  # of a series' magnitude


def mark_of(index: pd.Index, before: Array, after: Array, nodes: int) -> str:
    """For a column with these values on either side of each time, and so many `nodes` in each element."""
    noise = SAME * np.abs(finite(before)).max()
    has_jumps = (np.abs(after - before)[1:-1] > noise).any()
    if has_jumps and (np.abs(after[:-1] - before[1:]) <= noise).all():
        return f"steps {_digest(index, before)}"
    if nodes > 1:
        return f"{'polynomials' if has_jumps else 'curve'} {_digest(index)} {nodes}"
    return "jumps" if has_jumps else f"lines {_digest(index)} {_shape(before)}"


def as_steps(series: pd.Series) -> pd.Series | None:
    """A result's steps, each at the time at which it begins. None for any other series."""
    kind, *rest = _mark(series)
    if kind == "steps":
        is_steps = rest[0] == _digest(series.index, series.to_numpy(dtype=float, na_value=np.nan))
    else:
        is_steps = kind in ("", "jumps", "lines") and SAMPLING not in series.attrs and _shows_steps(series)
    return series.iloc[[*range(1, len(series)), -1]].set_axis(series.index) if is_steps else None


def _shows_steps(series: pd.Series) -> bool:
    """Without its mark, as in a new frame, a result's steps are known by lying on three Radau nodes each."""
    if (
        len(series) < 7
        or len(series) % 3 != 1
        or series.dtype != float
        or series.index.dtype.kind not in "mMf"
    ):
        return False
    gaps = np.diff(_elapsed(series.index)).reshape(-1, 3)
    shares = np.diff([0, *ca.collocation_points(3, "radau")])
    if not np.allclose(gaps, gaps.sum(axis=1, keepdims=True) * shares, rtol=1e-3, atol=0):
        return False
    values = series.to_numpy()
    return bool(np.ptp(values[1:].reshape(-1, 3), axis=1).max() < SAME * np.ptp(values[1:]))


def _elapsed(index: pd.Index) -> Array:
    times = index.asi8 if index.dtype.kind in "mM" else index.to_numpy()
    return (times - times[0]).astype(float)


def as_planned(series: pd.Series, times: Array, values: Array) -> Piecewise | None:
    """The function that a result's series shows at these clock times, if its mark still holds."""
    if (steps := as_steps(series)) is not None:
        return Piecewise(times, steps.to_numpy(dtype=float)[:-1, None, None])
    kind, *rest = _mark(series)
    if kind not in ("polynomials", "curve") or rest[0] != _digest(series.index):
        return None
    count = int(rest[1])
    fractions = np.array(ca.collocation_points(count, "radau"))
    table = values[1:].reshape(-1, count)
    if kind == "curve":
        fractions = np.append(0.0, fractions)
        table = np.column_stack([values[:-1:count], table])
    return Piecewise.from_starts(times[::count], fractions, table[:, :, None])


def doubt_jumps(series: pd.Series, what: str, reading: str) -> None:
    """Warn of a result's series that jumps, and is about to be read in a way that cannot follow that."""
    kind, *rest = _mark(series)
    # A sum keeps only the mark of its first term, though another may jump.
    is_combined = kind == "lines" and rest[0] == _digest(series.index) and not _has_shape(series, rest[1])
    if kind in JUMPING or is_combined:
        warn(
            f"{what} comes from a result, which shows the value just before each jump, so it may not be the "
            f"same function of time when {reading}. Pass result[expression] as it is, or "
            "result.means(expression, step) for steps. To have it read so all the same, mark it with "
            "ocp.interpolated first."
        )


def _mark(series: pd.Series) -> list[str]:
    mark = series.attrs.get(MARK, "")
    if isinstance(mark, dict):  # a frame's, by column. One that was renamed or computed may stem from any
        may_jump = any(each.startswith(JUMPING) for each in mark.values())
        mark = mark.get(series.name, "jumps" if may_jump else "")
    return mark.split() or [""]


def _shape(values: Array) -> float:
    """A number that a change of units leaves as it is, and nearly anything else does not."""
    centred = finite(values) - finite(values).mean()
    if np.ptp(centred) <= SAME * np.abs(finite(values)).max():
        return 0.0
    return float(abs(centred @ np.sin(np.arange(len(values)) ** 2)) / np.linalg.norm(centred))


def _has_shape(series: pd.Series, shape: str) -> bool:
    return abs(_shape(series.to_numpy(dtype=float, na_value=np.nan)) - float(shape)) < 1e-6


def _digest(index: pd.Index, values: Array | None = None) -> str:
    """Of the spacing of the times, and of where the values change. Scaling a series alters neither."""
    if index.dtype.kind not in "mMfiu" or len(index) < 2:
        return ""
    times = _elapsed(index)
    digest = hashlib.sha256(np.round(times / (times[-1] or 1), 9).tobytes())
    if values is not None:
        digest.update((np.abs(np.diff(values)) > SAME * np.abs(finite(values)).max()).tobytes())
    return digest.hexdigest()[:16]
