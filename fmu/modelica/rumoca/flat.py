"""Reads rumoca's tables of a flattened model, and refuses what has no place in a continuous one."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ocp.errors import ModelError
from ocp.fmu.modelica.operators import SAME_IN_CASADI
from ocp.fmu.modelica.rumoca.rewriting import CONDITION
from ocp.fmu.modelica.system import scalar_names

Json = Any
# After a div, mod or rem outside a function, this many nodes for its events are numbered but not written.
UNWRITTEN = 6
READ = {
    *("variables", "functions", "domains", "expressions", "value_types", "conditions", "event_actions"),
    *("continuous_equation_operations", "initialization_equation_operations", "discrete_value_owners"),
}
# These only describe types, or tell a simulator where the conditions in the equations switch.
NOT_NEEDED = {
    *("predefined_string_declaration", "flat_type_ids", "value_type_provenance"),
    *("relations", "roots", "structured_roots", "time_events"),
}
CONSTRUCTS = {
    "clocks": "sample() or a clock",
    "delays": "delay()",
    "terminals": "terminal()",
    "previous_values": "previous()",
    "initial_parameter_values": "a parameter assigned in an initial algorithm",
    "discrete_real_equations": "a when-clause",
    "model_event_transactions": "a when-statement",
}


class Node(NamedTuple):
    """One operation of an expression; `parts` are its operands or its subscripts."""

    kind: str
    fields: Json
    parts: list[Json]
    provenance: Json


def tagged(value: Json) -> tuple[str, Json]:
    """The tag and the contents of one of rumoca's alternatives."""
    if isinstance(value, str):
        return value, None
    ((tag, contents),) = value.items()
    return tag, contents


class Flat:
    """A flattened model. `text` is that of the user's own file, and `initial_asserts` are places in it.

    `copied` has the last names of the parameters, and then of the records, that rumoca may have copied.
    """

    def __init__(
        self, document: Json, text: str, initial_asserts: list[Json], copied: list[list[str]]
    ) -> None:
        self._copied, self._copied_records = map(set, copied)
        self.initial_asserts = initial_asserts
        self.tables = document["storage"]
        self.variables: list[Json] = self.tables["variables"]
        self.files = {key: (name, source) for key, name, source in document["source_map"]["files"]}
        self.own_files = {key for key, (_, source) in self.files.items() if source == text}
        self.nodes = dict(_numbered(self.tables["expressions"]))
        # The expressions of the Booleans and Integers that no when-clause assigns.
        self.definitions: dict[int, int] = {
            target: value["value"]
            for owner in self.tables["discrete_value_owners"]
            if [branch["activation"] for branch in owner["branches"]] == ["always"]
            and (owner["structure"] is None or owner["structure"]["scalar_view"] == "RowMajorProjection")
            for target, value in zip(owner["targets"], owner["branches"][0]["values"], strict=True)
        }

    def is_decisive(self, variable: Json) -> bool:
        """Whether a parameter's value may have been used once and for all, as in a component's condition."""
        *owners, last = re.sub(r"\[[^\]]*\]", "", variable["name"]).split(".")
        is_named = last.startswith(CONDITION) or (last in self._copied and not self.shape(variable))
        is_in_record = not self._copied_records.isdisjoint(owners)
        return (is_named or is_in_record) and variable["role"] == "parameter"

    def shape(self, variable: Json) -> tuple[int, ...]:
        return tuple(self.tables["value_types"][variable["value_type"]]["dimensions"])

    def type(self, variable: Json) -> str:
        return str(self.tables["value_types"][variable["value_type"]]["scalar"])

    def entry_names(self, variable: Json) -> list[str]:
        return scalar_names(variable["name"], self.shape(variable))

    def iterations(self, domain: int, count: int | None = None) -> list[tuple[int, ...]]:
        """The values that the first `count` indices of a loop take."""
        binders = self.tables["domains"][domain]["domain"]["binders"][:count]
        ranges = (range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"]) for b in binders)
        return list(itertools.product(*ranges))

    def place(self, provenance: Json, quote: bool = True) -> str:
        """The file and line of something, and that line's text."""
        span = provenance["span"]
        if span["source"] not in self.files:
            return "generated code"
        name, source = self.files[span["source"]]
        line = source.encode().count(b"\n", 0, span["start"])
        text = " ".join(re.sub(rf"parameter Boolean {CONDITION}[^;]*;", "", source.split("\n")[line]).split())
        return f"{Path(name).name}:{line + 1}" + (f" `{text:.100}`" if quote else "")

    def refusal(self, construct: str, provenance: Json = None) -> ModelError:
        where = f", at {self.place(provenance)}" if provenance else ""
        return ModelError(
            f"The model uses {construct}{where}. This cannot be translated: only continuous equations can."
        )

    def check_continuous(self) -> None:
        """Raise for events, discrete variables, external code and any table that is not understood."""
        for function in self.tables["functions"]:
            if function["external"] is not None and not _is_built_in(function["external"]):
                raise self.refusal(f"the external function or table {function['name']!r}")
        for action in self.tables["event_actions"]:
            kind, fields = tagged(action["kind"])
            if kind == "reinitialize":
                name = self.variables[fields["state"]]["name"]
                raise self.refusal(f"reinit() of {name!r} in a when-clause", _provenance_in(action))
            if kind not in ("assert", "warning"):
                raise self.refusal(f"{kind}()", _provenance_in(action))
        undefined = [v for index, v in enumerate(self.variables) if index not in self.definitions]
        discrete = [variable for variable in undefined if variable["role"].startswith("discrete")]
        unread = [key for key, rows in self.tables.items() if rows and key not in READ | NOT_NEEDED]
        named = [key for key in CONSTRUCTS if key in unread]
        if discrete:
            cause = f" and {CONSTRUCTS[named[0]]}" if named else ""
            raise self.refusal(
                f"the discrete variable {discrete[0]['name']!r}{cause}", discrete[0]["declaration"]
            )
        for key in named + unread:
            construct = CONSTRUCTS.get(key, f"what rumoca calls {key!r}")
            raise self.refusal(construct, _provenance_in(self.tables[key]))


def _is_built_in(external: Json) -> bool:
    """Whether an external function is only one of the language's own, or the same from C's library."""
    is_plain = external["language"] in ("builtin", "C", "c") and not any(external["linkage"].values())
    return is_plain and external["symbol"] in SAME_IN_CASADI.split()


def _numbered(expressions: Json) -> Iterator[tuple[int, Node]]:
    operands, subscripts = iter(expressions["operands"]), iter(expressions["subscripts"])
    number = 0
    for written, provenance in zip(expressions["nodes"], expressions["provenance"], strict=True):
        kind, fields = tagged(written)
        counts = fields if isinstance(fields, dict) else {}
        parts = [next(operands) for _ in range(counts.get("operand_count", 0))]
        parts += [next(subscripts)["kind"] for _ in range(counts.get("subscript_count", 0))]
        yield number, Node(kind, fields, parts, provenance)
        number += 1 + UNWRITTEN * (kind == "runtime_quotient_owner" and "model" in fields["kind"])
    if next(operands, None) is not None or next(subscripts, None) is not None:
        raise ValueError("operands are left over")


def _provenance_in(value: Json) -> Json:
    if isinstance(value, dict) and "span" in value:
        return value
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return next((found for part in parts if (found := _provenance_in(part))), None)
