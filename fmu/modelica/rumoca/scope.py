"""What is known and what is demanded while an expression is translated."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import casadi as ca

from ocp.fmu.modelica.rumoca.flat import Json

Value = Any  # an array of scalars, or a record: a tuple of values


class Demand(NamedTuple):
    """A condition that the model demands, or only warns of."""

    holds: ca.SX
    is_error: bool
    provenance: Json


@dataclass
class Scope:
    """The loop indices and the function call within which expressions have one value each."""

    indices: dict[int, tuple[int, ...]] = field(default_factory=dict)
    arguments: list[Value] = field(default_factory=list)
    definitions: dict[int, Value] = field(default_factory=dict)  # a function's assignments, as numbered
    known: dict[int, tuple[Value, dict[int, Demand]]] = field(default_factory=dict)

    def at(self, domain: int, index: tuple[int, ...]) -> Scope:
        return replace(self, indices=self.indices | {domain: index}, known={})
