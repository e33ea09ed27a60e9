"""Adds to a flattened model all that der() of anything but a state needs."""

from dataclasses import replace

import casadi as ca

from ocp.statement.connections import resolved
from ocp.statement.declarations import Declarations, Relation, Variable
from ocp.statement.minimum_loads import MinimumLoads, bounds_of
from ocp.statement.ramps import Ramps, warn_of_jumps
from ocp.statement.rates import Rates, implied_rates, slopes_of_inputs
from ocp.symbolic import STEPS, TIME, depends, entries, has_operation, stack, substitute, symbols_in


class Derivatives:
    """`variables` and `connections` are the model's whole lists, and `equations` and `limits` add to it.

    `limited` holds the problem's costs and the excesses of all limits. The `hard` ones must be kept.
    """

    def __init__(
        self, declared: Declarations, variables: list[Variable], limited: ca.SX, hard: ca.SX
    ) -> None:
        self.variables = variables
        self.connections: list[Relation] = declared.gathered("connections")
        self.equations: list[Relation] = []
        self.limits: list[Relation] = []
        named = declared.named()
        exprs = stack(pair.right for pair in declared.gathered("differentiated"))
        plain = stack([TIME, *(v.symbol for v in named if v.kind in ("state", "parameter"))])
        if symbols_in(exprs).keys() <= symbols_in(plain).keys():
            if has_operation(exprs, STEPS):
                for expr in self._limited_in(limited, declared):
                    warn_of_jumps(expr, named)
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

        def loads() -> MinimumLoads:
            bounds = (
                bound for variable in named if variable.kind == "output" for bound in bounds_of(variable)
            )
            residuals = stack(equation.left - equation.right for equation in stated)
            return MinimumLoads(
                self.variables, self._substituted(stack([hard, *bounds])), self._substituted(residuals)
            )

        differentiated = self._limited_in(limited, declared)
        ramps = Ramps(self.variables, free, differentiated, self._substituted(limited), loads)
        self._take(ramps.found)
        self._take(
            slopes_of_inputs(self.variables, self._substituted(stack([limited, elsewhere])), ramps.offset)
        )

    def _limited_in(self, limited: ca.SX, declared: Declarations) -> list[ca.SX]:
        """What der() was taken of, where all of that rate's symbols are used."""
        pairs = declared.gathered("differentiated")
        rates = entries(self._substituted(stack(pair.left for pair in pairs)))
        exprs = entries(self._substituted(stack(pair.right for pair in pairs)))
        keys = symbols_in(self._substituted(limited)).keys()
        return [
            expr
            for rate, expr in zip(rates, exprs, strict=True)
            if symbols_in(rate).keys() <= keys and not rate.is_constant()
        ]

    def _substituted(self, expr: ca.SX) -> ca.SX:
        return substitute(expr, *resolved(self.connections))

    def _take(self, rates: Rates) -> None:
        replaced = {variable.name for variable in rates.variables}
        self.variables = [v for v in self.variables if v.name not in replaced] + rates.variables
        self.connections += rates.connections
        self.equations += rates.equations
        self.limits += rates.limits
