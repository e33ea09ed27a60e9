"""Declares what is left after elimination as a `Model`, with everything else as its outputs."""

from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError, warn
from ocp.fmu.modelica.elimination import Elimination
from ocp.fmu.modelica.starts import Starts
from ocp.fmu.modelica.system import Scalar, System, replaced
from ocp.fmu.selection import Selection, overridden
from ocp.statement import NO_BOUND, Model, Relation, declarations_of, timetable
from ocp.symbolic import TIME, entries, stack

CONDITIONS = (ca.OP_LT, ca.OP_LE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)


class Assembly:
    """Builds `model`."""

    def __init__(
        self, name: str, system: System, elimination: Elimination, starts: Starts, selection: Selection
    ) -> None:
        self.model = Model(name, time_unit="s")
        self._system, self._elimination, self._selection = system, elimination, selection
        self._symbols: dict[int, ca.SX] = {}  # the model's own, by the hash of those used so far
        self._limits: list[Relation] = []
        self._tightest: dict[tuple[int, str], float] = {}
        kept = {scalar.key for scalar in elimination.kept}
        outputs = []
        for scalar in system.scalars:
            if scalar.kind in ("parameter", "input", "state") or scalar.key in kept:
                self._declare(scalar, starts.values.get(scalar))
            elif scalar.kind != "rate" and not scalar.is_hidden:
                outputs.append(scalar)
        for scalar, value in zip(outputs, self._final([scalar.symbol for scalar in outputs]), strict=True):
            self.model.output(scalar.name, value, unit=scalar.unit, **self._bounds(scalar, value))
        self._state_equations(starts)
        self._state_assertions()
        self._state_requirements()
        # A bound may name a parameter that is declared after its variable, so these come last.
        sides = iter(self._final([side for limit in self._limits for side in (limit.left, limit.right)]))
        declarations_of(self.model).limits += [
            Relation(limit.name, next(sides), next(sides)) for limit in self._limits
        ]

    def _final(self, expressions: list[ca.SX]) -> list[ca.SX]:
        return entries(replaced(self._elimination.reduced(stack(expressions)), self._symbols))

    def _declare(self, scalar: Scalar, start: ca.SX | None) -> None:
        model, name, number = self.model, scalar.name, self._system.number
        nominal = number(scalar.nominal) or None
        guess = number(scalar.start) if scalar.origin else None
        if scalar.kind == "input" and name not in self._selection.controls:
            source, unit = scalar.source, scalar.unit
            known = timetable(model, name, source, unit) if source else model.input(name, unit=unit)
            self._symbols[scalar.key] = known
            return
        options = {"unit": scalar.unit, "nominal": nominal, **self._bounds(scalar, scalar.symbol)}
        if scalar.kind == "parameter":
            value: Any = number(scalar.start)  # the model refuses None by name
            symbol = model.parameter(name, value, free=name in self._selection.free, **options)
        elif scalar.kind == "input" and scalar.is_discrete:
            if not scalar.is_boolean:
                raise ModelError(
                    f"The input {name!r} is discrete, and of those only a Boolean can be a control."
                )
            symbol = model.control(name, binary=True, **options)
        elif scalar.kind == "input":
            symbol = model.control(name, guess=guess, **options)
        elif scalar.kind == "state":
            if start is not None and start.is_constant():
                symbol = model.state(name, start=float(start), **options)
            else:
                symbol = model.state(name, guess=guess if start is None else number(start), **options)
            self._symbols[scalar.rate.element_hash()] = model.der(symbol)  # type: ignore[union-attr]
        else:
            symbol = model.algebraic(name, guess=guess, **options)
        self._symbols[scalar.key] = symbol
        for side in ("min", "max"):
            if isinstance(options[side], float | int):
                self._tightest[symbol.element_hash(), side] = options[side]

    def _bounds(self, scalar: Scalar, value: ca.SX) -> dict[str, Any]:
        """The bounds that are numbers and not implied by an alias's; the others are noted as limits."""
        given = (self._selection.controls | self._selection.free).get(scalar.name, (None, None))
        bounds = overridden((scalar.lower, scalar.upper), given)
        for (side, bound), sign in zip(bounds.items(), (-1, 1), strict=True):
            if not isinstance(bound, ca.SX):
                continue
            bounds[side] = None
            if scalar.kind not in ("input", "parameter"):
                declarations_of(self.model).guards.add(f"{scalar.name}.{side}")
            limit, now = self._system.number(bound), self._system.number(scalar.symbol)
            is_free = scalar.name in self._selection.free
            if limit is not None and now is not None and sign * now > sign * limit and not is_free:
                message = f"The value {now:g} of {scalar.name!r} is beyond its {side}, {limit:g}."
                if scalar.kind == "parameter" or scalar.name in self._selection.parameters:
                    raise ModelError(message)
                # Libraries derive such values, and Modelica tools only warn of them.
                warn(f"{message} That bound is left out.")
                continue
            key = value.element_hash(), side
            if not bound.is_constant():
                self._limits.append(Relation(f"{scalar.name}.{side}", *(scalar.symbol, bound)[::sign]))
            elif sign * float(bound) < min(NO_BOUND, sign * self._tightest.get(key, sign * np.inf)):
                bounds[side] = self._tightest[key] = float(bound)
        return bounds

    def _state_equations(self, starts: Starts) -> None:
        model = self.model
        states = [s for s in self._system.of("state") if s.rate is not None]
        loops, initial = self._elimination.equations, starts.equations
        final = iter(self._final([*(s.rate for s in states), *(e.residual for e in loops + initial)]))
        for state in states:
            own, rate = model.der(self._symbols[state.key]), next(final)
            if not ca.is_equal(rate, own):
                model.equation(own == rate, name=f"der({state.name})")
        for equation in loops:
            model.equation(next(final) == 0, name=equation.name)
        varying = {state: start for state, start in starts.values.items() if not start.is_constant()}
        for state, value in zip(varying, self._final(list(varying.values())), strict=True):
            model.initial_equation(self._symbols[state.key] == value, name=f"{state.name}.start")
        for equation in initial:
            model.initial_equation(next(final) == 0, name=equation.name)

    def _state_requirements(self) -> None:
        """A change by the user is refused, and the optimiser may not make one."""
        for condition, message in self._system.requirements:
            if any(symbol.name() in self._selection.free for symbol in ca.symvar(condition)):
                self._limits += [Relation(message, ca.SX(0), margin) for margin in _margins(condition, True)]
            else:
                (holds,) = self._final([condition])
                declarations_of(self.model).requirements.append(Relation(message, holds, ca.SX(1)))

    def _state_assertions(self) -> None:
        """Each assert becomes outputs that are negative where it fails, and constraints if it is an error."""
        system = self._system
        conditions = entries(self._elimination.reduced(stack(a.holds for a in system.assertions)))
        on_clock = {TIME.element_hash(), *(scalar.key for scalar in system.of("input") if scalar.source)}
        margins = []
        for assertion, holds, now in zip(
            system.assertions, conditions, self._present(conditions), strict=True
        ):
            if now == 0:
                message = f"The assert at {assertion.place} fails with these parameters."
                if assertion.is_error:
                    raise ModelError(message)
                warn(message)
            if assertion.is_initial and now is None:
                if assertion.is_error and not system.moving_keys(holds) <= on_clock:
                    warn(f"The assert at {assertion.place} applies at the start only, and is not enforced.")
                assertion = assertion._replace(is_error=False)
            if not holds.is_constant():
                margins += [
                    (assertion, margin) for margin in _margins(holds, True) if not margin.is_constant()
                ]
        for count, margin in enumerate(self._final([margin for _, margin in margins])):
            assertion = margins[count][0]
            name = f"assert {count + 1} at {assertion.label}"
            self.model.output(name, margin, min=0 if assertion.is_error else None)
            declarations_of(self.model).guards.add(f"{name}.min")

    def _present(self, expressions: list[ca.SX]) -> list[float | None]:
        """The value of each that holds nothing but parameters."""
        values = entries(self._system.at_present(stack(expressions)))
        return [float(value) if value.is_constant() else None for value in values]


def _margins(condition: ca.SX, wanted: bool) -> list[ca.SX]:
    """Expressions that are all at least zero where a condition has the wanted truth value."""
    operation = condition.op()
    parts = [condition.dep(index) for index in range(condition.n_dep())]
    if operation == ca.OP_NOT:
        return _margins(parts[0], not wanted)
    if operation == ca.OP_EQ and parts[1].is_constant() and parts[0].op() in CONDITIONS:
        return _margins(parts[0], wanted != parts[1].is_zero())
    if operation in (ca.OP_LT, ca.OP_LE):
        return [parts[1] - parts[0] if wanted else parts[0] - parts[1]]
    if operation in (ca.OP_AND, ca.OP_OR):
        both = (operation == ca.OP_AND) == wanted
        parts = [part for part in parts if not part.is_constant() or (not part.is_zero()) != (wanted == both)]
        sides = [_margins(part, wanted) for part in parts]
        if both or len(sides) == 1:
            return [margin for side in sides for margin in side]
        return [ca.mmax(stack(ca.mmin(stack(side)) for side in sides))]
    return [(condition != 0 if wanted else condition == 0) - 0.5]
