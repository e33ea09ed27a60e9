"""Merges the variables that equations such as `a = b` and `a + b = 0` make one."""

from collections import defaultdict

import casadi as ca

from ocp.fmu.modelica.system import Scalar, System, signed_symbol
from ocp.symbolic import stack, symbols_in


def merge_aliases(system: System) -> None:
    """Keep one variable of each group: an input, else the best state, else the one with the best start."""
    used = symbols_in(stack(equation.residual for equation in system.equations))
    links = defaultdict(list)
    for row, equation in enumerate(system.equations):
        if link := _link(equation.residual, system):
            first, second, sign = link
            links[first].append((second, sign, row))
            links[second].append((first, sign, row))

    def rank(scalar: Scalar) -> tuple[int, ...]:
        is_state = scalar.rate is not None and scalar.rate.element_hash() in used
        return scalar.kind == "input", is_state, scalar.preference, scalar.origin, -scalar.name.count(".")

    values: dict[int, ca.SX] = {}
    seen: set[Scalar] = set()
    spent = set()
    for kept in sorted(links, key=rank, reverse=True):
        group = [] if kept in seen else [(kept, 1)]
        seen.add(kept)
        for scalar, sign in group:
            for other, step, row in links[scalar]:
                if other not in seen and other.kind != "input":
                    seen.add(other)
                    spent.add(row)
                    group.append((other, sign * step))
                    values[other.key] = kept.symbol if sign * step > 0 else -kept.symbol
                    kept.preference = kept.preference or other.preference
                    kept.is_discrete |= other.is_discrete and kept.kind != "input"
    system.equations = [equation for row, equation in enumerate(system.equations) if row not in spent]
    system.eliminate(values)


def _link(residual: ca.SX, system: System) -> tuple[Scalar, Scalar, int] | None:
    """The two variables of an alias equation, and the sign between them."""
    while residual.op() == ca.OP_NEG:
        residual = residual.dep(0)
    if residual.op() not in (ca.OP_ADD, ca.OP_SUB):
        return None
    left, right = signed_symbol(residual.dep(0)), signed_symbol(residual.dep(1))
    if left is None or right is None:
        return None
    first, second = system.by_key.get(left[0]), system.by_key.get(right[0])
    if first is None or second is None or not {first.kind, second.kind} <= {"algebraic", "input"}:
        return None
    return first, second, left[1] * right[1] * (1 if residual.op() == ca.OP_SUB else -1)
