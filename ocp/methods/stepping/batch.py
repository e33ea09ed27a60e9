"""Evaluates a problem's expressions for many candidate plans at once."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ocp.statement import Dae, Linearization
from ocp.support.checks import Array
from ocp.symbolic import AFFINE, KNOWN, Evaluator, Vectorised, orders, stack, substitute

MOST_ELIMINATED = 200


class Symbols:
    """A model's symbols as steps see them.

    `carried` are the states and the free parameters, whose derivative is `ode`. `known` is a whole point,
    followed by the `starts` of the carried. Algebraics that enter their equations linearly are eliminated.
    """

    def __init__(self, dae: Dae) -> None:
        self.dae = dae
        self.carried = np.concatenate([dae.x, dae.free])
        self.states = dae.part(self.carried)
        self.controls = dae.part(dae.u)
        self.unknown = stack([self.states, self.controls, dae.part(dae.z)])
        self.starts = ca.SX.sym("start", len(self.carried))
        moving = stack([self.states, self.controls])
        unused = ca.SX.sym("unused", moving.numel())
        self.known = stack([substitute(dae.symbols, moving, unused), self.starts])
        self._solved = (ca.SX(0, 1), ca.SX(0, 1))
        algebraics = dae.part(dae.z)
        if 0 < len(dae.z) <= MOST_ELIMINATED and (orders(dae.algebraic, algebraics) <= AFFINE).all():
            offset = substitute(dae.algebraic, algebraics, ca.SX.zeros(len(dae.z)))
            self._solved = algebraics, ca.densify(-ca.solve(ca.jacobian(dae.algebraic, algebraics), offset))
        self.ode = self.batch(stack([dae.ode, ca.SX.zeros(len(dae.free))]))
        self.is_linear = not self.ode.needs_newton and bool((orders(self.ode.expr, moving) <= AFFINE).all())

    def batch(self, expr: ca.SX, tallies: ca.SX | None = None) -> Batch:
        return Batch(self, substitute(expr, *self._solved), ca.SX(0, 1) if tallies is None else tallies)

    @cached_property
    def matrices(self) -> Evaluator:
        """[A, B, c] of a linear model, at given points whose unknowns are zero."""
        slopes = ca.jacobian(self.ode.expr, stack([self.states, self.controls]))
        return self.dae.evaluator(ca.horzcat(slopes, self.ode.expr))

    @cached_property
    def linearization(self) -> Linearization:
        return Linearization(self.dae, self.dae.x)


class Batch:
    """A column of expressions. Called on arrays whose first axis runs over symbols, it gives a list."""

    def __init__(self, symbols: Symbols, expr: ca.SX, tallies: ca.SX) -> None:
        self.expr, self._symbols, self._tallies = expr, symbols, tallies
        self.needs_newton = symbols.dae.uses(expr, symbols.dae.z)
        self.code = Vectorised([symbols.known, symbols.states, symbols.controls, tallies], expr)

    def __call__(self, known: Array, states: Array, controls: Any = (), tallies: Any = ()) -> list[Any]:
        if self.code.is_supported and not self.needs_newton:
            return self.code(known, states, controls, tallies)
        dae = self._symbols.dae
        columns = [*known, *tallies]
        for index, values in zip([*self._symbols.carried, *dae.u], [*states, *controls], strict=False):
            columns[index] = values
        table = np.stack(np.broadcast_arrays(*columns), axis=-1)
        points = table.reshape(-1, len(columns))
        if self.needs_newton:
            own = points[:, : dae.size].copy()
            solved = dae.newton.solve(own, dae.default_scale)
            points[:, dae.z] = np.where(solved[:, None], own[:, dae.z], np.nan)
        return list(self._evaluator(points).T.reshape(-1, *table.shape[:-1]))

    @cached_property
    def orders(self) -> Array:
        """How each entry depends on what the optimiser chooses."""
        return orders(self.expr, stack([self._symbols.unknown, self._tallies]))

    def state_slopes(self, count: int) -> Evaluator:
        """The slopes of the first entries by the states, where they are known in advance; else zero."""
        slopes = ca.SX(count, len(self._symbols.carried))
        if self._symbols.is_linear and not self.needs_newton:
            slopes = ca.densify(ca.jacobian(self.expr[:count, :], self._symbols.states))
            is_known = orders(ca.vec(slopes), self._symbols.unknown) == KNOWN
            slopes *= ca.reshape(ca.DM(is_known.astype(float)), slopes.shape)
        return self._symbols.dae.evaluator(slopes)

    @cached_property
    def _evaluator(self) -> Evaluator:
        inputs = stack([self._symbols.dae.symbols, self._symbols.starts, self._tallies])
        return Evaluator(inputs, ca.densify(self.expr))
