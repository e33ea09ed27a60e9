"""Reads the declarations in Modelica text, as far as is needed to mend what a compiler would drop."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ocp.fmu.modelica.source import COMMENT_OR_STRING, blanked

NAME = r"(?:[A-Za-z_]\w*|'[^']*')"
DOTTED = rf"\.?{NAME}(?:\s*\.\s*{NAME})*"
RESTRICTION = (
    r"(?:model|block|class|package|connector|record|function|type|operator(?!\s+(?:record|function)))"
)
PREFIX = (
    r"(?:(?:final|each|inner|outer|replaceable|redeclare|partial|encapsulated|expandable|pure|impure|flow|stream"
    r"|parameter|constant|discrete|input|output|operator(?=\s+(?:record|function)))\s+)*"
)
CLASS_HEAD = re.compile(rf"\s*({PREFIX})({RESTRICTION})\s+(extends\s+)?({NAME})\s*(=\s*{PREFIX})?")
SECTION = re.compile(r"\s*(?:initial\s+)?(equation|algorithm|public|protected)\b")
CLASS_END = re.compile(rf"\s*end\s+(?!(?:if|for|when|while)\b){NAME}")
NOT_DECLARING = re.compile(r"\s*(?:within|import|annotation|external)\b")
TYPED = re.compile(rf"\s*({PREFIX})(extends\s+)?({DOTTED})")
NAMED = re.compile(rf"\s*({PREFIX})({DOTTED})")
CONDITION = re.compile(
    r"\bif\b((?:(?!\b(?:if|then|annotation|constrainedby)\b).)*)(?:annotation|constrainedby|$)", re.S
)
BRACKET = re.compile(r"[(\[{]|[)\]}]")


class Span(NamedTuple):
    start: int
    end: int


class Element(NamedTuple):
    """A component, or with no name a base class. `end` lies after the semicolon of its declaration."""

    name: str
    type: str
    prefixes: list[str]
    modifiers: Span | None
    condition: Span | None
    end: int

    @property
    def is_fixed(self) -> bool:
        return "parameter" in self.prefixes or "constant" in self.prefixes


class Modifier(NamedTuple):
    """`prefix path(inner) rest`, where the rest begins with `=`. A redeclaration has no path."""

    prefix: str
    path: list[str]
    inner: Span | None
    rest: Span
    whole: Span


@dataclass(eq=False)
class Class:
    name: str
    restriction: str
    outline: Outline
    is_open: bool  # it is replaceable, or extends a class that is known only from its use
    is_short: bool
    span: Span
    elements: list[Element] = field(default_factory=list)
    nested: list[Class] = field(default_factory=list)
    equations: list[Span] = field(default_factory=list)  # from one semicolon to the next

    @cached_property
    def own_code(self) -> str:
        """Its code, with blanks for the classes within it."""
        code, offset = self.outline.code[slice(*self.span)], self.span.start
        for start, end in (nested.span for nested in self.nested):
            code = code[: start - offset] + " " * (end - start) + code[end - offset :]
        return code

    @cached_property
    def words(self) -> set[str]:
        return set(re.findall(r"[A-Za-z_]\w*", self.own_code))


class Outline:
    """The classes of a text. Text that is not valid gives fewer, and is left for the compiler to refuse."""

    def __init__(self, text: str) -> None:
        self.text, self.code = text, blanked(text)
        self.classes: list[Class] = []
        self._closing: dict[int, int] = {}
        opened = []
        for bracket in BRACKET.finditer(self.code):
            if bracket[0] in "([{":
                opened.append(bracket.start())
            elif opened:
                self._closing[opened.pop()] = bracket.end()
        self._enclosing: list[Class] = []
        self._section = "public"
        for statement in self._split(Span(0, len(text)), ";"):
            self._read(statement)

    def line(self, position: int) -> int:
        return self.code.count("\n", 0, position) + 1

    def one_line(self, span: Span) -> str:
        """Text without comments and line breaks."""

        def flattened(found: re.Match[str]) -> str:
            return found[0].replace("\n", "\\n") if found[0].startswith('"') else " "

        return COMMENT_OR_STRING.sub(flattened, self.text[slice(*span)]).replace("\n", " ").strip()

    def items(self, within: Span | None) -> list[Span]:
        """What commas separate within a pair of parentheses."""
        return list(self._split(Span(within.start + 1, within.end - 1), ",")) if within else []

    def modifiers(self, within: Span) -> Iterator[Modifier]:
        for item in (item for item in self.items(within) if self.code[slice(*item)].strip()):
            named = NAMED.match(self.code, *item)
            if named is None or re.search(r"redeclare|replaceable", named[1]) or named[2] == "break":
                yield Modifier("", [], None, item, item)
                continue
            inner, position = self.parentheses(named.end(), item.end)
            path = [part.strip() for part in named[2].split(".")]
            yield Modifier(" ".join(named[1].split()), path, inner, Span(position, item.end), item)

    def values(self, element: Element) -> dict[tuple[str, ...], str]:
        """The text of each value that an element's modifiers give, by its path from the element's name on."""
        found = {}
        own: tuple[str, ...] = (element.name,) if element.name else ()
        pending = [(own, element.modifiers)]
        for above, modifiers in pending:
            for modifier in self.modifiers(modifiers) if modifiers else ():
                path, rest = (*above, *modifier.path), self.code[slice(*modifier.rest)].strip()
                if rest.startswith("="):
                    found[path] = rest[1:]
                pending.append((path, modifier.inner))
        return found

    def redeclared(self, item: Span) -> Span | None:
        """The modifiers of a redeclaration."""
        start = self.level(item).find("(")
        return None if start < 0 else self.parentheses(item.start + start, item.end)[0]

    def level(self, span: Span) -> str:
        """Code with blanks for all that lies within brackets."""
        parts, position = [], span.start
        while bracket := BRACKET.search(self.code, position, span.end):
            end = min(self._closing.get(bracket.start(), bracket.end()), span.end)
            parts.append(self.code[position : bracket.end()].ljust(end - position))
            position = end
        return "".join(parts) + self.code[position : span.end]

    def _split(self, span: Span, separator: str) -> Iterator[Span]:
        position = span.start
        for part in self.level(span).split(separator):
            if self.text[position : position + len(part)].strip():
                yield Span(position, position + len(part))
            position += len(part) + 1

    def parentheses(self, position: int, end: int) -> tuple[Span | None, int]:
        """Those that come next, after any subscripts, and where they end."""
        while (ahead := self.code[position:end].lstrip())[:1] in ("[", "("):
            start = end - len(ahead)
            position = self._closing.get(start, end)
            if ahead[0] == "(":
                return Span(start, position), position
        return None, position

    @property
    def _is_declaring(self) -> bool:
        return self._section in ("public", "protected")

    def _read(self, statement: Span) -> None:
        position, end = statement
        while True:
            if section := SECTION.match(self.code, position, end):
                self._section, position = section[1], section.end()
            elif self._is_declaring and (head := CLASS_HEAD.match(self.code, position, end)):
                position = self._open(head, end)
            else:
                break
        if CLASS_END.match(self.code, position, end):
            self._section = "public"
            for closed in self._enclosing[-1:]:
                closed.span = Span(closed.span.start, end)
            del self._enclosing[-1:]
        elif self._section == "equation" and self._enclosing:
            self._enclosing[-1].equations.append(Span(position, end))
        elif self._is_declaring and self._enclosing and not NOT_DECLARING.match(self.code, position, end):
            self._declare(Span(position, end))

    def _open(self, head: re.Match[str], end: int) -> int:
        prefix, restriction, extends, name, is_short = head.groups()
        is_replaceable = "replaceable" in prefix or bool(extends)
        opened = Class(name, restriction, self, is_replaceable, bool(is_short), Span(head.start(), end))
        self.classes.append(opened)
        for outer in self._enclosing[-1:]:
            outer.nested.append(opened)
        if not is_short:
            self._enclosing.append(opened)
            modifiers, position = self.parentheses(head.end(), end) if extends else (None, head.end())
            opened.elements += [Element("", "", [], modifiers, None, end + 1)] if modifiers else []
            return position
        if (base := NAMED.match(self.code, head.end(), end)) and base[2] not in ("enumeration", "der"):
            opened.elements.append(
                Element("", base[2], [], self.parentheses(base.end(), end)[0], None, end + 1)
            )
        return end

    def _declare(self, statement: Span) -> None:
        typed, elements = TYPED.match(self.code, *statement), self._enclosing[-1].elements
        if typed is None:
            return
        prefix, extends, kind = typed.groups()
        if extends:
            modifiers = self.parentheses(typed.end(), statement.end)[0]
            elements.append(Element("", kind, [], modifiers, None, statement.end + 1))
            return
        for item in self._split(Span(typed.end(), statement.end), ","):
            level = self.level(item)
            if (name := re.search(NAME, level)) is None:
                continue
            modifiers = self.parentheses(item.start + name.end(), item.end)[0]
            found = CONDITION.search(level)
            condition = Span(item.start + found.start(1), item.start + found.end(1)) if found else None
            elements.append(Element(name[0], kind, prefix.split(), modifiers, condition, statement.end + 1))
