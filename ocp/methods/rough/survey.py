"""Finds out which conditions of a problem make it jump, by evaluating it on either side of each."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import casadi as ca
import numpy as np

from ocp.methods.rough.probing import Probe
from ocp.methods.rough.tidying import CONDITIONS
from ocp.results import Plan, Yardstick
from ocp.simulation import Trajectory
from ocp.statement import Constraint, Formulation, Scenario
from ocp.support.checks import Array
from ocp.symbolic import (
    COMPARISONS,
    ROUGH,
    TIME,
    TRUTHS,
    Smoothing,
    are_affine,
    containing,
    entries,
    forced,
    has_operation,
    stack,
    step_nodes,
    substitute,
)

PAID = 0.01  # of the objective
SELDOM = 0.02  # of the horizon
PASSAGE = 16  # widths on either side of a jump, which take in where a wider smoothing had put it
FINE_TIMES = 20_001
MOST_PASSAGE_EDGES = 300
FAR_SIDE = 0.01  # the smoothing of all else, for a look past one jump
CLEARANCE = 4  # widths of a smoothed jump, at which it is all but complete


class Survey:
    """Of a tidied formulation. `jumps` are the conditions and roundings at which something jumps."""

    def __init__(self, formulation: Formulation, scenario: Scenario) -> None:
        self.formulation, self._scenario, self._dae = formulation, scenario, formulation.dae
        self._varies = formulation.unknown_test()
        self._smoothed: dict[float, Formulation] = {}
        self.jumps: list[ca.SX] = []
        self.has_branches = False  # whether any condition depends on the plan
        self._whole = formulation.unguarded.everything
        self._is_rough = has_operation(self._whole, ROUGH)
        if self._is_rough and has_operation(self._whole, CONDITIONS):
            every = ((node, _gap(node)) for node in step_nodes(self._probe.watched, CONDITIONS))
            own = [(node, gap) for node, gap in every if gap is not None and self._varies(gap)]
            found = self._probe.jumps_at([gap for _, gap in own])
            self.jumps = [node for (node, _), is_jump in zip(own, found, strict=True) if is_jump]
            self.has_branches = bool(own)

    @cached_property
    def _probe(self) -> Probe:
        return Probe(self.formulation, self._scenario, self._whole)

    @property
    def blind(self) -> list[ca.SX]:
        """The jumps that cannot be smoothed: roundings, and tests of equality."""
        return [node for node in self.jumps if node.op() not in COMPARISONS]

    @cached_property
    def bent_down(self) -> list[str]:
        """The controls and free parameters in which the cost is concave, as by a part-load curve."""
        own, dae = self.formulation, self._dae
        cost = own.sign * own.stated
        integrals = [found for found in own.functionals.found_in(cost) if found.kind == "integral"]
        length = self._scenario.horizon.length
        steady = stack(length * dae.reduce(found.expr) for found in integrals)
        cost = substitute(cost, stack(found.symbol for found in integrals), steady)
        chosen = np.intersect1d(dae.used(cost), [*dae.u, *dae.free]).astype(int)
        if not chosen.size or are_affine(cost, dae.part(chosen)).all():
            return []
        return [dae.names[index] for index in self._probe.concave_in(cost, chosen)]

    @cached_property
    def has_corners(self) -> bool:
        """Whether there is any, other than those that are merely added up in a cost or an inequality."""
        if not self._is_rough:
            return False
        asked = []

        def width(gap: ca.SX) -> float:
            asked.append(gap)
            return 1.0

        smoothing = Smoothing(self._varies, lambda _: False, width)
        self.formulation.unguarded.rewritten(smoothing.sparing_sums, smoothing)
        return bool(asked)

    def smoothed(self, share: float) -> Formulation:
        """With its corners and jumps spread over this share of their ranges."""
        if share not in self._smoothed:
            self._smoothed[share] = self._smooth(share, {})
        return self._smoothed[share]

    def keeps(self, formulation: Formulation) -> bool:
        """Whether this very formulation may be given out again."""
        return formulation is self.formulation or formulation in self._smoothed.values()

    def passages(self, run: Trajectory, share: float) -> Array:
        """Times that cut a run's way through each jump into parts as wide as this smoothing.

        A jump that falls between two nodes gives no slope by which to move its time.
        """
        gaps = [node.dep(1) - node.dep(0) for node in self.jumps if node.op() in COMPARISONS]
        gaps = [
            gap for gap in gaps if self._dae.uses(gap, self._dae.x) and not self._dae.uses(gap, self._dae.u)
        ]
        if not gaps:
            return np.empty(0)
        times = np.linspace(run.horizon.start, run.horizon.end, FINE_TIMES)
        points = run.points(times)
        found = []
        for gap in gaps:
            widths = run.evaluate(gap, points)[:, 0] / (share * self._probe.range_of(gap))
            found.append(times[1:][np.diff(np.floor(widths.clip(-PASSAGE, PASSAGE))) != 0])
        edges = np.unique(np.concatenate(found))
        return edges[:: 1 + len(edges) // MOST_PASSAGE_EDGES]

    def sides_kept(self, run: Trajectory) -> dict[int, bool]:
        """The comparisons that are nearly always true or nearly always false in a run, by their hashes."""
        tests = [node for node in self.jumps if node.op() in COMPARISONS]
        times = np.linspace(run.horizon.start, run.horizon.end, 201)[1:]
        shares = run.evaluate(stack(tests), run.points(times)).mean(axis=0)
        pairs = zip(tests, shares.tolist(), strict=True)
        return {node.element_hash(): share > 0.5 for node, share in pairs if min(share, 1 - share) < SELDOM}

    def left_open(self, plan: Plan) -> list[ca.SX]:
        """The jumps on whose other side a far better plan may lie, which no smoothing would find.

        A control can change sides at each instant. A state cannot, but the plan may be paying for its side.
        """
        dae, true = self._dae, self.formulation
        found = []
        for node in self.jumps:
            if node.op() not in COMPARISONS or np.isin(dae.sources(true.opened(node)), dae.u).any():
                found.append(node)
                continue
            own = plan.judged_on(true)
            size = Yardstick(own).of_objective(true.stated, own.objective)
            sides = (own.judged_on(true.rewritten(partial(forced, test=node, value=side))) for side in (0, 1))
            if max(true.sign * (own.objective - other.objective) for other in sides) > PAID * size:
                found.append(node)
        return found

    def beyond(self, run: Trajectory) -> Iterator[tuple[ca.SX, Formulation]]:
        """Each jump of a limit or an equation that a run does not cross, with the problem on its far side."""
        sides = self.sides_kept(run)
        own = self.formulation
        limits = own.opened(stack(constraint.excess for constraint in own.constraints))
        binding = {
            node.element_hash() for node in step_nodes(stack([self._dae.ode, self._dae.algebraic, limits]))
        }
        for node in self.jumps:
            key = node.element_hash()
            if key in sides and key in binding:
                yield node, self._smooth(FAR_SIDE, sides | {key: not sides[key]})

    def confined(self, share: float, sides: dict[int, bool], margin: float) -> Formulation:
        """Smoothed, but with these comparisons as limits, which are kept by a `margin` of their ranges."""
        confined = self._smooth(share, sides)
        horizon = self._scenario.horizon
        # The start may lie on the limit itself.
        opening = ca.tanh((TIME - horizon.start) / (SELDOM * horizon.length))
        for node in self.jumps:
            if node.element_hash() in sides:
                gap = (node.dep(1) - node.dep(0)) * (1 if sides[node.element_hash()] else -1)
                room = ca.SX(margin * self._probe.range_of(gap))
                room *= opening if self.formulation.varies(gap) else 1
                confined.constraints.append(Constraint(f"the side of {self._dae.text(node)}", room, gap))
        return confined

    def _smooth(self, share: float, settled: dict[int, bool]) -> Formulation:
        keys = {node.element_hash() for node in self.jumps if node.op() in COMPARISONS}
        centred = Smoothing(
            self._varies,
            lambda node: node.element_hash() in keys,
            lambda gap: share * self._probe.range_of(gap),
            settled=settled,
        )
        smooth = self.formulation.rewritten(centred.sparing_sums, centred, spares_guards=True)
        # A limit that jumps must hold whether the jump comes a little early or a little late.
        early, late = (replace(centred, shift=side * CLEARANCE).sparing_sums for side in (1, -1))
        holds_jump = containing(centred.is_jump)
        for place, stated in enumerate(self.formulation.constraints):
            if not (stated.equal or stated.soft or stated.is_guard) and any(
                map(holds_jump, entries(stated.excess))
            ):
                left, right = (ca.vertcat(early(side), late(side)) for side in (stated.left, stated.right))
                smooth.constraints[place] = replace(stated, left=left, right=right)
        return smooth

    def named(self, nodes: list[ca.SX]) -> str:
        """Words for the first of some jumps."""
        text = self._dae.text(nodes[0])
        more = f" (and {len(nodes) - 1} more)" if len(nodes) > 1 else ""
        return (
            f"the if_else or comparison {text}" if nodes[0].op() in (*TRUTHS, ca.OP_IF_ELSE_ZERO) else text
        ) + more


def _gap(node: ca.SX) -> ca.SX | None:
    """What is zero where a condition or a rounding changes. None for mere logic."""
    operation, first, last = node.op(), node.dep(0), node.dep(node.n_dep() - 1)
    if operation in (*COMPARISONS, ca.OP_EQ, ca.OP_NE):
        return last - first
    if operation in (ca.OP_SIGN, ca.OP_COPYSIGN):
        return last
    if operation in (ca.OP_IF_ELSE_ZERO, ca.OP_NOT):
        return None if first.op() in TRUTHS else first
    if operation in (ca.OP_AND, ca.OP_OR):
        return None
    turns = {ca.OP_FMOD: first / last, ca.OP_REMAINDER: first / last + 0.5}.get(operation, first)
    return turns - ca.floor(turns + 0.5)
