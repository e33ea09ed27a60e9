"""Single shooting: optimises held controls through whole simulations, with differenced gradients."""

from __future__ import annotations

import contextlib
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import OptimizeResult, linprog, minimize

from ocp.errors import Conflict, InfeasibleError, ModelError, SolveError
from ocp.methods.held import FEASIBLE, HeldControls, rank_of
from ocp.methods.interface import Method, Task, origin_for, parts_of
from ocp.methods.kinks import STALLED, WALL, rests_on_a_kink
from ocp.methods.mesh import Mesh
from ocp.methods.vast import WIDE
from ocp.results import DEFAULT_TOLERANCE, Plan, Solution, Stats, Yardstick, announced
from ocp.signals import spread_over
from ocp.simulation import Run
from ocp.solvers import COARSE, Effort, read_time_limit, stopped
from ocp.statement import Constraint, Formulation, Scenario
from ocp.support.checks import Array, spellchecked, whole_number
from ocp.support.forking import Forked
from ocp.support.memory import check_table
from ocp.support.settled import Settled

MOST_VARIABLES = 500
CHECKS_PER_ELEMENT = 4
STEP = 1e-5  # of a variable's range
ACCURACY = 1e-7
NOISE = 1e-14  # of the objective: a smaller difference is mostly rounding
FAR_OFF = 1e3  # a scale
MOST_RESCALINGS = 3
MOST_RESTARTS = 2
ASIDE = 0.1  # of a variable's range
SLSQP_COPIES = 5  # of the Jacobian, in its workspace
OUT_OF_ITERATIONS = 9  # as SLSQP numbers its statuses


class Shooting(Settled, Method):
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
        with effort.catching_ctrl_c():
            return self._solve(task, effort)

    def _solve(self, task: Task, effort: Effort) -> Solution:
        formulation, scenario = parts_of(task)
        _check_reach(formulation, scenario)
        if task.window:  # the plant holds the controls over these steps, whatever the inputs do
            edges = task.window.steps(self._elements, scenario.horizon)
        else:
            edges = Mesh.create(self._elements, formulation, scenario).edges
        held = HeldControls("Shooting", formulation, scenario, edges, task.guess, MOST_VARIABLES)
        shots = _Shots(held, effort, held.first, _first_scales(held))
        try:
            result = shots.minimise()
            for _ in range(MOST_RESCALINGS):
                if (scale := shots.better_scales()) is None:
                    break
                shots = _Shots(held, effort, shots.values, scale)
                result = shots.minimise()
            if result.status != OUT_OF_ITERATIONS and not result.success and shots.conflicts():
                shots.minimise(weight=0.0)  # it may have stalled on the cost, which proves no conflict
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
            hint = "A kink in the objective, a steep soft price or noise in the model can cause this."
            raise stopped("failed", f"SLSQP gave up ({result.message}). {hint}", shots.unfinished())
        last, caveat = _without_huge_prices(shots, held, effort)
        plan = last.plan
        with contextlib.suppress(SolveError):  # the model may not run beside the plan
            if not caveat and rests_on_a_kink(held, plan, last.values, last.scale):
                caveat = STALLED
        solution = Solution(plan, shots.stats(), caveat=caveat, origin=origin_for(task, self, plan))
        # Its runs are no part of a controller's model, so their warnings would be lost.
        return announced(solution) if task.window else solution


