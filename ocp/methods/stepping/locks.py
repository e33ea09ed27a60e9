"""Keeps many candidate plans within the dwell times and switch limits of their on/off controls."""

from __future__ import annotations

import numpy as np

from ocp.checks import Array
from ocp.scenario import Scenario


class Locks:
    """A candidate's memory is [last value, first step at which it may switch, switches left] by control.

    `rows` are the places among the controls of those that need a memory.
    """

    def __init__(self, scenario: Scenario, steps: Array) -> None:
        ruled = {index: rule for index, rule in scenario.switching.items() if rule.has_memory}
        self.rows = np.searchsorted(scenario.dae.u, list(ruled)).astype(int)
        count = len(steps) - 1
        first = [
            (rule.was_on, np.searchsorted(steps, rule.free_from(steps[0])), min(rule.max_switches, 2 * count))
            for rule in ruled.values()
        ]
        self._first = np.array(first, dtype=int).reshape(-1, 3).T[:, :, None]
        releases = [
            [np.searchsorted(steps, steps[:-1] + rule.dwell(is_on)) for rule in ruled.values()]
            for is_on in (0, 1)
        ]
        self.releases = np.array(releases, dtype=int).reshape(2, len(ruled), count)  # [state, control, step]

    def first(self, count: int) -> Array:
        return np.repeat(self._first, count, axis=2)

    def holds(self, memory: Array, step: int) -> Array:
        """Which controls of which candidates must stay as they are."""
        return (memory[1] > step) | (memory[2] <= 0)

    def updated(self, memory: Array, controls: Array, step: int) -> Array:
        values = controls[self.rows] > 0.5
        switched = values != memory[0]
        off, on = self.releases[:, :, step, None]
        return np.array(
            [values, np.where(switched, np.where(values, on, off), memory[1]), memory[2] - switched]
        )

    def modes(self, memory: Array, step: int) -> Array:
        """Rows that are equal for candidates with the same choices from this step on."""
        remaining = self.releases.shape[2] - step
        return np.vstack([memory[0], np.maximum(memory[1] - step, 0), np.minimum(memory[2], remaining)])
