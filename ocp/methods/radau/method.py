"""The options of Radau collocation, and the order of its steps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ocp.errors import ModelError, SolveError
from ocp.methods.interface import Method, Task, Window, origin_for, parts_of
from ocp.methods.mesh import Mesh
from ocp.methods.radau.refinement.estimate import estimate
from ocp.methods.radau.refinement.passes import Refinement
from ocp.methods.radau.rounding.on_off import whole_plan
from ocp.methods.radau.search.bounding import bounded, doubted
from ocp.methods.radau.search.continuation import Continuation
from ocp.methods.radau.search.descent import DESCENDED, refined_or_descended
from ocp.methods.radau.search.guards import guards_kept, solve_guarded
from ocp.methods.radau.search.guess import first_guesses
from ocp.methods.radau.search.optimum import Optimum, RoundingError, find_optimum
from ocp.methods.radau.search.overshoot import overshoots
from ocp.methods.radau.sliding import Sliding
from ocp.methods.radau.solving.collocation import Collocation, check_size
from ocp.methods.radau.transcription.basis import Basis
from ocp.methods.rough.convexity import Convexity
from ocp.methods.rough.survey import Survey
from ocp.methods.rough.tidying import tidied
from ocp.methods.start import Guess, check_start
from ocp.methods.steps import step_edges
from ocp.results import DEFAULT_TOLERANCE, Origin, Solution
from ocp.signals import Time
from ocp.solvers import USUAL_ITERATIONS, Effort, read_time_limit
from ocp.statement import Formulation, Scenario
from ocp.support.checks import choice, is_number, number, spellchecked, whole_number
from ocp.support.settled import Settled

FIRST_ELEMENTS = 40
MOST_ELEMENTS = 1_000_000
ON_OFF_ELEMENTS = 300
MOST_ON_OFF_ELEMENTS = 2500


class Radau(Settled, Method):
    """Direct collocation on Radau points, solved to a local optimum by IPOPT.

    `elements` is a count, or a list of boundaries: fractions from 0 to 1, or times from the horizon's
    start to its end. Every jump of an input becomes a boundary too. Each element has `points` nodes, from
    1 to 9. `controls` are "polynomial", free at each node; "bounded", polynomials that keep to their limits
    between the nodes too; or "constant" over each element.

    With `elements` alone, the mesh is fixed and limits hold at the nodes: check the answer with `verify()`.
    With a relative `tolerance`, or with neither (then it is 1e-3), the mesh is refined, up to
    `max_elements`, until the answer passes `verify(tolerance)`; otherwise a `ResultWarning` says why not.

    On/off and integer controls are relaxed and rounded, with all controls held over each element, and the
    plan is improved by mixed-integer programs on its linearisation. It passes `verify()` or the solve raises;
    `stats.bound` is the relaxation's objective.

    `max_iterations` limits each run of IPOPT, and `time_limit` the whole solve, in seconds. `verbose`
    prints progress. `ipopt` passes options on to IPOPT, which sees the scaled program.
    """

    @spellchecked
    def __init__(
        self,
        elements: int | Iterable[Time] | None = None,
        points: int = 3,
        controls: str = "polynomial",
        tolerance: float | None = None,
        *,
        max_elements: int = 10_000,
        max_iterations: int = USUAL_ITERATIONS,
        time_limit: float | None = None,
        verbose: bool = False,
        ipopt: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(elements, Iterable) and not isinstance(elements, str):
            elements = list(elements)
            whole_number(len(elements), "The count of element boundaries", 2, MOST_ELEMENTS)
        elif elements is not None:
            elements = whole_number(elements, "`elements`", 1, MOST_ELEMENTS)
        if tolerance is not None:
            tolerance = number(tolerance, "`tolerance`", least=1e-9, most=0.1)
        if not isinstance(ipopt, Mapping | None):
            raise ModelError(f"`ipopt` must be a dictionary of IPOPT's options; got {ipopt!r:.60}.")
        self._tolerance = tolerance
        self._refines = elements is None or tolerance is not None
        self._controls = choice(controls, "`controls`", ("polynomial", "bounded", "constant"))
        self._basis = Basis(
            whole_number(points, "`points`", 1, 9), controls == "constant", controls == "bounded"
        )
        self._most_elements = whole_number(max_elements, "`max_elements`", 1, MOST_ELEMENTS)
        self._is_default = elements is None
        self._elements: Any = min(FIRST_ELEMENTS, self._most_elements) if elements is None else elements
        iterations = whole_number(max_iterations, "`max_iterations`", 1, 10**9)
        self._effort = partial(
            Effort, read_time_limit(time_limit), iterations, bool(verbose), dict(ipopt or {})
        )

    def __repr__(self) -> str:
        elements = self._elements if is_number(self._elements) else f"[{len(self._elements)} boundaries]"
        elements = None if self._refines and not self._tolerance else elements
        controls = self._controls
        return f"Radau({elements=!s}, points={self._basis.points}, {controls=}, tolerance={self._tolerance})"

    def solve(self, task: Task) -> Solution:
        formulation, scenario = parts_of(task)
        _check_reach(formulation)
        effort = self._effort()
        if task.window:
            return self._in_window(task, task.window, effort).solution(effort, Origin(self, scenario))
        survey = Survey(tidied(formulation), scenario)
        is_verified = self._refines or bool(formulation.dae.switching)
        solve = partial(self._on_a_mesh, effort)
        continuation = Continuation(
            formulation, survey, solve, effort, self._tolerance or DEFAULT_TOLERANCE, is_verified
        )
        optimum = continuation.optimum(scenario, task.guess)
        is_own = optimum.collocation.dae is formulation.dae and optimum.iterate.detail != DESCENDED
        if formulation.dae.switching or survey.jumps or not is_own:
            return self._deliver(optimum, effort, origin_for(task, self, optimum.plan))
        return self._deliver(optimum, effort, self._origin(optimum, scenario))

    def _in_window(self, task: Task, window: Window, effort: Effort) -> Optimum:
        formulation, scenario = parts_of(task)

        def examined() -> tuple[Survey, Convexity, dict[Formulation, Sliding]]:
            tidy = tidied(formulation)
            return Survey(tidy, scenario), Convexity(tidy), {}

        survey, convexity, slidings = window.kept(self, examined)
        edges = window.steps(None if self._is_default else self._elements, scenario.horizon)

        def solve(own: Formulation, scenario: Scenario, guess: Guess, _: bool) -> Optimum:
            sliding = Sliding(own, Basis(self._basis.points, held=True))
            if survey.keeps(own):
                sliding = slidings.setdefault(own, sliding)
            return sliding(scenario, edges, guess, effort)

        continuation = Continuation(formulation, survey, solve, effort, DEFAULT_TOLERANCE, False)
        return doubted(continuation.optimum(scenario, task.guess), convexity.concave(scenario))

    def _mesh(self, elements: Any, formulation: Formulation, scenario: Scenario) -> Mesh:
        return Mesh.create(elements, formulation, scenario)

    def _on_a_mesh(
        self, effort: Effort, formulation: Formulation, scenario: Scenario, guess: Guess, is_rough: bool
    ) -> Optimum:
        if formulation.dae.switching:
            return self._on_off(formulation, scenario, guess, effort, is_rough)
        count = self._elements if is_number(self._elements) else len(self._elements)
        check_size(formulation, max(count, len(np.unique(scenario.jumps))), self._basis.points)
        check_start(formulation, scenario)
        mesh = self._mesh(self._elements, formulation, scenario)
        with effort.catching_ctrl_c():
            solve = partial(self._optimum, scenario, mesh, effort, is_rough=is_rough)
            return solve_guarded(formulation, solve, guess, self._refines and not is_rough)

    def _optimum(
        self,
        scenario: Scenario,
        mesh: Mesh,
        effort: Effort,
        formulation: Formulation,
        guess: Guess,
        is_rough: bool = False,
    ) -> Optimum:
        guesses = partial(first_guesses, scenario, mesh, guess)
        scale = guess.run.scale if guess.run and guess.edges is not None else None
        if not self._refines:
            collocation = Collocation(formulation, scenario, mesh, self._basis, effort)
            return find_optimum(collocation, guesses(), effort, scale=scale)
        refinement = self._refinement(formulation, effort)
        if mesh.count + len(scenario.bend_times) <= self._most_elements and not scenario.horizon.free:
            mesh = mesh.including(scenario.bend_times)
        if guess.edges is not None and not scenario.horizon.free:
            mesh = mesh.including(guess.edges[: self._most_elements - mesh.count])
        first = partial(refinement.solve, scenario, mesh, guesses, scale)
        if is_rough:
            return first()
        tolerance = self._tolerance or DEFAULT_TOLERANCE
        return refined_or_descended(formulation, scenario, guess, first, refinement.refine, tolerance, effort)

    def _refinement(self, formulation: Formulation, effort: Effort) -> Refinement:
        return Refinement(formulation, self._basis, self._tolerance, self._most_elements, effort)

    def _on_off(
        self, formulation: Formulation, scenario: Scenario, guess: Guess, effort: Effort, is_rough: bool
    ) -> Optimum:
        if scenario.horizon.free:
            raise ModelError("On/off controls need a fixed horizon.")
        check_start(formulation, scenario)
        usual = list(step_edges(None, ON_OFF_ELEMENTS, formulation, scenario))
        mesh = self._mesh(usual if self._is_default else self._elements, formulation, scenario)
        while True:
            check_size(formulation, mesh.count, self._basis.points)
            collocation = Collocation(
                formulation, scenario, mesh, Basis(self._basis.points, held=True), effort
            )
            try:
                with effort.catching_ctrl_c():
                    relaxed = find_optimum(collocation, first_guesses(scenario, mesh, guess), effort)
                return (
                    relaxed if is_rough else whole_plan(relaxed, effort, self._tolerance or DEFAULT_TOLERANCE)
                )
            except RoundingError:
                if not self._refines or 2 * mesh.count > min(self._most_elements, MOST_ON_OFF_ELEMENTS):
                    raise
                mesh = mesh.divided(np.full(mesh.count, 2))
                guess = Guess(run=relaxed.plan)

    def _solve_again(self, last: Optimum, scenario: Scenario, *changes: Any) -> Solution:
        effort = self._effort()
        collocation = last.collocation
        previous = last.plan
        formulation = collocation.formulation
        layout = collocation.layout
        changed = scenario.changed(*changes)
        check_start(previous.formulation, changed)
        warm = last.iterate if collocation.transcription.fits(changed) else None
        if warm:
            collocation.load(changed)
        else:
            elements = list(layout.mesh.edges) if self._refines else self._elements
            mesh = self._mesh(elements, formulation, changed)
            collocation = Collocation(formulation, changed, mesh, layout.basis, effort)

        def guesses() -> Iterable[Any]:
            yield from first_guesses(changed, collocation.layout.mesh, Guess(run=previous))
            yield from first_guesses(changed, collocation.layout.mesh, Guess())

        with effort.catching_ctrl_c():
            try:
                optimum = find_optimum(collocation, guesses(), effort, scale=previous.scale, warm=warm)
            except SolveError as error:
                if error.reason not in ("infeasible", "unbounded", "failed"):
                    raise
                # What was idle in the last plan may have been given the scale of rounding noise.
                afresh = first_guesses(changed, collocation.layout.mesh, Guess())
                optimum = find_optimum(collocation, afresh, effort)
            if self._refines:
                refinement = self._refinement(formulation, effort)
                optimum = refinement.refine(optimum, 2 * estimate(previous).roughness.sum())
            solve = partial(self._optimum, changed, collocation.layout.mesh, effort)
            optimum = guards_kept(previous.formulation, optimum, solve, self._refines)
        return self._deliver(optimum, effort, self._origin(optimum, changed))

    def _origin(self, optimum: Optimum, scenario: Scenario) -> Origin:
        return Origin(self, scenario, partial(self._solve_again, optimum, optimum.collocation.scenario))

    def _deliver(self, optimum: Optimum, effort: Effort, origin: Origin) -> Solution:
        with effort.catching_ctrl_c():
            optimum = bounded(optimum, effort)
        if not self._refines and (overshoot := overshoots(optimum.plan)):
            optimum = replace(optimum, caveat=f"{optimum.caveat} {overshoot}".strip())
        return optimum.solution(effort, origin)


class RadauOnSteps(Radau):
    """Holds the controls between these clock times, even where an input's jump adds an element."""

    def __init__(self, edges: list[float]) -> None:
        super().__init__(edges, controls="constant")

    def _mesh(self, elements: Any, formulation: Formulation, scenario: Scenario) -> Mesh:
        return replace(super()._mesh(elements, formulation, scenario), holds=np.array(self._elements))


def _check_reach(formulation: Formulation) -> None:
    for call in formulation.dae.externals:
        if call.external.is_stepped:
            raise ModelError(
                f"{call.name!r} is a Co-Simulation FMU, which hides its equations. Use ocp.Shooting."
            )
    for step in formulation.dae.steps:
        if formulation.dae.uses(step, formulation.dae.free):
            raise ModelError(
                f"A free parameter sets the time of the switch {formulation.dae.text(step)}, "
                "and collocation "
                "cannot move a switch. Use ocp.Shooting, or a smooth step such as tanh."
            )
    formulation.refuse_setpoints("Radau")
