"""The feedback law that dynamic programming finds on the way."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocp.errors import ModelError
from ocp.methods.dynamic.values import Values
from ocp.methods.stepping.stages import Stages
from ocp.support.checks import listing, vector


class Policy:
    """A controller: `policy(time, values)` gives the controls, by name, for the step that holds `time`.

    `values` holds each state by name. Where no control keeps to the limits, it gives the one that misses
    them least.
    """

    def __init__(self, stages: Stages, values: Values, parameters: np.ndarray) -> None:
        self._stages, self._values, self._parameters = stages, values, parameters

    def __call__(self, time: Any, values: Mapping[Any, Any]) -> dict[str, Any]:
        dae, horizon, steps = self._stages.dae, self._stages.scenario.horizon, self._stages.timeline.steps
        clock = horizon.within(horizon.placed(time), "The time given to the policy")[0]
        step = min(int(np.searchsorted(steps, clock + horizon.leeway)) - 1, len(steps) - 2)
        states = [variable for variable in dae.variables if variable.kind == "state"]
        if missing := [v.name for v in states if not isinstance(values, Mapping) or v.name not in values]:
            raise ModelError(f"The policy needs a dictionary that holds the state {listing(missing)}.")
        parts = [vector(values[v.name], v.size, f"The value of {v.name!r}") for v in states]
        with np.errstate(all="ignore"):
            best = self._values.best_controls(step, np.concatenate([*parts, self._parameters]))
        return dae.by_name(dae.u, best)
