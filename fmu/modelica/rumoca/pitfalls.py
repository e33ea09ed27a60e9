"""Refuses the Modelica that rumoca 0.10.2 flattens wrongly without a word."""

import re
from collections.abc import Iterator
from pathlib import Path

from ocp.errors import ModelError
from ocp.fmu.modelica.operators import SAME_IN_CASADI
from ocp.fmu.modelica.outline import RESTRICTION, Class, Element, Span
from ocp.fmu.modelica.rumoca.classes import Classes, is_standard, last_name

BUILT_IN = {*SAME_IN_CASADI.split(), "abs", "min", "max", "sum", "product", "div", "mod", "rem", "integer"}
RANGE = re.compile(r"\bin\b((?:(?!\bloop\b)(?:[^;(){}]|\([^;()]*\)))*)")
GIVEN_A_NUMBER = r"\s*(\([^;()]*\))?\s*=\s*[-+.\deE]+\s*([;,]|annotation)"
CLASS_WORD = re.compile(rf"\b{RESTRICTION}\b")
Pitfall = tuple[int, str]  # a position in the text, and what stands there


def check_pitfalls(classes: Classes) -> None:
    """Raise for the first in a model's classes. Those of the Standard Library are not searched."""
    own = [(path, owner) for path, owner in classes.used if not is_standard(owner)]
    search = _Search(classes, [owner for _, owner in own])
    for path, owner in own:
        for position, construct in search.pitfalls(owner):
            place = f"{Path(path).name}, line {owner.outline.line(position)}"
            raise ModelError(f"{place} has {construct}, which rumoca would get wrong.")


class _Search:
    def __init__(self, classes: Classes, owners: list[Class]) -> None:
        self._classes = classes
        elements = [(owner, element) for owner in owners for element in owner.elements]
        self._modified_records = {
            e.name for _, e in elements if e.modifiers and classes.are("record", e.type)
        }
        self._nested_classes = {nested.name for owner in owners for nested in owner.nested}
        self._nested_classes -= {element.name for _, element in elements}
        modified = {path[-1] for owner, element in elements for path in owner.outline.values(element)}
        self._changed_parameters = set()
        for owner, element in elements:
            if "parameter" in element.prefixes:
                is_a_number = re.search(rf"\b{element.name}{GIVEN_A_NUMBER}", owner.own_code)
                if element.name in modified or not is_a_number:
                    self._changed_parameters.add(element.name)
        self._constants_in_functions = set()
        for owner, element in elements:
            functions = (nested for nested in owner.nested if nested.restriction == "function")
            if "constant" in element.prefixes and any(
                element.name in function.words for function in functions
            ):
                self._constants_in_functions.add(element.name)

    def pitfalls(self, owner: Class) -> Iterator[Pitfall]:
        is_function = owner.restriction == "function"
        if is_function and owner.name in BUILT_IN and "external" not in owner.words:
            yield owner.span.start, f"a function of its own called {owner.name!r}"
        if found := re.search(r"\bconstrainedby\s+[\w.]+\s*\(", owner.own_code):
            yield owner.span.start + found.start(), "a modifier after `constrainedby`"
        for element in owner.elements:
            if element.modifiers is None:
                continue
            if not element.name and owner.restriction == "package":
                yield element.modifiers.start, "a package that modifies the one it extends"
            if is_function and element.name and self._classes.are("record", element.type):
                yield element.modifiers.start, "a modifier of a record in a function"
            if owner.is_short:
                yield from self._in_short_class(owner, element)
            yield from self._in_modifiers(owner, element.modifiers, depth=0)

    def _in_short_class(self, owner: Class, base: Element) -> Iterator[Pitfall]:
        names = set(re.findall(r"(?<![\w.])\w+", " ".join(owner.outline.values(base).values())))
        if owner.restriction == "type":
            return
        if not names.isdisjoint(self._classes.members(last_name(base.type)) or ()):
            yield owner.span.end, "a short class whose modifier uses a name that its base class has too"
        for name in sorted(names & self._changed_parameters):
            yield owner.span.end, f"a short class that uses the parameter {name!r}, whose value is changed"

    def _in_modifiers(self, owner: Class, modifiers: Span, depth: int) -> Iterator[Pitfall]:
        outline = owner.outline
        for modifier in outline.modifiers(modifiers):
            position, has_value = modifier.rest.end - 1, "=" in outline.level(modifier.rest)
            if not modifier.path:
                is_class = CLASS_WORD.search(outline.level(modifier.whole))
                inner = outline.redeclared(modifier.whole)
                if depth:
                    yield position, "a redeclaration within another modifier"
                elif (is_class and inner) or (has_value and not is_class):
                    yield position, "a redeclaration that also gives a value"
                elif inner:
                    yield from self._in_modifiers(owner, inner, depth + 1)
                continue
            name = modifier.path[-1]
            if has_value and name in self._modified_records:
                yield position, f"a value for the whole record {name!r}, which has modifiers of its own"
            if has_value and name in self._constants_in_functions:
                yield position, f"a new value for the constant {name!r}, which a function reads"
            if modifier.inner and name in self._nested_classes:
                yield position, f"a modifier of the class {name!r}"
            if modifier.inner:
                yield from self._in_modifiers(owner, modifier.inner, depth + 1)


def copied_names(classes: Classes) -> tuple[set[str], set[str]]:
    """The names whose values rumoca may copy once and for all: of parameters, and of whole records."""
    parameters, records = set(), set()
    for _, owner in classes.used:
        for ranges in RANGE.findall(owner.own_code):
            parameters.update(re.findall(r"\w+", ranges))
        for element in owner.elements:
            for value in owner.outline.values(element).values():
                if owner.is_short and owner.restriction != "type":
                    parameters.update(re.findall(r"\w+", value))
                if re.fullmatch(r"\s*[\w.\[\]]+\s*", value):
                    records.add(last_name(value).partition("[")[0])
    return parameters, records
