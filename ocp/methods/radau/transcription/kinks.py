"""Replaces fmax, fmin and fabs by a variable and two inequalities, where that is exact."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from ocp.methods.radau.transcription.assumptions import Assumptions
from ocp.solvers import Program, Stencil
from ocp.support.checks import Array
from ocp.symbolic import (
    KINKS,
    Evaluator,
    as_maximum,
    containing,
    has_operation,
    kinked_terms,
    stack,
    symbols_in,
)


class KinkRemover:
    """Writes `weight * max(a, b)`, on which IPOPT stalls, as `weight * s` with `a <= s` and `b <= s`.

    That is exact in something that should be small, where the weight is known and positive.
    """

    def __init__(self, program: Program, assumptions: Assumptions) -> None:
        self._program, self._assumptions = program, assumptions

    def remove(
        self,
        expr: ca.SX,
        stencil: Stencil,
        points: Array,
        bound: Callable[[ca.SX, Array], Array],
        also_unknown: Sequence[ca.SX] = (),
    ) -> ca.SX:
        """Smooth `expr` at `points`. `bound(branch, points)` must add inequality rows, and return them."""
        if not has_operation(expr, KINKS):
            return expr
        parts = [stencil.symbols[stencil.unknown_symbols().tolist()], *also_unknown]
        unknown = symbols_in(stack(parts)).keys()
        varies = containing(lambda node: node.element_hash() in unknown)
        rest, kinks = kinked_terms(expr, varies)
        for signed_weight, kink in kinks:
            weight, branches = as_maximum(signed_weight, kink)
            signs = self._signs(weight, stencil)[points]
            active = points[signs > 0]
            if not active.size:
                rest += signed_weight * kink if signs.any() else 0
                continue
            columns = self._program.add_columns(len(active))
            self._program.define(columns, np.array([bound(branch, active) for branch in branches]))
            smooth = weight * stencil.variable(columns, active)
            rest += smooth if (signs >= 0).all() else ca.if_else(weight > 0, smooth, signed_weight * kink)
        return rest

    def _signs(self, weight: ca.SX, stencil: Stencil) -> Array:
        width = stencil.symbols.numel()
        evaluate = Evaluator(stencil.symbols, weight)
        return self._assumptions.make(lambda given: np.sign(evaluate(stencil.data(given)[:, :width])[:, 0]))
