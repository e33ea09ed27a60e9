"""The backward and forward passes of one solve."""

import contextlib
import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from ocp.errors import InfeasibleError, ModelError, warn
from ocp.methods.dynamic.grid import Grid, Sizes
from ocp.methods.dynamic.peaks import search_caps
from ocp.methods.dynamic.policy import Policy
from ocp.methods.dynamic.refining import beats, in_corridors, near_switches, on_the_beat
from ocp.methods.dynamic.values import Moves, Values
from ocp.methods.stepping.beam import Beam, Best
from ocp.methods.stepping.method import Found, Search
from ocp.methods.stepping.stages import FEASIBLE
from ocp.support.checks import Array

USUAL_PATHS = 250
PATHS_WITH_MEMORY = 2000
SCOUTS = 30
FAR_WORSE = 0.25  # of the objective


class Passes:
    """The grid of one solve, and a backward and a forward pass for each set of caps.

    `best` is the best plan so far, and `count` the number of passes.
    """

    def __init__(
        self,
        search: Search,
        sizes: Sizes,
        paths: int | None,
    ) -> None:
        stages, self._sizes = search.stages, sizes
        recent, self._keep = search.recent, search.keep
        self._check = partial(search.effort.check, "DynamicProgramming")
        self._lowest = np.inf
        self._stages, terms, self.count = stages, stages.terms, 0
        self._tallied = np.setdiff1d(np.arange(len(stages.no_tallies(0))), terms.peaks)
        self._has_locks = any(rule.has_memory for rule in stages.scenario.switching.values())
        self._paths = paths or (PATHS_WITH_MEMORY if self._has_locks or self._tallied.size else USUAL_PATHS)
        sizes.check_memory(stages.timeline.count, self._paths, len(terms.watched) + len(terms.tallies))
        carried = terms.symbols.carried.tolist()
        options = Grid([sizes.axis(index) for index in stages.dae.u.tolist()]).points
        is_allowed = (options[stages.exclusive].min(axis=1) <= 0).all(axis=0)
        self._options = options[:, is_allowed] if is_allowed.any() else options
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
        self.best, self._caps = self._first()

    def _first(self) -> tuple[Best, Array]:
        """The best plan on the grid, and the caps on its peaks."""
        if not self._stages.terms.peaks:
            return self._solve(np.empty(0), self._paths), np.empty(0)
        rough = max(self._paths // 4, 1)
        best, caps = search_caps(self._stages, lambda caps: (self._solve(caps, rough), self._moves.floors))
        with contextlib.suppress(InfeasibleError):
            best = min(best, self._solve(caps, self._paths), key=lambda plan: plan.total)
        return best, caps

    def _solve(self, caps: Array, paths: int) -> Best:
        return self._forward(Values(self._moves, caps, self._check), caps, paths)

    def _forward(self, values: Values, caps: Array, paths: int, may_switch: Array | None = None) -> Best:
        def judge(step: int, states: Array, cost: Array, tallies: Array, _: Array) -> tuple[Array, Array]:
            self._check()
            coordinates = np.vstack([states, tallies[self._tallied]]) if self._tallied.size else states
            return coordinates, cost + values.to_come(step + 1, states)

        best = Beam(self._stages, lambda step: self._options, paths, may_switch).run(
            self._starts, judge, caps
        )
        self._offer(best)
        return best

    def _offer(self, best: Best) -> None:
        """Count a pass, and keep its plan in case of Ctrl-C."""
        self.count += 1
        if best.total < self._lowest:
            self._lowest = best.total
            self._keep(Found(best.start, best.controls, self.count, best.total))

    def refine(self, most: int) -> None:
        """Up to so many further passes."""
        flow = self._stages.flow
        caveat = flow.caveat
        for best in itertools.islice(self._further(), most):
            self.best = best
        flow.caveat = caveat  # a corridor may reach states that no plan does

    def _further(self) -> Iterator[Best]:
        dae = self._stages.dae
        if self._has_locks:
            yield from self._retimed()
        if not self._has_locks or len(dae.switching) < len(dae.u):
            # A control whose values were listed takes no others.
            ranges = np.where(np.isin(dae.u, self._sizes.counted), (dae.upper - dae.lower)[dae.u], 0)
            for best in in_corridors(
                self._stages, self.best, ranges, self._moves.grid, self._tallied, self._check
            ):
                self._offer(best)
                yield best

    def _retimed(self) -> Iterator[Best]:
        """Plans that switch only on a beat, and then ever closer to where the best of them does."""
        stages = self._stages
        if not (counts := beats(stages)):
            return
        values = Values(self._moves, self._caps, self._check)

        def better(may_switch: Array) -> Best:
            try:
                found = self._forward(values, self._caps, self._paths, may_switch)
            except InfeasibleError:
                return self.best
            return min(self.best, found, key=lambda plan: plan.total)

        for beat in counts:
            yield better(on_the_beat(stages, beat))
        reach = counts[-1]
        while reach:
            yield better(near_switches(stages, self.best, reach))
            reach //= 3

    def policy(self, refined: Best | None) -> Policy:
        """With a warning if it does far worse than the `refined` plan."""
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
            values = Values(self._moves, self._caps)
            followed = self._followed(values) if refined else -np.inf
        if refined and not followed <= refined.total + FAR_WORSE * abs(refined.total):
            sign = terms.formulation.sign
            warn(
                "The policy comes from the first grid, which is too coarse: from the plan's start it reaches "
                f"{sign * followed:.4g}, and the plan {sign * refined.total:.4g}. "
                "Give a finer `grid` over the states that matter."
            )
        return Policy(stages, values, self.best.start[len(stages.dae.x) :])

    def _followed(self, values: Values) -> float:
        """The total of the policy's own run."""
        stages = self._stages
        states, tallies, total = self.best.start[:, None], stages.first_tallies(1), 0.0
        for step in range(stages.timeline.count):
            controls = values.best_controls(step, states[:, 0])[:, None]
            states, cost, _, tallies = stages.advance(step, states, controls, tallies)
            total += float(cost[0])
        return total + float(stages.close(states, tallies)[0][0])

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


def _covers(old: Array, new: Array) -> bool:
    """Whether an axis can serve for another: about as wide, give or take a cell."""
    cell = np.ptp(old) / len(old)
    return bool(old[0] - cell <= new[0] and new[-1] <= old[-1] + cell and np.ptp(old) <= 2 * np.ptp(new))
