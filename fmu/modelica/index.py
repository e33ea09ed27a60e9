"""Lowers the index to one, by Pantelides (1988) with dummy derivatives (Mattsson and Söderlind, 1993).

A choice of states that could become singular on the way, as for a pendulum, is not made. There all states are
kept, and the equation that ties them holds at the start and, through its derivative, from then on.
"""

from collections import deque

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from ocp.fmu.modelica.system import Equation, Scalar, System
from ocp.support.checks import Array
from ocp.symbolic import Evaluator, check_structure, stack, symbols_in

SAMPLES = 3


def reduce_index(system: System) -> None:
    """Differentiate the equations that tie differentiated variables together, and mark the states."""
    reduction = _Reduction(system)
    reduction.differentiate()
    reduction.mark_states(reduction.choose_dummies())


class _Reduction:
    """`lower` leads from a derivative to its variable and `higher` back; `source` likewise for equations."""

    def __init__(self, system: System) -> None:
        self.system, self.equations = system, list(system.equations)
        self.variables = {scalar.key: scalar for scalar in system.unsolved("algebraic")}
        self.lower: dict[Scalar, Scalar] = {}
        self.higher: dict[Scalar, Scalar] = {}
        self.source: dict[int, int] = {}
        roots = list(self.variables.values())
        self.held = [self._variables_in(equation) for equation in self.equations]
        self.written = set(self.lower)  # the derivatives in the model's own equations
        self.at_start_only: set[int] = set()
        # Without this check, a singular system would be differentiated for ever.
        column = {scalar: index for index, scalar in enumerate(roots)}
        uses = np.zeros((len(self.equations), len(roots)), dtype=bool)
        for row, held in enumerate(self.held):
            uses[row, [column[self._root(scalar)] for scalar in held]] = True
        check_structure(
            uses, [s.name for s in roots], lambda row: f"the equation at {self.equations[row].name}"
        )

    def differentiate(self) -> None:
        """Until every equation can be paired with a highest derivative."""
        highest = [scalar for scalar in self.variables.values() if scalar not in self.higher]
        column = {scalar: index for index, scalar in enumerate(highest)}
        uses = sparse.lil_matrix((len(self.equations), len(highest)), dtype=bool)
        for row, held in enumerate(self.held):
            uses.rows[row] = sorted(column[scalar] for scalar in held if scalar in column)
            uses.data[row] = [True] * len(uses.rows[row])
        partners = maximum_bipartite_matching(uses.tocsr(), perm_type="column").tolist() if highest else []
        paired = {highest[partner]: row for row, partner in enumerate(partners) if partner >= 0}
        for row in (row for row, partner in enumerate(partners) if partner < 0):
            while (tied := self._pair(row, paired)) is not None:
                rates = {scalar: self._derivative_of(scalar) for scalar in tied}
                new = {old: self._differentiated(old) for old in [row, *(paired[scalar] for scalar in tied)]}
                paired.update({rates[scalar]: new[paired.pop(scalar)] for scalar in tied})
                row = new[row]

    def choose_dummies(self) -> set[Scalar]:
        """The derivatives that become plain unknowns: one for each equation that was differentiated."""
        dummies: set[Scalar] = set()
        rows = sorted(self.source.keys() - self.source.values())
        candidates = {s for row in rows for s in self.held[row] if s in self.lower and s not in self.higher}
        while rows:
            ordered = sorted(candidates, key=self._claim)
            slopes = self._slopes(rows, ordered)
            pivots = _pivots(slopes, [scalar in self.written for scalar in ordered])
            for index, row in enumerate(rows):
                while index not in pivots and row in self.source:
                    row = self.source[row]
                    self.at_start_only.add(row)
            dummies.update(ordered[column] for column in pivots.values())
            rows = [self.source[rows[index]] for index in pivots if self.source[rows[index]] in self.source]
            candidates = {self.lower[ordered[column]] for column in pivots.values()} & self.lower.keys()
        return dummies

    def mark_states(self, dummies: set[Scalar]) -> None:
        system = self.system
        system.equations = [e for row, e in enumerate(self.equations) if row not in self.at_start_only]
        system.initial += [self.equations[row] for row in sorted(self.at_start_only)]
        states = [scalar for scalar, rate in self.higher.items() if rate not in dummies]
        for state in states:
            state.kind = "state"
        stand_ins = set()
        for state in states:
            rate = self.higher[state]
            if rate.kind == "state":  # a state cannot also be another's derivative, so it gets an equation
                state.rate = ca.SX.sym(rate.name)
                rate.name = f"{state.name}.rate"
                system.equations.append(Equation(rate.name, state.rate - rate.symbol))
            else:
                stand_ins.add(rate)
        system.scalars = [scalar for scalar in system.scalars if scalar not in stand_ins]

    def _variables_in(self, equation: Equation) -> list[Scalar]:
        return [scalar for key in symbols_in(equation.residual) if (scalar := self._variable(key))]

    def _variable(self, key: int) -> Scalar | None:
        """The unknown with this key, which may be a derivative that has not been met before."""
        if key in self.variables:
            return self.variables[key]
        below = self.system.differentiated(key)
        return self._derivative_of(below) if below and self._variable(below.key) else None

    def _derivative_of(self, scalar: Scalar) -> Scalar:
        rate = self.higher[scalar] = self.system.rate_scalar(scalar)
        self.lower[rate], self.variables[rate.key] = scalar, rate
        return rate

    def _root(self, scalar: Scalar) -> Scalar:
        return self._root(self.lower[scalar]) if scalar in self.lower else scalar

    def _differentiated(self, row: int) -> int:
        old = self.equations[row]
        defined = self.variables.get(old.defines or 0)
        defines = self.higher[defined].key if defined in self.higher else None
        self.equations.append(Equation(old.name, self.system.derivative(old.residual), defines))
        self._variables_in(self.equations[-1])
        # A variable that is only in a condition leaves no trace in the derivative, but the pairing needs it.
        self.held.append([*self.held[row], *(self.higher[s] for s in self.held[row] if s in self.higher)])
        self.source[len(self.equations) - 1] = row
        return len(self.equations) - 1

    def _pair(self, first: int, paired: dict[Scalar, int]) -> list[Scalar] | None:
        """Find an equation a partner by moving others along, or else return the variables that were tried."""
        reached_by: dict[Scalar, int] = {}
        partner_of: dict[int, Scalar | None] = {first: None}
        pending = deque([first])
        while pending:
            row = pending.popleft()
            for scalar in self.held[row]:
                if scalar in self.higher or scalar in reached_by:
                    continue
                reached_by[scalar] = row
                if scalar not in paired:
                    moved: Scalar | None = scalar
                    while moved is not None:
                        paired[moved] = reached_by[moved]
                        moved = partner_of[paired[moved]]
                    return None
                partner_of[paired[scalar]] = scalar
                pending.append(paired[scalar])
        return list(reached_by)

    def _claim(self, rate: Scalar) -> tuple[object, ...]:
        """How strong the claim of a derivative's variable is to stay a state."""
        scalar = self.lower[rate]
        depth = scalar.name.count(".")
        return rate in self.written, scalar.preference, scalar.fixed, scalar.origin, -depth, scalar.name

    def _slopes(self, rows: list[int], columns: list[Scalar]) -> Array:
        """The Jacobian at a few points near the start values."""
        system = self.system
        residuals = system.at_present(stack(self.equations[row].residual for row in rows))
        jacobian = ca.jacobian(residuals, stack(scalar.symbol for scalar in columns))
        held = symbols_in(jacobian)
        typical = np.array([_typical(system.by_key.get(key), system) for key in held] + [1.0])
        random = np.random.default_rng(0)
        points = typical * random.uniform(0.97, 1.03, (SAMPLES, len(typical)))
        slopes = Evaluator(stack([*held.values(), ca.SX.sym("spare")]), jacobian).dense(points)
        return np.where(np.isfinite(slopes), slopes, random.uniform(1, 2, slopes.shape))


