"""Improves a plan by linear programs around its simulation, where stiffness that comes and goes stalls IPOPT.

Buoyancy in a tank is the type: a flow that is nil one way and evens out a difference in seconds the other.
IPOPT's steps land deep on the stiff side, and coarse elements invent gains there. A simulation does neither.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ocp.errors import ModelError, SolveError
from ocp.methods.held import HeldControls
from ocp.methods.mesh import Mesh
from ocp.methods.radau.search.optimum import HALTING, Optimum
from ocp.methods.radau.search.tangent import SLACK, Step, Tangent
from ocp.methods.radau.solving.collocation import Collocation
from ocp.methods.radau.solving.multipliers import sensitivities
from ocp.methods.radau.transcription.basis import Basis
from ocp.methods.start import Guess
from ocp.results import Plan, Yardstick, plan_of, verify
from ocp.signals import Piecewise, locate, sides_of
from ocp.simulation import Run, masked
from ocp.solvers import OBJECTIVE, Effort
from ocp.statement import Formulation, Linearization, Purpose, Scenario
from ocp.support.checks import Array, finite
from ocp.support.memory import MOST_NUMBERS
from ocp.symbolic import are_affine, stack

DESCENDED = "descended"  # the detail of its answers
CRAWLING = 150  # iterations of IPOPT on one mesh
STIFF = 20  # time constants in an element
CLEARLY = 0.01  # of the objective
UNEVEN = 100  # between a state's fastest and slowest rate
FIRST_STEPS = 48
MOST_HALVINGS = 3
ELEMENTS = 384  # at least, on which the simulation is linearised
BETWEEN = np.linspace(0, 1, 17)  # the fractions of the way between two nodes at which limits are watched
FIRST_RADIUS = 0.25  # of a control's range
MOST_ITERATIONS = 40  # on one set of steps
REMAINING = 1 / 3  # of what a halving has gained, since the loss from holding is of second order
NOTHING = 1e-3  # of the gain that is worth a step
AIM = 0.5  # of the tolerance


def refined_or_descended(
    formulation: Formulation,
    scenario: Scenario,
    guess: Guess,
    first: Callable[[], Optimum],
    refine: Callable[[Optimum], Optimum],
    tolerance: float,
    effort: Effort,
) -> Optimum:
    """The `first` optimum, refined. If IPOPT crawls and the model is stiff at times, a descent instead."""
    if not _can_descend(formulation, scenario) or effort.max_iterations <= CRAWLING:
        return refine(first())
    descend = cache(partial(_descended, formulation, scenario, guess, tolerance, effort))
    try:
        with effort.limited_to(CRAWLING):
            coarse = first()
    except SolveError as error:
        if error.reason != "iteration limit":
            raise
        if _is_stiff_at_times(plan_of(error.last_iterate)) and (found := descend()):
            is_guessed = (
                guess.run or guess.signals or not np.isnan(formulation.dae.guess[formulation.dae.u]).all()
            )
            return (_from_afar(found, tolerance, effort) if is_guessed else None) or found
        coarse = first()
    if _has_one_way_flows(coarse.plan) and (other := _from_afar(coarse, tolerance, effort)):
        return other
    if not _is_stiff_at_times(coarse.plan):
        return refine(coarse)
    with effort.limited_to(CRAWLING):
        refined = refine(coarse)
    return refined if refined.is_confirmed else descend() or refine(coarse)


def _can_descend(formulation: Formulation, scenario: Scenario) -> bool:
    dae = formulation.dae
    is_bounded = dae.u.size and np.isfinite((dae.upper - dae.lower)[dae.u]).all()
    if not is_bounded or scenario.horizon.free or dae.exclusions or dae.is_ramped.any():
        return False
    return not are_affine(stack([dae.ode, dae.algebraic]), dae.part(dae.moving)).all()


def _is_stiff_at_times(plan: Plan) -> bool:
    """Whether some state follows far quicker than the elements resolve, but only in parts of the plan."""
    return _is_uneven(plan, plan.table[:: plan.path.degree], STIFF)


def _has_one_way_flows(plan: Plan) -> bool:
    """Whether the states alone, whatever the controls, decide if some state follows others quickly."""
    dae = plan.dae
    points = plan.table[:: plan.path.degree].copy()
    points[:, dae.u], points[:, dae.w] = points[:, dae.u].mean(axis=0), points[:, dae.w].mean(axis=0)
    return len(dae.x) > 1 and _is_uneven(plan, points, 1)


def _is_uneven(plan: Plan, points: Array, time_constants: float) -> bool:
    slopes = Linearization(plan.dae, plan.dae.x).derivatives(points)
    rates = np.abs(np.diagonal(slopes, axis1=1, axis2=2))
    fastest = rates.max(axis=0)
    is_quick = fastest * np.diff(plan.path.edges).max() > time_constants
    return bool((is_quick & (fastest > UNEVEN * rates.min(axis=0))).any())


def _from_afar(found: Optimum, tolerance: float, effort: Effort) -> Optimum | None:
    """A clearly better plan, if a descent from the middle of the controls' ranges leads to one.

    While a one-way flow is shut, no slope shows what opening it would gain.
    """
    formulation, scenario = found.collocation.formulation, found.collocation.scenario
    dae, sign = formulation.dae, formulation.sign
    enough = sign * found.plan.objective - CLEARLY * abs(found.plan.objective)
    middles = {
        variable.name: [
            Piecewise.constant(scenario.horizon.start, scenario.horizon.end, middle)
            for middle in (variable.lower + variable.upper) / 2
        ]
        for variable in dae.variables
        if variable.kind == "control"
    }
    other = _descended(formulation, scenario, Guess(middles), tolerance, effort, enough)
    return other if other and sign * other.plan.objective < enough else None


def _descended(
    formulation: Formulation,
    scenario: Scenario,
    guess: Guess,
    tolerance: float,
    effort: Effort,
    to_beat: float = math.inf,
) -> Optimum | None:
    """A verified plan of held controls, whose steps are halved until little more is to be gained."""
    steps = Mesh.create(FIRST_STEPS, formulation, scenario)
    last = verified = None
    for _ in range(MOST_HALVINGS + 1):
        try:
            found = _Descent(formulation, scenario, steps, guess, effort, is_rough=not last).optimum(
                AIM * tolerance
            )
        except SolveError as error:
            if error.reason in HALTING:
                raise
            break
        except ModelError:  # too large
            break
        plan = found.plan
        effort.report(f"{steps.count} steps of descent: objective {plan.objective:.9g}")
        if formulation.sign * plan.objective >= to_beat:
            break
        if last and verify(plan, tolerance):
            verified = found
            size = Yardstick(plan).of_objective(formulation.stated, plan.objective)
            if REMAINING * abs(last.objective - plan.objective) <= tolerance * size:
                return found
        last = plan
        guess = Guess(run=plan)
        steps = steps.divided(np.full(steps.count, 2))
    caveat = "The plan passes in simulation, but one on shorter steps may be better."
    return verified and replace(verified, caveat=caveat)


class _Trial(NamedTuple):
    """A simulated plan, as the program's `variables`, with its rows' values and its worst `miss`."""

    run: Run
    variables: Array
    rows: Array
    miss: float

    def merit(self, price: float) -> float:
        return float(self.rows[OBJECTIVE] + price * self.miss)


class _Descent:
    """Sequential linear programming with a trust region, on one set of steps."""

    def __init__(
        self,
        formulation: Formulation,
        scenario: Scenario,
        steps: Mesh,
        guess: Guess,
        effort: Effort,
        is_rough: bool,
    ) -> None:
        self._effort, self._is_rough = effort, is_rough
        self._purpose: Purpose = "guess" if is_rough else "trial"
        self._held = held = HeldControls("Radau", formulation, scenario, steps.edges, guess)
        parts = np.full(steps.count, math.ceil(ELEMENTS / steps.count))
        mesh = replace(steps, holds=steps.edges).divided(parts)
        self._collocation = collocation = Collocation(
            formulation, scenario, mesh, Basis(3, held=True), effort, bounds_as_rows=True
        )
        if collocation.program.shape[1] * len(held.first) > MOST_NUMBERS:
            raise SolveError("The states' slopes by the controls would exhaust the memory.")
        symbol = collocation.layout.symbol_of_column()
        counts = Counter(held.symbols.tolist())
        # A state's first column is its start.
        self._chosen = np.concatenate([np.flatnonzero(symbol == i)[:count] for i, count in counts.items()])
        self._limits = [
            rows
            for rows in collocation.transcription.rows
            if rows.slacks is None and rows.constraint.kind != "initial"
        ]
        run = held.simulate(
            np.clip(held.first, held.dae.lower[held.symbols], held.dae.upper[held.symbols]), self._purpose
        )
        self._scaling = collocation.scaling(collocation.start_from(run.points))
        self._is_limit = np.zeros(collocation.program.shape[0], dtype=bool)
        yardstick = Yardstick(run)
        for rows in self._limits:
            self._is_limit[rows.indices] = True
            sizes = yardstick.of_constraint(rows.constraint, formulation.is_path(rows.constraint))
            self._scaling.rows[rows.indices] = sizes[rows.entry]
        self._is_simulated = collocation.program.equal & ~self._is_limit
        self._first = self._trial(run)

    def optimum(self, precision: float) -> Optimum:
        """It ends when the miss, and the share of the objective that a step would gain, are within this."""
        formulation = self._held.formulation
        here = self._first
        radius = FIRST_RADIUS
        for _ in range(MOST_ITERATIONS):
            tangent = Tangent(self._collocation, self._scaling, self._chosen, self._is_limit, here.variables)
            step = tangent.step(here.variables, here.rows, radius, self._effort)
            allowed = precision * Yardstick(here.run).of_objective(formulation.stated, here.rows[OBJECTIVE])
            promised = here.merit(step.price) - step.merit
            is_kept = here.miss <= precision or self._is_rough
            if promised <= (allowed if is_kept else allowed * NOTHING):
                break
            there = self._reached(step)
            if here.merit(step.price) - there.merit(step.price) < promised / 2:
                # The same slopes, from where the step really led, correct for the limits' curvature.
                corrected = self._reached(tangent.step(there.variables, there.rows, radius, self._effort))
                there = min(there, corrected, key=lambda trial: trial.merit(step.price))
            achieved = (here.merit(step.price) - there.merit(step.price)) / promised
            if achieved > 0:
                here = there
                radius = min(1.0, radius * (2 if achieved > 0.7 else 1 if achieved > 0.25 else 0.5))
            else:
                moves = (step.answer.values - here.variables)[self._chosen] / self._scaling.columns[
                    self._chosen
                ]
                radius = np.abs(moves).max() / 4
        plan = self._held.plan(here.variables[self._chosen], here.run)
        iterate = replace(step.answer, values=here.variables, detail=DESCENDED)
        return Optimum(self._collocation, iterate, plan, sensitivities(self._collocation, iterate))

    def _reached(self, step: Step) -> _Trial:
        return self._trial(self._held.simulate(step.answer.values[self._chosen], self._purpose))

    def _trial(self, run: Run) -> _Trial:
        collocation = self._collocation
        w = collocation.variables_of(run.points)
        rows = np.where(self._is_simulated, 0, collocation.assembly.values(w))
        nodes = np.append(run.horizon.start, collocation.layout.node_times)
        between = run.points(*sides_of(nodes, BETWEEN))
        for limit in self._limits:
            constraint = limit.constraint
            if collocation.formulation.is_path(constraint) and not constraint.equal:
                excess = run.evaluate(masked(constraint.excess[limit.entry], constraint.window), between)
                rows[limit.indices] += _bulges(excess.reshape(-1, len(BETWEEN)), nodes, limit.times)
        misses = np.where(collocation.program.equal, np.abs(rows), rows) / self._scaling.rows
        return _Trial(run, w, rows, misses[self._is_limit].max(initial=SLACK))


def _bulges(excess: Array, nodes: Array, times: Array) -> Array:
    """By how much an excess, sampled between each two nodes, tops both ends on either side of these times."""
    with np.errstate(invalid="ignore"):  # outside its window it is -inf
        bulge = finite(excess.max(axis=1) - excess[:, [0, -1]].max(axis=1))
    return np.maximum(*(bulge[locate(nodes, times, after)[0]] for after in (False, True)))
