"""What a controller must remember: the integrals, peaks and samples so far, and its last switches."""

import casadi as ca
import numpy as np

from ocp.mpc.statement import SUMS, Phase, Statement, Tracked
from ocp.signals import Horizon, Piecewise
from ocp.simulation import Trajectory
from ocp.statement import Scenario
from ocp.support.checks import Array, listing

# By whether a functional has a past, and whether a part of it lies in the window.
PHASES: dict[tuple[bool, bool], Phase] = {
    (False, False): "later",
    (False, True): "window",
    (True, False): "past",
    (True, True): "both",
}


class Record:
    """`values` has an entry for each tracked functional, NaN until it has one."""

    def __init__(self, statement: Statement, whole: Scenario) -> None:
        self._tracked, self._dae, self._whole = statement.tracked, statement.dae, whole
        self.values = np.array([0.0 if part.whole.kind in SUMS else np.nan for part in self._tracked])
        self.switching = dict(whole.switching)
        self.began = whole.horizon.start
        self._span_sums = np.zeros(len(self._tracked))  # of a peak of means, in the span that is under way

    @property
    def is_open(self) -> bool:
        """Whether anything still needs to be measured."""
        return bool(np.isnan(self.values).any()) or any(part.whole.kind != "at" for part in self._tracked)

    def begin(self, time: float, point: Array) -> str:
        """Take the first step's samples that no control affects, as those of the start too.

        Returns a note on those that are missed.
        """
        dae = self._dae
        horizon = self._whole.horizon
        missed = []
        self.began = time
        for place, part in enumerate(self._tracked):
            expr = dae.reduce(part.whole.expr)
            when = part.whole.time
            if when == horizon.start and not dae.uses(expr, np.append(dae.z, dae.u)):
                self.values[place] = self._sample(part, point)
            elif when is not None and when < time - horizon.resolution:
                missed.append(f"{dae.text(expr)} at {horizon.describe(when)}")
        if not missed:
            return ""
        return f"What needs {listing(missed)} is left out, since that lies before the first step."

    def correct(self, run: Trajectory, states: Array) -> None:
        """Take the samples at the run's end anew, from states that hold what was measured."""
        end, close = run.horizon.end, self._whole.horizon.resolution
        sampled = [(place, part, part.whole.time) for place, part in enumerate(self._tracked)]
        due = {place: part for place, part, time in sampled if time is not None and abs(time - end) <= close}
        point = run.table[-1:].copy()
        point[0, self._dae.x] = states
        if due and self._dae.newton.solve(point, run.scale)[0]:
            self.values[list(due)] = [self._sample(part, point[0]) for part in due.values()]

    def switch(self, controls: Array, start: float, end: float) -> None:
        """These controls were held from `start` to `end`."""
        self.values = self.values.copy()  # a copy's are its own
        for place, part in enumerate(self._tracked):
            if part.whole.kind == "starts":
                index = self._dae.used(self._dae.reduce(part.whole.expr))[0]
                self.values[place] += round(controls[index - self._dae.u[0]]) > self.switching[index].was_on
        self.switching = {
            index: rule.after(np.round(controls[[index - self._dae.u[0]]]), np.array([start, end]))
            for index, rule in self.switching.items()
        }

    def add(self, run: Trajectory) -> None:
        """Take in the run of the step that has just ended."""
        start, end, close = run.horizon.start, run.horizon.end, self._whole.horizon.resolution
        self.values = self.values.copy()  # a copy's are its own
        self._span_sums = self._span_sums.copy()
        for place, part in enumerate(self._tracked):
            found = part.whole
            expr = self._dae.reduce(part.whole.expr)
            if found.kind == "integral":
                self.values[place] += run.integral(expr)[0]
            elif found.kind == "starts":
                pass  # counted by `switch`
            elif found.time is not None:
                if np.isnan(self.values[place]) and start - close <= found.time <= end + close:
                    self.values[place] = run.at(expr, np.clip([found.time], start, end))[0, 0]
            elif not found.averaged:
                highest = run.maximum(expr, found.window)[0][0]
                self.values[place] = np.fmax(self.values[place], highest if highest > -np.inf else np.nan)
            else:
                own = self._spans(part).within(start, end)
                means = run.means(expr, own.edges)
                for low, high, mean in zip(own.edges, own.edges[1:], means, strict=False):
                    if span := self._span_at(part, low):
                        self._span_sums[place] += mean * (high - low)
                        if high >= span[1] - close:
                            whole_mean = self._span_sums[place] / (span[1] - span[0])
                            self.values[place] = np.fmax(self.values[place], whole_mean)
                            self._span_sums[place] = 0

    def phases(self, window: Scenario) -> tuple[Phase, ...]:
        phases: list[Phase] = []
        for part, value in zip(self._tracked, self.values, strict=True):
            found = part.whole
            has_past = not np.isnan(value)
            if found.time is not None:
                close = window.horizon.resolution
                is_within = window.horizon.start - close <= found.time <= window.horizon.end + close
                is_ahead = is_within and not has_past
            else:
                gate = None if found.window is None else window.signals[self._dae.used(found.window)[0]]
                is_ahead = gate is None or bool(gate.coefficients.any())
            phases.append(PHASES[has_past, is_ahead])
        return tuple(phases)

    def span_signals(self, horizon: Horizon) -> dict[str, Piecewise]:
        """The inputs that make the mean over the rest of a span its mean over the whole."""
        signals = {}
        (start, end) = (horizon.start, horizon.end)
        for part, summed in zip(self._tracked, self._span_sums, strict=True):
            if part.share and part.earlier:
                low, high = self._span_at(part, start) or (start, end)
                high = min(high, end)
                signals[part.share.name] = _until(horizon, high, (high - start) / (high - low), 1.0)
                signals[part.earlier.name] = _until(horizon, high, summed / (high - low), 0.0)
        return signals

    def _sample(self, part: Tracked, point: Array) -> float:
        return self._dae.evaluator(ca.densify(self._dae.reduce(part.whole.expr)))(point[None])[0, 0]

    def _spans(self, part: Tracked) -> Piecewise:
        return self._whole.signals[self._dae.used(part.whole.window)[0]]

    def _span_at(self, part: Tracked, time: float) -> tuple[float, float] | None:
        spans = self._spans(part)
        piece = np.searchsorted(spans.edges, time + self._whole.horizon.resolution) - 1
        return (spans.edges[piece], spans.edges[piece + 1]) if spans.coefficients[piece].any() else None


def _until(horizon: Horizon, time: float, value: float, then: float) -> Piecewise:
    later = Piecewise.constant(horizon.start, horizon.end, then)
    return later.replaced(Piecewise.constant(horizon.start, time, value))
