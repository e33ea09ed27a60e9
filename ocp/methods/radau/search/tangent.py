"""The linear program for a step from a simulated plan, with all that follows from the controls eliminated."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ocp.errors import SolveError
from ocp.methods.radau.solving.collocation import Collocation
from ocp.solvers import OBJECTIVE, Answer, Effort, Linear, Scaling, Settings, solve_linear
from ocp.support.checks import Array

PENALTY = 1e3  # times the objective's reach, for a miss of a limit by its whole size
SLACK = 1e-6  # of a limit's size: with none, a limit that no control moves could take any price


class Step(NamedTuple):
    """Where a linear program leads, the `merit` that it expects, and the `price` of a miss in that."""

    answer: Answer
    merit: float
    price: float


class Tangent:
    """The program linearised at `w`. Rows that are a limit may be missed, and the worst miss is paid for."""

    def __init__(
        self, collocation: Collocation, scaling: Scaling, chosen: Array, is_limit: Array, w: Array
    ) -> None:
        program = collocation.program
        self._collocation, self._chosen, self._centre = collocation, chosen, w
        self._scales = np.where(scaling.columns > 0, scaling.columns, 1.0)
        self._sizes = np.append(1.0, scaling.rows[1:])
        slopes = collocation.assembly.jacobian(w)
        slopes = (sparse.diags(1 / self._sizes) @ slopes @ sparse.diags(self._scales)).tocsr()

        self._equations = np.flatnonzero(program.equal & ~is_limit)
        auxiliaries = [columns[~program.equal[rows]] for columns, rows in program.auxiliaries]
        self._free = np.unique(np.concatenate([chosen, *auxiliaries]))
        followers = np.setdiff1d(np.flatnonzero(collocation.lower < collocation.upper), self._free)
        # A limit that is an equality may be missed either way, so its row stands twice.
        once = np.flatnonzero(~program.equal | is_limit)
        twice = np.flatnonzero(program.equal & is_limit)
        self._rows = np.append(once, twice)
        self._signs = np.append(np.ones(len(once)), -np.ones(len(twice)))
        self._is_elastic = is_limit[self._rows][1:]

        equations = slopes[self._equations]
        others = sparse.diags(self._signs) @ slopes[self._rows]
        try:
            self._factors = splu(equations[:, followers].tocsc())
        except (ValueError, RuntimeError):
            raise SolveError("The linearised equations do not determine the states.") from None
        self._by_followers = others[:, followers]
        driven = equations[:, self._free].tocsc()
        drivers = np.flatnonzero(np.diff(driven.indptr))
        response = self._by_followers @ self._factors.solve(driven[:, drivers].toarray())
        spread = sparse.identity(len(self._free), format="csr")[drivers]
        self._slopes = (others[:, self._free] - sparse.csr_matrix(response) @ spread).tocsr()

    def step(self, w: Array, values: Array, radius: float, effort: Effort) -> Step:
        """From a plan whose rows have these `values`, to within `radius` scales of the centre."""
        collocation, free, scales = self._collocation, self._free, self._scales
        reach = np.full(len(w), np.inf)
        reach[self._chosen] = radius * scales[self._chosen]
        lower = (np.maximum(collocation.lower, self._centre - reach) - w) / scales
        upper = (np.minimum(collocation.upper, self._centre + reach) - w) / scales
        room = -(self._signs * (values / self._sizes)[self._rows])[1:]
        cost = self._slopes[OBJECTIVE].toarray()[0]
        program = Linear(
            np.append(cost, PENALTY * (np.abs(cost).sum() or 1.0)),
            sparse.hstack([self._slopes[1:], -1.0 * self._is_elastic[:, None]], "csr"),
            (np.full(len(room), -np.inf), room),
            (np.append(lower[free], SLACK), np.append(upper[free], np.inf)),
        )
        found = solve_linear(program, Effort(), Settings(effort.remaining, presolves=False))
        effort.iterations += 1
        effort.check("The descent")
        if not found.solved:
            raise SolveError("A linear program of the descent failed.")
        moves = found.values[:-1]
        reached = w.copy()
        reached[free] += scales[free] * moves
        reached = np.clip(reached, collocation.lower, collocation.upper)
        price = 2 * np.abs(found.row_multipliers[self._is_elastic]).sum()
        merit = values[OBJECTIVE] + cost @ moves + price * found.values[-1]
        return Step(Answer("solved", reached, *self._multipliers(found)), merit, price)

    def _multipliers(self, found: Answer) -> tuple[Array, Array]:
        """Those of the collocation program's rows and bounds."""
        weights = np.append(1.0, found.row_multipliers)
        of_rows = np.bincount(self._rows, self._signs * weights, len(self._sizes))
        of_rows[self._equations] = -self._factors.solve(self._by_followers.T @ weights, "T")
        of_rows[OBJECTIVE] = 0
        of_bounds = np.bincount(self._free, found.bound_multipliers[:-1], len(self._scales))
        return of_rows / self._sizes, of_bounds / self._scales
