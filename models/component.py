"""What the components share."""

from __future__ import annotations

from typing import Any

import casadi as ca

from ocp.checks import number
from ocp.model import Model
from ocp.symbolic import scalar

SECONDS_PER_HOUR = 3600.0


class Component(Model):
    """A model whose driving quantities can be passed in as expressions, or left as inputs."""

    def _port(self, name: str, source: Any, unit: str = "") -> ca.SX:
        """An input of this name, connected to `source` unless that is None."""
        symbol = self.input(name, unit=unit)
        if source is not None:
            self.connect(symbol, source)
        return symbol


def quantity(value: Any, what: str, **limits: float) -> Any:
    """A checked number, or an expression such as a parameter that the optimiser may choose."""
    return scalar(value, what) if isinstance(value, ca.SX) else number(value, what, **limits)
