"""A flattened model as scalar variables and equations."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, TypeVar

import casadi as ca

from ocp.signals import Horizon, Piecewise
from ocp.symbolic import TIME, entries, stack, substitute, symbols_in

Key = TypeVar("Key")
ATTRIBUTES = ("start", "lower", "upper", "nominal")


class Origin(IntEnum):
    """Where a start value comes from, in the order in which one gives way to another."""

    NONE = 0
    TYPE = 1
    LIBRARY = 2
    PARAMETER = 3
    OWN_FILE = 4


@dataclass(eq=False)
class Scalar:
    """One entry of a Modelica variable.

    `kind` is "parameter", "input", "state", "algebraic", "rate" for a derivative that is an unknown like any
    other, or "bound" for a constant or a parameter that follows others; then `symbol` is its expression.
    `start` is also a parameter's value. `preference` is its stateSelect, from -2 for never to 2 for always.
    `source` makes the signal of an input that follows from the clock.
    """

    name: str
    kind: str
    symbol: ca.SX
    unit: str = ""
    start: ca.SX = field(default_factory=lambda: ca.SX(0))
    origin: Origin = Origin.NONE
    fixed: bool = False
    lower: ca.SX | None = None
    upper: ca.SX | None = None
    nominal: ca.SX | None = None
    rate: ca.SX | None = None
    preference: int = 0
    is_discrete: bool = False
    is_boolean: bool = False
    is_hidden: bool = False  # made up on the way, and of no use in results
    source: Callable[[Horizon], Piecewise] | None = None

    @cached_property
    def key(self) -> int:
        return int(self.symbol.element_hash())


def unknown(name: str, kind: str = "algebraic") -> Scalar:
    """A variable with symbols for itself and its derivative."""
    return Scalar(name, kind, ca.SX.sym(name), rate=ca.SX.sym(f"der({name})"))


def scalar_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Modelica's names of a variable's scalars, row by row and counted from one."""
    indices = itertools.product(*(range(1, size + 1) for size in shape))
    return [name + (f"[{','.join(map(str, at))}]" if at else "") for at in indices]


class Equation(NamedTuple):
    """`residual == 0`. The name is its place or its text, and `defines` the key of a lone left side."""

    name: str
    residual: ca.SX
    defines: int | None = None

    def changed(self, residual: ca.SX, values: Mapping[int, ca.SX]) -> Equation:
        """With the residual that results from putting in these values."""
        defines = self.defines
        if defines is not None and defines in values:
            alias = signed_symbol(values[defines])
            defines = alias[0] if alias else None
        return Equation(self.name, residual, defines)


class Assertion(NamedTuple):
    """A condition that the model demands, or only warns of. `label` goes into names, `place` into errors."""

    label: str
    place: str
    holds: ca.SX
    is_error: bool
    is_initial: bool = False


