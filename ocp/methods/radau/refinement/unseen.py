"""Finds the elements within which an input does something that the nodes do not see.

A limit that is broken between the nodes shows in the error estimate. A chance that is missed there, such as
a short dip of a price while the plant is off, leaves no trace in the plan.
"""

from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np

from ocp.methods.radau.solving.collocation import Collocation
from ocp.results import Plan
from ocp.signals import locate, merge_times, spread_over
from ocp.support.checks import Array
from ocp.symbolic import TIME, Evaluator, stack, terms_of_time

SEEN_WITHIN = 0.05  # of an input's usual swing
FAINTEST = 0.02  # of its whole range
SCATTERED = np.sort(np.arange(1, 6) * 0.618034 % 1)  # within an element, in step with no period
FRACTIONS = np.array([0.01, 0.5, 0.99])  # of each smooth piece


def unseen_inputs(collocation: Collocation, plan: Plan, binding: list[tuple[ca.SX, Array]]) -> Array:
    """Marks those elements. `binding` holds each limit's expression, and the elements where it is reached."""
    dae = plan.dae
    marked = np.zeros(len(plan.path.edges) - 1, dtype=bool)
    varying = {index: signal for index, signal in plan.scenario.signals.items() if signal.degree}
    if not (varying or dae.uses(plan.formulation.everything, np.array([dae.time]))):
        return marked
    for expr, elements in [(_slopes(collocation), ~marked), *binding]:
        if not elements.any():
            continue
        for index in varying.keys() & set(dae.sources(expr).tolist()):
            marked |= elements & _is_unseen(collocation, plan, varying[index], varying[index].edges)
        if terms := terms_of_time(expr, TIME, dae.part(dae.p)):
            sample = partial(_sample, plan, dae.evaluator(stack(terms)))
            scattered = spread_over(plan.path.edges, SCATTERED).ravel()
            marked |= elements & _is_unseen(
                collocation, plan, sample, np.append(scattered, plan.scenario.bend_times)
            )
    return marked


def _sample(plan: Plan, evaluate: Evaluator, times: Array) -> Array:
    return np.nan_to_num(evaluate(plan.points(times)), posinf=0, neginf=0)


def _is_unseen(collocation: Collocation, plan: Plan, sample: Callable[[Array], Array], knots: Array) -> Array:
    basis, edges = collocation.layout.basis, plan.path.edges
    times = spread_over(merge_times(edges[0], edges[-1], edges, knots), FRACTIONS).ravel()
    element = locate(edges, times)[0]
    at_nodes = sample(basis.quadrature(edges)[0]).reshape(len(edges) - 1, basis.points, -1)
    weights = basis.algebraic((times - edges[element]) / np.diff(edges)[element])
    values = sample(times)
    misfit = np.abs(values - np.einsum("tn,tnv->tv", weights, at_nodes[element]))
    # One spike must not make all other swings look small.
    usual = np.ptp(np.quantile(values, [0.1, 0.9], axis=0), axis=0)
    swing = np.maximum(usual, FAINTEST * np.ptp(values, axis=0) + 1e-6 * np.abs(values[0]))
    return np.bincount(element, (misfit > SEEN_WITHIN * swing).any(axis=1)) > 0


def _slopes(collocation: Collocation) -> ca.SX:
    """What a move of the plan does or costs. An input that is merely added has no part in this."""
    formulation, dae = collocation.formulation, collocation.dae
    found = formulation.functionals.found_in(formulation.stated_parts)
    effects = stack([dae.ode, dae.algebraic, *(dae.reduce(f.expr) for f in found if f.kind == "integral")])
    if dae.externals:  # their slopes are hidden
        return effects
    slopes = ca.jacobian(collocation.layout.explicit.substituted(effects), dae.part(dae.moving))
    return stack(slopes.nonzeros())
