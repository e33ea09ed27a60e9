"""Plays out the tables and the when-clauses that depend on the time alone."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.fmu.modelica.openmodelica.tables import Curve
from ocp.signals import resolution
from ocp.support.checks import Array
from ocp.symbolic import TIME, Evaluator, stack, step_nodes, symbols_in

Known = dict[int, Array]  # by a symbol's key, its values at some times
MOST_EVENTS = 50_000
MOST_ROUNDS = 50  # of the equations, within one event
# Where the next event is looked for, as fractions of a window: closely at first, and then evenly.
SEARCH = np.union1d(np.geomspace(1e-7, 1e-3, 56), np.linspace(0, 1, 1000))
WINDOWS = 200  # in a horizon; so one comparison that holds for less than 1/200,000 of it may be missed
SUBDIVISION = np.linspace(0, 1, 96)


class Memory(NamedTuple):
    """A variable under `pre()`: its value, the symbol for its value before, and that one's start."""

    value: ca.SX
    before: ca.SX
    start: ca.SX
    is_discrete: bool


class History(NamedTuple):
    """From each of `times` on, the memories hold one row of `values`."""

    times: Array
    values: Array


@dataclass(eq=False)
class Clock:
    """`formulas` and `lookups` give symbols by their key, from the time, the memories and one another.

    Each of `samplings` is a symbol for `sample()`, and a column of its first time and its period.
    `symbols` keeps keys valid.
    """

    formulas: dict[int, ca.SX]
    lookups: dict[int, tuple[Curve, ca.SX]]
    memories: list[Memory]
    initial: ca.SX
    samplings: list[tuple[ca.SX, ca.SX]]
    symbols: ca.SX
    _evaluators: dict[int, tuple[ca.SX, list[int], Evaluator]] = field(default_factory=dict)
    _histories: dict[tuple[float, float], History] = field(default_factory=dict)

    def history(self, start: float, end: float) -> History:
        if (start, end) not in self._histories:
            self._histories = {(start, end): self._play(start, end)}
        return self._histories[start, end]

    def between_events(self, times: Array, history: History) -> Known:
        """What is known at these times, for `evaluate`."""
        rows = np.maximum(np.searchsorted(history.times, times, side="right") - 1, 0)
        return self._known(times, history.values[rows], is_settled=True)

    def evaluate(self, expr: ca.SX, known: Known) -> Array:
        """One row of an expression's entries for each time. What it needs is added to `known`."""
        if id(expr) not in self._evaluators:
            held = {TIME.element_hash(): TIME} | symbols_in(expr)
            self._evaluators[id(expr)] = expr, list(held), Evaluator(stack(held.values()), expr)
        _, keys, evaluator = self._evaluators[id(expr)]
        return evaluator(np.column_stack([self.value(key, known) for key in keys]))

    def value(self, key: int, known: Known) -> Array:
        if key not in known:
            curve, expr = self.lookups[key] if key in self.lookups else (np.asarray, self.formulas[key])
            known[key] = curve(self.evaluate(expr, known)[:, 0])
        return known[key]

    def needed(self, keys: list[int], through_memories: bool) -> set[int]:
        """These symbols and all that they follow from."""
        found, pending = set(keys), list(keys)
        for key in pending:
            if through_memories or key not in self.discrete:
                expr = self.lookups[key][1] if key in self.lookups else self.formulas.get(key, TIME)
                pending += symbols_in(expr).keys() - found
                found.update(pending)
        return found

    def crossings(self, key: int, edges: Array, history: History) -> Array:
        """When a lookup passes from row to row, if its argument is linear between the edges."""
        curve, argument = self.lookups[key]
        width = np.diff(edges)
        early, late = (
            self.evaluate(argument, self.between_events(edges[:-1] + share * width, history))[:, 0]
            for share in (0.25, 0.75)
        )
        first, last = early - (late - early) / 2, late + (late - early) / 2
        low, high = np.minimum(first, last), np.maximum(first, last)
        breaks = np.unique(curve.breaks(low.min(), high.max()))
        begin, stop = np.searchsorted(breaks, low, side="left"), np.searchsorted(breaks, high, side="right")
        times = [
            edges[i] + width[i] * (breaks[begin[i] : stop[i]] - first[i]) / (last[i] - first[i])
            for i in np.flatnonzero((stop > begin) & (high > low))
        ]
        return np.concatenate([np.empty(0), *times])

    @cached_property
    def discrete(self) -> dict[int, int]:
        """By its key, the column in a history of each variable that changes only at events."""
        columns = {
            memory.value.element_hash(): i for i, memory in enumerate(self.memories) if memory.is_discrete
        }
        return {key: column for key, column in columns.items() if key in self.formulas}

    @cached_property
    def _update(self) -> ca.SX:
        return stack(memory.value for memory in self.memories)

    @cached_property
    def _starts(self) -> ca.SX:
        return stack(memory.start for memory in self.memories)

    @cached_property
    def _behind_events(self) -> set[int]:
        return self.needed(list(symbols_in(self._update)), through_memories=True)

    @cached_property
    def _watched(self) -> ca.SX:
        """Every comparison and rounding, since a short pulse shows in each of its two ends."""
        formulas = [self.formulas[key] for key in self._behind_events if key in self.formulas]
        return stack([*(self.formulas[key] for key in self.discrete), *step_nodes(stack(formulas))])

    def _known(self, times: Array, remembered: Array, is_settled: bool) -> Known:
        """Once an event has settled, a discrete variable is what it was before."""
        remembered = np.broadcast_to(remembered, (len(times), len(self.memories)))
        off = [self.initial, *(tick for tick, _ in self.samplings)]
        known = {TIME.element_hash(): times} | {symbol.element_hash(): np.zeros(len(times)) for symbol in off}
        known |= {memory.before.element_hash(): remembered[:, i] for i, memory in enumerate(self.memories)}
        if is_settled:
            known |= {key: remembered[:, column] for key, column in self.discrete.items()}
        return known

    def _play(self, start: float, end: float) -> History:
        remembered = self._first_memories(start)
        if not self.discrete:
            return History(np.array([start]), remembered[None])
        remembered = self._round(start, remembered, [self.initial])
        ticks = self._ticks(start, end, remembered)
        due = np.array([*sorted(ticks), end])
        times: list[float] = []
        values: list[Array] = []
        now = start
        settled = list(self.discrete.values())
        for _ in range(MOST_EVENTS + WINDOWS):
            if now >= end:
                return History(np.array(times), np.array(values))
            remembered = self._settled(now, remembered, ticks.get(now, []))
            if not values or not np.array_equal(remembered[settled], values[-1][settled]):
                times.append(now)
                values.append(remembered)
            latest = min(due[np.searchsorted(due, now, side="right")], now + (end - start) / WINDOWS)
            before, now = self._next_event(now, latest, remembered)
            known = self._known(np.array([before]), remembered, is_settled=True)
            remembered = self.evaluate(self._update, known)[0]
        raise _too_many_events()

    def _first_memories(self, start: float) -> Array:
        remembered = np.zeros(len(self.memories))
        # One start may follow from another.
        for _ in self.memories:
            known = self._known(np.array([start]), remembered, is_settled=True)
            known[self.initial.element_hash()] += 1
            remembered, old = self.evaluate(self._starts, known)[0], remembered
            if np.array_equal(old, remembered):
                break
        return remembered

    def _ticks(self, start: float, end: float, remembered: Array) -> dict[float, list[ca.SX]]:
        """The `sample()` symbols that are true at each time. Times that differ only by rounding are one."""
        known, close = self._known(np.array([start]), remembered, is_settled=True), resolution(start, end)
        due = []
        for tick, timing in self.samplings:
            first, period = self.evaluate(timing, known)[0]
            if not period > (end - start) / MOST_EVENTS:
                raise _too_many_events()
            counts = np.arange(
                max(0, np.ceil((start - close - first) / period)), (end - close - first) / period
            )
            due += [(time, tick) for time in (first + period * counts).tolist()]
        ticks: dict[float, list[ca.SX]] = {}
        instant = start
        for time, tick in sorted(due, key=lambda pair: pair[0]):
            instant = instant if time - instant <= close else time
            ticks.setdefault(instant, []).append(tick)
        return ticks

    def _round(self, time: float, remembered: Array, on: list[ca.SX]) -> Array:
        known = self._known(np.array([time]), remembered, is_settled=False)
        known |= {symbol.element_hash(): np.ones(1) for symbol in on}
        return self.evaluate(self._update, known)[0]

    def _settled(self, time: float, remembered: Array, ticks: list[ca.SX]) -> Array:
        remembered = self._round(time, remembered, ticks)
        for _ in range(MOST_ROUNDS):
            remembered, old = self._round(time, remembered, []), remembered
            if np.array_equal(old, remembered, equal_nan=True):
                return remembered
        raise ModelError(f"The model's discrete variables do not come to rest at the time {time:g} s.")

    def _next_event(self, now: float, latest: float, remembered: Array) -> tuple[float, float]:
        """The two neighbouring times between which something watched first changes, or else the latest."""
        times = now + (latest - now) * SEARCH
        history = History(np.array([now]), remembered[None])
        for key in self._behind_events & self.lookups.keys():
            corners = self.crossings(key, np.unique(times), history)
            times = np.union1d(times, corners[(corners > now) & (corners < latest)])
        times[-1] = latest
        while True:
            watched = self.evaluate(self._watched, self._known(times, remembered, is_settled=True))
            changed = np.flatnonzero((np.nan_to_num(watched) != np.nan_to_num(watched[0])).any(axis=1))
            if not changed.size:
                return float(np.nextafter(latest, now)), float(latest)
            low, high = times[changed[0] - 1], times[changed[0]]
            if high - low <= max(np.spacing(abs(high)), 1e-18 * (latest - now)):
                return float(low), float(high)
            times = np.clip(low + (high - low) * SUBDIVISION, low, high)
            times[-1] = high


def _too_many_events() -> ModelError:
    return ModelError(
        f"The model has over {MOST_EVENTS:,} time events. Shorten the horizon, or sample less often."
    )
