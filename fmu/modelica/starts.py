"""Decides how each state starts: at a value, by the initial equations, or freely."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import linear_sum_assignment

from ocp.checks import vector
from ocp.errors import ModelError
from ocp.fmu.modelica.elimination import Elimination
from ocp.fmu.modelica.matching import appearances, split
from ocp.fmu.modelica.system import Equation, Scalar, System
from ocp.symbolic import TIME, stack, substitute, symbols_in


class Starts:
    """`values` has the states that start at a number or an expression of parameters; `equations` the rest."""

    def __init__(self, system: System, elimination: Elimination) -> None:
        self._system, self._elimination = system, elimination
        self.values: dict[Scalar, ca.SX] = {}
        self.equations: list[Equation] = []
        self._remaining = {scalar.key: scalar for scalar in (*system.of("state"), *elimination.kept)}
        self.states: dict[str, Scalar] = {}  # by their own names and their aliases'
        for scalar in system.of("state", "algebraic"):
            same = self._remaining.get(elimination.reduced(scalar.symbol).element_hash())
            if same is None:
                continue
            if same.kind == "state":
                self.states[scalar.name] = same
            if not same.fixed and scalar.priority > same.priority:
                same.start, same.priority = scalar.start, scalar.priority
            same.nominal = scalar.nominal if same.nominal is None else same.nominal

    def settle(self, given: Mapping[str, Any]) -> None:
        """Apply the model's initial conditions, with the user's starts in place of its own."""
        system = self._system
        fixed = [s for s in system.of("state", "algebraic") if s.fixed]
        conditions = [Equation(f"{s.name}.start", s.symbol - s.start) for s in fixed] + system.initial
        chosen = {self.states[name]: value for name, value in given.items()}
        if len(chosen) < len(given):
            raise ModelError("`start` names one state twice, under two of its aliases. Keep one.")
        for name, residual in conditions:
            self._impose(Equation(name, self._reduced(residual, name)), chosen)
        for state, value in chosen.items():
            if value is not None:
                self.values[state] = ca.SX(vector(value, 1, f"The start of {state.name!r}")[0])
        for state in self._undetermined(chosen):
            if state not in chosen:
                self.values[state] = self._default(state)

    def _reduced(self, residual: ca.SX, name: str) -> ca.SX:
        """An initial equation may hold the derivative of what is not a state, as in der(port.T) = 0."""
        system, reduced = self._system, self._elimination.reduced
        residual, states = reduced(residual), list(system.of("state"))
        clock, rates = stack([TIME, *(s.symbol for s in states)]), stack([1, *(s.rate for s in states)])
        held = symbols_in(residual).keys() - self._remaining.keys()
        for scalar in system.of("algebraic"):
            if scalar.rate is not None and scalar.rate.element_hash() in held:
                value = reduced(scalar.symbol)
                if not system.is_static(substitute(value, clock, ca.SX.ones(clock.numel()))):
                    raise ModelError(
                        f"The initial equation at {name} uses der({scalar.name}), but {scalar.name!r} does "
                        "not follow from the states alone. Use the derivative of a state."
                    )
                residual = substitute(residual, scalar.rate, reduced(ca.jtimes(value, clock, rates)))
        return residual

    def _impose(self, equation: Equation, chosen: Mapping[Scalar, Any]) -> None:
        system = self._system
        moving = [s for s in symbols_in(equation.residual).values() if not system.is_static(s)]
        state = self._remaining.get(moving[0].element_hash()) if len(moving) == 1 else None
        parts = split(equation.residual, state.symbol) if state and state.kind == "state" else None
        value = -parts[1] / parts[0] if parts and system.number(parts[0]) else None
        if not moving:
            self._check(equation, equation.residual, ca.SX(0))
        elif state is None or value is None:
            self.equations.append(equation)
        elif state in self.values:
            self._check(equation, value, self.values[state])
        elif state not in chosen:
            self.values[state] = value

    def _check(self, equation: Equation, a: ca.SX, b: ca.SX) -> None:
        """A condition on what is settled already must hold, now and once parameters have changed."""
        first, second = self._system.number(a), self._system.number(b)
        if not np.isclose(first or 0, second or 0, rtol=1e-9, atol=1e-12):
            raise ModelError(
                f"The start is over-determined: {equation.name} contradicts the other equations. Drop one."
            )
        if not ((a - b).is_constant() or ca.is_equal(a, b, 10)):
            self.equations.append(equation._replace(residual=a - b))

    def _undetermined(self, freed: Mapping[Scalar, Any]) -> list[Scalar]:
        """The states left without an initial equation: those with the most deliberate start values."""
        kept = self._elimination.kept
        states = [state for state in self._system.of("state") if state not in self.values]
        uses = appearances([e.residual for e in self._elimination.equations + self.equations], kept + states)
        costs = np.array([0] * len(kept) + [1 if state in freed else 2 + state.priority for state in states])
        rows, columns = linear_sum_assignment(np.where(uses, costs, 5 * len(costs) + 1))
        determined = set(columns[uses[rows, columns]].tolist())
        return [state for column, state in enumerate(states, len(kept)) if column not in determined]

    def _default(self, state: Scalar) -> ca.SX:
        if state.priority:
            return self._elimination.reduced(state.start)
        lower, upper = (self._system.number(bound) for bound in (state.lower, state.upper))
        return ca.SX(min(max(0, lower or 0), np.inf if upper is None else upper))
