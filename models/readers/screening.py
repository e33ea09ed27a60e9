"""Finds numbers in a meter's column that are not what they seem: codes, and running totals."""

import numpy as np

from ocp.support.checks import Array

_CODES = [float("9" * digits + tail) for digits in range(3, 10) for tail in ("", ".9", ".99", ".999")]


def without_codes(values: Array) -> Array:
    """NaN in place of -999, -9999, 9999 and the like, unless the other values make them believable."""
    coded = np.isin(np.abs(values), _CODES) & ((values < 0) | (values >= 9999))
    others = values[~coded & ~np.isnan(values)]
    # A house may well export 999 W, but hardly three times in a row.
    low = values < 2 * others.min(initial=0)
    high = values > 10 * others.max(initial=0)
    for code in np.unique(values[coded & (values < 0)]):
        same = values == code
        if (same[2:] & same[1:-1] & same[:-2]).any():
            low |= same
    return np.where(coded & (low | high), np.nan, values)


def looks_like_a_total(values: Array) -> bool:
    """Whether the values rise as a register does, apart from dropouts to zero and a rare reset."""
    known = values[~np.isnan(values)]
    for readings in (known, known[known != 0]):
        steps = np.diff(readings)
        rises, falls = (steps > 0).sum(), (steps < 0).sum()
        rising = len(readings) > 2 and rises > 20 * falls
        if rising and (len(readings) >= 24 or readings[0] > 2 * (readings[-1] - readings[0])):
            return True
    return False
