"""Turns relaxed on/off controls into whole ones that keep their dwell times and, if possible, the limits."""

import copy
import math
from dataclasses import replace

import numpy as np

from ocp.errors import ModelError
from ocp.methods.dynamic.grid import Grid
from ocp.methods.start import Guess
from ocp.methods.stepping.beam import Beam, Best
from ocp.methods.stepping.method import Found, Search, SteppedMethod
from ocp.methods.stepping.stages import Stages
from ocp.methods.stepping.terms import Terms
from ocp.results import Plan
from ocp.solvers import Effort
from ocp.statement import Dae, Formulation, Functionals, Model, Scenario
from ocp.support.checks import Array
from ocp.symbolic import stack

PATHS = 200
PATHS_WITH_MEMORY = 1000
MOST_CHOICES = 2**8
FEW_STATES = 4


class Repair(SteppedMethod):
    """Of the plans that keep to the limits in simulation, those whose on-time follows a `relaxed` one's."""

    def __init__(self, relaxed: Plan, steps: Array, effort: Effort) -> None:
        super().__init__(list(steps), "exact")
        self._relaxed, self._edges, self._effort = relaxed, steps, effort

    def _check_reach(self, terms: Terms) -> None:
        dae = terms.dae
        if math.prod(dae.upper[index] - dae.lower[index] + 1 for index in dae.switching) > MOST_CHOICES:
            raise ModelError(f"A repair takes up to {MOST_CHOICES} choices in a step.")

    def _search(self, search: Search) -> Found:
        stages = search.stages
        start = self._relaxed.table[0, stages.terms.symbols.carried]
        start = np.where(np.isnan(stages.start), start, stages.start)
        best = _follow(stages, start, _held(self._relaxed, self._edges), effort=self._effort)
        return Found(start, best.controls, 1, best.total)

    def switches(self, scenario: Scenario, keeps_soft: bool = False) -> Array:
        """The on/off controls, [step, control], with the others held where the relaxation had them.

        Limits that no on/off control can affect are left to the solve that follows. So are the soft ones,
        unless it `keeps_soft`.
        """
        whole, dae = self._relaxed.formulation, scenario.dae
        affected = _affected(dae)
        formulation = copy.copy(whole)
        sources = [(c, dae.sources(whole.opened(c.excess))) for c in whole.constraints if not c.equal]
        formulation.constraints = [c for c, own in sources if np.isin(own, affected).any()]
        if keeps_soft:
            formulation.constraints = [replace(c, soft=None) for c in formulation.constraints]
        terms = self._read(formulation, scenario)
        plan = self._attempt(terms, scenario, self._edges, Guess(), Effort()).plan
        return _held(plan, self._edges)[:, np.isin(dae.u, list(dae.switching))]


def rounded(relaxed: Plan, steps: Array, keeps_sum: bool) -> Array:
    """The on/off controls, [step, control], each on its own and with no regard for the limits.

    Unless it `keeps_sum`, each step goes to the nearer value, as far as the dwell times allow.
    """
    whole = relaxed.dae
    columns = []
    alone = Model()
    alone.control("on", binary=True)
    dae = Dae(alone)
    terms = Terms(Formulation(dae, stack([0]), 1, [], Functionals()), np.empty(0, dtype=bool))
    for index, rule in relaxed.scenario.switching.items():
        dae.lower[0] = whole.lower[index]
        dae.upper[0] = whole.upper[index]
        scenario = Scenario(dae, relaxed.horizon, {}, dae.value, carried_over={0: rule})
        stages = Stages(terms, scenario, steps, np.empty(0), euler=True)
        with np.errstate(all="ignore"):
            own = _held(relaxed, steps)[:, [index - whole.u[0]]]
            columns.append(_follow(stages, np.empty(0), own, keeps_sum).controls)
    return np.hstack(columns)


def _follow(
    stages: Stages, start: Array, relaxed: Array, keeps_sum: bool = True, effort: Effort | None = None
) -> Best:
    """Keep the summed lead of each on/off control over its relaxed values small.

    That bounds the states' distance from the relaxed ones (Sager, Bock and Diehl, 2012).
    """
    dae = stages.dae
    lengths = np.diff(stages.timeline.steps)
    binary = np.isin(dae.u, list(dae.switching))
    lower = dae.lower[dae.u][binary]
    upper = dae.upper[dae.u][binary]
    switches = Grid([np.arange(low, high + 1) for low, high in zip(lower, upper, strict=True)]).points

    def options(step: int) -> Array:
        controls = np.repeat(relaxed[step, :, None], switches.shape[1], axis=1)
        controls[binary] = switches
        return controls

    def note(step: int, notes: Array, controls: Array) -> Array:
        if effort:
            effort.check("The repair of the rounded plan")
        leads = keeps_sum * notes[1:] + lengths[step] * (controls - relaxed[step, :, None])[binary]
        return np.vstack([notes[0] + lengths[step] * (leads**2).sum(axis=0), leads])

    def judge(step: int, states: Array, cost: Array, tallies: Array, notes: Array) -> tuple[Array, Array]:
        few = stages.terms.limits and len(states) <= FEW_STATES
        return np.vstack([notes[1:], states]) if few else notes[1:], notes[0]

    has_memory = any(rule.has_memory for rule in stages.scenario.switching.values())
    paths = PATHS_WITH_MEMORY if has_memory else PATHS
    stages.check_candidates(2 * paths * switches.shape[1], "Use fewer on/off controls.")
    beam = Beam(stages, options, paths)
    return beam.run(start[:, None], judge, note=note, notes=1 + len(switches))


def _held(plan: Plan, edges: Array) -> Array:
    return plan.points((edges[:-1] + edges[1:]) / 2)[:, plan.dae.u]


def _affected(dae: Dae) -> Array:
    """The on/off controls, and the states that they move."""
    drivers = [set(dae.sources(dae.ode[state]).tolist()) for state in dae.x.tolist()]
    found = set(dae.switching)
    while more := {state for state, own in enumerate(drivers) if own & found} - found:
        found |= more
    return np.array(sorted(found))
