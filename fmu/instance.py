"""One instance of an FMU through FMPy, with FMI 2 and FMI 3 behind the same calls."""

from __future__ import annotations

import contextlib
import ctypes
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import fmpy
import numpy as np
from fmpy import fmi2, fmi3
from fmpy.logging import addLoggerProxy

from ocp.checks import Array
from ocp.errors import SolveError
from ocp.fmu.archive import Archive
from ocp.fmu.signature import REAL, Signature, Variable, size_of

MOST_EVENT_ITERATIONS = 100
WARNING = 1  # the worst status with which a call has still worked


class Source:
    """What it takes to create instances of one FMU. `settings` are the parameters that are not real."""

    def __init__(
        self, archive: Archive, signature: Signature, stepped: bool, settings: Mapping[str, Any]
    ) -> None:
        self.archive, self.signature, self.stepped, self.settings = archive, signature, stepped, settings
        self.interface = archive.description.coSimulation if stepped else archive.description.modelExchange
        self.spare_folders: list[Path] = [archive.folder]

    def folder(self) -> Path:
        """Where to load from.

        An FMU that allows one instance a process gets a copy of its binary for each.
        """
        if not self.interface.canBeInstantiatedOnlyOncePerProcess:
            return self.archive.folder
        if self.spare_folders:
            return self.spare_folders.pop()
        return Path(
            shutil.copytree(
                self.archive.folder, tempfile.mkdtemp(dir=self.archive.scratch), dirs_exist_ok=True
            )
        )


