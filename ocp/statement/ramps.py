"""Lets a control whose rate is used jump where it has to.

Such a control becomes a state, and so could never leave zero for a minimum load, nor offset an input that
jumps. It is therefore split into a state and the part that jumps.
"""

from dataclasses import replace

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
    others = stack(
        variable.symbol for variable in variables if variable.kind == "control" and not variable.switching
    )
    for control in list(ramped):
        if (floor := _minimum_load(control.symbol, switches, others, used)) is not None:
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


def _minimum_load(control: ca.SX, switches: ca.SX, controls: ca.SX, used: ca.SX) -> ca.SX | None:
    """What a limit says that the control must at least be, if that is zero while a switch is off."""
    for excess in entries(used):
        if (
            depends(excess, switches)
            and (slope := ca.jacobian(excess, control)).is_constant()
            and float(slope) < 0
        ):
            floor = -substitute(excess, control, ca.SX(0)) / slope
            if not depends(floor, controls) and substitute(floor, switches, 0 * switches).is_zero():
                return floor
    return None


def _split(found: Rates, control: Variable, jumping: ca.SX, rate: ca.SX) -> None:
    name = f"{control.name}, ramped"
    width = control.upper - control.lower
    nominal = np.where(np.isnan(control.nominal) & np.isfinite(width) & (width > 0), width, control.nominal)
    state = replace(
        Variable.plain(name, "control", new_symbol(name, varies=True)), rate=rate, nominal=nominal
    )
    found.variables += [replace(control, kind="algebraic", rate=None), state]
    found.equations.append(Relation(name, control.symbol, state.symbol + jumping))
