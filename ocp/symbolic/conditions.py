"""Rewrites conditions that are something simpler in disguise. The values stay the same."""

from collections.abc import Callable, Mapping

import casadi as ca
import numpy as np

from ocp.support.checks import Array
from ocp.symbolic.expressions import Evaluator, depends, stack, substitute, symbols_in
from ocp.symbolic.linearity import KINKS, STEPS, Test, containing, step_nodes
from ocp.symbolic.rewriting import rebuilt, rewritten
from ocp.symbolic.vectorised import LOGIC

COMPARISONS = (ca.OP_LT, ca.OP_LE)
TRUTHS = (*COMPARISONS, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR)
ROUGH = (*KINKS, *STEPS, *LOGIC, ca.OP_COPYSIGN)
JOINING = (ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_NOT, ca.OP_IF_ELSE_ZERO)
FARTHEST = 5  # operations from a comparison to the corner that it makes
MOST_COMPARISONS = 200
MOST_STAGES = 50
SAME = 1e-9
NEWTON_STEPS = 20


def as_corners(expr: ca.SX, varies: Test) -> ca.SX:
    """With `fmax` wherever two branches differ by a multiple of the comparison that chooses between them."""
    if any(varies(node) for node in step_nodes(expr, [ca.OP_SIGN])):
        expr = rewritten(expr, lambda node: node.op() == ca.OP_SIGN, lambda _, x: (x[0] > 0) - (x[0] < 0))
    tests = [node for node in step_nodes(expr, COMPARISONS) if varies(node)]
    if not 0 < len(tests) <= MOST_COMPARISONS:
        return expr
    holds_test = containing(lambda node: node.op() in COMPARISONS and varies(node))
    near: dict[int, list[tuple[ca.SX, int]]] = {}  # for each new node, the comparisons just below it
    ramps: dict[int, ca.SX] = {}
    alive = []  # a node's hash is reused once it is freed

    def simplified(node: ca.SX, parts: list[ca.SX]) -> ca.SX:
        new = rebuilt(node, parts)
        alive.append(new)
        if node.op() in COMPARISONS and new.op() in COMPARISONS:
            near[new.element_hash()] = [(new, 0)]
        elif node.op() in JOINING:
            below = {
                t.element_hash(): (t, depth + 1) for p in parts for t, depth in near.get(p.element_hash(), [])
            }
            for key, (test, _) in below.items():
                gap = test.dep(1) - test.dep(0)
                taken, other = (forced(new, test, value) for value in (1, 0))
                if (factor := _factor(taken - other, gap)) is not None:
                    return as_corners(other, varies) + factor * ramps.setdefault(key, ca.fmax(gap, 0))
            near[new.element_hash()] = [pair for pair in below.values() if pair[1] < FARTHEST]
        return new

    return rewritten(expr, holds_test, simplified)


def forced(expr: ca.SX, test: ca.SX, value: float) -> ca.SX:
    """With a value in place of one comparison."""
    return rewritten(expr, lambda node: node.element_hash() == test.element_hash(), lambda *_: ca.SX(value))


def jumps_plainly(expr: ca.SX, moving: ca.SX) -> bool:
    """Whether it holds a rounding, or a comparison whose branches differ by the same whatever is compared.

    Only those of the `moving` symbols count.
    """
    for node in step_nodes(expr):
        if depends(node, moving):
            if node.op() not in COMPARISONS:
                return True
            jump = forced(expr, node, 1) - forced(expr, node, 0)
            symbols = symbols_in(stack([jump, node]))
            compared = [key in symbols_in(node) for key in symbols]
            points = np.random.default_rng(0).uniform(0.5, 2, (1, len(symbols))).repeat(3, axis=0)
            points[:, compared] *= np.array([[1], [-1e6], [1e6]])
            values = Evaluator(stack(symbols.values()), ca.densify(jump))(points)
            if values[0, 0] and np.allclose(values, values[0], rtol=1e-6, atol=0):
                return True
    return False


