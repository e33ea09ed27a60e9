"""An FMU's two XML files."""

import math
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ocp.fmu.exporting.layout import Layout, Role, Scalar

POWER, ENERGY = {"kg": 1, "m": 2, "s": -3}, {"kg": 1, "m": 2, "s": -2}
# Other units are exported as bare labels, which an importer cannot convert.
BASE_UNITS: dict[str, dict[str, float]] = {
    **{name: {name: 1} for name in ("s", "m", "kg", "K", "A")},
    "ms": {"s": 1, "factor": 1e-3},
    "min": {"s": 1, "factor": 60},
    "h": {"s": 1, "factor": 3600},
    "d": {"s": 1, "factor": 86400},
    "°C": {"K": 1, "offset": 273.15},
    "V": {**POWER, "A": -1},
    "W": {**POWER},
    "kW": {**POWER, "factor": 1e3},
    "kvar": {**POWER, "factor": 1e3},
    "J": {**ENERGY},
    "kWh": {**ENERGY, "factor": 3.6e6},
}
WITH_START = (Role.INPUT, Role.PARAMETER, Role.STATE, Role.ALGEBRAIC)


def model_description(layout: Layout, identifier: str, token: str) -> bytes:
    """modelDescription.xml. Its names are "flat", since "structured" ones cannot hold every character."""
    root = Element(
        "fmiModelDescription",
        fmiVersion="3.0",
        modelName=layout.name or identifier,
        instantiationToken=token,
        generationTool="ocp",
        variableNamingConvention="flat",
    )
    SubElement(root, "ModelExchange", modelIdentifier=identifier, providesDirectionalDerivatives="true")
    if units := sorted({scalar.unit for scalar in layout.scalars if scalar.unit}):
        definitions = SubElement(root, "UnitDefinitions")
        for name in units:
            unit = SubElement(definitions, "Unit", name=name)
            if name in BASE_UNITS:
                SubElement(unit, "BaseUnit", {key: str(value) for key, value in BASE_UNITS[name].items()})
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")
    variables = SubElement(root, "ModelVariables")
    for scalar in layout.scalars:
        SubElement(variables, "Float64", _attributes(scalar, layout))
    root.append(_structure(layout))
    return _text(root)


def build_description(identifier: str, sources: list[str]) -> bytes:
    """buildDescription.xml, with which an importer compiles the FMU for another platform."""
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = SubElement(root, "BuildConfiguration", modelIdentifier=identifier)
    files = SubElement(configuration, "SourceFileSet", language="C99")
    for name in sources:
        SubElement(files, "SourceFile", name=name)
    return _text(root)


def _attributes(scalar: Scalar, layout: Layout) -> dict[str, str]:
    start = layout.start[scalar.reference] if scalar.role in WITH_START else math.nan
    numbers = {"start": start, "min": scalar.lower, "max": scalar.upper, "nominal": scalar.nominal}
    attributes = {
        "name": scalar.name,
        "valueReference": str(scalar.reference),
        **dict(zip(("causality", "variability", "initial"), scalar.role.value, strict=True)),
        "unit": scalar.unit,
        **{key: repr(float(value)) for key, value in numbers.items() if math.isfinite(value)},
        "derivative": "" if scalar.derivative_of is None else str(scalar.derivative_of),
    }
    return {key: value for key, value in attributes.items() if value}


def _structure(layout: Layout) -> Element:
    outputs = [scalar for scalar in layout.scalars if scalar.role is Role.OUTPUT]
    solved = [state for state in layout.states if state.role is Role.SOLVED_STATE]
    initial = sorted([*outputs, *solved, *layout.derivatives], key=lambda scalar: scalar.reference)
    structure = Element("ModelStructure")
    for tag, scalars, system in (
        ("Output", outputs, layout.running),
        ("ContinuousStateDerivative", layout.derivatives, layout.running),
        ("InitialUnknown", initial, layout.starting),
    ):
        for scalar in scalars:
            dependencies = " ".join(map(str, system.sources(scalar.expr)))
            SubElement(structure, tag, valueReference=str(scalar.reference), dependencies=dependencies)
    return structure


def _text(root: Element) -> bytes:
    indent(root)
    return b'<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode").encode() + b"\n"
