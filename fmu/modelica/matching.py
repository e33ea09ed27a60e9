"""Pairs equations with unknowns, after merging the states that the equations tie together."""

from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.fmu.modelica.system import Equation, Scalar, System, replaced
from ocp.support.checks import Array, listing
from ocp.symbolic import (
    Evaluator,
    blocks,
    check_structure,
    depends,
    is_singular,
    stack,
    symbols_in,
    unpaired,
    weighted_parts,
)


def unknowns(system: System) -> list[Scalar]:
    """The algebraic variables, and a stand-in for each state's derivative."""
    rates = [Scalar(f"der({s.name})", "rate", s.rate) for s in system.of("state")]
    return [*system.unsolved("algebraic", "rate"), *rates]


def appearances(residuals: Sequence[ca.SX], scalars: Sequence[Scalar]) -> Array:
    """Which residual (rows) holds which scalar (columns), even if only in a condition."""
    column = {scalar.key: index for index, scalar in enumerate(scalars)}
    table = np.zeros((len(residuals), len(scalars)), dtype=bool)
    for row, residual in enumerate(residuals):
        table[row, [column[key] for key in symbols_in(residual) if key in column]] = True
    return table


def split(residual: ca.SX, symbol: ca.SX) -> tuple[ca.SX, ca.SX] | None:
    """The slope and the rest of a residual that is linear in a symbol."""
    key = symbol.element_hash()
    holding: dict[int, bool] = {}

    def holds(node: ca.SX) -> bool:
        if (own := node.element_hash()) not in holding:
            holding[own] = own == key if node.is_leaf() else key in symbols_in(node)
        return holding[own]

    # Eliminated equations share their parts many times over, so each part is taken apart only once.
    found = {key: (ca.SX(1), ca.SX(0))}
    pending = [residual] if holds(residual) else []
    while pending:
        node = pending.pop()
        if node.element_hash() in found:
            continue
        parts = weighted_parts(node, lambda factor: not holds(factor))
        if not parts:
            return None
        if later := [part for _, part in parts if holds(part) and part.element_hash() not in found]:
            pending += [node, *later]
            continue
        slope = rest = ca.SX(0)
        for weight, part in parts:
            own_slope, own_rest = found.get(part.element_hash(), (None, part))
            slope = slope if own_slope is None else _plus(slope, weight, own_slope)
            rest = _plus(rest, weight, own_rest)
        found[node.element_hash()] = slope, rest
    return found.get(residual.element_hash(), (ca.SX(0), residual))


def _plus(total: ca.SX, weight: ca.SX | float, term: ca.SX) -> ca.SX:
    """`total + weight * term`, without Python's operators, which take five times as long."""
    if not isinstance(weight, ca.SX) and abs(weight) == 1:
        return ca.SX.binary(ca.OP_ADD if weight > 0 else ca.OP_SUB, total, term)
    return ca.SX.binary(ca.OP_ADD, total, ca.SX.binary(ca.OP_MUL, ca.SX(weight), term))


def solution(residual: ca.SX, symbol: ca.SX, system: System) -> ca.SX | None:
    """The value of a symbol that a residual is linear in, unless the parameters make its factor zero."""
    parts = split(residual, symbol)
    return None if parts is None or system.number(parts[0]) == 0 else -parts[1] / parts[0]


def merge_tied_states(system: System) -> None:
    """Make a state algebraic for each linear tie between states, as of capacitors in parallel.

    Its derivative becomes an unknown of its own, and the tie's derivative the equation for that.
    """
    while True:
        scalars = unknowns(system)
        uses = appearances([equation.residual for equation in system.equations], scalars)
        tie = next(_ties(uses, scalars, system), None)
        if tie is None:
            break
        slopes, rest = {}, tie.residual
        for state in system.of("state"):
            if depends(rest, state.symbol) and (parts := split(rest, state.symbol)):
                slopes[state], rest = parts
        tied = [state for state, slope in slopes.items() if system.number(slope) != 0]
        if not system.is_static(stack([rest, *slopes.values()])):
            names = [symbol.name() for symbol in ca.symvar(tie.residual) if not system.is_static(symbol)]
            raise ModelError(
                f"The model's index is higher than one: the equations around {tie.name} tie {listing(names)} "
                "together. Put a resistance between them, or differentiate the tie by hand."
            )
        if not tied:
            break
        merged = min(reversed(tied), key=lambda state: (state.fixed, state.origin))
        merged.kind = "algebraic"
        system.scalars.append(Scalar(f"der({merged.name})", "rate", merged.rate))
        system.equations.append(Equation(tie.name, sum(slopes[state] * state.rate for state in slopes)))
    names = [scalar.name for scalar in scalars]
    check_structure(uses, names, lambda row: f"the equation at {system.equations[row].name}")


def _ties(uses: Array, scalars: list[Scalar], system: System) -> Iterator[Equation]:
    """A tie shows as too many equations for some unknowns, or as a loop whose equations are dependent."""
    if uses.shape[0] != uses.shape[1]:
        return
    spare = np.array(unpaired(uses)[0], dtype=int)
    for rows, columns in [(spare, np.arange(len(scalars)))] if spare.size else blocks(uses):
        equations, held = [system.equations[row] for row in rows], [scalars[i] for i in columns]
        if spare.size or (len(rows) > 1 and _may_be_dependent(equations, held, system)):
            tie = _tie(equations, held, system)
            if tie is not None and not appearances([tie.residual], scalars).any():
                yield tie


def _may_be_dependent(equations: list[Equation], scalars: list[Scalar], system: System) -> bool:
    """A quick test at a random point, since symbolic elimination is slow for a large loop."""
    if not depends(
        stack(e.residual for e in equations), stack(s.symbol for s in system.of("state", "input"))
    ):
        return False
    slopes = ca.jacobian(stack(e.residual for e in equations), stack(s.symbol for s in scalars))
    symbols = stack([*ca.symvar(slopes), ca.SX.sym("spare")])
    matrix = Evaluator(symbols, slopes).dense(np.random.default_rng(0).uniform(1, 2, (1, symbols.numel())))[0]
    return not np.isfinite(matrix).all() or is_singular(matrix)


def _tie(equations: list[Equation], scalars: list[Scalar], system: System) -> Equation | None:
    """An equation without these unknowns, if Gaussian elimination finds one."""
    keys = {scalar.key for scalar in scalars}
    solved: dict[int, ca.SX] = {}
    for equation in sorted(equations, key=lambda e: len(symbols_in(e.residual).keys() & keys)):
        residual, pivot = replaced(equation.residual, solved), None
        for key, symbol in symbols_in(residual).items():
            if key in keys and (parts := split(residual, symbol)):
                if parts[0].is_zero():  # it cancels, which CasADi does not see by itself
                    residual = parts[1]
                elif pivot is None and system.number(parts[0]):
                    pivot = symbol
        if keys.isdisjoint(symbols_in(residual)):
            return equation._replace(residual=residual)
        if pivot is not None and (parts := split(residual, pivot)):
            step = {pivot.element_hash(): -parts[1] / parts[0]}
            solved = {key: replaced(value, step) for key, value in solved.items()} | step
    return None
