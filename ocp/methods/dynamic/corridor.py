"""Bellman's recursion again, on a small grid that follows the best plan."""

import itertools
from collections.abc import Callable

import numpy as np

from ocp.methods.dynamic.grid import Grid
from ocp.methods.dynamic.values import Candidates, Move, Moves, Values
from ocp.methods.stepping.beam import Beam, Best
from ocp.methods.stepping.stages import Stages
from ocp.support.checks import Array

POINTS = 150  # that the states share
MOST_PER_STATE = 21
LEVELS = ((0, -1, -0.3, -0.08, 0.08, 0.3, 1), (0, -1, -0.2, 0.2, 1), (0, -1, 1))  # of a radius
MOST_OPTIONS = 27
LASTING = 1 / 24  # of the horizon: so long may a control differ by its radius before the corridor ends
FEWEST_STEPS = 2
TRIED_STARTS = 8
LOST = 1e-6  # of a limit's size
NARROWEST = 1e-9  # of a state's size


class Path:
    """A plan's `states`, as [step, state].

    Their `reach` is how far a change of a control by its whole range moves them. `peak_reach` is the peaks'.
    """

    def __init__(self, stages: Stages, best: Best, ranges: Array) -> None:
        self.best, dae, count = best, stages.dae, stages.timeline.count
        lasting = max(round(LASTING * count), min(FEWEST_STEPS, count))
        begins = np.unique(np.linspace(0, count - lasting, TRIED_STARTS).astype(int))
        # The first candidate is the plan. Each other moves one control towards its middle, over one span.
        rows, begins = (part.ravel() for part in np.meshgrid(np.arange(len(ranges)), begins))
        columns = 1 + np.arange(len(rows))
        states = np.repeat(best.start[:, None], len(rows) + 1, axis=1)
        tallies = stages.first_tallies(len(rows) + 1)
        middle = (dae.lower + dae.upper)[dae.u] / 2
        own = [best.start]
        self.reach = np.zeros(len(best.start))
        self.peak_reach = np.zeros(len(stages.terms.peaks))
        for step, planned in enumerate(best.controls):
            controls = np.repeat(planned[:, None], len(rows) + 1, axis=1)
            is_changed = (begins <= step) & (step < begins + lasting)
            controls[rows, columns] += is_changed * (np.where(planned > middle, -0.5, 0.5) * ranges)[rows]
            tallies[stages.terms.peaks] = stages.no_tallies(1)[stages.terms.peaks]
            states, _, _, tallies = stages.advance(step, states, controls, tallies)
            own.append(states[:, 0])
            for reach, values in ((self.reach, states), (self.peak_reach, tallies[stages.terms.peaks])):
                moved = np.abs(values[:, columns] - values[:, :1])[:, is_changed]
                np.fmax(reach, 2 * np.nan_to_num(moved, posinf=0).max(axis=1, initial=0), out=reach)
        self.states = np.array(own)


class Corridor(Moves):
    """The moves within `share` of the controls' `ranges` from a path. Whole controls take any value."""

    def __init__(self, stages: Stages, path: Path, ranges: Array, share: float) -> None:
        self._path, dae = path, stages.dae
        is_moved = path.reach > NARROWEST * np.abs(path.states).max(axis=0)
        self._widths = np.where(is_moved, share * path.reach, 1.0)
        count = min(int(POINTS ** (1 / max(is_moved.sum(), 1))) | 1, MOST_PER_STATE)
        grid = Grid([np.linspace(-1, 1, max(count, 3)) if moved else np.zeros(1) for moved in is_moved])
        self._is_whole = np.isin(dae.u, list(dae.switching))
        self._bounds = dae.lower[dae.u, None], dae.upper[dae.u, None]
        stages_of = [np.arange(dae.lower[index], dae.upper[index] + 1) for index in dae.u[self._is_whole]]
        # The second control of an exclusive pair is the first one's negative side.
        is_free = ~self._is_whole & (ranges > 0)
        is_free[stages.exclusive[is_free[stages.exclusive].all(axis=1), 1]] = False
        changes = _changes(int(is_free.sum())) * (share * ranges)[is_free]
        options = np.zeros((len(dae.u), len(changes) * int(np.prod([len(each) for each in stages_of]))))
        for place, (change, whole) in enumerate(itertools.product(changes, itertools.product(*stages_of))):
            options[is_free, place], options[self._is_whole, place] = change, whole
        super().__init__(stages, grid, options, None, keeps=False)

    @property
    def cells(self) -> Array:
        """The spacing of each state's values, or infinity if no control moves it."""
        return np.where(self.grid.cells > 0, self.grid.cells * self._widths, np.inf)

    def options_at(self, step: int) -> Array:
        planned = np.where(self._is_whole, 0, self._path.best.controls[step])
        return np.clip(self.stages.netted(planned[:, None] + self.options), *self._bounds)

    def located(self, step: int, states: Array) -> Array:
        """In units of the corridor's half width, from its middle."""
        return (states - self._path.states[step, :, None]) / self._widths[:, None]

    def best(self, caps: Array, paths: int, tallied: Array, check: Callable[[], None]) -> Best:
        """`tallied` are the tallies that tell plans apart."""
        values = Values(self, caps, check)

        def judge(step: int, states: Array, cost: Array, tallies: Array, _: Array) -> tuple[Array, Array]:
            check()
            at = self.located(step + 1, states)
            lookup = self.grid.lookup(at)
            rank = cost + lookup(values.costs[step + 1])
            # What has left the corridor, or has no way on within it, yields to all that has.
            is_lost = (np.abs(at) > 1).any(axis=0) | (lookup(values.levels[step + 1]) > LOST)
            return np.vstack([at.clip(-1, 1), tallies[tallied]]), rank + is_lost * np.ptp(rank)

        return Beam(self.stages, self.options_at, paths).run(self._path.best.start[:, None], judge, caps)

    def _key(self, step: int) -> bytes:
        return str(step).encode()

    def _made(self, step: int) -> Move:
        states = self._path.states[step, :, None] + self._widths[:, None] * self._pairs.states
        controls = np.repeat(self.options_at(step), self.grid.points.shape[1], axis=1)
        pairs = Candidates(states, controls, self._pairs.tallies)
        return self._move(step, pairs, lambda ends: self.grid.lookup(self.located(step + 1, ends)))


def _changes(count: int) -> Array:
    """Of so many continuous controls, a row for each option, in units of their radii."""
    for levels in LEVELS:
        if len(levels) ** count <= MOST_OPTIONS:
            return np.array(list(itertools.product(levels, repeat=count))).reshape(
                len(levels) ** count, count
            )
    return np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
