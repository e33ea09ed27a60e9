"""A model as FMI sees it: scalar variables, each with a value reference and a role."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import Enum

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.fmu.exporting.systems import System, initial_system
from ocp.statement import Dae, Model, Variable
from ocp.support.checks import listing
from ocp.symbolic import DURATION, TIME, depends, entries, stack

NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class Role(Enum):
    """A variable's causality, variability and initial. runtime.h uses the same names."""

    TIME = ("independent", "continuous", "")
    INPUT = ("input", "continuous", "")
    PARAMETER = ("parameter", "fixed", "exact")
    STATE = ("local", "continuous", "exact")
    SOLVED_STATE = ("local", "continuous", "calculated")
    ALGEBRAIC = ("local", "continuous", "approx")
    OUTPUT = ("output", "continuous", "calculated")
    RESULT = ("local", "continuous", "")  # calculated, which is the default


ROLES = {
    "input": Role.INPUT,
    "control": Role.INPUT,
    "parameter": Role.PARAMETER,
    "state": Role.STATE,
    "algebraic": Role.ALGEBRAIC,
}


@dataclass(frozen=True)
class Scalar:
    """One FMI variable. A number that is not finite was not given."""

    name: str
    reference: int
    role: Role
    expr: ca.SX
    unit: str = ""
    lower: float = np.nan
    upper: float = np.nan
    nominal: float = np.nan
    derivative_of: int | None = None


class Layout:
    """Value references count through the `Dae`'s point, and on through `results`.

    The results are the states' derivatives, and then the outputs and the connected inputs.
    """

    def __init__(self, model: Model) -> None:
        self.dae = dae = Dae(model)
        self.name = model.name
        self.start = np.where(np.isnan(dae.value), dae.default_point, dae.value)
        self.scalars: list[Scalar] = []
        self._results = entries(dae.ode)
        for variable in dae.declared:
            self._add(variable)
        self.results = stack(self._results)
        self._check_expressions()
        self._check_texts()
        self._taken = {scalar.name for scalar in self.scalars}
        self.scalars.append(Scalar(self._unused("time"), dae.time, Role.TIME, TIME, dae.time_unit))
        self.states = [scalar for scalar in self.scalars if scalar.reference < len(dae.x)]
        self.derivatives = [self._derivative(state) for state in self.states]
        self.scalars += self.derivatives
        self.running = System(dae, dae.algebraic, dae.z)
        starting = initial_system(dae)
        self.starting = starting if dae.initial.numel() else self.running

    def _add(self, variable: Variable) -> None:
        dae = self.dae
        computed = variable.kind == "output" or variable.entries[0].element_hash() not in dae.index_of
        exprs = entries(dae.reduce(variable.symbol)) if computed else variable.entries
        for index, (name, expr) in enumerate(zip(variable.entry_names, exprs, strict=True)):
            if computed:
                reference = dae.size + len(self._results)
                role = Role.OUTPUT if variable.kind == "output" else Role.RESULT
                self._results.append(expr)
            else:
                reference, role = dae.index_of[expr.element_hash()], ROLES[variable.kind]
                if role is Role.STATE and np.isnan(variable.value[index]):
                    role = Role.SOLVED_STATE
            numbers = variable.lower[index], variable.upper[index], variable.nominal[index]
            self.scalars.append(Scalar(name, reference, role, expr, variable.unit, *numbers))

    def _derivative(self, state: Scalar) -> Scalar:
        index, clock = state.reference, self.dae.time_unit
        unit = state.unit if state.unit.isalpha() else f"({state.unit})"
        name = self._unused(f"der({state.name})")
        per_time = f"{unit}/{clock}" if state.unit and clock else ""
        return Scalar(
            name, self.dae.size + index, Role.RESULT, self._results[index], per_time, derivative_of=index
        )

    def _unused(self, name: str) -> str:
        """The model's own names come first, so ours give way."""
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def _check_expressions(self) -> None:
        everything = stack([self.results, self.dae.algebraic, self.dae.initial])
        if depends(everything, DURATION):
            raise ModelError(
                "The model uses the horizon's duration, and an FMU has no horizon. Use a parameter instead."
            )
        if called := ca.Function("everything", [self.dae.symbols], [everything]).find_functions(0):
            raise ModelError(
                f"The model calls the external function {listing(sorted({f.name() for f in called}))}, such "
                "as an imported FMU or a CasADi interpolant, which cannot be exported. Export the other "
                "parts alone, or write this one as equations."
            )

    def _check_texts(self) -> None:
        names = [scalar.name for scalar in self.scalars]
        texts = [self.name, self.dae.time_unit, *names, *(scalar.unit for scalar in self.scalars)]
        if bad := [text for text in dict.fromkeys(texts) if NOT_IN_XML.search(text)]:
            raise ModelError(f"FMI allows no control characters in names and units; got {listing(bad)}.")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ModelError(f"{listing(repeated)} names both a variable and a vector's entry. Rename one.")
