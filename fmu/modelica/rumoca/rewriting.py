"""Rewrites Modelica text into a form from which rumoca drops nothing. Every line keeps its number."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ocp.errors import ModelError
from ocp.fmu.modelica.outline import Modifier, Outline, Span
from ocp.fmu.modelica.rumoca.asserts import lifted_asserts

# Begins the name of a parameter that is added for each conditional component, and holds its condition.
CONDITION = "ocpConditionOf_"
FILL = re.compile(r"\bfill\s*\(\s*([A-Za-z_][\w.\[\]]*)\s*,")


@dataclass
class _Merged:
    """All that a list of modifiers says of one name."""

    is_final: bool = False
    is_each: bool = False
    inner: dict[str, _Merged] = field(default_factory=dict)
    redeclarations: list[str] = field(default_factory=list)
    rest: str = ""

    @property
    def prefix(self) -> str:
        return ("each " if self.is_each else "") + ("final " if self.is_final else "")

    def contents(self) -> str:
        items = [f"{part.prefix}{name}{part.contents()} {part.rest}" for name, part in self.inner.items()]
        return f"({', '.join(self.redeclarations + items)})" if items or self.redeclarations else ""


def rewritten(text: str) -> str:
    """With `a(b = 1)` for `a.b = 1`, the conditions of components as parameters too, and asserts lifted."""
    for changes in (_changes, _spelt_out_fills):
        text = _changed(text, changes(Outline(text)))
    return text


def _changed(text: str, changes: Iterator[tuple[Span, str]]) -> str:
    for span, new in sorted(changes, reverse=True):
        lost_lines = text.count("\n", *span) - new.count("\n")
        text = text[: span.start] + new + "\n" * lost_lines + text[span.end :]
    return text


def _changes(outline: Outline) -> Iterator[tuple[Span, str]]:
    for owner in outline.classes:
        yield from lifted_asserts(owner)
        for element in owner.elements:
            if element.modifiers and _has_dots(outline, element.modifiers):
                yield element.modifiers, _nested(outline, element.modifiers)
            is_in_a_model = owner.restriction in ("model", "block", "class")
            if element.condition and is_in_a_model and element.name.isidentifier():
                added = (
                    f" parameter Boolean {CONDITION}{element.name} = {outline.one_line(element.condition)};"
                )
                yield Span(element.end, element.end), added


def _spelt_out_fills(outline: Outline) -> Iterator[tuple[Span, str]]:
    """In a modifier, rumoca puts a number in place of `a` in `fill(a, n)`, though not in `fill(1 * a, n)`."""
    for owner in outline.classes:
        others = {e.name for e in owner.elements if e.type in ("Boolean", "String", "Integer")}
        others |= {"true", "false"}
        for modifiers in (element.modifiers for element in owner.elements if element.modifiers):
            for found in FILL.finditer(outline.code, *modifiers):
                # A dotted name that begins with a capital is an enumeration's literal or a constant.
                if found[1] not in others and not (found[1][0].isupper() and "." in found[1]):
                    yield Span(found.start(1), found.start(1)), "1 * "


def _has_dots(outline: Outline, modifiers: Span) -> bool:
    for modifier in outline.modifiers(modifiers):
        inner = modifier.inner if modifier.path else outline.redeclared(modifier.whole)
        if len(modifier.path) > 1 or (inner and _has_dots(outline, inner)):
            return True
    return False


def _nested(outline: Outline, modifiers: Span) -> str:
    merged = _Merged()
    _merge(outline, modifiers, merged)
    return merged.contents()


def _merge(outline: Outline, modifiers: Span, into: _Merged) -> None:
    for modifier in outline.modifiers(modifiers):
        if not modifier.path:
            into.redeclarations.append(_redeclaration(outline, modifier.whole))
            continue
        is_each, rest = "each" in modifier.prefix, outline.one_line(modifier.rest)
        part = into.inner.setdefault(modifier.path[0], _Merged(is_each=is_each))
        if part.is_each != is_each:
            raise _unclear(
                outline, modifier, f"only some of the modifiers of {modifier.path[0]!r} have `each`"
            )
        for name in modifier.path[1:]:
            part = part.inner.setdefault(name, _Merged())
        part.is_final |= "final" in modifier.prefix
        if rest.startswith(("=", ":=")):
            if part.rest:
                raise _unclear(outline, modifier, f"{'.'.join(modifier.path)!r} is given a value twice")
            part.rest = rest
        if modifier.inner:
            _merge(outline, modifier.inner, part)


def _redeclaration(outline: Outline, item: Span) -> str:
    inner = outline.redeclared(item)
    if inner is None:
        return outline.one_line(item)
    before = outline.one_line(Span(item.start, inner.start))
    after = outline.one_line(Span(inner.end, item.end))
    return f"{before}{_nested(outline, inner)} {after}"


def _unclear(outline: Outline, modifier: Modifier, why: str) -> ModelError:
    line = outline.line(modifier.rest.start)
    return ModelError(f"rumoca cannot take the modifiers at line {line}, where {why}.")
