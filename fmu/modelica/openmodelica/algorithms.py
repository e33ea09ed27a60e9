"""Runs Modelica's functions and algorithm sections on symbols, so that they leave plain expressions."""

import functools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.fmu.modelica.openmodelica import syntax as s
from ocp.fmu.modelica.openmodelica.context import Context
from ocp.fmu.modelica.openmodelica.expressions import ASSIGNED, Expressions, Frame
from ocp.fmu.modelica.openmodelica.externals import call_external, plain_time_table
from ocp.fmu.modelica.openmodelica.intrinsics import built_in
from ocp.fmu.modelica.openmodelica.names import Names
from ocp.fmu.modelica.openmodelica.stand_ins import ROOT_FINDER, TIME_TABLE, root
from ocp.fmu.modelica.openmodelica.values import (
    ONE,
    ZERO,
    Value,
    array_of,
    both,
    constant,
    either,
    entry,
    member,
    one_of,
    paired,
    scalars,
    steps,
)
from ocp.fmu.modelica.operators import Unsupported
from ocp.symbolic import stack

LEFT = "$left"  # in a frame: zero while statements run, else how they were left
JUMPS = {"break": constant(1), "return": constant(2)}
# A search through a table ends within its size. A loop that iterates to convergence never does, on symbols.
MOST_OPEN_PASSES = 60
MOST_STATEMENTS = 300_000
DEEPEST_RECURSION = 40
ERROR_LEVEL = 2


class Closure(NamedTuple):
    """A function passed as an argument, with values for its last inputs."""

    function: s.Class
    bound: list[Value]


