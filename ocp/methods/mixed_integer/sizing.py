"""Makes a store of free size linear, by carrying its contents in place of its level."""

from dataclasses import replace

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.statement import Constraint, Dae, Formulation
from ocp.support.checks import Array
from ocp.symbolic import (
    ROUGH,
    TRUTHS,
    Evaluator,
    depends,
    entries,
    has_operation,
    rewritten,
    stack,
    step_nodes,
    substitute,
    symbols_in,
)

EMPTY = 1e-8  # of its guess: what a size of zero is given as, since the model divides by it
NEARLY_EMPTY = 1e-5  # the same for collocation, which needs more room


class Sizing:
    """In `formulation`, a state whose equation is divided by a size stands for their product.

    `start` is that of the carried symbols, with NaN for those that the optimiser chooses.
    """

    def __init__(self, whole: Formulation, start: Array, values: Array) -> None:
        self._dae = dae = whole.dae
        self._values = values
        self.formulation, self.start = whole, start
        self._sizes = _sizes(dae, values, is_strict=True)
        if not self._sizes:
            return
        states = np.array(list(self._sizes))
        sizes = stack(self._sizes.values())
        levels = dae.part(states)
        self.formulation = own = whole.rewritten(lambda expr: substitute(expr, levels, levels / sizes))
        rates = [rate * self._sizes.get(state, 1) for state, rate in enumerate(entries(own.dae.ode))]
        own.dae.ode = stack(self._linear(rate, [ca.SX(1)])[0] for rate in rates)
        own.dae.lower, own.dae.upper, own.dae.nominal = dae.lower.copy(), dae.upper.copy(), dae.nominal.copy()
        own.dae.nominal[states] = dae.widths(dae.default_point)[states]
        own.dae.lower[states], own.dae.upper[states] = -np.inf, np.inf
        self._restate(levels, sizes)
        self.start = start.copy()
        self.start[states] = np.nan
        for state in states[~np.isnan(start[states])].tolist():
            first = own.functionals.create("at", dae.symbols[state])
            given = start[state] * self._sizes[state]
            own.constraints.append(
                Constraint(f"the start of {dae.names[state]}", first, given, True, kind="initial")
            )

    def levels(self, start: Array, given: Array) -> Array:
        """The start of a plan in the model's own terms, where it was not `given`."""
        if not self._sizes:
            return start
        dae = self._dae
        point = self._values.copy()
        point[dae.free] = start[len(dae.x) :]
        for size in self._sizes.values():
            if dae.evaluator(size)(point[None])[0, 0] < EMPTY:
                used = np.intersect1d(dae.used(size), dae.free)
                point[used] += 2 * EMPTY * (self._values - point)[used]
        states = start[: len(dae.x)].copy()
        sized = list(self._sizes)
        states[sized] /= dae.evaluator(stack(self._sizes.values()))(point[None])[0]
        states = np.clip(states, dae.lower[dae.x], dae.upper[dae.x])
        return np.where(np.isnan(given), np.append(states, point[dae.free]), given)

    def _restate(self, levels: ca.SX, sizes: ca.SX) -> None:
        """Multiply each sample of a level, and each limit on one, by the size."""
        own = self.formulation
        factors = [ca.SX(1), *entries(sizes)]
        drawn = own.functionals.found_in(stack([own.objective, own.stated_parts]))
        divided = []
        for found in drawn:
            expr, factor = self._linear(found.expr, factors)
            own.functionals[found.symbol.element_hash()] = replace(found, expr=expr)
            divided.append(found.symbol / factor)

        def restated(expr: ca.SX) -> ca.SX:
            return substitute(expr, stack(found.symbol for found in drawn), stack(divided))

        own.stated, own.objective = restated(own.stated), restated(own.objective)
        for place, limit in enumerate(own.constraints):
            excess = restated(limit.excess)
            if limit.indices is not None:
                excess = substitute(excess, levels, levels / sizes)
            if depends(excess, self._dae.part(self._dae.free)) and not limit.bounds_only(self._dae.free):
                left = stack(self._linear(entry, factors)[0] for entry in entries(excess))
                own.constraints[place] = replace(limit, left=left, right=0 * left, indices=None)

    def _linear(self, expr: ca.SX, factors: list[ca.SX]) -> tuple[ca.SX, ca.SX]:
        """The first multiple that is affine in the unknowns, plainly so, and its factor; or else as it is."""
        dae = self._dae
        if not dae.uses(expr, dae.free) or has_operation(expr, ROUGH):
            return expr, ca.SX(1)
        varies = self.formulation.unknown_test()
        for factor in factors:
            multiple = expr * factor
            symbols = list(symbols_in(multiple).values())
            unknown = stack(filter(varies, symbols))
            origin = ca.SX(
                [
                    self._values[dae.index_of[s.element_hash()]] if dae.uses(s, dae.free) else 0
                    for s in entries(unknown)
                ]
            )
            value, *slopes = entries(
                substitute(stack([multiple, ca.gradient(multiple, unknown)]), unknown, origin)
            )
            tangent = value + ca.dot(stack(slopes), unknown - origin)
            points = np.random.default_rng(0).uniform(0.5, 2, (4, len(symbols)))
            true, straight = Evaluator(stack(symbols), ca.densify(stack([multiple, tangent])))(points).T
            if np.abs(true - straight).max() <= 1e-9 * np.abs(true).max():
                return tangent, factor
        return expr, ca.SX(1)


