"""The calls of an instance that are made millions of times, for which FMPy's wrappers are too slow."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from ocp.fmu.handle import Handle
from ocp.fmu.signature import Variable, size_of
from ocp.fmu.source import Source
from ocp.support.checks import Array

Calls = list[tuple[Callable[..., Any], tuple[Any, ...]]]
FMI2_TYPES = {"Real": "float64", "Integer": "int32", "Boolean": "int32"}
PROOFS = 10  # changes of the derivatives that must be right at the first reading


class Access:
    """Moves `arguments` into an instance, and its answers into `results` and `indicators`.

    Each method says whether the FMU could. Some FMUs refresh only what is read first after a change, so each
    kind of reading follows a setting of its own, unless the FMU has shown that it does without.
    """

    def __init__(
        self, source: Source, handle: Handle, arguments: Array, results: Array, indicators: int
    ) -> None:
        self._source, self._handle, signature = source, handle, source.signature
        self.arguments, self.results, self.indicators = arguments, results, np.zeros(indicators)
        self.moving = arguments[: signature.u.stop]  # the time, the states and the inputs
        self._time, self.earliest, self.latest = ctypes.c_double(), -np.inf, np.inf
        count = size_of(signature.states)
        continuous = [v for v in signature.inputs if not signature.discrete[signature.place(v)[0]]]
        self._continuous = np.flatnonzero(~signature.discrete[signature.u]) + signature.u.start
        self._has_discrete = bool(signature.discrete.any())
        self._inputs = np.zeros(len(self._continuous)) if self._has_discrete else arguments[signature.u]

        self._set_states = self._whole("SetContinuousStates", arguments[signature.x])
        self._set: Calls = [] if source.stepped else [self._call("SetTime", self._time)]
        self._set += self._set_states + self._named("Set", continuous, self._inputs)
        derivatives = "GetContinuousStateDerivatives" if source.is_3 else "GetDerivatives"
        self._get_rates = self._whole(derivatives, results[:count])
        self._get_indicators = self._whole("GetEventIndicators", self.indicators)
        self._get_outputs: Calls = []
        self._conversions: list[tuple[Array, Array]] = []
        self._prepare_outputs(count)
        self._get_all, self._rates = self._get_outputs + self._get_rates, results[:count]
        self._proofs_due = PROOFS if self._get_outputs and self._get_rates else 0

    def put(self) -> bool:
        """Set the time, the states and the continuous inputs. The time is kept within the run."""
        self._handle.take_turn()
        time = self.arguments.item(0)
        self._time.value = (
            self.earliest if time < self.earliest else self.latest if time > self.latest else time
        )
        if self._has_discrete:
            self._inputs[:] = self.arguments[self._continuous]
        return self.succeed(self._set)

    def read(self, rates: bool = True, outputs: bool = True) -> bool:
        if not outputs:
            return self.succeed(self._get_rates) if rates else True
        if rates and self._proofs_due:
            worked = self._read_twice()
        else:
            worked = self.succeed(self._get_all if rates else self._get_outputs)
        for places, values in self._conversions:
            self.results[places] = values
        return worked

    def read_indicators(self) -> bool:
        return self.succeed(self._get_indicators)

    def succeed(self, calls: Calls) -> bool:
        for call, given in calls:  # noqa: SIM110 (a generator would double the time)
            if (status := call(*given)) and not self._handle.bears(status):
                return False
        return True

    def _read_twice(self) -> bool:
        """Find out whether the derivatives are right after the outputs, which would halve the FMU's work."""
        before = self._rates.copy()
        if not self.succeed(self._get_all):
            return False
        hasty = self._rates.copy()
        if not self.succeed(self._set_states + self._get_rates):
            return False
        if not np.allclose(hasty, self._rates, rtol=1e-12, atol=0, equal_nan=True):
            self._get_all, self._proofs_due = self._get_outputs + self._set_states + self._get_rates, 0
        elif (before != self._rates).any():
            self._proofs_due -= 1
        return True

    def _prepare_outputs(self, first: int) -> None:
        outputs = self._source.signature.outputs
        kinds = [function_type(variable, self._source.is_3) for variable in outputs]
        if set(kinds) <= {"Real", "Float64"}:
            self._get_outputs = self._named("Get", outputs, self.results[first:])
            return
        kind_of_entry = np.repeat(kinds, [size_of([variable]) for variable in outputs])
        for kind in dict.fromkeys(kinds):
            places = first + np.flatnonzero(kind_of_entry == kind)
            dtype = kind.lower().replace("boolean", "bool") if self._source.is_3 else FMI2_TYPES[kind]
            values = np.zeros(len(places), dtype)
            alike = [variable for variable, own in zip(outputs, kinds, strict=True) if own == kind]
            self._get_outputs += self._named("Get", alike, values)
            self._conversions.append((places, values))

    def _call(self, name: str, *given: Any) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return self._handle.function(name), (self._handle.component, *given)

    def _whole(self, name: str, values: Array) -> Calls:
        return [self._call(name, *pointer_and_size(values))] if values.size else []

    def _named(self, verb: str, variables: list[Variable], values: Array) -> Calls:
        if not variables:
            return []
        is_3, (pointer, size) = self._source.is_3, pointer_and_size(values)
        given = (pointer, size) if is_3 else (pointer,)
        return [self._call(verb + function_type(variables[0], is_3), *references(variables), *given)]


def function_type(variable: Variable, is_3: bool) -> str:
    """The type in the name of the functions that get and set a variable."""
    if variable.type == "Enumeration":
        return "Int64" if is_3 else "Integer"
    return str(variable.type)


def references(variables: list[Variable]) -> tuple[Any, Any]:
    """The value references and their count, as C takes them."""
    numbers = (ctypes.c_uint * len(variables))(*(variable.valueReference for variable in variables))
    return numbers, ctypes.c_size_t(len(variables))


def pointer_and_size(values: Array) -> tuple[Any, Any]:
    return values.ctypes.data_as(ctypes.c_void_p), ctypes.c_size_t(values.size)
