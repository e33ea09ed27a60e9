"""What a model has declared, and the merging of its components' declarations."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np

from ocp.signals import Horizon, Piecewise
from ocp.statement.external import Call
from ocp.statement.switching import Switching
from ocp.support.checks import Array
from ocp.symbolic import entries

Kind = Literal["state", "algebraic", "control", "input", "parameter", "output"]


@dataclass(frozen=True)
class Variable:
    """A named scalar or vector. In its arrays, NaN means that nothing was given."""

    name: str
    kind: Kind
    symbol: ca.SX
    unit: str
    lower: Array
    upper: Array
    guess: Array
    nominal: Array
    value: Array  # a state's start, or a parameter's value
    free: bool = False
    rate: ca.SX | None = None  # the symbol that der() returns
    switching: Switching | None = None  # of an on/off control
    source: Callable[[Horizon], Piecewise] | None = None  # of an input that follows from the clock
    slope_of: str = ""  # the name of the input whose derivative this input is

    @classmethod
    def plain(cls, name: str, kind: Kind, symbol: ca.SX, unit: str = "") -> Variable:
        """A variable with no bounds and no values."""
        unset = np.full(symbol.numel(), np.nan)
        infinite = np.full(symbol.numel(), np.inf)
        return cls(name, kind, symbol, unit, -infinite, infinite, unset, unset, unset)

    def under(self, prefix: str) -> Variable:
        """The same variable as an enclosing model names it. Each lookup by name asks for all of them."""
        if not prefix:
            return self
        renamed = vars(self).setdefault("_renamed", {})
        if prefix not in renamed:
            renamed[prefix] = replace(self, name=prefix + self.name)
        return renamed[prefix]

    @cached_property
    def key(self) -> int:
        return int(self.symbol[0].element_hash())

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def entry_names(self) -> list[str]:
        return [self.name] if self.size == 1 else [f"{self.name}[{index}]" for index in range(self.size)]

    @property
    def entries(self) -> list[ca.SX]:
        return entries(self.symbol)


@dataclass(frozen=True)
class Relation:
    """A named pair of expressions; the list that holds it says how they relate."""

    name: str
    left: ca.SX
    right: ca.SX


@dataclass
class Declarations:
    """The contents of one model."""

    variables: dict[str, Variable] = field(default_factory=dict)
    equations: list[Relation] = field(default_factory=list)  # left == right
    initial_equations: list[Relation] = field(default_factory=list)
    limits: list[Relation] = field(default_factory=list)  # left <= right
    connections: list[Relation] = field(default_factory=list)  # the symbol on the left stands for the right
    exclusions: list[Relation] = field(default_factory=list)  # left or right is zero
    # Conditions on parameters that the model was built for: left == right, or else the name is the error.
    requirements: list[Relation] = field(default_factory=list)
    cycles: list[Relation] = field(default_factory=list)  # left at the end equals right at the start
    differentiated: list[Relation] = field(default_factory=list)  # left is der(right)
    externals: list[Call] = field(default_factory=list)
    guards: set[str] = field(default_factory=set)  # the names of the bounds and limits that seldom bind
    time_units: set[str] = field(default_factory=set)
    components: dict[str, Declarations] = field(default_factory=dict)

    def tree(self, prefix: str = "") -> list[tuple[str, Declarations]]:
        """This model and all below it, each with the prefix of its names."""
        below = [part.tree(f"{prefix}{name}.") for name, part in self.components.items()]
        return [(prefix, self), *(entry for branch in below for entry in branch)]

    def named(self) -> list[Variable]:
        """All variables, components' too, under their full names."""
        return [own.under(prefix) for prefix, part in self.tree() for own in part.variables.values()]

    def keys(self) -> set[int]:
        """A hash for each variable that has symbols of its own."""
        return {v.key for _, part in self.tree() for v in part.variables.values() if v.kind != "output"}

    def copied(self) -> Declarations:
        """With lists of its own. The components are shared."""
        return Declarations(**{name: copy.copy(contents) for name, contents in vars(self).items()})

    def extent(self) -> int:
        """Grows with each declaration that bears on a solution. Nothing can be taken back."""
        count = 0
        for _, part in self.tree():
            lists = part.equations, part.initial_equations, part.limits, part.connections, part.exclusions
            bounded = (
                v.kind != "output" or np.isfinite([v.lower, v.upper]).any() for v in part.variables.values()
            )
            count += sum(map(len, lists)) + sum(map(bool, bounded))
        return count

    def gathered(self, what: str) -> list[Any]:
        """All relations in the list called `what`, components' too, under their full names."""
        found = [(prefix, relation) for prefix, part in self.tree() for relation in getattr(part, what)]
        return [replace(relation, name=prefix + relation.name) for prefix, relation in found]

    def all_time_units(self) -> set[str]:
        return {unit for _, part in self.tree() for unit in part.time_units}
