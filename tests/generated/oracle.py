"""A simulator and an optimiser for cases, in closed form and with SciPy. They share no code with the toolkit.

`achievable` gives a plan that keeps its limits at every instant, so the true optimum costs no more.
`least_cost` asks less than any plan on the same steps must do, so none of them costs less.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

SIMULATED_PARTS = 128  # of a slot
STEEP_PRICE = 100
OPTIMISED_PARTS = 8
INSTANT_H = 1e-7


@dataclass
class Plan:
    """For each device, a row of kW for each of its flows, held between the `edges` (in hours)."""

    edges: np.ndarray
    flows: list[np.ndarray]

    def uses_both_ways(self):
        return any(len(rows) == 2 and rows.min(axis=0).max() > 1e-7 for rows in self.flows)


@dataclass
class Score:
    """What a plan does.

    `misses` maps each hard limit to its worst excess, the worst at the ends of the slots, and the size that
    the manual measures it by. `kinked_cost` bounds the error of any quadrature of the soft limits' cost in
    the slots where a state crosses one.
    """

    cost: float = 0.0
    kinked_cost: float = 0.0
    misses: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    broken_rules: list[str] = field(default_factory=list)


class Timeline:
    """Spans of time, none of which crosses the boundary of a slot."""

    def __init__(self, case, parts, end, more_edges=()):
        even = np.linspace(0, case.hours, case.slots * parts + 1)
        edges = np.unique(np.concatenate([even[even < end], more_edges, [end]]))
        self.edges = edges[np.diff(edges, prepend=-1) > INSTANT_H]
        self.widths = np.diff(self.edges)
        self.middles = self.edges[:-1] + self.widths / 2
        self.slot = (self.middles // case.slot_h).astype(int)
        self._slot_h = case.slot_h

    def line(self, series):
        """A series' value at the start of each span, and its slope there."""
        values = np.array(series.values)
        slopes = np.diff(values)[self.slot] / self._slot_h * (not series.held)
        return values[self.slot] + slopes * (self.edges[:-1] - self.slot * self._slot_h), slopes

    def means(self, series):
        values, slopes = self.line(series)
        return values + slopes * self.widths / 2

    def forcing(self, device):
        if device.outside is None:
            return np.zeros((2, len(self.widths)))
        return device.outside_gain * np.array(self.line(device.outside))

    def within(self, window):
        first, last = window or (0, np.inf)
        return (first <= self.slot) & (self.slot < last)


def responses(leak, width):
    """exp(-leak t) and its first three repeated integrals, at t = width, by their power series."""
    orders = np.arange(18)
    factorials = np.cumprod([1.0, *range(1, 21)])
    powers = np.power.outer(-leak * width, orders)
    return [width**times * (powers @ (1 / factorials[orders + times])) for times in range(4)]


def broken_rules(rules, is_on, widths):
    """The names of the rules that an on/off sequence breaks; its `widths` are in slots."""
    broken = set()
    state = rules.was_on
    lasted = np.inf if rules.unchanged_for is None else rules.unchanged_for
    switches = 0
    for now, width in zip(is_on, widths, strict=True):
        if now != state:
            if lasted < ((rules.min_on if state else rules.min_off) or 0) - 1e-5:
                broken.add("min_on" if state else "min_off")
            state = now
            lasted = 0
            switches += 1
        lasted += width
    if rules.max_switches is not None and switches > rules.max_switches:
        broken.add("max_switches")
    return sorted(broken)


def simulated_parts(case):
    """A steep price on a soft limit magnifies the error of the trapezoids."""
    prices = [limit.soft or 0 for device in case.devices for limit in device.limits]
    return SIMULATED_PARTS * (4 if max(prices, default=0) > STEEP_PRICE else 1)


def simulate(case, plan):
    time = Timeline(case, simulated_parts(case), plan.edges[-1], plan.edges)
    step = np.searchsorted(plan.edges, time.middles) - 1
    score = Score()
    grid = time.means(case.load)
    for number, (device, rows) in enumerate(zip(case.devices, plan.flows, strict=True)):
        name = f"{device.kind} {number}"
        flows = rows[:, step]
        grid = grid + [flow.drawn for flow in device.flows] @ flows
        states = _states(device, time, flows)
        for limit in device.all_limits:
            _score_limit(score, f"{name}: {limit}", limit, time, states[:-1], states[1:])
        if device.least_final is not None:
            short = device.least_final - states[-1]
            score.misses[f"{name}: final"] = (short, short, _size(states, device.least_final))
        _score_flows(score, name, device, flows, time.widths / case.slot_h)
    for limit in case.grid_limits:
        _score_limit(score, f"grid: {limit}", limit, time, grid, grid)
    if case.budget_kwh is not None:
        over = time.widths @ grid - case.budget_kwh
        score.misses["budget"] = (over, over, case.hours * _size(grid, case.devices[0].power_kw))
    score.cost += time.widths @ (time.means(case.price) * grid + case.export_discount * np.maximum(0, -grid))
    score.cost += (case.time_price or 0) * plan.edges[-1]
    if case.peak:
        score.cost += case.peak.price * _peak_candidates(case, time, grid).max()
    return score


