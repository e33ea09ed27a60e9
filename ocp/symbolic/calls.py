"""Calls to compiled functions inside expressions, and derivatives through them."""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Callable

import casadi as ca

from ocp.symbolic.expressions import entries, stack
from ocp.symbolic.linearity import containing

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
    holds_call = containing(lambda node: node.is_call() and node.which_function().name() in _by_name)
    rebuilt: dict[int, ca.SX] = {}
    pending = [entry for entry in entries(expr) if holds_call(entry)]
    while pending:
        node = pending[-1]
        parts = [node.dep(index) for index in range(node.n_dep())]
        if missing := [part for part in parts if part.element_hash() not in rebuilt and holds_call(part)]:
            pending += missing
        elif pending.pop().element_hash() not in rebuilt:
            new = [rebuilt.get(part.element_hash(), part) for part in parts]
            rebuilt[node.element_hash()] = _rebuild(node, new, replacement)
    return stack(rebuilt.get(entry.element_hash(), entry) for entry in entries(expr)) if rebuilt else expr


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


def _rebuild(node: ca.SX, parts: list[ca.SX], replacement: Callable[[Opaque, ca.SX], ca.SX]) -> ca.SX:
    if node.is_output():
        return parts[0][node.which_output()]
    if node.is_call():
        function = node.which_function()
        if opaque := _by_name.get(function.name()):
            return replacement(opaque, stack(parts))
        ends = itertools.accumulate((function.nnz_in(index) for index in range(function.n_in())), initial=0)
        inputs = ca.vertsplit(stack(parts), list(ends))
        results = function.call([ca.SX(function.sparsity_in(i), part) for i, part in enumerate(inputs)])
        return stack(entry for result in results for entry in result.nonzeros())
    return ca.SX.binary(node.op(), *parts) if len(parts) == 2 else ca.SX.unary(node.op(), parts[0])
