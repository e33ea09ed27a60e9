"""Sorts a model's parameters into those that can change after loading and those that shape its equations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.errors import ModelError
from ocp.fmu.modelica.flat import Flat
from ocp.fmu.modelica.forwarding import forwarded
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
    if not any(name in shaping for name in parameters):
        return {}
    # An array's size may depend on a structural parameter, so both must change at once.
    arrays = {variable["name"] for variable in flat.variables if flat.shape(variable)}
    return {
        name: value
        for name, value in parameters.items()
        if "[" not in str(name) and (name in shaping or (name in arrays and np.ndim(value) > 0))
    }


def by_entry(selection: Selection, flat: Flat, written: Mapping[str, Any]) -> Selection:
    """The selection with each array's name replaced by its entries', and without what is `written`."""
    variables = {variable["name"]: variable for variable in flat.variables}
    shaping = structural(flat)
    values = {name: value for name, value in selection.parameters.items() if name not in shaping & {*written}}

    def expanded(given: Mapping[str, Any], split: bool) -> dict[str, Any]:
        result = {}
        for name, value in given.items():
            if name not in variables or not (shape := flat.shape(variables[name])):
                result[name] = value
                continue
            names, parts = flat.entry_names(variables[name]), np.array(value, dtype=object)
            if split and parts.shape not in ((), shape):
                raise ModelError(f"{name!r} has the size {list(shape)}; got values of {list(parts.shape)}.")
            result |= dict(
                zip(names, parts.flat if split and parts.ndim else [value] * len(names), strict=True)
            )
        return result

    result = replace(
        selection,
        controls=expanded(selection.controls, False),
        free=expanded(selection.free, False),
        parameters=expanded(values, True),
        start=expanded(selection.start, True),
    )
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
