"""Binds the optimiser's views of external parts to a scenario: its times, inputs, parameters and starts."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.errors import ModelError, SolveError
from ocp.simulation.external.runs import ExternalRuns
from ocp.simulation.external.start import Started
from ocp.statement import Dae, Scenario, View
from ocp.support.checks import Array
from ocp.symbolic import entries


def examined_views(scenario: Scenario, guesses: Mapping[str, float], chooses_start: bool) -> list[View]:
    """A view of each part, fitted to how it behaves at the scenario's start.

    `guesses` are first values, by name, of what the optimiser chooses. Unless it `chooses_start`, the parts
    begin as they did whatever it chooses.
    """
    dae = scenario.dae
    views = []
    for index, start in enumerate(_starts(scenario, guesses)):
        varied = _varied(dae, index, bool(scenario.horizon.free))
        states = dae.external_states[index]
        is_chosen = varied & chooses_start
        is_chosen[0] = False
        is_chosen[1 : 1 + len(states)] &= np.isnan(scenario.values[states])
        views.append(dae.externals[index].external.view(varied, is_chosen, start.beginning))
    return views


def declared_views(dae: Dae) -> list[View]:
    """A view of each part that goes by its description alone, for a start that is not known yet."""
    each = [(part, _varied(dae, index, False)) for index, part in enumerate(dae.externals)]
    return [part.external.view(varied, np.zeros_like(varied), None) for part, varied in each]


def bound(scenario: Scenario, guesses: Mapping[str, float]) -> Scenario:
    """The scenario with a binding for each view, and with the starts that the parts compute."""
    dae = scenario.dae
    values = scenario.values.copy()
    bindings = []
    for index, (part, start) in enumerate(zip(dae.externals, _starts(scenario, guesses), strict=True)):
        assert part.view
        bindings.append(part.view.bind(start.beginning))
        values[dae.used(part.key)] = bindings[-1].key
        states = dae.external_states[index]
        is_found = np.isin(states, scenario.own_starts[index]) & ~part.view.moving_starts
        values[states[is_found]] = start.states[is_found]
    return replace(scenario, values=values, bindings=tuple(bindings), rebind=partial(bound, guesses=guesses))


def _varied(dae: Dae, index: int, horizon_is_free: bool) -> Array:
    """Which of a part's arguments follow what the optimiser chooses."""
    chosen = [*dae.moving, *dae.free]
    if horizon_is_free:
        chosen += [dae.time, dae.duration, *dae.w]
    among = np.array(chosen, dtype=int)
    return np.array([dae.uses(entry, among) for entry in entries(dae.externals[index].arguments)])


def _starts(scenario: Scenario, guesses: Mapping[str, float]) -> list[Started]:
    """How the parts begin under the guessed controls or, if one cannot, under the least or the most."""
    dae = scenario.dae
    point = scenario.first_point()
    for index in np.concatenate([dae.moving, dae.free]).tolist():
        if index in dae.free or np.isnan(scenario.values[index]):
            point[index] = guesses.get(dae.names[index], point[index])
    lower = dae.lower[dae.u]
    upper = dae.upper[dae.u]
    guessed = point[dae.u]
    errors: list[SolveError] = []
    for controls in (guessed, np.clip(0, lower, upper), np.where(np.isfinite(upper), upper, guessed)):
        if errors and (controls == guessed).all():
            continue
        point[dae.u] = controls
        try:
            return _begin(scenario, point)
        except SolveError as error:
            errors.append(error)
    raise errors[0]


def _begin(scenario: Scenario, point: Array) -> list[Started]:
    with ExternalRuns(replace(scenario, resumes=False), {}, "trial") as externals:
        if scenario.dae.stated_initial.numel():
            with contextlib.suppress(ModelError, SolveError):  # then the optimiser finds the start
                point = externals.begin(point, solves_initial=True)
        externals.begin(point)
        return [externals.start.started[index] for index in range(len(externals.runs))]
