"""Single shooting: optimises held controls through whole simulations, with differenced gradients."""

from __future__ import annotations

from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ocp.errors import Conflict, InfeasibleError, ModelError, SolveError
from ocp.methods.held import HeldControls
from ocp.methods.interface import Method, Task, origin_for, parts_of
from ocp.methods.mesh import Mesh
from ocp.results import Plan, Solution, Stats, announced
from ocp.signals import spread_over
from ocp.simulation import Run
from ocp.solvers import Effort, read_time_limit, stopped
from ocp.statement import Constraint, Formulation, Scenario
from ocp.support.checks import Array, spellchecked, whole_number
from ocp.support.forking import Forked

MOST_VARIABLES = 500
CHECKS_PER_ELEMENT = 4
STEP = 1e-5  # of a variable's range
ACCURACY = 1e-7
FEASIBLE = 1e-5
OUT_OF_ITERATIONS = 9  # as SLSQP numbers its statuses


class Shooting(Method):
    """Optimises controls held over so many `elements`, by simulating the model again for each of them.

    It needs no derivatives, so it suits Co-Simulation FMUs, and is otherwise far slower than `Radau`.
    Controls need both bounds. Limits hold at four instants of each element: check the answer with
    `verify()`. The optimum is local. `time_limit` is in seconds.
    """

    @spellchecked
    def __init__(
        self, elements: int = 24, *, max_iterations: int = 200, time_limit: float | None = None
    ) -> None:
        self._elements = whole_number(elements, "`elements`", 1, MOST_VARIABLES)
        self._iterations = whole_number(max_iterations, "`max_iterations`", 1, 10**9)
        self._time_limit = read_time_limit(time_limit)

    def __repr__(self) -> str:
        return f"Shooting({self._elements})"

    def solve(self, task: Task) -> Solution:
        effort = Effort(self._time_limit, self._iterations)
        formulation, scenario = parts_of(task)
        _check_reach(formulation, scenario)
        if task.window:  # the plant holds the controls over these steps, whatever the inputs do
            edges = task.window.steps(self._elements, scenario.horizon)
        else:
            edges = Mesh.create(self._elements, formulation, scenario).edges
        shots = _Shots(HeldControls("Shooting", formulation, scenario, edges, task.guess), effort)
        try:
            result = shots.minimise()
        except KeyboardInterrupt:
            raise stopped("interrupted", "The solve was interrupted.", shots.unfinished()) from None
        except TimeoutError:
            message = "The time limit was reached; raise Shooting(time_limit=...)."
            raise stopped("time limit", message, shots.unfinished()) from None
        if result.status == OUT_OF_ITERATIONS:
            message = "The iteration limit was reached; raise Shooting(max_iterations=...)."
            raise stopped("iteration limit", message, shots.unfinished())
        if conflicts := shots.conflicts():
            missed = "; ".join(f"{conflict.name!r} by {conflict.amount:.4g}" for conflict in conflicts)
            message = f"No plan was found that meets all constraints. The last misses {missed}."
            raise InfeasibleError(message, conflicts, shots.unfinished())
        if not result.success:
            hint = "A kink in the objective or noise in the model can cause this."
            raise stopped("failed", f"SLSQP gave up ({result.message}). {hint}", shots.unfinished())
        plan = shots.plan()
        solution = Solution(plan, shots.stats(), origin=origin_for(task, self, plan))
        # Its runs are no part of a controller's model, so their warnings would be lost.
        return announced(solution) if task.window else solution


