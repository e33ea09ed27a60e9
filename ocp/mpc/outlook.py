"""What is known of the inputs at each time: whole series, forecasts, and events that were announced."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ocp.checks import listing
from ocp.dae import Dae
from ocp.errors import DataError, ModelError
from ocp.horizon import Horizon
from ocp.piecewise import Piecewise
from ocp.problem import Problem
from ocp.scenario import Signals, read_inputs

Forecast = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Event:
    """Inputs that take other values for a while, which is known from the clock time `known_at` on."""

    signals: Signals
    known_at: float


class Outlook:
    """`given` are the problem's own inputs over its whole horizon, and `missing` names the others."""

    def __init__(self, problem: Problem, dae: Dae, forecast: Forecast | None) -> None:
        if not (forecast is None or callable(forecast)):
            raise ModelError(
                "`forecast` must be a function of (now, until) that returns a dictionary of inputs; "
                f"got {forecast!r:.60}."
            )
        self._horizon, self._forecast = problem._horizon, forecast
        self._variables = [
            v for v in dae.declared if v.kind == "input" and v.name in {o.name for o in dae.variables}
        ]
        derived = {v.name: [v.source(self._horizon)] for v in self._variables if v.source}
        self.given: Signals = derived | problem._inputs
        self.missing = {v.name: v.size for v in self._variables if v.name not in self.given}
        if self.missing and forecast is None:
            raise ModelError(
                f"No value was given for the input {listing(self.missing)}. Pass it in `inputs`, "
                "or from `forecast`."
            )
        self.events: list[Event] = []
        self.observed: Signals = {}  # the inputs of a simulated plant

    def read(self, inputs: Any, span: Horizon) -> Signals:
        return read_inputs(inputs, self._variables, span)

    def expected(self, window: Horizon) -> Signals:
        """The inputs as they are expected at the window's start. Raises `DataError` if the forecast fails."""
        foreseen: Signals = {}
        if self._forecast:
            try:
                answer = self._forecast(window.from_clock(window.start), window.from_clock(window.end))
            except Exception as error:
                raise DataError(f"The forecast failed: {type(error).__name__}: {error}") from error
            foreseen = self.read(answer, window)
            if lacking := self.missing.keys() - foreseen.keys():
                raise ModelError(
                    f"Neither the problem nor the forecast gives the input {listing(sorted(lacking))}."
                )
        known = [event for event in self.events if event.known_at <= window.start + self._horizon.resolution]
        return with_events(cut(self.given, window) | foreseen, known)

    def actual(self, span: Horizon, expected: Signals) -> Signals:
        """The best knowledge of a span that is past."""
        return with_events(cut(expected | self.given | self.observed, span), self.events)


def cut(signals: Mapping[str, list[Piecewise]], span: Horizon) -> Signals:
    return {name: [part.within(span.start, span.end) for part in parts] for name, parts in signals.items()}


def with_events(signals: Signals, events: list[Event]) -> Signals:
    for event in events:
        signals = signals | {
            name: [own.replaced(other) for own, other in zip(signals[name], parts, strict=True)]
            for name, parts in event.signals.items()
            if name in signals
        }
    return signals
