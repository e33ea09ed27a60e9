"""Gives the variables of OpenModelica's flat text their symbols and attributes."""

from collections.abc import Iterator
from contextlib import contextmanager

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.fmu.modelica.openmodelica import syntax as s
from ocp.fmu.modelica.openmodelica.algorithms import Interpreter
from ocp.fmu.modelica.openmodelica.context import Context
from ocp.fmu.modelica.openmodelica.equations import EquationReader, quoted, refusal
from ocp.fmu.modelica.openmodelica.names import Names
from ocp.fmu.modelica.openmodelica.values import ONE, ZERO, Value, array_of, boxed, scalars, steps, unboxed
from ocp.fmu.modelica.operators import Unsupported
from ocp.fmu.modelica.outline import Outline
from ocp.fmu.modelica.system import Origin, Scalar, scalar_names, unknown
from ocp.fmu.selection import Selection
from ocp.support.checks import vector

NUMERIC = ("Real", "Integer", "Boolean", "enumeration")
DEFAULT_STATE_SELECT = 3
# The flat text does not say who gave a start. These come with the Standard Library's types.
TYPE_STARTS = {"K": 288.15}


def is_tunable(declared: s.Declaration) -> bool:
    """Whether OpenModelica has left a parameter open. It marks those that it has evaluated as final."""
    return declared.type == "Real" and "parameter" in declared.prefixes and "final" not in declared.prefixes


def entry_names(declared: s.Declaration) -> list[str]:
    return scalar_names(declared.name, _shape(declared))


