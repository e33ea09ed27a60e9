"""One problem on one timeline: what a step does to many candidates at once."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocp.errors import ModelError
from ocp.methods.stepping.crossing import CLOSED, AffineCrossing, Crossing
from ocp.methods.stepping.flow import LinearFlow, filled
from ocp.methods.stepping.runge_kutta import SteppedFlow
from ocp.methods.stepping.terms import Terms
from ocp.methods.stepping.timeline import Timeline
from ocp.simulation import determined_starts, start_point
from ocp.statement import Scenario
from ocp.support.checks import Array
from ocp.support.interrupts import check_ctrl_c
from ocp.support.memory import MOST_NUMBERS, check_table

FEASIBLE = 1e-9  # of a limit's size
PROBE = 1e-4
FEWER = "Use fewer steps, a smaller model or ocp.Radau."


class Outcome(NamedTuple):
    """A column for each candidate. `excess` has a row for each limit, in units of its size."""

    states: Array
    cost: Array
    excess: Array
    tallies: Array


def carried_start(scenario: Scenario) -> Array:
    """The start of the states and the free parameters, with NaN for what the optimiser chooses."""
    dae = scenario.dae
    start = scenario.values[dae.x]
    is_settled = np.isnan(start).sum() == len(determined_starts(scenario))
    is_fixed = dae.initial.numel() and not np.isin(dae.sources(dae.initial), [*dae.u, *dae.free]).any()
    if is_fixed and is_settled:
        start = start_point(scenario, scenario.signals)[dae.x]
    return np.append(start, np.full(len(dae.free), np.nan))


class Stages:
    """`known[piece]` is [symbol, node, 1]. `is_open[piece, row, node]` says where each watched row counts.

    A candidate's tallies are those of the terms, the running sum for each peak of means, and last the
    latest value of each control whose starts count.
    """

    def __init__(
        self, terms: Terms, scenario: Scenario, steps: Array, start: Array, euler: bool, parts: int = 1
    ) -> None:
        self.terms, self.start, self.dae, self.parts = terms, start, terms.dae, parts
        self.scenario = scenario = scenario.on(terms.dae)
        horizon, symbols = scenario.horizon, terms.symbols
        spans = [scenario.signals[self.dae.used(terms.tallies[slot].window)[0]] for slot in terms.means]
        samples = [sample for row in terms.limits + terms.sampled for sample in row.instants]
        times = np.array([sample.when(horizon.start, horizon.end) for sample in samples])
        required = np.concatenate([times, *(span.edges for span in spans)])
        self.timeline = timeline = Timeline(steps, scenario, required, euler, parts)
        self._width = self.dae.size + len(start) + terms.within_step.expr.numel()  # numbers at a node
        # Slopes by all unknowns are tabled at the nodes of a piece.
        unknowns = len(self.dae.moving) + len(self.dae.free)
        check_table(len(timeline.fractions) * unknowns * self._width, f"{unknowns:,} variables", FEWER)
        if symbols.is_linear:
            LinearFlow.check_size(symbols, timeline)
        self.points = self._points(timeline.fractions)
        self.typical = self._typical_points()
        self.known = self._known(self.points)
        self.flow: LinearFlow | SteppedFlow
        if symbols.is_linear:
            self.flow = LinearFlow(symbols.matrices, timeline, self.points)
        else:
            self.flow = SteppedFlow(symbols, timeline, self._known_at, self.typical)
        self.corrections = self._corrections()
        self.is_open = self._openings()
        self._first_piece = timeline.first_piece.tolist()
        self.samples: dict[int, list[tuple[int, int]]] = {}
        for row, sampled in enumerate(terms.sampled):
            for piece, node in zip(*timeline.places(sampled.instants), strict=True):
                self.samples.setdefault(int(piece), []).append((row, int(node)))
        middles = (timeline.pieces[:-1] + timeline.pieces[1:]) / 2
        self.spans = [span(middles)[:, 0].astype(int) for span in spans]  # each piece's number, or 0
        self.was_on = [scenario.switching[self.dae.u[place]].was_on for place in terms.started]
        self.start_prices = self.dae.evaluator(terms.start_prices)(self.points[0, :1])[0]
        self._latest = slice(len(terms.tallies) + len(terms.means), None)
        self.span_lengths = [np.bincount(numbers, timeline.lengths) for numbers in self.spans]

    def no_tallies(self, count: int) -> Array:
        """The tallies for a step taken on its own, in which nothing counts as a start."""
        terms = self.terms
        tallies = np.zeros((len(terms.tallies) + len(terms.means) + len(terms.started), count))
        tallies[terms.peaks] = CLOSED
        tallies[self._latest] = 1
        return tallies

    def first_tallies(self, count: int) -> Array:
        """The tallies of so many candidates at the start."""
        tallies = self.no_tallies(count)
        tallies[self._latest] = np.array(self.was_on)[:, None]
        return tallies

    @cached_property
    def jump_steps(self) -> Array:
        """For each jump of an input, the step that begins nearest to it."""
        steps = self.timeline.steps
        return np.searchsorted((steps[:-1] + steps[1:]) / 2, self.scenario.jumps)

    @cached_property
    def longest_dwell(self) -> float:
        """In steps."""
        dwell = max((max(rule.min_on, rule.min_off) for rule in self.scenario.switching.values()), default=0)
        return float(dwell / np.diff(self.timeline.steps).mean())

    @cached_property
    def exclusive(self) -> Array:
        """The places among the controls of each pair that may not be used together, as [pair, side]."""
        pairs = [c.exclusion for c in self.terms.formulation.constraints if c.exclusion]
        return np.searchsorted(
            self.dae.u, [pair for pair in pairs if np.isin(pair, self.dae.u).all()]
        ).reshape(-1, 2)

    def netted(self, controls: Array) -> Array:
        """With what both of an exclusive pair share taken off each. Controls lie along the first axis."""
        controls = controls.copy()
        for pair in self.exclusive:
            controls[pair] -= controls[pair].min(axis=0)
        return controls

    def check_candidates(self, count: int, advice: str) -> None:
        """Refuse more than can go through a step at once."""
        terms = self.terms
        at_nodes = len(self.timeline.fractions) * (len(self.start) + terms.within_step.expr.numel())
        each = at_nodes + len(self.dae.u) + len(terms.tallies)
        check_table(count * each, f"Trying {count:,} plans at once", advice)

    def advance(self, step: int, states: Array, controls: Array, tallies: Array) -> Outcome:
        """Go through one step. NumPy's warnings are the caller's to silence."""
        check_ctrl_c()
        terms = self.terms
        limits = len(self.terms.limits)
        first, last = self._first_piece[step : step + 2]
        tallies = tallies.copy()
        for piece in range(first, last):
            ends, sums, highs = self._crossing(piece, states, controls)
            if piece == first:
                cost = sums[0]
                excess = highs[:limits]
            else:
                cost = cost + sums[0]
                excess = np.maximum(excess, highs[:limits])
            if len(tallies):
                self._add_to_tallies(piece, tallies, sums[1:], highs[limits:])
            for row, node in self.samples.get(piece, ()):
                value = terms.at_instant(self.known[piece][:, node], ends if node else states, controls)[row]
                if row < len(terms.charges):
                    cost = cost + value
                else:
                    tallies[terms.samples[row - len(terms.charges)]] = value
            states = ends
        if terms.started:
            starts = np.maximum(controls[terms.started] - tallies[self._latest], 0)
            cost = cost + self.start_prices @ starts
            tallies[self._latest] = controls[terms.started]
            tallies[list(terms.counts)] += starts[list(terms.counts.values())]
        return Outcome(states, cost, excess * self._per_size, tallies)

    def fingerprint(self, step: int) -> bytes:
        """All that the step does depends on, in two solves of the same terms."""
        pieces = slice(*self._first_piece[step : step + 2])
        is_last = pieces.stop == len(self.points) and bool(self.samples or self.spans)
        return self._used_points[pieces].tobytes() + self.is_open[pieces].tobytes() + bytes([is_last])

    def close(self, states: Array, tallies: Array) -> tuple[Array, Array]:
        """The rest of the objective, and the closing limits in units of their sizes."""
        own = tallies[: len(self.terms.tallies)]
        values = filled(self.terms.at_end(self.known[-1][:, -1], states, (), own), states.shape[1])
        return values[0], values[1:] / self.closing_sizes[:, None]

    @cached_property
    def widths(self) -> Array:
        """How far each symbol may be expected to move."""
        return self.dae.widths(self.typical[0])

    @cached_property
    def sizes(self) -> Array:
        """How much each watched row moves when all unknowns move by their widths."""
        carried, controls = self.terms.symbols.carried, self.dae.u
        unknown = np.concatenate([carried, controls])
        count = len(carried)
        dae = self.dae
        known = self.known[0][:, 0]
        typical = self.typical[:, unknown].T
        with np.errstate(all="ignore"):
            # A state that starts at zero may still grow so large that its rounding errors count.
            rates = filled(self.terms.symbols.ode(known, typical[:count], typical[count:]), 3)
            travel = np.nan_to_num(np.abs(rates).max(axis=1)) * self.timeline.lengths.sum()
            reach = np.minimum(travel, (dae.upper - dae.lower)[carried])
            moves = np.maximum(self.widths[unknown], np.append(1e-3 * reach, np.zeros(len(controls))))
            at = typical[:, :1] + PROBE * np.eye(len(unknown), len(unknown) + 1, 1) * moves[:, None]
            values = self.terms.within_step(known, at[:count], at[count:])
            return _sizes(filled(values, at.shape[1])[self.terms.integrand_count :])

    @cached_property
    def _crossing(self) -> Crossing:
        weights = np.outer(self.timeline.lengths, self.timeline.weights)
        rest = self.known, weights, self.is_open, self.corrections
        if isinstance(self.flow, LinearFlow) and self.terms.hinged:
            pieces, _, nodes, width = self.flow.maps.shape
            if pieces * nodes * width * self.terms.hinged[0].expr.numel() <= MOST_NUMBERS:
                return AffineCrossing(self.terms, self.flow, *rest)
        return Crossing(self.terms, self.flow, *rest)

    @cached_property
    def _used_points(self) -> Array:
        return self.points[:, :, self.terms.used]

    @cached_property
    def _per_size(self) -> Array:
        return 1 / self.sizes[: len(self.terms.limits), None]

    @cached_property
    def closing_sizes(self) -> Array:
        """The constant side of each closing limit, or one."""
        sizes = []
        for row in self.terms.closing:
            assert row.constraint
            sides = row.constraint.left[row.entry], row.constraint.right[row.entry]
            sizes.append(max([abs(float(side)) for side in sides if side.is_constant()], default=0) or 1.0)
        return np.array(sizes)

    def _add_to_tallies(self, piece: int, tallies: Array, sums: Array, highs: Array) -> None:
        terms = self.terms
        for slot, value in zip(terms.highs, highs, strict=True):
            np.maximum(tallies[slot], value, out=tallies[slot])
        for slot, value in zip(terms.integrals, sums, strict=False):
            tallies[slot] += value
        for mean, (slot, numbers) in enumerate(zip(terms.means, self.spans, strict=True)):
            if span := numbers[piece]:
                running = tallies[len(terms.tallies) + mean]
                running += sums[len(terms.integrals) + mean] / self.span_lengths[mean][span]
                if piece + 1 == len(numbers) or numbers[piece + 1] != span:
                    tallies[slot] = np.maximum(tallies[slot], running)
                    running[:] = 0

    def _typical_points(self) -> Array:
        """The start with the usual, the lowest and the highest controls, and their algebraics."""
        dae, carried = self.dae, self.terms.symbols.carried
        points = np.tile(self.points[0, 0], (3, 1))
        points[:, dae.moving] = dae.default_point[dae.moving]
        points[:, carried] = np.where(np.isnan(self.start), dae.default_point[carried], self.start)
        for point, bound in zip(points[1:], (dae.lower, dae.upper), strict=True):
            point[dae.u] = np.where(np.isfinite(bound), bound, point)[dae.u]
        if dae.z.size:
            trial = points.copy()
            solved = dae.newton.solve(trial, dae.default_scale)
            points[solved] = trial[solved]
        return points

    def _known_at(self, fractions: Array) -> Array:
        return self._known(self._points(fractions))

    def _points(self, fractions: Array) -> Array:
        nodes = len(self.timeline.lengths) * len(fractions)
        check_table(nodes * self._width, f"{self.dae.size:,} variables at {nodes:,} instants", FEWER)
        return self.timeline.points(self.scenario, fractions)

    def _known(self, points: Array) -> Array:
        known = np.concatenate([points, np.broadcast_to(self.start, (*points.shape[:2], len(self.start)))], 2)
        known[:, :, self.dae.z] = self.typical[0, self.dae.z]  # where Newton's method starts
        return np.ascontiguousarray(known.transpose(0, 2, 1))[..., None]

    def _corrections(self) -> Array | None:
        """What makes the integral of a linear term exact, however fast the states move."""
        if not isinstance(self.flow, LinearFlow) or self.timeline.euler:
            return None
        slopes = self.terms.integrand_slopes.dense(self.points[:, len(self.timeline.fractions) // 2])
        return self.timeline.lengths[:, None, None] * slopes @ self.flow.missed if slopes.any() else None

    def _openings(self) -> Array:
        terms = self.terms
        timeline = self.timeline
        limits = len(self.terms.limits)
        gates = terms.gates(self.points[:, 0]) > 0
        is_open = np.repeat(gates[:, :, None], len(timeline.fractions), axis=2)
        if timeline.euler:
            is_open[:, terms.controlled, 1] = False
        if terms.known_start.all():  # nothing can mend the start, which is checked beforehand
            is_open[0, :limits, 0] &= terms.controlled[:limits]
        for index, row in enumerate(terms.watched):
            if row.instants:
                pieces, nodes = timeline.places(row.instants)
                is_open[:, index] = False
                is_open[pieces, index, nodes] = True
        if not is_open[:, limits:].any(axis=(0, 2)).all():
            raise ModelError("The `when` of a peak is never true within the horizon.")
        return is_open


def _sizes(values: Array) -> Array:
    moves = np.nan_to_num(np.abs(values[:, 1:] - values[:, :1]), posinf=0).sum(axis=1) / PROBE
    return np.where(moves > 0, moves, 1.0)
