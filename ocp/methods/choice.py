"""Picks a method for a problem that names none."""

import logging

import numpy as np

from ocp.methods.dynamic.method import ON_OFF_STEPS, DynamicProgramming
from ocp.methods.genetic.method import Genetic
from ocp.methods.interface import Method
from ocp.methods.mixed_integer.method import MixedInteger, is_linear
from ocp.methods.radau.method import Radau
from ocp.methods.rough.convexity import Convexity
from ocp.methods.rough.survey import Survey
from ocp.methods.rough.tidying import tidied
from ocp.methods.shooting import Shooting
from ocp.methods.stepping.stages import carried_start
from ocp.methods.stepping.terms import Terms
from ocp.methods.teams import FEW_CONTROLS, FEW_STATES, ForContinuous, OrElse, RadauFirst, Scouted, is_small
from ocp.results import DEFAULT_TOLERANCE
from ocp.statement import Formulation, Scenario
from ocp.support.interrupts import heeding_ctrl_c

FEWER_STEPS = (96, 288)


@heeding_ctrl_c()
def choose_method(formulation: Formulation, scenario: Scenario) -> Method:
    method, why = _choice(formulation, scenario)
    logging.getLogger("ocp").info("Solving by %r: %s.", method, why)
    return method


def _for_continuous_controls(formulation: Formulation, scenario: Scenario) -> tuple[Method, str]:
    dae = formulation.dae
    if dae.externals:
        return Radau(), "the controls are continuous"
    survey = Survey(tidied(formulation), scenario)
    convexity = Convexity(survey.formulation)
    if (survey.jumps or convexity.concave(scenario)) and is_linear(formulation, scenario):
        exact = MixedInteger(gap=DEFAULT_TOLERANCE) if survey.jumps else ForContinuous()
        return OrElse(exact, Radau()), "the problem is linear piece by piece, but not convex"
    if survey.jumps and is_small(dae):
        if survey.blind:
            return OrElse(DynamicProgramming(), Radau()), "a small problem rounds what it chooses"
        return Scouted(), "a small problem jumps"
    concave_limits = Convexity(survey.formulation, of_limits=True).concave(scenario)
    has_valleys = bool(survey.has_corners or survey.has_branches or survey.bent_down or concave_limits)
    # A controller's later windows may hold other prices.
    is_plain = convexity.is_sure and not (dae.exclusions or dae.free.size or has_valleys)
    return Radau() if is_plain else RadauFirst(has_valleys, survey.bent_down), "the controls are continuous"


def _choice(formulation: Formulation, scenario: Scenario) -> tuple[Method, str]:
    dae = formulation.dae
    if dae.is_stepped:
        return Shooting(), "the model holds a Co-Simulation FMU"
    if scenario.horizon.free:
        return Radau(), "the horizon is free"
    if not (dae.switching or formulation.setpoints):
        return _for_continuous_controls(formulation, scenario)
    terms = Terms(formulation, ~np.isnan(carried_start(scenario)))
    linear = is_linear(formulation, scenario)
    if formulation.setpoints:
        return MixedInteger() if linear else Genetic(), "a control follows set-points"
    # Branch and bound is slow to hold a band by switching, and a grid is poor at sums and equalities.
    is_switched = 0 < len(dae.x) <= FEW_STATES and len(dae.u) == len(dae.switching) <= FEW_CONTROLS
    is_plain = terms.known_start.all() and len(terms.tallies) == len(terms.peaks)
    stated = [row.constraint for row in terms.limits if row.constraint]
    has_equality = any(constraint.equal and constraint.kind != "initial" for constraint in stated)
    if is_switched and is_plain and not has_equality and terms.symbols.is_linear:
        first = DynamicProgramming()
        second = DynamicProgramming(4 * ON_OFF_STEPS)
        why = "a few linear states are driven by on/off controls alone"
        if any(rule.has_memory for rule in scenario.switching.values()):
            return OrElse(first, second, [DynamicProgramming(steps) for steps in FEWER_STEPS]), why
        return OrElse(first, second), why
    if linear:
        return OrElse(MixedInteger(), Radau()), "the problem is linear, with on/off controls"
    return Radau(), "the problem is nonlinear, with on/off controls"
