"""Builds FMUs for tests and benchmarks from a few lines of C, independently of `ocp.fmu`."""

import inspect
import re
import subprocess
import tempfile
import zipfile
from pathlib import Path
from xml.sax.saxutils import quoteattr

import fmpy
from fmpy import fmi2, fmi3

RUNTIME = Path(__file__).with_name("runtime.c")

# The same equations as Building.mo.
BUILDING = {
    "parameters": {
        "Ci": {"start": 5e6, "unit": "J/K", "min": 0},
        "Cw": {"start": 6e7, "unit": "J/K", "min": 0},
        "Ri": {"start": 5e-4, "unit": "K/W", "min": 0},
        "Ro": {"start": 5e-3, "unit": "K/W", "min": 0},
    },
    "inputs": {"Q": {"start": 0, "unit": "W", "min": 0, "max": 8000}, "Tout": {"start": 278.15, "unit": "K"}},
    "states": {
        "Ti": {"start": 293.65, "unit": "K", "nominal": 300},
        "Tw": {"start": 291.65, "unit": "K", "nominal": 300},
    },
    "outputs": {"P": {"unit": "W"}},
    "internals": {"loss": {"unit": "W"}},
    "equations": """loss = (Tw - Tout) / Ro;
        der_Ti = (Q - (Ti - Tw) / Ri) / Ci;
        der_Tw = ((Ti - Tw) / Ri - loss) / Cw;
        P = Q * (Ti + 15 + Q / 500 - Tout) / (0.45 * (Ti + 15))""",
}


def rod(count, declared):
    """Conduction along a rod that radiates, and is held at `u` at both ends."""
    names = [f"T{index}" for index in range(count)]
    around = dict(zip(names, zip(["u", *names], names, [*names[1:], "u"], strict=False), strict=True))
    rates = [f"der_{b} = {a} - 2 * {b} + {c} - 0.1 * pow({b}, 4);" for a, b, c in around.values()]
    return {
        "states": {name: {"start": 1} for name in names},
        "inputs": {"u": {"start": 0}},
        "equations": "".join(rates),
        "dependencies": {f"der_{name}": set(near) for name, near in around.items()} if declared else {},
        "directional": False,
    }


def build_fmu(
    path,
    *,
    equations,
    states=None,
    inputs=None,
    outputs=None,
    parameters=None,
    internals=None,
    version=2,
    initial="",
    indicators=(),
    event="",
    directional=True,
    slope_factor=1,
    once=False,
    substeps=0,
    fixed_step=0,
    binary=True,
    sources=False,
    reverse_states=False,
    link=(),
    enter="",
    accepted="",
    terminate="",
    dependencies=None,
    lazy=None,
    early_inputs=True,
    quiet=False,
    journal="",
):
    """Each group maps names to XML attributes, and to `type` and `size`.

    `substeps` makes it Co-Simulation. `enter`, `accepted` and `terminate` are C code for entering
    initialisation, for a completed step and for the end. `dependencies` declares, by a result's name, those
    of what it depends on. A `lazy` FMU has stale "outputs" or "derivatives" unless these are read first. A
    `quiet` one logs nothing until asked. Each instance writes the stages of its life to the file `journal`.
    """
    states = states or {}
    groups = {
        "independent": {"t": {}},
        "parameter": parameters or {},
        "input": inputs or {},
        "state": states,
        "rate": {f"der_{name}": {"size": given.get("size", 1)} for name, given in states.items()},
        "output": outputs or {},
        "local": internals or {},
    }
    variables, starts = {}, []
    for role, group in groups.items():
        for name, given in group.items():
            size = given.get("size", 1)
            variables[name] = given | {
                "role": role,
                "vr": len(starts),
                "size": size,
                "index": len(variables) + 1,
            }
            starts += [float(word) for word in str(given.get("start", "0 " * size)).split()]
    order = list(states)[:: -1 if reverse_states else 1]

    def places(prefix):
        found = [variables[prefix + name]["vr"] + k for name in order for k in range(variables[name]["size"])]
        return "{" + ", ".join(map(str, [*found, 0])) + "}"

    def among(names):
        return "(" + "".join(f"v == {variables[name]['vr']} || " for name in names) + "0)"

    defines = {
        name: f"(m->r[{v['vr']}])" if v["size"] == 1 else f"(m->r + {v['vr']})"
        for name, v in variables.items()
    }
    defines["time"] = defines.pop("t")
    defines |= {
        "VERSION": version,
        "START": "{" + ", ".join(map(repr, starts)) + "}",
        "STATES": places(""),
        "RATES": places("der_"),
        "NX": sum(variables[name]["size"] for name in states),
        "NZ": len(indicators),
        "SIZE(v)": "(" + "".join(f"v == {v['vr']} ? {v['size']} : " for v in variables.values()) + "1)",
        "IS_PARAMETER(v)": among(groups["parameter"]),
        "IS_REFUSED_EARLY(v)": among(() if early_inputs else groups["input"]),
        "ENTER": enter,
        "ACCEPTED": accepted,
        "TERMINATE": terminate,
        "LAZY": lazy.upper() if lazy else 0,
        "QUIET": int(quiet),
        "INITIAL": initial,
        "EQUATIONS": equations,
        "EVENT": event,
        "INDICATORS": "".join(f"z[{k}] = {indicator};" for k, indicator in enumerate(indicators)),
        "ONCE": int(once),
        "SLOPE_FACTOR": slope_factor,
        "SUBSTEPS": substeps or 1,
        "FIXED_STEP": fixed_step,
    }
    # Variables get a prefix, so that their names cannot collide with the runtime's.
    names = sorted([*variables, "time"], key=len, reverse=True)
    header = "".join(
        f"#define {_prefixed(key, names)} {_prefixed(' '.join(str(value).split()), names)}\n"
        for key, value in defines.items()
    )
    flags = {
        "providesDirectionalDerivative" + "s" * (version == 3): directional,
        "canBeInstantiatedOnlyOncePerProcess": once,
    } | ({"canHandleVariableCommunicationStepSize": not fixed_step} if substeps else {})
    files = {
        "modelDescription.xml": _description(
            variables, order, version, flags, substeps, len(indicators), sources, dependencies or {}, quiet
        )
    }
    # The standard wants every function to exist.
    runtime, interface = RUNTIME.read_text(), (fmi2, fmi3)[version - 2]
    required = set(re.findall(rf"def (fmi{version}\w+)", inspect.getsource(interface)))
    runtime += "".join(
        f"REFUSED({name})\n" for name in sorted(required - set(re.findall(r"fmi\w+", runtime)))
    )
    sizes = f'#define COUNT {len(starts)}\n#define JOURNAL "{journal}"\n'
    code = {"sources/sizes.h": sizes, "sources/model.h": header, "sources/runtime.c": runtime}
    if sources:
        files |= code
    if sources and version == 3:
        files["sources/buildDescription.xml"] = (
            '<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="Test"><SourceFileSet>'
            '<SourceFile name="runtime.c"/></SourceFileSet></BuildConfiguration></fmiBuildDescription>'
        )
    if binary:
        platform = (
            binary if isinstance(binary, str) else fmpy.platform if version == 2 else fmpy.platform_tuple
        )
        files[f"binaries/{platform}/Test{fmpy.sharedLibraryExtension}"] = _compiled(code, link)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return Path(path)


