"""Solves a problem with jumps or corners, on which IPOPT would stall or be blind, by smoothing them."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import casadi as ca

from ocp.errors import SolveError
from ocp.methods.radau.search.optimum import HALTING, Optimum, RoundingError
from ocp.methods.rough.survey import Survey
from ocp.methods.start import Guess
from ocp.results import Yardstick, faults_beside_objective, verify
from ocp.solvers import Effort
from ocp.statement import Formulation, Scenario

# The last argument says whether a rough answer, on the first mesh, will do.
Solve = Callable[[Formulation, Scenario, Guess, bool], Optimum]

STALLED = 300  # iterations
OF_JUMPS = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5)  # shares of a gap's range
OF_CORNERS = (0.3, 0.03, 3e-3, 3e-4, 3e-5)
MARGINS = (3e-5, 1e-3)  # of a gap's range, by which a plan keeps to one side of a jump
MISLED = 0.01  # by how much the true objective may be worse than the smooth one
SMALL = 3000  # variables
SHARP = 5e-3  # a smoothing that is worth a finer mesh
MOST_MOVES = 8  # of the mesh, at one smoothing
ON_A_FIXED_MESH = (
    "A state crosses a jump, and a fixed mesh may hold that crossing far from its best time. Let the mesh be "
    "refined, as p.solve() does, or use ocp.MixedInteger or ocp.DynamicProgramming."
)
SEEING = "ocp.MixedInteger sees jumps in a linear problem, and ocp.DynamicProgramming in a small one."


class Continuation:
    """Each plan is judged on the `true` formulation, and in simulation if it `is_verified`."""

    def __init__(
        self,
        true: Formulation,
        survey: Survey,
        solve: Solve,
        effort: Effort,
        tolerance: float,
        is_verified: bool,
    ) -> None:
        self._true, self._survey, self._solve, self._effort = true, survey, solve, effort
        self._tolerance, self._is_verified = tolerance, is_verified

    def optimum(self, scenario: Scenario, guess: Guess) -> Optimum:
        survey = self._survey
        tidy = survey.formulation
        scenario = scenario.on(tidy.dae)
        if not (survey.jumps or survey.has_corners):
            return self._restated(self._solve(tidy, scenario, guess, False))
        plain = failure = None
        try:
            with self._impatiently():
                plain = self._restated(self._solve(tidy, scenario, guess, False))
        except SolveError as error:
            if error.reason in HALTING:
                raise self._named(error) from None
            if isinstance(error, RoundingError) and not survey.jumps:  # the relaxation did not stall
                raise
            failure = error
        if (
            plain
            and plain.is_confirmed
            and len(survey.jumps) == len(survey.blind)
            and not self._is_on_a_plateau(plain, scenario, guess)
        ):
            return self._warned(plain, survey.blind)
        smoothed = self._smoothed(scenario, guess, OF_JUMPS if survey.jumps else OF_CORNERS)
        if survey.jumps and guess.run and self._is_verified:
            # A wide smoothing forgets which side of a jump the guess was on.
            sharp = self._smoothed(scenario, guess, [share for share in OF_JUMPS if share <= SHARP])
            smoothed = self._better(smoothed, sharp) if sharp else smoothed
        if smoothed and not survey.jumps:
            # Unless the optimum lies on a corner, IPOPT reaches it from this near.
            exact = self._attempt(tidy, scenario, Guess(run=smoothed.plan), False)
            if exact and exact.is_confirmed and self._gain(smoothed, exact) < self._tolerance / 5:
                return self._restated(exact)
        if smoothed and smoothed.is_confirmed:
            is_worse = plain and plain.is_confirmed and self._gain(smoothed, plain) < self._tolerance / 5
            best = plain if plain and is_worse and self._holds(plain) else smoothed
            unseen = survey.left_open(best.plan) or self._better_beyond(best, scenario)
            if not (unseen or self._is_verified) and survey.passages(best.plan, SHARP).size:
                return replace(best, caveat=f"{ON_A_FIXED_MESH} {best.caveat}".strip())
            return self._warned(best, unseen)
        if plain and not plain.is_confirmed and not survey.jumps:  # it may only have needed patience
            plain = self._attempt(tidy, scenario, Guess(run=plain.plan), False, is_patient=True) or plain
            plain = self._restated(plain)
        if found := plain or smoothed:
            return self._warned(found, survey.jumps)
        assert failure
        if failure.reason == "iteration limit" and self._effort.max_iterations > STALLED and not survey.jumps:
            try:
                return self._restated(self._solve(tidy, scenario, guess, False))
            except SolveError as error:
                failure = error
        raise self._named(failure)

    def _is_on_a_plateau(self, plain: Optimum, scenario: Scenario, guess: Guess) -> bool:
        """Beyond a corner all may be flat. Widely smoothed it slopes, and a far better plan may show."""
        is_cheap = plain.collocation.program.shape[1] <= SMALL and not self._true.dae.switching
        if not (self._is_verified and is_cheap and self._survey.has_corners):
            return False
        wide = self._attempt(self._survey.smoothed(OF_CORNERS[0]), scenario, guess, True)
        if not wide:
            return False
        exact = self._attempt(self._survey.formulation, scenario, Guess(run=wide.plan), True)
        return exact is not None and self._gain(exact, plain) > MISLED

    def _better_beyond(self, best: Optimum, scenario: Scenario) -> list[ca.SX]:
        """The first jump whose other side would loosen a limit or an equation enough to matter, if any."""
        for node, other_side in self._survey.beyond(best.plan) if self._survey.jumps else ():
            found = self._attempt(other_side, scenario, Guess(run=best.plan), True)
            if found and self._gain(found, best) > MISLED:
                return [node]
        return []

    def _smoothed(self, scenario: Scenario, guess: Guess, shares: Sequence[float]) -> Optimum | None:
        """Ever less smooth, for as long as that improves the true objective."""
        survey = self._survey
        best = last = wide = None
        tried: list[dict[int, bool]] = [{}]
        for share in shares:
            found = self._stage(share, scenario, guess)
            if not found:
                continue  # a wide margin at each jump may leave no plan
            guess = Guess(run=found.plan)
            # A plan that stays on one side of a jump would only creep towards it, or slip over.
            sides = survey.sides_kept(found.plan) if survey.jumps else {}
            if len(sides) == len(survey.jumps) or share <= SHARP:
                if sides not in tried and (
                    exact := self._confined(min(share, SHARP), sides, scenario, guess)
                ):
                    best = self._better(best, exact)
                tried.append(sides)
            if share > SHARP:
                if survey.jumps and self._is_verified and (judged := self._judged(found)).is_confirmed:
                    wide = self._better(wide, judged)
                continue
            judged = self._judged(found)
            best = self._better(best, judged)
            is_done = last is not None and self._gain(judged, last) <= self._tolerance
            if survey.jumps:
                is_done |= best is not judged and len(sides) == len(survey.jumps)
            else:
                is_done |= abs(self._gain(found, judged)) <= self._tolerance / 10
            if is_done and best.is_confirmed:
                break
            last = judged
        return self._better(best, wide) if wide else best

    def _stage(self, share: float, scenario: Scenario, guess: Guess) -> Optimum | None:
        """One smoothing. The fine part of the mesh follows each crossing for as long as moving that gains."""
        smooth = self._survey.smoothed(share)
        best = None
        for _ in range(MOST_MOVES):
            run = best.plan if best else guess.run
            if not (self._is_verified and run and run.dae.symbols is smooth.dae.symbols):
                break
            if not (edges := self._survey.passages(run, share)).size:
                break
            found = self._attempt(smooth, scenario, Guess(run=run, edges=edges), True)
            if not found or (best and not self._gain(found, best) > self._tolerance):
                break
            best = found
        if best and share > SHARP:
            return best
        if best:
            guess = Guess(run=best.plan, edges=self._survey.passages(best.plan, share))
        return self._attempt(smooth, scenario, guess, share > SHARP)

    def _confined(
        self, share: float, sides: dict[int, bool], scenario: Scenario, guess: Guess
    ) -> Optimum | None:
        for margin in MARGINS:
            found = self._attempt(self._survey.confined(share, sides, margin), scenario, guess, False)
            if not found or (found := self._judged(found)).is_confirmed:
                break
        return found

    def _attempt(
        self, smooth: Formulation, scenario: Scenario, guess: Guess, is_rough: bool, is_patient: bool = False
    ) -> Optimum | None:
        try:
            with contextlib.nullcontext() if is_patient else self._impatiently():
                return self._solve(smooth, scenario.on(smooth.dae), guess, is_rough)
        except SolveError as error:
            if error.reason in HALTING:
                raise self._named(error) from None
            return None

    def _better(self, first: Optimum | None, second: Optimum) -> Optimum:
        if first is None:
            return second
        if first.is_confirmed != second.is_confirmed:
            return first if first.is_confirmed else second
        return second if self._gain(second, first) > 0 else first

    def _judged(self, found: Optimum) -> Optimum:
        """With its true objective. It is confirmed if the smoothing misled neither about that nor a limit."""
        plan = found.plan.judged_on(self._true)
        faults: list[str] = []
        if self._is_verified:
            try:
                report = verify(plan, self._tolerance)
                faults = faults_beside_objective(report)
                plan = plan if report.ok else plan.restated(self._true, report.objective)
            except SolveError as error:
                faults = [f"the plan breaks down ({error})"]
        judged = replace(found, plan=plan, caveat=found.caveat if found.is_confirmed else "", bound=None)
        if faults:
            judged = replace(judged, caveat=f"In simulation {'; '.join(faults)}.")
        return replace(judged, is_confirmed=not faults and self._gain(found, judged) <= MISLED)

    def _gain(self, optimum: Optimum, over: Optimum) -> float:
        """Relative to the objective's size."""
        size = Yardstick(over.plan).of_objective(over.plan.formulation.stated, over.plan.objective)
        return self._true.sign * (over.plan.objective - optimum.plan.objective) / size

    def _holds(self, optimum: Optimum) -> bool:
        return not self._is_verified or verify(optimum.plan, self._tolerance).ok

    def _restated(self, optimum: Optimum) -> Optimum:
        if self._survey.formulation is self._true:
            return optimum
        return replace(
            optimum, plan=optimum.plan.judged_on(self._true).restated(self._true, optimum.plan.objective)
        )

    def _warned(self, optimum: Optimum, unseen: list[ca.SX]) -> Optimum:
        if not unseen:
            return optimum
        caveat = (
            f"Collocation cannot see past the jump of {self._survey.named(unseen)}, so a far better plan may "
            f"exist. Use a control with binary=True or integer=True in its place. {SEEING}"
        )
        return replace(optimum, caveat=f"{caveat} {optimum.caveat}".strip(), bound=None)

    def _named(self, error: SolveError) -> SolveError:
        if self._survey.jumps and error.reason != "interrupted":
            cause = f"The problem jumps at {self._survey.named(self._survey.jumps)}, which may be the cause."
            error.args = (f"{error}\n{cause} {SEEING}", *error.args[1:])
        return error

    @contextlib.contextmanager
    def _impatiently(self) -> Iterator[None]:
        self._effort.patience = self._effort.iterations + 2 * STALLED
        try:
            with self._effort.limited_to(STALLED):
                yield
        finally:
            self._effort.patience = math.inf
