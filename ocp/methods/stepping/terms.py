"""Sorts a problem's parts by when they can be evaluated: within a step, or only at the end."""

from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np

from ocp.methods.stepping.batch import Batch, Symbols
from ocp.statement import Constraint, Formulation, Functional
from ocp.support.checks import Array
from ocp.symbolic import (
    AFFINE,
    as_maximum,
    containing,
    entries,
    kinked_terms,
    linear_terms,
    stack,
    substitute,
    summands,
    symbols_in,
)


@dataclass
class Row:
    """An expression that counts at the `instants` of these functionals, or else wherever `gate` is open.

    As a limit, it is one `entry` of a `constraint`, and must not be positive.
    """

    expr: ca.SX
    gate: ca.SX | None = None
    instants: list[Functional] = field(default_factory=list)
    constraint: Constraint | None = None
    entry: int = 0


class Terms:
    """The objective, to be minimised, is the integral of `rate`, plus the `charges`, plus `rest`.

    It also pays `start_prices` for each start of the controls at the places `started`.

    `rest` and the `closing` limits are expressions of the `tallies`: the functionals that must be carried to
    the end. The other `limits` can be checked on the way. `known_start` marks the carried symbols whose start
    is given.
    """

    def __init__(self, formulation: Formulation, known_start: Array) -> None:
        self.formulation, self.dae = formulation, formulation.dae
        self.symbols = Symbols(self.dae)
        self.known_start = known_start
        self._functionals = formulation.functionals
        fixed = np.setdiff1d([*self.dae.p, self.dae.duration], self.dae.free)
        self._constants = symbols_in(self.dae.part(fixed))
        hard = [c for c in formulation.constraints if not c.soft and not c.bounds_only(self.dae.u)]
        stated = stack([formulation.objective, *(constraint.excess for constraint in hard)])
        self._starts = self._known_samples(stated)
        self.limits: list[Row] = []
        self.closing: list[Row] = []
        self.charges: list[Row] = []
        self._start_prices: dict[int, ca.SX] = {}
        self._split_objective(substitute(formulation.sign * formulation.objective, *self._starts))
        for constraint in hard:
            for entry, excess in enumerate(entries(substitute(constraint.excess, *self._starts))):
                for sign in (1, -1) if constraint.equal else (1,):
                    self._add_limit(Row(sign * excess, constraint.window, [], constraint, entry))
        self.limits = _merged(self.limits)
        self.charges = _merged(self.charges)

        self.tallies = self._functionals.found_in(stack([self.rest, *(row.expr for row in self.closing)]))
        self.integrals, self.samples, self.peaks, counts = (
            [slot for slot, tally in enumerate(self.tallies) if tally.kind == kind]
            for kind in ("integral", "at", "peak", "starts")
        )
        counted = {slot: self._place_of(self.tallies[slot]) for slot in counts}
        self.started = sorted({*counted.values(), *self._start_prices})
        self.counts = {slot: self.started.index(place) for slot, place in counted.items()}
        self.start_prices = stack(self._start_prices.get(place, ca.SX(0)) for place in self.started)
        self.means = [slot for slot in self.peaks if self.tallies[slot].averaged]
        self.highs = [slot for slot in self.peaks if slot not in self.means]
        self.watched = self.limits + [Row(self._of(slot), self.tallies[slot].window) for slot in self.highs]
        self.sampled = self.charges + [Row(self._of(s), instants=[self.tallies[s]]) for s in self.samples]
        integrands = stack([self.rate, *map(self._of, self.integrals + self.means)])
        self.integrand_count = integrands.numel()

        batch = self.symbols.batch
        closing = stack([self.rest, *(row.expr for row in self.closing)])
        self.within_step = batch(stack([integrands, *(row.expr for row in self.watched)]))
        self.integrand_slopes = self.within_step.state_slopes(self.integrand_count)
        self.at_instant = batch(stack(row.expr for row in self.sampled))
        self.at_end = batch(closing, stack(tally.symbol for tally in self.tallies))
        self.gates = self.dae.evaluator(stack(1 if row.gate is None else row.gate for row in self.watched))
        evaluated = [self.symbols.ode, self.within_step, self.at_instant]
        self.used = np.append(self.dae.sources(stack(batch.expr for batch in evaluated)), self.dae.time)
        self.controlled = self._depend([row.expr for row in self.watched], self.dae.u)
        self.stateless_limits = ~self._depend([row.expr for row in self.limits], self.symbols.carried)
        self.stateless_peaks = ~self._depend([self._of(slot) for slot in self.peaks], self.symbols.carried)

    @cached_property
    def hinged(self) -> tuple[Batch, list[int]] | None:
        """`within_step` in affine parts, if it is affine but for integrands' terms `factor * max(0, hinge)`.

        The hinges and then their factors follow its entries. The list holds each hinge's integrand.
        """
        unknown = symbols_in(self.symbols.unknown)
        parts = entries(self.within_step.expr)
        varies = containing(lambda node: node.element_hash() in unknown)
        found: list[tuple[ca.SX, ca.SX, int]] = []
        for owner in range(self.integrand_count):
            parts[owner], kinks = kinked_terms(parts[owner], varies)
            for factor, (first, second) in (as_maximum(*kink) for kink in kinks):
                parts[owner] += factor * first
                found.append((second - first, factor, owner))
        hinges, factors, owners = ([entry[place] for entry in found] for place in range(3))
        batch = self.symbols.batch(stack([*parts, *hinges, *factors]))
        return (batch, owners) if not batch.needs_newton and (batch.orders <= AFFINE).all() else None

    def _depend(self, exprs: list[ca.SX], indices: Array) -> Array:
        return np.array([np.isin(self.dae.sources(expr), indices).any() for expr in exprs], dtype=bool)

    def _place_of(self, starts: Functional) -> int:
        return self.formulation.started(starts) - int(self.dae.u[0])

    def _of(self, slot: int) -> ca.SX:
        return self.dae.reduce(self.tallies[slot].expr)

    def _known_samples(self, stated: ca.SX) -> tuple[ca.SX, ca.SX]:
        """The samples that the start alone decides, and what they are."""
        dae = self.dae
        symbols = self.symbols
        old = []
        new = []
        known = [*symbols.carried[self.known_start], *np.setdiff1d(dae.p, dae.free)]
        for sample in self._functionals.found_in(stated):
            if sample.kind == "at" and sample.time is None and sample.fraction == 0:
                expr = dae.reduce(sample.expr)
                if np.isin(dae.used(expr), known).all():
                    old.append(sample.symbol)
                    new.append(substitute(expr, dae.part(symbols.carried), symbols.starts))
        return stack(old), stack(new)

    def _at_one_instant(self, row: Row) -> bool:
        """Rewrite a row in the model's symbols, if all its functionals sample the same time."""
        found = self._functionals.found_in(row.expr)
        if {f.kind for f in found} != {"at"} or len({(f.time, f.fraction) for f in found}) > 1:
            return False
        values = self.dae.reduce(stack(sample.expr for sample in found))
        row.expr = substitute(row.expr, stack(f.symbol for f in found), values)
        row.instants = found[:1]
        return True

    def _split_objective(self, objective: ca.SX) -> None:
        holds_functional = containing(lambda node: node.element_hash() in self._functionals)
        varies = containing(lambda node: node.is_symbolic() and node.element_hash() not in self._constants)

        def is_weight(node: ca.SX) -> bool:
            return not varies(node)

        self.rate = ca.SX(0)
        self.rest, terms = summands(objective, holds_functional, is_weight)
        for weight, term in terms:
            functional = self._functionals.get(term.element_hash())
            row = Row(weight * term)
            if functional and functional.kind == "integral":
                self.rate += weight * self.dae.reduce(functional.expr)
            elif functional and functional.kind == "starts":
                place = self._place_of(functional)
                self._start_prices[place] = self._start_prices.get(place, 0) + weight
            elif self._at_one_instant(row):
                self.charges.append(row)
            else:
                self.rest += row.expr

    def _add_limit(self, row: Row) -> None:
        assert row.constraint
        is_early = self.formulation.is_path(row.constraint) or self._at_one_instant(row) or self._caps(row)
        (self.limits if is_early else self.closing).append(row)

    def _caps(self, row: Row) -> bool:
        """Rewrite a limit on one peak as a limit at all times."""
        found = self._functionals.found_in(row.expr)
        if len(found) != 1 or found[0].kind != "peak" or found[0].averaged:
            return False
        key = found[0].symbol.element_hash()
        rest, terms = linear_terms(row.expr, lambda node: node.element_hash() == key, ca.SX.is_constant)
        if not terms or float(terms[0][0]) <= 0 or self._functionals.found_in(rest):
            return False
        row.expr = rest + terms[0][0] * self.dae.reduce(found[0].expr)
        row.gate = found[0].window
        return True


def _merged(rows: list[Row]) -> list[Row]:
    """Join rows that differ only in their instants, as a limit at the end of each of many steps does."""
    alike = entries(ca.cse(stack(row.expr for row in rows)))
    joined: dict[object, Row] = {}
    for position, (row, expr) in enumerate(zip(rows, alike, strict=True)):
        key = (row.constraint and row.constraint.name, expr.element_hash()) if row.instants else position
        if joined.setdefault(key, row) is not row:
            joined[key].instants += row.instants
    return list(joined.values())