def _states(device, time, flows):
    outside, slopes = time.forcing(device)
    _, to_constant, to_ramp, _ = responses(device.leak, time.widths)
    rises = to_constant * (outside + [flow.gain for flow in device.flows] @ flows) + to_ramp * slopes
    growth = np.exp(device.leak * time.edges)
    return (device.start + np.cumsum([0, *(rises * growth[1:])])) / growth


def _size(values, limit):
    return max(np.ptp(values), 0.01 * np.abs(values).max(), 0.01 * abs(limit), 0.01)


def _score_limit(score, name, limit, time, at_starts, at_ends):
    counts = time.within(limit.window)
    excess = limit.excess(np.array([at_starts, at_ends]))
    if limit.soft is None:
        ends_slot = np.diff(time.slot, append=-1) != 0
        size = _size([at_starts, at_ends], limit.value)
        score.misses[name] = (excess[:, counts].max(), excess[1, counts & ends_slot].max(), size)
        return
    # Only the share of a span beyond the limit counts, which matters at a steep price.
    beyond = np.maximum(excess, 0)
    shares = beyond.sum(axis=0) / np.maximum(np.abs(excess).sum(axis=0), 1e-300)
    score.cost += limit.soft * (time.widths * counts * shares) @ beyond.mean(axis=0)
    for slot in np.unique(time.slot[counts]):
        inside = time.slot == slot
        # The kink departs from either straight branch by no more than the lesser side of the crossing.
        crossing = max(0, min(excess[:, inside].max(), -excess[:, inside].min()))
        score.kinked_cost += limit.soft * time.widths[inside].sum() * crossing


def _score_flows(score, name, device, flows, widths_in_slots):
    for number, (flow, values) in enumerate(zip(device.flows, flows, strict=True)):
        beyond = max(values.max() - flow.high, flow.low - values.min())
        score.misses[f"{name}: bounds of flow {number}"] = (beyond, beyond, flow.high - flow.low)
    if device.efficiencies:
        both = flows.min(axis=0).max()
        score.misses[f"{name}: one way"] = (both, both, device.power_kw)
    if device.rules:
        shares = flows[0] / device.power_kw
        broken = broken_rules(device.rules, shares > 0.5, widths_in_slots)
        if np.abs(shares - shares.round()).max() > 1e-6:
            broken.append("binary")
        score.broken_rules += [f"{name}: {rule}" for rule in broken]


def _peak_candidates(case, time, grid):
    if not case.peak.metered:
        return grid[time.within(case.peak.window)]
    weights = np.array([time.widths * time.within(span) for span in case.metering_spans()])
    return weights / weights.sum(axis=1, keepdims=True) @ grid


class _Program:
    """A linear programme. An affine expression is a row of coefficients, of which the first is a constant."""

    WIDTH = 900

    def __init__(self):
        self.one = np.eye(1, self.WIDTH)[0]
        self.cost = np.zeros(self.WIDTH)
        self._columns = [(1, 1, False)]
        self._rows = []

    def variables(self, count, low=0, high=np.inf, *, whole=False):
        first = len(self._columns)
        self._columns += [(low, high, whole)] * count
        assert len(self._columns) <= self.WIDTH
        return np.eye(count, self.WIDTH, first)

    def constants(self, values):
        return np.multiply.outer(values, self.one)

    def not_positive(self, rows):
        self._rows.append(np.atleast_2d(rows))

    def positive_parts(self, rows):
        parts = self.variables(len(rows))
        self.not_positive(rows - parts)
        return parts

    def solve(self):
        """The values of the columns, or None if there are none."""
        used = len(self._columns)
        low, high, whole = np.array(self._columns).T
        result = milp(
            self.cost[:used],
            constraints=LinearConstraint(np.vstack(self._rows)[:, :used], ub=0),
            bounds=Bounds(low, high),
            integrality=whole,
            options={"mip_rel_gap": 1e-8},
        )
        assert result.status in (0, 2), result.message
        return None if result.status == 2 else np.pad(result.x, (0, self.WIDTH - used))


