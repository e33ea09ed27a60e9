"""A building given as the matrices of a linear system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ocp.errors import ModelError
from ocp.models.component import Component
from ocp.support.checks import Array, number, spellchecked
from ocp.symbolic import Expression, stack


class StateSpaceBuilding(Component):
    """dx/dt = A x + B v and y = C x + D v, with time in seconds and the rest in the matrices' own units.

    `inputs` names the columns of B in order: a dictionary of expressions, where None leaves an input, or
    just a list of names. `outputs` names the rows of C, and each is `building[name]`. `output_offset` is
    added to them; -273.15 turns kelvin into °C. `start` is x at the start, "steady", or None for free.
    """

    @spellchecked
    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        inputs: Mapping[str, Any] | Sequence[str],
        start: Expression | None,
        outputs: Sequence[str] = ("temperature",),
        output_offset: float = 0.0,
        name: str = "building",
    ) -> None:
        super().__init__(name, time_unit="s")
        a, b, c, d = system_matrices(A, B, C, D)
        sources = inputs if isinstance(inputs, Mapping) else dict.fromkeys(_names(inputs))
        if len(sources) != b.shape[1]:
            raise ModelError(f"`inputs` has {len(sources)} names, but B has {b.shape[1]} columns.")
        if len(_names(outputs)) != len(c):
            raise ModelError(f"`outputs` has {len(_names(outputs))} names, but C has {len(c)} rows.")
        if np.linalg.eigvals(a).real.min() > 0:
            raise ModelError(
                "Every mode of A grows. If it is in discrete time, convert it with to_continuous()."
            )
        steady = isinstance(start, str) and start == "steady"
        self.x = self.state("x", size=len(a), start=None if steady else start)
        drive = stack(self._port(label, source) for label, source in sources.items())
        self.equation(self.der(self.x) == _times(a, self.x) + _times(b, drive), name="dynamics")
        if steady:
            self.initial_equation(self.der(self.x) == 0, name="steady")
        values = _times(c, self.x) + _times(d, drive) + number(output_offset, "output_offset")
        for row, label in enumerate(_names(outputs)):
            self.output(label, values[row])


@spellchecked
def to_continuous(A: ArrayLike, B: ArrayLike, *, step_s: float) -> tuple[Array, Array]:
    """The A and B, per second, whose inputs held over `step_s` give x[k+1] = A x[k] + B v[k] exactly."""
    a, b, _, _ = system_matrices(A, B, None, None)
    modes, size = np.linalg.eigvals(a), len(a)
    for mode in modes[(modes.real <= 0) & (np.abs(modes.imag) < 1e-12)][:1]:
        raise ModelError(
            f"A has the eigenvalue {mode.real:.3g}; no continuous system has one that is not positive."
        )
    rates = linalg.logm(a).real
    # The integral of exp(rates s) from 0 to 1, which exists even where `rates` is singular.
    held = linalg.expm(np.block([[rates, np.eye(size)], [np.zeros((size, 2 * size))]]))[:size, size:]
    step = number(step_s, "step_s", above=0)
    return rates / step, np.linalg.solve(held, b) / step


def system_matrices(A: Any, B: Any, C: Any, D: Any) -> tuple[Array, Array, Array, Array]:
    """The four as dense arrays of matching shapes. C defaults to the identity, and D to zero."""
    a, b = _matrix(A, "A"), _matrix(B, "B")
    b = b.T if np.ndim(B) == 1 and len(a) > 1 else b
    c = np.eye(len(a)) if C is None else _matrix(C, "C")
    d = np.zeros((len(c), b.shape[1])) if D is None else _matrix(D, "D")
    shapes = (len(a), len(a)), (len(a), b.shape[1]), (len(c), len(a)), (len(c), b.shape[1])
    for label, matrix, shape in zip("ABCD", (a, b, c, d), shapes, strict=True):
        if matrix.shape != shape:
            raise ModelError(f"{label} has the shape {matrix.shape}; expected {shape}.")
    return a, b, c, d


def _matrix(value: Any, label: str) -> Array:
    try:
        matrix = np.atleast_2d(np.array(value.toarray() if hasattr(value, "toarray") else value, dtype=float))
    except (TypeError, ValueError):
        raise ModelError(f"{label} must be a matrix of numbers, with rows of equal length.") from None
    for place in np.argwhere(~np.isfinite(matrix))[:1]:
        raise ModelError(f"{label}{place.tolist()} is NaN or infinite; expected a number.")
    return matrix


def _names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _times(matrix: Array, column: ca.SX) -> ca.SX:
    return ca.mtimes(ca.sparsify(ca.DM(matrix)), column)
