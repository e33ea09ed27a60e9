"""Finds out which conditions of a problem make it jump, by evaluating it on either side of each."""

from dataclasses import replace
from functools import cached_property, partial

import casadi as ca
import numpy as np

from ocp.methods.rough.tidying import CONDITIONS
from ocp.results import Plan, Yardstick
from ocp.simulation import Trajectory
from ocp.statement import Constraint, Formulation, Scenario
from ocp.support.checks import Array, finite
from ocp.symbolic import (
    COMPARISONS,
    ROUGH,
    TIME,
    TRUTHS,
    Smoothing,
    containing,
    entries,
    forced,
    has_operation,
    stack,
    step_nodes,
    substitute,
)

POINTS = 24
NEWTON_STEPS = 12
NEAR = 1e-9  # of a gap's range
WIDER = 1000
PAID = 0.01  # of the objective
SELDOM = 0.02  # of the horizon
CLEARANCE = 4  # widths of a smoothed jump, at which it is all but complete


class Survey:
    """Of a tidied formulation. `jumps` are the conditions and roundings at which something jumps."""

    def __init__(self, formulation: Formulation, scenario: Scenario) -> None:
        self.formulation, self._scenario, self._dae = formulation, scenario, formulation.dae
        self._varies = formulation.unknown_test()
        self._smoothed: dict[float, Formulation] = {}
        self.jumps: list[ca.SX] = []
        whole = formulation.everything
        self._is_rough = has_operation(whole, ROUGH)
        if not (self._is_rough and has_operation(whole, CONDITIONS)):
            return
        # A compiled part must not be run at values that are made up.
        own = stack(e for e in entries(whole) if not (self._dae.externals and has_operation(e, [ca.OP_CALL])))
        self._evaluate = self._dae.evaluator(ca.densify(self._instantaneous(own)))
        for node in step_nodes(own, CONDITIONS):
            gap = _gap(node)
            if gap is not None and self._varies(gap) and self._is_jump(self._instantaneous(gap)):
                self.jumps.append(node)

    @property
    def blind(self) -> list[ca.SX]:
        """The jumps that cannot be smoothed: roundings, and tests of equality."""
        return [node for node in self.jumps if node.op() not in COMPARISONS]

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
        self.formulation.rewritten(smoothing.sparing_sums, smoothing)
        return bool(asked)

    def smoothed(self, share: float) -> Formulation:
        """With its corners and jumps spread over this share of their ranges."""
        if share not in self._smoothed:
            self._smoothed[share] = self._smooth(share, {})
        return self._smoothed[share]

    def keeps(self, formulation: Formulation) -> bool:
        """Whether this very formulation may be given out again."""
        return formulation is self.formulation or formulation in self._smoothed.values()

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
            if node.op() not in COMPARISONS or np.isin(dae.sources(self._instantaneous(node)), dae.u).any():
                found.append(node)
                continue
            own = plan.judged_on(true)
            size = Yardstick(own).of_objective(true.stated, own.objective)
            sides = (own.judged_on(true.rewritten(partial(forced, test=node, value=side))) for side in (0, 1))
            if max(true.sign * (own.objective - other.objective) for other in sides) > PAID * size:
                found.append(node)
        return found

    def confined(self, share: float, sides: dict[int, bool], margin: float) -> Formulation:
        """Smoothed, but with these comparisons as limits, which are kept by a `margin` of their ranges."""
        confined = self._smooth(share, sides)
        horizon = self._scenario.horizon
        # The start may lie on the limit itself.
        opening = ca.tanh((TIME - horizon.start) / (SELDOM * horizon.length))
        for node in self.jumps:
            if node.element_hash() in sides:
                gap = (node.dep(1) - node.dep(0)) * (1 if sides[node.element_hash()] else -1)
                room = ca.SX(margin * self._range(self._instantaneous(gap)))
                room *= opening if self.formulation.varies(gap) else 1
                confined.constraints.append(Constraint(f"the side of {self._dae.text(node)}", room, gap))
        return confined

    def _smooth(self, share: float, settled: dict[int, bool]) -> Formulation:
        keys = {node.element_hash() for node in self.jumps if node.op() in COMPARISONS}
        centred = Smoothing(
            self._varies,
            lambda node: node.element_hash() in keys,
            lambda gap: share * self._range(self._instantaneous(gap)),
            settled=settled,
        )
        smooth = self.formulation.rewritten(centred.sparing_sums, centred)
        # A limit that jumps must hold whether the jump comes a little early or a little late.
        early, late = (replace(centred, shift=side * CLEARANCE).sparing_sums for side in (1, -1))
        holds_jump = containing(centred.is_jump)
        for place, stated in enumerate(self.formulation.constraints):
            if not (stated.equal or stated.soft) and any(map(holds_jump, entries(stated.excess))):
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

    def _instantaneous(self, expr: ca.SX) -> ca.SX:
        """As if each integral, peak and sample were of something that stays as it is."""
        found = self.formulation.functionals.found_in(expr)
        length = self._scenario.horizon.length
        values = (self._dae.reduce(f.expr) * (length if f.kind == "integral" else 1) for f in found)
        return substitute(expr, stack(f.symbol for f in found), stack(values))

    @cached_property
    def _reach(self) -> Array:
        """How far each unknown may move, and zero for the rest."""
        dae = self._dae
        is_unknown = np.isin(np.arange(dae.size), [*dae.moving, *dae.free])
        return is_unknown * dae.widths(self._scenario.first_point())

    @cached_property
    def _points(self) -> Array:
        """Scattered over the horizon, and around the start."""
        dae, horizon = self._dae, self._scenario.horizon
        random = np.random.default_rng(0)
        points = self._scenario.points(random.uniform(horizon.start, horizon.end, POINTS))
        first = self._scenario.first_point()
        moved = first + self._reach * random.uniform(-0.5, 0.5, points.shape) * random.random((POINTS, 1))
        return np.where(self._reach > 0, np.clip(moved, dae.lower, dae.upper), points)

    def _range(self, gap: ca.SX) -> float:
        if self._dae.externals and has_operation(gap, [ca.OP_CALL]):
            return 1.0
        slopes = self._dae.evaluator(ca.densify(ca.gradient(gap, self._dae.symbols)))(self._points)
        moves = np.abs(finite(slopes)) @ self._reach
        return float(np.median(moves[moves > 0])) if moves.any() else 1.0

    def _is_jump(self, gap: ca.SX) -> bool:
        """Across a jump the values change as much over a short way as over a longer one."""
        dae = self._dae
        both = dae.evaluator(ca.densify(stack([gap, ca.gradient(gap, dae.symbols)])))
        points = self._points
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                found = finite(both(points))
                value, slopes = found[:, :1], found[:, 1:] * self._reach
                outwards = np.where(value * slopes > 0, points <= dae.lower, points >= dae.upper)
                free = np.where(outwards, 0, slopes)
                step = finite(value * free / (free**2).sum(axis=1, keepdims=True)) * self._reach
                points = np.where(self._reach > 0, np.clip(points - step, dae.lower, dae.upper), points)
            size = np.linalg.norm(slopes, axis=1, keepdims=True)
            # A gap without a slope hangs on another jump, which is found by itself.
            is_on = ((np.abs(both(points)[:, :1]) < NEAR * size / 10) & (size > 0))[:, 0]
            across = (slopes / size * self._reach)[is_on]

            def change(way: float) -> Array:
                sides = [points[is_on] + side * way * across for side in (-1, 0, 1)]
                values = np.array([self._evaluate(np.clip(side, dae.lower, dae.upper)) for side in sides])
                return np.fmax.reduce(values) - np.fmin.reduce(values)

            near = change(NEAR)
            noise = 1e-9 * np.abs(finite(self._evaluate(np.vstack([points, self._points])))).max(axis=0)
            return bool(((near > change(WIDER * NEAR) / 2) & (near > noise)).any())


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
