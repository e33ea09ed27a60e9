"""A Model Exchange FMU as a part of a model: probed, routed, and checked against differences."""

from __future__ import annotations

import contextlib
import io

import casadi as ca
import numpy as np

from ocp.calls import Opaque
from ocp.checks import Array
from ocp.errors import SolveError
from ocp.external import External, ExternalRun, Purpose
from ocp.fmu.differences import (
    CENTRAL_STEP,
    Callback,
    Differences,
    differentiable,
    slope_callback,
)
from ocp.fmu.equations import Equations
from ocp.fmu.exchange_run import ExchangeRun
from ocp.fmu.instance import Instance, Source
from ocp.fmu.native import native_functions, obstacle

PROBES = 8
AUDITED_POINTS = 60
YEAR_S = 3.2e7
AGREEMENT = 1e-4


class Exchange(External):
    """`at` are the arguments as loaded, `free` the indices of the parameters to differentiate by.

    `why_not_native` says why FMPy evaluates it, and is empty if CasADi does.
    """

    def __init__(
        self, source: Source, at: Array, free: Array, bounds: tuple[Array, Array], allow_native: bool
    ) -> None:
        self._source, self._signature = source, source.signature
        signature, first = source.signature, Instance(source, at)
        self.at = at.copy()
        self.at[signature.x] = first.states()
        width = bounds[1] - bounds[0]
        typical = np.fmax(np.fmax(signature.nominal, np.abs(self.at)), np.where(width < 1e12, width, 0))
        typical[free] = np.where(self.at[free] != 0, 1e-3 * np.abs(self.at[free]), typical[free])
        continuous = np.flatnonzero(~signature.discrete[: signature.u.stop])[1:]
        self.differences = Differences(
            np.where(typical > 0, typical, 1.0), *bounds, np.concatenate([continuous, free])
        )
        self._equations = Equations(source, self.differences, self.at, len(free))
        self.has_events = bool(first.indicators.size or first.next_event < np.inf or signature.discrete.any())
        self._is_scheduled = first.next_event < np.inf

        self._probes = self._probe_points()
        self.is_timed = self._is_scheduled or self._depends_on_time()
        if self.is_timed:
            self.differences.columns = np.append(0, self.differences.columns)
        slopes = np.nan_to_num([self._equations.jacobian(point) for point in self._probes])
        self.pattern = signature.declared_pattern() | slopes.any(axis=0)
        self.pattern[:, signature.discrete] = False
        self.pattern[:, free], self.pattern[:, 0] = True, self.is_timed

        values = Callback(self._equations, self.pattern)
        nonzeros = slope_callback(self._equations.jacobian, self.pattern)
        reasons = {
            'backend="fmpy" was asked for': not allow_native,
            "it has events": self.has_events,
            "it depends on time": self.is_timed,
            "it has free parameters": free.size,
        }
        self.why_not_native = next(
            (reason for reason, applies in reasons.items() if applies), obstacle(source)
        )
        native = None if self.why_not_native else self._native(values, nonzeros)
        chosen = native or (values, nonzeros)
        self.opaque = differentiable(
            chosen[0], chosen[1], self.pattern, self._curved(), self.differences, (values, nonzeros)
        )

    def start_run(self, arguments: Array, end: float, purpose: Purpose) -> ExternalRun:
        if purpose == "guess" and not self.why_not_native:
            run = ExternalRun()
            run.opaque = self.opaque
            return run
        try:
            return ExchangeRun(self._source, arguments, self.differences, self.pattern)
        except SolveError:
            if purpose == "trial":
                raise
        # The start is known by now, so it does not matter that the FMU finds none for these inputs.
        return ExchangeRun(self._source, self._equations.startable(arguments), self.differences, self.pattern)

    def time_events(self, arguments: Array, end: float) -> Array:
        return self._equations.time_events(arguments, end) if self._is_scheduled else np.empty(0)

    def audit(self, arguments: Array) -> tuple[int, str, bool] | None:
        rows = np.unique(np.linspace(0, len(arguments) - 1, AUDITED_POINTS).astype(int))
        if (
            not self.opaque.slopes
            or (
                row := self._first_mismatch(
                    self.opaque.function, self.opaque.slopes.function, arguments[rows]
                )
            )
            is None
        ):
            return None
        if self.why_not_native:
            return (
                rows[row],
                "the derivatives depend on the step of their differences: "
                "the FMU is noisy or has a kink there, so the plan may not be the best.",
                False,
            )
        return (
            rows[row],
            'what CasADi computes differs from FMPy\'s values or differences. Load it with backend="fmpy".',
            True,
        )

    def initial_states(self) -> Opaque | None:
        """The FMU's own start as a function of the arguments, or None if it is the same for all."""
        signature = self._signature

        def start(at: Array) -> Array:
            try:
                return Instance(self._source, at).states()
            except SolveError:
                return np.full(signature.x.stop - 1, np.nan)

        tried = self._probes[1:4].copy()
        tried[:, 0], tried[2, signature.p] = (
            (0, 40_000, 0),
            self.at[signature.p] * 1.001 + 1e-9 * (self.at[signature.p] == 0),
        )
        if not signature.states or all((start(point) == self.at[signature.x]).all() for point in tried):
            return None
        pattern = np.zeros((signature.x.stop - 1, signature.size), dtype=bool)
        pattern[:, [column for column in self.differences.columns if column >= signature.x.stop]] = True
        steps = Differences(
            self.differences.typical,
            self.differences.lower,
            self.differences.upper,
            np.flatnonzero(pattern[0]),
        )
        slopes = slope_callback(lambda at: np.nan_to_num(steps.jacobian(start, at)), pattern)
        self._start = differentiable(Callback(start, pattern), slopes, pattern, np.empty(0), steps)
        return self._start

    def _probe_points(self) -> Array:
        """The point as loaded, and others around it at which the FMU can be evaluated."""
        steps, rng = self.differences, np.random.default_rng(0)
        reach = np.zeros(self._signature.size)
        reach[steps.columns] = np.where(
            self.at == 0, steps.typical, np.minimum(steps.typical, np.abs(self.at))
        )[steps.columns]
        bounded = (steps.upper - steps.lower < 1e12) & (reach > 0)
        points = [self.at]
        for size in np.geomspace(0.5, 0.01, PROBES):
            near = self.at + size * reach * rng.uniform(-1, 1, len(reach))
            near[self._signature.u] = np.where(
                bounded,
                np.where(bounded, steps.lower, 0)
                + np.where(bounded, steps.upper - steps.lower, 0) * rng.uniform(size=len(reach)),
                near,
            )[self._signature.u]
            points.append(np.clip(near, steps.lower, steps.upper))
        usable = [point for point in points[1:] if np.isfinite(self._equations(point)).all()]
        return np.array([self.at, *usable, *[self.at] * (3 - len(usable))])

    def _depends_on_time(self) -> bool:
        point, times = (
            self._probes[1],
            np.concatenate([np.geomspace(1e-4, YEAR_S, 100), np.arange(1, 200) * 1801.0]),
        )
        first = self._equations(point)
        return any(
            not np.allclose(self._equations(np.append(time, point[1:])), first, rtol=1e-12, atol=0)
            for time in np.sort(times)
        )

    def _curved(self) -> Array:
        """The arguments along which the Jacobian changes. Missing one would slow IPOPT, not mislead it."""
        steps, curved = self.differences, []
        points = self._probes[1:4]
        bases = [self._equations.jacobian(point) * steps.typical for point in points]
        for column in steps.columns[steps.columns > 0].tolist():
            for point, base in zip(points, bases, strict=True):
                moved, distance = point.copy(), 0.02 * max(abs(point[column]), steps.typical[column])
                moved[column] += distance if point[column] + distance <= steps.upper[column] else -distance
                change = np.abs(self._equations.jacobian(moved) * steps.typical - base)
                if self.has_events or not (change <= 1e-8 * np.abs(base).max(axis=1, keepdims=True)).all():
                    curved.append(column)
                    break
        return np.array(sorted(curved), dtype=int)

    def _native(self, values: ca.Function, nonzeros: ca.Function) -> tuple[ca.Function, ca.Function] | None:
        """CasADi's functions if they agree with FMPy. They hand over to FMPy for other parameter values."""
        try:
            native = native_functions(self._source, self.at, self.pattern)
            with contextlib.redirect_stderr(io.StringIO()):
                wrong = self._first_mismatch(*native, self._probes) is not None
        except RuntimeError:
            self.why_not_native = "CasADi cannot load it"
            return None
        if wrong:
            self.why_not_native = "CasADi's values or the FMU's own derivatives disagree with differences"
            return None
        at, place = ca.MX.sym("at", self._signature.size), self._signature.p
        unchanged = (
            ca.norm_1(ca.vertcat(0, at[place] - self.at[place])) == 0
            if self._signature.parameters
            else ca.MX(1)
        )
        first, second = (
            ca.Function("routed", [at], [ca.Function.if_else("route", fast, general)(unchanged, at)])
            for fast, general in zip(native, (values, nonzeros), strict=True)
        )
        return first, second

    def _first_mismatch(self, values: ca.Function, nonzeros: ca.Function, points: Array) -> int | None:
        """Compare with FMPy's values and with differences of another step, over all points in one call."""
        found, slopes = (function.map(len(points))(points.T).full().T for function in (values, nonzeros))
        for row, point in enumerate(points):
            given, size = np.zeros(self.pattern.T.shape), np.maximum(np.abs(point), self.differences.typical)
            given[self.pattern.T] = slopes[row]
            expected = self._equations.jacobian(point, 3 * CENTRAL_STEP)
            errors, reach = (np.abs(given.T - expected) * size)[:, 1:], (np.abs(expected) * size)[:, 1:]
            noise = 1e-7 * (reach.max(axis=1, initial=0) + np.abs(found[row])) + 1e-300
            if not (
                (errors <= AGREEMENT * reach + noise[:, None]).all()
                and (np.abs(found[row] - self._equations(point)) <= noise).all()
            ):
                return row
        return None
