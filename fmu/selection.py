"""What the user says about an imported model: its controls, parameter values, free parameters and starts."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ocp.errors import ModelError
from ocp.statement import named
from ocp.support.checks import suggestion

Bounds = tuple[Any, Any]


@dataclass(frozen=True)
class Selection:
    """`controls` and `free` give each name's (min, max), with None to keep the model's own bound.

    A None in `start` frees that state's start.
    """

    controls: dict[str, Bounds]
    free: dict[str, Bounds]
    parameters: dict[str, Any]
    start: dict[str, Any]

    @classmethod
    def parse(cls, controls: Any, free: Any, parameters: Any, start: Any) -> Selection:
        """`controls` and `free` are each a name, a list of names, or a dictionary of (min, max)."""
        chosen = _with_bounds(controls, "controls"), _with_bounds(free, "free")
        return cls(*chosen, dict(named(parameters, "parameters")), dict(named(start, "start")))

    def check(self, *, inputs: Collection[str], parameters: Collection[str], states: Collection[str]) -> None:
        """Raise for a name that the model does not have in that role."""
        for argument, known, role in (
            ("controls", inputs, "input"),
            ("free", parameters, "parameter"),
            ("parameters", parameters, "parameter"),
            ("start", states, "state"),
        ):
            for name in getattr(self, argument):
                if name not in known:
                    raise ModelError(
                        f"`{argument}` names {name!r}, but the model has no such {role}. "
                        f"{suggestion(name, known)}"
                    )


def overridden(own: Bounds, given: Bounds) -> dict[str, Any]:
    """The `min` and `max` of a declaration: the user's where given, else the model's own."""
    return {side: own[i] if given[i] is None else given[i] for i, side in enumerate(("min", "max"))}


def _with_bounds(names: Any, argument: str) -> dict[str, Bounds]:
    if not isinstance(names, Mapping):
        names = dict.fromkeys([names] if isinstance(names, str) else names or ())
    for name, bounds in names.items():
        if not (bounds is None or (isinstance(bounds, tuple | list) and len(bounds) == 2)):
            raise ModelError(f"In `{argument}`, {name!r} needs a pair (min, max) or None; got {bounds!r}.")
    return {
        name: (None, None) if bounds is None else (bounds[0], bounds[1]) for name, bounds in names.items()
    }