def _typical(scalar: Scalar | None, system: System) -> float:
    return (system.number(scalar.start) or system.number(scalar.nominal) or 0.5) if scalar else 0.5


def _pivots(slopes: Array, needs_constant: list[bool]) -> dict[int, int]:
    """Gaussian elimination on all samples at once, column by column. Gives each pivot's column by its row."""
    slopes, pivots = slopes.copy(), {}
    size = np.abs(slopes)  # of the terms that each entry is the sum of, which tells a zero from rounding
    is_open = np.ones(slopes.shape[1], dtype=bool)
    for column, must_be_constant in enumerate(needs_constant):
        entries = slopes[:, :, column]
        usable = is_open & (np.abs(entries) > 1e-9 * size[:, :, column]).all(axis=0)
        constant = usable & (np.ptp(entries, axis=0) <= 1e-9 * np.abs(entries[0]))
        choices = np.flatnonzero(constant if constant.any() or must_be_constant else usable)
        if not choices.size:
            continue
        row = int(choices[np.argmin(np.count_nonzero(slopes[0, choices], axis=1))])
        pivots[row], is_open[row] = column, False
        others = np.flatnonzero(is_open & entries.any(axis=0))
        change = (entries[:, others] / entries[:, [row]])[:, :, None] * slopes[:, [row]]
        slopes[:, others] -= change
        size[:, others] += np.abs(change)
    return pivots
