"""Simulation of a model under given controls or a controller."""

from __future__ import annotations

from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError, SolveError, warn
from ocp.signals import Duration, Horizon, HorizonLike, Piecewise
from ocp.simulation.control_loop import Controllers, ControlLoop
from ocp.simulation.external.runs import ExternalRuns
from ocp.simulation.initialization import initial_point
from ocp.simulation.marching import March
from ocp.simulation.run import Run, Simulation
from ocp.simulation.trajectory import Trajectory
from ocp.statement import ByName, Dae, Functionals, Inputs, Model, Purpose, Scenario, read_inputs
from ocp.support.checks import Array, spellchecked
from ocp.support.interrupts import heeding_ctrl_c


@spellchecked
@heeding_ctrl_c()
def simulate(
    model: Model,
    horizon: HorizonLike,
    inputs: Inputs | None = None,
    *,
    controller: Controllers = None,
    step: Duration | None = None,
    parameters: ByName | None = None,
    start: ByName | None = None,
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


@heeding_ctrl_c()
def run_controlled(scenario: Scenario, controller: Any, step: Any) -> Simulation:
    """Simulate a scenario, with `controller` and `step` as in `simulate`."""
    dae, span = scenario.dae, scenario.horizon
    loop = ControlLoop(scenario, controller, step)
    for index in dae.switching.keys() & scenario.signals.keys():
        signal = scenario.signals[index]
        if signal.degree == 1 and set(signal(signal.edges)[:, 0].round(9).tolist()) == {0, 1}:
            warn(
                f"The series for the on/off control {dae.names[index]!r} is joined by straight lines, so it "
                "ramps between 0 and 1. If each value lasts until the next, pass ocp.held(series)."
            )
    point = start_point(scenario, scenario.signals, loop)
    run = integrate(scenario, scenario.signals, point, dae.nominal, Functionals(), "simulation", loop=loop)
    for doubt in run.doubts:
        warn(doubt)
    for pair in dae.exclusions:
        both = dae.reduce(ca.vertcat(ca.fmin(pair.left, pair.right), ca.fmax(pair.left, pair.right)))
        (overlap, most), (time, _) = run.maximum(both, None)
        if overlap > 1e-6 * most > 0:
            warn(f"Both controls of {pair.name!r} reach {overlap:.3g} at {span.describe(time)}.")
    return Simulation(run)


def start_point(
    scenario: Scenario,
    signals: dict[int, Piecewise],
    loop: ControlLoop | None = None,
    guess: Array | None = None,
) -> Array:
    """The first point of a simulation, from the start values and the initial equations.

    What external parts compute of it may be left until they are started for the run itself.
    """
    dae = scenario.dae
    start = np.array([scenario.horizon.start])
    point = scenario.first_point(guess)
    for index, signal in signals.items():
        point[index] = signal(start, after=True)[0, 0]
    if not (dae.initial.numel() or np.isnan(scenario.values[dae.x]).any()):
        return point
    with ExternalRuns(scenario, signals, "trial") as externals:
        if loop and np.isin(dae.sources(dae.initial), dae.u).any():
            point = _provisional(externals, point)
            point = loop.act(point)
        if externals.runs:
            return externals.begin(point, solves_initial=True)
        return initial_point(scenario, point)


def _provisional(externals: ExternalRuns, point: Array) -> Array:
    """The start under the guessed controls, for a controller to look at before it chooses the real ones."""
    point = externals.begin(point)
    externals.dae.newton.solve(point[None], externals.dae.default_scale)
    return point


def _begin(externals: ExternalRuns, dae: Dae, point: Array, loop: ControlLoop | None) -> tuple[Array, bool]:
    """Start the external parts, with a controller's first answer if they depend on it.

    Returns the first point, and whether the controller has answered to the states in it.
    """
    sources = (dae.sources(part.arguments) for part in dae.externals)
    if not (loop and loop.open.size and any(np.isin(own, loop.open).any() for own in sources)):
        return externals.begin(point), False
    seen = cache(lambda: _provisional(externals, point))
    first = externals.begin(loop.act(point, seen))
    return first, not seen.cache_info().currsize or np.array_equal(seen()[dae.x], first[dae.x])


def integrate(
    scenario: Scenario,
    signals: dict[int, Piecewise],
    point: Array,
    scale: Array,
    functionals: Functionals,
    purpose: Purpose,
    *,
    loop: ControlLoop | None = None,
    plan: Trajectory | None = None,
) -> Run:
    """Run from `point` to the horizon's end. `scale` may be NaN; `plan` is what is being replayed."""
    with ExternalRuns(scenario, signals, purpose) as externals:
        point, has_acted = _begin(externals, scenario.dae, point, loop)
        march = March(scenario, signals, externals, scale, purpose, loop, plan)
        try:
            path = march.run(point, has_acted)
        except SolveError as error:
            if (said := externals.last_words()) and " It says: " not in str(error):
                raise SolveError(f"{error}{said}", error.reason) from None
            raise
    return Run(scenario, path, march.scale, functionals, externals)
