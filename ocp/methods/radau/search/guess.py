"""First guesses: the user's, completed by a simulation or by constants."""

import contextlib
from collections.abc import Iterator

import casadi as ca
import numpy as np

from ocp.errors import ModelError, SolveError
from ocp.methods.mesh import Mesh
from ocp.methods.radau.transcription.layout import PointSource
from ocp.methods.start import Guess, given_signals
from ocp.methods.vast import vast_controls
from ocp.signals import Piecewise
from ocp.simulation import initial_point, integrate
from ocp.statement import Functionals, Scenario
from ocp.support.checks import Array
from ocp.symbolic import are_affine

FEWEST_STEPS = 100
MOST_DENSE_STATES = 1000  # the eigenvalues of more take seconds


def first_guesses(scenario: Scenario, mesh: Mesh, guess: Guess) -> Iterator[PointSource]:
    """The guesses worth trying, best first."""
    dae = scenario.dae
    given = given_signals(scenario, guess)
    default = np.where(np.isnan(scenario.values), dae.default_point, scenario.values)
    default[dae.x] = np.where(np.isnan(dae.guess), default, dae.guess)[dae.x]
    vast = vast_controls(scenario)  # their middle is no guess
    default[vast] = np.where(np.isnan(dae.guess), np.clip(0, dae.lower, dae.upper), default)[vast]
    unset = np.setdiff1d(dae.x[np.isnan(dae.guess[dae.x])], list(given))

    def completed(run: PointSource | None, known: dict[int, Piecewise]) -> PointSource:
        def source(times: Array, after: bool | Array) -> Array:
            points = scenario.points(times, after)
            points[:, dae.moving] = default[dae.moving]
            if run:
                followed = np.concatenate([unset, dae.z])
                points[:, followed] = run(times, after)[:, followed]
            for index, signal in known.items():
                points[:, index] = signal(times, after)[:, 0]
            if not np.isin(dae.z, list(known)).any():
                trial = points.copy()
                solved = dae.newton.solve(trial, dae.default_scale)
                points[solved] = trial[solved]
            return points

        return source

    constant = completed(None, given)
    if unset.size and (run := _simulated(scenario, mesh, constant)):
        yield completed(run, given)
    yield constant


def _simulated(scenario: Scenario, mesh: Mesh, source: PointSource) -> PointSource | None:
    """A rough simulation under the guessed controls, unless it fails or runs away."""
    dae = scenario.dae
    points = source(mesh.edges, False)
    lines = Piecewise.joining(mesh.edges, points)
    signals = {index: lines.entries([index]) for index in np.concatenate([dae.u, dae.w]).tolist()}
    start = points[0].copy()
    start[dae.x] = np.where(np.isnan(scenario.values), start, scenario.values)[dae.x]
    try:
        with contextlib.suppress(ModelError):  # then the optimiser chooses the start
            start = initial_point(scenario, start)
        run = _implicit_euler(scenario, mesh, source, start)
        run = run or integrate(scenario, signals, start, dae.nominal, Functionals(), "guess").points
    except SolveError:
        return None
    states = np.abs(run(np.linspace(mesh.edges[0], mesh.edges[-1], 101), False)[:, dae.x])
    early = slice(51)
    growth = states.max(axis=0) / np.where(states[early].any(axis=0), states[early].max(axis=0), np.inf)
    return run if growth.max() < 100 else None


def _implicit_euler(scenario: Scenario, mesh: Mesh, source: PointSource, start: Array) -> PointSource | None:
    """A far quicker run, if the states are stable, have constant coefficients and ignore the algebraics."""
    dae = scenario.dae
    if len(dae.x) > MOST_DENSE_STATES or dae.externals:
        return None
    if dae.uses(dae.ode, dae.z) or not are_affine(dae.ode, dae.part(dae.x)).all():
        return None
    slopes = ca.jacobian(dae.ode, dae.part(dae.x))
    count = max(mesh.count, FEWEST_STEPS)
    if not np.isin(dae.used(slopes), dae.p).all():
        return None
    times = np.linspace(mesh.edges[0], mesh.edges[-1], count + 1)
    points = source(times, False)
    matrix = dae.evaluator(slopes).dense(start[None])[0] * (times[1] - times[0])
    if not np.isfinite(matrix).all() or np.linalg.eigvals(matrix).real.max() > 1e-9:
        return None
    points[:, dae.x] = 0
    states = dae.evaluator(dae.ode)(points) * (times[1] - times[0])
    onward = np.linalg.inv(np.eye(len(matrix)) - matrix)
    states[0] = start[dae.x]
    for step in range(count):
        states[step + 1] = onward @ (states[step] + states[step + 1])
    points[:, dae.x] = states
    return Piecewise.joining(times, points) if np.isfinite(points).all() else None
