"""Compares a plan with what happens when it is simulated."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
from scipy import ndimage

from ocp.simulation import Trajectory
from ocp.statement import Constraint, Event, Formulation, by_name
from ocp.support.checks import Array
from ocp.symbolic import stack

if TYPE_CHECKING:
    from ocp.results.solution import Solution
    from ocp.simulation import Simulation

DEFAULT_TOLERANCE = 1e-3
NUDGE = 1e-3
ROWS_A_STEP = 3  # in the table of a plan that was simulated


@dataclass(frozen=True)
class Violation:
    """The worst that a constraint is missed by: 0 if it holds.

    `amount` is in the constraint's own units, and `relative` is that over the range of its values. `time`
    is None if it holds or has no time.
    """

    amount: float
    relative: float
    time: Any
    soft: bool = False


@dataclass(frozen=True)
class Verification:
    """The outcome of replaying a plan; `simulation` is the replay, and reads like a solution.

    `objective` is the replay's. `objective_error` is its distance from the method's, relative to its size.
    `state_error` is the largest drift of a state from the plan, relative to that state's range.
    `_departures` holds the like for each state and output of an FMU, which must be within the tolerance.
    """

    objective: float
    objective_error: float
    state_error: float
    violations: dict[str, Violation]
    tolerance: float
    simulation: Simulation
    _departures: dict[str, Violation] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether the objective, every hard constraint and each FMU's variables are within the tolerance."""
        return not self._faults()

    @property
    def events(self) -> list[Event]:
        """The events that fired in the model's FMUs during the replay."""
        return self.simulation.events

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        lines = [
            f"Verification {'passed' if self.ok else 'FAILED'} at a relative tolerance of {self.tolerance:g}",
            f"  objective in simulation: {self.objective:.8g} (relative error {self.objective_error:.2g})",
            f"  largest relative drift of a state: {self.state_error:.2g}",
        ]
        lines += [f"  {departure}" for departure in self._describe_departures()]
        missed = {
            name: worst for name, worst in self.violations.items() if not worst.relative <= self.tolerance
        }
        lines += [f"  {'soft ' * worst.soft}{self._describe(name)}" for name, worst in missed.items()]
        if met := len(self.violations) - len(missed):
            lines.append(f"  {'other ' * bool(missed)}constraints within the tolerance: {met}")
        return "\n".join(lines + [f"  {self._describe_events()}"] * bool(self.events))

    __repr__ = __str__

    def _describe_events(self) -> str:
        horizon, events = self.simulation._horizon, sorted(self.events, key=lambda event: event.kind)
        first = [
            f"a {e.kind} event in {e.component!r} at "
            f"{horizon.describe(horizon.to_clock(e.time, e.component))}"
            for e in events[:3]
        ]
        return "there is " + ", ".join(first) + f" and {len(events) - 3} more" * (len(events) > 3)

    def _faults(self) -> list[str]:
        hard = {name: worst for name, worst in self.violations.items() if not worst.soft}
        faults = [
            self._describe(name) for name, worst in hard.items() if not worst.relative <= self.tolerance
        ]
        if not self.objective_error <= self.tolerance:
            faults.insert(0, f"the objective is {self.objective:.6g}, off by {self.objective_error:.2%}")
        return faults + self._describe_departures()

    def _describe_departures(self) -> list[str]:
        """The worst three that are beyond the tolerance."""
        horizon = self.simulation._horizon
        worst_first = sorted(self._departures.items(), key=lambda item: -item[1].relative)
        return [
            f"{name!r} departs from the plan by {worst.amount:.3g} at "
            f"{horizon.describe(horizon.to_clock(worst.time, name))}"
            for name, worst in worst_first[:3]
            if not worst.relative <= self.tolerance
        ]

    def _describe(self, name: str) -> str:
        worst, horizon = self.violations[name], self.simulation._horizon
        when = "" if worst.time is None else f" at {horizon.describe(horizon.to_clock(worst.time, name))}"
        return f"{name!r} is violated by {worst.amount:.3g}{when}"


class Yardstick:
    """The sizes against which a trajectory's errors are called small or large, whatever the units."""

    def __init__(self, run: Trajectory) -> None:
        self._run = run
        # A variable that barely moves is measured by its magnitude, and one that stays at zero by its scale.
        self.spread = np.maximum(_spread(run._table), NUDGE * run._scale)

    def of_objective(self, objective: ca.SX, value: float) -> float:
        """The objective's value, unless that is so near zero that a nudge to the variables outweighs it."""
        return float(np.fmax(abs(value), self._response(objective)[0])) or 1.0

    def of_constraint(self, constraint: Constraint, is_path: bool) -> Array:
        """One size for each entry."""
        run, sides = self._run, ca.vertcat(constraint.left, constraint.right)
        if is_path:
            natural = _spread(run._evaluate(sides, run._table)).reshape(2, -1).max(axis=0)
            moved = [run._evaluate(constraint.excess, other._table) for other in (run, *self._nudged)]
            response = np.nan_to_num(np.abs(moved[1:] - moved[0])).max(axis=(0, 1))
            if constraint.exclusion:
                natural = natural + self.spread[list(constraint.exclusion)].max()
        else:
            natural = 0.01 * np.abs(run._constant(sides)).reshape(2, -1).max(axis=0)
            response = self._response(constraint.excess) / NUDGE
        return np.maximum(np.fmax(natural, response), 1e-300)

    def _response(self, expr: ca.SX) -> Array:
        changes = [other._constant(expr) for other in self._nudged] - self._run._constant(expr)
        response = np.nan_to_num(np.abs(changes)).max(axis=0)
        # In final(x) - initial(x) a constant shift cancels, so each functional also counts on its own.
        symbols = self._run._functionals.symbols_in(expr)
        if symbols.numel() > 1 and not expr.is_symbolic():
            slopes = np.abs(self._run._constant(ca.vec(ca.jacobian(expr, symbols).T))).reshape(
                len(response), -1
            )
            alone = [other._constant(symbols) for other in self._nudged] - self._run._constant(symbols)
            response = np.fmax(response, (slopes * np.abs(alone).max(axis=0)).max(axis=1))
        return response

    @cached_property
    def _nudged(self) -> list[Trajectory]:
        dae, count = self._run._dae, len(self.spread)
        unknown = np.isin(np.arange(count), [*dae.moving, *dae.free])
        patterns = [np.ones(count), -np.sin(np.arange(1, count + 1) ** 2)]
        return [self._run._shifted(NUDGE * self.spread * unknown * pattern) for pattern in patterns]


