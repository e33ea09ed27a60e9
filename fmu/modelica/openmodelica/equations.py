"""Turns the equation and algorithm sections of flat Modelica into scalar residuals."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import casadi as ca

from ocp.errors import ModelError
from ocp.fmu.modelica.openmodelica import syntax as s
from ocp.fmu.modelica.openmodelica.algorithms import Interpreter
from ocp.fmu.modelica.openmodelica.context import Context
from ocp.fmu.modelica.openmodelica.expressions import ASSIGNED, Frame
from ocp.fmu.modelica.openmodelica.stand_ins import with_plain_time_table
from ocp.fmu.modelica.openmodelica.values import ONE, ZERO, either, paired, scalars
from ocp.fmu.modelica.operators import Unsupported
from ocp.fmu.modelica.system import Assertion, Equation, signed_symbol
from ocp.symbolic import stack

LONGEST_QUOTE = 100
LONGEST_LABEL = 50


class Sides(NamedTuple):
    left: ca.SX
    right: ca.SX


def quoted(text: str, most: int = LONGEST_QUOTE) -> str:
    text = " ".join(text.split())
    return f"`{text}`" if len(text) <= most else f"`{text[:most]}…`"


def refusal(construct: str, where: str) -> ModelError:
    return ModelError(
        f"The model uses {construct}, {where}. This cannot be translated into equations. Export the model as "
        "an FMU and read that with ocp.fmu.load, or change this part."
    )


class EquationReader:
    """Adds to the context's system."""

    def __init__(self, context: Context, interpreter: Interpreter) -> None:
        self._context, self._interpreter = context, interpreter

    def read(self, section: s.Section) -> None:
        system = self._context.system
        groups = [section.statements] if section.is_algorithm else [[one] for one in section.statements]
        for statements in filter(None, groups):
            statements = [new for old in statements for new in self._plain(old)]
            place = quoted(statements[0].text)
            try:
                if section.is_algorithm:
                    found = self._algorithm(statements, section.is_initial)
                else:
                    found = self._all(statements, {})
            except Unsupported as construct:
                raise refusal(str(construct), f"at {place}") from None
            equations = system.initial if section.is_initial else system.equations
            for left, right in found:
                lone = signed_symbol(left)
                equations.append(
                    Equation(place, ca.SX.binary(ca.OP_SUB, left, right), lone[0] if lone else None)
                )
            self.keep_demands(place, section.is_initial)

    def keep_demands(self, place: str, is_initial: bool) -> None:
        """Move the asserts met so far into the system."""
        context = self._context
        for guard, holds, is_error, message in context.demands:
            # Where it is reached does not matter to an assert on parameters that holds.
            if guard is not ONE and not (
                context.system.number(holds) and not context.system.is_static(guard)
            ):
                holds = ca.logic_or(ca.logic_not(guard), holds)
            described = f"{place}, which says {quoted(message)},"
            context.system.assertions.append(
                Assertion(quoted(message, LONGEST_LABEL), described, holds, is_error, is_initial)
            )
        context.demands.clear()

    def _plain(self, statement: s.Statement) -> list[s.Statement]:
        statements, hidden = with_plain_time_table(statement)
        if hidden:
            self._context.system.by_key[self._interpreter.names[hidden].element_hash()].is_hidden = True
        return statements

    def _all(self, statements: Sequence[s.Statement], frame: Frame) -> list[Sides]:
        return [sides for statement in statements for sides in self._one(statement, frame)]

    def _one(self, statement: s.Statement, frame: Frame) -> list[Sides]:
        interpreter = self._interpreter
        match statement:
            case s.Equality(s.Results() as targets, call):
                values = [
                    (interpreter.value(t, frame), v) for t, v in interpreter.assigned(call, targets, frame)
                ]
            case s.Equality(left, right):
                values = [(interpreter.value(left, frame), interpreter.value(right, frame))]
            case s.If(condition, then, otherwise):
                holds = interpreter.value(condition, frame)
                branches = partial(self._all, then, frame), partial(self._all, otherwise, frame)
                return interpreter.branched(holds, *branches, self._merged)
            case s.When():
                frame = dict(frame)
                return self._when(interpreter.as_conditions(statement, frame), frame)
            case s.For(index, over, body):
                return [
                    x for at in interpreter.value(over, frame) for x in self._all(body, frame | {index: at})
                ]
            case s.Call():
                interpreter.results(statement, frame)
                return []
            case _:
                raise Unsupported("a statement among the equations")
        return [Sides(*pair) for both in values for pair in paired(*both) if isinstance(pair[0], ca.SX)]

    def _merged(self, condition: ca.SX, first: list[Sides], second: list[Sides]) -> list[Sides]:
        """Equations with the same left side go together, so that they stay explicit."""
        system = self._context.system
        if len(first) != len(second):
            raise Unsupported("an if-equation whose branches have different numbers of equations")
        rest = list(second)
        partners: list[Sides | None] = []
        for one in first:
            index = next((i for i, other in enumerate(rest) if ca.is_equal(one.left, other.left, 2)), None)
            partners.append(None if index is None else rest.pop(index))
        merged = []
        for one, partner in zip(first, partners, strict=True):
            other = partner or rest.pop(0)
            # Merged, the equation would seem to determine a variable that it does not hold.
            if system.is_static(condition) and system.moving_keys(stack(one)) != system.moving_keys(
                stack(other)
            ):
                raise Unsupported("an if-equation that changes the model's structure")
            if partner:
                merged.append(Sides(one.left, either(condition, one.right, other.right)))
            else:
                merged.append(Sides(either(condition, one.left - one.right, other.left - other.right), ZERO))
        return merged

    def _when(self, clause: s.If, frame: Frame) -> list[Sides]:
        """Each variable is as the branch that fires says, and otherwise as it was."""
        context = self._context
        fires = self._interpreter.value(clause.condition, frame)
        with context.only_where(fires):
            assigned = self._all(clause.then, frame)
        later = [sides for other in clause.otherwise for sides in self._when(other, frame)]  # type: ignore[arg-type]
        otherwise = {left.element_hash(): right for left, right in later}
        for left, _ in assigned:
            otherwise.setdefault(left.element_hash(), context.previous(left))
            context.system.by_key[left.element_hash()].is_discrete = True
        return [Sides(left, either(fires, right, otherwise[left.element_hash()])) for left, right in assigned]

    def _algorithm(self, statements: list[s.Statement], is_initial: bool) -> list[Sides]:
        """A section's outputs begin as their starts, or as they were if they are discrete."""
        context = self._context
        frame: Frame = {ASSIGNED: ONE}
        outputs = {}
        for target, is_in_when in _targets(statements, False):
            for symbol in scalars(self._interpreter.value(target, {})):
                if isinstance(symbol, ca.SX):
                    scalar = outputs[symbol.element_hash()] = context.system.by_key[symbol.element_hash()]
                    scalar.is_discrete |= is_in_when
        for key, scalar in outputs.items():
            frame[key] = (
                context.previous(scalar.symbol) if scalar.is_discrete and not is_initial else scalar.start
            )
        frame = self._interpreter.run(statements, frame)
        return [Sides(scalar.symbol, frame[key]) for key, scalar in outputs.items()]


def _targets(statements: Sequence[s.Statement], is_in_when: bool) -> Iterator[tuple[s.Expression, bool]]:
    """What is assigned, and whether in a when-clause. A subscript that is computed stands for all entries."""
    for statement in statements:
        match statement:
            case s.Equality(left):
                for target in left.items if isinstance(left, s.Results) else [left]:
                    if target is not None:
                        yield _without_subscripts(target), is_in_when
            case s.If(_, then, otherwise):
                yield from _targets(then + otherwise, is_in_when)
            case s.When(branches):
                yield from _targets([one for _, body in branches for one in body], True)
            case s.For(body=body) | s.While(body=body):
                yield from _targets(body, is_in_when)


def _without_subscripts(target: s.Expression) -> s.Expression:
    if isinstance(target, s.Member):
        return s.Member(_without_subscripts(target.base), target.path)
    return _without_subscripts(target.base) if isinstance(target, s.Subscripted) else target
