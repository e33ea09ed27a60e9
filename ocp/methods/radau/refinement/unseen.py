"""Finds the elements within which an input does something that the nodes do not see.

A limit that is broken between the nodes shows in the error estimate. A chance that is missed there, such as
a short dip of a price while the plant is off, leaves no trace in the plan.
"""

import casadi as ca
import numpy as np

from ocp.methods.radau.solving.collocation import Collocation
from ocp.results import Plan
from ocp.signals import locate, merge_times, spread_over
from ocp.support.checks import Array
from ocp.symbolic import calls, stack

SEEN_WITHIN = 0.05  # of an input's range
FRACTIONS = np.array([0.01, 0.5, 0.99])  # of each smooth piece


def unseen_inputs(collocation: Collocation, plan: Plan, binding: list[tuple[ca.SX, Array]]) -> Array:
    """Marks those elements. `binding` holds each limit's expression, and the elements where it is reached."""
    dae, basis = plan.dae, collocation.layout.basis
    edges = plan.path.edges
    marked = np.zeros(len(edges) - 1, dtype=bool)
    varying = {index: signal for index, signal in plan.scenario.signals.items() if signal.degree}
    if not varying:
        return marked
    everywhere = _sources_of_slopes(collocation)
    limits = [(dae.sources(expr), elements) for expr, elements in binding]
    for index, signal in varying.items():
        times = spread_over(merge_times(edges[0], edges[-1], edges, signal.edges), FRACTIONS).ravel()
        element = locate(edges, times)[0]
        at_nodes = signal(basis.quadrature(edges)[0]).reshape(-1, basis.points)
        weights = basis.algebraic((times - edges[element]) / np.diff(edges)[element])
        values = signal(times)[:, 0]
        misfit = np.abs(values - (weights * at_nodes[element]).sum(axis=1))
        is_unseen = (
            np.bincount(element, misfit > SEEN_WITHIN * max(np.ptp(values), 1e-6 * abs(values[0]))) > 0
        )
        matters = np.any([elements for sources, elements in limits if index in sources], axis=0)
        marked |= is_unseen & (matters | (index in everywhere))
    return marked


def _sources_of_slopes(collocation: Collocation) -> Array:
    """The symbols that change what a move of the plan does or costs. One that is merely added does not."""
    formulation, dae = collocation.formulation, collocation.dae
    stated = stack([formulation.stated, *(constraint.excess for constraint in formulation.constraints)])
    integrands = [
        dae.reduce(f.expr) for f in formulation.functionals.found_in(stated) if f.kind == "integral"
    ]
    if dae.externals:  # their slopes are hidden
        return dae.sources(stack([dae.ode, *integrands]))
    effects = collocation.layout.explicit.substituted(stack([dae.ode, dae.algebraic, *integrands]))
    return dae.sources(calls.jacobian(effects, dae.part(dae.moving)))
