"""Two-point control."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ocp.errors import ModelError
from ocp.support.checks import number, spellchecked
from ocp.support.settled import Settled
from ocp.symbolic import Quantity


class Relay(Settled):
    """A controller for `simulate` that sets `control` to `on` or `off` as `measure` reaches two thresholds.

    Both are names or symbols, and the numbers are in their units. It heats if `on_at` is below `off_at`, and
    cools if above. Between the thresholds it stays as it was, and starts off.
    """

    @spellchecked
    def __init__(
        self,
        measure: Quantity,
        control: Quantity,
        *,
        on_at: float,
        off_at: float,
        on: float,
        off: float = 0.0,
    ) -> None:
        self._measure, self._control = measure, control
        self._on_at, self._off_at = number(on_at, "on_at"), number(off_at, "off_at")
        self._on, self._off = number(on, "on"), number(off, "off")
        if on_at == off_at or on == off:
            raise ModelError(
                f"A relay needs two thresholds and two values; got {on_at}, {off_at}, {on}, {off}."
            )
        self._is_on = False

    def reset(self) -> None:
        """Switch off, as at the start of each simulation."""
        self._is_on = False

    def __call__(self, time: float, values: Mapping[Any, Any]) -> dict[Any, float]:
        """The control to apply from `time` on."""
        self._is_on ^= self.trigger(values) >= 0
        return {self._control: self._on if self._is_on else self._off}

    def trigger(self, values: Mapping[Any, Any]) -> float:
        """Negative until the next threshold is reached."""
        progress = (values[self._measure] - self._off_at) / (self._on_at - self._off_at)
        return float(-progress if self._is_on else progress - 1)
