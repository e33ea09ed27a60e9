"""What is known of the inputs at each time: whole series, forecasts, and events that were announced."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ocp.errors import DataError, ModelError
from ocp.signals import Horizon, Piecewise
from ocp.statement import Dae, Signals, Specification, read_inputs
from ocp.support.checks import listing

Forecast = Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Event:
    """Inputs that take other values for a while, which is known from the clock time `known_at` on."""

    signals: Signals
    known_at: float


class Expected(NamedTuple):
    """The `inputs` as they are expected at a window's start, and the forecast's `failure`, if any."""

    inputs: Signals | None
    window: Horizon
    failure: str


class Outlook:
    """`given` are the problem's own inputs over its whole horizon, and `missing` names the others."""

    def __init__(self, stated: Specification, dae: Dae, forecast: Forecast | None) -> None:
        if not (forecast is None or callable(forecast)):
            raise ModelError(
                "`forecast` must be a function of (now, until) that returns a dictionary of inputs; "
                f"got {forecast!r:.60}."
            )
        self._horizon, self._forecast = stated.horizon, forecast
        unconnected = {variable.name for variable in dae.variables}
        self._variables = [v for v in dae.declared if v.kind == "input" and v.name in unconnected]
        derived = {v.name: [v.source(self._horizon)] for v in self._variables if v.source}
        self.given: Signals = derived | stated.inputs
        self.missing = {v.name: v.size for v in self._variables if v.name not in self.given}
        if self.missing and forecast is None:
            raise ModelError(
                f"No value was given for the input {listing(self.missing)}. Pass it in `inputs`, "
                "or from `forecast`."
            )
        self.events: list[Event] = []
        self._observed: Signals = {}  # the inputs of a simulated plant

    def read(self, inputs: Any, span: Horizon) -> Signals:
        return read_inputs(inputs, self._variables, span)

    @contextlib.contextmanager
    def observing(self, at_plant: Signals) -> Iterator[None]:
        """What has passed counts as it was at the plant; what lies ahead stays as it is expected."""
        self._observed = {name: at_plant[name] for name in at_plant.keys() & {*self.given, *self.missing}}
        try:
            yield
        finally:
            self._observed = {}

    def forget(self) -> None:
        self._foreseen: Signals = {}
        self._reach = -math.inf if self._forecast else math.inf

    def expected(self, window: Horizon, least_end: float) -> Expected:
        """If the forecast fails, the last serves on a window cut to its reach, if that is `least_end`."""
        failure = ""
        try:
            self._ask(window)
        except DataError as error:
            if self._reach < least_end - window.resolution:
                return Expected(None, window, str(error))
            window = replace(window, end=min(window.end, self._reach))
            failure = str(error)
        known = [event for event in self.events if event.known_at <= window.start + self._horizon.resolution]
        return Expected(with_events(cut(self.given | self._foreseen, window), known), window, failure)

    def actual(self, span: Horizon) -> Signals:
        """The best knowledge of a span that has just passed. Raises `DataError` if there is none."""
        if self._reach < span.end - span.resolution and self.missing.keys() - self._observed.keys():
            self._ask(span)
        return with_events(cut(self._foreseen | self.given | self._observed, span), self.events)

    def _ask(self, span: Horizon) -> None:
        if self._forecast is None:
            return
        try:
            answer = self._forecast(span.from_clock(span.start), span.from_clock(span.end))
        except Exception as error:
            raise DataError(f"The forecast failed: {type(error).__name__}: {error}.") from error
        foreseen = self.read(answer, span)
        if not foreseen:
            raise DataError(f"The forecast gave no input, but {answer!r:.40}.")
        if lacking := self.missing.keys() - foreseen.keys():
            raise ModelError(
                f"Neither the problem nor the forecast gives the input {listing(sorted(lacking))}."
            )
        self._foreseen, self._reach = foreseen, span.end


def cut(signals: Mapping[str, list[Piecewise]], span: Horizon) -> Signals:
    return {name: [part.within(span.start, span.end) for part in parts] for name, parts in signals.items()}


def with_events(signals: Signals, events: list[Event]) -> Signals:
    for event in events:
        for name in event.signals.keys() & signals.keys():
            pairs = zip(signals[name], event.signals[name], strict=True)
            signals = signals | {name: [own.replaced(other) for own, other in pairs]}
    return signals
