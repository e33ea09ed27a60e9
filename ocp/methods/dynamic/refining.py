"""Improves the plan of a coarse grid, pass by pass."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from ocp.errors import InfeasibleError
from ocp.methods.dynamic.corridor import Corridor, Path
from ocp.methods.dynamic.grid import Grid
from ocp.methods.stepping.beam import Best
from ocp.methods.stepping.stages import FEASIBLE, Stages
from ocp.support.checks import Array

FIRST_SHARE = 0.25  # of the controls' ranges
LAST_SHARE = 0.007
WORTH_ANOTHER = 4e-3  # of the objective: after such a gain, the next corridor is as wide
WORTH_SWITCHING = 2e-3  # with on/off controls alone, a smaller gain ends the passes
CAP_STEPS = (-0.5, -0.1, 0.5)  # of how far the controls' radii move a peak
FINER = 2  # than the first grid, for a corridor to be worth trying with on/off controls alone
PATHS = 60
LEAST_BEAT = 4  # steps
BEATS = (2, 4, 8)  # in the longest dwell time


def in_corridors(
    stages: Stages, best: Best, ranges: Array, grid: Grid, tallied: Array, check: Callable[[], None]
) -> Iterator[Best]:
    """The best plan after each pass, in ever narrower corridors. `ranges` are the controls'."""
    is_switched = len(stages.dae.switching) == len(ranges)
    share = FIRST_SHARE
    path = Path(stages, best, ranges)
    while share >= LAST_SHARE:
        if best is not path.best:
            path = Path(stages, best, ranges)
        corridor = Corridor(stages, path, ranges, share)
        if is_switched and not (FINER * corridor.cells < grid.cells).any():
            return
        before = best
        for caps in _caps_near(best.tallies[stages.terms.peaks], share * path.peak_reach):
            with contextlib.suppress(InfeasibleError):
                best = min(best, corridor.best(caps, PATHS, tallied, check), key=lambda plan: plan.total)
        yield best
        gain = (before.total - best.total) / (abs(best.total) or 1.0)
        if is_switched and gain <= WORTH_SWITCHING:
            return
        if is_switched or gain <= WORTH_ANOTHER:
            share /= 2


def beats(stages: Stages) -> list[int]:
    """If dwell times last many steps, the counts of steps at whose multiples alone a first plan may switch.

    Plans that differ by a step in their last switch would otherwise crowd out those that differ in kind.
    """
    longest = stages.longest_dwell
    return sorted({beat for parts in BEATS if (beat := round(longest / parts)) >= LEAST_BEAT}, reverse=True)


def on_the_beat(stages: Stages, beat: int) -> Array:
    """Marks every so many steps from the start, and from each jump of an input."""
    places = np.arange(stages.timeline.count)
    jumps = stages.jump_steps
    return (places % beat == 0) | (np.isin(places, jumps) & (len(jumps) * beat <= 2 * len(places)))


def near_switches(stages: Stages, best: Best, reach: int) -> Array:
    """Marks the steps within `reach` of one at which a plan switches."""
    whole = best.controls[:, np.isin(stages.dae.u, list(stages.dae.switching))]
    switches = np.append(0, 1 + np.flatnonzero(np.diff(whole, axis=0).any(axis=1)))
    places = np.arange(stages.timeline.count)
    distances = np.abs(places[:, None] - np.append(switches, len(places))).min(axis=1)
    return (distances <= reach) & (distances % max(reach // 3, 1) == 0)


def _caps_near(peaks: Array, radii: Array) -> Iterator[Array]:
    """The plan's own peaks, and each of them somewhat lower and higher."""
    own = peaks + FEASIBLE * np.abs(peaks)
    yield own
    for place, step in itertools.product(range(len(peaks)), CAP_STEPS):
        yield own + step * radii * (np.arange(len(peaks)) == place)
