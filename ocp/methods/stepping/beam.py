"""Carries many partial plans forward on their exact states, and keeps the best in each cell of a grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ocp.checks import Array
from ocp.errors import Conflict, InfeasibleError
from ocp.methods.start import shown
from ocp.methods.stepping.locks import Locks
from ocp.methods.stepping.stages import FEASIBLE, Outcome, Stages
from ocp.methods.stepping.terms import Row

TABLE = 262_139  # a prime; cells are hashed, and two that collide merely compete
SMALL = 600
Judge = Callable[[int, Outcome, Array], tuple[Array, Array]]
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

    `options(step)` gives the controls to try, one column each. `judge(step, outcome, notes)` gives each
    candidate's coordinates, one row a dimension, and its rank within a cell. `note(step, notes, controls)`
    updates what the caller keeps for each candidate, from a row of zeros. `caps` limit the terms' peaks.
    """

    def __init__(self, stages: Stages, options: Callable[[int], Array], paths: int) -> None:
        self._stages, self._options, self._paths = stages, options, paths
        self._locks = Locks(stages.scenario, stages.timeline.steps)
        self._least, self._owner = np.empty(TABLE), np.empty(TABLE, dtype=int)
        self._salt = np.random.default_rng(0).integers(
            1, TABLE, len(stages.start) + 5 * len(stages.dae.u) + len(stages.no_tallies(0))
        )

    def run(self, starts: Array, judge: Judge, caps: Array | None = None, note: Note | None = None) -> Best:
        """Search from these starts, one column each, or raise `InfeasibleError`."""
        stages, locks, peaks = self._stages, self._locks, self._stages.terms.peaks
        states, cost, tallies = starts, np.zeros(starts.shape[1]), stages.no_tallies(starts.shape[1])
        memory, history, self._cells = locks.first(len(cost)), [], float(self._paths)
        notes, last_step = np.zeros((1, len(cost))), stages.timeline.count - 1
        for step in range(last_step + 1):
            options = self._options(step)
            parents, chosen = np.divmod(np.arange(len(cost) * options.shape[1]), options.shape[1])
            if locks.rows.size:
                same = (options[locks.rows, None, :] > 0.5) == memory[0][:, :, None]
                allowed = (same | ~locks.holds(memory, step)[:, :, None]).all(axis=0).ravel()
                parents, chosen = parents[allowed], chosen[allowed]
            controls = options.take(chosen, axis=1)
            outcome = stages.advance(step, states.take(parents, 1), controls, tallies.take(parents, 1))
            np.add(outcome.cost, cost[parents], out=outcome.cost)
            fine = (outcome.excess <= FEASIBLE).all(axis=0) & np.isfinite(
                outcome.cost + outcome.states.sum(0)
            )
            if caps is not None:
                fine &= (outcome.tallies[peaks] <= caps[:, None]).all(axis=0)
            if not fine.all():
                if not fine.any():
                    raise self._dead_end(step, outcome.excess, stages.terms.limits, stages.sizes)
                keep = np.flatnonzero(fine)
                parents, chosen, controls = parents[keep], chosen[keep], controls.take(keep, 1)
                outcome = Outcome(*(part.take(keep, -1) for part in outcome))
            if locks.rows.size:
                memory = locks.updated(memory.take(parents, 2), controls, step)
            states, cost, _, tallies = outcome
            notes = notes if note is None else note(step, notes.take(parents, 1), controls)
            # Small arrays cost no more than smaller ones, so they may grow for a step or two.
            if step == last_step:
                last_rank = judge(step, outcome, notes)[1]
            elif len(cost) > self._paths and len(cost) * options.shape[1] > max(4 * self._paths, SMALL):
                modes = locks.modes(memory, step + 1) if locks.rows.size else None
                keep = self._thinned(*judge(step, outcome, notes), modes)
                states, cost, tallies = states.take(keep, 1), cost[keep], tallies.take(keep, 1)
                parents, chosen = parents[keep], chosen[keep]
                memory = memory.take(keep, 2) if locks.rows.size else memory
                notes = notes if note is None else notes.take(keep, 1)
            history.append((parents.astype(np.int32), chosen.astype(np.int32)))

        rest, excess = stages.close(states, tallies)
        total = np.where((excess <= FEASIBLE).all(axis=0) & np.isfinite(rest), cost + rest, np.inf)
        last = index = int(np.lexsort((last_rank, total))[0])
        if np.isinf(total[last]):
            raise self._dead_end(last_step, excess, stages.terms.closing, stages.closing_sizes)
        plan = []
        for step, (parents, chosen) in reversed(list(enumerate(history))):
            plan.append(self._options(step)[:, chosen[index]])
            index = parents[index]
        return Best(
            starts[:, index], np.array(plan[::-1]), states[:, last], tallies[:, last], cost[last], total[last]
        )

    def _thinned(self, coordinates: Array, rank: Array, modes: Array | None) -> Array:
        """The best of each cell, and the extremes, which may be the only ones to meet a later limit."""
        lowest, highest = coordinates.argmin(axis=1), coordinates.argmax(axis=1)
        rows = np.arange(len(coordinates))
        low, high = coordinates[rows, lowest], coordinates[rows, highest]
        spread = high - low > 1e-10 * np.maximum(np.abs(low), np.abs(high))
        dimensions = max(int(spread.sum()), 1)
        density = np.where(spread, self._cells ** (1 / dimensions) / (high - low), 0)
        cells = ((coordinates - low[:, None]) * density[:, None]).astype(int)
        cells = cells if modes is None else np.vstack([cells, modes])
        keys = self._salt[: len(cells)] @ cells % TABLE
        self._least[keys] = np.inf
        np.minimum.at(self._least, keys, rank)
        best = np.flatnonzero(rank == self._least[keys])
        self._owner[keys[best]] = best
        best = best[self._owner[keys[best]] == best]
        # The candidates fill only a part of their box, so the grid adapts until enough cells are in use.
        self._cells = min(max(self._cells * self._paths / max(len(best), 1), 1.0), 1e5**dimensions, 1e100)
        if len(best) > 2 * self._paths:
            best = best[np.argpartition(rank[best], 2 * self._paths)[: 2 * self._paths]]
        marked = np.zeros(len(rank), dtype=bool)
        marked[best] = marked[lowest] = marked[highest] = True
        return np.flatnonzero(marked)

    def _dead_end(self, step: int, excess: Array, rows: list[Row], sizes: Array) -> InfeasibleError:
        stages = self._stages
        horizon, time = stages.scenario.horizon, stages.timeline.steps[step + 1]
        message = f"No plan was found that meets all constraints up to {horizon.describe(time)}."
        missed = np.nan_to_num(np.maximum(excess, 0), nan=0)
        if not missed.any():
            return InfeasibleError(
                f"{message} The model or the cost is NaN or infinite there, whatever is chosen."
            )
        closest = missed[:, np.where(missed.any(axis=0), missed.max(axis=0), np.inf).argmin()]
        row, amount = rows[closest.argmax()], float(closest.max() * sizes[closest.argmax()])
        assert row.constraint
        advice = (
            "Values on a grid seldom meet an equality exactly: make it soft, or an inequality."
            if row.constraint.equal
            else "Loosen it or make it soft, or try shorter steps"
            + " and dwell times" * bool(self._locks.rows.size)
            + "."
        )
        return InfeasibleError(
            f"{message} The closest misses {row.constraint.name!r} "
            f"({shown(stages.terms.formulation, row.constraint, row.entry)}) by {amount:.4g}. {advice}",
            [Conflict(row.constraint.name, amount, horizon.from_clock(time))],
        )
