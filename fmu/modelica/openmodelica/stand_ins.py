"""Equations in place of two algorithms of the Standard Library that cannot be run on symbols."""

from collections.abc import Callable

import casadi as ca

from ocp.fmu.modelica.openmodelica import syntax as s
from ocp.fmu.modelica.openmodelica.context import Context
from ocp.fmu.modelica.system import Equation, Origin

ROOT_FINDER = "Modelica.Math.Nonlinear.solveOneNonlinearEquation"
TIME_TABLE = "$timeTable"


def root(context: Context, function: Callable[[ca.SX], ca.SX], low: ca.SX, high: ca.SX) -> ca.SX:
    """A root between two limits, as an unknown with its equation."""
    found = context.helper("root")
    found.start, found.origin = (low + high) / 2, Origin.LIBRARY
    context.system.equations.append(Equation(ROOT_FINDER, function(found.symbol)))
    context.demand(ca.logic_and(low <= found.symbol, found.symbol <= high), True, "A root lies in its range")
    return found.symbol


def with_plain_time_table(statement: s.Statement) -> tuple[list[s.Statement], str]:
    """`Blocks.Sources.TimeTable` steps from row to row in a when-clause, and its output is `a * time + b`.

    This gives `b` the whole value. It also returns that variable's name, which then means nothing.
    """
    match statement:
        case s.When([(_, [s.Equality(s.Results([a, s.Name(b), event, row]), s.Call() as call), *rest])]) if (
            call.function.endswith(".getInterpolationCoefficients") and a and event and row
        ):
            table, offset, first, time, _, _, *shift = call.arguments
            lookup = s.Call(
                TIME_TABLE, [s.Text(b.removesuffix(".b")), table, first, *(shift or [first]), time], {}, b
            )
            values: dict[s.Expression, s.Expression] = {
                a: s.Number(0),
                s.Name(b): s.Chain(offset, [("+", lookup)]),
                event: s.Number(0),
                row: s.Number(1),
            }
            equalities = [s.Equality(target, value, statement.text) for target, value in values.items()]
            return [*equalities, *rest], b
    return [statement], ""
