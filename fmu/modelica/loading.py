"""The steps from a Modelica file to a model."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from ocp.errors import ModelError
from ocp.fmu.modelica.assembly import Assembly
from ocp.fmu.modelica.elimination import Elimination
from ocp.fmu.modelica.homotopy import resolve_homotopy
from ocp.fmu.modelica.libraries import needed_libraries
from ocp.fmu.modelica.matching import merge_tied_states
from ocp.fmu.modelica.openmodelica.compiler import INSTALL, find_omc
from ocp.fmu.modelica.openmodelica.route import read_with_openmodelica
from ocp.fmu.modelica.rumoca.route import read_with_rumoca
from ocp.fmu.modelica.source import Source
from ocp.fmu.modelica.starts import Starts
from ocp.fmu.modelica.system import System
from ocp.fmu.selection import Selection
from ocp.statement import Model
from ocp.support.checks import spellchecked, suggestion

Path = str | os.PathLike[str]
BUILDING_LIBRARIES = ("IBPSA", "Buildings", "AixLib", "IDEAS", "BuildingSystems")
ROUTES = {"rumoca": read_with_rumoca, "openmodelica": read_with_openmodelica}


class Sorted(NamedTuple):
    """What a compiler gave, solved as far as it can be."""

    system: System
    elimination: Elimination
    selection: Selection


@spellchecked
def load_modelica(
    path: Path,
    *,
    model: str | None = None,
    libraries: Path | Sequence[Path] = (),
    controls: str | Sequence[str] | Mapping[str, Any] = (),
    free: str | Sequence[str] | Mapping[str, Any] = (),
    parameters: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    name: str | None = None,
    compiler: Literal["auto", "rumoca", "openmodelica"] = "auto",
) -> Model:
    """Read a continuous Modelica model as an ordinary symbolic `Model`, whose clock is in seconds.

    `model` is the class's full name, needed if the file holds several. `libraries` are the folders or files
    of the packages that it uses. `controls` names the top-level inputs that the optimiser chooses, and `free`
    the parameters; each is a list of names or a dictionary of (min, max). `parameters` and `start` replace
    the model's values, and a start of None is free. `name` is by default the class's own.

    `compiler` flattens the text. "auto" takes rumoca, and OpenModelica's `omc` where rumoca cannot do the
    job, as with the building libraries.

    Every variable keeps its Modelica name, such as "wall.T[1]". What has no place among continuous equations,
    such as an event on a state or external code, raises `ModelError`.
    """
    if compiler not in ("auto", *ROUTES):
        raise ModelError(f"There is no compiler {compiler!r:.60}. {suggestion(compiler, ['auto', *ROUTES])}")
    selection = Selection.parse(controls, free, parameters, start)
    source = Source.read(path, libraries)
    if compiler == "auto":
        system, elimination, selection = _sorted_by_either(source, model, selection)
    else:
        system, elimination, selection = _sorted(compiler, source, model, selection)
    starts = Starts(system, elimination)
    inputs = [scalar.name for scalar in system.of("input")]
    tunable = [scalar.name for scalar in system.of("parameter")] + system.frozen
    selection.check(inputs=inputs, parameters=tunable, states=starts.startable(selection.start))
    starts.settle(selection.start)
    resolve_homotopy(system, elimination, starts)
    name = source.chosen(model).rpartition(".")[2] if name is None else name
    return Assembly(name, system, elimination, starts, selection).model


def _sorted(compiler: str, source: Source, model: str | None, selection: Selection) -> Sorted:
    system, selection = ROUTES[compiler](source, model, selection)
    merge_tied_states(system)
    return Sorted(system, Elimination(system), selection)


def _sorted_by_either(source: Source, model: str | None, selection: Selection) -> Sorted:
    has_omc, is_clear = find_omc() is not None, model is not None or len(source.models) == 1
    compilers = ["rumoca", "openmodelica"] if has_omc and is_clear else ["rumoca"]
    if len(compilers) > 1 and _is_beyond_rumoca(source, source.chosen(model)):
        compilers = ["openmodelica"]
    refusals = []
    for compiler in compilers:
        try:
            return _sorted(compiler, source, model, selection)
        except ModelError as error:
            refusals.append(str(error))
    if is_clear and not has_omc:
        raise ModelError(
            f"{refusals[0]}\nIf the Modelica is right, OpenModelica may take it, as it does the building "
            f"libraries. Its compiler is used once `omc` is on the PATH. Install it with: {INSTALL}"
        )
    if refusals[0] == refusals[-1]:
        raise ModelError(refusals[0])
    raise ModelError(f"{refusals[1]}\nrumoca, which was tried first, gave: {refusals[0]}")


def _is_beyond_rumoca(source: Source, model: str) -> bool:
    """rumoca takes a minute to fail on the building libraries and on fluids."""
    if re.search(r"\bModelica\.(Fluid|Media)\b", f"{source.code} {model}"):
        return True
    return any(
        name in BUILDING_LIBRARIES for library in needed_libraries(source, model) for name in library.names
    )
