"""Solves for all that follows from the time and the parameters, and makes inputs of tables and clocks."""

import functools
from collections import defaultdict, deque

import casadi as ca

from ocp.fmu.modelica.matching import solution
from ocp.fmu.modelica.openmodelica.clock import Clock, Memory
from ocp.fmu.modelica.openmodelica.context import Context, Lookup
from ocp.fmu.modelica.openmodelica.equations import refusal
from ocp.fmu.modelica.openmodelica.signals import signal
from ocp.fmu.modelica.openmodelica.values import ONE, ZERO
from ocp.fmu.modelica.system import Equation, Scalar, all_replaced, replaced
from ocp.symbolic import TIME, stack, symbols_in


class Foresight:
    """An equation with one unknown left gives that unknown, which may leave another equation with one.

    Most of what is found so is put in wherever it is used. What a table or a when-clause gives has no closed
    form, so it becomes an input whose signal is worked out for each horizon.
    """

    def __init__(self, context: Context, free: set[int]) -> None:
        self._context, self._system, self._free = context, context.system, free
        events, used = context.events, symbols_in(context.system.everything())
        events.previous = {key: old for key, old in events.previous.items() if old.element_hash() in used}
        self._formulas: dict[int, ca.SX] = {}  # of the variables that become inputs
        self._looked_up: dict[int, Lookup] = {}
        self._tabulated: set[int] = set()  # the inputs that come from a table
        self._pending = {lookup.argument.key: lookup for lookup in context.lookups.values()}
        self._ticks = {sampling.tick.element_hash(): ZERO for sampling in events.samplings}
        self._known = {TIME.element_hash(), events.initial.element_hash(), *self._ticks}
        # Whether the variable behind a pre() follows from the time as well is checked in the end.
        self._known.update(symbol.element_hash() for symbol in events.previous.values())

    def run(self) -> None:
        self._hold_start_times()
        while self._propagate():
            pass
        for lookup in self._pending.values():
            self._system.equations.append(_inlined(lookup))
        self._forget_what_only_asserts_remember()
        self._refuse_events_on_variables()
        self._make_inputs(self._clock())

    def _hold_start_times(self) -> None:
        """A parameter such as `t0 = time` is remembered from the start, like a variable in a when-clause."""
        context = self._context
        for equation in self._system.initial * 2:
            key, held = equation.defines, self._system.moving_keys(equation.residual)
            if key in context.unfixed and held - {key} <= self._known:
                scalar = context.unfixed.pop(key)
                scalar.is_discrete = True
                self._formulas[key] = context.previous(scalar.symbol)
                self._known |= {key, self._formulas[key].element_hash()}

    def _propagate(self) -> bool:
        """One sweep. Putting in its constants may remove unknowns from other equations."""
        system = self._system
        equations: dict[int, Equation] = dict(enumerate(system.equations))
        unknowns = {row: system.moving_keys(e.residual) - self._known for row, e in equations.items()}
        rows_of = defaultdict(list)
        for row, keys in unknowns.items():
            for key in keys:
                rows_of[key].append(row)
        ready = deque(row for row, keys in unknowns.items() if len(keys) == 1)
        values: dict[int, ca.SX] = {}
        inlined = []

        def found(key: int) -> None:
            self._known.add(key)
            for row in rows_of[key]:
                unknowns[row].discard(key)
                if len(unknowns[row]) == 1:
                    ready.append(row)

        while ready:
            row = ready.popleft()
            scalar = system.by_key.get(next(iter(unknowns[row]), 0))
            if scalar is None or scalar.kind != "algebraic" or scalar.key in self._context.unfixed:
                continue
            value = solution(replaced(equations[row].residual, values), scalar.symbol, system)
            if value is None:
                continue
            del equations[row]
            self._define(scalar, value, values)
            found(scalar.key)
            if lookup := self._pending.pop(scalar.key, None):
                if self._is_time(value):
                    self._looked_up[lookup.result.key] = lookup
                    found(lookup.result.key)
                else:
                    inlined.append(_inlined(lookup))
        has_changed = len(equations) < len(system.equations)
        system.equations = [*equations.values(), *inlined]
        system.eliminate(values)
        return has_changed

    def _define(self, scalar: Scalar, value: ca.SX, values: dict[int, ca.SX]) -> None:
        held = symbols_in(value).keys()
        is_remembered = scalar.key in self._context.events.previous and scalar.is_discrete
        is_tabulated = not held.isdisjoint(self._looked_up) and not scalar.is_hidden
        # An input cannot follow a free parameter, nor another input that the user may replace.
        is_tabulated = is_tabulated and held.isdisjoint(self._free | self._tabulated)
        if is_tabulated:
            self._tabulated.add(scalar.key)
        if is_remembered or is_tabulated:
            self._formulas[scalar.key] = value
        else:
            values[scalar.key] = value

    def _is_time(self, argument: ca.SX) -> bool:
        held = symbols_in(argument).keys()
        if not held.isdisjoint([*self._free, *self._tabulated, *self._looked_up]):
            return False
        return not self._system.is_static(argument) and not any(map(self._system.differentiated, held))

    def _forget_what_only_asserts_remember(self) -> None:
        """An assert in `when change(x)` applies wherever x might just have changed."""
        system, previous = self._system, self._context.events.previous
        residuals = [equation.residual for equation in system.equations]
        needed = symbols_in(stack([*residuals, *system.solved.values(), *self._formulas.values()]))
        unknown = {key: old for key, old in previous.items() if key not in self._known}
        late = [key for key, old in unknown.items() if old.element_hash() not in needed]
        values = {previous[key].element_hash(): ca.logic_not(system.by_key[key].symbol) for key in late}
        system.initial = [e for e in system.initial if values.keys().isdisjoint(symbols_in(e.residual))]
        system.settle(values)
        for key in late:
            del system.solved[previous.pop(key).element_hash()]

    def _refuse_events_on_variables(self) -> None:
        context, system = self._context, self._system
        late = [system.by_key[key] for key in context.events.previous if key not in self._known]
        late.sort(key=lambda scalar: scalar.is_hidden)
        for scalar in late[:1]:
            place = next((e.name for e in system.equations if scalar.key in symbols_in(e.residual)), "")
            construct = f"a when-clause or pre() for {scalar.name!r} that depends on more than the time"
            raise refusal(construct, f"at {place}")
        for equation in system.equations:
            for key, symbol in symbols_in(equation.residual).items():
                if key in self._ticks or key == context.events.initial.element_hash():
                    raise refusal(f"{symbol.name()} in an equation with variables", f"at {equation.name}")

    def _clock(self) -> Clock:
        context, system, events = self._context, self._system, self._context.events
        starts = self._first_memories()

        def fixed(expr: ca.SX) -> ca.SX:
            if not system.moving_keys(expr) <= self._known:
                raise refusal("an event that depends on more than the time", f"in `{expr!s:.80}`")
            return context.with_frozen_parameters(expr)

        def formula(scalar: Scalar) -> ca.SX:
            return fixed(system.solved.get(scalar.key, scalar.symbol))

        memories = []
        for key, before in events.previous.items():
            scalar = system.by_key[key]
            memories.append(
                Memory(formula(scalar), before, fixed(starts.get(key, scalar.start)), scalar.is_discrete)
            )
        return Clock(
            formulas={key: fixed(value) for key, value in self._formulas.items()},
            lookups={
                key: (lookup.curve, formula(lookup.argument)) for key, lookup in self._looked_up.items()
            },
            memories=memories,
            initial=events.initial,
            samplings=[
                (tick, stack([formula(first), formula(period)])) for tick, first, period in events.samplings
            ],
            symbols=stack(system.by_key[key].symbol for key in [*self._formulas, *self._looked_up]),
        )

    def _first_memories(self) -> dict[int, ca.SX]:
        """Take out the initial equations that say what is remembered at the start."""
        system = self._system
        owners = {key: key for key in self._context.events.previous if key in self._formulas}
        owners |= {before.element_hash(): key for key, before in self._context.events.previous.items()}
        starts, others = {}, []
        for equation in system.initial:
            held = symbols_in(equation.residual)
            remembered = [key for key in held if key in owners]
            key = equation.defines if equation.defines in remembered else next(iter(remembered), None)
            is_known = key is not None and system.moving_keys(equation.residual) <= self._known
            value = solution(equation.residual, held[key], system) if key and is_known else None
            if key is None or value is None or owners[key] in starts:
                others.append(equation)
            else:
                starts[owners[key]] = value
        system.initial = others
        return starts

    def _make_inputs(self, clock: Clock) -> None:
        context, system, events = self._context, self._system, self._context.events
        initial = events.initial.element_hash()
        between_events = self._ticks | {
            before.element_hash(): system.solved.get(key, system.by_key[key].symbol)
            for key, before in events.previous.items()
        }
        at_start = [a for a in system.assertions if initial in symbols_in(a.holds)]
        conditions = all_replaced([assertion.holds for assertion in at_start], {initial: ONE})
        system.assertions += [
            a._replace(holds=c, is_initial=True) for a, c in zip(at_start, conditions, strict=True)
        ]
        system.initial = [e._replace(residual=replaced(e.residual, {initial: ONE})) for e in system.initial]
        system.settle(between_events)
        system.settle(between_events | {initial: ZERO})
        hidden = {s.key for s in system.scalars if s.is_hidden and s.key in system.solved}
        system.solved = {key: value for key, value in system.solved.items() if key not in hidden}
        system.scalars = [scalar for scalar in system.scalars if scalar.key not in hidden]
        used = symbols_in(system.everything())
        unused = set()
        for key in [*self._formulas, *self._looked_up]:
            scalar = system.by_key[key]
            scalar.kind, scalar.fixed = "input", False
            scalar.source = functools.partial(signal, clock, key)
            is_internal = scalar.is_hidden or key in context.protected
            if is_internal and key not in used and scalar.rate.element_hash() not in used:  # type: ignore[union-attr]
                unused.add(scalar)
        system.scalars = [scalar for scalar in system.scalars if scalar not in unused]


def _inlined(lookup: Lookup) -> Equation:
    result, curve, argument = lookup
    return Equation(f"the table {curve.name!r}", result.symbol - curve.symbolic(argument.symbol), result.key)
