"""Finds modifiers of things that do not exist. rumoca checks only the outermost, and drops the others."""

import re
from pathlib import Path

from ocp.errors import ModelError
from ocp.fmu.modelica.outline import DOTTED, Outline, Span
from ocp.fmu.modelica.rumoca.classes import Classes, last_name
from ocp.support.checks import suggestion

NAMED_CALL = re.compile(rf"=\s*({DOTTED})\s*(\()\s*\w+\s*=")
REDECLARED_TYPE = re.compile(rf"=\s*({DOTTED})\s*$|({DOTTED})\s+\w+\s*$")


def check_spelling(classes: Classes) -> None:
    """Raise for the first wrong name in a modifier, or in a call of a record's constructor."""
    for path, owner in classes.used:
        outline = owner.outline
        for element in owner.elements:
            if element.modifiers and element.type:
                _check(classes, path, outline, element.modifiers, element.type)
        for call in NAMED_CALL.finditer(owner.own_code):
            arguments = outline.parentheses(owner.span.start + call.start(2), owner.span.end)[0]
            if arguments and classes.are("record", call[1]):
                _check(classes, path, outline, arguments, call[1])


def _check(classes: Classes, path: str, outline: Outline, modifiers: Span, kind: str) -> None:
    members = classes.members(last_name(kind))
    for modifier in outline.modifiers(modifiers):
        if not modifier.path:
            inner = outline.redeclared(modifier.whole)
            if inner and (new := REDECLARED_TYPE.search(outline.code, modifier.whole.start, inner.start)):
                _check(classes, path, outline, inner, new[1] or new[2])
        elif members is not None and modifier.path[0] not in members:
            name, line = modifier.path[0], outline.line(modifier.rest.start)
            raise ModelError(
                f"{Path(path).name}, line {line}, modifies {name!r}, but {kind!r} has nothing of that name. "
                f"{suggestion(name, members)}"
            )
        elif members is not None and modifier.inner and (inner_kind := members[modifier.path[0]]):
            _check(classes, path, outline, modifier.inner, inner_kind)
