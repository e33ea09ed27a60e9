"""Decides how each state starts: at a value, by the initial equations, or freely."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import linear_sum_assignment

from ocp.errors import ModelError, warn
from ocp.fmu.modelica.elimination import Elimination
from ocp.fmu.modelica.matching import appearances, solution, split
from ocp.fmu.modelica.system import Equation, Origin, Scalar, System, signed_symbol
from ocp.support.checks import listing, vector
from ocp.symbolic import TIME, Evaluator, stack, substitute, symbols_in


class Starts:
    """`values` has the states that start at a number or an expression of parameters; `equations` the rest."""

    def __init__(self, system: System, elimination: Elimination) -> None:
        self._system, self._elimination = system, elimination
        self.values: dict[Scalar, ca.SX] = {}
        self.equations: list[Equation] = []
        self._remaining = {scalar.key: scalar for scalar in (*system.of("state"), *elimination.kept)}
        self._variables = {scalar.name: scalar for scalar in system.of("state", "algebraic")}
        self._alias_starts: dict[Scalar, list[tuple[str, Origin, ca.SX]]] = defaultdict(list)
        for scalar in self._variables.values():
            key, sign = signed_symbol(elimination.reduced(scalar.symbol)) or (0, 0)
            if (same := self._remaining.get(key)) is None:
                continue
            start = scalar.start if sign > 0 else -scalar.start
            self._alias_starts[same].append((scalar.name, scalar.origin, start))
            if not same.fixed and scalar.origin > same.origin:
                same.start, same.origin = start, scalar.origin
            same.nominal = scalar.nominal if same.nominal is None else same.nominal
        for scalar in system.of("algebraic") if elimination.kept else ():
            self._pass_on_guess(scalar)

    def _pass_on_guess(self, scalar: Scalar) -> None:
        """The start of an eliminated variable may be all that says which root of a loop is meant."""
        if scalar.origin < Origin.PARAMETER or scalar.key in self._remaining:
            return
        value = self._elimination.reduced(scalar.symbol)
        keys = self._system.moving_keys(value)
        kept = self._remaining.get(keys.pop()) if len(keys) == 1 else None
        if kept and kept.kind == "algebraic" and kept.origin < scalar.origin:
            guess = solution(value - scalar.start, kept.symbol, self._system)
            if guess is not None:
                kept.start, kept.origin = guess, scalar.origin

    def startable(self, wanted: Mapping[str, Any]) -> list[str]:
        """The names of the states, and of those wanted variables that follow from the states alone."""
        named = [self._variables[name] for name in wanted if name in self._variables]
        return [scalar.name for scalar in (*self._system.of("state"), *named) if self._states_behind(scalar)]

    def settle(self, given: Mapping[str, Any]) -> None:
        """Apply the model's initial conditions, with the user's starts in place of its own."""
        system = self._system
        fixed = [s for s in self._variables.values() if s.fixed]
        conditions = [Equation(f"{s.name}.start", s.symbol - s.start) for s in fixed] + system.initial
        chosen: dict[Scalar, ca.SX | None] = {}
        freed = []
        for name, value in given.items():
            scalar = self._variables[name]
            number = 0.0 if value is None else vector(value, 1, f"The start of {name!r}")[0]
            equation = Equation(f"{name}.start", scalar.symbol - number)
            state, start = self._explicit(self._elimination.reduced(equation.residual))
            if state in chosen:
                raise ModelError("`start` names one state twice, under two of its aliases. Keep one.")
            if state:
                chosen[state] = None if value is None else start
                continue
            conditions = [c for c in conditions if not self._have_one_subject(c, equation)]
            if value is None:
                freed.append(scalar)
            else:
                conditions.append(equation)
        for condition in conditions:
            self._impose(condition, chosen)
        self.values |= {state: value for state, value in chosen.items() if value is not None}
        for scalar in freed:
            chosen |= dict.fromkeys(
                [s for s in self._undetermined(chosen) if s in self._states_behind(scalar)][:1]
            )
        self._use_other_starts(chosen)
        for state in self._undetermined(chosen):
            if state not in chosen:
                self.values[state] = self._default(state)

    def _have_one_subject(self, first: Equation, second: Equation) -> bool:
        """Whether two conditions fix the same quantity, as a room's temperature and that of its medium do."""
        system = self._system
        residuals = system.at_present(self._elimination.reduced(stack([first.residual, second.residual])))
        held = symbols_in(residuals)
        if not held.keys() <= self._remaining.keys() or system.is_static(residuals):
            return False
        sizes = np.array([system.number(self._remaining[key].start) or 1.0 for key in held])
        point = sizes * np.random.default_rng(0).uniform(0.99, 1.01, len(sizes))
        symbols = stack(held.values())
        one, other = Evaluator(symbols, ca.jacobian(residuals, symbols)).dense(point[None])[0] * sizes
        lengths = np.linalg.norm(one) * np.linalg.norm(other)
        return bool(lengths > 0 and abs(one @ other) >= (1 - 1e-12) * lengths)

    def _states_behind(self, scalar: Scalar) -> list[Scalar]:
        """The states that a variable follows from, or none if it needs anything else that varies."""
        keys = self._system.moving_keys(self._elimination.reduced(scalar.symbol))
        found = [self._remaining.get(key) for key in keys]
        states = [state for state in found if state and state.kind == "state"]
        return states if len(states) == len(found) else []

    def _use_other_starts(self, chosen: Mapping[Scalar, Any]) -> None:
        """A start on a variable that stateSelect prefers counts as a state's. So does the only one given."""
        guessed = [scalar for scalar in self._system.of("algebraic") if scalar.origin and not scalar.fixed]
        others = [scalar for scalar in guessed if scalar.preference > 0 or scalar.origin == Origin.OWN_FILE]
        undetermined = set(self._undetermined(chosen)) - chosen.keys() if others else set()
        for scalar in sorted(others, key=lambda s: (s.preference, s.origin), reverse=True):
            if not undetermined or signed_symbol(self._elimination.reduced(scalar.symbol)):
                continue
            states = [state for state in self._states_behind(scalar) if state in undetermined]
            is_preferred = scalar.preference > 0 and any(s.preference < scalar.preference for s in states)
            unset = [state for state in states if state.origin <= Origin.TYPE]
            if not (is_preferred or (unset and scalar.origin == Origin.OWN_FILE)):
                continue
            equation = Equation(f"{scalar.name}.start", scalar.symbol - scalar.start)
            if not is_preferred:
                is_used = self._explicit(self._elimination.reduced(equation.residual))[0] is not None
                unused = "it is only a guess, and that state starts at its default"
                outcome = "it is used for that" if is_used else unused
                warn(
                    f"The state {listing(s.name for s in unset)} has no start of its own. "
                    f"{scalar.name!r} has one "
                    f"that is not fixed, and {outcome}. Write `fixed = true` on the start that is meant."
                )
                if not is_used:
                    continue
            self._impose(equation, chosen)
            undetermined = set(self._undetermined(chosen)) - chosen.keys()

    def _reduced(self, residual: ca.SX, name: str) -> ca.SX:
        """An initial equation may hold the derivative of what is not a state, as in der(port.T) = 0."""
        system, reduced = self._system, self._elimination.reduced
        residual = reduced(residual)
        for key in symbols_in(residual).keys() - self._remaining.keys():
            if (scalar := system.differentiated(key)) is None or scalar.kind != "algebraic":
                continue
            states, value = list(system.of("state")), reduced(scalar.symbol)
            clock, rates = stack([TIME, *(s.symbol for s in states)]), stack([1, *(s.rate for s in states)])
            if not system.is_static(substitute(value, clock, ca.SX.ones(clock.numel()))):
                raise ModelError(
                    f"The initial equation at {name} uses der({scalar.name}), but {scalar.name!r} does "
                    "not follow from the states alone. Use the derivative of a state."
                )
            residual = substitute(residual, scalar.rate, reduced(ca.jtimes(value, clock, rates)))
        return residual

    def _explicit(self, residual: ca.SX) -> tuple[Scalar, ca.SX] | tuple[None, None]:
        """The state and its value, if a residual is linear in one state and holds no other variable."""
        moving = self._system.moving_keys(residual)
        state = self._remaining.get(moving.pop()) if len(moving) == 1 else None
        parts = split(residual, state.symbol) if state and state.kind == "state" else None
        if state is None or parts is None or not self._system.number(parts[0]):
            return None, None
        return state, -parts[1] / parts[0]

    def _impose(self, equation: Equation, chosen: Mapping[Scalar, Any]) -> None:
        equation = equation._replace(residual=self._reduced(equation.residual, equation.name))
        state, value = self._explicit(equation.residual)
        if self._system.is_static(equation.residual):
            self._check(equation, *_sides(equation.residual))
        elif state is None:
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
        if not self.equations:
            return states
        uses = appearances([e.residual for e in self._elimination.equations + self.equations], kept + states)
        costs = np.array([0] * len(kept) + [1 if state in freed else 2 + state.origin for state in states])
        rows, columns = linear_sum_assignment(np.where(uses, costs, costs.sum() + 1))
        determined = set(columns[uses[rows, columns]].tolist())
        return [state for column, state in enumerate(states, len(kept)) if column not in determined]

    def _default(self, state: Scalar) -> ca.SX:
        number = self._system.number
        if not state.origin:
            lower, upper = number(state.lower), number(state.upper)
            return ca.SX(min(max(0, lower or 0), np.inf if upper is None else upper))
        start = self._elimination.reduced(state.start)
        rivals = [
            name
            for name, origin, value in self._alias_starts[state]
            if origin == state.origin >= Origin.PARAMETER
            and not np.isclose(number(value) or 0, number(start) or 0)
        ]
        if rivals:
            warn(
                f"{state.name!r} starts at {number(start):g}, although its alias {listing(rivals)} has "
                "another start. Write `fixed = true` on the start that is meant."
            )
        return start


def _sides(residual: ca.SX) -> tuple[ca.SX, ca.SX]:
    return (residual.dep(0), residual.dep(1)) if residual.op() == ca.OP_SUB else (residual, ca.SX(0))
