"""Gives a flattened model's variables their symbols and attributes, and translates its equations."""

from collections.abc import Collection

import casadi as ca
import numpy as np

from ocp.errors import ModelError, warn
from ocp.fmu.modelica.operators import array
from ocp.fmu.modelica.rumoca.expressions import Translator
from ocp.fmu.modelica.rumoca.flat import Flat, Json, tagged
from ocp.fmu.modelica.rumoca.forwarding import forwarded
from ocp.fmu.modelica.rumoca.parameters import structural
from ocp.fmu.modelica.rumoca.rewriting import CONDITION
from ocp.fmu.modelica.rumoca.scope import Demand
from ocp.fmu.modelica.system import Assertion, Equation, Origin, Scalar, System, replaced, unknown
from ocp.fmu.selection import Selection
from ocp.support.checks import Array, listing, vector
from ocp.symbolic import stack, symbols_in

PREFERENCES = {"Never": -2, "Avoid": -1, "Default": 0, "Prefer": 1, "Always": 2}
KINDS = {"state": "algebraic", "algebraic": "algebraic", "output": "algebraic", "input": "input"}


class Reader:
    """Builds a `System`. Variables are read on first use, since bindings may come in any order."""

    def __init__(self, flat: Flat, selection: Selection) -> None:
        self._flat, self._selection = flat, selection
        self._structural = structural(flat)
        self._translator = Translator(flat, self._value, forwarded(flat)[0])
        self._scalars: dict[int, list[Scalar]] = {}
        self._arrays: dict[tuple[int, bool], Array] = {}
        self._values: dict[int, ca.SX] = {}  # of the parameters, by their symbol
        self._reading: set[int] = set()
        self._equations: list[Equation] = []
        self._initial: list[Equation] = []
        self._unset: list[str] = []

    def system(self) -> System:
        flat = self._flat
        scalars = []
        decisive = []
        for index, variable in enumerate(flat.variables):
            if flat.is_decisive(variable) and flat.type(variable) != "string":
                decisive += self._entries(index)
            if flat.type(variable) != "string" and CONDITION not in variable["name"]:
                scalars += self._described(variable, self._entries(index))
        self._initial += self._translated("initialization_equation_operations")
        for assertion in self._translator.assertions.values():
            self._check_initial(assertion)
        self._equations += self._translated("continuous_equation_operations")
        assertions = [self._assertion(action) for action in flat.tables["event_actions"]]
        assertions += self._translator.assertions.values()
        # In an array, only some entries may be differentiated.
        used = symbols_in(stack(equation.residual for equation in self._equations))
        for scalar in scalars:
            if scalar.kind == "algebraic" and scalar.rate is not None and scalar.rate.element_hash() in used:
                scalar.kind = "state"
        if self._unset:
            warn(f"The parameter {listing(self._unset)} has no value, so its start value is used.")
        named = [
            Assertion(flat.place(provenance, quote=False), flat.place(provenance), holds, is_error)
            for holds, is_error, provenance in assertions
        ]
        system = System(scalars, self._equations, self._initial, named)
        symbolic = [scalar for scalar in decisive if not scalar.symbol.is_constant()]
        system.requirements = [_unchanged(scalar, system, self._selection.free) for scalar in symbolic]
        return system

    def _translated(self, table: str) -> list[Equation]:
        equations = []
        for operation in self._flat.tables[table]:
            residuals, provenance = self._translator.residuals(operation)
            equations += [Equation(self._flat.place(provenance, quote=False), row) for row in residuals]
        return equations

    def _check_initial(self, assertion: Demand) -> None:
        """A model's constraints hold at all times, which would ask more than such an assert does."""
        if not symbols_in(assertion.holds).keys() <= self._values.keys():
            raise self._flat.refusal("an assert on a variable at the start only", assertion.provenance)

    def _value(self, index: int, is_rate: bool) -> Array:
        if (index, is_rate) not in self._arrays:
            variable, scalars = self._flat.variables[index], self._entries(index)
            if is_rate and variable["role"] == "input":
                raise self._flat.refusal(f"der() of the input {variable['name']!r}")
            rates = (0 if scalar.rate is None else scalar.rate for scalar in scalars)
            values = rates if is_rate else (scalar.symbol for scalar in scalars)
            self._arrays[index, is_rate] = array(values, self._flat.shape(variable))
        return self._arrays[index, is_rate]

    def _entries(self, index: int) -> list[Scalar]:
        if index not in self._scalars:
            variable = self._flat.variables[index]
            name, role, kind = variable["name"], variable["role"], self._flat.type(variable)
            if index in self._reading:
                raise ModelError(f"The value of {name!r} is bound to itself, directly or through others.")
            self._reading.add(index)
            if role in ("parameter", "constant") and kind not in ("string", "record"):
                self._scalars[index] = self._parameters(variable)
            elif index in self._flat.definitions:
                self._scalars[index] = self._unchanging(variable, self._flat.definitions[index])
            elif role in KINDS and kind == "real":
                self._scalars[index] = [unknown(n, KINDS[role]) for n in self._flat.entry_names(variable)]
            else:
                raise self._flat.refusal(f"the {kind} {role} {name!r}", variable["declaration"])
        return self._scalars[index]

    def _unchanging(self, variable: Json, node: int) -> list[Scalar]:
        """A Boolean or an Integer that only parameters decide, such as an unused reset, is not discrete."""
        values = list(self._translator.value(node).flat)
        if not symbols_in(stack(values)).keys() <= self._values.keys():
            raise self._flat.refusal(f"the discrete variable {variable['name']!r}", variable["declaration"])
        names = self._flat.entry_names(variable)
        return [Scalar(name, "bound", value) for name, value in zip(names, values, strict=True)]

    def _parameters(self, variable: Json) -> list[Scalar]:
        attributes, selection = variable["attributes"], self._selection
        tunable = attributes["is_tunable"] and variable["name"] not in self._structural
        unbound = attributes["binding"] is None
        values = self._attribute(variable, "start" if unbound else "binding")
        scalars = []
        for name, value, fixed in zip(
            self._flat.entry_names(variable), values, self._fixed(variable, True), strict=True
        ):
            if name in selection.parameters:
                value = ca.SX(vector(selection.parameters[name], 1, f"The value of {name!r}")[0])
            elif not fixed and name not in selection.free:
                # The initial equations determine it, so it is a state that stays where it starts.
                scalars.append(scalar := unknown(name, "algebraic"))
                self._equations.append(Equation(name, scalar.rate))
                self._initial += [] if unbound else [Equation(name, scalar.symbol - value)]
                continue
            elif unbound and not self._origin(variable) and name not in selection.free:
                raise ModelError(f"The parameter {name!r} has no value. Give it one in `parameters`.")
            elif unbound and name not in selection.free:
                self._unset.append(name)
            value = ca.SX(0) if value is None else value
            if name in selection.free:
                value = replaced(value, self._values)
            if tunable and value.is_constant():
                scalars.append(Scalar(name, "parameter", ca.SX.sym(name), start=value))
                self._values[scalars[-1].key] = value
            else:
                scalars.append(Scalar(name, "bound", value))
        return scalars

    def _described(self, variable: Json, scalars: list[Scalar]) -> list[Scalar]:
        """Add the attributes, which may name any parameter, even the one that they belong to."""
        columns = [self._attribute(variable, name) for name in ("min", "max", "nominal")]
        for scalar, *values in zip(scalars, *columns, strict=True):
            scalar.lower, scalar.upper, scalar.nominal = values
            scalar.unit = variable["attributes"]["unit"] or ""
        if all(scalar.rate is None for scalar in scalars):
            return scalars
        is_input = variable["role"] == "input"
        starts, bindings = (self._attribute(variable, name) for name in ("start", "binding"))
        for scalar, start, binding, fixed in zip(
            scalars, starts, bindings, self._fixed(variable, False), strict=True
        ):
            if scalar.rate is not None:
                scalar.start = scalar.start if start is None else start
                scalar.origin, scalar.fixed = self._origin(variable), fixed and not is_input
                scalar.preference = PREFERENCES[variable["attributes"]["state_select"]]
            if is_input and binding is not None and scalar.name not in self._selection.controls:
                scalar.kind = "algebraic"  # in Modelica, an input with a binding is no longer one
                self._equations.append(Equation(scalar.name, scalar.symbol - binding))
        return scalars

    def _attribute(self, variable: Json, name: str) -> list[ca.SX]:
        shape, node = self._flat.shape(variable), variable["attributes"][name]
        value = np.array(None) if node is None else self._translator.value(node)
        if value.shape != shape[len(shape) - value.ndim :]:
            raise self._flat.refusal(f"a {name} of another size than {variable['name']!r}")
        return list(np.broadcast_to(value, shape).flat)

    def _fixed(self, variable: Json, default: bool) -> list[bool]:
        given = variable["attributes"]["fixed"] or [default]
        return list(np.broadcast_to(given, int(np.prod(self._flat.shape(variable)))).tolist())

    def _origin(self, variable: Json) -> Origin:
        start = variable["attributes"]["start"]
        if start is None:
            return Origin.NONE
        provenance = self._flat.nodes[start].provenance
        # rumoca gives the start that it makes up the place of the declaration.
        if provenance["origin"] != "source" or provenance["span"] == variable["declaration"]["span"]:
            return Origin.NONE
        return Origin.OWN_FILE if provenance["span"]["source"] in self._flat.own_files else Origin.LIBRARY

    def _assertion(self, action: Json) -> Demand:
        kind, fields = tagged(action["kind"])
        provenance = self._flat.nodes[fields["message"]].provenance
        holds = ca.logic_not(self._condition(action["guard"], provenance))
        if tagged(self._flat.tables["conditions"][action["trigger"]]["node"])[0] != "always":
            raise self._flat.refusal("an assert in a when-clause", provenance)
        if kind == "warning":
            holds = ca.logic_or(holds, self._translator.value(fields["condition"]).item())
        assertion = Demand(holds, kind == "assert", provenance)
        if action["provenance"]["span"] in self._flat.initial_asserts:
            self._check_initial(assertion)
        return assertion

    def _condition(self, index: int, provenance: Json) -> ca.SX:
        kind, fields = tagged(self._flat.tables["conditions"][index]["node"])
        if kind == "always":
            return ca.SX(1)
        if kind == "not":
            return ca.logic_not(self._condition(fields, provenance))
        if kind in ("and", "or"):
            parts = fields.values() if isinstance(fields, dict) else fields
            return getattr(ca, f"logic_{kind}")(*(self._condition(part, provenance) for part in parts))
        if kind in ("relation", "discrete"):
            relations = self._flat.tables["relations"]
            node = relations[fields]["relation"]["expression"] if kind == "relation" else fields
            return self._translator.value(node).item()
        raise self._flat.refusal(f"an assert on the event {kind!r}", provenance)


def _unchanged(scalar: Scalar, system: System, free: Collection[str]) -> tuple[ca.SX, str]:
    """The requirement that what shaped the model stays as it was."""
    owner, is_condition, part = scalar.name.partition(CONDITION)
    names = [symbol.name() for symbol in ca.symvar(scalar.symbol)]
    if is_condition:
        why = f"changes whether the component {owner + part!r} exists"
    elif stuck := [name for name in names if name in free]:
        raise ModelError(
            f"rumoca copies the value of {listing(stuck)} into the equations, so it cannot be free."
        )
    else:
        why = "would not reach a range, a record or a class into which rumoca has copied the old one"
    message = f"This value of {listing(names)} {why}. Set it in load_modelica(parameters=) instead."
    return scalar.symbol == system.number(scalar.symbol), message
