"""Gives a meaning to der() of an input, of something connected, and of an algebraic variable."""

from collections.abc import Container
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.statement.declarations import Relation, Variable
from ocp.symbolic import TIME, Evaluator, depends, entries, stack, substitute, symbols_in


@dataclass
class Rates:
    """What to add to a model. The `connections` replace rates' symbols."""

    variables: list[Variable] = field(default_factory=list)
    equations: list[Relation] = field(default_factory=list)
    connections: list[Relation] = field(default_factory=list)
    limits: list[Relation] = field(default_factory=list)


def rate_of(expr: ca.SX, declared: list[Variable]) -> ca.SX:
    """The time derivative, in terms of the variables' own rates."""
    moving = [variable for variable in declared if variable.rate is not None]
    symbols = stack([TIME, *(variable.symbol for variable in moving)])
    return ca.densify(ca.jtimes(expr, symbols, stack([ca.SX(1), *(variable.rate for variable in moving)])))


def moving_symbols(variables: list[Variable]) -> ca.SX:
    """The time, and all that varies with it."""
    return stack([TIME, *(variable.symbol for variable in variables if variable.rate is not None)])


def implied_rates(
    declared: list[Variable], sources: list[Relation], equations: list[Relation], used: ca.SX
) -> Rates:
    """For the rates of connected and algebraic variables that are `used`. `sources` hold no chains."""
    rates = Rates()
    connected = symbols_in(stack(source.left for source in sources))
    keys = symbols_in(used).keys()
    for variable in declared:
        if (
            variable.rate is not None
            and variable.key in connected
            and keys & symbols_in(variable.rate).keys()
        ):
            value = next(s.right for s in sources if s.left[0].element_hash() == variable.key)
            rates.connections.append(
                Relation(f"der({variable.name})", variable.rate, rate_of(value, declared))
            )
    used = stack([used, *(connection.right for connection in rates.connections)])
    algebraics = [variable for variable in declared if variable.kind == "algebraic"]
    if not depends(used, stack(variable.rate for variable in algebraics)):
        return rates
    targets, values = stack(s.left for s in sources), stack(s.right for s in sources)
    every_rate = stack(variable.rate for variable in declared if variable.rate is not None)
    rows = {e.name: substitute(e.left - e.right, targets, values) for e in equations}
    for name, row in rows.items():
        if depends(row, stack(variable.rate for variable in algebraics)):
            raise ModelError(
                f"Equation {name!r} holds der() of an algebraic variable. Declare that with state()."
            )
    rows = {name: row for name, row in rows.items() if not depends(row, every_rate)}
    # Each equation that shares a variable with those wanted is differentiated.
    while wanted := [variable for variable in algebraics if depends(used, variable.rate)]:
        algebraics = [variable for variable in algebraics if not depends(used, variable.rate)]
        rates.variables += [Variable.plain(f"der({v.name})", "algebraic", v.rate) for v in wanted]
        for name in [name for name, row in rows.items() if depends(row, stack(v.symbol for v in wanted))]:
            rates.equations.append(Relation(f"der({name})", rate_of(rows.pop(name), declared), ca.SX(0)))
        used = stack(equation.left for equation in rates.equations)
    return rates


def slopes_of_inputs(variables: list[Variable], used: ca.SX, offset: Container[str]) -> Rates:
    """An input of its own for each input's rate that matters, and zero for those that cancel.

    So may those of whole controls, and of the controls whose jumps another has been made to `offset`.
    """
    rates = Rates()
    keys = symbols_in(used).keys()
    for variable in variables:
        may_cancel = variable.kind == "input" or variable.switching or variable.name in offset
        if may_cancel and variable.rate is not None and keys & symbols_in(variable.rate).keys():
            name = f"der({variable.name})"
            if not _matters(variable.rate, used):
                rates.connections.append(Relation(name, variable.rate, ca.SX.zeros(variable.size)))
            elif variable.kind == "input":
                rates.variables.append(
                    replace(Variable.plain(name, "input", variable.rate), slope_of=variable.name)
                )
    return rates


def _matters(symbol: ca.SX, expr: ca.SX) -> bool:
    own = symbols_in(symbol)
    expr = stack(entry for entry in entries(expr) if depends(entry, symbol))
    symbols = symbols_in(expr)
    points = np.random.default_rng(0).normal(size=(40, len(symbols))) * np.logspace(-4, 6, 40)[:, None]
    evaluate = Evaluator(stack(symbols.values()), ca.densify(expr))
    values, without = evaluate(points), evaluate(points * [key not in own for key in symbols])
    return not np.allclose(values, without, rtol=1e-6, atol=0, equal_nan=True)