def _prefixed(text, names):
    return re.sub(rf"(?<![\w>])({'|'.join(names)})\b", r"v_\1", text)


def _compiled(code, link):
    with tempfile.TemporaryDirectory() as folder:
        for name, text in code.items():
            Path(folder, Path(name).name).write_text(text)
        subprocess.run(
            ["cc", "-O1", "-shared", "-fPIC", "runtime.c", "-o", "out", "-lm", *link], cwd=folder, check=True
        )
        return Path(folder, "out").read_bytes()


def _description(variables, order, version, flags, stepped, indicators, sources, dependencies, quiet):
    def attributes(given):
        return " ".join(f"{key}={quoteattr(str(value))}" for key, value in given.items())

    key, lines = "index" if version == 2 else "vr", []
    for name, v in variables.items():
        role, kind = v["role"], v.get("type", "Real")
        head = {"name": f"der({name[4:]})" if role == "rate" else name, "valueReference": v["vr"]}
        head["causality"] = "local" if role in ("state", "rate") else role
        head["variability"] = (
            "fixed" if role == "parameter" else "continuous" if kind == "Real" else "discrete"
        )
        if role in ("state", "local"):
            head["initial"] = "exact" if "start" in v else "calculated"
        tail = {k: v[k] for k in ("start", "unit", "min", "max", "nominal") if k in v}
        tail |= {"derivative": variables[name[4:]][key]} if role == "rate" else {}
        if version == 2:
            lines.append(f"<ScalarVariable {attributes(head)}><{kind} {attributes(tail)}/></ScalarVariable>")
        else:
            kind = {"Real": "Float64", "Integer": "Int32"}.get(kind, kind)
            dimension = f'<Dimension start="{v["size"]}"/>' * (v["size"] > 1)
            lines.append(f"<{kind} {attributes(head | tail)}>{dimension}</{kind}>")

    def unknowns(tag, names, default=None):
        for name in names:
            listed = dependencies.get(name, default)
            given = {"index" if version == 2 else "valueReference": variables[name][key]}
            if listed is not None:
                given["dependencies"] = " ".join(str(variables[known][key]) for known in listed)
            yield f"<{tag} {attributes(given)}/>"

    outputs = [name for name, v in variables.items() if v["role"] == "output"]
    rates = [f"der_{name}" for name in order]
    if version == 2:
        structure = "".join(
            f"<{tag}>{''.join(unknowns('Unknown', names))}</{tag}>"
            for tag, names in (("Outputs", outputs), ("Derivatives", rates))
            if names
        )
    else:  # outputs need list no dependencies
        knowns = [name for name, v in variables.items() if v["role"] in ("state", "input")]
        structure = "".join(
            [*unknowns("Output", outputs), *unknowns("ContinuousStateDerivative", rates, knowns)]
        )
    categories = '<LogCategories><Category name="logStatusWarning"/></LogCategories>' * quiet
    interface = "CoSimulation" if stepped else "ModelExchange"
    listed = '<SourceFiles><File name="runtime.c"/></SourceFiles>' * (sources and version == 2)
    token = (
        f'guid="test" numberOfEventIndicators="{indicators}"' if version == 2 else 'instantiationToken="test"'
    )
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<fmiModelDescription fmiVersion="{version}.0" '
        f'modelName="Test" {token}>\n'
        f'<{interface} modelIdentifier="Test" '
        f"{attributes({k: str(v).lower() for k, v in flags.items()})}>{listed}</{interface}>\n"
        f"{categories}<ModelVariables>\n"
        + "\n".join(lines)
        + f"\n</ModelVariables><ModelStructure>{structure}</ModelStructure></fmiModelDescription>"
    )
