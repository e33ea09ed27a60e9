"""Simulates a whole population at once, and repairs each plan on the way."""

from typing import NamedTuple

import numpy as np

from ocp.methods.stepping.crossing import CLOSED
from ocp.methods.stepping.locks import Locks
from ocp.methods.stepping.stages import FEASIBLE, Stages
from ocp.support.checks import Array

BLENDS = (0.1, 0.4, 1.0)  # how far a repair may move a continuous control towards a bound
NOW = 1e3  # a limit that is broken outweighs one that is only near


class Scores(NamedTuple):
    """`misses` has a row for each limit: its summed excess, in units of its size."""

    plans: Array
    totals: Array
    misses: Array


class Population:
    """Plans are [individual, step, control]."""

    def __init__(self, stages: Stages, count: int) -> None:
        self._stages, dae, steps = stages, stages.dae, stages.timeline.steps
        self._locks = Locks(stages.scenario, steps)
        self.lower = dae.lower[dae.u]
        self.upper = dae.upper[dae.u]
        self.is_whole = np.isin(dae.u, list(dae.switching))
        self.binary = self.is_whole & (self.upper - self.lower <= 1)
        self._schedules = {}
        for index, rule in stages.terms.formulation.setpoints.items():
            period = rule.steps_per_period(steps, stages.scenario.horizon, dae.names[index])
            self._schedules[index - dae.u[0]] = rule.count, period
        # Each repair of a control u is `kept * u + added`. The first changes nothing.
        repairs = [(0, 1.0, 0.0)]
        for blend in BLENDS if stages.terms.limits else ():
            for row in np.setdiff1d(np.flatnonzero(self.lower < self.upper), list(self._schedules)).tolist():
                if self.is_whole[row] and not self.binary[row]:
                    stride = max(round(blend * (self.upper - self.lower)[row]), 1)
                    repairs += [(row, 1.0, stride), (row, 1.0, -stride)]
                elif not self.binary[row]:
                    repairs += [(row, 1 - blend, blend * bound[row]) for bound in (self.lower, self.upper)]
                elif blend == 1:
                    repairs.append((row, -1.0, self.lower[row] + self.upper[row]))
        stages.check_candidates(count * len(repairs), "Use a smaller `population`.")
        self._kept = np.ones((len(dae.u), len(repairs), 1))
        self._added = np.zeros((len(dae.u), len(repairs), 1))
        for place, (row, kept, added) in enumerate(repairs):
            self._kept[row, place], self._added[row, place] = kept, added

    def prices(self) -> Array:
        """What it costs to raise each control to its max, per unit of time, in each step."""
        stages = self._stages
        count = len(self.lower) + 1
        controls = np.where(np.eye(count, dtype=bool)[1:], self.upper[:, None], self.lower[:, None])
        states = np.repeat(stages.start[:, None], count, axis=1)
        tallies = stages.no_tallies(count)
        steps = range(stages.timeline.count)
        costs = np.array([stages.advance(step, states, controls, tallies).cost for step in steps])
        return np.nan_to_num(costs[:, 1:] - costs[:, :1]) / np.diff(stages.timeline.steps)[:, None]

    def score(self, plans: Array, foresight: Array) -> Scores:
        """Where a plan would break a limit, it takes the smallest change of one control that does best.

        Each individual also acts on a limit that its present trend would reach within `foresight` steps.
        """
        stages = self._stages
        locks = self._locks
        count = len(plans)
        choices = self._kept.shape[1]
        plans = plans.transpose(1, 2, 0).copy()
        for row, (values, period) in self._schedules.items():
            plans[:, row] = _scheduled(plans[:, row], values, period)
        plans[:, self.is_whole] = plans[:, self.is_whole].round()
        states = np.repeat(stages.start[:, None], count, axis=1)
        tallies = stages.first_tallies(count)
        memory = locks.first(count)
        totals = np.zeros(count)
        misses = np.zeros((len(stages.terms.limits), count))
        before = np.full(misses.shape, -CLOSED)
        own = np.arange(count)
        every = np.tile(np.arange(count), choices)
        for step, wanted in enumerate(plans):
            tried = self._kept * wanted[:, None] + self._added
            tried = tried.clip(self.lower[:, None, None], self.upper[:, None, None])
            if locks.rows.size:
                held, last = locks.holds(memory, step)
                tried[locks.rows] = np.where(held[:, None], last[:, None], tried[locks.rows])
            tried = tried.reshape(len(wanted), -1)
            outcome = stages.advance(step, states.take(every, 1), tried, tallies.take(every, 1))
            ends, cost, excess, tallies = outcome
            now = np.maximum(excess - FEASIBLE, 0)
            trend = excess.reshape(-1, choices, count) - before[:, None]
            was_open = (before > CLOSED / 1e100)[:, None]
            soon = excess + (np.maximum(trend, 0) * was_open * foresight).reshape(excess.shape)
            harm = (NOW * now + np.maximum(soon - FEASIBLE, 0)).sum(axis=0).reshape(choices, count)
            best = harm.argmin(axis=0) * count + own
            plans[step] = tried.take(best, 1)
            states = ends.take(best, 1)
            tallies = tallies.take(best, 1)
            before = excess.take(best, 1)
            totals += cost[best]
            misses += now.take(best, 1)
            if locks.rows.size:
                memory = locks.updated(memory, plans[step], step)
        rest, closing = stages.close(states, tallies)
        misses = np.vstack([misses, np.maximum(closing - FEASIBLE, 0)])
        return Scores(plans.transpose(2, 0, 1), totals + rest, misses)


def _scheduled(genes: Array, values: int, period: int) -> Array:
    """[step, individual] with only the largest jumps of the first period, repeated."""
    first = genes[:period]
    own = np.arange(genes.shape[1])
    jumps = np.zeros(first.shape, dtype=int)
    jumps[1 + np.argsort(-np.abs(np.diff(first, axis=0)), axis=0, kind="stable")[: values - 1], own] = 1
    segment = jumps.cumsum(axis=0) + period * own
    means = np.bincount(segment.ravel(), first.ravel())[segment] / np.bincount(segment.ravel())[segment]
    return means[np.arange(len(genes)) % period]
