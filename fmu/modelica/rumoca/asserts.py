"""Lifts asserts out of if-equations: rumoca drops those under a condition that varies."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ocp.fmu.modelica.outline import Class, Span

OPENER = re.compile(
    r"\s*(?:(if|elseif|when|elsewhen)\b(.*?)\bthen\b|(for)\b(.*?)\bloop\b|(else)\b)", re.DOTALL
)
CLOSER = re.compile(r"\s*end\s+(if|for|when)\b")
ASSERT = re.compile(r"\s*assert\s*(?=\()")
NO_VARIABLES = {"and", "or", "not", "true", "false", "size"}


@dataclass
class _Block:
    """An open if, for or when. `condition` is the present branch's, and `passed` has the earlier ones."""

    kind: str
    start: int
    condition: str
    passed: list[str] = field(default_factory=list)


def lifted_asserts(owner: Class) -> Iterator[tuple[Span, str]]:
    """Changes that move each such assert, with its conditions, before the outermost block."""
    outline = owner.outline
    blocks: list[_Block] = []
    for statement in owner.equations:
        level, position = outline.level(statement), 0
        while opener := OPENER.match(level, position):
            keyword = opener[1] or opener[3] or opener[5]
            inside = opener.span(2 if opener[1] else 4 if opener[3] else 0)
            text = "true"
            if keyword != "else":
                text = outline.one_line(Span(*(statement.start + at for at in inside)))
            if keyword.startswith("else") and blocks:
                blocks[-1].passed.append(blocks[-1].condition)
                blocks[-1].condition = text
            else:
                blocks.append(_Block(keyword, statement.start + position, text))
            position = opener.end()
        if CLOSER.match(level, position):
            del blocks[-1:]
        elif (call := ASSERT.match(level, position)) and _may_vary(blocks, owner):
            arguments = outline.items(outline.parentheses(statement.start + call.end(), statement.end)[0])
            yield Span(statement.start + position, statement.end + 1), ""
            yield Span(blocks[0].start, blocks[0].start), _lifted(blocks, [*map(outline.one_line, arguments)])


def _may_vary(blocks: list[_Block], owner: Class) -> bool:
    if any(block.kind == "when" for block in blocks):
        return False
    fixed = {element.name for element in owner.elements if element.is_fixed} | NO_VARIABLES
    fixed |= {block.condition.split()[0] for block in blocks if block.kind == "for"}
    conditions = " ".join(text for b in blocks if b.kind == "if" for text in (*b.passed, b.condition))
    return not set(re.findall(r"(?<![\w.])[A-Za-z_]\w*", conditions)) <= fixed


def _lifted(blocks: list[_Block], arguments: list[str]) -> str:
    skipped = []
    for block in (block for block in blocks if block.kind == "if"):
        skipped += [*(f"({earlier})" for earlier in block.passed), f"not ({block.condition})"]
    text = f" assert({' or '.join([*skipped, f'({arguments[0]})'])}, {', '.join(arguments[1:])});"
    for block in reversed(blocks):
        if block.kind == "for":
            text = f" for {block.condition} loop{text} end for;"
    return text + " "
