"""Simulation of a model under given controls or a controller, and the replay of a plan."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError, SolveError, warn
from ocp.signals import Horizon, Piecewise, integration_matrix, length_of, merge_times, sum_between
from ocp.simulation.control_loop import ControlLoop
from ocp.simulation.external.runs import ExternalRuns, Witness
from ocp.simulation.initialization import initial_point
from ocp.simulation.integrator import SAMPLES
from ocp.simulation.marching import March
from ocp.simulation.trajectory import Trajectory, masked
from ocp.statement import Dae, Event, Functionals, Model, Purpose, Scenario, read_inputs
from ocp.support.checks import Array, number, spellchecked
from ocp.symbolic import Evaluator

DEFAULT_CONTROLLER_CALLS = 1000
MOST_CONTROLLER_CALLS = 1_000_000
FINE_WEIGHTS, COARSE_WEIGHTS = integration_matrix(SAMPLES)[-1], integration_matrix(SAMPLES[::2])[-1]


class Simulation(Trajectory):
    """A simulated run.

    It reads like a solution, and is accurate at any time. `events` are those of its FMUs.
    """

    events: list[Event]
    _doubts: list[str]  # what the FMUs warned of, and what else went amiss with them
    _witnesses: list[list[Witness]]

    def __repr__(self) -> str:
        horizon = self._horizon
        return f"Simulation(from {horizon.describe(horizon.start)} to {horizon.describe(horizon.end)})"

    def _consistent_points(self, times: Array, expr: ca.SX) -> Array:
        return self._points(times)

    @cached_property
    def _dense(self) -> Array:
        return self._sampled(self._path.edges[:-1], self._path.edges[1:], SAMPLES)

    def _sampled(self, low: Array, high: Array, fractions: Array) -> Array:
        times = low[:, None] * (1 - fractions) + high[:, None] * fractions
        return self._points(times.ravel(), after=np.tile(fractions < 0.5, len(low)))

    def _integrals(self, integrand: Evaluator, edges: Array) -> Array:
        """Clenshaw-Curtis quadrature, with pieces halved where the integrand has a kink or a step."""
        pieces = merge_times(self._horizon.start, self._horizon.end, self._path.edges, edges)
        low, high = pieces[:-1], pieces[1:]
        points = self._dense if len(pieces) == len(self._path.edges) else self._sampled(low, high, SAMPLES)
        total, allowed = np.zeros((len(edges) - 1, integrand.width)), None
        for depth in range(20, -1, -1):
            values = integrand(points).reshape(len(low), len(SAMPLES), -1) * (high - low)[:, None, None]
            fine, coarse = FINE_WEIGHTS @ values, COARSE_WEIGHTS @ values[:, ::2]
            allowed = 1e-9 * np.abs(fine).sum(axis=0) if allowed is None else allowed
            rough = (np.abs(fine - coarse) > allowed).any(axis=1) & (depth > 0) & (len(low) < 200_000)
            total += sum_between(edges, (low + high)[~rough] / 2, fine[~rough])
            if not rough.any():
                break
            middle = (low[rough] + high[rough]) / 2
            low, high = np.append(low[rough], middle), np.append(middle, high[rough])
            points = self._sampled(low, high, SAMPLES)
        return total

    def _maximum(self, expr: ca.SX, window: ca.SX | None) -> tuple[Array, Array]:
        evaluate, edges = self._dae.evaluator(ca.densify(masked(expr, window))), self._path.edges
        by_piece = evaluate(self._dense).reshape(len(edges) - 1, len(SAMPLES), -1).max(axis=1)
        # The top lies between samples, so look closer at the highest pieces. A NaN sorts as highest.
        pieces = np.unique(np.argsort(by_piece, axis=0)[-8:])
        points = self._sampled(edges[pieces], edges[pieces + 1], np.union1d(SAMPLES, np.linspace(0, 1, 101)))
        values = evaluate(points)
        return values.max(axis=0), points[values.argmax(axis=0), self._dae.time]


@spellchecked
def simulate(
    model: Model,
    horizon: Any,
    inputs: Any = None,
    *,
    controller: Any = None,
    step: Any = None,
    parameters: Any = None,
    start: Any = None,
) -> Simulation:
    """Integrate a model with an adaptive method. Bounds are not enforced.

    `horizon` and `inputs` are as for `Problem`, and `inputs` may give controls too. `parameters` and
    `start` are dictionaries that replace the model's own values.

    The other controls come from `controller`, or a list of controllers: `controller(time, values)` gets the
    clock and the variables by name, and returns a dictionary of controls, held until the next call. Calls
    are `step` apart, in the clock's units or as a duration such as "5min"; by default a thousandth of the
    horizon. A `Relay` needs no step: it switches at the instant its threshold is reached.
    """
    dae = Dae(model)
    span = Horizon.parse(horizon, dae.time_unit)
    if span.free:
        raise ModelError("A simulation needs a fixed horizon, not ocp.Free.")
    signals = read_inputs(inputs, [v for v in dae.variables if v.kind in ("input", "control")], span)
    scenario = Scenario(dae, span, signals, dae.value).changed(parameters=parameters, start=start)
    return run_controlled(scenario, controller, step)


def run_controlled(scenario: Scenario, controller: Any, step: Any) -> Simulation:
    """Simulate a scenario, with `controller` and `step` as in `simulate`."""
    dae, span = scenario.dae, scenario.horizon
    loop = ControlLoop(scenario, controller)
    calls = np.empty(0)
    if step is not None or loop.needs_samples:
        interval = span.length / DEFAULT_CONTROLLER_CALLS if step is None else length_of(step, span.unit)
        number(interval, "The controller's step", least=span.length / MOST_CONTROLLER_CALLS)
        calls = span.start + interval * np.arange(1, np.ceil(span.length / interval))
    point = start_point(scenario, scenario.signals, loop)
    run = integrate(
        scenario, scenario.signals, point, dae.nominal, Functionals(), "simulation", loop=loop, calls=calls
    )
    for doubt in run._doubts:
        warn(doubt)
    for pair in dae.exclusions:
        both = dae.reduce(ca.vertcat(ca.fmin(pair.left, pair.right), ca.fmax(pair.left, pair.right)))
        (overlap, most), (time, _) = run._maximum(both, None)
        if overlap > 1e-6 * most > 0:
            warn(f"Both controls of {pair.name!r} reach {overlap:.3g} at {span.describe(time)}.")
    return run


def start_point(
    scenario: Scenario,
    signals: dict[int, Piecewise],
    loop: ControlLoop | None = None,
    guess: Array | None = None,
) -> Array:
    """The first point of a simulation, from the start values and the initial equations.

    What external parts compute of it may be left until they are started for the run itself.
    """
    dae, start = scenario.dae, np.array([scenario.horizon.start])
    point = scenario.first_point(guess)
    for index, signal in signals.items():
        point[index] = signal(start, after=True)[0, 0]
    if not (dae.initial.numel() or np.isnan(scenario.values[dae.x]).any()):
        return point
    with ExternalRuns(scenario, signals, "trial") as externals:
        if loop and np.isin(dae.sources(dae.initial), dae.u).any():
            point = _provisional(externals, point)
            point = loop.act(point)
        return (
            externals.begin(point, solves_initial=True) if externals.runs else initial_point(scenario, point)
        )


def _provisional(externals: ExternalRuns, point: Array) -> Array:
    """The start under the guessed controls, for a controller to look at before it chooses the real ones."""
    point = externals.begin(point)
    externals.dae.newton.solve(point[None], externals.dae.default_scale)
    return point


def _begin(externals: ExternalRuns, dae: Dae, point: Array, loop: ControlLoop | None) -> tuple[Array, bool]:
    """Start the external parts, with a controller's first answer if they depend on it.

    Returns the first point, and whether the controller has answered to the states in it.
    """
    if not (
        loop
        and loop.open.size
        and any(np.isin(dae.sources(part.arguments), loop.open).any() for part in dae.externals)
    ):
        return externals.begin(point), False
    seen = cache(lambda: _provisional(externals, point))
    first = externals.begin(loop.act(point, seen))
    return first, not seen.cache_info().currsize or np.array_equal(seen()[dae.x], first[dae.x])


def replay(plan: Trajectory, controls: dict[int, Piecewise]) -> Simulation:
    """Simulate a plan's controls from its start."""
    scenario = plan._scenario
    return integrate(
        scenario,
        scenario.signals | controls,
        plan._table[0],
        plan._scale,
        plan._functionals,
        "replay",
        plan=plan,
    )


def integrate(
    scenario: Scenario,
    signals: dict[int, Piecewise],
    point: Array,
    scale: Array,
    functionals: Functionals,
    purpose: Purpose,
    *,
    loop: ControlLoop | None = None,
    calls: Array | None = None,
    plan: Trajectory | None = None,
) -> Simulation:
    """Run from `point` to the horizon's end. `scale` may be NaN; `plan` is what is being replayed."""
    hint = None if plan is None else lambda time: plan._points(np.array([time]), after=True)[0]
    calls = np.empty(0) if calls is None else calls
    with ExternalRuns(scenario, signals, purpose) as externals:
        point, has_acted = _begin(externals, scenario.dae, point, loop)
        try:
            path = March(scenario, signals, externals, scale, purpose, loop, calls, hint).run(
                point, has_acted
            )
        except SolveError as error:
            if (said := externals.last_words()) and " It says: " not in str(error):
                raise SolveError(f"{error}{said}", error.reason) from None
            raise
    run = Simulation(
        scenario, path, path.edges, np.where(np.isnan(scale), scenario.dae.default_scale, scale), functionals
    )
    run.events, run._doubts, run._witnesses = externals.events, externals.doubts(), externals.witnesses
    return run
