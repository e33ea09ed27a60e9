"""Picks a method for a problem that names none."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from ocp.errors import ModelError
from ocp.formulation import Formulation
from ocp.methods import Method
from ocp.methods.dynamic import DynamicProgramming
from ocp.methods.genetic import Genetic
from ocp.methods.mixed_integer.method import MixedInteger, nonlinear_part
from ocp.methods.radau import Radau
from ocp.methods.shooting import Shooting
from ocp.methods.stepping.stages import carried_start
from ocp.methods.stepping.terms import Terms
from ocp.scenario import Scenario

FEW_STATES = 3
FEW_SWITCHES = 2


def check_method(method: Any) -> None:
    if method is not None and (isinstance(method, type) or not hasattr(method, "_solve")):
        raise ModelError(f"A solve takes a method such as ocp.Radau(elements=100); got {method!r:.60}.")


def choose_method(formulation: Formulation, scenario: Scenario) -> Method:
    method, why = _choice(formulation, scenario)
    logging.getLogger("ocp").info("Solving by %s: %s.", type(method).__name__, why)
    return method


def _choice(formulation: Formulation, scenario: Scenario) -> tuple[Method, str]:
    dae = formulation.dae
    if dae.is_stepped:
        return Shooting(), "the model holds a Co-Simulation FMU"
    if not (dae.switching or formulation.setpoints) or scenario.horizon.free:
        return Radau(), "the controls are continuous"
    terms = Terms(formulation, ~np.isnan(carried_start(scenario)))
    is_linear = not nonlinear_part(terms)
    if formulation.setpoints:
        return MixedInteger() if is_linear else Genetic(), "a control follows set-points"
    # Branch and bound is slow to hold a band by switching, and a grid is poor at sums and equalities.
    is_small = 0 < len(dae.x) <= FEW_STATES and len(dae.u) == len(dae.switching) <= FEW_SWITCHES
    is_plain = terms.known_start.all() and len(terms.tallies) == len(terms.peaks)
    has_equality = any(
        row.constraint and row.constraint.equal and not row.constraint.name.startswith("initial equation")
        for row in terms.limits
    )
    if is_small and is_plain and not has_equality and terms.symbols.is_linear:
        return DynamicProgramming(), "a few linear states are driven by on/off controls alone"
    if is_linear:
        return MixedInteger(), "the problem is linear, with on/off controls"
    return Radau(), "the problem is nonlinear, with on/off controls"
