"""Turns an optimal control problem into a nonlinear program: dynamics, constraints and objective."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from ocp.checks import Array
from ocp.errors import ModelError
from ocp.formulation import Constraint, Formulation, Functional
from ocp.linearity import linear_terms
from ocp.methods.radau.basis import Basis
from ocp.methods.radau.kinks import KinkRemover
from ocp.methods.radau.layout import Instants, Layout
from ocp.methods.radau.mesh import Mesh
from ocp.methods.radau.program import OBJECTIVE, Assumptions, Label, Program, Stencil
from ocp.piecewise import locate
from ocp.scenario import Scenario
from ocp.symbolic import entries, stack, substitute, symbols_in


@dataclass(frozen=True)
class Rows:
    """The rows that state `sign` times one entry of a constraint, with their times (NaN for none)."""

    constraint: Constraint
    entry: int
    sign: int
    indices: Array
    times: Array
    slacks: Array | None = None


class Transcription:
    """One problem on one mesh.

    Given `elastic`, a price for each entry of each hard constraint, it minimises their violation instead
    of the objective. Controls and parameters keep their bounds.
    """

    def __init__(
        self,
        formulation: Formulation,
        scenario: Scenario,
        mesh: Mesh,
        basis: Basis,
        elastic: Callable[[Constraint], Array] | None = None,
    ) -> None:
        self.formulation, self.dae, self._scenario = formulation, formulation.dae, scenario
        self.program = Program()
        self.layout = layout = Layout(self.program, scenario, mesh, basis, bounded=elastic is None)
        self.rows: list[Rows] = []
        self.peaks: list[int] = []
        self._assumptions = Assumptions(scenario)
        self._kinks = KinkRemover(self.program, self._assumptions)
        self._lifted: dict[int, ca.SX] = {}
        self._node_instants = layout.nodes()
        self._nodes = self._node_instants.stencil()
        self._stretch = ca.SX(1)
        if layout.duration.size:
            rate = self._nodes.constant(
                np.repeat(np.diff(mesh.drift(mesh.edges)) / mesh.lengths, basis.points)
            )
            self._stretch = 1 + rate * (self.dae.symbols[self.dae.duration] - mesh.edges[-1])
        self._add_dynamics()

        def needs_rows(constraint: Constraint) -> bool:
            if constraint.indices is not None:
                return bool(elastic and np.isin(constraint.indices, [*self.dae.x, *self.dae.z]).all())
            return not constraint.exclusion and not (elastic and constraint.soft)

        constraints = [constraint for constraint in formulation.constraints if needs_rows(constraint)]
        objective = ca.SX(0) if elastic else formulation.sign * formulation.stated
        self._add_samples(stack([objective, *(constraint.excess for constraint in constraints)]))
        self._add_number(self._inlined(objective), np.array([OBJECTIVE]), False, lambda: "the objective")
        for constraint in constraints:
            prices = elastic(constraint) if elastic else [constraint.soft] * constraint.left.numel()
            for entry, price in enumerate(prices):
                self._add_constraint(constraint, entry, price)

    def fits(self, scenario: Scenario) -> bool:
        """Whether another scenario would give the same program, but for its data."""
        if self.layout.duration.size and any(
            signal is not self._scenario.signals[index] for index, signal in scenario.signals.items()
        ):
            return False  # the inputs are built into a program whose nodes move
        mesh = self.layout.mesh
        return mesh.including(scenario.jumps).count == mesh.count and self._assumptions.hold_in(scenario)

    def _add_dynamics(self) -> None:
        """At each node, the slope of each state's polynomial is what the model says."""
        layout, dae, basis = self.layout, self.dae, self.layout.basis
        self.defects = self.program.add_rows((layout.mesh.count, basis.points, len(dae.x)), equal=True)
        states = layout.element_states[:, None]
        self.program.linear.add(self.defects[:, :, None], states, basis.derivative[:, :, None])
        every, lengths = np.arange(self._nodes.count), np.repeat(layout.mesh.lengths, basis.points)
        for state, rate in enumerate(entries(layout.timed(dae.ode))):
            rows = self.defects[:, :, state].ravel()
            self._nodes.add(self._stretch * rate, rows, every, -lengths, partial(dae.describe_ode, state))
        self._add_algebraic_equations(self._nodes, every)

    def _add_algebraic_equations(self, stencil: Stencil, points: Array) -> None:
        rows = self.program.add_rows((len(points), len(self.dae.z)), equal=True)
        for index, residual in enumerate(
            entries(self.layout.timed(self.dae.algebraic)) if len(points) else []
        ):
            stencil.add(residual, rows[:, index], points, 1.0, partial(self.dae.describe_algebraic, index))

    def _add_constraint(self, constraint: Constraint, entry: int, price: float | None) -> None:
        excess, equal = constraint.excess[entry], constraint.equal and price is None
        left, right = constraint.left[entry], constraint.right[entry]
        if (
            price is None
            and not equal
            and left.op() == ca.OP_SQRT
            and right.is_constant()
            and float(right) > 0
        ):
            # The same limit, and the same slope where it binds, but smooth where an RMS value is zero.
            excess = (left.dep(0) - right**2) / (2 * right)

        def label() -> str:
            return f"constraint {constraint.name!r}"

        signs = (1, -1) if constraint.equal and price is not None else (1,)
        if self.formulation.is_path(constraint):
            groups = [
                self._add_path(sign * excess, constraint.window, equal, label, price is None)
                for sign in signs
            ]
            times, weights = groups[0][1:]
        else:
            times, weights = np.array([np.nan]), np.ones(1)
            groups = [(self.program.add_rows(1, equal), times, weights) for _ in signs]
            for sign, (rows, *_) in zip(signs, groups, strict=True):
                self._add_number(self._inlined(sign * excess), rows, equal, label)
        slacks = None
        if price is not None:
            slacks = self.program.add_columns(len(times), lower=0)
            self.program.define(slacks, np.array([rows for rows, *_ in groups]))
            if constraint.soft and self.formulation.is_path(constraint):
                self._price_over_time(slacks, times, weights, price, label)
            else:
                self.program.linear.add(OBJECTIVE, slacks, price * np.abs(weights) / np.abs(weights).sum())
        for sign, (rows, *_) in zip(signs, groups, strict=True):
            self.rows.append(Rows(constraint, entry, sign, rows, times, slacks))

    def _price_over_time(
        self, slacks: Array, times: Array, weights: Array, price: float, label: Label
    ) -> None:
        """Integrate the slacks at the nodes. One at an opening takes no time, so it is all but free."""
        at_node = weights > 0
        points = np.searchsorted(self.layout.node_times, times[at_node])
        slack = self._nodes.variable(slacks[at_node], points)
        self._nodes.add(self._stretch * slack, OBJECTIVE, points, price * weights[at_node], label)
        self.program.linear.add(OBJECTIVE, slacks[~at_node], -1e-12 * price * weights[~at_node])

    def _add_path(
        self, excess: ca.SX, window: ca.SX | None, equal: bool, label: Label, hard: bool, peak: bool = False
    ) -> tuple[Array, Array, Array]:
        """Rows for an expression at all times; returns them, their times and their quadrature weights.

        What no control acts on directly must also hold at the start and just after a jump. Those rows get
        negative weights.
        """
        dae, layout = self.dae, self.layout
        gate = ca.SX(1) if window is None else window
        sources = dae.sources(ca.vertcat(excess, gate))
        opens, controlled = dae.evaluator(gate), bool(np.isin(sources, dae.u).any())
        if (
            hard
            and not peak
            and not np.isin(sources, [*dae.moving, *dae.free]).any()
            and not layout.duration.size
        ):
            # Known in advance, so only a node at which it fails needs a row.
            opens = dae.evaluator(gate * ca.logic_not((ca.fabs(excess) if equal else excess) <= 0))
        points = self._assumptions.make(
            lambda scenario: np.flatnonzero(opens(self._node_instants.data(scenario)))
        )
        between = layout.basis.bounded and controlled and hard and not equal
        rows = self._add_rows_at(self._nodes, points, layout.timed(excess), equal, label, between)
        times, weights = layout.node_times[points], layout.node_weights[points]
        if controlled:
            return rows, times, weights

        free_start = (
            peak or np.isin(sources, [*dae.free, *dae.x[np.isnan(self._scenario.values[dae.x])]]).any()
        )

        def openings(scenario: Scenario) -> Array:
            jumps = [scenario.signals[index].jumps for index in np.intersect1d(sources, dae.w)]
            jumps += [scenario.step_times] * (dae.time in sources)
            edges = layout.mesh.edges
            times = np.concatenate([edges[: int(free_start)], *jumps])
            times = edges[np.unique(locate(edges, times[times < edges[-1]], after=True)[0])]
            return times[opens(scenario.points(times, after=True))[:, 0] > 0]

        starts = self._assumptions.make(openings)
        if starts.size:
            every, points = np.ones(len(starts), dtype=bool), np.arange(len(starts))
            own = every & dae.uses(excess, dae.z)
            stencil = layout.instants(starts, every, own).stencil()
            self._add_algebraic_equations(stencil, points[own])
            rows = np.append(
                rows, self._add_rows_at(stencil, points, layout.timed(excess), equal, label, False)
            )
            following = layout.node_weights[np.searchsorted(layout.node_times, starts, "right")]
            times, weights = np.append(times, starts), np.append(weights, -following)
        return rows, times, weights

    def _add_rows_at(
        self, stencil: Stencil, points: Array, expr: ca.SX, equal: bool, label: Label, between: bool
    ) -> Array:
        """A row for each point. If `between`, they bound each element's Bernstein coefficients instead."""
        rows, size = self.program.add_rows(len(points), equal), self.layout.basis.points
        if not equal:
            expr = self._smooth(expr, stencil, points, label, between)
        if between:
            stencil.add(
                expr,
                rows.reshape(-1, size, 1),
                points.reshape(-1, 1, size),
                self.layout.basis.to_bernstein,
                label,
            )
        else:
            stencil.add(expr, rows, points, 1.0, label)
        return rows

    def _smooth(
        self, expr: ca.SX, stencil: Stencil, points: Array, label: Label, between: bool = False
    ) -> ca.SX:
        def bound(branch: ca.SX, active: Array) -> Array:
            return self._add_rows_at(
                stencil, active, branch, False, label, between and len(active) == len(points)
            )

        return self._kinks.remove(expr, stencil, points, bound)

    def _add_samples(self, stated: ca.SX) -> None:
        """Make the stencil of everything that is one number, with a point for each time in an at()."""
        dae, layout, edges = self.dae, self.layout, self.layout.mesh.edges
        samples = [f for f in self.formulation.functionals.found_in(stated) if f.kind == "at"]
        times, place = np.unique(
            [edges[0], *(f.when(edges[0], edges[-1]) for f in samples)], return_inverse=True
        )
        groups: dict[int, list[int]] = {}
        for index, sample in enumerate(samples):
            groups.setdefault(sample.expr.element_hash(), []).append(index)
        exprs = [dae.reduce(samples[group[0]].expr) for group in groups.values()]
        own = np.zeros(len(times), dtype=bool)
        for expr, group in zip(exprs, groups.values(), strict=True):
            own[place[1:][group]] |= dae.uses(expr, dae.z)
        instants = layout.instants(times, np.zeros(len(times), dtype=bool), own)
        self._add_algebraic_equations(instants.stencil(), np.flatnonzero(own))
        self._numbers, symbols = instants.joint_stencil()
        values = []
        for expr, group in zip(exprs, groups.values(), strict=True):
            sample_at = ca.Function("sample", [dae.symbols], [layout.timed(expr)])
            values.append(sample_at(symbols[:, place[1:][group].tolist()]).T)
        self._samples = (
            stack(samples[index].symbol for group in groups.values() for index in group),
            stack(values),
        )
        at_start = [expr for expr, group in zip(exprs, groups.values(), strict=True) if 0 in place[1:][group]]
        self._bound_first_controls(dae.sources(stack(at_start)), instants)

    def _bound_first_controls(self, sources: Array, instants: Instants) -> None:
        """A control at the very start is extrapolated from the nodes, so its bounds need stating there."""
        if self.layout.basis.control_coefficients == 1 or self.layout.basis.bounded:
            return
        for bound in self.formulation.constraints:
            used = np.isin(
                [] if bound.indices is None else bound.indices, np.intersect1d(sources, self.dae.u)
            )
            for entry in np.flatnonzero(used).tolist():
                rows = self.program.add_rows(1, equal=False)
                self._numbers.add(bound.excess[entry], rows, 0, 1.0, partial(str, bound.name))
                self.rows.append(Rows(bound, entry, 1, rows, instants.times[:1]))

    def _inlined(self, expr: ca.SX) -> ca.SX:
        return substitute(expr, *self._samples)

    def _add_number(self, expr: ca.SX, row: Array, equal: bool, label: Label) -> None:
        """Put one number in a row. Integrals that enter linearly are summed straight into it."""
        functionals, dae = self.formulation.functionals, self.dae

        def bound(branch: ca.SX, _: Array) -> Array:
            rows = self.program.add_rows(1, equal=False)
            self._add_number(branch, rows, False, label)
            return rows

        def is_integral(node: ca.SX) -> bool:
            return node.element_hash() in functionals and functionals[node.element_hash()].kind == "integral"

        if not equal:
            expr = self._kinks.remove(expr, self._numbers, np.array([0]), bound, functionals.symbols_in(expr))
        if functionals.found_in(expr):
            constants = symbols_in(dae.part(np.append(dae.p, dae.duration))).keys()
            expr, integrals = linear_terms(
                expr, is_integral, lambda node: symbols_in(node).keys() <= constants
            )
            for weight, symbol in integrals:
                self._add_integral(
                    weight * dae.reduce(functionals[symbol.element_hash()].expr), row, equal, label
                )
            rest = functionals.found_in(expr)
            expr = substitute(expr, stack(f.symbol for f in rest), stack(self._lift(f, label) for f in rest))
        self._numbers.add(expr, row, 0, 1.0, label)

    def _add_integral(self, integrand: ca.SX, row: Array, equal: bool, label: Label) -> None:
        every, integrand = np.arange(self._nodes.count), self.layout.timed(integrand)
        if not equal:
            integrand = self._smooth(integrand, self._nodes, every, label)
        self._nodes.add(self._stretch * integrand, row, every, self.layout.node_weights, label)

    def _add_means(self, expr: ca.SX, numbering: ca.SX, label: Label) -> Array:
        """An inequality row for the mean over each numbered span."""
        numbers = self.dae.evaluator(numbering)(self._node_instants.data(self._scenario))[:, 0]
        points = np.flatnonzero(numbers)
        span, weights = np.unique(numbers[points], return_inverse=True)[1], self.layout.node_weights[points]
        rows = self.program.add_rows(span.max() + 1, equal=False)
        shares = weights / np.bincount(span, weights)[span]
        self._nodes.add(self._smooth(expr, self._nodes, points, label), rows[span], points, shares, label)
        return rows

    def _lift(self, functional: Functional, label: Label) -> ca.SX:
        """A variable that stands for a peak, or for an integral that enters nonlinearly."""
        key, expr = functional.symbol.element_hash(), self.dae.reduce(functional.expr)
        if key not in self._lifted:
            column = int(self.program.add_columns(1)[0])
            if functional.kind == "integral":
                rows = self.program.add_rows(1, equal=True)
                self._add_integral(expr, rows, True, label)
            elif functional.averaged:
                rows = self._add_means(expr, functional.window, label)
                self.peaks.append(column)
            else:
                rows = self._add_path(expr, functional.window, False, label, hard=True, peak=True)[0]
                self.peaks.append(column)
                if not rows.size:
                    raise ModelError(f"In {label()}: the `when` of a peak is never true within the horizon.")
            self.program.define(column, rows)
            self._lifted[key] = self._numbers.variable(column)
        return self._lifted[key]
