"""Who may import whom, and whose members are private to whom."""

import ast
import graphlib
import re
import tomllib
from pathlib import Path

import pytest

import ocp
from ocp import fmu, models

ROOT = Path(__file__).parents[1]
CORE = [
    "errors", "support", "signals", "symbolic", "statement", "simulation", "results", "solvers", "methods",
    "problem", "mpc", "estimation", "analysis", "sweeps",
]  # fmt: skip
OUTER = {"models": CORE, "fmu": CORE, "studies": [""]}
NAMED_TUPLES = {"_asdict", "_replace", "_fields"}
OTHERS_PRIVATE = {"_getframe", "_exit", "_ppc", "_pd2ppc_lookups", "_client", "_kwargs"}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("ocp", *parts) if parts[0] in OUTER else parts).removesuffix(".__init__")


SOURCES = {
    module_name(path): ast.parse(path.read_text())
    for folder in ("ocp", *OUTER)
    for path in (ROOT / folder).rglob("*.py")
    if path == path.resolve() and path != ROOT / "ocp" / "__init__.py"
}


def layer(module):
    return [*module.split("."), ""][1]


def imports(module):
    """Each (module, name) of the toolkit, wherever the import stands: in functions and for types too."""
    for node in ast.walk(SOURCES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names if alias.name.split(".")[0] == "ocp")
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import, which this test cannot follow"
            for alias in node.names if node.module.split(".")[0] == "ocp" else ():
                whole = f"{node.module}.{alias.name}"
                yield (whole, "") if whole in SOURCES else (node.module, alias.name)


def modules_of(name):
    return [module for module in SOURCES if layer(module) == name]


def test_each_module_is_in_a_known_layer():
    assert {layer(module) for module in SOURCES} == {*CORE, *OUTER}


@pytest.mark.parametrize("name", CORE)
def test_a_layer_imports_just_the_lower_ones_that_its_docstring_lists(name):
    listed = re.search(r"May import: (.*)\.", ast.get_docstring(SOURCES[f"ocp.{name}"]))[1].split(", ")
    allowed = set(listed) - {"nothing"}
    assert allowed <= set(CORE[: min(CORE.index(name), CORE.index("mpc"))])
    assert {layer(other) for module in modules_of(name) for other, _ in imports(module)} - {name} == allowed


@pytest.mark.parametrize("name", ["models", "fmu"])
def test_components_import_the_core_alone(name):
    assert {layer(other) for module in modules_of(name) for other, _ in imports(module)} <= {name, *CORE}


def test_the_core_has_no_circle():
    needs = {module: {other for other, _ in imports(module)} for name in CORE for module in modules_of(name)}
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("ocp.statement.dae") < order.index("ocp.problem")


def test_the_parts_of_collocation_come_in_the_order_of_its_docstring():
    order = re.findall(r"^(\w+)(?:/|\.py) ", ast.get_docstring(SOURCES["ocp.methods.radau"]), re.MULTILINE)
    place = {m: order.index(m.split(".")[3]) for m in SOURCES if m.startswith("ocp.methods.radau.")}
    assert [(m, other) for m in place for other, _ in imports(m) if place.get(other, 0) > place[m]] == []


def test_studies_use_public_names_alone():
    packages = {"ocp": ocp, "ocp.models": models, "ocp.fmu": fmu}
    used = {pair for module in modules_of("studies") for pair in imports(module)}
    used |= {
        (f"ocp.{node.value.id}".removesuffix(".ocp"), node.attr)
        for module in modules_of("studies")
        for node in ast.walk(SOURCES[module])
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("ocp", "models")
    }
    public = {(name, each) for name, package in packages.items() for each in ("", *package.__all__)}
    assert {pair for pair in used if layer(pair[0]) != "studies"} - public == set()


def private_members(tree):
    """Those that a file defines."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node):
            yield node.attr
        elif isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


def is_own(attribute):
    return ast.unparse(attribute.value) in ("self", "cls", "super()")


@pytest.mark.parametrize("name", [*CORE, *OUTER])
def test_no_layer_reaches_into_the_private_members_of_another(name):
    """A class may use what it inherits within its layer. Other objects' must come from the same folder."""
    defined = {module: set(private_members(SOURCES[module])) for module in modules_of(name)}
    for module in defined:
        folder = module.rpartition(".")[0]
        near = set().union(*(names for other, names in defined.items() if other.startswith(folder)))
        in_layer = set().union(*defined.values())
        reached = [
            ast.unparse(node)
            for node in ast.walk(SOURCES[module])
            if isinstance(node, ast.Attribute)
            and re.match("_[^_]", node.attr)
            and node.attr not in (in_layer if is_own(node) else near | NAMED_TUPLES | OTHERS_PRIVATE)
        ]
        reached += [own for other, own in imports(module) if own.startswith("_") and layer(other) != name]
        assert reached == [], module


def test_each_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {module.rpartition(".")[0] for module in SOURCES}
