"""What a mixed-integer program can take, and the rewriting that lets it take more."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.methods.rough.tidying import stages_of, tidied, unknowns_of
from ocp.methods.stepping.terms import Terms
from ocp.statement import Formulation
from ocp.support.checks import Array
from ocp.symbolic import (
    KINKS,
    NUMPY,
    TRUTHS,
    Vectorised,
    by_stages,
    has_operation,
    is_mark,
    stack,
    step_nodes,
    symbols_in,
    tables_read,
    weighted_parts,
)

SUMS = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)
FEW_VALUED = (*TRUTHS, ca.OP_SIGN)
PIECEWISE = (*KINKS, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_IF_ELSE_ZERO)


class _Kind(NamedTuple):
    """Of something that depends on the plan."""

    is_linear: bool  # piece by piece
    is_of_binaries: bool = False


def with_straight_tables(formulation: Formulation) -> Formulation:
    """The problem that MixedInteger solves, and on which its plan is checked."""
    varies = formulation.unknown_test()
    whole = formulation.everything
    if not (
        has_operation(whole, [ca.OP_LT]) and any(is_mark(node) and varies(node) for node in step_nodes(whole))
    ):
        return formulation
    straight = formulation.rewritten(lambda expr: tables_read(expr, varies))
    straight.dae.has_straight_tables = True
    straight.functionals = formulation.functionals  # the model now reads them so, as it does any made later
    return straight


def piecewise(formulation: Formulation) -> Formulation:
    """The same values, with any function of one whole control as a sum over its stages."""
    dae = formulation.dae
    if not dae.switching:
        return tidied(formulation)
    varies = formulation.unknown_test()
    unknown = unknowns_of(formulation)

    def is_curved(node: ca.SX) -> bool:
        return varies(node) and not weighted_parts(node, lambda part: not varies(part))

    def staged(expr: ca.SX) -> ca.SX:
        return by_stages(expr, unknown, stages_of(dae), is_curved, lambda symbol, stage: symbol > stage - 0.5)

    return tidied(formulation.rewritten(staged), keeps_stages=True)


def nonlinear_part(terms: Terms) -> str:
    """Words for the first part of a problem that is beyond a mixed-integer program, if there is one."""
    dae, ode = terms.dae, terms.symbols.ode
    if any(batch.needs_newton for batch in (ode, terms.within_step, terms.at_instant, terms.at_end)):
        return "the system of algebraic equations"
    for state in np.flatnonzero(~_are_linear(terms, ode.expr))[:1]:
        return dae.describe_ode(state)
    for batch, rows in (
        (terms.within_step, [None] * terms.integrand_count + [*terms.watched]),
        (terms.at_instant, [*terms.sampled]),
        (terms.at_end, [None, *terms.closing]),
    ):
        for entry in np.flatnonzero(~_are_linear(terms, batch.expr))[:1].tolist():
            row = rows[entry]
            if row and row.constraint:
                return f"constraint {row.constraint.name!r}"
            return f"the term {dae.text(batch.expr[entry])}"
    return ""


def _are_linear(terms: Terms, expr: ca.SX) -> Array:
    unknown = symbols_in(unknowns_of(terms.formulation))
    binary = {key for key, stages in stages_of(terms.dae).items() if set(stages[:3]) <= {0, 1}}
    symbols = symbols_in(expr)
    code = Vectorised([stack(symbols.values())], expr)
    if not code.is_supported:
        return np.zeros(expr.numel(), dtype=bool)

    def rule(operation: int) -> Callable[..., _Kind | None]:
        def kind(*given: Any) -> _Kind | None:
            parts = [part for part in given if isinstance(part, _Kind)]
            if not parts or not all(part.is_linear for part in parts):
                return _Kind(False) if parts else None
            is_scaled = len(parts) == 1 and (
                operation == ca.OP_MUL
                or (operation == ca.OP_DIV and parts[0] is given[0])
                or (operation == ca.OP_IF_ELSE_ZERO and parts[0] is given[1])
            )
            if is_scaled or operation in SUMS:
                return _Kind(True, all(part.is_of_binaries for part in parts))
            if operation == ca.OP_FMOD:
                return _Kind(not isinstance(given[1], _Kind))
            if operation == ca.OP_MUL:
                return _Kind(any(part.is_of_binaries for part in parts))
            return _Kind(operation in (*FEW_VALUED, *PIECEWISE), operation in FEW_VALUED)

        return kind

    inputs = [_Kind(True, key in binary) if key in unknown else None for key in symbols]
    found = code(inputs, operations={operation: rule(operation) for operation in NUMPY})
    return np.array([not isinstance(kind, _Kind) or kind.is_linear for kind in found], dtype=bool)
