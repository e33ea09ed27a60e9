"""Radau collocation written by hand in CasADi, as vector expressions over the whole horizon."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ocp.support.checks import Array
from routes.equations import NODES, Equations, equations_of, ipopt_options
from routes.task import POINTS, Outcome, Task, follow


class Program:
    """The variables are the states at the start and the nodes, the controls, and the algebraics."""

    def __init__(self, task: Task, equations: Equations) -> None:
        count, nodes = task.elements, task.elements * POINTS
        self._equations, self._columns = equations, count if equations.held else nodes
        ranges = equations.states, equations.controls, equations.algebraics
        self._shapes = [
            (len(part.guess), columns)
            for part, columns in zip(ranges, (nodes + 1, self._columns, nodes), strict=True)
        ]
        x, u, z = (ca.MX.sym(name, *shape) for name, shape in zip("xuz", self._shapes, strict=True))
        data = ca.MX.sym("data", len(equations.data), self._columns)
        at_nodes = (np.arange(nodes) * self._columns // nodes).tolist()
        terms = equations.terms(x[:, 1:], u[:, at_nodes], z, data[:, at_nodes])

        slopes, _, weights = ca.collocation_coeff(NODES.tolist())
        element, row, column = np.indices((count, POINTS + 1, POINTS)).reshape(3, -1)
        places = ((POINTS * element + index).tolist() for index in (row, column))
        derivative = ca.DM.triplet(*places, ca.DM(slopes.full()[row, column]), nodes + 1, nodes)
        periodic = [x[index, 0] - x[index, -1] for index in equations.periodic]
        zero = ca.veccat(x @ derivative - task.step * terms.rates, terms.balance, *periodic)
        nlp = {
            "x": ca.veccat(x, u, z),
            "p": ca.vec(data),
            "f": terms.cost @ ca.repmat(task.step * weights, count),
            "g": ca.veccat(zero, terms.limited),
        }
        self._solver = ca.nlpsol("by_hand", "ipopt", nlp, ipopt_options(task))
        self._lower, self._upper, guess = (
            np.concatenate([np.tile(part, shape[1]) for part, shape in zip(side, self._shapes, strict=True)])
            for side in zip(*ranges, strict=True)
        )
        self._rows = {
            name: ca.DM(np.append(np.zeros(zero.numel()), np.tile(side, nodes)))
            for name, side in (("lbg", equations.limits.lower), ("ubg", equations.limits.upper))
        }
        self._start: dict[str, Any] = {"x0": guess}

    def solve(self, start: Array, first_column: int = 0) -> Outcome:
        """Solve from these states on the data from a column on. The optimum is the next solve's guess."""
        fixed = np.setdiff1d(np.arange(len(start)), self._equations.periodic).astype(int)
        self._lower[fixed] = self._upper[fixed] = start[fixed]
        data = self._equations.data[:, first_column : first_column + self._columns]
        found = self._solver(p=data.T.ravel(), lbx=self._lower, ubx=self._upper, **self._rows, **self._start)
        stats = self._solver.stats()
        if not stats["success"]:
            raise RuntimeError(f"IPOPT ended with {stats['return_status']}.")
        self._start = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        return Outcome([float(found["f"])], stats["t_wall_total"], stats["iter_count"], len(self._lower))

    def first_controls(self) -> Array:
        """Those of the last solve, in the equations' units."""
        (states, columns), (controls, _), _ = self._shapes
        return self._start["x0"].full()[states * columns : states * columns + controls, 0]


def solve(task: Task) -> Outcome:
    equations = equations_of(task)
    return Program(task, equations).solve(equations.states.guess)


def control(task: Task) -> Outcome:
    equations = equations_of(task)
    program = Program(task, equations)
    return follow(task, lambda number, state: program.solve(equations.encode(state), number))