def has_empty_store(dae: Dae, guessed: Array, chosen: Array) -> bool:
    """Whether a size is zero with the free parameters of the point `chosen`."""
    if not (sizes := _sizes(dae, guessed)):
        return False
    point = guessed.copy()
    point[dae.free] = chosen[dae.free]
    return bool((dae.evaluator(stack(sizes.values()))(point[None]) < 10 * EMPTY).any())


def with_least_sizes(formulation: Formulation, guessed: Array) -> Formulation:
    """The same problem, with each size that a state's equation divides by kept clear of zero."""
    lifted = formulation.rewritten(lambda expr: expr)
    dae = lifted.dae
    own = _size_parameters(dae, guessed)
    dae.lower = dae.lower.copy()
    dae.lower[own] = np.maximum(dae.lower[own], NEARLY_EMPTY * guessed[own])
    return lifted


def _size_parameters(dae: Dae, guessed: Array) -> Array:
    return np.intersect1d(dae.used(stack(_sizes(dae, guessed).values())), dae.free)


def with_true_zeros(formulation: Formulation, guessed: Array) -> Formulation:
    """In each comparison, a size that stands for zero is zero, so that no cost of installing it is due."""
    dae = formulation.dae
    own = _size_parameters(dae, guessed)
    sizes = dae.part(own)
    true = ca.if_else(sizes < ca.DM(10 * EMPTY * guessed[own]), 0, sizes)

    def is_test(node: ca.SX) -> bool:
        return node.op() in (*TRUTHS, ca.OP_SIGN) and depends(node, sizes)

    return formulation.rewritten(
        lambda expr: rewritten(expr, is_test, lambda node, _: substitute(node, sizes, true)),
        lambda expr: expr,
    )


def _sizes(dae: Dae, values: Array, is_strict: bool = False) -> dict[int, ca.SX]:
    """By state: a divisor that a free parameter sets and that cannot be negative, over its guessed value."""
    found = {}
    points = np.tile(values, (2, 1))
    points[1, dae.free] = dae.lower[dae.free]
    for state in dae.x.tolist() if dae.free.size else ():
        for quotient in step_nodes(dae.ode[state], [ca.OP_DIV, ca.OP_INV]):
            divisor = quotient.dep(quotient.n_dep() - 1)
            if dae.uses(divisor, dae.free) and np.isin(dae.used(divisor), dae.p).all():
                guessed, least = dae.evaluator(divisor)(points)[:, 0]
                if not guessed and is_strict:
                    raise ModelError(
                        f"The model divides by {dae.text(divisor)}, so give that a first value above zero."
                    )
                if guessed and 0 <= least / guessed <= 1:
                    found[state] = divisor / guessed
    return found
