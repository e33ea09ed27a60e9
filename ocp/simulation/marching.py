"""Carries a simulation from start to end, through input jumps, controller calls and events."""

import bisect
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq

from ocp.errors import SolveError
from ocp.signals import Piecewise, merge_times, sides_of, spread_over
from ocp.simulation.control_loop import ControlLoop
from ocp.simulation.external.chain import Chain, ChainIntegrator
from ocp.simulation.external.runs import ExternalRuns
from ocp.simulation.integrator import SAMPLES, TO_COEFFICIENTS, Course, Idas, Integrator
from ocp.simulation.linear_march import is_linear, linear_samples
from ocp.simulation.trajectory import Trajectory
from ocp.statement import Dae, Purpose, Scenario, SteppedRun
from ocp.support.checks import Array
from ocp.support.interrupts import check_ctrl_c, heeding_ctrl_c
from ocp.support.memory import check_table

TOLERANCE = 1e-10
GUESS_TOLERANCE = 1e-6
USUAL_FLOOR = 1e-4  # of a variable without a nominal
FEWEST_SPANS = 200
MOST_PIECES = 2_000_000
MOST_EVENTS_AT_ONCE = 100
WATCHED = np.linspace(0, 1, 17)  # the fractions of a piece at which an FMU's events are sought
TO_WATCHED = chebyshev.chebvander(2 * WATCHED - 1, len(SAMPLES) - 1) @ TO_COEFFICIENTS


