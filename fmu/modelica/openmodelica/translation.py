"""The steps from OpenModelica's flat text to a system of index one."""

import functools

import casadi as ca

from ocp.errors import ModelError
from ocp.fmu.modelica.aliases import merge_aliases
from ocp.fmu.modelica.index import reduce_index
from ocp.fmu.modelica.matching import solution
from ocp.fmu.modelica.openmodelica import syntax as s
from ocp.fmu.modelica.openmodelica.constants import bind_unfixed, hold_constant
from ocp.fmu.modelica.openmodelica.context import Context
from ocp.fmu.modelica.openmodelica.equations import refusal
from ocp.fmu.modelica.openmodelica.files import Resources
from ocp.fmu.modelica.openmodelica.foresight import Foresight
from ocp.fmu.modelica.openmodelica.reading import Reader
from ocp.fmu.modelica.openmodelica.signals import slope_of
from ocp.fmu.modelica.operators import Unsupported
from ocp.fmu.modelica.system import System, replaced
from ocp.fmu.selection import Selection
from ocp.support.checks import listing
from ocp.symbolic import symbols_in


def translate(flat: s.FlatModel, selection: Selection, resources: Resources, own_code: str) -> System:
    """The system that a flat model states, with its states chosen."""
    context = Context(resources)
    system = context.system
    Reader(flat, context, selection, own_code).read()
    free = {scalar.key for scalar in system.of("parameter") if scalar.name in selection.free}
    bind_unfixed(context, free)
    _freeze(context, free)
    try:
        Foresight(context, free).run()
    except Unsupported as construct:
        raise refusal(str(construct), "in its equations") from None
    _freeze(context, free)
    for scalar in system.scalars:
        scalar.fixed &= not scalar.is_discrete  # for those, it concerns the value before the start
    hold_constant(context)
    merge_aliases(system)
    _put_in_discrete(system)
    reduce_index(system)
    _supply_input_rates(system)
    return system


def _freeze(context: Context, free: set[int]) -> None:
    if needed := [context.system.by_key[key].name for key in free & context.frozen]:
        raise ModelError(
            f"The parameter {listing(needed)} is built into the equations, through a table, an event, "
            "a loop or a size, so it cannot be free. Set it in `parameters`."
        )
    context.system.freeze(context.frozen)


def _put_in_discrete(system: System) -> None:
    """Replace Booleans and Integers by their definitions, so that no solver has to look for them."""
    discrete = {scalar.key: scalar for scalar in system.unsolved("algebraic") if scalar.is_discrete}
    values: dict[int, ca.SX] = {}
    others = []
    for equation in system.equations:
        if equation.defines not in discrete or equation.defines in values:
            others.append(equation)
            continue
        scalar = discrete[equation.defines]
        value = solution(replaced(equation.residual, values), scalar.symbol, system)
        if value is None:
            raise refusal(
                f"the discrete variable {scalar.name!r}, which depends on itself", f"at {equation.name}"
            )
        values = {key: replaced(old, {scalar.key: value}) for key, old in values.items()} | {
            scalar.key: value
        }
    system.equations = others
    system.eliminate(values)


def _supply_input_rates(system: System) -> None:
    """A table's derivative is known as well as the table is. That of the user's input is not."""
    used = symbols_in(system.everything())
    pending = list(system.of("input"))
    for scalar in pending:
        if scalar.rate is None:
            continue
        key = scalar.rate.element_hash()
        if key not in used and key not in system.by_key:
            continue
        if scalar.is_discrete:
            system.eliminate({key: ca.SX(0)})
        elif scalar.source is None:
            rows = [e for e in system.equations + system.initial if key in symbols_in(e.residual)]
            where = f", at {rows[0].name}" if rows else ""
            raise ModelError(
                f"The model needs der({scalar.name}) of an input{where}. Make the rate the input, or "
                "put a resistance or a filter between the input and what it drives."
            )
        else:
            rate = system.rate_scalar(scalar)
            rate.kind, rate.source = "input", functools.partial(slope_of, scalar.source, scalar.name)
            pending.append(rate)
