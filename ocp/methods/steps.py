"""Reads the steps over which a method holds its controls."""

from collections.abc import Iterable
from typing import Any, TypeAlias

from ocp.errors import ModelError
from ocp.methods.mesh import boundaries
from ocp.signals import Duration, Horizon, Time, length_of, merge_times
from ocp.statement import Formulation, Scenario
from ocp.support.checks import Array, is_number, number, whole_number

Steps: TypeAlias = int | Duration | Iterable[Time]
"""A count, a duration such as "15min", or the boundaries: fractions from 0 to 1, or times."""
MOST_STEPS = 200_000
ROUND_STEPS_S = (60, 120, 300, 600, 900, 1800, 3600)
STEPS_PER_PERIOD = 24


def read_steps(steps: Any) -> Any:
    """Check a method's `steps`: a count, a duration, a list of boundaries or None."""
    if is_number(steps) or isinstance(steps, bool):
        return whole_number(steps, "`steps`, if it is a count,", 1, MOST_STEPS)
    if isinstance(steps, Iterable) and not isinstance(steps, str):
        steps = list(steps)
        whole_number(len(steps), "The count of step boundaries", 2, MOST_STEPS)
    elif steps is not None:
        number(length_of(steps, "s"), "The length of a step, in seconds,", above=0)
    return steps


def step_edges(steps: Any, usual: int, formulation: Formulation, scenario: Scenario) -> Array:
    """The steps that were asked for. By default about the `usual` count, and one at each input's jump."""
    horizon = scenario.horizon
    if isinstance(steps, list):
        return boundaries(steps, horizon, "Step")
    if steps is not None:
        return _even(horizon, spacing(steps, horizon.length, horizon.unit) or 0)
    if formulation.setpoints:
        shortest = min(rule.period for rule in formulation.setpoints.values())
        return _even(horizon, min(shortest, horizon.length) / STEPS_PER_PERIOD)
    length = horizon.length / usual
    if horizon.unit == "s" and horizon.length >= 3600:
        length = next((seconds for seconds in ROUND_STEPS_S if seconds >= length), ROUND_STEPS_S[-1])
    return merge_times(horizon.start, horizon.end, scenario.jumps, _even(horizon, length))


def spacing(steps: Any, length: float, unit: str) -> float | None:
    """The length of a step, from a count over this length or from a duration."""
    if isinstance(steps, list):
        raise ModelError("In MPC the window moves, so a method takes no list of boundaries.")
    if steps is None:
        return None
    return length / steps if is_number(steps) else length_of(steps, unit)


def _even(horizon: Horizon, length: float) -> Array:
    if (count := horizon.length / length) > MOST_STEPS + 0.5:
        raise ModelError(f"That makes {count:,.0f} steps, and the limit is {MOST_STEPS:,}. Use longer ones.")
    return horizon.even_edges(length)
