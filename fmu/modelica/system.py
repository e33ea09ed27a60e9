"""A flattened model as scalar variables and equations, before anything is eliminated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi as ca

from ocp.fmu.modelica.scope import Assertion
from ocp.symbolic import stack, substitute, symbols_in


@dataclass(eq=False)
class Scalar:
    """One entry of a Modelica variable.

    `kind` is "parameter", "input", "state", "algebraic", or "bound" for a constant or a parameter that
    follows others; then `symbol` is its expression. `start` is also a parameter's value. `priority` says who
    gave the start: 0 nobody, 1 a library, 2 the model's own file.
    """

    name: str
    kind: str
    symbol: ca.SX
    unit: str = ""
    start: ca.SX = field(default_factory=lambda: ca.SX(0))
    priority: int = 0
    fixed: bool = False
    lower: ca.SX | None = None
    upper: ca.SX | None = None
    nominal: ca.SX | None = None
    rate: ca.SX | None = None

    @property
    def key(self) -> int:
        return int(self.symbol.element_hash())


class Equation(NamedTuple):
    """`residual == 0`; the name is its place in the text."""

    name: str
    residual: ca.SX


@dataclass
class System:
    """Everything that the Modelica text states."""

    scalars: list[Scalar]
    equations: list[Equation]
    initial: list[Equation]
    assertions: list[tuple[str, Assertion]]

    def __post_init__(self) -> None:
        self._values = {scalar.key: scalar.start for scalar in self.of("parameter")}

    def of(self, *kinds: str) -> Iterator[Scalar]:
        return (scalar for scalar in self.scalars if scalar.kind in kinds)

    def is_static(self, expr: ca.SX) -> bool:
        """Whether an expression holds nothing but parameters."""
        return symbols_in(expr).keys() <= self._values.keys()

    def number(self, expr: ca.SX | None) -> float | None:
        """An expression's value at the parameters' present values, if it holds nothing else."""
        if expr is None or not self.is_static(expr):
            return None
        return float(ca.evalf(replaced(expr, self._values)))


def replaced(expr: ca.SX, values: dict[int, ca.SX]) -> ca.SX:
    """An expression with values for those of its symbols whose hash is in `values`."""
    found = {key: symbol for key, symbol in symbols_in(expr).items() if key in values}
    return substitute(expr, stack(found.values()), stack(values[key] for key in found))