class _Shots:
    """The objective and the constraints as functions of the variables, each scaled to about one.

    With `sparing`, it pays no more in prices than at the `first` values: it keeps to the soft constraints
    as if they were hard, and does not move the variables that this marks.
    """

    def __init__(
        self, held: HeldControls, effort: Effort, first: Array, scale: Array, sparing: Array | None = None
    ) -> None:
        self._held = held
        self._effort = effort
        self._formulation = formulation = held.formulation
        self._is_sparing = sparing is not None
        soft = [c for c in formulation.constraints if c.soft and self._is_sparing]
        self._constraints = held.constraints + soft
        self._objective = formulation.stated if soft else formulation.objective
        self.scale = scale
        self.reach = 0.0  # how far a variable's range moves the objective, at the first values
        dae = held.dae
        bounds = dae.lower[held.symbols], dae.upper[held.symbols]
        lower, upper = bounds if sparing is None else np.where(sparing, first, bounds)
        self._bounds = lower / scale, upper / scale
        self._latest = np.clip(first / scale, *self._bounds)
        fractions = np.arange(1, CHECKS_PER_ELEMENT + 1) / CHECKS_PER_ELEMENT
        self._times = spread_over(held.edges, fractions).ravel()
        self._values: dict[bytes, Array] = {}
        self._slopes: dict[bytes, Array] = {}
        run = held.simulate(self.values)
        parts = [self._excess(run, constraint) for constraint in self._constraints]
        sizes = [
            size * np.ones_like(part)
            for size, part in zip(held.sizes(run, self._constraints), parts, strict=True)
        ]
        self._sizes = np.concatenate([[1.0], *(size.ravel() for size in sizes)])
        self._owners = np.repeat(np.arange(-1, len(parts)), [1, *(part.size for part in parts)])
        self._equal = np.array([*(constraint.equal for constraint in self._constraints), False])[self._owners]
        what = f"Shooting with {len(self._sizes):,} constraints on {len(first)} variables"
        check_table(SLSQP_COPIES * len(self._sizes) * len(first), what, "Use fewer elements.")
        # A soft constraint is kept with a margin where that may be possible, and missed no further elsewhere.
        misses = np.concatenate([[0.0], *(part.ravel() for part in parts)]) / self._sizes
        is_soft = self._owners >= len(held.constraints)
        self._allowed = is_soft * np.where(self._equal | (misses > FEASIBLE), misses, -FEASIBLE)
        self._rows_of_each = Forked(partial(np.apply_along_axis, self._rows, 1), len(self._sizes), dae.cores)
        self._note(self._latest, run)

    def minimise(self, weight: float = 1.0) -> OptimizeResult:
        """With a `weight` of zero on the objective, it only seeks to meet the constraints."""
        result = self._descend(weight)
        for _ in range(MOST_RESTARTS):
            if not (weight and result.success and self._steps_aside()):
                break
            reached = self._latest
            if not (again := self._descend(weight)).success:
                self._latest = reached
                break
            result = again
        return result

    def _steps_aside(self) -> bool:
        """Where limits bind twice over, SLSQP may see no way down that a linear program does find."""
        here, rows, slopes = self._latest, self._rows(self._latest), self._jacobian(self._latest)
        equal, unequal = self._equal, ~self._equal & (self._owners >= 0)
        room = np.clip(np.column_stack(self._bounds) - here[:, None], -ASIDE, ASIDE)
        cost = slopes[0] / (np.abs(slopes[0]).max() or 1.0)
        found = linprog(
            cost, slopes[unequal], np.maximum(-rows[unequal], 0), slopes[equal], 0 * rows[equal], room
        )
        if not found.success or cost @ found.x > -DEFAULT_TOLERANCE * ASIDE:
            return False
        with contextlib.suppress(SolveError):  # the model may not run there
            there = self._rows(here + found.x)
            if self._misses(there).max() <= FEASIBLE and there[0] - rows[0] < slopes[0] @ found.x / 2:
                self._latest = here + found.x
        return self._latest is not here

    def _descend(self, weight: float) -> OptimizeResult:
        # SLSQP's first step is the gradient itself, so that should be long enough to cross the box.
        inwards = np.where(self._latest + 0.1 > self._bounds[1], -1, 1)
        aside = np.clip(self._latest + 0.1 * inwards, *self._bounds)
        rise = abs(self._rows(aside)[0] - self._rows(self._latest)[0]) / (0.1 * len(aside))
        self.reach = max(np.abs(self._jacobian(self._latest)[0]).mean(), rise)
        reach = self.reach or 1.0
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
            lambda w: weight * self._rows(w)[0] / reach,
            self._latest,
            jac=lambda w: weight * self._jacobian(w)[0] / reach,
            bounds=list(zip(*self._bounds, strict=True)),
            constraints=[constraint(kind, rows) for kind, rows in kinds.items() if rows.any()],
            method="SLSQP",
            callback=remember,
            options={"maxiter": self._effort.max_iterations, "ftol": ACCURACY},
        )
        self._latest = result.x
        return result

    @property
    def values(self) -> Array:
        return self._latest * self.scale

    def better_scales(self) -> Array | None:
        """If the answer shows that a vast bound has set a scale."""
        symbols = self._held.symbols
        used = np.zeros(self._held.dae.size)
        np.maximum.at(used, symbols, np.abs(self.values))
        wanted = np.maximum(used, self._held.dae.widths(used))[symbols]
        is_off = (self.scale >= WIDE) & (self.scale > FAR_OFF * wanted)
        return np.where(is_off, wanted, self.scale) if is_off.any() else None

    def priced_out(self, size: float) -> Array:
        """The variables that rest on a bound, where they are held by a slope that dwarfs this `size`."""
        slopes = self._jacobian(self._latest)[0]
        room = np.where(slopes > 0, self._latest - self._bounds[0], self._bounds[1] - self._latest)
        return (np.abs(slopes) > FAR_OFF * size) & (room < STEP)

    def conflicts(self) -> list[Conflict]:
        rows = self._final_rows()
        found = {}
        misses = self._misses(rows)
        for row in np.argsort(misses)[np.sort(misses) > FEASIBLE]:
            constraint = self._constraints[self._owners[row]]
            point = (row - np.argmax(self._owners == self._owners[row])) // constraint.left.numel()
            is_path = self._formulation.is_path(constraint)
            when = self._held.scenario.horizon.from_clock(self._times[point]) if is_path else None
            found[constraint.name] = Conflict(constraint.name, float(misses[row] * self._sizes[row]), when)
        return list(found.values())

    @cached_property
    def plan(self) -> Plan:
        """To be read once the search has ended. It takes a simulation."""
        return self._held.plan(self.values)

    def stats(self) -> Stats:
        elements = len(self._held.edges) - 1
        effort = self._effort
        sizes = len(self._latest), len(self._sizes) - 1, elements
        return Stats(*sizes, effort.iterations, 0.0, effort.elapsed, f"Shooting({elements})")

    def unfinished(self) -> Solution:
        return Solution(self.plan, self.stats())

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
            self._note(w, self._held.simulate(w * self.scale))
        return self._values[w.tobytes()]

    def _note(self, w: Array, run: Run) -> None:
        """Keep the rows of a run, and the run itself if it is the best: another would hold up Ctrl-C."""
        formulation = self._formulation
        objective = formulation.sign * run.constant(self._objective)
        rows = np.concatenate([objective, *(self._excess(run, c).ravel() for c in self._constraints)])
        for row in np.flatnonzero(~np.isfinite(rows))[:1]:
            what = f"constraint {self._constraints[self._owners[row]].name!r}" if row else "the objective"
            raise SolveError(f"In a simulation, {what} is NaN or infinite.", "not a number")
        rows = rows / self._sizes - self._allowed
        self._values = {w.tobytes(): rows}
        if self._is_sparing:  # its objective is not the problem's
            return
        plan = partial(self._held.plan, w * self.scale, run)
        rank = self.scale.sum(), *rank_of(rows[0], self._misses(rows))  # finer scales judge better
        self._effort.keep(lambda: Solution(plan(), self.stats()), *rank)

    def _final_rows(self) -> Array:
        """Those of the answer, even if the time is up."""
        if self._latest.tobytes() not in self._values:
            self._note(self._latest, self._held.simulate(self.values))
        return self._rows(self._latest)

    def _misses(self, rows: Array) -> Array:
        return np.where(self._equal, np.abs(rows), rows) * (self._owners >= 0)

    def _jacobian(self, w: Array) -> Array:
        if w.tobytes() not in self._slopes:
            here = self._rows(w)
            steps = np.where(w + STEP > self._bounds[1], -STEP, STEP)
            slopes = (self._rows_of_each(w + np.diag(steps)) - here).T / steps
            slopes[:, self._bounds[0] == self._bounds[1]] = 0
            self._slopes = {w.tobytes(): np.ascontiguousarray(slopes)}
            self._values = {w.tobytes(): here}
        return self._slopes[w.tobytes()]


