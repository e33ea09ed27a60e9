"""Reading results: what a solution and a simulation have in common."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import casadi as ca
import numpy as np
import pandas as pd

from ocp.errors import SolveError
from ocp.signals import Piecewise, held, length_of
from ocp.statement import Functional, Functionals, Scenario, varies
from ocp.support.checks import Array, number
from ocp.support.files import write_frame
from ocp.symbolic import Evaluator, scalar, stack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_MEANS = 1_000_000


class Trajectory(ABC):
    """The values of a model's variables over a horizon."""

    def __init__(
        self, scenario: Scenario, path: Piecewise, times: Array, scale: Array, functionals: Functionals
    ) -> None:
        # `path` holds the moving symbols, `times` are the rows of a table, `scale` has an entry a symbol.
        self._scenario, self._path, self._times = scenario, path, times
        self._dae, self._horizon = scenario.dae, scenario.horizon
        self._scale, self._functionals = scale, functionals
        self._shift = np.zeros(self._dae.size)

    def __getitem__(self, name: Any) -> Any:
        """A variable by name, or any expression: a series over time, or a frame for a vector.

        What does not vary, such as a parameter or an integral, comes as a number or an array.
        """
        expr = self._reduce(name)
        if not (
            varies(self._dae, expr)
            or (isinstance(name, str) and self._is_output(name) and expr.is_constant())
        ):
            return _plain(self._constant(expr))
        return self._labelled(self._evaluate(expr, self._table), self._times, name)

    def at(self, expr: Any, t: Any) -> Any:
        """The value of a name or an expression at a time, or a series of them for a list of times.

        Where it jumps, this is the value just before.
        """
        reduced, times = self._reduce(expr), self._horizon.within(t, "The time given to at()")
        values = self._evaluate(reduced, self._consistent_points(times, reduced))
        return self._labelled(values, times, expr) if np.ndim(t) else _plain(values[0])

    def integral(self, expr: Any) -> Any:
        """The integral of a name or an expression over the horizon, in its units times the clock's."""
        return _plain(self._integrate(self._dae.evaluator(self._resolved(self._reduce(expr)))))

    def means(self, expr: Any, step: Any) -> pd.Series:
        """The mean of a scalar over each `step`, as a meter would give it: a held series by their starts.

        `step` is in the clock's units, or a duration such as "15min". The last may be cut short.
        """
        horizon = self._horizon
        length = number(length_of(step, horizon.unit), "`step`", least=horizon.length / MOST_MEANS)
        edges = horizon.even_edges(length)
        values = self._means(scalar(self._reduce(expr), "What means() takes"), edges)
        return held(
            pd.Series(values, horizon.index(edges[:-1]), name=expr if isinstance(expr, str) else None)
        )

    def to_frame(self) -> pd.DataFrame:
        """All states, algebraics, controls, inputs and outputs, one column for each entry."""
        variables = [variable for variable in self._dae.declared if variable.kind != "parameter"]
        values = self._evaluate(self._dae.reduce(stack(v.symbol for v in variables)), self._table)
        names = [name for variable in variables for name in variable.entry_names]
        return pd.DataFrame(values, self._horizon.index(self._times), names)

    def plot(self, *names: str) -> Figure:
        """Draw the named variables, or else the states and controls, and return the matplotlib figure."""
        from ocp.simulation.plotting import plot_trajectories

        return plot_trajectories({"": self}, names)

    def to_csv(self, path: Any) -> None:
        """Write `to_frame()` to a file, whole or not at all. Timestamps carry their offset from UTC."""
        write_frame(self.to_frame(), path)

    def _means(self, expr: Any, edges: Array) -> Array:
        """The mean of a scalar between each two of these clock times."""
        integrand = self._dae.evaluator(self._resolved(self._reduce(expr)))
        return self._integrals(integrand, np.asarray(edges, dtype=float))[:, 0] / np.diff(edges)

    def _integrate(self, integrand: Evaluator) -> Array:
        return self._integrals(integrand, np.array([self._horizon.start, self._horizon.end]))[0]

    @abstractmethod
    def _integrals(self, integrand: Evaluator, edges: Array) -> Array:
        """One row of integrals for the span between each two edges."""

    @abstractmethod
    def _maximum(self, expr: ca.SX, window: ca.SX | None) -> tuple[Array, Array]:
        """Each entry's largest value, -inf if the window never opens, and when that is."""

    @cached_property
    def _table(self) -> Array:
        return self._points(self._times)

    def _points(self, times: Array, after: bool | Array = False) -> Array:
        points = self._scenario.points(times, after)
        points[:, self._dae.moving] = self._path(times, after)
        return points + self._shift

    def _consistent_points(self, times: Array, expr: ca.SX) -> Array:
        """Points whose algebraics, if `expr` needs them, are solved for instead of interpolated."""
        points = self._points(times)
        if self._dae.uses(expr, self._dae.z) and not self._shift.any():
            for time in times[~self._dae.newton.solve(points, self._scale)][:1]:
                raise SolveError(
                    f"The algebraic equations have no solution at {self._horizon.describe(time)}."
                )
        return points

    def _shifted(self, shift: Array) -> Self:
        """A copy with a constant added to every point, to measure how much a result depends on them."""
        other = copy.copy(self)
        other._shift = shift
        for name in ("_table", "_dense"):
            if name in vars(self):
                vars(other)[name] = vars(self)[name] + shift
        return other

    def _reduce(self, name: Any) -> ca.SX:
        expr = self._dae.lookup(name)
        return self._dae.reduce(expr, self._functionals.keys())

    def _evaluate(self, expr: ca.SX, points: Array) -> Array:
        return self._dae.evaluator(ca.densify(self._resolved(expr)))(points)

    def _constant(self, expr: ca.SX) -> Array:
        return self._evaluate(expr, self._points(self._times[:1]))[0]

    def _resolved(self, expr: ca.SX) -> ca.SX:
        """The expression with numbers in place of its functionals."""
        groups: dict[tuple[str, int, int], list[Functional]] = {}
        for functional in self._functionals.found_in(expr):
            window = 0 if functional.window is None else functional.window.element_hash()
            groups.setdefault((functional.kind, functional.expr.element_hash(), window), []).append(
                functional
            )
        if not groups:
            return expr
        symbols = stack(functional.symbol for group in groups.values() for functional in group)
        values = np.concatenate([self._measure(group) for group in groups.values()])
        return ca.substitute(expr, symbols, ca.SX(ca.DM(values)))

    def _measure(self, group: list[Functional]) -> Array:
        first, expr = group[0], self._dae.reduce(group[0].expr)
        if first.kind == "at":
            times = np.array(
                [functional.when(self._horizon.start, self._horizon.end) for functional in group]
            )
            times = self._horizon.within(times, "The time given to at()")
            return self._evaluate(expr, self._consistent_points(times, expr))[:, 0]
        if first.kind == "integral":
            return np.repeat(self._integrate(self._dae.evaluator(expr)), len(group))
        if first.averaged and first.window is not None:
            spans = self._scenario.signals[self._dae.index_of[first.window.element_hash()]]
            return np.repeat(self._means(expr, spans.edges)[spans.coefficients.ravel() > 0].max(), len(group))
        return np.repeat(self._maximum(expr, first.window)[0], len(group))

    def _is_output(self, name: str) -> bool:
        return any(v.name == name and v.kind != "parameter" for v in self._dae.declared)

    def _labelled(self, values: Array, times: Array, name: Any) -> pd.Series | pd.DataFrame:
        index, label = self._horizon.index(times), name if isinstance(name, str) else None
        if values.shape[1] == 1:
            return pd.Series(values[:, 0], index, name=label)
        return pd.DataFrame(
            values, index, label and [f"{label}[{entry}]" for entry in range(values.shape[1])]
        )


def masked(expr: ca.SX, window: ca.SX | None) -> ca.SX:
    """The expression where the window is open, and -inf elsewhere."""
    return expr if window is None else ca.if_else(window, expr, -np.inf)


def _plain(values: Array) -> Any:
    return float(values[0]) if values.size == 1 else values
