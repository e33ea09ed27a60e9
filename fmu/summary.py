"""What `ocp fmu FILE` prints."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from typing import ClassVar

from ocp.errors import DataError, Error
from ocp.fmu.archive import Archive
from ocp.fmu.exchange import Exchange
from ocp.fmu.handle import Handle
from ocp.fmu.loading import is_stepped, load
from ocp.fmu.messages import Log
from ocp.fmu.part import Part
from ocp.fmu.signature import REAL, Signature, Variable, attribute
from ocp.statement import NO_BOUND, declarations_of
from ocp.support.files import FilePath

# With the title and the verdict, a screen of 40 lines holds so many rows.
MOST_ROWS = 24
ROLES = ("input", "output", "state", "parameter")  # in the order in which they get room


@dataclass(frozen=True)
class Summary:
    """`error` is why the FMU cannot be loaded, if it cannot."""

    HEADERS: ClassVar = ("Name", "Role", "Unit", "Start", "Min", "Max")

    title: str
    rows: list[list[str]]
    verdict: list[str]
    error: Error | None = None


def summarise(path: FilePath, everything: bool = False) -> Summary:
    """List an FMU's variables, all of them with `everything`, and try to load it, which runs its code.

    The result has a `title`, `rows` of text under its `HEADERS`, the sentences of a `verdict`, and `error`.
    """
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
        own = [v.name for v in signature.variables.values() if v.causality == role and v.alias is None]
        roles |= {name: role for name in own if name not in roles}
    internal = [name for name in signature.variables if name not in roles]
    roles |= dict.fromkeys(internal, "internal")
    shown = roles if everything else _fitting(roles)
    rows = [_row(signature.variables[name], role) for name, role in shown.items()]
    hidden = Counter(role for name, role in roles.items() if name not in shown)
    counts = [
        f"{hidden[role]} {'more ' * (role in shown.values())}{_plural(role, hidden[role])}" for role in hidden
    ]
    verdict = [f"--all also lists {', '.join(counts)}."] if hidden else []
    readable = [name for name in internal if signature.variables[name].type in REAL][:1]
    try:
        model = load(path, outputs=None if signature.width else readable)
        external = declarations_of(model).externals[0].external
        assert isinstance(external, Part)
        _instantiate(external)
    except Error as error:
        return Summary(title, rows, [*verdict, "It cannot be used here."], error)

    if isinstance(external, Exchange):
        slopes = "its own derivatives, if they agree with differences"
        if external.why_differences:
            slopes = f"differences, because {external.why_differences}"
        verdict.append(f"It can be optimised by collocation (ocp.Radau), with {slopes}.")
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
        has_parameters = any(variable.type in REAL for variable in signature.settable.values())
        advice = "; its parameters can be optimised or calibrated with free=" * has_parameters
        verdict.append(f"It has no real input to use as a control{advice}.")
    return Summary(title, rows, verdict)


def _fitting(roles: dict[str, str]) -> dict[str, str]:
    """As many variables as fit a screen. The roles take turns, so that none crowds out another."""
    each = [[name for name, own in roles.items() if own == role] for role in ROLES]
    in_turns = [name for turn in zip_longest(*each) for name in turn if name is not None]
    chosen = set(in_turns[:MOST_ROWS])
    return {name: role for name, role in roles.items() if name in chosen}


def _plural(role: str, count: int) -> str:
    noun = "internal variable" if role == "internal" else role
    return noun if count == 1 else f"{noun}s"


def _instantiate(part: Part) -> None:
    """This shows a missing licence or tool. Initialising would need inputs, which only the user knows."""
    log = Log()
    try:
        Handle(part.source, log).end()
    except Exception as error:  # FMPy raises plain exceptions
        log.note_failure()
        raise DataError(f"{part.source.name} cannot be instantiated: {log.last_words or error}") from None


def _row(variable: Variable, role: str) -> list[str]:
    def shown(name: str) -> str:
        text = attribute(variable, name)
        try:
            return f"{float(text):g}" if abs(float(text)) < NO_BOUND else ""
        except (TypeError, ValueError):
            return "" if text is None else str(text)[:20]

    notes = [role] if variable.type in REAL else [role, variable.type]
    if variable.shape:
        notes.append(str(list(variable.shape)))
    unit = attribute(variable, "unit") or ""
    return [variable.name, " ".join(notes), unit, shown("start"), shown("min"), shown("max")]