class March:
    """One run. `scale` may be NaN. A `plan` suggests algebraics where the last ones lead nowhere."""

    def __init__(
        self,
        scenario: Scenario,
        signals: dict[int, Piecewise],
        externals: ExternalRuns,
        scale: Array,
        purpose: Purpose,
        loop: ControlLoop | None,
        plan: Trajectory | None,
    ) -> None:
        self._scenario, self._dae, self._horizon = scenario, scenario.dae, scenario.horizon
        self._chain = Chain.of(scenario.dae)
        self._signals, self._externals, self._loop, self._plan = signals, externals, loop, plan
        self._calls = loop.calls if loop else np.empty(0)
        self._floor = np.where(np.isnan(scale), USUAL_FLOOR, scale)
        self._tolerance = GUESS_TOLERANCE if purpose == "guess" else TOLERANCE
        self._fewest = FEWEST_SPANS
        if purpose == "guess":
            self._fewest = 1
        elif self._chain:
            self._fewest //= 3  # it limits its steps within a span, and events are sought between samples
        elif externals.runs and purpose != "simulation":
            self._fewest //= 4  # each span restarts IDAS, which is dear when it calls back into Python
        self.scale = np.where(np.isnan(scale), self._dae.default_scale, scale)
        self._jumps = np.concatenate([scenario.step_times, *(signal.jumps for signal in signals.values())])
        self._breaks = merge_times(self._horizon.start, self._horizon.end, self._jumps, self._calls)
        self._close = self._horizon.shortest_span
        self._pieces: list[Array] = []

    @heeding_ctrl_c()
    def run(self, point: Array, has_acted: bool = False) -> Piecewise:
        """The moving symbols as functions of time. The controller `has_acted` if `point` holds its answer."""
        dae, horizon = self._dae, self._horizon
        if self._needs_no_integrator():
            return self._only_step(point)
        knots = np.concatenate(
            [self._scenario.bend_times, *(signal.edges for signal in self._signals.values())]
        )
        required = merge_times(horizon.start, horizon.end, self._breaks, knots)
        self._edges = edges = _subdivided(required, self._fewest)
        check_run(dae, len(edges) - 1)
        course = Course(self._scenario, self._signals, edges, self._floor, self._tolerance)
        if not (self._loop and self._loop.has_controllers) and is_linear(dae):
            point = self._loop.act(point) if self._loop else point  # raises if a control has no value
            samples = linear_samples(course, point)
            if samples is not None:
                return self._path(samples)
        jumped = _marks(edges, np.append(self._jumps, horizon.start))
        called = _marks(edges, self._calls)
        called[0] = not has_acted
        self._integrator = self._new_integrator(course)
        for span in range(len(edges) - 1):
            if jumped[span]:
                point = self._settled(self._integrator.start_of(span, 0.0, point))
            point = self._cross(span, point, called[span])
        return self._path(np.array(self._pieces))

    def _new_integrator(self, course: Course) -> Integrator:
        if self._chain:
            return ChainIntegrator(self._dae, course, self._chain, self._externals)
        return Idas(self._externals.dae, course)

    def _path(self, values: Array) -> Piecewise:
        dae, horizon = self._dae, self._horizon
        times = np.concatenate([[horizon.start], values[1:, 0, dae.time], [horizon.end]])
        return Piecewise.from_starts(times, SAMPLES, values[:, :, dae.moving])

    def _cross(self, span: int, point: Array, call_is_due: bool) -> Array:
        """Go through one span, stopping wherever something switches."""
        start, end = self._edges[span : span + 2]
        time, close, stalls = self._dae.time, self._close, 0
        while end - point[time] > close:
            began = point[time]
            point = self._switch(point, call_is_due)
            stop = self._externals.next_time if self._externals.next_time < end - close else end
            call_is_due = False
            low = max(began - start, 0) / (end - start)
            high = (stop - start) / (end - start)
            for samples in self._integrator.advance(span, low, high, point):
                check_ctrl_c()
                cut = self._until_switch(samples)
                kept = samples if cut is None else cut
                point = kept[-1].copy()
                if point[time] - kept[0, time] > close:
                    self._pieces.append(kept)
                    check_run(self._dae, len(self._pieces))
                if self._externals.accept(kept[1:]) or cut is not None:
                    break
            stalls = stalls + 1 if point[time] - began < 1e-9 * self._horizon.length else 0
            if stalls > MOST_EVENTS_AT_ONCE or len(self._pieces) > MOST_PIECES:
                raise self._endless(point)
        return point

    def _switch(self, point: Array, call_is_due: bool) -> Array:
        """Handle events, call the controller, and start the next step of parts that integrate themselves."""
        loop = self._loop
        externals = self._externals
        point = point.copy()
        if externals.update(point):
            self._integrator.interrupt()
            point = self._settled(point)
        # A part that integrates itself cannot hear of a switch within its step, so a trigger waits for it.
        may_switch = not self._dae.is_stepped or externals.next_time <= point[self._dae.time] + self._close
        if loop and (call_is_due or (may_switch and loop.level(point) >= 0)):
            point = self._settled(loop.act(point))
            if loop.level(point) >= 0:
                raise self._endless(point)
        if externals.runs and externals.step(point, self._next_break(point[self._dae.time])):
            before = point
            point = self._settled(point)
            externals.note_lag(before, point)
        return point

    def _settled(self, point: Array) -> Array:
        """The point with its algebraics solved, and with the events handled that this sets off."""
        for _ in range(MOST_EVENTS_AT_ONCE):
            point = self._solved(point)
            if not self._externals.update(point):
                return point
            self._integrator.interrupt()
        raise self._endless(point)

    def _solved(self, point: Array) -> Array:
        dae = self._dae
        trial = point.copy()
        trial[dae.time] += self._scenario.nudge
        solved = self._integrator.solve_algebraics(trial, self.scale)
        if self._plan and not solved:
            trial[dae.z] = self._plan.points(point[[dae.time]], after=True)[0, dae.z]
            solved = self._integrator.solve_algebraics(trial, self.scale)
        if solved:
            trial[dae.time] = point[dae.time]
            return trial
        raise self._integrator.failure(point, "the algebraic equations have no solution near the last one")

    def _until_switch(self, samples: Array) -> Array | None:
        """The samples of the part of a piece that ends when a trigger or an event fires, if one does."""
        loop, externals, cut = self._loop, self._externals, None
        if loop and loop.has_triggers and not self._dae.is_stepped:
            fired = next((index for index in range(1, len(SAMPLES)) if loop.level(samples[index]) >= 0), 0)
            if fired:
                cut = samples = _until(loop.level, samples, *SAMPLES[fired - 1 : fired + 1])
        if externals.watches:
            points = samples[0] + TO_WATCHED[1:] @ (samples - samples[0])
            points[-1] = samples[-1]
            for fired in np.flatnonzero(externals.levels(points) >= 0)[:1]:
                low, high = WATCHED[fired : fired + 2]
                cut = _until(lambda point: externals.levels(point[None])[0], samples, low, high)
        return cut

    def _next_break(self, time: float) -> float:
        index = bisect.bisect_right(self._breaks, time + self._close)
        return float(self._breaks[min(index, len(self._breaks) - 1)])

    def _endless(self, point: Array) -> SolveError:
        when = self._horizon.describe(point[self._dae.time])
        return SolveError(
            f"A controller or an FMU switches without end at {when}. Give it hysteresis on a state."
        )

    def _needs_no_integrator(self) -> bool:
        dae, runs = self._dae, self._externals.runs
        is_controlled = self._loop and self._loop.has_controllers
        if is_controlled or len(runs) != 1 or not isinstance(runs[0], SteppedRun):
            return False
        call = dae.externals[0]
        return not dae.x.size and len(dae.z) == call.outputs.numel() and not dae.uses(call.arguments, dae.z)

    def _only_step(self, point: Array) -> Piecewise:
        """A model that is one self-integrating part: many times faster, which shooting needs."""
        dae = self._dae
        horizon = self._horizon
        run = self._externals.runs[0]
        assert isinstance(run, SteppedRun)
        if self._loop:
            self._loop.act(point)  # raises if a control has no value
        steps = [horizon.start]
        while steps[-1] < horizon.end - self._close:
            steps.append(run.end_of_step(steps[-1], self._next_break(steps[-1])))
        times = np.array(steps)
        points = np.tile(point, (len(steps) - 1, 1))
        points[:, dae.time] = times[:-1]
        points = self._externals.held(points, np.minimum(times[1:], list(map(self._next_break, steps[:-1]))))
        ends = list(map(run.step, dae.external_arguments[0](points), steps[1:]))
        outputs = Piecewise.through(times, np.array([0.0, 1.0]), np.array(ends))

        controls = [self._signals[index] for index in dae.u.tolist()]
        knots = [control.edges for control in controls]
        edges = merge_times(horizon.start, horizon.end, self._breaks, times, *knots)
        fractions = SAMPLES if any(control.degree > 1 for control in controls) else np.array([0.0, 1.0])
        at, after = sides_of(edges, fractions)
        values = np.hstack([part(at, after) for part in (outputs, *controls)])
        return Piecewise.through(edges, fractions, values.reshape(len(edges) - 1, len(fractions), -1))


