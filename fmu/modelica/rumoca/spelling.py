"""Finds modifiers of things that do not exist. rumoca checks only the outermost, and drops the others."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from ocp.checks import suggestion
from ocp.errors import ModelError
from ocp.fmu.modelica.outline import DOTTED, RESTRICTION, Class, Outline, Span

Members = dict[str, "str | None"]  # the type of each; None where it could be any
BUILT_IN = ("Real", "Integer", "Boolean", "String")
ATTRIBUTES = (
    "value quantity unit displayUnit min max start fixed nominal unbounded stateSelect uncertain distribution"
)
CLASS_NAMES = re.compile(rf"\b{RESTRICTION}\s+(?:extends\s+)?(\w+)")


class Spelling:
    """`texts` are the model's files, by their paths.

    A class is taken to have the members of all that share its last name, so that no right name is refused.
    """

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._files_of: dict[str, list[str]] = {}
        for path, text in texts.items():
            for name in set(CLASS_NAMES.findall(text)):
                self._files_of.setdefault(name, []).append(path)
        self._outline = cache(lambda path: Outline(texts[path]))
        self._members = cache(self._find_members)
        self._visiting: set[str] = set()

    def check(self, model: str) -> None:
        """Raise for the first wrong name in the classes that a model is made of."""
        names = [_last(model)]
        for name in names:
            for path, owner in self._classes(name):
                for element in owner.elements:
                    names += [] if _last(element.type) in names else [_last(element.type)]
                    if element.modifiers and element.type:
                        self._check(path, owner.outline, element.modifiers, element.type)
        for path in {path for name in names for path, _ in self._classes(name)}:
            self._check_constructors(path)

    def _check(self, path: str, outline: Outline, modifiers: Span, kind: str) -> None:
        members = self._members(_last(kind))
        for modifier in outline.modifiers(modifiers):
            if not modifier.path:
                inner = outline.redeclared(modifier.whole)
                head = outline.code[modifier.whole.start : inner.start] if inner else ""
                new = re.search(rf"=\s*({DOTTED})\s*$|({DOTTED})\s+\w+\s*$", head)
                if inner and new:
                    self._check(path, outline, inner, new[1] or new[2])
            elif members is not None and modifier.path[0] not in members:
                name, line = modifier.path[0], outline.line(modifier.rest.start)
                raise ModelError(
                    f"{Path(path).name}, line {line}, modifies {name!r}, but {kind!r} has nothing of "
                    f"that name. {suggestion(name, members)}"
                )
            elif members is not None and modifier.inner and (inner_kind := members[modifier.path[0]]):
                self._check(path, outline, modifier.inner, inner_kind)

    def _check_constructors(self, path: str) -> None:
        outline = self._outline(path)
        for call in re.finditer(rf"[=({{,]\s*({DOTTED})\s*(\()\s*\w+\s*=", outline.code):
            found = self._classes(_last(call[1]))
            if call[0][0] == "=" and found and all(owner.restriction == "record" for _, owner in found):
                arguments = outline.parentheses(call.start(2), len(outline.code))[0]
                self._check(path, outline, arguments or Span(0, 0), call[1])

    def _classes(self, name: str) -> list[tuple[str, Class]]:
        paths = self._files_of.get(name, [])
        return [
            (path, found) for path in paths for found in self._outline(path).classes if found.name == name
        ]

    def _find_members(self, name: str) -> Members | None:
        if name in BUILT_IN:
            return dict.fromkeys(ATTRIBUTES.split())
        found = [owner for _, owner in self._classes(name)]
        if not found or name in self._visiting or any(owner.is_open or not owner.elements for owner in found):
            return None
        self._visiting.add(name)
        parts: list[Members | None] = []
        for owner in found:
            parts.append(dict.fromkeys(nested.name for nested in owner.nested))
            for element in owner.elements:
                own = {element.name: None if element.is_replaceable else element.type}
                parts.append(own if element.name else self._members(_last(element.type)))
        self._visiting.remove(name)
        members: Members = {}
        for part in parts:
            if part is None:
                return None
            members |= {key: kind if members.get(key, kind) == kind else None for key, kind in part.items()}
        return members


def _last(name: str) -> str:
    return name.rpartition(".")[2].strip()
