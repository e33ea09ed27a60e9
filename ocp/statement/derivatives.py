"""Adds to a flattened model all that der() of anything but a state needs."""

from dataclasses import replace

import casadi as ca

from ocp.statement.connections import resolved
from ocp.statement.declarations import Declarations, Relation, Variable
from ocp.statement.ramps import split_controls
from ocp.statement.rates import Rates, implied_rates, slopes_of_inputs
from ocp.symbolic import TIME, depends, entries, stack, substitute, symbols_in


class Derivatives:
    """`variables` and `connections` are the model's whole lists, and `equations` those to add to its own.

    `limited` holds the problem's costs and the excesses of all limits.
    """

    def __init__(self, declared: Declarations, variables: list[Variable], limited: ca.SX) -> None:
        self.variables = variables
        self.connections: list[Relation] = declared.gathered("connections")
        self.equations: list[Relation] = []
        named = declared.named()
        exprs = stack(pair.right for pair in declared.gathered("differentiated"))
        plain = stack([TIME, *(v.symbol for v in named if v.kind in ("state", "parameter"))])
        if symbols_in(exprs).keys() <= symbols_in(plain).keys():
            return
        stated = declared.gathered("equations")
        elsewhere = stack(
            [*(e.left - e.right for e in stated), *(v.symbol for v in named if v.kind == "output")]
        )
        sources = [replace(pair, right=self._substituted(pair.right)) for pair in self.connections]
        self._take(implied_rates(named, sources, stated, self._substituted(stack([limited, elsewhere]))))

        limited = stack([limited, *(equation.left for equation in self.equations)])
        paired = stack(side for pair in declared.gathered("exclusions") for side in (pair.left, pair.right))
        scalars = [v for v in self.variables if v.kind == "control" and v.size == 1]
        free = [v for v in scalars if not (v.switching or depends(v.symbol, paired))]
        self._take(
            split_controls(
                self.variables, free, entries(self._substituted(exprs)), self._substituted(limited)
            )
        )
        self._take(slopes_of_inputs(self.variables, self._substituted(stack([limited, elsewhere]))))

    def _substituted(self, expr: ca.SX) -> ca.SX:
        return substitute(expr, *resolved(self.connections))

    def _take(self, rates: Rates) -> None:
        replaced = {variable.name for variable in rates.variables}
        self.variables = [v for v in self.variables if v.name not in replaced] + rates.variables
        self.connections += rates.connections
        self.equations += rates.equations
