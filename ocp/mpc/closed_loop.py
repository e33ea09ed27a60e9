"""A simulated plant, which need not be the model that a controller plans with."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.errors import ModelError, warn
from ocp.mpc.outlook import Outlook, with_events
from ocp.signals import Horizon
from ocp.simulation import Controller
from ocp.statement import ByName, Dae, Inputs, Model, Scenario, Signals, read_inputs
from ocp.support.checks import listing
from ocp.symbolic import Quantity


def plant_scenario(
    plant: Model,
    span: Horizon,
    inputs: Inputs | None,
    outlook: Outlook,
    parameters: ByName | None,
    start: ByName | None,
) -> tuple[Scenario, Signals]:
    """What the plant runs on, and those of its inputs that are its own. See `MPC.simulate`."""
    dae = Dae(plant)
    if dae.time_unit and span.unit and dae.time_unit != span.unit:
        raise ModelError(f"The plant counts time in {dae.time_unit!r}, and the problem in {span.unit!r}.")
    own = {variable.name for variable in dae.variables if variable.kind == "input" and not variable.slope_of}
    given = read_inputs(inputs, [v for v in dae.variables if v.kind in ("input", "control")], span)
    foreseen = {name: parts for name, parts in outlook.given.items() if name in own}
    signals = with_events(foreseen | given, outlook.events)
    scenario = Scenario(dae, replace(span, unit=span.unit or dae.time_unit), signals, dae.value)
    scenario = scenario.changed(parameters=parameters, start=start)
    if np.isin(dae.sources(dae.initial), dae.u).any():
        if lacking := [dae.names[index] for index in dae.x[np.isnan(scenario.values[dae.x])]]:
            raise ModelError(
                "The plant's initial equations depend on its controls, which in turn need its state. Give "
                f"{listing(lacking)} in `start`."
            )
        dae.initial = dae.initial[:0, :]
    return scenario, given


def sensors(measure: Controller | Mapping[Any, Quantity] | None, model: Dae, plant: Model) -> Controller:
    """A function from the time and the plant's values to what the controller sees."""
    if callable(measure):
        return measure
    if measure is None:
        states = [variable.name for variable in model.declared if variable.kind == "state"]
        measure = {name: name for name in states if name in plant}
        if unseen := [name for name in states if name not in measure]:
            warn(
                f"The plant has no {listing(unseen)}, so the controller's model estimates that. Say what is "
                "measured with measure={state: the plant's name}."
            )
    elif not isinstance(measure, Mapping):
        raise ModelError(
            f"`measure` must be a dictionary or a function of (time, values); got {measure!r:.60}."
        )
    return lambda time, values: {name: values[source] for name, source in measure.items()}