class _Shots:
    """The objective and the constraints as functions of the variables, each scaled to about one."""

    def __init__(self, held: HeldControls, effort: Effort) -> None:
        self._held, self._effort, self._constraints = held, effort, held.constraints
        self._formulation, dae, symbols = held.formulation, held.dae, held.symbols
        what = "For shooting, the count of controls times elements, with free values,"
        whole_number(len(symbols), what, 1, MOST_VARIABLES)
        width = (dae.upper - dae.lower)[symbols]
        self._scale = np.where(np.isfinite(width) & (width > 0), width, dae.default_scale[symbols])
        self._bounds = dae.lower[symbols] / self._scale, dae.upper[symbols] / self._scale
        self._latest = np.clip(held.first / self._scale, *self._bounds)
        fractions = np.arange(1, CHECKS_PER_ELEMENT + 1) / CHECKS_PER_ELEMENT
        self._times = spread_over(held.edges, fractions).ravel()
        self._values: dict[bytes, Array] = {}
        self._slopes: dict[bytes, Array] = {}
        run = held.simulate(self._latest * self._scale)
        parts = [self._excess(run, constraint) for constraint in self._constraints]
        sizes = [size * np.ones_like(part) for size, part in zip(held.sizes(run), parts, strict=True)]
        self._sizes = np.concatenate([[1.0], *(size.ravel() for size in sizes)])
        self._owners = np.repeat(np.arange(-1, len(parts)), [1, *(part.size for part in parts)])
        self._equal = np.array([*(constraint.equal for constraint in self._constraints), False])[self._owners]
        self._rows_of_each = Forked(partial(np.apply_along_axis, self._rows, 1), len(self._sizes), dae.cores)

    def minimise(self) -> OptimizeResult:
        # SLSQP's first step is the gradient itself, so that should be long enough to cross the box.
        inwards = np.where(self._latest + 0.1 > self._bounds[1], -1, 1)
        aside = np.clip(self._latest + 0.1 * inwards, *self._bounds)
        rise = abs(self._rows(aside)[0] - self._rows(self._latest)[0]) / (0.1 * len(aside))
        reach = max(np.abs(self._jacobian(self._latest)[0]).mean(), rise) or 1.0
        kinds = {"eq": self._equal, "ineq": ~self._equal & (self._owners >= 0)}

        def constraint(kind: str, rows: Array) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda w: -self._rows(w)[rows],
                "jac": lambda w: -self._jacobian(w)[rows],
            }

        def remember(w: Array) -> None:
            self._latest = w.copy()
            self._effort.iterations += 1

        result = minimize(
            lambda w: self._rows(w)[0] / reach,
            self._latest,
            jac=lambda w: self._jacobian(w)[0] / reach,
            bounds=list(zip(*self._bounds, strict=True)),
            constraints=[constraint(kind, rows) for kind, rows in kinds.items() if rows.any()],
            method="SLSQP",
            callback=remember,
            options={"maxiter": self._effort.max_iterations, "ftol": ACCURACY},
        )
        self._latest = result.x
        return result

    def conflicts(self) -> list[Conflict]:
        self._effort.time_limit = np.inf
        rows = self._rows(self._latest)
        found = {}
        misses = np.where(self._equal, np.abs(rows), rows) * (self._owners >= 0)
        for row in np.argsort(misses)[np.sort(misses) > FEASIBLE]:
            constraint = self._constraints[self._owners[row]]
            point = (row - np.argmax(self._owners == self._owners[row])) // constraint.left.numel()
            is_path = self._formulation.is_path(constraint)
            when = self._held.scenario.horizon.from_clock(self._times[point]) if is_path else None
            found[constraint.name] = Conflict(constraint.name, float(misses[row] * self._sizes[row]), when)
        return list(found.values())

    def plan(self) -> Plan:
        return self._held.plan(self._latest * self._scale)

    def stats(self) -> Stats:
        elements = len(self._held.edges) - 1
        effort = self._effort
        sizes = len(self._latest), len(self._sizes) - 1, elements
        return Stats(*sizes, effort.iterations, 0.0, effort.elapsed, f"Shooting({elements})")

    def unfinished(self) -> Solution:
        return Solution(self.plan(), self.stats())

    def _excess(self, run: Run, constraint: Constraint) -> Array:
        if not self._formulation.is_path(constraint):
            return run.constant(constraint.excess)[None]
        if constraint.window is None:
            return run.evaluate(constraint.excess, run.points(self._times))
        # A window's first instant counts too, and outside it the row is just met.
        points = run.points(self._times)
        after = run.points(self._times, after=True)
        opens = run.evaluate(constraint.window, after) > run.evaluate(constraint.window, points)
        excess = ca.if_else(constraint.window, constraint.excess, 0)
        return run.evaluate(excess, np.where(opens, after, points))

    def _rows(self, w: Array) -> Array:
        if w.tobytes() not in self._values:
            if self._effort.stop_reason:
                raise TimeoutError
            run = self._held.simulate(w * self._scale)
            formulation = self._formulation
            objective = formulation.sign * run.constant(formulation.objective)
            rows = np.concatenate([objective, *(self._excess(run, c).ravel() for c in self._constraints)])
            for row in np.flatnonzero(~np.isfinite(rows))[:1]:
                what = f"constraint {self._constraints[self._owners[row]].name!r}" if row else "the objective"
                raise SolveError(f"In a simulation, {what} is NaN or infinite.", "not a number")
            self._values = {w.tobytes(): rows / self._sizes}
        return self._values[w.tobytes()]

    def _jacobian(self, w: Array) -> Array:
        if w.tobytes() not in self._slopes:
            here = self._rows(w)
            steps = np.where(w + STEP > self._bounds[1], -STEP, STEP)
            slopes = (self._rows_of_each(w + np.diag(steps)) - here).T / steps
            self._slopes = {w.tobytes(): np.ascontiguousarray(slopes)}
            self._values = {w.tobytes(): here}
        return self._slopes[w.tobytes()]


def _check_reach(formulation: Formulation, scenario: Scenario) -> None:
    dae = formulation.dae
    if scenario.horizon.free:
        raise ModelError("Shooting needs a fixed horizon.")
    for index in dae.x[dae.is_ramped]:
        raise ModelError(f"Shooting holds its controls in steps, so it cannot limit der({dae.names[index]}).")
    for index in dae.switching:
        raise ModelError(f"Shooting cannot choose the on/off control {dae.names[index]!r}.")
    formulation.refuse_setpoints("Shooting")
    for pair in dae.exclusions:
        raise ModelError(f"Shooting cannot keep the controls of {pair.name!r} apart. Use one signed control.")
    for index in dae.u[np.isinf(dae.upper - dae.lower)[dae.u]]:
        raise ModelError(f"Shooting needs a constant min and max for the control {dae.names[index]!r}.")
