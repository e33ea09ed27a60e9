"""Finds the corners that make a cost non-convex, as when exports earn more than imports cost."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from ocp.statement import Formulation, Scenario
from ocp.symbolic import (
    KINKS,
    as_maximum,
    entries,
    has_operation,
    kinked_terms,
    linear_terms,
    stack,
    substitute,
)


class Convexity:
    """Of the corners that are added up in the objective, or else in the inequalities."""

    def __init__(self, formulation: Formulation, of_limits: bool = False) -> None:
        self._formulation, self._dae = formulation, formulation.dae
        self._terms: list[tuple[ca.SX, ca.SX]] = []
        limits = (c.excess for c in formulation.constraints if not (c.equal or c.exclusion or c.is_guard))
        small = stack(limits) if of_limits else formulation.sign * formulation.stated
        if has_operation(formulation.opened(small), KINKS):
            self._varies = formulation.unknown_test()
            found = (term for entry in entries(small) for term in self._corners(entry))
            self._terms = [
                (weight, kink) for weight, kink in found if not (weight.is_constant() and float(weight) >= 0)
            ]
        self._weights = self._dae.evaluator(ca.densify(stack(weight for weight, _ in self._terms)))

    @property
    def is_sure(self) -> bool:
        """Whether it is convex whatever the inputs."""
        return not self._terms

    def concave(self, scenario: Scenario) -> list[ca.SX]:
        """The corners that bend the wrong way at some time."""
        if self.is_sure:
            return []
        lowest = self._weights(scenario.points(scenario.probe_times)).min(axis=0)
        return [kink for (_, kink), weight in zip(self._terms, lowest.tolist(), strict=True) if weight < 0]

    def convexified(self, scenario: Scenario) -> Formulation | None:
        """With the chord under each such corner of a running cost. None unless that mends all of them."""
        whole = self._formulation
        relaxed = whole.rewritten(lambda expr: expr)
        total = ca.SX(0)
        rest, drawn = self._drawn(whole.sign * whole.stated)
        for weight, symbol in drawn:
            found = whole.functionals[symbol.element_hash()]
            if found.kind != "integral":
                total += weight * symbol
                continue
            rate, kinks = kinked_terms(weight * self._dae.reduce(found.expr), self._varies)
            for factor, (first, second) in (as_maximum(*kink) for kink in kinks):
                rate += ca.fmax(factor, 0) * ca.fmax(first, second)
                if (self._dae.evaluator(factor)(scenario.points(scenario.probe_times)) < 0).any():
                    if (chord := self._chord(second - first)) is None:
                        return None
                    rate += ca.fmin(factor, 0) * (first + chord)
            total += relaxed.functionals.create("integral", rate)
        relaxed.stated = whole.sign * (rest + total)
        relaxed.objective = relaxed.stated + (whole.objective - whole.stated)
        return None if Convexity(relaxed).concave(scenario) else relaxed

    def _chord(self, hinge: ca.SX) -> ca.SX | None:
        """The line over `fmax(hinge, 0)`, between the ends that the unknowns' bounds give the hinge."""
        dae = self._dae
        own = np.intersect1d(dae.used(hinge), [*dae.moving, *dae.free])
        if not np.isfinite(dae.upper - dae.lower)[own].all():
            return None
        symbols, lower, upper = dae.part(own), ca.SX(dae.lower[own]), ca.SX(dae.upper[own])
        rises = substitute(ca.gradient(hinge, symbols), symbols, (lower + upper) / 2) > 0
        low, high = (
            substitute(hinge, symbols, ca.if_else(rises, *ends)) for ends in ((lower, upper), (upper, lower))
        )
        slope = ca.if_else(high > low, (ca.fmax(high, 0) - ca.fmax(low, 0)) / (high - low), 0)
        return ca.fmax(low, 0) + slope * (hinge - low)

    def _corners(self, expr: ca.SX) -> Iterator[tuple[ca.SX, ca.SX]]:
        """Each with its weight as a maximum, through integrals, peaks and other corners."""
        rest, kinks = kinked_terms(expr, self._varies)
        for signed, kink in kinks:
            weight, branches = as_maximum(signed, kink)
            yield weight, kink
            for branch in branches:
                yield from self._corners(weight * branch)
        for weight, symbol in self._drawn(rest)[1]:
            inner = self._formulation.functionals[symbol.element_hash()].expr
            yield from self._corners(weight * self._dae.reduce(inner))

    def _drawn(self, expr: ca.SX) -> tuple[ca.SX, list[tuple[ca.SX, ca.SX]]]:
        functionals = self._formulation.functionals
        return linear_terms(
            expr, lambda node: node.element_hash() in functionals, lambda node: not self._varies(node)
        )
