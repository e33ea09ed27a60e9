"""Simulates a model whose external parts can be evaluated one after the other, with nothing to iterate."""

from __future__ import annotations

import graphlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from ocp.simulation.external.runs import ExternalRuns
from ocp.simulation.external.start import result_symbols
from ocp.simulation.integrator import MOST_HALVINGS, PIECE_ERROR, SAMPLES, TO_COEFFICIENTS, Course, Integrator
from ocp.statement import ContinuousRun, Dae
from ocp.support.checks import Array
from ocp.symbolic import are_affine, depends, entries, replace_calls, stack, substitute

STEPS_A_SPAN = 7  # at least, so that a short pulse inside a part is not stepped over
MOST_GROWTH = 4
OUTGROWN = 100  # times the scale that CVODE was started with, which it cannot be given again otherwise
MOST_NOISE = 1e-4  # of an output's size; a misfit beyond it is a jump


@dataclass(frozen=True)
class Chain:
    """A model in terms of its states and of `results`, the symbols for what each part returns.

    Each part's `arguments` need only the results of the parts before it in `order`.
    """

    order: list[int]
    results: list[ca.SX]
    arguments: list[ca.SX]
    algebraics: ca.SX
    ode: ca.SX

    @classmethod
    def of(cls, dae: Dae) -> Chain | None:
        """None if the model has no external part, or one that steps, or equations to solve by iteration."""
        if not dae.externals or dae.is_stepped:
            return None
        results = result_symbols(dae)

        parts = [dae.algebraic, dae.ode, *(part.arguments for part in dae.externals)]
        lifted = replace_calls(stack(parts), lambda opaque, _: results[id(opaque)])
        ends = itertools.accumulate((part.numel() for part in parts), initial=0)
        residuals, rates, *passed = ca.vertsplit(lifted, list(ends))

        unknown = dae.part(dae.z)
        if (algebraics := _solved_in_turn(residuals, unknown)) is None:
            return None
        arguments = [substitute(given, unknown, algebraics) for given in passed]
        needs = {
            index: [other for other, symbols in enumerate(results.values()) if depends(given, symbols)]
            for index, given in enumerate(arguments)
        }
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError:
            return None
        ode = substitute(rates, unknown, algebraics)
        return cls(order, list(results.values()), arguments, algebraics, ode)


