"""The syntax tree of flat Modelica: one class of plain variables and equations, and its functions."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias


class Number(NamedTuple):
    """Also `true` and `false`, as 1 and 0."""

    value: float


class Text(NamedTuple):
    value: str


class Name(NamedTuple):
    """A dotted name whose subscripts are all numbers, such as `wall[2].T`."""

    text: str


class Call(NamedTuple):
    function: str
    arguments: list[Expression]
    named: dict[str, Expression]
    text: str


class Unary(NamedTuple):
    operator: str
    operand: Expression


class Chain(NamedTuple):
    """Binary operations from left to right. As a tree, a long sum would be too deep for recursion."""

    first: Expression
    rest: list[tuple[str, Expression]]


class Conditional(NamedTuple):
    condition: Expression
    then: Expression
    otherwise: Expression


class Braces(NamedTuple):
    items: list[Expression]


class Brackets(NamedTuple):
    rows: list[list[Expression]]


class Comprehension(NamedTuple):
    body: Expression
    variable: str
    over: Expression


class Range(NamedTuple):
    first: Expression
    step: Expression
    last: Expression


class Subscripted(NamedTuple):
    """A subscript of None is a colon."""

    base: Expression
    subscripts: list[Expression | None]


class Member(NamedTuple):
    base: Expression
    path: str


class Results(NamedTuple):
    """The targets of a function's results; None for one that is skipped."""

    items: list[Expression | None]


Expression: TypeAlias = (
    Number
    | Text
    | Name
    | Call
    | Unary
    | Chain
    | Conditional
    | Braces
    | Brackets
    | Comprehension
    | Range
    | Subscripted
    | Member
    | Results
)


class Equality(NamedTuple):
    """An equation or an assignment."""

    left: Expression
    right: Expression
    text: str


class If(NamedTuple):
    condition: Expression
    then: list[Statement]
    otherwise: list[Statement]
    text: str


class When(NamedTuple):
    branches: list[tuple[Expression, list[Statement]]]
    text: str


class For(NamedTuple):
    variable: str
    over: Expression
    body: list[Statement]
    text: str


class While(NamedTuple):
    condition: Expression
    body: list[Statement]
    text: str


class Jump(NamedTuple):
    """`break` or `return`."""

    text: str


Statement: TypeAlias = Equality | If | When | For | While | Jump | Call


@dataclass(eq=False)
class Declaration:
    """A variable. `literals` are those of its enumeration, and a size of None is a colon."""

    name: str
    prefixes: set[str]
    type: str
    literals: tuple[str, ...]
    sizes: list[Expression | None]
    attributes: dict[str, Expression]
    binding: Expression | None

    @cached_property
    def needs(self) -> set[str]:
        """The first parts of the names in its binding and its sizes."""
        return first_names([self.binding, self.sizes])


class External(NamedTuple):
    """The call in an external clause; by default that of the function's own name and inputs."""

    name: str
    arguments: list[Expression] | None
    result: Expression | None


class Section(NamedTuple):
    is_initial: bool
    is_algorithm: bool
    statements: list[Statement]


@dataclass
class Class:
    """The model, a function or a record's constructor."""

    name: str
    is_record: bool = False
    declarations: list[Declaration] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    external: External | None = None

    def having(self, prefix: str) -> list[Declaration]:
        return [declared for declared in self.declarations if prefix in declared.prefixes]


class FlatModel(NamedTuple):
    model: Class
    functions: dict[str, Class]
    text: str


def first_names(node: object) -> set[str]:
    """The first part of each name in a part of the tree."""
    if isinstance(node, Name):
        return {re.split(r"[.\[]", node.text)[0]}
    if isinstance(node, dict):
        node = list(node.values())
    return {name for part in node for name in first_names(part)} if isinstance(node, tuple | list) else set()
