"""Refuses work that would need more memory than this process can get."""

import contextlib

from ocp.errors import ModelError

SURELY_FREE = 10**8  # bytes


def check_headroom(needed: float, what: str, advice: str) -> None:
    """`needed` is in bytes."""
    if needed > SURELY_FREE and needed > (free := _free_bytes()):
        raise ModelError(
            f"{what} would take about {needed / 1e9:,.2f} GB, and the limit is the {free / 1e9:,.2f} GB of "
            f"memory that are free. {advice}"
        )


def _free_bytes() -> float:
    import psutil  # here, since most runs never ask

    free = psutil.virtual_memory().available
    with contextlib.suppress(AttributeError):  # only some systems limit a process
        process = psutil.Process()
        if (most := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free = min(free, most - process.memory_info().vms)
    return float(max(free, 0))
