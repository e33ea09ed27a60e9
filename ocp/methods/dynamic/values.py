"""Bellman's recursion, backward on a grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.methods.dynamic.grid import Grid
from ocp.methods.stepping.crossing import CLOSED
from ocp.methods.stepping.stages import FEASIBLE, Stages
from ocp.support.checks import Array

HOPELESS = 1e3  # a level, in units of a limit's size
MOST_REMEMBERED = 6e7  # numbers
Lookup = Callable[[Array], Array]


class Candidates(NamedTuple):
    states: Array
    controls: Array
    tallies: Array


class Move(NamedTuple):
    """What a step does to each pair of a state and a control. `lookup` reads values at their ends."""

    lookup: Lookup
    cost: Array
    level: Array
    peaks: Array


class Moves:
    """The moves from all points of a grid. They are kept for other caps, and for a later window's steps."""

    def __init__(
        self, stages: Stages, grid: Grid, options: Array, earlier: Moves | None, keeps: bool
    ) -> None:
        self.stages, self.grid, self.options = stages, grid, options
        self._pairs = self._paired(grid.points)
        terms = stages.terms
        self._ends = np.empty(0)
        self._noise = 0.0
        self._is_reused = False
        self._lookup: Lookup
        size = self._pairs.states.shape[1] * (2 + len(terms.peaks) + len(grid.axes) + 2 ** len(grid.axes))
        self._room = int(MOST_REMEMBERED / size) if keeps or terms.peaks else 0
        self._earlier: dict[bytes, Move] = earlier._kept if earlier and earlier.grid is grid else {}
        self._kept: dict[bytes, Move] = {}
        self.floors = np.full(len(terms.peaks), -np.inf)  # no plan's peaks are lower

    def from_grid(self, step: int) -> Move:
        key = self._key(step) if self._room else b""
        if key in self._kept:
            return self._kept[key]
        if (move := self._earlier.pop(key, None)) is None:
            move = self._made(step)
        if self.floors.size:
            self.floors = np.fmax(self.floors, move.peaks.min(axis=1))
        if len(self._kept) < self._room:
            self._kept[key] = move
        return move

    def from_state(self, step: int, state: Array) -> Move:
        return self._move(step, self._paired(state[:, None]), self.grid.lookup)

    def _key(self, step: int) -> bytes:
        """Equal for steps whose moves are."""
        return self.stages.fingerprint(step)

    def _made(self, step: int) -> Move:
        return self._move(step, self._pairs, self._lookup_at)

    def _paired(self, states: Array) -> Candidates:
        count = states.shape[1]
        options = self.options.shape[1]
        tallies = self.stages.no_tallies(count * options)
        return Candidates(np.tile(states, options), np.repeat(self.options, count, axis=1), tallies)

    def _move(self, step: int, pairs: Candidates, lookup_at: Callable[[Array], Lookup]) -> Move:
        terms = self.stages.terms
        ends, cost, excess, tallies = self.stages.advance(step, *pairs)
        if (rows := terms.stateless_limits).any():
            excess[rows] = _all_or_nothing(excess[rows])
        level = excess.max(axis=0, initial=-HOPELESS)
        if not np.isfinite(cost.sum() + level.sum()):
            broken = ~np.isfinite(cost + level)
            cost[broken] = cost[~broken].max(initial=0)
            level[broken] = 1.0
        return Move(lookup_at(ends), cost, level, tallies[terms.peaks])

    def _lookup_at(self, ends: Array) -> Lookup:
        """Most models lead from the grid to the same points at each step, and then a matrix pays."""
        if ends.shape != self._ends.shape or not np.abs(ends - self._ends).max(initial=0) <= self._noise:
            self._ends = ends
            self._noise = 1e-12 * np.ptp(ends, axis=1).min(initial=np.inf)
            self._lookup = self.grid.lookup(ends)
            self._is_reused = False
        elif not self._is_reused:
            self._lookup = self.grid.lookup(ends, is_reused=True)
            self._is_reused = True
        return self._lookup


class Values:
    """For each step and grid point, the `costs` still to come and the `levels` of the worst limit to come.

    A level above zero means that no plan goes on from there. Keeping it apart from the cost stops an
    infinite cost from spreading by interpolation (Elbert, Ebbesen and Guzzella, 2013). Dwell times and the
    tallies other than peaks, which `caps` limit, are left out.
    """

    def __init__(self, moves: Moves, caps: Array, check: Callable[[], None] = lambda: None) -> None:
        self._moves, self._caps, stages = moves, caps, moves.stages
        shape = stages.timeline.count + 1, moves.grid.points.shape[1]
        self.costs = np.zeros(shape)
        self.levels = np.full(shape, -HOPELESS)
        for step in reversed(range(stages.timeline.count)):
            check()
            cost, level = self._ranked(step, moves.from_grid(step))
            self.costs[step] = cost.min(axis=0)
            self.levels[step] = level

    def to_come(self, step: int, states: Array) -> Array:
        return self._moves.grid.lookup(states)(self.costs[step])

    def best_controls(self, step: int, state: Array) -> Array:
        """The cheapest that keep to the limits, or else those that miss them least.

        Costs are unknown beyond the grid, so there they are those of the nearest state on it.
        """
        moves = self._moves
        cost = self._ranked(step, moves.from_state(step, state))[0]
        if (state != (nearest := moves.grid.nearest(state))).any():
            move = moves.from_state(step, nearest)
            cost = np.where(np.isfinite(cost[:, 0]), move.lookup(self.costs[step + 1]) + move.cost, np.inf)
        return moves.options[:, cost.argmin()]

    def _ranked(self, step: int, move: Move) -> tuple[Array, Array]:
        """The cost of each [control, state], infinite where it is ruled out, and each state's least level."""
        terms = self._moves.stages.terms
        cost = move.lookup(self.costs[step + 1]) + move.cost
        if not (terms.limits or np.isfinite(self._caps).any()):
            return cost.reshape(self._moves.options.shape[1], -1), self.levels[-1]
        level = np.maximum(move.lookup(self.levels[step + 1]), move.level)
        for is_stateless, peak, cap in zip(terms.stateless_peaks, move.peaks, self._caps, strict=True):
            if np.isfinite(cap) and peak[0] > CLOSED:
                excess = (peak - cap) / (abs(cap) or 1.0)
                level = np.maximum(level, _all_or_nothing(excess) if is_stateless else excess)
        cost, level = (part.reshape(self._moves.options.shape[1], -1) for part in (cost, level))
        least = level.min(axis=0)
        return np.where(level <= np.maximum(least, FEASIBLE), cost, np.inf), least


def _all_or_nothing(excess: Array) -> Array:
    """A limit on the controls alone says nothing of the states' margin, even where it binds."""
    return np.where(excess <= FEASIBLE, -HOPELESS, 1 + excess)