def achievable(case, slots_per_step=None, *, end=None, both_ways=False):
    """The best plan that is sure to keep its limits, or None. Without steps, it holds eighths of a slot.

    `both_ways` lets a storage charge and discharge at once.
    """
    return _optimise(case, slots_per_step, end or case.hours, both_ways, allowance=None)[1]


def least_cost(case, slots_per_step, allowance):
    """What no plan on these steps can beat, even if it misses each hard limit by the allowance."""
    return _optimise(case, slots_per_step, case.hours, False, allowance)[0]


def _optimise(case, slots_per_step, end, both_ways, allowance):
    time = Timeline(case, OPTIMISED_PARTS, end)
    step = time.slot // slots_per_step if slots_per_step else np.arange(len(time.widths))
    program = _Program()
    margin = (allowance or 0) * program.one
    grid = program.constants(time.means(case.load))
    chosen = []

    def impose(limit, points, means):
        counts = time.within(limit.window)
        sign = -1 if limit.is_floor else 1
        level = limit.value * program.one
        if limit.soft is None:
            for rows in points:
                program.not_positive(sign * (rows[counts] - level) - margin)
        else:  # by Jensen's inequality, the mean's excess never overstates the cost
            excess = program.positive_parts(sign * (means[counts] - level))
            program.cost += limit.soft * time.widths[counts] @ excess

    for device in case.devices:
        flows = _flow_rows(program, device, step[-1] + 1, slots_per_step, both_ways)[:, step]
        chosen.append(flows)
        grid = grid + np.tensordot([flow.drawn for flow in device.flows], flows, 1)
        starts, corners, ends, means = _state_rows(program, device, time, flows)
        for limit in device.all_limits:
            impose(limit, [starts, ends] if allowance is not None else [starts, corners, ends], means)
        if device.least_final is not None:
            program.not_positive(device.least_final * program.one - ends[-1] - margin)
    for limit in case.grid_limits:
        impose(limit, [grid], grid)
    if case.budget_kwh is not None:
        program.not_positive(time.widths @ grid - case.budget_kwh * program.one - margin)
    program.cost += (time.widths * time.means(case.price)) @ grid + (case.time_price or 0) * end * program.one
    if case.export_discount:
        program.cost += case.export_discount * time.widths @ program.positive_parts(-grid)
    if case.peak:
        peak = program.variables(1, -np.inf)[0]
        program.not_positive(_peak_candidates(case, time, grid) - peak)
        program.cost += case.peak.price * peak
    values = program.solve()
    if values is None:
        return np.inf, None
    return program.cost @ values, Plan(time.edges, [flows @ values for flows in chosen])


def _flow_rows(program, device, steps, slots_per_step, both_ways):
    if device.rules:  # every sequence that keeps the rules is listed, and exactly one is picked
        sequences = itertools.product([False, True], repeat=steps)
        allowed = [
            each for each in sequences if not broken_rules(device.rules, each, [slots_per_step] * steps)
        ]
        picked = program.variables(len(allowed), 0, 1, whole=True)
        program.not_positive([picked.sum(axis=0) - program.one, program.one - picked.sum(axis=0)])
        return (device.power_kw * np.transpose(allowed) @ picked)[None]
    flows = np.array([program.variables(steps, flow.low, flow.high) for flow in device.flows])
    if device.efficiencies and not both_ways:
        is_charging = program.variables(steps, 0, 1, whole=True)
        program.not_positive(flows[0] - device.power_kw * is_charging)
        program.not_positive(flows[1] - device.power_kw * (program.one - is_charging))
    return flows


def _state_rows(program, device, time, flows):
    """For each span: the state at its start, where its end tangents meet, at its end, and on average.

    Within a span the state bends one way only, so it stays between the first three.
    """
    outside, slopes = map(program.constants, time.forcing(device))
    pushes = outside + np.tensordot([flow.gain for flow in device.flows], flows, 1)
    start = device.start * program.one
    rows = []
    for width, push, slope in zip(time.widths, pushes, slopes, strict=True):
        decay, first, second, third = responses(device.leak, width)
        corner = start + (width - second / first) * (push - device.leak * start)
        end = decay * start + first * push + second * slope
        rows.append((start, corner, end, (first * start + second * push + third * slope) / width))
        start = end
    return np.swapaxes(rows, 0, 1)
