"""Adds elements where the error estimate asks for them, until a simulation confirms the answer."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ocp.checks import Array
from ocp.errors import SolveError
from ocp.formulation import Formulation
from ocp.methods.radau.basis import Basis
from ocp.methods.radau.collocation import MOST_VARIABLES, Collocation
from ocp.methods.radau.estimate import Estimate, estimate
from ocp.methods.radau.ipopt import Effort
from ocp.methods.radau.layout import PointSource
from ocp.methods.radau.mesh import Mesh
from ocp.methods.radau.search import FINAL, Optimum, find_optimum
from ocp.scenario import Scenario

MOST_PASSES = 30
MOST_PARTS = 4
MOST_TIGHTENINGS = 2


class Refinement:
    """The search for a mesh on which one problem meets a relative `tolerance`."""

    def __init__(self, formulation: Formulation, basis: Basis, tolerance: float, most_elements: int, effort: Effort) -> None:
        self._formulation, self._basis, self._tolerance, self._effort = formulation, basis, tolerance, effort
        per_element = basis.points * max(1, len(formulation.dae.moving))
        self._most_elements = min(most_elements, MOST_VARIABLES // per_element)

    def solve(
        self, scenario: Scenario, mesh: Mesh, guesses: Callable[[], Iterable[PointSource]], scale: Array | None = None
    ) -> Optimum:
        """Solve with limits held between the nodes. If that fails, ask less, on a finer mesh."""
        try:
            tight = Collocation(self._formulation, scenario, mesh, replace(self._basis, bounded=True), self._effort)
            return find_optimum(tight, guesses(), self._effort, scale=scale, explain=False)
        except SolveError as error:
            if error.reason in (*FINAL, "not a number"):
                raise
        if mesh.count <= 100 and MOST_PARTS * mesh.count <= self._most_elements:
            mesh = mesh.divided(np.full(mesh.count, MOST_PARTS))
        loose = Collocation(self._formulation, scenario, mesh, self._basis, self._effort)
        return find_optimum(loose, guesses(), self._effort, scale=scale)

    def refine(self, optimum: Optimum, smooth_enough: float = 0.0) -> Optimum:
        """Refine from a first optimum; controls no rougher than `smooth_enough` need no finer mesh."""
        target, tightenings, change, settled = self._tolerance / 2, 0, np.inf, False
        for _ in range(MOST_PASSES):
            errors = estimate(optimum.solution)
            settled |= change <= errors.objective_size * self._tolerance / 10
            settled |= errors.roughness.sum() <= max(smooth_enough, self._tolerance**2)
            parts = self._parts(errors, target, settled)
            self._report(optimum, errors)
            while (parts == 1).all():
                faults = self._faults(optimum)
                if not faults:
                    return optimum
                if tightenings == MOST_TIGHTENINGS:
                    hint = "Each element is accurate, so errors grow along the horizon, as in an unstable system."
                    return self._falling_short(optimum, f"in simulation {faults}. {hint}")
                target, tightenings = target / 10, tightenings + 1
                parts = self._parts(errors, target, settled)
            coarse = optimum.collocation.layout.solved_mesh(optimum.iterate.w)
            mesh = coarse.divided(parts, optimum.collocation.scenario.knots)
            if mesh.count > self._most_elements or mesh.count == coarse.count:
                return self._stopped(optimum, errors, f"{mesh.count:,} elements would be needed next (max_elements)")
            try:
                finer = self._solve_on(mesh, optimum)
            except SolveError as error:
                if error.reason not in ("failed", "not a number"):
                    raise
                return self._stopped(optimum, errors, f"the solve on {mesh.count} elements failed ({error})")
            change, optimum = abs(finer.solution.objective - optimum.solution.objective), finer
        return self._stopped(optimum, estimate(optimum.solution), f"{MOST_PASSES} passes were not enough")

    def _solve_on(self, mesh: Mesh, optimum: Optimum) -> Optimum:
        scenario, previous = optimum.collocation.scenario, optimum.solution
        if scenario.horizon.free:
            scenario = replace(scenario, horizon=replace(scenario.horizon, end=mesh.edges[-1]))
        return self.solve(scenario, mesh, lambda: [previous._points], previous._scale)

    def _parts(self, errors: Estimate, target: float, settled: bool) -> Array:
        """Into how many parts each element should be cut."""
        excess = np.maximum(errors.dynamics, errors.constraints) / target
        parts = np.clip(np.ceil(excess ** (1 / max(self._basis.points - 1, 1))), 1, MOST_PARTS).astype(int)
        wanted = np.zeros(len(parts), dtype=bool)
        if errors.integrals.sum() > target:
            wanted |= _all_but(errors.integrals, target / 2)
        if not settled:
            wanted |= _all_but(errors.roughness, errors.roughness.sum() / 10)
        return np.maximum(parts, 1 + wanted)

    def _faults(self, optimum: Optimum) -> str:
        try:
            return "; ".join(optimum.solution.verify(self._tolerance)._faults()[:3])
        except SolveError as error:
            return f"the plan breaks down ({error})"

    def _stopped(self, optimum: Optimum, errors: Estimate, why: str) -> Optimum:
        faults = self._faults(optimum)
        return self._falling_short(
            optimum,
            f"{why}. Estimated errors: dynamics {errors.dynamics.max():.2g}, constraints "
            f"{errors.constraints.max():.2g}, integrals {errors.integrals.sum():.2g}. "
            + (f"In simulation {faults}." if faults else "The plan passes in simulation, but may not be the best."),
        )

    def _falling_short(self, optimum: Optimum, why: str) -> Optimum:
        elements = optimum.solution.stats.elements
        caveat = f"The tolerance of {self._tolerance:g} could not be confirmed on {elements} elements: {why}"
        return replace(optimum, caveat=f"{caveat} {optimum.caveat}".strip())

    def _report(self, optimum: Optimum, errors: Estimate) -> None:
        if self._effort.verbose:
            print(
                f"{optimum.solution.stats.elements} elements: objective {optimum.solution.objective:.9g}; errors in "
                f"dynamics {errors.dynamics.max():.2g}, constraints {errors.constraints.max():.2g}, "
                f"integrals {errors.integrals.sum():.2g}"
            )


def _all_but(values: Array, remainder: float) -> Array:
    """Marks the largest values, leaving out small ones that sum to at most `remainder`."""
    order = np.argsort(values)
    marked = np.empty(len(values), dtype=bool)
    marked[order] = np.cumsum(values[order]) > remainder
    return marked
