"""model.c: a model's functions as CasADi writes them, and the tables that runtime.h declares."""

import hashlib
import textwrap
import uuid
from collections.abc import Iterable

import casadi as ca
import numpy as np

from ocp.fmu.exporting.layout import Layout
from ocp.fmu.exporting.systems import System, first_states
from ocp.support.checks import listing
from ocp.symbolic import stack

START_TOLERANCE = 1e-8  # relative, as in a simulation


def model_source(layout: Layout) -> tuple[str, str]:
    """The C code, and the token by which the binary knows its own description."""
    dae, writer = layout.dae, _Writer(layout)
    count = dae.size + layout.results.numel()
    names, roles = [""] * count, ["ABSENT"] * count
    for scalar in layout.scalars:
        names[scalar.reference], roles[scalar.reference] = scalar.name, scalar.role.name
    # An integrator multiplies its tolerance by these, so a large start alone must not loosen it.
    nominal = np.where(np.isnan(dae.nominal), np.minimum(dae.default_scale, 1), dae.nominal)
    running = writer.system("running", layout.running)
    same = layout.starting is layout.running
    excess, conditions = _conditions(layout)
    fields = {
        "n_states": str(len(dae.x)),
        "n_point": str(dae.size),
        "n_values": str(count),
        "n_conditions": str(len(conditions)),
        "time": str(dae.time),
        "names": writer.array("char *const", "names", map(_string, names)),
        "roles": writer.array("Role", "roles", roles),
        "start": writer.array("double", "start", map(repr, layout.start.tolist())),
        "scale": writer.array("double", "scale", map(repr, dae.default_scale.tolist())),
        "nominal": writer.array("double", "nominal", map(repr, nominal[dae.x].tolist())),
        "results": writer.mapping("results", layout.results),
        "running": running,
        "starting": running if same else writer.system("starting", layout.starting),
        "first_states": writer.function("first_states", first_states(dae)),
        "excess": writer.function("excess", excess),
        "conditions": writer.array("char *const", "conditions", map(_string, conditions)),
    }
    code = writer.text()
    token = str(uuid.UUID(bytes=hashlib.sha256(code.encode()).digest()[:16]))
    fields |= {"n_work": str(writer.work), "token": _string(token)}
    members = "".join(f"    .{name} = {value},\n" for name, value in fields.items())
    return f"{code}\nconst Model ocp_model = {{\n{members}}};\n", token


def _conditions(layout: Layout) -> tuple[ca.SX, list[str]]:
    """By how much the start misses the equations that had no unknown left, and words for them."""
    dae, rows = layout.dae, layout.starting.spare
    equations, first = stack([dae.algebraic, dae.initial]), len(dae.z)
    residual = stack(equations[row] for row in rows)
    size = ca.fabs(ca.jacobian(residual, dae.symbols)) @ (ca.fabs(dae.symbols) + dae.default_scale)
    words = [dae.describe_algebraic(r) if r < first else dae.describe_initial(r - first) for r in rows]
    return ca.densify(ca.fabs(residual) - START_TOLERANCE * size), words


class _Writer:
    """Collects definitions. Each method returns the C text that refers to what it defined."""

    def __init__(self, layout: Layout) -> None:
        self.work = 0
        self._dae = layout.dae
        self._generator = ca.CodeGenerator("ocp.c", {"with_export": False, "casadi_int": "long long"})
        self._tables: list[str] = []

    def array(self, kind: str, name: str, items: Iterable[object]) -> str:
        # C has no empty arrays, so each ends in a spare zero.
        body = "".join(f"    {item},\n" for item in (*items, 0))
        if '"' not in body:
            body = textwrap.fill(" ".join(body.split()), 110, break_on_hyphens=False) + "\n"
        self._tables.append(f"static const {kind} {name}[] = {{\n{body}}};\n")
        return name

    def function(self, name: str, expr: ca.SX) -> str:
        function = ca.Function(f"ocp_{name}", [self._dae.symbols], [expr], {"cse": True})
        self._generator.add(function)
        self.work = max(self.work, function.sz_w())
        return f"ocp_{name}"

    def mapping(self, name: str, expr: ca.SX) -> str:
        slopes = ca.jacobian(expr, self._dae.symbols)
        nonzeros = stack(slopes.nonzeros())
        members = (
            str(expr.numel()),
            self.function(name, ca.densify(expr)),
            self.function(f"{name}_slopes", nonzeros),
            self.array("int", f"{name}_columns", slopes.sparsity().colind()),
            self.array("int", f"{name}_rows", slopes.sparsity().row()),
        )
        return f"{{{', '.join(members)}}}"

    def system(self, name: str, system: System) -> str:
        members = (
            self.mapping(name, system.residual),
            self.array("int", f"{name}_unknown", system.unknown.tolist()),
            _string(listing(self._dae.names[index] for index in np.sort(system.unknown))),
        )
        self._tables.append(f"static const System {name} = {{{', '.join(members)}}};\n")
        return f"&{name}"

    def text(self) -> str:
        head = '/* Written by ocp.fmu.export. */\n#include "runtime.h"\n\nBEGIN_PRIVATE\n'
        return "\n".join([head, self._generator.dump(), "END_PRIVATE\n", *self._tables])


def _string(text: str) -> str:
    """A C literal of the text in UTF-8. A question mark is escaped because of trigraphs."""
    plain = set(range(32, 127)) - set(b'"\\?')
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in text.encode()) + '"'