class ChainIntegrator(Integrator):
    """Integrates the states by CVODE, which starts again only where something has jumped."""

    def __init__(self, dae: Dae, course: Course, chain: Chain, externals: ExternalRuns) -> None:
        from ocp.simulation.external.cvode import Cvode

        super().__init__(dae, course)
        self._externals = externals
        self._count = len(dae.x)
        self._solver = Cvode(self._count, self._rates, course.tolerance) if self._count else None
        self._build(chain, [run for run in externals.runs if isinstance(run, ContinuousRun)])
        self._noise = np.zeros(len(self._unknown))
        self._last: Array | None = None
        self._since_restart = 0.0
        self._length = self._first_length = np.inf

    def interrupt(self) -> None:
        self._last = None

    def solve_algebraics(self, point: Array, scale: Array) -> bool:
        self._point[:] = point
        if not (_succeed(self._steps_at_point) and np.isfinite(self._algebraics).all()):
            return False
        point[self._dae.z] = self._algebraics
        return True

    def advance(self, span: int, low: float, high: float, point: Array) -> Iterator[Array]:
        """A piece is as long as a polynomial through its samples can stand for it."""
        duration = self._edges[span + 1] - self._edges[span]
        shortest = (high - low) / 2**MOST_HALVINGS
        is_first = self._last is None or not np.array_equal(point, self._last)
        if is_first:
            self._last, self._length = None, self._first_length
        while low < high:
            share = max(self._length / duration, shortest)
            rest = high - low
            end = high if share >= 0.8 * rest else low + min(share, rest / 2)
            is_shortest = end - low < 1.3 * shortest
            length = (end - low) * duration
            samples = self._piece(span, low, end, point, self._floor)
            if samples is None and self._floor.min(initial=1) < 1:
                # Rounding noise can swamp the tolerance of a variable that is still zero.
                samples = self._piece(span, low, end, point, np.maximum(self._floor, 1.0))
                self.interrupt()
            if samples is None:
                if is_shortest:
                    raise self.failure(point, "the integrator could not go on")
                self._length = length / MOST_GROWTH
                continue
            misfit = self._misfit(samples, is_shortest)
            growth = float(np.clip(0.7 * (misfit + 1e-300) ** (-1 / 7), 0.1, MOST_GROWTH))
            if misfit > 1 and not is_shortest:
                self._last = None
                self._length = length * growth
                continue
            if end < high or growth < MOST_GROWTH or length * growth > self._length:
                self._length = length * growth
            if is_first:
                self._first_length, is_first = self._length, False
            yield samples
            low = end
            point = samples[-1]

    def _equations(self) -> Dae:
        return self._externals.dae

    def _misfit(self, samples: Array, is_shortest: bool) -> float:
        """How far the piece is from a polynomial, in units of what is allowed."""
        values = samples[:, self._unknown]
        scale = np.maximum(self._floor, np.abs(values).max(axis=0))
        errors = np.abs(TO_COEFFICIENTS[-1] @ (values - values[0])) * self._is_judged
        allowed = np.maximum(PIECE_ERROR * self._tolerance * scale, self._noise)
        if is_shortest:  # what no shorter piece would mend is the part's own noise
            is_noise = (errors > allowed) & (errors < MOST_NOISE * scale)
            self._noise[is_noise] = 10 * errors[is_noise]
        misfit = float((errors / allowed).max(initial=0))
        if misfit <= 1 or is_shortest:
            scale[: self._count] *= 0.01
            self._floor = np.maximum(self._floor, scale)
        return misfit

    def _piece(self, span: int, low: float, high: float, point: Array, floor: Array) -> Array | None:
        solver, count = self._solver, self._count
        self._given[:] = self._arguments(span, low, high, point, floor)
        if self._last is None or (solver and (floor[:count] > OUTGROWN * solver.scale).any()):
            self._since_restart = 0.0
            if solver:
                solver.restart(point[:count], floor[:count])
        duration = float(self._edges[span + 1] - self._edges[span])
        self._last = None
        self._piece_length = float(high - low) * duration
        times = (self._since_restart + self._piece_length * SAMPLES).tolist()
        samples = np.empty((len(SAMPLES), self._dae.size))
        samples[0] = point
        if solver:
            solver.limit(times[-1], duration / STEPS_A_SPAN)
        for row in range(1, len(SAMPLES)):
            if solver:
                if not solver.advance(times[row]):
                    return None
                self._states[:] = solver.states
            self._progress[0] = SAMPLES[row]
            if not _succeed(self._steps_for_sample):
                return None
            samples[row] = self._sample
        if not np.isfinite(samples).all():
            return None
        self._last = samples[-1].copy()
        self._since_restart = times[-1]
        return samples

    def _rates(self, time: float, states: Array, into: Array) -> bool:
        self._states[:] = states
        self._progress[0] = (time - self._since_restart) / self._piece_length
        if not _succeed(self._steps_for_rates):
            return False
        into[:] = self._ode
        return math.isfinite(self._ode.dot(self._ode))

    def _build(self, chain: Chain, runs: list[ContinuousRun]) -> None:
        """Prepare the steps of each evaluation, on memory that stays put: they are taken many times."""
        dae, drive = self._dae, self._symbols
        self._states = np.zeros(self._count)
        self._progress = np.zeros(1)
        self._given = np.zeros(drive.arguments.numel())
        self._point = np.zeros(dae.size)
        self._ode = np.zeros(self._count)
        self._sample = np.zeros(dae.size)
        self._algebraics = np.zeros(len(dae.z))
        results = list(zip(chain.results, (run.results for run in runs), strict=True))
        on_span = [(dae.part(dae.x), self._states), (drive.progress, self._progress)]
        on_span += [(drive.arguments, self._given), *results]

        def inside(expr: ca.SX) -> ca.SX:
            return substitute(expr, dae.part(self._known), drive.known_inside)

        def steps(final: ca.SX, into: Array, is_on_span: bool) -> list[Callable[[], object]]:
            sources = on_span if is_on_span else [(dae.symbols, self._point), *results]
            needed = stack([final, *chain.arguments])
            found = []
            for index in chain.order:
                given = chain.arguments[index]
                count = len(dae.external_states[index])
                found.append(_copier(sources, inside(given) if is_on_span else given, runs[index].arguments))
                symbols = entries(chain.results[index])
                wanted = depends(needed, stack(symbols[:count])), depends(needed, stack(symbols[count:]))
                found.append(partial(runs[index].compute, *wanted))
            return [*found, _copier(sources, final, into)]

        known = dae.part(self._known)
        unknown = dae.part(dae.z)
        values = stack([drive.known, inside(chain.algebraics)])
        sample = substitute(dae.symbols, stack([known, unknown]), values)
        self._steps_for_rates = steps(inside(chain.ode), self._ode, True)
        self._steps_for_sample = steps(sample, self._sample, True)
        self._steps_at_point = steps(chain.algebraics, self._algebraics, False)


def _solved_in_turn(residual: ca.SX, unknown: ca.SX) -> ca.SX | None:
    """The unknowns, if each follows from one equation in which it is linear."""
    if not unknown.numel():
        return unknown
    slopes = ca.jacobian(residual, unknown)
    is_triangular = not slopes.sparsity().is_singular() and slopes.sparsity().btf()[0] == unknown.numel()
    if not (is_triangular and are_affine(residual, unknown).all()):
        return None
    return ca.densify(-ca.solve(slopes, substitute(residual, unknown, ca.SX.zeros(unknown.numel()))))


def _copier(sources: list[tuple[ca.SX, Array]], expr: ca.SX, into: Array) -> Callable[[], object]:
    """A step that evaluates an expression of the sources' symbols on their arrays."""
    sources = [(symbols, values) for symbols, values in sources if values.size]
    function = ca.Function("step", [symbols for symbols, _ in sources], [ca.densify(expr)])
    buffer, run = function.buffer()
    for index, (_, values) in enumerate(sources):
        buffer.set_arg(index, values.data)
    if into.size:
        buffer.set_res(0, into.data)
    run.keep = function, buffer
    return run


def _succeed(steps: list[Callable[[], object]]) -> bool:
    for step in steps:  # noqa: SIM110 (a generator would slow every evaluation)
        if step() is False:
            return False
    return True