def check_run(dae: Dae, pieces: int) -> None:
    """Refuse a simulation whose samples would exhaust the memory."""
    what = f"A simulation of {dae.size:,} variables over {pieces:,} pieces of time"
    advice = "Use a shorter horizon, fewer input samples and controller calls, or a smaller model."
    check_table(pieces * len(SAMPLES) * dae.size, what, advice)


def _until(level: Callable[[Array], float], samples: Array, low: float, end: float) -> Array:
    """The samples of a piece up to where the level reaches zero, between the fractions `low` and `end`."""
    coefficients = TO_COEFFICIENTS @ (samples - samples[0])

    def at(fraction: float | Array) -> Array:
        return samples[0] + chebyshev.chebval(2 * fraction - 1, coefficients).T

    if level(at(low)) < 0 <= level(at(end)):
        end = min(brentq(lambda fraction: level(at(fraction)), low, end, xtol=1e-13, disp=False), end)
    step = 1e-13
    while level(at(end)) < 0 and end < 1:  # land on the far side of the threshold
        end = min(end + step, 1.0)
        step = 4 * step
    return at(end * SAMPLES)


def _subdivided(edges: Array, fewest: int) -> Array:
    counts = np.ceil(np.diff(edges) * fewest / (edges[-1] - edges[0]) - 1e-6).clip(1).astype(int)
    inner = [
        spread_over(edges[i : i + 2], np.arange(1, counts[i]) / counts[i])[0]
        for i in np.flatnonzero(counts > 1)
    ]
    return np.unique(np.concatenate([edges, *inner]))


def _marks(edges: Array, times: Array) -> Array:
    """Which edges are the nearest to these times."""
    marks = np.zeros(len(edges), dtype=bool)
    marks[np.searchsorted((edges[:-1] + edges[1:]) / 2, times)] = True
    return marks