@dataclass
class System:
    """Everything that the Modelica text states. `solved` gives, by key, what no equation holds any more.

    `frozen` names the parameters that have become constants. Each of `requirements` is a condition on
    parameters that held when the text was flattened, with what to say if it no longer does. `homotopy` is a
    parameter that is 0 for the simplified equations and 1 for the actual ones.
    """

    scalars: list[Scalar]
    equations: list[Equation]
    initial: list[Equation]
    assertions: list[Assertion]
    solved: dict[int, ca.SX] = field(default_factory=dict)
    frozen: list[str] = field(default_factory=list)
    homotopy: Scalar | None = None
    requirements: list[tuple[ca.SX, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.by_key: dict[int, Scalar] = {}
        self._values: dict[int, ca.SX] = {}
        self._rate_of: dict[int, Scalar] = {}
        self._retired: list[ca.SX | None] = []  # a key is an address, which is reused once a symbol is freed
        scalars, self.scalars = self.scalars, []
        for scalar in scalars:
            self.add(scalar)

    def add(self, scalar: Scalar) -> Scalar:
        self.scalars.append(scalar)
        if scalar.kind != "bound":
            self.by_key[scalar.key] = scalar
        if scalar.kind == "parameter":
            self._values[scalar.key] = scalar.start
        if scalar.rate is not None:
            self._rate_of[scalar.rate.element_hash()] = scalar
        return scalar

    def of(self, *kinds: str) -> Iterator[Scalar]:
        return (scalar for scalar in self.scalars if scalar.kind in kinds)

    def differentiated(self, key: int) -> Scalar | None:
        """The variable whose derivative has this key."""
        return self._rate_of.get(key)

    def moving_keys(self, expr: ca.SX) -> set[int]:
        """The keys of an expression's symbols that are not parameters."""
        return {key for key in symbols_in(expr) if key not in self._values}

    def is_static(self, expr: ca.SX) -> bool:
        """Whether an expression holds nothing but parameters."""
        return expr.is_constant() or not self.moving_keys(expr)

    def number(self, expr: ca.SX | None) -> float | None:
        """An expression's value at the parameters' present values, if it holds nothing else."""
        if expr is None or not self.is_static(expr):
            return None
        return float(expr if expr.is_constant() else self.at_present(expr))

    def at_present(self, expr: ca.SX) -> ca.SX:
        """An expression with the parameters' present values in it."""
        return replaced(expr, self._values)

    def rate_scalar(self, scalar: Scalar) -> Scalar:
        """A variable's derivative as a variable, which has a derivative in turn."""
        key = scalar.rate.element_hash()  # type: ignore[union-attr]
        if key not in self.by_key:
            name = f"der({scalar.name})"
            self.add(Scalar(name, "rate", scalar.rate, rate=ca.SX.sym(f"der({name})")))
        return self.by_key[key]

    def derivative(self, expr: ca.SX) -> ca.SX:
        """The time derivative of an expression, between events."""
        symbols, rates = [TIME], [ca.SX(1)]
        for key in symbols_in(expr):
            scalar = self.rate_scalar(self._rate_of[key]) if key in self._rate_of else self.by_key.get(key)
            if scalar is not None and scalar.rate is not None and not scalar.is_discrete:
                symbols.append(scalar.symbol)
                rates.append(scalar.rate)
        if expr.is_symbolic() and len(rates) == 2:
            return rates[1]
        return ca.densify(ca.jtimes(expr, stack(symbols), stack(rates)))

    def settle(self, values: Mapping[int, ca.SX]) -> None:
        """Replace symbols throughout, by expressions that hold none of them."""
        if not values:
            return
        self.equations = with_values(self.equations, values)
        self.initial = with_values(self.initial, values)
        holds = all_replaced([assertion.holds for assertion in self.assertions], values)
        self.assertions = [old._replace(holds=new) for old, new in zip(self.assertions, holds, strict=True)]
        self.solved = each_replaced(self.solved, values) | dict(values)

    def eliminate(self, values: Mapping[int, ca.SX]) -> None:
        """Settle variables, and those of their derivatives that are used."""
        while values:
            self.settle(values)
            used = symbols_in(self.everything())
            rates = ((self.by_key[key].rate, value) for key, value in values.items() if key in self.by_key)
            values = {
                rate.element_hash(): self.derivative(value)
                for rate, value in rates
                if rate is not None and (rate.element_hash() in used or rate.element_hash() in self.by_key)
            }

    def everything(self) -> ca.SX:
        """All residuals, conditions and solved expressions."""
        residuals = [equation.residual for equation in self.equations + self.initial]
        return stack([*residuals, *(assertion.holds for assertion in self.assertions), *self.solved.values()])

    def unsolved(self, *kinds: str) -> list[Scalar]:
        return [scalar for scalar in self.of(*kinds) if scalar.key not in self.solved]

    def bind(self, values: Mapping[int, ca.SX]) -> None:
        """Turn parameters, and unknowns that never change, into constants or expressions of parameters."""
        self.eliminate(values)
        for key in values:
            scalar = self.by_key.pop(key)
            self._retired += [scalar.symbol, scalar.rate]
            scalar.kind, scalar.rate, scalar.fixed = "bound", None, False
            self._values.pop(key, None)
            del self.solved[key]
        places = [(scalar, "symbol") for scalar in self.of("bound")]
        places += [(s, name) for s in self.scalars for name in ATTRIBUTES if getattr(s, name) is not None]
        new = all_replaced([getattr(scalar, name) for scalar, name in places], values)
        for (scalar, name), value in zip(places, new, strict=True):
            setattr(scalar, name, value)

    def freeze(self, keys: set[int]) -> None:
        """Turn parameters into constants."""
        keys = keys - {self.homotopy.key} if self.homotopy else keys
        values = {key: self._values[key] for key in keys if key in self._values}
        self.frozen += [self.by_key[key].name for key in values]
        self.bind(values)


def replaced(expr: ca.SX, values: Mapping[int, ca.SX]) -> ca.SX:
    """An expression with values for those of its symbols whose hash is in `values`."""
    if expr.is_scalar() and expr.is_symbolic():
        return values.get(expr.element_hash(), expr)
    found = {key: symbol for key, symbol in symbols_in(expr).items() if key in values}
    if not found:
        return expr
    return substitute(expr, stack(found.values()), stack(values[key] for key in found))


def all_replaced(expressions: Sequence[ca.SX], values: Mapping[int, ca.SX]) -> list[ca.SX]:
    """Like `replaced`, in one pass, after which the expressions still share what they shared."""
    return entries(replaced(stack(expressions), values)) if values else list(expressions)


def each_replaced(expressions: Mapping[Key, ca.SX], values: Mapping[int, ca.SX]) -> dict[Key, ca.SX]:
    """Like `all_replaced`, for a dictionary."""
    return dict(zip(expressions, all_replaced(list(expressions.values()), values), strict=True))


def with_values(equations: list[Equation], values: Mapping[int, ca.SX]) -> list[Equation]:
    residuals = all_replaced([equation.residual for equation in equations], values)
    return [old.changed(new, values) for old, new in zip(equations, residuals, strict=True)]


def signed_symbol(expr: ca.SX) -> tuple[int, int] | None:
    """The key and the sign of an expression that is a symbol or its negative."""
    sign = 1
    while expr.op() == ca.OP_NEG:
        expr, sign = expr.dep(0), -sign
    return (expr.element_hash(), sign) if expr.is_symbolic() else None
