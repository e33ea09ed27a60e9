"""The outer search for the caps on a problem's peaks."""

from collections.abc import Callable

import numpy as np

from ocp.errors import InfeasibleError, ModelError
from ocp.methods.stepping.beam import Best
from ocp.methods.stepping.stages import FEASIBLE, Stages
from ocp.statement import HIGHER_PEAK
from ocp.support.checks import Array

MOST_TRIALS = 10
GOOD_ENOUGH = 1e-4


def search_caps(stages: Stages, solve: Callable[[Array], tuple[Best, Array]]) -> tuple[Best, Array]:
    """The plan with the lowest total, not the lowest peak, and its caps.

    `solve(caps)` gives a plan, and a floor for each peak.

    A lower cap can only raise the other costs. That bounds the total between two trials, and the next trial
    halves the interval with the lowest bound.
    """
    peaks = stages.terms.peaks
    best_caps = ceilings = _ceilings(stages)
    best, floors = solve(ceilings)
    for place in list(range(len(peaks))) * (1 + (len(peaks) > 1)):
        caps = best_caps.copy()
        caps[place] = ceilings[place]
        loosest = best if best_caps[place] == ceilings[place] else solve(caps)[0]
        intervals = [(floors[place], loosest)]  # from a cap up to the peak of a plan
        for _ in range(MOST_TRIALS):
            bounds = [_total_at(stages, plan, peaks[place], low) for low, plan in intervals]
            if not bounds or min(bounds) >= best.total - GOOD_ENOUGH * abs(best.total):
                break
            low, above = intervals.pop(int(np.argmin(bounds)))
            caps[place] = (low + above.tallies[peaks[place]]) / 2
            intervals.append((caps[place], above))
            try:
                trial = solve(caps)[0]
            except InfeasibleError:
                intervals = [interval for interval in intervals if interval[0] >= caps[place]]
                continue
            intervals.append((low, trial))
            if trial.total < best.total:
                best = trial
                best_caps = caps.copy()
    return best, best_caps


def _ceilings(stages: Stages) -> Array:
    """The caps that limits on single peaks imply."""
    terms = stages.terms
    count = len(stages.terms.peaks)
    tallies = np.zeros((len(terms.tallies), count + 1))
    tallies[terms.peaks, 1:] = np.eye(count)
    excess = stages.close(np.tile(stages.typical[0, terms.symbols.carried, None], count + 1), tallies)[1]
    ceilings = np.full(count, np.inf)
    for row, (at_zero, *at_one) in zip(terms.closing, excess, strict=True):
        slopes = np.array(at_one) - at_zero
        if len(terms.formulation.functionals.found_in(row.expr)) == 1 and not stages.dae.free.size:
            ceilings = np.where(slopes > 0, np.minimum(ceilings, (FEASIBLE / 2 - at_zero) / slopes), ceilings)
    return ceilings


def _total_at(stages: Stages, plan: Best, slot: int, peak: float) -> float:
    """A plan's total if one of its peaks were lower at no cost."""
    tallies = plan.tallies.copy()
    tallies[slot] = min(peak, tallies[slot])
    total = plan.cost + float(stages.close(plan.states[:, None], tallies[:, None])[0][0])
    if total > plan.total + FEASIBLE * abs(plan.total):
        raise ModelError(HIGHER_PEAK)
    return total
