"""A problem's objective and constraints, in the terms of its DAE, as methods read them."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Literal, NamedTuple, Self

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.statement.dae import Dae
from ocp.statement.switching import Setpoints
from ocp.support.checks import Array
from ocp.symbolic import Evaluator, Test, entries, linear_terms, new_symbol, refuse_nan, stack, symbols_in

Change = Callable[[ca.SX], ca.SX]
FunctionalKind = Literal["at", "integral", "peak", "starts"]
HIGHER_PEAK = (
    "A peak can be minimised or kept below a limit, but here a higher one is wanted. For the lowest value "
    "of x, use -p.peak(-x)."
)


@dataclass(frozen=True)
class Functional:
    """One number drawn from a whole trajectory, for which `symbol` stands in expressions.

    "at" has either a `time` on the clock or a `fraction` of the horizon. A "peak" may have a `window`,
    the symbol of an input that is 1 where it counts. If the peak is `averaged`, that input
    instead numbers the spans whose means compete, from 1. "starts" counts how often `expr` switches on.
    """

    kind: FunctionalKind
    symbol: ca.SX
    expr: ca.SX
    time: float | None = None
    fraction: float = 0.0
    window: ca.SX | None = None
    averaged: bool = False

    def when(self, start: float, end: float) -> float:
        """The clock time of an "at", on this horizon."""
        return start * (1 - self.fraction) + end * self.fraction if self.time is None else self.time


class Functionals(dict[int, Functional]):
    """A problem's functionals, by the hash of their symbols."""

    def create(
        self,
        kind: FunctionalKind,
        expr: ca.SX,
        time: float | None = None,
        fraction: float = 0.0,
        window: ca.SX | None = None,
        averaged: bool = False,
    ) -> ca.SX:
        """Register one for each entry of `expr`, and return their symbols."""
        symbols = []
        for entry in entries(expr):
            symbol = new_symbol(f"{kind}({entry.name() if entry.is_symbolic() else '...'})")
            self[symbol.element_hash()] = Functional(kind, symbol, entry, time, fraction, window, averaged)
            symbols.append(symbol)
        return stack(symbols)

    def create_at_times(self, expr: ca.SX, times: Array) -> ca.SX:
        return stack(self.create("at", expr, time=time) for time in times.tolist())

    def found_in(self, expr: ca.SX) -> list[Functional]:
        return [self[key] for key in symbols_in(expr) if key in self]

    def symbols_in(self, expr: ca.SX) -> ca.SX:
        return stack(functional.symbol for functional in self.found_in(expr))


@dataclass(frozen=True)
class Constraint:
    """`left <= right`, or `left == right` if `equal`, for each entry. Several may share a name.

    `indices` marks constant bounds on those symbols of a point. `soft` is the price of a violation.
    A guard is a limit that came with an imported model, and that a sensible plan seldom reaches.
    """

    name: str
    left: ca.SX
    right: ca.SX
    equal: bool = False
    window: ca.SX | None = None
    soft: float | None = None
    indices: Array | None = None
    exclusion: tuple[int, int] | None = None
    is_guard: bool = False
    kind: Literal["stated", "bound", "limit", "exclusion", "initial", "tie"] = "stated"
    is_strict: bool = False

    @property
    def excess(self) -> ca.SX:
        return self.left - self.right

    def bounds_only(self, indices: Array | list[int]) -> bool:
        """Whether this is a constant bound on none but these symbols."""
        return self.indices is not None and bool(np.isin(self.indices, indices).all())


class PathLimits(NamedTuple):
    """The hard constraints that vary in time; each one's left, right and gate; and where each ends."""

    constraints: list[Constraint]
    sides: Evaluator
    ends: Array


