"""Turns Python functions of a vector into CasADi functions."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ocp.support.checks import Array
from ocp.symbolic import Opaque

VectorFunction = Callable[[Array], Array]


class _Callback(ca.Callback):
    def __init__(self, function: VectorFunction, pattern: ca.Sparsity) -> None:
        super().__init__()
        self._function, self._pattern = function, pattern
        self.construct("python", {})

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._pattern.size2(), 1)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._pattern.size1(), 1)

    def has_jac_sparsity(self, output: int, input: int) -> bool:
        return True

    def get_jac_sparsity(self, output: int, input: int, symmetric: bool) -> ca.Sparsity:
        return self._pattern

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[Any], results: list[Any]) -> int:
        if results[0] is not None:
            np.frombuffer(results[0])[:] = self._function(np.frombuffer(arguments[0]))
        return 0


def sparsity(pattern: Array) -> ca.Sparsity:
    return ca.Sparsity.triplet(*pattern.shape, *(indices.tolist() for indices in np.nonzero(pattern)))


def opaque(function: VectorFunction, pattern: ca.Sparsity, slopes: Opaque | None = None) -> Opaque:
    """A function whose Jacobian has this `pattern`, and the entries that `slopes` gives."""
    return Opaque(_Callback(function, pattern), pattern, slopes if pattern.nnz() else None)


def once_differentiable(function: VectorFunction, pattern: Array, slopes: VectorFunction) -> Opaque:
    """A function whose `slopes` count as constant."""
    entries = opaque(slopes, ca.Sparsity(int(pattern.sum()), pattern.shape[1])) if pattern.any() else None
    return opaque(function, sparsity(pattern), entries)


def stand_in(pattern: Array) -> Opaque:
    """A function that is NaN everywhere, with slopes that happen to be in no special relation."""
    slopes = 2 + np.sin(np.arange(pattern.sum()) ** 2.0)
    return once_differentiable(lambda _: np.full(len(pattern), np.nan), pattern, lambda _: slopes)
