"""Which of an FMU's variables make up its arguments and its results."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ocp.errors import ModelError
from ocp.fmu.archive import Archive
from ocp.support.checks import Array, is_number, suggestion

Variable = Any  # FMPy's ModelVariable
REAL = ("Real", "Float64")
FLOATS = (*REAL, "Float32")
NOT_NUMBERS = ("String", "Binary", "Clock")


class Signature:
    """The arguments are the time, then the `states`, `inputs` and `parameters`, at the slices `x`, `u`, `p`.

    The results are the states' derivatives and then the `outputs`. Arrays are flattened. `inner` are the
    other variables that take a start value.
    """

    def __init__(self, archive: Archive, stepped: bool, outputs: Sequence[str] | None) -> None:
        self.description = description = archive.description
        self.variables = {variable.name: variable for variable in description.modelVariables}
        every = [variable for variable in self.variables.values() if not _is_alias(variable)]
        # The order of ModelStructure is that of the state vector; that of ModelVariables need not be.
        self.derivatives = [] if stepped else [unknown.variable for unknown in description.derivatives]
        self.states = [derivative.derivative for derivative in self.derivatives]
        self.inputs = [v for v in every if v.causality == "input" and v.type not in NOT_NUMBERS]
        self.settable = {v.name: v for v in every if v.causality == "parameter" and v.type != "Binary"}
        self.parameters = [v for v in self.settable.values() if v.type in REAL]
        self.outputs = self._outputs(outputs)
        sizes = [1, *(size_of(group) for group in (self.states, self.inputs, self.parameters))]
        _, self.x, self.u, self.p = (slice(sum(sizes[:i]), sum(sizes[: i + 1])) for i in range(4))
        self.size, self.width = sum(sizes), sizes[1] + size_of(self.outputs)
        self.arguments = [*self.states, *self.inputs, *self.parameters]
        counts = [size_of([variable]) for variable in self.arguments]
        self._owner = np.repeat(np.arange(-1, len(counts)), [1, *counts])
        places = np.split(np.arange(1, self.size), np.cumsum(counts, dtype=int))
        self._places = dict(zip(map(id, self.arguments), places, strict=False))
        own = [v for v in every if v.causality in ("local", "output") and id(v) not in self._places]
        started = [v for v in own if v.variability != "constant" and v.initial in ("exact", "approx")]
        self.inner = {v.name: v for v in started if v.type not in ("Binary", "Clock")}
        self.lower, self.upper = self._gathered("min", -np.inf), self._gathered("max", np.inf)
        self.nominal, self.start = self._gathered("nominal", np.nan), self._gathered("start", 0.0)
        self.discrete_inputs = [v for v in self.inputs if v.type not in REAL or v.variability == "discrete"]
        self.discrete = np.zeros(self.size, dtype=bool)
        for variable in self.discrete_inputs:
            self.discrete[self.place(variable)] = True
        results = [*self.derivatives, *self.outputs]
        is_whole = np.array([variable.type not in FLOATS for variable in results], dtype=bool)
        self.discrete_results = np.repeat(is_whole, [size_of([variable]) for variable in results])

    def place(self, variable: Variable) -> Array:
        """A variable's indices among the arguments."""
        return self._places[id(variable)]

    def owners(self, marked: Array) -> list[Variable]:
        """The variables to which the marked arguments belong."""
        return [self.arguments[index] for index in np.unique(self._owner[marked])]

    def declared_pattern(self) -> Array:
        """Which result may depend on which state or input, by the FMU's own account."""
        unknowns = {
            id(u.variable): u.dependencies for u in (*self.description.derivatives, *self.description.outputs)
        }
        places = {id(variable): self.place(variable) for variable in (*self.states, *self.inputs)}
        rows = []
        for variable in (*self.derivatives, *self.outputs):
            row, listed = np.zeros(self.size, dtype=bool), unknowns.get(id(variable))
            for key in places if listed is None else map(id, listed):
                row[places.get(key, [])] = True
            rows += [row] * size_of([variable])
        return np.array(rows).reshape(self.width, self.size)

    def _outputs(self, names: Sequence[str] | None) -> list[Variable]:
        own = {id(variable) for variable in (*self.states, *self.inputs, *self.parameters)}
        if names is None:
            outputs = [v for v in self.variables.values() if v.causality == "output"]
            chosen = [v for v in outputs if v.type not in NOT_NUMBERS and not _is_alias(v)]
        else:
            for name in (names := [names] if isinstance(names, str) else list(dict.fromkeys(names))):
                if name not in self.variables:
                    raise ModelError(f"The FMU has no variable {name!r}. {suggestion(name, self.variables)}")
                if self.variables[name].type in NOT_NUMBERS:
                    raise ModelError(
                        f"{name!r} is of type {self.variables[name].type}, and an output must be a number."
                    )
            chosen = [self.variables[name] for name in names]
        return [variable for variable in chosen if id(variable) not in own]

    def _gathered(self, name: str, default: float) -> Array:
        return np.concatenate([[default], *(numbers(variable, name, default) for variable in self.arguments)])


def _is_alias(variable: Variable) -> bool:
    """FMPy lists each of FMI 3's other names for a variable as a copy of it."""
    return variable.alias is not None


def check_value(variable: Variable, value: Any) -> None:
    """Raise unless a variable can be set to a user's value."""
    entries = np.ravel(np.array(value, dtype=object)).tolist()
    if variable.type == "String":
        fits = all(isinstance(entry, str) for entry in entries)
    else:
        fits = all(
            isinstance(entry, bool | np.bool_) or (is_number(entry) and math.isfinite(entry))
            for entry in entries
        )
        fits = fits and (variable.type in FLOATS or all(entry == int(entry) for entry in entries))
    if not fits or len(entries) != size_of([variable]):
        shape = f", of size {size_of([variable])}" if variable.shape else ""
        raise ModelError(f"{variable.name!r} is of type {variable.type}{shape}; got {value!r:.60}.")


def size_of(variables: Iterable[Variable]) -> int:
    return sum(math.prod(variable.shape or ()) for variable in variables)


def attribute(variable: Variable, name: str) -> Any:
    """A variable's own attribute, or else its declared type's."""
    own = getattr(variable, name, None)
    return getattr(variable.declaredType, name, None) if own is None else own


def numbers(variable: Variable, name: str, default: float) -> Array:
    """A numeric attribute, with one value for each entry."""
    text = attribute(variable, name)
    words = [] if text is None else str(text).lower().replace("true", "1").replace("false", "0").split()
    return np.resize([float(word) for word in words] or [default], size_of([variable]))
