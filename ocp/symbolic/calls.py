"""Calls to compiled functions inside expressions, and derivatives through them."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Callable

import casadi as ca

from ocp.symbolic.expressions import stack
from ocp.symbolic.rewriting import rewritten

_numbers = itertools.count()
_by_name: weakref.WeakValueDictionary[str, Opaque] = weakref.WeakValueDictionary()


class Opaque:
    """A function from one vector to another that CasADi cannot look into, with its derivative.

    `slopes` gives the nonzeros of the Jacobian, whose sparsity is `pattern`; None means that they are zero.
    `keep` holds whatever must live as long as the function does.
    """

    def __init__(
        self,
        values: ca.Function,
        pattern: ca.Sparsity | None = None,
        slopes: Opaque | None = None,
        keep: object = None,
    ) -> None:
        self.slopes = slopes
        self._keep = (values, keep)
        self.pattern = ca.Sparsity(values.numel_out(0), values.numel_in(0)) if pattern is None else pattern
        name = f"external{next(_numbers)}"
        arguments = ca.MX.sym("arguments", values.numel_in(0))
        matrix = ca.sparsity_cast(slopes.function(arguments), self.pattern) if slopes else ca.MX(self.pattern)
        # Dense, because CasADi misreads the result of a call that has structural zeros.
        unused = ca.MX.sym("values", ca.Sparsity(values.numel_out(0), 1))
        names = ["i0", "out_o0"], ["jac_o0_i0"]
        jacobian = ca.Function(f"jac_{name}", [arguments, unused], [ca.densify(matrix)], *names)
        options = {"never_inline": True, "custom_jacobian": jacobian}
        options |= {"enable_forward": False, "enable_reverse": False}
        self.function: ca.Function = ca.Function(name, [arguments], [values(arguments)], options)
        _by_name[name] = self

    def __call__(self, arguments: ca.SX) -> ca.SX:
        return self.function(arguments)


def replace_calls(expr: ca.SX, replacement: Callable[[Opaque, ca.SX], ca.SX]) -> ca.SX:
    """The column with `replacement(opaque, arguments)` in place of each call, innermost first."""
    if not _by_name:
        return expr
    return rewritten(
        expr,
        lambda node: node.is_call() and node.which_function().name() in _by_name,
        lambda node, parts: replacement(_by_name[node.which_function().name()], stack(parts)),
    )


def jacobian(expr: ca.SX, symbols: ca.SX) -> ca.SX:
    """Like CasADi's for a dense column, but it evaluates each call's Jacobian once, not once a direction."""
    calls: list[tuple[Opaque, ca.SX, ca.SX]] = []

    def lifted(opaque: Opaque, arguments: ca.SX) -> ca.SX:
        calls.append((opaque, arguments, ca.SX.sym("result", opaque.pattern.size1())))
        return calls[-1][2]

    expr = replace_calls(expr, lifted)
    known = symbols
    chain = ca.SX.eye(symbols.numel())
    if not calls:
        return ca.jacobian(expr, symbols)
    for opaque, arguments, results in calls:
        slopes = ca.SX(opaque.pattern)
        if opaque.slopes:
            slopes = ca.sparsity_cast(opaque.slopes(arguments), opaque.pattern)
        chain = ca.vertcat(chain, slopes @ (ca.jacobian(arguments, known) @ chain))
        known = ca.vertcat(known, results)
    result = ca.jacobian(expr, known) @ chain
    for opaque, arguments, results in reversed(calls):
        result = ca.substitute(result, results, opaque(arguments))
    return result


def hessian(expr: ca.SX, symbols: ca.SX) -> ca.SX:
    """Like CasADi's, through calls."""
    if replace_calls(expr, lambda opaque, arguments: opaque(arguments)) is expr:
        return ca.hessian(expr, symbols)[0]
    second = jacobian(ca.densify(jacobian(expr, symbols).T), symbols)
    return (second + second.T) / 2
