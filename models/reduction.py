"""Model reduction by Hankel singular values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ocp.errors import ModelError
from ocp.models.state_space import system_matrices
from ocp.support.checks import Array, number, spellchecked, vector, whole_number

NEGLIGIBLE = 1e-11  # of the largest Hankel value: below this, rounding decides the direction


@dataclass(frozen=True)
class Reduction:
    """A reduced system, in the original's units.

    At no frequency does its gain differ from the original's by more than `error_bound`, in output units per
    input unit. That is twice the sum of the `hankel_singular_values` dropped; it does not cover the start.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    error_bound: float
    hankel_singular_values: Array
    _projection: Array

    def project(self, x: Any) -> Array:
        """The reduced state that stands for a state of the original."""
        return self._projection @ vector(x, self._projection.shape[1], "The state to project")


@spellchecked
def balanced_reduction(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    D: ArrayLike | None = None,
    *,
    states: int | None = None,
    max_error: float | None = None,
    keep_steady_state: bool = True,
) -> Reduction:
    """Reduce a stable, continuous-time system to so many `states`, or to the fewest within `max_error`.

    With `keep_steady_state` the dropped states settle at once, which keeps steady gains exact and adds to D.
    Otherwise they are cut off. Inputs weigh by their units, so give them similar magnitudes.
    """
    a, b, c, d = system_matrices(A, B, C, D)
    if (states is None) == (max_error is None):
        raise ModelError("balanced_reduction needs either `states` or `max_error`.")
    if (growth := np.linalg.eigvals(a).real.max()) >= 0:
        raise ModelError(
            f"Balanced reduction needs a stable system, but A has an eigenvalue with real part {growth:.3g}. "
            "If A is in discrete time, convert it with to_continuous()."
        )
    # The square-root method never forms the ill-conditioned product of the two Gramians.
    reach, sight = _gramian_root(a, b), _gramian_root(a.T, c.T)
    left, hankel, right = linalg.svd(sight.T @ reach)
    bounds = 2 * np.append(np.cumsum(hankel[::-1])[::-1], 0)
    rank = int((hankel > NEGLIGIBLE * hankel[0]).sum())
    if max_error is not None:
        states = max(1, int(np.argmax(bounds <= number(max_error, "max_error", above=0))))
    kept = whole_number(states, "`states`", 1, len(a))
    if kept > rank:
        raise ModelError(f"Only {rank} states link the inputs to the outputs, so {kept} cannot be kept.")
    into = (left[:, :rank] / np.sqrt(hankel[:rank])).T @ sight.T
    back = reach @ (right[:rank].T / np.sqrt(hankel[:rank]))
    whole = np.block([[into @ a @ back, into @ b], [c @ back, d]])
    dropped = np.arange(kept, rank)
    rest = np.delete(np.delete(whole, dropped, axis=0), dropped, axis=1)
    if keep_steady_state and dropped.size:
        settled = np.linalg.solve(whole[np.ix_(dropped, dropped)], np.delete(whole[dropped], dropped, axis=1))
        rest -= np.delete(whole[:, dropped], dropped, axis=0) @ settled
    blocks = rest[:kept, :kept], rest[:kept, kept:], rest[kept:, :kept], rest[kept:, kept:]
    return Reduction(*blocks, float(bounds[kept]), hankel, into[:kept])


def _gramian_root(a: Array, b: Array) -> Array:
    gramian = linalg.solve_continuous_lyapunov(a, -b @ b.T)
    values, vectors = linalg.eigh((gramian + gramian.T) / 2)
    return vectors * np.sqrt(np.maximum(values, 0))
