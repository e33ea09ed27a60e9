"""Keeps many candidate plans within the dwell times and switch limits of their on/off controls."""

import numpy as np

from ocp.statement import Scenario
from ocp.support.checks import Array


class Locks:
    """A candidate's memory is a column: the last values, the steps that release them, the switches left.

    `rows` are the places among the controls of those that need a memory. They switch only at the steps that
    `may_switch` marks.
    """

    def __init__(self, scenario: Scenario, steps: Array, may_switch: Array | None = None) -> None:
        self._may_switch = np.ones(len(steps) - 1, dtype=bool) if may_switch is None else may_switch
        ruled = {index: rule for index, rule in scenario.switching.items() if rule.has_memory}
        self.rows = np.searchsorted(scenario.dae.u, list(ruled)).astype(int)
        count = len(steps) - 1
        first = [
            (rule.was_on, np.searchsorted(steps, rule.free_from(steps[0])), min(rule.max_switches, 2 * count))
            for rule in ruled.values()
        ]
        self._first = np.array(first, dtype=float).T.reshape(-1, 1)
        releases = [
            [np.searchsorted(steps, steps[:-1] + rule.dwell(is_on)) for rule in ruled.values()]
            for is_on in (0, 1)
        ]
        self._releases = np.array(releases, dtype=int).reshape(2, len(ruled), count)  # [state, control, step]

    def first(self, count: int) -> Array:
        return np.repeat(self._first, count, axis=1)

    def holds(self, memory: Array, step: int) -> tuple[Array, Array]:
        """Which controls of which candidates must stay as they are, and their last values."""
        last, release, left = memory.reshape(3, len(self.rows), -1)
        return (release > step) | (left <= 0) | ~self._may_switch[step], last

    def allows(self, memory: Array, controls: Array, step: int) -> Array:
        held, last = self.holds(memory, step)
        return ~(held & (controls[self.rows] != last)).any(axis=0)

    def updated(self, memory: Array, controls: Array, step: int) -> Array:
        last, release, left = memory.reshape(3, len(self.rows), -1)
        values = controls[self.rows]
        switched = values != last
        off, on = self._releases[:, :, step, None]
        return np.vstack([values, np.where(switched, np.where(values, on, off), release), left - switched])

    def modes(self, memory: Array, step: int) -> Array:
        """Rows that are equal for candidates with the same choices from this step on."""
        last, release, left = memory.reshape(3, len(self.rows), -1)
        steps_left = self._releases.shape[2] - step
        return np.vstack([last, np.maximum(release - step, 0), np.minimum(left, steps_left)])
