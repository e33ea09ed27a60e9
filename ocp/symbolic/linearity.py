"""Takes an expression apart into a weighted sum of chosen terms and a rest."""

from collections.abc import Callable, Collection

import casadi as ca

from ocp.symbolic.expressions import depends, stack, symbols_in

Test = Callable[[ca.SX], bool]
KINKS = (ca.OP_FMAX, ca.OP_FMIN, ca.OP_FABS)
SATURATING = (ca.OP_EXP, ca.OP_TANH, ca.OP_ERF, ca.OP_ATAN)
FEET = (-16, -4, 4, 16)  # arguments at which these have nearly, and then wholly, levelled off
STEPS = (ca.OP_LT, ca.OP_LE, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_REMAINDER, ca.OP_SIGN)


def linear_terms(
    expr: ca.SX, is_term: Test, is_weight: Test, holds_term: Test | None = None
) -> tuple[ca.SX, list[tuple[ca.SX, ca.SX]]]:
    """Write a scalar as `rest + sum(weight * term)`. A term that enters in any other way stays in the rest.

    This reads the expression's graph: a derivative would not show a term inside a condition or a sign.
    """
    holds_term = holds_term or containing(is_term)
    found: dict[int, tuple[ca.SX, ca.SX]] = {}
    rest = ca.SX(0)
    pending = [(ca.SX(1), expr)]
    while pending:
        weight, node = pending.pop()
        if is_term(node):
            key = node.element_hash()
            found[key] = (found[key][0] + weight if key in found else weight, node)
        elif holds_term(node) and (parts := weighted_parts(node, is_weight)):
            pending += [(weight * factor, part) for factor, part in parts]
        else:
            rest += weight * node
    return rest, list(found.values())


def kinked_terms(expr: ca.SX, varies: Test) -> tuple[ca.SX, list[tuple[ca.SX, ca.SX]]]:
    """`linear_terms` whose terms are fmax, fmin and fabs of what varies."""
    return linear_terms(expr, lambda node: node.op() in KINKS and varies(node), lambda node: not varies(node))


def summands(expr: ca.SX, holds: Test, is_weight: Test) -> tuple[ca.SX, list[tuple[ca.SX, ca.SX]]]:
    """`linear_terms` whose terms pass `holds`, and are themselves no sums or multiples."""
    return linear_terms(expr, lambda n: holds(n) and not weighted_parts(n, is_weight), is_weight, holds)


def containing(test: Test) -> Test:
    """A test of whether any part of an expression passes `test`, which visits each node once."""
    known: dict[int, bool] = {}
    alive = []  # a node's hash is its address, which is reused once the node is freed

    def contains(expr: ca.SX) -> bool:
        pending = [expr]
        alive.append(expr)
        while pending:
            node = pending[-1]
            if node.element_hash() in known:
                pending.pop()
                continue
            parts = [node.dep(index) for index in range(node.n_dep())]
            if unseen := [part for part in parts if part.element_hash() not in known]:
                pending += unseen
            else:
                known[node.element_hash()] = any(known[part.element_hash()] for part in parts) or test(node)
        return known[expr.element_hash()]

    return contains


def has_operation(expr: ca.SX, operations: Collection[int]) -> bool:
    """Whether any of these operations appears. It is far quicker than a walk through the graph."""
    function = ca.Function("scan", [stack(ca.symvar(expr))], [expr])
    return any(function.instruction_id(index) in operations for index in range(function.n_instructions()))


def steps_in(expr: ca.SX, time: ca.SX, constants: ca.SX) -> list[ca.SX]:
    """The conditions, roundings and remainders in `expr` that depend only on the time and on constants."""
    return _of_time_alone(expr, time, constants, STEPS)


