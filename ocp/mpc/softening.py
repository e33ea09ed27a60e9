"""A problem's limits turned into steep prices, for when no plan can meet them all."""

import copy
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import SolveError
from ocp.methods import symbol_scales
from ocp.results import Yardstick
from ocp.signals import Piecewise
from ocp.simulation import integrate, start_point
from ocp.statement import Constraint, Dae, Formulation, Relation, Scenario
from ocp.support.checks import Array

STEEPNESS = 1e3  # missing a limit by its whole range throughout costs so many times the stake
FENCE = 10  # ranges beyond a bound


class Softening:
    """`stake` is how much the objective can amount to in this window, judged from a rough simulation."""

    def __init__(self, formulation: Formulation, scenario: Scenario) -> None:
        self._formulation, self._length, dae = formulation, scenario.horizon.length, formulation.dae
        start, end, usual = scenario.horizon.start, scenario.horizon.end, dae.default_point
        scenario = replace(scenario, values=np.where(np.isnan(scenario.values), usual, scenario.values))
        signals = scenario.signals | {i: Piecewise.constant(start, end, usual[i]) for i in dae.u.tolist()}
        point = start_point(scenario, signals)
        self._run = run = integrate(scenario, signals, point, dae.nominal, formulation.functionals, "guess")
        self._yardstick = Yardstick(run)
        self._is_bounded = np.isfinite(dae.upper - dae.lower)
        self._widths = dae.widths(run.table[0])
        self._yardstick.spread = np.where(self._is_bounded, self._widths, self._yardstick.spread)
        # A control whose rate is limited is a state here, but its bounds are still an actuator's.
        self._states = dae.x[~dae.is_ramped]
        value = run.constant(formulation.stated)[0]
        if not np.isfinite(value):
            raise SolveError("The objective is NaN or infinite under the default controls.", "not a number")
        effort = self._effort(np.append(dae.u, dae.x[dae.is_ramped]), value)
        self.stake = max(self._yardstick.of_objective(formulation.stated, value), effort)

    def formulation(self, is_fenced: bool) -> Formulation:
        """Limits on the controls alone stay hard, and so do the bounds that keep the algebraics defined.

        If it `is_fenced`, the states keep hard bounds far beyond their own.
        """
        stated, dae = self._formulation, self._formulation.dae
        constraints: list[Constraint] = []
        for constraint in stated.constraints:
            is_path = stated.is_path(constraint)
            bounded = constraint.indices
            if constraint.exclusion or (bounded is not None and not np.isin(bounded, self._states).all()):
                continue  # the model states these again
            limits_controls = is_path and not dae.uses(constraint.excess, np.append(self._states, dae.z))
            if constraint.soft or limits_controls:
                constraints.append(constraint)
                continue
            sizes = self._yardstick.of_constraint(constraint, is_path)
            sizes = np.where(sizes > 1e-200, sizes, 1.0)
            prices = STEEPNESS * self.stake / sizes / (self._length if is_path else 1)
            for entry, price in enumerate(prices.tolist()):
                sides: dict[str, Any] = {"left": constraint.left[entry], "right": constraint.right[entry]}
                constraints.append(replace(constraint, **sides, soft=price, indices=None))
            if is_fenced and bounded is not None:
                fence = constraint.right + ca.DM(FENCE * sizes)
                constraints.append(Constraint(f"far beyond {constraint.name}", constraint.left, fence))
        # The model's own hard limits go back to it, since one may share its name with a bound.
        own = {limit.name for limit in dae.limits}
        loose = self._loosened()
        hard = [c for c in constraints if c.name in own and not c.soft]
        loose.limits = [Relation(c.name, c.left, c.right) for c in hard]
        constraints = [c for c in constraints if c.soft or c.name not in own]
        constraints = [replace(c, name=f"{c.name}, softened") if c.name in own else c for c in constraints]
        return Formulation(loose, stated.stated, stated.sign, constraints, stated.functionals)

    def _effort(self, controls: Array, value: float) -> float:
        """What the controls cost in earnest, since at their defaults they may cost nothing."""
        run, dae = self._run, self._formulation.dae
        reach = symbol_scales(dae, run.table)
        here = run.table[0]
        total = 0.0
        for index in controls.tolist():
            own = np.arange(dae.size) == index
            ends = np.clip(here[index] + reach[index] * np.array([-1, 1]), dae.lower[index], dae.upper[index])
            runs = [run.shifted(own * (end - here[index])) for end in ends]
            moved = [other.constant(self._formulation.stated) for other in runs]
            total += np.nan_to_num(np.abs(np.subtract(moved, value)), posinf=0).max()
        return total

    def _loosened(self) -> Dae:
        dae = self._formulation.dae
        loose = copy.copy(dae)
        freed = np.isin(np.arange(dae.size), self._states)
        loose.lower = np.where(freed, -np.inf, dae.lower)
        loose.upper = np.where(freed, np.inf, dae.upper)
        loose.nominal = np.where(freed & np.isnan(dae.nominal) & self._is_bounded, self._widths, dae.nominal)
        loose.declared = []
        for v in dae.declared:
            moves = np.isin([dae.index_of.get(e.element_hash(), -1) for e in v.entries], dae.moving).all()
            free = replace(v, lower=np.full(v.size, -np.inf), upper=np.full(v.size, np.inf))
            loose.declared.append(v if moves and v.kind not in ("state", "output") else free)
        return loose
