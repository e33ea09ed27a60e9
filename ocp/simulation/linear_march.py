"""A shortcut for simulating a model that is linear in its states: all spans at once, with no restarts."""

import casadi as ca
import numpy as np

from ocp.signals import integration_matrix, spread_over
from ocp.simulation.integrator import MOST_HALVINGS, SAMPLES, TO_COEFFICIENTS, Course
from ocp.statement import Dae
from ocp.support.checks import Array
from ocp.support.memory import MOST_NUMBERS
from ocp.symbolic import AFFINE, orders

MOST_STATES = 16
MOST_SPANS = 500_000
CHUNK = 1000
INTEGRATE = integration_matrix(SAMPLES)


def is_linear(dae: Dae) -> bool:
    """Whether the shortcut applies. Controls and inputs may enter in any way, since they are known."""
    small = 0 < len(dae.x) <= MOST_STATES and not (dae.z.size or dae.externals)
    return small and bool((orders(dae.ode, dae.part(dae.x)) <= AFFINE).all())


def linear_samples(course: Course, point: Array) -> Array | None:
    """The points at the `SAMPLES` of each span, by Chebyshev collocation, or None if that does not settle.

    A span is halved until its polynomial's last coefficients are negligible.
    """
    scenario, signals, edges, floor, tolerance = course
    dae = scenario.dae
    count = len(dae.x)
    system = dae.evaluator(ca.horzcat(ca.jacobian(dae.ode, dae.part(dae.x)), dae.ode))

    def known(low: Array, high: Array) -> Array:
        times = low[:, None] * (1 - SAMPLES) + high[:, None] * SAMPLES
        after = np.tile(SAMPLES < 0.5, len(low))
        points = np.tile(point, (times.size, 1))
        points[:, dae.x] = 0
        points[:, dae.time] = times.ravel()
        for index, signal in signals.items():
            points[:, index] = signal(times.ravel(), after)[:, 0]
        points[:, dae.time] += np.where(after, 1, -1) * scenario.nudge
        return points.reshape(*times.shape, -1)

    def maps_over(low: Array, high: Array) -> Array:
        """[span, sample, state] as a row on [start, 1]."""
        rates = system.dense(known(low, high).reshape(-1, dae.size))
        rates = rates.reshape(len(low), len(SAMPLES), count, -1)
        rates *= (high - low)[:, None, None, None]
        size = len(SAMPLES) * count
        coupling = np.einsum("ij,pjst->pisjt", INTEGRATE, rates[..., :count]).reshape(-1, size, size)
        # Solving for the change keeps a state that rests exactly where it is.
        driven = np.einsum("ij,pjst->pist", INTEGRATE, rates).reshape(-1, size, count + 1)
        change = np.linalg.solve(np.eye(size) - coupling, driven)
        return change.reshape(rates.shape) + np.eye(count, count + 1)

    room = MOST_NUMBERS // (len(SAMPLES) * max(count * (count + 1), dae.size))  # spans
    if len(edges) > room:
        return None
    maps = np.empty((len(edges) - 1, len(SAMPLES), count, count + 1))
    fresh = np.arange(len(edges) - 1)
    for _ in range(MOST_HALVINGS):
        with np.errstate(all="ignore"):
            try:
                for chunk in np.array_split(fresh, len(fresh) // CHUNK + 1):
                    maps[chunk] = maps_over(edges[chunk], edges[chunk + 1])
            except np.linalg.LinAlgError:
                return None
            starts = np.ones((len(edges), count + 1))
            starts[0, :count] = point[dae.x]
            for span, across in enumerate(maps[:, -1]):
                starts[span + 1, :count] = across @ starts[span]
            states = np.einsum("pisw,pw->pis", maps, starts[:-1])
        if not np.isfinite(states).all():
            return None
        sizes = np.maximum(np.abs(states).max(axis=1), floor[dae.x])
        rough = (np.abs(TO_COEFFICIENTS[-2:] @ states).max(axis=1) > 100 * tolerance * sizes).any(axis=1)
        if not rough.any():
            samples = known(edges[:-1], edges[1:])
            samples[:, :, dae.x] = states
            samples[:, :, dae.time] = spread_over(edges, SAMPLES)
            return samples
        if len(edges) + rough.sum() > min(MOST_SPANS, room):
            break
        edges = np.sort(np.append(edges, (edges[:-1] + edges[1:])[rough] / 2))
        maps = np.repeat(maps, 1 + rough, axis=0)
        fresh = np.flatnonzero(np.repeat(rough, 1 + rough))
    return None
