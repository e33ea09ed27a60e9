"""Simulates a population of continuous plans, and moves each control just far enough to keep the limits."""

from functools import cached_property

import numpy as np

from ocp.methods.genetic.population import Population, Scores
from ocp.methods.stepping.stages import FEASIBLE, Outcome
from ocp.support.checks import Array

PROBE = 1e-6  # of a control's range
ROUNDS = 2  # of Newton's method


class Projected(Population):
    """A gene is a wish: one of zero heat means as little as the limits allow.

    It is not overwritten by its repair, so the plan goes on following a limit when an earlier step changes.
    """

    def score(self, plans: Array, foresight: Array) -> Scores:
        stages = self._stages
        count = len(plans)
        plans = plans.transpose(1, 2, 0).copy()
        states = np.repeat(stages.start[:, None], count, axis=1)
        tallies = stages.first_tallies(count)
        totals = np.zeros(count)
        misses = np.zeros((len(stages.terms.limits), count))
        for step in range(len(plans)):
            controls = plans[step] = stages.netted(plans[step]).clip(self.lower[:, None], self.upper[:, None])
            outcome = stages.advance(step, states, controls, tallies)
            for _ in range(ROUNDS):
                broken = np.flatnonzero((outcome.excess > FEASIBLE).any(axis=0))
                if not broken.size:
                    break
                before = states[:, broken], controls[:, broken], tallies[:, broken]
                controls[:, broken] = plans[step][:, broken] = self._moved(
                    step, *before, outcome.excess[:, broken]
                )
                again = stages.advance(step, before[0], controls[:, broken], before[2])
                outcome = Outcome(*(np.array(part) for part in outcome))
                for whole, part in zip(outcome, again, strict=True):
                    whole[..., broken] = part
            states, tallies = outcome.states, outcome.tallies
            totals += outcome.cost
            misses += np.maximum(outcome.excess - FEASIBLE, 0)
        rest, closing = stages.close(states, tallies)
        misses = np.vstack([misses, np.maximum(closing - FEASIBLE, 0)])
        return Scores(plans.transpose(2, 0, 1), totals + rest, misses)

    def _moved(self, step: int, states: Array, controls: Array, tallies: Array, excess: Array) -> Array:
        """Each control in turn mends what it can of the broken limits, as far as that breaks no other."""
        size, count = controls.shape
        lower, upper = self.lower[:, None], self.upper[:, None]
        nudges = PROBE * (upper - lower) * np.where(controls > (lower + upper) / 2, -1, 1)
        probes = controls[:, None] + np.eye(size)[:, :, None] * nudges
        probed = self._stages.advance(
            step, np.tile(states, size), probes.reshape(size, -1), np.tile(tallies, size)
        )
        slopes = np.nan_to_num((probed.excess.reshape(-1, size, count) - excess[:, None]) / nudges)
        slopes[self._is_exclusion] = 0  # netting keeps those
        controls = controls.copy()
        for row in range(size):
            slope = slopes[:, row]
            is_broken, is_moved = excess > FEASIBLE, np.abs(slope) * (upper - lower)[row] > PROBE
            to_limit = np.where(is_moved, -excess / slope, 0)
            wanted = np.where(is_broken, to_limit, 0)
            move = wanted.max(axis=0, initial=0) + wanted.min(axis=0, initial=0)
            is_kept = is_moved & ~is_broken
            highest = np.where(is_kept & (slope > 0), to_limit, np.inf).min(axis=0, initial=np.inf).clip(0)
            lowest = (
                np.where(is_kept & (slope < 0), to_limit, -np.inf).max(axis=0, initial=-np.inf).clip(None, 0)
            )
            move = move.clip(
                np.maximum(lowest, lower[row] - controls[row]),
                np.minimum(highest, upper[row] - controls[row]),
            )
            controls[row] += move
            excess = excess + slope * move
        return self._stages.netted(controls).clip(lower, upper)

    @cached_property
    def _is_exclusion(self) -> Array:
        return np.array(
            [bool(row.constraint and row.constraint.exclusion) for row in self._stages.terms.limits]
        )
