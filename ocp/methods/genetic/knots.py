"""Operators for continuous controls, which act between knots that grow denser as the generations pass."""

from typing import Any

import numpy as np
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation

from ocp.methods.genetic.population import Population
from ocp.methods.stepping.stages import Stages
from ocp.support.checks import Array

FIRST_SPANS = 6
MOST_JUMPS = 24  # of the inputs, for them to be knots from the start
FINEST_AFTER = 0.5  # of the generations
SMALLEST_CHANGE = 3e-3  # of a control's range


class Knots:
    """`places` are the steps at which a change may begin or end."""

    def __init__(self, stages: Stages) -> None:
        self._count = stages.timeline.count
        jumps = np.unique(stages.jump_steps)
        self._jumps = jumps if len(jumps) <= MOST_JUMPS else jumps[:0]
        self.advance(0.0)

    def advance(self, progress: float) -> None:
        """`progress` is the share of the generations that have passed."""
        doublings = np.log2(max(self._count / FIRST_SPANS, 1)) * min(progress / FINEST_AFTER, 1)
        even = np.linspace(0, self._count, min(FIRST_SPANS * 2 ** round(doublings), self._count) + 1)
        self.places = np.union1d(even.round().astype(int), self._jumps)

    def spans(self, count: int, rng: np.random.Generator) -> Array:
        """Random ones of any length, marked as [span, step]. Many end at a jump of an input."""
        last = len(self.places) - 1
        lengths = ((last / 2 + 1) ** rng.random(count)).astype(int)
        first = rng.integers(1 - lengths, last)
        if self._jumps.size:
            jump = np.searchsorted(self.places, rng.choice(self._jumps, count))
            first = np.where(rng.random(count) < 0.4, jump - lengths * rng.integers(0, 2, count), first)
        begin, end = (self.places[ends.clip(0, last), None] for ends in (first, first + lengths))
        steps = np.arange(self._count)
        return (begin <= steps) & (steps < end)

    def first_genes(
        self, population: Population, prices: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """Constant between the knots. Many values are what the control is when left alone.

        In half of the individuals, a control whose `prices` vary is high where they are low.
        """
        lower, upper = population.lower, population.upper
        values = rng.uniform(lower, upper, (count, len(self.places) - 1, len(lower)))
        values = np.where(
            rng.random(values.shape) < rng.random((count, 1, 1)), np.clip(0, lower, upper), values
        )
        plans = np.repeat(values, np.diff(self.places), axis=1)
        by_price = _by_price(prices, lower, upper, count // 2, rng)
        plans[: len(by_price)] = np.where(np.isnan(by_price), plans[: len(by_price)], by_price)
        return np.column_stack([plans.reshape(count, -1), np.zeros(count)])


class BlendCrossover(Crossover):
    """Two parents swap or blend some of their controls, over one span or throughout."""

    def __init__(self, population: Population, knots: Knots, rng: np.random.Generator) -> None:
        super().__init__(2, 2, prob=0.9)
        self._population, self._knots, self._rng = population, knots, rng

    def _do(self, problem: Any, X: Array, *args: Any, **kwargs: Any) -> Array:
        rng, count = self._rng, X.shape[1]
        lower, upper = self._population.lower, self._population.upper
        plans = X[:, :, :-1].reshape(2, count, -1, len(lower))
        spans = self._knots.spans(count, rng) | (rng.random((count, 1)) < 0.5)
        chosen = spans[:, :, None] & (rng.random((count, 1, len(lower))) < 0.8)
        weights = np.where(rng.random(count) < 0.5, 1, rng.uniform(-0.5, 1.5, count))[:, None, None]
        children = (plans + chosen * weights * (plans[::-1] - plans)).clip(lower, upper)
        return np.concatenate([children.reshape(2, count, -1), X[:, :, -1:]], axis=2)


class KnotMutation(Mutation):
    """Over a span, a control is set to a bound, to rest, to its mean or by price, or is moved.

    What is added in one span may be taken from another, which leaves a store as full as it was.
    """

    def __init__(self, population: Population, knots: Knots, prices: Array, rng: np.random.Generator) -> None:
        super().__init__()
        self._prices = prices
        self._population, self._knots, self._rng = population, knots, rng

    def _do(self, problem: Any, X: Array, *args: Any, **kwargs: Any) -> Array:
        rng, count = self._rng, len(X)
        plans = X[:, :-1].reshape(count, -1, len(self._population.lower)).copy()
        for own in (np.arange(count), np.flatnonzero(rng.random(count) < 0.3)):
            rows = rng.integers(plans.shape[2], size=len(own))
            plans[own, :, rows] = self._changed(plans[own, :, rows], rows)
        return np.column_stack([plans.reshape(count, -1), X[:, -1]])

    def _changed(self, values: Array, rows: Array) -> Array:
        """Of one control of each individual, as [individual, step]."""
        rng, count = self._rng, len(values)
        lower, upper = self._population.lower[rows, None], self._population.upper[rows, None]
        span, other = self._knots.spans(count, rng), self._knots.spans(count, rng)
        length, other_length = (part.sum(axis=1, keepdims=True).clip(1) for part in (span, other))
        change = rng.normal(size=(count, 1)) * SMALLEST_CHANGE ** rng.random((count, 1)) * (upper - lower) / 2
        shifted = np.where(
            rng.random((count, 1)) < 0.5, np.roll(values, 1, axis=1), np.roll(values, -1, axis=1)
        )
        mean = (values * span).sum(axis=1, keepdims=True) / length
        population = self._population
        by_price = _by_price(self._prices, population.lower, population.upper, count, rng)[
            np.arange(count), :, rows
        ]
        by_price = np.where(np.isnan(by_price), values + change, by_price)
        within = [
            by_price,
            lower,
            upper,
            np.clip(0, lower, upper),
            mean,
            shifted,
            values + change,
            values + change,
        ]
        kinds = [np.where(span, each, values) for each in within]
        kinds += [values + change * (span - other * length / other_length)] * 2
        return np.array(kinds)[rng.integers(len(kinds), size=count), np.arange(count)].clip(lower, upper)


def _by_price(prices: Array, lower: Array, upper: Array, count: int, rng: np.random.Generator) -> Array:
    """Plans at the max in the cheapest steps, at the min in the dearest, and else at rest.

    Each draws its own shares of those. A control whose price is flat is NaN.
    """
    ranks = (prices.argsort(axis=0).argsort(axis=0) + 0.5) / len(prices)
    cheap, dear = np.sort(rng.random((2, count, 1, len(lower))), axis=0)
    plans = np.where(ranks < cheap, upper, np.where(ranks > dear, lower, np.clip(0, lower, upper)))
    return np.where(np.ptp(prices, axis=0) > 1e-9 * np.abs(prices).max(axis=0), plans, np.nan)
