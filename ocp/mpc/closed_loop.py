"""Runs a controller on a simulated plant, which need not be the model that it plans with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.errors import ModelError, warn
from ocp.mpc.outlook import with_events
from ocp.signals import Horizon
from ocp.simulation import Simulation, run_controlled
from ocp.statement import Dae, Model, Scenario, named, read_inputs
from ocp.support.checks import listing

if TYPE_CHECKING:
    from ocp.mpc.controller import MPC


def close_loop(
    mpc: MPC,
    plant: Model,
    span: Horizon,
    inputs: Any,
    measure: Any,
    controls: Any,
    parameters: Any,
    start: Any,
) -> Simulation:
    """The arguments are those of `MPC.simulate`."""
    dae, outlook = Dae(plant), mpc._outlook
    if dae.time_unit and span.unit and dae.time_unit != span.unit:
        raise ModelError(f"The plant counts time in {dae.time_unit!r}, and the problem in {span.unit!r}.")
    own = {variable.name for variable in dae.variables if variable.kind == "input"}
    given = read_inputs(inputs, [v for v in dae.variables if v.kind in ("input", "control")], span)
    signals = with_events(
        {name: parts for name, parts in outlook.given.items() if name in own} | given, outlook.events
    )
    scenario = Scenario(dae, replace(span, unit=span.unit or dae.time_unit), signals, dae.value)
    scenario = scenario.changed(parameters=parameters, start=start)
    if np.isin(dae.sources(dae.initial), dae.u).any():
        if lacking := [dae.names[index] for index in dae.x[np.isnan(scenario.values[dae.x])]]:
            raise ModelError(
                "The plant's initial equations depend on its controls, which in turn need its state. Give "
                f"{listing(lacking)} in `start`."
            )
        dae.initial = dae.initial[:0, :]
    renamed, sensors = dict(named(controls, "controls")), measure
    for name in renamed:
        mpc._dae.indices(name, mpc._actuators, "a control")
    if measure is None:
        states = [variable.name for variable in mpc._dae.declared if variable.kind == "state"]
        sensors = {name: name for name in states if name in plant}
        if unseen := [name for name in states if name not in sensors]:
            warn(
                f"The plant has no {listing(unseen)}, so the controller's model estimates that. Say what is "
                "measured with measure={state: the plant's name}."
            )
    elif not (callable(measure) or isinstance(measure, Mapping)):
        raise ModelError(
            f"`measure` must be a dictionary or a function of (time, values); got {measure!r:.60}."
        )

    def controller(time: float, values: Mapping[Any, Any]) -> dict[Any, Any]:
        seen = (
            sensors(time, values)
            if callable(sensors)
            else {name: values[source] for name, source in sensors.items()}
        )
        return {renamed.get(name, name): value for name, value in mpc.step(time, seen).items()}

    mpc.reset()
    # What has passed counts as it was at the plant; what lies ahead stays as the controller expects it.
    outlook.observed = {
        name: parts for name, parts in given.items() if name in outlook.given or name in outlook.missing
    }
    try:
        run = run_controlled(scenario, controller, mpc._step)
    finally:
        outlook.observed = {}
    statuses = mpc.log["status"]
    if failed := int(statuses.isin(["old forecast", "previous plan", "fallback"]).sum()):
        warn(f"{failed} of {len(statuses)} steps had no fresh forecast or plan. The `log` says why.")
    return run
