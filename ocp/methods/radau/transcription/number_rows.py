"""The rows for what is one number: the objective and the point constraints."""

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.methods.radau.transcription.path_rows import PathRows
from ocp.solvers import Label
from ocp.statement import Formulation, Functional
from ocp.support.checks import Array
from ocp.symbolic import KINKS, has_operation, linear_terms, stack, substitute, symbols_in

WIDEST_SQUARE = 100  # symbols


class NumberRows:
    """`stated` holds all that will be added, so that its times are known. `peaks` are the peaks' columns."""

    def __init__(self, formulation: Formulation, paths: PathRows, stated: ca.SX) -> None:
        self.formulation, self.dae, self._paths = formulation, formulation.dae, paths
        self.layout, self.program = paths.layout, paths.program
        self.peaks: list[int] = []
        self._lifted: dict[int, ca.SX] = {}
        self._add_samples(stated)

    def add(self, expr: ca.SX, row: Array, equal: bool, label: Label) -> None:
        """Put one number in a row. Integrals that enter linearly are summed straight into it."""
        functionals, dae = self.formulation.functionals, self.dae
        expr = self._narrowed(substitute(expr, *self._samples), label)

        def bound(branch: ca.SX, _: Array) -> Array:
            rows = self.program.add_rows(1, equal=False)
            self.add(branch, rows, False, label)
            return rows

        def is_integral(node: ca.SX) -> bool:
            return node.element_hash() in functionals and functionals[node.element_hash()].kind == "integral"

        if not equal:
            symbols = [functionals.symbols_in(expr)]
            expr = self._paths.kinks.remove(expr, self.stencil, np.array([0]), bound, symbols)
        if functionals.found_in(expr):
            constants = symbols_in(dae.part(np.append(dae.p, dae.duration))).keys()
            expr, integrals = linear_terms(expr, is_integral, lambda n: symbols_in(n).keys() <= constants)
            for weight, symbol in integrals:
                integrand = dae.reduce(functionals[symbol.element_hash()].expr)
                self._paths.add_integral(weight * integrand, row, equal, label)
            rest = functionals.found_in(expr)
            expr = substitute(expr, stack(f.symbol for f in rest), stack(self._lift(f, label) for f in rest))
        self.stencil.add(expr, row, 0, 1.0, label)

    def _narrowed(self, expr: ca.SX, label: Label) -> ca.SX:
        """With a variable for each squared function of many samples, whose Hessian would be dense."""

        def is_wide(node: ca.SX) -> bool:
            if node.op() != ca.OP_SQ or len(symbols_in(node)) <= WIDEST_SQUARE:
                return False
            return not (self.formulation.functionals.found_in(node) or has_operation(node, KINKS))

        if len(symbols_in(expr)) <= WIDEST_SQUARE or not has_operation(expr, [ca.OP_SQ]):
            return expr
        rest, squares = linear_terms(expr, is_wide, ca.SX.is_constant, lambda _: True)
        for weight, square in squares:
            column = self.program.add_columns(1)
            row = self.program.add_rows(1, equal=True)
            self.stencil.add(square.dep(0), row, 0, 1.0, label)
            self.program.define(column, row)
            rest += weight * self.stencil.variable(column) ** 2
        return rest if squares else expr

    def _add_samples(self, stated: ca.SX) -> None:
        """Make the stencil of everything that is one number, with a point for each time in an at()."""
        dae, layout, edges = self.dae, self.layout, self.layout.mesh.edges
        samples = [f for f in self.formulation.functionals.found_in(stated) if f.kind == "at"]
        self.has_fixed_times = any(sample.time is not None for sample in samples)
        sampled = [sample.when(edges[0], edges[-1]) for sample in samples]
        times, place = np.unique([edges[0], *sampled], return_inverse=True)
        groups: dict[int, list[int]] = {}
        for index, sample in enumerate(samples):
            groups.setdefault(sample.expr.element_hash(), []).append(index)
        exprs = [dae.reduce(samples[group[0]].expr) for group in groups.values()]
        own = np.zeros(len(times), dtype=bool)
        for expr, group in zip(exprs, groups.values(), strict=True):
            own[place[1:][group]] |= layout.needs_algebraics(expr)
        instants = layout.instants(times, np.zeros(len(times), dtype=bool), own)
        self._paths.add_algebraic_equations(instants.stencil(), np.flatnonzero(own))
        self.stencil, symbols = instants.joint_stencil()
        values = []
        for expr, group in zip(exprs, groups.values(), strict=True):
            sample_at = ca.Function("sample", [dae.symbols], [layout.resolved(expr)])
            values.append(sample_at(symbols[:, place[1:][group].tolist()]).T)
        in_order = stack(samples[index].symbol for group in groups.values() for index in group)
        self._samples = in_order, stack(values)
        at_start = [expr for expr, group in zip(exprs, groups.values(), strict=True) if 0 in place[1:][group]]
        self.used_at_start = dae.sources(stack(at_start))

    def _starts(self, index: int) -> Array:
        """A column for each step, which is one if a whole on/off control switches on there and else zero."""
        program = self.program
        control = np.unique(self.layout.controls[:, 0, index - self.dae.u[0]])
        starts = program.add_columns(len(control), lower=0)
        rises, is_on, was_off = program.add_rows((3, len(control)), equal=False)
        program.define(starts, rises)
        program.linear.add([is_on, was_off], starts, 1.0)
        program.linear.add([rises, is_on], control, [[1.0], [-1.0]])
        program.linear.add([rises[1:], was_off[1:]], control[:-1], [[-1.0], [1.0]])
        was_on = self._paths.assumptions.make(lambda given: np.array(1.0 * given.switching[index].was_on))
        self.stencil.add(ca.SX(-was_on), rises[0], 0, 1.0, str)
        self.stencil.add(ca.SX(1), was_off, 0, np.append(was_on, 0 * control[1:]) - 1, str)
        return starts

    def _lift(self, functional: Functional, label: Label) -> ca.SX:
        """A variable that stands for a peak, a count of starts, or an integral that enters nonlinearly."""
        key = functional.symbol.element_hash()
        expr = self.dae.reduce(functional.expr)
        if key not in self._lifted:
            column = int(self.program.add_columns(1)[0])
            if functional.kind == "integral":
                rows = self.program.add_rows(1, equal=True)
                self._paths.add_integral(expr, rows, True, label)
            elif functional.kind == "starts":
                rows = self.program.add_rows(1, equal=True)
                self.program.linear.add(rows, self._starts(self.formulation.started(functional)), 1.0)
            elif functional.averaged:
                rows = self._paths.add_means(expr, functional.window, label)
                self.peaks.append(column)
            else:
                window = functional.window
                rows = self._paths.add_at_all_times(expr, window, False, label, hard=True, peak=True).rows
                self.peaks.append(column)
                if not rows.size:
                    raise ModelError(f"In {label()}: the `when` of a peak is never true within the horizon.")
            self.program.define(column, rows)
            self._lifted[key] = self.stencil.variable(column)
        return self._lifted[key]
