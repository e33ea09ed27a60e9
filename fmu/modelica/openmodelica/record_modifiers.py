"""Restores the modifiers of records in functions, as in `output Curve c(y = 1)`: the flat text omits them."""

import re
from collections.abc import Iterator
from pathlib import Path

from ocp.errors import ModelError
from ocp.fmu.modelica.cache import Entry
from ocp.fmu.modelica.libraries import Library
from ocp.fmu.modelica.openmodelica import syntax as s
from ocp.fmu.modelica.openmodelica.parser import parse_expression
from ocp.fmu.modelica.outline import Outline
from ocp.fmu.modelica.source import Source, read_text

ATTRIBUTES = ("start", "min", "max", "nominal", "unit", "displayUnit")  # mean nothing in a function
LOST = "$lost"  # a call that stands for a value which could not be restored
# A function's last name, a variable of it, and each member's value as text; empty for a nested modifier.
Found = tuple[str, str, dict[str, str]]


def restore_record_modifiers(flat: s.FlatModel, source: Source, libraries: list[Library]) -> None:
    """Give each such record a call of its constructor as its binding."""
    records = [
        (function, declared)
        for function in flat.functions.values()
        for declared in function.declarations
        if declared.type in flat.functions and flat.functions[declared.type].is_record
        if not (function.is_record or declared.binding or "input" in declared.prefixes)
    ]
    if not records:
        return
    names = sorted({declared.name for _, declared in records})
    entry = Entry("record modifiers", names, source.text, [library.digest for library in libraries])
    if (found := entry.read()) is None:
        files = [Path(file) for library in libraries for file in library.files]
        texts = [source.text, *(read_text(file, "The file") for file in files)]
        found = [one for text in texts for one in _modifiers_in(text, names)]
        entry.write(found)
    for function, declared in records:
        members = {member.name for member in flat.functions[declared.type].declarations}
        fitting = [
            (owner, values) for owner, name, values in found if name == declared.name and members >= {*values}
        ]
        own = [values for owner, values in fitting if owner == function.name.rpartition(".")[2]]
        if own and all(values == own[0] for values in own):
            named = {member: _parsed(text, function) for member, text in own[0].items()}
        else:
            # The declaration may be inherited from one of these functions, or may not.
            named = {member: _parsed("", function) for _, values in fitting for member in values}
        if named and declared.sizes:
            declared.binding = _parsed("", function)
        elif named:
            declared.binding = s.Call(declared.type, [], named, "")


def _modifiers_in(text: str, names: list[str]) -> Iterator[Found]:
    if "function" not in text or not re.search(rf"\b({'|'.join(map(re.escape, names))})\s*[(\[.]", text):
        return
    outline = Outline(text)
    for owner in (owner for owner in outline.classes if owner.restriction == "function"):
        for element in (element for element in owner.elements if element.modifiers):
            values = {
                path: text for path, text in outline.values(element).items() if path[-1] not in ATTRIBUTES
            }
            for name in names:
                paths = [path for path in values if path[0] == name and len(path) > 1]
                if paths:
                    yield owner.name, name, {p[1]: values[p] if len(p) == 2 else "" for p in paths}


def _parsed(text: str, function: s.Class) -> s.Expression:
    """Only the function's own variables mean the same in the flat text as they did in the source."""
    lost = s.Call(LOST, [], {}, "")
    try:
        expression = parse_expression(text)
    except ModelError:
        return lost
    own = {declared.name for declared in function.declarations}
    return expression if s.first_names(expression) <= own else lost
