"""An FMU's equations after one beginning, as a plain function that can be evaluated in any order."""

from collections import OrderedDict
from dataclasses import replace

import numpy as np

from ocp.errors import SolveError
from ocp.fmu.access import Calls, pointer_and_size, references
from ocp.fmu.instance import Instance, started
from ocp.fmu.messages import Log
from ocp.fmu.signature import FLOATS
from ocp.fmu.source import Source
from ocp.statement import Beginning
from ocp.support.checks import Array


class Equations:
    """Evaluates each point in the mode that the point itself calls for.

    A point holds the time, the states and the inputs, and then what replaces the beginning's arguments at
    `initial`. These can be set only before initialisation, so each set of them has an instance of its own.
    """

    def __init__(self, source: Source, beginning: Beginning, initial: Array, log: Log) -> None:
        self._source, self._beginning, self._initial = source, beginning, initial
        self._signature, self._moving = source.signature, source.signature.u.stop
        self._log, self.is_smooth = log, ~source.signature.discrete_results
        self._switchers: OrderedDict[bytes, _Switcher] = OrderedDict()
        self._room = (len(initial) + 2) * (len(initial) + 4)  # for all that the differences at a point need

    def __call__(self, points: Array) -> Array:
        """The derivatives and outputs, in the mode of the first point; NaN where the FMU fails."""
        results, moving = np.empty((len(points), self._signature.width)), self._moving
        keys = [row.tobytes() for row in points[:, moving:]] if self._initial.size else [b""] * len(points)
        access, last_key = None, None
        for row, (key, point) in enumerate(zip(keys, points[:, :moving], strict=True)):
            if key != last_key:
                instance = self._in_mode(key, points[row, moving:], points[0, :moving])
                access, last_key = instance and instance.access, key
            if access:
                access.moving[:] = point
                if access.put() and access.read():
                    results[row] = access.results
                    continue
            self._drop(key)  # after an error, an instance may not be used again
            if not row:
                return np.full_like(results, np.nan)
            results[row], last_key = np.nan, None
        return results

    def directional(self, at: Array, seeds: Array) -> Array:
        """The FMU's own derivatives of the results along each row of `seeds`, or NaN if it gives none."""
        signature, moving = self._signature, self._moving
        key, slopes = at[moving:].tobytes(), np.full((len(seeds), signature.width), np.nan)
        instance = self._in_mode(key, at[moving:], at[:moving])
        if not (instance and instance.put(at[:moving]) and instance.access.read()):
            self._drop(key)
            return slopes
        switcher = self._switchers[key]
        for row, seed in enumerate(seeds[:, switcher.seeded]):
            if not switcher.differentiate(seed, slopes[row]):
                self._drop(key)
                break
        return slopes

    def first_states(self, points: Array) -> Array:
        """The states that the FMU starts with, if each point is the first; NaN where it cannot start."""
        signature, found = self._signature, []
        for point in points:
            arguments = self._arguments(point[self._moving :])
            is_given = ~np.isnan(arguments[: self._moving])
            arguments[1 : self._moving] = np.where(is_given, point[: self._moving], np.nan)[1:]
            try:
                with Instance(self._source, replace(self._beginning, arguments=arguments), Log()) as instance:
                    found.append(instance.first_states)
            except SolveError:
                found.append(np.full(signature.x.stop - 1, np.nan))
        return np.array(found)

    def close(self) -> None:
        for key in list(self._switchers):
            self._drop(key)

    def _arguments(self, initial: Array) -> Array:
        arguments = self._beginning.arguments.copy()
        arguments[self._initial] = initial
        return arguments

    def _in_mode(self, key: bytes, initial: Array, at: Array) -> Instance | None:
        try:
            if key not in self._switchers:
                beginning = replace(self._beginning, arguments=self._arguments(initial))
                self._switchers[key] = _Switcher(self._source, beginning, self._log)
                if len(self._switchers) > self._room:
                    self._drop(next(iter(self._switchers)))
            self._switchers.move_to_end(key)
            return self._switchers[key].in_mode(at)
        except SolveError:
            self._drop(key)
            return None

    def _drop(self, key: bytes) -> None:
        if switcher := self._switchers.pop(key, None):
            switcher.instance.close()


class _Switcher:
    """An instance that follows its points through their events, and starts over to go back in time."""

    _last_event: float
    _directional: Calls

    def __init__(self, source: Source, beginning: Beginning, log: Log) -> None:
        self._source, self._beginning, self._log = source, beginning, log
        signature = source.signature
        self._discrete = np.flatnonzero(signature.discrete)
        self.seeded = np.flatnonzero(~signature.discrete[: signature.u.stop])[1:]
        self._smooth = np.flatnonzero(~signature.discrete_results)
        self._start()

    def in_mode(self, at: Array) -> Instance:
        """The instance, with the events handled that lie before this point. One at its very time does not."""
        before = at.item(0) - 1e-10 * abs(at.item(0))
        if before < self._last_event:
            self.instance.close()
            self._start()
        instance = self.instance
        while instance.next_event < before:
            self._last_event = instance.handle_scheduled(at)
            self._note_mode()
        if self._sides.size or self._discrete.size:
            instance.put(at)
            if (instance.sides() != self._sides).any() or (at[self._discrete] != self._settings).any():
                instance.handle_event()
                instance.put(at)
                self._note_mode()
        return instance

    def differentiate(self, seed: Array, into: Array) -> bool:
        """The directional derivative at the point that was last put, along the `seeded` arguments."""
        if not self._directional:
            signature, handle = self._source.signature, self.instance.handle
            knowns = [v for v in (*signature.states, *signature.inputs) if v not in signature.discrete_inputs]
            self._seed, self._slopes = np.zeros(len(self.seeded)), np.zeros(len(self._smooth))
            seeds, slopes = pointer_and_size(self._seed), pointer_and_size(self._slopes)
            arrays = (*seeds, *slopes) if self._source.is_3 else (seeds[0], slopes[0])
            smooth = [v for v in signature.outputs if v.type in FLOATS]
            given = (*references([*signature.derivatives, *smooth]), *references(knowns), *arrays)
            self._directional = [(handle.function("GetDirectionalDerivative"), (handle.component, *given))]
        self._seed[:] = seed
        if not self.instance.access.succeed(self._directional):
            return False
        into[self._smooth] = self._slopes
        return True

    def _start(self) -> None:
        self.instance, self._last_event = started(self._source, self._beginning, self._log), -np.inf
        self._directional = []
        self._note_mode()

    def _note_mode(self) -> None:
        self._sides, self._settings = self.instance.sides(), self.instance.arguments[self._discrete]
