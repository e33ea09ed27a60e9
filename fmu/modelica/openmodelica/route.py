"""Reads a model through OpenModelica, with the user's parameter values in it."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.errors import ModelError, warn
from ocp.fmu.modelica.modifiers import by_entry, modified_class
from ocp.fmu.modelica.openmodelica import syntax as s
from ocp.fmu.modelica.openmodelica.compiler import Compiler
from ocp.fmu.modelica.openmodelica.parser import parse
from ocp.fmu.modelica.openmodelica.reading import entry_names, is_tunable
from ocp.fmu.modelica.openmodelica.record_modifiers import restore_record_modifiers
from ocp.fmu.modelica.openmodelica.translation import translate
from ocp.fmu.modelica.source import CLASS_NAME, Source
from ocp.fmu.modelica.system import System
from ocp.fmu.selection import Selection
from ocp.support.checks import listing
from ocp.symbolic import symbols_in


def read_with_openmodelica(
    source: Source, model: str | None, selection: Selection
) -> tuple[System, Selection]:
    """The system, and the selection by the names of its scalars."""
    name = source.chosen(model)
    compiler = Compiler(source, name)
    flat, written = _flattened(compiler, name, selection)
    restore_record_modifiers(flat, source, compiler.libraries)
    declared = {entry: d for d in flat.model.declarations for entry in entry_names(d)}
    left = {key: value for key, value in selection.parameters.items() if key not in written}
    selection = by_entry(replace(selection, parameters=left), _arrays(declared))
    for key in [*selection.free, *selection.parameters]:
        if key in declared and "parameter" in declared[key].prefixes and not is_tunable(declared[key]):
            raise ModelError(
                f"The parameter {key!r} is final, or is built into the equations by the compiler. So it "
                "cannot be free, and can be set only as a whole and outside arrays of components."
            )
    try:
        system = translate(flat, selection, compiler.resources, source.code)
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        # The flat text follows no standard, so anything unexpected in it ends here.
        raise ModelError(
            f"{name!r} uses something that cannot be translated: OpenModelica's flat text for it is not "
            f"understood ({error!r:.100}). Export the model as an FMU and read that with ocp.fmu.load."
        ) from error
    _warn_of_unset(system, compiler.unset, selection)
    return system, selection


def _warn_of_unset(system: System, unset: set[str], selection: Selection) -> None:
    """A library has many such parameters that are switched off, and so do not matter."""
    used, given = symbols_in(system.everything()), {*selection.parameters, *selection.free}
    needed = [s for s in system.of("parameter", "bound") if s.kind == "bound" or s.key in used]
    names = [s.name for s in needed if re.sub(r"\[[^\]]*\]", "", s.name) in unset and s.name not in given]
    if names:
        warn(f"The parameter {listing(names)} has no value, so its start value is used.")


def _flattened(compiler: Compiler, name: str, selection: Selection) -> tuple[s.FlatModel, set[str]]:
    """The flat model, and the parameters that had to be written into its text."""
    given = {key: value for key, value in selection.parameters.items() if CLASS_NAME.fullmatch(str(key))}
    try:
        flat = parse(compiler.flatten())
    except ModelError:
        if not given:
            raise
        # It may lack a size that the user gives.
        worded = {key: value for key, value in given.items() if np.asarray(value).dtype.kind in "UO"}
        texts = [key for key, value in worded.items() if not _is_literal(value)]
        return parse(compiler.flatten(modified_class(name, given, texts))), set(given)
    declared = flat.model.having("parameter")
    wholes = {d.name.rpartition("[")[0] if d.name.endswith("]") else d.name: d for d in declared}
    # A parameter that is not declared may be an empty array, or lie in a component that is switched off.
    is_shaping = any(key in wholes and not is_tunable(wholes[key]) for key in given)
    if not is_shaping and not any(np.ndim(given[key]) and not _fits(flat, key, given[key]) for key in given):
        return flat, set()
    is_kept = {key: key in wholes and not np.ndim(given[key]) and is_tunable(wholes[key]) for key in given}
    written = {key: value for key, value in given.items() if not is_kept[key]}
    texts = [key for key in written if key in wholes and wholes[key].type == "String"]
    return parse(compiler.flatten(modified_class(name, written, texts))), set(written)


def _is_literal(value: object) -> bool:
    """Whether a text looks like an enumeration's full name rather than like a file's."""
    return isinstance(value, str) and value.count(".") > 1 and bool(CLASS_NAME.fullmatch(value))


def _fits(flat: s.FlatModel, name: str, value: Any) -> bool:
    """Whether values have the size of their array, which may otherwise take its size from them."""
    entries = [entry for d in flat.model.declarations if d.name.startswith(name) for entry in entry_names(d)]
    found = _arrays(entries).get(name)
    return found is not None and found.shape == np.shape(value)


def _arrays(entries: dict[str, s.Declaration] | list[str]) -> dict[str, np.ndarray]:
    """The names of each array's entries, in its shape."""
    groups = defaultdict(list)
    for entry in entries:
        whole, _, at = entry.removesuffix("]").rpartition("[")
        if entry.endswith("]"):
            groups[whole].append((entry, at.split(",")))
    return {
        whole: np.array([entry for entry, _ in found], dtype=object).reshape(
            [len(set(axis)) for axis in zip(*(at for _, at in found), strict=True)]
        )
        for whole, found in groups.items()
    }
