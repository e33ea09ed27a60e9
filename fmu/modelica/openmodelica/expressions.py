"""Evaluates the expressions of flat Modelica, on symbols."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ocp.fmu.modelica import operators
from ocp.fmu.modelica.openmodelica import syntax as s
from ocp.fmu.modelica.openmodelica.context import Context
from ocp.fmu.modelica.openmodelica.names import Names
from ocp.fmu.modelica.openmodelica.values import (
    Value,
    array_of,
    both,
    boxed,
    constant,
    either,
    entry,
    mapped,
    member,
    one_of,
    steps,
    unboxed,
)
from ocp.fmu.modelica.operators import Unsupported
from ocp.support.checks import Array
from ocp.symbolic import TIME

# Local variables by name. In an algorithm section also the model's variables assigned so far, by their key.
Frame = dict[str | int, Value]
Outcome = TypeVar("Outcome")
ASSIGNED = "$assigned"  # is in the frame of an algorithm section
# Each operator's code, which is far quicker than Python's operator, and whether its operands are swapped.
CODES = {
    "+": (ca.OP_ADD, False),
    "-": (ca.OP_SUB, False),
    "*": (ca.OP_MUL, False),
    "/": (ca.OP_DIV, False),
    "^": (ca.OP_POW, False),
    "==": (ca.OP_EQ, False),
    "<>": (ca.OP_NE, False),
    "<": (ca.OP_LT, False),
    "<=": (ca.OP_LE, False),
    ">": (ca.OP_LT, True),
    ">=": (ca.OP_LE, True),
}
ON_MATRICES = {"*": operators.BINARY["multiply"], "^": operators.BINARY["power"]}
ON_TEXTS = {"==": operator.eq, "<>": operator.ne, "<": operator.lt, "<=": operator.le}
ON_TEXTS |= {">": operator.gt, ">=": operator.ge}


class Expressions:
    """`value` gives an expression's value. A subclass knows how to call functions."""

    def __init__(self, context: Context, names: Names) -> None:
        self.context, self.names = context, names
        self._handlers: dict[type, Callable[[Any, Frame], Value]] = {
            s.Number: lambda node, _: constant(node.value),
            s.Text: lambda node, _: node.value,
            s.Name: self._name,
            s.Call: lambda node, frame: self.results(node, frame)[0],
            s.Unary: self._unary,
            s.Chain: self._chain,
            s.Conditional: self._conditional,
            s.Braces: lambda node, frame: array_of([self.value(item, frame) for item in node.items]),
            s.Brackets: self._brackets,
            s.Comprehension: self._comprehension,
            s.Range: self._range,
            s.Subscripted: self._subscripted,
            s.Member: lambda node, frame: member(self.value(node.base, frame), steps(node.path)),
        }

    def value(self, node: s.Expression, frame: Frame) -> Value:
        return self._handlers[type(node)](node, frame)

    def results(self, call: s.Call, frame: Frame) -> list[Value]:
        """All that a function returns."""
        raise NotImplementedError

    def whole(self, value: Value, what: str = "a subscript or a size") -> int:
        return round(self.context.number(value, what))

    def branched(
        self,
        condition: ca.SX,
        then: Callable[[], Outcome],
        otherwise: Callable[[], Outcome],
        merged: Callable[[ca.SX, Outcome, Outcome], Outcome],
    ) -> Outcome:
        """Follow both branches, so that parameters in the condition can still change, unless that fails."""
        context = self.context
        if not condition.is_constant():
            count = len(context.demands)
            try:
                with context.only_where(condition):
                    first = then()
                with context.only_where(ca.logic_not(condition)):
                    second = otherwise()
                return merged(condition, first, second)
            except Unsupported:
                if not context.system.is_static(condition):
                    raise
                del context.demands[count:]
        return then() if context.number(condition, "a condition") else otherwise()

    def subscripts(self, nodes: list[s.Expression | None], base: Array, frame: Frame) -> list[Any]:
        """Each as `entry` takes it, or as an expression if it varies."""
        found: list[Any] = []
        for axis, node in enumerate(nodes):
            at = None if node is None else self.value(node, frame | {"end": constant(base.shape[axis])})
            if isinstance(at, np.ndarray):
                at = [self.whole(index) for index in at]
            elif at is not None and self.context.system.is_static(at):
                at = self.whole(at)
            found.append(at)
        return found

    def message(self, node: s.Expression) -> str:
        """The fixed parts of an assert's message."""
        if isinstance(node, s.Chain):
            return "".join(map(self.message, [node.first, *(operand for _, operand in node.rest)]))
        return node.value if isinstance(node, s.Text) else "…"

    def _name(self, node: s.Name, frame: Frame) -> Value:
        if node.text in frame:
            return frame[node.text]
        if frame and (path := steps(node.text))[0] in frame:
            return member(frame[path[0]], path[1:])
        if node.text == "time":
            return TIME
        value = self.names[node.text]
        if ASSIGNED in frame:
            return mapped(lambda x: frame.get(x.element_hash(), x) if isinstance(x, ca.SX) else x, value)
        return value

    def _unary(self, node: s.Unary, frame: Frame) -> Value:
        value = self.value(node.operand, frame)
        if node.operator == "+":
            return value
        return mapped(partial(ca.SX.unary, ca.OP_NEG if node.operator == "-" else ca.OP_NOT), value)

    def _chain(self, node: s.Chain, frame: Frame) -> Value:
        result = self.value(node.first, frame)
        for sign, operand in node.rest:
            # The second operand may not be valid then, as in `i <= n and x[i] > 0`.
            is_known = sign in ("and", "or") and isinstance(result, ca.SX) and result.is_constant()
            if not (is_known and result.is_zero() == (sign == "and")):
                result = self._binary(sign, result, self.value(operand, frame))
        return result

    def _binary(self, sign: str, left: Value, right: Value) -> Value:
        if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
            entrywise = operators.each(partial(self._binary, sign.lstrip(".")))
            return unboxed(ON_MATRICES.get(sign, entrywise)(boxed(left), boxed(right)))
        if isinstance(left, str):
            if sign == "+":
                return left + right
            texts = (self.context.text(side, "a comparison of a text") for side in (left, right))
            return constant(float(ON_TEXTS[sign](*texts)))
        if sign in ("and", "or"):
            return both(left, right) if sign == "and" else one_of(left, right)
        code, is_swapped = CODES[sign.lstrip(".")]
        return ca.SX.binary(code, right, left) if is_swapped else ca.SX.binary(code, left, right)

    def _conditional(self, node: s.Conditional, frame: Frame) -> Value:
        branches = partial(self.value, node.then, frame), partial(self.value, node.otherwise, frame)
        return self.branched(self.value(node.condition, frame), *branches, either)

    def _brackets(self, node: s.Brackets, frame: Frame) -> Value:
        beside, above = operators.BUILTINS["promoted_cat2"], operators.BUILTINS["promoted_cat1"]
        return above(*(beside(*(boxed(self.value(item, frame)) for item in row)) for row in node.rows))

    def _comprehension(self, node: s.Comprehension, frame: Frame) -> Value:
        indices = self.value(node.over, frame)
        return array_of([self.value(node.body, frame | {node.variable: index}) for index in indices])

    def _range(self, node: s.Range, frame: Frame) -> Value:
        first, step, last = (self.context.number(self.value(part, frame), "a range") for part in node)
        return operators.span(*(boxed(constant(number)) for number in (first, step, last)))

    def _subscripted(self, node: s.Subscripted, frame: Frame) -> Value:
        if isinstance(node.base, s.Call):
            results = self.results(node.base, frame)
            # OpenModelica writes the n-th result of a function just as it does the n-th entry of the first.
            if len(results) > 1 and len(node.subscripts) == 1 and isinstance(node.subscripts[0], s.Number):
                return results[round(node.subscripts[0].value) - 1]
            base = results[0]
        else:
            base = self.value(node.base, frame)
        return _picked(base, self.subscripts(node.subscripts, base, frame))


def _picked(base: Array, subscripts: list[Any]) -> Value:
    """Like `entry`. A subscript that varies chooses among all entries, and gives NaN beyond them."""
    for axis, at in enumerate(subscripts):
        if isinstance(at, ca.SX):
            before, after = subscripts[:axis], subscripts[axis + 1 :]
            result = _picked(base, [*before, 1, *after])
            for index in range(2, base.shape[axis] + 1):
                result = either(at >= index, _picked(base, [*before, index, *after]), result)
            is_beyond = ca.logic_or(at < 1, at > base.shape[axis])
            return mapped(partial(_unless, is_beyond), result)
    return entry(base, subscripts)


def _unless(is_invalid: ca.SX, value: Value) -> Value:
    return ca.if_else(is_invalid, np.nan, value) if isinstance(value, ca.SX) else value