class Reader:
    """Fills a context. Variables are read on first use, since bindings may come in any order.

    `own_code` is the user's file, which tells the starts that the user gave from the libraries'.
    """

    def __init__(self, flat: s.FlatModel, context: Context, selection: Selection, own_code: str) -> None:
        self._flat, self._context, self._selection = flat, context, selection
        self._interpreter = Interpreter(context, Names(flat, self._value), flat.functions)
        self._equations = EquationReader(context, self._interpreter)
        self._values: dict[s.Declaration, Value] = {}
        self._scalars: dict[s.Declaration, list[Scalar]] = {}
        self._reading: set[s.Declaration] = set()
        outline = Outline(own_code)
        paths = (path for c in outline.classes for element in c.elements for path in outline.values(element))
        self._own_starts = {path[:-1] for path in paths if path[-1] == "start"}

    def read(self) -> None:
        declarations = [d for d in self._flat.model.declarations if d.type in NUMERIC]
        for declared in declarations:
            self._value(declared)
        for declared in declarations:
            with self._at(declared):
                self._describe(declared)
        for declared in declarations:
            if declared.binding is not None and self._is_defined_by_equation(declared):
                is_initial = "parameter" in declared.prefixes
                statement = s.Equality(s.Name(declared.name), declared.binding, f"{declared.name} = …")
                self._equations.read(s.Section(is_initial, False, [statement]))
        for section in self._flat.model.sections:
            self._equations.read(section)

    @contextmanager
    def _at(self, declared: s.Declaration) -> Iterator[None]:
        """A declaration is read wherever it is first needed, but its asserts do not depend on that place."""
        context = self._context
        outer = context.subject, context.guard, context.demands
        context.subject = declared.name.rpartition(".")[0] or declared.name
        context.guard = ONE
        context.demands = []
        try:
            yield
            self._equations.keep_demands(quoted(declared.name), is_initial=False)
        except Unsupported as construct:
            raise refusal(str(construct), f"in the declaration of {declared.name!r}") from None
        finally:
            context.subject, context.guard, context.demands = outer

    def _value(self, declared: s.Declaration) -> Value:
        if declared not in self._values:
            if declared in self._reading:
                raise ModelError(
                    f"The value of {declared.name!r} is bound to itself, directly or through others."
                )
            self._reading.add(declared)
            with self._at(declared):
                self._values[declared] = self._first_read(declared)
        return self._values[declared]

    def _first_read(self, declared: s.Declaration) -> Value:
        if declared.type not in NUMERIC:
            return "" if declared.binding is None else self._interpreter.value(declared.binding, {})
        if declared.prefixes & {"parameter", "constant"}:
            made = self._parameters(declared)
        else:
            made = [unknown(name, self._kind(declared, name)) for name in entry_names(declared)]
            for scalar in made:
                scalar.is_discrete = declared.type != "Real" or "discrete" in declared.prefixes
                scalar.is_boolean = declared.type == "Boolean"
        self._scalars[declared] = [self._context.system.add(scalar) for scalar in made]
        if "protected" in declared.prefixes:
            self._context.protected.update(scalar.key for scalar in made if scalar.kind != "bound")
        return unboxed(array_of([scalar.symbol for scalar in made], _shape(declared)))

    def _kind(self, declared: s.Declaration, name: str) -> str:
        # In Modelica, an input with a binding is no longer one.
        is_open = declared.binding is None or name in self._selection.controls
        return "input" if "input" in declared.prefixes and is_open else "algebraic"

    def _is_defined_by_equation(self, declared: s.Declaration) -> bool:
        return any(scalar.kind == "algebraic" for scalar in self._scalars[declared])

    def _parameters(self, declared: s.Declaration) -> list[Scalar]:
        selection, system, names = self._selection, self._context.system, entry_names(declared)
        is_fixed = [not flag.is_zero() for flag in self._attribute(declared, "fixed") or [ONE] * len(names)]
        needs_value = any(is_fixed) or not selection.free.keys().isdisjoint(names)
        values = self._attribute(declared, "start") if declared.binding is None and needs_value else None
        if declared.binding is not None and needs_value:
            values = self._entries(declared, declared.binding)
        made = []
        for name, fixed, value in zip(names, is_fixed, values or [ZERO] * len(names), strict=True):
            if name in selection.parameters:
                value = ca.SX(vector(selection.parameters[name], 1, f"The value of {name!r}")[0])
            elif name in selection.free:
                value = ca.SX(system.number(value) or 0)
            elif not fixed:
                made.append(unknown(name))
                self._context.unfixed[made[-1].key] = made[-1]
                continue
            if is_tunable(declared) and value.is_constant():
                made.append(Scalar(name, "parameter", ca.SX.sym(name), start=value))
            else:
                made.append(Scalar(name, "bound", value))
        return made

    def _describe(self, declared: s.Declaration) -> None:
        """Add the attributes, which may name any parameter, even the one that they belong to."""
        made = self._scalars[declared]
        fields = {"unit": "unit"}
        if declared.type in ("Real", "Integer"):
            fields |= {"min": "lower", "max": "upper", "nominal": "nominal"}
        for attribute, field in fields.items():
            for scalar, value in zip(made, self._attribute(declared, attribute) or [], strict=False):
                setattr(scalar, field, value)
        moving = [index for index, scalar in enumerate(made) if scalar.rate is not None]
        if not moving:
            return
        starts, fixed, selects = (
            self._attribute(declared, name) for name in ("start", "fixed", "stateSelect")
        )
        for index in moving:
            scalar = made[index]
            if starts:
                scalar.start, scalar.origin = starts[index], self._origin(scalar, starts[index])
            elif declared.type == "enumeration":
                scalar.start = ONE
            if fixed and scalar.kind != "input":
                scalar.fixed = bool(self._context.number(fixed[index], "a `fixed`"))
            if selects:
                scalar.preference = self._interpreter.whole(selects[index]) - DEFAULT_STATE_SELECT

    def _origin(self, scalar: Scalar, start: ca.SX) -> Origin:
        path = tuple(step for step in steps(scalar.name) if isinstance(step, str))
        if any(path[first:] in self._own_starts for first in range(len(path))):
            return Origin.OWN_FILE
        if start.is_constant() and float(start) == TYPE_STARTS.get(scalar.unit):
            return Origin.TYPE
        return Origin.LIBRARY if start.is_constant() else Origin.PARAMETER

    def _attribute(self, declared: s.Declaration, name: str) -> list[Value] | None:
        return self._entries(declared, declared.attributes[name]) if name in declared.attributes else None

    def _entries(self, declared: s.Declaration, node: s.Expression) -> list[Value]:
        value = self._interpreter.value(node, {})
        if not declared.sizes and not isinstance(value, np.ndarray):
            return [value]
        shape, value = _shape(declared), boxed(value)
        if value.size and value.shape != shape[len(shape) - value.ndim :]:
            raise Unsupported("a value of another size than its variable")
        return list(scalars(np.broadcast_to(value, shape))) if value.size else []


def _shape(declared: s.Declaration) -> tuple[int, ...]:
    sizes = [size.value if isinstance(size, s.Number) else None for size in declared.sizes]
    if None in sizes:
        raise refusal("an array whose size is not a number", f"in the declaration of {declared.name!r}")
    return tuple(int(size or 0) for size in sizes)
