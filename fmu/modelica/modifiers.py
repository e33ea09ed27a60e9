"""Writes the user's parameter values as Modelica, for those that only the compiler can change."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.errors import ModelError
from ocp.fmu.modelica.source import CLASS_NAME
from ocp.fmu.selection import Selection
from ocp.support.checks import is_number

MODIFIED = "ModifiedByOcp"


def modified_class(model: str, values: Mapping[str, Any], texts: Collection[str] = ()) -> str:
    """The class `MODIFIED`. A value whose name is among `texts` is a string, and another text a literal."""
    literals = {name: _literal(name, value, name in texts) for name, value in values.items()}
    for name in literals:
        if not (isinstance(name, str) and CLASS_NAME.fullmatch(name)):
            raise ModelError(
                f"The parameter {name!r} can be set only as a whole, and outside arrays of components."
            )
    changes = ", ".join(f"{name} = {literal}" for name, literal in literals.items())
    return f"model {MODIFIED} extends {model}({changes}); end {MODIFIED};"


def as_string(text: str) -> str:
    """A Modelica string literal."""
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def by_entry(selection: Selection, arrays: Mapping[str, np.ndarray]) -> Selection:
    """The selection with each array's name replaced by its entries'. `arrays` has these, in their shape."""

    def expanded(given: Mapping[str, Any], split: bool) -> dict[str, Any]:
        result = {}
        for name, value in given.items():
            if name not in arrays:
                result[name] = value
                continue
            names, parts = arrays[name], np.array(value, dtype=object)
            if split and parts.shape not in ((), names.shape):
                raise ModelError(
                    f"{name!r} has the size {list(names.shape)}; got values of {list(parts.shape)}."
                )
            values = parts.flat if split and parts.ndim else [value] * names.size
            result |= dict(zip(names.ravel().tolist(), values, strict=True))
        return result

    return replace(
        selection,
        controls=expanded(selection.controls, False),
        free=expanded(selection.free, False),
        parameters=expanded(selection.parameters, True),
        start=expanded(selection.start, True),
    )


def _literal(name: str, value: Any, is_text: bool) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return "{" + ", ".join(_literal(name, entry, is_text) for entry in value) + "}"
    if is_text and isinstance(value, str | os.PathLike):
        return as_string(os.fspath(value))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**31:
        return str(int(value))  # which suits an Integer too
    is_literal = isinstance(value, str) and "." in value and CLASS_NAME.fullmatch(value)
    if is_literal or (is_number(value) and np.isfinite(value)):
        return str(value)
    raise ModelError(
        f"The value of {name!r} must be a number, True or False, an enumeration's full name or a list of "
        f"these; got {value!r:.60}."
    )
