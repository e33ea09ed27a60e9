"""A Model Exchange FMU as an optimiser sees it: a function with first and second derivatives."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from ocp.errors import SolveError
from ocp.fmu import examination
from ocp.fmu.callbacks import VectorFunction, once_differentiable, opaque, sparsity
from ocp.fmu.differences import CENTRAL_STEP, Colouring, Curvatures, Slopes
from ocp.fmu.equations import Equations
from ocp.fmu.examination import INPUT_MOVE, STATE_MOVE, Memory, Traits
from ocp.fmu.instance import started
from ocp.fmu.messages import Log
from ocp.statement import Beginning, Binding, Finding, View
from ocp.support.checks import Array
from ocp.symbolic import Opaque

if TYPE_CHECKING:
    from ocp.fmu.exchange import Exchange

MOST_TIME_EVENTS = 2000
TYPICAL_TIME = 1000.0  # at most, since a free horizon's limit may be far off

_keys = itertools.count(1)
_bindings: weakref.WeakValueDictionary[float, ExchangeBinding] = weakref.WeakValueDictionary()


class ExchangeView(View):
    """A point of it holds the arguments at `columns`, and then the first values of those at `remembered`.

    `origins` says which argument each entry of a point is, and `varied` which have slopes.
    """

    def __init__(self, exchange: Exchange, varied: Array, chosen: Array, beginning: Beginning | None) -> None:
        self.exchange, source = exchange, exchange.source
        signature, self.log = source.signature, Log()
        varied, chosen = varied & ~signature.discrete, chosen & ~signature.discrete
        self._moving = moving = signature.u.stop
        self.columns = np.append(np.arange(moving), moving + np.flatnonzero(varied[moving:]))
        self.first_arguments = signature.start.copy()
        self.first_states = np.full(signature.x.stop - 1, np.nan)
        memory = Memory(False, np.zeros(len(self.first_states), dtype=bool))
        if beginning:
            memory = self._first_look(beginning, chosen)
        self.moving_starts = memory.starts
        self.remembered = np.flatnonzero(chosen[:moving] & memory.equations)
        self.origins = np.append(self.columns, self.remembered)
        self.varied = varied[self.origins]
        self.ranges = exchange.ranges(self.first_arguments).part(self.origins)
        if beginning:
            self.ranges.lower[0], self.ranges.upper[0] = beginning.arguments[0], beginning.end
            self.ranges.typical[0] = min(beginning.end - beginning.arguments[0], TYPICAL_TIME)

        self._seeded = self.varied & exchange.offers_slopes
        self._seeded[0] = self._seeded[moving:] = False
        traits = self._traits(beginning)
        self.pattern, self.has_true_slopes = traits.pattern, traits.has_true_slopes
        self._differentiate(traits)
        self.start = self._start_function(chosen) if memory.starts.any() else None

    def bind(self, beginning: Beginning) -> Binding:
        return ExchangeBinding(self, beginning)

    def equations(self, beginning: Beginning, log: Log) -> Equations:
        return Equations(self.exchange.source, beginning, self.origins[self._moving :], log)

    def slopes(self, equations: Equations, at: Array) -> Array:
        """The entries of the Jacobian: the FMU's own where it has them, and else by differences."""
        if not self.has_true_slopes:
            return self._differences(equations, at)
        found, own = np.empty(len(self._is_own)), self._own
        found[self._is_own] = equations.directional(at, own.seeds)[own.colours, own.rows]
        if not self._is_own.all():
            found[~self._is_own] = self._other_differences(equations, at)
        return self._differences(equations, at) if np.isnan(found).any() else found

    def _first_look(self, beginning: Beginning, chosen: Array) -> Memory:
        source = self.exchange.source
        with started(source, beginning, Log()) as first:
            self.exchange.note_events(first)
            self.first_arguments, self.first_states = beginning.arguments.copy(), first.first_states
            self.first_arguments[source.signature.x] = first.first_states
            ranges = self.exchange.ranges(self.first_arguments)
            return examination.memory(source, beginning, first, chosen, ranges)

    def _traits(self, beginning: Beginning | None) -> Traits:
        declared = np.ones((self.exchange.source.signature.width, len(self.origins)), dtype=bool)
        declared[:, 1 : self._moving] = self.exchange.pattern[:, 1 : self._moving]
        declared &= self.varied & ~self.exchange.source.signature.discrete_results[:, None]
        if not beginning:
            return Traits(declared, declared, False)
        at, equations = self.first_arguments[self.origins], self.equations(beginning, Log())
        moves = STATE_MOVE * self.ranges.sizes(at) * self.varied
        moves[self.exchange.source.signature.u] *= INPUT_MOVE / STATE_MOVE
        try:
            traits = examination.traits(
                equations, at, declared, self.varied, self.ranges, moves, self._seeded
            )
        finally:
            equations.close()
        # Another mode may bend where this one is straight.
        if self.exchange.has_events:
            return Traits(traits.pattern, traits.pattern, traits.has_true_slopes)
        return traits

    def _differentiate(self, traits: Traits) -> None:
        pattern = traits.pattern
        self._differences = Slopes(pattern, self.ranges)
        self._own = Colouring(pattern & self._seeded)
        self._other_differences = Slopes(pattern & ~self._seeded, self.ranges)
        self._is_own = self._seeded[self._differences.colouring.columns]

        count, size = int(pattern.sum()), len(self.origins) + 1
        curvatures, number = Curvatures(traits.curved, self.ranges), np.zeros(pattern.T.shape, dtype=int)
        number[pattern.T] = np.arange(count)
        bent = number[curvatures.firsts, curvatures.rows]
        second = ca.Sparsity.triplet(count, size, bent.tolist(), curvatures.seconds.tolist())
        bends = opaque(_keyed(curvatures, len(bent)), ca.Sparsity(len(bent), size)) if len(bent) else None
        slopes = opaque(_keyed(self.slopes, count), second, bends) if count else None
        values = _keyed(lambda equations, at: equations(at[None])[0], len(pattern))
        self.opaque = opaque(values, sparsity(np.pad(pattern, ((0, 0), (0, 1)))), slopes)

    def _start_function(self, chosen: Array) -> Opaque:
        pattern = np.outer(self.moving_starts, chosen[self.origins])
        pattern[:, len(self.columns) :] = False
        differences = Slopes(pattern, self.ranges)
        values = _keyed(lambda equations, at: equations.first_states(at[None])[0], len(pattern))
        count = int(pattern.sum())
        slopes = _keyed(lambda equations, at: np.nan_to_num(differences(equations.first_states, at)), count)
        return once_differentiable(values, np.pad(pattern, ((0, 0), (0, 1))), slopes)


