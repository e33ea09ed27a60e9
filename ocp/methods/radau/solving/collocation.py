"""Solves one problem on one mesh, and reads the result."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.methods.mesh import Mesh
from ocp.methods.radau.solving.condensing import condense
from ocp.methods.radau.solving.multipliers import sensitivities
from ocp.methods.radau.solving.scaling import (
    MISJUDGED,
    corrected_scales,
    objective_scale_at_optimum,
    program_scaling,
    symbol_scales,
)
from ocp.methods.radau.transcription.basis import Basis
from ocp.methods.radau.transcription.layout import PointSource
from ocp.methods.radau.transcription.transcription import Transcription
from ocp.results import Sensitivities, Solution, Stats
from ocp.signals import spread_over
from ocp.solvers import OBJECTIVE, Assembly, Effort, Ipopt, Iterate, Presolved, Scaling, Simplex
from ocp.statement import HIGHER_PEAK, Constraint, Formulation, Scenario
from ocp.support.checks import Array
from ocp.symbolic import calls, depends

MOST_VARIABLES = 3_000_000
MOST_SLOPES = 30_000_000
MOST_RESCALINGS = 3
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
    ) -> None:
        began = time.perf_counter()
        self.formulation, self.dae = formulation, formulation.dae
        self.transcription = Transcription(formulation, scenario, mesh, basis, elastic)
        self.program, self.layout = self.transcription.program, self.transcription.layout
        if not self.program.shape[1]:
            raise ModelError(
                "There is nothing to solve for: the model has no states, controls or free parameters."
            )
        self.assembly = Assembly(self.program, self.layout.wiggle(), self.dae.cores)
        self._explicit_values = self.dae.evaluator(self.layout.resolved(self.layout.explicit.values))
        self._ipopt = Ipopt(self.assembly, self.dae)
        self._simplex, self._is_loaded = Simplex(), False
        self.scale = np.empty(0)
        self.load(scenario)
        effort.build_time += time.perf_counter() - began

    def load(self, scenario: Scenario) -> None:
        """Take a scenario's inputs, parameters and start."""
        self.scenario = scenario
        self.assembly.load(scenario)
        eliminate = partial(condense, self.transcription, self.assembly)
        self._presolved = Presolved(self.assembly, eliminate, self._presolved if self._is_loaded else None)
        self._is_loaded = True
        self.lower, self.upper = self.program.lower.copy(), self.program.upper.copy()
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
            w = w + chosen * 1e-3 * self.scale[symbol] * (
                1 + np.sin(symbol) / 2 + np.sin(np.arange(len(w)) / 10) / 4
            )
        margin = 1e-4 * np.minimum(np.where(symbol >= 0, self.scale[symbol], 0), self.upper - self.lower)
        return self._with_auxiliaries(np.clip(w, self.lower + margin, self.upper - margin))

    def approach(self, w: Array, effort: Effort, start: str, rounds: int = 3) -> Iterate:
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
        bounds = np.maximum(self.lower, w - below), np.minimum(self.upper, w + above), self.row_upper
        iterate = self._ipopt.solve(self._presolved, w, bounds, self._scaling(w), effort, start)
        if iterate.solved and ((w - iterate.w < 0.99 * below) & (iterate.w - w < 0.99 * above)).all():
            return self.solve(iterate.w, effort, iterate)
        if iterate.reason in ("solved", "infeasible") and rounds > 1:
            return self.approach(iterate.w, effort, "near", rounds - 1)
        return self.solve(w, effort, start)

    def solve(self, w: Array, effort: Effort, start: str | Iterate = "cold") -> Iterate:
        """Run IPOPT, and again if the answer shows that the scales were far off."""
        self._check_peaks(w)
        scaling = self._scaling(w)
        bounds, finest = (self.lower, self.upper, self.row_upper), scaling.rows
        iterate = self._ipopt.solve(self._presolved, w, bounds, scaling, effort, start)
        for _ in range(MOST_RESCALINGS):
            if iterate.reason not in ("solved", "infeasible", "failed") or not np.isfinite(iterate.w).all():
                break
            before, objective_scale = self.scale, scaling.rows[OBJECTIVE]
            self.scale = corrected_scales(self.dae, self._node_points(iterate.w), before)
            scaling = self._scaling(iterate.w)
            if iterate.solved:
                if self.scale is before:
                    scaling.rows[OBJECTIVE] = min(objective_scale, scaling.rows[OBJECTIVE])
                nodes = len(self.layout.node_times)
                scaling.rows[OBJECTIVE] = objective_scale_at_optimum(
                    self.assembly, iterate.w, bounds[:2], scaling, nodes
                )
            if self.scale is before and scaling.rows[OBJECTIVE] * MISJUDGED > objective_scale:
                break
            again, finest = (
                self._ipopt.solve(self._presolved, iterate.w, bounds, scaling, effort),
                np.minimum(finest, scaling.rows),
            )
            is_false = again.solved and self._misses_a_limit(again.w, finest)
            if is_false or (iterate.solved and again.reason in ("failed", "infeasible", "unbounded")):
                self.scale, iterate = before, replace(iterate, is_coarse=not is_false)
                break
            iterate = again
        if iterate.solved:
            self._check_peaks(iterate.w)
        return iterate

    def solve_linear(self, scale: Array, effort: Effort) -> Iterate | None:
        """By HiGHS, if the program is linear and that finds its optimum."""
        if not self.assembly.is_linear or self.assembly.wiggle.nnz:
            return None
        self.scale, symbol = scale, self.layout.symbol_of_column()
        bounds = self.lower, self.upper, self.row_upper
        return self._simplex.solve(self._presolved, bounds, np.where(symbol >= 0, scale[symbol], 1.0), effort)

    def solution(self, iterate: Iterate, effort: Effort) -> Solution:
        """An iterate as users read it."""
        mesh, basis, values = (
            self.layout.solved_mesh(iterate.w),
            self.layout.basis,
            self.scenario.values.copy(),
        )
        values[self.dae.free] = iterate.w[self.layout.parameters]
        scenario = replace(self.scenario, horizon=self.scenario.horizon.ending(mesh.edges[-1]), values=values)
        vars(scenario)["signals"] = self.scenario.signals  # they were read on the whole of a free horizon
        quadrature = (
            spread_over(mesh.edges, basis.nodes).ravel(),
            np.outer(mesh.lengths, basis.weights).ravel(),
        )
        rows, columns = self.program.shape
        stats = Stats(columns, rows - 1, mesh.count, effort.iterations, effort.build_time, effort.solve_time)
        found = sensitivities(self, iterate) if iterate.solved else Sensitivities()
        path = self.layout.unpack(iterate.w, self._node_points(iterate.w))
        return Solution(self.formulation, scenario, path, quadrature, self.scale, stats, found)

    def _scaling(self, w: Array) -> Scaling:
        return program_scaling(self.assembly, self.layout, w, self.scale)

    def _misses_a_limit(self, w: Array, row_scales: Array) -> bool:
        """Whether scales that followed a runaway variable have hidden a violation from IPOPT."""
        values, slopes = self.assembly.values(w), self.assembly.jacobian(w)
        limit, miss = np.abs(values - slopes @ w), np.where(self.program.equal, np.abs(values), values)
        return bool(
            ((limit > 1e-7 * row_scales) & (miss > 1e-6 * (limit + abs(slopes) @ np.abs(w))))[1:].any()
        )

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
                np.maximum.at(
                    change, columns, np.nan_to_num(self.assembly.values(w)[rows], posinf=0, neginf=0)
                )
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
    slopes = (
        elements
        * points
        * ca.jacobian_sparsity(ca.vertcat(dae.ode, dae.algebraic), dae.part(dae.moving)).nnz()
    )
    if slopes > MOST_SLOPES:
        raise ModelError(
            f"On {elements:,} elements the equations have {slopes:,} nonzero derivatives, and the limit is "
            f"{MOST_SLOPES:,}. Use fewer elements, a shorter horizon or a reduced model."
        )