def verify(solution: Solution, simulation: Simulation, tolerance: float) -> Verification:
    """Score a solution's replay."""
    formulation, states, yardstick = solution._formulation, solution._dae.x, Yardstick(solution)
    objective = float(simulation._constant(formulation.objective)[0])
    size = yardstick.of_objective(formulation.objective, objective)
    replayed = simulation._points(solution._times)
    drift = np.abs(replayed - solution._table) / yardstick.spread
    return Verification(
        objective=objective,
        objective_error=abs(objective - solution.objective) / size,
        state_error=float(drift[:, states].max(initial=0)),
        violations=violations(simulation, formulation.constraints, formulation, yardstick)
        | _breaches(solution),
        tolerance=tolerance,
        simulation=simulation,
        _departures=_departures(solution, replayed, yardstick),
    )


def _departures(solution: Solution, replayed: Array, yardstick: Yardstick) -> dict[str, Violation]:
    """How far each state and output of an external part gets from the plan."""
    dae = solution._dae
    found: dict[str, Violation] = {}
    if not dae.externals:
        return found
    lowest = highest = solution._table
    if dae.is_stepped:  # such a part knows no instants but its steps', so it may be early or late by one
        lowest = ndimage.minimum_filter1d(lowest, 2 * ROWS_A_STEP + 1, axis=0)
        highest = ndimage.maximum_filter1d(highest, 2 * ROWS_A_STEP + 1, axis=0)
    distances = np.nan_to_num(np.maximum(np.maximum(lowest - replayed, replayed - highest), 0), nan=np.inf)
    distances[0, dae.z] = 0  # no control is chosen at the very start, so an output there is not planned
    for part in dae.externals:
        for index in dae.used(stack([part.states, part.outputs])).tolist():
            row = int(distances[:, index].argmax())
            amount, time = float(distances[row, index]), solution._horizon.from_clock(solution._times[row])
            found[dae.names[index]] = Violation(amount, amount / yardstick.spread[index], time)
    return found


def violations(
    run: Trajectory,
    constraints: list[Constraint],
    formulation: Formulation,
    yardstick: Yardstick | None = None,
) -> dict[str, Violation]:
    """The worst violation under each name."""
    yardstick, worst = yardstick or Yardstick(run), {}
    for name, parts in by_name(constraints).items():
        found = [
            _violation(run, part, formulation.is_path(part), yardstick) for part in merged(parts, formulation)
        ]
        worst[name] = max(found, key=lambda violation: np.nan_to_num(violation.relative, nan=np.inf))
    return worst


def merged(parts: list[Constraint], formulation: Formulation) -> list[Constraint]:
    """The constraints of one name, joined into a vector for each kind."""
    kinds: dict[tuple[bool, bool], list[Constraint]] = {}
    for part in parts:
        kinds.setdefault((part.equal, formulation.is_path(part)), []).append(part)
    return [
        replace(same[0], left=stack(part.left for part in same), right=stack(part.right for part in same))
        for same in kinds.values()
    ]


def _breaches(solution: Solution) -> dict[str, Violation]:
    """Of the on/off controls' rules."""
    found, horizon = {}, solution._horizon
    for index, rules in solution._scenario.switching.items():
        for rule, (amount, size, time) in rules.breaches(solution._controls[index]).items():
            when = horizon.from_clock(time) if amount and np.isfinite(time) else None
            found[f"{solution._dae.names[index]}.{rule}"] = Violation(amount, amount / size, when)
    return found


def _violation(run: Trajectory, constraint: Constraint, is_path: bool, yardstick: Yardstick) -> Violation:
    excess = ca.fabs(constraint.excess) if constraint.equal else constraint.excess
    amounts, times = run._maximum(excess, constraint.window) if is_path else (run._constant(excess), None)
    amounts = np.maximum(amounts, 0)
    relative = amounts / yardstick.of_constraint(constraint, is_path)
    entry = int(np.argmax(relative))
    time = None if times is None or amounts[entry] == 0 else run._horizon.from_clock(times[entry])
    return Violation(float(amounts[entry]), float(relative[entry]), time, constraint.soft is not None)


def _spread(values: Array) -> Array:
    return np.maximum(np.ptp(values, axis=0), 0.01 * np.abs(values).max(axis=0))
