"""Reading results: what a solution and a simulation have in common."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Final, Self, TypeAlias, overload

import casadi as ca
import numpy as np
import pandas as pd

from ocp.errors import ModelError
from ocp.signals import MARK, Duration, Time, held, is_several, mark_of
from ocp.simulation.pickling import packed, restored
from ocp.simulation.trajectory import Trajectory
from ocp.statement import varies
from ocp.support.checks import Array, finite, number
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
            return _marked(
                labelled(run.evaluate(expr, run.table), run.horizon.index(run.times), name), run, expr
            )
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
        times = run.horizon.read_times(t, "The time given to at()")
        values = run.at(reduced, times)
        if not is_several(t):
            return _plain(values[0])
        found = labelled(values, run.horizon.index(times), expr)
        if _jumps_at(run, reduced, times, values):
            found.attrs[MARK] = "jumps"
        return found

    def integral(self, expr: Quantity) -> Value:
        """The integral of a name or an expression over the horizon, in its units times the clock's."""
        return _plain(self.trajectory.integral(self.trajectory.reduce(expr)))

    def starts(self, on: Quantity) -> Value:
        """How often something that is 0 or 1 switches on. Being on at first counts, unless it `was_on`."""
        run = self.trajectory
        expr = run.reduce(on)
        if np.abs(np.abs(run.evaluate(expr, run.table) - 0.5) - 0.5).max() > 1e-6:
            raise ModelError(f"starts() takes what is 0 or 1, such as an on/off control; got {on!s:.60}.")
        return _plain(run.starts(expr).round())

    def means(self, expr: Quantity, step: Duration | Iterable[Time]) -> pd.Series:
        """The mean of a scalar over each `step`, as a meter would give it: a held series by their starts.

        `step` is in the clock's units, or a duration such as "15min"; the last may be cut short. It may also
        be a list of the times at which the intervals begin and end.
        """
        run = self.trajectory
        horizon = run.horizon
        if is_several(step):
            edges = horizon.read_times(step, "A time in `step`")
            if len(edges) < 2 or (np.diff(edges) <= horizon.shortest_span).any():
                raise ModelError("As a list, `step` needs two or more times, in increasing order.")
        else:
            length = number(horizon.read_length(step, "`step`"), "`step`", least=horizon.length / MOST_MEANS)
            edges = horizon.even_edges(length)
        values = run.means(scalar(run.reduce(expr), "What means() takes"), edges)
        return held(labelled(values[:, None], horizon.index(edges[:-1]), expr))

    def to_frame(self) -> pd.DataFrame:
        """All states, algebraics, controls, inputs and outputs, one column for each entry."""
        run = self.trajectory
        variables = [variable for variable in run.dae.declared if variable.kind != "parameter"]
        expr = run.dae.reduce(stack(variable.symbol for variable in variables))
        names = [name for variable in variables for name in variable.entry_names]
        return _marked(
            pd.DataFrame(run.evaluate(expr, run.table), run.horizon.index(run.times), names), run, expr
        )

    def plot(self, *names: Quantity) -> Figure:
        """Draw the named variables, or else the states and controls, and return the matplotlib figure."""
        from ocp.simulation.plotting import plot_trajectories

        return plot_trajectories({"": self.trajectory}, names)

    def to_csv(self, path: FilePath) -> None:
        """Write `to_frame()` to a file, whole or not at all. Timestamps carry their offset from UTC."""
        write_frame(self.to_frame(), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return restored, (type(self), *packed(self._kept()))

    def __copy__(self) -> Self:
        """A result never changes, so a copy shares all that it holds."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def _kept(self) -> dict[str, Any]:
        """What a pickle holds."""
        return vars(self)


def labelled(values: Array, index: pd.Index, name: Quantity) -> Values:
    """A series, or a frame if there are several columns."""
    label = name if isinstance(name, str) else None
    if values.shape[1] == 1:
        return pd.Series(values[:, 0], index, name=label)
    return pd.DataFrame(values, index, label and [f"{label}[{entry}]" for entry in range(values.shape[1])])


def _jumps_at(run: Trajectory, expr: ca.SX, times: Array, before: Array) -> bool:
    is_inner = (times > run.horizon.start) & (times < run.horizon.end)
    if not is_inner.any():
        return False
    after = run.evaluate(expr, run.points(times[is_inner], after=True))
    noise = 1e-6 * np.abs(finite(before)).max()
    return not np.allclose(after, before[is_inner], rtol=0, atol=noise, equal_nan=True)


def _marked(data: Values, run: Trajectory, expr: ca.SX) -> Values:
    """With what it takes to read the table's columns as inputs again."""
    before = data.to_numpy().reshape(len(data), -1)
    after = run.evaluate(expr, run.just_after)
    nodes = (len(run.times) - 1) // (len(run.path.edges) - 1)
    with np.errstate(invalid="ignore"):
        marks = [mark_of(data.index, *sides, nodes) for sides in zip(before.T, after.T, strict=True)]
    if any(marks):
        data.attrs[MARK] = (
            marks[0] if isinstance(data, pd.Series) else dict(zip(data.columns, marks, strict=True))
        )
    return data


def _plain(values: Array) -> Any:
    return float(values[0]) if values.size == 1 else values