def _first_scales(held: HeldControls) -> Array:
    width = (held.dae.upper - held.dae.lower)[held.symbols]
    return np.where(np.isfinite(width) & (width > 0), width, held.dae.default_scale[held.symbols])


def _without_huge_prices(shots: _Shots, held: HeldControls, effort: Effort) -> tuple[_Shots, str]:
    """The better search and its caveat. SLSQP stalls at a soft constraint's kink, and beside a huge price."""
    plan = shots.plan
    formulation = held.formulation
    stated = float(plan.constant(formulation.stated)[0])
    has_soft = any(constraint.soft for constraint in formulation.constraints)
    if formulation.stated.is_constant():
        return shots, ""
    if 0 < STEP * shots.reach < NOISE * abs(stated):
        return shots, COARSE
    if not (has_soft or shots.reach > FAR_OFF * abs(stated)):
        return shots, ""
    size = Yardstick(plan).of_objective(formulation.stated, stated)
    is_drowned = shots.reach > FAR_OFF * size
    with contextlib.suppress(TimeoutError, SolveError):  # the plan at hand will do
        idle = np.zeros(len(held.first), dtype=bool)
        values = shots.values
        if is_drowned:
            idle = _Shots(held, effort, values, shots.scale, idle).priced_out(size)
            values = np.where(idle, held.nearest_bounds(values), values)
        if idle.all() or not (has_soft or idle.any()):
            return shots, ""
        sparing = _Shots(held, effort, values, shots.scale, idle)
        if sparing.minimise().success and not sparing.conflicts():
            other = sparing.plan
            best = min(plan, other, key=lambda each: formulation.sign * each.objective)
            cost = best.constant(formulation.stated)[0]
            dearer = formulation.sign * (cost - other.constant(formulation.stated)[0])
            # A modest price was lost beside a huge one in the first pass, and is no part of the second.
            is_unweighed = DEFAULT_TOLERANCE * size < abs(best.objective - cost) < shots.reach / WALL
            is_coarse = is_unweighed or (is_drowned and dearer > DEFAULT_TOLERANCE * size)
            return shots if best is plan else sparing, COARSE if is_coarse else ""
    return shots, COARSE if is_drowned else ""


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
