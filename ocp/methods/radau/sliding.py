"""Solves one window after another, on the same program for as long as it fits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocp.methods.mesh import Mesh
from ocp.methods.radau.rounding.on_off import whole_plan
from ocp.methods.radau.search.guess import first_guesses
from ocp.methods.radau.search.optimum import Optimum, find_optimum
from ocp.methods.radau.solving.collocation import Collocation, check_size
from ocp.methods.radau.transcription.basis import Basis
from ocp.methods.radau.transcription.layout import PointSource
from ocp.methods.start import Guess, check_start
from ocp.results import DEFAULT_TOLERANCE, Plan
from ocp.solvers import OBJECTIVE, Effort
from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array

MOST_FOR_SIMPLEX = 10_000  # variables
MOST_CORNERS = 2000
MISREAD = "An input has too many samples within the steps for the plan to follow. Pass its means over them."


class Sliding:
    """Collocation as MPC's planner."""

    def __init__(self, formulation: Formulation, basis: Basis) -> None:
        self._formulation, self._basis = formulation, basis
        self._built: Collocation | None = None

    def __call__(self, scenario: Scenario, edges: Array, guess: Guess, effort: Effort) -> Optimum:
        built, previous = self._built, guess.run
        check_start(self._formulation, scenario)
        mesh = Mesh(edges, edges[-1], holds=edges).including(scenario.jumps)
        # The mesh is never refined, and three nodes would misread an input that bends between them.
        corners = [signal.edges for signal in scenario.signals.values() if signal.degree == 1]
        finer = mesh.including(np.concatenate([edges, *corners]))
        is_misread = finer.count > mesh.count + MOST_CORNERS
        mesh = mesh if is_misread else finer
        if built and built.transcription.slide(mesh) and built.transcription.fits(scenario):
            built.load(scenario)
        else:
            check_size(self._formulation, mesh.count, self._basis.points)
            built = self._built = Collocation(self._formulation, scenario, mesh, self._basis, effort)
        is_own = isinstance(previous, Plan) and previous.dae.symbols is scenario.dae.symbols

        def guesses() -> Iterator[PointSource]:
            if is_own and previous:
                yield previous.points
            yield from first_guesses(scenario, mesh, Guess() if is_own else guess)

        # Options for IPOPT mean that IPOPT is wanted.
        simplex = built.program.shape[1] <= MOST_FOR_SIMPLEX and not effort.is_tuned
        with effort.catching_ctrl_c():
            scale = previous.scale if is_own and previous else None
            optimum = find_optimum(built, guesses(), effort, scale=scale, explain=False, simplex=simplex)
        if is_misread:
            optimum = replace(optimum, caveat=f"{optimum.caveat} {MISREAD}".strip())
        if scenario.dae.switching:
            return whole_plan(optimum, effort, DEFAULT_TOLERANCE)
        # The objective is at hand here, and dear to work out again.
        objective = self._formulation.sign * float(built.assembly.values(optimum.iterate.values)[OBJECTIVE])
        return replace(optimum, plan=optimum.plan.restated(self._formulation, objective))
