"""Comparisons, roundings and switched terms of a mixed-integer program, by binaries and big-M rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.methods.mixed_integer.affine import Affine, Truth
from ocp.methods.mixed_integer.program import LinearProgram
from ocp.support.checks import Array
from ocp.symbolic import NUMPY, Operations

# Of a comparison's range. The first stands for "strictly", and must outweigh HiGHS' tolerances. The second
# is kept where it can be, so that a simulation finds the plan on the same side.
STRICTLY = 1e-5
CLEAR = 1e-6
WIDEST = 10  # times what is compared with


class Logic:
    """The rows need the ranges of what they hold, so the program adds them once all else is known."""

    def __init__(self, program: LinearProgram) -> None:
        self._program = program

    def is_negative(self, value: Affine) -> Truth:
        program = self._program
        needed, own, everywhere = program.columns_for([value], lower=0, upper=1, integer=True)
        is_true = Affine.of(everywhere)
        clearance = Affine.of(program.add_clearances(needed.shape))

        def add_rows() -> None:
            low, high = self._range(value, needed.shape)
            program.lower[own] = (high < 0)[needed]
            program.upper[own] = (low < 0)[needed]
            is_open = needed & (low < 0) & (high >= 0)
            # A vast bound must not widen the band of values that no plan may take.
            width = min((high - low).max(), WIDEST * max(np.abs(value.constant).max(), 1))
            strictly = np.minimum(STRICTLY * width, -low)
            program.add_rows(value - (1 - is_true) * high + is_true * strictly, is_open)
            program.add_rows(is_true * (low - CLEAR * width) + clearance * (CLEAR * width) - value, is_open)

        program.later.append(add_rows)
        return Truth(is_true.terms)

    def is_zero(self, value: Affine) -> Truth:
        either = self.is_negative(value) + self.is_negative(-value)
        return Truth(either.terms, either.constant).negated()

    def truth(self, value: Any) -> Any:
        """One where a value is not zero, and else zero."""
        if not isinstance(value, Affine):
            return 1.0 * (value != 0)
        return value if isinstance(value, Truth) else self.is_zero(value).negated()

    def floor(self, value: Affine) -> Affine:
        program = self._program
        needed, _, everywhere = program.columns_for([value], integer=True)
        whole = Affine.of(everywhere)
        program.add_rows(whole + Affine.of(program.add_clearances(needed.shape), CLEAR) - value, needed)
        program.add_rows(value - whole - (1 - STRICTLY), needed)
        return whole

    def product(self, first: Affine, second: Affine) -> Affine:
        """One of the two must be a sum of binaries."""
        if not self._is_of_binaries(first):
            first, second = second, first
        total = second * first.constant
        for columns, weights in first.terms.values():
            total += self._switched(Affine.of(columns), second) * weights
        return total

    def _is_of_binaries(self, value: Affine) -> bool:
        program = self._program
        is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        return all(is_binary[columns].all() for columns, _ in value.terms.values())

    def _switched(self, on: Affine, value: Affine) -> Affine:
        """Their product, by McCormick's four rows."""
        program = self._program
        needed, _, everywhere = program.columns_for([on, value])
        product = Affine.of(everywhere)

        def add_rows() -> None:
            low, high = self._range(value, needed.shape)
            rest = value - product
            for excess in (
                product - on * high,
                on * low - product,
                rest - (1 - on) * high,
                (1 - on) * low - rest,
            ):
                program.add_rows(excess, needed)

        program.later.append(add_rows)
        return product

    def _range(self, value: Affine, shape: tuple[int, ...]) -> tuple[Array, Array]:
        columns, weights = value.table(shape)
        with np.errstate(invalid="ignore"):
            ends = [
                np.where(weights == 0, 0, weights * side[columns]) for side in self._program.ranges(columns)
            ]
        low, high = np.minimum(*ends).sum(axis=0), np.maximum(*ends).sum(axis=0)
        if not np.isfinite(high - low).all():
            raise ModelError(
                "MixedInteger needs bounds on what an if_else or a comparison holds, and on what an on/off "
                "control multiplies. Give those states and controls a min and a max."
            )
        return low, high


def operations(program: LinearProgram) -> Operations:
    """What `Vectorised` needs to run a piecewise linear expression on a program's columns."""
    logic = Logic(program)
    maximum = program.maximum
    made = Affine.made

    def times(a: Any, b: Any) -> Any:
        return logic.product(a, b) if isinstance(a, Affine) and isinstance(b, Affine) else a * b

    def at_least(count: float, a: Any, b: Any) -> Truth:
        return logic.is_negative(count - 0.5 - (made(logic.truth(a)) + logic.truth(b)))

    def remainder(a: Affine, b: Any) -> Affine:
        turns = a * np.divide(1, b)
        return a - (logic.floor(maximum(turns, made(0.0))) - logic.floor(maximum(-turns, made(0.0)))) * b

    on_affine: Operations = {
        ca.OP_ADD: lambda a, b: a + b,
        ca.OP_SUB: lambda a, b: a - b,
        ca.OP_MUL: times,
        ca.OP_DIV: lambda a, b: a * np.divide(1, b),
        ca.OP_NEG: lambda a: -a,
        ca.OP_TWICE: lambda a: 2 * a,
        ca.OP_FMAX: lambda a, b: maximum(made(a), made(b)),
        ca.OP_FMIN: lambda a, b: -maximum(-made(a), -made(b)),
        ca.OP_FABS: lambda a: maximum(a, -a),
        ca.OP_IF_ELSE_ZERO: lambda test, a: times(logic.truth(test), a),
        ca.OP_LT: lambda a, b: logic.is_negative(a - b),
        ca.OP_LE: lambda a, b: logic.is_negative(b - a).negated(),
        ca.OP_EQ: lambda a, b: logic.is_zero(a - b),
        ca.OP_NE: lambda a, b: logic.is_zero(a - b).negated(),
        ca.OP_NOT: lambda a: logic.truth(a).negated(),
        ca.OP_AND: partial(at_least, 2),
        ca.OP_OR: partial(at_least, 1),
        ca.OP_SIGN: lambda a: logic.is_negative(-a) - logic.is_negative(a),
        ca.OP_FLOOR: logic.floor,
        ca.OP_FMOD: remainder,
        ca.OP_CEIL: lambda a: -logic.floor(-a),
    }

    def either(code: int) -> Callable[..., Any]:
        def run(*values: Any) -> Any:
            is_affine = any(isinstance(value, Affine) for value in values)
            return on_affine[code](*values) if is_affine else NUMPY[code](*values)

        return run

    return {**NUMPY, **{code: either(code) for code in on_affine}}
