"""Adds elements where the error estimate asks for them, until a simulation confirms the answer."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ocp.errors import SolveError
from ocp.methods.mesh import Mesh
from ocp.methods.radau.refinement.estimate import Estimate, estimate
from ocp.methods.radau.refinement.margins import Margins
from ocp.methods.radau.refinement.progress import Progress, all_but
from ocp.methods.radau.search.optimum import FINAL, Optimum, find_optimum
from ocp.methods.radau.solving.collocation import MOST_VARIABLES, Collocation
from ocp.methods.radau.transcription.basis import Basis
from ocp.methods.radau.transcription.layout import PointSource
from ocp.results import DEFAULT_TOLERANCE, faults_of, verify
from ocp.solvers import Effort
from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array

MOST_PASSES = 30
MOST_PARTS = 4
AIM = 0.8  # of the tolerance, since the estimates are not exact
MOST_BACK_OFFS = 5
MOST_TIGHTENINGS = 3


class Refinement:
    """The search for a mesh on which one problem meets a relative `tolerance`.

    Without one, the aim is to pass `verify()`, and a state matters mostly through the cost and constraints.
    An FMU's states count in full, as they do there.
    """

    def __init__(
        self,
        formulation: Formulation,
        basis: Basis,
        tolerance: float | None,
        most_elements: int,
        effort: Effort,
    ) -> None:
        self._formulation, self._basis, self._effort = formulation, basis, effort
        self._tolerance = tolerance or DEFAULT_TOLERANCE
        self._state_weight = 1.0 if tolerance or formulation.dae.externals else 0.1
        per_element = basis.points * max(1, len(formulation.dae.moving))
        self._most_elements = min(most_elements, MOST_VARIABLES // per_element)

    def solve(
        self,
        scenario: Scenario,
        mesh: Mesh,
        guesses: Callable[[], Iterable[PointSource]],
        scale: Array | None = None,
    ) -> Optimum:
        """Solve with limits held between the nodes. If that fails, ask less, on a finer mesh."""
        try:
            bounded = replace(self._basis, bounded=True, calmed=True)
            tight = Collocation(self._formulation, scenario, mesh, bounded, self._effort)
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
        target = AIM * self._tolerance
        tightenings = 0
        progress = Progress(self._tolerance, smooth_enough)
        for _ in range(MOST_PASSES):
            errors = estimate(optimum.plan)
            promising = progress.judge(optimum, errors)
            self._report(optimum, errors)
            while True:
                if progress.is_settled:
                    optimum, errors = self._backed_off(optimum, errors, target)
                parts = self._parts(optimum, errors, target, progress.is_settled)
                parts[promising] = MOST_PARTS
                if (parts > 1).any():
                    break
                faults = self._faults(optimum)
                if not faults:
                    return optimum
                if optimum.plan.scenario.reread() is not optimum.plan.scenario:  # no mesh would mend that
                    return self._falling_short(optimum, f"in simulation {faults}.")
                if tightenings == MOST_TIGHTENINGS:
                    hint = "Each element is accurate, so errors grow over time, as in an unstable system."
                    return self._falling_short(optimum, f"in simulation {faults}. {hint}")
                target = target / 5
                tightenings = tightenings + 1
            coarse = optimum.collocation.layout.solved_mesh(optimum.iterate.values)
            mesh = coarse.divided(parts, optimum.collocation.scenario.knots)
            if mesh.count > self._most_elements or mesh.count == coarse.count:
                why = f"{mesh.count:,} elements would be needed next (max_elements)"
                return self._stopped(optimum, errors, why)
            if self._effort.iterations > self._effort.patience:
                return self._stopped(optimum, errors, "it made slow progress")
            try:
                optimum = self._solve_on(mesh, optimum)
            except SolveError as error:
                if error.reason not in ("failed", "not a number", "iteration limit"):
                    raise
                return self._stopped(optimum, errors, f"the solve on {mesh.count} elements failed ({error})")
        return self._stopped(optimum, estimate(optimum.plan), f"{MOST_PASSES} passes were not enough")

    def _backed_off(self, optimum: Optimum, errors: Estimate, target: float) -> tuple[Optimum, Estimate]:
        """Meet the constraints with margins instead of elements, if all else is met and they are cheap."""
        collocation = optimum.collocation
        first = optimum.plan.objective
        unchanged = (optimum, errors)
        # The true optimum lies between the objectives without and with the margins.
        allowed = self._tolerance * errors.objective_size / 2
        for _ in range(MOST_BACK_OFFS):
            others = max(self._state_weight * errors.dynamics.max(), errors.integral_error)
            if others > 2 * target or errors.constraints.max() <= target:
                break
            margins = Margins(collocation, errors)
            if not 0 < margins.cost(optimum.iterate) <= allowed - abs(optimum.plan.objective - first):
                break
            margins.apply()
            try:
                scale = collocation.scale
                safer = find_optimum(collocation, [], self._effort, scale=scale, warm=optimum.iterate)
            except SolveError as error:
                if error.reason in FINAL:
                    raise
                break
            if abs(safer.plan.objective - first) > allowed:
                break
            optimum = replace(safer, caveat=optimum.caveat)
            errors = estimate(safer.plan)
            self._report(optimum, errors)
        return (optimum, errors) if errors.constraints.max() <= target else unchanged

    def _solve_on(self, mesh: Mesh, optimum: Optimum) -> Optimum:
        scenario, previous = optimum.collocation.scenario, optimum.plan
        if scenario.horizon.free:
            scenario = replace(scenario, horizon=replace(scenario.horizon, end=mesh.edges[-1]))
        return self.solve(scenario, mesh, lambda: [previous.points], previous.scale)

    def _parts(self, optimum: Optimum, errors: Estimate, target: float, settled: bool) -> Array:
        """Into how many parts each element should be cut."""
        excess = np.maximum(self._state_weight * errors.dynamics, errors.constraints) / target
        # An element near the target is cut with the rest, since the next solve could push it over.
        excess *= 2 if excess.max() > 1 else 1
        parts = np.clip(np.ceil(excess ** (1 / max(self._basis.points - 1, 1))), 1, MOST_PARTS).astype(int)
        wanted = self._mispriced(optimum, errors, target)
        if errors.integral_error > target:
            wanted |= all_but(errors.integrals, errors.integrals.sum() * target / errors.integral_error / 2)
        if not settled:
            wanted |= all_but(errors.roughness, errors.roughness.sum() / 10)
        return np.maximum(parts, 1 + wanted)

    def _mispriced(self, optimum: Optimum, errors: Estimate, target: float) -> Array:
        """Marks the elements whose errors in the states move the optimum.

        A simulation does not show it if they leave a limit kept with room to spare, which was paid for.
        """
        costates, points = optimum.sensitivities.costates, self._basis.points
        assert costates is not None
        shares = (costates[points::points] * errors.defects).sum(axis=1)
        allowed = target * errors.objective_size
        return all_but(np.abs(shares), allowed / 2) & (abs(shares.sum()) > allowed)

    def _faults(self, optimum: Optimum) -> str:
        try:
            return "; ".join(faults_of(verify(optimum.plan, self._tolerance)))
        except SolveError as error:
            return f"the plan breaks down ({error})"

    def _stopped(self, optimum: Optimum, errors: Estimate, why: str) -> Optimum:
        outcome = "The plan passes in simulation, but may not be the best."
        if faults := self._faults(optimum):
            outcome = f"In simulation {faults}."
        return self._falling_short(optimum, f"{why}. Estimated errors: {errors}. {outcome}")

    def _falling_short(self, optimum: Optimum, why: str) -> Optimum:
        elements = optimum.collocation.layout.mesh.count
        caveat = f"The tolerance of {self._tolerance:g} could not be confirmed on {elements} elements: {why}"
        return replace(optimum, caveat=f"{caveat} {optimum.caveat}".strip(), is_confirmed=False)

    def _report(self, optimum: Optimum, errors: Estimate) -> None:
        count = optimum.collocation.layout.mesh.count
        self._effort.report(f"{count} elements: objective {optimum.plan.objective:.9g}; errors in {errors}")
