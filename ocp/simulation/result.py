"""Reading results: what a solution and a simulation have in common."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Final, TypeAlias, overload

import numpy as np
import pandas as pd

from ocp.errors import ModelError
from ocp.signals import Duration, Time, held, is_several, length_of
from ocp.simulation.trajectory import Trajectory
from ocp.statement import varies
from ocp.support.checks import Array, number
from ocp.support.files import FilePath, write_frame
from ocp.symbolic import Quantity, scalar, stack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_MEANS = 1_000_000

# Only the model knows whether a name is a vector, or constant. `Any` lets those pass a type checker.
Value: TypeAlias = float | Any
Values: TypeAlias = pd.Series | Any


class Result:
    """The values of a model's variables over a horizon."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory: Final = trajectory

    def __getitem__(self, name: Quantity) -> Values:
        """A variable by name, or any expression: a series over time, or a frame for a vector.

        What does not vary, such as a parameter or an integral, comes as a number or an array.
        """
        run = self.trajectory
        expr = run.reduce(name)
        outputs = (variable.name for variable in run.dae.declared if variable.kind != "parameter")
        is_output = isinstance(name, str) and name in outputs
        if varies(run.dae, expr) or (is_output and expr.is_constant()):
            return labelled(run.evaluate(expr, run.table), run.horizon.index(run.times), name)
        return _plain(run.constant(expr))

    @overload
    def at(self, expr: Quantity, t: Time) -> Value: ...
    @overload
    def at(self, expr: Quantity, t: Iterable[Time]) -> Values: ...
    def at(self, expr: Quantity, t: Time | Iterable[Time]) -> Value | Values:
        """The value of a name or an expression at a time, or a series of them for a list of times.

        Where it jumps, this is the value just before.
        """
        run = self.trajectory
        reduced = run.reduce(expr)
        times = run.horizon.within(t, "The time given to at()")
        values = run.at(reduced, times)
        return labelled(values, run.horizon.index(times), expr) if is_several(t) else _plain(values[0])

    def integral(self, expr: Quantity) -> Value:
        """The integral of a name or an expression over the horizon, in its units times the clock's."""
        return _plain(self.trajectory.integral(self.trajectory.reduce(expr)))

    def means(self, expr: Quantity, step: Duration | Iterable[Time]) -> pd.Series:
        """The mean of a scalar over each `step`, as a meter would give it: a held series by their starts.

        `step` is in the clock's units, or a duration such as "15min"; the last may be cut short. It may also
        be a list of the times at which the intervals begin and end.
        """
        run = self.trajectory
        horizon = run.horizon
        if is_several(step):
            edges = horizon.within(step, "A time in `step`")
            if len(edges) < 2 or (np.diff(edges) <= horizon.shortest_span).any():
                raise ModelError("As a list, `step` needs two or more times, in increasing order.")
        else:
            length = number(length_of(step, horizon.unit), "`step`", least=horizon.length / MOST_MEANS)
            edges = horizon.even_edges(length)
        values = run.means(scalar(run.reduce(expr), "What means() takes"), edges)
        return held(labelled(values[:, None], horizon.index(edges[:-1]), expr))

    def to_frame(self) -> pd.DataFrame:
        """All states, algebraics, controls, inputs and outputs, one column for each entry."""
        run = self.trajectory
        variables = [variable for variable in run.dae.declared if variable.kind != "parameter"]
        values = run.evaluate(run.dae.reduce(stack(v.symbol for v in variables)), run.table)
        names = [name for variable in variables for name in variable.entry_names]
        return pd.DataFrame(values, run.horizon.index(run.times), names)

    def plot(self, *names: Quantity) -> Figure:
        """Draw the named variables, or else the states and controls, and return the matplotlib figure."""
        from ocp.simulation.plotting import plot_trajectories

        return plot_trajectories({"": self.trajectory}, names)

    def to_csv(self, path: FilePath) -> None:
        """Write `to_frame()` to a file, whole or not at all. Timestamps carry their offset from UTC."""
        write_frame(self.to_frame(), path)


def labelled(values: Array, index: pd.Index, name: Quantity) -> Values:
    """A series, or a frame if there are several columns."""
    label = name if isinstance(name, str) else None
    if values.shape[1] == 1:
        return pd.Series(values[:, 0], index, name=label)
    return pd.DataFrame(values, index, label and [f"{label}[{entry}]" for entry in range(values.shape[1])])


def _plain(values: Array) -> Any:
    return float(values[0]) if values.size == 1 else values
