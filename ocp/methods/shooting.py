"""Single shooting: optimises held controls through whole simulations, with differenced gradients."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ocp.errors import Conflict, InfeasibleError, Interrupted, ModelError, SolveError
from ocp.methods.interface import Guess, Planner
from ocp.methods.mesh import Mesh
from ocp.methods.radau.transcription.basis import Basis
from ocp.methods.start import given_signals
from ocp.results import Sensitivities, Solution, Stats, Yardstick
from ocp.signals import Piecewise, merge_times, spread_over
from ocp.simulation import Simulation, determined_starts, integrate, start_point
from ocp.statement import Constraint, Formulation, Scenario
from ocp.support.checks import Array, number, spellchecked, whole_number
from ocp.support.forking import Forked

MOST_VARIABLES = 500
CHECKS_PER_ELEMENT = 4
STEP = 1e-5  # of a variable's range
ACCURACY = 1e-7
FEASIBLE = 1e-5


class Shooting:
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
        self._time_limit = np.inf if time_limit is None else number(time_limit, "`time_limit`", above=0)

    def __repr__(self) -> str:
        return f"Shooting({self._elements})"

    def _planner(self, formulation: Formulation, scenario: Scenario) -> Planner:
        return lambda window, edges, guess: (self._solve(formulation, window, guess, list(edges)), "")

    def _spacing(self, length: float, unit: str) -> float:
        return length / self._elements

    def _solve(
        self, formulation: Formulation, scenario: Scenario, guess: Guess, edges: list[float] | None = None
    ) -> Solution:
        began = time.perf_counter()
        shots = _Shots(formulation, scenario, edges or self._elements, guess, began + self._time_limit)
        try:
            result = shots.minimise(self._iterations)
        except KeyboardInterrupt:
            raise Interrupted("The solve was interrupted.", "interrupted", shots.solution(began)) from None
        except TimeoutError:
            message = "The time limit was reached; raise Shooting(time_limit=...)."
            raise SolveError(message, "time limit", shots.solution(began)) from None
        solution = shots.solution(began)
        if result.status == 9:
            message = "The iteration limit was reached; raise Shooting(max_iterations=...)."
            raise SolveError(message, "iteration limit", solution)
        if conflicts := shots.conflicts():
            missed = "; ".join(f"{conflict.name!r} by {conflict.amount:.4g}" for conflict in conflicts)
            raise InfeasibleError(
                f"No plan was found that meets all constraints. The last misses {missed}.",
                conflicts,
                solution,
            )
        if not result.success:
            message = (
                f"SLSQP gave up ({result.message}). "
                "A kink in the objective or noise in the model can cause this."
            )
            raise SolveError(message, "failed", solution)
        solution._solve_again = partial(self._solve_again, solution, scenario)
        solution._vouch()
        return solution

    def _solve_again(
        self, last: Solution, scenario: Scenario, inputs: Any, parameters: Any, start: Any
    ) -> Solution:
        return self._solve(last._formulation, scenario.changed(inputs, parameters, start), Guess(run=last))


class _Shots:
    """The objective and the constraints as functions of the variables, each scaled to about one."""

    def __init__(
        self, formulation: Formulation, scenario: Scenario, elements: Any, guess: Guess, deadline: float
    ) -> None:
        self._formulation, self._scenario, self._deadline = formulation, scenario, deadline
        self._dae = dae = formulation.dae
        _check_reach(formulation, scenario)
        # MPC gives the steps outright, since its plant holds the controls whatever the inputs do.
        self._edges = (
            np.array(elements)
            if isinstance(elements, list)
            else Mesh.create(elements, formulation, scenario).edges
        )
        if step := max((call.external.fixed_step or 0 for call in dae.externals), default=0):
            start, end = self._edges[[0, -1]]
            self._edges = merge_times(start, end, start + step * np.round((self._edges[1:-1] - start) / step))
        self._constants = np.concatenate([dae.free, dae.x[np.isnan(scenario.values[dae.x])]])
        if dae.initial.numel():  # these follow from the initial equations
            self._constants = np.setdiff1d(self._constants, determined_starts(scenario))
        symbols = np.concatenate([np.repeat(dae.u, len(self._edges) - 1), self._constants])
        whole_number(
            len(symbols),
            "For shooting, the count of controls times elements, with free values,",
            1,
            MOST_VARIABLES,
        )
        given, middles = given_signals(scenario, guess), (self._edges[:-1] + self._edges[1:]) / 2
        first = np.where(np.isnan(scenario.values), dae.default_point, scenario.values)[symbols]
        for index, signal in given.items():
            first[symbols == index] = signal(middles if index in dae.u else self._edges[:1])[
                : (symbols == index).sum(), 0
            ]
        width = (dae.upper - dae.lower)[symbols]
        self._scale = np.where(np.isfinite(width) & (width > 0), width, dae.default_scale[symbols])
        self._bounds = dae.lower[symbols] / self._scale, dae.upper[symbols] / self._scale
        self._latest = np.clip(first / self._scale, *self._bounds)
        self._constraints = [
            c for c in formulation.constraints
            if not c.soft and not (c.indices is not None and np.isin(c.indices, [*dae.u, *dae.free]).all())
            and not c.name.startswith("initial equation")
        ]  # fmt: skip
        checks = spread_over(self._edges, np.arange(1, CHECKS_PER_ELEMENT + 1) / CHECKS_PER_ELEMENT).ravel()
        self._times, self._iterations = checks, 0
        self._values: dict[bytes, Array] = {}
        self._slopes: dict[bytes, Array] = {}

        run = self._simulate(self._latest)
        yardstick = Yardstick(run)
        parts = [self._excess(run, constraint) for constraint in self._constraints]
        sizes = [
            yardstick.of_constraint(c, formulation.is_path(c)) * np.ones_like(part)
            for c, part in zip(self._constraints, parts, strict=True)
        ]
        self._sizes = np.concatenate([[1.0], *(size.ravel() for size in sizes)])
        self._owners = np.repeat(np.arange(-1, len(parts)), [1, *(part.size for part in parts)])
        self._equal = np.array([*(constraint.equal for constraint in self._constraints), False])[self._owners]
        self._rows_of_each = Forked(
            lambda plans: np.array([self._rows(plan) for plan in plans]), len(self._sizes), dae.cores
        )

    def minimise(self, iterations: int) -> OptimizeResult:
        # SLSQP's first step is the gradient itself, so that should be long enough to cross the box.
        aside = np.clip(
            self._latest + 0.1 * np.where(self._latest + 0.1 > self._bounds[1], -1, 1), *self._bounds
        )
        rise = abs(self._rows(aside)[0] - self._rows(self._latest)[0]) / (0.1 * len(aside))
        reach = max(np.abs(self._jacobian(self._latest)[0]).mean(), rise) or 1.0
        kinds = {"eq": self._equal, "ineq": ~self._equal & (self._owners >= 0)}
        constraints = [
            {
                "type": kind,
                "fun": lambda w, rows=rows: -self._rows(w)[rows],
                "jac": lambda w, rows=rows: -self._jacobian(w)[rows],
            }
            for kind, rows in kinds.items()
            if rows.any()
        ]

        def remember(w: Array) -> None:
            self._latest, self._iterations = w.copy(), self._iterations + 1

        result = minimize(
            lambda w: self._rows(w)[0] / reach,
            self._latest,
            jac=lambda w: self._jacobian(w)[0] / reach,
            bounds=list(zip(*self._bounds, strict=True)),
            constraints=constraints,
            method="SLSQP",
            callback=remember,
            options={"maxiter": iterations, "ftol": ACCURACY},
        )
        self._latest = result.x
        return result

    def conflicts(self) -> list[Conflict]:
        self._deadline = np.inf
        rows, found = self._rows(self._latest), {}
        misses = np.where(self._equal, np.abs(rows), rows) * (self._owners >= 0)
        for row in np.argsort(misses)[np.sort(misses) > FEASIBLE]:
            constraint = self._constraints[self._owners[row]]
            point = (row - np.argmax(self._owners == self._owners[row])) // constraint.left.numel()
            when = (
                self._scenario.horizon.from_clock(self._times[point])
                if self._formulation.is_path(constraint)
                else None
            )
            found[constraint.name] = Conflict(constraint.name, float(misses[row] * self._sizes[row]), when)
        return list(found.values())

    def solution(self, began: float) -> Solution:
        run, basis = self._simulate(self._latest), Basis(3)
        edges = run._path.edges
        quadrature = spread_over(edges, basis.nodes).ravel(), np.outer(np.diff(edges), basis.weights).ravel()
        counts = len(self._latest), len(self._sizes) - 1, len(self._edges) - 1, self._iterations
        stats = Stats(*counts, 0.0, time.perf_counter() - began, f"Shooting({len(self._edges) - 1})")
        return Solution(
            self._formulation,
            run._scenario,
            run._path,
            quadrature,
            run._scale,
            stats,
            Sensitivities(),
            plan=self._controls(self._latest),
        )

    def _controls(self, w: Array) -> dict[int, Piecewise]:
        held = (w * self._scale)[: len(w) - len(self._constants)].reshape(
            len(self._dae.u), len(self._edges) - 1
        )
        return {
            index: Piecewise(self._edges, row[:, None, None])
            for index, row in zip(self._dae.u.tolist(), held, strict=True)
        }

    def _simulate(self, w: Array) -> Simulation:
        values = self._scenario.values.copy()
        values[self._constants] = (w * self._scale)[len(w) - len(self._constants) :]
        scenario = replace(self._scenario, values=values)
        signals = self._scenario.signals | self._controls(w)
        point = start_point(scenario, signals)
        return integrate(scenario, signals, point, self._dae.nominal, self._formulation.functionals, "trial")

    def _excess(self, run: Simulation, constraint: Constraint) -> Array:
        if not self._formulation.is_path(constraint):
            return run._constant(constraint.excess)[None]
        if constraint.window is None:
            return run._evaluate(constraint.excess, run._points(self._times))
        # A window's first instant counts too, and outside it the row is just met.
        points, after = run._points(self._times), run._points(self._times, after=True)
        opens = run._evaluate(constraint.window, after) > run._evaluate(constraint.window, points)
        return run._evaluate(
            ca.if_else(constraint.window, constraint.excess, 0), np.where(opens, after, points)
        )

    def _rows(self, w: Array) -> Array:
        if w.tobytes() not in self._values:
            if time.perf_counter() > self._deadline:
                raise TimeoutError
            run, formulation = self._simulate(w), self._formulation
            objective = formulation.sign * run._constant(formulation.objective)
            rows = np.concatenate([objective, *(self._excess(run, c).ravel() for c in self._constraints)])
            for row in np.flatnonzero(~np.isfinite(rows))[:1]:
                what = f"constraint {self._constraints[self._owners[row]].name!r}" if row else "the objective"
                raise SolveError(f"In a simulation, {what} is NaN or infinite.", "not a number")
            self._values = {w.tobytes(): rows / self._sizes}
        return self._values[w.tobytes()]

    def _jacobian(self, w: Array) -> Array:
        if w.tobytes() not in self._slopes:
            here, steps = self._rows(w), np.where(w + STEP > self._bounds[1], -STEP, STEP)
            slopes = (self._rows_of_each(w + np.diag(steps)) - here).T / steps
            self._slopes, self._values = {w.tobytes(): np.ascontiguousarray(slopes)}, {w.tobytes(): here}
        return self._slopes[w.tobytes()]


def _check_reach(formulation: Formulation, scenario: Scenario) -> None:
    dae = formulation.dae
    if scenario.horizon.free:
        raise ModelError("Shooting needs a fixed horizon.")
    for index in dae.u[[dae.names[index].startswith("der(") for index in dae.u]]:
        raise ModelError(f"Shooting holds its controls in steps, so it cannot limit {dae.names[index]}.")
    for index in dae.switching:
        raise ModelError(f"Shooting cannot choose the on/off control {dae.names[index]!r}.")
    formulation.refuse_setpoints("Shooting")
    for pair in dae.exclusions:
        raise ModelError(f"Shooting cannot keep the controls of {pair.name!r} apart. Use one signed control.")
    for index in dae.u[np.isinf(dae.upper - dae.lower)[dae.u]]:
        raise ModelError(f"Shooting needs a constant min and max for the control {dae.names[index]!r}.")
