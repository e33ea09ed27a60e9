"""Integrates a DAE over spans in which all signals are smooth."""

import contextlib
import io
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.errors import SolveError
from ocp.signals import Piecewise, chebyshev_sum, fitting_matrix, inner_fractions, lobatto, spread_over
from ocp.statement import Dae, Scenario
from ocp.support.checks import Array
from ocp.support.interrupts import check_ctrl_c
from ocp.symbolic import entries, stack

SAMPLES = lobatto(9)
TO_COEFFICIENTS = fitting_matrix(SAMPLES)
MOST_HALVINGS = 12
PATIENT_HALVINGS = 2
PIECE_ERROR = 1e3  # in tolerances: how far a piece may be from a polynomial


class Course(NamedTuple):
    """The `signals`, which drive the inputs and any controls, are smooth between the `edges`.

    A variable below its `floor` is held to the error of one that large.
    """

    scenario: Scenario
    signals: dict[int, Piecewise]
    edges: Array
    floor: Array
    tolerance: float


class SpanSymbols(NamedTuple):
    """The signals and the time at some `progress` through a piece, in terms of the piece's `arguments`.

    `known_inside` keeps the time clear of the span's ends, where a condition on it must be as it is inside.
    """

    progress: ca.SX
    arguments: ca.SX
    length: ca.SX
    scale: ca.SX
    known: ca.SX
    known_inside: ca.SX


class Integrator(ABC):
    """Steps from edge to edge. Controls that no signal drives are held."""

    def __init__(self, dae: Dae, course: Course) -> None:
        self._dae = dae
        scenario, signals, self._edges, floor, self._tolerance = course
        self._horizon, self._nudge = scenario.horizon, scenario.nudge
        self._unknown = np.concatenate([dae.x, dae.z])
        self._driven = np.array(list(signals), dtype=int)
        self._fixed = np.setdiff1d(np.arange(dae.size), [*self._unknown, *self._driven, dae.time])
        self._floor = floor[self._unknown]
        drives = [_local(signal, self._edges) for signal in signals.values()]
        self._drive = np.hstack([np.empty((len(self._edges) - 1, 0)), *drives])
        # A derivative that is only recorded follows its state, and is noisy if that is fast.
        self._is_judged = ~np.isin(self._unknown, dae.recorded_rates)
        self._known = np.append(self._driven, dae.time)
        self._symbols = symbols = self._span_symbols([signal.degree for signal in signals.values()])
        self._known_at = ca.Function("known", [symbols.arguments, symbols.progress], [symbols.known])

    @abstractmethod
    def advance(self, span: int, low: float, high: float, point: Array) -> Iterator[Array]:
        """Go from `point` through a fraction of a span. Yields each piece's points at `SAMPLES`."""

    @abstractmethod
    def solve_algebraics(self, point: Array, scale: Array) -> bool:
        """Update the point's algebraics in place, and say whether they have a solution."""

    @abstractmethod
    def interrupt(self) -> None:
        """Hear that the equations have changed, so that nothing learnt of them holds."""

    def start_of(self, span: int, fraction: float, point: Array) -> Array:
        """The point with the signals and the time that hold just after this fraction of a span."""
        point = point.copy()
        arguments = self._arguments(span, fraction, 1.0, point, self._floor)
        point[self._known] = self._known_at(arguments, 0).full()[:, 0]
        return point

    def failure(self, point: Array, cause: str) -> SolveError:
        """An error that names the equation that is NaN here or just ahead, if one is."""
        dae = self._equations()
        when = self._horizon.describe(point[self._dae.time])
        equations = dae.evaluator(ca.vertcat(dae.ode, dae.algebraic))
        ahead = np.tile(point, (6, 1))
        steps = self._horizon.length * np.array([0, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4])
        ahead[:, dae.x] += steps[:, None] * np.nan_to_num(equations(point[None])[:, dae.x])
        ahead[:, dae.time] += steps
        span = min(np.searchsorted(self._edges, point[dae.time], "right"), len(self._edges) - 1) - 1
        for row in ahead:
            fraction = (row[dae.time] - self._edges[span]) / (self._edges[span + 1] - self._edges[span])
            values = equations(self.start_of(span, fraction, row)[None])[0]
            for bad in np.flatnonzero(~np.isfinite(values))[:1]:
                count = len(dae.x)
                which = dae.describe_ode(bad) if bad < count else dae.describe_algebraic(bad - count)
                return SolveError(
                    f"The simulation stopped at {when}: {which} is NaN or infinite.", "not a number"
                )
        top = np.argmax(np.abs(point[dae.x])) if dae.x.size else None
        largest = "" if top is None else f" {dae.names[top]!r} is {point[top]:.3g} there."
        return SolveError(f"The simulation stopped at {when}: {cause}.{largest}")

    def _equations(self) -> Dae:
        """The model in a form that can be evaluated."""
        return self._dae

    def _arguments(self, span: int, low: float, high: float, point: Array, scale: Array) -> Array:
        ends = self._edges[span : span + 2]
        return np.concatenate([ends, [low, high], scale, point[self._fixed], self._drive[span]])

    def _span_symbols(self, degrees: list[int]) -> SpanSymbols:
        progress = ca.SX.sym("progress")
        first, last, low, high = entries(ca.SX.sym("span", 4))
        scale = ca.SX.sym("scale", len(self._unknown))
        coefficients = [ca.SX.sym("signal", degree + 1) for degree in degrees]
        arguments = stack([first, last, low, high, scale, self._dae.part(self._fixed), *coefficients])
        fraction = low * (1 - progress) + high * progress
        signals = [chebyshev_sum(entries(column), 2 * fraction - 1) for column in coefficients]
        time = inside = first * (1 - fraction) + last * fraction
        if self._nudge:
            inside = ca.fmin(ca.fmax(time, first + self._nudge), last - self._nudge)
        length = (last - first) * (high - low)
        known = stack([*signals, time])
        return SpanSymbols(progress, arguments, length, scale, known, stack([*signals, inside]))