class Interpreter(Expressions):
    """Both branches of a condition that varies are run, and their variables merged."""

    def __init__(self, context: Context, names: Names, functions: Mapping[str, s.Class]) -> None:
        super().__init__(context, names)
        self._functions = functions
        self._depth = self._executed = 0
        self._called: dict[str, list[Value]] = {}

    def results(self, call: s.Call, frame: Frame) -> list[Value]:
        # The flat text repeats a call for each entry of its result.
        if not frame and call.text in self._called:
            return self._called[call.text]
        results = self._call(call, frame)
        if not frame and self.context.guard is ONE:
            self._called[call.text] = results
        return results

    def assigned(
        self, call: s.Expression, targets: s.Results, frame: Frame
    ) -> list[tuple[s.Expression, Value]]:
        """The targets in `(a, b) = f(x)`, each with its value."""
        if not isinstance(call, s.Call):
            raise Unsupported("several results of what is not a function")
        return [pair for pair in zip(targets.items, self.results(call, frame), strict=False) if pair[0]]  # type: ignore[misc]

    def run(self, statements: Sequence[s.Statement], frame: Frame) -> Frame:
        """The frame after some statements. The given one is left as it is."""
        for statement in statements:
            frame = self._while_running(frame, functools.partial(self._execute, statement))
        return frame

    def trigger(self, condition: s.Expression, frame: Frame) -> ca.SX:
        """Whether a when-clause fires: when a condition becomes true, or on initialising if it says so."""
        context, fires = self.context, ZERO
        for value in scalars(self.value(condition, frame)):
            if value is not context.events.initial and not value.is_constant():
                now = context.helper("when-condition", value)
                now.is_discrete = True
                rises = both(now.symbol, ca.logic_not(context.previous(now.symbol)))
                value = both(rises, ca.logic_not(context.events.initial))
            fires = one_of(fires, ZERO if value.is_constant() else value)
        return fires

    def as_conditions(self, when: s.When, frame: Frame) -> s.If:
        """A when-clause as an if-clause, whose conditions are put into the frame."""
        chain: list[s.Statement] = []
        for condition, body in reversed(when.branches):
            name = f"$when{len(frame)}"
            if all(isinstance(statement, s.Call) and statement.function != "reinit" for statement in body):
                # Only checks and messages, which need no memory of the condition.
                conditions = scalars(self.value(condition, frame))
                frame[name] = functools.reduce(one_of, conditions)
            else:
                frame[name] = self.trigger(condition, frame)
            chain = [s.If(s.Name(name), body, chain, when.text)]
        return chain[0]  # type: ignore[return-value]

    def _call(self, call: s.Call, frame: Frame) -> list[Value]:
        name = call.function
        if name == "assert":
            level = call.arguments[2:] and self.whole(
                self.value(call.arguments[2], frame), "an assert's level"
            )
            holds = self.value(call.arguments[0], frame)
            self.context.demand(holds, level in ([], ERROR_LEVEL), self.message(call.arguments[1]))
            return []
        if name == "function":
            return [self._closure(call.arguments[0], frame)]
        if name in ("pre", "edge", "change", "der") and ASSIGNED in frame:
            variable = self._target(call.arguments[0], frame)
            if name in ("pre", "der"):
                return [built_in(self.context, name, [variable])]
            now, before = self.value(call.arguments[0], frame), built_in(self.context, "pre", [variable])
            return [both(now, ca.logic_not(before)) if name == "edge" else now != before]
        if name == "homotopy":
            return [self._homotopy(call.arguments[0], call.arguments[1], frame)]
        arguments = [self.value(node, frame) for node in call.arguments]
        named = {key: self.value(node, frame) for key, node in call.named.items()}
        if isinstance(passed := frame.get(name), Closure):
            return self._invoke(passed.function, arguments + passed.bound, named)
        if name == TIME_TABLE:
            return [plain_time_table(self.context, *arguments)]
        if name == ROOT_FINDER and self._varies(arguments):
            closure, low, high = arguments[:3]

            def residual(x: ca.SX) -> Value:
                return self._invoke(closure.function, [x, *closure.bound], {})[0]

            return [root(self.context, residual, low, high)]
        function = self._functions.get(name) or self._functions.get(f"{name}.constructor")
        if function is None:
            return [built_in(self.context, name, arguments)]
        return self._invoke(function, arguments, named)

    def _homotopy(self, actual: s.Expression, simplified: s.Expression, frame: Frame) -> Value:
        """The simplified form only leads to a guess, so it need not be translatable, nor keep its asserts."""
        context, value = self.context, self.value(actual, frame)
        try:
            with context.only_where(ZERO):
                simple = self.value(simplified, frame)
        except Unsupported:
            return value
        # With a variable of its own, it would change the structure of the equations.
        moving = context.system.moving_keys
        if not isinstance(value, ca.SX) or not moving(value) or not moving(simple) <= moving(value):
            return value
        return context.blended(value, simple)

    def _varies(self, arguments: list[Value]) -> bool:
        """Whether the arguments of a root finder hold variables."""
        values = [x for value in [*arguments[0].bound, *arguments[1:]] for x in scalars(value)]
        moving = self.context.system.moving_keys(stack(x for x in values if isinstance(x, ca.SX)))
        return not moving <= self.context.unfixed.keys()

    def _closure(self, call: s.Expression, frame: Frame) -> Closure:
        if not (isinstance(call, s.Call) and call.function in self._functions):
            raise Unsupported("a function passed on as an argument")
        return Closure(self._functions[call.function], [self.value(node, frame) for node in call.arguments])

    def _invoke(self, function: s.Class, arguments: list[Value], named: dict[str, Value]) -> list[Value]:
        if self._depth > DEEPEST_RECURSION:
            raise Unsupported(f"the recursive function {function.name!r}")
        self._depth += 1
        try:
            frame = self._entered(function, arguments, named)
            if function.is_record:
                return [{d.name: frame[d.name] for d in function.declarations if "output" not in d.prefixes}]
            if function.external:
                frame = self._run_external(function, function.external, frame)
            for section in function.sections:
                frame = self.run(section.statements, frame)
            return [frame[declared.name] for declared in function.having("output")]
        finally:
            self._depth -= 1

    def _entered(self, function: s.Class, arguments: list[Value], named: dict[str, Value]) -> Frame:
        inputs = [declared.name for declared in function.having("input")]
        frame: Frame = {LEFT: ZERO}
        frame.update([*zip(inputs, arguments, strict=False), *named.items()])
        for declared in function.having("input"):
            # The flat text writes an empty matrix as {}.
            given = frame.get(declared.name)
            if isinstance(given, np.ndarray) and not given.size and given.ndim < len(declared.sizes):
                frame[declared.name] = given.reshape((0,) * len(declared.sizes))
        locals_ = [d for d in function.declarations if not (function.is_record and "output" in d.prefixes)]
        # Bindings and sizes may name variables that are declared later.
        pending = {declared.name: declared for declared in locals_ if declared.name not in frame}
        while pending:
            ready = [d for d in pending.values() if pending.keys().isdisjoint(d.needs - {d.name})]
            for declared in ready or list(pending.values()):
                frame[declared.name] = self._first_value(pending.pop(declared.name), frame)
        return frame

    def _first_value(self, declared: s.Declaration, frame: Frame) -> Value:
        if declared.binding is not None:
            return self.value(declared.binding, frame)
        record = self._functions.get(declared.type)
        blank: Value = "" if declared.type == "String" else ZERO
        if record and record.is_record:
            blank = self._invoke(record, [], {})[0]
        elif declared.type not in ("Real", "Integer", "Boolean", "String", "enumeration"):
            blank = {}
        shape = tuple(0 if size is None else self.whole(self.value(size, frame)) for size in declared.sizes)
        return array_of([blank] * int(np.prod(shape)), shape) if shape else blank

    def _run_external(self, function: s.Class, external: s.External, frame: Frame) -> Frame:
        outputs = [s.Name(declared.name) for declared in function.having("output")]
        nodes = external.arguments
        if nodes is None:
            nodes = [s.Name(declared.name) for declared in function.having("input")]
        # An external function returns its value, and writes its other results into its arguments.
        targets = [external.result] if external.result else []
        targets += [node for node in nodes if isinstance(node, s.Name) and node in outputs]
        given = [
            self.value(node, frame) for node in nodes if not (isinstance(node, s.Name) and node in outputs)
        ]
        results = call_external(self.context, external.name, given, function.name)
        for target, result in zip(targets or outputs, results, strict=True):
            frame = self._assign(target, result, frame)
        return frame

    def _while_running(self, frame: Frame, action: Callable[[Frame], Frame]) -> Frame:
        """Do something unless a `break` or a `return` has been met."""
        left = frame.get(LEFT, ZERO)
        if left is ZERO:
            return action(frame)
        return self.branched(left == 0, lambda: action(frame | {LEFT: ZERO}), lambda: frame, _merged)

    def _execute(self, statement: s.Statement, frame: Frame) -> Frame:
        self._executed += 1
        if self._executed > MOST_STATEMENTS:
            raise Unsupported(f"functions that run over {MOST_STATEMENTS:,} statements")
        match statement:
            case s.Equality(s.Results() as targets, call):
                for target, value in self.assigned(call, targets, frame):
                    frame = self._assign(target, value, frame)
                return frame
            case s.Equality(target, expression):
                return self._assign(target, self.value(expression, frame), frame)
            case s.If(condition, then, otherwise):
                holds = self.value(condition, frame)
                branches = partial(self.run, then, frame), partial(self.run, otherwise, frame)
                return self.branched(holds, *branches, _merged)
            case s.When():
                frame = dict(frame)
                return self._execute(self.as_conditions(statement, frame), frame)
            case s.For(index, over, body):
                outer = frame
                for value in self.value(over, frame):
                    frame = self.run(body, frame | {index: value})
                frame = {name: value for name, value in frame.items() if name != index}
                return _after_loop(frame | ({index: outer[index]} if index in outer else {}))
            case s.While():
                return _after_loop(self._repeat(statement, frame, 0))
            case s.Jump(kind):
                return frame | {LEFT: JUMPS[kind]}
            case _:
                self.results(statement, frame)
                return frame

    def _repeat(self, loop: s.While, frame: Frame, open_passes: int) -> Frame:
        context = self.context
        while True:
            goes_on = frame.get(LEFT, ZERO) == 0
            if not goes_on.is_zero():
                goes_on = both(goes_on, self.value(loop.condition, frame))
            if not context.system.is_static(goes_on):
                break
            if not context.number(goes_on, "a condition"):
                return frame
            frame = self.run(loop.body or [s.If(loop.condition, [], [], loop.text)], frame | {LEFT: ZERO})
        if open_passes > MOST_OPEN_PASSES:
            raise Unsupported("a while-loop whose number of passes depends on a variable")
        with context.only_where(goes_on):
            later = self._repeat(loop, self.run(loop.body, frame | {LEFT: ZERO}), open_passes + 1)
        return _merged(goes_on, later, frame)

    def _assign(self, target: s.Expression, value: Value, frame: Frame) -> Frame:
        first, path = self._place(target, frame)
        if first in frame:
            return frame | {first: self._updated(frame[first], path, value, frame)}
        pairs = paired(self._target(target, frame), value)
        return frame | {variable.element_hash(): new for variable, new in pairs if isinstance(new, ca.SX)}

    def _place(self, target: s.Expression, frame: Frame) -> tuple[str, list[Any]]:
        """The name that a target begins with, and the steps from there."""
        match target:
            case s.Name(text):
                first, *path = steps(text)
                return str(first), path
            case s.Member(base, rest):
                first, path = self._place(base, frame)
                return first, [*path, *steps(rest)]
            case s.Subscripted(base, subscripts):
                first, path = self._place(base, frame)
                return first, [*path, subscripts]
        raise Unsupported("an assignment to what is not a variable")

    def _target(self, target: s.Expression, frame: Frame) -> Value:
        """The model's variables that an expression names, whatever has been assigned to them."""
        match target:
            case s.Subscripted(base, nodes):
                variables = self._target(base, frame)
                subscripts = self.subscripts(nodes, variables, frame)
                return entry(
                    variables, [self.whole(at) if isinstance(at, ca.SX) else at for at in subscripts]
                )
            case s.Member(base, rest):
                return member(self._target(base, frame), steps(rest))
        return self.value(target, {name: value for name, value in frame.items() if name != ASSIGNED})

    def _updated(self, old: Value, path: list[Any], new: Value, frame: Frame) -> Value:
        if not path:
            return new
        step, *rest = path
        if isinstance(step, str):
            return {**old, step: self._updated(old.get(step), rest, new, frame)}
        subscripts = (
            [int(at) for at in step] if isinstance(step, tuple) else self.subscripts(step, old, frame)
        )
        return self._with_entry(old, subscripts, lambda part: self._updated(part, rest, new, frame))

    def _with_entry(self, old: Value, subscripts: list[Any], change: Callable[[Value], Value]) -> Value:
        for axis, at in enumerate(subscripts):
            if isinstance(at, ca.SX):
                result = old
                for index in range(1, old.shape[axis] + 1):
                    fixed = [*subscripts[:axis], index, *subscripts[axis + 1 :]]
                    result = either(at == index, self._with_entry(old, fixed, change), result)
                return result
        positions = np.ravel(entry(np.arange(old.size).reshape(old.shape), subscripts))
        changed = change(entry(old, subscripts))
        items = list(old.flat)
        for position, item in zip(
            positions, changed.flat if isinstance(changed, np.ndarray) else [changed], strict=True
        ):
            items[position] = item
        return array_of(items, old.shape)


def _merged(condition: ca.SX, first: Frame, second: Frame) -> Frame:
    return {name: either(condition, first[name], second[name]) for name in first if name in second}


def _after_loop(frame: Frame) -> Frame:
    """A `break` has done its work, and a `return` has not."""
    left = frame.get(LEFT, ZERO)
    if left is ZERO:
        return frame
    has_returned = left == JUMPS["return"]
    return frame | {LEFT: ZERO if has_returned.is_zero() else JUMPS["return"] * has_returned}
