"""Predicts an appliance's temperature if it leaves its plan, with all else as planned."""

from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.results import Solution, plan_of
from ocp.signals import length_of, merge_times
from ocp.simulation import Result, Trajectory
from ocp.support.checks import Array, number

CHUNK = 64  # steps for each call of CasADi
STEP_SHARE = 0.2  # of the shortest time constant; Runge-Kutta then errs by 3e-6 of a change in each step
MOST_STEPS = 500_000
SAME_TIME_S = 1e-6


class Outlook:
    """A plan on a grid of `times` that holds its `ticks`, its switches, its inputs' knots and `marks`.

    `states` and `planned_c` have a row for each time, and `planned_on` one for each step between them.
    """

    def __init__(
        self, plan: Any, appliance: Any, comfort_c: Any, step: Any, marks: Sequence[float] = ()
    ) -> None:
        check_plan(plan)
        if not all(hasattr(appliance, name) for name in ("temperature", "on", "power_kw")):
            raise ModelError(
                "The appliance must be a component with `temperature`, `on` and `power_kw`, such as a "
                f"Fridge or a WaterHeater; got {appliance!r:.60}."
            )
        run = plan_of(plan).replay if isinstance(plan, Solution) else plan.trajectory
        self.dae = dae = run.dae
        self.low_c, self.high_c = _read_band(comfort_c)
        self.control = int(dae.indices(appliance.on, dae.u, "a control")[0])
        if self.control not in dae.switching:
            raise ModelError(f"{dae.names[self.control]!r} must be an on/off control.")
        self.rules = run.scenario.switching[self.control]
        start, end = run.horizon.start, run.horizon.end
        interval = number(length_of(step, "s"), "`step`, in seconds,", least=(end - start) / MOST_STEPS)
        self.ticks = np.arange(start, end - SAME_TIME_S, interval)
        self.times = _refined(run, merge_times(start, end, self.ticks, run.path.edges, np.array(marks)))

        begins, ends = self.times[:-1], self.times[1:]
        stages = [run.points(begins, after=True), run.points((begins + ends) / 2), run.points(ends)]
        self._points, self._middles = np.vstack([stages[0], stages[2][-1:]]), stages[1]
        temperature = dae.reduce(appliance.temperature)
        self._temperature = dae.evaluator(temperature)
        self._power = dae.evaluator(dae.reduce(appliance.power_kw))
        self.states, self.planned_c = self._points[:, dae.x], self._temperature(self._points)[:, 0]
        self.planned_on = np.round(self._middles[:, self.control])
        if np.abs(self.planned_on - self._middles[:, self.control]).max() > 1e-6:
            raise ModelError(f"In the plan, {dae.names[self.control]!r} is not always 0 or 1.")
        known = np.setdiff1d(dae.used(ca.vertcat(dae.ode, temperature)), [*dae.x, self.control]).astype(int)
        self._table = np.column_stack([ends - begins, self.planned_on, *(at[:, known] for at in stages)])
        self._march = _March(self._runge_kutta(temperature, known))

    def index(self, time: Any) -> Any:
        """The place of the first of `times` that is not before this, or of the last."""
        return np.minimum(np.searchsorted(self.times, time - SAME_TIME_S), len(self.times) - 1)

    def temperature(self, index: int, state: Array) -> float:
        """In °C, for this state at one of the `times`."""
        point = self._points[index].copy()
        point[self.dae.x] = state
        return float(self._temperature(point[None])[0, 0])

    def power_kw(self, on: Any) -> Array:
        """What the appliance draws in each step."""
        points = self._middles.copy()
        points[:, self.control] = on
        return self._power(points)[:, 0]

    def last_switches(self) -> Array:
        """For each step, when the plan last switched before it."""
        switched = np.diff(self.planned_on, prepend=self.rules.was_on) != 0
        earlier = self.times[0] - self.rules.unchanged_for
        return np.maximum.accumulate(np.append(earlier, np.where(switched, self.times[:-1], -np.inf)))[:-1]

    def ahead(self, first: int, state: Array, on: Array) -> Iterator[tuple[int, Array]]:
        """From `state` at `times[first]`, with one of `on` for each step: the temperatures in °C.

        They come in pieces, so that a caller can stop early, each with its place in `times`.
        """
        on = on[: len(self._table) - first]
        for done in range(0, len(on), CHUNK):
            controls = on[done : done + CHUNK]
            rows = self._table[first + done : first + done + len(controls)].copy()
            rows[:, 1] = controls
            state, temperatures = self._march(state, rows)
            yield first + done + 1, temperatures

    def _runge_kutta(self, temperature: ca.SX, known: Array) -> ca.Function:
        """From a state and a row of the table to the next state and its temperature."""
        dae = self.dae
        arguments = [dae.part(dae.x), dae.part(np.array([self.control])), dae.part(known)]
        rate, read = ca.Function("rate", arguments, [dae.ode]), ca.Function("read", arguments, [temperature])
        state, length, on = ca.SX.sym("state", len(dae.x)), ca.SX.sym("length"), ca.SX.sym("on")
        begin, middle, end = (ca.SX.sym("known", len(known)) for _ in range(3))
        first = rate(state, on, begin)
        second = rate(state + length / 2 * first, on, middle)
        third = rate(state + length / 2 * second, on, middle)
        after = state + length / 6 * (first + 2 * (second + third) + rate(state + length * third, on, end))
        row = ca.vertcat(length, on, begin, middle, end)
        return ca.Function("step", [state, row], [ca.densify(after), ca.densify(read(after, on, end))])


