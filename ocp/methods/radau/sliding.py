"""Solves one window after another, on the same program for as long as it fits."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from ocp.checks import Array
from ocp.formulation import Formulation
from ocp.methods import Guess
from ocp.methods.mesh import Mesh
from ocp.methods.radau.basis import Basis
from ocp.methods.radau.collocation import Collocation, check_size
from ocp.methods.radau.guess import first_guesses
from ocp.methods.radau.ipopt import Effort
from ocp.methods.radau.layout import PointSource
from ocp.methods.radau.on_off import whole_plan
from ocp.methods.radau.program import OBJECTIVE
from ocp.methods.radau.search import find_optimum
from ocp.methods.start import check_start
from ocp.scenario import Scenario
from ocp.solution import Solution
from ocp.verification import DEFAULT_TOLERANCE

MOST_FOR_SIMPLEX = 10_000  # variables


class Sliding:
    """Collocation as MPC's planner."""

    def __init__(self, formulation: Formulation, basis: Basis, effort: Callable[[], Effort]) -> None:
        self._formulation, self._basis, self._effort = formulation, basis, effort
        self._built: Collocation | None = None

    def __call__(self, scenario: Scenario, edges: Array, guess: Guess) -> tuple[Solution, str]:
        effort, built, previous = self._effort(), self._built, guess.run
        check_start(self._formulation, scenario)
        mesh = Mesh(edges, edges[-1], holds=edges).including(scenario.jumps)
        if built and built.transcription.slide(mesh) and built.transcription.fits(scenario):
            built.load(scenario)
        else:
            check_size(self._formulation, mesh.count, self._basis.points)
            built = self._built = Collocation(self._formulation, scenario, mesh, self._basis, effort)
        is_own = isinstance(previous, Solution) and previous._dae.symbols is scenario.dae.symbols

        def guesses() -> Iterator[PointSource]:
            if is_own and previous:
                yield previous._points
            yield from first_guesses(scenario, mesh, Guess() if is_own else guess)

        # Options for IPOPT mean that IPOPT is wanted.
        simplex = built.program.shape[1] <= MOST_FOR_SIMPLEX and not effort.is_tuned
        with effort.catching_ctrl_c():
            scale = previous._scale if is_own and previous else None
            optimum = find_optimum(built, guesses(), effort, scale=scale, explain=False, simplex=simplex)
        solution = (
            whole_plan(optimum, effort, DEFAULT_TOLERANCE) if scenario.dae.switching else optimum.solution
        )
        if not scenario.dae.switching:  # at hand here, and dear to work out again
            solution.objective = self._formulation.sign * float(
                built.assembly.values(optimum.iterate.w)[OBJECTIVE]
            )
        solution.stats = effort.summed(solution.stats)
        return solution, optimum.caveat
