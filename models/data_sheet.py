"""A heat pump's capacity or COP, as a data sheet gives it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ocp.errors import ModelError, warn
from ocp.support.checks import Array, is_number, number
from ocp.symbolic import Expression, table

Performance: TypeAlias = (
    Expression | Callable[[Any, Any], Any] | Mapping[float, float] | pd.Series | pd.DataFrame
)
"""A value, a function of the source and the sink temperature, or a table over the first or both."""
HOTTEST_C = 200  # no heat pump goes higher, so a number above this is in kelvin


@dataclass(frozen=True)
class DataSheet:
    """`values[source, sink]`, with temperatures in °C in rising order. Without `sinks` it has one column."""

    what: str
    sources: Array
    sinks: Array | None
    values: Array

    @classmethod
    def read(cls, given: Mapping[Any, Any] | pd.Series | pd.DataFrame, what: str) -> DataSheet:
        """From a frame of source by sink, or from a series or a dictionary by source."""
        frame: pd.DataFrame = given if isinstance(given, pd.DataFrame) else pd.Series(given).to_frame()
        if frame.empty:
            raise ModelError(f"{what} is an empty table; expected values by temperature in °C.")
        sources = _temperatures(frame.index, f"source temperature in {what}")
        has_sinks = isinstance(given, pd.DataFrame)
        sinks = _temperatures(frame.columns, f"sink temperature in {what}") if has_sinks else None
        if sinks is not None and sources.mean() > sinks.mean():
            raise ModelError(
                f"The rows of {what} are warmer than its columns, but rows are source temperatures and "
                "columns are sink temperatures. Transpose it with .T."
            )
        values = np.empty(frame.shape)
        for (row, column), value in np.ndenumerate(frame.to_numpy(dtype=object)):
            sink = "" if sinks is None else f" and a sink of {sinks[column]:g} °C"
            values[row, column] = number(value, f"{what} at a source of {sources[row]:g} °C{sink}", above=0)
        values = values[np.argsort(sources)]
        if sinks is None:
            return cls(what, np.sort(sources), None, values)
        return cls(what, np.sort(sources), np.sort(sinks), values[:, np.argsort(sinks)])

    def __call__(self, source_c: Any, sink_c: Any = None) -> Any:
        """The value at these temperatures, which is flat beyond the table's ends."""
        axes = [(self.sources, source_c), (self.sinks, sink_c)]
        varied = [(points.tolist(), at) for points, at in axes if points is not None and len(points) > 1]
        if not varied:
            return float(self.values[0, 0])
        points, temperatures = zip(*varied, strict=True)
        curve = table(list(points) if len(points) > 1 else points[0], self.values.squeeze())
        return curve(*temperatures)

    def doubt(self, source_c: Any, sink_c: Any) -> None:
        """Warn of a fixed temperature at which the table's edge flatters the machine."""
        if is_number(source_c) and source_c < self.sources[0]:
            warn(f"source_c is {source_c:g} °C, so {self.what} is read at its end, {self.sources[0]:g} °C.")
        if self.sinks is not None and is_number(sink_c) and sink_c > self.sinks[-1]:
            warn(f"sink_c is {sink_c:g} °C, so {self.what} is read at its end, {self.sinks[-1]:g} °C.")


def _temperatures(labels: pd.Index, what: str) -> Array:
    found = []
    for label in labels:
        try:
            found.append(float(label))  # a file's header is read as text
        except (TypeError, ValueError):
            raise ModelError(
                f"Each {what} must be a number in °C; got {label!r}. A table over both temperatures is a "
                "DataFrame, and values over time go through an input: m.input(name)."
            ) from None
        number(found[-1], f"Each {what}, in °C,", most=HOTTEST_C)
        if found[-1] in found[:-1]:
            raise ModelError(f"The {what} of {found[-1]:g} °C comes twice.")
    return np.array(found)
