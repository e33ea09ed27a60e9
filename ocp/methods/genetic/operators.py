"""The first population, and changes that keep runs of a schedule together.

An individual's genes are its controls, step by step, and last its foresight in steps.
"""

from typing import Any

import numpy as np
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation

from ocp.methods.genetic.population import Population
from ocp.support.checks import Array


def first_genes(
    population: Population, prices: Array, count: int, reach: float, rng: np.random.Generator
) -> Array:
    """Each individual has its own share of on-time, and spends it more often where `prices` are low."""
    spread = np.ptp(prices, axis=0)
    is_flat = spread <= 1e-9 * np.abs(prices).max(axis=0)
    appeal = 0.1 + (prices.max(axis=0) - prices) / np.where(is_flat, np.inf, spread)
    chance = rng.random((count, 1, prices.shape[1])) * appeal / appeal.mean(axis=0)
    drawn = rng.random(chance.shape)
    shares = np.where(population.binary, drawn < chance, np.clip(chance + 0.3 * (drawn - 0.5), 0, 1))
    plans = population.lower + shares * (population.upper - population.lower)
    return np.column_stack([plans.reshape(count, -1), _foresights(count, reach, rng)])


class SpanCrossover(Crossover):
    """Two parents swap all their controls over one span of time."""

    def __init__(self, controls: int, rng: np.random.Generator) -> None:
        super().__init__(2, 2, prob=0.9)
        self._controls, self._rng = controls, rng

    def _do(self, problem: Any, X: Array, *args: Any, **kwargs: Any) -> Array:
        step = np.arange(X.shape[2]) // self._controls
        first, last = np.sort(self._rng.integers(0, step[-1] + 1, (2, X.shape[1], 1)), axis=0)
        return np.where((step >= first) & (step < last), X[::-1], X)


class SpanMutation(Mutation):
    """Over a span of any length, one control is set to one value, moved in time, or raised or lowered."""

    def __init__(self, population: Population, reach: float, rng: np.random.Generator) -> None:
        super().__init__()
        self._population, self._reach, self._rng = population, reach, rng

    def _do(self, problem: Any, X: Array, *args: Any, **kwargs: Any) -> Array:
        rng = self._rng
        lower = self._population.lower
        upper = self._population.upper
        binary = self._population.binary
        plans = X[:, :-1].reshape(len(X), -1, len(lower)).copy()
        steps = plans.shape[1]
        for individual in np.repeat(np.arange(len(X)), rng.geometric(0.6, len(X))).tolist():
            row = rng.integers(len(lower))
            length = int((steps / 2 + 1) ** rng.random())
            start = rng.integers(1 - length, steps)
            span = plans[individual, max(start, 0) : start + length, row]
            kind = rng.integers(4 if binary[row] else 6)
            if kind < 2:
                span[:] = upper[row] if kind else lower[row]
            elif kind == 2:
                span[:] = np.roll(span, rng.choice([-1, 1]) * int(len(span) ** rng.random()))
            elif kind == 3:
                span[:] = span[rng.choice([0, -1])]
            else:
                change = rng.normal() * 10 ** rng.uniform(-2.5, -0.3) * (upper - lower)[row]
                if self._population.is_whole[row]:
                    change = np.sign(change) * np.ceil(abs(change))
                span[:] = np.clip(span + change, lower[row], upper[row])
        foresight = np.where(rng.random(len(X)) < 0.1, _foresights(len(X), self._reach, rng), X[:, -1])
        return np.column_stack([plans.reshape(len(X), -1), foresight])


def _foresights(count: int, reach: float, rng: np.random.Generator) -> Array:
    return reach * np.maximum(1.25 * rng.random(count) - 0.25, 0) ** 2
