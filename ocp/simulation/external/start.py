"""Starts a model's external parts, each with the inputs that the rest of the model gives it at first."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from ocp.errors import SolveError
from ocp.simulation.initialization import initial_point
from ocp.statement import Beginning, Dae, ExternalRun, Scenario
from ocp.support.checks import Array, listing
from ocp.symbolic import Newton, entries, replace_calls, stack, symbols_in

SETTLED = 1e-8  # of an argument's size: a start this near to the right one is not made again


class Upstream(NamedTuple):
    """What a part's arguments wait for: these `rows` solved for these `unknown`, and those other `parts`."""

    rows: list[int]
    unknown: list[int]
    parts: set[int]


@dataclass
class Started:
    """How a run began, and the states that it began with."""

    beginning: Beginning
    states: Array


class JointStart:
    """`running()` gives the model with the runs in it. `started` has an entry for each run that has begun."""

    def __init__(self, scenario: Scenario, runs: list[ExternalRun], running: Callable[[], Dae]) -> None:
        self._scenario, self._dae, self._runs, self._running = scenario, scenario.dae, runs, running
        self.started: dict[int, Started] = {}

    def __call__(self, point: Array, solves_initial: bool) -> Array:
        """Start the runs, or start them again, and return the point with the states that they begin with.

        If it `solves_initial`, the model's initial equations decide the free starts too.
        """
        dae = self._dae
        point = point.copy()
        own = np.concatenate(self._scenario.own_starts)
        free = np.setdiff1d(dae.x[np.isnan(self._scenario.values[dae.x])], own)
        unknown = np.concatenate([dae.z, free]) if solves_initial else dae.z
        open_ = np.concatenate([unknown, own])
        waiting = [self._waiting(index, open_) for index in range(len(self._runs))]
        if not any(columns.size for columns in waiting):
            for index in range(len(self._runs)):
                self._begin(index, dae.external_arguments[index](point[None])[0], point)
            return self._solved(point, solves_initial) if solves_initial else point
        self._begin_in_order(point, unknown, solves_initial)
        return self._close_loops(point, waiting, solves_initial)

    def _waiting(self, index: int, open_: Array) -> Array:
        """Which of a part's arguments depend on what is still open, its own starts apart."""
        dae = self._dae
        states = self._dae.external_states[index]
        is_open = np.isin(states, open_) & ~np.isin(states, self._scenario.own_starts[index])
        others = dae.externals[index].arguments[1 + len(states) :, :]
        waits = [dae.uses(entry, open_) for entry in entries(others)] if dae.uses(others, open_) else []
        return np.flatnonzero([False, *is_open, *waits])

    def _begin(self, index: int, arguments: Array, point: Array) -> None:
        beginning = self._scenario.beginning(index, arguments)
        last = self.started.get(index)
        given = beginning.arguments
        if not (last and np.allclose(last.beginning.arguments, given, 1e-13, 0, equal_nan=True)):
            self.started.pop(index, None)
            last = self.started[index] = Started(beginning, self._runs[index].begin(beginning))
        point[self._dae.external_states[index]] = last.states

    def _begin_in_order(self, point: Array, unknown: Array, solves_initial: bool) -> None:
        """Each part after those that feed it. A loop is entered wherever a part starts from the guesses."""
        dae = self._dae
        running = self._running()
        upstream = _upstream(self._scenario, unknown, solves_initial)
        residual = ca.vertcat(running.algebraic, running.initial)
        pending = list(upstream)
        while pending:
            ready = [index for index in pending if upstream[index].parts.isdisjoint(pending)]
            for index in ready[:1] or pending:
                rows, columns, _ = upstream[index]
                trial = point[None].copy()
                newton = Newton(dae.symbols, residual[rows], np.array(columns)) if rows else None
                if newton and newton.solve(trial, dae.default_scale):
                    point[:] = trial[0]
                try:
                    self._begin(index, dae.external_arguments[index](point[None])[0], point)
                except SolveError:
                    if ready or index == pending[-1]:
                        raise
                else:
                    pending.remove(index)
                    break

    def _close_loops(self, point: Array, waiting: list[Array], solves_initial: bool) -> Array:
        """Find the first arguments with which the parts start so that they are given just these."""
        dae = self._dae
        cuts = np.cumsum([len(columns) for columns in waiting])[:-1]

        def wanted() -> Array:
            point[:] = self._solved(point, solves_initial)
            each = zip(dae.external_arguments, waiting, strict=True)
            return np.concatenate([arguments(point[None])[0, columns] for arguments, columns in each])

        def mismatch(tried: Array) -> Array:
            for index, values in enumerate(np.split(tried, cuts)):
                arguments = dae.external_arguments[index](point[None])[0]
                arguments[waiting[index]] = values
                self._begin(index, arguments, point)
            return wanted() - tried

        def is_settled(tried: Array) -> bool:
            return bool((np.abs(mismatch(tried)) <= SETTLED * (np.abs(tried) + np.abs(first))).all())

        first = wanted()
        if not (is_settled(first) or is_settled(optimize.root(mismatch, first, tol=SETTLED / 100).x)):
            names = [part.name for part, columns in zip(dae.externals, waiting, strict=True) if columns.size]
            raise SolveError(
                f"The first inputs of {listing(names)} depend on how the FMUs start, and no start was found "
                "that agrees with them. Give the states in the loop a `start`."
            )
        return point

    def _solved(self, point: Array, solves_initial: bool) -> Array:
        running = self._running()
        if solves_initial:
            values = self._scenario.values.copy()
            own = np.concatenate(self._scenario.own_starts)
            values[own] = point[own]
            return initial_point(replace(self._scenario, dae=running, values=values), point)
        trial = point[None].copy()
        return trial[0] if running.newton.solve(trial, running.default_scale)[0] else point


def result_symbols(dae: Dae) -> dict[int, ca.SX]:
    """Symbols for what each part returns, by the identity of its function."""
    return {id(part.opaque): ca.SX.sym("result", part.opaque.pattern.size1()) for part in dae.externals}


def _upstream(scenario: Scenario, unknown: Array, solves_initial: bool) -> dict[int, Upstream]:
    """Follows each part's arguments back through the equations that determine them."""
    dae = scenario.dae
    results = result_symbols(dae)
    giver = {key: index for index, symbols in enumerate(results.values()) for key in symbols_in(symbols)}
    residual = stack([dae.algebraic, dae.stated_initial] if solves_initial else [dae.algebraic])
    lifted = replace_calls(residual, lambda opaque, _: results[id(opaque)])
    rows = [symbols_in(row) for row in entries(lifted)]
    keys = [symbol.element_hash() for symbol in entries(dae.part(unknown))]
    uses = np.array([[key in row for key in keys] for row in rows]).reshape(len(rows), len(keys))
    row_of = dict(zip(keys, maximum_bipartite_matching(sparse.csr_matrix(uses), "row").tolist(), strict=True))
    for index, own in enumerate(scenario.own_starts):
        giver |= dict.fromkeys(symbols_in(dae.part(own)), index)

    found = {}
    for index, part in enumerate(dae.externals):
        found[index] = upstream = Upstream([], [], set())
        own_states = symbols_in(dae.part(scenario.own_starts[index])).keys()
        pending = list(seen := symbols_in(part.arguments).keys() - own_states)
        while pending:
            key = pending.pop()
            if key in giver:
                upstream.parts.add(giver[key])
            elif (row := row_of.get(key, -1)) >= 0:
                upstream.rows.append(row)
                upstream.unknown.append(dae.index_of[key])
                pending += rows[row].keys() - seen
                seen |= rows[row].keys()
    return found