def bends_in(expr: ca.SX, time: ca.SX, constants: ca.SX) -> list[ca.SX]:
    """Terms that change their value where a function of the time and constants alone bends sharply.

    That is at the kink of fmax, fmin or fabs, and at the tip and the feet of a smooth pulse or step.
    """
    terms = []
    for node in _of_time_alone(expr, time, constants, (*KINKS, *SATURATING, ca.OP_DIV, ca.OP_INV)):
        inner = node.dep(node.n_dep() - 1)  # of a quotient, the denominator
        if node.op() in KINKS:
            first, second = as_maximum(1, node)[1]
            terms.append(first > second)
        elif depends(inner, time):
            levels = FEET if node.op() in SATURATING else ()
            terms.append((ca.jacobian(inner, time) > 0) / 2 + sum(inner > level for level in levels))
    return terms


def terms_of_time(expr: ca.SX, time: ca.SX, constants: ca.SX) -> list[ca.SX]:
    """The largest parts of `expr` that depend on the time, and otherwise only on constants."""
    if not depends(expr, time):
        return []
    known = symbols_in(stack([time, constants])).keys()
    has_time = containing(lambda node: node.element_hash() == time.element_hash())
    has_other = containing(lambda node: node.is_symbolic() and node.element_hash() not in known)
    seen: dict[int, ca.SX] = {}
    pending = expr.nonzeros()
    while pending:
        node = pending.pop()
        if has_time(node) and seen.setdefault(node.element_hash(), node) is node and has_other(node):
            pending += [node.dep(index) for index in range(node.n_dep())]
    return [node for node in seen.values() if not has_other(node)]


def _of_time_alone(expr: ca.SX, time: ca.SX, constants: ca.SX, operations: Collection[int]) -> list[ca.SX]:
    if not (depends(expr, time) and has_operation(expr, operations)):
        return []
    known = symbols_in(stack([time, constants])).keys()
    nodes = step_nodes(expr, operations)
    return [node for node in nodes if depends(node, time) and symbols_in(node).keys() <= known]


def step_nodes(expr: ca.SX, operations: Collection[int] = STEPS) -> list[ca.SX]:
    """Each condition, rounding and remainder in `expr`, or each of other `operations`, once."""
    found = []

    def note(node: ca.SX) -> bool:
        if node.op() in operations:
            found.append(node)
        return False

    visit = containing(note)
    for entry in expr.nonzeros():
        visit(entry)
    return found


def solved_for(residual: ca.SX, symbol: ca.SX, is_weight: Test) -> ca.SX | None:
    """The value of `symbol` that makes the residual zero, or None if it does not enter linearly."""
    key = symbol.element_hash()
    rest, terms = linear_terms(
        residual, lambda node: node.element_hash() == key, is_weight, lambda node: ca.depends_on(node, symbol)
    )
    if not terms or terms[0][0].is_zero() or depends(rest, symbol):
        return None
    return -rest / terms[0][0]


def as_maximum(weight: ca.SX, kink: ca.SX) -> tuple[ca.SX, list[ca.SX]]:
    """`weight * kink`, for fmax, fmin or fabs, as a weight times the larger of two expressions."""
    if kink.op() == ca.OP_FABS:
        return weight, [kink.dep(0), -kink.dep(0)]
    if kink.op() == ca.OP_FMIN:
        return -weight, [-kink.dep(0), -kink.dep(1)]
    return weight, [kink.dep(0), kink.dep(1)]


def weighted_parts(node: ca.SX, is_weight: Test) -> list[tuple[ca.SX | float, ca.SX]]:
    """A sum's or a multiple's parts, each with its weight; none for anything else."""
    operation = node.op()
    if operation in (ca.OP_ADD, ca.OP_SUB):
        return [(1, node.dep(0)), (1 if operation == ca.OP_ADD else -1, node.dep(1))]
    if operation in (ca.OP_NEG, ca.OP_TWICE):
        return [(-1 if operation == ca.OP_NEG else 2, node.dep(0))]
    if operation == ca.OP_DIV and is_weight(node.dep(1)):
        return [(1 / node.dep(1), node.dep(0))]
    if operation == ca.OP_IF_ELSE_ZERO and is_weight(node.dep(0)):
        return [(node.dep(0) != 0, node.dep(1))]
    if operation == ca.OP_MUL:
        return [(node.dep(side), node.dep(1 - side)) for side in (0, 1) if is_weight(node.dep(side))][:1]
    return []
