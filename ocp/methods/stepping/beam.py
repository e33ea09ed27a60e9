"""Carries many partial plans forward on their exact states, and keeps the best in each cell of a grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ocp.errors import Conflict, InfeasibleError
from ocp.methods.start import shown
from ocp.methods.stepping.locks import Locks
from ocp.methods.stepping.stages import FEASIBLE, Stages
from ocp.methods.stepping.terms import Row
from ocp.support.checks import Array

TABLE = 262_139  # a prime; cells are hashed, and two that collide merely compete
SMALL = 600
Judge = Callable[[int, Array, Array, Array, Array], tuple[Array, Array]]
Note = Callable[[int, Array, Array], Array]


@dataclass(frozen=True)
class Best:
    """The best whole plan. `cost` is its objective without the rest, and `total` with it."""

    start: Array
    controls: Array
    states: Array
    tallies: Array
    cost: float
    total: float


class Beam:
    """A search that keeps about `paths` candidates from step to step.

    `options(step)` gives the controls to try, one column each. `judge(step, states, cost, tallies, notes)`
    gives each candidate's coordinates, one row a dimension, and its rank within a cell. `caps` limit the
    terms' peaks. `note(step, notes, controls)` updates so many `notes` of the caller's, which start at zero.
    """

    def __init__(
        self, stages: Stages, options: Callable[[int], Array], paths: int, may_switch: Array | None = None
    ) -> None:
        self._stages, self._options, self._paths = stages, options, paths
        self._locks = Locks(stages.scenario, stages.timeline.steps, may_switch)
        self._least = np.empty(TABLE)
        self._owner = np.empty(TABLE, dtype=int)
        most_coordinates = len(stages.start) + 5 * len(stages.dae.u) + len(stages.no_tallies(0))
        self._salt = np.random.default_rng(0).integers(1, TABLE, most_coordinates)

    def run(
        self, starts: Array, judge: Judge, caps: Array | None = None, note: Note | None = None, notes: int = 0
    ) -> Best:
        """Search from these starts, one column each, or raise `InfeasibleError`."""
        stages = self._stages
        locks = self._locks
        count = starts.shape[1]
        # All that a candidate carries is one column, which starts with its number and its cost so far.
        parts = [np.zeros((2, count)), starts, stages.first_tallies(count), locks.first(count)]
        parts.append(np.zeros((notes, count)))
        ends = np.cumsum([len(part) for part in parts]).tolist()
        states, tallies, memory, noted = map(slice, ends, ends[1:])
        kept = np.vstack(parts)
        history = []
        self._cells = float(self._paths)
        for step in range(stages.timeline.count):
            options = self._options(step)
            choices = options.shape[1]
            count = kept.shape[1]
            new = np.repeat(kept, choices, axis=1)
            controls = np.repeat(options[:, None], count, axis=1)
            new[0] = np.arange(count * choices)
            controls = controls.reshape(len(options), count * choices)
            if locks.rows.size:
                allowed = np.flatnonzero(locks.allows(new[memory], controls, step))
                new = new.take(allowed, 1)
                controls = controls.take(allowed, 1)
                new[memory] = locks.updated(new[memory], controls, step)
            outcome = stages.advance(step, new[states], controls, new[tallies])
            new[states], cost, excess, new[tallies] = outcome
            new[1] += cost
            if note:
                new[noted] = note(step, new[noted], controls)
            kept = self._feasible(new, excess, new[tallies], caps, states.stop)
            if not kept.shape[1]:
                raise self._dead_end(step, excess, stages.terms.limits, stages.sizes)
            # Small arrays cost no more than smaller ones, so they may grow for a step or two.
            is_crowded = kept.shape[1] > max(self._paths, 4 * self._paths / choices, SMALL / choices)
            if is_crowded or step + 1 == stages.timeline.count:
                coordinates, rank = judge(step, kept[states], kept[1], kept[tallies], kept[noted])
            if is_crowded and step + 1 < stages.timeline.count:
                modes = locks.modes(kept[memory], step + 1) if locks.rows.size else None
                kept = kept.take(self._thinned(coordinates, rank, modes), 1)
            history.append(kept[0].astype(np.int32))

        rest, excess = stages.close(kept[states], kept[tallies])
        total = np.where((excess <= FEASIBLE).all(axis=0) & np.isfinite(rest), kept[1] + rest, np.inf)
        best = index = int(np.lexsort((rank, total))[0])
        if np.isinf(total[best]):
            raise self._dead_end(len(history) - 1, excess, stages.terms.closing, stages.closing_sizes)
        plan = []
        for step in reversed(range(len(history))):
            options = self._options(step)
            index, chosen = divmod(int(history[step][index]), options.shape[1])
            plan.append(options[:, chosen])
        last = kept[:, best]
        return Best(starts[:, index], np.array(plan[::-1]), last[states], last[tallies], last[1], total[best])

    def _feasible(
        self, candidates: Array, excess: Array, tallies: Array, caps: Array | None, numbers: int
    ) -> Array:
        """Those within the limits and the caps, whose first rows are finite."""
        tests = [(excess <= FEASIBLE).all(axis=0)] if len(excess) else []
        if caps is not None and caps.size:
            tests.append((tallies[self._stages.terms.peaks] <= caps[:, None]).all(axis=0))
        if not math.isfinite(candidates[1:numbers].sum()):
            tests.append(np.isfinite(candidates[1:numbers]).all(axis=0))
        return candidates.take(np.flatnonzero(reduce(np.logical_and, tests)), 1) if tests else candidates

    def _thinned(self, coordinates: Array, rank: Array, modes: Array | None) -> Array:
        """The best of each cell, and the extremes, which may be the only ones to meet a later limit."""
        lowest = coordinates.argmin(axis=1)
        highest = coordinates.argmax(axis=1)
        rows = np.arange(len(coordinates))
        low = coordinates[rows, lowest]
        high = coordinates[rows, highest]
        spread = high - low > 1e-10 * np.maximum(np.abs(low), np.abs(high))
        dimensions = max(int(spread.sum()), 1)
        density = np.where(spread, self._cells ** (1 / dimensions) / (high - low), 0)
        cells = ((coordinates - low[:, None]) * density[:, None]).astype(int)
        cells = cells if modes is None else np.vstack([cells, modes.astype(int)])
        keys = self._salt[: len(cells)] @ cells % TABLE
        self._least[keys] = np.inf
        np.minimum.at(self._least, keys, rank)
        best = np.flatnonzero(rank == self._least[keys])
        self._owner[keys[best]] = best
        best = best[self._owner[keys[best]] == best]
        # The candidates fill only a part of their box, so the grid adapts until enough cells are in use.
        self._cells = min(max(self._cells * self._paths / max(len(best), 1), 1.0), 1e5 ** min(dimensions, 20))
        if len(best) > 2 * self._paths:
            best = best[np.argpartition(rank[best], 2 * self._paths)[: 2 * self._paths]]
        marked = np.zeros(len(rank), dtype=bool)
        marked[best] = marked[lowest] = marked[highest] = True
        return np.flatnonzero(marked)

    def _dead_end(self, step: int, excess: Array, rows: list[Row], sizes: Array) -> InfeasibleError:
        stages = self._stages
        horizon = stages.scenario.horizon
        time = stages.timeline.steps[step + 1]
        message = f"No plan was found that meets all constraints up to {horizon.describe(time)}."
        missed = np.nan_to_num(np.maximum(excess, 0), nan=0)
        if not (missed > FEASIBLE).any(axis=0).all():
            return InfeasibleError(
                f"{message} The model or the cost is NaN or infinite there, for each choice that meets them."
            )
        closest = missed[:, missed.max(axis=0).argmin()]
        row = rows[closest.argmax()]
        amount = float(closest.max() * sizes[closest.argmax()])
        assert row.constraint
        shorter = "steps and dwell times" if self._locks.rows.size else "steps"
        advice = f"Loosen it or make it soft, or try shorter {shorter}."
        if row.constraint.equal:
            advice = "Values on a grid seldom meet an equality exactly: make it soft, or an inequality."
        return InfeasibleError(
            f"{message} The closest misses {row.constraint.name!r} "
            f"({shown(stages.terms.formulation, row.constraint, row.entry)}) by {amount:.4g}. {advice}",
            [Conflict(row.constraint.name, amount, horizon.from_clock(time))],
        )
