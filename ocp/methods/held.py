"""Plans as vectors, for methods that judge each one by simulating it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocp.errors import Conflict, InfeasibleError, ModelError, SolveError
from ocp.methods.radau.transcription.basis import Basis
from ocp.methods.start import Guess, check_start, given_signals
from ocp.results import Origin, Plan, Solution, Stats, Yardstick, faults_of, verify
from ocp.signals import Piecewise, merge_times, sides_of
from ocp.simulation import Run, check_run, determined_starts, integrate, start_point
from ocp.solvers import Effort
from ocp.statement import Constraint, Formulation, Purpose, Scenario
from ocp.support.checks import Array, vector, whole_number

MOST_VALUES = 1_000_000
FEWEST_CHECKS = 200  # instants on the horizon
CHECKS_A_PIECE = 5
FEASIBLE = 1e-5  # of a limit's size


class HeldControls:
    """A vector holds each control over all the steps in turn, and then the free parameters and starts.

    `symbols` has each entry's index in a point. `constraints` are those that its bounds do not keep.
    """

    def __init__(
        self,
        method: str,
        formulation: Formulation,
        scenario: Scenario,
        edges: Array,
        guess: Guess,
        most: int = MOST_VALUES,
    ) -> None:
        if scenario.horizon.free:
            raise ModelError(f"{method} needs a fixed horizon.")
        formulation.refuse_setpoints(method)
        self.method, self.formulation, self.scenario = method, formulation, scenario
        self.dae = dae = formulation.dae
        if step := max((call.external.fixed_step or 0 for call in dae.externals), default=0):
            start, end = edges[[0, -1]]
            edges = merge_times(start, end, start + step * np.round((edges[1:-1] - start) / step))
        self.edges = edges
        self._constants = np.concatenate([dae.free, dae.x[np.isnan(scenario.values[dae.x])]])
        if dae.initial.numel():  # these follow from the initial equations
            self._constants = np.setdiff1d(self._constants, determined_starts(scenario))
        count = len(dae.u) * (len(edges) - 1) + len(self._constants)
        whole_number(count, f"For {method}, the count of controls times steps, with free values,", 1, most)
        check_run(dae, max(len(edges) - 1, len(scenario.knots)))
        self.symbols = symbols = np.concatenate([np.repeat(dae.u, len(edges) - 1), self._constants])
        self.first = np.where(np.isnan(scenario.values), dae.default_point, scenario.values)[symbols]
        for index, signal in given_signals(scenario, guess).items():
            times = (edges[:-1] + edges[1:]) / 2 if index in dae.u else edges[:1]
            self.first[symbols == index] = signal(times)[:, 0]
        hard = [c for c in formulation.constraints if not c.soft and c.kind != "initial"]
        self.constraints = [c for c in hard if not c.bounds_only([*dae.u, *dae.free])]

    def controls(self, values: Array) -> dict[int, Piecewise]:
        steps = values[:, None, None]
        return {index: Piecewise(self.edges, steps[self.symbols == index]) for index in self.dae.u.tolist()}

    def simulate(self, values: Array, purpose: Purpose = "trial") -> Run:
        given = self.scenario.values.copy()
        given[self._constants] = values[len(values) - len(self._constants) :]
        scenario = replace(self.scenario, values=given)
        signals = self.scenario.signals | self.controls(values)
        point = start_point(scenario, signals)
        return integrate(scenario, signals, point, self.dae.nominal, self.formulation.functionals, purpose)

    def nearest_bounds(self, values: Array) -> Array:
        lower = self.dae.lower[self.symbols]
        upper = self.dae.upper[self.symbols]
        return np.where(values - lower < upper - values, lower, upper)

    def sizes(self, run: Run, constraints: list[Constraint]) -> list[Array]:
        """For each constraint, how large a miss of each entry is, judged from this run."""
        yardstick = Yardstick(run)
        return [yardstick.of_constraint(c, self.formulation.is_path(c)) for c in constraints]

    def plan(self, values: Array, run: Run | None = None) -> Plan:
        """`run` is the simulation of these values, if it is at hand."""
        run = run or self.simulate(values)
        quadrature = Basis(3).quadrature(run.path.edges)
        objective = float(run.constant(self.formulation.objective)[0])
        held = self.controls(values)
        return Plan(self.formulation, run.scenario, run.path, quadrature, run.scale, held, objective)


def rank_of(cost: float, excess: Array) -> tuple[float, float]:
    """Feasible plans come first, by their cost, and then the others, by their worst miss."""
    miss, cost = np.nan_to_num([excess.max(initial=FEASIBLE), cost], nan=np.inf)
    return miss, cost


class Score(NamedTuple):
    """`cost` is the objective, or its negative if it is to be maximised.

    `excess` has the same entries for each plan: by how much each hard constraint is missed at each of many
    instants, each over a fixed size. A plan is feasible if none is above zero.
    """

    cost: float
    excess: Array


class Plans:
    """The plans of a task that hold their controls between the times in `edges`, each a vector of values.

    A vector holds each control over all the steps in turn, and then the free parameters and starts. `names`,
    `lower`, `upper`, `guess` and `binary` have an entry for each value, in the model's units.
    """

    def __init__(self, held: HeldControls, origin: Callable[[Plan], Origin], overall: Effort) -> None:
        dae, scenario, symbols = held.dae, held.scenario, held.symbols
        check_start(held.formulation, scenario)
        self.edges: Array = held.edges.copy()
        self.names: list[str] = [dae.names[index] for index in symbols]
        self.lower: Array = dae.lower[symbols]
        self.upper: Array = dae.upper[symbols]
        self.binary: Array = np.isin(symbols, list(dae.switching))
        whole = np.where(self.binary, held.first.round(), held.first)
        self.guess: Array = np.clip(whole, self.lower, self.upper)
        self._held = held
        self._origin = origin
        self._effort = Effort()
        self._overall = overall  # of the solve, which may search several sets of plans
        pieces = merge_times(*held.edges[[0, -1]], held.edges, scenario.jumps)
        fractions = np.linspace(0, 1, max(CHECKS_A_PIECE, FEWEST_CHECKS // (len(pieces) - 1)))
        self._times, self._after = sides_of(pieces, fractions)

    def score(self, values: ArrayLike) -> Score:
        """Simulate a plan, or raise `SolveError` if it cannot be simulated."""
        held = self._held
        checked = vector(values, len(self.names), "A plan")
        run = held.simulate(checked)
        self._effort.iterations += 1
        points = run.points(self._times, self._after)
        parts = [np.empty(0)]
        for constraint, size in zip(held.constraints, self._sizes, strict=True):
            excess = self._excess(run, constraint, points) / size
            parts += [excess.ravel(), -excess.ravel()] if constraint.equal else [excess.ravel()]
        controls = held.controls(checked)
        for index, rule in held.scenario.switching.items():
            breaches = rule.breaches(controls[index]).values()
            parts.append(np.array([breach.amount / breach.size for breach in breaches]))
        cost = held.formulation.sign * run.constant(held.formulation.objective)[0]
        score = Score(float(cost), np.concatenate(parts))
        self._overall.keep(partial(self._unfinished, checked, run), *rank_of(*score))
        return score

    def solution(self, values: ArrayLike) -> Solution:
        """The plan as users read it. Raises `InfeasibleError` unless it passes `verify()`."""
        held = self._held
        plan = held.plan(vector(values, len(self.names), "A plan"))
        report = verify(plan)
        stats = self._stats(len(report.violations))
        if not np.isfinite(plan.objective):
            raise SolveError(
                f"In the plan of {held.method}, the objective is NaN or infinite.", "not a number"
            )
        if faults := faults_of(report):
            conflicts = [
                Conflict(name, worst.amount, worst.time)
                for name, worst in report.violations.items()
                if not (worst.soft or worst.relative <= report.tolerance)
            ]
            message = f"The plan of {held.method} fails in simulation: {'; '.join(faults)}."
            raise InfeasibleError(message, conflicts, Solution(plan, stats))
        return Solution(plan, stats, origin=self._origin(plan))

    def _stats(self, constraints: int) -> Stats:
        sizes = len(self.names), constraints, len(self.edges) - 1
        return Stats(*sizes, self._effort.iterations, 0.0, self._effort.elapsed, self._held.method)

    def _unfinished(self, values: Array, run: Run) -> Solution:
        return Solution(self._held.plan(values, run), self._stats(len(self._held.constraints)))

    @cached_property
    def _sizes(self) -> list[Array]:
        """Judged from the guess, so that no score depends on those before it."""
        try:
            return self._held.sizes(self._held.simulate(self.guess), self._held.constraints)
        except SolveError:
            return [np.ones(1)] * len(self._held.constraints)

    def _excess(self, run: Run, constraint: Constraint, points: Array) -> Array:
        if not self._held.formulation.is_path(constraint):
            return run.constant(constraint.excess)
        if constraint.window is not None:
            points = points[run.evaluate(constraint.window, points)[:, 0] != 0]
        return run.evaluate(constraint.excess, points)
