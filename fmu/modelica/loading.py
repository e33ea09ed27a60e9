"""The steps from a Modelica file to a model."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from ocp.checks import spellchecked
from ocp.errors import ModelError
from ocp.fmu.modelica.assembly import Assembly
from ocp.fmu.modelica.compiler import Compiler
from ocp.fmu.modelica.elimination import Elimination
from ocp.fmu.modelica.matching import merge_tied_states
from ocp.fmu.modelica.parameters import by_entry, modifiers
from ocp.fmu.modelica.reading import Reader
from ocp.fmu.modelica.starts import Starts
from ocp.fmu.modelica.system import System
from ocp.fmu.selection import Selection
from ocp.model import Model

Path = str | os.PathLike[str]


@spellchecked
def load_modelica(
    path: Path,
    *,
    model: str | None = None,
    libraries: Path | Sequence[Path] = (),
    controls: Any = (),
    free: Any = (),
    parameters: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> Model:
    """Read a continuous Modelica model as an ordinary symbolic `Model`, whose clock is in seconds.

    `model` is the class's full name, needed if the file holds several. `libraries` are the folders or files
    of the packages that it uses. `controls` names the top-level inputs that the optimiser chooses, and `free`
    the parameters; each is a list of names or a dictionary of (min, max). `parameters` and `start` replace
    the model's values, and a start of None is free. `name` is by default the class's own.

    Every variable keeps its Modelica name, such as "wall.T[1]". Events, discrete variables, external
    functions and a higher index raise `ModelError`.
    """
    selection = Selection.parse(controls, free, parameters, start)
    compiler = Compiler(path, model, libraries)
    system, selection = _read(compiler, selection)
    merge_tied_states(system)
    elimination = Elimination(system)
    starts = Starts(system, elimination)
    selection.check(
        inputs=[scalar.name for scalar in system.of("input")],
        parameters=[scalar.name for scalar in system.of("parameter")],
        states=starts.states,
    )
    starts.settle(selection.start)
    name = compiler.name.rpartition(".")[2] if name is None else name
    return Assembly(name, system, elimination, starts, selection).model


def _read(compiler: Compiler, selection: Selection) -> tuple[System, Selection]:
    try:
        flat = compiler.flatten({})
        if written := modifiers(flat, selection.parameters):
            flat = compiler.flatten(written)
        flat.check_continuous()
        selection = by_entry(selection, flat, written)
        return Reader(flat, selection).system(), selection
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        # rumoca's format is not documented, so anything unexpected in it ends here.
        raise ModelError(
            f"{compiler.name!r} uses something that cannot be translated: rumoca's output for it is not "
            f"understood ({error!r:.100})."
        ) from error
