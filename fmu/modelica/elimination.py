"""Solves for every unknown that has an explicit solution, so that only true algebraic loops remain."""

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.fmu.modelica.matching import appearances, split, unknowns
from ocp.fmu.modelica.system import Equation, Origin, Scalar, System, each_replaced, replaced, with_values
from ocp.symbolic import Evaluator, blocks, check_rank, depends, stack, symbols_in

# Substitution without pivoting amplifies rounding errors along a ladder, so longer loops are left alone.
LARGEST_LINEAR_LOOP = 8


class Elimination:
    """`solved` gives the eliminated unknowns by their symbol's hash; `equations` determine those `kept`."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.solved: dict[int, ca.SX] = {}
        self.kept: list[Scalar] = []
        self.equations: list[Equation] = []
        scalars = unknowns(system)
        for rows, columns in blocks(appearances([e.residual for e in system.equations], scalars)):
            self._solve([system.equations[row] for row in rows], [scalars[column] for column in columns])
        self.solved |= each_replaced(system.solved, self.solved)

    def reduced(self, expr: ca.SX) -> ca.SX:
        """An expression without eliminated unknowns."""
        return replaced(expr, self.solved)

    def put_in(self, values: dict[int, ca.SX]) -> None:
        """Replace parameters by values."""
        self.solved = each_replaced(self.solved, values)
        self.equations = with_values(self.equations, values)

    def _solve(self, equations: list[Equation], scalars: list[Scalar]) -> None:
        # Those go first whose start says least about which root is meant, and derivatives last.
        scalars.sort(key=lambda s: (s.kind == "rate", s.origin, -s.name.count(".")))
        steps: dict[int, ca.SX] = {}
        self._substitute(equations, scalars, steps, aliases_only=True)
        self._tear(equations, scalars, steps)
        if 1 < len(scalars) <= LARGEST_LINEAR_LOOP and self._is_linear(equations, scalars):
            self._substitute(equations, scalars, steps, aliases_only=False)
        if len(scalars) == 1 and (parts := split(equations[0].residual, scalars[0].symbol)):
            if self._system.number(self.reduced(parts[0])) == 0:
                raise ModelError(
                    f"The model is singular: the equation at {equations[0].name} does not determine "
                    f"{scalars[0].name!r}, whose factor is zero. Is a parameter zero, or a ground missing?"
                )
            self.solved[scalars.pop().key] = self.reduced(-parts[1] / parts[0])
            equations.clear()
        self.kept += scalars
        self.equations += [e._replace(residual=self.reduced(e.residual)) for e in equations]
        for key, value in reversed(steps.items()):
            self.solved[key] = self.reduced(value)

    def _substitute(
        self, equations: list[Equation], scalars: list[Scalar], steps: dict[int, ca.SX], aliases_only: bool
    ) -> None:
        """Shrink a loop, dividing only by numbers: a parameter might be set to zero later."""
        held = [set(symbols_in(equation.residual)) for equation in equations]
        keys = {scalar.key for scalar in scalars}
        for scalar in list(scalars):
            rows = [row for row, symbols in enumerate(held) if scalar.key in symbols]
            for row in rows if len(scalars) > 1 else ():
                others = [s for s in scalars if s.key in held[row] and s is not scalar]
                if aliases_only and len(others) != 1:
                    continue
                factors = [split(equations[row].residual, s.symbol) for s in [scalar, *others * aliases_only]]
                are_numbers = all(f and f[0].is_constant() and not f[0].is_zero() for f in factors)
                if not (are_numbers and factors[0]):
                    continue
                step = {scalar.key: -factors[0][1] / factors[0][0]}
                for other in rows:
                    residual = replaced(equations[other].residual, step)
                    equations[other] = equations[other].changed(residual, step)
                    held[other] = symbols_in(residual).keys() & keys
                steps |= step
                scalars.remove(scalar)
                del equations[row], held[row]
                break

    def _tear(self, equations: list[Equation], scalars: list[Scalar], steps: dict[int, ca.SX]) -> None:
        """Put in what the text defines as `x = ...`, unless x has a start that is worth keeping as a guess.

        Left to the solver, it would begin at zero, which is no valid density or efficiency.
        """
        keys = {scalar.key: scalar for scalar in scalars}
        held = [symbols_in(equation.residual).keys() & keys for equation in equations]
        depths = [0] * len(equations)
        for row in reversed(range(len(equations))):
            scalar = keys.get(equations[row].defines or 0)
            is_too_deep = scalar is not None and depths[row] >= LARGEST_LINEAR_LOOP
            if scalar is None or len(scalars) == 1 or scalar.kind == "rate" or is_too_deep:
                continue
            parts = split(equations[row].residual, scalar.symbol)
            has_guess = scalar.origin > Origin.TYPE and self._system.number(scalar.start) != 0
            if has_guess or not parts or not parts[0].is_constant() or parts[0].is_zero():
                continue
            step, depth = {scalar.key: -parts[1] / parts[0]}, depths[row] + 1
            del equations[row], held[row], depths[row], keys[scalar.key]
            for other in (other for other, symbols in enumerate(held) if scalar.key in symbols):
                equations[other] = equations[other].changed(replaced(equations[other].residual, step), step)
                held[other] = symbols_in(equations[other].residual).keys() & keys
                depths[other] = max(depths[other], depth)
            steps |= step
            scalars.remove(scalar)

    def _is_linear(self, equations: list[Equation], scalars: list[Scalar]) -> bool:
        """Whether a loop is linear. If so it must be regular, or its solution would be rounding noise."""
        symbols = stack(scalar.symbol for scalar in scalars)
        parts = [split(equation.residual, scalar.symbol) for equation in equations for scalar in scalars]
        slopes = stack(part[0] for part in parts if part)
        if slopes.numel() < len(parts) or depends(slopes, symbols):
            return False
        slopes = self.reduced(slopes)
        others = ca.symvar(slopes)
        points = np.random.default_rng(0).uniform(0.1, 0.9, (3, len(others) + 1))
        for column, symbol in enumerate(others):
            if (value := self._system.number(symbol)) is not None:
                points[:, column] = value
        samples = Evaluator(stack([*others, ca.SX.sym("spare")]), slopes)(points)
        matrices = samples.reshape(-1, len(scalars), len(scalars))
        names = [scalar.name for scalar in scalars]
        check_rank(matrices, names, lambda row: f"the equation at {equations[row].name}")
        return True