def _factor(multiple: ca.SX, of: ca.SX) -> ca.SX | None:
    """`multiple / of`, if that has none of the symbols of `of`.

    Random values prove it, since each part that is not smooth first becomes a symbol of its own.
    """
    if multiple.is_constant():
        return None
    cut: list[tuple[ca.SX, ca.SX]] = []

    def as_symbol(node: ca.SX, _: list[ca.SX]) -> ca.SX:
        cut.append((ca.SX.sym("rough"), node))
        return cut[-1][0]

    both = rewritten(ca.cse(stack([multiple, of])), lambda n: n.op() in ROUGH or n.is_output(), as_symbol)
    symbols = list(symbols_in(both).values())
    ratio = both[0] / both[1]
    evaluate = Evaluator(stack(symbols), ca.densify(ratio))
    points = np.random.default_rng(0).uniform(0.5, 2, (4, len(symbols))) * [[1], [-1], [-40], [1e4]]
    values = evaluate(points)
    if not (np.isfinite(values).all() and values.any()):
        return None
    if not _vanish_together(both, stack(symbols), points[0], values[0, 0]):
        return None
    idle = []
    for place, symbol in enumerate(symbols):
        moved = points * np.where(np.arange(len(symbols)) == place, -1.7, 1)
        if np.allclose(evaluate(moved), values, rtol=SAME, atol=0):
            idle.append(place)
        elif symbol.element_hash() in symbols_in(both[1]):
            return None
    factor = substitute(ratio, stack(symbols[place] for place in idle), ca.SX(points[0, idle]))
    return substitute(factor, stack(pair[0] for pair in cut), stack(pair[1] for pair in cut))


def _vanish_together(both: ca.SX, symbols: ca.SX, point: Array, factor: float) -> bool:
    """Far from where the second is zero, x / (x - 1) looks constant too."""
    evaluate = Evaluator(symbols, ca.densify(stack([both, ca.gradient(both[1], symbols)])))
    for _ in range(NEWTON_STEPS):
        multiple, gap, *slopes = evaluate(point[None])[0]
        size = np.abs(slopes) @ (np.abs(point) + 1)
        if not size or abs(gap) <= 1e-15 * size:
            break
        point = point - gap * np.array(slopes) / np.dot(slopes, slopes)
    return bool(abs(multiple) <= 1e-12 * size * abs(factor) and abs(gap) <= 1e-12 * size)


def by_stages(
    expr: ca.SX,
    unknown: ca.SX,
    stages: Mapping[int, range],
    is_wanted: Test,
    reaches: Callable[[ca.SX, int], ca.SX],
) -> ca.SX:
    """With each wanted part whose only unknown is a whole number written as a sum of its rises.

    `stages` has those numbers' values, by their symbols' hashes. `reaches(symbol, stage)` must be 1 at
    that stage and above, and 0 at those below.
    """
    own = symbols_in(unknown)

    def only_whole(node: ca.SX) -> int | None:
        found = own.keys() & symbols_in(node).keys()
        key = found.pop() if len(found) == 1 else None
        return key if key is not None and key in stages and len(stages[key]) <= MOST_STAGES else None

    def summed(node: ca.SX, _: list[ca.SX]) -> ca.SX:
        key = only_whole(node)
        assert key is not None
        symbol, values = own[key], stages[key]
        total = before = substitute(node, symbol, ca.SX(values[0]))
        for stage in values[1:]:
            now = substitute(node, symbol, ca.SX(stage))
            total += (now - before) * (symbol - values[0] if len(values) == 2 else reaches(symbol, stage))
            before = now
        return total

    def rule(node: ca.SX, parts: list[ca.SX]) -> ca.SX:
        if only_whole(node) is not None:
            return summed(node, parts)
        return summed(node.dep(0) != 0, parts) * parts[1]

    def is_replaced(node: ca.SX) -> bool:
        if not (node.n_dep() and is_wanted(node)) or node.is_call():
            return False
        is_switched = node.op() == ca.OP_IF_ELSE_ZERO and only_whole(node.dep(0)) is not None
        return is_switched or only_whole(node) is not None

    return rewritten(expr, is_replaced, rule) if stages else expr
