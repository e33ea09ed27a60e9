"""CasADi's own FMU interface: several times faster than FMPy, but right only for some FMUs."""

from __future__ import annotations

import contextlib
import io

import casadi as ca
import numpy as np

from ocp.checks import Array
from ocp.fmu.differences import sparsity
from ocp.fmu.instance import Source
from ocp.fmu.signature import size_of

# With its defaults, a zero seed returns the result of the direction before.
OPTIONS = {
    "new_forward": False,
    "uses_adjoint_derivatives": False,
    "der_options": {"uses_adjoint_derivatives": False},
}


def obstacle(source: Source) -> str:
    """What in an FMU's description rules this route out, if anything."""
    signature = source.signature
    reasons = {
        "it has no directional derivatives": not source.interface.providesDirectionalDerivative,
        "it allows only one instance in a process": source.interface.canBeInstantiatedOnlyOncePerProcess,
        "an internal variable is used as an output": any(v.causality != "output" for v in signature.outputs),
        "it has discrete inputs": signature.discrete.any(),
        "it has arrays": any(size_of([v]) != 1 for v in (*signature.arguments, *signature.outputs)),
        "a parameter that is not real was set": source.settings,
        "it has no states": not signature.states,
    }
    return next((reason for reason, applies in reasons.items() if applies), "")


def native_functions(source: Source, at: Array, pattern: Array) -> tuple[ca.Function, ca.Function]:
    """The results and their Jacobian's nonzeros, for the parameters in `at`.

    Raises RuntimeError if it cannot.
    """
    signature = source.signature
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        # Given the zip itself, CasADi would unpack it into the working directory.
        builder = ca.DaeBuilder("fmu", str(source.archive.folder))
        for variable, value, default in zip(
            signature.parameters, at[signature.p], signature.start[signature.p], strict=True
        ):
            if value != default:
                builder.set(variable.name, value)
        # Its order of states can differ from the FMU's, so everything goes by name.
        groups = {"x": signature.states, "u": signature.inputs, "y": signature.outputs}
        index = {
            key: [builder.var(variable.name).name() for variable in group] for key, group in groups.items()
        }
        order = {key: getattr(builder, key)() for key in groups}
        if any(not set(index[key]) <= set(order[key]) for key in groups) or len(order["u"]) != len(
            index["u"]
        ):
            raise RuntimeError("it sees other variables")
        pick = {
            key: ca.DM.eye(len(order[key]))[[order[key].index(name) for name in index[key]], :]
            if index[key]
            else ca.DM(0, len(order[key]))
            for key in groups
        }
        values = builder.create("values", ["x", "u"], ["ode", "y"], OPTIONS)
        slopes = builder.create(
            "slopes", ["x", "u"], ["jac_ode_x", "jac_ode_u", "jac_y_x", "jac_y_u"], OPTIONS
        )

    arguments = ca.MX.sym("arguments", signature.size)
    columns, rows = ca.diagcat(pick["x"], pick["u"]), ca.diagcat(pick["x"], pick["y"])
    given = ca.vertsplit(
        ca.mtimes(columns.T, arguments[1 : signature.u.stop]), [0, len(order["x"]), columns.size2()]
    )
    blocks = slopes(*given)
    inner = ca.mtimes([rows, ca.blockcat([blocks[:2], blocks[2:]]), columns.T])
    whole = ca.horzcat(
        ca.MX(signature.width, 1), inner, ca.MX(signature.width, signature.size - signature.u.stop)
    )
    nonzeros = ca.sparsity_cast(
        ca.project(whole, sparsity(pattern)), ca.Sparsity.dense(int(np.sum(pattern)), 1)
    )
    return (
        ca.Function("native", [arguments], [ca.densify(ca.mtimes(rows, ca.vertcat(*values(*given))))]),
        ca.Function("native_slopes", [arguments], [nonzeros]),
    )
