"""Refuses work that would need more memory than this process can get."""

import contextlib

from ocp.errors import ModelError

SURELY_FREE = 10**8  # bytes
MOST_NUMBERS = 250_000_000  # in a table that is made without asking
WORKING_BYTES = 8e9  # for such a table, with its copies


def check_table(numbers: float, what: str, advice: str, most: int = MOST_NUMBERS) -> None:
    """Before a table is made. Give a lower `most` for one that is copied more often."""
    if numbers > most:
        check_headroom(WORKING_BYTES * numbers / most, what, advice)


def check_headroom(needed: float, what: str, advice: str) -> None:
    """`needed` is in bytes."""
    if needed > SURELY_FREE and needed > (free := _free_bytes()):
        raise ModelError(
            f"{what} would exhaust the memory: that takes about {needed / 1e9:,.2f} GB, and the limit is the "
            f"{free / 1e9:,.2f} GB that are free. {advice}"
        )


def _free_bytes() -> float:
    import psutil  # here, since most runs never ask

    free = psutil.virtual_memory().available
    with contextlib.suppress(AttributeError):  # only some systems limit a process
        process = psutil.Process()
        if (most := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free = min(free, most - process.memory_info().vms)
    return float(max(free, 0))
