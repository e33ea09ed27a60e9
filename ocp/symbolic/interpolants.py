"""Writes CasADi's linear interpolants out as expressions, so that methods can see their corners."""

import re

import casadi as ca
import numpy as np

from ocp.symbolic.expressions import Evaluator, entries
from ocp.symbolic.rewriting import rebuilt, rewritten
from ocp.symbolic.tables import straight_lines

MOST_VALUES = 2000


def is_interpolant(node: ca.SX) -> bool:
    return bool(node.is_call() and node.which_function().class_name() == "LinearInterpolant")


def interpolants_written_out(expr: ca.SX) -> ca.SX:
    """One that is too large, or whose table cannot be read, stays as it is."""

    def written_out(node: ca.SX, parts: list[ca.SX]) -> ca.SX:
        function = _as_expression(node.which_function())
        return rebuilt(node, parts) if function is None else function(ca.vertcat(*parts))

    return rewritten(expr, is_interpolant, written_out)


def _as_expression(interpolant: ca.Function) -> ca.Function | None:
    """CasADi shows an interpolant's grid only in the code that it generates, so the result is checked."""
    if interpolant.n_in() != 1 or interpolant.numel_out(0) != 1 or interpolant.size2_in(0) != 1:
        return None
    generator = ca.CodeGenerator("table")
    generator.add(interpolant)
    code = generator.dump()
    arrays = dict(re.findall(r"(\w+)\[\d+\] =\s*\{([^}]*)\}", code))
    call = re.search(r"casadi_interpn\(res\[0\], \d+, (\w+), (\w+),", code)
    if not (call and arrays.keys() >= set(call.groups())):
        return None
    grid, offsets = (np.array(arrays[name].split(","), dtype=float) for name in call.groups())
    axes = np.split(grid, offsets[1:-1].astype(int))
    if np.prod(list(map(len, axes))) > MOST_VALUES:
        return None
    corners = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = np.array(interpolant(corners.reshape(-1, len(axes)).T)).reshape(corners.shape[:-1])
    at = ca.SX.sym("at", len(axes))
    written = straight_lines(axes, values, entries(at), extends=True)
    probes = np.random.default_rng(0).uniform(-0.2, 1.2, (20, len(axes)))
    probes = [axis[0] for axis in axes] + probes * list(map(np.ptp, axes))
    misfit = Evaluator(at, ca.densify(written))(probes) - np.array(interpolant(probes.T)).T
    return (
        ca.Function("table", [at], [written]) if np.abs(misfit).max() <= 1e-9 * np.abs(values).max() else None
    )
