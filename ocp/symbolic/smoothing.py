"""Rounds off the corners and the jumps of an expression."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import casadi as ca

from ocp.symbolic.conditions import COMPARISONS
from ocp.symbolic.expressions import entries, stack
from ocp.symbolic.linearity import KINKS, Test, kinked_terms
from ocp.symbolic.rewriting import operands, rebuilt, rewritten


@dataclass(frozen=True)
class Smoothing:
    """Corners that `vary`, and the comparisons that are `jumps`, are spread over `width(their gap)`.

    Each jump is moved by `shift` such widths, towards where its comparison is false. One that is `settled`,
    by its hash, takes that value instead.
    """

    varies: Test
    is_jump: Test
    width: Callable[[ca.SX], float]
    shift: float = 0.0
    settled: Mapping[int, bool] = field(default_factory=dict)

    def __call__(self, expr: ca.SX) -> ca.SX:
        def is_blended(node: ca.SX) -> bool:
            if node.op() in (ca.OP_NOT, ca.OP_AND, ca.OP_OR):
                return any(self.is_jump(part) or is_blended(part) for part in operands(node))
            return node.op() == ca.OP_IF_ELSE_ZERO and (self.is_jump(node.dep(0)) or is_blended(node.dep(0)))

        def is_rough(node: ca.SX) -> bool:
            return self.is_jump(node) or is_blended(node) or (node.op() in KINKS and self.varies(node))

        return rewritten(expr, is_rough, self._rounded)

    def sparing_sums(self, expr: ca.SX) -> ca.SX:
        """The same, but for the corners that are merely added up, which an optimiser can take exactly."""
        rounded = []
        for entry in entries(expr):
            rest, kinks = kinked_terms(entry, self.varies)
            spared = (
                weight * rebuilt(kink, entries(self.sparing_sums(stack(operands(kink)))))
                for weight, kink in kinks
            )
            rounded.append(self(rest) + sum(spared) if kinks else self(entry))
        return stack(rounded)

    def _rounded(self, node: ca.SX, parts: list[ca.SX]) -> ca.SX:
        operation = node.op()
        first, last = parts[0], parts[-1]
        if node.element_hash() in self.settled:
            return ca.SX(float(self.settled[node.element_hash()]))
        if operation == ca.OP_FABS:
            return ca.hypot(first, self.width(node.dep(0)))
        if operation in KINKS:
            distance = ca.hypot(first - last, self.width(node.dep(0) - node.dep(1)))
            return (first + last + (distance if operation == ca.OP_FMAX else -distance)) / 2
        if operation in COMPARISONS:
            return (1 + ca.tanh((last - first) / self.width(node.dep(1) - node.dep(0)) + self.shift)) / 2
        if operation == ca.OP_NOT:
            return 1 - first
        return first + last - first * last if operation == ca.OP_OR else first * last
