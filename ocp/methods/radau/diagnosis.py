"""Explains, in the user's names and units, why a solve failed."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ocp.errors import Conflict, InfeasibleError, Interrupted, SolveError
from ocp.methods.radau.solving.collocation import Collocation
from ocp.methods.radau.solving.multipliers import bound_pressure
from ocp.methods.radau.transcription.transcription import Rows
from ocp.methods.start import shown
from ocp.results import Solution, Yardstick
from ocp.solvers import KEPT, Answer, Effort
from ocp.statement import Constraint
from ocp.support.checks import Array

MOST_LINES = 8
USUAL_ADVICE = (
    "Give a better guess, bound variables to where the equations are defined, and avoid if_else, sign and "
    "floor of unknowns."
)


def failure(collocation: Collocation, iterate: Answer, effort: Effort) -> SolveError:
    """The error for an iterate that is no solution, short of a search for conflicts."""
    last = collocation.unfinished(iterate.values, effort)
    reason = iterate.status
    after = f"after {effort.iterations} iterations and {effort.elapsed:.3g} s"
    if reason == "interrupted":
        return Interrupted(f"The solve was interrupted {after}. {KEPT}", reason, last)
    if reason in ("iteration limit", "time limit"):
        option = "time_limit" if reason == "time limit" else "max_iterations"
        return SolveError(
            f"The {reason} was reached {after}; raise Radau({option}=...). {KEPT}", reason, last
        )
    if reason == "unbounded":
        symbol = collocation.layout.symbol_of_column()
        column = np.argmax(np.where(symbol >= 0, np.abs(iterate.values) / collocation.scale[symbol], 0))
        return SolveError(
            f"The problem seems unbounded: {collocation.dae.names[symbol[column]]!r} ran to "
            f"{iterate.values[column]:.3g} {after}. Bound the controls, or check the objective's sign.",
            reason,
            last,
        )
    if error := not_a_number(collocation, iterate.values, "the last iterate", effort):
        return error
    rows = collocation.program.equal.sum()
    columns = (collocation.lower < collocation.upper).sum()
    advice = "It found no plan that meets all constraints." if reason == "infeasible" else USUAL_ADVICE
    if rows > columns:
        advice = (
            f"There are {rows} equalities for only {columns} unknowns: drop an equality, or free a start."
        )
    return SolveError(f"IPOPT gave up {after} ({iterate.detail}). {advice} {KEPT}", "failed", last)


def not_a_number(collocation: Collocation, w: Array, where: str, effort: Effort) -> SolveError | None:
    """The error for a point at which something cannot be evaluated, if it is one."""
    assembly = collocation.assembly
    if np.isfinite(assembly.values(w)).all() and np.isfinite(assembly.jacobian(w).data).all():
        return None
    what, time = assembly.first_nan(w) or ("a variable", np.nan)
    when = "" if np.isnan(time) else f" at {collocation.scenario.horizon.describe(time)}"
    return SolveError(
        f"At {where}, {what} is NaN or infinite{when}. Look for a root or logarithm of a number that is not "
        "positive, or a division by zero, and keep it away with min=, max= or guess=.",
        "not a number",
        collocation.unfinished(w, effort),
    )


class ClosestPlan:
    """The plan that violates the hard constraints least, each measured against its own size."""

    def __init__(self, original: Collocation, w: Array, effort: Effort) -> None:
        formulation, layout = original.formulation, original.layout
        guess = original.plan(w)
        yardstick = Yardstick(guess)
        yardstick.spread = np.maximum(yardstick.spread, original.scale)
        self._sizes: dict[int, Array] = {}

        def price(constraint: Constraint) -> Array:
            size = yardstick.of_constraint(constraint, formulation.is_path(constraint))
            self._sizes[id(constraint)] = np.where(size > 1e-200, size, 1.0)
            return 1 / self._sizes[id(constraint)]

        basis = replace(layout.basis, bounded=False)
        self._elastic = Collocation(formulation, original.scenario, layout.mesh, basis, effort, price)
        self.iterate = self._elastic.solve(self._elastic.start_from(guess.points, original.scale), effort)
        self.plan = self._elastic.plan(self.iterate.values)
        self._stats = self._elastic.stats(effort)

    @cached_property
    def _values(self) -> Array:
        return self._elastic.assembly.values(self.iterate.values)

    def _amounts(self, rows: Rows) -> Array:
        """The violations themselves: a slack is also positive where the barrier holds it off zero."""
        return self._values[rows.indices] + self.iterate.values[rows.slacks]

    def error(self) -> InfeasibleError | None:
        """What stands in the way, or None if this plan meets the constraints or could not be found."""
        if not self.iterate.solved:
            return None
        missed = self._missed()
        if not missed:
            return None
        found = missed | {name: line for name, line in self._blocking().items() if name not in missed}
        lines = [line for _, line in found.values()]
        if hidden := len(lines[MOST_LINES:]):
            lines[MOST_LINES:] = [f"and {hidden} more"]
        return InfeasibleError(
            "No plan was found that meets all constraints. In the closest one:\n  "
            + "\n  ".join(lines)
            + "\nLoosen one of these, or make it soft with subject_to(..., soft=price). "
            "The error's last_iterate is that closest plan.",
            [conflict for conflict, _ in found.values()],
            Solution(self.plan, self._stats),
        )

    def _missed(self) -> dict[str, tuple[Conflict, str]]:
        worst: dict[str, tuple[float, Rows]] = {}
        for rows in self._elastic.transcription.rows:
            if rows.slacks is not None and rows.slacks.size:
                relative = self._amounts(rows).max() / self._sizes[id(rows.constraint)][rows.entry]
                if relative > max(1e-7, worst.get(rows.constraint.name, (0,))[0]):
                    worst[rows.constraint.name] = relative, rows
        ranked = sorted(worst.values(), key=lambda pair: -pair[0])
        return {rows.constraint.name: self._describe_miss(rows) for _, rows in ranked}

    def _describe_miss(self, rows: Rows) -> tuple[Conflict, str]:
        constraint, formulation, horizon = rows.constraint, self._elastic.formulation, self.plan.horizon
        amounts = self._amounts(rows)
        times = self._moved(rows.times)
        amount = float(amounts.max())
        time = times[amounts.argmax()]
        line = f"{constraint.name!r} ({shown(formulation, constraint, rows.entry)}) is missed by "
        if formulation.is_path(constraint):
            line += f"up to {amount:.4g}, at {horizon.describe(time)}"
            if np.ptp(affected := times[amounts > 1e-4 * amount]):
                line += f"; it is violated {self._span(affected)}"
        else:
            side = (constraint.right if constraint.left.is_constant() else constraint.left)[rows.entry]
            line += f"{amount:.4g}: {formulation.dae.text(side)} reaches {self.plan.constant(side)[0]:.4g}"
            found = formulation.functionals.found_in(constraint.excess[rows.entry])
            samples = [functional for functional in found if functional.kind == "at"]
            time = max((sample.when(horizon.start, horizon.end) for sample in samples), default=np.nan)
            line += "" if np.isnan(time) else f" at {horizon.describe(time)}"
        return Conflict(constraint.name, amount, None if np.isnan(time) else horizon.from_clock(time)), line

    def _blocking(self) -> dict[str, tuple[Conflict, str]]:
        """The limits that hold, but whose loosening would reduce the violation."""
        elastic, iterate, layout = self._elastic, self.iterate, self._elastic.layout
        pressures: list[tuple[str, Array, Array]] = []
        for rows in elastic.transcription.rows:
            size = self._sizes[id(rows.constraint)][rows.entry] if id(rows.constraint) in self._sizes else 0
            pressure = np.abs(iterate.row_multipliers[rows.indices]) * size
            pressures.append((rows.constraint.name, pressure, rows.times))
        symbol = layout.symbol_of_column()
        times = np.full(len(iterate.values), np.nan)
        coefficients = layout.basis.control_coefficients
        times[layout.controls] = layout.node_times.reshape(layout.mesh.count, -1)[:, -coefficients:, None]
        for constraint in elastic.formulation.constraints:
            if constraint.indices is not None:
                pressure = bound_pressure(elastic, iterate, constraint) * elastic.scale[symbol]
                pressures.append((constraint.name, pressure, times))
        if layout.duration.size:
            push = iterate.bound_multipliers[layout.duration] * elastic.scale[elastic.dae.duration]
            name = "duration.max" if push[0] > 0 else "duration.min"
            pressures.append((name, np.abs(push), np.array([np.nan])))
        found = {}
        strongest = max(pressure.sum() for _, pressure, _ in pressures)
        for name, pressure, when in sorted(pressures, key=lambda entry: -entry[1].sum()):
            if pressure.sum() > 1e-4 * strongest and name not in found:
                active = self._moved(when[pressure > 1e-4 * pressure.max()])
                timed = not np.isnan(active).any()
                conflict = Conflict(name, 0.0, self.plan.horizon.from_clock(active.min()) if timed else None)
                span = f" {self._span(active)}" if timed else ""
                found[name] = conflict, f"{name!r} holds, but is in the way{span}"
        return found

    def _moved(self, times: Array) -> Array:
        mesh = self._elastic.layout.mesh
        return times + mesh.drift(times) * (self.plan.horizon.end - mesh.edges[-1])

    def _span(self, times: Array) -> str:
        first, last = (self.plan.horizon.describe(time) for time in (times.min(), times.max()))
        return f"at {first}" if first == last else f"between {first} and {last}"
