"""What the components share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import casadi as ca

from ocp.errors import ModelError
from ocp.signals import Duration
from ocp.statement import Model, Relation, declarations_of
from ocp.support.checks import number, suggestion
from ocp.symbolic import scalar

SECONDS_PER_HOUR = 3600.0
RULES = ("min_on", "min_off", "max_switches", "was_on", "unchanged_for")
Amount: TypeAlias = ca.SX | Any
"""An expression for a problem, and a number for a result."""
Rules: TypeAlias = Mapping[str, Duration]
"""Some of the `RULES` of an on/off control, as `Model.control` takes them."""


class Component(Model):
    """A model whose driving quantities can be passed in as expressions, or left as inputs."""

    def _port(self, name: str, source: Any, unit: str = "") -> ca.SX:
        """An input of this name, connected to `source` unless that is None."""
        symbol = self.input(name, unit=unit)
        if source is not None:
            self.connect(symbol, source)
        return symbol

    def _limit(self, name: str, lower: Any, upper: Any) -> None:
        """Require `lower <= upper` at all times, as a constraint of this name."""
        declarations_of(self).limits.append(Relation(name, ca.SX(lower), ca.SX(upper)))

    def _switch(self, rules: Mapping[str, Any] | None) -> ca.SX:
        """The on/off control "on", under the rules that `Model.control` takes."""
        if not isinstance(rules, Mapping | None):
            raise ModelError(
                f'`switching` must be a dictionary such as {{"min_on": "5min"}}; got {rules!r:.60}.'
            )
        for rule in set(rules or ()) - set(RULES):
            raise ModelError(f"`switching` has no rule {rule!r}. {suggestion(rule, RULES)}")
        return self.control("on", binary=True, **rules or {})


def quantity(value: Any, what: str, **limits: float) -> Any:
    """A checked number, or an expression such as a parameter that the optimiser may choose."""
    return scalar(value, what) if isinstance(value, ca.SX) else number(value, what, **limits)
