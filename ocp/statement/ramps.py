"""Lets a control whose rate is used jump where it has to.

Such a control becomes a state, and so could never leave zero for a minimum load, nor offset an input that
jumps. It is therefore split into a state and the part that jumps.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np

from ocp.errors import warn
from ocp.statement.declarations import Relation, Variable
from ocp.statement.minimum_loads import MinimumLoads
from ocp.statement.rates import Rates, moving_symbols, rate_of
from ocp.symbolic import brief, depends, jumps_plainly, new_symbol, stack, substitute


class Ramps:
    """`found` has the `free` controls that are split, as algebraics, each with a new control.

    `differentiated` holds that whose der() is part of `used`, the problem's costs and the limits' excesses.
    """

    def __init__(
        self,
        variables: list[Variable],
        free: list[Variable],
        differentiated: list[ca.SX],
        used: ca.SX,
        loads: Callable[[], MinimumLoads],
    ) -> None:
        self.found = Rates()
        self.offset: set[str] = set()  # the controls whose jumps another takes up
        self._variables = variables
        self._loads = cache(loads)
        self._switches = [variable for variable in variables if variable.switching]
        self._ramped = [variable for variable in free if depends(used, variable.rate)]
        self._left_out = [variable for variable in variables if variable.kind == "algebraic"]
        self._starting: list[Variable] = []  # the switches whose own jumps no rate counts
        self._exprs = differentiated
        for control in list(self._ramped) if self._switches else ():
            self._let_start(control)
        for expr in self._exprs:
            self._offset_jumps(expr)
        for switch in {switch.name: switch for switch in self._starting}.values():
            self.found.connections.append(Relation(switch.name, switch.rate, ca.SX.zeros(switch.size)))

    def _is_alone(self, control: Variable) -> bool:
        """Whether der() was taken of it with no other control beside it."""
        others = stack(
            v.symbol for v in self._variables if v.kind == "control" and v is not control and not v.switching
        )
        return any(depends(expr, control.symbol) and not depends(expr, others) for expr in self._exprs)

    def _let_start(self, control: Variable) -> None:
        if (floor := self._loads().of(control, with_help=self._is_alone(control))) is not None:
            self._split(control, floor, control.rate)
            self._left_out.append(control)
            return
        self._starting += self._loads().gates_of(control)
        slopes = stack(ca.jacobian(expr, control.symbol) for expr in self._exprs)
        lower, width = control.lower[0], control.upper[0] - control.lower[0]
        for switch in self._switches:
            is_gate = switch.size == 1 and switch.upper[0] == 1 and depends(slopes, switch.symbol)
            if is_gate and np.isfinite(width) and substitute(slopes, switch.symbol, ca.SX(0)).is_zero():
                # As `level` in `on * level`: it waits at its minimum, or the unit could start at any load.
                name = f"{control.name}, at rest while off"
                self.found.limits.append(Relation(name, control.symbol, lower + width * switch.symbol))
                self._starting.append(switch)

    def _offset_jumps(self, expr: ca.SX) -> None:
        """One control takes up the jumps of all else, which is then free to jump."""
        slopes = {control.name: ca.jacobian(expr, control.symbol) for control in self._ramped}
        added = [c for c in self._ramped if slopes[c.name].is_constant() and not slopes[c.name].is_zero()]
        if not added:
            warn_of_jumps(expr, self._variables)
            return
        weights = {control.name: float(slopes[control.name]) for control in added}
        taker = max(
            added, key=lambda c: (not self._is_alone(c), abs(weights[c.name]) * (c.upper[0] - c.lower[0]))
        )
        slope = weights[taker.name]
        own = [switch for control in added if self._switches for switch in self._loads().gates_of(control)]
        zeroed = stack({v.name: v.symbol for v in [taker, *self._left_out, *own]}.values())
        offset = -substitute(expr, zeroed, 0 * zeroed) / slope
        floor = None
        if self._switches and len(added) > 1:
            others = sum(weights[c.name] / slope * c.symbol for c in added if c is not taker)
            floor = self._loads().of_sum(taker, others)
        given = stack(v.symbol for v in self._variables if v.kind == "input" or v.switching)
        if (
            floor is not None
            or depends(offset, given)
            or jumps_plainly(offset, moving_symbols(self._variables))
        ):
            rate = new_symbol(f"der({taker.name}, ramped)", varies=True)
            self.found.connections.append(
                Relation(taker.name, taker.rate, rate + rate_of(offset, self._variables))
            )
            self._split(taker, offset if floor is None else offset + floor, rate)
            self.offset |= {control.name for control in self._ramped if depends(offset, control.symbol)}

    def _split(self, control: Variable, jumping: ca.SX, rate: ca.SX) -> None:
        name = f"{control.name}, ramped"
        width = control.upper - control.lower
        nominal = np.where(
            np.isnan(control.nominal) & np.isfinite(width) & (width > 0), width, control.nominal
        )
        state = replace(
            Variable.plain(name, "control", new_symbol(name, varies=True)), rate=rate, nominal=nominal
        )
        self.found.variables += [replace(control, kind="algebraic", rate=None), state]
        self.found.equations.append(Relation(name, control.symbol, state.symbol + jumping))
        self._ramped = [other for other in self._ramped if other is not control]


def warn_of_jumps(expr: ca.SX, variables: list[Variable]) -> None:
    if jumps_plainly(expr, moving_symbols(variables)):
        warn(
            f"{brief(expr)} jumps, and its der() counts that as no change. To limit the jump too, add a "
            "control that can offset it, or write the step as a slope with fmax and fmin."
        )
