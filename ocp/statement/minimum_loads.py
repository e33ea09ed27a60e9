"""Reads from a problem's limits how little a unit may give while it is on."""

from collections.abc import Iterator
from functools import reduce

import casadi as ca
import numpy as np

from ocp.errors import warn
from ocp.statement.declarations import Variable
from ocp.statement.rates import moving_symbols
from ocp.symbolic import as_maximum, depends, entries, kinked_terms, solved_for, stack, substitute


class MinimumLoads:
    """`limits` are at most zero, and `equations` zero. The variables' own bounds count as limits too."""

    def __init__(self, variables: list[Variable], limits: ca.SX, equations: ca.SX) -> None:
        self._switches = [variable for variable in variables if variable.switching]
        self._controls = [v for v in variables if v.kind == "control" and not v.switching and v.size == 1]
        self._moving = moving_symbols(variables)
        algebraics = [variable for variable in variables if variable.kind == "algebraic"]
        limits = stack([limits, *(bound for variable in algebraics for bound in bounds_of(variable))])
        switches = stack(variable.symbol for variable in self._switches)
        rates = stack(variable.rate for variable in variables if variable.rate is not None)
        limits = stack(excess for excess in entries(limits) if not depends(excess, rates))
        stated = entries(
            _without_algebraics(limits, algebraics, [e for e in entries(equations) if not depends(e, rates)])
        )
        self._limits = [part for excess in stated for part in _branches(excess) if depends(part, switches)]

    def gates_of(self, control: Variable) -> list[Variable]:
        """The whole controls at whose zero a limit holds this one to its minimum, as in `extra <= 6 * on`."""
        own = [excess for excess in self._limits if depends(excess, control.symbol)]
        at_least = [substitute(excess, control.symbol, ca.SX(control.lower[0])) for excess in own]
        return [
            switch
            for switch in self._switches
            if any(substitute(excess, switch.symbol, 0 * switch.symbol).is_zero() for excess in at_least)
        ]

    def of(self, control: Variable, with_help: bool) -> ca.SX | None:
        """If whole controls set one. `with_help`, other controls count at the bound that lowers it most."""
        limits = [self._helped(excess, control) if with_help else excess for excess in self._limits]
        found = self._least(limits, control.symbol, control.lower[0], control.upper[0])
        slopes = stack(ca.jacobian(excess, control.symbol) for excess in limits)
        if found is None and depends(slopes, control.symbol):
            warn(
                f"The rate of {control.name!r} is limited, and a curve ties it to a whole control. If "
                f"that sets a minimum load, the unit cannot start: state it as {control.name} >= least * on."
            )
        return found

    def of_sum(self, first: Variable, others: ca.SX) -> ca.SX | None:
        """That of a control plus a weighted sum of other controls."""
        total = ca.SX.sym("total")
        limits = [substitute(excess, first.symbol, total - others) for excess in self._limits]
        symbols = stack(control.symbol for control in self._controls)
        slopes = [ca.jacobian(excess, symbols) for excess in limits]
        alone = [
            substitute(excess, symbols, 0 * symbols)
            for excess, slope in zip(limits, slopes, strict=True)
            if slope.is_constant() and np.allclose(ca.DM(slope).full(), 0)
        ]
        return self._least(alone, total, -np.inf, np.inf)

    def _helped(self, excess: ca.SX, control: Variable) -> ca.SX:
        for other in self._controls:
            slope = ca.jacobian(excess, other.symbol)
            if other is not control and slope.is_constant() and not slope.is_zero():
                bound = other.lower[0] if float(slope) > 0 else other.upper[0]
                excess = substitute(excess, other.symbol, ca.SX(bound)) if np.isfinite(bound) else excess
        return excess

    def _least(self, limits: list[ca.SX], load: ca.SX, lower: float, upper: float) -> ca.SX | None:
        """The value nearest to zero that the limits allow. A generator's power may count as negative."""
        mirrored = [substitute(excess, load, -load) for excess in limits]
        floor = self._floor(limits, load, max(lower, 0)) if upper > 0 else None
        ceiling = self._floor(mirrored, load, max(-upper, 0)) if lower < 0 else None
        if ceiling is None:
            return floor
        return -ceiling if floor is None else floor - ceiling

    def _floor(self, limits: list[ca.SX], load: ca.SX, lowest: float) -> ca.SX | None:
        controls = stack([load, *(control.symbol for control in self._controls)])
        floors, caps = [], []
        for excess in limits:
            slope = ca.jacobian(excess, load)
            if slope.is_zero():
                continue
            if not (slope.is_constant() and float(slope) < 0):
                caps.append(excess)
            if not (slope.is_constant() and float(slope) > 0):
                floor = ca.if_else(slope < 0, substitute(excess, load, ca.SX(0)) / -slope, lowest)
                floors += [] if depends(floor, controls) else [floor]
        own = [switch for switch in self._switches if depends(stack(floors), switch.symbol)]
        symbols = stack(switch.symbol for switch in own)
        if not depends(stack(caps), symbols):  # nothing turns it off
            return None
        highest = reduce(ca.fmax, floors, ca.SX(lowest))
        off, on = (substitute(highest, symbols, 0 * symbols + value) for value in (0, 1))
        if not any(self._is_idle(floor, lowest) for floor in (off, on)):
            return None  # such as a demand that a boiler helps to meet
        if len(own) > 1 or own[0].size > 1 or own[0].upper[0] > 1:
            return highest
        # Of one on/off control it is a straight line, which keeps the problem linear.
        return None if (on - off).is_zero() else off + (on - off) * own[0].symbol

    def _is_idle(self, floor: ca.SX, lowest: float) -> bool:
        return float(floor) == lowest if floor.is_constant() else not depends(floor, self._moving)


def bounds_of(variable: Variable) -> Iterator[ca.SX]:
    """The excesses over its constant bounds."""
    for entry, lower, upper in zip(entries(variable.symbol), variable.lower, variable.upper, strict=True):
        yield from (
            excess for excess, bound in ((lower - entry, lower), (entry - upper, upper)) if np.isfinite(bound)
        )


def _without_algebraics(limits: ca.SX, algebraics: list[Variable], equations: list[ca.SX]) -> ca.SX:
    """With each algebraic replaced that an equation gives outright."""
    left = [entry for variable in algebraics for entry in entries(variable.symbol)]
    while used := [symbol for symbol in left if depends(limits, symbol)]:
        symbol = used[0]
        left = [other for other in left if other is not symbol]
        for place, residual in enumerate(equations):
            if (value := solved_for(residual, symbol, lambda node: node.is_constant())) is not None:
                limits = substitute(limits, symbol, value)
                equations = [substitute(e, symbol, value) for e in equations[:place] + equations[place + 1 :]]
                break
    return limits


def _branches(excess: ca.SX) -> list[ca.SX]:
    """A limit on a maximum or on a magnitude, as one limit for each branch."""
    rest, kinks = kinked_terms(excess, lambda node: not node.is_constant())
    if len(kinks) == 1:
        weight, branches = as_maximum(*kinks[0])
        if float(weight) > 0:
            return [part for branch in branches for part in _branches(rest + weight * branch)]
    return [excess]