class _March:
    """Up to `CHUNK` steps in one call. CasADi works in these arrays, since converting them is slow."""

    def __init__(self, step: ca.Function) -> None:
        self._start, self._rows = np.zeros(step.numel_in(0)), np.zeros((CHUNK, step.numel_in(1)))
        self._states, self._temperatures = np.zeros((CHUNK, len(self._start))), np.zeros(CHUNK)
        self._buffer, self._run = step.mapaccum(CHUNK).buffer()
        for place, (given, found) in enumerate(
            [(self._start, self._states), (self._rows, self._temperatures)]
        ):
            self._buffer.set_arg(place, given.data)
            self._buffer.set_res(place, found.data)

    def __call__(self, state: Array, rows: Array) -> tuple[Array, Array]:
        """The last state, and the temperature after each row."""
        self._start[:], self._rows[: len(rows)] = state, rows
        self._run()
        return self._states[len(rows) - 1].copy(), self._temperatures[: len(rows)].copy()


def check_plan(plan: Any) -> None:
    """Raise unless the plan's model can be run ahead."""
    if not isinstance(plan, Result):
        raise ModelError(f"The plan must be a solution or a simulation; got {plan!r:.60}.")
    if plan.trajectory.horizon.unit != "s":
        raise ModelError('The plan\'s clock must count seconds: use Model(time_unit="s").')
    if plan.trajectory.dae.z.size or plan.trajectory.dae.externals:
        raise ModelError(
            "Looking ahead needs a model with no FMU and no implicit algebraic equations. Plan or simulate "
            "the appliance in a model of its own."
        )


def _read_band(comfort_c: Any) -> tuple[float, float]:
    if not (isinstance(comfort_c, Sequence | np.ndarray) and len(comfort_c) == 2):
        raise ModelError(f"comfort_c must be a pair (lowest, highest) in °C; got {comfort_c!r:.60}.")
    low = number(comfort_c[0], "The lower edge of comfort_c")
    return low, number(comfort_c[1], "The upper edge of comfort_c", above=low)


def _refined(run: Trajectory, edges: Array) -> Array:
    """The edges, with each span cut into steps that are short beside the model's fastest motion."""
    dae = run.dae
    slopes = dae.evaluator(ca.jacobian(dae.ode, dae.part(dae.x))).dense(run.table)
    fastest = np.abs(np.linalg.eigvals(slopes)).max()
    counts = np.ceil(np.diff(edges) * fastest / STEP_SHARE).clip(1)
    if counts.sum() > 2 * MOST_STEPS:
        raise ModelError(
            f"The model has a time constant of {1 / fastest:.2g} s, too short to look ahead over its horizon."
        )
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), edges)
