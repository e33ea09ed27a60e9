"""The options of dynamic programming, and the order of its passes."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ocp.errors import InfeasibleError, ModelError
from ocp.methods.dynamic.grid import Grid, Sizes, read_grid
from ocp.methods.dynamic.peaks import search_caps
from ocp.methods.dynamic.policy import Policy
from ocp.methods.dynamic.roundings import wanted_counts
from ocp.methods.dynamic.values import Moves, Values
from ocp.methods.stepping.beam import Beam, Best
from ocp.methods.stepping.method import USUAL_STEPS, Found, Search, SteppedMethod, coarse_controls
from ocp.methods.stepping.stages import FEASIBLE, Stages
from ocp.methods.stepping.terms import Terms
from ocp.methods.steps import Steps
from ocp.statement import Formulation
from ocp.support.checks import Array, Numbers, spellchecked, whole_number

ON_OFF_STEPS = 1440
USUAL_PATHS = 250
PATHS_WITH_MEMORY = 2000
SCOUTS = 30
FEW_SAMPLES = 8  # that a plan must remember
MOST_SAMPLES = 60


class DynamicProgramming(SteppedMethod):
    """Dynamic programming, for linear or nonlinear problems with a few states.

    A backward pass on a `grid` finds the cost still to come, which gives `solution.policy`. A forward pass
    then follows about `paths` plans on their exact states, so the one it returns is feasible. It is
    optimal only as far as the grid is fine. A peak is found by a search over its cap.

    `steps` is a count, a duration such as "15min" or a list of boundaries; controls are held over each.
    `grid` is the count of values for each state and continuous control, or a dictionary from their names
    to counts or to lists of values. `scheme="euler"` takes one Euler step in place of the model's own
    motion, as discrete-time studies do; only `verify()` then shows what the model would do.
    """

    @spellchecked
    def __init__(
        self,
        steps: Steps | None = None,
        *,
        grid: int | Mapping[Any, int | Numbers] | None = None,
        paths: int | None = None,
        scheme: str = "exact",
    ) -> None:
        super().__init__(steps, scheme, grid=grid, paths=paths)
        self._grid = read_grid(grid)
        self._paths = None if paths is None else whole_number(paths, "`paths`", 1, 10**7)

    def _usual_steps(self, formulation: Formulation) -> int:
        dae = formulation.dae
        return ON_OFF_STEPS if dae.switching and len(dae.switching) == len(dae.u) else USUAL_STEPS

    def _check_reach(self, terms: Terms) -> None:
        terms.formulation.refuse_setpoints("DynamicProgramming")
        if len(terms.samples) > MOST_SAMPLES:
            raise ModelError(_remembering(terms))
        sizes = Sizes(self._grid, terms.dae, terms.symbols.carried)
        sizes.check_memory(1, self._paths or 1, len(terms.watched))

    def _search(self, search: Search) -> Found:
        stages = search.stages
        wanted = wanted_counts(stages.terms.formulation, stages.scenario)
        sizes = Sizes(self._grid, stages.dae, stages.terms.symbols.carried, wanted)
        passes = _Passes(stages, sizes, self._paths, search.recent, search.keep)
        best, caps = passes.best()
        policy = cache(lambda: passes.policy(best, caps))
        caveat = coarse_controls(stages, best.controls, sizes.counted)
        for index, count in wanted.items():
            if self._grid is None and 2 * sizes.count(index) < count:
                name = stages.dae.names[index]
                caveat += (
                    f" The grid misses some rounded values of {name!r}. Give grid={{{name!r}: {count}}}."
                )
        if len(stages.terms.samples) > FEW_SAMPLES:
            caveat = f"{_remembering(stages.terms)} This plan may be far from the best. {caveat}".strip()
        return Found(
            best.start, best.controls, passes.count, best.total, caveat=caveat.strip(), policy=policy
        )


class _Passes:
    """The grid of one solve, and a backward and a forward pass for each set of caps."""

    def __init__(
        self,
        stages: Stages,
        sizes: Sizes,
        paths: int | None,
        recent: list[Moves] | None,
        keep: Callable[[Found], None],
    ) -> None:
        self._keep = keep
        self._lowest = np.inf
        self._stages, terms, self.count = stages, stages.terms, 0
        self._tallied = np.setdiff1d(np.arange(len(stages.no_tallies(0))), terms.peaks)
        self._has_locks = any(rule.has_memory for rule in stages.scenario.switching.values())
        self._paths = paths or (PATHS_WITH_MEMORY if self._has_locks or self._tallied.size else USUAL_PATHS)
        sizes.check_memory(stages.timeline.count, self._paths, len(terms.watched) + len(terms.tallies))
        carried = terms.symbols.carried.tolist()
        self._options = Grid([sizes.axis(index) for index in stages.dae.u.tolist()]).points
        starts = zip(carried, stages.start[:, None], strict=True)
        self._starts = Grid([sizes.axis(index) if np.isnan(at[0]) else at for index, at in starts]).points
        low = self._starts.min(axis=1)
        high = self._starts.max(axis=1)
        if not all(map(sizes.is_ranged, carried)):
            self._scout(low, high)
        grid = Grid([sizes.axis(*entry) for entry in zip(carried, low, high, strict=True)])
        earlier = recent.pop() if recent else None
        if earlier and all(map(_covers, earlier.grid.axes, grid.axes)):
            grid = earlier.grid
        self._moves = Moves(stages, grid, self._options, earlier, keeps=recent is not None)
        if recent is not None:
            recent.append(self._moves)

    def best(self) -> tuple[Best, Array]:
        """The best plan, and the caps on its peaks."""
        if not self._stages.terms.peaks:
            return self._solve(np.empty(0), self._paths), np.empty(0)
        rough = max(self._paths // 4, 1)
        best, caps = search_caps(self._stages, lambda caps: (self._solve(caps, rough), self._moves.floors))
        with contextlib.suppress(InfeasibleError):
            best = min(best, self._solve(caps, self._paths), key=lambda plan: plan.total)
        return best, caps

    def _solve(self, caps: Array, paths: int) -> Best:
        values = Values(self._moves, caps)
        self.count = self.count + 1

        def judge(step: int, states: Array, cost: Array, tallies: Array, _: Array) -> tuple[Array, Array]:
            coordinates = np.vstack([states, tallies[self._tallied]]) if self._tallied.size else states
            return coordinates, cost + values.to_come(step + 1, states)

        best = Beam(self._stages, lambda step: self._options, paths).run(self._starts, judge, caps)
        if best.total < self._lowest:
            self._lowest = best.total
            self._keep(Found(best.start, best.controls, self.count, best.total))
        return best

    def policy(self, best: Best, caps: Array) -> Policy:
        stages, terms = self._stages, self._stages.terms
        first_pieces = stages.timeline.first_piece[1:-1]
        # A mean that is under way when a step begins must be remembered too.
        goes_on = [
            (spans[first_pieces] == spans[first_pieces - 1]) * spans[first_pieces] for spans in stages.spans
        ]
        if self._has_locks or terms.started or len(terms.tallies) > len(terms.peaks) or np.any(goes_on):
            raise ModelError(
                "Here the best control depends on more than the state: on earlier switches, or on a sum or a "
                "value that is needed later. So there is no policy; ocp.MPC gives feedback for such problems."
            )
        with np.errstate(all="ignore"):
            values = Values(self._moves, caps)
        return Policy(stages, values, best.start[len(stages.dae.x) :])

    def _scout(self, low: Array, high: Array) -> None:
        """Widen a box to the states that plans within the limits reach, by following the outermost."""
        stages, states, options = self._stages, self._starts, self._options
        for step in range(stages.timeline.count):
            count = states.shape[1] * options.shape[1]
            parents, chosen = np.divmod(np.arange(count), options.shape[1])
            tried = states.take(parents, 1), options.take(chosen, 1)
            ends, _, excess, _ = stages.advance(step, *tried, stages.no_tallies(count))
            missed = np.fmin(excess.max(axis=0, initial=FEASIBLE) + 0 * ends.sum(axis=0), np.inf)
            if np.isinf(least := missed.min()):
                return
            ends = ends[:, missed <= least]
            np.minimum(low, ends.min(axis=1), out=low)
            np.maximum(high, ends.max(axis=1), out=high)
            others = np.arange(step % 2, ends.shape[1], (ends.shape[1] // SCOUTS) | 1)
            states = ends.take(np.concatenate([ends.argmin(axis=1), ends.argmax(axis=1), others]), 1)


def _remembering(terms: Terms) -> str:
    return (
        f"Dynamic programming would have to remember {len(terms.samples)} values of at() that are compared "
        "with each other, which is too many. To count starts, use p.starts(on); otherwise use another method."
    )


def _covers(old: Array, new: Array) -> bool:
    """Whether an axis can serve for another: about as wide, give or take a cell."""
    cell = np.ptp(old) / len(old)
    return bool(old[0] - cell <= new[0] and new[-1] <= old[-1] + cell and np.ptp(old) <= 2 * np.ptp(new))
