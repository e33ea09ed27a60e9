"""What every method does first: check the start, and read the user's guesses."""

from dataclasses import dataclass, field

import numpy as np

from ocp.errors import Conflict, InfeasibleError, ModelError
from ocp.signals import Piecewise
from ocp.simulation import Trajectory
from ocp.statement import Constraint, Formulation, Scenario, Signals
from ocp.support.checks import Array

ROUNDING = 1e-6  # a start taken from a simulation may be this far outside a limit that it rests on


@dataclass(frozen=True)
class Guess:
    """Where to start: an earlier `run`, overridden by `signals` for single variables.

    The run is near the optimum if it comes with `edges`, which a mesh that is free to should include.
    """

    signals: Signals = field(default_factory=dict)
    run: Trajectory | None = None
    edges: Array | None = None


def check_start(formulation: Formulation, scenario: Scenario) -> None:
    """Raise if the fixed start already breaks a constraint that no control can mend."""
    dae, horizon = formulation.dae, scenario.horizon
    for index, rule in scenario.switching.items():
        is_held = rule.free_from(horizon.start) > horizon.start or not rule.max_switches
        if is_held and not dae.lower[index] <= rule.was_on <= dae.upper[index]:
            raise InfeasibleError(
                f"{dae.names[index]!r} was {'on' if rule.was_on else 'off'} and may not switch yet (min_on, "
                "min_off or max_switches), but its min or max forbids that."
            )
    point = scenario.points(np.array([horizon.start]), after=True)
    point[0, dae.moving] = np.where(np.isnan(scenario.values), dae.default_point, scenario.values)[dae.moving]
    chosen = [*dae.u, *dae.free, *dae.x[np.isnan(scenario.values[dae.x])], dae.duration]
    if not dae.newton.solve(point, dae.default_scale)[0]:
        chosen += dae.z.tolist()
    width = dae.upper - dae.lower
    size = np.zeros(dae.size)
    size[dae.x] = np.where(width < 1e3 * dae.default_scale, width, 1e-2 * dae.default_scale)[dae.x]
    limits, evaluate, cuts = formulation.path_limits
    for constraint, values in zip(limits, np.split(evaluate(point)[0], cuts), strict=False):
        left, right = values[:-1].reshape(2, -1)
        excess = (np.abs(left - right) if constraint.equal else left - right) * values[-1]
        for entry in np.flatnonzero(excess > ROUNDING * np.maximum(np.abs(left), np.abs(right))).tolist():
            sources = dae.sources(constraint.excess[entry])
            if excess[entry] > ROUNDING * size[sources].max(initial=0) and not np.isin(sources, chosen).any():
                starts = [f"{dae.names[i]!r} starts at {point[0, i]:.6g}" for i in sources if i in dae.x]
                raise InfeasibleError(
                    f"The start already violates {constraint.name!r} by {excess[entry]:.6g}, at "
                    f"{horizon.describe(horizon.start)}: {shown(formulation, constraint, entry)}"
                    f"{', but ' + ' and '.join(starts) if 0 < len(starts) < 4 else ''}. "
                    "Change the start or the limit, or state the limit as a soft constraint.",
                    [Conflict(constraint.name, float(excess[entry]), horizon.from_clock(horizon.start))],
                )


def given_signals(scenario: Scenario, guess: Guess) -> dict[int, Piecewise]:
    """The user's guesses, by their index in a point."""
    dae = scenario.dae
    horizon = scenario.horizon
    given = {}
    if run := guess.run:
        edges = run.path.edges
        theirs = {name: index for index, name in enumerate(run.dae.names)}
        if horizon.free:
            edges = horizon.start + (edges - edges[0]) * horizon.length / (edges[-1] - edges[0])
        elif horizon.origin is not None and run.horizon.origin is not None:
            edges = edges + horizon.to_clock(run.horizon.origin, "The start of the guess")
        for index in np.concatenate([dae.moving, dae.free]).tolist():
            other = theirs.get(dae.names[index], -1)
            if other in run.dae.moving:
                given[index] = Piecewise(edges, run.path.coefficients[:, :, [other]])
            elif other in run.dae.p:
                given[index] = Piecewise.constant(horizon.start, horizon.end, run.scenario.values[other])
        if not given:
            raise ModelError("The result given to guess() shares no variable's name with this model.")
    for name, signals in guess.signals.items():
        indices = dae.indices(name, np.concatenate([dae.moving, dae.free]), "an unknown")
        given.update(zip(indices.tolist(), signals, strict=True))
    return given


def shown(formulation: Formulation, constraint: Constraint, entry: int) -> str:
    """One entry of a constraint, as the user might have written it."""
    left, right = (formulation.dae.text(side[entry]) for side in (constraint.left, constraint.right))
    if constraint.left[entry].is_constant() and not constraint.equal:
        return f"{right} >= {left}"
    return f"{left} {'==' if constraint.equal else '<='} {right}"
