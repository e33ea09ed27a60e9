"""What a method returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError, warn
from ocp.results.external_checks import doubts_about
from ocp.results.verification import DEFAULT_TOLERANCE, Verification, Violation, verify, violations
from ocp.signals import Piecewise, merge_times, spread_over, sum_between
from ocp.simulation import Simulation, Trajectory, determined_starts, masked, replay
from ocp.statement import Formulation, Scenario, named
from ocp.support.checks import Array, number, spellchecked, suggestion
from ocp.symbolic import Evaluator

if TYPE_CHECKING:
    from ocp.methods import Policy


@dataclass(frozen=True)
class Stats:
    """The size of the last program solved, and the work on all of them. Times are in seconds.

    No plan on the same steps beats `bound`, if the method gives one. `gap` is the objective's distance from
    it, relative to the objective.
    """

    variables: int
    constraints: int
    elements: int
    iterations: int
    build_time: float
    solve_time: float
    method: str = ""
    bound: float | None = None
    gap: float | None = None


@dataclass(frozen=True)
class Sensitivities:
    """How the optimum responds: `costates` has a row for each time of the table and a column a state."""

    shadow_prices: dict[str, float] = field(default_factory=dict)
    costates: Array | None = None


class Solution(Trajectory):
    """An optimal plan. Read it with `sol[name]`, and check it with `verify()`."""

    stats: Stats

    def __init__(
        self,
        formulation: Formulation,
        scenario: Scenario,
        path: Piecewise,
        quadrature: tuple[Array, Array],
        scale: Array,
        stats: Stats,
        sensitivities: Sensitivities,
        plan: dict[int, Piecewise] | None = None,
    ) -> None:
        # `plan` holds the controls, if the `path` is itself a simulation of them.
        self._plan = plan
        nodes, self._weights = quadrature
        super().__init__(
            scenario, path, np.append(scenario.horizon.start, nodes), scale, formulation.functionals
        )
        self._formulation, self._sensitivities, self.stats = formulation, sensitivities, stats
        self._solve_again: Callable[[Any, Any, Any], Solution] | None = None
        self._make_policy: Callable[[], Policy] | None = None

    @cached_property
    def objective(self) -> float:
        """The objective as the method computed it, with the price of any soft constraints violated."""
        return float(self._constant(self._formulation.objective)[0])

    @cached_property
    def soft_violations(self) -> dict[str, Violation]:
        """The worst violation of each soft constraint, at the method's own points."""
        return violations(self, [c for c in self._formulation.constraints if c.soft], self._formulation)

    @spellchecked
    def verify(self, tolerance: float = DEFAULT_TOLERANCE) -> Verification:
        """Replay the controls in an adaptive integrator on the true inputs, and report what happens.

        `tolerance` is relative. Raises `SolveError` if the plan cannot be simulated at all.
        """
        try:
            return verify(self, self._replay, number(tolerance, "The tolerance", above=0))
        finally:
            self._scenario.release()

    @property
    def policy(self) -> Policy:
        """The best controls for any time and state: `policy(time, {state: value})`, a controller.

        Only `DynamicProgramming` gives one.
        """
        if self._make_policy is None:
            raise ModelError("Only ocp.DynamicProgramming gives a policy. For other methods, use ocp.MPC.")
        return self._make_policy()

    def shadow_price(self, name: str) -> float:
        """How much the objective improves if a constraint is loosened by one of its own units.

        A bound is named like "T.max". For `a == b`, it is the improvement if `b` rises by one.
        """
        prices = self._sensitivities.shadow_prices
        if not prices:
            raise ModelError("There are no shadow prices: only an optimum of ocp.Radau has them.")
        if name not in prices:
            raise ModelError(f"There is no shadow price for {name!r}. {suggestion(name, prices)}")
        return prices[name]

    def costate(self, state: Any) -> Any:
        """The change in the objective for one more unit of a state, as a series over time."""
        indices = self._dae.indices(state, self._dae.x, "a state")
        if self._sensitivities.costates is None:
            raise ModelError("There are no costates: this is not an optimum, or its method gives none.")
        return self._labelled(self._sensitivities.costates[:, indices], self._times, state)

    @spellchecked
    def resolve(self, *, inputs: Any = None, parameters: Any = None, start: Any = None) -> Solution:
        """Solve again from this solution, with some inputs, parameters or start values replaced.

        Each argument is a dictionary by name. This solution and its problem stay as they are.
        """
        if self._solve_again is None:
            raise ModelError("This is not an optimum. To go on from it, use p.guess(it) and p.solve().")
        for name in named(start, "start"):
            if self._dae.inner_variable(name):
                continue
            tied = self._dae.indices(name, self._dae.x, "a state")
            if np.isin(tied, determined_starts(self._scenario)).any():
                raise ModelError(
                    f"The start of {str(name)!r} follows from an initial equation, so it cannot be replaced. "
                    "Change the parameters in that equation, or declare the state with a number as its start."
                )
        return self._solve_again(inputs, parameters, start)

    def __repr__(self) -> str:
        return f"Solution(objective={self.objective:.8g}, {self.stats})"

    @cached_property
    def _replay(self) -> Simulation:
        return replay(self, self._controls)

    @property
    def _controls(self) -> dict[int, Piecewise]:
        return self._plan or {index: self._path.entries([index]) for index in self._dae.u.tolist()}

    def _state_bound(self, bound: float) -> None:
        """Record a value that no plan can beat."""
        distance = max(self._formulation.sign * (self.objective - bound), 0.0)
        gap = distance / abs(self.objective) if self.objective else np.inf if distance else 0.0
        self.stats = replace(self.stats, bound=bound, gap=gap)

    def _vouch(self) -> None:
        """Warn if an external part was not what the method took it for along this solution."""
        if not self._dae.externals:
            return
        try:
            doubts = doubts_about(self)
        finally:
            self._scenario.release()
        for doubt in doubts:
            warn(doubt)

    def _consistent_points(self, times: Array, expr: ca.SX) -> Array:
        return super()._consistent_points(times, expr) if self._plan is None else self._points(times)

    @cached_property
    def _table(self) -> Array:
        dae, table = self._dae, self._points(self._times)
        if self._plan is not None:
            return table
        # No control is chosen at the very start: it is extrapolated, and may overshoot.
        first = table[:1].copy()
        first[:, dae.u] = np.clip(first[:, dae.u], dae.lower[dae.u], dae.upper[dae.u])
        table[0, dae.u] = first[0, dae.u]
        if dae.newton.solve(first, self._scale)[0]:
            table[0] = first[0]
        return table

    def _integrals(self, integrand: Evaluator, edges: Array) -> Array:
        """By the method's own quadrature, which is repeated on each part of an element that an edge cuts."""
        mesh, nodes = self._path.edges, self._times[1:]
        pieces = merge_times(mesh[0], mesh[-1], mesh, edges)
        if len(pieces) == len(mesh):
            points, weights = self._table[1:], self._weights
        else:
            count, first = len(nodes) // (len(mesh) - 1), mesh[1] - mesh[0]
            nodes = spread_over(pieces, (nodes[:count] - mesh[0]) / first).ravel()
            weights = np.outer(np.diff(pieces), self._weights[:count] / first).ravel()
            points = self._consistent_points(nodes, self._dae.part(self._dae.z))
        middles = np.repeat((pieces[:-1] + pieces[1:]) / 2, len(nodes) // (len(pieces) - 1))
        return sum_between(edges, middles, weights[:, None] * integrand(points))

    def _maximum(self, expr: ca.SX, window: ca.SX | None) -> tuple[Array, Array]:
        dae, points, times = self._dae, self._table[1:], self._times[1:]
        if self._plan is None and not np.isin(dae.sources(expr), dae.u).any():
            starts = np.append(self._horizon.start, self._scenario.jumps[self._scenario.jumps < times[-1]])
            opening = self._points(starts, after=True)
            solved = dae.newton.solve(opening, self._scale)
            points, times = np.vstack([opening[solved], points]), np.append(starts[solved], times)
        values = self._evaluate(masked(expr, window), points)
        return values.max(axis=0), times[values.argmax(axis=0)]
