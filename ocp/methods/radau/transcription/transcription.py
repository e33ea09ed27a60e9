"""Turns an optimal control problem into a nonlinear program: dynamics, constraints and objective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import casadi as ca
import numpy as np

from ocp.methods.mesh import Mesh
from ocp.methods.radau.transcription.basis import Basis
from ocp.methods.radau.transcription.explicit import Explicit
from ocp.methods.radau.transcription.layout import Layout
from ocp.methods.radau.transcription.number_rows import NumberRows
from ocp.methods.radau.transcription.path_rows import PathRows, Timed
from ocp.solvers import OBJECTIVE, Program
from ocp.statement import Constraint, Formulation, Scenario
from ocp.support.checks import Array
from ocp.symbolic import entries, stack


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
    of the objective. Then, or with `bounds_as_rows`, only controls and parameters have bounded columns.
    """

    def __init__(
        self,
        formulation: Formulation,
        scenario: Scenario,
        mesh: Mesh,
        basis: Basis,
        elastic: Callable[[Constraint], Array] | None = None,
        bounds_as_rows: bool = False,
    ) -> None:
        bounds_as_rows = bounds_as_rows or elastic is not None
        self.formulation, self.dae, self._scenario = formulation, formulation.dae, scenario
        self.program = Program()
        explicit = Explicit(formulation, wanted=elastic is None)
        self.layout = Layout(self.program, scenario, mesh, basis, explicit, bounded=not bounds_as_rows)
        self.rows: list[Rows] = []
        self._paths = PathRows(self.layout, scenario)
        self.bernstein_rows = self._paths.bernstein_rows
        self._add_dynamics()

        def needs_rows(constraint: Constraint) -> bool:
            if constraint.indices is not None:
                return bounds_as_rows and bool(np.isin(constraint.indices, [*self.dae.x, *self.dae.z]).all())
            return not constraint.exclusion and not (elastic and constraint.soft)

        constraints = [constraint for constraint in formulation.constraints if needs_rows(constraint)]
        objective = ca.SX(0) if elastic else formulation.sign * formulation.stated
        stated = stack([objective, *(constraint.excess for constraint in constraints)])
        self._numbers = NumberRows(formulation, self._paths, stated)
        self.peaks = self._numbers.peaks
        self._bound_first_controls()
        self._numbers.add(objective, np.array([OBJECTIVE]), False, lambda: "the objective")
        for constraint in constraints:
            prices = elastic(constraint) if elastic else [constraint.soft] * constraint.left.numel()
            for entry, price in enumerate(prices):
                self._add_constraint(constraint, entry, price)

    def fits(self, scenario: Scenario) -> bool:
        """Whether another scenario would give the same program, but for its data."""
        is_new = (signal is not self._scenario.signals[index] for index, signal in scenario.signals.items())
        if self.layout.duration.size and any(is_new):
            return False  # the inputs are built into a program whose nodes move
        mesh = self.layout.mesh
        has_all_jumps = mesh.including(scenario.jumps).count == mesh.count
        return has_all_jumps and self._paths.assumptions.hold_in(scenario)

    def slide(self, mesh: Mesh) -> bool:
        """Move to a mesh of the same elements at another time, if it is one and no sample must stay put."""
        old = self.layout.mesh
        is_alike = np.array_equal(mesh.step_of, old.step_of) and np.allclose(
            mesh.lengths, old.lengths, 1e-9, 0
        )
        if self._numbers.has_fixed_times or not is_alike:
            return False
        self.rows = [replace(rows, times=rows.times + mesh.edges[0] - old.edges[0]) for rows in self.rows]
        self.layout.slide(mesh)
        return True

    def _add_dynamics(self) -> None:
        """At each node, the slope of each state's polynomial is what the model says."""
        layout, dae, basis = self.layout, self.dae, self.layout.basis
        self.defects = self.program.add_rows((layout.mesh.count, basis.points, len(dae.x)), equal=True)
        states = layout.element_states[:, None]
        self.program.linear.add(self.defects[:, :, None], states, basis.derivative[:, :, None])
        every = np.arange(self._paths.nodes.count)
        lengths = np.repeat(layout.mesh.lengths, basis.points)
        for state, rate in enumerate(entries(layout.resolved(dae.ode))):
            rows = self.defects[:, :, state].ravel()
            label = partial(dae.describe_ode, state)
            self._paths.nodes.add(self._paths.stretch * rate, rows, every, -lengths, label)
        self._paths.add_algebraic_equations(self._paths.nodes, every)

    def _add_constraint(self, constraint: Constraint, entry: int, price: float | None) -> None:
        excess = constraint.excess[entry]
        equal = constraint.equal and price is None
        left = constraint.left[entry]
        right = constraint.right[entry]
        caps_a_root = left.op() == ca.OP_SQRT and right.is_constant() and float(right) > 0
        if caps_a_root and price is None and not equal:
            # The same limit, and the same slope where it binds, but smooth where an RMS value is zero.
            excess = (left.dep(0) - right**2) / (2 * right)

        def label() -> str:
            return f"constraint {constraint.name!r}"

        signs = (1, -1) if constraint.equal and price is not None else (1,)
        if self.formulation.is_path(constraint):
            add = self._paths.add_at_all_times
            groups = [add(sign * excess, constraint.window, equal, label, price is None) for sign in signs]
            times, weights = groups[0][1:]
        else:
            times = np.array([np.nan])
            weights = np.ones(1)
            groups = [Timed(self.program.add_rows(1, equal), times, weights) for _ in signs]
            for sign, (rows, *_) in zip(signs, groups, strict=True):
                self._numbers.add(sign * excess, rows, equal, label)
        slacks = None
        if price is not None:
            slacks = self.program.add_columns(len(times), lower=0)
            self.program.define(slacks, np.array([rows for rows, *_ in groups]))
            if constraint.soft and self.formulation.is_path(constraint):
                self._paths.price_over_time(slacks, times, weights, price, label)
            else:
                self.program.linear.add(OBJECTIVE, slacks, price * np.abs(weights) / np.abs(weights).sum())
        for sign, (rows, *_) in zip(signs, groups, strict=True):
            self.rows.append(Rows(constraint, entry, sign, rows, times, slacks))

    def _bound_first_controls(self) -> None:
        """A control at the very start is extrapolated from the nodes, so its bounds need stating there."""
        if self.layout.basis.control_coefficients == 1 or self.layout.basis.bounded:
            return
        for bound in self.formulation.constraints:
            sampled = np.intersect1d(self._numbers.used_at_start, self.dae.u)
            used = np.isin([] if bound.indices is None else bound.indices, sampled)
            for entry in np.flatnonzero(used).tolist():
                rows = self.program.add_rows(1, equal=False)
                self._numbers.stencil.add(bound.excess[entry], rows, 0, 1.0, partial(str, bound.name))
                self.rows.append(Rows(bound, entry, 1, rows, self.layout.mesh.edges[:1]))
