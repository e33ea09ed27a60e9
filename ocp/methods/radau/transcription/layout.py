"""Which of the program's variables holds which of the model's, and when."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.methods.mesh import Mesh
from ocp.methods.radau.transcription.basis import Basis
from ocp.methods.radau.transcription.explicit import Explicit
from ocp.signals import Piecewise, locate
from ocp.solvers import Entries, Program, Stencil
from ocp.statement import Scenario
from ocp.support.checks import Array
from ocp.symbolic import stack, substitute

PointSource = Callable[[Array, bool | Array], Array]
SMOOTHING = 2.0


class Instants:
    """Times at which the model is evaluated, and how each point is read from the program's variables."""

    def __init__(self, layout: Layout, times: Array, after: Array, gather: Entries) -> None:
        self.times, self.after, self.gather = times, after, gather
        self._layout = layout
        self._last: tuple[Scenario, Array] | None = None
        layout.clocks.append(times)

    def data(self, scenario: Scenario) -> Array:
        """What is known at these times. The caller must not change it."""
        if self._last is None or self._last[0] is not scenario:
            self._last = scenario, self._known(scenario)
        return self._last[1]

    def _known(self, scenario: Scenario) -> Array:
        layout, dae = self._layout, scenario.dae
        points = scenario.points(self.times, self.after)
        points[:, dae.free] = 0
        points[:, layout.explicit.indices] = np.nan  # so that reading one cannot go unnoticed
        if layout.duration.size:
            points[:, dae.time] -= layout.mesh.drift(self.times) * layout.mesh.edges[-1]
            points[:, dae.duration] = 0
        return points

    def stencil(self) -> Stencil:
        """A stencil with a point for each time."""
        gather = Entries(int, int, int, float)
        gather.add(*self.gather.columns())
        return self._register(Stencil(self._layout.dae.symbols, self.times, gather, self.data))

    def joint_stencil(self) -> tuple[Stencil, ca.SX]:
        """A stencil with one point that holds all times, and its symbols, one column for each time."""
        dae = self._layout.dae
        gather = Entries(int, int, int, float)
        symbols = ca.horzcat(dae.symbols, ca.SX.sym("at", dae.size, len(self.times) - 1))
        point, symbol, column, weight = self.gather.columns()
        gather.add(0, point * dae.size + symbol, column, weight)
        return self._register(Stencil(ca.vec(symbols), np.array([np.nan]), gather, self.data)), symbols

    def _register(self, stencil: Stencil) -> Stencil:
        self._layout.program.stencils.append(stencil)
        return stencil