class Formulation:
    """What to minimise, subject to what. It holds no input, parameter or start values.

    `stated` is the user's objective, and `objective` adds the price of soft constraints; `sign` is -1 if it
    is to be maximised.
    `constraints` includes the variables' bounds and the initial equations. `setpoints` go by the index
    of their control.
    """

    def __init__(
        self,
        dae: Dae,
        objective: ca.SX,
        sign: int,
        constraints: list[Constraint],
        functionals: Functionals,
        setpoints: Mapping[int, Setpoints] | None = None,
        is_outdated: Callable[[], bool] = bool,
    ) -> None:
        self.is_outdated = is_outdated  # whether the user has since changed the problem
        self.dae = dae
        self.sign = sign
        self.functionals = functionals
        self.setpoints = setpoints or {}
        own = self._model_constraints()
        for name in {constraint.name for constraint in own} & {constraint.name for constraint in constraints}:
            raise ModelError(f"The model already has a constraint named {name!r}. Choose another name.")
        every = [*own, *constraints]
        self.constraints = [replace(c, left=self.reduce(c.left), right=self.reduce(c.right)) for c in every]
        self.constraints = [self._between_wholes(c) if c.is_strict else c for c in self.constraints]
        for constraint in self.constraints:
            self._check(constraint)
        self.stated = objective = self.reduce(objective)
        if self.varies(objective):
            raise ModelError(
                f"The objective must be one number, but {dae.text(objective)} varies in time. "
                "Wrap it in p.integral(...), p.final(...) or p.peak(...)."
            )
        parts = [objective, *(ca.vertcat(c.left, c.right) for c in self.constraints[len(own) :])]
        names = ["the objective", *(f"constraint {c.name!r}" for c in constraints)]
        refuse_nan([self.opened(part) for part in parts], names.__getitem__)
        for found in functionals.found_in(stack(parts)):
            if found.kind == "starts":
                self.started(found)
        self.objective = objective + sign * sum(self._penalty(c) for c in self.constraints if c.soft)

    def reduce(self, expr: ca.SX) -> ca.SX:
        """Like `Dae.reduce`, for an expression that may hold functionals."""
        return expr if expr.is_constant() else self.dae.reduce(expr, self.functionals.keys())

    def opened(self, expr: ca.SX) -> ca.SX:
        """A column of the expression and of all that its functionals are drawn from."""
        return stack([expr, *(self.dae.reduce(found.expr) for found in self.functionals.found_in(expr))])

    @property
    def stated_parts(self) -> ca.SX:
        """A column of the user's objective and of all constraints' excesses."""
        return stack([self.stated, *(constraint.excess for constraint in self.constraints)])

    @property
    def everything(self) -> ca.SX:
        """A column of all that a plan is bound by or judged on, the model's equations included."""
        return stack([self.dae.ode, self.dae.algebraic, self.opened(self.stated_parts)])

    def unknown_test(self) -> Test:
        """A test of whether an expression depends on the plan."""
        return self.dae.unknown_test(self.functionals)

    def without(self, left_out: Iterable[Constraint]) -> Self:
        """A copy that lacks these constraints."""
        keys = set(map(id, left_out))
        other = copy.copy(self)
        other.constraints = [constraint for constraint in self.constraints if id(constraint) not in keys]
        vars(other).pop("path_limits", None)
        return other

    @property
    def unguarded(self) -> Self:
        """Without a library's many loose limits."""
        return self.without(constraint for constraint in self.constraints if constraint.is_guard)

    def rewritten(
        self, change: Change, of_equations: Change | None = None, spares_guards: bool = False
    ) -> Self:
        """A copy on the same symbols, with every expression changed, and equations by a rule of their own."""
        of_equations = of_equations or change
        other = copy.copy(self)
        vars(other).pop("path_limits", None)
        other.dae = self.dae.rewritten(of_equations)
        other.functionals = Functionals(self.functionals)
        changed: dict[int, ca.SX] = {}  # many samples share one expression
        for found in self.functionals.found_in(stack([self.objective, self.stated_parts])):
            if (key := found.expr.element_hash()) not in changed:
                changed[key] = change(self.dae.reduce(found.expr))
            other.functionals[found.symbol.element_hash()] = replace(found, expr=changed[key])
        # Together, so that they go on sharing their parts.
        other.stated, other.objective = entries(change(stack([self.stated, self.objective])))
        other.constraints = []
        for stated in self.constraints:
            own = of_equations if stated.equal else change
            is_plain = stated.indices is not None or stated.exclusion or (spares_guards and stated.is_guard)
            other.constraints.append(
                stated if is_plain else replace(stated, left=own(stated.left), right=own(stated.right))
            )
        return other

    def started(self, starts: Functional) -> int:
        """The index of the on/off control whose starts are counted."""
        index = self.dae.index_of.get(self.dae.reduce(starts.expr).element_hash(), -1)
        if index not in self.dae.switching or self.dae.switching[index].is_staged:
            raise ModelError(
                f"starts() counts those of an on/off control, and {self.dae.text(starts.expr)} is none. "
                "Declare one with binary=True, and tie the load to it, as in load <= most * on."
            )
        return index

    def varies(self, expr: ca.SX) -> bool:
        return varies(self.dae, expr)

    def is_path(self, constraint: Constraint) -> bool:
        """Whether a constraint holds at all times, rather than once."""
        return self.varies(ca.vertcat(constraint.left, constraint.right))

    @cached_property
    def path_limits(self) -> PathLimits:
        limits = [c for c in self.constraints if not c.soft and self.is_path(c)]
        parts = [ca.vertcat(c.left, c.right, 1 if c.window is None else c.window) for c in limits]
        ends = np.cumsum([part.numel() for part in parts], dtype=int)
        return PathLimits(limits, self.dae.evaluator(ca.densify(stack(parts))), ends)

    def refuse_setpoints(self, method: str) -> None:
        for index in self.setpoints:
            raise ModelError(
                f"{method} cannot choose set-points for {self.dae.names[index]!r}. Use ocp.MixedInteger if "
                "the problem is linear, or else ocp.Genetic."
            )

    def _model_constraints(self) -> list[Constraint]:
        dae = self.dae
        constraints = []
        for variable in dae.declared:
            for side, bound in (("min", variable.lower), ("max", variable.upper)):
                finite = np.flatnonzero(np.isfinite(bound)).tolist()
                if finite:
                    value = variable.symbol[finite]
                    limit = ca.SX(ca.DM(bound[finite]))
                    at = np.array([dae.index_of.get(entry.element_hash(), -1) for entry in entries(value)])
                    simple = variable.kind != "output" and np.isin(at, [*dae.moving, *dae.free]).all()
                    left, right = (limit, value) if side == "min" else (value, limit)
                    name = f"{variable.name}.{side}"
                    is_guard = name in dae.guards and not simple
                    own = Constraint(name, left, right, is_guard=is_guard, kind="bound")
                    constraints.append(replace(own, indices=at) if simple else own)
        for c in dae.limits:
            constraints.append(
                Constraint(c.name, c.left, c.right, is_guard=c.name in dae.guards, kind="limit")
            )
        for pair in dae.exclusions:
            first, second = (dae.index_of.get(side.element_hash()) for side in (pair.left, pair.right))
            if first is None or second is None:
                raise ModelError(f"The controls of {pair.name!r} must stay free: neither can be connected.")
            overlap = ca.fmin(pair.left, pair.right)
            apart = Constraint(pair.name, overlap, ca.SX(0), exclusion=(first, second), kind="exclusion")
            constraints.append(apart)
        for index, residual in enumerate(entries(dae.initial)):
            at_start = self.functionals.create("at", residual)
            name = dae.describe_initial(index)
            constraints.append(Constraint(name, at_start, ca.SX(0), equal=True, kind="initial"))
        if dae.ties.numel():
            at_start = self.functionals.create("at", dae.ties)
            constraints.append(Constraint("FMU start", at_start, 0 * at_start, True, kind="tie"))
        return constraints

    def _between_wholes(self, strict: Constraint) -> Constraint:
        """A count that is to be below 3 is at most 2. Anything else may touch its limit."""
        rest, terms = linear_terms(strict.excess, self._is_whole, lambda node: node.is_constant())
        if not terms or self.unknown_test()(rest):
            return strict
        fractions = [Fraction(float(weight)).limit_denominator() for weight, _ in terms]
        unit = 1 / math.lcm(*(fraction.denominator for fraction in fractions))
        count = sum(
            round(fraction / unit) * term for fraction, (_, term) in zip(fractions, terms, strict=True)
        )
        return replace(strict, left=count, right=ca.ceil(-rest / unit - 1e-9) - 1)

    def _is_whole(self, node: ca.SX) -> bool:
        """Whether it is a whole control, a count of starts, or a sample or a peak of a whole control."""
        if found := self.functionals.get(node.element_hash()):
            is_taken = found.kind != "integral" and not found.averaged
            return is_taken and self._is_whole(self.dae.reduce(found.expr))
        return self.dae.index_of.get(node.element_hash()) in self.dae.switching

    def _check(self, constraint: Constraint) -> None:
        if self.is_path(constraint):
            try:
                self.dae.reduce(constraint.excess)
            except ModelError as error:
                raise ModelError(f"In constraint {constraint.name!r}: {error}") from None
        elif constraint.window is not None:
            raise ModelError(f"Constraint {constraint.name!r} does not vary in time, so it takes no `when`.")

    def _penalty(self, constraint: Constraint) -> ca.SX:
        excess = constraint.excess
        price = constraint.soft * ca.sum1(ca.fabs(excess) if constraint.equal else ca.fmax(0, excess))
        if not self.is_path(constraint):
            return price
        gated = price if constraint.window is None else constraint.window * price
        return self.functionals.create("integral", gated)


def varies(dae: Dae, expr: ca.SX) -> bool:
    """Whether a reduced expression depends on the instant."""
    return dae.uses(expr, np.array([*dae.moving, *dae.w, dae.time]))


def by_name(constraints: list[Constraint]) -> Mapping[str, list[Constraint]]:
    grouped: dict[str, list[Constraint]] = {}
    for constraint in constraints:
        grouped.setdefault(constraint.name, []).append(constraint)
    return grouped