class Instance:
    """An FMU that was initialised at `arguments`."""

    def __init__(self, source: Source, arguments: Array) -> None:
        self._source, self._signature, self._is_3 = source, source.signature, source.archive.version == 3
        self.log: list[str] = []
        self.next_event = np.inf
        self.arguments, self.results = np.array(arguments, dtype=float), np.zeros(self._signature.width)
        self.indicators = np.zeros(0)
        with self.reporting("to start"):
            self._instantiate()
            self._initialise()
        self._bind()

    @contextlib.contextmanager
    def reporting(self, doing: str) -> Iterator[None]:
        """Turn FMPy's plain exceptions into an error with the FMU's own last words."""
        try:
            yield
        except SolveError:
            raise
        except Exception as error:
            said = f" It says: {' '.join(self.log[-2:])}" if self.log else ""
            name, time = self._source.archive.path.name, self.arguments[0]
            raise SolveError(f"{name} failed {doing} at t = {time:.8g} s ({error}){said}") from None

    def put(self, arguments: Array) -> bool:
        """Set the time, the states and the continuous inputs, and say whether the FMU took them."""
        self.arguments[:] = arguments
        self._inputs[:] = self.arguments[self._continuous]
        self._time.value = arguments[0]
        return _succeed(self._setters)

    def read(self) -> bool:
        """Refresh `results`, and say whether the FMU could compute them."""
        return _succeed(self._getters)

    def read_indicators(self) -> Array:
        if self.indicators.size:
            with self.reporting("to compute its event indicators"):
                self.fmu.getEventIndicators(_pointer(self.indicators), self.indicators.size)
        return self.indicators.copy()

    def states(self) -> Array:
        values = np.zeros(size_of(self._signature.states))
        if values.size:
            self.fmu.getContinuousStates(_pointer(values), values.size)
        return values

    def handle_event(self) -> None:
        """Go through event mode at the point that was last put."""
        with self.reporting("at an event"):
            self.fmu.enterEventMode()
            self.put_discrete()
            self._iterate()

    def put_discrete(self) -> None:
        for variable, place in self._discrete:
            self._set(variable, self.arguments[place])

    def _instantiate(self) -> None:
        source, log = self._source, self.log
        kinds = ((fmi2.FMU2Model, fmi2.FMU2Slave), (fmi3.FMU3Model, fmi3.FMU3Slave))
        folder = source.folder()
        with contextlib.chdir(os.getcwd()):  # FMPy changes the directory, and stays there if loading fails
            self.fmu = kinds[self._is_3][source.stepped](
                guid=source.archive.description.guid,
                modelIdentifier=source.interface.modelIdentifier,
                unzipDirectory=str(folder),
            )

        def remember(*given: Any) -> None:
            log[:] = [*log[-3:], (given[-1] or b"").decode(errors="replace").strip()]

        if self._is_3:
            self.fmu.instantiate(logMessage=remember)
        else:
            callbacks = fmi2.fmi2CallbackFunctions()
            callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(remember)
            callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc)
            callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free)
            addLoggerProxy(ctypes.byref(callbacks))
            self.fmu.instantiate(callbacks=callbacks)
        weakref.finalize(self, _free, self.fmu, source, folder).atexit = False

    def _initialise(self) -> None:
        signature, arguments = self._signature, self.arguments
        for name, value in self._source.settings.items():
            self._set(signature.settable[name], value)
        # An untouched parameter is left alone, in case the FMU computes it from others.
        if (arguments[signature.p] != signature.start[signature.p]).any():
            position = signature.p.start
            for variable in signature.parameters:
                place, position = (
                    slice(position, position + size_of([variable])),
                    position + size_of([variable]),
                )
                if (arguments[place] != signature.start[place]).any():
                    self._set(variable, arguments[place])
        # No stop time is announced, since some FMUs fail beyond one.
        if self._is_3:
            self.fmu.enterInitializationMode(startTime=arguments[0])
        else:
            self.fmu.setupExperiment(startTime=arguments[0])
            self.fmu.enterInitializationMode()
        places = [(variable, signature.place(variable)) for variable in signature.inputs]
        self._discrete = [(variable, place) for variable, place in places if signature.discrete[place[0]]]
        for variable, indices in places:
            self._set(variable, arguments[indices])
        self.fmu.exitInitializationMode()
        if not self._source.stepped:
            count = (
                self.fmu.getNumberOfEventIndicators()
                if self._is_3
                else signature.description.numberOfEventIndicators
            )
            self.indicators = np.zeros(count)
            self._iterate()

    def _iterate(self) -> None:
        update = self.fmu.updateDiscreteStates if self._is_3 else self.fmu.newDiscreteStates
        for _ in range(MOST_EVENT_ITERATIONS):
            again, terminate, _, _, scheduled, time = update()
            if terminate:
                raise RuntimeError("it asks to end the simulation")
            if not again:
                self.next_event = time if scheduled else np.inf
                self.fmu.enterContinuousTimeMode()
                return
        raise RuntimeError("its event iteration does not settle")

    def _set(self, variable: Variable, value: Any) -> None:
        kind = {"Enumeration": "Int64" if self._is_3 else "Integer"}.get(variable.type, variable.type)
        convert = str if kind == "String" else float if kind in (*REAL, "Float32") else round
        getattr(self.fmu, f"set{kind}")(
            [variable.valueReference], [convert(entry) for entry in np.ravel(value).tolist()]
        )

    def _bind(self) -> None:
        """Prepare the calls that are made millions of times, for which FMPy's wrappers are too slow."""
        signature, component = self._signature, ctypes.c_void_p(self.fmu.component)
        prefix, real = ("fmi3", "Float64") if self._is_3 else ("fmi2", "Real")
        continuous = [v for v in signature.inputs if not signature.discrete[signature.place(v)[0]]]
        self._continuous = np.flatnonzero(~signature.discrete[signature.u]) + signature.u.start
        self._inputs, self._time = np.zeros(len(self._continuous)), ctypes.c_double()
        count = size_of(signature.states)

        def whole(name: str, values: Array) -> list[tuple[Any, tuple[Any, ...]]]:
            return [
                (self.fmu.dll[prefix + name], (component, _pointer(values), ctypes.c_size_t(values.size)))
            ] * bool(values.size)

        def named(name: str, variables: list[Variable], values: Array) -> list[tuple[Any, tuple[Any, ...]]]:
            references = (ctypes.c_uint * len(variables))(
                *(variable.valueReference for variable in variables)
            )
            given = (
                component,
                references,
                ctypes.c_size_t(len(variables)),
                _pointer(values),
                ctypes.c_size_t(values.size),
            )
            return [(self.fmu.dll[prefix + name], given if self._is_3 else given[:-1])] * bool(variables)

        self._setters = (
            [] if self._source.stepped else [(self.fmu.dll[prefix + "SetTime"], (component, self._time))]
        )
        self._setters += whole("SetContinuousStates", self.arguments[signature.x]) if count else []
        self._setters += named(f"Set{real}", continuous, self._inputs)
        derivatives = "GetContinuousStateDerivatives" if self._is_3 else "GetDerivatives"
        self._getters = whole(derivatives, self.results[:count]) if count else []
        self._getters += named(f"Get{real}", signature.outputs, self.results[count:])


def _succeed(calls: list[tuple[Any, tuple[Any, ...]]]) -> bool:
    for call, given in calls:  # noqa: SIM110 (a generator would double the time)
        if call(*given) > WARNING:
            return False
    return True


def _pointer(values: Array) -> Any:
    return values.ctypes.data_as(ctypes.POINTER(ctypes.c_double))


def _free(fmu: Any, source: Source, folder: Path) -> None:
    # Only the instance: some binaries crash when they are unloaded.
    (fmu.fmi3FreeInstance if source.archive.version == 3 else fmu.fmi2FreeInstance)(fmu.component)
    if source.interface.canBeInstantiatedOnlyOncePerProcess:
        source.spare_folders.append(folder)
