"""What tanks of water share."""

from __future__ import annotations

from typing import Any

import casadi as ca

from ocp.models.component import SECONDS_PER_HOUR, Component
from ocp.statement import Relation, declarations_of

KJ_PER_L_K = 4.18  # of water


def is_cyclic(start_c: Any) -> bool:
    return isinstance(start_c, str) and start_c == "cyclic"


class Tank(Component):
    """A component that holds heat in water."""

    def _close_cycle(self, temperatures: ca.SX) -> None:
        """A problem's plan must end with the temperatures that it began with."""
        declarations_of(self).cycles.append(Relation("cyclic", temperatures, temperatures))

    def _stored(self, kj_per_k: Any, mean_c: ca.SX, start_c: Any, gained_kw: ca.SX) -> ca.SX:
        """Declare `stored_kwh`, the heat gained since the start. From a free start it has to be summed up."""
        if start_c is not None:
            return self.output("stored_kwh", kj_per_k / SECONDS_PER_HOUR * (mean_c - start_c), unit="kWh")
        stored = self.state("stored_kwh", start=0, unit="kWh")
        self.equation(SECONDS_PER_HOUR * self.der(stored) == gained_kw, name="stored_heat")
        return stored
