"""Finds what a name in the flat text stands for: a variable, an array or a record of them, or a literal."""

import functools
import re
from collections.abc import Callable, Iterator, Mapping

from ocp.fmu.modelica.openmodelica import syntax as s
from ocp.fmu.modelica.openmodelica.tokens import IDENTIFIER
from ocp.fmu.modelica.openmodelica.values import Step, Value, array_of, constant, member, steps
from ocp.fmu.modelica.operators import Unsupported

Tree = dict[Step, "Tree | s.Declaration"]
LITERAL_SUBSCRIPT = re.compile(r"(?<=[\[,]) ?([A-Za-z_][\w.]*)\.(\w+)(?=[\],])")
BUILT_IN_TYPES = {
    "StateSelect": ("never", "avoid", "default", "prefer", "always"),
    "AssertionLevel": ("warning", "error"),
}


class Names:
    """The flat text declares scalars, yet its equations name whole arrays and records.

    `read` gives the value of one declaration.
    """

    def __init__(self, flat: s.FlatModel, read: Callable[[s.Declaration], Value]) -> None:
        self._flat, self._read = flat, read
        self._declared = {declared.name: declared for declared in flat.model.declarations}
        self._tree: Tree = {}
        self._types = dict(BUILT_IN_TYPES)
        for declared in flat.model.declarations:
            *way, last = steps(declared.name)
            node = self._tree
            for step in way:
                node = node.setdefault(step, {})  # type: ignore[assignment]
            node[last] = declared
            # An array over an enumeration shows its literals, in their order.
            for kind, literal in LITERAL_SUBSCRIPT.findall(declared.name):
                self._types[kind] = tuple(dict.fromkeys([*self._types.get(kind, ()), literal]))
        self._literal = functools.cache(self._find_literal)
        self._enumerations: set[tuple[str, ...]] = set()
        for owner in (flat.model, *flat.functions.values()):
            for declared in owner.declarations:
                if declared.literals:
                    self._note_enumeration(declared)

    def __getitem__(self, name: str) -> Value:
        if name in self._declared:
            return self._read(self._declared[name])
        path = steps(name)
        if path[0] not in self._tree or name.rpartition(".")[0] in self._types:
            return self._literal(name)
        node: Tree | s.Declaration = self._tree
        while path and isinstance(node, dict) and path[0] in node:
            node = node[path.pop(0)]
        return member(self._value(node), path)

    def _value(self, node: Tree | s.Declaration) -> Value:
        if isinstance(node, s.Declaration):
            return self._read(node)
        if isinstance(next(iter(node)), str):
            return _Component(node, self._value)
        # An enumeration may serve as a subscript, so a position is known only from the order.
        axes = [list(dict.fromkeys(axis)) for axis in zip(*node, strict=True)]
        if any(axis[0] in ("false", "true") for axis in axes):
            raise Unsupported("an array with Boolean subscripts")
        axes = [sorted(axis, key=int) if axis[0].isdigit() else axis for axis in axes]
        keys = sorted(node, key=lambda key: [axis.index(at) for axis, at in zip(axes, key, strict=True)])
        return array_of([self._value(node[key]) for key in keys], tuple(map(len, axes)))

    def _note_enumeration(self, declared: s.Declaration) -> None:
        """The text lists a variable's literals but not its type's name, which only its values show."""
        self._enumerations.add(declared.literals)
        values = [declared.binding, *declared.attributes.values()]
        for value in values:
            if isinstance(value, s.Conditional):
                values += [value.then, value.otherwise]
            elif isinstance(value, s.Name) and steps(value.text)[0] not in self._tree:
                kind, _, literal = value.text.rpartition(".")
                if literal in declared.literals:
                    self._types.setdefault(kind, declared.literals)

    def _find_literal(self, name: str) -> Value:
        kind, _, literal = name.rpartition(".")
        if not kind:
            return array_of([])  # an empty array is not declared
        if kind in self._types:
            fitting = [self._types[kind]]
        else:
            used = set(re.findall(rf"(?<![\w.]){re.escape(kind)}\.({IDENTIFIER})", self._flat.text))
            fitting = [literals for literals in self._enumerations if used <= set(literals)]
        ordinals = {literals.index(literal) + 1 for literals in fitting if literal in literals}
        if len(ordinals) != 1:
            raise Unsupported(f"the name {name!r}, which OpenModelica's flat text does not define")
        return constant(ordinals.pop())


class _Component(Mapping[str, Value]):
    """A record or a component, whose members are read only when they are asked for."""

    def __init__(self, node: Tree, value: Callable[[Tree | s.Declaration], Value]) -> None:
        self._node, self._value = node, value

    def __getitem__(self, name: str) -> Value:
        return self._value(self._node[name])

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._node if isinstance(name, str))

    def __len__(self) -> int:
        return len(self._node)
