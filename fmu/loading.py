"""Turns an FMU into a model."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import DataError, ModelError
from ocp.fmu.archive import Archive
from ocp.fmu.binary import provide_binary
from ocp.fmu.cosimulation import CoSimulation
from ocp.fmu.exchange import Exchange
from ocp.fmu.selection import Selection, overridden
from ocp.fmu.signature import REAL, Signature, Variable, attribute, check_value, numbers, size_of
from ocp.fmu.source import Source
from ocp.statement import Call, External, Model, declarations_of
from ocp.support.checks import Array, choice, number, spellchecked, vector, whole_number
from ocp.support.files import FilePath
from ocp.symbolic import TIME, stack

MOST_CORES = 256


@spellchecked
def load(
    path: FilePath,
    *,
    controls: str | Sequence[str] | Mapping[str, Any] = (),
    free: str | Sequence[str] | Mapping[str, Any] = (),
    parameters: Mapping[str, Any] | None = None,
    start: Mapping[str, Any] | None = None,
    outputs: Sequence[str] | None = None,
    name: str | None = None,
    interface: str | None = None,
    step_s: float | None = None,
    backend: str = "auto",
    cores: int = 1,
) -> Model:
    """An FMI 2 or FMI 3 FMU as a model, with its own names, units, bounds, start and clock.

    An FMU is native code that runs with your rights, so load only files that you trust.

    `controls` names the inputs to optimise, and `free` the parameters to optimise or calibrate: a list, or a
    dictionary of (min, max). Other inputs are known in advance. `parameters` and `start` replace values; a
    state's start of None is free. `outputs` names the variables to read, internal ones too; the default is
    the FMU's outputs.

    `interface` is "exchange" or "cosimulation", by default the first that the FMU has. `step_s` is the
    latter's communication step. `backend="fmpy"` rules out the FMU's own derivatives, for differences.

    With `cores` above 1, slow evaluations are shared among forked copies of this process. Leave it at 1 for
    an FMU that runs threads of its own, writes files or talks to another program.
    """
    selection = Selection.parse(controls, free, parameters, start)
    allows_own_slopes = choice(backend, "`backend`", ("auto", "fmpy")) == "auto"
    if whole_number(cores, "`cores`", 1, MOST_CORES) > 1 and not hasattr(os, "fork"):
        raise ModelError("`cores` must be 1 on this system, which cannot fork a process.")
    archive = Archive(path)
    stepped = is_stepped(archive, interface)
    if step_s is not None and not stepped:
        other = ', or pass interface="cosimulation"' if archive.description.coSimulation else ""
        raise ModelError(
            f"step_s is for Co-Simulation, and this FMU is loaded for Model Exchange. Drop it{other}."
        )
    signature = Signature(archive, stepped, outputs)
    selection, settings = _with_settings(selection, signature)
    source = Source(archive, signature, stepped, settings)
    provide_binary(archive, source.interface.modelIdentifier)

    at, lower, upper = _arguments(signature, selection)
    external: External
    if stepped:
        external = CoSimulation(source, None if step_s is None else number(step_s, "step_s", above=0))
    else:
        external = Exchange(source, (lower, upper), allows_own_slopes)
    external.cores = int(cores)
    clocks = [attribute(v, "unit") for v in signature.variables.values() if v.causality == "independent"]
    unit = clocks[0] if clocks and clocks[0] else "s"
    model = Model(name or archive.description.modelName.rpartition(".")[2], time_unit=unit)
    _declare(model, signature, selection, external, at, outputs_are_named=outputs is not None)
    return model


def is_stepped(archive: Archive, interface: str | None) -> bool:
    """Whether the FMU is to run as Co-Simulation."""
    description = archive.description
    offered = {"exchange": description.modelExchange, "cosimulation": description.coSimulation}
    wanted = list(offered) if interface is None else [choice(interface, "`interface`", offered)]
    if not (found := [kind for kind in wanted if offered[kind]]):
        raise DataError(f"{archive.path.name} does not offer the interface {' or '.join(map(repr, wanted))}.")
    return found[0] == "cosimulation"


def _with_settings(selection: Selection, signature: Signature) -> tuple[Selection, dict[str, Any]]:
    """Check the selection, and split off the values of what the model will have no symbol for."""
    # Other tools set start values and parameters alike.
    startable = {*signature.inner, *(variable.name for variable in signature.states)}
    start = {key: value for key, value in selection.parameters.items() if key in startable} | selection.start
    parameters = {key: value for key, value in selection.parameters.items() if key not in startable}
    selection = replace(selection, parameters=parameters, start=start)
    selection.check(
        inputs=[v.name for v in signature.inputs], parameters=signature.settable, states=startable
    )
    for key in (*selection.controls, *selection.free):
        if (kind := signature.variables[key].type) not in REAL:
            raise ModelError(f"{key!r} is of type {kind}, and only a real variable can be optimised.")
    if not signature.width:
        raise ModelError("The FMU has neither states nor outputs. Name variables to read in `outputs`.")
    settings = {key: value for key, value in parameters.items() if signature.settable[key].type not in REAL}
    settings |= {key: value for key, value in start.items() if key in signature.inner}
    for key, value in settings.items():
        if value is None and key in start:
            raise ModelError(f"The start of {key!r} cannot be free: only a state of Model Exchange has one.")
        check_value(signature.variables[key], value)
    return selection, settings


def _arguments(signature: Signature, selection: Selection) -> tuple[Array, Array, Array]:
    """The arguments' start values with the user's parameters, and their bounds."""
    at, lower, upper = signature.start.copy(), signature.lower.copy(), signature.upper.copy()
    for key, value in selection.parameters.items():
        if (variable := signature.settable[key]).type in REAL:
            place = signature.place(variable)
            at[place] = vector(value, len(place), f"The value of {key!r}")
            if (at[place] < lower[place]).any() or (at[place] > upper[place]).any():
                raise ModelError(
                    f"{key!r} = {value} is outside the FMU's range, "
                    f"{lower[place[0]]:g} to {upper[place[0]]:g}."
                )
    for key, bounds in (selection.controls | selection.free).items():
        place = signature.place(signature.variables[key])
        for side, bound in zip((lower, upper), bounds, strict=True):
            if bound is not None and not isinstance(bound, ca.SX):
                side[place] = vector(bound, len(place), f"A bound of {key!r}", finite=False)
    return at, lower, upper


def _declare(
    model: Model,
    signature: Signature,
    selection: Selection,
    external: External,
    at: Array,
    outputs_are_named: bool,
) -> None:
    def options(variable: Variable, given: tuple[Any, Any] = (None, None)) -> dict[str, Any]:
        nominal = numbers(variable, "nominal", 1.0)
        own = numbers(variable, "min", -np.inf), numbers(variable, "max", np.inf)
        # Tools write a nominal of 1 where the modeller gave none.
        return overridden(own, given) | {
            "nominal": nominal if (nominal != 1).all() and nominal.all() else None,
            "unit": attribute(variable, "unit") or "",
        }

    symbols: list[ca.SX] = []
    for variable in signature.arguments:
        key, size, values = variable.name, size_of([variable]), at[signature.place(variable)]
        if len(symbols) < len(signature.states):
            # Unless it is given, this start only stands in for the one that the FMU will compute.
            first = selection.start.get(key, values)
            guess = values if first is None else None
            symbols.append(model.state(key, start=first, guess=guess, size=size, **options(variable)))
        elif key in selection.controls:
            symbols.append(model.control(key, size=size, **options(variable, selection.controls[key])))
        elif variable.causality == "input":
            symbols.append(model.input(key, size=size, unit=attribute(variable, "unit") or ""))
        elif key in selection.free:
            symbols.append(model.parameter(key, values, free=True, **options(variable, selection.free[key])))
        else:
            symbols.append(model.parameter(key, values, unit=attribute(variable, "unit") or ""))
    # Outputs are variables, so that a simulation records them in the mode that held at the time.
    outputs = [model.algebraic(v.name, size=size_of([v]), **options(v)) for v in signature.outputs]
    states = [declarations_of(model).variables[variable.name] for variable in signature.states]
    is_own = np.array([state.name not in selection.start for state in states], dtype=bool)
    call = Call(
        name="",
        external=external,
        arguments=stack([TIME, *symbols]),
        states=stack(state.symbol for state in states),
        rates=stack(state.rate for state in states),
        outputs=stack(outputs),
        own_starts=np.repeat(is_own, [state.size for state in states]),
        optional=signature.discrete_results[size_of(signature.states) :] & (not outputs_are_named),
    )
    declarations_of(model).externals.append(call)
