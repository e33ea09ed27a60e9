"""Restates a problem, with the same values, such that its corners are plain to see."""

import casadi as ca

from ocp.statement import Dae, Formulation
from ocp.symbolic import (
    KINKS,
    ROUGH,
    as_corners,
    by_stages,
    has_operation,
    interpolants_written_out,
    stack,
    tables_read,
)

CONDITIONS = tuple(set(ROUGH) - set(KINKS))


def tidied(formulation: Formulation, keeps_stages: bool = False) -> Formulation:
    """Tables are smooth, and unless it `keeps_stages`, a condition on a whole control slopes between them.

    It is the formulation itself if that changes nothing.
    """
    dae = formulation.dae
    if not has_operation(formulation.everything, [*CONDITIONS, ca.OP_CALL]):
        return formulation
    varies = formulation.unknown_test()
    unknown = unknowns_of(formulation)

    def tidy(given: ca.SX) -> ca.SX:
        expr = interpolants_written_out(tables_read(given, lambda _: False))
        sloped = by_stages(
            expr,
            unknown,
            {} if keeps_stages else stages_of(dae),
            lambda node: node.op() in CONDITIONS,
            lambda symbol, stage: ca.fmax(symbol - stage + 1, 0) - ca.fmax(symbol - stage, 0),
        )
        result = as_corners(sloped, varies)
        changes.append(not ca.is_equal(result, given))
        return result

    changes: list[bool] = []
    result = formulation.rewritten(tidy, spares_guards=not keeps_stages)
    return result if any(changes) else formulation


def unknowns_of(formulation: Formulation) -> ca.SX:
    """The symbols that a plan decides, with those of its integrals, peaks and samples."""
    dae = formulation.dae
    drawn = formulation.functionals.symbols_in(stack([formulation.objective, formulation.stated_parts]))
    return stack([dae.part(dae.moving), dae.part(dae.free), drawn])


def stages_of(dae: Dae) -> dict[int, range]:
    """The values of each whole control, by its symbol's hash."""
    return {
        dae.symbols[index].element_hash(): range(int(dae.lower[index]), int(dae.upper[index]) + 1)
        for index in dae.switching
    }
