"""What `ocp fmu FILE` prints."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ocp.errors import Error
from ocp.fmu.archive import Archive
from ocp.fmu.exchange import Exchange
from ocp.fmu.loading import is_stepped, load
from ocp.fmu.signature import REAL, Signature, Variable, attribute
from ocp.model import NO_BOUND

HEADERS = ["Name", "Role", "Unit", "Start", "Min", "Max"]


@dataclass(frozen=True)
class Summary:
    """`error` is why the FMU cannot be loaded, if it cannot."""

    title: str
    rows: list[list[str]]
    verdict: list[str]
    error: Error | None = None


def summarise(path: Path, everything: bool) -> Summary:
    """List an FMU's variables, internal ones too with `everything`, and try to load it."""
    archive = Archive(path)
    description, stepped = archive.description, is_stepped(archive, None)
    signature = Signature(archive, stepped, None)
    kinds = ["Model Exchange"] * bool(description.modelExchange) + ["Co-Simulation"] * bool(
        description.coSimulation
    )
    title = (
        f"{description.modelName}: FMI {description.fmiVersion}, {' and '.join(kinds)}, "
        f"from {description.generationTool or 'an unnamed tool'}"
    )
    roles = {v.name: "state" for v in signature.states}
    for role in ("input", "output", "parameter"):
        roles |= {
            v.name: role
            for v in signature.variables.values()
            if v.causality == role and v.alias is None and v.name not in roles
        }
    internal = [name for name in signature.variables if name not in roles]
    roles |= dict.fromkeys(internal if everything else [], "internal")
    rows = [_row(signature.variables[name], role) for name, role in roles.items()]
    verdict = (
        [f"{len(internal)} internal variables are listed with --all."] if internal and not everything else []
    )
    readable = [name for name in internal if signature.variables[name].type in REAL][:1]
    try:
        external = load(path, outputs=None if signature.width else readable)._declared.externals[0].external
    except Error as error:
        return Summary(title, rows, [*verdict, "It cannot be used here."], error)

    if isinstance(external, Exchange):
        route = (
            f"FMPy, with differences, because {external.why_not_native}"
            if external.why_not_native
            else "CasADi's interface, whose derivatives agree with differences"
        )
        verdict.append(f"It can be optimised by collocation (ocp.Radau), through {route}.")
        if external.has_events:
            verdict.append(
                "It has events: a plan that meets one may not be the best, "
                "and verify() reports each with its time."
            )
    else:
        verdict.append(
            "It can be simulated, and optimised only by shooting (ocp.Shooting), which is slow. "
            "Export it for Model Exchange if you can."
        )
    if not any(variable.type in REAL for variable in signature.inputs):
        verdict.append(
            "It has no real input to use as a control; "
            "its parameters can be optimised or calibrated with free=."
        )
    return Summary(title, rows, verdict)


def _row(variable: Variable, role: str) -> list[str]:
    def shown(name: str) -> str:
        text = attribute(variable, name)
        try:
            return f"{float(text):g}" if abs(float(text)) < NO_BOUND else ""
        except (TypeError, ValueError):
            return "" if text is None else str(text)[:20]

    notes = [
        role,
        *[variable.type] * (variable.type not in REAL),
        *[str(list(variable.shape or ()))] * bool(variable.shape),
    ]
    return [
        variable.name,
        " ".join(notes),
        attribute(variable, "unit") or "",
        shown("start"),
        shown("min"),
        shown("max"),
    ]
