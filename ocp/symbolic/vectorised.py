"""Runs a CasADi expression on whole NumPy arrays, which beats CasADi's loop over points many times."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy import special

from ocp.support.checks import Array
from ocp.symbolic.expressions import stack, symbols_in
from ocp.symbolic.linearity import KINKS, STEPS, has_operation

Operations = Mapping[int, Callable[..., Any]]
KNOWN, AFFINE, KINKED, NONLINEAR = range(4)
LOGIC = (ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_IF_ELSE_ZERO)
HIDDEN_FROM_SLOPES = (*KINKS, *STEPS, *LOGIC, ca.OP_COPYSIGN, ca.OP_CALL)


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: test(*values) * 1.0  # NumPy would add truth values as "or"


NUMPY: Operations = {
    ca.OP_ADD: np.add, ca.OP_SUB: np.subtract, ca.OP_MUL: np.multiply, ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative, ca.OP_TWICE: lambda a: 2 * a, ca.OP_INV: lambda a: np.divide(1, a),
    ca.OP_SQ: np.square, ca.OP_SQRT: np.sqrt, ca.OP_POW: np.power, ca.OP_CONSTPOW: np.power,
    ca.OP_EXP: np.exp, ca.OP_LOG: np.log, ca.OP_EXPM1: np.expm1, ca.OP_LOG1P: np.log1p,
    ca.OP_SIN: np.sin, ca.OP_COS: np.cos, ca.OP_TAN: np.tan, ca.OP_ATAN2: np.arctan2,
    ca.OP_ASIN: np.arcsin, ca.OP_ACOS: np.arccos, ca.OP_ATAN: np.arctan, ca.OP_HYPOT: np.hypot,
    ca.OP_SINH: np.sinh, ca.OP_COSH: np.cosh, ca.OP_TANH: np.tanh, ca.OP_ERF: special.erf,
    ca.OP_FMAX: np.fmax, ca.OP_FMIN: np.fmin, ca.OP_FABS: np.abs, ca.OP_SIGN: np.sign,
    ca.OP_FLOOR: np.floor, ca.OP_CEIL: np.ceil, ca.OP_FMOD: np.fmod, ca.OP_COPYSIGN: np.copysign,
    ca.OP_LT: _as_number(np.less), ca.OP_LE: _as_number(np.less_equal),
    ca.OP_EQ: _as_number(np.equal), ca.OP_NE: _as_number(np.not_equal),
    ca.OP_AND: _as_number(np.logical_and), ca.OP_OR: _as_number(np.logical_or),
    ca.OP_NOT: _as_number(np.logical_not), ca.OP_IF_ELSE_ZERO: lambda test, a: np.where(test != 0, a, 0.0),
}  # fmt: skip


class Vectorised:
    """A column of expressions of several vectors of symbols. `is_supported` says whether NumPy can run it."""

    def __init__(self, inputs: Sequence[ca.SX], expr: ca.SX) -> None:
        function = ca.Function("vectorised", list(inputs), [ca.densify(expr)], {"cse": True})
        self._count = expr.numel()
        self._slots = function.sz_w()
        self._code = []
        self.is_supported = True
        for index in range(function.n_instructions()):
            operation = function.instruction_id(index)
            if operation not in (*NUMPY, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST):
                self.is_supported = False
                break
            is_constant = operation == ca.OP_CONST
            constant = [function.instruction_constant(index)] if is_constant else None
            sources = constant or function.instruction_input(index)
            self._code.append((operation, function.instruction_output(index)[-1], sources))

    def __call__(self, *inputs: Any, operations: Operations = NUMPY) -> list[Any]:
        """Each entry's values. An input's first axis runs over its symbols, and the others broadcast."""
        work: list[Any] = [None] * self._slots
        results: list[Any] = [None] * self._count
        for operation, target, sources in self._code:
            if operation in operations:
                work[target] = operations[operation](*[work[source] for source in sources])
            elif operation == ca.OP_INPUT:
                work[target] = inputs[sources[0]][sources[1]]
            elif operation == ca.OP_OUTPUT:
                results[target] = work[sources[0]]
            else:
                work[target] = sources[0]
        return results


def orders(expr: ca.SX, unknown: ca.SX) -> Array:
    """How each entry depends on the unknown symbols: KNOWN, AFFINE, KINKED or NONLINEAR.

    KINKED is affine but for fmax, fmin and fabs. A derivative would not show a condition or a rounding.
    """
    own = symbols_in(unknown)
    others = stack(symbol for key, symbol in symbols_in(expr).items() if key not in own)
    code = Vectorised([stack(own.values()), others], expr)
    if not code.is_supported:
        return np.full(expr.numel(), NONLINEAR)

    def rule(operation: int) -> Callable[..., int]:
        def order(left: Any, right: Any = KNOWN) -> int:
            first, second = (value if isinstance(value, int) else KNOWN for value in (left, right))
            highest = max(first, second)
            keeps = {
                ca.OP_MUL: KNOWN in (first, second),
                ca.OP_DIV: second == KNOWN,
                ca.OP_IF_ELSE_ZERO: first == KNOWN,
            }.get(operation, operation in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE))
            if keeps or highest == KNOWN:
                return highest
            return max(highest, KINKED) if operation in KINKS else NONLINEAR

        return order

    found = code([AFFINE] * len(own), [KNOWN] * others.numel(), operations={op: rule(op) for op in NUMPY})
    return np.array([order if isinstance(order, int) else KNOWN for order in found], dtype=int)


def are_affine(expr: ca.SX, unknown: ca.SX) -> Array:
    """Which entries are affine in the unknown symbols. CasADi's own test is far quicker where it is sound."""
    if not (expr.numel() and unknown.numel()):
        return np.ones(expr.numel(), dtype=bool)
    if has_operation(expr, HIDDEN_FROM_SLOPES):
        return orders(expr, unknown) <= AFFINE
    return ~np.array(ca.which_depends(expr, unknown, 2, True), dtype=bool)
