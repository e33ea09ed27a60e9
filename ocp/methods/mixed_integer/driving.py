"""Splits a model into a linear one and the piecewise linear terms that drive it."""

import casadi as ca

from ocp.methods.stepping.batch import Symbols
from ocp.symbolic import containing, entries, stack, summands, symbols_in


class Driving:
    """`matrices` gives [A, B, W, c], where W weighs the `terms`, each of which is held over a piece.

    That `is_exact` unless a term depends on a state.
    """

    def __init__(self, symbols: Symbols) -> None:
        moving = stack([symbols.states, symbols.controls])
        unknown = symbols_in(moving)
        varies = containing(lambda node: node.element_hash() in unknown)
        found: dict[int, tuple[ca.SX, ca.SX]] = {}
        rates = []
        for entry in entries(ca.cse(symbols.ode.expr)):
            rate, parts = summands(entry, varies, lambda node: not varies(node))
            for weight, term in parts:
                if not term.is_symbolic():
                    term = found.setdefault(term.element_hash(), (ca.SX.sym("term"), term))[0]
                rate += weight * term
            rates.append(rate)
        held = stack(symbol for symbol, _ in found.values())
        linear = stack(rates)
        system = ca.horzcat(ca.jacobian(linear, stack([moving, held])), linear)
        self.matrices = symbols.dae.evaluator(ca.substitute(system, held, ca.SX.zeros(held.numel())))
        self.terms = symbols.batch(stack(term for _, term in found.values()))
        self.is_exact = not symbols.dae.uses(self.terms.expr, symbols.dae.x)
