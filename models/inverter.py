"""Reactive power within an inverter's rating."""

from __future__ import annotations

from typing import Any

import casadi as ca

from ocp.errors import ModelError
from ocp.models.component import Component, quantity


class InverterFed(Component):
    """A component that may have an inverter with a rating."""

    def _read_rating(self, inverter_kva: Any, max_reactive_kvar: Any) -> Any:
        """The rating in kVA, or None if there is none."""
        if inverter_kva is not None:
            return quantity(inverter_kva, "inverter_kva", above=0)
        if max_reactive_kvar is not None:
            raise ModelError(f"The max_reactive_kvar of {self.name!r} needs the rating, inverter_kva.")
        return None

    def _add_inverter(self, power_kw: ca.SX, rating: Any, max_reactive_kvar: Any) -> None:
        """Declare `reactive_kvar`, which shares the rating with the active power."""
        if rating is None:
            return
        most = (
            rating if max_reactive_kvar is None else quantity(max_reactive_kvar, "max_reactive_kvar", least=0)
        )
        if isinstance(most, float) and most == 0:  # the circle shrinks to a line, and the model stays linear
            self.reactive_kvar = self.output("reactive_kvar", 0, unit="kvar")
            self._limit("inverter_kva", ca.vertcat(power_kw, -power_kw), ca.vertcat(rating, rating))
            return
        self.reactive_kvar = self.control("reactive_kvar", min=-most, max=most, guess=0, unit="kvar")
        # Squared, since the root has no slope where the inverter idles.
        self._limit("inverter_kva", power_kw**2 + self.reactive_kvar**2, rating**2)
