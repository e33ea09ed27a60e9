"""Compares a plan with what happens when it is simulated."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import ndimage

from ocp.results.plan import Plan
from ocp.results.yardstick import Yardstick
from ocp.signals import Sampled, Time
from ocp.simulation import Run, Simulation, Trajectory
from ocp.statement import Constraint, Dae, Event, Formulation, by_name
from ocp.support.checks import Array
from ocp.support.interrupts import heeding_ctrl_c
from ocp.symbolic import stack

DEFAULT_TOLERANCE = 1e-3
MOST_DRIFT = 0.05  # of a range; an unstable system grows a lesser one from errors within any tolerance
MOST_SHOWN = 3  # faults or events in a sentence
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


class Reading(NamedTuple):
    """How the check read a function of time, and whether that `differs` from the optimiser's reading."""

    text: str
    differs: bool


@dataclass(frozen=True)
class Verification:
    """The outcome of replaying a plan; `simulation` is the replay, and reads like a solution.

    `objective` is the replay's. `objective_error` is its distance from the method's, relative to its size.
    `state_error` is the largest drift of a state from the plan, relative to that state's range.
    `_departures` holds the like for each state, and for each output of an FMU. An FMU's variables, `_strict`,
    must be within the tolerance. Another state's drift is named beyond it, and is a fault beyond 5 %.
    """

    objective: float
    objective_error: float
    state_error: float
    violations: dict[str, Violation]
    tolerance: float
    simulation: Simulation
    _departures: dict[str, Violation] = field(default_factory=dict)
    _strict: frozenset[str] = frozenset()
    _readings: tuple[Reading, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether the objective, every hard constraint and the states agree with the plan."""
        return not self._faults()

    @property
    def events(self) -> list[Event]:
        """The events that fired in the model's FMUs during the replay."""
        return self.simulation.events

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        departures = self._describe_departures(self.tolerance)
        but = ", but a state drifts from the plan" if departures and self.ok else ""
        lines = [
            f"Verification {'passed' if self.ok else 'FAILED'} at a relative tolerance of "
            f"{self.tolerance:g}{but}",
            f"objective in simulation: {self.objective:.8g} (relative error {self.objective_error:.2g})",
            f"largest relative drift of a state: {self.state_error:.2g}",
            *departures,
        ]
        missed = self._missed()
        lines += [("soft " if worst.soft else "") + self._describe(name) for name, worst in missed.items()]
        if met := len(self.violations) - len(missed):
            lines.append(f"{'other ' if missed else ''}constraints within the tolerance: {met}")
        lines += [reading.text for reading in self._readings]
        if self.events:
            lines.append(describe_events(self.simulation))
        return "\n  ".join(lines)

    __repr__ = __str__

    def _faults(self) -> list[str]:
        found = [self._describe(name) for name, worst in self._missed().items() if not worst.soft]
        if not self.objective_error <= self.tolerance:
            found.insert(0, f"the objective is {self.objective:.6g}, off by {self.objective_error:.2%}")
        found += self._describe_departures(max(MOST_DRIFT, self.tolerance))
        causes = [reading.text for reading in self._readings if reading.differs]
        return [*causes[:1], *found] if found else []

    def _missed(self) -> dict[str, Violation]:
        # Written so that a NaN counts as missed.
        return {name: v for name, v in self.violations.items() if not v.relative <= self.tolerance}

    def _describe_departures(self, allowed: float) -> list[str]:
        worst_first = sorted(self._departures.items(), key=lambda item: -item[1].relative)
        return [
            f"{name!r} departs from the plan by {worst.amount:.3g}{_when(self.simulation, worst.time)}"
            for name, worst in worst_first
            if not worst.relative <= (self.tolerance if name in self._strict else allowed)
        ][:MOST_SHOWN]

    def _describe(self, name: str) -> str:
        worst = self.violations[name]
        return f"{name!r} is violated by {worst.amount:.3g}{_when(self.simulation, worst.time)}"


@heeding_ctrl_c()
def verify(plan: Plan, tolerance: float = DEFAULT_TOLERANCE) -> Verification:
    """Score a plan's replay."""
    try:
        return _scored(plan, plan.replay, tolerance)
    finally:
        plan.scenario.release()


def faults_of(report: Verification) -> list[str]:
    """The first few reasons why a plan fails in simulation, in words; none if it passes."""
    return report._faults()[:MOST_SHOWN]


def faults_beside_objective(report: Verification) -> list[str]:
    """The faults that remain if the objective is taken from the simulation."""
    return faults_of(replace(report, objective_error=0.0))


def describe_events(simulation: Simulation) -> str:
    shown = sorted(simulation.events, key=lambda event: event.kind)[:MOST_SHOWN]
    text = ", ".join(f"a {e.kind} event in {e.component!r}{_when(simulation, e.time)}" for e in shown)
    if hidden := len(simulation.events) - len(shown):
        text += f" and {hidden} more"
    return f"there is {text}"


def _when(simulation: Simulation, time: Time | None) -> str:
    horizon = simulation.trajectory.horizon
    return "" if time is None else f" at {horizon.describe(horizon.to_clock(time, 'The time'))}"


def _scored(plan: Plan, replay: Run, tolerance: float) -> Verification:
    formulation = plan.formulation
    yardstick = Yardstick(plan)
    objective = float(replay.constant(formulation.objective)[0])
    size = yardstick.of_objective(formulation.objective, objective)
    replayed = replay.points(plan.times)
    drift = np.abs(replayed - plan.table) / yardstick.spread
    return Verification(
        objective=objective,
        objective_error=abs(objective - plan.objective) / size,
        state_error=float(drift[:, plan.dae.x].max(initial=0)),
        violations=violations(replay, formulation.constraints, formulation, yardstick) | _breaches(plan),
        tolerance=tolerance,
        simulation=Simulation(replay),
        _departures=_departures(plan, replayed, yardstick),
        _strict=frozenset(plan.dae.names[index] for index in _of_externals(plan.dae)),
        _readings=tuple(_readings(plan)),
    )


def _departures(plan: Plan, replayed: Array, yardstick: Yardstick) -> dict[str, Violation]:
    """How far each state, and each output of an external part, gets from the plan."""
    dae = plan.dae
    found: dict[str, Violation] = {}
    lowest = highest = plan.table
    if dae.is_stepped:  # such a part knows no instants but its steps', so it may be early or late by one
        lowest = ndimage.minimum_filter1d(lowest, 2 * ROWS_A_STEP + 1, axis=0)
        highest = ndimage.maximum_filter1d(highest, 2 * ROWS_A_STEP + 1, axis=0)
    distances = np.nan_to_num(np.maximum(np.maximum(lowest - replayed, replayed - highest), 0), nan=np.inf)
    distances[0, dae.z] = 0  # no control is chosen at the very start, so an output there is not planned
    for index in np.union1d(dae.x, _of_externals(dae)).astype(int).tolist():
        row = int(distances[:, index].argmax())
        amount = float(distances[row, index])
        time = plan.horizon.from_clock(plan.times[row])
        found[dae.names[index]] = Violation(amount, amount / yardstick.spread[index], time)
    return found


def violations(
    run: Trajectory,
    constraints: list[Constraint],
    formulation: Formulation,
    yardstick: Yardstick | None = None,
) -> dict[str, Violation]:
    """The worst violation under each name."""
    yardstick = yardstick or Yardstick(run)
    worst = {}
    for name, parts in by_name(constraints).items():
        joined = merged(parts, formulation)
        found = [_violation(run, part, formulation.is_path(part), yardstick) for part in joined]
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


def _breaches(plan: Plan) -> dict[str, Violation]:
    """Of the on/off controls' rules."""
    found = {}
    horizon = plan.horizon
    for index, rules in plan.scenario.switching.items():
        for rule, (amount, size, time) in rules.breaches(plan.controls[index]).items():
            when = horizon.from_clock(time) if amount and np.isfinite(time) else None
            found[f"{plan.dae.names[index]}.{rule}"] = Violation(amount, amount / size, when)
    return found


def _violation(run: Trajectory, constraint: Constraint, is_path: bool, yardstick: Yardstick) -> Violation:
    excess = ca.fabs(constraint.excess) if constraint.equal else constraint.excess
    amounts, times = run.maximum(excess, constraint.window) if is_path else (run.constant(excess), None)
    amounts = np.maximum(amounts, 0)
    relative = amounts / yardstick.of_constraint(constraint, is_path)
    entry = int(np.argmax(relative))
    time = None if times is None or amounts[entry] == 0 else run.horizon.from_clock(times[entry])
    return Violation(float(amounts[entry]), float(relative[entry]), time, constraint.soft is not None)


def _of_externals(dae: Dae) -> Array:
    return dae.used(stack(symbols for part in dae.externals for symbols in (part.states, part.outputs)))


def _readings(plan: Plan) -> Iterator[Reading]:
    horizon = plan.horizon
    sampled = {id(signal): signal for signal in plan.scenario.signals.values() if isinstance(signal, Sampled)}
    for signal in sampled.values():
        what, wrong = signal.what[0].lower() + signal.what[1:], signal.reread[1]
        spacing = f"{signal.spacing:.2g} {horizon.unit}".rstrip()
        if wrong.size:
            where = f"the optimiser missed a pulse of {what} at {horizon.describe(wrong[0])}"
            yield Reading(f"{where}: give it as a series (checked every {spacing})", True)
        else:
            yield Reading(f"{what} was checked every {spacing}; a shorter pulse may be missed", False)
