"""Rebuilds an expression from its leaves up, with some of its parts replaced."""

import itertools
from collections.abc import Callable

import casadi as ca

from ocp.symbolic.expressions import entries, stack
from ocp.symbolic.linearity import Test, containing

Rule = Callable[[ca.SX, list[ca.SX]], ca.SX]


def rewritten(expr: ca.SX, is_wanted: Test, rule: Rule) -> ca.SX:
    """The column with `rule(node, its new operands)` in place of each wanted node, innermost first."""
    holds_wanted = containing(is_wanted)
    done: dict[int, ca.SX] = {}
    pending = [entry for entry in entries(expr) if holds_wanted(entry)]
    while pending:
        node = pending[-1]
        parts = operands(node)
        if missing := [part for part in parts if part.element_hash() not in done and holds_wanted(part)]:
            pending += missing
        elif pending.pop().element_hash() not in done:
            new = [done.get(part.element_hash(), part) for part in parts]
            done[node.element_hash()] = (rule if is_wanted(node) else rebuilt)(node, new)
    return stack(done.get(entry.element_hash(), entry) for entry in entries(expr)) if done else expr


def operands(node: ca.SX) -> list[ca.SX]:
    return [node.dep(index) for index in range(node.n_dep())]


def rebuilt(node: ca.SX, parts: list[ca.SX]) -> ca.SX:
    """The same operation on other operands. That of a call gives all its results."""
    if node.is_output():
        return parts[0][node.which_output()]
    if node.is_call():
        function = node.which_function()
        ends = itertools.accumulate((function.nnz_in(index) for index in range(function.n_in())), initial=0)
        inputs = ca.vertsplit(stack(parts), list(ends))
        results = function.call([ca.SX(function.sparsity_in(i), part) for i, part in enumerate(inputs)])
        return stack(entry for result in results for entry in result.nonzeros())
    if not parts:
        return node
    return ca.SX.binary(node.op(), *parts) if len(parts) == 2 else ca.SX.unary(node.op(), parts[0])