class Idas(Integrator):
    """SUNDIALS IDAS through CasADi, which takes any DAE, and starts afresh on each piece."""

    def __init__(self, dae: Dae, course: Course) -> None:
        super().__init__(dae, course)
        # An FMU's rough Jacobian makes algebraics too noisy for step control, so they are solved after.
        self._polishes = bool(dae.externals and dae.z.size)
        self._build()

    def advance(self, span: int, low: float, high: float, point: Array, depth: int = 0) -> Iterator[Array]:
        """A piece is halved until a polynomial through its samples can stand for it."""
        scale = np.maximum(np.abs(point[self._unknown]), self._floor)
        try:
            samples = self._run(span, low, high, point, scale)
        except RuntimeError as error:
            try:  # rounding noise can swamp the tolerance of a variable that is still zero
                samples = self._run(span, low, high, point, np.maximum(scale, 1.0))
            except RuntimeError:
                if depth >= PATIENT_HALVINGS and self._dae.z.size and not self._polishes:
                    # Step control cannot get across a jump of an algebraic, as at sunrise.
                    self._polishes = True
                    self._build()
                if depth >= MOST_HALVINGS:
                    raise self.failure(point, _cause(error)) from None
                samples = None
        if samples is not None:
            values = samples[:, self._unknown]
            scale = np.maximum(scale, np.abs(values).max(axis=0))
            errors = np.abs(TO_COEFFICIENTS[-1] @ values) * self._is_judged
            if depth >= MOST_HALVINGS or (errors <= PIECE_ERROR * self._tolerance * scale).all():
                self._floor = np.maximum(self._floor, 0.01 * scale)
                yield samples
                return
        for half in ((low, (low + high) / 2), ((low + high) / 2, high)):
            for samples in self.advance(span, *half, point, depth + 1):
                yield samples
                point = samples[-1]

    def solve_algebraics(self, point: Array, scale: Array) -> bool:
        return bool(self._dae.newton.solve(point[None], scale)[0])

    def interrupt(self) -> None:
        pass

    def _run(self, span: int, low: float, high: float, point: Array, scale: Array) -> Array:
        check_ctrl_c()  # CasADi reports it as a failure, which would be tried again
        arguments = self._arguments(span, low, high, point, scale)
        start = point[self._unknown] / scale
        samples = np.empty((len(SAMPLES), self._dae.size))
        self._buffer.set_arg(0, np.append(start, 0).data if not start.size else start.data)
        self._buffer.set_arg(1, arguments.data)
        self._buffer.set_res(0, samples.data)
        with contextlib.redirect_stderr(io.StringIO()):  # IDAS prints each failure that it also raises
            self._trigger()
        if self._buffer.ret() or not np.isfinite(samples).all():
            raise RuntimeError("the variables are no longer finite")
        if self._polishes:
            sizes = np.ones(self._dae.size)
            sizes[self._unknown] = scale
            inside = samples[1:].copy()
            inside[-1, self._dae.time] -= self._nudge
            if not self._dae.newton.solve(inside, sizes).all():
                raise RuntimeError("the algebraic equations have no solution")
            samples[1:, self._dae.z] = inside[:, self._dae.z]
        return samples

    def _build(self) -> None:
        dae = self._dae
        states = len(self._dae.x)
        progress, arguments, length, scale, known, known_inside = self._symbols
        scaled = ca.SX.sym("scaled", len(self._unknown))
        replaced = dae.part(np.concatenate([self._unknown, self._known]))
        point = ca.substitute(dae.symbols, replaced, ca.vertcat(scale * scaled, known))
        inside = ca.vertcat(scale * scaled, known_inside)
        ode, algebraic = ca.substitute([dae.ode, dae.algebraic], [replaced], [inside])
        rates = [rate * length / size for rate, size in zip(entries(ode), entries(scale), strict=False)]
        # IDAS needs a state even when the model has none.
        idle = ca.SX.sym("idle")
        parts = entries(scaled)
        system = {
            "x": stack([*parts[:states], idle]),
            "z": stack(parts[states:]),
            "p": arguments,
            "t": progress,
            "ode": ca.densify(stack([*rates, 0])),
            "alg": algebraic,
        }
        options = {
            "abstol": self._tolerance,
            "reltol": self._tolerance,
            "suppress_algebraic": self._polishes,
            "max_num_steps": 5000,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        idas = ca.integrator("idas", "idas", system, 0, SAMPLES[1:], options)
        start = ca.MX.sym("start", len(self._unknown))
        given = ca.MX.sym("arguments", arguments.numel())
        x0, z0 = ca.vertsplit(start, [0, states, len(self._unknown)])
        result = idas(x0=ca.vertcat(x0, 0), z0=z0, p=given)
        reached = ca.horzcat(start, ca.vertcat(result["xf"][:states, :], result["zf"]))
        to_points = ca.Function("points", [scaled, arguments, progress], [point]).map(len(SAMPLES))
        self._function = ca.Function("advance", [start, given], [to_points(reached, given, ca.DM(SAMPLES).T)])
        self._buffer, self._trigger = self._function.buffer()


def _local(signal: Piecewise, edges: Array) -> Array:
    """The signal's coefficients on each span between the edges."""
    fractions = inner_fractions(signal.degree)
    times = spread_over(edges, fractions)
    return signal(times.ravel()).reshape(times.shape) @ fitting_matrix(fractions).T


def _cause(error: RuntimeError) -> str:
    flag = re.search(r"IDA_\w+", str(error))
    return f"the integrator could not go on{f' ({flag[0]})' if flag else ''}"
