"""The rows for dwell times, switch limits and schedules of set-points."""

import numpy as np

from ocp.errors import ModelError
from ocp.methods.mixed_integer.affine import Affine
from ocp.methods.mixed_integer.program import LinearProgram
from ocp.statement import Switching
from ocp.support.checks import Array


def add_switching(program: LinearProgram, control: Array, rule: Switching, steps: Array) -> None:
    """The tight form of Rajan and Takriti (2005): within a dwell time of a switch, the state is its own."""
    if not rule.has_memory:
        return
    count = len(control)
    before = program.add_columns(1, rule.was_on, rule.was_on)
    ups, downs = program.add_columns((2, count), 0, 1)
    change = Affine.of(control) - Affine.of(np.append(before, control[:-1]))
    program.add_rows(change - Affine.of(ups) + Affine.of(downs), equal=True)
    is_locked = steps[:-1] < rule.free_from(steps[0])
    program.add_rows(Affine.of(control) - float(rule.was_on), is_locked, equal=True)
    for switches, is_on, state in ((ups, True, Affine.of(control)), (downs, False, 1 - Affine.of(control))):
        releases = np.searchsorted(steps[:-1], steps[:-1] + rule.dwell(is_on))
        lengths = np.maximum(releases - np.arange(count), 1)
        program.make_room(int(lengths.sum()))
        switch = np.repeat(np.arange(count), lengths)
        later = np.arange(len(switch)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        program.add_to_rows(program.add_rows(-state)[switch + later], switches[switch], 1.0)
    if np.isfinite(rule.max_switches):
        row = program.add_rows(Affine.made(np.array([-rule.max_switches])))
        program.add_to_rows(row, np.append(ups, downs), 1.0)


def add_starts(program: LinearProgram, control: Array, was_on: bool) -> Affine:
    """For each step, one if the control switches on and else zero."""
    now = Affine.of(control)
    before = Affine.of(np.append(program.add_columns(1, was_on, was_on), control[:-1]))
    starts = Affine.of(program.add_columns(len(control), 0, 1))
    for excess in (now - before - starts, starts - now, starts + before - 1):
        program.add_rows(excess)
    return starts


def add_setpoints(program: LinearProgram, control: Array, values: int, period: int, name: str) -> None:
    """At most so many `values` in the first `period` steps, which all later ones repeat."""
    reach = program.upper[control[0]] - program.lower[control[0]]
    if np.isinf(reach):
        raise ModelError(f"Set-points need a constant min and max for {name!r}.")
    program.add_rows(Affine.of(control[period:]) - Affine.of(control[: len(control) - period]), equal=True)
    switches = program.add_columns(period - 1, 0, 1, True)
    change = Affine.of(control[1:period]) - Affine.of(control[: period - 1])
    for sign in (1.0, -1.0):
        program.add_rows(change * sign - Affine.of(switches, reach))
    program.add_to_rows(program.add_rows(Affine.made(np.array([1.0 - values]))), switches, 1.0)
