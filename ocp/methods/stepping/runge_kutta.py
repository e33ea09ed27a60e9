"""Carries the states of a nonlinear model through one piece under held controls."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.errors import ModelError
from ocp.methods.stepping.batch import Symbols
from ocp.methods.stepping.flow import check_euler, filled
from ocp.methods.stepping.timeline import NODES, Timeline
from ocp.support.checks import Array

KnownAt = Callable[[Array], Array]
MOST_SUBSTEPS = 400
REACH = 0.5  # of one Runge-Kutta step, in time constants
MOST_FALSE_ALARMS = 2  # a jump in the model, or the root of a negative number, looks like instability too
SUSPECTS = 64  # candidates that are tried again
HOPS = len(NODES) - 1
OVERFLOWED = (
    "For some choices of the controls the states could not be integrated, so a better plan may exist. Use "
    "shorter steps, or ocp.Radau."
)


class _March(NamedTuple):
    """The states at the nodes, as [state, node, candidate], and the candidates that seem unstable."""

    reached: Array
    is_suspect: Array


class SteppedFlow:
    """The classical Runge-Kutta method, with enough substeps for the fastest mode at the `typical` points.

    It takes more once a candidate shows that the model is faster elsewhere, or else sets a `caveat`.
    """

    def __init__(self, symbols: Symbols, timeline: Timeline, known_at: KnownAt, typical: Array) -> None:
        self._ode, self._timeline, self._known_at = symbols.ode, timeline, known_at
        self._false_alarms = 0
        self.caveat = ""
        slopes = symbols.linearization.derivatives(typical) * timeline.lengths.max()
        if timeline.euler:
            check_euler(slopes)
            self._known = known_at(timeline.fractions)
            return
        fastest = np.abs(np.linalg.eigvals(slopes)).max(initial=0)
        substeps = max(1, math.ceil(fastest / REACH / HOPS))
        if substeps > MOST_SUBSTEPS:
            raise ModelError(
                f"The model is nonlinear, and its fastest mode is {fastest:,.0f} times shorter than a step. "
                "Make that state algebraic, use shorter steps, or use ocp.Radau."
            )
        self._take(substeps)

    def __call__(self, piece: int, states: Array, controls: Array) -> Array:
        if self._timeline.euler:
            slope = filled(self._ode(self._known[piece][:, 0], states, controls), states.shape[1])
            return np.stack([states, states + self._timeline.lengths[piece] * slope], axis=1)
        reached, is_suspect = self._march(piece, states, controls, self._substeps)
        if self._false_alarms < MOST_FALSE_ALARMS and is_suspect.any():
            suspects = np.flatnonzero(is_suspect & np.isfinite(states).all(axis=0))
            suspects = suspects[:: len(suspects) // SUSPECTS + 1]
            held = np.broadcast_to(controls, (len(controls), states.shape[1]))[:, suspects]
            if suspects.size and self._is_mended(piece, states[:, suspects], held):
                return self(piece, states, controls)
        return reached

    def _take(self, substeps: int) -> None:
        self._substeps = substeps
        self._known = self._known_at(np.linspace(0, 1, 2 * substeps * HOPS + 1))

    def _is_mended(self, piece: int, states: Array, controls: Array) -> bool:
        """Take more substeps, if that moves where these candidates end."""
        overflows = []
        with np.errstate(over="call", call=lambda *_: overflows.append(True)):
            finest = self._march(piece, states, controls, MOST_SUBSTEPS)
        if overflows:
            self.caveat = OVERFLOWED
        wanted = finest.reached[:, :, ~finest.is_suspect]
        states, controls = states[:, ~finest.is_suspect], controls[:, ~finest.is_suspect]
        allowed = 0.05 * np.ptp(wanted, axis=1, keepdims=True) + 1e-3 * np.abs(wanted).max(initial=0)
        substeps = self._substeps
        while not (np.abs(self._march(piece, states, controls, substeps).reached - wanted) <= allowed).all():
            substeps = min(2 * substeps, MOST_SUBSTEPS)
        if substeps == self._substeps:
            self._false_alarms += 1
            return False
        self._take(min(2 * substeps, MOST_SUBSTEPS))
        return True

    def _march(self, piece: int, states: Array, controls: Array, substeps: int) -> _March:
        known = self._known[piece]
        length = self._timeline.lengths[piece] / (substeps * HOPS)
        reached = [states]

        def slope(half: int, at: Array) -> Array:
            nearest = round(half * self._substeps / substeps)
            return filled(self._ode(known[:, nearest], at, controls), at.shape[1])

        for substep in range(substeps * HOPS):
            first = slope(2 * substep, states)
            second = slope(2 * substep + 1, states + length / 2 * first)
            third = slope(2 * substep + 1, states + length / 2 * second)
            fourth = slope(2 * substep + 2, states + length * third)
            states = states + length / 6 * (first + 2 * (second + third) + fourth)
            if (substep + 1) % substeps == 0:
                reached.append(states)
        # The ratio of these differences is half the step over the time constant.
        allowed = np.abs(second - first) + 1e-6 * np.abs(reached[0]) / length + 1e-3 * np.abs(first)
        is_calm = (np.abs(third - second) <= allowed) & np.isfinite(states)
        return _March(np.stack(reached, axis=1), ~is_calm.all(axis=0))
