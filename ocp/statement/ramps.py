"""Lets a control whose rate is used jump where it has to.

Such a control becomes a state, and so could never leave zero for a minimum load, nor offset an input that
jumps. It is therefore split into a state and the part that jumps.
"""

from dataclasses import replace
from functools import reduce

import casadi as ca
import numpy as np

from ocp.statement.declarations import Relation, Variable
from ocp.statement.rates import Rates, rate_of
from ocp.symbolic import depends, entries, new_symbol, stack, substitute, symbols_in


def split_controls(
    variables: list[Variable], free: list[Variable], differentiated: list[ca.SX], used: ca.SX
) -> Rates:
    """Of the `free` controls, those that are split come back as algebraics, each with a new control.

    `differentiated` holds what der() was taken of, and `used` the problem's costs and the limits' excesses.
    """
    found = Rates()
    ramped = [variable for variable in free if depends(used, variable.rate)]
    switches = stack(variable.symbol for variable in variables if variable.switching)
    for control in list(ramped):
        if (floor := _minimum_load(control, variables, used)) is not None:
            ramped = [other for other in ramped if other is not control]
            _split(found, control, floor, control.rate)
    given = stack([switches, *(variable.symbol for variable in variables if variable.kind == "input")])
    unknown = stack(
        v.symbol for v in variables if v.kind in ("state", "algebraic", "control") and not v.switching
    )
    keys = symbols_in(used).keys()
    for expr in differentiated:
        own = stack(v.rate for v in variables if v.rate is not None and depends(expr, v.symbol))
        if not (depends(expr, given) and symbols_in(own).keys() <= keys):
            continue
        slopes = ca.jacobian(expr, unknown)
        for control in ramped if slopes.is_constant() else ():
            if slope := float(ca.jacobian(expr, control.symbol)):
                offset = -substitute(expr, unknown, 0 * unknown) / slope
                rate = new_symbol(f"der({control.name}, ramped)", varies=True)
                found.connections.append(
                    Relation(control.name, control.rate, rate + rate_of(offset, variables))
                )
                ramped = [other for other in ramped if other is not control]
                _split(found, control, offset, rate)
                break
    return found


def _minimum_load(control: Variable, variables: list[Variable], used: ca.SX) -> ca.SX | None:
    """The least that the limits allow a control, if that depends on whole controls and on no other."""
    switches = stack(variable.symbol for variable in variables if variable.switching)
    controls = stack(v.symbol for v in variables if v.kind == "control" and not v.switching)
    lowest = control.lower[0] if np.isfinite(control.lower[0]) else 0.0
    floors = []
    for excess in entries(used):
        slope = ca.jacobian(excess, control.symbol)
        if slope.is_zero() or (slope.is_constant() and float(slope) > 0) or not depends(excess, switches):
            continue
        floor = ca.if_else(slope < 0, substitute(excess, control.symbol, ca.SX(0)) / -slope, lowest)
        if not depends(floor, controls):
            floors.append(floor)
    if not floors:
        return None
    own = [v for v in variables if v.switching and depends(stack(floors), v.symbol)]
    if len(own) > 1 or own[0].size > 1 or own[0].upper[0] > 1:
        return reduce(ca.fmax, floors)
    # Of one on/off control it is a straight line, which keeps the problem linear.
    off, on = (
        substitute(reduce(ca.fmax, floors, ca.SX(lowest)), own[0].symbol, ca.SX(value)) for value in (0, 1)
    )
    return off + (on - off) * own[0].symbol


def _split(found: Rates, control: Variable, jumping: ca.SX, rate: ca.SX) -> None:
    name = f"{control.name}, ramped"
    width = control.upper - control.lower
    nominal = np.where(np.isnan(control.nominal) & np.isfinite(width) & (width > 0), width, control.nominal)
    state = replace(
        Variable.plain(name, "control", new_symbol(name, varies=True)), rate=rate, nominal=nominal
    )
    found.variables += [replace(control, kind="algebraic", rate=None), state]
    found.equations.append(Relation(name, control.symbol, state.symbol + jumping))