class Layout:
    """The program's columns for the model's variables.

    They are `states[node, i]` with the start as node 0, `algebraics[node, i]` without it and only for those
    that `explicit` keeps, `controls[element, coefficient, i]`, the free `parameters` and a free `duration`.
    """

    def __init__(
        self,
        program: Program,
        scenario: Scenario,
        mesh: Mesh,
        basis: Basis,
        explicit: Explicit,
        bounded: bool,
    ) -> None:
        self.explicit = explicit
        self.program, self.dae, self.mesh, self.basis = program, scenario.dae, mesh, basis
        dae = scenario.dae
        free = scenario.horizon.free
        nodes = mesh.count * basis.points
        self._soft = np.concatenate([dae.x, dae.z]) if not bounded else np.empty(0, dtype=int)
        self.clocks: list[Array] = []  # the arrays of times that move when the mesh slides
        self._groups: list[tuple[Array, Array]] = []
        self._extra_algebraics: list[tuple[Array, Array, Array]] = []
        self.states = self._columns((nodes + 1,), dae.x)
        self.algebraics = self._columns((nodes,), explicit.kept)
        self.controls = self._columns((len(mesh.steps) - 1, basis.control_coefficients), dae.u)[mesh.step_of]
        self.parameters = self._columns((), dae.free)
        self.duration = self._columns((), np.array([dae.duration] if free else [], dtype=int))
        first_nodes = np.arange(mesh.count)[:, None] * basis.points
        self.element_states = self.states[first_nodes + np.arange(basis.points + 1)]
        self.node_times, self.node_weights = basis.quadrature(mesh.edges)

        self._lookups = ca.SX(0, 1), ca.SX(0, 1)
        if free:
            program.lower[self.duration] = max(free.min, mesh.pivot + 1e-8 * (mesh.edges[-1] - mesh.pivot))
            program.upper[self.duration] = free.max
            varying = {index: signal for index, signal in scenario.signals.items() if signal.degree}
            time = dae.symbols[dae.time]
            values = stack(signal.symbolic(time) for signal in varying.values())
            self._lookups = dae.part(np.array(list(varying))), values

    def resolved(self, expr: ca.SX) -> ca.SX:
        """Without the explicit algebraics, and with the inputs as functions of time if the nodes move."""
        return substitute(self.explicit.substituted(expr), *self._lookups)

    def needs_algebraics(self, expr: ca.SX) -> bool:
        return self.dae.uses(self.explicit.substituted(expr), self.explicit.kept)

    def slide(self, mesh: Mesh) -> None:
        """Move to a mesh of the same elements at another time."""
        for times in {id(times): times for times in self.clocks}.values():
            times += mesh.edges[0] - self.mesh.edges[0]
        self.mesh = mesh

    def nodes(self) -> Instants:
        """The collocation points."""
        elements = np.arange(self.mesh.count)
        count = len(self.node_times)
        place = np.repeat(elements, self.basis.points), np.tile(self.basis.nodes, self.mesh.count)
        none = np.zeros(count, dtype=bool)
        return self._instants(self.node_times, none, *place, none)

    def instants(self, times: Array, after: Array, own_algebraics: Array) -> Instants:
        """Any other times. Those marked get algebraics of their own, which the caller must determine."""
        element, fraction = locate(self.mesh.edges, times, after)
        nearest = self.basis.state_nodes[np.abs(fraction[:, None] - self.basis.state_nodes).argmin(axis=1)]
        close = np.abs(nearest - fraction) * self.mesh.lengths[element] < 1e-13 * np.ptp(self.mesh.edges)
        return self._instants(times, after, element, np.where(close, nearest, fraction), own_algebraics)

    def symbol_of_column(self) -> Array:
        """For each column, the index of the symbol that it holds, or -1."""
        symbol = np.full(self.program.shape[1], -1)
        for columns, indices in self._groups:
            symbol[columns] = indices
        return symbol

    def wiggle(self) -> sparse.csr_matrix:
        """Weighted differences of each control's coefficients within an element; none on a fixed mesh.

        Where a control barely matters, as on a singular arc, the optimiser makes it chatter to profit from
        the discretisation's error. A price on these squares outweighs that, and falls with the fourth power
        of the elements' length.
        """
        later = self.controls[:, 1:]
        earlier = self.controls[:, :-1]
        share = self.mesh.lengths / np.ptp(self.mesh.edges)
        weights = np.sqrt(SMOOTHING * len(self.node_times) * share**3)[:, None, None] * self.basis.calmed
        entries = Entries(int, int, float)
        rows = np.arange(later.size).reshape(later.shape)
        entries.add(rows, later, weights)
        entries.add(rows, earlier, -weights)
        row, column, weight = entries.columns()
        return sparse.csr_matrix((weight, (row, column)), shape=(later.size, self.program.shape[1]))

    def pack(self, source: PointSource) -> Array:
        """The program's variables from any function that gives points; auxiliaries are left at zero."""
        dae = self.dae
        basis = self.basis
        w = np.zeros(self.program.shape[1])
        points = source(np.append(self.mesh.edges[0], self.node_times), False)
        w[self.states] = points[:, dae.x]
        w[self.algebraics] = points[1:, self.explicit.kept]
        controls = points[1:, dae.u].reshape(self.mesh.count, basis.points, len(dae.u))
        w[self.controls] = np.linalg.pinv(basis.control(basis.nodes)) @ controls
        w[self.parameters] = points[0, dae.free]
        w[self.duration] = self.mesh.edges[-1]
        for columns, times, after in self._extra_algebraics:
            w[columns] = source(times, after)[:, self.explicit.kept]
        return w

    def solved_mesh(self, w: Array) -> Mesh:
        return self.mesh.ending(float(w[self.duration[0]])) if self.duration.size else self.mesh

    def unpack(self, w: Array, node_points: Array) -> Piecewise:
        """The states, algebraics and controls as functions of time."""
        basis = self.basis
        edges = self.solved_mesh(w).edges
        algebraics = node_points[:, self.dae.z].reshape(self.mesh.count, basis.points, len(self.dae.z))
        fractions = basis.nodes[-basis.control_coefficients :]
        parts = [
            Piecewise.through(edges, basis.state_nodes, w[self.element_states]),
            Piecewise.through(edges, basis.nodes, algebraics),
            Piecewise.through(edges, fractions, basis.control(fractions) @ w[self.controls]),
        ]
        padded = [np.pad(p.coefficients, ((0, 0), (0, basis.points - p.degree), (0, 0))) for p in parts]
        return Piecewise(edges, np.concatenate(padded, axis=2))

    def _columns(self, shape: tuple[int, ...], indices: Array) -> Array:
        unbounded = np.isin(indices, self._soft)
        lower = np.where(unbounded, -np.inf, self.dae.lower[indices])
        upper = np.where(unbounded, np.inf, self.dae.upper[indices])
        columns = self.program.add_columns((*shape, len(indices)), lower, upper)
        self._groups.append((columns, indices))
        return columns

    def _instants(self, times: Array, after: Array, element: Array, fraction: Array, own: Array) -> Instants:
        dae = self.dae
        basis = self.basis
        gather = Entries(int, int, int, float)
        point = np.arange(len(times))[:, None]
        kept = self.explicit.kept
        algebraics = self.algebraics.reshape(self.mesh.count, basis.points, len(kept))
        for indices, columns, weights in (
            (dae.x, self.element_states, basis.state(fraction)),
            (kept, algebraics, basis.algebraic(fraction) * ~own[:, None]),
            (dae.u, self.controls, basis.control(fraction)),
        ):
            gather.add(point[:, :, None], indices, columns[element], weights[:, :, None])
        if own.any():
            columns = self._columns((int(own.sum()),), kept)
            self._extra_algebraics.append((columns, times[own], after[own]))
            self.clocks.append(self._extra_algebraics[-1][1])
            gather.add(point[own], kept, columns, 1.0)
        gather.add(point, dae.free, self.parameters, 1.0)
        gather.add(point, dae.duration, self.duration, 1.0)
        gather.add(point, dae.time, self.duration, self.mesh.drift(times)[:, None])
        return Instants(self, times, after, gather)
