"""Sorts a model's parameters into those that can change after loading and those that shape its equations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.errors import ModelError
from ocp.fmu.modelica.modifiers import by_entry
from ocp.fmu.modelica.rumoca.flat import Flat
from ocp.fmu.modelica.rumoca.forwarding import forwarded
from ocp.fmu.selection import Selection


def structural(flat: Flat) -> set[str]:
    """The parameters whose value rumoca may have built into the equations."""
    frozen = forwarded(flat)[1]
    return {
        variable["name"]
        for index, variable in enumerate(flat.variables)
        if variable["role"] == "parameter"
        and (index in frozen or variable["attributes"]["evaluable"] or flat.type(variable) != "real")
    }


def modifiers(flat: Flat, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The user's values that must be written into the text, if any is structural."""
    shaping = structural(flat)
    # Any of them may decide, through others, whether a component exists or how long a loop is.
    deciding = {variable["name"] for variable in flat.variables if variable["attributes"]["is_tunable"]}
    shaping |= deciding if any(map(flat.is_decisive, flat.variables)) else set()
    if not any(name in shaping for name in parameters):
        return {}
    # An array's size may depend on a structural parameter, so both must change at once.
    arrays = {variable["name"] for variable in flat.variables if flat.shape(variable)}
    return {
        name: value
        for name, value in parameters.items()
        if "[" not in str(name) and (name in shaping or (name in arrays and np.ndim(value) > 0))
    }


def selected(selection: Selection, flat: Flat, written: Mapping[str, Any]) -> Selection:
    """The selection by the names of scalars, and without what is `written`."""
    shaping = structural(flat)
    values = {name: value for name, value in selection.parameters.items() if name not in shaping & {*written}}
    arrays = {
        variable["name"]: np.array(flat.entry_names(variable), dtype=object).reshape(flat.shape(variable))
        for variable in flat.variables
        if flat.shape(variable)
    }
    result = by_entry(replace(selection, parameters=values), arrays)
    for variable in flat.variables:
        for name in {*flat.entry_names(variable)} & {*result.free, *result.parameters}:
            if variable["name"] in shaping:
                raise ModelError(
                    f"The parameter {name!r} is built into the equations, so it cannot be free, and can be "
                    "set only as a whole and outside arrays of components."
                )
            if variable["role"] == "parameter" and not variable["attributes"]["is_tunable"]:
                raise ModelError(
                    f"The parameter {name!r} is final or evaluated. Change those it is bound to."
                )
    return result
