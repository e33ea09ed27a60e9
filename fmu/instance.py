"""The life of one instance of an FMU, as the FMI 2 and FMI 3 standards prescribe it."""

import contextlib
import ctypes
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
from fmpy.fmi1 import FMICallException

from ocp.errors import SolveError
from ocp.fmu.access import Access, Calls, function_type, pointer_and_size
from ocp.fmu.handle import Handle
from ocp.fmu.messages import OK, WARNING, Log
from ocp.fmu.signature import FLOATS, Variable, size_of
from ocp.fmu.source import Source
from ocp.statement import Beginning
from ocp.support.checks import Array

MOST_EVENT_ITERATIONS = 100


class Instance:
    """An FMU that was initialised as its `beginning` says. `close`, or else the collector, ends it.

    `first_states` are those that it found, but for the ones that the beginning gives. `next_event` is the
    time of the next scheduled event.
    """

    def __init__(self, source: Source, beginning: Beginning, log: Log) -> None:
        self._source, self._signature, self._beginning, self.log = source, source.signature, beginning, log
        given = beginning.arguments
        self.arguments = np.where(np.isnan(given), self._signature.start, given)
        self.results, self.next_event = np.zeros(self._signature.width), np.inf
        self._asks_event, self._asks_end = ctypes.c_int(), ctypes.c_int()
        self._end: Callable[[], object] = lambda: None
        try:
            with self.reporting("to start"):
                self._initialise()
                own = self.states()
        except BaseException:
            self.close()
            raise
        self.arguments[self._signature.x] = own
        self.first_states = np.where(np.isnan(given[self._signature.x]), own, given[self._signature.x])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._end()

    @contextlib.contextmanager
    def reporting(self, doing: str) -> Iterator[None]:
        """Turn FMPy's plain exceptions into an error with the FMU's own last words."""
        try:
            yield
        except SolveError:
            raise
        except Exception as error:
            if isinstance(error, FMICallException):
                self.handle.bears(error.status)
            raise self.failure(doing, str(error)) from None

    def failure(self, doing: str, why: str = "it returned an error") -> SolveError:
        self.log.note_failure()
        said = f" It says: {self.log.last_words}" if self.log.last_words else ""
        return SolveError(
            f"{self._source.name} failed {doing} at t = {self.arguments[0]:.8g} s ({why}){said}"
        )

    def put(self, arguments: Array) -> bool:
        """Set the time, the states and the continuous inputs, and say whether the FMU took them."""
        self.arguments[: len(arguments)] = arguments
        return self.access.put()

    def put_discrete(self) -> None:
        for variable in self._signature.discrete_inputs:
            self._set(variable, self.arguments[self._signature.place(variable)])

    def sides(self) -> Array:
        """Which event indicators are positive at the point that was last put."""
        if self.access.indicators.size and not (self.access.put() and self.access.read_indicators()):
            raise self.failure("to compute its event indicators")
        return self.access.indicators > 0

    def states(self) -> Array:
        values = np.zeros(size_of(self._signature.states))
        if values.size:
            arguments = self.handle.component, *pointer_and_size(values)
            call = self.handle.function("GetContinuousStates"), arguments
            if not self.access.succeed([call]):
                raise self.failure("to give its states")
        return values

    def complete_step(self) -> bool:
        """Accept the point that was last put, and say whether the FMU wants an event there."""
        if not self.access.succeed(self._completion):
            raise self.failure("to complete a step")
        if self._asks_end.value and self.arguments[0] < self._beginning.end:
            raise self.failure("to complete a step", "it asks to end the simulation")
        self.handle.status = OK  # it has got over any failure at a point that was only tried
        return bool(self._asks_event.value)

    def handle_event(self) -> None:
        """Go through event mode at the point that was last put."""
        with self.reporting("at an event"):
            self.handle.fmu.enterEventMode()
            self.put_discrete()
            self._iterate()

    def handle_scheduled(self, arguments: Array) -> float:
        """Handle the next scheduled event, with these states and inputs, and return its time."""
        time = self.next_event
        self.put(np.append(time, arguments[1:]))
        self.handle_event()
        if self.next_event <= time:
            raise self.failure("at an event", "it schedules one that has passed")
        return time

    def do_step(self, start: float, length: float) -> None:
        """Let a Co-Simulation FMU advance."""
        while (excess := start + length - self._beginning.end) > 0:  # by rounding, which some refuse
            length -= excess
        times = ctypes.c_double(start), ctypes.c_double(length)
        given: tuple[Any, ...] = (self.handle.component, *times, True)
        if self._source.is_3:
            unused = ctypes.byref(ctypes.c_double())
            given += (ctypes.byref(self._asks_event), ctypes.byref(self._asks_end), unused, unused)
        if not self.access.succeed([(self._do_step, given)]):
            raise self.failure("to take a step")
        if self._asks_end.value and start + 1.5 * length < self._beginning.end:
            raise self.failure("to take a step", "it asks to end the simulation")

    def _initialise(self) -> None:
        source = self._source
        if source.takes_early_inputs:
            self._instantiate()
            try:
                self._set_inputs()  # some FMUs initialise on entering that mode
            except FMICallException:  # others follow FMI 2.0.0, which allows no input before it
                source.takes_early_inputs = False
                self.close()
                self.log.note_failure()
        if not source.takes_early_inputs:
            self._instantiate()
        fmu = self.handle.fmu
        fmu.enterInitializationMode(**self._times if source.is_3 else {})
        self._set_inputs()
        fmu.exitInitializationMode()
        self.handle.is_initialised = True
        if not source.stepped:
            self._iterate()
        self._prepare_calls()

    @property
    def _times(self) -> dict[str, float | None]:
        end = self._beginning.end
        return {"startTime": self._beginning.arguments[0], "stopTime": end if np.isfinite(end) else None}

    def _instantiate(self) -> None:
        self.handle = Handle(self._source, self.log)
        self._end = weakref.finalize(self, self.handle.end)
        if not self._source.is_3:
            self.handle.fmu.setupExperiment(**self._times)
        self._set_starts()

    def _prepare_calls(self) -> None:
        source, handle, indicators = self._source, self.handle, 0
        if source.stepped:
            self._do_step = handle.function("DoStep")
        else:
            listed = self._signature.description.numberOfEventIndicators
            indicators = handle.fmu.getNumberOfEventIndicators() if source.is_3 else listed
            given = handle.component, True, ctypes.byref(self._asks_event), ctypes.byref(self._asks_end)
            self._completion: Calls = [(handle.function("CompletedIntegratorStep"), given)]
        self.access = Access(source, handle, self.arguments, self.results, indicators)
        self.access.earliest, self.access.latest = float(self.arguments[0]), self._beginning.end

    def _set_starts(self) -> None:
        signature, given = self._signature, self._beginning.arguments
        for name, value in {**self._source.settings, **self._beginning.inner_starts}.items():
            self._set(signature.variables[name], value)
        # An untouched parameter is left alone, in case the FMU computes it from others.
        is_given = given != signature.start
        is_given[signature.x] = ~np.isnan(given[signature.x])
        is_given[signature.u] = is_given[0] = False
        for variable in signature.owners(is_given):
            if variable.initial != "calculated":  # such a state can be set only afterwards
                self._set(variable, self.arguments[signature.place(variable)])

    def _set_inputs(self) -> None:
        for variable in self._signature.inputs:
            self._set(variable, self.arguments[self._signature.place(variable)])

    def _iterate(self) -> None:
        fmu = self.handle.fmu
        update = fmu.updateDiscreteStates if self._source.is_3 else fmu.newDiscreteStates
        for _ in range(MOST_EVENT_ITERATIONS):
            again, terminate, _, _, scheduled, time = update()
            if terminate:
                raise RuntimeError("it asks to end the simulation")
            if not again:
                self.next_event = time if scheduled else np.inf
                fmu.enterContinuousTimeMode()
                return
        raise RuntimeError("its event iteration does not settle")

    def _set(self, variable: Variable, value: Any) -> None:
        kind = function_type(variable, self._source.is_3)
        convert = str if kind == "String" else float if kind in FLOATS else round
        getattr(self.handle.fmu, f"set{kind}")(
            [variable.valueReference], [convert(entry) for entry in np.ravel(value).tolist()]
        )


def started(source: Source, beginning: Beginning, log: Log) -> Instance:
    """An instance for Model Exchange. One whose states are all given need not be able to find them itself."""
    try:
        return Instance(source, beginning, log)
    except SolveError as error:
        signature, arguments = source.signature, beginning.arguments.copy()
        arguments[signature.u] = signature.start[signature.u]
        if not signature.states or np.isnan(arguments).any() or (arguments == beginning.arguments).all():
            raise
        try:
            instance = Instance(source, replace(beginning, arguments=arguments), log)
        except SolveError:
            raise error from None
    log.last_words = ""
    log.hear(WARNING, b"it cannot initialise with its first inputs, so it did with its defaults for them")
    return instance