def _keyed(function: Callable[[Equations, Array], Array], width: int) -> VectorFunction:
    """A function of a point and a binding's key. It keeps its last answer, which is often asked twice."""
    failed = np.full(width, np.nan)
    last = (b"", failed)

    def evaluate(given: Array) -> Array:
        nonlocal last
        question, answer = last
        if question != given.tobytes():
            binding = _bindings.get(given.item(-1))
            answer = function(binding.equations, given[:-1]) if binding else failed
            last = given.tobytes(), answer
        return answer

    return evaluate


class ExchangeBinding(Binding):
    def __init__(self, view: ExchangeView, beginning: Beginning) -> None:
        self._view, self.beginning, self.key = view, beginning, next(_keys)
        self.equations = view.equations(beginning, view.log)
        _bindings[self.key] = self

    def time_events(self, start: float, end: float) -> Array:
        """None if they are too many to put on a mesh."""
        times: list[float] = []
        if self._view.exchange.has_events:
            with started(self._view.exchange.source, self.beginning, Log()) as instance:
                first = instance.arguments.copy()
                while instance.next_event < end and len(times) <= MOST_TIME_EVENTS:
                    try:
                        time = instance.handle_scheduled(first)
                    except SolveError:  # not with the first states; the replay will meet the rest
                        break
                    times += [time] if time > start else []
        return np.array(times if len(times) <= MOST_TIME_EVENTS else [])

    def audit(self, given: Array) -> Finding | None:
        """Against differences of another step, along each argument on its own."""
        view, equations = self._view, self.equations
        checked = view.varied & (np.arange(len(view.varied)) > 0)
        for row, at in enumerate(given[:, :-1]):
            found = np.zeros(view.pattern.T.shape)
            found[view.pattern.T] = view.slopes(equations, at)
            expected = examination.dense_slopes(equations, at, checked, view.ranges, 3 * CENTRAL_STEP)
            noise = examination.noise_of(equations, at, expected, view.ranges)
            if (missed := ~view.pattern & (np.abs(expected) > 100 * noise)).any():
                view.exchange.pattern[:, view.origins] |= missed
                return Finding(
                    row,
                    "the FMU has a dependency that its description leaves out, so the plan may not be the "
                    "best. It is known now, so solve again.",
                )
            if not examination.agree(found.T * checked, expected, noise):
                cause = (
                    "the FMU's own derivatives differ from differences: it has a kink there, or they are "
                    "wrong,"
                    if view.has_true_slopes
                    else "the derivatives depend on the step of their differences: the FMU is noisy or has "
                    "a kink there,"
                )
                advice = ' To do without them, load it with backend="fmpy".' * view.has_true_slopes
                return Finding(row, f"{cause} so the plan may not be the best.{advice}")
        return None

    def doubts(self) -> list[str]:
        return self._view.log.news()

    def close(self) -> None:
        self.equations.close()
