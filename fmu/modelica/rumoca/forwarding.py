"""Restores the links between parameters that rumoca drops.

Given `Outer a(k = 2)`, where Outer holds `Inner b(k = k)`, rumoca copies the 2 into `a.b.k`, which would then
not follow `a.k`. The copy is recognised by its place in the text, which is that of the original.
"""

import re
from collections.abc import Iterator

from ocp.fmu.modelica.rumoca.flat import Flat, Json, tagged


def forwarded(flat: Flat) -> tuple[dict[int, int], set[int]]:
    """The parameter that each copied expression stands for, and the parameters that cannot be linked."""
    bound = {
        variable["name"]: index
        for index, variable in enumerate(flat.variables)
        if variable["role"] == "parameter" and variable["attributes"]["binding"] is not None
    }
    links, frozen = {}, set()
    for inner, node in _bindings(flat):
        *scope, last = re.split(r"\.(?![^\[]*\])", inner["name"])
        for depth in reversed(range(len(scope))):
            index = bound.get(".".join([*scope[:depth], last]))
            if index is None or not _is_copy(flat, inner, node, flat.variables[index], scope[depth], last):
                continue
            if flat.shape(inner) != flat.shape(flat.variables[index]) or inner["attributes"]["evaluable"]:
                frozen.add(index)
            else:
                links[node] = index
            break
    # What a frozen parameter was copied from is frozen too.
    for index in list(frozen):
        while (binding := flat.variables[index]["attributes"]["binding"]) in links:
            index = links[binding]
            frozen.add(index)
    return links, frozen


def _bindings(flat: Flat) -> Iterator[tuple[Json, int]]:
    """Each variable that is declared with `= expression`, and that expression."""
    for variable in flat.variables:
        if variable["attributes"]["binding"] is not None:
            yield variable, variable["attributes"]["binding"]
    for operation in flat.tables["continuous_equation_operations"]:
        fields = tagged(operation)[1]
        if fields.get("provenance", {}).get("origin") != {"generated": "binding_equation"}:
            continue
        for node in (flat.nodes[number] for number in fields.get("bodies") or [fields["residual"]]):
            if node.kind != "binary":
                continue
            left = flat.nodes[node.fields["lhs"]]
            if left.kind == "coordinate" and isinstance(left.fields, dict):
                for role in left.fields.keys() & {"algebraic", "state"}:
                    yield flat.variables[left.fields[role]], node.fields["rhs"]


def _is_copy(flat: Flat, inner: Json, node: int, outer: Json, component: str, last: str) -> bool:
    copy, original = (flat.nodes[n].provenance["span"] for n in (node, outer["attributes"]["binding"]))
    inside = original["start"] <= copy["start"] and copy["end"] <= original["end"]
    if copy["source"] != original["source"] or not inside:
        return False
    if inner["declaration"]["span"] != outer["declaration"]["span"]:
        return True
    # Both inherit one declaration, so they may merely share its default.
    name, part = re.escape(last), re.escape(component.partition("[")[0])
    passing = re.compile(rf"\b{part}\s*(\[[^\]]*\]\s*)?\([^;]*\b{name}\s*=\s*{name}\s*[,)]")
    return any(last in source and passing.search(source) for _, source in flat.files.values())
