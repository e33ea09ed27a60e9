"""The classes that a model is made of, found by their last names."""

import re
from collections.abc import Mapping
from functools import cache

from ocp.fmu.modelica.outline import RESTRICTION, Class, Outline

Members = dict[str, "str | None"]  # the type of each; None where it could be any
BUILT_IN = ("Real", "Integer", "Boolean", "String")
ATTRIBUTES = (
    "value quantity unit displayUnit min max start fixed nominal unbounded stateSelect uncertain distribution"
)
CLASS_NAMES = re.compile(rf"\b{RESTRICTION}\s+(?:extends\s+)?(\w+)")


class Classes:
    """`texts` are the model's files, by their paths. `used` has each class that it may use, with its path.

    A name is taken to stand for all classes that end in it, so that nothing right is refused as unknown.
    """

    def __init__(self, texts: Mapping[str, str], model: str) -> None:
        self._files_of: dict[str, list[str]] = {}
        for path, text in texts.items():
            for name in set(CLASS_NAMES.findall(text)):
                self._files_of.setdefault(name, []).append(path)
        self._outline = cache(lambda path: Outline(texts[path]))
        self.members = cache(self._find_members)
        self._visiting: set[str] = set()
        self.used: list[tuple[str, Class]] = []
        pending, seen = [last_name(model)], {last_name(model)}
        for name in pending:
            for path, owner in self.named(name):
                self.used.append((path, owner))
                # In so large a library, most words are also the name of some class.
                words = {last_name(e.type) for e in owner.elements} if is_standard(owner) else owner.words
                pending += sorted((words & self._files_of.keys()) - seen)
                seen.update(words)

    def named(self, name: str) -> list[tuple[str, Class]]:
        paths = self._files_of.get(name, [])
        return [
            (path, found) for path in paths for found in self._outline(path).classes if found.name == name
        ]

    def are(self, restriction: str, name: str) -> bool:
        """Whether there are classes of this name, and all are of one kind."""
        return {owner.restriction for _, owner in self.named(last_name(name))} == {restriction}

    def _find_members(self, name: str) -> Members | None:
        if name in BUILT_IN:
            return dict.fromkeys(ATTRIBUTES.split())
        found = [owner for _, owner in self.named(name)]
        if not found or name in self._visiting or any(owner.is_open or not owner.elements for owner in found):
            return None
        self._visiting.add(name)
        parts: list[Members | None] = []
        for owner in found:
            parts.append(dict.fromkeys(nested.name for nested in owner.nested))
            for element in owner.elements:
                own = {element.name: None if "replaceable" in element.prefixes else element.type}
                parts.append(own if element.name else self.members(last_name(element.type)))
        self._visiting.remove(name)
        members: Members = {}
        for part in parts:
            if part is None:
                return None
            members |= {key: kind if members.get(key, kind) == kind else None for key, kind in part.items()}
        return members


def is_standard(owner: Class) -> bool:
    """Whether a class belongs to the Standard Library."""
    return bool(re.match(r"\s*within\s+(Modelica\b|;\s*package\s+Modelica\b)", owner.outline.code))


def last_name(name: str) -> str:
    return name.rpartition(".")[2].strip()
