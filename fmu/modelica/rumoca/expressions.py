"""Turns rumoca's expressions into CasADi's, with functions inlined and loops unrolled."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.fmu.modelica.operators import BINARY, BUILTINS, UNARY, Unsupported, array, each, span, whole
from ocp.fmu.modelica.rumoca.flat import Flat, Json, Node, tagged
from ocp.fmu.modelica.rumoca.scope import Demand, Scope, Value
from ocp.support.checks import Array
from ocp.symbolic import TIME


class Translator:
    """`variable(index, is_rate)` gives a variable's value, and `links` the nodes that stand for one."""

    def __init__(self, flat: Flat, variable: Callable[[int, bool], Array], links: dict[int, int]) -> None:
        self.flat, self._variable, self._links = flat, variable, links
        self.top = Scope()
        self.assertions: dict[int, Demand] = {}  # of the functions called so far, by their condition

    def value(self, number: int, scope: Scope | None = None) -> Value:
        """The value of a node."""
        result, assertions = self._guarded(number, scope or self.top)
        self.assertions.update(assertions)
        return result

    def residuals(self, operation: Json) -> tuple[list[ca.SX], Json]:
        """The scalars that one equation sets to zero, and its place in the text."""
        kind, fields = tagged(operation)
        if kind == "residual":
            return list(self.value(fields["residual"]).flat), fields["provenance"]
        if kind != "structured":
            raise self.flat.refusal(f"an equation of the kind {kind!r}")
        view, detail = tagged(fields["scalar_view"])
        # The first indices are a loop's; the others only count the entries of an array.
        counts = {"BinderSubstitution": None, "RowMajorProjection": 0}
        count = detail["binder_count"] if view == "BinderPrefixProjection" else counts[view]
        domain, bodies = fields["domain"], fields["bodies"]
        scopes = [self.top.at(domain, index) for index in self.flat.iterations(domain, count)]
        scalars = [scalar for scope in scopes for body in bodies for scalar in self.value(body, scope).flat]
        if len(scalars) != len(bodies) * len(self.flat.iterations(domain)):
            raise ValueError("an array equation has another size than stated")
        return scalars, self.flat.nodes[bodies[0]].provenance

    def _guarded(self, number: int, scope: Scope) -> tuple[Value, dict[int, Demand]]:
        """A node's value, with the assertions that apply wherever it is really evaluated."""
        if number in self._links:
            return self._variable(self._links[number], False), {}
        if number not in scope.known:
            node = self.flat.nodes[number]
            outer, self.assertions = self.assertions, {}
            try:
                handler = getattr(self, f"_on_{node.kind}", None)
                if handler is None:
                    raise Unsupported(f"an expression of the kind {node.kind!r}")
                scope.known[number] = handler(node, scope), self.assertions
            except Unsupported as construct:
                raise self.flat.refusal(str(construct), node.provenance) from None
            finally:
                self.assertions = outer
        return scope.known[number]

    def _on_literal(self, node: Node, _scope: Scope) -> Value:
        kind, value = tagged(node.fields)
        if kind not in ("real", "integer", "boolean", "enumeration"):
            raise Unsupported(f"a {kind} in an equation")
        return array([value])

    def _on_coordinate(self, node: Node, scope: Scope) -> Value:
        kind, which = tagged(node.fields)
        if kind == "time":
            return array([TIME])
        if kind == "binder":
            return array([scope.indices[which["domain"]][which["ordinal"]]])
        if kind == "function_parameter":
            return scope.arguments[which["ordinal"]]
        if kind in ("parameter", "input", "state", "algebraic", "derivative", "discrete_value"):
            return self._variable(which, kind == "derivative")
        if kind.startswith("pre_"):
            raise Unsupported(f"pre() of {self.flat.variables[which]['name']!r}")
        raise Unsupported("initial() or another event" if kind == "condition" else f"{kind}()")

    def _on_unary(self, node: Node, scope: Scope) -> Value:
        return _operation(UNARY, node.fields["operator"])(self.value(node.fields["operand"], scope))

    def _on_binary(self, node: Node, scope: Scope) -> Value:
        # A long sum is a chain to the left, too deep for recursion.
        chain = [node.fields]
        while (left := chain[-1]["lhs"]) not in scope.known and left not in self._links:
            if self.flat.nodes[left].kind != "binary":
                break
            chain.append(self.flat.nodes[left].fields)
        result = self.value(left, scope)
        for fields in reversed(chain):
            result = _operation(BINARY, fields["operator"])(result, self.value(fields["rhs"], scope))
        return result

    def _on_builtin(self, node: Node, scope: Scope) -> Value:
        return _operation(BUILTINS, node.fields["builtin"])(*(self.value(part, scope) for part in node.parts))

    def _on_runtime_quotient_owner(self, node: Node, scope: Scope) -> Value:
        return self._on_builtin(node._replace(parts=[node.fields["lhs"], node.fields["rhs"]]), scope)

    def _on_conditional(self, node: Node, scope: Scope) -> Value:
        if len(node.parts) == 1:
            return self.value(node.parts[0], scope)
        condition = self.value(node.parts[0], scope).item()
        first, rest = node._replace(parts=node.parts[1:2]), node._replace(parts=node.parts[2:])
        if condition.is_constant():  # the other branch may not even be valid, as x[i - 1] for i = 1
            return self._on_conditional(rest if condition.is_zero() else first, scope)
        branches = []
        for branch, skipped in ((first, ca.logic_not(condition)), (rest, condition)):
            outer, self.assertions = self.assertions, {}
            branches.append(self._on_conditional(branch, scope))
            inner, self.assertions = self.assertions, outer
            for assertion in inner.values():
                self._demand(assertion._replace(holds=ca.logic_or(skipped, assertion.holds)))
        return _either(condition, *branches)

    def _on_array(self, node: Node, scope: Scope) -> Value:
        parts = [self.value(part, scope) for part in node.parts]
        return _stacked(parts) if parts else array([], self.flat.shape(node.fields))

    def _on_record(self, node: Node, scope: Scope) -> Value:
        return tuple(self.value(part, scope) for part in node.parts)

    def _on_field(self, node: Node, scope: Scope) -> Value:
        return self.value(node.fields["base"], scope)[node.fields["field"]]

    def _on_range(self, node: Node, scope: Scope) -> Value:
        parts = (node.fields[f"{part}_expression"] for part in ("start", "explicit_step", "stop"))
        return span(*(array([1]) if part is None else self.value(part, scope) for part in parts))

    def _on_comprehension(self, node: Node, scope: Scope) -> Value:
        domain = node.fields["domain"]
        indices = self.flat.iterations(domain)
        parts = [self.value(node.fields["body"], scope.at(domain, index)) for index in indices]
        if indices and len(indices[0]) > 1 and not self._is_reduced(node):
            # rumoca orders the dimensions the other way round than the language does.
            raise Unsupported("an array constructor with several iterators")
        return _stacked(parts) if parts else array([], (0,))

    def _is_reduced(self, node: Node) -> bool:
        builtins = (other for other in self.flat.nodes.values() if other.kind == "builtin")
        reductions = (
            other for other in builtins if other.fields["builtin"] in ("sum", "product", "min", "max")
        )
        return any(self.flat.nodes[other.parts[0]] is node for other in reductions)

    def _on_index(self, node: Node, scope: Scope) -> Value:
        base = self.value(node.fields["base"], scope)
        positions = self._positions(node, base, scope)
        return array(base.flat[positions.ravel()], positions.shape)

    def _on_array_update(self, node: Node, scope: Scope) -> Value:
        result = self.value(node.fields["base"], scope).copy()
        positions = self._positions(node, result, scope)
        result.reshape(-1)[positions.ravel()] = self.value(node.fields["value"], scope).ravel()
        return result

    def _positions(self, node: Node, base: Value, scope: Scope) -> Array:
        """Where the subscripted entries lie in the flat array."""
        positions = np.arange(base.size).reshape(base.shape)
        for axis, subscript in reversed(list(enumerate(node.parts))):
            kind, number = tagged(subscript)
            if kind != "whole":
                given = self.value(number, scope)
                at = np.array([whole(array([entry])) for entry in given.flat], dtype=int).reshape(given.shape)
                if ((at < 1) | (at > base.shape[axis])).any():
                    where = self.flat.place(node.provenance)
                    raise ModelError(f"The subscript {at} is outside 1:{base.shape[axis]}, at {where}.")
                positions = np.asarray(np.take(positions, at - 1, axis))
        return positions

    def _on_call(self, node: Node, scope: Scope) -> Value:
        fields = node.fields
        if fields["derivative"] is not None:
            raise Unsupported("the derivative of a function")
        function = self.flat.tables["functions"][fields["function"]]
        # Of the results of one call, only the first lists the arguments.
        inner = Scope(arguments=[self.value(part, scope) for part in self.flat.nodes[fields["owner"]].parts])
        if external := function["external"]:  # the language's own, which the function only names
            inputs = (self.value(argument["input"], inner) for argument in external["arguments"])
            return _operation(BUILTINS, external["symbol"])(*inputs)
        current: dict[int, Value] = {}
        self._run(function["statements"], inner, current, 0)
        return current[fields["output"]]

    def _on_function_value(self, node: Node, scope: Scope) -> Value:
        return scope.definitions[node.fields["definition_ordinal"]]

    def _run(self, statements: list[Json], scope: Scope, current: dict[int, Value], count: int) -> int:
        """Execute statements. Each new value of a variable takes the next number from `count` on."""

        def define(values: list[tuple[int, Value]], first: int) -> int:
            current.update(values)
            scope.definitions.update(enumerate((value for _, value in values), first))
            return first + len(values)

        for kind, fields in map(tagged, statements):
            if kind in ("assignment", "assignment_group"):
                group = fields.get("assignments", [fields])
                count = define([(one["target"], self.value(one["rhs"], scope)) for one in group], count)
            elif kind == "assertion":
                holds = self.value(fields["condition"], scope).item()
                provenance = self.flat.nodes[fields["message"]].provenance
                self._demand(Demand(holds, fields["level"] == "error", provenance))
            elif kind == "for":
                domain, carried = fields["domain"], fields["targets"]
                for index in self.flat.iterations(domain):
                    first = define([(target, current[target]) for target in carried], count)
                    self._run(fields["statements"], scope.at(domain, index), current, first)
                count += len(carried) + _definitions(fields["statements"])
                count = define([(target, current[target]) for target in carried], count)
            else:
                raise Unsupported(f"a statement of the kind {kind!r} in a function")
        return count

    def _demand(self, assertion: Demand) -> None:
        self.assertions[assertion.holds.element_hash()] = assertion


def _definitions(statements: list[Json]) -> int:
    """How many numbers these statements take."""
    return sum(
        2 * len(fields["targets"]) + _definitions(fields["statements"])
        if kind == "for"
        else len(fields.get("assignments", [fields]))
        for kind, fields in map(tagged, statements)
        if kind != "assertion"
    )


def _operation(table: dict[str, Any], name: str) -> Any:
    if name not in table:
        raise Unsupported(f"the operator {name!r}")
    return table[name]


def _stacked(parts: list[Value]) -> Array:
    if isinstance(parts[0], tuple):
        raise Unsupported("an array of records in an expression")
    return np.stack(parts)


def _either(condition: ca.SX, first: Value, second: Value) -> Value:
    if isinstance(first, tuple):
        return tuple(_either(condition, a, b) for a, b in zip(first, second, strict=True))
    return each(lambda a, b: ca.if_else(condition, a, b))(first, second)
