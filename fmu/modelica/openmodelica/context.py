"""What is gathered about a model while its flat text is evaluated."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import casadi as ca

from ocp.fmu.modelica.openmodelica.files import Resources
from ocp.fmu.modelica.openmodelica.tables import Curve
from ocp.fmu.modelica.openmodelica.values import ONE, VARYING, Value, both, one_of
from ocp.fmu.modelica.operators import Unsupported
from ocp.fmu.modelica.system import Equation, Scalar, System, unknown
from ocp.support.checks import Array
from ocp.symbolic import symbols_in


class Lookup(NamedTuple):
    """`result` is a table's column at `argument`. Whether that follows from the time alone is seen later."""

    result: Scalar
    curve: Curve
    argument: Scalar


class Sampling(NamedTuple):
    """`tick` stands for `sample(first, period)`."""

    tick: ca.SX
    first: Scalar
    period: Scalar


@dataclass
class Events:
    """The symbols that stand for `initial()`, for `sample()` and, by a variable's key, for `pre()`."""

    initial: ca.SX = field(default_factory=lambda: ca.SX.sym("initial()"))
    samplings: list[Sampling] = field(default_factory=list)
    previous: dict[int, ca.SX] = field(default_factory=dict)


class Demand(NamedTuple):
    """An assert. `guard` is where it is reached, and `message` its text as far as that is fixed."""

    guard: ca.SX
    holds: ca.SX
    is_error: bool
    message: str


class Context:
    """`system` grows as the text is read. `frozen` has the keys of the parameters that shaped it."""

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self.system = System([], [], [], [])
        self.frozen: set[int] = set()
        self.events = Events()
        self.lookups: dict[tuple[int, int], Lookup] = {}
        self.demands: list[Demand] = []
        self._arguments: list[ca.SX] = []  # kept alive, since their addresses are keys
        self.unfixed: dict[int, Scalar] = {}  # the parameters that the initial equations determine
        self.protected: set[int] = set()
        self.guard = ONE
        self.subject = ""  # the component whose parameter is being read, which names a table

    def helper(self, name: str, value: ca.SX | None = None) -> Scalar:
        """A variable that the text does not declare, with an equation if it has a value."""
        scalar = self.system.add(unknown(f"{name} #{len(self.system.scalars)}"))
        scalar.is_hidden = True
        if value is not None:
            self.system.equations.append(Equation(name, scalar.symbol - value, scalar.key))
        return scalar

    def number(self, value: Value, what: str) -> float:
        """A value that must be known now. The parameters in it can no longer change."""
        if isinstance(value, ca.SX) and value.is_constant():
            return float(value)
        return float(self.numbers(value, what)[0])

    def numbers(self, column: ca.SX, what: str) -> Array:
        if not self.system.is_static(column):
            raise Unsupported(f"{what} that is not known on loading")
        return ca.evalf(self.with_frozen_parameters(column)).full().ravel()

    def with_frozen_parameters(self, expr: ca.SX) -> ca.SX:
        """An expression with the values of its parameters, which can then no longer change."""
        self.frozen.update(symbols_in(expr).keys() - self.system.moving_keys(expr))
        return self.system.at_present(expr)

    def text(self, value: Value, what: str) -> str:
        if not isinstance(value, str) or VARYING in value:
            raise Unsupported(f"{what} that is not known on loading")
        return value

    @contextmanager
    def only_where(self, condition: ca.SX) -> Iterator[None]:
        """Asserts met within this block apply only where a condition holds."""
        outer, self.guard = self.guard, both(self.guard, condition)
        try:
            yield
        finally:
            self.guard = outer

    def demand(self, holds: ca.SX, is_error: bool, message: str) -> None:
        if not one_of(ca.logic_not(self.guard), holds).is_one():
            self.demands.append(Demand(self.guard, holds, is_error, message))

    def blended(self, actual: ca.SX, simplified: ca.SX) -> ca.SX:
        system = self.system
        if system.homotopy is None:
            system.homotopy = system.add(
                Scalar("$homotopy", "parameter", ca.SX.sym("$homotopy"), start=ONE, is_hidden=True)
            )
        share = system.homotopy.symbol
        return ca.if_else(share == 0, simplified, share * actual + (1 - share) * simplified)

    def previous(self, value: ca.SX) -> ca.SX:
        """`pre()` of a variable."""
        if self.system.moving_keys(value) <= self.unfixed.keys():
            return value
        if (key := value.element_hash()) not in self.system.by_key:
            raise Unsupported("pre() of what is not a variable")
        if key not in self.events.previous:
            self.events.previous[key] = ca.SX.sym(f"pre({value.name()})")
        return self.events.previous[key]

    def sample(self, first: ca.SX, period: ca.SX) -> ca.SX:
        self.events.samplings.append(
            Sampling(ca.SX.sym("sample()"), self.helper("sample()", first), self.helper("sample()", period))
        )
        return self.events.samplings[-1].tick

    def look_up(self, curve: Curve, argument: ca.SX) -> ca.SX:
        if argument.is_constant():
            return curve.symbolic(argument)
        self._arguments.append(argument)
        key = id(curve), argument.element_hash()
        if key not in self.lookups:
            self.lookups[key] = Lookup(self.helper(curve.name), curve, self.helper(curve.name, argument))
        return self.lookups[key].result.symbol
