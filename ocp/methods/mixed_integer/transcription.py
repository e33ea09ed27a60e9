"""Writes a linear problem on its steps as a mixed-integer program."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import ModelError
from ocp.methods.mixed_integer.affine import Affine
from ocp.methods.mixed_integer.driving import Driving
from ocp.methods.mixed_integer.logic import operations
from ocp.methods.mixed_integer.program import LinearProgram
from ocp.methods.mixed_integer.rules import add_setpoints, add_starts, add_switching
from ocp.methods.stepping.batch import Batch
from ocp.methods.stepping.flow import LinearFlow
from ocp.methods.stepping.stages import Stages
from ocp.methods.stepping.terms import Row
from ocp.statement import HIGHER_PEAK
from ocp.support.checks import Array


class Limit(NamedTuple):
    """The program's `rows` for one limit, with their times (NaN for none) and its size."""

    row: Row
    rows: Array
    times: Array
    size: float


class Transcription:
    """The columns `states[edge of a piece, i]` and `controls[step, i]`."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        flow, driving = stages.flow, None
        if not isinstance(flow, LinearFlow):
            driving = Driving(stages.terms.symbols)
            LinearFlow.check_size(stages.terms.symbols, stages.timeline)
            flow = LinearFlow(driving.matrices, stages.timeline, stages.points)
        self.is_exact = driving is None or driving.is_exact
        self._maps = flow.maps
        self.program = LinearProgram()
        dae, timeline, program = stages.dae, stages.timeline, self.program
        self._operations = operations(program)
        self._shape = len(timeline.lengths), len(timeline.fractions)
        self.limits: list[Limit] = []
        self.states = program.add_columns((self._shape[0] + 1, len(stages.start)))
        carried = stages.terms.symbols.carried
        is_free = np.isnan(stages.start)
        program.lower[self.states[0]] = np.where(is_free, dae.lower[carried], stages.start)
        program.upper[self.states[0]] = np.where(is_free, dae.upper[carried], stages.start)
        binary = np.isin(dae.u, list(dae.switching))
        shape = timeline.count, len(dae.u)
        self.controls = program.add_columns(shape, dae.lower[dae.u], dae.upper[dae.u], binary)
        # Each is [piece, 1], so that it broadcasts over the nodes.
        self._drivers = [*self.states[:-1].T[:, :, None], *self.controls[timeline.step_of].T[:, :, None]]
        self._held = [Affine.of(columns) for columns in self._drivers[len(carried) :]]
        driven = program.add_columns((driving.terms.expr.numel() if driving else 0, self._shape[0], 1))
        self._drivers += list(driven)
        self._ends = [Affine.of(columns) for columns in self.states[1:].T[:, :, None]]
        self._known = stages.known[..., 0].transpose(1, 0, 2)
        self._nodes = [self._mapped(self._maps[:, state]) for state in range(len(carried))]
        for state, end in enumerate(self._ends):
            program.add_rows(self._mapped(self._maps[:, state, -1:]) - end, equal=True)
        if driving:
            self._add_driving(driving, self._drivers[len(carried) + len(dae.u) :])
        self._add_terms()
        for index, rule in stages.scenario.switching.items():
            add_switching(program, self.controls[:, index - dae.u[0]], rule, timeline.steps)
        for index, schedule in stages.terms.formulation.setpoints.items():
            count = schedule.steps_per_period(timeline.steps, stages.scenario.horizon, dae.names[index])
            own = self.controls[:, index - dae.u[0]]
            add_setpoints(program, own, schedule.count, count, dae.names[index])
        program.finish()

    def _mapped(self, rows: Array) -> Affine:
        """From [piece, node, states and controls and 1]."""
        used = np.flatnonzero(rows[..., :-1].any(axis=(0, 1))).tolist()
        return Affine({id(self._drivers[i]): (self._drivers[i], rows[..., i]) for i in used}, rows[..., -1])

    def _run(self, batch: Batch, known: Array, states: list[Affine], tallies: Any = ()) -> list[Affine]:
        values = batch.code(known, states, self._held, tallies, operations=self._operations)
        return [Affine.made(value) for value in values]

    def _add_driving(self, driving: Driving, columns: list[Array]) -> None:
        """Each term takes its value in the middle of the piece, or by Euler's rule at its start."""
        node = [(self._shape[1] - 1) // 2]
        states = [self._mapped(maps[:, node]) for maps in self._maps.swapaxes(0, 1)]
        for own, value in zip(columns, self._run(driving.terms, self._known[..., node], states), strict=True):
            self.program.add_rows(value - Affine.of(own), equal=True)

    def _add_terms(self) -> None:
        stages = self._stages
        terms = self._stages.terms
        timeline = self._stages.timeline
        program = self.program
        values = self._run(terms.within_step, self._known, self._nodes)
        count = terms.integrand_count
        areas = [value * np.outer(timeline.lengths, timeline.weights) for value in values[:count]]
        if stages.corrections is not None:
            first_node = np.arange(self._shape[1]) == 0
            for place in range(count):
                areas[place] += self._mapped(stages.corrections[:, [place]]) * first_node
        program.add_cost(areas[0])
        for place, row in enumerate(terms.limits):
            self._add_limit(place, row, values[count + place])

        tallies: dict[int, Affine] = {}
        for slot, area in zip(terms.integrals, areas[1:], strict=False):
            tallies[slot] = _total(area, self._shape)
        samples = self._run(terms.at_instant, self._known, self._nodes)
        for place, (row, value) in enumerate(zip(terms.sampled, samples, strict=True)):
            counts = np.zeros(self._shape)
            np.add.at(counts, timeline.places(row.instants), 1)
            if place < len(terms.charges):
                program.add_cost(value * counts)
            else:
                tallies[terms.samples[place - len(terms.charges)]] = _total(value * counts, self._shape)
        for number, (place, was_on) in enumerate(zip(terms.started, stages.was_on, strict=True)):
            starts = add_starts(program, self.controls[:, place], was_on)
            program.add_cost(starts * stages.start_prices[number])
            tallies |= {
                slot: _total(starts, starts.shape) for slot, own in terms.counts.items() if own == number
            }
        peaks = program.add_columns((len(terms.peaks), 1))
        peak_rows = [np.empty(0, dtype=int)]
        tallies.update(zip(terms.peaks, map(Affine.of, peaks), strict=True))
        for place, slot in enumerate(terms.highs, len(terms.limits)):
            excess = values[count + place] - tallies[slot]
            peak_rows.append(program.add_rows(excess, self._needed(place, excess)))
        for place, slot in enumerate(terms.means):
            spans = stages.spans[place]
            area = areas[1 + len(terms.integrals) + place]
            from_one = np.unique(np.append(0, spans), return_inverse=True)[1][1:, None]
            group = np.broadcast_to(from_one - 1, self._shape)
            lengths = np.maximum(stages.span_lengths[place][spans], timeline.lengths)
            peak_rows.append(program.add_sums(area * (1 / lengths[:, None]), group))
            program.add_to_rows(peak_rows[-1], peaks[terms.peaks.index(slot)], -1.0)
        self._add_closing([tallies[slot] for slot in range(len(terms.tallies))])
        if peaks.size and program.gains_from_raising(np.concatenate(peak_rows))[peaks].any():
            raise ModelError(HIGHER_PEAK)

    def _add_closing(self, tallies: list[Affine]) -> None:
        stages = self._stages
        ends = [Affine.of(columns) for columns in self.states[-1][:, None]]
        rest, *closing = self._run(stages.terms.at_end, self._known[:, -1, -1:], ends, tallies)
        self.program.add_cost(rest)
        for row, value, size in zip(stages.terms.closing, closing, stages.closing_sizes, strict=True):
            own = self.program.add_rows(value, np.ones(1, dtype=bool))
            self.limits.append(Limit(row, own, np.array([np.nan]), size))

    def _add_limit(self, place: int, row: Row, value: Affine) -> None:
        stages, dae, constraint = self._stages, self._stages.dae, row.constraint
        assert constraint
        if constraint.exclusion:
            ramps = np.isin(constraint.exclusion, dae.x).any()
            # A control whose rate is limited is a state, which is in use wherever it is at either end.
            first, second = (
                [self.states[:-1, index], self.states[1:, index]]
                if index in dae.x
                else [self.controls[stages.timeline.step_of if ramps else slice(None), index - dae.u[0]]]
                for index in constraint.exclusion
            )
            for pair in itertools.product(first, second):
                self.program.exclude(*pair, constraint.name)
            return
        needed = self._needed(place, value)
        times = stages.points[:, :, dae.time]
        if constraint.indices is not None and constraint.indices[row.entry] in stages.terms.symbols.carried:
            # On the next state's own column, a bound is plain to see for HiGHS.
            state = stages.terms.symbols.carried.tolist().index(constraint.indices[row.entry])
            index = constraint.indices[row.entry]
            is_lower = constraint.left.is_constant()
            end = self._ends[state]
            excess = dae.lower[index] - end if is_lower else end - dae.upper[index]
            self.limits.append(Limit(row, self.program.add_rows(excess), times[:, -1], stages.sizes[place]))
            needed[:, -1] = False
        self.limits.append(
            Limit(row, self.program.add_rows(value, needed), times[needed], stages.sizes[place])
        )

    def _needed(self, place: int, value: Affine) -> Array:
        """The nodes at which a watched row is open, and does not follow from those at the piece's ends."""
        stages = self._stages
        columns, weights = value.table(self._shape)
        is_open = stages.is_open[:, place]
        if stages.terms.watched[place].instants:
            return is_open.copy()
        scaled = weights / np.maximum(np.abs(weights).max(axis=2, keepdims=True), 1e-300)
        rise = scaled - scaled[..., :1]
        chord = scaled[..., -1:] - scaled[..., :1]
        share = (rise * chord).sum(axis=0) / np.maximum((chord**2).sum(axis=0), 1e-300)
        between = (np.abs(rise - share * chord) < 1e-11).all(axis=0) & (share >= 0) & (share <= 1)
        between &= (columns == columns[..., :1]).all(axis=(0, 2))[:, None]
        between[:, 0] = between[:, -1] = False
        is_flat = (np.abs(chord[..., 0]) < 1e-14).all(axis=0)
        between[:, -1] = is_open[:, 0] & is_flat & (columns[..., 0] == columns[..., -1]).all(axis=0)
        # Such a row goes on from where the last piece left it, unless an input jumps.
        if not stages.terms.controlled[place]:
            used = stages.dae.used(stages.terms.watched[place].expr)
            used = used[used != stages.dae.time] if not stages.dae.steps else used
            steady = (stages.points[1:, 0][:, used] == stages.points[:-1, -1][:, used]).all(axis=1)
            between[1:, 0] = steady & is_open[:-1, -1] & ~between[1:, -1] & (not stages.dae.z.size)
        return is_open & ~between


def _total(value: Affine, shape: tuple[int, ...]) -> Affine:
    """The sum of all elements, with one term for each column in it."""
    columns, weights = value.table(shape)
    sums = np.bincount(columns.ravel(), weights.ravel())
    parts = [(column[None], sums[column]) for column in np.flatnonzero(sums[1:])[:, None][:, 0] + 1]
    return Affine({id(column): (column, weight) for column, weight in parts}, sums[:1])
