"""Solves one problem on one mesh, and reads the result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.methods.mesh import Mesh
from ocp.methods.radau.solving.condensing import condense
from ocp.methods.radau.solving.scaling import (
    MISJUDGED,
    corrected_scales,
    objective_scale_at_optimum,
    program_scaling,
    symbol_scales,
    without_collapsed,
)
from ocp.methods.radau.transcription.basis import Basis
from ocp.methods.radau.transcription.layout import PointSource
from ocp.methods.radau.transcription.transcription import Transcription
from ocp.results import Plan, Solution, Stats
from ocp.solvers import OBJECTIVE, Answer, Assembly, Bounds, Effort, Ipopt, Presolved, Scaling, Simplex, Start
from ocp.statement import HIGHER_PEAK, Constraint, Formulation, Scenario
from ocp.support.checks import Array, finite
from ocp.symbolic import calls, depends

MOST_VARIABLES = 3_000_000
MOST_SLOPES = 30_000_000
MOST_RESCALINGS = 3
MANY_STATES = 40  # over many elements they couple like a plane
FIRST_REACH = 3  # times a control's scale


class Collocation:
    """A built program with its solver. Its bounds and `scale` belong to the solve in progress."""

    _presolved: Presolved

    def __init__(
        self,
        formulation: Formulation,
        scenario: Scenario,
        mesh: Mesh,
        basis: Basis,
        effort: Effort,
        elastic: Callable[[Constraint], Array] | None = None,
        bounds_as_rows: bool = False,
    ) -> None:
        self.formulation, self.dae = formulation, formulation.dae
        with effort.building():
            self.transcription = Transcription(formulation, scenario, mesh, basis, elastic, bounds_as_rows)
            self.program, self.layout = self.transcription.program, self.transcription.layout
            if not self.program.shape[1]:
                raise ModelError(
                    "There is nothing to solve for: the model has no states, controls or free parameters."
                )
            self.assembly = Assembly(self.program, self.layout.wiggle(), self.dae.cores)
            self._explicit_values = self.dae.evaluator(self.layout.resolved(self.layout.explicit.values))
            is_wide = len(self.dae.x) > MANY_STATES
            self._ipopt = Ipopt(self.assembly, bool(self.dae.externals), is_wide)
            self._simplex = Simplex()
            self.scale = np.empty(0)
            self.load(scenario)

    def load(self, scenario: Scenario) -> None:
        """Take a scenario's inputs, parameters and start."""
        self.scenario = scenario
        self.assembly.load(scenario)
        eliminate = partial(condense, self.transcription, self.assembly)
        self._presolved = Presolved(self.assembly, eliminate, getattr(self, "_presolved", None))
        self.lower = self.program.lower.copy()
        self.upper = self.program.upper.copy()
        self.row_upper = np.zeros(self.program.shape[0])
        start = scenario.values[self.dae.x]
        self.fixed_starts = self.layout.states[0, ~np.isnan(start)]
        self.lower[self.fixed_starts] = self.upper[self.fixed_starts] = start[~np.isnan(start)]

    def start_from(self, source: PointSource, scale: Array | None = None) -> Array:
        """The variables for a guess, a little inside their bounds. Sets the scales, unless they are given."""
        w = np.clip(self.layout.pack(source), self.lower, self.upper)
        self.scale = symbol_scales(self.dae, self._node_points(w)) if scale is None else scale
        symbol = self.layout.symbol_of_column()
        if scale is None:
            # At a perfectly symmetric guess all slopes vanish, and IPOPT would call even a maximum a minimum.
            chosen = np.isin(symbol, [*self.dae.u, *self.dae.free])
            uneven = 1 + np.sin(symbol) / 2 + np.sin(np.arange(len(w)) / 10) / 4
            w = w + chosen * 1e-3 * self.scale[symbol] * uneven
        margin = 1e-4 * np.minimum(np.where(symbol >= 0, self.scale[symbol], 0), self.upper - self.lower)
        return self._with_auxiliaries(np.clip(w, self.lower + margin, self.upper - margin))

    def variables_of(self, source: PointSource) -> Array:
        """The variables for a trajectory as it is, within their bounds or not."""
        return self._with_auxiliaries(self.layout.pack(source))

    def approach(self, w: Array, effort: Effort, start: Start, rounds: int = 3) -> Answer:
        """Solve from a guess, at first with each unbounded control that acts nonlinearly kept near it.

        Left free from the start, an angle can land a full turn away at one node and not at the next. A free
        horizon may only halve at first, since once it has shrunk to nothing no control can bring it back.
        """
        dae = self.dae
        equations = ca.vertcat(dae.ode, dae.algebraic)
        unbounded = dae.u[np.isinf(dae.upper - dae.lower)[dae.u]].tolist()
        risky = [i for i in unbounded if depends(calls.jacobian(equations, dae.symbols[i]), dae.symbols[i])]
        if not (risky or self.layout.duration.size):
            return self.solve(w, effort, start)
        symbol = self.layout.symbol_of_column()
        above = np.where(np.isin(symbol, risky), FIRST_REACH * self.scale[symbol], np.inf)
        below = np.where(symbol == dae.duration, w / 2, above)
        bounds = Bounds(np.maximum(self.lower, w - below), np.minimum(self.upper, w + above), self.row_upper)
        iterate = self._ipopt.solve(self._presolved, w, bounds, self.scaling(w), effort, start)
        is_inside = (w - iterate.values < 0.99 * below) & (iterate.values - w < 0.99 * above)
        if iterate.solved and is_inside.all():
            return self.solve(iterate.values, effort, iterate)
        if iterate.status in ("solved", "infeasible") and rounds > 1:
            return self.approach(iterate.values, effort, "near", rounds - 1)
        return self.solve(w, effort, start)

    def solve(self, w: Array, effort: Effort, start: Start = "cold") -> Answer:
        """Run IPOPT, and again if the answer shows that the scales were far off."""
        self._check_peaks(w)
        scaling = self.scaling(w)
        bounds = Bounds(self.lower, self.upper, self.row_upper)
        finest = scaling.rows
        first = self.scale
        iterate = self._ipopt.solve(self._presolved, w, bounds, scaling, effort, start)
        for _ in range(MOST_RESCALINGS):
            is_finite = np.isfinite(iterate.values).all()
            if iterate.status not in ("solved", "infeasible", "failed") or not is_finite:
                break
            before = self.scale
            objective_scale = scaling.rows[OBJECTIVE]
            self.scale = corrected_scales(self.dae, self._node_points(iterate.values), before)
            scaling = self.scaling(iterate.values)
            if iterate.solved:
                if self.scale is before:
                    scaling.rows[OBJECTIVE] = min(objective_scale, scaling.rows[OBJECTIVE])
                nodes = len(self.layout.node_times)
                found = objective_scale_at_optimum(self.assembly, iterate.values, bounds[:2], scaling, nodes)
                scaling.rows[OBJECTIVE] = found
            if self.scale is before and scaling.rows[OBJECTIVE] * MISJUDGED > objective_scale:
                break
            again = self._ipopt.solve(self._presolved, iterate.values, bounds, scaling, effort)
            finest = np.minimum(finest, scaling.rows)
            is_false = again.solved and self._misses_a_limit(again.values, finest)
            if is_false or (iterate.solved and again.status in ("failed", "infeasible", "unbounded")):
                self.scale = before
                iterate = replace(iterate, is_coarse=not is_false)
                break
            iterate = again
        if iterate.solved:
            self._check_peaks(iterate.values)
            self.scale = without_collapsed(self._node_points(iterate.values), self.scale, first)
        return iterate

    def solve_linear(self, scale: Array, effort: Effort) -> Answer | None:
        """By HiGHS, if the program is linear."""
        if not self.assembly.is_linear or self.assembly.wiggle.nnz:
            return None
        self.scale = scale
        symbol = self.layout.symbol_of_column()
        bounds = Bounds(self.lower, self.upper, self.row_upper)
        return self._simplex.solve(self._presolved, bounds, np.where(symbol >= 0, scale[symbol], 1.0), effort)

    def plan(self, w: Array) -> Plan:
        """The program's variables as functions of time."""
        mesh = self.layout.solved_mesh(w)
        basis = self.layout.basis
        values = self.scenario.values.copy()
        values[self.dae.free] = w[self.layout.parameters]
        scenario = replace(self.scenario, horizon=self.scenario.horizon.ending(mesh.edges[-1]), values=values)
        vars(scenario)["signals"] = self.scenario.signals  # they were read on the whole of a free horizon
        path = self.layout.unpack(w, self._node_points(w))
        return Plan(self.formulation, scenario, path, basis.quadrature(mesh.edges), self.scale)

    def stats(self, effort: Effort) -> Stats:
        """This program's size, with all the work that led to it."""
        (rows, columns), count = self.program.shape, self.layout.mesh.count
        times = effort.build_time, effort.elapsed - effort.build_time
        return Stats(columns, rows - 1, count, effort.iterations, *times, f"Radau(elements={count})")

    def unfinished(self, w: Array, effort: Effort) -> Solution:
        """A point that is no optimum, for an error to carry."""
        return Solution(self.plan(w), self.stats(effort))

    def scaling(self, w: Array) -> Scaling:
        """How far each variable and each row typically moves, near a point."""
        return program_scaling(self.assembly, self.layout, w, self.scale)

    def _misses_a_limit(self, w: Array, row_scales: Array) -> bool:
        """Whether scales that followed a runaway variable have hidden a violation from IPOPT."""
        values = self.assembly.values(w)
        slopes = self.assembly.jacobian(w)
        limit = np.abs(values - slopes @ w)
        miss = np.where(self.program.equal, np.abs(values), values)
        is_missed = (limit > 1e-7 * row_scales) & (miss > 1e-6 * (limit + abs(slopes) @ np.abs(w)))
        return bool(is_missed[1:].any())

    def _node_points(self, w: Array) -> Array:
        points = self.program.stencils[0].points(w, self.scenario)[:, : self.dae.size]
        points[:, self.layout.explicit.indices] = self._explicit_values(points)
        return points

    def _with_auxiliaries(self, w: Array) -> Array:
        """Set each auxiliary variable to what it stands for. One pass settles one level of nesting."""
        w = w.copy()
        if self.program.auxiliaries:
            columns, rows = (np.concatenate(part) for part in zip(*self.program.auxiliaries, strict=True))
            for _ in range(3):
                change = np.full(len(w), -np.inf)
                np.maximum.at(change, columns, finite(self.assembly.values(w)[rows]))
                w[columns] = np.maximum(w[columns] + change[columns], self.lower[columns])
        return w

    def _check_peaks(self, w: Array) -> None:
        """A peak's variable is only bounded from below, so nothing may gain from raising it."""
        if not self.transcription.peaks:
            return
        slopes = self.assembly.jacobian(self._with_auxiliaries(w)).tocsc()
        for column in self.transcription.peaks:
            effect = slopes[:, column].toarray()[:, 0]
            effect[np.concatenate([rows[cols == column] for cols, rows in self.program.auxiliaries])] = 0
            if (effect < -1e-6 * np.abs(effect).max()).any() or effect[self.program.equal].any():
                raise ModelError(HIGHER_PEAK)


def check_size(formulation: Formulation, elements: int, points: int) -> None:
    """Refuse a program that would exhaust the memory, before it is built."""
    variables = elements * points * max(1, len(formulation.dae.moving))
    if variables > MOST_VARIABLES:
        raise ModelError(
            f"{elements:,} elements make about {variables:,} variables, and the limit is {MOST_VARIABLES:,}. "
            "Use fewer elements, a shorter horizon or a reduced model."
        )
    dae = formulation.dae
    pattern = ca.jacobian_sparsity(ca.vertcat(dae.ode, dae.algebraic), dae.part(dae.moving))
    slopes = elements * points * pattern.nnz()
    if slopes > MOST_SLOPES:
        raise ModelError(
            f"On {elements:,} elements the equations have {slopes:,} nonzero derivatives, and the limit is "
            f"{MOST_SLOPES:,}. Use fewer elements, a shorter horizon or a reduced model."
        )
